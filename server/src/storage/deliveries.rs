//! The outbox: what is to be sent, and what became of it.

use rolecall_engine::Timestamp;
use sqlx::FromRow;

use super::{Batch, Conn, columns, insert_into, sql};
use crate::support::{
    Result,
    clock::{Millis, NullableMillis},
    new_id,
};

/// By id.
#[derive(Debug, Clone)]
pub enum Receiver {
    Webhook(String),
    Application(String),
}

/// The columns are described in the schema.
#[derive(Debug, Clone, FromRow)]
pub struct DeliveryRow {
    pub id: String,
    pub topic: String,
    pub payload: String,
    #[sqlx(try_from = "Millis")]
    pub created_at: Timestamp,
    pub attempts: i64,
    #[sqlx(try_from = "NullableMillis")]
    pub next_attempt_at: Option<Timestamp>,
    #[sqlx(try_from = "NullableMillis")]
    pub last_attempt_at: Option<Timestamp>,
    pub last_result: Option<String>,
    pub delivered: bool,
    pub application_id: Option<String>,
    pub user_id: Option<String>,
}

pub async fn enqueue(conn: &mut Conn, webhook_id: &str, topic: &str, payload: &str, now: Timestamp) -> Result<()> {
    let row = columns! {
        id: new_id(),
        webhook_id: webhook_id,
        topic: topic,
        payload: payload,
        created_at: now,
        attempts: 0_i64,
        next_attempt_at: now,
        delivered: false,
    };
    insert_into("webhook_deliveries", row).queue(conn).await
}

/// Unless `is_sent`, it is only a record that the application could not be told.
pub async fn add_logout(
    conn: &mut Conn,
    (application_id, user_id): (&str, &str),
    payload: &str,
    now: Timestamp,
    is_sent: bool,
) -> Result<()> {
    let row = columns! {
        id: new_id(),
        application_id: application_id,
        user_id: user_id,
        topic: "logout",
        payload: payload,
        created_at: now,
        attempts: 0_i64,
        next_attempt_at: is_sent.then_some(now),
        delivered: false,
    };
    insert_into("webhook_deliveries", row).queue(conn).await
}

/// Oldest first.
pub async fn logouts_about(conn: &mut Conn, user_id: &str) -> Result<Vec<DeliveryRow>> {
    sql!("SELECT * FROM webhook_deliveries WHERE user_id = $1 ORDER BY id", user_id).all(conn).await
}

pub async fn last_logout_tried(conn: &mut Conn, application_id: &str) -> Result<Option<DeliveryRow>> {
    let last = sql!(
        "SELECT * FROM webhook_deliveries WHERE application_id = $1 AND last_result IS NOT NULL ORDER BY id DESC LIMIT 1",
        application_id
    );
    last.optional(conn).await
}

/// The ids of the applications for which a logout is due.
pub async fn applications_due(conn: &mut Conn, now: Timestamp) -> Result<Vec<String>> {
    let ids = sql!(
        "SELECT id FROM applications a WHERE NOT is_deleted AND EXISTS (
             SELECT 1 FROM webhook_deliveries WHERE application_id = a.id AND next_attempt_at <= $1)",
        now
    );
    ids.column(conn).await
}

/// Newest first.
pub async fn of_webhook(
    conn: &mut Conn,
    webhook_id: &str,
    before: Option<&str>,
    limit: usize,
) -> Result<Vec<DeliveryRow>> {
    let rows = sql!("SELECT * FROM webhook_deliveries WHERE webhook_id = $1", webhook_id);
    rows.with_some(" AND id < ?", before).with(" ORDER BY id DESC LIMIT ?", limit).all(conn).await
}

/// How many are waiting, and how many were given up.
pub async fn backlog(conn: &mut Conn, webhook_id: &str) -> Result<(i64, i64)> {
    let counts = sql!(
        "SELECT COUNT(next_attempt_at), COUNT(*) - COUNT(next_attempt_at) FROM webhook_deliveries
         WHERE webhook_id = $1 AND NOT delivered",
        webhook_id
    );
    counts.one(conn).await
}

pub async fn due(conn: &mut Conn, receiver: &Receiver, now: Timestamp, limit: usize) -> Result<Vec<DeliveryRow>> {
    let rows = match receiver {
        Receiver::Webhook(id) => sql!("SELECT * FROM webhook_deliveries WHERE webhook_id = $1", id),
        Receiver::Application(id) => sql!("SELECT * FROM webhook_deliveries WHERE application_id = $1", id),
    };
    rows.with(" AND next_attempt_at <= ?", now).with(" ORDER BY next_attempt_at, id LIMIT ?", limit).all(conn).await
}

/// Counts an attempt, and leases the delivery to this node until `lease`. False if another node was first.
pub async fn claim(conn: &mut Conn, row: &DeliveryRow, lease: Timestamp) -> Result<bool> {
    let update = sql!(
        "UPDATE webhook_deliveries SET attempts = attempts + 1, next_attempt_at = $3 WHERE id = $1 AND next_attempt_at = $2",
        row.id,
        row.next_attempt_at,
        lease
    );
    Ok(update.run(conn).await? == 1)
}

/// Does nothing if the delivery has been requeued since the attempt began.
pub async fn finish(conn: &mut Conn, row: &DeliveryRow) -> Result<()> {
    let update = sql!(
        "UPDATE webhook_deliveries SET next_attempt_at = {next_attempt_at}, last_attempt_at = {last_attempt_at},
             last_result = {last_result}, delivered = {delivered}
         WHERE id = {id} AND attempts = {attempts}",
        id = row.id,
        attempts = row.attempts,
        next_attempt_at = row.next_attempt_at,
        last_attempt_at = row.last_attempt_at,
        last_result = row.last_result,
        delivered = row.delivered
    );
    update.queue(conn).await
}

/// False if the webhook has no such delivery.
pub async fn requeue(conn: &mut Conn, webhook_id: &str, id: &str, now: Timestamp) -> Result<bool> {
    let update = sql!(
        "UPDATE webhook_deliveries SET attempts = 0, next_attempt_at = $3, delivered = FALSE WHERE webhook_id = $1 AND id = $2",
        webhook_id,
        id,
        now
    );
    Ok(update.run(conn).await? == 1)
}

pub fn finished(before: Timestamp) -> Batch {
    Batch::delete("webhook_deliveries", "id", sql!("created_at < $1 AND next_attempt_at IS NULL", before))
}
