//! Labels: names to read and search for in place of claim values such as Entra's object ids. No rule reads one.

mod file;

use std::{collections::HashMap, sync::Arc};

use rolecall_engine::{ClaimPath, permission, text};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::json;
use tracing::instrument;

use crate::{
    model::{Entry, EventType, ObjectKind},
    runtime::{Actor, Rolecall, Snapshot, labels},
    storage,
    support::{Error, Result, blocking_if},
};
pub use crate::{
    model::{Label, LabelSource},
    runtime::labels::Labels,
};

const MAX_VALUE_BYTES: usize = 1024;
/// How many of the labels that an import replaces its event names.
const REPLACED_NAMED: usize = 100;

#[derive(Debug, Clone, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct LabelInput {
    pub provider_id: String,
    pub claim_path: String,
    pub value: String,
    /// Empty, or null, removes the label.
    #[serde(deserialize_with = "Option::deserialize")]
    pub label: Option<String>,
}

#[derive(Debug, Clone, Default, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct Search {
    /// Words that must all occur in the label or the value.
    pub q: Option<String>,
    pub provider_id: Option<String>,
    pub claim_path: Option<String>,
}

#[derive(Debug, Clone, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct Import {
    pub provider_id: String,
    /// `groups` by default.
    pub claim_path: Option<String>,
    /// The code page of a file that is not UTF-8 or UTF-16.
    pub encoding: Option<String>,
}

#[derive(Debug, Clone, Default, Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct Imported {
    pub added: usize,
    pub changed: usize,
    pub unchanged: usize,
    /// Those that stay as an admin typed them.
    pub kept_as_typed: usize,
}

/// For looking up the labels of what a page shows.
#[instrument(name = "labels.all", level = "debug", skip_all)]
pub async fn all(app: &Rolecall, actor: &Actor) -> Result<Arc<Labels>> {
    actor.require(permission::READ)?;
    labels::current(app).await
}

/// By label.
#[instrument(name = "labels.list", level = "debug", skip_all)]
pub async fn list(app: &Rolecall, actor: &Actor, search: &Search) -> Result<Vec<Label>> {
    let words = text::SearchWords::new(search.q.as_deref().unwrap_or_default());
    let claim_path = search.claim_path.as_deref().map(labels::path_key);
    let fits = |it: &&Label| {
        search.provider_id.as_ref().is_none_or(|id| *id == it.provider_id)
            && claim_path.as_ref().is_none_or(|path| *path == it.claim_path)
            && words.are_in(&format!("{} {}", it.label, it.value))
    };
    let mut found = Vec::from_iter(all(app, actor).await?.all().filter(fits).cloned());
    found.sort_by_cached_key(|it| {
        (text::search_key(&it.label), it.provider_id.clone(), it.claim_path.clone(), it.value.clone())
    });
    Ok(found)
}

/// The path, in the one spelling under which labels are kept.
fn check_place(snapshot: &Snapshot, provider_id: &str, claim_path: &str) -> Result<String> {
    if !snapshot.providers.contains_key(provider_id) {
        return Err(Error::unknown("providerId", ObjectKind::Provider, provider_id));
    }
    Ok(claim_path.parse::<ClaimPath>().map_err(|error| Error::invalid("claimPath", error))?.casual())
}

/// Each error completes a sentence that starts with the field's name.
fn check_value(value: &str) -> Result<String, &'static str> {
    let value = text::normalise(value.trim());
    let is_plain = (1..=MAX_VALUE_BYTES).contains(&value.len()) && !value.contains(char::is_control);
    is_plain.then_some(value).ok_or("must be plain text of 1 to 1,024 bytes")
}

fn check_label(label: &str) -> Result<String, &'static str> {
    Some(Label::tidy(label))
        .filter(|it| it.chars().count() <= Label::MAX_CHARS)
        .ok_or("is longer than the limit of 256 characters")
}

