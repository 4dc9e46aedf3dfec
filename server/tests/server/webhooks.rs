//! Webhooks: what is sent, that it is signed, and that it arrives in the end.

use std::sync::{Arc, Mutex};

use aws_lc_rs::hmac;
use axum::{
    Router,
    http::{HeaderMap, StatusCode},
    routing::post,
};
use base64::{Engine, prelude::BASE64_STANDARD};
use rolecall_server::webhooks::deliver_due;

use crate::harness::*;

#[derive(Default)]
struct Inbox {
    refuses_with: Option<StatusCode>,
    requests: Vec<(HeaderMap, String)>,
}

struct Receiver {
    path: String,
    url: String,
    secret: String,
    inbox: Arc<Mutex<Inbox>>,
}

async fn start() -> TestApp {
    TestApp::with_settings(|settings| settings.allow_private_webhooks = true).await
}

impl Receiver {
    async fn add(app: &TestApp, fields: Value) -> Self {
        let ((listener, origin), inbox) = (listen().await, Arc::new(Mutex::new(Inbox::default())));
        let shared = inbox.clone();
        let receive = async move |headers: HeaderMap, body: String| {
            let mut inbox = shared.lock().unwrap();
            inbox.requests.push((headers, body));
            (inbox.refuses_with.unwrap_or(StatusCode::OK), [("location", "/in/sample-key")], "sample page")
        };
        tokio::spawn(axum::serve(listener, Router::new().route("/in/sample-key", post(receive))).into_future());
        let url = format!("{origin}/in/sample-key");
        let made = app.admin.post("webhooks", with(&json!({"name": "Sample", "url": url}), fields)).await.expect(201);
        Self { path: format!("webhooks/{}", text(&made["id"])), url, secret: text(&made["secret"]), inbox }
    }

    fn refuse(&self, status: Option<StatusCode>) {
        self.inbox.lock().unwrap().refuses_with = status;
    }

    /// Sends what is due. Returns the payloads that arrived, in the order of their ids, each with a good signature.
    async fn take(&self, app: &TestApp) -> Vec<Value> {
        deliver_due(app.app()).await.unwrap();
        let key = hmac::Key::new(hmac::HMAC_SHA256, &BASE64_STANDARD.decode(&self.secret["whsec_".len()..]).unwrap());
        let verified = |(headers, body): (HeaderMap, String)| {
            let [id, time, signature] =
                ["id", "timestamp", "signature"].map(|name| headers[&format!("webhook-{name}")].to_str().unwrap());
            let tag = BASE64_STANDARD.decode(signature.strip_prefix("v1,").unwrap()).unwrap();
            hmac::verify(&key, format!("{id}.{time}.{body}").as_bytes(), &tag).unwrap();
            assert!((time.parse::<i64>().unwrap() - app.unix_time(0)).abs() < 300);
            with(&serde_json::from_str(&body).unwrap(), json!({"id": id}))
        };
        let mut payloads = Vec::from_iter(self.inbox.lock().unwrap().requests.drain(..).map(verified));
        payloads.sort_by_key(|payload| text(&payload["id"]));
        payloads
    }

    async fn deliveries(&self, app: &TestApp) -> Vec<Value> {
        app.admin.list(&format!("{}/deliveries", self.path)).await
    }
}

#[tokio::test]
async fn changes_to_users_and_rules_arrive_signed_with_their_audit_event() {
    let app = start().await;
    let receiver = Receiver::add(&app, json!({})).await;
    app.map("eng", "developer").await;
    let ann = app.sign_in(&person("ann", &["eng"])).await;
    let path = ann.user_path().await;
    app.sign_in(&with(&person("ann", &["eng"]), json!({"name": "Sample Anna"}))).await;
    app.admin.put(&path, json!({"disabled": true})).await.expect(200);
    app.admin.put(&path, json!({"disabled": false})).await.expect(200);
    app.admin.delete(&path).await.expect(204);

    let got = receiver.take(&app).await;
    let pairs =
        each(&got, "/type").into_iter().zip(each(&got, "/data/type")).map(|(topic, event)| format!("{topic} {event}"));
    let expected = [
        "mapping.changed mapping.created",
        "user.created user.provisioned",
        "user.updated access.changed",
        "user.updated user.updated",
        "user.disabled user.disabled",
        "user.updated access.changed",
        "user.updated user.enabled",
        "user.updated access.changed",
        "user.deleted user.deleted",
    ];
    assert_eq!(Vec::from_iter(pairs), expected);
    assert_eq!(got[2]["data"]["after"]["roles"], json!(["developer", "member"]));
    assert_eq!(got[4]["data"], app.last_event("user.disabled").await);
    assert!(receiver.take(&app).await.is_empty(), "nothing is sent twice");
}

#[tokio::test]
async fn an_alert_is_sent_when_it_opens_and_when_a_few_become_many() {
    let app = start().await;
    for number in 0..7 {
        app.sign_in(&person(&format!("p{number}"), &["ops"])).await;
    }
    let events = json!(["alert.privileged_role_gained", "alert.many_users_elevated", "alert.unmapped_value"]);
    let receiver = Receiver::add(&app, json!({"events": events})).await;
    app.map("ops", "admin").await;
    app.sign_in(&person("ann", &["brand-new"])).await;

    let got = receiver.take(&app).await;
    assert_eq!(json!(each(&got, "/type")), events);
    assert_says(&got[2]["data"]["message"], "brand-new");
}

#[tokio::test]
async fn a_change_that_is_rolled_back_or_only_tried_sends_nothing() {
    let app = start().await;
    let admins = app.map("ops", "admin").await;
    app.sign_in(&person("ann", &["ops"])).await;
    let receiver = Receiver::add(&app, json!({})).await;

    app.admin.delete(&rule_path(&admins)).await.expect(409);
    let file = "claimPath,claimValue,targetType,targetId\ngroups,eng,role,developer\n";
    app.admin.send("POST", "oidc/mappings/import?dryRun=true", file).await.expect(200);

    assert!(receiver.deliveries(&app).await.is_empty());
}

