//! Whether the guardrails hold, and whether a plan would break one.

use std::collections::BTreeSet;

use rolecall_engine::{
    AUTHENTICATED, Claims, ClaimsError, Decider, Decision, Named, Occasion, TargetType, Timestamp, TraceRef, explain,
    text::name_key,
};
use serde_json::{Map, Value};

use super::{Edit, Plan, Warning, WarningKind};
use crate::{
    model::{Condition, Expectation, Guardrail, Provider, User},
    runtime::{
        Snapshot, UserAccess,
        admission::reasons_to_refuse,
        guardrails::{Limit, find_org},
        scan::{Reach, Scan, for_each_page, users_in},
    },
    storage::{Conn, user_pages::UserPage},
    support::{Refusal, Result},
};

/// How many of the people whom a guardrail counts are named.
const MAX_NAMED: usize = 20;

pub(super) struct Broken {
    pub id: String,
    pub name: String,
    pub reason: String,
}

/// The people whom a limit counts.
#[derive(Debug, Clone, Default)]
pub(crate) struct Census {
    pub count: usize,
    pub first: Vec<Named>,
}

/// One for each limit. `conn` is a transaction that sees `snapshot`.
pub(crate) async fn census(
    conn: &mut Conn,
    snapshot: &Snapshot,
    limits: &[Limit],
    now: Timestamp,
) -> Result<Vec<Census>> {
    let reach = Reach { target_ids: limits.iter().map(|limit| limit.role.id.clone()).collect(), ..Reach::default() };
    let scan = Scan::new(conn, &reach, [snapshot; 2], now).await?;
    let mut all = vec![Census::default(); limits.len()];
    let (snapshot, limits) = (snapshot.clone(), limits.to_vec());
    let count = move |page: &UserPage| {
        let mut counted = vec![Vec::new(); limits.len()];
        for user in users_in(page)? {
            let user = user?;
            let person = user.person(snapshot.provider_policy(user.user.provider_id.as_deref()));
            let verdict = Decider::default().verdict(&snapshot.policy, &person, Occasion::Review, now);
            let held = Vec::from_iter(verdict.held(snapshot.directory(), now).iter().map(TraceRef::holding));
            for (_, people) in limits.iter().zip(&mut counted).filter(|(it, _)| !user.user.disabled && it.counts(&held))
            {
                people.push(Named { id: user.user.id.clone(), name: user.user.label() });
            }
        }
        Ok(counted)
    };
    let gather = |counted: Vec<Vec<Named>>| {
        for (census, people) in all.iter_mut().zip(counted) {
            census.count += people.len();
            census.first.extend(people.into_iter().take(MAX_NAMED - census.first.len()));
        }
    };
    for_each_page(conn, scan, count, gather).await.map(|()| all)
}

/// The guardrails that the plan would break, and warnings about those that it saves and that would not hold anyway.
/// `counted` is in step with the limits that can be looked up afterwards: whom each counts anew, and whom no longer.
pub(super) async fn judge(conn: &mut Conn, plan: &Plan, counted: &[[usize; 2]]) -> Result<(Vec<Broken>, Vec<Warning>)> {
    let saved = BTreeSet::from_iter(plan.edits().filter(|edit| matches!(edit, Edit::Guardrail(_))).map(Edit::id));
    let (mut broken, mut warnings) = (Vec::new(), Vec::new());
    let mut report = |guardrail: &Guardrail, reason: String, is_worse: bool| {
        if is_worse {
            broken.push(Broken { id: guardrail.id.clone(), name: guardrail.name.clone(), reason });
        } else if saved.contains(guardrail.id.as_str()) {
            let message = format!("The guardrail `{}` does not hold: {reason}.", guardrail.name);
            warnings.push(Warning::new(WarningKind::DoesNotHold, message));
        }
    };
    let (mut counted, mut to_count) = (counted.iter(), Vec::new());
    for guardrail in plan.after.guardrails.values() {
        if let Condition::Expect(expected) = &guardrail.condition {
            let after = differences(&plan.after, expected, plan.now);
            let is_all_new =
                saved.contains(guardrail.id.as_str()) && plan.before.provider(&expected.provider_id).is_err();
            if !after.is_empty() {
                let is_worse = is_all_new || after.len() > differences(&plan.before, expected, plan.now).len();
                report(guardrail, in_one_line(&after), is_worse);
            }
        }
        match Limit::of(guardrail, plan.after.directory()) {
            Some(Ok(limit)) => {
                let [more, fewer] = counted.next().copied().unwrap_or_default();
                if more > 0 || saved.contains(guardrail.id.as_str()) {
                    to_count.push((guardrail, limit, more, fewer));
                }
            }
            Some(Err(gone)) => {
                report(guardrail, gone, matches!(Limit::of(guardrail, plan.before.directory()), Some(Ok(_))))
            }
            None => {}
        }
    }
    let limits = Vec::from_iter(to_count.iter().map(|(_, limit, ..)| limit.clone()));
    for ((guardrail, limit, more, fewer), now) in
        to_count.into_iter().zip(census(conn, &plan.before, &limits, plan.now).await?)
    {
        let people = (now.count + more).saturating_sub(fewer);
        // Where nobody may, one more is too many even if another stops.
        let is_worse = more > if limit.allowed == 0 { 0 } else { fewer };
        if people > limit.allowed {
            report(guardrail, limit.describe(people, if is_worse { "would hold" } else { "hold" }), is_worse);
        }
    }
    Ok((broken, warnings))
}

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
    let user = User { provider_id: Some(provider.id.clone()), ..User::default() };
    let user = UserAccess { user, claims: Claims::new(claims.into())?, ..UserAccess::default() };
    let decision = user.decide(snapshot, Occasion::FreshClaims, now);
    let refusal = reasons_to_refuse(provider, &user, None, decision.denial).next();
    Ok((user, decision, refusal))
}

