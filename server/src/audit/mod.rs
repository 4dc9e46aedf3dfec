//! The audit log: append-only, hash-chained, and written in the same transaction as what it records.

mod evidence;
mod export;
mod highlights;
mod holders;
mod retention;
mod unswept;
mod verify;

use std::collections::BTreeMap;

pub use evidence::{Review, export_review};
pub use export::{Format, export};
pub use highlights::{Highlight, MAX_EFFECTS_COUNTED, highlights};
pub use holders::{Holder, Period, export_holders, holders, permission_holders};
pub use retention::prune;
pub(crate) use retention::require_retained;
use rolecall_engine::{Directory, Timestamp, permission, text};
use schemars::JsonSchema;
use serde::Deserialize;
use tracing::instrument;
pub use verify::{Verification, verify, verify_recent};

pub use crate::model::{Cause, CauseKind, Event, EventType, ObjectKind, Subject};
use crate::{
    model::{ActorRef, caused_by, topic},
    runtime::{Actor, Rolecall},
    storage::{self, audit::Selection},
    support::{Error, Page, Result},
};

#[derive(Debug, Clone, Default, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct Filter {
    /// A whole type, such as `mapping.created`, or its first part; several are separated by commas.
    #[serde(rename = "type")]
    pub kind: Option<String>,
    pub user_id: Option<String>,
    /// Words that must all occur in a person's name, email or subject.
    pub person: Option<String>,
    pub actor_id: Option<String>,
    pub role: Option<String>,
    pub group: Option<String>,
    pub rule_id: Option<String>,
    pub provider_id: Option<String>,
    pub application_id: Option<String>,
    /// Only the changes of access that followed from the event with this `seq`.
    pub caused_by: Option<i64>,
    pub from: Option<Timestamp>,
    /// Not included.
    pub to: Option<Timestamp>,
    /// The cursor: only events with a lower `seq`.
    pub before: Option<i64>,
    pub limit: Option<usize>,
}

impl Filter {
    fn selection(&self, directory: &Directory) -> Result<Selection> {
        // What has been deleted can no longer be found by name, but its id still finds its events.
        let role = self.role.as_deref().map(|role| directory.role(role).map_or(role, |found| &found.id));
        let group = self.group.as_deref().map(|group| directory.group(group).map_or(group, |found| &found.id));
        let about = [
            (ObjectKind::Role, role),
            (ObjectKind::Group, group),
            (ObjectKind::Rule, self.rule_id.as_deref()),
            (ObjectKind::Provider, self.provider_id.as_deref()),
            (ObjectKind::Application, self.application_id.as_deref()),
        ];
        let mut kinds = self.kind.as_deref().map(kinds_named).transpose()?;
        // Sign-ins are most of a log, and none is about a role, group or rule. Finding that out would read them all.
        if let Some(kinds) = kinds.as_mut().filter(|_| role.or(group).or(self.rule_id.as_deref()).is_some()) {
            kinds.retain(|kind| !kind.starts_with("login."));
        }
        let topics = about.into_iter().filter_map(|(kind, id)| Some(topic(kind, id?)));
        Ok(Selection {
            kinds,
            user_id: self.user_id.clone(),
            actor_id: self.actor_id.clone(),
            person: self.person.as_deref().map(text::name_key),
            topics: topics.chain(self.caused_by.map(caused_by)).collect(),
            from: self.from,
            to: self.to,
        })
    }
}

fn kinds_named(names: &str) -> Result<Vec<&'static str>> {
    let mut kinds = Vec::new();
    for name in names.split(',').map(str::trim) {
        let named = EventType::ALL.iter().filter(|kind| kind.as_str() == name || kind.family() == name);
        let count = kinds.len();
        kinds.extend(named.map(|kind| kind.as_str()));
        if kinds.len() == count {
            return Err(Error::unknown("type", "event type", name));
        }
    }
    Ok(kinds)
}

/// Newest first.
#[instrument(name = "audit.list", level = "debug", skip_all)]
pub async fn list(app: &Rolecall, actor: &Actor, filter: &Filter) -> Result<Page<Event>> {
    let selection = filter.selection(app.read_as(actor).await?.directory())?;
    let size = Page::<Event>::size(filter.limit)?;
    let rows = storage::audit::newest_first(&mut app.db.conn().await?, &selection, filter.before, size + 1).await?;
    let events = rows.into_iter().map(Event::from_row).collect::<Result<_>>()?;
    Ok(Page::cut(events, size, |event| event.seq.to_string()))
}

#[instrument(name = "audit.get", level = "debug", skip_all)]
pub async fn get(app: &Rolecall, actor: &Actor, seq: i64) -> Result<Event> {
    actor.require(permission::READ)?;
    let row = storage::audit::find(&mut app.db.conn().await?, seq).await?;
    Event::from_row(row.ok_or_else(|| Error::not_found("audit event", &seq.to_string()))?)
}

/// Under a filter other than by type and day, [`activity`] counts only this many events, the newest.
pub const MAX_CHARTED: usize = 5000;
/// Another name for [`MAX_CHARTED`].
pub const MOST_CHARTED: usize = MAX_CHARTED;

#[derive(Debug, Clone)]
pub struct Activity {
    /// How many events of each type match in each quarter of an hour.
    pub counts: BTreeMap<(Timestamp, EventType), i64>,
    /// False if counting stopped at [`MAX_CHARTED`].
    pub is_complete: bool,
}

#[instrument(name = "audit.activity", level = "debug", skip_all)]
pub async fn activity(app: &Rolecall, actor: &Actor, filter: &Filter) -> Result<Activity> {
    let selection = filter.selection(app.read_as(actor).await?.directory())?;
    let (rows, is_complete) = storage::audit::activity(&mut app.db.conn().await?, &selection, MAX_CHARTED).await?;
    let counts = rows.into_iter().filter_map(|(at, kind, count)| Some(((at, kind.parse().ok()?), count)));
    Ok(Activity { counts: counts.collect(), is_complete })
}

/// Those who have most recently changed something, for a filter to offer.
#[instrument(name = "audit.recent_actors", level = "debug", skip_all)]
pub async fn recent_actors(app: &Rolecall, actor: &Actor) -> Result<Vec<ActorRef>> {
    actor.require(permission::READ)?;
    let kinds: Vec<&str> =
        EventType::ALL.iter().filter(|kind| kind.is_admin_change()).map(|kind| kind.as_str()).collect();
    let rows = storage::audit::latest_by_actor(&mut app.db.conn().await?, &kinds).await?;
    rows.into_iter().map(|row| Ok(Event::from_row(row)?.body.actor)).collect()
}
