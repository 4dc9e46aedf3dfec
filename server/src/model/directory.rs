//! Roles, groups and organisations as the API and the audit log show them.

use std::collections::BTreeSet;

use schemars::JsonSchema;
use serde::Serialize;

#[derive(Debug, Clone, Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct RoleView {
    pub id: String,
    pub name: String,
    pub description: String,
    pub permissions: BTreeSet<String>,
    pub builtin: bool,
    /// In `rolecall.toml`, and so read-only.
    pub declared: bool,
}

impl RoleView {
    pub const READ_ONLY: &[&str] = &["id", "builtin", "declared"];
}

#[derive(Debug, Clone, Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct GroupView {
    pub id: String,
    pub name: String,
    pub description: String,
    /// Names, sorted.
    pub roles: Vec<String>,
    /// The name of the organisation that this is one of the groups of.
    pub org: Option<String>,
    pub system: bool,
    /// In `rolecall.toml`, and so read-only.
    pub declared: bool,
}

impl GroupView {
    pub const READ_ONLY: &[&str] = &["id", "org", "system", "declared"];
}

#[derive(Debug, Clone, Serialize, JsonSchema)]
pub struct OrgView {
    pub id: String,
    pub name: String,
    pub groups: Vec<GroupView>,
    /// In `rolecall.toml`, and so read-only.
    pub declared: bool,
}

impl OrgView {
    pub const READ_ONLY: &[&str] = &["id", "groups", "declared"];
}
