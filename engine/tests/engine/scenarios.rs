//! Random rules and claims from a vocabulary so small that they keep running into each other.

use std::{cell::RefCell, collections::BTreeMap};

use proptest::{
    collection::vec,
    option,
    prelude::*,
    sample::select,
    test_runner::{Config, RngSeed, TestRunner},
};
use rolecall_engine::{Grant, SyncMode, Target};
use serde_json::{Value, json};

use crate::sample_company::{Company, SYNC_MODES, by_admin, day, overlay};

const WORDS: [&str; 5] = ["red", "Red", "blue", "root", "red;blue"];
const PATHS: [&str; 7] = ["groups", "groups", "app.roles", "app.roles", "teams.name", "all.*", "sub"];

/// Counts the kinds of event that a property has met, so that it cannot pass by meeting none.
#[derive(Default)]
pub struct Tally(RefCell<BTreeMap<&'static str, u32>>);

impl Tally {
    pub fn note(&self, event: &'static str, happened: bool) {
        *self.0.borrow_mut().entry(event).or_default() += u32::from(happened);
    }
}

/// Runs the same cases every time, and fails unless each event that was noted happened at least ten times.
#[track_caller]
pub fn for_all<S: Strategy>(cases: u32, strategy: S, property: impl Fn(S::Value, &Tally) -> Result<(), TestCaseError>) {
    let config = Config { cases, rng_seed: RngSeed::Fixed(2030), failure_persistence: None, ..Config::default() };
    let tally = Tally::default();
    if let Err(failure) = TestRunner::new(config).run(&strategy, |case| property(case, &tally)) {
        panic!("{failure}");
    }
    let counts = tally.0.into_inner();
    assert!(!counts.is_empty() && counts.values().all(|count| *count >= 10), "the cases are too sparse: {counts:?}");
}

#[derive(Debug, Clone)]
pub struct Scenario {
    pub rules: Vec<Value>,
    /// The claims of two sign-ins.
    pub tokens: [Value; 2],
    pub admin_grants: Vec<Grant>,
    pub sync: SyncMode,
    pub strict: bool,
}

impl Scenario {
    pub fn company(&self) -> Company {
        let mut company = Company::with(self.rules.clone()).syncing(self.sync);
        company.provider.strict = self.strict;
        company.provider.require_verified_email = false;
        company.provider.default_roles = vec!["r-member".into()];
        company
    }
}

pub fn scenario() -> impl Strategy<Value = Scenario> {
    let targets = vec![Target::role("r-editor"), Target::role("r-admin"), Target::group("g-writers")];
    let admin_grant = (select(targets), option::weighted(0.3, Just("o-north".to_owned())))
        .prop_map(|(target, org)| Grant { org, ..by_admin(target) });
    (vec(rule(), 2..10), [token(), token()], vec(admin_grant, 0..3), select(&SYNC_MODES[..]), any::<bool>()).prop_map(
        |(rules, tokens, mut admin_grants, sync, strict)| {
            admin_grants.sort();
            admin_grants.dedup();
            Scenario { rules, tokens, admin_grants, sync, strict }
        },
    )
}

/// One of these sets of fields, or none.
fn sometimes(chance: f64, choices: impl Into<Vec<Value>>) -> impl Strategy<Value = Value> {
    option::weighted(chance, select(choices.into())).prop_map(|fields| fields.unwrap_or(json!({})))
}

fn merged(parts: Vec<BoxedStrategy<Value>>) -> impl Strategy<Value = Value> {
    parts.prop_map(|parts| parts.into_iter().fold(json!({}), overlay))
}

fn rule() -> impl Strategy<Value = Value> {
    let plain = (select(&PATHS[..]), select(&WORDS[..]))
        .prop_map(|(path, word)| json!({"claimPath": path, "claimValue": word, "match": "equals"}));
    let target = |kind: &str, name: &str| json!({"targetType": kind, "targetId": name});
    let targets = vec![
        target("role", "editor"),
        target("role", "viewer"),
        target("group", "writers"),
        target("group", "team-red"),
    ];
    let other_matches = [
        json!({"match": "glob", "claimValue": "r*"}),
        json!({"match": "regex", "claimValue": "red|blue"}),
        json!({"match": "exists", "claimValue": ""}),
        json!({
            "match": "regex", "claimValue": "(red|blue|root)",
            "targetType": "group", "targetId": null, "targetTemplate": "team-$1",
        }),
    ];
    let condition = |path: &str, negate: bool| {
        let test = json!({"claimPath": path, "claimValue": "blue", "match": "equals", "negate": negate});
        json!({"conditions": {"claims": [test]}})
    };
    let conditions = [
        json!({"conditions": {"emailDomains": ["example.org"]}}),
        condition("groups", false),
        condition("groups", true),
        condition("app.roles", false),
        condition("app.roles", true),
        condition("amr", false),
        condition("amr", true),
    ];
    let org_by_template = json!({
        "claimPath": "tenants", "match": "regex", "claimValue": "(north|west)",
        "org": null, "orgClaimPath": null, "orgTemplate": "$1",
        "targetType": "role", "targetId": "editor", "targetTemplate": null,
    });
    let states = [
        json!({"enabled": false}),
        json!({"expiresAt": day(0)}),
        json!({"expiresAt": day(9)}),
        json!({"providerId": "sample-sso"}),
        json!({"providerId": "other-sso"}),
    ];
    merged(vec![
        plain.boxed(),
        select(targets).boxed(),
        sometimes(0.25, other_matches).boxed(),
        sometimes(0.3, [json!({"effect": "deny"})]).boxed(),
        sometimes(0.2, [json!({"caseSensitive": true})]).boxed(),
        sometimes(0.25, [json!({"split": ";"})]).boxed(),
        sometimes(0.25, [json!({"org": "north"}), json!({"orgClaimPath": "tenants"})]).boxed(),
        sometimes(0.4, conditions).boxed(),
        sometimes(0.25, states).boxed(),
        sometimes(0.08, [org_by_template]).boxed(),
    ])
}

fn token() -> impl Strategy<Value = Value> {
    let claim = |chance: f64, shape: fn(Value) -> Value| {
        let word = select([&WORDS[..], &[" BLUE "]].concat());
        let values = prop_oneof![
            4 => vec(word.clone(), 0..5).prop_map(|words| json!(words)),
            1 => word.clone().prop_map(|word| json!(word)),
            1 => vec((word, any::<bool>()), 0..4).prop_map(Value::from_iter),
        ];
        option::weighted(chance, values).prop_map(move |values| values.map_or(json!({}), shape)).boxed()
    };
    let identity = (select(&WORDS[..]), select(&["example.org", "example.net"][..]), prop::bool::weighted(0.8))
        .prop_map(|(sub, at, verified)| json!({"sub": sub, "email": format!("pat@{at}"), "email_verified": verified}));
    merged(vec![
        identity.boxed(),
        claim(0.9, |values| json!({"groups": values})),
        claim(0.7, |values| json!({"app": {"roles": values}})),
        claim(0.5, |values| json!({"app.roles": values})),
        claim(0.7, |values| json!({"teams": [{"name": values}, {"name": "root"}]})),
        claim(0.7, |values| json!({"all": {"one": values, "two": "Red"}})),
        sometimes(0.7, [json!({"amr": ["red"]}), json!({"amr": ["red", "blue"]})]).boxed(),
        sometimes(0.8, [json!({"tenants": ["north", "south"]}), json!({"tenants": ["south", "west"]})]).boxed(),
    ])
}
