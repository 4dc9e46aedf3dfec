//! What each source has said about a person, kept apart, so that one source's silence cannot pass for another's "no".
//!
//! [`Evidence::updated`] and [`Evidence::with_memberships`] take in what is new, and [`Evidence::claims`] is the only
//! way from there to what rules read. A value that its source has not withdrawn, and cannot confirm now, is unconfirmed.

mod answers;
mod combine;
mod json;
mod pushes;
mod stored;

use std::collections::{BTreeMap, BTreeSet};

pub use answers::{Answer, Answers, Fetch};
pub(crate) use json::add_to;
pub use pushes::{Memberships, Update};
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};
pub use stored::StoredEvidence;

use crate::{PROTOCOL_CLAIMS, Timestamp, claims::is_lasting};

type Object = Map<String, Value>;

/// Where two have the same claim, the later one wins.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
enum Source {
    AccessToken,
    IdToken,
    Userinfo,
    Graph,
    CloudIdentity,
}

/// What one source has said.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase", default)]
struct Part {
    #[serde(skip_serializing_if = "Map::is_empty")]
    confirmed: Object,
    #[serde(skip_serializing_if = "Map::is_empty")]
    unconfirmed: Object,
    answered_at: Timestamp,
    /// It could not be asked, and has not answered lately.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    is_unknown: bool,
}

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase", default)]
pub struct Evidence {
    parts: BTreeMap<Source, Part>,
    /// The claims that userinfo has supplied since the last sign-in.
    #[serde(skip_serializing_if = "BTreeSet::is_empty")]
    from_userinfo: BTreeSet<String>,
    /// See [`Answers::is_narrowed`].
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    is_narrowed: bool,
    #[serde(skip_serializing_if = "pushes::Pushes::is_empty")]
    pushes: pushes::Pushes,
}

impl Part {
    fn answered(confirmed: Object, answered_at: Timestamp) -> Self {
        Self { confirmed, answered_at, ..Self::default() }
    }

    /// Makes these claims unconfirmed.
    fn doubt(&mut self, is_meant: impl Fn(&str) -> bool) {
        let is_meant = |(name, _): &(String, Value)| is_meant(name) && !PROTOCOL_CLAIMS.contains(&name.as_str());
        let doubted: Object;
        (doubted, self.confirmed) = std::mem::take(&mut self.confirmed).into_iter().partition(is_meant);
        self.unconfirmed.extend(doubted);
    }

    /// All that it has said under these names, confirmed or not.
    fn left_open(&self, is_open: impl Fn(&str) -> bool) -> Object {
        let (said, mut open) = (self.confirmed.iter().chain(&self.unconfirmed), Object::new());
        for (name, value) in
            said.filter(|(name, _)| is_lasting(name) && !PROTOCOL_CLAIMS.contains(&name.as_str()) && is_open(name))
        {
            json::add_to(&mut open, name, value.clone());
        }
        open
    }
}

impl Evidence {
    /// The claims that a source beside the ID token supplied, and can no longer confirm.
    pub fn unasked_claims(&self) -> BTreeSet<&str> {
        let others = self.parts.iter().filter(|(source, _)| **source != Source::IdToken);
        others.flat_map(|(_, part)| part.unconfirmed.keys()).map(String::as_str).collect()
    }

    /// As if those had never been supplied.
    pub fn without_unasked_claims(mut self) -> Self {
        let others = self.parts.iter_mut().filter(|(source, _)| **source != Source::IdToken);
        others.for_each(|(_, part)| part.unconfirmed.clear());
        self
    }
}
