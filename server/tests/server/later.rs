//! What a change does only later, at the next sign-in or at an end date, is previewed and guarded too.

use crate::harness::*;

async fn additive_with_three_users() -> TestApp {
    let app = TestApp::with_provider(json!({"sync": "additive"})).await;
    app.map("ops", "operator").await;
    for name in ["ada", "ben", "cleo"] {
        app.sign_in(&person(name, &["ops", "eng"])).await;
    }
    app
}

async fn apart(app: &TestApp) {
    app.create("guardrails", json!({"name": "Apart", "kind": "neverBoth", "roles": ["developer", "operator"]})).await;
}

#[tokio::test]
async fn what_people_would_gain_at_their_next_sign_in_is_shown_and_then_happens() {
    let app = additive_with_three_users().await;
    let defaults = json!({"defaultRoles": ["member", "admin"]});
    let impact = app.admin.put(&format!("{CORP}?dryRun=true"), defaults.clone()).await.expect(200);
    assert_has(&impact, json!({"usersChanged": 0, "usersGainingLater": 3}));
    assert_eq!(
        impact["laterTotals"],
        json!([{"targetType": "role", "name": "admin", "org": null, "gained": 3, "lost": 0}])
    );
    assert_says(&impact["warnings"], "3 users would gain the role `admin`");

    let none = app.admin.put(&format!("{CORP}?dryRun=true"), json!({})).await.expect(200);
    app.admin.put(&format!("{CORP}?previewed={}", text(&none["digest"])), defaults.clone()).await.expect(409);
    app.admin.put(&format!("{CORP}?previewed={}", text(&impact["digest"])), defaults).await.expect(200);
    assert_eq!(app.sign_in(&person("ada", &["ops"])).await.roles().await, ["admin", "member", "operator"]);
}

#[tokio::test]
async fn a_guardrail_counts_the_next_sign_in() {
    let app = additive_with_three_users().await;
    app.create("groups", json!({"name": "crew"})).await;
    app.rule(json!({"claimValue": "eng", "targetType": "group", "targetId": "crew"})).await;
    apart(&app).await;
    app.create("guardrails", json!({"name": "Few", "kind": "atMost", "role": "admin", "count": 2})).await;
    let csv = "claimPath,claimValue,targetType,targetId\ngroups,eng,role,developer\n";
    for (method, path, body, name) in [
        ("POST", "oidc/mappings", rule("eng", "developer"), "Apart"),
        ("POST", "oidc/mappings/import", json!(csv), "Apart"),
        ("PUT", "groups/crew", json!({"name": "crew", "roles": ["developer"]}), "Apart"),
        ("PUT", CORP, json!({"defaultRoles": ["admin"]}), "Few"),
    ] {
        let reply = Request::new(method, path, body).send(&app.admin, "").await;
        assert_eq!(reply.expect(409)["guardrails"], json!([name]), "{path}");
    }
    app.admin.edit("guardrails/Few", json!({"count": 3})).await.expect(200);
    app.admin.put(CORP, json!({"defaultRoles": ["admin"]})).await.expect(200);
}

#[tokio::test]
async fn a_deny_that_will_end_gets_nothing_past_a_guardrail() {
    let app = TestApp::start().await;
    app.map("ops", "operator").await;
    app.sign_in(&person("ada", &["ops", "eng"])).await;
    apart(&app).await;
    app.create(
        "guardrails",
        json!({"name": "Sales", "kind": "expect", "claims": {"groups": ["sales"]}, "roles": ["member"]}),
    )
    .await;
    for (value, name) in [("eng", "Apart"), ("sales", "Sales")] {
        let (grant, until) = (rule(value, "developer"), app.time(3600));
        let deny = with(&grant, json!({"effect": "deny"}));
        let ending = json!({"create": [grant, with(&deny, json!({"expiresAt": until}))]});
        assert_eq!(app.admin.post("oidc/mappings/apply", ending).await.expect(409)["guardrails"], json!([name]));
        app.admin.post("oidc/mappings/apply", json!({"create": [grant, deny]})).await.expect(200);
    }
}

#[tokio::test]
async fn nor_does_a_deny_that_is_made_to_end_sooner() {
    let app = TestApp::start().await;
    app.map("ops", "operator").await;
    app.map("ops", "developer").await;
    let deny = json!({"claimValue": "ops", "targetId": "developer", "effect": "deny", "expiresAt": app.time(900_000)});
    let deny = rule_path(&app.rule(deny).await);
    app.sign_in(&person("ada", &["ops"])).await;
    let guardrail = json!({"name": "Apart", "kind": "neverBoth", "roles": ["developer", "operator"]});
    assert_says(
        &app.admin.post("guardrails?dryRun=true", guardrail).await.expect(200)["warnings"],
        "would come to hold",
    );
    apart(&app).await;

    let sooner = with(&app.admin.get(&deny).await.expect(200), json!({"expiresAt": app.time(60)}));
    let impact = app.admin.put(&format!("{deny}?dryRun=true"), sooner).await.expect(200);
    assert_has(&impact, json!({"usersGainingLater": 1, "guardrails": ["Apart"]}));
    app.admin.edit(&deny, json!({"expiresAt": app.time(1_000_000)})).await.expect(200);
}

#[tokio::test]
async fn a_provider_that_is_added_again_shows_what_its_old_users_would_gain() {
    let app = TestApp::start().await;
    app.sign_in(&person("ada", &[])).await;
    let settings = app.admin.get(CORP).await.expect(200);
    app.admin.delete(CORP).await.expect(204);
    let again = with(&settings, json!({"defaultRoles": ["admin"], "clientSecret": "sample"}));
    let impact = app.admin.post("oidc/providers?dryRun=true", again).await.expect(200);
    assert_says(&impact["warnings"], "1 user would gain the role `admin`");
}
