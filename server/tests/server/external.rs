//! The role-centred routes that walt.id's clients use.

use crate::harness::*;

fn at(role: &str, tail: &str) -> String {
    format!("/v1/{role}/roles-api/roles/external-mappings{tail}")
}

async fn start() -> TestApp {
    let app = TestApp::with_provider(json!({"groupClaimPaths": ["groups", "realm_access.roles"]})).await;
    for role in ["acme.tenant1.ADMIN", "acme.tenant1.VIEWER", "acme.tenant10.ADMIN"] {
        app.role(role, &[]).await;
    }
    app
}

#[tokio::test]
async fn a_mapping_is_a_rule_on_every_group_path_and_can_be_put_and_deleted_twice() {
    let app = start().await;
    let ann = app.sign_in(&with(&person("ann", &[]), json!({"realm_access": {"roles": ["idp admin"]}}))).await;
    let path = at("acme.tenant1.ADMIN", "/idp%20admin");

    let made = app.admin.send("PUT", &path, "").await.expect(201);
    assert_has(
        &made,
        json!({"externalRole": "idp admin", "roleId": "acme.tenant1.ADMIN", "enabled": true, "providerId": null}),
    );
    assert_eq!(ann.roles().await, ["acme.tenant1.ADMIN", "member"]);
    app.admin.put(&path, with(&made, json!({"conditions": {"emailDomains": ["example.org"]}}))).await.expect(200);
    assert_eq!(ann.roles().await, ["member"]);
    assert_eq!(each(app.admin.list("oidc/mappings").await, "/claimPath"), ["@groups"]);

    for _ in 0..2 {
        app.admin.delete(&path).await.expect(204);
    }
    assert!(app.admin.list("oidc/mappings").await.is_empty());
    app.admin.put(&at("acme.nobody", "/x"), json!({})).await.expect(404);
    app.admin.put(&path, json!({"providerId": "none"})).await.blames(422, "providerId");
}

#[tokio::test]
async fn a_prefix_covers_whole_parts_and_clearing_a_role_leaves_other_rules() {
    let app = start().await;
    for (role, external) in [
        ("acme.tenant1.ADMIN", "/a"),
        ("acme.tenant1.ADMIN", "/resolve"),
        ("acme.tenant1.VIEWER", "/v"),
        ("acme.tenant10.ADMIN", "/t"),
    ] {
        app.admin.put(&at(role, external), json!({})).await.expect(201);
    }
    app.map("by-hand", "acme.tenant1.ADMIN").await;
    let listed = async |scope: &str| each(app.admin.list(&at(scope, "")).await, "/externalRole");

    assert_eq!(listed("acme.tenant1").await, ["a", "resolve", "v"]);
    app.admin.delete(&at("acme.tenant1.ADMIN", "")).await.expect(204);
    assert_eq!(listed("acme").await, ["v", "t"]);
    assert_eq!(app.admin.list("oidc/mappings").await.len(), 3);
}

#[tokio::test]
async fn resolve_heeds_the_prefix_the_provider_the_domain_and_denies() {
    let app = start().await;
    let limited = json!({"providerId": "corp", "conditions": {"emailDomains": ["example.com"]}});
    app.admin.put(&at("acme.tenant1.ADMIN", "/a"), limited).await.expect(201);
    app.admin.put(&at("acme.tenant1.VIEWER", "/v"), json!({})).await.expect(201);
    app.admin.put(&at("acme.tenant10.ADMIN", "/t"), json!({})).await.expect(201);
    app.rule(json!({"claimPath": "realm_access.roles", "claimValue": "banned", "targetId": "acme.tenant1.VIEWER", "effect": "deny"})).await;
    let (auditor, usual) = (
        app.script_with("auditor").await,
        json!({"externalRoles": ["a", "v", "t"], "email": "ann@example.com", "providerId": "corp"}),
    );
    let ask = async |changes| auditor.post(&at("acme.tenant1", "/resolve"), with(&usual, changes)).await.expect(200);

    let answer = ask(json!({})).await;
    assert_has(
        &answer,
        json!({"resolvedRoleIds": ["acme.tenant1.ADMIN", "acme.tenant1.VIEWER"], "unmatchedRoles": ["t"]}),
    );
    assert_eq!(each(&answer["matchedMappings"], "/externalRole"), ["a", "v"]);
    for changes in [json!({"email": "ann@example.org"}), json!({"email": null}), json!({"providerId": null})] {
        assert_eq!(ask(changes).await["resolvedRoleIds"], json!(["acme.tenant1.VIEWER"]));
    }
    assert_eq!(ask(json!({"externalRoles": ["v", "banned"]})).await["resolvedRoleIds"], json!([]));
}

#[tokio::test]
async fn each_value_of_a_rule_is_a_mapping_of_its_own() {
    let app = TestApp::start().await;
    let values =
        json!({"claimPath": "@groups", "claimValue": "old", "otherValues": ["new", "newer"], "targetId": "developer"});
    app.rule(values).await;
    let base = "/v1/developer/roles-api/roles/external-mappings";
    let browsers = [app.sign_in(&person("ada", &["old"])).await, app.sign_in(&person("ben", &["new"])).await];
    assert_eq!(each(app.admin.list(base).await, "/externalRole"), ["old", "new", "newer"]);
    app.admin.put(&format!("{base}/newer"), json!({"enabled": false})).await.expect(200);
    app.admin.delete(&format!("{base}/old")).await.expect(204);
    assert_eq!([browsers[0].roles().await.len(), browsers[1].roles().await.len()], [1, 2]);
    let listed = app.admin.list(base).await;
    assert_eq!(
        (each(&listed, "/externalRole"), &listed[1]["enabled"]),
        (vec!["new".into(), "newer".into()], &json!(false))
    );
}
