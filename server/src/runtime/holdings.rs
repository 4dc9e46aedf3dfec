//! Keeping the record of who holds what: dated from when a change was made, and under the names that the audit log has.
//!
//! An open row has the names of the user's last `access.changed` event, so that the next one's `before` follows on
//! from it. Whoever shows the row gives it today's names.

use std::collections::{BTreeMap, BTreeSet};

use rolecall_engine::{Directory, Named, Source, Target, Timestamp, Trace};

use super::{Change, Snapshot};
use crate::{model::User, storage, support::Result};

/// The same for one reason to hold one thing, whatever anything is called.
pub(crate) fn key(trace: &Trace) -> (&str, [Option<&str>; 2], &Source, Option<Timestamp>, bool) {
    let ids = [&trace.org, &trace.via_group].map(|named| named.as_ref().map(|named| named.id.as_str()));
    (&trace.target.id, ids, &trace.source, trace.expires_at, trace.depends_on_sign_in)
}

/// What has been deleted keeps its last name.
pub(crate) fn with_current_names(trace: &Trace, directory: &Directory) -> Trace {
    let mut trace = trace.clone();
    let rename = |named: &mut Named, name: Option<&str>| named.name = name.unwrap_or(&named.name).to_owned();
    let target = Target { kind: trace.target_type, id: trace.target.id.clone() };
    rename(&mut trace.target, directory.target_name(&target));
    if let Some(group) = &mut trace.via_group {
        rename(group, directory.group_with_id(&group.id).map(|it| it.name.as_str()));
    }
    if let Some(org) = &mut trace.org {
        rename(org, directory.org_with_id(&org.id).map(|it| it.name.as_str()));
    }
    trace
}

/// When a holding that was found to have ended at `at` did so.
pub(crate) fn end_of(trace: &Trace, at: Timestamp) -> Timestamp {
    trace.expires_at.map_or(at, |end| end.min(at))
}

/// The column of that name, as the schema describes it.
fn held_bytes<'a>(traces: impl Iterator<Item = &'a Trace>) -> Option<usize> {
    Some(traces.map(|trace| trace.target.name.len() + 3).sum()).filter(|bytes| *bytes > 1500)
}

/// Brings a user's open rows in line with what they hold under that policy, at that time. With `is_catching_up`, the
/// cause lies before then. Returns when the last of the changes took effect.
pub(super) async fn update(
    change: &mut Change<'_>,
    (snapshot, at): (&Snapshot, Timestamp),
    user: &User,
    (open, held): (&[(String, Trace)], &[&Trace]),
    is_catching_up: bool,
) -> Result<Option<Timestamp>> {
    let were = BTreeSet::from_iter(open.iter().map(|(_, trace)| &trace.target.id));
    let are = BTreeSet::from_iter(held.iter().map(|trace| &trace.target.id));
    for id in were.symmetric_difference(&are) {
        change.counters.count_holder(id, if are.contains(id) { 1 } else { -1 });
    }
    let recorded = BTreeMap::from_iter(open.iter().map(|(_, trace)| (trace.holding(), trace)));
    let has_event = !recorded.keys().eq(&BTreeSet::from_iter(held.iter().map(|trace| trace.holding())));
    let open_keys = BTreeSet::from_iter(open.iter().map(|(_, trace)| key(trace)));
    let held_keys = BTreeSet::from_iter(held.iter().map(|trace| key(trace)));
    if open_keys == held_keys {
        return Ok(None);
    }
    let Change { conn, recent_edits, .. } = change;
    let bytes = held_bytes(held.iter().copied());
    if bytes != held_bytes(open.iter().map(|(_, trace)| trace)) {
        storage::users::set_held_bytes(conn, &user.id, bytes).await?;
    }
    let edits = if is_catching_up { Some(recent_edits.up_to(conn, user, snapshot.version).await?) } else { None };
    let date = |trace: &Trace| edits.map_or(at, |edits| edits.date_of(trace, user, snapshot, at));

    let mut ended: BTreeMap<Timestamp, Vec<&str>> = BTreeMap::new();
    for (id, trace) in open {
        if has_event {
            let renamed = with_current_names(trace, snapshot.directory());
            if renamed != *trace {
                storage::holdings::rename(conn, id, &renamed).await?;
            }
        }
        if !held_keys.contains(&key(trace)) {
            ended.entry(end_of(trace, date(trace))).or_default().push(id);
        }
    }
    for (at, ids) in &ended {
        storage::holdings::close(conn, ids, *at).await?;
    }
    let as_recorded = |trace: &Trace| match recorded.get(&trace.holding()).filter(|_| !has_event) {
        Some(earlier) => Trace { target: earlier.target.clone(), org: earlier.org.clone(), ..trace.clone() },
        None => trace.clone(),
    };
    let begun = held.iter().filter(|trace| !open_keys.contains(&key(trace)));
    let begun = Vec::from_iter(begun.map(|trace| (as_recorded(trace), date(trace))));
    storage::holdings::open(conn, user, &begun).await?;
    Ok(begun.iter().map(|(_, at)| at).chain(ended.keys()).max().copied())
}
