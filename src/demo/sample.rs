//! The demo's made-up people, with claims shaped as each provider sends them.

use std::sync::LazyLock;

use serde::Deserialize;
use serde_json::{Map, Value};

/// One of the providers that the demo imitates. Its id is also its preset.
#[derive(Deserialize)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct Realm {
    pub id: String,
    pub name: String,
    pub group_claim_paths: Option<Vec<String>>,
    pub people: Vec<Person>,
}

#[derive(Default, Deserialize)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct Person {
    pub name: String,
    /// By default, the first name in lower case.
    pub login: Option<String>,
    /// Only those who have one are offered on the provider's page.
    pub note: String,
    /// In the ID token, over the standard ones. `null` leaves one out.
    pub claims: Map<String, Value>,
    /// In place of `claims`, in the sample history before `changesOnDay`.
    pub earlier: Option<Map<String, Value>>,
    #[serde(default)]
    pub changes_on_day: i64,
    #[serde(default)]
    pub userinfo: Map<String, Value>,
    #[serde(default)]
    pub graph_groups: Vec<String>,
}

pub static REALMS: LazyLock<Vec<Realm>> =
    LazyLock::new(|| serde_json::from_str(include_str!("sample.json")).expect("sample.json fits `Realm`"));

impl Person {
    pub fn login(&self) -> String {
        self.login.clone().unwrap_or_else(|| self.name.split(' ').next().unwrap_or_default().to_lowercase())
    }

    /// On this day of the sample history.
    pub fn token_claims(&self, day: i64) -> Map<String, Value> {
        let login = self.login();
        let standard = [
            ("sub", format!("sample-{login}").into()),
            ("name", self.name.as_str().into()),
            ("email", format!("{login}@example.com").into()),
            ("email_verified", true.into()),
        ];
        let mut claims: Map<String, Value> =
            standard.into_iter().map(|(name, value)| (name.to_owned(), value)).collect();
        claims.extend(self.earlier.as_ref().filter(|_| day < self.changes_on_day).unwrap_or(&self.claims).clone());
        claims.retain(|_, value| !value.is_null());
        claims
    }

    pub fn userinfo(&self) -> Map<String, Value> {
        let mut claims = self.token_claims(i64::MAX);
        claims.retain(|name, _| matches!(name.as_str(), "sub" | "name" | "email" | "email_verified"));
        claims.extend(self.userinfo.clone());
        claims
    }
}
