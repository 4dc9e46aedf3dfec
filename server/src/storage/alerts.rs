//! Open alerts. One that is closed is deleted; the audit log keeps what happened.

use sqlx::FromRow;

use super::{Conn, sql};
use crate::support::Result;

#[derive(Debug, Clone, FromRow)]
pub struct AlertRow {
    pub id: String,
    pub kind: String,
    pub topic: String,
    pub message: String,
    pub event_seq: Option<i64>,
    pub count: i64,
    pub raised_at: i64,
}

/// A repeat brings the open alert up to date and adds to its count. Returns the alert as it then is.
pub async fn raise(conn: &mut Conn, alert: &AlertRow) -> Result<AlertRow> {
    let upsert = sql!(
        "INSERT INTO alerts (id, kind, topic, message, event_seq, count, raised_at) VALUES ($1, $2, $3, $4, $5, $6, $7)
         ON CONFLICT (kind, topic) DO UPDATE SET message = $4, event_seq = $5, count = alerts.count + $6, raised_at = $7
         RETURNING *",
        alert.id,
        alert.kind,
        alert.topic,
        alert.message,
        alert.event_seq,
        alert.count,
        alert.raised_at
    );
    upsert.one(conn).await
}

pub async fn all(conn: &mut Conn) -> Result<Vec<AlertRow>> {
    sql!("SELECT * FROM alerts ORDER BY raised_at DESC, id DESC").all(conn).await
}

pub async fn close(conn: &mut Conn, kind: &str, topic: &str) -> Result<()> {
    sql!("DELETE FROM alerts WHERE kind = $1 AND topic = $2", kind, topic).queue(conn).await
}
