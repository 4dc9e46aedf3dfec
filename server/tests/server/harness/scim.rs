//! The provider `corp` as a SCIM client.

use serde_json::{Value, json};

use super::{Caller, TestApp, text};

pub const SCIM: &str = "oidc/providers/corp/scim";

pub struct Scim(pub Caller);

impl Scim {
    pub async fn connect(app: &TestApp) -> Self {
        let made = app.admin.post(&format!("{SCIM}/token"), json!({})).await.expect(200);
        Self(app.browser().bearer(&text(&made["token"])))
    }

    /// `merge` or `replace`.
    pub async fn connect_in(app: &TestApp, mode: &str) -> Self {
        let scim = Self::connect(app).await;
        app.admin.put(SCIM, json!({"groupMode": mode})).await.expect(200);
        scim
    }

    pub async fn call(&self, method: &str, path: &str, body: Value, status: u16) -> Value {
        let reply = self.0.send(method, &format!("/scim/v2/corp/{path}"), body.to_string()).await;
        assert_eq!(reply.status, status, "{reply:?}");
        assert!(status == 204 || reply.header("content-type") == "application/scim+json", "{reply:?}");
        reply.json
    }

    pub async fn get(&self, path: &str) -> Value {
        self.call("GET", path, Value::Null, 200).await
    }

    pub async fn user(&self, name: &str) -> String {
        let user = json!({"userName": format!("{name}@example.com"), "externalId": name, "active": true});
        text(&self.call("POST", "Users", user, 201).await["id"])
    }

    pub async fn group(&self, name: &str, members: &[&str]) -> String {
        let members = Value::from_iter(members.iter().map(|id| json!({"value": id})));
        let group = json!({"displayName": name, "externalId": format!("id-of-{name}"), "members": members});
        format!("Groups/{}", text(&self.call("POST", "Groups", group, 201).await["id"]))
    }

    pub async fn patch(&self, path: &str, operations: Value) -> Value {
        self.call("PATCH", path, json!({"Operations": operations}), 200).await
    }

    /// `op` is `add` or `remove`.
    pub async fn member(&self, group: &str, op: &str, id: &str) {
        let id = id.trim_start_matches("Groups/");
        self.patch(group, json!([{"op": op, "path": "members", "value": [{"value": id}]}])).await;
    }

    pub async fn set_active(&self, id: &str, active: Value) {
        self.patch(&format!("Users/{id}"), json!([{"op": "Replace", "path": "active", "value": active}])).await;
    }
}
