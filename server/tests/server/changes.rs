//! Every kind of change has a dry run, is saved whole or not at all, and does what its dry run showed.

use rolecall_server::{Actor, changes, mappings};
use sqlx::{Connection, PgConnection, SqliteConnection};

use crate::harness::*;

async fn with_three_users() -> TestApp {
    let app = TestApp::start().await;
    app.map("ops", "operator").await;
    for (name, groups) in [("ada", &["ops"][..]), ("bob", &["ops", "eng"]), ("cy", &[])] {
        app.sign_in(&person(name, groups)).await;
    }
    app
}

#[tokio::test]
async fn a_dry_run_of_a_providers_defaults_counts_the_new_admins_and_saves_nothing() {
    let app = with_three_users().await;
    let impact =
        app.admin.put(&format!("{CORP}?dryRun=true&limit=2"), json!({"defaultRoles": ["admin"]})).await.expect(200);
    assert_has(&impact, json!({"usersChanged": 3, "usersElevated": 3, "lockout": false, "editCount": 1}));
    assert_eq!(impact["permissionTotals"], json!([{"name": "rolecall:*", "org": null, "gained": 3, "lost": 0}]));
    assert_eq!(each(&impact["changes"], "/subject"), ["ada", "bob"]);
    assert_eq!(app.admin.get(CORP).await.expect(200)["defaultRoles"], json!(["member"]));

    let impact = app.admin.put(&format!("{CORP}?dryRun=true"), json!({"strict": true})).await.expect(200);
    assert_has(&impact, json!({"usersChanged": 1, "usersShutOut": 1}));
}

#[tokio::test]
async fn editing_a_role_shows_the_permissions_that_its_holders_gain_and_lose() {
    let app = with_three_users().await;
    app.map("eng", "developer").await;
    let impact = app.admin.edit("roles/operator?dryRun=true", json!({"permissions": ["code:write"]})).await.expect(200);
    let [ada, bob] = [0, 1].map(|index| &impact["changes"][index]);
    assert_has(ada, json!({"gained": [], "permissionsGained": [{"name": "code:write", "org": null}]}));
    // Another role already gives it to him.
    assert_has(bob, json!({"permissionsGained": [], "permissionsLost": [{"name": "servers:restart", "org": null}]}));
}

#[tokio::test]
async fn a_dry_run_reports_a_lockout_and_a_cut_off_in_place_of_refusing() {
    let app = with_three_users().await;
    let ada = app.sign_in(&person("ada", &[])).await;
    app.give(&ada, "admin").await;
    let impact = app.admin.delete(&(ada.user_path().await + "/roles/admin?dryRun=true")).await.expect(200);
    assert_has(&impact, json!({"lockout": true, "usersChanged": 1}));
    let moved = json!({"issuer": "https://id.example.com", "clientSecret": "sample"});
    let impact = app.admin.put(&format!("{CORP}?dryRun=true"), moved).await.expect(200);
    assert_eq!(each(&impact["warnings"], "/type"), ["lockout", "drastic"]);
    assert_eq!(app.admin.delete(&format!("{CORP}?dryRun=true")).await.expect(200)["usersShutOut"], 3);
    assert_eq!(ada.roles().await, ["admin", "member"]);
}

#[tokio::test]
async fn no_write_goes_ahead_under_dry_run() {
    let app = with_three_users().await;
    let (user, last) = (text(&app.users().await[0]["id"]), app.admin.list("audit?limit=1").await);
    app.admin.post("tokens?dryRun=true", json!({"name": "sample", "roles": ["admin"]})).await.blames(422, "dryRun");
    app.admin.delete(&format!("users/{user}/sessions?dryRun=true")).await.blames(422, "dryRun");
    app.admin.post("roles?dryrun=true", json!({"name": "new"})).await.blames(422, "dryrun");
    for (method, path, body) in [
        ("POST", "roles".to_owned(), json!({"name": "new"})),
        ("POST", format!("{CORP}/scim/token"), json!({})),
        ("PUT", "/v1/operator/roles-api/roles/external-mappings/eng".to_owned(), json!({})),
        ("PUT", format!("users/{user}"), json!({"disabled": true})),
        ("POST", format!("users/{user}/relink"), json!({"subject": "new"})),
        ("DELETE", format!("users/{user}"), Value::Null),
    ] {
        let impact = Request::new(method, path, body).send(&app.admin, "dryRun=true").await.expect(200);
        assert_eq!(impact["usersEvaluated"], 3);
    }
    assert_eq!(app.admin.list("audit?limit=1").await, last);
}

