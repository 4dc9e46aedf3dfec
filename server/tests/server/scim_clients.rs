//! The requests that SCIM clients send, in their order, to an installation whose people are already signed in. They
//! follow each client's documentation, or for authentik its source.

use crate::harness::*;

const USER: &str = "urn:ietf:params:scim:schemas:core:2.0:User";
const GROUP: &str = "urn:ietf:params:scim:schemas:core:2.0:Group";

struct Installation {
    app: TestApp,
    scim: Scim,
    ann: Caller,
    bob: Caller,
}

impl Installation {
    /// Ann and Bob are admins through the group whose value in tokens is `admins`.
    async fn start(settings: Value) -> Self {
        let app = TestApp::start().await;
        app.map("admins", "admin").await;
        let (ann, bob) =
            (app.sign_in(&person("ann", &["admins"])).await, app.sign_in(&person("bob", &["admins"])).await);
        let scim = Scim::connect_in(&app, "merge").await;
        app.admin.put(SCIM, settings).await.expect(200);
        Self { app, scim, ann, bob }
    }

    async fn finds_none(&self, collection: &str, filter: &str, more: &str) {
        assert_eq!(self.scim.get(&format!("{collection}?filter={}{more}", encode(filter))).await["totalResults"], 0);
    }

    async fn create(&self, collection: &str, body: Value) -> (String, String) {
        let id = text(&self.scim.call("POST", collection, body, 201).await["id"]);
        (format!("{collection}/{id}"), id)
    }

    /// Not even for a moment: the only changes of access are the two first sign-ins.
    async fn assert_nobody_was_touched(&self) {
        assert_eq!(self.app.events("access.changed").await.len(), 2);
    }

    async fn assert_only_ann_is_admin(&self) {
        assert_eq!(
            (self.ann.roles().await, self.bob.roles().await),
            (strings(&json!(["admin", "member"])), vec!["member".into()])
        );
    }
}

