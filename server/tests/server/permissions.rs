//! Who may call each route, what nobody may give away, and the guard on the last admin.

use std::{fs, path::Path};

use crate::harness::*;

/// The method, the route, the permission after `rolecall:`, and the status for an admin who sends an empty object.
const ADMIN_ROUTES: &[(&str, &str, &str, u16)] = &[
    ("GET", "oidc/presets", "read", 200),
    ("GET", "oidc/providers", "read", 200),
    ("POST", "oidc/providers", "providers:write", 422),
    ("GET", "oidc/providers/corp", "read", 200),
    ("PUT", "oidc/providers/corp", "providers:write", 200),
    ("DELETE", "oidc/providers/none", "providers:write", 404),
    ("POST", "oidc/providers/corp/test", "providers:write", 200),
    ("GET", "oidc/providers/corp/scim", "read", 200),
    ("PUT", "oidc/providers/none/scim", "providers:write", 404),
    ("DELETE", "oidc/providers/none/scim", "providers:write", 404),
    ("POST", "oidc/providers/none/scim/token", "providers:write", 404),
    ("GET", "oidc/mappings/export.csv", "read", 200),
    ("POST", "oidc/mappings/import", "mappings:write", 422),
    ("GET", "/v1/member/roles-api/roles/external-mappings", "read", 200),
    ("DELETE", "/v1/member/roles-api/roles/external-mappings", "mappings:write", 204),
    ("PUT", "/v1/none/roles-api/roles/external-mappings/x", "mappings:write", 404),
    ("DELETE", "/v1/member/roles-api/roles/external-mappings/x", "mappings:write", 204),
    ("POST", "/v1/member/roles-api/roles/external-mappings/resolve", "read", 422),
    ("PUT", "/v1/none/roles-api/roles/external-mappings/resolve", "mappings:write", 404),
    ("DELETE", "/v1/member/roles-api/roles/external-mappings/resolve", "mappings:write", 204),
    ("GET", "webhooks", "read", 200),
    ("POST", "webhooks", "webhooks:write", 422),
    ("GET", "webhooks/none", "read", 404),
    ("PUT", "webhooks/none", "webhooks:write", 404),
    ("DELETE", "webhooks/none", "webhooks:write", 404),
    ("POST", "webhooks/none/secret", "webhooks:write", 404),
    ("POST", "webhooks/none/test", "webhooks:write", 404),
    ("GET", "webhooks/none/deliveries", "read", 404),
    ("POST", "webhooks/none/deliveries/none/resend", "webhooks:write", 404),
    ("GET", "oidc/mappings", "read", 200),
    ("POST", "oidc/mappings", "mappings:write", 422),
    ("GET", "oidc/mappings/none", "read", 404),
    ("PUT", "oidc/mappings/none", "mappings:write", 422),
    ("DELETE", "oidc/mappings/none", "mappings:write", 404),
    ("POST", "oidc/mappings/apply", "mappings:write", 200),
    ("GET", "guardrails", "read", 200),
    ("POST", "guardrails", "guardrails:write", 422),
    ("GET", "guardrails/none", "read", 404),
    ("PUT", "guardrails/none", "guardrails:write", 422),
    ("DELETE", "guardrails/none", "guardrails:write", 404),
    ("POST", "policy/restore", "read", 422),
    ("POST", "policy/revert", "read", 422),
    ("GET", "oidc/unmapped", "read", 200),
    ("PUT", "oidc/unmapped", "mappings:write", 422),
    ("POST", "oidc/simulate", "read", 422),
    ("POST", "oidc/preview", "read", 200),
    ("GET", "roles", "read", 200),
    ("POST", "roles", "roles:write", 422),
    ("GET", "roles/member", "read", 200),
    ("PUT", "roles/member", "roles:write", 422),
    ("DELETE", "roles/member", "roles:write", 409),
    ("GET", "roles/member/holders", "read", 200),
    ("GET", "roles/member/holders.csv", "read", 200),
    ("GET", "groups", "read", 200),
    ("POST", "groups", "groups:write", 422),
    ("GET", "groups/authenticated", "read", 200),
    ("PUT", "groups/authenticated", "groups:write", 422),
    ("DELETE", "groups/authenticated", "groups:write", 409),
    ("GET", "groups/authenticated/holders", "read", 200),
    ("GET", "groups/authenticated/holders.csv", "read", 200),
    ("GET", "orgs", "read", 200),
    ("POST", "orgs", "orgs:write", 422),
    ("GET", "orgs/none", "read", 404),
    ("PUT", "orgs/none", "orgs:write", 422),
    ("DELETE", "orgs/none", "orgs:write", 404),
    ("GET", "users", "read", 200),
    ("POST", "users/disable-unconfirmed", "users:write", 422),
    ("GET", "users/none", "read", 404),
    ("PUT", "users/none", "users:write", 422),
    ("DELETE", "users/none", "users:write", 404),
    ("PUT", "users/none/roles/member", "users:write", 404),
    ("DELETE", "users/none/roles/member", "users:write", 404),
    ("PUT", "users/none/groups/authenticated", "users:write", 404),
    ("DELETE", "users/none/groups/authenticated", "users:write", 404),
    ("GET", "users/none/sessions", "read", 404),
    ("DELETE", "users/none/sessions", "users:write", 404),
    ("DELETE", "users/none/sessions/none", "users:write", 404),
    ("POST", "users/none/reauthenticate", "users:write", 404),
    ("POST", "users/none/relink", "users:write", 422),
    ("GET", "tokens", "read", 200),
    ("POST", "tokens", "tokens:write", 422),
    ("DELETE", "tokens/none", "tokens:write", 404),
    ("GET", "audit", "read", 200),
    ("GET", "audit/1", "read", 200),
    ("GET", "audit/verify", "read", 200),
    ("GET", "permissions/profile:read/holders", "read", 200),
    ("GET", "access-review.csv", "read", 200),
    ("GET", "users/export.csv", "read", 200),
    ("GET", "audit/export.csv", "read", 200),
    ("GET", "audit/export.jsonl", "read", 200),
    ("GET", "alerts", "read", 200),
    ("DELETE", "alerts/none", "alerts:write", 404),
    ("GET", "alerts/none", "read", 404),
    ("POST", "alerts/none/repair", "mappings:write", 404),
    ("POST", "alerts/none/tidy", "mappings:write", 404),
    ("GET", "oidc/mappings/none/health", "read", 404),
    ("GET", "oidc/labels", "read", 200),
    ("PUT", "oidc/labels", "mappings:write", 422),
    ("POST", "oidc/labels/import", "mappings:write", 422),
    ("GET", "/api/v1/users/none/applications", "read", 404),
    ("GET", "/api/v1/applications", "read", 200),
    ("POST", "/api/v1/applications", "applications:write", 422),
    ("GET", "/api/v1/applications/none", "read", 404),
    ("PUT", "/api/v1/applications/none", "applications:write", 404),
    ("DELETE", "/api/v1/applications/none", "applications:write", 404),
    ("POST", "/api/v1/applications/none/secret", "applications:write", 404),
    ("GET", "/api/v1/app-mappings", "read", 200),
    ("POST", "/api/v1/app-mappings", "applications:write", 422),
    ("GET", "/api/v1/app-mappings/none", "read", 404),
    ("DELETE", "/api/v1/app-mappings/none", "applications:write", 404),
    ("GET", "/api/v1/groups/authenticated/app-mappings", "read", 200),
    ("POST", "/api/v1/groups/authenticated/app-mappings", "applications:write", 422),
    ("DELETE", "/api/v1/groups/authenticated/app-mappings/none", "applications:write", 404),
    ("GET", "/api/v1/users/none/app-mappings", "read", 404),
    ("POST", "/api/v1/users/none/app-mappings", "applications:write", 422),
    ("DELETE", "/api/v1/users/none/app-mappings/none", "applications:write", 404),
    ("GET", "signing-keys", "read", 200),
    ("POST", "signing-keys", "applications:write", 201),
    ("DELETE", "signing-keys/none", "applications:write", 404),
];

