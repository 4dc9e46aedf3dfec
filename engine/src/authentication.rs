//! `amr` and `acr`, which describe one sign-in and not a person.

use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

use crate::{ClaimCondition, Claims, values};

pub const SIGN_IN_CLAIMS: [&str; 2] = ["amr", "acr"];

/// How a person proved who they are at one sign-in: those of [`SIGN_IN_CLAIMS`] that its token had.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Authentication(Map<String, Value>);

impl Authentication {
    pub fn of(claims: &Claims) -> Self {
        Self::of_token(claims.as_map())
    }

    pub fn of_token(claims: &Map<String, Value>) -> Self {
        Self(SIGN_IN_CLAIMS.iter().filter_map(|&name| Some((name.to_owned(), claims.get(name)?.clone()))).collect())
    }

    pub fn as_map(&self) -> &Map<String, Value> {
        &self.0
    }

    /// `amr`, as the list that it should be.
    pub fn methods(&self) -> Vec<String> {
        self.values("amr")
    }

    /// `acr`, as the text that it should be.
    pub fn class(&self) -> Option<String> {
        self.values("acr").into_iter().next()
    }

    fn values(&self, name: &str) -> Vec<String> {
        let mut all = Vec::new();
        values::each_raw(self.0.get(name).unwrap_or(&Value::Null), &mut |raw| all.push(raw.trim_ascii().to_owned()));
        all.retain(|value| !value.is_empty());
        all
    }
}

impl ClaimCondition {
    /// "Only when signed in with MFA", by the value that RFC 8176 has for it.
    pub fn mfa() -> Self {
        Self { claim_path: "amr".into(), claim_value: "mfa".into(), ..Self::default() }
    }
}
