//! SCIM: the forms that Entra and Okta send, and what a push does to people who are signed in.

use crate::harness::*;

const ENTERPRISE: &str = "urn:ietf:params:scim:schemas:extension:enterprise:2.0:User";

#[tokio::test]
async fn each_way_of_removing_a_member_revokes_at_once_and_the_token_cannot_bring_it_back() {
    let app = TestApp::start().await;
    app.map("eng", "developer").await;
    let (ann, bob) = (app.sign_in(&person("ann", &["eng"])).await, app.sign_in(&person("bob", &[])).await);
    let scim = Scim::connect(&app).await;
    let (ann_id, bob_id) = (scim.user("ann").await, scim.user("bob").await);
    assert_eq!(ann.roles().await, ["developer", "member"], "tokens count until a group is pushed");
    let eng = scim.group("eng", &[&bob_id]).await;
    assert_eq!(ann.roles().await, ["member"]);

    for removal in [
        json!({"op": "remove", "path": format!("members[value eq \"{ann_id}\"]")}),
        json!({"op": "Remove", "path": "members", "value": [{"$ref": null, "value": ann_id}]}),
        json!({"op": "replace", "path": "members", "value": [{"value": bob_id, "display": "Sample bob"}, {"value": "gone"}]}),
    ] {
        scim.patch(&eng, json!([{"op": "Add", "path": "members", "value": [{"value": ann_id}]}])).await;
        assert_eq!(ann.roles().await, ["developer", "member"]);
        scim.patch(&eng, json!([removal])).await;
        assert_eq!(ann.roles().await, ["member"], "{removal}");
        assert_eq!(bob.roles().await, ["developer", "member"], "{removal}");
    }
    let (lost, push) = (app.last_event("access.changed").await, app.last_event("push").await);
    assert_has(&lost["cause"], json!({"type": "scim", "eventSeq": push["seq"]}));
    assert_has(&push["after"], json!({"members": 1, "removed": ["ann@example.com"]}));
    assert_eq!(app.sign_in(&person("ann", &["eng"])).await.roles().await, ["member"]);
    app.advance(400);
    assert_eq!(ann.roles().await, ["member"], "nor can a recheck");
}

#[tokio::test]
async fn a_first_sign_in_has_the_pushed_groups_and_renaming_or_deleting_one_takes_effect() {
    let app = TestApp::start().await;
    app.map("eng", "developer").await;
    app.map("ops", "operator").await;
    let scim = Scim::connect(&app).await;
    let group = scim.group("eng", &[&scim.user("ann").await]).await;
    assert!(app.users().await.is_empty(), "a push makes no account");

    let ann = app.sign_in(&person("ann", &["ops"])).await;
    assert_eq!(ann.roles().await, ["developer", "member"]);
    assert_eq!(app.admin.get(&ann.user_path().await).await.expect(200)["pushedClaim"], "groups");
    scim.patch(&group, json!([{"op": "replace", "value": {"id": "ignored", "displayName": "ops"}}])).await;
    assert_eq!(ann.roles().await, ["member", "operator"]);
    scim.call("DELETE", &group, Value::Null, 204).await;
    assert_eq!(ann.roles().await, ["member"]);
    assert_eq!(app.sign_in(&person("ann", &["ops"])).await.roles().await, ["member"], "with no group left, too");
}

#[tokio::test]
async fn a_user_is_linked_by_the_configured_claim_and_never_by_email() {
    let app = TestApp::start().await;
    app.map("id-of-eng", "developer").await;
    let namesake = app.sign_in(&with(&person("other", &[]), json!({"email": "ann@example.com"}))).await;
    let ann = app.sign_in(&with(&person("pairwise", &[]), json!({"oid": "ann"}))).await;
    let scim = Scim::connect(&app).await;
    scim.group("eng", &[&scim.user("ann").await]).await;
    assert_has(&app.admin.get(SCIM).await.expect(200), json!({"users": 1, "linkedUsers": 0, "linkClaim": "sub"}));

    app.admin.put(SCIM, json!({"linkClaim": "email"})).await.blames(422, "linkClaim");
    app.admin.put(SCIM, json!({"groupClaim": "email_verified"})).await.blames(422, "groupClaim");
    app.admin.edit(SCIM, json!({"linkClaim": "oid", "groupValue": "externalId"})).await.expect(200);
    assert_eq!(ann.roles().await, ["developer", "member"]);
    assert_eq!(namesake.roles().await, ["member"]);

    app.admin.put(SCIM, json!({"linkClaim": "sub"})).await.expect(200);
    assert_eq!(ann.roles().await, ["member"], "the groups go with the link");
    app.add_provider("entra", json!({"preset": "entra"})).await;
    let usual = app.admin.get("oidc/providers/entra/scim").await.expect(200);
    assert_has(
        &usual,
        json!({"enabled": false, "linkClaim": "oid", "groupClaim": "groups", "groupValue": "externalId"}),
    );
}

