//! Back-channel logout: an application is told when a session ends, or the person loses what it was told of.

use std::{
    collections::BTreeSet,
    sync::{Arc, Mutex},
};

use axum::{Router, http::StatusCode, routing::post};
use rolecall_server::{access, webhooks::deliver_due};

use crate::harness::*;

#[derive(Default)]
struct Inbox {
    refuses_with: Option<StatusCode>,
    tokens: Vec<Value>,
}

/// Ada is an operator and in `writers`, which makes her a developer.
struct Scene {
    app: TestApp,
    wiki: Client,
    inbox: Arc<Mutex<Inbox>>,
    ada: Caller,
    user: String,
    rule: String,
}

impl Scene {
    async fn start(settings: Value) -> Self {
        let app = TestApp::with_settings(|settings| settings.allow_private_webhooks = true).await;
        let ((listener, origin), inbox) = (listen().await, Arc::new(Mutex::new(Inbox::default())));
        let shared = inbox.clone();
        let receive = async move |axum::Form(form): axum::Form<Value>| {
            let mut inbox = shared.lock().unwrap();
            inbox.tokens.push(form["logout_token"].clone());
            inbox.refuses_with.unwrap_or(StatusCode::OK)
        };
        tokio::spawn(axum::serve(listener, Router::new().route("/logout", post(receive))).into_future());
        let wiki = app.client(with(&json!({"backchannel_logout_uri": format!("{origin}/logout")}), settings)).await;
        app.create("groups", json!({"name": "writers", "roles": ["developer"]})).await;
        app.rule(json!({"claimValue": "docs", "targetType": "group", "targetId": "writers"})).await;
        let rule = app.map("ops", "operator").await;
        let ada = app.sign_in(&person("ada", &["ops", "docs"])).await;
        Self { user: ada.user_path().await, app, wiki, inbox, ada, rule }
    }

    /// Does the background's work. Returns the claims of the logout tokens that arrived, each with a good signature.
    async fn told(&self) -> Vec<Value> {
        self.app.sweep().await;
        access::clear_expired(self.app.app()).await.unwrap();
        deliver_due(self.app.app()).await.unwrap();
        let (tokens, mut claims) = (std::mem::take(&mut self.inbox.lock().unwrap().tokens), Vec::new());
        for token in tokens {
            assert_eq!(jwt_part(&token, 0)["typ"], "logout+jwt");
            claims.push(self.wiki.verify(&token).await.unwrap());
        }
        claims
    }

    /// The wiki is told once, and the log says why. It then has Ada sign in again, if she may.
    async fn assert_told(&self, reason: &str) {
        assert_eq!(self.told().await.len(), 1, "{reason}");
        assert_says(&self.app.last_event("logout.delivered").await["cause"]["reason"], reason);
        assert_eq!(self.told().await.len(), 0);
        if let code @ Value::String(_) = &self.wiki.authorize(&self.ada, json!({})).await["code"] {
            self.wiki.redeem(code, json!({})).await.expect(200);
        }
    }

    async fn status(&self) -> Value {
        self.app.admin.list(&format!("/api/v1/{}/applications", self.user)).await.remove(0)
    }
}

fn sid(tokens: &Value) -> Value {
    jwt_part(&tokens["id_token"], 1)["sid"].clone()
}

#[tokio::test]
async fn signing_out_sends_one_logout_token_with_that_sessions_sid() {
    let scene @ Scene { app, wiki, ada, .. } = &Scene::start(json!({})).await;
    let elsewhere = wiki.tokens(&app.sign_in(&person("ada", &["ops", "docs"])).await).await;
    let (first, again, user_id) = (wiki.tokens(ada).await, wiki.tokens(ada).await, ada.id().await);
    assert_eq!([sid(&again), sid(&wiki.refresh(&first).await.json)], [sid(&first), sid(&first)]);
    assert!(sid(&first).is_string() && sid(&first) != sid(&elsewhere));
    assert_eq!(scene.told().await.len(), 0);

    ada.send("POST", "/auth/logout", "").await.redirect();

    let [token] = &scene.told().await[..] else { panic!("not one token") };
    let events = json!({LOGOUT_EVENT: {}});
    let expected = json!({"iss": app.node.address, "aud": wiki.client_id, "sub": user_id, "sid": sid(&first), "events": events, "nonce": null});
    assert_has(token, expected);
    assert!(token["jti"].is_string() && token["exp"].as_i64().unwrap() - token["iat"].as_i64().unwrap() == 120);
    assert_eq!(app.last_event("logout.delivered").await["userId"], user_id);
    let status = scene.status().await;
    assert_has(&status, json!({"application_id": wiki.id, "can_be_told": true, "sessions": 1}));
    assert_has(&status["last_logout"], json!({"status": "delivered", "reason": "Their session ended."}));
}

