//! The review inbox: values at a provider's group paths that some user carries and no rule looks for.
//!
//! It is worked out from the seen values and the rules each time, so mapping a value takes it out, and deleting the
//! rule brings it back.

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
    actor.require(permission::MAPPINGS_WRITE)?;
    let snapshot = app.snapshot().await?;
    let provider = snapshot.providers.get(&dismissal.provider_id);
    let provider =
        provider.ok_or_else(|| Error::unknown("providerId", ObjectKind::Provider, &dismissal.provider_id))?;
    let mut values = of_provider(&mut app.db.conn().await?, &snapshot, provider, app.now()).await?;
    values.retain(|value| value.claim_path == dismissal.claim_path && value.value == dismissal.value);
    if values.is_empty() {
        return Err(Error::not_found(ObjectKind::UnmappedValue, &dismissal.value));
    }
    let mut change = app.begin_confirming(actor).await?;
    for value in &values {
        storage::seen_values::set_dismissed(&mut change.conn, &value.row, dismissal.dismissed).await?;
    }
    let kind = if dismissal.dismissed { EventType::UnmappedDismissed } else { EventType::UnmappedRestored };
    change
        .record(
            Entry::new(kind)
                .target(ObjectKind::UnmappedValue, &dismissal.claim_path, &dismissal.value)
                .issuer(&provider.issuer),
        )
        .await?;
    change.commit().await.map(drop)
}

/// Creates a group named after the value or its label, and the rule that fills it.
pub fn adopting(provider_id: &str, claim_path: &str, value: &str) -> changes::Draft<'static> {
    let spec = RuleSpec {
        provider_id: Some(provider_id.to_owned()),
        ..RuleSpec::new(claim_path, value, TargetType::Group, "")
    };
    changes::Draft::new(permission::MAPPINGS_WRITE, Adoption(spec))
}

struct Adoption(RuleSpec);

#[async_trait]
impl Planner for Adoption {
    async fn plan(&self, plan: &mut Plan, conn: &mut Conn) -> Result<()> {
        let (spec, labels) = (&self.0, labels::as_seen_by(&plan.app, conn).await?);
        let label = labels.of(spec.provider_id.as_deref(), &spec.claim_path, &spec.claim_value);
        let group = groups::empty_group(&input::name(label.as_ref().unwrap_or(&spec.claim_value))?);
        if plan.after.directory().group(&group.name).is_some() {
            return Err(Error::Conflict(format!(
                "There already is a group `{}`. Map the value to it in the editor.",
                group.name
            )));
        }
        let spec = RuleSpec { target_id: Some(group.id.clone()), ..spec.clone() };
        plan.edit(Edit::Group(Pair::put(None, group)));
        Draft::creating(spec).plan(plan)
    }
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
