//! Whether the guardrails hold, and whether a plan would break one.

use std::{collections::BTreeSet, sync::Arc};

use rolecall_engine::{Decider, Named, Occasion, Target, Timestamp, TraceRef, Verdict};

use super::{
    Edit, Plan, Warning, WarningKind,
    expectation::{differences, in_one_line, new_differences},
    findings::Counted,
    prospects::Prospects,
    reach,
};
use crate::{
    model::{Condition, Guardrail},
    runtime::{
        Snapshot,
        guardrails::Limit,
        scan::{Reach, Scan, for_each_page, users_in},
    },
    storage::{Conn, user_pages::UserPage},
    support::Result,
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

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum When {
    Now,
    /// Now, after a sign-in or after an end date.
    Ever,
}

/// One for each limit. `conn` is a transaction that sees `snapshot`.
pub(crate) async fn census(
    conn: &mut Conn,
    snapshot: &Snapshot,
    limits: &[Limit],
    (when, now): (When, Timestamp),
) -> Result<Vec<Census>> {
    let mut reach =
        Reach { target_ids: limits.iter().map(|limit| limit.role.id.clone()).collect(), ..Reach::default() };
    for limit in limits.iter().filter(|_| when == When::Ever) {
        reach::add_ways_to(&mut reach, snapshot, &Target::role(&limit.role.id));
    }
    let scan = Scan::new(conn, &reach, [snapshot; 2], now).await?;
    let mut all = vec![Census::default(); limits.len()];
    let (snapshot, limits) = (snapshot.clone(), limits.to_vec());
    let count = move |page: &UserPage| {
        let mut counted = vec![Vec::new(); limits.len()];
        for user in users_in(page)? {
            let user = user?;
            let provider = snapshot.provider_of(&user.user);
            let person = user.person(provider.map(|it| &it.policy));
            let verdict = Decider::any_session().verdict(&snapshot.policy, &person, Occasion::Review, now);
            let mut verdicts = match when {
                When::Now => Vec::new(),
                When::Ever => Prospects::new(&snapshot, &user, provider).beyond(&verdict, now),
            };
            verdicts.push((now, verdict));
            let held = Vec::from_iter(verdicts.iter().map(|(time, verdict): &(Timestamp, Verdict)| {
                Vec::from_iter(verdict.held(snapshot.directory(), *time).iter().map(TraceRef::holding))
            }));
            let counts = |limit: &Limit| !user.user.disabled && held.iter().any(|held| limit.counts(held));
            for (_, people) in limits.iter().zip(&mut counted).filter(|(limit, _)| counts(limit)) {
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
/// `counted` is in step with the limits that can be looked up afterwards.
pub(super) async fn judge(conn: &mut Conn, plan: &Plan, counted: &[Counted]) -> Result<(Vec<Broken>, Vec<Warning>)> {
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
            let is_saved = saved.contains(guardrail.id.as_str());
            if let Some(reason) = new_differences([&plan.before, &plan.after], expected, plan.now) {
                report(guardrail, reason, true);
            } else if is_saved {
                let found = differences(&plan.after, expected, plan.now);
                if !found.is_empty() {
                    report(guardrail, in_one_line(&found), plan.before.provider(&expected.provider_id).is_err());
                }
            }
        }
        match Limit::of(guardrail, plan.after.directory()) {
            Some(Ok(limit)) => {
                to_count.push((guardrail, limit, counted.next().copied().unwrap_or_default()));
            }
            Some(Err(gone)) => {
                report(guardrail, gone, matches!(Limit::of(guardrail, plan.before.directory()), Some(Ok(_))))
            }
            None => {}
        }
    }
    let mut reported = Vec::new();
    for when in [When::Now, When::Ever] {
        let moves = |counted: &Counted| if when == When::Now { counted.at_once } else { counted.ever };
        let sooner = |counted: &Counted| if when == When::Now { 0 } else { counted.sooner };
        let is_due = |(guardrail, _, counted): &&(&Arc<Guardrail>, Limit, Counted)| {
            moves(counted)[0] + sooner(counted) > 0 || saved.contains(guardrail.id.as_str())
        };
        let due = Vec::from_iter(to_count.iter().filter(is_due).cloned());
        let limits = Vec::from_iter(due.iter().map(|(_, limit, _)| limit.clone()));
        let censuses = census(conn, &plan.before, &limits, (when, plan.now)).await?;
        for ((guardrail, limit, counted), census) in due.into_iter().zip(censuses) {
            let [more, fewer] = moves(&counted);
            let people = (census.count + more).saturating_sub(fewer);
            // Where nobody may, one more is too many even if another stops.
            let is_worse = sooner(&counted) > 0 || more > if limit.allowed == 0 { 0 } else { fewer };
            let verb = match (is_worse, when) {
                _ if people <= limit.allowed => continue,
                (false, When::Ever) if reported.contains(&&guardrail.id) => continue,
                (false, When::Now) => "hold",
                (true, When::Now) => "would hold",
                (_, When::Ever) => "would come to hold",
            };
            report(guardrail, limit.describe(people, verb), is_worse);
            reported.push(&guardrail.id);
            to_count.retain(|(other, ..)| !is_worse || other.id != guardrail.id);
        }
    }
    Ok((broken, warnings))
}