#[tokio::test]
async fn a_deactivation_ends_sessions_and_refresh_tokens_and_only_the_provider_undoes_it() {
    let app = TestApp::start().await;
    let (scim, wiki) = (Scim::connect(&app).await, app.client(json!({})).await);
    let (id, ann) = (scim.user("ann").await, app.sign_in(&person("ann", &[])).await);
    let (tokens, account) = (wiki.tokens(&ann).await, ann.user_path().await);

    scim.set_active(&id, json!("False")).await;

    assert!(!ann.is_signed_in().await);
    wiki.finds_void(&tokens).await;
    app.refused(&person("ann", &[]), "user_deactivated").await;
    app.admin.put(&account, json!({"disabled": false})).await.expect(409);
    scim.call("PUT", &format!("Users/{id}"), json!({"userName": "ann@example.com"}), 200).await;
    app.refused(&person("ann", &[]), "user_deactivated").await;
    let simulation = app.admin.post("oidc/simulate", json!({"claims": person("ann", &[])})).await.expect(200);
    assert_eq!(simulation["refusal"]["code"], "user_deactivated");

    scim.patch(&format!("Users/{id}"), json!([{"op": "replace", "value": {"active": true}}])).await;
    assert!(app.sign_in(&person("ann", &[])).await.is_signed_in().await);
    app.admin.put(&account, json!({"disabled": true})).await.expect(200);
    scim.set_active(&id, json!(false)).await;
    scim.set_active(&id, json!(true)).await;
    app.refused(&person("ann", &[]), "user_disabled").await;
}

#[tokio::test]
async fn a_deleted_user_stays_out_until_they_are_pushed_again_with_or_without_an_account() {
    let app = TestApp::start().await;
    let (scim, ann) = (Scim::connect(&app).await, app.sign_in(&person("ann", &[])).await);
    for name in ["ann", "bob"] {
        let path = format!("Users/{}", scim.user(name).await);
        scim.call("DELETE", &path, Value::Null, 204).await;
        scim.call("GET", &path, Value::Null, 404).await;
        assert!(!ann.is_signed_in().await);
        app.refused(&person(name, &[]), "user_deactivated").await;
        scim.user(name).await;
        app.sign_in(&person(name, &[])).await;
    }
}

#[tokio::test]
async fn a_token_opens_its_own_provider_and_nothing_else() {
    let app = TestApp::start().await;
    let other = app.add_provider("other", json!({})).await;
    app.admin.post("oidc/providers/other/scim/token", json!({})).await.expect(200);
    let (old, scim) = (Scim::connect(&app).await, Scim::connect(&app).await);

    for stranger in [old, Scim(app.admin.clone()), Scim(app.browser())] {
        assert_eq!(stranger.call("GET", "Users", Value::Null, 401).await["status"], "401");
    }
    assert_eq!(scim.0.get("/scim/v2/other/Users").await.status, 401);
    scim.0.get("/api/v1/me").await.expect(401);
    let namesake = app.sign_in_at(("other", &other), &person("ann", &[])).await;
    scim.set_active(&scim.user("ann").await, json!(false)).await;
    assert!(namesake.is_signed_in().await);

    app.map("ops", "admin").await;
    app.role("providers", &["rolecall:read", "rolecall:providers:write"]).await;
    app.script_with("providers").await.post(&format!("{SCIM}/token"), json!({})).await.expect(403);
    app.admin.delete(SCIM).await.expect(204);
    scim.call("GET", "Users", Value::Null, 401).await;
    assert!(!app.admin.get("audit/export.jsonl").await.text.contains("rolecall_scim_"));
}

