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
    #[sqlx(try_from = "NullableMillis")]
    pub lapsed_at: Option<Timestamp>,
    #[sqlx(try_from = "NullableMillis")]
    pub renewed_at: Option<Timestamp>,
    pub quick_renewals: i64,
    /// The version that the policy had when this was read.
    pub policy_version: i64,
}

impl Session {
    /// When the person last came from the provider.
    pub fn signed_in_at(&self) -> Timestamp {
        self.renewed_at.unwrap_or(self.created_at)
    }
}
