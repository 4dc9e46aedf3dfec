//! Webhooks.

use sqlx::FromRow;

use super::{Conn, columns, sql, upsert};
use crate::{
    model::ObjectKind,
    support::{Error, Result},
};

#[derive(Debug, Clone, FromRow)]
pub struct WebhookRow {
    pub id: String,
    pub name: String,
    pub target: String,
    /// A JSON list of topics.
    pub events: String,
    pub enabled: bool,
}

pub async fn all(conn: &mut Conn) -> Result<Vec<WebhookRow>> {
    sql!("SELECT * FROM webhooks WHERE NOT is_deleted ORDER BY id").all(conn).await
}

pub async fn get(conn: &mut Conn, id: &str) -> Result<WebhookRow> {
    sql!("SELECT * FROM webhooks WHERE id = $1 AND NOT is_deleted", id)
        .optional(conn)
        .await?
        .ok_or_else(|| Error::not_found(ObjectKind::Webhook, id))
}

pub async fn save(conn: &mut Conn, hook: &WebhookRow) -> Result<()> {
    let fixed = columns! { id: hook.id };
    let updated = columns! { name: hook.name, target: hook.target, events: hook.events, enabled: hook.enabled };
    upsert("webhooks", "id", fixed, updated).queue(conn).await
}

/// Its deliveries become leftovers.
pub async fn mark_deleted(conn: &mut Conn, id: &str) -> Result<()> {
    sql!("UPDATE webhooks SET is_deleted = TRUE, target = '' WHERE id = $1", id).queue(conn).await
}
