//! A user, and where their stored claims came from.

use chrono::TimeDelta;
use rolecall_engine::{Claims, Confirmed, Evidence, StoredEvidence, Timestamp};
use serde::{Deserialize, Serialize};
use sqlx::FromRow;

use crate::support::clock::{Millis, NullableMillis};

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
    pub aliases: String,
    pub disabled: bool,
    pub mapped: bool,
    pub is_admin: bool,
    pub policy_version: i64,
    #[sqlx(try_from = "NullableMillis")]
    pub review_at: Option<Timestamp>,
    #[sqlx(try_from = "NullableMillis")]
    pub signed_out_at: Option<Timestamp>,
    #[sqlx(try_from = "NullableMillis")]
    pub reauth_after: Option<Timestamp>,
    #[sqlx(try_from = "Millis")]
    pub created_at: Timestamp,
    #[sqlx(try_from = "Millis")]
    pub last_sign_in_at: Timestamp,
    #[sqlx(try_from = "Millis")]
    pub confirmed_at: Timestamp,
    #[sqlx(try_from = "NullableMillis")]
    pub pushed_at: Option<Timestamp>,
    pub counted_under: Option<String>,
    /// As it was read. Saving gives the row another.
    pub revision: i64,
    /// A push that bears on the account has been committed, and has not reached it yet.
    pub awaits_push: bool,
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

    pub fn display_name(&self) -> &str {
        self.name.as_ref().or(self.email.as_ref()).unwrap_or(&self.subject)
    }

    pub fn confirmed(&self) -> Confirmed {
        Confirmed { by_token: self.confirmed_at, by_push: self.pushed_at }
    }

    pub fn is_due(&self, policy_version: i64, now: Timestamp) -> bool {
        self.awaits_push || self.policy_version < policy_version || self.review_at.is_some_and(|at| at <= now)
    }
}

/// An order for a list of users. A `-` reverses it.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, schemars::JsonSchema)]
#[schemars(inline)]
pub enum UserOrder {
    #[serde(rename = "name")]
    Name,
    #[serde(rename = "-name")]
    NameDescending,
    #[serde(rename = "confirmedAt")]
    Confirmed,
    #[serde(rename = "-confirmedAt")]
    ConfirmedDescending,
}

/// Where a user's stored claims came from, and when.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub(crate) struct ClaimsOrigin {
    /// A bearer token issued before this is older than the claims.
    #[serde(with = "chrono::serde::ts_seconds")]
    pub issued_at: Timestamp,
    /// When the lookup began, by Rolecall's clock. It orders lookups that overlap.
    #[serde(with = "chrono::serde::ts_milliseconds")]
    pub fetched_at: Timestamp,
    /// Fetched from the provider, not presented as a bearer token.
    pub live: bool,
    /// The claim that memberships pushed through SCIM go into.
    pub pushed_claim: Option<String>,
    #[serde(default)]
    evidence: Option<StoredEvidence>,
    /// Schema 7 has these two in place of the evidence.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    from_userinfo: Vec<String>,
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    from_graph: bool,
}

impl ClaimsOrigin {
    /// What led to the claims that this is stored beside.
    pub fn evidence(&self, claims: &Claims) -> Evidence {
        let Self { fetched_at, from_userinfo, from_graph, pushed_claim, .. } = self;
        let from_notes =
            || Evidence::from_notes(claims, *fetched_at, from_userinfo, *from_graph, pushed_claim.as_deref());
        self.evidence.as_ref().map_or_else(from_notes, |stored| stored.open(claims))
    }

    pub fn with_evidence(&self, evidence: Evidence, claims: &Claims) -> Self {
        let Self { issued_at, fetched_at, live, .. } = *self;
        let pushed_claim = evidence.pushed_claim().map(str::to_owned);
        Self {
            issued_at,
            fetched_at,
            live,
            pushed_claim,
            evidence: Some(evidence.stored_beside(claims)),
            ..Self::default()
        }
    }

    /// The latest `iat` of a token that is certainly older than these claims.
    pub fn supersedes_until(&self) -> Timestamp {
        self.issued_at - TimeDelta::seconds(1)
    }
}
