//! The values that users' claims have at a path, as rules see them.

use std::collections::BTreeMap;

use rolecall_engine::ClaimPath;
use serde::Serialize;

use super::Snapshot;
use crate::{
    storage::{self, Conn, seen_values::SeenRow},
    support::Result,
};

#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
pub struct Suggestion {
    pub text: String,
    /// How many users carry it.
    pub users: i64,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub label: Option<String>,
}

/// Adds up the users of equal texts, and puts the commonest first.
pub(crate) fn rank(entries: impl IntoIterator<Item = (String, i64)>) -> Vec<Suggestion> {
    let mut totals: BTreeMap<String, i64> = BTreeMap::new();
    for (text, users) in entries {
        *totals.entry(text).or_default() += users;
    }
    let mut ranked: Vec<Suggestion> =
        totals.into_iter().map(|(text, users)| Suggestion { text, users, label: None }).collect();
    ranked.sort_by_key(|suggestion| -suggestion.users);
    ranked
}

pub(crate) async fn values_at(
    conn: &mut Conn,
    snapshot: &Snapshot,
    provider_id: Option<&str>,
    path: &ClaimPath,
    part: Option<&str>,
    limit: usize,
) -> Result<Vec<Suggestion>> {
    let mut entries = Vec::new();
    let providers = snapshot.providers.values().filter(|provider| provider_id.is_none_or(|id| id == provider.id));
    let mut reached = Vec::new();
    for provider in providers.map(|provider| &provider.policy).collect::<Vec<_>>() {
        reached.extend(
            paths_reached(conn, Some(&provider.id), path.under(provider))
                .await?
                .into_iter()
                .map(|(row, _)| (row, provider)),
        );
    }
    for (row, provider) in reached {
        let as_seen = |value: String| if path.takes_prefix() { provider.clean(&value) } else { value };
        entries.extend(
            storage::seen_values::values(conn, &row, part, limit)
                .await?
                .into_iter()
                .map(|seen| (as_seen(seen.value), seen.users)),
        );
    }
    let mut ranked = rank(entries);
    ranked.truncate(limit);
    Ok(ranked)
}

/// The seen paths that any of `wanted` leads to, each with its parsed form.
pub(crate) async fn paths_reached(
    conn: &mut Conn,
    provider_id: Option<&str>,
    wanted: &[ClaimPath],
) -> Result<Vec<(SeenRow, ClaimPath)>> {
    let rows = storage::seen_values::paths(conn, provider_id).await?;
    let parsed = rows.into_iter().filter_map(|row| row.claim_path.parse().ok().map(|exact| (row, exact)));
    Ok(parsed.filter(|(_, exact)| wanted.iter().any(|path| path.reaches(exact))).collect())
}
