//! One person in 200 groups, of which rules map 20, under Rolecall's engine and under the same rules in Cedar.

#[path = "../../src/report.rs"]
mod report;

use std::{
    collections::HashSet,
    hint::black_box,
    sync::Arc,
    time::{Duration, Instant},
};

use anyhow::{Result, ensure};
use cedar_policy::{Authorizer, Context, Entities, Entity, EntityUid, PolicySet, Request};
use report::{median, row, table, verdict};
use rolecall_engine::{
    Claims, Directory, MatchKind, Occasion, Person, Policy, ProviderPolicy, Role, Rule, RuleSpec, SyncMode, TargetType,
    Timestamp, decide, drift,
};

const MAPPED: usize = 20;
const ROUNDS: usize = 9;

/// Returns how many rules matched.
type Evaluation = Box<dyn Fn() -> usize>;

fn groups() -> Vec<String> {
    (0..200).map(|nth| if nth < MAPPED { format!("team-{}-all", nth * 5) } else { format!("list-{nth}") }).collect()
}

/// As regexes, the rules match the same groups.
fn company(count: usize, match_kind: MatchKind) -> Result<(Policy, ProviderPolicy, Claims)> {
    let role = |nth| Role {
        id: format!("role-{nth}"),
        name: format!("role-{nth}"),
        description: String::new(),
        permissions: [format!("app{nth}:use")].into(),
        builtin: false,
    };
    let rule = |nth| {
        let value = format!("team-{nth}-{}", if match_kind == MatchKind::Regex { "[a-z]+" } else { "all" });
        let spec = RuleSpec { match_kind, ..RuleSpec::new("groups", &value, TargetType::Role, &format!("role-{nth}")) };
        Rule::compile(format!("rule-{nth}"), spec).map(Arc::new)
    };
    let directory = Directory::new((0..count).map(role).collect(), Vec::new(), Vec::new());
    let policy = Policy::new(directory, (0..count).map(rule).collect::<Result<_, _>>()?);
    let provider = ProviderPolicy {
        id: "corp".into(),
        sync: SyncMode::Reconcile,
        strict: false,
        default_roles: Vec::new(),
        group_claim_paths: vec!["groups".parse()?],
        strip_prefix: None,
        require_verified_email: false,
        email_verified_claim: "email_verified".into(),
        trust_email: false,
        max_claim_age: None,
    };
    let claims = Claims::new(serde_json::json!({"sub": "sample", "groups": groups()}))?;
    Ok((policy, provider, claims))
}

/// What noticing a provider's changes adds to a sign-in whose claims are as they were.
fn unchanged(count: usize) -> Result<Evaluation> {
    let (policy, provider, claims) = company(count, MatchKind::Equals)?;
    let stored = claims.clone();
    Ok(Box::new(move || {
        MAPPED + drift::shifts(&policy, &provider, black_box([&stored, &claims]), Timestamp::UNIX_EPOCH).len()
    }))
}

/// The whole decision: reading the claims, matching, reconciling, and resolving roles and permissions.
fn rolecall(count: usize, match_kind: MatchKind) -> Result<Evaluation> {
    let (policy, provider, claims) = company(count, match_kind)?;
    Ok(Box::new(move || {
        let person = Person {
            provider: Some(&provider),
            claims: &claims,
            grants: &[],
            mapped_before: false,
            confirmed: Default::default(),
        };
        decide(&policy, &person, Occasion::FreshClaims, Timestamp::UNIX_EPOCH).access.global.roles.len()
    }))
}

/// One request, built beforehand. The policies that permit it stand for the roles.
fn cedar(count: usize) -> Result<Evaluation> {
    let policies = (0..count).map(|nth| format!("permit(principal in Group::\"team-{nth}-all\", action, resource);"));
    let policies: PolicySet = policies.collect::<String>().parse()?;
    let user: EntityUid = r#"User::"sample""#.parse()?;
    let parents: Result<HashSet<EntityUid>> =
        groups().iter().map(|name| Ok(format!("Group::\"{name}\"").parse()?)).collect();
    let entities = Entities::from_entities([Entity::new_no_attrs(user.clone(), parents?)], None)?;
    let request = Request::new(user, r#"Action::"map""#.parse()?, r#"App::"any""#.parse()?, Context::empty(), None)?;
    let authorizer = Authorizer::new();
    Ok(Box::new(move || authorizer.is_authorized(&request, &policies, &entities).diagnostics().reason().count()))
}

fn microseconds(evaluate: &Evaluation) -> Result<f64> {
    let (start, mut runs) = (Instant::now(), 0);
    while start.elapsed() < Duration::from_millis(200) {
        ensure!(black_box(evaluate)() == MAPPED, "the evaluations do not agree");
        runs += 1;
    }
    Ok(start.elapsed().as_secs_f64() * 1e6 / f64::from(runs))
}

fn main() -> Result<()> {
    let evaluations = [
        rolecall(100, MatchKind::Equals)?,
        rolecall(10_000, MatchKind::Equals)?,
        rolecall(100, MatchKind::Regex)?,
        rolecall(10_000, MatchKind::Regex)?,
        cedar(100)?,
        cedar(10_000)?,
        unchanged(100)?,
        unchanged(10_000)?,
    ];
    let mut samples = [const { Vec::new() }; 8];
    for _ in 0..ROUNDS {
        for (evaluate, samples) in evaluations.iter().zip(&mut samples) {
            samples.push(microseconds(evaluate)?);
        }
    }
    let [few, many, regex_few, regex_many, cedar_few, cedar_many, same_few, same_many] = samples.map(median);
    table("Evaluating 200 groups", &["", "100 rules", "10,000 rules", "Target", ""]);
    let (growth, regex_growth, speedup) = (many / few, regex_many / regex_few, cedar_many / many);
    for (name, few, many, target, is_met) in [
        ("Rolecall", few, many, format!("{growth:.2} times the cost; at most 2"), growth <= 2.0),
        (
            "With regexes",
            regex_few,
            regex_many,
            format!("{regex_growth:.2} times the cost; at most 5"),
            regex_growth <= 5.0,
        ),
        ("cedar-policy", cedar_few, cedar_many, format!("{speedup:.0} times Rolecall's; at least 20"), speedup >= 20.0),
    ] {
        row(&[name.to_owned(), format!("{few:.0} µs"), format!("{many:.0} µs"), target, verdict(is_met)]);
    }
    let [few, many] = [same_few, same_many].map(|time| format!("{time:.1} µs"));
    row(&["Finding the claims unchanged".to_owned(), few, many, String::new(), String::new()]);
    Ok(())
}
