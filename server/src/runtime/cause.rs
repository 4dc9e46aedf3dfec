//! Finding the change of policy that is behind a change of someone's access, and when it was made.

use std::{
    collections::{BTreeMap, HashMap},
    sync::Arc,
};

use rolecall_engine::{Named, Source, Timestamp, Trace};

use super::{Change, Difference, Snapshot, missed::MAX_VERSIONS};
use crate::{
    model::{Cause, CauseKind, Event, EventType, ObjectKind, PolicyKind, User, topic},
    storage::{self, Conn},
    support::Result,
};

/// The `seq` and time of the last event about each topic.
type Edits = HashMap<String, (i64, Timestamp)>;

/// The last change about each topic, up to each version of the policy. It is read once for all the batches of a sweep,
/// since after a large import that takes longer than a batch may.
#[derive(Clone, Default)]
pub(crate) struct RecentEdits {
    by_version: BTreeMap<i64, Arc<EditsUpTo>>,
    /// By the `seq` of the change.
    causes: HashMap<i64, Cause>,
}

pub(crate) struct EditsUpTo {
    after: i64,
    of_rules: Edits,
    of_others: Edits,
    last: Option<(i64, Timestamp)>,
}

impl RecentEdits {
    /// Takes what another has read of committed versions, where that goes further back.
    pub fn merge(&mut self, other: Self) {
        for (version, edits) in other.by_version {
            if self.by_version.get(&version).is_none_or(|known| known.after > edits.after) {
                self.keep(version, edits);
            }
        }
    }

    fn keep(&mut self, version: i64, edits: Arc<EditsUpTo>) {
        // Each group that a rule makes is another version.
        if self.by_version.len() > MAX_VERSIONS {
            self.by_version.pop_last();
        }
        self.by_version.insert(version, edits);
    }

    /// Those since the user's evaluation, and perhaps earlier ones too.
    pub async fn up_to(&mut self, conn: &mut Conn, user: &User, version: i64) -> Result<&EditsUpTo> {
        let after = user.policy_version;
        if self.by_version.get(&version).is_none_or(|known| known.after > after) {
            let events = |wanted: fn(&PolicyKind) -> bool| {
                Vec::from_iter(
                    PolicyKind::ALL.into_iter().filter(wanted).flat_map(PolicyKind::events).map(EventType::as_str),
                )
            };
            let rules = events(|kind| *kind == PolicyKind::Rule);
            let others = events(|kind| !matches!(kind, PolicyKind::Rule | PolicyKind::Guardrail));
            let of_rules = storage::audit::latest_by_topic(conn, &rules, (after, version)).await?;
            let of_others = storage::audit::latest_by_topic(conn, &others, (after, version)).await?;
            let last = of_rules.values().chain(of_others.values()).copied().max();
            self.keep(version, Arc::new(EditsUpTo { after, of_rules, of_others, last }));
        }
        Ok(&self.by_version[&version])
    }
}

impl EditsUpTo {
    /// When a user who is due came to hold this, or ceased to: at the last change since their evaluation that bears
    /// on it.
    pub fn date_of(&self, trace: &Trace, user: &User, snapshot: &Snapshot, now: Timestamp) -> Timestamp {
        let since = user.policy_version;
        let provider = snapshot.provider_policy(user.provider_id.as_deref());
        let mut topics = Vec::from_iter(trace.source.rule_id().map(|id| topic(ObjectKind::Rule, id)));
        let withdrawn = latest(&self.of_rules, &topics, since).filter(|_| is_withdrawn(&trace.source, snapshot));
        topics.extend(topics_of(trace).chain(user.provider_id.as_deref().map(|id| topic(ObjectKind::Provider, id))));
        // Under `strict`, any rule can bring or take the default roles.
        let stands_alone = trace.source.rule_id().is_some() || provider.is_some_and(|it| !it.strict);
        let involved = latest(&self.of_rules, &topics, since).max(latest(&self.of_others, &topics, since));
        let (last, ended) = (self.last.filter(|(seq, _)| *seq > since), user.review_at.filter(|at| *at <= now));
        let time = |edit: Option<(i64, Timestamp)>| edit.map(|(_, at)| at);
        let changed = time(if stands_alone { involved } else { last }).max(ended).or(time(last));
        time(withdrawn).or(changed).map_or(now, |at| at.min(now))
    }
}

fn is_withdrawn(source: &Source, snapshot: &Snapshot) -> bool {
    let Source::Rule { rule_id, generation, .. } = source else { return false };
    snapshot.policy.rule(rule_id).is_none_or(|rule| rule.generation != *generation)
}

fn latest(edits: &Edits, topics: &[String], after: i64) -> Option<(i64, Timestamp)> {
    topics.iter().filter_map(|topic| edits.get(topic).copied()).filter(|(seq, _)| *seq > after).max()
}

fn topics_of(trace: &Trace) -> impl Iterator<Item = String> {
    let named = [
        (trace.target_type.into(), Some(&trace.target)),
        (ObjectKind::Group, trace.via_group.as_ref()),
        (ObjectKind::Org, trace.org.as_ref()),
    ];
    named.into_iter().filter_map(|(kind, named)| Some(topic(kind, &named?.id)))
}

/// Several changes may have gone by since the user was last evaluated. The cause is the last one that touched a
/// rule involved, or else a group, role, organisation or provider involved.
pub(super) async fn find_cause(
    change: &mut Change<'_>,
    (snapshot, at): (&Snapshot, Timestamp),
    user: &User,
    difference: &Difference,
    rules: &[Named],
) -> Result<Cause> {
    let has_ended = |trace: &Trace| trace.expires_at.is_some_and(|end| end <= at);
    if difference.gained.is_empty() && difference.lost.iter().all(has_ended) {
        return Ok(Cause::new(CauseKind::Expiry));
    }
    let mut others = Vec::from_iter(user.provider_id.as_deref().map(|id| topic(ObjectKind::Provider, id)));
    others.extend(difference.gained.iter().chain(&difference.lost).flat_map(topics_of));
    let rules = Vec::from_iter(rules.iter().map(|rule| topic(ObjectKind::Rule, &rule.id)));
    let (after, version) = (user.policy_version, snapshot.version);
    let edits = change.recent_edits.up_to(&mut change.conn, user, version).await?;
    let edit = latest(&edits.of_rules, &rules, after).or_else(|| latest(&edits.of_others, &others, after));
    let Some(seq) = edit.map(|(seq, _)| seq).or((after < version).then_some(version)) else {
        return Ok(Cause::new(CauseKind::Expiry));
    };
    if let Some(known) = change.recent_edits.causes.get(&seq) {
        return Ok(known.clone());
    }
    let cause = match storage::audit::find(&mut change.conn, seq).await?.map(Event::from_row).transpose()? {
        Some(event) => Cause { by: Some(event.body.actor), ..Cause::after(CauseKind::PolicyChange, seq) },
        None => Cause::new(CauseKind::Expiry),
    };
    Ok(change.recent_edits.causes.entry(seq).or_insert(cause).clone())
}
