//! `/auth/check`: what a reverse proxy is told, and guarding hosts beside Rolecall's own.

use crate::harness::*;

const PROXY_COOKIE: &str = "rolecall_proxy";

async fn check(caller: &Caller, query: &str) -> Reply {
    caller.get(&format!("/auth/check?{query}")).await
}

async fn developer(app: &TestApp) -> Caller {
    app.create("groups", json!({"name": "engineers", "roles": ["developer"]})).await;
    app.rule(json!({"claimValue": "eng", "targetType": "group", "targetId": "engineers"})).await;
    app.sign_in(&with(&person("ada", &["eng"]), json!({"preferred_username": "ada.sample"}))).await
}

async fn with_siblings() -> TestApp {
    TestApp::with_settings(|settings| {
        settings.public_url = "https://auth.example.com".parse().unwrap();
        settings.cookie_domain = Some("example.com".into());
        settings.return_hosts = vec!["wiki.example.com".into(), "*.apps.example.com".into()];
    })
    .await
}

/// The browser as a sibling host sees it: with the domain's cookie alone.
fn at_sibling(app: &TestApp, browser: &Caller) -> Caller {
    app.browser().header("cookie", format!("{PROXY_COOKIE}={}", browser.cookie(PROXY_COOKIE).unwrap()))
}

#[tokio::test]
async fn a_person_passes_only_if_they_hold_all_that_is_asked_for() {
    let app = TestApp::start().await;
    let ada = developer(&app).await;
    app.create("groups", json!({"name": "sales"})).await;

    for (query, status) in [
        ("", 202),
        ("role=developer", 202),
        ("group=engineers", 202),
        ("group=authenticated", 202),
        ("permission=code:write", 202),
        ("role=developer&role=member&group=engineers&permission=code:write", 202),
        ("role=operator", 403),
        ("role=unheard-of", 403),
        ("role=engineers", 403),
        ("group=sales", 403),
        ("group=eng", 403),
        ("permission=code:*", 403),
        ("role=developer&role=operator", 403),
        ("role=operator&role=developer", 403),
        ("role=developer,operator", 403),
        ("role=developer&permission=servers:restart", 403),
    ] {
        let reply = check(&ada, query).await;
        reply.expect(status);
        assert_eq!(reply.header("x-auth-request-user").is_empty(), status != 202, "{query}");
        check(&app.browser(), query).await.expect(401);
    }
}

#[tokio::test]
async fn a_wildcard_covers_its_permissions_and_never_the_consoles() {
    let app = TestApp::start().await;
    app.role("everything", &["*"]).await;
    app.role("billing", &["billing:*"]).await;
    let (everything, billing) = (app.script_with("everything").await, app.script_with("billing").await);

    check(&billing, "permission=billing:write").await.expect(202);
    check(&billing, "permission=code:write").await.expect(403);
    check(&everything, "permission=code:write").await.expect(202);
    check(&everything, "permission=rolecall:read").await.expect(403);
}

#[tokio::test]
async fn an_unknown_or_empty_parameter_is_an_error_for_everyone() {
    let app = TestApp::start().await;
    let ada = developer(&app).await;

    for (query, field) in [
        ("roles=operator", "roles"),
        ("Role=operator", "Role"),
        ("role=developer&allowed_groups=sales", "allowed_groups"),
        ("role=", "role"),
        ("role", "role"),
        ("group=+", "group"),
        ("permission=", "permission"),
        ("org=", "org"),
        ("org=a&org=b", "org"),
    ] {
        for caller in [&ada, &app.browser()] {
            check(caller, query).await.blames(422, field);
        }
    }
}

#[tokio::test]
async fn with_an_organisation_only_what_is_held_inside_it_counts() {
    let app = TestApp::start().await;
    for name in ["North", "South"] {
        app.create("orgs", json!({"name": name})).await;
    }
    app.rule(json!({"claimValue": "eng", "targetId": "operator", "org": "North"})).await;
    app.rule(json!({"claimValue": "eng", "targetType": "group", "targetId": "admin", "org": "North"})).await;
    let ada = developer(&app).await;

    for (query, status) in [
        ("org=North&role=operator&group=admin&permission=servers:restart", 202),
        ("org=North&role=developer", 403),
        ("org=North&permission=rolecall:read", 403),
        ("org=South", 403),
        ("org=Nowhere", 403),
        ("role=operator", 403),
        ("role=admin", 403),
        ("permission=servers:restart", 403),
    ] {
        check(&ada, query).await.expect(status);
    }
    assert_eq!(check(&ada, "org=North").await.header("x-auth-request-roles"), "admin,member,operator");
}

