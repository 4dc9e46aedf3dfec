//! People whom their provider has not confirmed for a while: `confirmedAt`, `maxClaimAgeDays`, and disabling them.

use rolecall_server::access::sweep_batch;

use crate::harness::*;

const DAY: i64 = 86_400;

async fn user(app: &TestApp, path: &str) -> Value {
    app.admin.get(path).await.expect(200)
}

async fn roles(app: &TestApp, path: &str) -> Vec<String> {
    strings(&user(app, path).await["roles"])
}

async fn confirmed_at(app: &TestApp, path: &str) -> chrono::DateTime<chrono::Utc> {
    text(&user(app, path).await["confirmedAt"]).parse().unwrap()
}

async fn not_confirmed_for(app: &TestApp, seconds: i64) -> Vec<String> {
    each(app.admin.list(&format!("users?confirmedBefore={}", app.time(-seconds))).await, "/subject")
}

#[tokio::test]
async fn a_recheck_confirms_only_if_it_could_ask() {
    for can_ask in [true, false] {
        let app = TestApp::with_provider(json!({"userinfo": false})).await;
        app.corp.script().issues_refresh_tokens = can_ask;
        let ada = app.sign_in(&person("ada", &[])).await;
        app.advance_past_recheck();
        assert!(ada.is_signed_in().await);
        assert_eq!(not_confirmed_for(&app, 200).await.is_empty(), can_ask);
    }
}

#[tokio::test]
async fn a_bearer_token_confirms_as_of_its_issue_and_an_older_one_not_at_all() {
    let app = TestApp::with_provider(json!({"acceptBearer": true})).await;
    let ada = person("ada", &[]);
    let older = app.browser().bearer(&app.corp.id_token(&ada));
    app.advance(60);
    let (newer, issued) = (app.browser().bearer(&app.corp.id_token(&ada)), app.app().now());
    app.advance(60);
    let path = newer.user_path().await;
    let first = confirmed_at(&app, &path).await;
    assert!((first - issued).num_seconds().abs() < 30, "{first} {issued}");
    older.me().await;
    newer.me().await;
    assert_eq!(confirmed_at(&app, &path).await, first);
}

#[tokio::test]
async fn grants_are_suspended_until_the_next_sign_in_under_every_sync_mode() {
    for (sync, strict) in [("reconcile", true), ("additive", false), ("first_login", false), ("first_login", true)] {
        let app = TestApp::with_provider(json!({"sync": sync, "strict": strict, "maxClaimAgeDays": 30})).await;
        app.map("eng", "developer").await;
        app.deny("temps", "auditor").await;
        let ada = app.sign_in(&person("ada", &["eng", "temps"])).await;
        let path = ada.user_path().await;
        app.give(&ada, "operator").await;
        app.give(&ada, "auditor").await;
        app.advance(29 * DAY);
        assert_eq!(roles(&app, &path).await, ["developer", "member", "operator"]);

        app.advance(2 * DAY);
        for is_swept in [false, true] {
            assert_has(&user(&app, &path).await, json!({"roles": ["operator"], "suspended": true, "refusal": null}));
            assert!(app.admin.list("roles/developer/holders").await.is_empty());
            assert_eq!(sweep_batch(app.app()).await.unwrap(), usize::from(!is_swept));
        }
        let cause = &app.last_event("access.changed").await["cause"];
        assert_says(&cause["reason"], "maxClaimAgeDays");
        assert!(text(&cause["effectiveAt"]) < app.time(-DAY + 600), "{cause}");

        // What was kept comes back, and `first_login` does not map afresh.
        app.map("new", "admin").await;
        let back = app.sign_in(&person("ada", &["eng", "temps", "new"])).await;
        let mut expected = vec!["admin", "developer", "member", "operator"];
        expected.retain(|role| *role != "admin" || sync != "first_login");
        assert_eq!(back.roles().await, expected, "{sync}");
    }
}

#[tokio::test]
async fn a_session_that_cannot_be_rechecked_loses_the_grants_too() {
    let app = TestApp::build(json!({"userinfo": false, "maxClaimAgeDays": 1}), |settings| {
        (settings.session_lifetime, settings.session_idle) = (chrono::TimeDelta::days(9), chrono::TimeDelta::days(9));
    })
    .await;
    app.corp.script().issues_refresh_tokens = false;
    app.map("eng", "developer").await;
    let ada = app.sign_in(&person("ada", &["eng"])).await;
    ada.get("/auth/check?role=developer").await.expect(202);
    app.advance(DAY + 1);
    for _ in 0..2 {
        assert_eq!(ada.get("/auth/check?role=developer").await.status, 403);
        assert!(ada.roles().await.is_empty());
    }
}