/// The status for someone who is signed out, a member, an auditor and an admin. Signing out has to come last.
const OTHER_ROUTES: &[(&str, &str, [u16; 4])] = &[
    ("GET", "/healthz", [200; 4]),
    ("GET", "/readyz", [200; 4]),
    ("GET", "/api/openapi.json", [200; 4]),
    ("GET", "/metrics", [401, 403, 200, 200]),
    ("GET", "/api/v1/me", [401, 200, 200, 200]),
    ("GET", "/auth/login/corp", [303; 4]),
    ("GET", "/auth/test/corp", [401, 403, 303, 303]),
    ("GET", "/auth/callback/corp", [400; 4]),
    ("GET", "/auth/recover?token=none", [403; 4]),
    ("POST", "/auth/backchannel-logout/corp", [400; 4]),
    ("GET", "/auth/check", [401, 202, 202, 202]),
    ("GET", "/auth/check?role=admin", [401, 403, 403, 202]),
    ("GET", "/auth/forward/any", [401, 200, 200, 200]),
    ("POST", "/auth/forward/role=admin/page", [401, 403, 403, 200]),
    ("GET", "/.well-known/openid-configuration", [200; 4]),
    ("GET", "/oauth/jwks", [200; 4]),
    ("GET", "/oauth/authorize", [400; 4]),
    ("POST", "/oauth/authorize", [303; 4]),
    ("GET", "/oauth/logout", [303; 4]),
    ("POST", "/oauth/logout", [303; 4]),
    ("GET", "/auth/logout", [405; 4]),
    ("POST", "/auth/logout", [303; 4]),
];

