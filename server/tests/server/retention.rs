//! Removing old audit events.

use chrono::TimeDelta;
use rolecall_server::audit::prune;

use crate::harness::*;

const DAY: i64 = 86_400;

/// With an old rule and an old sign-in, and one recent rule. Also returns the `seq` of that one's event.
async fn aged() -> (TestApp, i64) {
    let app = TestApp::with_settings(|settings| settings.audit_retention = Some(TimeDelta::days(30))).await;
    app.map("eng", "developer").await;
    app.sign_in(&person("ann", &["eng"])).await;
    assert_eq!(prune(app.app()).await.unwrap(), 0);
    app.advance(40 * DAY);
    app.map("ops", "operator").await;
    let seq = app.last_event("mapping").await["seq"].as_i64().unwrap();
    (app, seq)
}

#[tokio::test]
async fn old_events_go_and_the_rest_verifies_and_is_still_append_only() {
    let (app, recent) = aged().await;

    assert_eq!(prune(app.app()).await.unwrap() as i64, recent - 1);

    assert_eq!(each(app.admin.list("audit").await, "/type"), ["audit.pruned", "mapping.created"]);
    assert_has(
        &app.admin.get("audit/verify").await.expect(200),
        json!({"intact": true, "firstSeq": recent, "checked": 2}),
    );
    assert_eq!(app.admin.list("roles/developer/holders").await.len(), 1, "what is still held stays on record");
    app.admin.get(&format!("roles/developer/holders?at={}", encode(&app.time(-35 * DAY)))).await.blames(422, "from");
    app.assert_activity_is_counted().await;
    assert!(app.sql("DELETE FROM audit_events").await.is_err());
    assert_eq!(prune(app.app()).await.unwrap(), 0);
}

#[tokio::test]
async fn raising_the_floor_without_the_key_is_noticed() {
    let (app, recent) = aged().await;
    prune(app.app()).await.unwrap();

    let cut = format!(
        "UPDATE state SET floor_seq = {recent}, floor_hash = (SELECT hash FROM audit_events WHERE seq = {recent});
         DELETE FROM audit_events WHERE seq = {recent}"
    );
    app.sql(&cut).await.unwrap();

    assert_eq!(app.admin.get("audit/verify").await.expect(200)["intact"], false);
}

#[tokio::test]
async fn an_altered_event_is_not_removed() {
    let (app, _) = aged().await;
    app.unlock_audit_log().await;
    app.sql("UPDATE audit_events SET actor_id = 'someone else' WHERE seq = 2").await.unwrap();

    assert_says(prune(app.app()).await.unwrap_err(), "broken at event 2");
    assert_eq!(app.admin.get("audit/verify").await.expect(200)["brokenAt"], 2);
}

#[tokio::test]
async fn an_event_put_before_the_beginning_is_noticed() {
    for (is_pruned, seq) in [(false, -1), (true, 2)] {
        let (app, recent) = aged().await;
        assert!(!is_pruned || prune(app.app()).await.unwrap() > 0);

        let copy =
            format!("SELECT {seq}, at, type, user_id, actor_id, body, hash FROM audit_events WHERE seq = {recent}");
        app.sql(&format!("INSERT INTO audit_events {copy}")).await.unwrap();

        assert_eq!(app.admin.get("audit/verify").await.expect(200)["intact"], false);
    }
}
