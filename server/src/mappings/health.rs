//! Whether a rule still does anything.

use std::{collections::HashMap, sync::Arc};

use rolecall_engine::{Effect, Named, Rule, Timestamp};
use schemars::JsonSchema;
use serde::Serialize;
use tracing::instrument;

use crate::{
    runtime::{Actor, Rolecall, Snapshot},
    storage::{self, Conn, rule_usage::PEAK_LASTS},
    support::Result,
};

#[derive(Debug, Clone, Default, Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct Health {
    /// How many users' stored claims it matches.
    pub users: i64,
    /// False too for a rule that is older than this record.
    pub never_matched: bool,
    pub first_matched_at: Option<Timestamp>,
    /// Set if it matches nobody any more, or has lately lost at least five and most of its users.
    pub decline: Option<Decline>,
    /// Another rule that does all that this one does.
    pub redundant_beside: Option<Overlap>,
    /// A deny that holds back all that this one gives.
    pub overridden_by: Option<Overlap>,
}

#[derive(Debug, Clone, Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct Decline {
    /// The most whom it matched in the 30 days before.
    pub users: i64,
    pub until: Timestamp,
}

#[derive(Debug, Clone, Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct Overlap {
    /// The other rule, named by its sentence.
    #[serde(flatten)]
    pub rule: Named,
    /// It follows from the two rules. If not, it is only so for everyone whom this one matches today.
    pub for_any_claims: bool,
}

#[instrument(name = "mappings.health", level = "debug", skip_all)]
pub async fn health(app: &Rolecall, actor: &Actor, id: &str) -> Result<Health> {
    let snapshot = app.read_as(actor).await?;
    let rules = [super::find(&snapshot, id)?];
    Ok(of_rules(&mut app.db.conn().await?, &snapshot, &rules, app.now()).await?.remove(id).unwrap_or_default())
}

/// By id. It is for one page of rules.
pub(super) async fn of_rules(
    conn: &mut Conn,
    snapshot: &Snapshot,
    rules: &[&Arc<Rule>],
    now: Timestamp,
) -> Result<HashMap<String, Health>> {
    let ids = Vec::from_iter(rules.iter().map(|rule| rule.id.as_str()));
    let (counts, usage) =
        (storage::rules::match_counts(conn, &ids).await?, storage::rule_usage::of_rules(conn, &ids).await?);
    let (mut all, by_target) = (HashMap::new(), ByTarget::new(snapshot, now));
    for rule in rules {
        let (users, usage) = (counts.get(&rule.id).copied().unwrap_or_default(), usage.get(&rule.id));
        let has_declined =
            |peak: i64, at: Timestamp| users == 0 || (peak - users >= 5 && peak > 2 * users && now - at < PEAK_LASTS);
        let declined = usage.filter(|it| has_declined(it.peak, it.peak_at));
        let [redundant_beside, overridden_by] =
            overlaps(conn, snapshot, (rule, users), &by_target.around(rule), now).await?;
        let health = Health {
            users,
            never_matched: users == 0 && usage.is_none(),
            first_matched_at: usage.filter(|it| !it.is_older).and_then(|it| it.first_matched_at),
            decline: declined.and_then(|it| Some(Decline { users: it.peak, until: it.last_lost_at? })),
            redundant_beside,
            overridden_by,
        };
        all.insert(rule.id.clone(), health);
    }
    Ok(all)
}

/// The positions of the active rules, by the id of their target.
struct ByTarget<'s> {
    snapshot: &'s Snapshot,
    positions: HashMap<Option<&'s str>, Vec<usize>>,
}

impl<'s> ByTarget<'s> {
    fn new(snapshot: &'s Snapshot, now: Timestamp) -> Self {
        let mut positions = HashMap::<_, Vec<_>>::new();
        for (position, rule) in snapshot.policy.rules().iter().enumerate().filter(|(_, it)| it.spec().is_active(now)) {
            positions.entry(rule.spec().target_id.as_deref()).or_default().push(position);
        }
        Self { snapshot, positions }
    }

    /// The others that could overlap with it: those with its target, or with a group that carries that.
    fn around(&self, rule: &Rule) -> Vec<&'s Arc<Rule>> {
        let target = rule.spec().target_id.as_deref();
        let groups = self.snapshot.directory().groups().filter(|it| target.is_some_and(|id| it.roles.contains(id)));
        let targets = groups.map(|group| Some(group.id.as_str())).chain([target]);
        let mut positions = Vec::from_iter(targets.filter_map(|id| self.positions.get(&id)).flatten().copied());
        positions.sort_unstable();
        positions.into_iter().map(|at| &self.snapshot.policy.rules()[at]).filter(|it| it.id != rule.id).collect()
    }
}

/// The rule beside which it is redundant, and the deny that overrides it.
async fn overlaps(
    conn: &mut Conn,
    snapshot: &Snapshot,
    (rule, users): (&Rule, i64),
    others: &[&Arc<Rule>],
    now: Timestamp,
) -> Result<[Option<Overlap>; 2]> {
    let (directory, effect) = (snapshot.directory(), rule.spec().effect);
    if !rule.spec().is_active(now) {
        return Ok([None, None]);
    }
    let others = || others.iter().copied();
    // Of two that cover each other, only the newer is called redundant, so that nobody deletes both.
    let covers = |other: &&Arc<Rule>| {
        other.covers(rule, &snapshot.policy) && (other.id < rule.id || !rule.covers(other, &snapshot.policy))
    };
    let certain = [others().find(covers), others().find(|other| other.overrides(rule))];
    let mut today = Vec::new();
    if users > 0 && effect == Effect::Grant && others().any(|it| it.spec().target_id == rule.spec().target_id) {
        for id in storage::rule_usage::always_beside(conn, &rule.id).await? {
            let Some(other) = snapshot.policy.rule(&id).filter(|it| it.spec().is_active(now)) else { continue };
            let is_mutual = other.spec().effect == Effect::Grant
                && storage::rule_usage::always_beside(conn, &id).await?.contains(&rule.id);
            today
                .extend((!is_mutual || (other.id < rule.id && !rule.covers(other, &snapshot.policy))).then_some(other));
        }
    }
    let overlap = |certain: Option<&Arc<Rule>>, effect: Effect| {
        let other = certain.or_else(|| today.iter().copied().find(|it| it.spec().effect == effect))?;
        Some(Overlap {
            rule: Named { id: other.id.clone(), name: other.spec().sentence(directory) },
            for_any_claims: certain.is_some(),
        })
    };
    Ok([overlap(certain[0], Effect::Grant), overlap(certain[1], Effect::Deny)])
}
