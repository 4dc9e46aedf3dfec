//! Completions for a rule's path and value, from the claims that users really have.

use rolecall_engine::{ClaimPath, text};
use tracing::instrument;

use crate::{
    runtime::{
        Actor, Rolecall,
        seen_values::{Suggestion, rank, values_at},
    },
    storage,
    support::Result,
};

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
