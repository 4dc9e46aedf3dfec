//! Finding rules in a long list. The rules are in memory, so only the counts for one page come from the database.

use std::{collections::HashMap, sync::Arc};

use rolecall_engine::{
    Effect, Rule, RuleSpec, Timestamp,
    text::{SearchWords, search_key},
};
use serde::Deserialize;
use tracing::instrument;

use super::{Health, RuleView, health};
use crate::{
    runtime::{
        Actor, Rolecall, Snapshot,
        labels::{self, Labels},
    },
    storage::{self, Conn},
    support::Result,
};

const PAGE_SIZE: usize = 50;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Status {
    Active,
    Disabled,
    Expired,
    /// Active, and matches nobody. Only for searching.
    Unused,
}

impl Status {
    pub(super) fn of(spec: &RuleSpec, now: Timestamp) -> Self {
        match (spec.enabled, spec.is_active(now)) {
            (false, _) => Self::Disabled,
            (true, false) => Self::Expired,
            (true, true) => Self::Active,
        }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Deserialize)]
pub enum Order {
    /// By the claim's value, or its label.
    #[serde(rename = "value")]
    Value,
    #[serde(rename = "-value")]
    ValueDescending,
}

#[derive(Debug, Clone, Default, Deserialize)]
#[serde(default)]
pub struct Search {
    /// Words that must all occur in the rule's paths, values, their labels, its target, description or id.
    pub q: String,
    /// Rules that apply to this provider, those for every provider included.
    pub provider: Option<String>,
    pub status: Option<Status>,
    pub effect: Option<Effect>,
    /// By default, newest first.
    pub sort: Option<Order>,
    /// From 1.
    pub page: Option<usize>,
}

#[derive(Debug, Clone)]
pub struct Found {
    /// Each with the number of users that it matches.
    pub rules: Vec<(RuleView, i64)>,
    /// Of each of those, by id.
    pub health: HashMap<String, Health>,
    pub matching: usize,
    pub total: usize,
    pub page: usize,
    pub pages: usize,
}

#[instrument(name = "mappings.search", level = "debug", skip_all)]
pub async fn search(app: &Rolecall, actor: &Actor, search: &Search) -> Result<Found> {
    let (snapshot, now) = (app.read_as(actor).await?, app.now());
    let (labels, mut conn) = (labels::current(app).await?, app.db.conn().await?);
    let rules = find_all(&mut conn, (&snapshot, &labels), search, now).await?;
    let pages = rules.len().div_ceil(PAGE_SIZE).max(1);
    let page = search.page.unwrap_or(1).clamp(1, pages);
    let shown = rules.chunks(PAGE_SIZE).nth(page - 1).unwrap_or_default();
    let health = health::of_rules(&mut conn, &snapshot, shown, now).await?;
    Ok(Found {
        rules: shown.iter().map(|rule| (RuleView::new(&snapshot, rule), health[&rule.id].users)).collect(),
        health,
        matching: rules.len(),
        total: snapshot.policy.rules().len(),
        page,
        pages,
    })
}

/// Of every page.
#[instrument(name = "mappings.search_ids", level = "debug", skip_all)]
pub async fn search_ids(app: &Rolecall, actor: &Actor, search: &Search) -> Result<Vec<String>> {
    let snapshot = app.read_as(actor).await?;
    let labels = labels::current(app).await?;
    let rules = find_all(&mut app.db.conn().await?, (&snapshot, &labels), search, app.now()).await?;
    Ok(rules.into_iter().map(|rule| rule.id.clone()).collect())
}

async fn find_all<'s>(
    conn: &mut Conn,
    (snapshot, labels): (&'s Snapshot, &Labels),
    search: &Search,
    now: Timestamp,
) -> Result<Vec<&'s Arc<Rule>>> {
    let in_use = match search.status {
        Some(Status::Unused) => storage::rules::matching_anyone(conn).await?,
        _ => Default::default(),
    };
    let words = SearchWords::new(&search.q);
    let mut rules: Vec<_> = snapshot.policy.rules().iter().rev().collect();
    rules.retain(|rule| {
        let spec = rule.spec();
        search.provider.as_deref().is_none_or(|id| spec.applies_to(id))
            && search.effect.is_none_or(|effect| effect == spec.effect)
            && search.status.is_none_or(|wanted| match wanted {
                Status::Unused => spec.is_active(now) && !in_use.contains(&rule.id),
                _ => wanted == Status::of(spec, now),
            })
            && has_words((snapshot, labels), rule, &words)
    });
    if let Some(order) = search.sort {
        rules.sort_by_cached_key(|rule| {
            let spec = rule.spec();
            let label = labels.of(spec.provider_id.as_deref(), &spec.claim_path, &spec.claim_value);
            search_key(label.as_ref().unwrap_or(&spec.claim_value))
        });
        if order == Order::ValueDescending {
            rules.reverse();
        }
    }
    Ok(rules)
}

pub(crate) fn has_words((snapshot, labels): (&Snapshot, &Labels), rule: &Rule, words: &SearchWords) -> bool {
    if words.is_empty() || words.rank(&rule.id) == 0 {
        return true;
    }
    let spec = rule.spec();
    let mut text = format!("{} {}", spec.target_name(snapshot.directory()), spec.description);
    let mut add = |path: &str, value: &str| {
        let label = labels.of(spec.provider_id.as_deref(), path, value).unwrap_or_default();
        text.extend([" ", path, " ", value, " ", &label]);
    };
    spec.values().for_each(|value| add(&spec.claim_path, value));
    spec.conditions.claims.iter().for_each(|it| it.values().for_each(|value| add(&it.claim_path, value)));
    words.are_in(&text)
}
