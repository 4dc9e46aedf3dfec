//! Completions for a rule's path and value, from the claims that users really have.

use std::collections::BTreeMap;

use rolecall_engine::{ClaimPath, text};
use serde::Serialize;
use tracing::instrument;

use crate::{
    runtime::{Actor, Rolecall, Snapshot},
    storage::{self, Conn, seen_values::SeenRow},
    support::Result,
};

#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
pub struct Suggestion {
    pub text: String,
    /// How many users carry it.
    pub users: i64,
}

/// Adds up the users of equal texts, and puts the commonest first.
fn rank(entries: impl IntoIterator<Item = (String, i64)>) -> Vec<Suggestion> {
    let mut totals: BTreeMap<String, i64> = BTreeMap::new();
    for (text, users) in entries {
        *totals.entry(text).or_default() += users;
    }
    let mut ranked: Vec<Suggestion> = totals.into_iter().map(|(text, users)| Suggestion { text, users }).collect();
    ranked.sort_by_key(|suggestion| -suggestion.users);
    ranked
}

/// The paths that contain `part`. Those that a provider watches for groups come first.
#[instrument(name = "mappings.suggest_paths", level = "debug", skip_all)]
pub async fn suggest_paths(
    app: &Rolecall,
    actor: &Actor,
    provider_id: Option<&str>,
    part: &str,
    limit: usize,
) -> Result<Vec<Suggestion>> {
    let snapshot = app.read_as(actor).await?;
    let part = text::name_key(part);
    let rows = storage::seen_values::paths(&mut app.db.conn().await?, provider_id).await?;
    let casual =
        rows.into_iter().filter_map(|row| Some((row.claim_path.parse::<ClaimPath>().ok()?.casual(), row.users)));
    let mut ranked = rank(casual.filter(|(path, _)| text::fold(path).contains(&part)));
    let watched: Vec<String> = snapshot
        .providers
        .values()
        .flat_map(|provider| &provider.policy.group_claim_paths)
        .map(ClaimPath::casual)
        .collect();
    ranked.sort_by_key(|suggestion| !watched.contains(&suggestion.text));
    ranked.truncate(limit);
    Ok(ranked)
}

/// The values at a path that contain `part`, as rules see them. A path that does not parse has none.
#[instrument(name = "mappings.suggest_values", level = "debug", skip_all)]
pub async fn suggest_values(
    app: &Rolecall,
    actor: &Actor,
    provider_id: Option<&str>,
    (path, part): (&str, &str),
    limit: usize,
) -> Result<Vec<Suggestion>> {
    let snapshot = app.read_as(actor).await?;
    let Ok(path) = path.parse() else { return Ok(Vec::new()) };
    let part = Some(part.trim()).filter(|part| !part.is_empty());
    values_at(&mut app.db.conn().await?, &snapshot, provider_id, &path, part, limit).await
}

pub(super) async fn values_at(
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
pub(super) async fn paths_reached(
    conn: &mut Conn,
    provider_id: Option<&str>,
    wanted: &[ClaimPath],
) -> Result<Vec<(SeenRow, ClaimPath)>> {
    let rows = storage::seen_values::paths(conn, provider_id).await?;
    let parsed = rows.into_iter().filter_map(|row| row.claim_path.parse().ok().map(|exact| (row, exact)));
    Ok(parsed.filter(|(_, exact)| wanted.iter().any(|path| path.reaches(exact))).collect())
}