#[tokio::test]
async fn a_parameter_that_means_nothing_is_still_ignored() {
    let app = TestApp::start().await;
    app.admin.post("roles?trace=1&_=2", json!({"name": "new"})).await.expect(201);
    app.admin.post("oidc/simulate?dryRun=true", json!({"claims": person("ada", &[])})).await.expect(200);
    assert_says(&app.admin.post("orgs?dry_run=1", json!({"name": "new"})).await.expect(422)["detail"], "`dryRun`");
}

#[tokio::test]
async fn a_dry_run_takes_the_right_to_read_and_what_forcing_would_take() {
    let app = with_three_users().await;
    let edit = json!({"name": "operator", "permissions": ["a:b"]});
    app.role("blind", &["rolecall:roles:write"]).await;
    app.script_with("blind").await.put("roles/operator?dryRun=true", edit).await.expect(403);

    app.create("guardrails", json!({"name": "None", "kind": "atMost", "role": "developer", "count": 0})).await;
    app.role("editor", &["rolecall:read", "rolecall:mappings:write"]).await;
    let (editor, rule) = (app.script_with("editor").await, rule("ops", "developer"));
    editor.post("oidc/mappings?dryRun=true", rule.clone()).await.expect(200);
    editor.post("oidc/mappings?dryRun=true&force=true", rule).await.expect(403);
}

#[tokio::test]
async fn a_draft_is_applied_whole_or_not_at_all() {
    let app = with_three_users().await;
    let old = app.admin.list("oidc/mappings").await;
    let draft = |second: Value| json!({"create": [rule("eng", "developer"), second], "delete": [old[0]["id"]]});
    let apply = async |draft| app.admin.post("oidc/mappings/apply", draft).await;
    apply(draft(rule("it", "missing"))).await.blames(422, "create[1].targetId");
    assert_says(&apply(draft(rule("ENG", "developer"))).await.expect(409)["detail"], "`eng`");
    assert_eq!(app.admin.list("oidc/mappings").await, old);

    let saved = apply(draft(rule("ops", "operator"))).await.expect(200);
    assert_eq!(each(&saved, "/id"), each(app.admin.list("oidc/mappings").await, "/id"));
    assert_eq!(app.events("access.changed").await.len(), 4, "only Bob's access changes, and only once");
}

#[tokio::test]
async fn a_change_is_refused_once_its_dry_run_is_out_of_date() {
    let app = with_three_users().await;
    let edit = json!({"name": "operator", "permissions": []});
    let digest = text(&app.admin.put("roles/operator?dryRun=true", edit.clone()).await.expect(200)["digest"]);
    app.sign_in(&person("cy", &["ops"])).await;
    let refusal = app.admin.put(&format!("roles/operator?previewed={digest}"), edit).await.expect(409);
    assert_eq!(refusal["code"], "unpreviewed");
}

#[tokio::test]
async fn a_group_can_be_deleted_together_with_its_rules_by_someone_who_may_edit_both() {
    let app = with_three_users().await;
    app.create("groups", json!({"name": "crew", "roles": ["developer"]})).await;
    for value in ["ops", "eng"] {
        app.rule(json!({"claimValue": value, "targetType": "group", "targetId": "crew"})).await;
    }
    let impact = app.admin.delete("groups/crew?deleteRules=true&dryRun=true").await.expect(200);
    assert_eq!(each(&impact["edits"], "/type"), ["rule", "rule", "group"]);
    app.role("keeper", &["rolecall:groups:write"]).await;
    app.script_with("keeper").await.delete("groups/crew?deleteRules=true").await.expect(403);
    app.admin.delete("groups/crew?deleteRules=true").await.expect(204);
    assert_eq!(app.admin.list("oidc/mappings").await.len(), 1);
}