#[tokio::test]
async fn it_is_told_however_the_session_ends() {
    for way in ["ended", "disabled", "deleted", "idle", "back channel", "refused", "someone else", "provider"] {
        let scene @ Scene { app, wiki, ada, user, .. } = &Scene::start(json!({})).await;
        let tokens = wiki.tokens(ada).await;
        assert_eq!(scene.told().await.len(), 0);
        match way {
            "ended" => _ = app.admin.delete(&format!("{user}/sessions")).await.expect(204),
            "disabled" => _ = app.admin.put(user, json!({"disabled": true})).await.expect(200),
            "deleted" => _ = app.admin.delete(user).await.expect(204),
            "idle" => app.advance(8 * 3600),
            "back channel" => {
                let form = format!("logout_token={}", app.corp.logout_token(json!({"sub": "ada"})));
                app.browser().send("POST", "/auth/backchannel-logout/corp", form).await.expect(200);
            }
            "refused" => {
                app.corp.answer_once(TOKEN, Answer::oauth_error(400, "invalid_grant"));
                wiki.refresh(&tokens).await.oauth_error(400, "invalid_grant");
                app.advance(31);
            }
            "someone else" => _ = ada.get(&app.corp.authorize(&ada.start("corp").await, &person("bob", &[]))).await,
            _ => _ = app.admin.delete(&format!("{CORP}?force=true")).await.expect(204),
        }
        assert_eq!(each(scene.told().await, "/sid"), [text(&sid(&tokens))], "{way}");
    }
}

#[tokio::test]
async fn it_is_told_of_each_way_of_losing_what_it_was_told() {
    let mappings = json!([{"claim": "can", "value": "${permissions}"}, {"claim": "space", "value": "${space}"}]);
    let scene @ Scene { app, wiki, ada, user, rule, .. } = &Scene::start(json!({"claim_mappings": mappings})).await;
    let value = json!({"application_id": wiki.id, "variable_name": "space", "value": "handbook"});
    let value = app.create("/api/v1/app-mappings", value).await;
    app.admin.post(&format!("/api/v1/{user}/app-mappings"), json!({"mapping_id": value})).await.expect(201);
    app.admin.put(&format!("{user}/roles/auditor?expiresAt={}", app.time(100)), json!({})).await.expect(204);
    wiki.tokens(ada).await;
    assert_eq!(scene.told().await.len(), 0);

    app.advance(101);
    scene.assert_told("the role `auditor`").await;
    app.admin.edit("roles/operator", json!({"permissions": []})).await.expect(200);
    scene.assert_told("They no longer hold the permission `servers:restart`.").await;
    app.admin.delete(&rule_path(rule)).await.expect(204);
    scene.assert_told("They no longer hold the role `operator`.").await;
    app.admin.delete(&format!("/api/v1/app-mappings/{value}")).await.expect(204);
    scene.assert_told("the value `handbook` under `space`").await;
    app.admin.edit("groups/writers", json!({"name": "authors"})).await.expect(200);
    scene.assert_told("They no longer hold the group `writers`.").await;
    app.corp.knows(&person("ada", &[]));
    app.advance_past_recheck();
    ada.me().await;
    scene.assert_told("the role `developer`").await;
    app.admin.put(&wiki.path(), json!({"required_role": "operator"})).await.expect(200);
    scene.assert_told("the role that the application requires").await;
}

