//! What the tests are told with: an app, its callers, a scripted provider, and sample people.

mod app;
mod caller;
mod client;
mod company;
mod database;
mod keys;
mod provider;
mod raw;
mod scim;
mod source;

use std::{collections::HashMap, time::Duration};

pub use app::{CORP, Node, TestApp, settings};
pub use caller::{Caller, Reply, SESSION_COOKIE};
pub use client::*;
pub use company::*;
pub use database::TestDatabase;
pub use keys::Key;
pub use provider::*;
pub use scim::{SCIM, Scim};
pub use serde_json::{Value, json};
pub use source::routes_in_source;
use tokio::net::TcpListener;

/// The claims of a sample person with a verified email.
pub fn person(subject: &str, groups: &[&str]) -> Value {
    json!({
        "sub": subject,
        "name": format!("Sample {subject}"),
        "email": format!("{subject}@example.com"),
        "email_verified": true,
        "groups": groups,
    })
}

/// The four-field rule that gives a role to the members of a provider's group.
pub fn rule(group: &str, role: &str) -> Value {
    json!({"claimPath": "groups", "claimValue": group, "targetType": "role", "targetId": role})
}

pub fn rule_path(id: &str) -> String {
    format!("oidc/mappings/{id}")
}

/// `object` with these members replaced. A null removes one.
pub fn with(object: &Value, changes: Value) -> Value {
    let mut members = object.as_object().cloned().unwrap_or_default();
    for (name, value) in changes.as_object().into_iter().flatten() {
        match value {
            Value::Null => members.remove(name),
            value => members.insert(name.clone(), value.clone()),
        };
    }
    members.into()
}

#[track_caller]
pub fn text(value: &Value) -> String {
    value.as_str().unwrap_or_else(|| panic!("not text: {value}")).into()
}

#[track_caller]
pub fn strings(list: &Value) -> Vec<String> {
    list.as_array().unwrap_or_else(|| panic!("not a list: {list}")).iter().map(text).collect()
}

/// The text at a JSON Pointer in each item of a list.
#[track_caller]
pub fn each(list: impl serde::Serialize, pointer: &str) -> Vec<String> {
    let list = json!(list);
    let items = list.as_array().unwrap_or_else(|| panic!("not a list: {list}")).iter();
    items.map(|item| text(item.pointer(pointer).unwrap_or_else(|| panic!("no {pointer} in {item}")))).collect()
}

#[track_caller]
pub fn assert_says(words: impl ToString, part: &str) {
    let words = words.to_string();
    assert!(words.contains(part), "expected `{part}` in: {words}");
}

/// Each member of `expected` is in `object` with that value.
#[track_caller]
pub fn assert_has(object: &Value, expected: Value) {
    for (name, value) in expected.as_object().unwrap() {
        assert_eq!(&object[name], value, "`{name}` in {object}");
    }
}

/// Each row of a downloaded file, by the names of its columns.
pub fn csv_rows(reply: &Reply) -> Vec<Value> {
    reply.expect(200);
    assert_says(reply.header("content-type"), "text/csv");
    let mut reader = csv::Reader::from_reader(reply.text.as_bytes());
    reader.deserialize::<HashMap<String, String>>().map(|row| json!(row.unwrap())).collect()
}

pub fn form(encoded: &str) -> HashMap<String, String> {
    url::form_urlencoded::parse(encoded.as_bytes()).into_owned().collect()
}

pub fn query(address: &str) -> HashMap<String, String> {
    form(address.split_once('?').unwrap_or_default().1)
}

pub fn encode(text: &str) -> String {
    url::form_urlencoded::byte_serialize(text.as_bytes()).collect()
}

/// A free port on loopback, and its origin.
pub async fn listen() -> (TcpListener, String) {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let origin = format!("http://{}", listener.local_addr().unwrap());
    (listener, origin)
}

/// Waits for something that another task is about to do.
pub async fn eventually(holds: impl AsyncFn() -> bool) {
    for _ in 0..3000 {
        if holds().await {
            return;
        }
        tokio::time::sleep(Duration::from_millis(10)).await;
    }
    panic!("what the test waited for never happened");
}

/// A linear congruential generator, so that a failing case can be run again from its seed.
pub struct Dice(pub u64);

impl Dice {
    pub fn below(&mut self, limit: usize) -> usize {
        self.0 = self.0.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1_442_695_040_888_963_407);
        (self.0 >> 33) as usize % limit
    }

    pub fn pick<T: Clone>(&mut self, choices: &[T]) -> T {
        choices[self.below(choices.len())].clone()
    }

    /// A rule of any kind, about the sample roles or groups that it makes itself.
    pub fn rule(&mut self) -> Value {
        let test = self.pick(&[
            json!({"claimValue": "eng"}),
            json!({"claimValue": "OPS"}),
            json!({"claimValue": "Eng", "caseSensitive": true}),
            json!({"claimValue": "team-*", "match": "glob"}),
            json!({"claimValue": "s.l.s", "match": "regex"}),
            json!({"claimPath": "realm.roles", "claimValue": "", "match": "exists"}),
            json!({"claimPath": "units", "claimValue": "b", "split": ";"}),
        ]);
        let extra = self.pick(&[
            json!({}),
            json!({}),
            json!({"effect": "deny"}),
            json!({"enabled": false}),
            json!({"conditions": {"emailDomains": ["example.com"]}}),
            json!({"conditions": {"claims": [{"claimPath": "groups", "claimValue": "sales", "negate": true}]}}),
            json!({
                "claimPath": "groups", "claimValue": "team-(.+)", "match": "regex", "split": null,
                "targetType": "group", "targetId": null, "targetTemplate": "squad-$1", "autoCreate": true,
            }),
        ]);
        with(&with(&rule("", self.pick(&["developer", "operator", "auditor", "member"])), test), extra)
    }

    pub fn person(&mut self, subject: &str) -> Value {
        let values = ["eng", "Eng", " ops ", "sales", "team-red", "team-blue", "other"];
        let groups: Vec<&str> = (0..self.below(4)).map(|_| self.pick(&values)).collect();
        let more = json!({
            "email": format!("{subject}@{}", self.pick(&["example.com", "example.org"])),
            "realm": self.pick(&[Value::Null, json!({"roles": []}), json!({"roles": ["any"]})]),
            "units": self.pick(&["a", "a;b", "ab"]),
        });
        with(&person(subject, &groups), more)
    }
}