#[tokio::test]
async fn entra_creates_a_group_empty_and_fills_it_later() {
    let it = Installation::start(json!({"groupValue": "externalId"})).await;
    it.finds_none("Users", r#"userName eq "00000000-0000-4000-8000-00000000dead""#, "").await;
    it.finds_none("Groups", r#"displayName eq "Administrators""#, "&excludedAttributes=members").await;
    let group = json!({"schemas": [GROUP], "externalId": "admins", "displayName": "Administrators", "members": [], "meta": {"resourceType": "Group"}});
    let (group, _) = it.create("Groups", group).await;
    let user = |name: &str| json!({"schemas": [USER], "externalId": name, "userName": format!("{name}@example.com"), "active": true, "roles": []});
    let (bob, bob_id) = it.create("Users", user("bob")).await;
    // Ann is in the group only through a nested one, which Entra does not push.
    it.create("Users", user("ann")).await;
    let members = json!([{"$ref": null, "value": bob_id}]);
    it.scim.patch(&group, json!([{"op": "Add", "path": "members", "value": members}])).await;
    it.scim.patch(&group, json!([{"op": "Replace", "path": "displayName", "value": "Admins"}])).await;
    it.assert_nobody_was_touched().await;

    it.scim.patch(&group, json!([{"op": "Remove", "path": "members", "value": members}])).await;
    it.assert_only_ann_is_admin().await;
    let unknown = json!({"op": "Replace", "path": format!("{USER}:costCentre"), "value": "7"});
    it.scim.patch(&bob, json!([unknown, {"op": "Replace", "path": "active", "value": "False"}])).await;
    assert!(!it.bob.is_signed_in().await);
}

#[tokio::test]
async fn okta_replaces_users_whole_and_removes_members_by_a_filter() {
    let it = Installation::start(json!({})).await;
    it.scim.get("Users?startIndex=1&count=2").await;
    it.scim.get("Groups?startIndex=1&count=100").await;
    let user = |name: &str, active: bool| json!({"schemas": [USER], "userName": format!("{name}@example.com"), "externalId": name, "groups": [], "password": "sample", "active": active});
    let mut users = Vec::new();
    for name in ["ann", "bob"] {
        it.finds_none("Users", &format!(r#"userName eq "{name}@example.com""#), "&startIndex=1&count=100").await;
        users.push(it.create("Users", user(name, true)).await);
    }
    let (group, id) = it.create("Groups", json!({"schemas": [GROUP], "displayName": "admins", "members": []})).await;
    it.scim.patch(&group, json!([{"op": "replace", "value": {"id": id, "displayName": "admins"}}])).await;
    let members = Value::from_iter(users.iter().map(|(_, id)| json!({"value": id, "display": "Sample"})));
    it.scim.patch(&group, json!([{"op": "add", "path": "members", "value": members}])).await;
    it.assert_nobody_was_touched().await;

    it.scim.patch(&group, json!([{"op": "remove", "path": format!("members[value eq \"{}\"]", users[1].1)}])).await;
    it.assert_only_ann_is_admin().await;
    it.scim.call("PUT", &users[1].0, user("bob", false), 200).await;
    assert!(!it.bob.is_signed_in().await);
}

#[tokio::test]
async fn authentik_sends_one_operation_for_each_member() {
    let it = Installation::start(json!({})).await;
    assert_eq!(it.scim.get("ServiceProviderConfig").await["bulk"]["maxOperations"], 0);
    let (ann, bob) = (it.scim.user("ann").await, it.scim.user("bob").await);
    let described = json!({"schemas": [GROUP], "displayName": "admins", "externalId": "sample-pk"});
    let (group, id) = it.create("Groups", described.clone()).await;
    // It adds members later only if the group shows a list of them.
    assert_eq!(it.scim.get(&group).await["members"], json!([]));
    let each_of = |op: &str, ids: &[String]| {
        Vec::from_iter(ids.iter().map(|id| json!({"op": op, "path": "members", "value": [{"value": id}]})))
    };
    let gone = Vec::from_iter((0..3000).map(|number| format!("deleted-{number}")));
    let filled = it
        .scim
        .patch(&group, each_of("add", &[&gone[..], &[ann.clone(), bob.clone(), ann.clone()]].concat()).into())
        .await;
    assert_eq!(filled["members"].as_array().unwrap().len(), 2);
    it.scim.patch(&group, json!([{"op": "replace", "value": with(&described, json!({"id": id}))}])).await;
    it.assert_nobody_was_touched().await;

    let (out, back) = (each_of("remove", &[&gone[..], &[ann.clone(), bob]].concat()), each_of("add", &[ann]));
    it.scim.patch(&group, [out, back].concat().into()).await;
    it.assert_only_ann_is_admin().await;
    assert_eq!(it.app.events("access.changed").await.len(), 3, "Ann never left");
}

#[tokio::test]
async fn jumpcloud_tests_the_connection_with_a_user_and_a_group_that_it_deletes() {
    let it = Installation::start(json!({})).await;
    it.finds_none("Users", r#"userName eq "test@example.com""#, "").await;
    let tester = json!({"schemas": [USER], "userName": "test@example.com", "externalId": "test", "active": true});
    let (user, id) = it.create("Users", tester.clone()).await;
    it.scim.call("PUT", &user, with(&tester, json!({"name": {"givenName": "Sample"}})), 200).await;
    let (group, _) = it.create("Groups", json!({"schemas": [GROUP], "displayName": "test group"})).await;
    it.scim.member(&group, "add", &id).await;
    it.scim.member(&group, "remove", &id).await;
    for path in [group, user] {
        it.scim.call("DELETE", &path, Value::Null, 204).await;
    }
    let (_, bob) = (it.scim.user("ann").await, it.scim.user("bob").await);
    it.app.sign_in(&person("ann", &["admins"])).await;
    let admins = it.scim.group("admins", &[&bob]).await;
    it.assert_nobody_was_touched().await;

    it.scim.member(&admins, "remove", &bob).await;
    it.assert_only_ann_is_admin().await;
}

#[tokio::test]
async fn nothing_else_in_its_request_holds_up_a_deactivation_or_a_removal() {
    let app = TestApp::start().await;
    app.map("ops", "operator").await;
    let scim = Scim::connect(&app).await;
    let (id, _) = (scim.user("ann").await, scim.user("bob").await);
    let (path, off) = (format!("Users/{id}"), json!({"op": "replace", "path": "active", "value": " False"}));
    let beside = |other: Value| ("PATCH", json!({"Operations": [other, off]}));
    for (method, request) in [
        beside(json!({"op": "replace", "path": "costCentre", "value": "7"})),
        beside(json!({"op": "replace", "path": "membershipLevel", "value": "7"})),
        beside(json!({"op": "move", "path": "title"})),
        beside(json!({"op": "remove"})),
        beside(json!({"op": "replace", "path": "emails[type eq", "value": "x"})),
        beside(json!({"op": "replace", "path": "userName", "value": "bob@example.com"})),
        ("PATCH", json!({"Operations": [{"op": "replace", "value": {"name": 7, "active": false}}]})),
        ("PUT", json!({"userName": "ann@example.com", "title": {"odd": true}, "active": false})),
    ] {
        scim.set_active(&id, json!(true)).await;
        let ann = app.sign_in(&person("ann", &[])).await;

        let user = scim.call(method, &path, request.clone(), 200).await;

        assert!(!ann.is_signed_in().await, "{request}");
        assert_has(&user, json!({"active": false, "userName": "ann@example.com"}));
        assert_says(&app.last_event("push.updated").await["cause"]["reason"], "passed over");
    }

    scim.set_active(&id, json!(true)).await;
    let (ops, ann) = (scim.group("ops", &[&id]).await, app.sign_in(&person("ann", &[])).await);
    let removal = json!({"op": "remove", "path": "members", "value": [{"value": id}]});
    scim.patch(&ops, json!([{"op": "replace", "path": "description", "value": "x"}, removal])).await;
    assert_eq!(ann.roles().await, ["member"]);
}

#[tokio::test]
async fn an_admin_can_disable_someone_whom_the_provider_has_deactivated_and_that_outlasts_it() {
    let app = TestApp::start().await;
    let (scim, account) = (Scim::connect(&app).await, app.sign_in(&person("ann", &[])).await.user_path().await);
    let id = scim.user("ann").await;
    scim.set_active(&id, json!(false)).await;

    app.admin.put(&account, json!({"disabled": true})).await.expect(200);
    scim.set_active(&id, json!(true)).await;

    app.refused(&person("ann", &[]), "user_disabled").await;
    assert_eq!(app.last_event("user.disabled").await["actor"]["type"], "token");
}
