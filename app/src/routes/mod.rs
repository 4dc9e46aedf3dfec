//! Every address that a page is served at, links to or redirects to.
//!
//! A route without parameters is a `&str`. One with parameters is a [`Route`] or a [`Route2`]: the router takes its
//! `pattern`, and a link takes its `url(…)`.

mod pattern;

use pattern::{Route, Route2};
use rolecall_engine::TargetType;
use serde::{Deserialize, Serialize};

pub const HOME: &str = "/";
pub const SIGN_IN: &str = "/sign-in";
pub const SIGN_OUT: &str = "/sign-out";
pub const SIGNED_OUT: &str = "/signed-out";
pub const ACCOUNT: &str = "/account";

// These have to agree with the `#[server]` attributes in `islands`, which take only literals.
pub const LIVE_REFRESH: &str = "/live/refresh";
pub const LIVE_SUGGEST: &str = "/live/suggest";
pub const LIVE_ZONE: &str = "/live/zone";

pub const OVERVIEW: &str = "/admin";
pub const SEARCH: &str = "/admin/search";
pub const MAP: &str = "/admin/map";
pub const CHECK: &str = "/admin/check";
pub const ALERT: Route<str> = Route::new("/admin/alerts/{id}");
pub const ALERT_REPAIR: Route<str> = Route::new("/admin/alerts/{id}/repair");
pub const ALERT_TIDY: Route<str> = Route::new("/admin/alerts/{id}/tidy");
pub const ALERT_CLOSE: Route<str> = Route::new("/admin/alerts/{id}/close");

pub const RULES: &str = "/admin/mappings";
pub const RULE_NEW: &str = "/admin/mappings/new";
pub const RULE_IMPORT: &str = "/admin/mappings/import";
pub const RULES_BULK: &str = "/admin/mappings/selected";
pub const RULE: Route<str> = Route::new("/admin/mappings/{id}");
pub const RULE_ACTION: Route2<str, RuleAction> = Route2::new("/admin/mappings/{id}/{action}");
pub const LABELS: &str = "/admin/mappings/labels";
pub const LABEL_EDIT: &str = "/admin/mappings/labels/edit";
pub const LABEL_IMPORT: &str = "/admin/mappings/labels/import";
pub const INBOX: &str = "/admin/mappings/unmapped";
pub const INBOX_ADOPT: &str = "/admin/mappings/unmapped/adopt";
pub const INBOX_MAP: &str = "/admin/mappings/unmapped/map";
pub const VALUE: &str = "/admin/mappings/value";
pub const SIMULATOR: &str = "/admin/simulator";
pub const SIMULATOR_ADMIN: &str = "/admin/simulator/admin";
pub const SIMULATOR_GUARDRAIL: &str = "/admin/simulator/guardrail";

pub const GUARDRAILS: &str = "/admin/guardrails";
pub const GUARDRAIL_NEW: &str = "/admin/guardrails/new";
pub const GUARDRAIL: Route<str> = Route::new("/admin/guardrails/{id}");
pub const GUARDRAIL_DELETE: Route<str> = Route::new("/admin/guardrails/{id}/delete");

pub const USERS: &str = "/admin/users";
pub const INVITATIONS: &str = "/admin/users/expected";
pub const LEAVERS: &str = "/admin/users/unconfirmed";
pub const LEAVERS_DISABLE: &str = "/admin/users/unconfirmed/disable";
pub const USER: Route<str> = Route::new("/admin/users/{id}");
pub const USER_RELINK: Route<str> = Route::new("/admin/users/{id}/relink");
pub const USER_SESSION_END: Route2<str, str> = Route2::new("/admin/users/{id}/sessions/{session}/end");
pub const USER_ACTION: Route2<str, UserAction> = Route2::new("/admin/users/{id}/{action}");

pub const GROUPS: &str = "/admin/groups";
pub const GROUP_NEW: &str = "/admin/groups/new";
pub const GROUP: Route<str> = Route::new("/admin/groups/{id}");
pub const GROUP_DELETE: Route<str> = Route::new("/admin/groups/{id}/delete");

pub const ROLES: &str = "/admin/roles";
pub const ROLE_NEW: &str = "/admin/roles/new";
pub const ROLE: Route<str> = Route::new("/admin/roles/{id}");
pub const ROLE_DELETE: Route<str> = Route::new("/admin/roles/{id}/delete");
pub const PERMISSIONS: &str = "/admin/roles/permissions";

