//! Guardrails stop a change by any route, and raise an alert at a sign-in or a push.

use rolecall_server::{Actor, Error, Lockout, alerts, policy};

use crate::harness::*;

async fn apart(app: &TestApp) -> String {
    app.create("guardrails", json!({"name": "Apart", "kind": "neverBoth", "roles": ["developer", "operator"]})).await
}

#[track_caller]
fn assert_stopped(reply: Reply, name: &str) {
    assert_has(&reply.expect(409), json!({"code": "guardrail", "guardrails": [name]}));
    assert_says(&reply.json["detail"], name);
}

async fn apply_file(app: &TestApp, text: &str, job: policy::Job) -> Result<policy::Report, Error> {
    let document = policy::Document::from_toml("policy.toml", text, &[])?;
    policy::run(app.app(), &Actor::command_line(), &document, job).await
}

#[tokio::test]
async fn every_route_to_both_roles_is_stopped() {
    let app = TestApp::start().await;
    app.map("ops", "operator").await;
    app.create("groups", json!({"name": "crew"})).await;
    app.rule(json!({"claimValue": "ops", "targetType": "group", "targetId": "crew"})).await;
    app.rule(json!({"claimValue": "team-(.+)", "match": "regex", "targetType": "group", "targetTemplate": "$1"})).await;
    let ada = app.sign_in(&person("ada", &["ops", "eng", "team-red"])).await;
    let undone = app.map("eng", "developer").await;
    app.admin.delete(&rule_path(&undone)).await.expect(204);
    apart(&app).await;
    let [made, deleted] = [app.last_event("mapping.created").await, app.last_event("mapping.deleted").await];

    let csv = "claimPath,claimValue,targetType,targetId\ngroups,eng,role,developer\n";
    for (method, path, body) in [
        ("POST", "oidc/mappings".to_owned(), rule("eng", "developer")),
        ("POST", "oidc/mappings/apply".to_owned(), json!({"create": [rule("eng", "developer")]})),
        ("POST", "oidc/mappings/import".to_owned(), json!(csv)),
        ("PUT", "/v1/developer/roles-api/roles/external-mappings/eng".to_owned(), json!({})),
        ("PUT", "groups/crew".to_owned(), json!({"name": "crew", "roles": ["developer"]})),
        ("POST", "groups".to_owned(), json!({"name": "red", "roles": ["developer"]})),
        ("PUT", CORP.to_owned(), json!({"defaultRoles": ["developer"]})),
        ("PUT", ada.user_path().await + "/roles/developer", json!({})),
        ("POST", "policy/restore".to_owned(), json!({"seq": made["seq"]})),
        ("POST", "policy/revert".to_owned(), json!({"seq": deleted["seq"]})),
        ("DELETE", "roles/developer".to_owned(), Value::Null),
    ] {
        let request = Request::new(method, path, body);
        assert_stopped(request.send(&app.admin, "").await, "Apart");
        let report = request.send(&app.admin, "dryRun=true").await.expect(200);
        assert_eq!(report.get("impact").unwrap_or(&report)["guardrails"], json!(["Apart"]), "{request:?}");
    }
    let file = "[[mappings]]\nclaimPath='groups'\nclaimValue='eng'\ntargetType='role'\ntargetId='developer'";
    assert!(matches!(apply_file(&app, file, policy::Job::default()).await, Err(Error::Guardrail(_))));
    assert_eq!(ada.roles().await, ["member", "operator"]);
}

#[tokio::test]
async fn forcing_takes_its_own_permission_and_is_recorded() {
    let app = TestApp::start().await;
    app.map("ops", "operator").await;
    app.sign_in(&person("ada", &["ops"])).await;
    let id = apart(&app).await;
    app.role("editor", &["rolecall:mappings:write"]).await;
    let refusal = app.script_with("editor").await.post("oidc/mappings?force=true", rule("ops", "developer")).await;
    assert_says(&refusal.expect(403)["detail"], "rolecall:guardrails:write");

    app.admin.post("oidc/mappings?force=true", rule("ops", "developer")).await.expect(201);
    let event = app.last_event("guardrail.overridden").await;
    assert_eq!(event["target"]["id"], id);
    assert_eq!(event["cause"]["eventSeq"], app.last_event("mapping.created").await["seq"]);
    let status = app.admin.get(&format!("guardrails/{id}")).await.expect(200);
    assert_has(
        &status,
        json!({"holds": false, "users": 1, "problems": ["1 user holds both `developer` and `operator`"]}),
    );
}

