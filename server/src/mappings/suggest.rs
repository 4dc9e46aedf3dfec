//! Completions for a rule's path and value, from the claims that users really have.

use std::collections::{HashMap, HashSet};

use rolecall_engine::{ClaimPath, text};
use tracing::instrument;

use crate::{
    model::Label,
    runtime::{
        Actor, Rolecall, labels,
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

/// The values at a path that contain `part`, or whose label does, as rules see them. A labelled one is offered even if
/// nobody carries it yet. A path that does not parse has none.
#[instrument(name = "mappings.suggest_values", level = "debug", skip_all)]
pub async fn suggest_values(
    app: &Rolecall,
    actor: &Actor,
    provider_id: Option<&str>,
    (path, part): (&str, &str),
    limit: usize,
) -> Result<Vec<Suggestion>> {
    let snapshot = app.read_as(actor).await?;
    let Ok(parsed) = path.parse() else { return Ok(Vec::new()) };
    let part = Some(part.trim()).filter(|part| !part.is_empty());
    let (labels, mut conn) = (labels::current(app).await?, app.db.conn().await?);
    let mut found = values_at(&mut conn, &snapshot, provider_id, &parsed, part, limit).await?;
    let mut by_label = Vec::from_iter(part.into_iter().flat_map(|part| labels.search(provider_id, path, part)));
    if !by_label.is_empty() {
        let carried = values_at(&mut conn, &snapshot, provider_id, &parsed, None, usize::MAX).await?;
        let carried = HashMap::<_, _>::from_iter(carried.into_iter().map(|it| (text::fold(&it.text), it)));
        let mut offered = HashSet::<_>::from_iter(found.iter().map(|it| text::fold(&it.text)));
        by_label.sort_by_key(|it| (it.label.len(), &it.label));
        for Label { value, .. } in by_label.into_iter().filter(|it| offered.insert(text::fold(&it.value))) {
            found.push(carried.get(&text::fold(value)).cloned().unwrap_or_else(|| Suggestion {
                text: value.clone(),
                users: 0,
                label: None,
            }));
        }
        found.sort_by_key(|suggestion| -suggestion.users);
        found.truncate(limit);
    }
    found.iter_mut().for_each(|it| it.label = labels.of(provider_id, path, &it.text));
    Ok(found)
}
