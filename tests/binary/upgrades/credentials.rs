//! What the release sealed opens, and what it handed out still works.

use std::sync::mpsc;

use aws_lc_rs::hmac;
use axum::{Router, http::HeaderMap, routing::post};
use base64::{Engine, prelude::BASE64_STANDARD};
use rolecall_server::webhooks;
use serde_json::json;

use super::release::{FACTS, Upgraded, fact};
use crate::harness::{
    Answer, CLIENT_ID, CLIENT_SECRET, KEYS, SESSION_COOKIE, TOKEN, USERINFO, assert_says, jwt_part, listen, person,
    query, text, with,
};

/// The scripted provider did not issue Ann's refresh token, so it is told what to answer.
fn expect_a_recheck_of_ann(app: &Upgraded) {
    let id_token = app.corp.id_token(&FACTS["annClaims"]);
    let tokens = json!({"token_type": "Bearer", "access_token": "sample", "id_token": id_token});
    app.corp.answer_once(TOKEN, Answer::new(200, tokens));
    app.corp.answer_once(USERINFO, Answer::new(200, json!({"sub": "ann"})));
}

#[tokio::test]
async fn a_session_goes_on_and_is_rechecked_with_its_sealed_token_and_the_sealed_client_secret() {
    let app = Upgraded::start().await;
    let ann = app.ann_with(SESSION_COOKIE);
    let before = ann.me().await;
    assert_eq!(before["subject"], "ann");
    assert_eq!(app.ann_with("rolecall_proxy").get("/auth/check?role=admin").await.status, 202);
    assert_eq!(app.sent_to_provider(), "", "no recheck is due yet");

    app.advance(300);
    expect_a_recheck_of_ann(&app);

    assert_eq!(ann.me().await, before);
    assert_says(app.sent_to_provider(), &BASE64_STANDARD.encode(format!("{CLIENT_ID}:{CLIENT_SECRET}")));
    assert_says(app.sent_to_provider(), &fact("annRefreshToken"));
    let sign_out = ann.send("POST", "/auth/logout", "").await.redirect();
    assert_eq!(query(&sign_out)["id_token_hint"], fact("annIdToken"));
}

#[tokio::test]
async fn a_back_channel_logout_finds_a_session_by_its_stored_sid() {
    let app = Upgraded::start().await;
    let logout = format!("logout_token={}", app.corp.logout_token(json!({"sid": FACTS["annClaims"]["sid"]})));
    assert_eq!(app.browser().send("POST", "/auth/backchannel-logout/corp", logout).await.status, 200);
    assert!(!app.ann_with(SESSION_COOKIE).is_signed_in().await);
}

#[tokio::test]
async fn a_logout_token_that_the_release_has_seen_ends_no_later_session() {
    let app = Upgraded::start().await;
    app.corp.answer_once(KEYS, Answer::new(200, &FACTS["providerKeys"]));
    let replay = format!("logout_token={}", fact("logoutToken"));
    assert_eq!(app.browser().send("POST", "/auth/backchannel-logout/corp", replay).await.status, 200);
    assert!(app.with_cookies(&fact("halCookies")).is_signed_in().await);
}

#[tokio::test]
async fn a_sign_in_that_began_before_the_upgrade_finishes_after_it() {
    let app = Upgraded::start().await;
    let [address, cookies] = ["address", "cookies"].map(|name| text(&FACTS["pendingSignIn"][name]));
    let callback = app.corp.authorize(&address, &person("nia", &["eng"]));
    assert_eq!(app.with_cookies(&cookies).get(&callback).await.redirect(), "/account");
    assert_eq!(app.admin.get(&app.user("nia").await).await.expect(200)["roles"], json!(["Developer", "member"]));
}

#[tokio::test]
async fn a_recovery_link_and_session_and_the_result_of_a_test_sign_in_open() {
    let app = Upgraded::start().await;
    app.with_cookies(&fact("recoveryCookies")).get("users").await.expect(200);
    assert_eq!(app.browser().get(&fact("recoveryLink")).await.redirect(), "/admin");
    assert_eq!(app.browser().get(&fact("recoveryLink")).await.status, 403);
    assert_says(app.ann_with(SESSION_COOKIE).get(&fact("testSignInPage")).await.text, "tess@example.com");
}

