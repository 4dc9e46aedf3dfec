//! Whether a rule still does anything, the chart of gains and losses, and access for someone who has not signed in yet.

use chrono::TimeDelta;
use rolecall_engine::TargetType;
use rolecall_server::{
    Actor, changes,
    mappings::invitations::{self, InvitationInput},
    overview,
};

use crate::harness::*;

async fn health(app: &TestApp, id: &str) -> Value {
    app.admin.get(&format!("{}/health", rule_path(id))).await.expect(200)
}

#[tokio::test]
async fn a_rule_remembers_how_many_it_matched_and_until_when() {
    let app = TestApp::start().await;
    let (rule, began) = (app.map("eng", "developer").await, app.app().now() - TimeDelta::hours(1));
    assert_has(&health(&app, &rule).await, json!({"neverMatched": true, "users": 0, "decline": null}));
    let arrive = async |numbers: std::ops::Range<usize>, group: &str| {
        for number in numbers {
            app.sign_in(&person(&format!("p{number}"), &[group])).await;
        }
    };
    arrive(0..7, "eng").await;
    arrive(0..1, "other").await;
    assert_has(&health(&app, &rule).await, json!({"neverMatched": false, "users": 6, "decline": null}));
    arrive(1..5, "other").await;
    assert_eq!(health(&app, &rule).await["decline"]["users"], 7);
    app.advance(86_400);
    let last_day = app.time(-1);
    arrive(5..7, "other").await;
    app.advance(400 * 86_400);
    let gone = health(&app, &rule).await;
    assert_eq!((&gone["users"], &gone["decline"]["users"]), (&json!(0), &json!(7)));
    assert!((last_day..app.time(-399 * 86_400)).contains(&text(&gone["decline"]["until"])), "{gone}");

    let changes = overview::access_changes(app.app(), &Actor::command_line(), began).await.unwrap();
    assert_eq!([0, 1].map(|side| changes.iter().map(|(_, counts)| counts[side]).sum::<i64>()), [7, 7]);
}

#[tokio::test]
async fn redundant_and_overridden_rules_name_the_other_rule() {
    let app = TestApp::start().await;
    let (narrow, alike) = (app.map("eng", "developer").await, app.map("staff", "developer").await);
    let denied = app.map("ops", "operator").await;
    let deny = app.deny("staff", "operator").await;
    app.sign_in(&person("ada", &["eng", "staff", "ops"])).await;
    // Each makes the other redundant, and only one is called so.
    assert_has(&health(&app, &alike).await["redundantBeside"], json!({"id": narrow, "forAnyClaims": false}));
    assert_eq!(health(&app, &narrow).await["redundantBeside"], Value::Null);
    assert_has(&health(&app, &denied).await["overriddenBy"], json!({"id": deny, "forAnyClaims": false}));

    app.sign_in(&person("ben", &["staff"])).await;
    app.sign_in(&person("cy", &["eng", "ops"])).await;
    for rule in [&narrow, &alike, &denied] {
        assert_has(&health(&app, rule).await, json!({"redundantBeside": null, "overriddenBy": null}));
    }
    let wide = app.rule(json!({"claimValue": "e*", "match": "glob", "targetId": "developer"})).await;
    assert_has(&health(&app, &narrow).await["redundantBeside"], json!({"id": wide, "forAnyClaims": true}));
    assert_eq!(health(&app, &wide).await["redundantBeside"], Value::Null);
    let always = app.deny("ops", "operator").await;
    assert_has(&health(&app, &denied).await["overriddenBy"], json!({"id": always, "forAnyClaims": true}));
}

#[tokio::test]
async fn someone_who_is_expected_needs_that_verified_email_at_that_provider_in_time() {
    let app = TestApp::with_provider(json!({"requireVerifiedEmail": false})).await;
    let (other, operator) = (app.add_provider("other", json!({})).await, Actor::command_line());
    let invite = async |email: &str| {
        let (target, expires_at) = ((TargetType::Role, "developer".into()), app.app().now() + TimeDelta::days(9));
        let input = InvitationInput {
            email: email.into(),
            provider_id: "corp".into(),
            target,
            org: None,
            expires_at,
            note: String::new(),
        };
        changes::apply(app.app(), &operator, &invitations::inviting(input), Default::default()).await.map(drop)
    };
    for bad in ["ada", "ada@example.com, ben@example.com", "*@example.com", "A <a@example.com>, B <b@example.com>"] {
        assert_eq!(invite(bad).await.unwrap_err().field().unwrap().field, "email", "{bad}");
    }
    invite(" Sample Ada <Ada@Example.com> ").await.unwrap();
    let ada = person("ada", &[]);
    assert_eq!(app.sign_in_at(("other", &other), &ada).await.roles().await, ["member"]);
    assert_eq!(app.sign_in(&with(&ada, json!({"email_verified": false}))).await.roles().await, ["member"]);
    let listed = async || invitations::list(app.app(), &operator).await.unwrap().remove(0);
    assert!(listed().await.health.never_matched);

    app.advance(86_400);
    let first = app.app().now();
    assert_eq!(app.sign_in(&ada).await.roles().await, ["developer", "member"]);
    assert_eq!(listed().await.user.unwrap().name, "Sample ada (ada@example.com)");
    app.advance(9 * 86_400);
    assert_eq!(app.sign_in(&ada).await.roles().await, ["member"]);
    assert!((first..first + TimeDelta::hours(1)).contains(&listed().await.health.first_matched_at.unwrap()));
}