#[tokio::test]
async fn the_headers_say_who_passed() {
    let app = TestApp::with_provider(json!({"requireVerifiedEmail": false})).await;
    let ada = developer(&app).await;
    let bob = app.sign_in(&with(&person("bob", &[]), json!({"email_verified": false}))).await;

    let (reply, unverified) = (check(&ada, "").await, check(&bob, "").await);

    for (name, value) in [
        ("user", &*ada.id().await),
        ("email", "ada@example.com"),
        ("preferred-username", "ada.sample"),
        ("groups", "authenticated,engineers"),
        ("roles", "developer,member"),
    ] {
        assert_eq!(reply.header(&format!("x-auth-request-{name}")), value);
    }
    assert_eq!(reply.header("cache-control"), "no-store");
    assert_eq!(unverified.headers["x-auth-request-email"], "");
    assert_eq!(unverified.headers["x-auth-request-preferred-username"], "");
}

#[tokio::test]
async fn no_name_forges_a_header_or_a_second_role() {
    let app = TestApp::start().await;
    for name in ["x,admin", "x%2Cadmin", "équipe"] {
        app.role(name, &[]).await;
        app.map("odd", name).await;
    }
    let username = " zoë\r\nX-Auth-Request-Roles: admin";
    let ada = app.sign_in(&with(&person("ada", &["odd"]), json!({"preferred_username": username}))).await;

    let reply = check(&ada, "role=x%2Cadmin").await;

    let decode = |part: &str| percent_encoding::percent_decode_str(part).decode_utf8().unwrap().into_owned();
    let roles: Vec<String> = reply.header("x-auth-request-roles").split(',').map(decode).collect();
    assert_eq!(roles, ["member", "x%2Cadmin", "x,admin", "équipe"]);
    assert_eq!(reply.headers.get_all("x-auth-request-roles").iter().count(), 1);
    assert_eq!(decode(reply.header("x-auth-request-preferred-username")), username);
    check(&ada, "role=admin").await.expect(403);
}

#[tokio::test]
async fn a_bearer_token_passes_and_a_bad_one_never_falls_back_on_the_cookie() {
    let app = TestApp::with_provider(json!({"acceptBearer": true})).await;
    let ada = developer(&app).await;
    let with_id_token = app.browser().bearer(&app.corp.id_token(&person("ada", &["eng"])));

    for caller in [app.script_with("developer").await, with_id_token] {
        check(&caller, "role=developer&permission=code:write").await.expect(202);
        check(&caller, "role=operator").await.expect(403);
    }
    let expired = app.corp.id_token(&with(&person("ada", &["eng"]), json!({"exp": app.unix_time(-600)})));
    check(&ada, "").await.expect(202);
    for bad in ["rolecall_sample-nonsense", &expired] {
        check(&ada.bearer(bad), "").await.expect(401);
    }
}

#[tokio::test]
async fn an_applications_tokens_open_neither_the_check_nor_the_api() {
    let app = TestApp::with_provider(json!({"acceptBearer": true})).await;
    let tokens = app.client(json!({})).await.tokens(&developer(&app).await).await;

    for kind in ["id_token", "access_token", "refresh_token"] {
        let caller = app.browser().bearer(&text(&tokens[kind]));
        check(&caller, "").await.expect(401);
        assert!(!caller.is_signed_in().await);
    }
}

#[tokio::test]
async fn what_is_taken_away_is_gone_at_the_next_check_on_any_node() {
    let app = TestApp::start().await;
    let rule = app.map("ops", "operator").await;
    let ada = app.sign_in(&person("ada", &["ops"])).await.via(&app.another_node().await);
    let user = ada.user_path().await;
    app.give(&ada, "developer").await;
    check(&ada, "role=operator&role=developer").await.expect(202);

    app.admin.delete(&rule_path(&rule)).await.expect(204);
    check(&ada, "role=operator").await.expect(403);
    app.admin.delete(&format!("{user}/roles/developer")).await.expect(204);
    check(&ada, "role=developer").await.expect(403);
    app.admin.put(&user, json!({"disabled": true})).await.expect(200);
    check(&ada, "").await.expect(401);
}