#[tokio::test]
async fn a_broken_guardrail_stops_only_what_breaks_it_for_more_people() {
    let app = TestApp::start().await;
    let both = rule_path(&app.map("ops", "operator").await);
    for (name, groups) in [("ada", ["ops", "a"]), ("bob", ["ops", "b"]), ("cy", ["other", "c"])] {
        app.sign_in(&person(name, &groups)).await;
    }
    let limit = json!({"name": "One", "kind": "atMost", "role": "operator", "count": 1});
    let impact = app.admin.post("guardrails?dryRun=true", limit.clone()).await.expect(200);
    assert_eq!(each(&impact["warnings"], "/type"), ["doesNotHold"]);
    assert_eq!(app.admin.post("guardrails", limit).await.expect(201)["holds"], false);

    app.map("ops", "developer").await;
    assert_stopped(app.admin.post("oidc/mappings", rule("c", "operator")).await, "One");
    app.admin.edit(&both, json!({"claimValue": "[ac]", "match": "regex"})).await.expect(200);
    app.admin.edit(&both, json!({"claimValue": "a"})).await.expect(200);
    assert_eq!(app.admin.list("guardrails").await[0]["holds"], true);
}

#[tokio::test]
async fn roles_meet_in_one_organisation_or_when_one_is_held_everywhere() {
    let app = TestApp::start().await;
    for name in ["north", "south"] {
        app.create("orgs", json!({"name": name})).await;
    }
    apart(&app).await;
    app.create("guardrails", json!({"name": "None", "kind": "atMost", "role": "admin", "count": 0})).await;
    let ada = app.sign_in(&person("ada", &[])).await.user_path().await;
    let give = async |role: &str, org: Value| app.admin.put(&format!("{ada}/roles/{role}"), json!({"org": org})).await;
    give("developer", json!("north")).await.expect(204);
    give("operator", json!("south")).await.expect(204);
    assert_stopped(give("operator", json!("north")).await, "Apart");
    assert_stopped(give("operator", Value::Null).await, "Apart");
    give("admin", json!("north")).await.expect(204);
    assert_stopped(give("admin", Value::Null).await, "None");
}

#[tokio::test]
async fn an_expectation_survives_a_rename_and_says_what_a_change_would_do_to_it() {
    let app = TestApp::start().await;
    let path = rule_path(&app.map("ops", "operator").await);
    let expected =
        json!({"name": "Ops", "kind": "expect", "claims": {"groups": ["ops"]}, "roles": ["operator", "member"]});
    assert_has(&app.admin.post("guardrails", expected).await.expect(201), json!({"providerId": "corp", "holds": true}));
    app.admin.edit("roles/operator", json!({"name": "runner"})).await.expect(200);
    assert_eq!(app.admin.edit("guardrails/Ops", json!({})).await.expect(200)["roles"], json!(["runner", "member"]));
    assert!(app.events("guardrail.updated").await.is_empty());

    let refusal = app.admin.edit(&path, json!({"enabled": false})).await;
    assert_says(&refusal.json["detail"], "missing the role `runner`: The rule is disabled");
    assert_stopped(refusal, "Ops");
    assert_stopped(app.admin.post("oidc/mappings", rule("ops", "developer")).await, "Ops");
    assert_stopped(app.admin.delete(CORP).await, "Ops");
}

#[tokio::test]
async fn an_expectation_that_fails_cannot_be_made_to_fail_in_another_way() {
    let app = TestApp::start().await;
    let claims = |group: &str| json!({"groups": [group]});
    app.create(
        "guardrails",
        json!({"name": "Ops", "kind": "expect", "claims": claims("ops"), "roles": ["member", "operator"]}),
    )
    .await;
    let swap = json!({"create": [rule("ops", "operator"), rule("ops", "developer")]});
    assert_stopped(app.admin.post("oidc/mappings/apply", swap).await, "Ops");
    assert_stopped(app.admin.edit(CORP, json!({"strict": true})).await, "Ops");
    app.create("guardrails", json!({"name": "Out", "kind": "expect", "claims": claims("guests"), "admitted": false}))
        .await;
    assert_stopped(app.admin.post("oidc/mappings", rule("guests", "admin")).await, "Out");
    app.map("ops", "operator").await;
}

#[tokio::test]
async fn one_whose_role_is_gone_can_still_be_exported_and_applied() {
    let app = TestApp::start().await;
    apart(&app).await;
    app.admin.delete("roles/developer?force=true").await.expect(204);
    assert_eq!(app.admin.edit("guardrails/Apart", json!({})).await.expect(200)["holds"], false);
    let odd = json!({"name": "Odd", "kind": "expect", "claims": {}, "permissions": ["a\tb"]});
    app.admin.post("guardrails", odd).await.blames(422, "permissions");
}

