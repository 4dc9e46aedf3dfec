//! `amr` and `acr` describe one sign-in, not a person.

use crate::harness::*;

fn with_mfa(groups: &[&str]) -> Value {
    with(&person("ann", groups), json!({"amr": ["pwd", "mfa"], "acr": "high"}))
}

fn with_password(groups: &[&str]) -> Value {
    with(&person("ann", groups), json!({"amr": ["pwd"]}))
}

fn mfa(negate: bool) -> Value {
    json!({"claims": [{"claimPath": "amr", "claimValue": "mfa", "negate": negate}]})
}

async fn check(browser: &Caller) -> u16 {
    browser.get("/auth/check?role=operator").await.status
}

#[tokio::test]
async fn only_the_browser_that_used_mfa_has_the_role_in_any_order_and_sync_mode() {
    let ways = [
        vec![json!({"claimValue": "ops", "conditions": mfa(false)})],
        vec![json!({"claimPath": "acr", "claimValue": "high"})],
        vec![json!({"claimPath": "*", "claimValue": "mfa"})],
        vec![json!({"claimValue": "ops"}), json!({"claimValue": "ops", "effect": "deny", "conditions": mfa(true)})],
    ];
    for (rules, sync) in ways.iter().zip(["reconcile", "additive", "first_login"].repeat(2)) {
        let app = TestApp::with_provider(json!({"sync": sync})).await;
        for rule in rules {
            app.rule(with(rule, json!({"targetId": "operator"}))).await;
        }
        let before = app.sign_in(&with_password(&["ops"])).await;
        let strong = app.sign_in(&with_mfa(&["ops"])).await;
        let after = app.sign_in(&with_password(&["ops"])).await;

        for refreshed in [with_mfa(&["ops"]), person("ann", &["ops"])] {
            assert_eq!([check(&before).await, check(&strong).await, check(&after).await], [403, 202, 403], "{rules:?}");
            app.corp.knows(&refreshed);
            app.advance_past_recheck();
        }
        assert_eq!([check(&before).await, check(&strong).await], [403, 202], "{rules:?}");
    }
}

#[tokio::test]
async fn no_sync_mode_retains_a_grant_that_asks_for_mfa() {
    let app = TestApp::with_provider(json!({"sync": "additive"})).await;
    let id = app.map("ops", "operator").await;
    let (weak, strong) = (app.sign_in(&with_password(&["ops"])).await, app.sign_in(&with_mfa(&["ops"])).await);

    let edit = json!({"conditions": mfa(false)});
    let preview = app.admin.edit(&format!("{}?dryRun=true", rule_path(&id)), edit.clone()).await.expect(200);
    assert_says(&preview["warnings"], "1 user would hold the role `operator` only in some sessions");
    app.admin.edit(&rule_path(&id), edit).await.expect(200);
    assert_eq!([check(&weak).await, check(&strong).await], [403, 202]);

    assert_eq!(check(&app.sign_in(&with_mfa(&[])).await).await, 403);
}

#[tokio::test]
async fn strict_refuses_one_session_and_ends_no_other() {
    let app = TestApp::with_provider(json!({"strict": true})).await;
    let (plain, id) = (app.map("staff", "developer").await, app.map("ops", "operator").await);
    app.admin.edit(&rule_path(&id), json!({"conditions": mfa(false)})).await.expect(200);
    assert_says(app.refused(&with_password(&["ops"]), "nothing_granted").await, "`amr`");
    assert!(app.users().await.is_empty());

    let strong = app.sign_in(&with_mfa(&["ops"])).await;
    app.refused(&with_password(&["ops"]), "nothing_granted").await;
    assert_eq!(check(&strong).await, 202);

    let weak = app.sign_in(&with_password(&["ops", "staff"])).await;
    app.admin.delete(&rule_path(&plain)).await.expect(204);
    assert!(!weak.is_signed_in().await);
    assert_eq!(check(&strong).await, 202);
    assert_eq!(app.last_event("session.ended").await["cause"]["code"], "nothing_granted");
}

#[tokio::test]
async fn applications_get_the_sessions_roles_and_both_claims() {
    let app = TestApp::start().await;
    app.rule(json!({"claimValue": "ops", "targetId": "operator", "conditions": mfa(false)})).await;
    let wiki = app.client(json!({})).await;
    let strong = wiki.tokens(&app.sign_in(&with_mfa(&["ops"])).await).await;
    let weak = wiki.tokens(&app.sign_in(&with(&person("ann", &["ops"]), json!({"amr": "pwd"}))).await).await;

    let refreshed = wiki.refresh(&strong).await.expect(200);
    let expected = json!({"roles": ["member", "operator"], "amr": ["pwd", "mfa"], "acr": "high"});
    assert_has(&wiki.claims(&refreshed).await, expected);
    assert_has(&wiki.claims(&weak).await, json!({"roles": ["member"], "amr": ["pwd"], "acr": null}));
}

