//! Data that an earlier schema stored opens whole.
//!
//! A fixture is a dump, and the answers that the API gave about it then. Its key and token are samples that guard
//! nothing else. A release that changes the schema adds a fixture; none is ever edited.
//! tests/fixtures/README.md says what each one holds, and how to record another.

mod coverage;
mod credentials;
mod files;
mod old_database;
mod records;
pub mod release;
mod undo;

use serde_json::Value;

use self::old_database::OldDatabase;
use crate::process::{Machine, Page};

pub struct Fixture {
    pub machine: Machine,
    pub facts: Value,
}

impl Fixture {
    pub async fn schema_6() -> Self {
        Self::load(6, &[include_str!("../../fixtures/schema-6.sql")]).await
    }

    async fn schema_7() -> Self {
        Self::load(7, &[include_str!("../../fixtures/schema-6.sql"), include_str!("../../fixtures/schema-7.sql")]).await
    }

    /// A database that is migrated only as far as the dump, and has its rows.
    async fn load(version: i64, dumps: &[&str]) -> Self {
        let facts: Value = serde_json::from_str(include_str!("../../fixtures/schema-6.json")).unwrap();
        let machine = Machine::with_database().await;
        OldDatabase::load(machine.variable("ROLECALL_DATABASE_URL"), version, &dumps.concat()).await.close().await;
        Self { machine: machine.with("ROLECALL_SECRET_KEY", facts["secretKey"].as_str().unwrap()), facts }
    }

    pub fn token(&self) -> &str {
        self.facts["apiToken"].as_str().unwrap()
    }

    /// Starts a server on `machine`, and holds its answers against those of the fixture.
    pub async fn assert_whole_on(&self, machine: &Machine) {
        let server = machine.start("serve");
        let admin = server.with_token(self.token());
        for (path, expected) in self.facts["answers"].as_object().unwrap() {
            let expected = expected.to_string().replace(self.facts["publicUrl"].as_str().unwrap(), &server.url);
            assert_contains(&admin.json(path).await, &serde_json::from_str(&expected).unwrap(), path);
        }
        let last = &self.facts["lastEvent"];
        assert_contains(&admin.json(&format!("/api/v1/admin/audit/{}", last["seq"])).await, last, "the last event");
        let by_time = admin.json("/api/v1/admin/audit?limit=1000&from=2020-01-01T00:00:00Z").await;
        assert_eq!(by_time, admin.json("/api/v1/admin/audit?limit=1000").await);
        let members = admin.json("/api/v1/admin/roles/member/holders").await.as_array().unwrap().len();
        let shown = Page::of(admin.get("/admin/roles").await).await.text("tr:has(a[href$='/member']) td:last-child");
        assert_eq!(shown.trim(), members.to_string());
        assert_eq!(admin.json("/api/v1/admin/audit/verify").await["intact"], true);
    }
}

/// Words of the release's warnings that a deny would stop holding, and those that say now that it holds.
const CORRECTED: [(&str, &str); 2] = [
    ("someone who uses only those is not held back", "everyone who uses only those is held back"),
    ("a rule on a group's name stops matching", "a deny on a group's name holds"),
];

/// A later version may add members to an object.
fn assert_contains(got: &Value, expected: &Value, place: &str) {
    match (got, expected) {
        (Value::Object(_), Value::Object(members)) => {
            for (name, member) in members {
                assert_contains(&got[name], member, &format!("{place}.{name}"));
            }
        }
        (Value::Array(got), Value::Array(items)) if got.len() == items.len() => {
            for (index, (got, item)) in got.iter().zip(items).enumerate() {
                assert_contains(got, item, &format!("{place}[{index}]"));
            }
        }
        (Value::String(got), Value::String(old))
            if CORRECTED.iter().any(|(was, is)| old.contains(was) && got.contains(is)) => {}
        _ => assert_eq!(got, expected, "{place}"),
    }
}

#[tokio::test]
async fn the_dump_of_each_schema_opens_whole() {
    for fixture in [Fixture::schema_6().await, Fixture::schema_7().await] {
        fixture.assert_whole_on(&fixture.machine).await;
    }
}
