//! Several nodes on one database, and what each remembers of proxy checks.

use std::time::Duration;

use futures_util::future::join_all;
use rolecall_server::{Actor, access, overview};

use crate::harness::*;

/// What the manual promises for a change that another process made.
const A_SECOND: Duration = Duration::from_secs(1);

async fn check(caller: &Caller) -> u16 {
    caller.get("/auth/check?role=operator").await.status
}

/// Someone whose check has passed on two nodes, and the same person at the second.
async fn remembered_operator(app: &TestApp) -> (Caller, Caller) {
    let ada = app.sign_in(&person("ada", &["ops"])).await;
    let (here, there) = (ada.copy(), ada.copy().via(&app.another_node().await));
    for _ in 0..2 {
        assert_eq!([check(&here).await, check(&there).await], [202, 202]);
    }
    (here, there)
}

#[tokio::test]
async fn every_kind_of_revocation_holds_at_once_on_its_node_and_within_a_second_on_another() {
    let kinds = [
        ("sign out", 401),
        ("sign in as someone else", 401),
        ("back-channel logout", 401),
        ("end the sessions", 401),
        ("disable", 401),
        ("delete", 401),
        ("relink", 401),
        ("require a fresh sign-in", 401),
        ("deactivate through SCIM", 401),
        ("disable the provider", 401),
        ("sign in elsewhere without the group", 403),
        ("delete the rule", 403),
        ("deny", 403),
        ("rename the role", 403),
    ];
    join_all(kinds.map(async |(kind, status)| {
        let app = TestApp::start().await;
        let rule = rule_path(&app.map("ops", "operator").await);
        let (ada, elsewhere) = remembered_operator(&app).await;
        let (user, admin) = (ada.user_path().await, &app.admin);
        assert_eq!([check(&elsewhere).await, check(&ada).await], [202, 202]);

        let reply = match kind {
            "sign out" => ada.copy().send("POST", "/auth/logout", "").await,
            "sign in as someone else" => {
                let browser = ada.copy();
                browser.get(&app.corp.authorize(&browser.start("corp").await, &person("bob", &["ops"]))).await
            }
            "back-channel logout" => {
                let form = format!("logout_token={}", app.corp.logout_token(json!({"sub": "ada"})));
                app.browser().send("POST", "/auth/backchannel-logout/corp", form).await
            }
            "end the sessions" => admin.delete(&format!("{user}/sessions")).await,
            "disable" => admin.put(&user, json!({"disabled": true})).await,
            "delete" => admin.delete(&user).await,
            "relink" => admin.post(&format!("{user}/relink"), json!({"subject": "another"})).await,
            "require a fresh sign-in" => admin.send("POST", &format!("{user}/reauthenticate"), "").await,
            "deactivate through SCIM" => {
                let token = text(&admin.send("POST", &format!("{CORP}/scim/token"), "").await.json["token"]);
                let pushed = json!({"userName": "ada", "externalId": "ada", "active": false});
                app.browser().bearer(&token).post("/scim/v2/corp/Users", pushed).await
            }
            "disable the provider" => admin.edit(CORP, json!({"enabled": false})).await,
            "sign in elsewhere without the group" => app.attempt(("corp", &app.corp), &person("ada", &[])).await.1,
            "delete the rule" => admin.delete(&rule).await,
            "deny" => {
                admin
                    .post("oidc/mappings", with(&crate::harness::rule("ops", "operator"), json!({"effect": "deny"})))
                    .await
            }
            _ => admin.edit("roles/operator", json!({"name": "renamed"})).await,
        };

        assert!(reply.status < 400, "{kind}: {reply:?}");
        assert_eq!(check(&ada).await, status, "{kind}");
        tokio::time::sleep(A_SECOND).await;
        assert_eq!(check(&elsewhere).await, status, "{kind}");
    }))
    .await;
}