#[tokio::test]
async fn a_bearer_token_is_judged_by_its_own_claims_however_old() {
    let app = TestApp::with_provider(json!({"acceptBearer": true})).await;
    app.rule(json!({"claimValue": "ops", "targetId": "operator", "conditions": mfa(false)})).await;
    let [weak, strong, newer] = [with_password(&["ops"]), with_mfa(&["ops"]), with_password(&["ops"])].map(|claims| {
        app.advance(2);
        app.browser().bearer(&app.corp.id_token(&claims))
    });

    assert_eq!([check(&strong).await, check(&weak).await], [202, 403]);
    assert_eq!([check(&newer).await, check(&strong).await], [403, 202]);
}

#[tokio::test]
async fn the_user_the_review_and_the_simulator_say_what_depends_on_the_sign_in() {
    let app = TestApp::start().await;
    app.rule(json!({"claimValue": "ops", "targetId": "operator", "conditions": mfa(false)})).await;
    let ann = app.sign_in(&with_password(&["ops"])).await;
    let marked = |traces: &Value| {
        let marked = traces.as_array().unwrap().iter().filter(|trace| trace["dependsOnSignIn"] == true);
        each(Vec::from_iter(marked), "/target/name")
    };

    let user = app.admin.get(&ann.user_path().await).await.expect(200);
    assert_eq!(marked(&user["traces"]), ["operator"]);
    assert_has(&user["sessions"][0], json!({"amr": ["pwd"], "lacks": ["operator"]}));
    assert_says(app.admin.get("roles/operator/holders").await.expect(200), r#""dependsOnSignIn":true"#);

    let simulate = async |claims: Value| app.admin.post("oidc/simulate", json!({"claims": claims})).await.expect(200);
    assert_eq!(marked(&simulate(with_mfa(&["ops"])).await["traces"]), ["operator"]);
    let weak = simulate(with_password(&["ops"])).await;
    assert_eq!(strings(&weak["roles"]), ["member"]);
    assert_says(&weak["hints"], "could also give `operator`");
}

#[tokio::test]
async fn the_delegation_guard_and_guardrails_count_the_strongest_session() {
    let app = TestApp::start().await;
    app.rule(json!({"claimValue": "ops", "targetId": "operator", "conditions": mfa(false)})).await;
    app.rule(json!({"claimValue": "it", "targetId": "admin", "conditions": mfa(false)})).await;
    let ann = app.sign_in(&with_password(&["ops", "it"])).await.user_path().await;
    app.create("guardrails", json!({"name": "Apart", "kind": "neverBoth", "roles": ["operator", "developer"]})).await;

    assert_eq!(app.admin.post("oidc/mappings", rule("ops", "developer")).await.expect(409)["code"], "guardrail");

    app.admin.put(&ann, json!({"disabled": true})).await.expect(200);
    app.role("users", &["rolecall:read", "rolecall:users:write"]).await;
    app.script_with("users").await.put(&ann, json!({"disabled": false})).await.expect(403);
}

#[tokio::test]
async fn the_last_admin_guard_counts_only_ways_in_which_people_have_signed_in() {
    let app = TestApp::start().await;
    let rule = rule_path(&app.map("it", "admin").await);
    let weak = app.sign_in(&with_password(&["it"])).await;
    app.admin.edit(&rule, json!({"conditions": mfa(false)})).await.expect(409);

    let strong = app.sign_in(&with_mfa(&["it"])).await;
    app.sign_in(&with_password(&["it"])).await;
    app.admin.edit(&rule, json!({"conditions": mfa(false)})).await.expect(200);

    weak.get("roles").await.expect(403);
    strong.post("roles", json!({"name": "sample"})).await.expect(201);
    strong.delete(&rule).await.expect(409);
}

#[tokio::test]
async fn a_template_on_acr_creates_its_group_and_gives_it_to_that_session() {
    let app = TestApp::start().await;
    let template = json!({"claimPath": "acr", "match": "regex", "claimValue": "(high|low)", "targetType": "group", "targetId": null, "targetTemplate": "level-$1", "autoCreate": true});
    app.rule(template).await;

    let (strong, weak) = (app.sign_in(&with_mfa(&[])).await, app.sign_in(&with_password(&[])).await);

    app.admin.get("groups/level-high").await.expect(200);
    assert_eq!(strong.me().await["groups"], json!(["authenticated", "level-high"]));
    assert_eq!(weak.me().await["groups"], json!(["authenticated"]));
}
