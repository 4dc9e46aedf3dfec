//! Finding the change of policy that is behind a change of someone's access.

use std::collections::HashMap;

use rolecall_engine::{Named, Trace};

use super::{Change, Difference};
use crate::{
    model::{Cause, CauseKind, Event, EventType, ObjectKind, PolicyKind, User, topic},
    storage::{self, Conn},
    support::Result,
};

/// The last change about each topic between two versions of the policy. It is read once for a batch of users.
#[derive(Default)]
pub(crate) struct RecentEdits {
    versions: Option<(i64, i64)>,
    of_rules: HashMap<String, i64>,
    of_others: HashMap<String, i64>,
}

impl RecentEdits {
    async fn load_range(&mut self, conn: &mut Conn, after: i64, version: i64) -> Result<()> {
        if self.versions.is_some_and(|(known_after, known)| known_after <= after && known == version) {
            return Ok(());
        }
        let events = |wanted: fn(PolicyKind) -> bool| {
            let changing = EventType::ALL.iter().filter(|event| event.policy_kind().is_some_and(wanted));
            Vec::from_iter(changing.map(|event| event.as_str()))
        };
        *self = Self {
            versions: Some((after, version)),
            of_rules: storage::audit::latest_by_topic(conn, &events(|kind| kind == PolicyKind::Rule), after).await?,
            of_others: storage::audit::latest_by_topic(conn, &events(|kind| kind != PolicyKind::Rule), after).await?,
        };
        Ok(())
    }
}

/// Several changes may have gone by since the user was last evaluated. The cause is the last one that touched a
/// rule involved, or else a group, role, organisation or provider involved.
pub(super) async fn find_cause(
    change: &mut Change<'_>,
    user: &User,
    difference: &Difference,
    rules: &[Named],
) -> Result<Cause> {
    let has_ended = |trace: &Trace| trace.expires_at.is_some_and(|end| end <= change.now);
    if difference.gained.is_empty() && difference.lost.iter().all(has_ended) {
        return Ok(Cause::new(CauseKind::Expiry));
    }
    let mut others = Vec::from_iter(user.provider_id.as_deref().map(|id| topic(ObjectKind::Provider, id)));
    for trace in difference.gained.iter().chain(&difference.lost) {
        others.push(topic(trace.target_type.into(), &trace.target.id));
        if let Some(group) = &trace.via_group {
            others.push(topic(ObjectKind::Group, &group.id));
        }
        if let Some(org) = &trace.org {
            others.push(topic(ObjectKind::Org, &org.id));
        }
    }
    let rules = Vec::from_iter(rules.iter().map(|rule| topic(ObjectKind::Rule, &rule.id)));
    let (after, version) = (user.policy_version, change.snapshot.version);
    change.recent_edits.load_range(&mut change.conn, after, version).await?;
    let latest = |edits: &HashMap<String, i64>, topics: &[String]| {
        topics.iter().filter_map(|topic| edits.get(topic).copied()).filter(|seq| *seq > after).max()
    };
    let seq = (latest(&change.recent_edits.of_rules, &rules))
        .or_else(|| latest(&change.recent_edits.of_others, &others))
        .or((after < version).then_some(version));
    let found = match seq {
        Some(seq) => storage::audit::find(&mut change.conn, seq).await?,
        None => None,
    };
    let Some(event) = found.map(Event::from_row).transpose()? else { return Ok(Cause::new(CauseKind::Expiry)) };
    Ok(Cause { by: Some(event.body.actor), ..Cause::after(CauseKind::PolicyChange, event.seq) })
}
