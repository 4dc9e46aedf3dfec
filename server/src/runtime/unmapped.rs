//! Finding the values at a provider's group paths that no rule looks for.

use std::collections::{BTreeMap, HashSet};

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

impl UnmappedValue {
    /// Whether a group could be named after it: it has a label, or is not a GUID.
    pub fn names_a_group(&self) -> bool {
        self.label.is_some() || uuid::Uuid::try_parse(&self.value).is_err()
    }
}

/// By provider and path, the values that users have come to carry in one change, and how many users each.
#[derive(Default)]
pub(crate) struct NewlyCarried(BTreeMap<String, BTreeMap<String, BTreeMap<String, i64>>>);

impl NewlyCarried {
    pub(super) fn note(&mut self, provider_id: &str, values: Vec<(String, String)>) {
        for (path, value) in values.into_iter().filter(|(_, value)| !value.is_empty()) {
            *self.0.entry(provider_id.to_owned()).or_default().entry(path).or_default().entry(value).or_default() += 1;
        }
    }
}

/// Raises an alert for the unmapped values that nobody carried before this change.
pub(super) async fn alert_on_new_values(change: &mut Change<'_>) -> Result<()> {
    let snapshot = change.snapshot.clone();
    for (provider_id, by_path) in std::mem::take(&mut change.newly_carried.0) {
        let (Some(provider), mut new) = (snapshot.providers.get(&provider_id), Vec::new()) else { continue };
        let is_watched = |exact: &ClaimPath| provider.policy.group_claim_paths.iter().any(|path| path.reaches(exact));
        for (stored_path, carried) in by_path {
            let Some(path) = stored_path.parse().ok().filter(is_watched) else { continue };
            let (place, values) = ([&*provider_id, &stored_path], Vec::from_iter(carried.keys().map(String::as_str)));
            let mut rows = storage::seen_values::first_seen(&mut change.conn, place, &values, change.now).await?;
            rows.retain(|row| carried.get(&row.value) == Some(&row.users));
            let values = keep_unmapped(&snapshot, provider, &path, &rows, change.now)?;
            new.extend(values.into_iter().map(|it| ClaimValue { claim_path: it.claim_path, value: it.value }));
        }
        alerts::unmapped(change, provider, &new).await?;
    }
    Ok(())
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