#[tokio::test]
async fn a_push_confirms_only_whom_and_what_it_pushes() {
    for mode in ["merge", "replace"] {
        let app = TestApp::with_provider(json!({"maxClaimAgeDays": 30})).await;
        let scim = Scim::connect_in(&app, mode).await;
        app.map("eng", "developer").await;
        app.map("only-in-tokens", "admin").await;
        app.rule(json!({"claimPath": "department", "claimValue": "ops", "targetId": "operator"})).await;
        let unless = json!({"claims": [{"claimPath": "department", "claimValue": "ops", "negate": true}]});
        app.rule(json!({"claimValue": "eng", "targetId": "auditor", "conditions": unless})).await;
        let (ada, ben, cy) = (scim.user("ada").await, scim.user("ben").await, scim.user("cy").await);
        let (eng, other) = (scim.group("eng", &[&ada, &ben, &cy]).await, scim.group("other", &[&cy]).await);
        let mut paths = Vec::new();
        for name in ["ada", "ben", "cy"] {
            let claims = with(&person(name, &["only-in-tokens"]), json!({"department": "ops"}));
            paths.push(app.sign_in(&claims).await.user_path().await);
        }
        app.advance(31 * DAY);

        scim.member(&other, "add", &ada).await;
        scim.member(&other, "remove", &cy).await;
        assert_eq!(not_confirmed_for(&app, DAY).await, ["ben", "cy"]);
        assert_eq!(roles(&app, &paths[0]).await, ["developer", "member"], "{mode}");
        assert!(roles(&app, &paths[2]).await.is_empty());

        // A user who is pushed unchanged is vouched for, and one who is deactivated is not.
        scim.set_active(&ben, json!(true)).await;
        scim.set_active(&cy, json!(false)).await;
        assert_eq!(not_confirmed_for(&app, DAY).await, ["cy"]);
        assert_eq!(each(app.admin.list("roles/developer/holders").await, "/userId").len(), 2);
        scim.member(&eng, "remove", &ben).await;
        assert_eq!(roles(&app, &paths[1]).await, ["member"]);
        app.advance(31 * DAY);
        assert!(roles(&app, &paths[0]).await.is_empty());
    }
}

#[tokio::test]
async fn a_limit_is_previewed_and_a_lapsed_admin_does_not_count() {
    let app = TestApp::start().await;
    app.map("admins", "admin").await;
    app.sign_in(&person("gone", &["admins"])).await;
    app.advance(100 * DAY);
    let limit = json!({"maxClaimAgeDays": 90});
    assert_eq!(app.admin.put(CORP, limit.clone()).await.expect(409)["code"], "lockout");
    app.admin.put(CORP, json!({"maxClaimAgeDays": 0})).await.blames(422, "maxClaimAgeDays");

    let ada = app.sign_in(&person("ada", &["admins"])).await.user_path().await;
    assert_eq!(app.admin.put(&format!("{CORP}?dryRun=true"), limit.clone()).await.expect(200)["usersChanged"], 1);
    app.admin.put(CORP, limit).await.expect(200);
    assert_eq!(app.admin.put(&ada, json!({"disabled": true})).await.expect(409)["code"], "lockout");

    // A sign-in would bring it, so the preview says so.
    let impact = app.admin.post("oidc/preview", json!({"create": [rule("admins", "developer")]})).await.expect(200);
    assert_has(&impact, json!({"usersChanged": 1, "usersGainingLater": 1}));
}

#[tokio::test]
async fn holders_say_when_they_were_confirmed_and_leavers_are_disabled_together() {
    let app = TestApp::start().await;
    for name in ["ada", "ben", "cy"] {
        app.sign_in(&person(name, &[])).await;
    }
    app.advance(100 * DAY);
    let (ids, cutoff) = (each(app.users().await, "/id"), app.time(-90 * DAY));
    let asked = json!({"confirmedBefore": cutoff, "userIds": ids});
    let impact = app.admin.post("users/disable-unconfirmed?dryRun=true", asked.clone()).await.expect(200);
    assert_eq!(impact["usersChanged"], 3);

    // One of them comes back between the preview and the change.
    app.sign_in(&person("ben", &[])).await;
    let holders = app.admin.list("roles/member/holders").await;
    assert_eq!(each(&holders, "/confirmedAt"), each(app.users().await, "/confirmedAt"));
    assert_says(app.admin.get("roles/member/holders.csv").await.text, &text(&holders[1]["confirmedAt"])[..19]);
    let as_previewed = format!("users/disable-unconfirmed?previewed={}", text(&impact["digest"]));
    app.admin.post(&as_previewed, asked).await.expect(409);

    app.admin.post("users/disable-unconfirmed", json!({"confirmedBefore": cutoff})).await.expect(204);
    assert_eq!(each(app.admin.list("users?disabled=true").await, "/subject"), ["ada", "cy"]);
    assert_eq!(app.events("user.disabled").await.len(), 2);
    let everyone = json!({"confirmedBefore": app.time(60)});
    app.admin.post("users/disable-unconfirmed", everyone).await.blames(422, "confirmedBefore");
    app.admin.get("users?confirmedBefore=soon").await.blames(422, "confirmedBefore");
}
