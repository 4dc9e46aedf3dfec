//! Finding the values at a provider's group paths that no rule looks for.

use std::collections::HashSet;

use rolecall_engine::{ClaimPath, ClaimValue, Claims, Timestamp};
use schemars::JsonSchema;
use serde::Serialize;

use super::{Change, Snapshot, alerts};
use crate::{
    model::Provider,
    storage::{self, seen_values::SeenRow},
    support::{Error, Result},
};

/// So many values of the greatest length fit in one claims document.
const VALUES_PER_BATCH: usize = 150;

#[derive(Debug, Clone, Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct UnmappedValue {
    pub provider_id: String,
    pub claim_path: String,
    pub value: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub label: Option<String>,
    pub users: i64,
    pub first_seen_at: Timestamp,
    pub dismissed: bool,
    #[serde(skip)]
    pub(crate) row: SeenRow,
}

/// Raises an alert if these claims, just stored, are the first to carry some unmapped value.
pub(crate) async fn alert_on_new_values(change: &mut Change<'_>, provider: &Provider, claims: &Claims) -> Result<()> {
    if rolecall_engine::unmapped(&change.snapshot.policy, &provider.policy, claims, change.now).is_empty() {
        return Ok(());
    }
    let mut new = Vec::new();
    let seen = storage::seen_values::first_seen(&mut change.conn, &provider.id, change.now).await?;
    for rows in seen.chunk_by(|a, b| a.claim_path == b.claim_path) {
        let is_watched = |exact: &ClaimPath| provider.policy.group_claim_paths.iter().any(|path| path.reaches(exact));
        let Some(path) = rows[0].claim_path.parse().ok().filter(is_watched) else { continue };
        let values = keep_unmapped(&change.snapshot, provider, &path, rows, change.now)?;
        new.extend(values.into_iter().map(|value| ClaimValue { claim_path: value.claim_path, value: value.value }));
    }
    alerts::unmapped(change, provider, &new).await
}

/// Runs the engine on synthetic claims with all the values, so that the inbox agrees with the simulator.
pub(crate) fn keep_unmapped(
    snapshot: &Snapshot,
    provider: &Provider,
    path: &ClaimPath,
    rows: &[SeenRow],
    now: Timestamp,
) -> Result<Vec<UnmappedValue>> {
    let mut values = Vec::new();
    for rows in rows.chunks(VALUES_PER_BATCH) {
        let claims = Claims::new(path.wrap(rows.iter().map(|row| row.value.as_str()).collect()))
            .map_err(|error| Error::Internal(format!("seen values do not make a claims document: {error}")))?;
        let unmapped = rolecall_engine::unmapped(&snapshot.policy, &provider.policy, &claims, now);
        let unmapped: HashSet<String> = unmapped.into_iter().map(|found| found.value).collect();
        values.extend(rows.iter().filter_map(|row| {
            Some(UnmappedValue {
                value: Some(provider.policy.clean(&row.value)).filter(|value| unmapped.contains(value))?,
                provider_id: provider.id.clone(),
                claim_path: path.casual(),
                label: None,
                users: row.users,
                first_seen_at: row.first_seen_at,
                dismissed: row.dismissed,
                row: row.clone(),
            })
        }));
    }
    Ok(values)
}