#[tokio::test]
async fn the_domains_cookie_opens_the_check_and_nothing_else_until_sign_out() {
    let app = with_siblings().await;
    let (ada, reply) = app.attempt(("corp", &app.corp), &person("ada", &[])).await;
    let cookie = |name| reply.cookies().into_iter().find(|cookie| cookie.name() == name).unwrap();
    let (shared, sibling) = (cookie(PROXY_COOKIE), at_sibling(&app, &ada));

    assert_eq!((shared.domain(), shared.secure(), shared.http_only()), (Some("example.com"), Some(true), Some(true)));
    assert_eq!(cookie(SESSION_COOKIE).domain(), None);
    check(&sibling, "role=member").await.expect(202);
    assert!(!sibling.is_signed_in().await);
    assert!(!app.browser().header("cookie", format!("{SESSION_COOKIE}={}", shared.value())).is_signed_in().await);

    ada.send("POST", "/auth/logout", "").await.redirect();
    assert_eq!(ada.cookie(PROXY_COOKIE), None);
    check(&sibling, "").await.expect(401);
}

#[tokio::test]
async fn signing_in_leads_back_only_to_a_listed_host() {
    let app = with_siblings().await;

    for (wanted, is_listed) in [
        ("https://wiki.example.com/page?a=1&b=2", true),
        ("https://one.apps.example.com/", true),
        ("http://wiki.example.com/", false),
        ("https://wiki.example.com:8443/", false),
        ("https://other.example.com/", false),
        ("https://notapps.example.com/", false),
        ("https://wiki.example.com.example.org/", false),
        ("https://wiki.example.com@example.org/", false),
        ("https://example.org/.apps.example.com", false),
        ("https://example.org\\.apps.example.com/", false),
        ("//example.org/", false),
    ] {
        let (browser, expected) = (app.browser(), if is_listed { wanted } else { "/" });
        let refused = check(&browser.header("x-original-url", wanted), "").await;
        assert!(refused.header("location").starts_with("https://auth.example.com/sign-in?"));
        assert_eq!(query(refused.header("location"))["return_to"], expected);

        let at_provider = browser.get(&format!("/auth/login/corp?return_to={}", encode(wanted))).await.redirect();
        assert_eq!(browser.get(&app.corp.authorize(&at_provider, &person("ada", &[]))).await.redirect(), expected);
    }
}

#[tokio::test]
async fn the_way_back_can_come_from_the_forwarded_headers() {
    let app = with_siblings().await;
    let proxy = app.browser().header("x-forwarded-proto", "https").header("x-forwarded-host", "wiki.example.com");

    let reply = check(&proxy.header("x-forwarded-uri", "/page?a=1&b=2"), "").await;

    assert_eq!(query(reply.header("location"))["return_to"], "https://wiki.example.com/page?a=1&b=2");
}

#[tokio::test]
async fn a_malformed_permission_is_an_error_and_not_something_that_a_wildcard_covers() {
    let app = TestApp::start().await;
    app.role("billing", &["billing:*"]).await;
    app.role("everything", &["*"]).await;

    for caller in [app.script_with("billing").await, app.script_with("everything").await] {
        for wanted in ["billing:read,rolecall:read", "billing:read+rolecall:read", "+rolecall:read", "billing:"] {
            check(&caller, &format!("permission={wanted}")).await.blames(422, "permission");
        }
    }
}

#[tokio::test]
async fn a_cookie_left_over_from_an_ended_session_does_not_hide_the_current_one() {
    let app = with_siblings().await;
    let (earlier, current) = (app.sign_in(&person("ada", &[])).await, app.sign_in(&person("ada", &[])).await);
    let both = [&earlier, &current].map(|browser| format!("{PROXY_COOKIE}={}", browser.cookie(PROXY_COOKIE).unwrap()));

    earlier.send("POST", "/auth/logout", "").await.redirect();

    check(&app.browser().header("cookie", both.join("; ")), "").await.expect(202);
}

#[tokio::test]
async fn a_name_that_no_proxy_has_room_for_is_left_out_of_the_headers() {
    let app = TestApp::start().await;
    let (long, address) = ("é".repeat(5000), format!("{}@example.com", "a".repeat(5000)));
    let ada = app.sign_in(&with(&person("ada", &[]), json!({"preferred_username": long, "email": address}))).await;

    let reply = ada.get("/auth/check").await;

    assert_eq!(reply.status, 202);
    assert_eq!(["preferred-username", "email"].map(|name| reply.header(&format!("x-auth-request-{name}"))), ["", ""]);
}