/// In words, each thing about a first sign-in with the claims that is not as expected.
pub(crate) fn differences(snapshot: &Snapshot, expected: &Expectation, now: Timestamp) -> Vec<String> {
    let Some(provider) = snapshot.providers.get(&expected.provider_id) else {
        return vec![format!("there is no provider `{}`", expected.provider_id)];
    };
    let (user, decision, refusal) = match first_sign_in(snapshot, provider, expected.claims.clone(), now) {
        Ok(outcome) => outcome,
        Err(error) => return vec![error.to_string()],
    };
    let mut found = match (&refusal, expected.admitted.unwrap_or(true)) {
        (Some(refusal), true) => return vec![format!("refused: {}", refusal.detail)],
        (None, false) => vec!["admitted, but a refusal was expected".to_owned()],
        _ => Vec::new(),
    };
    let org = match expected.org.as_ref().map(|named| find_org(snapshot.directory(), named).ok_or(named)).transpose() {
        Ok(org) => org,
        Err(named) => return vec![format!("there is no organisation `{}`", named.name)],
    };
    let inside = |id: &str| decision.access.orgs.iter().find(|it| it.org.id == id).map(|it| &it.holdings);
    let held = org.map_or(Some(&decision.access.global), |org| inside(&org.id)).filter(|_| refusal.is_none());
    let held = held.cloned().unwrap_or_default();

    let condition = Condition::Expect(Box::new(expected.clone()));
    let names = snapshot.guardrail_view(&Guardrail { id: String::new(), name: String::new(), condition });
    for (target_type, expected, got) in [
        (Some(TargetType::Role), &names.roles, &held.roles),
        (Some(TargetType::Group), &names.groups, &held.groups),
        (None, &names.permissions, &held.permissions),
    ] {
        let Some(expected) = expected else { continue };
        let kind = target_type.map_or("permission", TargetType::as_str);
        let is_implied = |name: &str| target_type == Some(TargetType::Group) && name == AUTHENTICATED;
        let key = |name: &String| if target_type.is_some() { name_key(name) } else { name.clone() };
        let (wanted, had) = (BTreeSet::from_iter(expected.iter().map(key)), BTreeSet::from_iter(got.iter().map(key)));
        let because = |why: Option<String>| why.map(|why| format!(": {why}")).unwrap_or_default();
        for name in expected.iter().filter(|name| !had.contains(&key(name))) {
            let why = target_type.and_then(|kind| why_not(snapshot, provider, &user.claims, (kind, name), now));
            found.push(format!("missing the {kind} `{name}`{}", because(why)));
        }
        for name in got.iter().filter(|name| !wanted.contains(&key(name)) && !is_implied(name)) {
            found.push(format!("unexpected {kind} `{name}`{}", because(why_held(snapshot, &decision, name))));
        }
    }
    found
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