#[tokio::test]
async fn the_preview_of_disabling_a_rule_says_whom_it_matches_now() {
    let app = with_three_users().await;
    let path = rule_path(&text(&app.admin.list("oidc/mappings").await[0]["id"]));
    let impact = app.admin.edit(&format!("{path}?dryRun=true"), json!({"enabled": false})).await.expect(200);
    assert_has(&impact, json!({"usersChanged": 2, "usersMatchedBefore": 2, "usersMatched": 0}));
}

#[tokio::test]
async fn a_preview_finds_those_whom_the_sweep_has_not_reached() {
    let app = TestApp::with_settings(|settings| settings.sweep_batch = 1).await;
    for name in ["ada", "bob", "cy", "dee"] {
        app.sign_in(&person(name, &["ops"])).await;
    }
    let path = rule_path(&app.map("ops", "operator").await);
    assert_eq!(app.admin.delete(&format!("{path}?dryRun=true")).await.expect(200)["usersChanged"], 4);
    let emptied = app.admin.edit("roles/operator?dryRun=true", json!({"permissions": []})).await;
    assert_eq!(emptied.expect(200)["usersChanged"], 4);
}

#[tokio::test]
async fn previews_and_dry_runs_go_on_while_another_node_holds_the_write_lock() {
    let app = with_three_users().await;
    // A token's first use is a write.
    app.admin.me().await;
    let url = app.database.url();
    let (mut sqlite, mut postgres);
    if url.starts_with("sqlite") {
        sqlite = SqliteConnection::connect(url).await.unwrap();
        sqlx::raw_sql("BEGIN IMMEDIATE").execute(&mut sqlite).await.unwrap();
    } else {
        postgres = PgConnection::connect(url).await.unwrap();
        sqlx::raw_sql("BEGIN; SELECT id FROM state FOR UPDATE").execute(&mut postgres).await.unwrap();
    }
    let draft = mappings::Draft::from_json(json!({"create": [rule("eng", "developer")]})).unwrap().into();
    assert_eq!(
        changes::dry_run(app.app(), &Actor::command_line(), &draft, &Default::default(), 0)
            .await
            .unwrap()
            .users_changed,
        1
    );
    let file = "claimPath,claimValue,targetType,targetId\ngroups,eng,role,developer\n";
    let report = app.admin.send("POST", "oidc/mappings/import?dryRun=true", file).await.expect(200);
    assert_eq!(report["impact"]["usersChanged"], 1);
}

#[tokio::test]
async fn changes_that_race_are_planned_again_so_that_no_guard_is_passed_twice() {
    let app = with_three_users().await;
    app.create("guardrails", json!({"name": "One", "kind": "atMost", "role": "developer", "count": 1})).await;
    let (other, users) = (app.another_node().await, each(app.users().await, "/id"));
    let callers = [app.admin.clone(), app.admin.via(&other), app.admin.clone()];
    let grants = users
        .iter()
        .zip(&callers)
        .map(async |(id, caller)| caller.put(&format!("users/{id}/roles/developer"), json!({})).await.status);
    let mut statuses = futures_util::future::join_all(grants).await;
    statuses.sort_unstable();
    assert_eq!(statuses, [204, 409, 409]);

    let twins = callers.iter().map(async |caller| caller.post("roles", json!({"name": "twin"})).await.status);
    let mut statuses = futures_util::future::join_all(twins).await;
    statuses.sort_unstable();
    assert_eq!(statuses, [201, 409, 409]);
}
