//! A session.

use rolecall_engine::Timestamp;
use sqlx::FromRow;

use crate::support::clock::{Millis, NullableMillis};

/// The columns are described in the schema.
#[derive(Debug, Clone, Default, FromRow)]
pub struct Session {
    pub id: String,
    pub user_id: Option<String>,
    pub provider_id: Option<String>,
    pub sid: Option<String>,
    pub tokens: Option<String>,
    pub user_agent: String,
    #[sqlx(try_from = "Millis")]
    pub created_at: Timestamp,
    #[sqlx(try_from = "Millis")]
    pub last_seen_at: Timestamp,
    #[sqlx(try_from = "Millis")]
    pub expires_at: Timestamp,
    #[sqlx(try_from = "NullableMillis")]
    pub authenticated_at: Option<Timestamp>,
    #[sqlx(try_from = "Millis")]
    pub checked_at: Timestamp,
    #[sqlx(try_from = "NullableMillis")]
    pub failing_since: Option<Timestamp>,
    #[sqlx(try_from = "Millis")]
    pub retry_at: Timestamp,
    #[sqlx(try_from = "Millis")]
    pub lease_until: Timestamp,
}
