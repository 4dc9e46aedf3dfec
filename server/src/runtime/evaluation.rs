//! Evaluating a user and storing the decision: the grants, the holdings, and the `access.changed` event with its cause.

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
    time::Instant,
};

use rolecall_engine::{
    Access, Block, Decision, Effect, Grant, Named, Occasion, Source, TargetType, Timestamp, Trace, text,
};
use serde_json::{Value, json};

use super::{
    Change, Difference, Snapshot, UserAccess, accounts, alerts,
    bulk::TIME_PER_BATCH,
    cause::find_cause,
    groups, guardrails, holdings,
    missed::{self, Missed},
    pushes,
};
use crate::{
    model::{ActorRef, Cause, CauseKind, Entry, EventType, User},
    storage::{self, Conn},
    support::{Refusal, Result},
};

/// What the database holds for one user, to be compared with the new decision.
#[derive(Default)]
struct Stored {
    grants: Vec<Grant>,
    holdings: Vec<(String, Trace)>,
    matches: BTreeSet<String>,
}

/// What storing a decision needs, read beforehand: for many users at once, or outside the lock.
#[derive(Default)]
pub(crate) struct Prefetched {
    stored: Stored,
    /// If it has been made already.
    pub decision: Option<Decision>,
}

impl Prefetched {
    /// One for each, in their order. Their `grants` have to be the stored ones.
    pub async fn of(conn: &mut Conn, users: &[&UserAccess]) -> Result<Vec<Self>> {
        let ids = Vec::from_iter(users.iter().map(|it| it.user.id.as_str()));
        let mut holdings = storage::holdings::open_of(conn, &ids).await?;
        let mut matches = storage::rules::matches_of(conn, &ids).await?;
        let stored = users.iter().map(|UserAccess { user, grants, .. }| Stored {
            grants: grants.clone(),
            holdings: holdings.remove(&user.id).unwrap_or_default(),
            matches: matches.remove(&user.id).unwrap_or_default(),
        });
        Ok(stored.map(|stored| Self { stored, decision: None }).collect())
    }
}

/// Loads a user, first applying any policy change or push that has not reached them, so that it is logged under its own
/// cause and not under what the caller does next.
pub(crate) async fn load_current(change: &mut Change<'_>, user: User) -> Result<UserAccess> {
    if user.awaits_push {
        return Ok(Box::pin(pushes::apply_to(change, vec![user])).await?.remove(0));
    }
    if user.is_due(change.snapshot.version, change.now) {
        return Ok(reevaluate_some(change, vec![user]).await?.remove(0));
    }
    UserAccess::load(&mut change.conn, user).await
}

/// Evaluates users again from their stored claims.
pub(crate) async fn reevaluate(change: &mut Change<'_>, mut users: Vec<User>) -> Result<Vec<UserAccess>> {
    let mut evaluated = Vec::new();
    while !users.is_empty() {
        let done = reevaluate_some(change, users.clone()).await?;
        users.drain(..done.len());
        evaluated.extend(done);
    }
    Ok(evaluated)
}

/// As [`reevaluate`], for the first, and for as many more as there is time for in one batch.
pub(crate) async fn reevaluate_some(change: &mut Change<'_>, users: Vec<User>) -> Result<Vec<UserAccess>> {
    let version = change.snapshot.version;
    let users = UserAccess::load_many(&mut change.conn, users).await?;
    let prefetched = Prefetched::of(&mut change.conn, &Vec::from_iter(&users)).await?;
    let oldest = users.iter().map(|it| it.user.policy_version).min().unwrap_or(version);
    let missed = missed::since(change.app, &mut change.conn, &change.snapshot, oldest).await?;
    let (mut evaluated, mut began) = (Vec::new(), None);
    for (mut user_access, mut prefetched) in users.into_iter().zip(prefetched) {
        let was = user_access.user.clone();
        recount_if_moved(change, &mut user_access).await?;
        for version in &missed {
            record_missed(change, version, &mut user_access, &mut prefetched.stored).await?;
        }
        store_decision(change, &mut user_access, prefetched, Occasion::Review, None).await?;
        // Most users are untouched by any one change; they are marked together below.
        if (User { policy_version: user_access.user.policy_version, ..was }) != user_access.user {
            storage::users::save(&mut change.conn, &user_access.user).await?;
        }
        change.conn.flush_if_local().await?;
        evaluated.push(user_access);
        // The first also reads what all of them need.
        if began.get_or_insert_with(Instant::now).elapsed() > TIME_PER_BATCH {
            break;
        }
    }
    let ids = Vec::from_iter(evaluated.iter().map(|it| it.user.id.as_str()));
    storage::users::mark_evaluated(&mut change.conn, &ids, version).await?;
    Ok(evaluated)
}

/// For a user who has got another provider, or none, since their claims were counted.
async fn recount_if_moved(change: &mut Change<'_>, UserAccess { user, claims, .. }: &mut UserAccess) -> Result<()> {
    let Some(earlier) = user.counted_under.take() else { return Ok(()) };
    let [before, after] = [Some(&earlier), user.provider_id.as_ref()]
        .map(|id| id.filter(|id| change.snapshot.providers.contains_key(*id)).map(|id| (id.as_str(), &*claims)));
    storage::seen_values::recount(&mut change.conn, before, after, change.now).await.map(drop)
}

