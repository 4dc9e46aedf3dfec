//! Reverting one event, and restoring the policy to a point in the audit log.

use rolecall_server::{Actor, policy};

use crate::harness::*;

async fn head(app: &TestApp) -> Value {
    app.admin.list("audit?limit=1").await[0]["seq"].clone()
}

/// With ids, which an export leaves out.
async fn policy(app: &TestApp) -> Vec<Value> {
    let mut all = Vec::new();
    for collection in ["roles", "groups", "orgs", "oidc/providers", "oidc/mappings", "guardrails"] {
        all.extend(app.admin.list(collection).await.iter().map(|it| with(it, json!({"revision": null}))));
    }
    all
}

async fn restore(app: &TestApp, seq: &Value) -> Value {
    app.admin.post("policy/restore?force=true", json!({"seq": seq})).await.expect(200)
}

async fn revert(app: &TestApp, kind: &str) -> Reply {
    app.admin.post("policy/revert", json!({"seq": app.last_event(kind).await["seq"]})).await
}

#[tokio::test]
async fn after_any_changes_a_restore_puts_everything_back_and_can_itself_be_undone() {
    for seed in seeds(4) {
        let mut dice = Dice(2000 + seed);
        let company = Company::start(&mut dice, json!({})).await;
        let (app, mut points) = (&company.app, Vec::new());
        let creation = app.last_event("provider.created").await["seq"].clone();
        while points.len() < 30 {
            let request = company.change(&mut dice).await;
            // An admin's grant would keep what it uses, a provider stays disabled, and so do a rule's own groups.
            let is_kept = request.path.starts_with("users")
                || request.body.to_string().contains("\"autoCreate\":true")
                || (request.path == "policy/revert" && request.body["seq"] == creation)
                || (request.path == CORP && request.body.get("enabled").is_some());
            if !is_kept && request.send(&app.admin, "force=true").await.status < 300 {
                points.push((head(app).await, policy(app).await));
            }
        }
        for _ in 0..8 {
            let (seq, expected) = dice.pick(&points);
            let report = restore(app, &seq).await;
            assert_eq!(policy(app).await, expected, "seed {seed}, to {seq}: {report}");
            points.push((head(app).await, expected));
        }
        assert_eq!(app.admin.get("audit/verify").await.expect(200)["intact"], true);
    }
}

#[tokio::test]
async fn names_that_were_swapped_or_reused_go_back_to_their_owners() {
    let app = TestApp::start().await;
    app.create("groups", json!({"name": "crew", "roles": ["developer"]})).await;
    app.role("spare", &[]).await;
    let (seq, expected) = (head(&app).await, policy(&app).await);
    for (from, to) in [("developer", "x"), ("operator", "developer"), ("x", "operator")] {
        app.admin.edit(&format!("roles/{from}"), json!({"name": to})).await.expect(200);
    }
    app.admin.delete("roles/spare").await.expect(204);
    app.role("spare", &["other:thing"]).await;
    let (later, swapped) = (head(&app).await, policy(&app).await);
    restore(&app, &seq).await;
    assert_eq!(policy(&app).await, expected);
    restore(&app, &later).await;
    assert_eq!(policy(&app).await, swapped);
}

#[tokio::test]
async fn a_restore_keeps_and_names_what_is_in_use_and_leaves_connections_and_grants_alone() {
    let app = TestApp::start().await;
    app.role("spare", &[]).await;
    app.map("ops", "spare").await;
    let (ada, seq) = (app.sign_in(&person("ada", &[])).await, head(&app).await);
    app.admin.delete("roles/spare?deleteRules=true").await.expect(204);
    for name in ["spare", "scripted", "required", "carried", "unused"] {
        app.role(name, &[]).await;
    }
    app.create("groups", json!({"name": "crew", "roles": ["carried"]})).await;
    app.admin.put(&(ada.user_path().await + "/groups/crew"), json!({})).await.expect(204);
    app.give(&ada, "spare").await;
    app.script_with("scripted").await;
    let wiki =
        json!({"name": "Sample wiki", "redirect_uris": ["https://wiki.example.com/"], "required_role": "required"});
    app.create("/api/v1/applications", wiki).await;
    app.add_provider("other", json!({})).await;
    app.admin.put(CORP, json!({"strict": true, "enabled": false, "clientId": "new"})).await.expect(200);

    let warnings = strings(&restore(&app, &seq).await["warnings"]).join("\n");
    for part in [
        "role `spare` is kept as it is: an admin's grant uses it",
        "role `spare` cannot come back",
        "rule about `ops` cannot come back",
        "role `scripted` is kept as it is: the API token",
        "role `required` is kept as it is: the application",
        "group `crew` is kept",
        "role `carried` is kept as it is: a group carries it",
        "provider `other` is kept",
        "`corp` stays disabled",
    ] {
        assert_says(&warnings, part);
    }
    app.admin.get("roles/unused").await.expect(404);
    assert_has(&app.admin.get(CORP).await.expect(200), json!({"strict": false, "enabled": false, "clientId": "new"}));
    assert_eq!(app.users().await[0]["roles"], json!(["carried", "member", "spare"]));
    let event = app.last_event("policy.restored").await;
    assert_eq!(
        (&event["after"]["seq"], &app.last_event("role.deleted").await["cause"]["eventSeq"]),
        (&seq, &event["seq"])
    );
}

