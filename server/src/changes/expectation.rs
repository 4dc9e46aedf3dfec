//! Holding what a first sign-in gives against what a guardrail, or a policy file's test, expects of it.

use std::collections::BTreeSet;

use rolecall_engine::{
    AUTHENTICATED, Authentication, Claims, ClaimsError, Decision, Occasion, TargetType, Timestamp, explain,
    text::name_key,
};
use serde_json::{Map, Value};

use crate::{
    model::{Condition, Expectation, Guardrail, Provider, User},
    runtime::{Snapshot, UserAccess, admission::reasons_to_refuse, guardrails::find_org},
    support::Refusal,
};

pub(crate) fn in_one_line(differences: &[String]) -> String {
    Vec::from_iter(differences.iter().map(|line| line.trim_end_matches('.'))).join("; ")
}

/// Claims without an email get a verified one, so that a test need not say what it is not about.
pub(crate) fn first_sign_in(
    snapshot: &Snapshot,
    provider: &Provider,
    mut claims: Map<String, Value>,
    now: Timestamp,
) -> Result<(UserAccess, Decision, Option<Refusal>), ClaimsError> {
    if !claims.contains_key("email") {
        claims.insert("email".into(), "sample@example.com".into());
        claims.entry(&provider.email_verified_claim).or_insert(true.into());
    }
    let user = User { provider_id: Some(provider.id.clone()), confirmed_at: now, ..User::default() };
    let user = UserAccess { user, claims: Claims::new(claims.into())?, ..UserAccess::default() };
    let decision = user.decide_session(&Authentication::of(&user.claims), snapshot, Occasion::FreshClaims, now);
    let refusal = reasons_to_refuse(provider, &user, None, decision.denial).next();
    Ok((user, decision, refusal))
}

/// One thing that is not as expected.
struct Difference {
    /// The same under another policy, whatever is renamed.
    key: String,
    text: String,
    /// It goes without saying, beside the first one.
    is_implied: bool,
}

/// In words, each thing about a first sign-in with the claims that is not as expected.
pub(crate) fn differences(snapshot: &Snapshot, expected: &Expectation, now: Timestamp) -> Vec<String> {
    compare(snapshot, expected, now).0.into_iter().filter(|it| !it.is_implied).map(|it| it.text).collect()
}

/// In words, what would be wrong under `after` and is not under `before`: now, or else from the first end date on which
/// anything would be.
pub(super) fn new_differences(
    [before, after]: [&Snapshot; 2],
    expected: &Expectation,
    now: Timestamp,
) -> Option<String> {
    let mut next = Some(now);
    while let Some(time) = next {
        let (mut found, new_end) = compare(after, expected, time);
        if found.is_empty() && new_end.is_none() {
            break;
        }
        let (known, old_end) = compare(before, expected, time);
        found.retain(|it| known.iter().all(|old| old.key != it.key));
        if let Some(first) = found.first() {
            let worth_saying = found.iter().filter(|it| first.is_implied || !it.is_implied);
            let from = (time > now).then(|| format!("from {}, ", time.format("%Y-%m-%d %H:%M UTC")));
            return Some(
                from.unwrap_or_default() + &in_one_line(&Vec::from_iter(worth_saying.map(|it| it.text.clone()))),
            );
        }
        next = old_end.into_iter().chain(new_end).filter(|end| *end > time).min();
    }
    None
}