#[tokio::test]
async fn an_admins_grant_ends_when_it_is_taken_back_and_at_its_end_date() {
    let app = TestApp::start().await;
    let ada = app.sign_in(&person("ada", &[])).await;
    let grant = format!("{}/roles/operator", ada.user_path().await);

    app.admin.put(&grant, json!({})).await.expect(204);
    assert_eq!([check(&ada).await, check(&ada).await], [202, 202]);
    app.admin.delete(&grant).await.expect(204);
    assert_eq!(check(&ada).await, 403);

    app.admin.put(&grant, json!({"expiresAt": app.time(100)})).await.expect(204);
    assert_eq!([check(&ada).await, check(&ada).await], [202, 202]);
    app.advance(100);
    assert_eq!(check(&ada).await, 403);
}

#[tokio::test]
async fn a_remembered_check_puts_off_neither_the_recheck_nor_the_end_of_the_session() {
    let app = TestApp::build(json!({"recheckSeconds": 60}), |settings| {
        settings.session_lifetime = chrono::TimeDelta::seconds(100);
    })
    .await;
    app.map("ops", "operator").await;
    let (ada, bob) = (remembered_operator(&app).await.0, app.sign_in(&person("bob", &["ops"])).await);
    assert_eq!([check(&ada).await, check(&bob).await], [202, 202]);

    app.corp.knows(&person("ada", &[]));
    app.advance(61);
    assert_eq!([check(&ada).await, check(&bob).await, check(&bob).await], [403, 202, 202]);
    app.advance(40);
    assert_eq!(check(&bob).await, 401);
}

#[tokio::test]
async fn checks_alone_keep_a_session_from_going_idle() {
    let app = TestApp::with_settings(|settings| settings.session_idle = chrono::TimeDelta::seconds(100)).await;
    app.map("ops", "operator").await;
    let (ada, _) = remembered_operator(&app).await;
    for _ in 0..4 {
        app.advance(60);
        assert_eq!(check(&ada).await, 202);
    }
    app.advance(101);
    assert_eq!(check(&ada).await, 401);
}

#[tokio::test]
async fn a_remembered_answer_is_the_same_and_is_only_for_the_same_question_and_cookies() {
    let app = TestApp::start().await;
    app.map("ops", "operator").await;
    let ada = app.sign_in(&with(&person("ada", &["ops"]), json!({"preferred_username": "zoë"}))).await;
    let headers = async || {
        let mut headers = ada.get("/auth/check?role=operator").await.headers;
        assert!(headers.remove("x-request-id").is_some() && headers.remove("date").is_some());
        headers
    };
    let first = headers().await;

    // No trigger watches this table, so a second look at the database would show.
    app.sql("UPDATE user_claims SET claims = '{}'").await.unwrap();

    assert_eq!([headers().await, headers().await], [first.clone(), first]);
    assert_eq!(ada.get("/auth/check?role=developer").await.status, 403);
    assert_eq!([check(&app.browser()).await, check(&ada.bearer("rolecall_unknown")).await], [401, 401]);
    assert_eq!(ada.send("POST", "/auth/check?role=operator", "").await.status, 405);
    assert_says(app.admin.get("/metrics").await.text, "{route=\"/auth/check\",status=\"202\"} 3\n");
}

#[tokio::test]
async fn a_node_that_has_missed_more_changes_than_are_kept_forgets_everything() {
    let app = TestApp::start().await;
    app.map("ops", "operator").await;
    let (_, elsewhere) = remembered_operator(&app).await;

    app.sql(
        "DELETE FROM sessions;
         WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 10500)
         INSERT INTO changed_users (user_id) SELECT 'someone else' FROM n",
    )
    .await
    .unwrap();
    access::clear_expired(app.app()).await.unwrap();

    assert_eq!(app.dump().await.matches("someone else").count(), 10_000);
    tokio::time::sleep(A_SECOND).await;
    assert_eq!(check(&elsewhere).await, 401);
}

#[tokio::test]
async fn a_node_whose_database_has_gone_back_forgets_everything() {
    let app = TestApp::start().await;
    app.map("ops", "operator").await;
    app.sql("INSERT INTO changed_users (user_id) VALUES ('someone else')").await.unwrap();
    let (ada, _) = remembered_operator(&app).await;

    app.sql("DELETE FROM sessions; DELETE FROM changed_users").await.unwrap();

    tokio::time::sleep(A_SECOND).await;
    assert_eq!(check(&ada).await, 401);
}

