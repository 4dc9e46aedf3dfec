//! Finding anything by some words of its name.

use std::collections::BTreeSet;

use futures_util::future::try_join_all;
use rolecall_engine::{
    permission,
    text::{SearchWords, search_key},
};
use tracing::instrument;

use super::{Hit, Kind, ProviderValue};
use crate::{
    mappings,
    runtime::{
        Actor, Rolecall, Snapshot,
        labels::{self, Labels},
        seen_values::paths_reached,
    },
    storage::{self, user_search::Filter},
    support::Result,
};

/// Of each kind, only the first so many that fit are ranked.
const MAX_RANKED: usize = 200;

#[derive(Debug, Clone)]
pub struct Found {
    pub kind: Kind,
    /// Best first, each with its [`SearchWords::rank`].
    pub hits: Vec<(u8, Hit)>,
    pub has_more: bool,
}

/// Up to `limit` of each kind that has any. The kind with the best hit comes first.
#[instrument(name = "explore.search", level = "debug", skip_all)]
pub async fn search(app: &Rolecall, actor: &Actor, typed: &str, kinds: &[Kind], limit: usize) -> Result<Vec<Found>> {
    let (snapshot, labels, words) = (app.read_as(actor).await?, labels::current(app).await?, SearchWords::new(typed));
    if words.is_empty() {
        return Ok(Vec::new());
    }
    let of_kind = async |kind: Kind| -> Result<Found> {
        let hits = candidates(app, (&snapshot, &labels), kind, (typed, &words)).await?;
        // An email or a claim's value that was typed in full is as good as a name.
        let rank = |hit: &Hit| match hit.detail.split(", ").next().map(|start| words.rank(start)) {
            Some(0) if matches!(kind, Kind::User | Kind::Value) => 0,
            _ if kind == Kind::Rule => 4,
            _ => words.rank(&hit.name),
        };
        let mut hits = Vec::from_iter(hits.into_iter().map(|hit| (rank(&hit), hit)));
        hits.sort_by_cached_key(|(rank, hit)| (*rank, hit.name.len(), search_key(&hit.name)));
        let has_more = hits.len() > limit;
        hits.truncate(limit);
        Ok(Found { kind, hits, has_more })
    };
    let mut found = try_join_all(kinds.iter().copied().map(of_kind)).await?;
    found.retain(|found| !found.hits.is_empty());
    found.sort_by_key(|found| (found.hits[0].0, found.kind));
    Ok(found)
}

async fn candidates(
    app: &Rolecall,
    (snapshot, labels): (&Snapshot, &Labels),
    kind: Kind,
    (typed, words): (&str, &SearchWords),
) -> Result<Vec<Hit>> {
    let (directory, fits) = (snapshot.directory(), |hit: &Hit| words.are_in(&format!("{} {}", hit.name, hit.detail)));
    Ok(match kind {
        Kind::User => {
            let filter = Filter { search: Some(typed), ..Filter::default() };
            filter.some(&mut app.db.conn().await?, MAX_RANKED).await?.iter().map(Hit::of_user).collect()
        }
        Kind::Application => {
            let all = storage::applications::all(&mut app.db.conn().await?).await?;
            all.iter().filter(|it| words.are_in(&it.name) || it.client_id == typed).map(Hit::of_application).collect()
        }
        Kind::Role => directory.roles().map(Hit::of_role).filter(fits).collect(),
        Kind::Group => directory.groups().map(|group| Hit::of_group(group, snapshot)).filter(fits).collect(),
        Kind::Permission => {
            let written = directory.roles().flat_map(|role| &role.permissions).map(String::as_str);
            let mut names = BTreeSet::from_iter(written.chain(permission::CONSOLE).filter(|name| words.are_in(name)));
            // One that only a wildcard gives, or nothing, is written in no role.
            if names.is_empty() && typed.contains(':') && permission::check(typed.trim()).is_ok() {
                names.insert(typed.trim());
            }
            names.into_iter().take(MAX_RANKED).map(|name| Hit::of_permission(name, snapshot)).collect()
        }
        Kind::Value => {
            let values = values(app, (snapshot, labels), words).await?.into_iter();
            values.take(MAX_RANKED).map(|value| Hit::of_value(value, (snapshot, labels))).collect()
        }
        Kind::Rule => {
            let rules = snapshot.policy.rules().iter().rev();
            let rules = rules.filter(|rule| mappings::has_words((snapshot, labels), rule, words));
            rules.take(MAX_RANKED).map(|rule| Hit::of_rule(rule, (snapshot, labels))).collect()
        }
    })
}

/// Those that have a label, that people carry where a provider's groups are, or that a rule names. The shortest come first.
async fn values(
    app: &Rolecall,
    (snapshot, labels): (&Snapshot, &Labels),
    words: &SearchWords,
) -> Result<Vec<ProviderValue>> {
    let mut found = BTreeSet::new();
    let mut add = |provider_id: &str, path: &str, value: &str| {
        let [provider_id, value] = [provider_id, value].map(str::to_owned);
        found.insert((value.len(), ProviderValue { provider_id, claim_path: labels::path_key(path), value }));
    };
    for label in labels.all().filter(|it| words.are_in(&format!("{} {}", it.label, it.value))) {
        add(&label.provider_id, &label.claim_path, &label.value);
    }
    let mut conn = app.db.conn().await?;
    for provider in snapshot.providers.values().map(|provider| &provider.policy) {
        for (row, _) in paths_reached(&mut conn, Some(&provider.id), &provider.group_claim_paths).await? {
            for value in storage::seen_values::texts(&mut conn, &row).await? {
                if words.are_in(&value) {
                    add(&provider.id, &row.claim_path, &provider.clean(&value));
                }
            }
        }
    }
    for rule in snapshot.policy.rules() {
        let spec = rule.spec();
        let is_literal = spec.match_kind == rolecall_engine::MatchKind::Equals;
        for value in spec.values().filter(|value| is_literal && words.are_in(value)) {
            for provider in snapshot.providers.values().filter(|provider| spec.applies_to(&provider.id)) {
                rule.path().under(&provider.policy).iter().for_each(|path| add(&provider.id, path.as_str(), value));
            }
        }
    }
    Ok(found.into_iter().map(|(_, value)| value).collect())
}