/// With the first end date that bears on it. Someone who is refused holds nothing, and should hold nothing.
fn compare(snapshot: &Snapshot, expected: &Expectation, now: Timestamp) -> (Vec<Difference>, Option<Timestamp>) {
    let provider = snapshot.providers.get(&expected.provider_id);
    let outcome = match provider {
        Some(provider) => first_sign_in(snapshot, provider, expected.claims.clone(), now).map_err(|it| it.to_string()),
        None => Err(format!("there is no provider `{}`", expected.provider_id)),
    };
    let directory = snapshot.directory();
    let org = expected.org.as_ref().map(|named| find_org(directory, named).ok_or(named)).transpose();
    let whole = match (&outcome, org, expected.admitted.unwrap_or(true)) {
        (Err(problem), ..) => Some(("admission", problem.clone())),
        (Ok((.., Some(refusal))), _, true) => Some(("admission", format!("refused: {}", refusal.detail))),
        (Ok((.., None)), _, false) => Some(("admission", "admitted, but a refusal was expected".to_owned())),
        (_, Err(named), _) => Some(("org", format!("there is no organisation `{}`", named.name))),
        _ => None,
    };
    let is_implied = whole.is_some();
    let mut found = Vec::from_iter(whole.map(|(key, text)| Difference { key: key.into(), text, is_implied: false }));
    let admitted = outcome.as_ref().ok().filter(|(.., refusal)| refusal.is_none());
    let held = admitted.and_then(|(_, Decision { access, .. }, _)| match org.ok()? {
        Some(org) => access.orgs.iter().find(|it| it.org.id == org.id).map(|it| it.holdings.clone()),
        None => Some(access.global.clone()),
    });
    let held = held.unwrap_or_default();

    let condition = Condition::Expect(Box::new(expected.clone()));
    let names = snapshot.guardrail_view(&Guardrail { id: String::new(), name: String::new(), condition });
    let nothing = (expected.admitted == Some(false)).then(Vec::new);
    for (target_type, expected, got) in [
        (Some(TargetType::Role), &names.roles, &held.roles),
        (Some(TargetType::Group), &names.groups, &held.groups),
        (None, &names.permissions, &held.permissions),
    ] {
        let Some(expected) = expected.as_ref().or(nothing.as_ref()) else { continue };
        let kind = target_type.map_or("permission", TargetType::as_str);
        let is_everyones = |name: &str| target_type == Some(TargetType::Group) && name == AUTHENTICATED;
        let key = |name: &String| if target_type.is_some() { name_key(name) } else { name.clone() };
        let (wanted, had) = (BTreeSet::from_iter(expected.iter().map(key)), BTreeSet::from_iter(got.iter().map(key)));
        let because = |why: Option<String>| why.map(|why| format!(": {why}")).unwrap_or_default();
        for (position, name) in expected.iter().enumerate().filter(|(_, name)| !had.contains(&key(name))) {
            let why =
                admitted.and_then(|(user, ..)| why_not(snapshot, provider?, &user.claims, (target_type?, name), now));
            let text = format!("missing the {kind} `{name}`{}", because(why));
            found.push(Difference { key: format!("missing {kind} {position}"), text, is_implied });
        }
        for name in got.iter().filter(|name| !wanted.contains(&key(name)) && !is_everyones(name)) {
            let org_id = org.ok().flatten().map(|org| org.id.as_str());
            let id = target_type.and_then(|kind| directory.target(kind, name, org_id)).map_or(key(name), |it| it.id);
            let why = admitted.and_then(|(_, decision, _)| why_held(snapshot, decision, name));
            let text = format!("unexpected {kind} `{name}`{}", because(why));
            found.push(Difference { key: format!("unexpected {kind} {id}"), text, is_implied });
        }
    }
    (found, outcome.ok().and_then(|(_, decision, _)| decision.next_end_date()))
}

/// Why the first rule that is aimed at the target does not match.
fn why_not(
    snapshot: &Snapshot,
    provider: &Provider,
    claims: &Claims,
    target: (TargetType, &str),
    now: Timestamp,
) -> Option<String> {
    let aimed = snapshot.policy.rules().iter().filter(|rule| {
        let spec = rule.spec();
        spec.applies_to(&provider.id) && (spec.target_type, spec.target_name(snapshot.directory())) == target
    });
    let verdicts = explain(&snapshot.policy.with_rules(aimed.cloned().collect()), &provider.policy, claims, now).rules;
    verdicts.into_iter().find(|verdict| !verdict.matched).map(|verdict| verdict.why)
}

fn why_held(snapshot: &Snapshot, decision: &Decision, name: &str) -> Option<String> {
    let directory = snapshot.directory();
    let trace =
        decision.access.held().find(|it| it.target.name == name || it.permissions(directory).any(|it| it == name))?;
    let rule = trace.source.rule_id().and_then(|id| snapshot.policy.rule(id));
    Some(rule.map_or_else(|| "it is given by default".to_owned(), |rule| rule.spec().sentence(directory)))
}