/// These go by an application's secret or token, so no session opens them. They answer in OAuth's format.
const CLIENT_ROUTES: &[(&str, &str, &str)] = &[
    ("POST", "/oauth/token", "invalid_client"),
    ("POST", "/oauth/introspect", "invalid_client"),
    ("POST", "/oauth/revoke", "invalid_client"),
    ("GET", "/oauth/userinfo", "invalid_token"),
    ("POST", "/oauth/userinfo", "invalid_token"),
];

async fn call(caller: &Caller, method: &str, route: &str) -> Reply {
    caller.send(method, route, if matches!(method, "POST" | "PUT") { "{}" } else { "" }).await
}

#[tokio::test]
async fn every_route_answers_each_kind_of_caller_as_it_should() {
    let app = TestApp::start().await;
    app.role("everything else", &["*"]).await;
    let mut callers = vec![app.browser()];
    for role in ["everything else", "auditor", "admin"] {
        app.map(role, role).await;
        callers.push(app.sign_in(&person(role, &[role])).await);
    }

    for &(method, route, error) in CLIENT_ROUTES {
        for caller in &callers {
            call(caller, method, route).await.oauth_error(401, error);
        }
    }
    let admin_routes = ADMIN_ROUTES.iter().map(|&(method, route, permission, status)| {
        (method, route, [401, 403, if permission == "read" { status } else { 403 }, status])
    });
    for (method, route, statuses) in admin_routes.chain(OTHER_ROUTES.iter().copied()) {
        for (caller, status) in callers.iter().zip(statuses) {
            call(caller, method, route).await.expect(status);
        }
    }
}

fn fits(template: &str, route: &str) -> bool {
    let [template, parts] = [template, route].map(|path| Vec::from_iter(path.split('?').next().unwrap().split('/')));
    parts.len() == template.len() && parts.iter().zip(&template).all(|(part, it)| part == it || it.starts_with('{'))
}