pub const ORGS: &str = "/admin/orgs";
pub const ORG: Route<str> = Route::new("/admin/orgs/{id}");
pub const ORG_DELETE: Route<str> = Route::new("/admin/orgs/{id}/delete");

pub const AUDIT: &str = "/admin/audit";
pub const EVENT: Route<i64> = Route::new("/admin/audit/{seq}");
pub const EVENT_REVERT: Route<i64> = Route::new("/admin/audit/{seq}/revert");
pub const EVENT_RESTORE: Route<i64> = Route::new("/admin/audit/{seq}/restore");
pub const REVIEW: &str = "/admin/review";

pub const PROVIDERS: &str = "/admin/providers";
pub const PROVIDER_NEW: &str = "/admin/providers/new";
pub const PROVIDER: Route<str> = Route::new("/admin/providers/{id}");
pub const PROVIDER_TEST: Route<str> = Route::new("/admin/providers/{id}/test");
pub const PROVIDER_DELETE: Route<str> = Route::new("/admin/providers/{id}/delete");
pub const SCIM: Route<str> = Route::new("/admin/providers/{id}/scim");
pub const SCIM_TOKEN: Route<str> = Route::new("/admin/providers/{id}/scim/token");
pub const SCIM_DELETE: Route<str> = Route::new("/admin/providers/{id}/scim/delete");

pub const APPLICATIONS: &str = "/admin/applications";
pub const APPLICATION_NEW: &str = "/admin/applications/new";
pub const APPLICATION: Route<str> = Route::new("/admin/applications/{id}");
pub const APPLICATION_SECRET: Route<str> = Route::new("/admin/applications/{id}/secret");
pub const APPLICATION_DELETE: Route<str> = Route::new("/admin/applications/{id}/delete");
pub const APP_VALUES: Route<str> = Route::new("/admin/applications/{id}/values");
pub const APP_VALUE_REMOVE: Route2<str, str> = Route2::new("/admin/applications/{id}/values/{mapping}/remove");
pub const KEY_ROTATE: &str = "/admin/applications/keys/rotate";
pub const KEY_DELETE: Route<str> = Route::new("/admin/applications/keys/{id}/delete");

pub const WEBHOOKS: &str = "/admin/webhooks";
pub const WEBHOOK: Route<str> = Route::new("/admin/webhooks/{id}");
pub const WEBHOOK_TEST: Route<str> = Route::new("/admin/webhooks/{id}/test");
pub const WEBHOOK_RESEND: Route<str> = Route::new("/admin/webhooks/{id}/resend");
pub const WEBHOOK_SECRET: Route<str> = Route::new("/admin/webhooks/{id}/secret");
pub const WEBHOOK_DELETE: Route<str> = Route::new("/admin/webhooks/{id}/delete");

pub const TOKENS: &str = "/admin/tokens";
pub const TOKEN_REVOKE: Route<str> = Route::new("/admin/tokens/{id}/revoke");
pub const API_REFERENCE: &str = "/admin/api";

// `rolecall_server` serves these. Pages only link to them.
pub const AUTH_LOGIN: Route<str> = Route::new("/auth/login/{provider}");
pub const AUTH_TEST: Route<str> = Route::new("/auth/test/{provider}");
pub const AUTH_LOGOUT: &str = "/auth/logout";
pub const OPENAPI_JSON: &str = "/api/openapi.json";
pub const RULES_CSV: &str = "/api/v1/admin/oidc/mappings/export.csv";
pub const AUDIT_CSV: &str = "/api/v1/admin/audit/export.csv";
pub const AUDIT_JSONL: &str = "/api/v1/admin/audit/export.jsonl";
pub const REVIEW_CSV: &str = "/api/v1/admin/access-review.csv";
pub const USERS_CSV: &str = "/api/v1/admin/users/export.csv";

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum RuleAction {
    Disable,
    Enable,
    Delete,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum UserAction {
    SignOut,
    Reauthenticate,
    Disable,
    Enable,
    Delete,
    /// The grant that the query names.
    Revoke,
}

/// The page of a group or a role.
pub fn target(kind: TargetType, id: &str) -> String {
    match kind {
        TargetType::Group => GROUP.url(id),
        TargetType::Role => ROLE.url(id),
    }
}
