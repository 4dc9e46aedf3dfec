//! A guardrail: something that has to stay true, whatever is changed.

use std::collections::BTreeSet;

use rolecall_engine::Named;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

/// As stored. It finds a role, group or organisation by id, so that it survives a rename; and failing that by name.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct Guardrail {
    pub id: String,
    pub name: String,
    pub condition: Condition,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub(crate) enum Condition {
    Expect(Box<Expectation>),
    NeverBoth([Named; 2]),
    AtMost { role: Named, org: Option<Named>, count: u32 },
}

impl Guardrail {
    /// The roles, groups and organisations that it refers to.
    pub fn named(&self) -> impl Iterator<Item = &Named> {
        match &self.condition {
            Condition::Expect(it) => Vec::from_iter(it.roles.iter().chain(&it.groups).flatten().chain(&it.org)),
            Condition::NeverBoth(roles) => Vec::from_iter(roles),
            Condition::AtMost { role, org, .. } => Vec::from_iter(org.iter().chain([role])),
        }
        .into_iter()
    }
}

/// What a first sign-in with these claims has to lead to. A policy file's tests are the same thing.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub(crate) struct Expectation {
    pub provider_id: String,
    pub claims: Map<String, Value>,
    pub admitted: Option<bool>,
    pub org: Option<Named>,
    pub roles: Option<Vec<Named>>,
    pub groups: Option<Vec<Named>>,
    pub permissions: Option<BTreeSet<String>>,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub enum GuardrailKind {
    #[default]
    Expect,
    NeverBoth,
    AtMost,
}

/// A guardrail as the API and policy files write it. Roles, groups and organisations go by name or id.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct GuardrailSpec {
    pub name: String,
    pub kind: GuardrailKind,
    /// For `expect`. It may be left out if there is only one provider.
    #[serde(alias = "provider", skip_serializing_if = "Option::is_none")]
    pub provider_id: Option<String>,
    /// For `expect`: those of someone's first sign-in.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub claims: Option<Map<String, Value>>,
    /// For `expect`: whether they are let in. True by default.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub admitted: Option<bool>,
    /// For `expect` and `atMost`: look inside this organisation, and not outside any.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub org: Option<String>,
    /// For `expect`, exactly these; for `neverBoth`, the two that nobody may hold together.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub roles: Option<Vec<String>>,
    /// For `expect`: exactly these.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub groups: Option<Vec<String>>,
    /// For `expect`: exactly these.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub permissions: Option<Vec<String>>,
    /// For `atMost`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub role: Option<String>,
    /// For `atMost`: how many people may hold the role.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub count: Option<u32>,
}