#[tokio::test]
async fn a_node_whose_policy_has_gone_back_forgets_the_later_rules() {
    let app = TestApp::start().await;
    let rule = rule_path(&app.map("ops", "operator").await);
    app.admin.get(&rule).await.expect(200);

    app.sql("DELETE FROM rules; UPDATE state SET policy_version = policy_version - 1").await.unwrap();

    app.admin.get(&rule).await.expect(404);
}

#[tokio::test]
async fn a_node_that_cannot_ask_what_has_changed_lets_nobody_through_until_it_can() {
    let app = TestApp::start().await;
    app.map("ops", "operator").await;
    let (ada, _) = remembered_operator(&app).await;

    app.sql("ALTER TABLE changed_users RENAME TO hidden").await.unwrap();
    tokio::time::sleep(A_SECOND).await;
    assert_eq!(check(&ada).await, 503);

    app.sql("ALTER TABLE hidden RENAME TO changed_users").await.unwrap();
    assert_eq!(check(&ada).await, 202);
}

#[tokio::test]
async fn a_callback_that_reaches_two_nodes_at_once_signs_in_once() {
    let app = TestApp::start().await;
    let (browser, nodes) = (app.browser(), [app.another_node().await, app.another_node().await]);
    let callback = app.corp.authorize(&browser.start("corp").await, &person("ada", &[]));

    let tries = nodes.iter().map(async |node| browser.copy().via(node).get(&callback).await.status);
    let mut statuses = join_all(tries).await;

    statuses.sort();
    assert_eq!((statuses, app.corp.calls(TOKEN)), (vec![303, 400], 1));
}

#[tokio::test(flavor = "multi_thread")]
async fn sweeps_that_race_reach_everyone_once() {
    let app = TestApp::with_settings(|settings| settings.sweep_batch = 2).await;
    for number in 0..20 {
        app.sign_in(&person(&format!("user{number}"), &["ops"])).await;
    }
    let nodes = join_all((0..3).map(|_| app.another_node())).await;
    app.map("ops", "operator").await;

    let sweep = async |node: &Node| while access::sweep_batch(&node.app).await.unwrap() > 0 {};
    join_all(nodes.iter().map(sweep)).await;

    assert_eq!(app.admin.list("audit?type=access.changed&role=operator").await.len(), 20);
    assert_eq!(overview::holder_counts(app.app(), &Actor::command_line(), &["member"]).await.unwrap()["member"], 20);
    assert_eq!(app.admin.get("audit/verify").await.json["intact"], true);
}

#[tokio::test]
async fn a_recheck_is_taken_over_from_a_node_that_died_in_it() {
    let app = TestApp::start().await;
    app.map("ops", "operator").await;
    let (ada, _) = remembered_operator(&app).await;
    app.corp.knows(&person("ada", &[]));
    app.advance(301);
    app.sql(&format!("UPDATE sessions SET lease_until = {}", app.unix_time(180) * 1000)).await.unwrap();

    app.advance(30);
    assert_eq!(check(&ada).await, 202, "a slow recheck is an outage like any other");
    app.advance(151);
    assert_eq!(check(&ada).await, 403);
}

#[tokio::test]
async fn a_rule_that_is_saved_as_it_was_beside_a_change_keeps_its_revision_on_every_node() {
    let app = TestApp::start().await;
    let id = app.map("ops", "operator").await;
    let (path, unchanged) = (rule_path(&id), with(&rule("ops", "operator"), json!({"id": id})));
    let before = app.admin.get(&path).await.expect(200);

    let draft = json!({"create": [rule("eng", "developer")], "update": [unchanged]});
    app.admin.post("oidc/mappings/apply", draft).await.expect(200);

    for admin in [app.admin.copy(), app.admin.via(&app.another_node().await)] {
        assert_eq!(admin.get(&path).await.expect(200)["revision"], before["revision"].as_i64().unwrap());
    }
}
