//! How grants follow claims under each sync mode, and how a rule change reaches people who are already signed in.

use rolecall_server::{Actor, access, overview};

use crate::harness::*;

const MODES: [&str; 3] = ["reconcile", "additive", "first_login"];

async fn roles_after_moving_to_ops(sync: &str) -> Vec<String> {
    let app = TestApp::with_provider(json!({"sync": sync})).await;
    app.map("engineering", "developer").await;
    app.map("ops", "operator").await;
    app.sign_in(&person("ada", &["engineering"])).await;
    app.sign_in(&person("ada", &["ops"])).await.roles().await
}

#[tokio::test]
async fn under_reconcile_grants_follow_the_latest_claims() {
    assert_eq!(roles_after_moving_to_ops("reconcile").await, ["member", "operator"]);
}

#[tokio::test]
async fn under_additive_a_sign_in_only_adds() {
    assert_eq!(roles_after_moving_to_ops("additive").await, ["developer", "member", "operator"]);
}

#[tokio::test]
async fn under_first_login_later_claims_change_nothing() {
    assert_eq!(roles_after_moving_to_ops("first_login").await, ["developer", "member"]);
}

#[tokio::test]
async fn a_missing_claim_revokes_the_role_in_older_sessions_too() {
    let app = TestApp::start().await;
    app.map("ops", "operator").await;
    let older = app.sign_in(&person("ada", &["ops"])).await;

    app.sign_in(&with(&person("ada", &[]), json!({"groups": null}))).await;

    assert_eq!(older.roles().await, ["member"]);
}

#[tokio::test]
async fn an_admins_grant_survives_sign_ins_and_the_rule_that_gave_the_same() {
    for sync in MODES {
        let app = TestApp::with_provider(json!({"sync": sync})).await;
        let id = app.map("ops", "operator").await;
        app.give(&app.sign_in(&person("ada", &["ops"])).await, "operator").await;

        let ada = app.sign_in(&person("ada", &[])).await;
        app.admin.delete(&rule_path(&id)).await.expect(204);

        assert_eq!(ada.roles().await, ["member", "operator"], "{sync}");
    }
}

#[tokio::test]
async fn deleting_disabling_or_retargeting_a_rule_withdraws_its_grants_under_every_mode() {
    for sync in MODES {
        let app = TestApp::with_provider(json!({"sync": sync})).await;
        let (a, b, c) =
            (app.map("a", "developer").await, app.map("b", "operator").await, app.map("c", "auditor").await);
        let ada = app.sign_in(&person("ada", &["a", "b", "c"])).await;

        app.admin.edit(&rule_path(&a), json!({"description": "Only reworded."})).await.expect(200);
        assert_eq!(ada.roles().await, ["auditor", "developer", "member", "operator"], "{sync}");
        app.admin.delete(&rule_path(&a)).await.expect(204);
        assert_eq!(ada.roles().await, ["auditor", "member", "operator"], "{sync}");
        app.admin.edit(&rule_path(&b), json!({"enabled": false})).await.expect(200);
        assert_eq!(ada.roles().await, ["auditor", "member"], "{sync}");
        app.admin.edit(&rule_path(&c), json!({"targetId": "member"})).await.expect(200);
        assert_eq!(ada.roles().await, ["member"], "{sync}");
    }
}

#[tokio::test]
async fn a_deny_removes_a_role_however_it_was_come_by() {
    for sync in MODES {
        let app = TestApp::with_provider(json!({"sync": sync})).await;
        app.map("ops", "operator").await;
        let ada = app.sign_in(&person("ada", &["ops", "contractors"])).await;
        app.give(&ada, "operator").await;

        let deny = app.rule(json!({"claimValue": "contractors", "targetId": "operator", "effect": "deny"})).await;
        assert_eq!(ada.roles().await, ["member"], "{sync}");

        app.admin.delete(&rule_path(&deny)).await.expect(204);
        assert_eq!(ada.roles().await, ["member", "operator"], "{sync}");
    }
}

#[tokio::test]
async fn a_rule_and_an_admins_grant_end_on_their_dates() {
    let app = TestApp::start().await;
    app.rule(json!({"claimValue": "ops", "targetId": "operator", "expiresAt": app.time(100)})).await;
    let ada = app.sign_in(&person("ada", &["ops"])).await;
    let grant = format!("{}/roles/developer", ada.user_path().await);
    app.admin.put(&grant, json!({"expiresAt": app.time(-1)})).await.blames(422, "expiresAt");
    app.admin.put(&grant, json!({"expiresAt": app.time(200)})).await.expect(204);
    assert_eq!(ada.roles().await, ["developer", "member", "operator"]);

    app.advance(101);
    assert_eq!(ada.roles().await, ["developer", "member"]);
    app.advance(100);
    assert_eq!(ada.roles().await, ["member"]);
    assert_eq!(app.last_event("access.changed").await["cause"]["type"], "expiry");
}