/// The API's routes are checked against its document, and SCIM has a table of its own.
#[test]
fn the_table_has_every_route_outside_the_api() {
    let files = fs::read_dir(Path::new(env!("CARGO_MANIFEST_DIR")).join("src/http")).unwrap();
    let files =
        files.map(|entry| entry.unwrap().path()).filter(|path| !path.ends_with("api") && !path.ends_with("scim.rs"));
    let routes = Vec::from_iter(files.flat_map(|path| routes_in_source(&path)));
    let listed = Vec::from_iter(OTHER_ROUTES.iter().map(|it| it.1).chain(CLIENT_ROUTES.iter().map(|it| it.1)));

    assert!(routes.iter().any(|route| route == "/oauth/token"));
    for template in routes {
        assert!(listed.iter().any(|route| fits(&template, route)), "{template}");
    }
}

#[test]
fn the_table_has_every_operation_of_the_api_with_the_permission_that_its_document_names() {
    let paths = rolecall_server::http::openapi()["paths"].as_object().unwrap();
    for (path, operations) in paths.iter().filter(|(path, _)| *path != "/api/v1/me") {
        let template = path.trim_start_matches("/api/v1/admin/");
        for (method, operation) in operations.as_object().unwrap() {
            let is_listed = ADMIN_ROUTES.iter().any(|&(listed, route, permission, _)| {
                listed.eq_ignore_ascii_case(method)
                    && fits(template, route)
                    && operation["description"] == format!("Needs `rolecall:{permission}`.")
            });
            assert!(is_listed, "{method} {path}");
        }
    }
}

#[tokio::test]
async fn each_write_permission_opens_only_its_own_routes() {
    let app = TestApp::start().await;
    for area in [
        "providers",
        "mappings",
        "roles",
        "groups",
        "orgs",
        "users",
        "tokens",
        "alerts",
        "applications",
        "webhooks",
        "guardrails",
    ] {
        let caller = delegate(&app, area).await;
        for &(method, route, permission, status) in ADMIN_ROUTES.iter().filter(|route| route.2 != "read") {
            call(&caller, method, route).await.expect(if permission.starts_with(area) { status } else { 403 });
        }
    }
}

/// A script that may read the console and change one part of it.
async fn delegate(app: &TestApp, area: &str) -> Caller {
    app.role(area, &["rolecall:read", &format!("rolecall:{area}:write")]).await;
    app.script_with(area).await
}

#[tokio::test]
async fn nobody_gives_a_console_permission_that_they_lack_by_a_rule() {
    let app = TestApp::start().await;
    let editor = delegate(&app, "mappings").await;
    app.create("groups", json!({"name": "staff", "roles": ["admin"]})).await;
    let dormant = app.rule(json!({"claimValue": "x", "targetId": "admin", "enabled": false})).await;
    let deny = app.rule(json!({"claimValue": "y", "targetId": "admin", "effect": "deny"})).await;
    let own = text(&editor.post("oidc/mappings", rule("ops", "auditor")).await.expect(201)["id"]);

    editor.post("oidc/mappings", rule("ops", "admin")).await.expect(403);
    editor.post("oidc/mappings", with(&rule("ops", "staff"), json!({"targetType": "group"}))).await.expect(403);
    editor.edit(&rule_path(&own), json!({"targetId": "admin"})).await.expect(403);
    editor.edit(&rule_path(&dormant), json!({"enabled": true})).await.expect(403);
    editor.edit(&rule_path(&deny), json!({"enabled": false})).await.expect(403);
    editor.delete(&rule_path(&deny)).await.expect(403);
}

