//! The impact of a draft: who gains and loses what if it is saved, by their stored claims.

use rolecall_engine::TargetType;
use schemars::JsonSchema;
use serde::Serialize;

use super::{PolicyChange, Warning};
use crate::runtime::Difference;

#[derive(Debug, Clone, Default, Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct Impact {
    /// The rules that the draft creates and updates, in words.
    pub sentences: Vec<String>,
    /// The first 200 of the edits to the policy.
    pub edits: Vec<PolicyChange>,
    pub edit_count: usize,
    /// All users. Those whom the draft cannot reach are not read.
    pub users_evaluated: usize,
    /// Users whose claims match a rule that the draft creates or updates, whether or not that changes anything.
    pub users_matched: usize,
    /// Users whose claims now match a rule that the draft updates or deletes.
    pub users_matched_before: usize,
    pub users_changed: usize,
    /// The first of them, up to the limit that was asked for.
    pub changes: Vec<UserImpact>,
    /// Over all of them.
    pub totals: Vec<Tally>,
    pub permission_totals: Vec<PermissionTally>,
    /// Users who would gain a role or group not at once, but at a sign-in with the same claims or when a deny ends.
    pub users_gaining_later: usize,
    pub later_totals: Vec<Tally>,
    /// Users who would gain a console permission or `*`.
    pub users_elevated: usize,
    /// Users who would be signed out and refused.
    pub users_shut_out: usize,
    /// Users who are refused now, and would be let in.
    pub users_let_in: usize,
    /// The groups that rules with `autoCreate` would make.
    pub groups_created: Vec<String>,
    /// No person would be an admin any more.
    pub lockout: bool,
    /// The names of the guardrails that it would break, or break for more people.
    pub guardrails: Vec<String>,
    pub warnings: Vec<Warning>,
    /// The same for two previews in which the same people gain and lose the same things, with the same consequences.
    pub digest: String,
}

impl Impact {
    /// Whether somebody would keep what they hold, but in more or in fewer of their sessions.
    pub fn changes_some_sessions(&self) -> bool {
        self.warnings.iter().any(|warning| warning.kind == super::WarningKind::DependsOnSignIn)
    }
}

#[derive(Debug, Clone, Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct UserImpact {
    pub user_id: String,
    pub name: Option<String>,
    pub email: Option<String>,
    pub subject: String,
    #[serde(flatten)]
    pub difference: Difference,
    pub permissions_gained: Vec<Permission>,
    pub permissions_lost: Vec<Permission>,
    /// The user would be signed out and refused, as under a `strict` provider.
    pub shut_out: bool,
    /// The user is refused now, and would not be.
    pub let_in: bool,
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, JsonSchema)]
pub struct Permission {
    pub name: String,
    /// The name of the organisation inside which it holds.
    pub org: Option<String>,
}

#[derive(Debug, Clone, Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct Tally {
    pub target_type: TargetType,
    pub name: String,
    pub org: Option<String>,
    pub gained: usize,
    pub lost: usize,
}

#[derive(Debug, Clone, Serialize, JsonSchema)]
pub struct PermissionTally {
    pub name: String,
    pub org: Option<String>,
    pub gained: usize,
    pub lost: usize,
}
