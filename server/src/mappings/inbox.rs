//! The review inbox: values at a provider's group paths that some user carries and no rule looks for.
//!
//! It is worked out from the seen values and the rules each time, so mapping a value takes it out, and deleting the
//! rule brings it back.

use std::collections::HashSet;

use rolecall_engine::{ClaimPath, ClaimValue, Claims, RuleSpec, TargetType, Timestamp, permission};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{Draft, Plan, suggest::paths_reached, write};
use crate::{
    directory::groups,
    model::{Cause, Entry, EventType, Provider},
    operations::alerts,
    runtime::{Actor, Change, Rolecall, Snapshot},
    storage::{self, Conn, seen::SeenRow},
    support::{Error, Result, clock::from_millis, input, new_id},
};

/// So many values of the greatest length fit in one claims document.
const VALUES_AT_ONCE: usize = 150;

#[derive(Debug, Clone, Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct UnmappedValue {
    pub provider_id: String,
    pub claim_path: String,
    pub value: String,
    pub users: i64,
    pub first_seen_at: Timestamp,
    pub dismissed: bool,
    #[serde(skip)]
    row: SeenRow,
}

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
pub async fn unmapped(app: &Rolecall, actor: &Actor) -> Result<Vec<UnmappedValue>> {
    let snapshot = app.read_as(actor).await?;
    let mut conn = app.db.conn().await?;
    let mut values = Vec::new();
    for provider in snapshot.providers.values() {
        values.extend(of_provider(&mut conn, &snapshot, provider, app.now()).await?);
    }
    values.sort_by_key(|value| -value.users);
    Ok(values)
}

pub async fn dismiss(app: &Rolecall, actor: &Actor, dismissal: &Dismissal) -> Result<()> {
    let mut change = app.begin_as(actor, permission::MAPPINGS_WRITE).await?;
    let snapshot = change.snapshot.clone();
    let provider = snapshot.providers.get(&dismissal.provider_id);
    let provider = provider.ok_or_else(|| Error::unknown("providerId", "provider", &dismissal.provider_id))?;
    let mut values = of_provider(&mut change.conn, &snapshot, provider, change.now).await?;
    values.retain(|value| value.claim_path == dismissal.claim_path && value.value == dismissal.value);
    if values.is_empty() {
        return Err(Error::not_found("unmapped value", &dismissal.value));
    }
    for value in &values {
        storage::seen::set_dismissed(&mut change.conn, &value.row, dismissal.dismissed).await?;
    }
    let kind = if dismissal.dismissed { EventType::UnmappedDismissed } else { EventType::UnmappedRestored };
    change
        .record(Entry::new(kind).target("value", &dismissal.claim_path, &dismissal.value).issuer(&provider.issuer))
        .await?;
    change.commit().await.map(drop)
}

/// Creates a group named after the value, and the rule that fills it. The group has no roles, so nobody gains any.
pub async fn map_to_new_group(
    app: &Rolecall,
    actor: &Actor,
    provider_id: &str,
    claim_path: &str,
    value: &str,
) -> Result<()> {
    actor.require(permission::GROUPS_WRITE)?;
    let mut change = app.begin_as(actor, permission::MAPPINGS_WRITE).await?;
    let group = groups::empty_group(&input::name(value)?);
    if change.snapshot.directory().group(&group.name).is_some() {
        return Err(Error::Conflict(format!(
            "There already is a group `{}`. Map the value to it in the editor.",
            group.name
        )));
    }
    groups::insert(&mut change, &group, actor.who().clone(), Cause::default()).await?;
    change.reload_policy().await?;
    let spec = RuleSpec {
        provider_id: Some(provider_id.to_owned()),
        ..RuleSpec::new(claim_path, value, TargetType::Group, &group.id)
    };
    let plan = Plan::new(&change.snapshot, &Draft::creating(spec), change.now, |_| new_id())?;
    write(&mut change, None, plan.new_rules().next().map(|rule| &**rule), Cause::default()).await?;
    change.commit_policy().await.map(drop)
}

/// Raises an alert if these claims, just stored, are the first to carry some unmapped value.
pub(crate) async fn alert_on_new_values(change: &mut Change<'_>, provider: &Provider, claims: &Claims) -> Result<()> {
    if rolecall_engine::unmapped(&change.snapshot.policy, &provider.policy, claims, change.now).is_empty() {
        return Ok(());
    }
    let mut new = Vec::new();
    let seen = storage::seen::first_seen(&mut change.conn, &provider.id, change.now).await?;
    for rows in seen.chunk_by(|a, b| a.claim_path == b.claim_path) {
        let is_watched = |exact: &ClaimPath| provider.policy.group_claim_paths.iter().any(|path| path.reaches(exact));
        let Some(path) = rows[0].claim_path.parse().ok().filter(is_watched) else { continue };
        let values = keep_unmapped(&change.snapshot, provider, &path, rows, change.now)?;
        new.extend(values.into_iter().map(|value| ClaimValue { claim_path: value.claim_path, value: value.value }));
    }
    alerts::unmapped(change, provider, &new).await
}

async fn of_provider(
    conn: &mut Conn,
    snapshot: &Snapshot,
    provider: &Provider,
    now: Timestamp,
) -> Result<Vec<UnmappedValue>> {
    let mut values = Vec::new();
    for (row, path) in paths_reached(conn, Some(&provider.id), &provider.policy.group_claim_paths).await? {
        let rows = storage::seen::values(conn, &row, None, usize::MAX).await?;
        values.extend(keep_unmapped(snapshot, provider, &path, &rows, now)?);
    }
    Ok(values)
}

/// Asks the engine about a made-up person who carries all the values, so that the inbox agrees with the simulator.
fn keep_unmapped(
    snapshot: &Snapshot,
    provider: &Provider,
    path: &ClaimPath,
    rows: &[SeenRow],
    now: Timestamp,
) -> Result<Vec<UnmappedValue>> {
    let mut values = Vec::new();
    for rows in rows.chunks(VALUES_AT_ONCE) {
        let claims = Claims::new(path.wrap(rows.iter().map(|row| row.value.as_str()).collect()))
            .map_err(|error| Error::Internal(format!("seen values do not make a claims document: {error}")))?;
        let unmapped = rolecall_engine::unmapped(&snapshot.policy, &provider.policy, &claims, now);
        let unmapped: HashSet<String> = unmapped.into_iter().map(|found| found.value).collect();
        values.extend(rows.iter().filter_map(|row| {
            Some(UnmappedValue {
                value: Some(provider.policy.clean(&row.value)).filter(|value| unmapped.contains(value))?,
                provider_id: provider.id.clone(),
                claim_path: path.casual(),
                users: row.users,
                first_seen_at: from_millis(row.first_seen_at),
                dismissed: row.dismissed,
                row: row.clone(),
            })
        }));
    }
    Ok(values)
}