#[tokio::test]
async fn a_restore_takes_the_permission_of_each_area_that_it_touches_and_no_more() {
    let app = TestApp::start().await;
    app.role("editor", &["rolecall:read", "rolecall:mappings:write"]).await;
    let (editor, auditor) = (app.script_with("editor").await, app.script_with("auditor").await);
    let admins = app.map("it", "admin").await;
    let with_admins = json!({"seq": head(&app).await});
    app.admin.delete(&rule_path(&admins)).await.expect(204);
    let before_role = json!({"seq": head(&app).await});
    app.role("newer", &[]).await;
    let before_rule = json!({"seq": head(&app).await});
    app.map("ops", "operator").await;

    auditor.post("policy/restore", before_rule.clone()).await.expect(403);
    assert_says(
        &editor.post("policy/restore", before_role.clone()).await.expect(403)["detail"],
        "rolecall:roles:write",
    );
    editor.post("policy/restore", before_rule).await.expect(200);
    app.admin.post("policy/restore", before_role).await.expect(200);
    assert_says(&editor.post("policy/restore", with_admins).await.expect(403)["detail"], "cannot give");
}

#[tokio::test]
async fn each_kind_of_event_is_reverted_and_what_comes_back_has_its_old_id() {
    let app = TestApp::start().await;
    app.create("orgs", json!({"name": "north"})).await;
    app.create("groups", json!({"name": "crew", "roles": ["developer", "operator"]})).await;
    app.create("guardrails", json!({"name": "Few", "kind": "atMost", "role": "admin", "count": 3})).await;
    let rule = rule_path(&app.map("ops", "member").await);
    let expected = policy(&app).await;
    for (kind, method, path, body) in [
        ("role.created", "POST", "roles", json!({"name": "new"})),
        ("role.updated", "PUT", "roles/operator", json!({"name": "runner"})),
        ("role.deleted", "DELETE", "roles/developer", Value::Null),
        ("group.created", "POST", "groups", json!({"name": "new"})),
        ("group.updated", "PUT", "groups/crew", json!({"name": "crew", "roles": ["admin"]})),
        ("group.deleted", "DELETE", "groups/crew", Value::Null),
        ("org.created", "POST", "orgs", json!({"name": "south"})),
        ("org.updated", "PUT", "orgs/north", json!({"name": "west"})),
        ("org.deleted", "DELETE", "orgs/north", Value::Null),
        ("provider.updated", "PUT", CORP, json!({"defaultRoles": ["admin"], "enabled": false, "scopes": "openid"})),
        ("mapping.deleted", "DELETE", &rule, Value::Null),
        (
            "guardrail.updated",
            "PUT",
            "guardrails/Few",
            json!({"name": "Few", "kind": "atMost", "role": "admin", "count": 9}),
        ),
        ("guardrail.deleted", "DELETE", "guardrails/Few", Value::Null),
    ] {
        assert!(Request::new(method, path, body).send(&app.admin, "").await.status < 300, "{kind}");
        let seq = app.last_event(kind).await["seq"].clone();
        revert(&app, kind).await.expect(200);
        assert_eq!(policy(&app).await, expected, "{kind}");
        assert_eq!(app.admin.list("audit?limit=1").await[0]["cause"]["eventSeq"], seq);
        assert_says(&app.admin.post("policy/revert", json!({"seq": seq})).await.expect(409)["detail"], "already");
    }
    assert_says(&revert(&app, "token.created").await.expect(409)["detail"], "not a change that can be reverted");
    app.role("used", &[]).await;
    app.map("eng", "used").await;
    assert_says(&revert(&app, "role.created").await.expect(409)["detail"], "a rule uses it");
}

