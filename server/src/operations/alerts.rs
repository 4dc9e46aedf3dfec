//! Things that an admin should look at. An alert stays open until an admin closes it or its cause goes away.

use rolecall_engine::{ClaimValue, Timestamp, permission, text::count};
use schemars::JsonSchema;
use serde::Serialize;

use crate::{
    mappings::{self, UnmappedValue},
    model::{Entry, EventType, Provider},
    runtime::{Actor, Change, Rolecall, Snapshot, Topic},
    storage::{self, Conn, alerts::AlertRow},
    support::{Error, Result, clock::from_millis, new_id},
};

/// From this number on, people who gain a privileged role through one change are "many".
pub const MANY: usize = 5;

const ELEVATED: &str = "elevated";
const UNMAPPED: &str = "unmapped";
const FAILING: &str = "failing";

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub enum AlertKind {
    UnmappedValue,
    PrivilegedRoleGained,
    ManyUsersElevated,
    ProviderFailing,
}

#[derive(Debug, Clone, Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct Alert {
    pub id: String,
    #[serde(rename = "type")]
    pub kind: AlertKind,
    pub message: String,
    pub provider_id: Option<String>,
    pub event_seq: Option<i64>,
    /// Of people, values or failures.
    pub count: i64,
    pub raised_at: Timestamp,
}

impl From<AlertRow> for Alert {
    fn from(row: AlertRow) -> Self {
        let AlertRow { id, kind, topic, message, event_seq, count, raised_at } = row;
        let (kind, message) = match (kind.as_str(), count) {
            (FAILING, _) => (AlertKind::ProviderFailing, message),
            (UNMAPPED, _) => (AlertKind::UnmappedValue, format!("A new value was not mapped: {message}.")),
            (_, 1) => (AlertKind::PrivilegedRoleGained, format!("{message}.")),
            _ => (
                if count < MANY as i64 { AlertKind::PrivilegedRoleGained } else { AlertKind::ManyUsersElevated },
                format!("One change gave {count} people privileged access. For example: {message}."),
            ),
        };
        let provider_id = matches!(kind, AlertKind::ProviderFailing | AlertKind::UnmappedValue).then_some(topic);
        Self { id, kind, message, provider_id, event_seq, count, raised_at: from_millis(raised_at) }
    }
}

fn row(kind: &str, topic: &str, message: String, event_seq: Option<i64>, count: usize, now: Timestamp) -> AlertRow {
    let (kind, topic, count) = (kind.to_owned(), topic.to_owned(), count as i64);
    AlertRow { id: new_id(), kind, topic, message, event_seq, count, raised_at: now.timestamp_millis() }
}

/// Webhooks hear of a new alert, of each arrival of unmapped values, and of when a few people become many.
async fn raise(change: &mut Change<'_>, raised: AlertRow) -> Result<()> {
    let alert = Alert::from(storage::alerts::raise(&mut change.conn, &raised).await?);
    let is_news = match alert.kind {
        AlertKind::UnmappedValue => true,
        AlertKind::ManyUsersElevated => alert.count - raised.count < MANY as i64,
        AlertKind::PrivilegedRoleGained | AlertKind::ProviderFailing => alert.id == raised.id,
    };
    if is_news { change.announce(Topic::of_alert(alert.kind), || Ok(alert)).await } else { Ok(()) }
}

/// Everyone whom the event `cause_seq` elevates is counted in one alert.
pub(crate) async fn elevated(change: &mut Change<'_>, cause_seq: i64, what: &str, people: usize) -> Result<()> {
    let alert = row(ELEVATED, &cause_seq.to_string(), what.to_owned(), Some(cause_seq), people, change.now);
    raise(change, alert).await
}

pub(crate) async fn unmapped(change: &mut Change<'_>, provider: &Provider, values: &[ClaimValue]) -> Result<()> {
    let Some(ClaimValue { claim_path, value }) = values.last() else { return Ok(()) };
    let message = format!("`{value}` in `{claim_path}` from {}", provider.name);
    raise(change, row(UNMAPPED, &provider.id, message, None, values.len(), change.now)).await
}

