//! The review inbox: values at a provider's group paths that some user carries and no rule looks for.
//!
//! It is worked out from the seen values and the rules each time, so mapping a value takes it out, and deleting the
//! rule brings it back.

use std::collections::{BTreeSet, HashMap};

use async_trait::async_trait;
use rolecall_engine::{RuleSpec, TargetType, Timestamp, permission};
use schemars::JsonSchema;
use serde::Deserialize;
use tracing::instrument;

use super::Draft;
use crate::{
    changes::{self, Edit, Pair, Plan, Planner, Safeguards},
    model::{Entry, EventType, ObjectKind, Provider},
    runtime::{Actor, Rolecall, Snapshot, UnmappedValue, groups, keep_unmapped, labels, seen_values::paths_reached},
    storage::{self, Conn},
    support::{Error, Result, input},
};

#[derive(Debug, Clone, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct Dismissal {
    pub provider_id: String,
    pub claim_path: String,
    pub value: String,
    /// False brings the value back.
    pub dismissed: bool,
}

/// Commonest first; dismissed ones included.
#[instrument(name = "mappings.unmapped", level = "debug", skip_all)]
pub async fn unmapped(app: &Rolecall, actor: &Actor) -> Result<Vec<UnmappedValue>> {
    let snapshot = app.read_as(actor).await?;
    let (labels, mut conn) = (labels::current(app).await?, app.db.conn().await?);
    let mut values = Vec::new();
    for provider in snapshot.providers.values() {
        values.extend(of_provider(&mut conn, &snapshot, provider, app.now()).await?);
    }
    values.iter_mut().for_each(|it| it.label = labels.of(Some(&it.provider_id), &it.claim_path, &it.value));
    values.sort_by_key(|value| -value.users);
    Ok(values)
}

#[instrument(name = "mappings.dismiss", level = "debug", skip_all)]
pub async fn dismiss(app: &Rolecall, actor: &Actor, dismissal: &Dismissal) -> Result<()> {
    dismiss_all(app, actor, std::slice::from_ref(dismissal)).await
}

/// All of them, or none.
#[instrument(name = "mappings.dismiss_all", level = "debug", skip_all)]
pub async fn dismiss_all(app: &Rolecall, actor: &Actor, dismissals: &[Dismissal]) -> Result<()> {
    actor.require(permission::MAPPINGS_WRITE)?;
    let (snapshot, mut rows) = (app.snapshot().await?, HashMap::<_, Vec<_>>::new());
    for id in BTreeSet::from_iter(dismissals.iter().map(|it| &it.provider_id)) {
        let provider =
            snapshot.providers.get(id).ok_or_else(|| Error::unknown("providerId", ObjectKind::Provider, id))?;
        for it in of_provider(&mut app.db.conn().await?, &snapshot, provider, app.now()).await? {
            rows.entry([it.provider_id, it.claim_path, it.value]).or_default().push(it.row);
        }
    }
    let mut change = app.begin_confirming(actor).await?;
    for Dismissal { provider_id, claim_path, value, dismissed } in dismissals {
        let rows = rows.get(&[provider_id, claim_path, value].map(String::clone));
        for row in rows.ok_or_else(|| Error::not_found(ObjectKind::UnmappedValue, value))? {
            storage::seen_values::set_dismissed(&mut change.conn, row, *dismissed).await?;
        }
        let kind = if *dismissed { EventType::UnmappedDismissed } else { EventType::UnmappedRestored };
        let entry = Entry::new(kind).target(ObjectKind::UnmappedValue, claim_path, value);
        change.record(entry.issuer(&snapshot.provider(provider_id)?.issuer)).await?;
    }
    change.commit().await.map(drop)
}

/// A value, and what it is to give.
#[derive(Debug, Clone)]
pub struct ValueMapping {
    pub provider_id: String,
    pub claim_path: String,
    pub value: String,
    pub destination: Destination,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Destination {
    /// By id or name.
    Existing(TargetType, String),
    /// With no roles. Without a name, it takes the value's label, or else the value.
    NewGroup(Option<String>),
}

/// Creates a rule for each value, and the new groups. Several values can fill one of those.
pub fn mapping_values(values: Vec<ValueMapping>) -> changes::Draft<'static> {
    changes::Draft::new(permission::MAPPINGS_WRITE, Mapping(values))
}

/// Creates a group named after the value or its label, and the rule that fills it.
pub fn adopting(provider_id: &str, claim_path: &str, value: &str) -> changes::Draft<'static> {
    let [provider_id, claim_path, value] = [provider_id, claim_path, value].map(str::to_owned);
    mapping_values(vec![ValueMapping { provider_id, claim_path, value, destination: Destination::NewGroup(None) }])
}

struct Mapping(Vec<ValueMapping>);

#[async_trait]
impl Planner for Mapping {
    async fn plan(&self, plan: &mut Plan, conn: &mut Conn) -> Result<()> {
        let (labels, mut rules) = (labels::as_seen_by(&plan.app, conn).await?, Draft::default());
        for ValueMapping { provider_id, claim_path, value, destination } in &self.0 {
            let (kind, target) = match destination {
                Destination::Existing(kind, target) => (*kind, target.clone()),
                Destination::NewGroup(name) => {
                    let name = name.clone().or_else(|| labels.of(Some(provider_id), claim_path, value));
                    (TargetType::Group, new_group(plan, name.as_ref().unwrap_or(value))?)
                }
            };
            let spec = RuleSpec::new(claim_path, value, kind, &target);
            rules.create.push(RuleSpec { provider_id: Some(provider_id.clone()), ..spec });
        }
        rules.plan(plan)
    }
}

/// Returns its id.
fn new_group(plan: &mut Plan, name: &str) -> Result<String> {
    if uuid::Uuid::try_parse(name).is_ok() {
        let advice = "Give the value a label, or choose a name for the group.";
        return Err(Error::Conflict(format!("`{name}` is an id, and would make a poor name for a group. {advice}")));
    }
    let group = groups::empty_group(&input::name(name)?);
    if plan.before.directory().group(&group.name).is_some() {
        return Err(Error::Conflict(format!("There already is a group `{}`. Map the value to it.", group.name)));
    }
    if let Some(planned) = plan.after.directory().group(&group.name) {
        return Ok(planned.id.clone());
    }
    let id = group.id.clone();
    plan.edit(Edit::Group(Pair::put(None, group)));
    Ok(id)
}

#[instrument(name = "mappings.map_to_new_group", level = "debug", skip_all)]
pub async fn map_to_new_group(
    app: &Rolecall,
    actor: &Actor,
    provider_id: &str,
    claim_path: &str,
    value: &str,
) -> Result<()> {
    changes::apply(app, actor, &adopting(provider_id, claim_path, value), Safeguards::default()).await.map(drop)
}

async fn of_provider(
    conn: &mut Conn,
    snapshot: &Snapshot,
    provider: &Provider,
    now: Timestamp,
) -> Result<Vec<UnmappedValue>> {
    let mut values = Vec::new();
    for (row, path) in paths_reached(conn, Some(&provider.id), &provider.policy.group_claim_paths).await? {
        let rows = storage::seen_values::values(conn, &row, None, usize::MAX).await?;
        values.extend(keep_unmapped(snapshot, provider, &path, &rows, now)?);
    }
    Ok(values)
}