#[tokio::test]
async fn strict_refuses_a_missing_claim_like_one_that_matches_nothing() {
    let app = TestApp::with_provider(json!({"strict": true})).await;
    app.map("ops", "operator").await;

    assert_says(app.refused(&person("ada", &["sales"]), "nothing_granted").await, "sales");
    app.refused(&with(&person("ada", &[]), json!({"groups": null})), "nothing_granted").await;

    assert!(app.users().await.is_empty());
}

#[tokio::test]
async fn a_strict_refusal_takes_earlier_rule_grants_and_sessions_under_every_mode() {
    for sync in MODES {
        let app = TestApp::with_provider(json!({"strict": true, "sync": sync})).await;
        app.map("ops", "operator").await;
        let ada = app.sign_in(&person("ada", &["ops"])).await;
        app.give(&ada, "developer").await;

        app.refused(&person("ada", &[]), "nothing_granted").await;

        assert!(!ada.is_signed_in().await, "{sync}");
        assert_eq!(app.users().await[0]["roles"], json!(["developer"]), "{sync}");
        assert_eq!(app.sign_in(&person("ada", &["ops"])).await.roles().await, ["developer", "member", "operator"]);
    }
}

#[tokio::test]
async fn under_strict_deleting_someones_only_rule_signs_them_out() {
    let app = TestApp::with_provider(json!({"strict": true})).await;
    let id = app.map("ops", "operator").await;
    let ada = app.sign_in(&person("ada", &["ops"])).await;

    app.admin.delete(&rule_path(&id)).await.expect(204);

    assert!(!ada.is_signed_in().await);
}

async fn five_people_in_ops() -> (TestApp, Vec<Caller>) {
    let app = TestApp::with_settings(|settings| settings.sweep_batch = 1).await;
    let mut people = Vec::new();
    for number in 0..5 {
        people.push(app.sign_in(&person(&format!("user{number}"), &["ops"])).await);
    }
    (app, people)
}

#[tokio::test]
async fn a_rule_change_holds_from_the_next_request_on_any_node_without_waiting_for_the_sweep() {
    let (app, people) = five_people_in_ops().await;
    let other_node = app.another_node().await;
    people[0].via(&other_node).me().await;

    let id = app.map("ops", "operator").await;
    assert_eq!(overview::load(app.app(), &Actor::command_line()).await.unwrap().users_behind, 4);
    for person in &people {
        assert_eq!(person.via(&other_node).roles().await, ["member", "operator"]);
    }

    app.admin.via(&other_node).delete(&rule_path(&id)).await.expect(204);
    for person in &people {
        assert_eq!(person.roles().await, ["member"]);
    }
}

#[tokio::test]
async fn the_sweep_goes_on_after_a_restart_and_reaches_everyone_once() {
    let (app, _) = five_people_in_ops().await;
    app.map("ops", "operator").await;
    assert_eq!(access::sweep_batch(app.app()).await.unwrap(), 1);
    app.app().close().await;

    let restarted = app.another_node().await;
    let admin = app.admin.via(&restarted);
    let reached = async || admin.list("audit?type=access.changed&role=operator").await.len();
    assert_eq!(reached().await, 2);
    tokio::spawn(access::run_in_background(restarted.app.clone()));

    eventually(async || reached().await >= 5).await;
    assert_eq!((access::sweep_batch(&restarted.app).await.unwrap(), reached().await), (0, 5));
}

#[tokio::test]
async fn editing_a_role_a_group_or_the_default_roles_reaches_open_sessions() {
    let app = TestApp::start().await;
    let ada = app.sign_in(&person("ada", &[])).await;

    app.admin.edit("groups/authenticated", json!({"roles": ["developer"]})).await.expect(200);
    app.admin.edit("roles/developer", json!({"name": "coder", "permissions": ["code:*"]})).await.expect(200);
    app.admin.edit(CORP, json!({"defaultRoles": []})).await.expect(200);

    assert_has(&ada.me().await, json!({"roles": ["coder"], "permissions": ["code:*"]}));
}

#[tokio::test]
async fn a_template_makes_missing_groups_and_never_reaches_the_console() {
    let app = TestApp::with_provider(json!({"stripPrefix": "corp-"})).await;
    let template = json!({"claimValue": "team-(.+)", "match": "regex", "targetTemplate": "$1"});
    app.create("groups", json!({"name": "staff", "roles": ["admin"]})).await;
    let earlier = app.sign_in(&person("bob", &["corp-team-blue"])).await;
    app.rule(template.clone()).await;
    app.rule(with(&template, json!({"targetType": "group", "autoCreate": true}))).await;

    let ada = app.sign_in(&person("ada", &["corp-team-red", "team-RED", "team-staff", "team-auditor"])).await;

    let me = ada.me().await;
    assert_eq!(strings(&me["groups"]).len(), 3, "authenticated, auditor and one red: {me}");
    assert_eq!(me["roles"], json!(["member"]));
    assert_eq!(earlier.me().await["groups"], json!(["authenticated", "blue"]));
    app.admin.edit("groups/blue", json!({"roles": ["admin"]})).await.expect(200);
    assert_eq!(earlier.roles().await, ["member"]);
}
