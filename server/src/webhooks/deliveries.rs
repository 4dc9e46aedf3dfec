//! A webhook's deliveries as an admin sees them, and sending one again.

use chrono::TimeDelta;
use rolecall_engine::{Timestamp, permission};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use tracing::instrument;

use super::{begin, entry};
use crate::{
    model::EventType,
    runtime::{Actor, Rolecall, outbox},
    storage::{self, deliveries::DeliveryRow},
    support::{Error, Page, Result},
};

/// How long one that is delivered or given up can still be seen and sent again.
pub(crate) const DELIVERY_RETENTION: TimeDelta = TimeDelta::days(30);

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub enum DeliveryStatus {
    Waiting,
    Delivered,
    Failed,
}

#[derive(Debug, Clone, Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct Delivery {
    /// Sent as `webhook-id`, the same in every attempt.
    pub id: String,
    #[serde(rename = "type")]
    pub topic: String,
    pub status: DeliveryStatus,
    pub created_at: Timestamp,
    pub attempts: i64,
    pub last_attempt_at: Option<Timestamp>,
    pub last_result: Option<String>,
    pub next_attempt_at: Option<Timestamp>,
    pub payload: Value,
}

impl Delivery {
    fn new(row: DeliveryRow) -> Result<Self> {
        let status = match (row.delivered, row.next_attempt_at) {
            (true, _) => DeliveryStatus::Delivered,
            (false, Some(_)) => DeliveryStatus::Waiting,
            (false, None) => DeliveryStatus::Failed,
        };
        Ok(Self {
            id: row.id,
            topic: row.topic,
            status,
            created_at: row.created_at,
            attempts: row.attempts,
            last_attempt_at: row.last_attempt_at,
            last_result: row.last_result,
            next_attempt_at: row.next_attempt_at,
            payload: serde_json::from_str(&row.payload)?,
        })
    }
}

#[derive(Debug, Clone, Default, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct DeliveryFilter {
    /// The id of the last delivery on the page before.
    pub before: Option<String>,
    pub limit: Option<usize>,
}

/// Newest first.
#[instrument(name = "webhooks.deliveries", level = "debug", skip_all)]
pub async fn deliveries(app: &Rolecall, actor: &Actor, id: &str, filter: &DeliveryFilter) -> Result<Page<Delivery>> {
    actor.require(permission::READ)?;
    let (mut conn, size) = (app.db.conn().await?, Page::<Delivery>::size(filter.limit)?);
    storage::webhooks::get(&mut conn, id).await?;
    let rows = storage::deliveries::of_webhook(&mut conn, id, filter.before.as_deref(), size + 1).await?;
    Ok(Page::cut(rows.into_iter().map(Delivery::new).collect::<Result<_>>()?, size, |last| last.id.clone()))
}

/// Requeues it under the same id, with its attempts reset.
#[instrument(name = "webhooks.resend", level = "debug", skip_all)]
pub async fn resend(app: &Rolecall, actor: &Actor, id: &str, delivery_id: &str) -> Result<()> {
    let mut change = begin(app, actor).await?;
    let row = storage::webhooks::get(&mut change.conn, id).await?;
    if !storage::deliveries::requeue(&mut change.conn, id, delivery_id, change.now).await? {
        return Err(Error::not_found("delivery", delivery_id));
    }
    change.record(entry(EventType::WebhookResent, &row).change((), json!({"delivery": delivery_id}))?).await?;
    change.commit().await.map(drop)
}

#[instrument(name = "webhooks.send_test", level = "debug", skip_all)]
pub async fn send_test(app: &Rolecall, actor: &Actor, id: &str) -> Result<()> {
    let mut change = begin(app, actor).await?;
    let row = storage::webhooks::get(&mut change.conn, id).await?;
    change.record(entry(EventType::WebhookTested, &row)).await?;
    outbox::enqueue(&mut change, &[row.id], "webhook.test", json!({"actor": actor.who()})).await?;
    change.commit().await.map(drop)
}
