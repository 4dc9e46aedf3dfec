//! An application learns only of the roles and groups that concern it, and the admin hears of tokens that are too large.

use crate::harness::*;

#[tokio::test]
async fn no_claim_has_a_role_or_group_that_is_not_visible() {
    let app = TestApp::start().await;
    app.role("Wiki-Editor", &["pages:write"]).await;
    app.create("groups", json!({"name": "writers", "roles": ["Wiki-Editor"]})).await;
    app.create("groups", json!({"name": "payroll"})).await;
    for (name, role) in [("North", "Wiki-Editor"), ("South", "operator")] {
        app.create("orgs", json!({"name": name})).await;
        app.rule(json!({"claimValue": "staff", "targetId": role, "org": name})).await;
    }
    app.map("staff", "operator").await;
    for group in ["writers", "payroll"] {
        app.rule(json!({"claimValue": "staff", "targetType": "group", "targetId": group})).await;
    }
    let mappings = ["roles", "groups", "permissions", "space"]
        .map(|it| json!({"claim": format!("my_{it}"), "value": format!("${{{it}}}")}));
    let settings = json!({"visible_roles": ["wiki-*"], "visible_groups": ["writer?", "a.*"], "required_role": "operator", "claim_mappings": mappings});
    let (wiki, ada) = (app.client(settings).await, app.sign_in(&person("ada", &["staff"])).await);
    let value = json!({"application_id": wiki.id, "variable_name": "space", "value": "handbook"});
    let value = app.create("/api/v1/app-mappings", value).await;
    app.admin.post("/api/v1/groups/payroll/app-mappings", json!({"mapping_id": value})).await.expect(201);

    let tokens = wiki.tokens(&ada).await;

    let claims = wiki.claims(&tokens).await;
    let expected = json!({
        "roles": ["Wiki-Editor"], "my_roles": ["Wiki-Editor"], "groups": ["writers"], "my_groups": ["writers"],
        "my_permissions": ["pages:write"], "my_space": "handbook",
    });
    assert_has(&claims, expected.clone());
    assert_has(&wiki.introspect(&tokens["access_token"]).await, expected);
    assert_eq!(each(&claims["orgs"], "/name"), ["North"]);
    assert_has(&claims["orgs"][0], json!({"roles": ["Wiki-Editor"], "groups": []}));

    app.admin.put(&wiki.path(), json!({"visible_roles": [], "visible_groups": []})).await.expect(200);
    assert_has(
        &wiki.userinfo(&tokens).await.json,
        json!({"roles": [], "groups": [], "orgs": [], "my_permissions": []}),
    );
    for faulty in [json!([" "]), json!("wiki-*"), json!(vec!["a"; 101])] {
        app.admin.put(&wiki.path(), json!({"visible_groups": faulty})).await.blames(422, "visible_groups");
    }
}

#[tokio::test]
async fn the_admin_is_warned_while_somebodys_token_would_pass_8_kb() {
    let app = TestApp::start().await;
    let template = json!({"match": "regex", "targetType": "group", "targetTemplate": "$1", "autoCreate": true});
    app.rule(with(&template, json!({"claimValue": "(team-.+)"}))).await;
    let wiki = app.client(json!({})).await;
    let warnings = async |changes| strings(&app.admin.put(&wiki.path(), changes).await.expect(200)["warnings"]);
    let teams = Vec::from_iter((0..150).map(|nth| format!("team-{nth:03}-of-the-sample-company-emea")));
    let in_teams = |count: usize| person("ada", &Vec::from_iter(teams[..count].iter().map(String::as_str)));
    app.sign_in(&person("bob", &[])).await;

    for count in [125, 150, 140, 145, 0, 150] {
        let token = text(&wiki.tokens(&app.sign_in(&in_teams(count)).await).await["access_token"]);
        assert_eq!(warnings(json!({})).await.len(), usize::from(token.len() > 8192), "{count}: {}", token.len());
    }

    assert_says(&warnings(json!({})).await[0], "For Sample ada (ada@example.com), the token would be 8.");
    assert_eq!(warnings(json!({"required_role": "operator"})).await, [""; 0]);
    assert_eq!(warnings(json!({"required_role": null, "visible_groups": ["team-00?-*"]})).await, [""; 0]);
}
