//! What is not known about a person for certain. A doubt can cost a grant, and never lifts a deny.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

use crate::{ClaimPath, Claims, PROTOCOL_CLAIMS, matcher::Matcher};

/// Something that the provider knows, and that Rolecall has not been told.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, schemars::JsonSchema)]
#[serde(rename_all = "camelCase")]
pub enum Gap {
    /// A source of claims could not be asked, so a claim that is absent may have any value.
    AbsentClaims,
    /// Fewer scopes may have been granted than were asked for, so a claim that is absent may have any value.
    FewerScopes,
    /// `groups` has the ids of all the person's groups, and none of their names.
    GroupNames,
    /// A source of this claim could not be asked, so it may have more values.
    MoreValues(String),
}

#[derive(Debug, Clone, Default, PartialEq)]
pub struct Doubts {
    /// Values that the person may have: a source gave them, and none that could know has withdrawn them.
    pub unconfirmed: Map<String, Value>,
    pub gaps: BTreeSet<Gap>,
}

impl Gap {
    pub(crate) fn hides_absent_claims(&self) -> bool {
        matches!(self, Self::AbsentClaims | Self::FewerScopes)
    }

    /// Whether a value that passes the test could lie hidden in this gap.
    pub(crate) fn may_hide(&self, claims: &Claims, path: &ClaimPath, matcher: &Matcher) -> bool {
        let first_key = path.first_key();
        match self {
            Self::AbsentClaims | Self::FewerScopes => {
                first_key.is_none_or(|key| !PROTOCOL_CLAIMS.contains(&key) && path.readings(claims.as_map()).is_empty())
            }
            Self::GroupNames => {
                let wants_id =
                    matches!(matcher, Matcher::Equals(literals) if literals.iter().all(|it| is_guid(&it.folded)));
                first_key.is_none_or(|key| key == "groups") && !wants_id
            }
            Self::MoreValues(name) => {
                let alone = Map::from_iter([(name.clone(), Value::Null)]);
                first_key.is_none_or(|key| key == name) || !path.readings(&alone).is_empty()
            }
        }
    }
}

fn is_guid(text: &str) -> bool {
    text.split('-').map(str::len).eq([8, 4, 4, 4, 12]) && text.chars().all(|c| c == '-' || c.is_ascii_hexdigit())
}