#[tokio::test]
async fn a_sign_in_that_breaks_one_goes_through_and_raises_an_alert_until_it_holds_again() {
    let app = TestApp::start().await;
    app.map("ops", "operator").await;
    app.map("eng", "developer").await;
    let apart = apart(&app).await;
    let few = app.create("guardrails", json!({"name": "Few", "kind": "atMost", "role": "operator", "count": 1})).await;
    let open = async || {
        let all = alerts::list(app.app(), &Actor::command_line()).await.unwrap();
        Vec::from_iter(
            all.into_iter().filter(|it| json!(it)["type"] == "guardrailBroken").filter_map(|it| it.guardrail_id),
        )
    };
    app.sign_in(&person("ada", &["ops"])).await;
    assert!(open().await.is_empty());
    assert_eq!(app.sign_in(&person("ada", &["ops", "eng"])).await.roles().await, ["developer", "member", "operator"]);
    assert_eq!(open().await, [apart]);
    app.sign_in(&person("ada", &["ops"])).await;
    app.sign_in(&person("bob", &["ops"])).await;
    assert_eq!(open().await, [few]);
}

#[tokio::test]
async fn a_fault_in_a_guardrail_is_named() {
    let app = TestApp::start().await;
    apart(&app).await;
    for (fields, field) in [
        (json!({"kind": "neverBoth", "roles": ["operator"]}), "roles"),
        (json!({"kind": "neverBoth", "roles": ["operator", "OPERATOR"]}), "roles"),
        (json!({"kind": "neverBoth", "roles": ["operator", "admin"], "count": 2}), "count"),
        (json!({"kind": "atMost", "role": "missing", "count": 2}), "role"),
        (json!({"kind": "atMost", "role": "admin"}), "count"),
        (json!({"kind": "atMost", "role": "admin", "count": -1}), "count"),
        (json!({"kind": "expect", "claims": {}}), "roles"),
        (json!({"kind": "expect", "roles": []}), "claims"),
        (json!({"kind": "expect", "claims": {}, "roles": [], "providerId": "missing"}), "providerId"),
        (json!({"kind": "always"}), "kind"),
    ] {
        app.admin.post("guardrails", with(&fields, json!({"name": "New"}))).await.blames(422, field);
    }
    app.admin
        .post("guardrails", json!({"name": "apart", "kind": "atMost", "role": "admin", "count": 1}))
        .await
        .blames(409, "name");
}

#[tokio::test]
async fn a_policy_file_declares_guardrails_is_held_to_them_and_warns_of_its_failing_tests() {
    let app = TestApp::start().await;
    app.sign_in(&person("ada", &["ops"])).await;
    let owned = || policy::Job { owner: Some(policy::Owner::Apply), ..Default::default() };
    let rule = "[[mappings]]\nclaimPath='groups'\nclaimValue='ops'\ntargetType='role'\ntargetId='operator'\n";
    let limit = "[[guardrails]]\nname='None'\nkind='atMost'\nrole='operator'\ncount=0\n";
    let file = format!("{rule}{limit}[[tests]]\nname='Ops'\nclaims={{groups=['ops']}}\nroles=['member']\n");
    assert!(matches!(apply_file(&app, &file, owned()).await, Err(Error::Guardrail(_))));
    let report = apply_file(&app, &file, policy::Job { lockout: Lockout::Force, ..owned() }).await.unwrap();
    assert_says(&report.warnings[0], "line 11: the test `Ops` fails: unexpected role `operator`");

    app.create(
        "guardrails",
        json!({"name": "Plain", "kind": "expect", "claims": {"a": ["b\n", null], "c": null}, "roles": ["member"]}),
    )
    .await;
    let exported = policy::to_toml(&policy::export(app.app(), &Actor::command_line()).await.unwrap()).unwrap();
    let dry_run = policy::Job { dry_run: Some(0), prune: true, ..owned() };
    assert!(apply_file(&app, &exported, dry_run.clone()).await.unwrap().changes.is_empty(), "{exported}");
    // A file that says nothing of guardrails takes only its own away.
    let pruned = apply_file(&app, &exported[..exported.find("[[guardrails]]").unwrap()], dry_run).await.unwrap();
    assert_eq!(each(&pruned.changes, "/name"), ["None"]);
}