#[tokio::test]
async fn a_refused_delivery_is_retried_ever_more_slowly_then_given_up_and_can_be_resent() {
    let app = start().await;
    let receiver = Receiver::add(&app, json!({})).await;
    receiver.refuse(Some(StatusCode::TEMPORARY_REDIRECT));
    app.map("eng", "developer").await;
    let first = receiver.take(&app).await;
    assert_eq!(first.len(), 1, "a redirect is not followed");

    app.advance(5);
    assert_eq!(receiver.take(&app).await, first);
    for minutes in [5, 30, 120, 300, 600, 840, 1200, 1440] {
        app.advance(minutes * 60 - 120);
        assert!(receiver.take(&app).await.is_empty(), "it waits {minutes} minutes");
        app.advance(120);
        assert_eq!(receiver.take(&app).await, first);
    }
    let given_up =
        json!({"status": "failed", "attempts": 10, "lastResult": "307 Temporary Redirect", "nextAttemptAt": null});
    assert_has(&receiver.deliveries(&app).await[0], given_up);
    assert_has(&app.admin.get(&receiver.path).await.expect(200), json!({"failed": 1, "waiting": 0}));

    receiver.refuse(None);
    app.admin
        .post(&format!("{}/deliveries/{}/resend", receiver.path, text(&first[0]["id"])), json!({}))
        .await
        .expect(204);
    assert_eq!(receiver.take(&app).await, first);
    assert_eq!(receiver.deliveries(&app).await[0]["status"], "delivered");
    assert_eq!(app.events("webhook.resent").await.len(), 1);
}

#[tokio::test]
async fn nodes_that_start_later_send_what_is_waiting_and_each_thing_once() {
    let app = start().await;
    let receiver = Receiver::add(&app, json!({})).await;
    for number in 0..12 {
        app.map(&format!("team-{number}"), "developer").await;
    }
    let (one, other) = (app.another_node().await, app.another_node().await);

    let (first, second) = tokio::join!(deliver_due(&one.app), deliver_due(&other.app));

    assert_eq!(first.unwrap() + second.unwrap(), 12);
    assert_eq!(receiver.take(&app).await.len(), 12);
}

#[tokio::test]
async fn a_webhook_that_is_off_gets_nothing_and_a_new_secret_signs_what_is_waiting() {
    let app = start().await;
    let mut receiver = Receiver::add(&app, json!({})).await;
    app.admin.post(&format!("{}/test", receiver.path), json!({})).await.expect(204);
    app.admin.edit(&receiver.path, json!({"enabled": false})).await.expect(200);
    app.map("eng", "developer").await;
    assert!(receiver.take(&app).await.is_empty());

    let old = receiver.secret.clone();
    receiver.secret =
        text(&app.admin.post(&format!("{}/secret", receiver.path), json!({})).await.expect(200)["secret"]);
    app.admin.put(&receiver.path, json!({"enabled": true})).await.expect(200);
    assert_eq!(each(receiver.take(&app).await, "/type"), ["webhook.test"]);

    for path in ["webhooks", "audit/export.jsonl", &format!("{}/deliveries", receiver.path)] {
        let shown = app.admin.get(path).await.text;
        assert!(
            [&old, &receiver.secret, "sample-key", "sample page"].iter().all(|secret| !shown.contains(secret)),
            "{shown}"
        );
    }
}

#[tokio::test]
async fn without_the_setting_a_private_address_is_neither_saved_nor_sent_to() {
    let app = start().await;
    let receiver = Receiver::add(&app, json!({})).await;
    app.map("eng", "developer").await;
    let settings = rolecall_server::Settings { allow_private_webhooks: false, ..app.app().settings.clone() };

    deliver_due(&rolecall_server::Rolecall::open(settings).await.unwrap()).await.unwrap();

    assert!(receiver.inbox.lock().unwrap().requests.is_empty());
    assert_says(&receiver.deliveries(&app).await[0]["lastResult"], "ROLECALL_ALLOW_PRIVATE_WEBHOOKS");
    TestApp::start()
        .await
        .admin
        .post("webhooks", json!({"name": "Sample", "url": receiver.url}))
        .await
        .blames(422, "url");
    app.admin.put(&receiver.path, json!({"events": []})).await.blames(422, "events");
}

#[tokio::test]
async fn a_rename_is_sent_once_with_its_people_its_labels_and_its_draft() {
    let app = start().await;
    let receiver =
        Receiver::add(&app, json!({"events": ["alert.value_renamed", "alert.deny_lifted", "alert.value_missing"]}))
            .await;
    app.map("staff", "developer").await;
    app.deny("interns", "developer").await;
    let label = json!({"providerId": "corp", "claimPath": "groups", "value": "interns", "label": "Summer interns"});
    app.admin.put("oidc/labels", label).await.expect(204);
    for group in ["interns", "trainees"] {
        for number in 0..7 {
            app.sign_in(&person(&format!("p{number}"), &["staff", group])).await;
        }
    }
    let sent = receiver.take(&app).await;
    assert_eq!(each(&sent, "/type"), ["alert.deny_lifted", "alert.value_renamed"]);
    assert_eq!(
        sent[1]["data"]["message"],
        "5 people lost `interns` (Summer interns) and gained `trainees`. Update 1 rule?"
    );
    assert_eq!(each(&sent[1]["data"]["users"], "/name").len(), 5);
    assert_eq!(sent[1]["data"]["draft"]["update"][0]["otherValues"], json!(["trainees"]));
}
