//! Every public path of the libraries' releases. This stops compiling if one is moved without a re-export.
//!
//! A release adds its new paths here. None is ever removed.

#![allow(unused_imports)]

mod app {
    use rolecall_app::{Assets, router};
}

mod app_islands {
    use rolecall_app::islands::{CopyButton, Live, LiveForm, Region, ZONE_COOKIE, ZoneReporter};
}

mod engine {
    use rolecall_engine::{
        AUTHENTICATED, Access, Block, ClaimCondition, ClaimMapping, ClaimPath, ClaimValue, Claims, ClaimsError,
        Conditions, Decision, Denial, Directory, Effect, Explanation, FieldError, Grant, Group, Holdings,
        MAX_CLAIMS_BYTES, Mapping, MatchKind, Named, ORG_GROUPS, Occasion, Org, OrgAccess, PROTOCOL_CLAIMS,
        PROVIDER_GROUPS, PathError, Person, Policy, Profile, ProviderPolicy, Role, Rule, RuleSpec, RuleVerdict, Source,
        SyncMode, Target, TargetType, Timestamp, Trace, VARIABLES, check_name, decide, explain, is_scope,
        is_variable_name, map_claims, map_claims_under, unmapped,
    };
}

mod engine_permission {
    use rolecall_engine::permission::{
        ALERTS_WRITE, APPLICATIONS_WRITE, CONSOLE, CONSOLE_ALL, GROUPS_WRITE, MAPPINGS_WRITE, ORGS_WRITE,
        PROVIDERS_WRITE, READ, ROLES_WRITE, TOKENS_WRITE, USERS_WRITE, WEBHOOKS_WRITE, check, covers, is_console,
        is_privileged,
    };
}

mod engine_text {
    use rolecall_engine::text::{count, fold, list_some, name_key, normalise, resembles, thousands};
}

mod server {
    use rolecall_server::{
        Actor, ActorKind, ActorRef, Clock, Error, Gauge, Lockout, Page, Progress, Proxy, Result, Rolecall, Secret,
        SecretKey, Settings, is_loopback,
    };
}

mod server_access {
    use rolecall_server::access::{
        Difference, Holder, Holding, Period, clear_expired, export_holders, holders, run_in_background, sweep_batch,
    };
}

mod server_alerts {
    use rolecall_server::alerts::{Alert, AlertKind, MANY, about_failing_providers, close, list, with_inbox};
}

mod server_applications {
    use rolecall_server::applications::{
        AppMapping, AppMappingInput, ApplicationSettings, ApplicationView, Assigned, Holder, assign, assigned_to,
        create, create_mapping, delete, delete_mapping, get, get_mapping, list, list_mappings, overview,
        replace_secret, unassign, update, warnings,
    };
}

mod server_audit {
    use rolecall_server::audit::{
        Activity, Cause, CauseKind, Event, EventType, Filter, Format, MOST_CHARTED, Subject, Verification, activity,
        export, get, list, prune, recent_actors, verify, verify_recent,
    };
}

mod server_groups {
    use rolecall_server::groups::{GroupInput, GroupView, create, delete, get, list, update};
}

mod server_http {
    use rolecall_server::http::{
        Body, Continue, Params, Problem, Visitor, cookies, guarded, onward_from_sign_out, openapi, router,
        router_within,
    };
}

mod server_input {
    use rolecall_server::input::{decode_file, decode_text, from_form, from_json, parse_json, parse_time};
}

mod server_maintenance {
    use rolecall_server::maintenance::{back_up, prepare_restored, replace_secret_key, require_unused};
}

mod server_mappings {
    use rolecall_server::mappings::{
        Dismissal, Draft, Edit, Found, Impact, RuleView, Safeguards, Search, Status, Suggestion, Tally, UnmappedValue,
        UserImpact, Warning, WarningKind, aimed_at, apply, create, delete, dismiss, get, inside, list,
        map_to_new_group, preview, preview_is_slow, search, suggest_paths, suggest_values, templated, undo, unmapped,
        update, users_matched,
    };
}

mod server_mappings_external {
    use rolecall_server::mappings::external::{
        ExternalConditions, ExternalInput, ExternalMapping, Question, Resolution, delete, list, put, resolve,
    };
}

mod server_oauth {
    use rolecall_server::oauth::{TokenClaims, after_sign_out, issuer};
}

mod server_oauth_keys {
    use rolecall_server::oauth::keys::{KeyState, KeyView, delete, list, maintain, rotate};
}

mod server_orgs {
    use rolecall_server::orgs::{OrgInput, OrgView, create, delete, get, list, update};
}

mod server_overview {
    use rolecall_server::overview::{ADMINS_COUNTED, Overview, ProviderHealth, holder_counts, load};
}

mod server_policy {
    use rolecall_server::policy::{
        Document, Job, MAX_FILE_BYTES, Owner, Report, Secrets, TestResult, export, export_csv, has_declarations,
        load_in_memory, read_csv, run, run_tests, to_toml,
    };
}

mod server_providers {
    use rolecall_server::providers::{
        ALGORITHMS, Addresses, Check, ClientAuth, Outcome, Preset, ProviderInput, ProviderSettings, ProviderView,
        SignOut, choices, create, delete, get, list, test_connection, update,
    };
}

mod server_recovery {
    use rolecall_server::recovery::{LINK_LIFETIME, has_admin, issue, revoke};
}

mod server_roles {
    use rolecall_server::roles::{RoleInput, RoleView, create, delete, get, list, update};
}

mod server_scim {
    use rolecall_server::scim::{
        GroupValue, ScimInput, ScimSettings, ScimStatus, disconnect, new_token, status, update,
    };
}

mod server_sign_in {
    use rolecall_server::sign_in::{Code, Refusal, safe_return_to};
}

mod server_simulator {
    use rolecall_server::simulator::{
        ApplicationRequest, ApplicationResult, Basis, Comparison, ExplainedRule, Input, Request, Simulation, simulate,
    };
}

mod server_tokens {
    use rolecall_server::tokens::{TokenInput, TokenView, create, list, revoke};
}

mod server_users {
    use rolecall_server::users::{
        Explained, GrantInput, Me, Relink, Search, SessionView, UserDetail, UserInput, UserView, delete, end_session,
        end_sessions, get, grant, list, lookalikes, me, own, relink, require_fresh_sign_in, revoke, set_disabled,
    };
}

mod server_webhooks {
    use rolecall_server::webhooks::{
        Delivery, DeliveryFilter, DeliveryStatus, Topic, WebhookInput, WebhookView, create, delete, deliver_due,
        deliveries, get, list, replace_secret, resend, run_in_background, send_test, update,
    };
}