/// Evaluates a user whose row, claims or admin's grants the caller has edited, and stores all but the claims.
/// Returns the `seq` of the `access.changed` event, if there is one.
pub(crate) async fn evaluate_and_store(
    change: &mut Change<'_>,
    user_access: &mut UserAccess,
    occasion: Occasion,
    cause: Cause,
) -> Result<Option<i64>> {
    let id = user_access.user.id.clone();
    let grants = storage::grants::of_users(&mut change.conn, &[&id]).await?.remove(&id).unwrap_or_default();
    let mut prefetched = Prefetched::of(&mut change.conn, &[user_access]).await?.remove(0);
    prefetched.stored.grants = grants;
    store_on(prefetched, change, user_access, occasion, cause).await
}

/// As [`evaluate_and_store`], with no reads. A user who has held nothing so far has the default [`Prefetched`].
pub(crate) async fn store_on(
    prefetched: Prefetched,
    change: &mut Change<'_>,
    user_access: &mut UserAccess,
    occasion: Occasion,
    cause: Cause,
) -> Result<Option<i64>> {
    let event_seq = store_decision(change, user_access, prefetched, occasion, Some(cause)).await?;
    storage::users::save(&mut change.conn, &user_access.user).await?;
    Ok(event_seq)
}

/// With no `cause`, it is looked up: some change to the policy, or the passing of an end date.
async fn store_decision(
    change: &mut Change<'_>,
    user_access: &mut UserAccess,
    Prefetched { stored, decision }: Prefetched,
    occasion: Occasion,
    cause: Option<Cause>,
) -> Result<Option<i64>> {
    let mut decision = decision.unwrap_or_else(|| user_access.decide(&change.snapshot, occasion, change.now));
    if !decision.groups_to_create().is_empty() {
        groups::create_for_rules(change, &decision.groups_to_create()).await?;
        change.reload_policy().await?;
        decision = user_access.decide(&change.snapshot, occasion, change.now);
    }
    let (access, user) = (user_access.access(&decision), &user_access.user);
    storage::grants::replace(&mut change.conn, &user.id, &stored.grants, &decision.grants).await?;
    storage::rules::replace_matches(&mut change.conn, &user.id, &stored.matches, &decision.mapping.matched).await?;
    change.counters.count_matches(&stored.matches, &decision.mapping.matched);
    let by = if cause.is_some() { change.actor.clone() } else { ActorRef::system() };
    let snapshot = Arc::clone(&change.snapshot);
    let recorded = record(change, (&snapshot, change.now), user, &stored, (&access, &decision.grants), cause).await?;
    if let Some(denial) = decision.denial {
        let kind = if occasion == Occasion::Review { CauseKind::PolicyChange } else { CauseKind::SignIn };
        accounts::end_sessions(change, by, user, Cause::refused(kind, &Refusal::from(denial))).await?;
    }

    take_decision(user_access, &change.snapshot, decision, occasion);
    Ok(recorded.event_seq)
}

/// Brings the user, in memory, in line with the decision.
pub(crate) fn take_decision(user_access: &mut UserAccess, snapshot: &Snapshot, decision: Decision, occasion: Occasion) {
    let user = &mut user_access.user;
    user.mapped = occasion.leaves_mapped(user.mapped, decision.denial);
    if let Some(provider) = snapshot.provider_policy(user.provider_id.as_deref()) {
        user.email_verified = provider.verified_email(&user_access.claims).is_some();
    }
    user.is_admin = !user.disabled && decision.access.is_admin();
    user.review_at = decision.review_at();
    user.policy_version = snapshot.version;
    user_access.grants = decision.grants;
}

/// Records what the user held under a version of the policy that has since been replaced.
async fn record_missed(
    change: &mut Change<'_>,
    missed: &Missed,
    user_access: &mut UserAccess,
    stored: &mut Stored,
) -> Result<()> {
    let held = stored.holdings.iter().map(|(_, trace)| trace);
    let Some(decision) = missed.decide(user_access, held, &change.snapshot) else { return Ok(()) };
    let (access, user) = (user_access.access(&decision), &mut user_access.user);
    if record(change, (&missed.snapshot, missed.at), user, stored, (&access, &decision.grants), None)
        .await?
        .moves_holdings
    {
        let mut open = storage::holdings::open_of(&mut change.conn, &[&user.id]).await?;
        stored.holdings = open.remove(&user.id).unwrap_or_default();
    }
    (user.policy_version, user.review_at) = (missed.snapshot.version, decision.review_at());
    Ok(())
}

struct Recorded {
    moves_holdings: bool,
    event_seq: Option<i64>,
}

