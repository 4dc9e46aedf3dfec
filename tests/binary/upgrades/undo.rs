//! Reverting and restoring, to events that the release wrote.

use serde_json::{Value, json};

use super::release::Upgraded;
use crate::harness::{assert_has, assert_says, each, text};

async fn restore(app: &Upgraded, seq: i64) -> Value {
    app.admin.post("policy/restore?force=true", json!({"seq": seq})).await.expect(200)
}

async fn policy(app: &Upgraded) -> Vec<Value> {
    let mut all = Vec::new();
    for collection in ["roles", "groups", "orgs", "oidc/mappings"] {
        all.extend(app.admin.list(collection).await);
    }
    all.iter_mut().for_each(|it| it["revision"] = Value::Null);
    all
}

#[tokio::test]
async fn each_of_the_releases_events_can_be_restored_to() {
    let app = Upgraded::start().await;
    let head = app.admin.list("audit?limit=1").await[0]["seq"].as_i64().unwrap();
    for seq in 4..=head {
        let impact = app.admin.post("policy/restore?dryRun=true", json!({"seq": seq})).await.expect(200);
        // Events 58 and 59 are the last change to the policy.
        assert_eq!(impact["editCount"] == 0, seq >= 58, "{seq}: {}", impact["edits"]);
    }
}

#[tokio::test]
async fn a_restore_brings_back_what_the_release_deleted_or_edited_and_can_be_undone() {
    let app = Upgraded::start().await;
    let (head, today) = (app.admin.list("audit?limit=1").await[0]["seq"].as_i64().unwrap(), policy(&app).await);
    let target_of = async |seq: i64| text(&app.admin.get(&format!("audit/{seq}")).await.expect(200)["target"]["id"]);

    restore(&app, 48).await;
    let deleted_rule = app.admin.get(&format!("oidc/mappings/{}", target_of(49).await)).await.expect(200);
    assert_has(&deleted_rule, json!({"claimValue": "old", "targetName": "member"}));
    assert_has(&app.admin.get("oidc/providers/gone").await.expect(200), json!({"enabled": false}));

    restore(&app, 36).await;
    let unusual = app.admin.get("oidc/providers/unusual").await.expect(200);
    assert_has(&unusual, json!({"defaultRoles": ["member"], "strict": false, "sync": "reconcile", "enabled": false}));
    assert_has(&unusual, json!({"clientAuth": "post", "algorithms": ["PS256", "EdDSA"]}));

    let report = restore(&app, 21).await;
    assert_eq!(app.admin.get(&format!("roles/{}", target_of(23).await)).await.expect(200)["name"], "first");
    assert_eq!(each(&app.admin.list("oidc/mappings").await, "/claimValue"), ["applied", "declared"]);
    assert_says(&report["warnings"], "kept");

    restore(&app, head).await;
    assert_eq!(policy(&app).await, today);
    assert_eq!(app.admin.get("audit/verify").await.expect(200)["intact"], true);
}

#[tokio::test]
async fn the_releases_edits_and_deletions_are_reverted() {
    let app = Upgraded::start().await;
    for (seq, collection, expected) in [
        (23, "roles", json!({"name": "second"})),
        (22, "roles", json!({"name": "first"})),
        (26, "groups", json!({"name": "second"})),
        (29, "orgs", json!({"name": "second"})),
        (37, "oidc/providers", json!({"defaultRoles": ["member"], "strict": false})),
        (47, "oidc/mappings", json!({"targetName": "member"})),
        (49, "oidc/mappings", json!({"claimValue": "old"})),
    ] {
        app.admin.post("policy/revert", json!({"seq": seq})).await.expect(200);
        let id = text(&app.admin.get(&format!("audit/{seq}")).await.expect(200)["target"]["id"]);
        assert_has(&app.admin.get(&format!("{collection}/{id}")).await.expect(200), expected);
    }
}