#[tokio::test]
async fn the_rules_that_were_deleted_with_something_come_back_with_it_and_no_others() {
    let app = TestApp::start().await;
    app.create("orgs", json!({"name": "north"})).await;
    app.create("groups", json!({"name": "crew", "roles": ["developer"]})).await;
    app.map("eng", "developer").await;
    app.rule(json!({"claimValue": "ops", "targetType": "group", "targetId": "crew"})).await;
    app.rule(json!({"claimValue": "ops", "targetId": "operator", "org": "north"})).await;
    let expected = policy(&app).await;
    for (kind, path) in
        [("role.deleted", "roles/developer"), ("group.deleted", "groups/crew"), ("org.deleted", "orgs/north")]
    {
        let unrelated = rule_path(&app.map("sales", "member").await);
        app.admin.delete(&unrelated).await.expect(204);
        app.admin.delete(&format!("{path}?deleteRules=true")).await.expect(204);
        assert_eq!(app.admin.list("oidc/mappings").await.len(), 2);
        revert(&app, kind).await.expect(200);
        assert_eq!(policy(&app).await, expected, "{kind}");
    }
}

#[tokio::test]
async fn grants_that_went_with_something_stay_gone_however_far_the_sweep_has_got() {
    let app = TestApp::build(json!({"sync": "additive"}), |settings| settings.sweep_batch = 1).await;
    for number in 0..6 {
        app.give(&app.sign_in(&person(&format!("user-{number}"), &[])).await, "operator").await;
    }
    for (kind, role, method, path, body) in [
        ("role.deleted", "operator", "DELETE", "roles/operator", Value::Null),
        ("provider.updated", "member", "PUT", CORP, json!({"defaultRoles": []})),
    ] {
        assert!(Request::new(method, path, body).send(&app.admin, "").await.status < 300);
        let seq = json!({"seq": app.last_event(kind).await["seq"]});
        let impact = app.admin.post("policy/revert?dryRun=true", seq.clone()).await.expect(200);
        assert_eq!(impact["usersChanged"], 0, "{kind}");
        assert_says(&impact["warnings"], if role == "member" { "6 users would gain" } else { "Admins' grants" });
        app.admin.post("policy/revert", seq).await.expect(200);
        assert!(app.admin.list(&format!("roles/{role}/holders")).await.is_empty(), "{kind}");
    }
}

#[tokio::test]
async fn a_restore_never_stops_inside_a_change_and_is_reverted_as_one() {
    let app = TestApp::start().await;
    let (first, grant) = (head(&app).await, rule("ops", "operator"));
    let both = json!({"create": [grant, with(&grant, json!({"effect": "deny"}))]});
    app.admin.post("oidc/mappings/apply", both).await.expect(200);
    let (with_both, inside) = (policy(&app).await, app.events("mapping.created").await[1]["seq"].clone());
    restore(&app, &first).await;
    let (without, restored) = (policy(&app).await, app.last_event("policy.restored").await["seq"].clone());

    revert(&app, "policy.restored").await.expect(200);
    assert_eq!(app.events("policy.restored").await.len(), 2);
    assert_eq!(policy(&app).await, with_both);
    restore(&app, &restored).await;
    assert_eq!(policy(&app).await, without);
    restore(&app, &inside).await;
    assert_eq!(policy(&app).await, with_both);
}

#[tokio::test]
async fn a_guardrail_comes_back_for_the_roles_that_it_guarded_whatever_they_are_called() {
    let app = TestApp::start().await;
    app.create("guardrails", json!({"name": "Apart", "kind": "neverBoth", "roles": ["developer", "operator"]})).await;
    app.admin.delete("guardrails/Apart").await.expect(204);
    app.admin.edit("roles/operator", json!({"name": "runner"})).await.expect(200);
    app.role("operator", &[]).await;
    revert(&app, "guardrail.deleted").await.expect(200);
    assert_eq!(app.admin.get("guardrails/Apart").await.expect(200)["roles"], json!(["developer", "runner"]));
}

#[tokio::test]
async fn a_revert_that_cannot_be_made_says_why() {
    let app = TestApp::start().await;
    let why = async |kind| revert(&app, kind).await.expect(409)["detail"].clone();
    app.create("orgs", json!({"name": "north"})).await;
    app.admin.put("orgs/north", json!({"name": "west"})).await.expect(200);
    app.admin.delete("orgs/west").await.expect(204);
    assert_says(why("org.updated").await, "has been deleted");

    let making = json!({"claimValue": "team-(.+)", "match": "regex", "targetType": "group", "targetTemplate": "$1"});
    app.rule(with(&making, json!({"autoCreate": true}))).await;
    app.sign_in(&person("ada", &["team-red"])).await;
    assert_says(why("group.created").await, "would only make it again");

    app.admin.put(CORP, json!({"clientSecret": "another"})).await.expect(200);
    assert_says(why("provider.updated").await, "secret");

    let created = app.last_event("provider.created").await["seq"].clone();
    app.admin.delete(CORP).await.expect(204);
    app.add_provider("corp", json!({})).await;
    assert_says(&app.admin.post("policy/revert", json!({"seq": created})).await.expect(409)["detail"], "added later");
}

