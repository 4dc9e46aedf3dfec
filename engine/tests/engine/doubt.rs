//! Partial information never lifts a deny.

use proptest::{collection::vec, prelude::*};
use rolecall_engine::{
    Claims, Decision, Doubts, Gap, Grant, HAS_GAPS, Occasion, Person, Source, SyncMode, Target, decide,
};
use serde_json::{Map, Value, json};

use crate::{
    properties::holdings,
    sample_company::{Company, NOTHING, by_admin, claims, groups, roles, roles_in},
    scenarios::{for_all, scenario},
};

/// What one source says is known or lost together: an address with its flag, and both spellings of a path.
const CLAIMS: [&[&str]; 6] =
    [&["groups"], &["app", "app.roles"], &["teams"], &["all"], &["tenants"], &["email", "email_verified"]];

fn decided(company: &Company, claims: &Claims, grants: &[Grant]) -> Decision {
    let person = Person {
        provider: Some(&company.provider),
        claims,
        grants,
        mapped_before: false,
        confirmed: Default::default(),
    };
    decide(&company.policy(), &person, Occasion::FreshClaims, company.now)
}

fn doubting(confirmed: Value, unconfirmed: Value, gaps: &[Gap]) -> Claims {
    let unconfirmed = unconfirmed.as_object().unwrap().clone();
    claims(confirmed).with_doubts(Doubts { unconfirmed, gaps: gaps.iter().cloned().collect() }).unwrap()
}

/// What is known of `truth` when each of [`CLAIMS`] has met its fate. `stale` is what was once true.
fn known_of(truth: &Value, stale: &Value, fates: &[u8]) -> Claims {
    let (mut confirmed, mut doubts): (Map<_, _>, _) = (truth.as_object().unwrap().clone(), Doubts::default());
    for (names, fate) in CLAIMS.iter().zip(fates) {
        for name in names.iter().map(|name| (*name).to_owned()) {
            match (fate, truth.get(&name)) {
                (0, Some(Value::Array(all))) => {
                    confirmed.insert(name.clone(), all.iter().skip(1).cloned().collect());
                    doubts.unconfirmed.insert(name, all.clone().into());
                }
                (0 | 1, _) => doubts.unconfirmed.extend(confirmed.remove_entry(&name)),
                (2, _) => {
                    confirmed.remove(&name);
                    doubts.gaps.insert(Gap::AbsentClaims);
                }
                (3, _) => doubts.unconfirmed.extend(stale.get(&name).map(|value| (name, value.clone()))),
                (4, Some(_)) if name == "groups" => {
                    confirmed.insert(name, json!(["00000000-0000-4000-8000-000000000001"]));
                    doubts.gaps.insert(Gap::GroupNames);
                }
                _ => {}
            }
        }
    }
    Claims::new(confirmed.into()).unwrap().with_doubts(doubts).unwrap()
}

#[test]
fn whatever_is_lost_or_in_doubt_nobody_holds_more_than_the_whole_truth_would_give_them() {
    for_all(1000, (scenario(), vec(0..8_u8, CLAIMS.len())), |(scenario, fates), tally| {
        let company = scenario.company().syncing(SyncMode::Reconcile);
        let [mut truth, stale] = scenario.tokens;
        if fates[0] == 4 {
            // The ids that Graph lists are true too.
            let Some(all) = truth["groups"].as_array_mut() else { return Ok(()) };
            all.push(json!("00000000-0000-4000-8000-000000000001"));
        }
        let known = Claims::from_stored(&known_of(&truth, &stale, &fates).to_stored()).unwrap();
        // So that each deny has something to hold back.
        let given = [("g-writers", None), ("g-team-red", None), ("g-writers", Some("o-north"))]
            .map(|(id, org)| Grant { org: org.map(str::to_owned), ..by_admin(Target::group(id)) });
        let decide = |claims: &Claims| decided(&company, claims, &given);
        let (whole, partial) = (decide(&Claims::new(truth).unwrap()), decide(&known));

        let gained = Vec::from_iter(holdings(&partial).difference(&holdings(&whole)).cloned());
        prop_assert!(gained.is_empty(), "{gained:?} with {}", known.to_stored());
        prop_assert!(partial.denial.is_some() || whole.denial.is_none());
        for rule in company.rules.iter().filter(|rule| partial.mapping.matched.contains(&rule.id)) {
            let stored = known.to_stored().to_ascii_lowercase();
            prop_assert!(
                rule.required_texts().is_none_or(|texts| texts.iter().any(|it| stored.contains(it)))
                    || stored.contains(HAS_GAPS)
            );
        }

        let would_open =
            !holdings(&decide(&known.clone().with_doubts(Doubts::default()).unwrap())).is_subset(&holdings(&whole));
        tally.note("ignoring unconfirmed values would open access", would_open && known.gaps().is_empty());
        tally.note("ignoring a gap would open access", would_open && !known.gaps().is_empty());
        tally.note("a rule's grant is still held", partial.access.held().any(|it| it.source.rule_id().is_some()));
        Ok(())
    });
}

