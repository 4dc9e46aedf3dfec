//! What is deleted or moved is so from the commit, though its rows follow in batches.

use rolecall_server::access;

use crate::harness::*;

/// Ann has the role `operator` through a pushed group.
async fn with_pushed_operator() -> (TestApp, Scim, Caller) {
    let app = TestApp::start().await;
    app.map("ops", "operator").await;
    let (ann, scim) = (app.sign_in(&person("ann", &[])).await, Scim::connect_in(&app, "merge").await);
    scim.group("ops", &[&scim.user("ann").await]).await;
    assert_eq!(ann.get("/auth/check?role=operator").await.status, 202);
    (app, scim, ann)
}

#[tokio::test]
async fn a_deleted_provider_is_out_of_use_before_its_rows_have_gone_and_its_id_can_be_taken_again() {
    let (app, scim, ann) = with_pushed_operator().await;

    app.without_table("scim_departed", app.admin.delete(&format!("{CORP}?force=true"))).await.expect(204);

    assert_eq!((app.count("providers").await, app.admin.list("oidc/providers").await.len()), (1, 0));
    assert_eq!(ann.get("/auth/check").await.status, 401);
    scim.call("GET", "Users", Value::Null, 401).await;

    app.register("corp", &app.corp, json!({})).await.expect(201);
    assert_eq!((app.count("scim_resources").await, app.count("sessions").await), (0, 0));
    assert_eq!(ann.get("/auth/check").await.status, 401);
    assert_eq!(app.sign_in(&person("ann", &["ops"])).await.roles().await, ["member", "operator"]);
    assert_eq!(app.users().await.len(), 1);
}

#[tokio::test]
async fn scim_is_off_before_what_was_pushed_has_gone_and_starts_empty_when_it_is_turned_on_again() {
    let (app, scim, _) = with_pushed_operator().await;
    app.refuse_deletes_from("scim_members").await;

    app.admin.delete(SCIM).await.expect(204);

    let status = app.admin.get(SCIM).await.expect(200);
    assert_eq!([&status["enabled"], &status["users"], &status["groups"]], [&json!(false), &json!(0), &json!(0)]);
    scim.call("GET", "Users", Value::Null, 401).await;
    assert_eq!(app.sign_in(&person("ann", &[])).await.roles().await, ["member"]);

    app.allow_deletes_from("scim_members").await;
    assert_eq!(Scim::connect_in(&app, "merge").await.get("Users").await["totalResults"], 0);
    assert_eq!(app.sign_in(&person("ann", &[])).await.roles().await, ["member"]);
}

#[tokio::test]
async fn a_deleted_webhook_is_gone_before_its_deliveries_are() {
    let app = TestApp::with_settings(|settings| settings.allow_private_webhooks = true).await;
    let hook = app.create("webhooks", json!({"name": "Sample", "url": listen().await.1})).await;
    app.sign_in(&person("ann", &[])).await;
    let waiting = app.count("webhook_deliveries").await;
    app.refuse_deletes_from("webhook_deliveries").await;

    app.admin.delete(&format!("webhooks/{hook}")).await.expect(204);

    app.sign_in(&person("bob", &[])).await;
    app.admin.get(&format!("webhooks/{hook}")).await.expect(404);
    assert_eq!(rolecall_server::webhooks::deliver_due(app.app()).await.unwrap(), 0);
    assert!(waiting > 0 && app.count("webhook_deliveries").await == waiting);

    app.allow_deletes_from("webhook_deliveries").await;
    access::clear_expired(app.app()).await.unwrap();
    assert_eq!((app.count("webhook_deliveries").await, app.count("webhooks").await), (0, 0));
}