#[tokio::test]
async fn a_grant_that_would_have_ended_by_now_is_reverted_to_nothing() {
    let app = TestApp::start().await;
    let path = app.sign_in(&person("ada", &[])).await.user_path().await + "/roles/operator";
    for body in [json!({"expiresAt": app.time(60)}), json!({})] {
        assert!(app.admin.put(&path, body).await.status < 300);
    }
    app.advance(120);
    revert(&app, "grant.created").await.expect(200);
    assert!(app.admin.list("roles/operator/holders").await.is_empty());
}

#[tokio::test]
async fn a_grant_and_the_scim_settings_are_reverted_too() {
    let app = TestApp::start().await;
    let ada = app.sign_in(&person("ada", &[])).await;
    app.give(&ada, "operator").await;
    revert(&app, "grant.created").await.expect(200);
    assert_eq!(ada.roles().await, ["member"]);
    revert(&app, "grant.deleted").await.expect(200);
    assert_eq!(ada.roles().await, ["member", "operator"]);

    let scim = format!("{CORP}/scim");
    app.admin.post(&format!("{scim}/token"), json!({})).await.expect(200);
    app.admin.put(&scim, json!({"groupValue": "externalId"})).await.expect(200);
    revert(&app, "scim.updated").await.expect(200);
    assert_eq!(app.admin.get(&scim).await.expect(200)["groupValue"], "displayName");
}

#[tokio::test]
async fn a_deleted_provider_comes_back_with_its_rules_and_users_but_disabled_until_it_has_a_secret() {
    let app = TestApp::start().await;
    let rule = app.rule(json!({"claimValue": "ops", "targetId": "operator", "providerId": "corp"})).await;
    let ada = app.sign_in(&person("ada", &["ops"])).await.id().await;
    app.admin.delete(CORP).await.expect(204);
    assert_says(&revert(&app, "provider.deleted").await.expect(200)["warnings"], "comes back disabled");
    assert_eq!(each(app.admin.list("oidc/mappings").await, "/id"), [rule]);
    app.admin.put(CORP, json!({"enabled": true})).await.blames(422, "clientSecret");
    let secret = app.corp.script().client_secret.clone();
    app.admin.put(CORP, json!({"enabled": true, "clientSecret": secret})).await.expect(200);
    assert_has(
        &app.sign_in(&person("ada", &["ops"])).await.me().await,
        json!({"id": ada, "roles": ["member", "operator"]}),
    );
}

#[tokio::test]
async fn what_the_settings_file_declares_and_what_rules_have_made_stay() {
    let app = TestApp::start().await;
    let made = json!({"claimValue": "team-(.+)", "match": "regex", "targetType": "group", "targetTemplate": "$1", "autoCreate": true});
    app.rule(made).await;
    let seq = head(&app).await;
    app.sign_in(&person("ada", &["team-red"])).await;
    let red = app.admin.get("groups/red").await.expect(200);
    app.admin.edit("groups/red", json!({"roles": ["operator"]})).await.expect(200);
    let document = policy::Document::from_toml("rolecall.toml", "[[roles]]\nname='declared'", &[]).unwrap();
    let job = policy::Job { owner: Some(policy::Owner::Config), ..Default::default() };
    policy::run(app.app(), &Actor::command_line(), &document, job).await.unwrap();

    assert_says(&restore(&app, &seq).await["warnings"], "role `declared` is kept as it is: rolecall.toml declares it");
    assert_eq!(app.admin.get("groups/red").await.expect(200), red);
}

#[tokio::test]
async fn an_event_that_is_pruned_or_unknown_is_refused() {
    let app = TestApp::with_settings(|settings| settings.audit_retention = Some(chrono::TimeDelta::days(30))).await;
    let seq = head(&app).await;
    app.advance(40 * 86_400);
    rolecall_server::audit::prune(app.app()).await.unwrap();
    assert_says(&app.admin.post("policy/restore", json!({"seq": seq})).await.expect(422)["detail"], "retention");
    app.admin.post("policy/restore", json!({"seq": 9999})).await.blames(422, "seq");
    assert_eq!(restore(&app, &head(&app).await).await["changes"], json!([]));
    assert!(app.events("policy.restored").await.is_empty());
}