#[test]
fn an_unconfirmed_value_grants_nothing_and_is_marked_where_it_denies() {
    let company = Company::with([json!({}), json!({"effect": "deny", "targetId": "viewer"})]);
    let decision = decided(&company, &doubting(json!({}), json!({"groups": ["sales"]}), &[]), &[]);
    let [deny] = &decision.grants[..] else { panic!("{:?}", decision.grants) };
    assert!(matches!(&deny.source, Source::Rule { rule_id, unconfirmed: true, .. } if rule_id == "rule-1"));
}

#[test]
fn a_gap_hides_only_what_could_be_in_it() {
    const ID: &str = "00000000-0000-4000-8000-000000000002";
    for (gap, path, value, is_denied) in [
        (Gap::AbsentClaims, "status", "away", true),
        (Gap::AbsentClaims, "groups", "guests", false),
        (Gap::AbsentClaims, "tid", "other", false),
        (Gap::GroupNames, "@groups", "guests", true),
        (Gap::GroupNames, "groups", ID, false),
        (Gap::GroupNames, "status", "away", false),
        (Gap::MoreValues("groups".into()), "groups", ID, true),
        (Gap::MoreValues("https://example.com/teams".into()), "https://example.com/teams", "red", true),
        (Gap::MoreValues("groups".into()), "status", "away", false),
    ] {
        let company = Company::with([json!({}), json!({"claimPath": path, "claimValue": value, "effect": "deny"})]);
        let decision =
            decided(&company, &doubting(json!({"groups": ["sales"]}), json!({}), std::slice::from_ref(&gap)), &[]);
        assert_eq!(roles(&decision).is_empty(), is_denied, "{gap:?} at {path}");
    }
}

#[test]
fn a_deny_whose_target_or_organisation_is_hidden_covers_all_that_it_could_name() {
    let template = |pattern: &str, fields: Value| {
        let rule = json!({"match": "regex", "claimValue": pattern, "targetType": "group", "targetId": null, "targetTemplate": "team-$1"});
        crate::sample_company::overlay(rule, fields)
    };
    let company = Company::with([
        template("(red|new)", json!({"autoCreate": true})),
        template("no-(.*)", json!({"claimPath": "bans", "effect": "deny"})),
        json!({"targetType": "group", "targetId": "writers", "org": "north"}),
        json!({"effect": "deny", "orgClaimPath": "tenant"}),
    ]);
    let known = doubting(json!({"groups": ["sales", "red", "new"]}), json!({}), &[Gap::AbsentClaims]);
    let decision = decided(&company, &known, &[]);
    assert_eq!((groups(&decision), decision.groups_to_create()), (NOTHING.into(), NOTHING.into()));
    assert_eq!(roles_in(&decision, "north"), ["viewer"]);
}

#[test]
fn a_deny_in_a_gap_covers_each_name_that_a_value_could_make_and_not_the_others() {
    for (pattern, template, value) in [
        ("no-(sel)", "${1}ler", "NO-SEL"),
        (r"no\b( sel\B)ler", "${1}ler", "no seller"),
        ("(?<start>[r-t]e)(l{2})(x|er)", "${start}$2$3", "seller"),
        ("s.l+er", "$0", "seller"),
    ] {
        let deny = json!({"claimPath": "bans", "match": "regex", "claimValue": pattern, "effect": "deny", "targetType": "role", "targetId": null, "targetTemplate": template});
        let give = |role: &str| json!({"targetType": "role", "targetId": role});
        let company = Company::with([give("r-seller"), give("r-member"), deny]);
        for known in [
            claims(json!({"groups": ["sales"], "bans": value})),
            doubting(json!({"groups": ["sales"]}), json!({}), &[Gap::FewerScopes]),
        ] {
            assert_eq!(roles(&decided(&company, &known, &[])), ["member"], "{pattern}");
        }
    }
}