#[tokio::test]
async fn nobody_gives_a_console_permission_that_they_lack_by_a_role_a_group_or_a_token() {
    let app = TestApp::start().await;
    let (roles, groups) = (delegate(&app, "roles").await, delegate(&app, "groups").await);
    let tokens = delegate(&app, "tokens").await;

    for permission in ["rolecall:*", "rolecall:users:write", " rolecall:users:*"] {
        roles.post("roles", json!({"name": "x", "permissions": [permission]})).await.expect(403);
        roles.edit("roles/developer", json!({"permissions": [permission]})).await.expect(403);
    }
    groups.post("groups", json!({"name": "x", "roles": ["admin"]})).await.expect(403);
    groups.edit("groups/authenticated", json!({"roles": ["admin"]})).await.expect(403);
    tokens.post("tokens", json!({"name": "x", "roles": ["member", "admin"]})).await.expect(403);

    roles.post("roles", json!({"name": "x", "permissions": ["rolecall:read", "billing:*"]})).await.expect(201);
    groups.post("groups", json!({"name": "x", "roles": ["auditor"]})).await.expect(201);
    tokens.post("tokens", json!({"name": "x", "roles": ["auditor"]})).await.expect(201);
}

#[tokio::test]
async fn nobody_lifts_a_templated_deny_from_a_console_permission_by_renaming_its_target() {
    let app = TestApp::start().await;
    let (roles, groups) = (delegate(&app, "roles").await, delegate(&app, "groups").await);
    app.role("root", &["rolecall:*"]).await;
    app.create("groups", json!({"name": "staff", "roles": ["admin"]})).await;
    for kind in ["role", "group"] {
        let deny = json!({"claimValue": "not-(.+)", "match": "regex", "targetTemplate": "$1", "effect": "deny"});
        app.rule(with(&deny, json!({"targetType": kind}))).await;
    }

    roles.edit("roles/root", json!({"name": "renamed"})).await.expect(403);
    groups.edit("groups/staff", json!({"name": "renamed"})).await.expect(403);

    roles.edit("roles/root", json!({"description": "Reworded."})).await.expect(200);
    roles.edit("roles/developer", json!({"name": "renamed"})).await.expect(200);
}

#[tokio::test]
async fn nobody_gives_a_console_permission_that_they_lack_through_a_user() {
    let app = TestApp::start().await;
    let helpdesk = delegate(&app, "users").await;
    app.create("groups", json!({"name": "staff", "roles": ["admin"]})).await;
    let (ada, bob) = (app.sign_in(&person("ada", &[])).await, app.sign_in(&person("bob", &[])).await);
    app.give(&ada, "admin").await;
    let (ada, bob) = (ada.user_path().await, bob.user_path().await);

    helpdesk.put(&format!("{bob}/roles/admin"), json!({})).await.expect(403);
    helpdesk.put(&format!("{bob}/groups/staff"), json!({})).await.expect(403);
    helpdesk.put(&format!("{bob}/roles/auditor"), json!({})).await.expect(204);
    helpdesk.post(&format!("{ada}/relink"), json!({"subject": "bob", "replace": true})).await.expect(403);
    app.admin.put(&format!("{ada}?force=true"), json!({"disabled": true})).await.expect(200);
    helpdesk.put(&ada, json!({"disabled": false})).await.expect(403);
}

#[tokio::test]
async fn editing_a_provider_counts_as_giving_whatever_its_rules_give() {
    let app = TestApp::start().await;
    let editor = delegate(&app, "providers").await;
    editor.edit(CORP, json!({"name": "Renamed"})).await.expect(200);
    editor.edit(CORP, json!({"defaultRoles": ["admin"]})).await.expect(403);

    app.map("admins", "admin").await;

    editor.edit(CORP, json!({"name": "Renamed again"})).await.expect(403);
    let issuer = app.new_provider().await.issuer();
    let own = json!({"id": "own", "name": "Own", "issuer": issuer, "clientId": "sample", "clientSecret": "sample"});
    editor.post("oidc/providers", own).await.expect(403);
}

#[tokio::test]
async fn bringing_a_deleted_provider_back_counts_as_giving_what_admins_gave_its_users() {
    let app = TestApp::start().await;
    let editor = delegate(&app, "providers").await;
    app.give(&app.sign_in(&person("ada", &[])).await, "admin").await;
    let corp = with(&app.admin.get(CORP).await.expect(200), json!({"clientSecret": CLIENT_SECRET}));
    app.admin.delete(&format!("{CORP}?force=true")).await.expect(204);

    editor.post("oidc/providers", corp.clone()).await.expect(403);

    app.admin.post("oidc/providers", corp).await.expect(201);
    assert_eq!(app.sign_in(&person("ada", &[])).await.roles().await, ["admin", "member"]);
}