#[tokio::test]
async fn it_is_not_told_of_a_gain_or_of_losing_what_it_never_heard_of() {
    let scene @ Scene { app, wiki, ada, user, rule, .. } =
        &Scene::start(json!({"visible_roles": ["member", "aud*"]})).await;
    let tokens = wiki.tokens_for(ada, "openid roles").await;
    let auditor = format!("{user}/roles/auditor");

    app.admin.delete(&rule_path(rule)).await.expect(204);
    app.admin.delete("groups/writers?deleteRules=true").await.expect(204);
    app.give(ada, "auditor").await;
    assert_eq!(scene.told().await.len(), 0);
    app.admin.delete(&auditor).await.expect(204);
    assert_eq!(scene.told().await.len(), 0);
    // The same person signs in again in the same browser.
    ada.get(&app.corp.authorize(&ada.start("corp").await, &person("ada", &[]))).await.redirect();
    assert_eq!(scene.told().await.len(), 0);

    for way in ["userinfo", "introspection", "refresh"] {
        app.give(ada, "auditor").await;
        match way {
            "userinfo" => wiki.userinfo(&tokens).await.expect(200),
            "introspection" => wiki.introspect(&tokens["access_token"]).await,
            _ => wiki.refresh(&tokens).await.expect(200),
        };
        app.admin.delete(&auditor).await.expect(204);
        assert_eq!(each(scene.told().await, "/sid"), [text(&sid(&tokens))], "{way}");
    }
    assert_ne!(sid(&wiki.tokens(ada).await), sid(&tokens));
}

#[tokio::test]
async fn it_is_told_of_a_lapse_unless_the_person_comes_straight_back() {
    let scene @ Scene { app, wiki, ada, .. } = &Scene::start(json!({})).await;
    wiki.tokens(ada).await;

    for comes_back in [true, false] {
        app.sql(&format!("UPDATE sessions SET lapsed_at = {}", app.unix_time(0) * 1000)).await.unwrap();
        assert_eq!(scene.told().await.len(), 0);
        if comes_back {
            ada.get(&app.corp.authorize(&ada.start("corp").await, &person("ada", &["ops", "docs"]))).await.redirect();
        }
        app.advance(31);
        assert_eq!(scene.told().await.len(), usize::from(!comes_back));
    }
    assert_eq!(scene.status().await["last_logout"]["reason"], "Their session lapsed.");
}

#[tokio::test]
async fn a_logout_is_sent_again_with_a_fresh_token_and_one_that_is_refused_only_twice() {
    let scene @ Scene { app, wiki, ada, rule, inbox, .. } = &Scene::start(json!({})).await;
    wiki.tokens(ada).await;
    inbox.lock().unwrap().refuses_with = Some(StatusCode::BAD_GATEWAY);

    app.admin.delete(&rule_path(rule)).await.expect(204);
    let first = scene.told().await;
    assert_has(&scene.status().await["last_logout"], json!({"status": "waiting", "result": "502 Bad Gateway"}));
    assert_says(&app.last_event("logout.failed").await["cause"]["reason"], "sent again");
    assert_says(&app.admin.get(&wiki.path()).await.json["warnings"], "502 Bad Gateway");
    inbox.lock().unwrap().refuses_with = None;
    app.advance(200);
    let second = scene.told().await;
    assert!(second[0]["jti"] != first[0]["jti"] && second[0]["exp"].as_i64() > Some(app.unix_time(0)));
    assert_eq!(scene.status().await["last_logout"]["status"], "delivered");
    assert_eq!(app.admin.get(&wiki.path()).await.json["warnings"], json!([]));

    inbox.lock().unwrap().refuses_with = Some(StatusCode::BAD_REQUEST);
    wiki.tokens(ada).await;
    ada.send("POST", "/auth/logout", "").await.redirect();
    for expected in [1, 1, 1, 0] {
        assert_eq!(scene.told().await.len(), expected);
        app.advance(3600);
    }
    assert_eq!(scene.status().await["last_logout"]["status"], "failed");
    assert_says(&app.last_event("logout.failed").await["cause"]["reason"], "given up");
    assert_eq!(app.events("logout.failed").await.len(), 3);
}