#[tokio::test]
async fn filters_and_paging_find_the_right_users() {
    let app = TestApp::start().await;
    let scim = Scim::connect(&app).await;
    let mut ids = Vec::new();
    for name in ["ann", "bob", "cy"] {
        ids.push(scim.user(name).await);
    }
    let email = json!({"op": "Add", "path": "emails[type eq \"work\"].value", "value": "b\"]@example.com"});
    scim.patch(&format!("Users/{}", ids[1]), json!([email, {"op": "replace", "path": "active", "value": false}])).await;
    let group = scim.group("eng", &[&ids[2]]).await;

    for (filter, found) in [
        (r#"UserName EQ "ANN@example.com""#, vec!["ann"]),
        (r#"externalId eq "ANN""#, vec![]),
        (r#"emails[type eq "work"].value eq "b\"]@example.com""#, vec!["bob"]),
        (r#"emails co "]@" or externalId sw "a" and active eq true"#, vec!["ann", "bob"]),
        (r#"not (emails pr) and (externalId gt "b" or active eq False)"#, vec!["cy"]),
        (r#"groups.display eq "eng" and meta.created gt "2001-01-01T00:00:00Z""#, vec!["cy"]),
        (r#"urn:ietf:params:scim:schemas:core:2.0:User:userName ne "ann@example.com""#, vec!["bob", "cy"]),
    ] {
        let list = scim.get(&format!("Users?filter={}", encode(filter))).await;
        assert_eq!(each(&list["Resources"], "/externalId"), found, "{filter}");
    }
    for query in ["", "&filter=userName+pr"] {
        let page = scim.get(&format!("Users?startIndex=2&count=1&attributes=userName{query}")).await;
        let bob = json!({"id": ids[1], "schemas": ["urn:ietf:params:scim:schemas:core:2.0:User"], "userName": "bob@example.com"});
        assert_has(&page, json!({"totalResults": 3, "startIndex": 2, "itemsPerPage": 1, "Resources": [bob]}));
    }
    assert_eq!(scim.get(&format!("{group}?excludedAttributes=members")).await.get("members"), None);
    for filter in
        ["", "userName eq", "usrName eq \"a\"", "userName eq ann", "(userName pr", "active gt true", &"(".repeat(300)]
    {
        let error = scim.call("GET", &format!("Users?filter={}", encode(filter)), Value::Null, 400).await;
        assert_eq!(error["scimType"], "invalidFilter", "{filter}");
    }
}

#[tokio::test]
async fn a_patch_applies_whole_or_not_at_all_and_no_password_is_kept() {
    let app = TestApp::start().await;
    let scim = Scim::connect(&app).await;
    let (_, path) = (scim.user("bob").await, format!("Users/{}", scim.user("ann").await));
    let values = json!({"name.givenName": "Sample", format!("{ENTERPRISE}:manager"): "boss", "password": "sample-pw"});
    let custom = json!({"op": "add", "path": "urn:example:scim:User:tag", "value": "x"});
    let user = scim.patch(&path, json!([{"op": "Add", "value": values}, custom])).await;
    assert_has(
        &user,
        json!({"name": {"givenName": "Sample"}, ENTERPRISE: {"manager": {"value": "boss"}}, "password": null}),
    );

    for (operation, status, kind) in [
        (json!({"op": "replace", "path": "userName", "value": "BOB@example.com"}), 409, "uniqueness"),
        (json!({"op": "replace", "path": "externalId", "value": "bob"}), 409, "uniqueness"),
        (json!({"op": "replace", "path": "activ", "value": false}), 400, "invalidPath"),
        (json!({"op": "replace", "path": "active", "value": "maybe"}), 400, "invalidValue"),
        (json!({"op": "replace", "path": "id", "value": "x"}), 400, "mutability"),
        (json!({"op": "remove", "path": "userName"}), 400, "mutability"),
        (json!({"op": "remove"}), 400, "noTarget"),
        (json!({"op": "move", "path": "title"}), 400, "invalidSyntax"),
    ] {
        let operations = json!({"Operations": [{"op": "add", "path": "title", "value": "Half"}, operation]});
        assert_eq!(scim.call("PATCH", &path, operations, status).await["scimType"], kind, "{operation}");
    }
    assert_eq!(scim.get(&path).await, user);
}

#[tokio::test]
async fn cutting_the_link_or_moving_the_group_claim_leaves_nothing_behind() {
    let app = TestApp::start().await;
    app.map("eng", "developer").await;
    let (scim, ann) = (Scim::connect(&app).await, app.sign_in(&person("ann", &[])).await);
    let id = scim.user("ann").await;
    scim.group("eng", &[&id]).await;
    let simulation = app.admin.post("oidc/simulate", json!({"claims": person("ann", &[])})).await.expect(200);
    assert_eq!(strings(&simulation["roles"]), ann.roles().await);

    let moved = app.admin.put(SCIM, json!({"groupClaim": "teams"})).await.expect(200);
    assert_says(&moved["warnings"][0], "`teams` is not one of");
    assert_eq!(ann.roles().await, ["member"]);

    let account = ann.user_path().await;
    scim.patch(&format!("Users/{id}"), json!([{"op": "replace", "path": "externalId", "value": "anna"}])).await;
    assert!(!ann.is_signed_in().await);
    app.refused(&person("ann", &["eng"]), "user_deactivated").await;
    let relinked = app.admin.post(&format!("{account}/relink"), json!({"subject": "anna"})).await.expect(200);
    assert_eq!(relinked["disabled"], false);
}

#[tokio::test]
async fn claims_that_lack_the_link_claim_do_not_unlink() {
    let app = TestApp::with_provider(json!({"groupClaimPaths": ["https://example.com/roles"]})).await;
    app.rule(json!({"claimPath": "@groups", "claimValue": "eng", "targetId": "developer"})).await;
    let scim = Scim::connect(&app).await;
    app.admin.put(SCIM, json!({"linkClaim": "employee"})).await.expect(200);
    let id = scim.user("7").await;
    scim.group("eng", &[]).await;
    let claims = with(&person("ann", &[]), json!({"https://example.com/roles": ["eng"]}));
    app.sign_in(&with(&claims, json!({"employee": 7}))).await;

    let ann = app.sign_in(&claims).await;

    assert_eq!(ann.roles().await, ["member"]);
    let manager = json!({"op": "Add", "path": "manager", "value": [{"$ref": null, "value": "boss"}]});
    scim.patch(&format!("Users/{id}"), json!([manager, {"op": "Replace", "path": "active", "value": "False"}])).await;
    assert!(!ann.is_signed_in().await);
    assert_eq!(scim.get(&format!("Users?filter={}", encode("manager eq \"boss\""))).await["totalResults"], 1);
}

#[tokio::test]
async fn no_route_answers_someone_who_is_signed_out_or_has_only_a_session() {
    let app = TestApp::start().await;
    let scim = Scim::connect(&app).await;
    let (user, group) = (format!("Users/{}", scim.user("bob").await), scim.group("eng", &[]).await);
    let routes: [(&[&str], &[&str]); 4] = [
        (&["GET", "POST"], &["Users", "Groups"]),
        (&["GET", "PUT", "PATCH", "DELETE"], &[&user, &group]),
        (&["POST"], &[".search", "Users/.search", "Groups/.search"]),
        (&["GET"], &["ServiceProviderConfig", "ResourceTypes", "ResourceTypes/User", "Schemas", "Schemas/none"]),
    ];

    let in_source = routes_in_source(&std::path::Path::new(env!("CARGO_MANIFEST_DIR")).join("src/http/scim.rs"));
    let covered = ["/.search", "/{endpoint}", "/{endpoint}/{{id}}", "/{}s", "/{}s/.search", "/{}s/{{id}}"];
    assert_eq!(Vec::from_iter(in_source), covered);
    let mut strangers = vec![app.browser()];
    for role in ["member", "auditor", "admin"] {
        app.map(role, role).await;
        strangers.push(app.sign_in(&person(role, &[role])).await);
    }

    for stranger in strangers.into_iter().map(Scim) {
        for (methods, paths) in routes {
            for (method, path) in methods.iter().flat_map(|method| paths.iter().map(move |path| (method, path))) {
                stranger.call(method, path, json!({}), 401).await;
            }
        }
    }
}
