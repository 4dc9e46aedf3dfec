//! The labels in memory, and finding them for a value or for the values in a message.

use std::{
    collections::HashMap,
    sync::{Arc, Mutex, PoisonError},
};

use rolecall_engine::{ClaimPath, PROVIDER_GROUPS, text};

use super::{Change, Rolecall};
use crate::{
    model::{Label, LabelSource},
    storage::{self, Conn},
    support::Result,
};

#[derive(Debug, Default)]
pub struct Labels {
    version: i64,
    has_several_providers: bool,
    /// By their value's key.
    by_value: HashMap<String, Vec<Label>>,
}

/// One spelling for all the ways to write a path.
pub(crate) fn path_key(path: &str) -> String {
    path.parse::<ClaimPath>().map_or_else(|_| path.to_owned(), |path| path.casual())
}

fn is_at(label: &Label, path: &str) -> bool {
    path == PROVIDER_GROUPS || label.claim_path == PROVIDER_GROUPS || label.claim_path == path_key(path)
}

impl Labels {
    pub fn all(&self) -> impl Iterator<Item = &Label> {
        self.by_value.values().flatten()
    }

    /// Without a provider, any provider's. One's name for a value says nothing of another's, so unless the value is a GUID,
    /// each then says whose it is.
    pub fn of(&self, provider_id: Option<&str>, path: &str, value: &str) -> Option<String> {
        self.find(provider_id, value, |label| is_at(label, path))
    }

    /// For a value in a message, in which backticks mark values and paths. A GUID needs no path to tell it apart.
    pub fn in_message(&self, provider_id: Option<&str>, message: &str, value: &str) -> Option<String> {
        let is_meant = |label: &Label| {
            uuid::Uuid::try_parse(value).is_ok() || message.split('`').skip(1).step_by(2).any(|path| is_at(label, path))
        };
        self.find(provider_id, value, is_meant)
    }

    /// Those at a path whose label has `part` in it, or whose value it is.
    pub(crate) fn search<'a>(
        &'a self,
        provider_id: Option<&'a str>,
        path: &'a str,
        part: &str,
    ) -> impl Iterator<Item = &'a Label> {
        let (words, part) = (text::SearchWords::new(part), text::name_key(part));
        self.all().filter(move |it| {
            provider_id.is_none_or(|id| id == it.provider_id)
                && (words.are_in(&it.label) || it.value.eq_ignore_ascii_case(&part))
                && is_at(it, path)
        })
    }

    /// The message, with each value's label after it in brackets.
    pub(crate) fn annotate(&self, provider_id: &str, path: &str, message: &str) -> String {
        let piece = |(index, piece): (usize, &str)| match (index % 2, self.of(Some(provider_id), path, piece)) {
            (0, _) => piece.to_owned(),
            (_, None) => format!("`{piece}`"),
            (_, Some(label)) => format!("`{piece}` ({})", label.replace('`', "'")),
        };
        message.split('`').enumerate().map(piece).collect()
    }

    fn find(&self, provider_id: Option<&str>, value: &str, is_meant: impl Fn(&Label) -> bool) -> Option<String> {
        if self.by_value.is_empty() {
            return None;
        }
        let found = self.by_value.get(&text::name_key(value))?.iter();
        let found = found.filter(|it| provider_id.is_none_or(|id| id == it.provider_id) && is_meant(it));
        let says_whose = provider_id.is_none() && self.has_several_providers && uuid::Uuid::try_parse(value).is_err();
        let name =
            |it: &Label| if says_whose { format!("{} at {}", it.label, it.provider_id) } else { it.label.clone() };
        let mut names = Vec::from_iter(found.map(name));
        names.sort_unstable();
        names.dedup();
        (!names.is_empty()).then(|| names.join(" / "))
    }

    /// `version` has been read first, so these are at least as new as it says.
    async fn load(conn: &mut Conn, version: i64) -> Result<Self> {
        let mut by_value: HashMap<_, Vec<_>> = HashMap::new();
        for label in storage::labels::all(conn).await? {
            by_value.entry(text::name_key(&label.value)).or_default().push(label);
        }
        Ok(Self { version, has_several_providers: storage::providers::count(conn).await? > 1, by_value })
    }
}

#[derive(Default)]
pub(crate) struct LabelCache(Mutex<Option<Arc<Labels>>>);

impl LabelCache {
    fn at(&self, version: i64) -> Option<Arc<Labels>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner).clone().filter(|known| known.version == version)
    }
}

/// The database is asked for their version each time, as for the policy's.
pub(crate) async fn current(app: &Rolecall) -> Result<Arc<Labels>> {
    let mut conn = app.db.conn().await?;
    let version = storage::labels::version(&mut conn).await?;
    if let Some(known) = app.labels.at(version) {
        return Ok(known);
    }
    let labels = Arc::new(Labels::load(&mut conn, version).await?);
    *app.labels.0.lock().unwrap_or_else(PoisonError::into_inner) = Some(Arc::clone(&labels));
    Ok(labels)
}

/// As a transaction sees them. They may not have been committed, so they are not cached.
pub(crate) async fn as_seen_by(app: &Rolecall, conn: &mut Conn) -> Result<Arc<Labels>> {
    let version = storage::labels::version(conn).await?;
    match app.labels.at(version) {
        Some(known) => Ok(known),
        None => Labels::load(conn, version).await.map(Arc::new),
    }
}

/// Gives a pushed group's id its name, unless an admin has typed another. The label outlives the group, for the
/// timeline and for the alert that it has gone. Call it after the push's event.
pub(crate) async fn take_from_push(change: &mut Change<'_>, label: Label) -> Result<()> {
    let label = Label { label: Label::tidy(&label.label).chars().take(Label::MAX_CHARS).collect(), ..label };
    if label.label.is_empty() || label.label == label.value || !(1..=1024).contains(&label.value.len()) {
        return Ok(());
    }
    let known = storage::labels::find(&mut change.conn, &label).await?;
    if known.is_none_or(|known| known.source != LabelSource::Typed && known.label != label.label) {
        let seq = change.seq();
        storage::labels::save(&mut change.conn, &[label]).await?;
        storage::labels::set_version(&mut change.conn, seq).await?;
    }
    Ok(())
}