pub(crate) async fn all_mapped(conn: &mut Conn, provider_id: &str) -> Result<()> {
    storage::alerts::close(conn, UNMAPPED, provider_id).await
}

pub(crate) async fn provider_failed(
    change: &mut Change<'_>,
    provider: &Provider,
    why: &str,
    seq: Option<i64>,
) -> Result<()> {
    let alert = row(FAILING, &provider.id, format!("{} is failing. {why}", provider.name), seq, 1, change.now);
    raise(change, alert).await
}

pub(crate) async fn provider_worked(conn: &mut Conn, provider_id: &str) -> Result<()> {
    storage::alerts::close(conn, FAILING, provider_id).await
}

/// Newest first. An alert about unmapped values speaks of the inbox as it is now, and is left out once that is empty.
pub async fn list(app: &Rolecall, actor: &Actor) -> Result<Vec<Alert>> {
    let alerts = as_raised(app, actor).await?;
    let needs_inbox = alerts.iter().any(|alert| alert.kind == AlertKind::UnmappedValue);
    let inbox = if needs_inbox { mappings::unmapped(app, actor).await? } else { Vec::new() };
    Ok(in_step_with(alerts, &inbox, &*app.snapshot().await?))
}

/// As [`list`], with the inbox too, for a page that shows both.
pub async fn with_inbox(app: &Rolecall, actor: &Actor) -> Result<(Vec<Alert>, Vec<UnmappedValue>)> {
    let (alerts, inbox) = (as_raised(app, actor).await?, mappings::unmapped(app, actor).await?);
    Ok((in_step_with(alerts, &inbox, &*app.snapshot().await?), inbox))
}

pub async fn about_failing_providers(app: &Rolecall, actor: &Actor) -> Result<Vec<Alert>> {
    Ok(as_raised(app, actor).await?.into_iter().filter(|alert| alert.kind == AlertKind::ProviderFailing).collect())
}

async fn as_raised(app: &Rolecall, actor: &Actor) -> Result<Vec<Alert>> {
    actor.require(permission::READ)?;
    Ok(storage::alerts::all(&mut app.db.conn().await?).await?.into_iter().map(Alert::from).collect())
}

fn in_step_with(mut alerts: Vec<Alert>, inbox: &[UnmappedValue], snapshot: &Snapshot) -> Vec<Alert> {
    alerts.retain_mut(|alert| {
        alert.kind != AlertKind::UnmappedValue || bring_up_to_date(alert, inbox, snapshot).is_some()
    });
    alerts
}

fn bring_up_to_date(alert: &mut Alert, inbox: &[UnmappedValue], snapshot: &Snapshot) -> Option<()> {
    let provider = snapshot.providers.get(alert.provider_id.as_ref()?)?;
    let open: Vec<_> = inbox.iter().filter(|value| !value.dismissed && value.provider_id == provider.id).collect();
    let newest = open.iter().max_by_key(|value| value.first_seen_at)?;
    let (values, latest) =
        (count(open.len(), "unmapped value"), format!("`{}` in `{}`", newest.value, newest.claim_path));
    alert.message =
        format!("{} has {values}{}{latest}.", provider.name, if open.len() == 1 { ": " } else { ". The newest is " });
    alert.count = open.len() as i64;
    Some(())
}

pub async fn close(app: &Rolecall, actor: &Actor, id: &str) -> Result<()> {
    let mut change = app.begin_as(actor, permission::ALERTS_WRITE).await?;
    let open = storage::alerts::all(&mut change.conn).await?;
    let alert = open.into_iter().find(|alert| alert.id == id).ok_or_else(|| Error::not_found("open alert", id))?;
    storage::alerts::close(&mut change.conn, &alert.kind, &alert.topic).await?;
    change.record(Entry::new(EventType::AlertClosed).target("alert", id, &Alert::from(alert).message)).await?;
    change.commit().await.map(drop)
}