#[tokio::test]
async fn a_deleted_users_older_bearer_tokens_stay_void() {
    let app = Upgraded::start().await;
    let old = app.corp.id_token(&with(
        &person("dee", &[]),
        json!({"iat": FACTS["deletedUsersTokenIssuedAt"].as_i64().unwrap() - 10}),
    ));
    assert_says(&app.browser().bearer(&old).get("/api/v1/me").await.expect(401)["detail"], "from before");
    assert!(app.browser().bearer(&app.corp.id_token(&person("dee", &[]))).is_signed_in().await);
}

#[tokio::test]
async fn an_applications_tokens_verify_and_refresh_and_a_spent_one_revokes_them() {
    let app = Upgraded::start().await;
    let (wiki, tokens) = (app.wiki(), &FACTS["applicationTokens"]);
    let claims = wiki.claims(tokens).await;
    assert_eq!(claims["spaces"], json!(["own", "shared"]));

    expect_a_recheck_of_ann(&app);
    let refreshed = wiki.refresh(tokens).await.expect(200);
    assert_eq!(wiki.claims(&refreshed).await, claims);

    wiki.refresh(&json!({"refresh_token": fact("spentRefreshToken")})).await.oauth_error(400, "invalid_grant");
    wiki.finds_void(&refreshed).await;
}

#[tokio::test]
async fn a_pending_code_is_redeemed_for_tokens_that_the_sealed_key_signs() {
    let app = Upgraded::start().await;
    let (wiki, keys) = (app.wiki(), app.admin.list("signing-keys").await);
    let tokens = wiki.redeem(&FACTS["authorizationCode"], json!({})).await.expect(200);
    let claims = wiki.verify(&tokens["id_token"]).await.unwrap();
    let earlier = wiki.verify(&FACTS["applicationTokens"]["id_token"]).await.unwrap();
    assert_eq!((&claims["nonce"], &claims["email"]), (&json!("sample nonce"), &json!("ann@example.com")));
    assert!(claims["auth_time"].is_i64() && claims["auth_time"] == earlier["auth_time"]);
    assert_eq!(app.admin.list("signing-keys").await, keys, "no new key was made");
}

#[tokio::test]
async fn a_waiting_delivery_is_sent_when_it_is_due_and_signed_with_the_sealed_secret() {
    let (app, (listener, origin), (sender, received)) = (Upgraded::start().await, listen().await, mpsc::channel());
    let receive = move |headers: HeaderMap, body: String| async move { sender.send((headers, body)).unwrap() };
    tokio::spawn(axum::serve(listener, Router::new().route("/", post(receive))).into_future());
    let hook = format!("webhooks/{}", text(&FACTS["webhook"]["id"]));
    app.admin.put(&hook, json!({"url": origin})).await.expect(200);
    let waiting = app.admin.list(&format!("{hook}/deliveries")).await.remove(0);
    assert_eq!(webhooks::deliver_due(app.app()).await.unwrap(), 0);

    app.advance(300);
    assert_eq!(webhooks::deliver_due(app.app()).await.unwrap(), 1);

    let (headers, body) = received.try_recv().unwrap();
    let [id, time] = ["webhook-id", "webhook-timestamp"].map(|name| headers[name].to_str().unwrap());
    assert_eq!((&json!(id), &serde_json::from_str(&body).unwrap()), (&waiting["id"], &waiting["payload"]));
    let secret = BASE64_STANDARD.decode(text(&FACTS["webhook"]["secret"]).trim_start_matches("whsec_")).unwrap();
    let signature = hmac::sign(&hmac::Key::new(hmac::HMAC_SHA256, &secret), format!("{id}.{time}.{body}").as_bytes());
    assert_eq!(headers["webhook-signature"], format!("v1,{}", BASE64_STANDARD.encode(signature)));
}

#[tokio::test]
async fn an_application_that_was_signed_in_to_under_the_release_is_told_when_that_session_ends() {
    let (app, (listener, origin), (sender, received)) = (Upgraded::start().await, listen().await, mpsc::channel());
    let receive = move |body: String| async move { sender.send(body).unwrap() };
    tokio::spawn(axum::serve(listener, Router::new().route("/", post(receive))).into_future());
    let (wiki, ann) = (app.wiki(), text(&jwt_part(&FACTS["applicationTokens"]["id_token"], 1)["sub"]));
    app.admin.put(&wiki.path(), json!({"backchannel_logout_uri": origin})).await.expect(200);

    app.admin.delete(&format!("users/{ann}/sessions")).await.expect(204);
    webhooks::deliver_due(app.app()).await.unwrap();

    let token = json!(received.try_recv().unwrap().strip_prefix("logout_token="));
    assert_eq!(wiki.verify(&token).await.unwrap()["sub"], ann);
}
