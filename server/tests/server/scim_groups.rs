//! How pushed memberships and a token's groups come together, in each `groupMode`.

use crate::harness::*;

/// `ops` gives `operator` and `eng` gives `developer`. Ann has signed in with these groups, and has been pushed.
async fn linked(mode: &str, groups: Value) -> (TestApp, Scim, Caller, String) {
    let app = TestApp::start().await;
    app.map("ops", "operator").await;
    app.map("eng", "developer").await;
    let ann = app.sign_in(&with(&person("ann", &[]), json!({"groups": groups}))).await;
    let scim = Scim::connect_in(&app, mode).await;
    let id = scim.user("ann").await;
    (app, scim, ann, id)
}

#[tokio::test]
async fn merge_adds_pushed_memberships_and_a_tokens_silence_removes_only_its_own() {
    let (app, scim, ann, id) = linked("merge", json!(["ops"])).await;
    scim.group("ops", &[]).await;
    scim.group("eng", &[&id]).await;
    assert_eq!(ann.roles().await, ["developer", "member", "operator"]);

    app.corp.knows(&with(&person("ann", &[]), json!({"groups": null})));
    app.advance_past_recheck();
    assert_eq!(ann.roles().await, ["developer", "member"]);
}

#[tokio::test]
async fn each_push_that_ends_a_membership_takes_the_value_until_a_sign_in_has_it_again() {
    for way in ["removal", "replacement", "rename", "deletion", "unnesting", "the inner group's deletion"] {
        let (app, scim, ann, id) = linked("merge", json!(["OPS", "eng"])).await;
        let team = scim.group("team", &[&id]).await;
        let is_nested = way.contains("nest") || way.contains("inner");
        let ops = scim.group("ops", &[if is_nested { team.trim_start_matches("Groups/") } else { &id }]).await;

        match way {
            "removal" => scim.member(&ops, "remove", &id).await,
            "replacement" => _ = scim.call("PUT", &ops, json!({"displayName": "ops", "members": []}), 200).await,
            "rename" => _ = scim.patch(&ops, json!([{"op": "replace", "path": "displayName", "value": "old"}])).await,
            "deletion" => _ = scim.call("DELETE", &ops, Value::Null, 204).await,
            "unnesting" => scim.member(&ops, "remove", &team).await,
            _ => _ = scim.call("DELETE", &team, Value::Null, 204).await,
        }

        assert_eq!(ann.roles().await, ["developer", "member"], "{way}");
        app.sign_in(&person("ann", &["eng"])).await;
        app.corp.knows(&person("ann", &["ops", "eng"]));
        app.advance_past_recheck();
        assert_eq!(ann.roles().await, ["developer", "member"], "{way}: a refresh does not bring it back");
        app.sign_in(&person("ann", &["ops", "eng"])).await;
        assert_eq!(ann.roles().await, ["developer", "member", "operator"], "{way}");
    }
}

#[tokio::test]
async fn a_removal_reaches_a_tokens_value_in_any_shape() {
    for (groups, split) in [(json!("ops"), None), (json!({"ops": {"1": "x"}}), None), (json!("other;ops"), Some(";"))] {
        let (app, scim, ann, id) = linked("merge", groups.clone()).await;
        app.rule(json!({"claimValue": "ops", "targetId": "auditor", "split": split})).await;
        let ops = scim.group("ops", &[&id]).await;
        assert_eq!(ann.roles().await, ["auditor", "member", "operator"], "{groups}");

        scim.member(&ops, "remove", &id).await;
        assert_eq!(ann.roles().await, ["member"], "{groups}");
    }
}

#[tokio::test]
async fn a_sign_in_that_began_before_a_removal_does_not_undo_it() {
    let (app, scim, ann, id) = linked("merge", json!(["ops"])).await;
    let (ops, claims) = (scim.group("ops", &[&id]).await, person("ann", &["ops"]));
    let release = app.corp.hold(TOKEN);

    tokio::join!(app.sign_in(&claims), async {
        app.corp.is_holding().await;
        scim.member(&ops, "remove", &id).await;
        drop(release);
    });

    assert_eq!(ann.roles().await, ["member"]);
}

#[tokio::test]
async fn nesting_passes_membership_on_to_grants_in_merge_and_to_denies_in_both() {
    for (mode, nested) in [("merge", &["member", "operator"][..]), ("replace", &["member"])] {
        let (app, scim, ann, id) = linked(mode, json!([])).await;
        app.deny("contractors", "developer").await;
        let (team, eng) = (scim.group("team", &[&id]).await, scim.group("eng", &[&id]).await);
        let (ops, contractors) = (scim.group("ops", &[]).await, scim.group("contractors", &[]).await);

        for (outer, inner) in [(&contractors, &ops), (&ops, &team), (&team, &contractors), (&eng, &eng)] {
            scim.member(outer, "add", inner).await;
        }
        assert_eq!(ann.roles().await, nested, "{mode}");

        scim.member(&team, "remove", &id).await;
        assert_eq!(ann.roles().await, ["developer", "member"], "{mode}");
    }
}

#[tokio::test]
async fn switching_the_mode_is_previewed_and_can_be_reverted() {
    let (app, scim, ann, id) = linked("replace", json!(["ops"])).await;
    scim.group("eng", &[&id]).await;
    assert_eq!(ann.roles().await, ["developer", "member"]);

    let preview = app.admin.put(&format!("{SCIM}?dryRun=true"), json!({"groupMode": "merge"})).await.expect(200);
    assert_eq!(each(&preview["changes"][0]["gained"], "/target/name"), ["operator"]);
    app.admin.put(SCIM, json!({"groupMode": "merge"})).await.expect(200);
    assert_eq!(ann.roles().await, ["developer", "member", "operator"]);

    app.admin.post("policy/revert", json!({"seq": app.last_event("scim.updated").await["seq"]})).await.expect(200);
    assert_eq!(ann.roles().await, ["developer", "member"]);
}

#[tokio::test]
async fn a_removal_leaves_alone_a_group_whose_name_only_has_the_value_in_it() {
    for (groups, is_pushed) in [(json!(["ops, EMEA", "ops"]), false), (json!("ops, EMEA"), true)] {
        let (app, scim, ann, id) = linked("merge", groups.clone()).await;
        app.map("ops, EMEA", "auditor").await;
        scim.group("ops, EMEA", &[&*id][..usize::from(is_pushed)]).await;

        scim.member(&scim.group("ops", &[&id]).await, "remove", &id).await;

        assert_eq!(ann.roles().await, ["auditor", "member"], "{groups}");
    }
}

#[tokio::test]
async fn a_member_is_removed_whatever_the_case_of_their_id() {
    let (_app, scim, ann, id) = linked("merge", json!([])).await;
    let ops = scim.group("ops", &[&id.to_uppercase()]).await;
    assert_eq!(ann.roles().await, ["member", "operator"]);

    scim.patch(&ops, json!([{"op": "remove", "path": format!("members[value eq \"{}\"]", id.to_uppercase())}])).await;

    assert_eq!(ann.roles().await, ["member"]);
}
