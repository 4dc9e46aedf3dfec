//! A session.

use sqlx::FromRow;

/// The columns are described in the schema.
#[derive(Debug, Clone, Default, FromRow)]
pub struct Session {
    pub id: String,
    pub user_id: Option<String>,
    pub provider_id: Option<String>,
    pub sid: Option<String>,
    pub tokens: Option<String>,
    pub user_agent: String,
    pub created_at: i64,
    pub last_seen_at: i64,
    pub expires_at: i64,
    pub authenticated_at: Option<i64>,
    pub checked_at: i64,
    pub failing_since: Option<i64>,
    pub retry_at: i64,
    pub lease_until: i64,
}
