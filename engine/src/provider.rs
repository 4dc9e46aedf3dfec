//! The settings of a provider that bear on what its claims mean.

use chrono::TimeDelta;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::{ClaimPath, Claims, Timestamp, text};

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum SyncMode {
    /// Rule grants follow the latest claims.
    #[default]
    Reconcile,
    /// A sign-in adds grants and removes none.
    Additive,
    /// Only the first sign-in adds grants.
    FirstLogin,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct ProviderPolicy {
    pub id: String,
    pub sync: SyncMode,
    pub strict: bool,
    /// Role ids.
    pub default_roles: Vec<String>,
    pub group_claim_paths: Vec<ClaimPath>,
    pub strip_prefix: Option<String>,
    pub require_verified_email: bool,
    pub email_verified_claim: String,
    /// Every address counts as verified.
    pub trust_email: bool,
    /// For how long a confirmation keeps the grants of rules and defaults in force.
    pub max_claim_age: Option<TimeDelta>,
}

impl ProviderPolicy {
    /// Whether grants outlive the claims behind them. If not, a decision reads only an admin's among those held.
    pub fn keeps_grants(&self) -> bool {
        self.sync != SyncMode::Reconcile
    }

    /// When what was confirmed at this time stops counting, if ever.
    pub fn lapses_at(&self, confirmed_at: Timestamp) -> Option<Timestamp> {
        confirmed_at.checked_add_signed(self.max_claim_age?)
    }

    /// A claim's value as rules see it: trimmed, composed, and without the provider's prefix.
    pub fn clean(&self, raw: &str) -> String {
        let value = text::normalise(raw);
        match self.strip_prefix.as_deref().and_then(|prefix| value.strip_prefix(prefix)) {
            Some(rest) => rest.trim_ascii_start().to_owned(),
            None => value,
        }
    }

    pub fn verified_email<'c>(&self, claims: &'c Claims) -> Option<&'c str> {
        claims.email().filter(|_| self.trust_email || claims.is_true(&self.email_verified_claim))
    }
}
