//! A grant: one reason for which a person holds, or is denied, a group or role.

use std::fmt;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::{Effect, Timestamp};

/// Starts the stand-in id of a group that an `autoCreate` rule calls for and that does not exist yet.
const TO_CREATE: &str = "new:";

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum TargetType {
    #[default]
    Group,
    Role,
}

impl TargetType {
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Group => "group",
            Self::Role => "role",
        }
    }
}

impl fmt::Display for TargetType {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.as_str())
    }
}

#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Target {
    pub kind: TargetType,
    pub id: String,
}

impl Target {
    pub fn role(id: impl Into<String>) -> Self {
        Self { kind: TargetType::Role, id: id.into() }
    }

    pub fn group(id: impl Into<String>) -> Self {
        Self { kind: TargetType::Group, id: id.into() }
    }

    pub(crate) fn group_to_create(name: &str) -> Self {
        Self::group(format!("{TO_CREATE}{name}"))
    }

    /// The name of the group, if it has yet to be created.
    pub fn name_to_create(&self) -> Option<&str> {
        self.id.strip_prefix(TO_CREATE)
    }
}

#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, JsonSchema)]
#[serde(tag = "type", rename_all = "camelCase", rename_all_fields = "camelCase")]
pub enum Source {
    /// Carries the claim and value that matched, so that it still explains itself after the rule is gone.
    Rule {
        rule_id: String,
        generation: i64,
        claim_path: String,
        value: String,
        templated: bool,
        /// It holds only in sessions whose own `amr` and `acr` match the rule.
        #[serde(default, skip_serializing_if = "std::ops::Not::not")]
        per_session: bool,
        /// A deny that holds because the provider's latest answers do not rule it out.
        #[serde(default, skip_serializing_if = "std::ops::Not::not")]
        unconfirmed: bool,
    },
    Admin {
        by: String,
    },
    /// One of the provider's default roles.
    Default,
    /// Membership of `authenticated`, which everyone has and which is never stored.
    Everyone,
}

impl Source {
    pub fn kind(&self) -> &'static str {
        match self {
            Self::Rule { .. } => "rule",
            Self::Admin { .. } => "admin",
            Self::Default => "default",
            Self::Everyone => "everyone",
        }
    }

    pub fn rule_id(&self) -> Option<&str> {
        match self {
            Self::Rule { rule_id, .. } => Some(rule_id),
            _ => None,
        }
    }

    pub fn claim_path(&self) -> Option<&str> {
        match self {
            Self::Rule { claim_path, .. } => Some(claim_path),
            _ => None,
        }
    }

    pub fn is_per_session(&self) -> bool {
        matches!(self, Self::Rule { per_session: true, .. })
    }

    pub fn is_admin(&self) -> bool {
        matches!(self, Self::Admin { .. })
    }
}

#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub struct Grant {
    pub target: Target,
    /// The organisation's id. On a deny, none means everywhere.
    pub org: Option<String>,
    pub effect: Effect,
    pub source: Source,
    pub expires_at: Option<Timestamp>,
}

impl Grant {
    pub fn new(target: Target, source: Source) -> Self {
        Self { target, org: None, effect: Effect::Grant, source, expires_at: None }
    }

    pub fn is_live(&self, now: Timestamp) -> bool {
        self.expires_at.is_none_or(|end| now < end)
    }

    /// A person has at most one grant with each identity.
    pub(crate) fn identity(&self) -> (&Target, Option<&str>, &'static str, Option<&str>) {
        (&self.target, self.org.as_deref(), self.source.kind(), self.source.rule_id())
    }
}
