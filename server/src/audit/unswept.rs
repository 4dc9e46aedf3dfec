//! The record of holdings as it will be once the sweep has caught up, so that a review does not depend on the sweep.

use std::collections::BTreeMap;

use rolecall_engine::{Decider, Occasion, Timestamp, TraceRef};

use crate::{
    model::Holding,
    runtime::{
        RecentEdits, Snapshot, UserAccess,
        holdings::{end_of, key},
        scan::{grants_needed, users_in},
    },
    storage::{
        self, Conn,
        user_pages::{Among, PAGE_USERS, UserPage},
    },
    support::Result,
};

/// A role or group's id, and a period.
type Question<'a> = (&'a str, (Timestamp, Timestamp));

/// As [`storage::holdings::of_target`], with those who are due evaluated in memory. `conn` sees `snapshot`.
pub(super) async fn holdings_of(
    conn: &mut Conn,
    snapshot: &Snapshot,
    question: Question<'_>,
    (after, limit): (&str, usize),
    now: Timestamp,
) -> Result<Vec<Holding>> {
    let (due, (target_id, during)) = (Among::Due(snapshot.version, now), question);
    if due.ids(conn, 1).await?.is_empty() {
        return storage::holdings::of_target(conn, target_id, during, after, limit).await;
    }
    let (mut after, mut edits, mut found) = (after.to_owned(), RecentEdits::default(), BTreeMap::new());
    while found.len() < limit {
        let mut by_user: BTreeMap<String, Vec<Holding>> = BTreeMap::new();
        for row in storage::holdings::of_target(conn, target_id, during, &after, PAGE_USERS).await? {
            by_user.entry(row.user_id.clone()).or_default().push(row);
        }
        let page = UserPage::load(conn, &due, (&after, PAGE_USERS), grants_needed(&[snapshot])).await?;
        // Both lists are complete up to here.
        let rows_end = by_user.keys().next_back().filter(|_| by_user.len() == PAGE_USERS);
        let through = rows_end.into_iter().chain(page.as_ref().map(|page| &page.last_id)).min().cloned();
        let users: Vec<UserAccess> = match &page {
            Some(page) => users_in(page)?.collect::<Result<_>>()?,
            None => Vec::new(),
        };
        if let Some(oldest) = users.iter().map(|it| &it.user).min_by_key(|user| user.policy_version) {
            edits.load_for(conn, oldest, snapshot.version).await?;
        }
        for user in users {
            catch_up(by_user.entry(user.user.id.clone()).or_default(), &user, snapshot, &edits, question, now);
        }
        by_user.retain(|id, rows| !rows.is_empty() && through.as_ref().is_none_or(|last| id <= last));
        found.extend(by_user);
        let Some(through) = through else { break };
        after = through;
    }
    Ok(found.into_values().take(limit).flatten().collect())
}

fn catch_up(
    rows: &mut Vec<Holding>,
    user_access: &UserAccess,
    snapshot: &Snapshot,
    edits: &RecentEdits,
    (target_id, (from, to)): Question,
    now: Timestamp,
) {
    let user = &user_access.user;
    let person = user_access.person(snapshot.provider_policy(user.provider_id.as_deref()));
    let verdict = Decider::default().verdict(&snapshot.policy, &person, Occasion::Review, now);
    let held = verdict.held(snapshot.directory(), now);
    let mut begun =
        Vec::from_iter(held.iter().filter(|it| it.id == target_id && !user.disabled).map(TraceRef::to_trace));
    for row in rows.iter_mut().filter(|row| row.until.is_none()) {
        match begun.iter().position(|trace| key(trace) == key(&row.trace)) {
            Some(position) => _ = begun.remove(position),
            None => row.until = Some(end_of(&row.trace, edits.date_of(&row.trace, user, snapshot, now))),
        }
    }
    rows.extend(begun.into_iter().map(|trace| {
        let since = edits.date_of(&trace, user, snapshot, now);
        Holding { user_id: user.id.clone(), user_name: user.label(), trace, since, until: None }
    }));
    rows.retain(|row| row.since < to && row.until.or(row.trace.expires_at).is_none_or(|end| end > from));
}
