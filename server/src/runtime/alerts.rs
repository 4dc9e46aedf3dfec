//! Raising and closing alerts, inside the transaction of the change that causes them.

use rolecall_engine::{ClaimValue, Timestamp};
use schemars::JsonSchema;
use serde::Serialize;

use super::{Change, Topic, drift::About, outbox};
use crate::{
    model::Provider,
    storage::{
        self, Conn,
        alerts::{AlertClass, AlertRow},
    },
    support::{Refusal, Result, new_id},
};

/// From this number on, people who gain a privileged role through one change are "many".
pub const MANY: usize = 5;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub enum AlertKind {
    UnmappedValue,
    PrivilegedRoleGained,
    ManyUsersElevated,
    ProviderFailing,
    GuardrailBroken,
    ClaimMissing,
    ValueRenamed,
    ValueMissing,
    DenyLifted,
}

impl AlertKind {
    /// Whether it is about a change in what a provider sends.
    pub fn is_drift(self) -> bool {
        matches!(self, Self::ClaimMissing | Self::ValueRenamed | Self::ValueMissing | Self::DenyLifted)
    }
}

#[derive(Debug, Clone, Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct Alert {
    pub id: String,
    #[serde(rename = "type")]
    pub kind: AlertKind,
    pub message: String,
    pub provider_id: Option<String>,
    pub guardrail_id: Option<String>,
    pub event_seq: Option<i64>,
    /// Of people, values or failures.
    pub count: i64,
    pub raised_at: Timestamp,
    #[serde(flatten)]
    pub about: About,
}

impl From<AlertRow> for Alert {
    fn from(row: AlertRow) -> Self {
        let AlertRow { id, class, topic, message, event_seq, count, raised_at } = row;
        let (kind, message) = match (class, count) {
            (AlertClass::Guardrail, _) => (AlertKind::GuardrailBroken, message),
            (AlertClass::Failing, _) => (AlertKind::ProviderFailing, message),
            (AlertClass::Unmapped, _) => (AlertKind::UnmappedValue, format!("A new value was not mapped: {message}.")),
            (AlertClass::Elevated, 1) => (AlertKind::PrivilegedRoleGained, format!("{message}.")),
            (AlertClass::Elevated, _) => (
                if count < MANY as i64 { AlertKind::PrivilegedRoleGained } else { AlertKind::ManyUsersElevated },
                format!("One change gave {count} people privileged access. For example: {message}."),
            ),
        };
        let guardrail_id = (kind == AlertKind::GuardrailBroken).then(|| topic.clone());
        let provider_id = matches!(kind, AlertKind::ProviderFailing | AlertKind::UnmappedValue).then_some(topic);
        Self { id, kind, message, provider_id, guardrail_id, event_seq, count, raised_at, about: About::default() }
    }
}

fn row(
    class: AlertClass,
    topic: &str,
    message: String,
    event_seq: Option<i64>,
    count: usize,
    now: Timestamp,
) -> AlertRow {
    let (topic, count) = (topic.to_owned(), count as i64);
    AlertRow { id: new_id(), class, topic, message, event_seq, count, raised_at: now }
}

/// Webhooks are notified of a new alert, of each batch of unmapped values, of each person who breaks a guardrail, and
/// when the count reaches [`MANY`].
async fn raise(change: &mut Change<'_>, raised: AlertRow) -> Result<()> {
    let alert = Alert::from(storage::alerts::raise(&mut change.conn, &raised).await?);
    let is_notable = match alert.kind {
        AlertKind::UnmappedValue | AlertKind::GuardrailBroken => true,
        AlertKind::ManyUsersElevated => alert.count - raised.count < MANY as i64,
        _ => alert.id == raised.id,
    };
    if is_notable { outbox::publish(change, Topic::of_alert(alert.kind), || Ok(alert)).await } else { Ok(()) }
}

/// Everyone whom the event `cause_seq` elevates is counted in one alert.
pub(crate) async fn elevated(change: &mut Change<'_>, cause_seq: i64, what: &str, people: usize) -> Result<()> {
    let alert = row(AlertClass::Elevated, &cause_seq.to_string(), what.to_owned(), Some(cause_seq), people, change.now);
    raise(change, alert).await
}

pub(crate) async fn unmapped(change: &mut Change<'_>, provider: &Provider, values: &[ClaimValue]) -> Result<()> {
    let Some(ClaimValue { claim_path, value }) = values.last() else { return Ok(()) };
    let message = format!("`{value}` in `{claim_path}` from {}", provider.name);
    raise(change, row(AlertClass::Unmapped, &provider.id, message, None, values.len(), change.now)).await
}

pub(crate) async fn guardrail_broken(change: &mut Change<'_>, id: &str, message: String, seq: i64) -> Result<()> {
    raise(change, row(AlertClass::Guardrail, id, message, Some(seq), 1, change.now)).await
}

pub(crate) async fn all_mapped(conn: &mut Conn, provider_id: &str) -> Result<()> {
    storage::alerts::close(conn, AlertClass::Unmapped, provider_id).await
}

/// Does nothing for a refusal that is not an outage.
pub(crate) async fn provider_failed(
    change: &mut Change<'_>,
    provider: &Provider,
    refusal: &Refusal,
    seq: Option<i64>,
) -> Result<()> {
    if !refusal.code.is_outage() {
        return Ok(());
    }
    change.app.metrics.count_provider_failure(&provider.id, refusal.code);
    let message = format!("{} is failing. {}", provider.name, refusal.detail);
    raise(change, row(AlertClass::Failing, &provider.id, message, seq, 1, change.now)).await
}

pub(crate) async fn provider_worked(conn: &mut Conn, provider_id: &str) -> Result<()> {
    storage::alerts::close(conn, AlertClass::Failing, provider_id).await
}