#[tokio::test]
async fn every_way_of_removing_the_last_admin_gets_409_unless_forced() {
    let deny = with(&rule("admins", "root"), json!({"effect": "deny"}));
    let ways = [
        ("DELETE", "oidc/mappings/{rule}", Value::Null),
        ("PUT", "oidc/mappings/{rule}", json!({"enabled": false})),
        ("PUT", "oidc/mappings/{rule}", json!({"claimValue": "others"})),
        ("POST", "oidc/mappings", deny),
        ("PUT", "groups/staff", json!({"roles": []})),
        ("PUT", "roles/root", json!({"permissions": ["rolecall:read"]})),
        ("DELETE", "roles/root", Value::Null),
        ("PUT", CORP, json!({"enabled": false})),
        ("PUT", CORP, json!({"stripPrefix": "ad"})),
        ("DELETE", CORP, Value::Null),
        ("PUT", "users/{user}", json!({"disabled": true})),
        ("DELETE", "users/{user}", Value::Null),
    ];
    for (method, route, body) in ways {
        let app = TestApp::start().await;
        app.role("root", &["rolecall:*"]).await;
        app.create("groups", json!({"name": "staff", "roles": ["root"]})).await;
        let rule = app.rule(json!({"claimValue": "admins", "targetType": "group", "targetId": "staff"})).await;
        let ada = app.sign_in(&person("ada", &["admins"])).await;
        let route = route.replace("{rule}", &rule).replace("{user}", &ada.id().await);
        let change = async |route: &str| match method {
            "PUT" => ada.edit(route, body.clone()).await,
            "POST" => ada.post(route, body.clone()).await,
            _ => ada.delete(route).await,
        };
        let events = app.events("").await;

        assert_says(change(&route).await.expect(409), "force=true");
        assert_eq!(ada.list("audit").await, events, "{method} {route} left nothing behind");

        assert!(change(&format!("{route}?force=true")).await.status < 300, "{method} {route}");
        assert!(matches!(ada.post("roles", json!({"name": "x"})).await.status, 401 | 403), "{method} {route}");
    }
}

#[tokio::test]
async fn the_last_admins_grant_or_group_is_kept_until_there_is_another_admin() {
    let app = TestApp::start().await;
    app.create("groups", json!({"name": "staff", "roles": ["admin"]})).await;
    let (ada, bob) = (app.sign_in(&person("ada", &[])).await, app.sign_in(&person("bob", &[])).await);
    let (adas, bobs) = (ada.user_path().await + "/groups/staff", bob.user_path().await + "/roles/admin");
    app.admin.put(&adas, json!({})).await.expect(204);

    app.admin.delete(&adas).await.expect(409);
    app.admin.delete("groups/staff").await.expect(409);

    app.admin.put(&bobs, json!({})).await.expect(204);
    app.admin.delete("groups/staff").await.expect(204);
    app.admin.delete(&bobs).await.expect(409);
    app.admin.delete(&format!("{bobs}?force=true")).await.expect(204);
}

#[tokio::test]
async fn of_two_admins_removed_at_once_on_two_nodes_one_stays() {
    let app = TestApp::start().await;
    app.map("admins", "admin").await;
    let ada = app.sign_in(&person("ada", &["admins"])).await.user_path().await;
    let bob = app.sign_in(&person("bob", &["admins"])).await.user_path().await;
    let elsewhere = app.admin.via(&app.another_node().await);

    let (first, second) = tokio::join!(app.admin.delete(&ada), elsewhere.delete(&bob));

    assert_eq!((first.status.min(second.status), first.status.max(second.status)), (204, 409));
}