#[instrument(name = "labels.put", level = "debug", skip_all)]
pub async fn put(app: &Rolecall, actor: &Actor, input: LabelInput) -> Result<()> {
    let mut change = app.begin_as(actor, permission::MAPPINGS_WRITE).await?;
    let new = Label {
        claim_path: check_place(&change.snapshot, &input.provider_id, &input.claim_path)?,
        provider_id: input.provider_id,
        value: check_value(&input.value).map_err(|problem| Error::invalid("value", problem))?,
        label: check_label(&input.label.unwrap_or_default()).map_err(|problem| Error::invalid("label", problem))?,
        source: LabelSource::Typed,
    };
    let old = storage::labels::find(&mut change.conn, &new).await?;
    if old.as_ref().map_or("", |old| &old.label) == new.label {
        return Ok(());
    }
    let kind = if new.label.is_empty() {
        storage::labels::delete(&mut change.conn, &new).await?;
        EventType::LabelDeleted
    } else {
        storage::labels::save(&mut change.conn, std::slice::from_ref(&new)).await?;
        EventType::LabelUpdated
    };
    let entry = Entry::new(kind)
        .target(ObjectKind::Label, &new.claim_path, &new.value)
        .about(ObjectKind::Provider, &new.provider_id);
    let seq = change.record(entry.change(old, Some(&new).filter(|it| !it.label.is_empty()))?).await?;
    storage::labels::set_version(&mut change.conn, seq).await?;
    change.commit().await.map(drop)
}

/// Takes a list of groups as CSV, with the columns `id` and `displayName`. All of it is saved, or none.
#[instrument(name = "labels.import", level = "debug", skip_all)]
pub async fn import(app: &Rolecall, actor: &Actor, (name, bytes): (&str, &[u8]), import: &Import) -> Result<Imported> {
    actor.require(permission::MAPPINGS_WRITE)?;
    let (provider_id, path) = (&import.provider_id, import.claim_path.as_deref().unwrap_or("groups"));
    let claim_path = check_place(&*app.snapshot().await?, provider_id, path)?;
    let rows = blocking_if(bytes.len() > 10_000, || file::read(name, bytes, import.encoding.as_deref()))?;
    // So that they are in memory before the lock is taken.
    labels::current(app).await?;

    let mut change = app.begin_confirming(actor).await?;
    let provider = Arc::clone(change.snapshot.provider(provider_id)?);
    let stored = labels::as_seen_by(app, &mut change.conn).await?;
    let stored = stored.all().filter(|it| it.provider_id == *provider_id && it.claim_path == claim_path);
    let stored = HashMap::<_, _>::from_iter(stored.map(|it| (text::name_key(&it.value), it)));
    let (mut counts, mut labels, mut replaced) = (Imported::default(), Vec::new(), Vec::new());
    for (value, label) in rows {
        match stored.get(&text::name_key(&value)) {
            Some(old) if old.label == label => counts.unchanged += 1,
            Some(old) if old.source == LabelSource::Typed => counts.kept_as_typed += 1,
            old => {
                *(if old.is_some() { &mut counts.changed } else { &mut counts.added }) += 1;
                replaced.extend(
                    old.filter(|_| counts.changed <= REPLACED_NAMED).map(|old| format!("{} → {label}", old.label)),
                );
                let (provider_id, claim_path) = (provider_id.clone(), claim_path.clone());
                labels.push(Label { provider_id, claim_path, value, label, source: LabelSource::File });
            }
        }
    }
    if !labels.is_empty() {
        storage::labels::save(&mut change.conn, &labels).await?;
        let after =
            json!({"claimPath": claim_path, "added": counts.added, "changed": counts.changed, "replaced": replaced});
        let entry = Entry::new(EventType::LabelsImported).target(ObjectKind::Provider, provider_id, &provider.name);
        let seq = change.record(entry.change((), after)?).await?;
        storage::labels::set_version(&mut change.conn, seq).await?;
    }
    change.commit().await.map(|_| counts)
}
