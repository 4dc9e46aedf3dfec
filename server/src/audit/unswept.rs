//! The record of holdings as it will be once the sweep has caught up, so that a review does not depend on the sweep.

use std::collections::BTreeMap;

use rolecall_engine::{Decider, Occasion, Timestamp, Trace, TraceRef};

use crate::{
    model::{Holding, User},
    runtime::{
        RecentEdits, Rolecall, Snapshot, UserAccess,
        holdings::{end_of, key},
        missed,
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
    app: &Rolecall,
    conn: &mut Conn,
    snapshot: &Snapshot,
    question: Question<'_>,
    (after, limit): (&str, usize),
) -> Result<Vec<Holding>> {
    let now = app.now();
    let (due, (target_id, during)) = (Among::Due(snapshot.version, now), question);
    if due.ids(conn, 1).await?.is_empty() {
        return storage::holdings::of_target(conn, target_id, during, after, limit).await;
    }
    let missed = missed::since(app, conn, snapshot, 0).await?;
    let grants = grants_needed(&Vec::from_iter(missed.iter().map(|it| &*it.snapshot).chain([snapshot])));
    let (mut after, mut edits, mut found) = (after.to_owned(), RecentEdits::default(), BTreeMap::new());
    while found.len() < limit {
        let mut by_user: BTreeMap<String, Vec<Holding>> = BTreeMap::new();
        for row in storage::holdings::of_target(conn, target_id, during, &after, PAGE_USERS).await? {
            by_user.entry(row.user_id.clone()).or_default().push(row);
        }
        let page = UserPage::load(conn, &due, (&after, PAGE_USERS), grants).await?;
        // Both lists are complete up to here.
        let rows_end = by_user.keys().next_back().filter(|_| by_user.len() == PAGE_USERS);
        let through = rows_end.into_iter().chain(page.as_ref().map(|page| &page.last_id)).min().cloned();
        let users: Vec<UserAccess> = match &page {
            Some(page) => users_in(page)?.collect::<Result<_>>()?,
            None => Vec::new(),
        };
        for mut user in users {
            let rows = by_user.entry(user.user.id.clone()).or_default();
            for version in &missed {
                let open = rows.iter().filter(|row| row.until.is_none()).map(|row| &row.trace);
                let Some(decision) = version.decide(&user, open, snapshot) else { continue };
                let held = user.access(&decision).held().filter(|it| it.target.id == target_id).cloned().collect();
                catch_up(conn, &mut edits, (&version.snapshot, version.at), &user.user, rows, held).await?;
                (user.user.policy_version, user.user.review_at) = (version.snapshot.version, decision.review_at());
            }
            let person = user.person(snapshot.provider_policy(user.user.provider_id.as_deref()));
            let verdict = Decider::any_session().verdict(&snapshot.policy, &person, Occasion::Review, now);
            let held = verdict.held(snapshot.directory(), now);
            let held =
                held.iter().filter(|it| it.id == target_id && !user.user.disabled).map(TraceRef::to_trace).collect();
            catch_up(conn, &mut edits, (snapshot, now), &user.user, rows, held).await?;
            rows.retain(|row| {
                row.since < during.1 && row.until.or(row.trace.expires_at).is_none_or(|end| end > during.0)
            });
        }
        by_user.retain(|id, rows| !rows.is_empty() && through.as_ref().is_none_or(|last| id <= last));
        found.extend(by_user);
        let Some(through) = through else { break };
        after = through;
    }
    Ok(found.into_values().take(limit).flatten().collect())
}

/// Brings the rows in line with what the user holds under that policy, at that time.
async fn catch_up(
    conn: &mut Conn,
    edits: &mut RecentEdits,
    (snapshot, at): (&Snapshot, Timestamp),
    user: &User,
    rows: &mut Vec<Holding>,
    mut held: Vec<Trace>,
) -> Result<()> {
    let edits = edits.up_to(conn, user, snapshot.version).await?;
    for row in rows.iter_mut().filter(|row| row.until.is_none()) {
        match held.iter().position(|trace| key(trace) == key(&row.trace)) {
            Some(position) => _ = held.remove(position),
            None => row.until = Some(end_of(&row.trace, edits.date_of(&row.trace, user, snapshot, at))),
        }
    }
    rows.extend(held.into_iter().map(|trace| {
        let since = edits.date_of(&trace, user, snapshot, at);
        Holding { user_id: user.id.clone(), user_name: user.label(), trace, since, until: None }
    }));
    Ok(())
}