/// Updates the holdings, and writes the event and its alerts.
async fn record(
    change: &mut Change<'_>,
    (snapshot, at): (&Snapshot, Timestamp),
    user: &User,
    stored: &Stored,
    (access, grants): (&Access, &[Grant]),
    cause: Option<Cause>,
) -> Result<Recorded> {
    let held: Vec<&Trace> = access.held().collect();
    let effective_at =
        holdings::update(change, (snapshot, at), user, (&stored.holdings, &held), cause.is_none()).await?;
    let was_held: Vec<&Trace> = stored.holdings.iter().map(|(_, trace)| trace).collect();
    let mut difference = Difference::between(was_held.iter().copied(), held.iter().copied());
    if difference.is_empty() {
        return Ok(Recorded { moves_holdings: effective_at.is_some(), event_seq: None });
    }
    for trace in &mut difference.lost {
        *trace = holdings::with_current_names(trace, snapshot.directory());
    }
    let rules = rules_involved(snapshot, &difference, &stored.grants, grants);
    let (by, cause) = match cause {
        Some(cause) => (change.actor.clone(), cause),
        None if is_suspension(&difference, access) && user.review_at.is_some_and(|due| due <= at) => {
            let reason = "The provider has not confirmed the person within its `maxClaimAgeDays`.";
            (ActorRef::system(), Cause::because(CauseKind::Expiry, reason))
        }
        None => (ActorRef::system(), find_cause(change, (snapshot, at), user, &difference, &rules).await?),
    };
    let privileged = Vec::from_iter(difference.privileged_gains(snapshot.directory()));
    let elevation = (!privileged.is_empty()).then(|| (text::list_some(&privileged), cause.event_seq));
    // An admin's change was checked against the guardrails before it was made.
    let is_unchecked = !matches!(cause.kind, CauseKind::Request | CauseKind::PolicyChange);
    change.counters.count_access(!difference.gained.is_empty(), !difference.lost.is_empty());
    let effective_at = effective_at.filter(|at| *at < change.now);
    let cause = Cause { gained: difference.gained, lost: difference.lost, rules, effective_at, ..cause };
    let entry = Entry::new(EventType::AccessChanged).by(by).user(user).cause(cause);
    let seq = change.record(entry.change(summary(&was_held), summary(&held))?).await?;
    if is_unchecked {
        guardrails::alert_if_broken(change, user, [&was_held, &held], seq).await?;
    }
    if let Some((roles, cause_seq)) = elevation {
        alerts::elevated(change, cause_seq.unwrap_or(seq), &format!("{} gained {roles}", user.label()), 1).await?;
    }
    Ok(Recorded { moves_holdings: true, event_seq: Some(seq) })
}

fn is_suspension(difference: &Difference, access: &Access) -> bool {
    let suspended = || access.traces.iter().filter(|trace| trace.blocked == Some(Block::Suspended));
    difference.gained.is_empty()
        && difference.lost.iter().all(|lost| suspended().any(|it| it.holding() == lost.holding()))
}

/// The rules behind what was gained and lost, and the denies that came or went.
fn rules_involved(snapshot: &Snapshot, difference: &Difference, before: &[Grant], after: &[Grant]) -> Vec<Named> {
    let is_deny = |grant: &&Grant| grant.effect == Effect::Deny;
    let aim = |deny: &Grant| (deny.target.clone(), deny.org.clone(), deny.source.rule_id().map(str::to_owned));
    let [was, is] = [before, after].map(|grants| BTreeSet::from_iter(grants.iter().filter(is_deny).map(aim)));
    let changed_denies =
        before.iter().chain(after).filter(is_deny).filter(|it| was.contains(&aim(it)) != is.contains(&aim(it)));
    let sources = (difference.gained.iter().chain(&difference.lost).map(|trace| &trace.source))
        .chain(changed_denies.map(|deny| &deny.source));
    let mut rules = BTreeMap::new();
    for source in sources {
        if let Source::Rule { rule_id, claim_path, value, .. } = source {
            rules.entry(rule_id.clone()).or_insert_with(|| match snapshot.policy.rule(rule_id) {
                Some(rule) => rule.spec().sentence(snapshot.directory()),
                None => format!("A deleted rule that matched `{value}` in `{claim_path}`"),
            });
        }
    }
    rules.into_iter().map(|(id, name)| Named { id, name }).collect()
}

/// `{groups, roles, orgs: [{name, groups, roles}]}`, by name.
fn summary(traces: &[&Trace]) -> Value {
    let names = |org: Option<&Named>, kind: TargetType| -> BTreeSet<&str> {
        let here = traces.iter().filter(|trace| trace.org.as_ref() == org && trace.target_type == kind);
        here.map(|trace| trace.target.name.as_str()).collect()
    };
    let orgs: BTreeSet<&Named> = traces.iter().filter_map(|trace| trace.org.as_ref()).collect();
    let org = |org: &Named| json!({"name": org.name, "groups": names(Some(org), TargetType::Group), "roles": names(Some(org), TargetType::Role)});
    let orgs: Vec<Value> = orgs.into_iter().map(org).collect();
    json!({"groups": names(None, TargetType::Group), "roles": names(None, TargetType::Role), "orgs": orgs})
}