#[tokio::test]
async fn a_logout_is_given_up_once_the_address_is_removed() {
    let scene @ Scene { app, wiki, ada, inbox, .. } = &Scene::start(json!({})).await;
    wiki.tokens(ada).await;
    inbox.lock().unwrap().refuses_with = Some(StatusCode::BAD_GATEWAY);
    ada.send("POST", "/auth/logout", "").await.redirect();
    assert_eq!(scene.told().await.len(), 1);

    app.admin.put(&wiki.path(), json!({"backchannel_logout_uri": null})).await.expect(200);
    app.advance(6);

    assert_eq!(scene.told().await.len(), 0);
    assert_eq!(scene.status().await["last_logout"]["status"], "failed");
}

#[tokio::test]
async fn an_application_without_an_address_is_shown_as_one_that_cannot_be_told() {
    let scene @ Scene { app, wiki, ada, rule, .. } = &Scene::start(json!({"backchannel_logout_uri": null})).await;
    let tokens = wiki.tokens(ada).await;

    app.admin.delete(&rule_path(rule)).await.expect(204);

    assert_eq!((scene.told().await.len(), scene.told().await.len(), sid(&tokens)), (0, 0, Value::Null));
    let [event] = &app.events("logout.unsupported").await[..] else { panic!("not one event") };
    assert_says(&event["cause"]["reason"], "the role `operator`");
    let status = scene.status().await;
    assert_eq!((&status["can_be_told"], &status["last_logout"]["status"]), (&json!(false), &json!("unsupported")));
    wiki.refresh(&tokens).await.expect(200);
}

#[tokio::test]
async fn an_address_that_is_added_later_gets_logouts_by_subject() {
    let scene @ Scene { app, wiki, ada, .. } = &Scene::start(json!({})).await;
    let (address, user_id) = (app.admin.get(&wiki.path()).await.json["backchannel_logout_uri"].clone(), ada.id().await);
    app.admin.put(&wiki.path(), json!({"backchannel_logout_uri": null})).await.expect(200);
    wiki.tokens(ada).await;
    app.admin.put(&wiki.path(), json!({"backchannel_logout_uri": address})).await.expect(200);

    ada.send("POST", "/auth/logout", "").await.redirect();

    assert_has(&scene.told().await[0], json!({"sub": user_id, "sid": null}));
}

#[tokio::test]
async fn two_nodes_send_each_logout_once() {
    let scene @ Scene { app, wiki, rule, .. } = &Scene::start(json!({})).await;
    for nth in 0..12 {
        wiki.tokens(&app.sign_in(&person(&format!("p{nth}"), &["ops"])).await).await;
    }
    let other = app.another_node().await;

    app.admin.delete(&rule_path(rule)).await.expect(204);
    tokio::try_join!(deliver_due(app.app()), deliver_due(&other.app)).unwrap();

    assert_eq!(scene.told().await.len(), 12);
    assert_eq!(app.events("logout.delivered").await.len(), 12);
}

#[tokio::test]
async fn a_logout_that_is_refused_does_not_hold_the_others_up() {
    let scene @ Scene { app, wiki, rule, inbox, .. } = &Scene::start(json!({})).await;
    // One more than a receiver gets at a time.
    for nth in 0..5 {
        wiki.tokens(&app.sign_in(&person(&format!("p{nth}"), &["ops"])).await).await;
    }
    inbox.lock().unwrap().refuses_with = Some(StatusCode::BAD_REQUEST);

    app.admin.delete(&rule_path(rule)).await.expect(204);

    assert_eq!(BTreeSet::from_iter(each(scene.told().await, "/sid")).len(), 5);
}

/// Saving an address sends nothing to it.
#[tokio::test]
async fn the_address_has_to_pass_the_guard_of_webhooks() {
    let app = TestApp::start().await;
    let wiki = app.client(json!({})).await;

    for address in
        ["http://wiki.example.com/", "https://127.0.0.1/", "https://a:b@wiki.example.com/", "app.example:/out", ""]
    {
        app.admin
            .put(&wiki.path(), json!({"backchannel_logout_uri": address}))
            .await
            .blames(422, "backchannel_logout_uri");
    }
}
