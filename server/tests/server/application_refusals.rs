//! An application's refused requests are in the audit log, with the setting to change.

use crate::harness::*;

async fn last_refusal(app: &TestApp, client: &Client) -> String {
    let event = app.last_event("authorization.refused").await;
    assert_eq!(event["target"]["id"], client.id);
    ["code", "reason", "remedy"].map(|part| text(&event["cause"][part])).join(" ")
}

#[tokio::test]
async fn a_refused_authorization_request_is_logged_with_its_remedy() {
    let app = TestApp::start().await;
    let (wiki, ada) = (app.client(json!({})).await, app.sign_in(&person("ada", &[])).await);
    let cases = [
        (wiki.request(json!({"code_challenge": null})), "`require_pkce`"),
        (wiki.request(json!({"code_challenge_method": "plain"})), "PKCE method"),
        (wiki.request(json!({"scope": "email"})), "Add `openid`"),
        (wiki.request(json!({"response_type": "id_token"})), "unsupported_response_type"),
        (wiki.request(json!({"redirect_uri": null})), "None was sent"),
        (wiki.request(json!({"redirect_uri": "http://wiki:3000/back?key=sample"})), "`http://wiki:3000/back?…`"),
        (wiki.request(json!({})) + "&scope=openid", "is given twice"),
    ];

    for (request, expected) in &cases {
        ada.get(request).await;
        assert_says(last_refusal(&app, &wiki).await, expected);
    }
    ada.get(&wiki.request(json!({"client_id": "unknown"}))).await.expect(400);

    assert_eq!(each(app.events("authorization.refused").await, "/userId"), vec![ada.id().await; cases.len()]);
    assert_says(&wiki.authorize(&ada, json!({"code_challenge": null})).await["error_description"], "require_pkce");
}

#[tokio::test]
async fn a_refused_token_request_is_logged_without_what_it_carried() {
    let app = TestApp::start().await;
    let (wiki, ada) = (app.client(json!({})).await, app.sign_in(&person("ada", &[])).await);
    let code = wiki.code(&ada).await;

    Client { secret: "sample-old-secret".into(), ..wiki.clone() }.redeem(&code, json!({})).await;
    assert_says(last_refusal(&app, &wiki).await, "invalid_client");
    wiki.redeem(&code, json!({"code_verifier": "sample-verifier"})).await;
    assert_says(last_refusal(&app, &wiki).await, "`code_verifier` does not fit");
    wiki.redeem(&code, json!({})).await;
    assert_says(last_refusal(&app, &wiki).await, "works once");
    wiki.call("token", json!({"grant_type": "password", "password": "sample-password"})).await;
    assert_says(last_refusal(&app, &wiki).await, "authorization code flow");
    wiki.refresh(&json!({"refresh_token": "sample-refresh"})).await;
    assert_says(last_refusal(&app, &wiki).await, "sign in again");

    let log = app.admin.get("audit/export.jsonl").await.text;
    for secret in ["sample-old-secret", "sample-verifier", "sample-password", "sample-refresh", &text(&code)] {
        assert!(!log.contains(secret), "{secret}");
    }
}

#[tokio::test]
async fn routine_refusals_are_logged_sparingly_and_all_share_the_budget_of_anonymous_refusals() {
    let app = TestApp::start().await;
    let (wiki, stranger) = (app.client(json!({"required_role": "operator"})).await, app.browser());
    let logged = async || app.count("audit_events WHERE type = 'authorization.refused'").await;

    for _ in 0..15 {
        assert_eq!(wiki.authorize(&stranger, json!({"prompt": "none"})).await["error"], "login_required");
        wiki.refresh(&json!({"refresh_token": "of an ended session"})).await.oauth_error(400, "invalid_grant");
    }
    assert_eq!(logged().await, 24);
    for _ in 0..1000 {
        wiki.call("token", json!({})).await.oauth_error(400, "invalid_request");
    }
    let spent = logged().await;
    assert!((1000..1020).contains(&spent), "{spent}");
    assert!(app.metric("rolecall_unlogged_refusals_total").await > 0.0);

    wiki.authorize(&app.sign_in(&person("ada", &[])).await, json!({})).await;
    assert_eq!(logged().await, spent + 1);
}
