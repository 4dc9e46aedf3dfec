//! A user, and where their stored claims came from.

use rolecall_engine::Timestamp;
use serde::{Deserialize, Serialize};
use sqlx::FromRow;

/// The columns are described in the schema.
#[derive(Debug, Clone, Default, PartialEq, FromRow)]
pub struct User {
    pub id: String,
    pub issuer: String,
    pub subject: String,
    pub provider_id: Option<String>,
    pub email: Option<String>,
    pub email_verified: bool,
    pub name: Option<String>,
    pub disabled: bool,
    pub mapped: bool,
    pub is_admin: bool,
    pub policy_version: i64,
    pub review_at: Option<i64>,
    pub signed_out_at: Option<i64>,
    pub reauth_after: Option<i64>,
    pub created_at: i64,
    pub last_sign_in_at: i64,
}

impl User {
    /// What to call the person. People choose their own names, so the email or subject goes with it.
    pub fn label(&self) -> String {
        let handle = self.email.as_ref().unwrap_or(&self.subject);
        self.name
            .as_ref()
            .filter(|name| *name != handle)
            .map_or_else(|| handle.clone(), |name| format!("{name} ({handle})"))
    }

    pub fn is_due(&self, policy_version: i64, now: Timestamp) -> bool {
        self.policy_version < policy_version || self.review_at.is_some_and(|at| at <= now.timestamp_millis())
    }
}

/// Where a user's stored claims came from, and when.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub(crate) struct ClaimsOrigin {
    /// In seconds. A bearer token issued before this is older than the claims.
    pub issued_at: i64,
    /// In milliseconds by Rolecall's clock: when the lookup began. It orders lookups that overlap.
    pub fetched_at: i64,
    /// Fetched from the provider, not presented as a bearer token.
    pub live: bool,
    pub from_userinfo: Vec<String>,
    pub from_graph: bool,
    /// The claim that memberships pushed through SCIM stand in for.
    pub pushed_claim: Option<String>,
}