#[tokio::test]
async fn a_deleted_applications_tokens_stop_working_before_their_rows_have_gone() {
    let app = TestApp::start().await;
    let client = app.client(json!({})).await;
    let tokens = client.tokens(&app.sign_in(&person("ann", &[])).await).await;
    let userinfo = async || client.userinfo(&tokens).await.status;
    assert_eq!(userinfo().await, 200);
    app.refuse_deletes_from("authorizations").await;

    app.admin.delete(&client.path()).await.expect(204);

    assert_eq!((userinfo().await, app.count("authorizations").await), (401, 1));
    app.admin.get(&client.path()).await.expect(404);

    app.allow_deletes_from("authorizations").await;
    access::clear_expired(app.app()).await.unwrap();
    assert_eq!((app.count("authorizations").await, app.count("applications").await), (0, 0));
}

#[tokio::test]
async fn a_change_of_issuer_leaves_counting_the_claims_of_those_whom_it_moves_to_the_sweep() {
    let app = TestApp::start().await;
    let ann = app.sign_in(&person("ann", &["new-team"])).await;
    let carriers = async || {
        app.sweep().await;
        Vec::from_iter(app.admin.list("oidc/unmapped").await.iter().map(|it| it["users"].as_i64().unwrap()))
    };
    let (own, other) = (app.corp.issuer(), app.corp.issuer() + "/other");

    for (issuers, counted) in [(&[&other][..], &[][..]), (&[&own], &[1]), (&[&other, &own], &[1])] {
        for issuer in issuers {
            let change = json!({"issuer": issuer, "clientSecret": "sample"});
            app.without_table("user_claims", app.admin.put(&format!("{CORP}?force=true"), change)).await.expect(200);
        }
        assert_eq!(carriers().await, counted);
    }
    assert!(!ann.is_signed_in().await);
}

#[tokio::test]
async fn a_provider_that_takes_the_issuer_of_one_just_deleted_is_previewed_with_its_users_and_gets_them() {
    let app = TestApp::start().await;
    app.map("ops", "operator").await;
    let ann = app.sign_in(&person("ann", &["ops", "new-team"])).await.user_path().await;
    app.add_provider("next", json!({})).await;
    app.refuse_deletes_from("sessions").await;
    app.admin.delete(&format!("{CORP}?force=true")).await.expect(204);
    let change = json!({"issuer": app.corp.issuer(), "clientSecret": "sample"});

    let preview = app.admin.put("oidc/providers/next?dryRun=true", change.clone()).await.expect(200);
    app.allow_deletes_from("sessions").await;
    app.admin.put("oidc/providers/next", change).await.expect(200);

    assert_eq!(preview["usersChanged"], 1);
    assert_eq!(strings(&app.admin.get(&ann).await.expect(200)["roles"]), ["member", "operator"]);
    assert_eq!(each(app.admin.list("oidc/unmapped").await, "/providerId"), ["next"]);
}

#[tokio::test]
async fn sessions_that_were_ended_together_do_not_come_back_while_their_rows_remain() {
    let app = TestApp::start().await;
    let ann = app.sign_in(&person("ann", &[])).await;
    let user = ann.user_path().await;
    app.refuse_deletes_from("sessions").await;

    for enabled in [false, true] {
        app.admin.edit(CORP, json!({"enabled": enabled})).await.expect(200);
        assert!(!ann.is_signed_in().await);
    }

    assert!(app.sign_in(&person("ann", &[])).await.is_signed_in().await);
    assert_eq!((app.count("sessions").await, app.admin.list(&format!("{user}/sessions")).await.len()), (2, 1));
    assert_says(&app.last_event("session.ended").await["cause"]["reason"], "ended 1 session");
}

#[tokio::test]
async fn the_clean_up_removes_more_rows_than_one_step_takes() {
    let app = TestApp::start().await;
    let tickets = "WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 900)
        INSERT INTO tickets SELECT 'sample', 'k' || i, '', CASE WHEN i <= 2 THEN 9000000000000 ELSE 1 END FROM n";
    app.sql(tickets).await.unwrap();

    access::clear_expired(app.app()).await.unwrap();

    assert_eq!(app.count("tickets").await, 2);
}
