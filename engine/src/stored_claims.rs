//! Claims as they are stored: their JSON object, or where there is more to keep, a list of that and the rest.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

use crate::{Authentication, Claims, Gap, claims::Pushed};

/// Stored claims with a [`Gap`] contain this text. Any deny may bear on them.
pub const HAS_GAPS: &str = "\"gaps\":[";

#[derive(Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase", default)]
struct Rest {
    #[serde(skip_serializing_if = "Option::is_none")]
    unconfirmed: Option<Map<String, Value>>,
    #[serde(skip_serializing_if = "BTreeSet::is_empty")]
    gaps: BTreeSet<Gap>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    earlier_sign_ins: Vec<Authentication>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pushed: Option<Pushed>,
}

impl Claims {
    pub fn to_stored(&self) -> String {
        let rest = Rest {
            unconfirmed: self.unconfirmed().map(|claims| claims.confirmed.clone()),
            gaps: self.gaps.clone(),
            earlier_sign_ins: self.earlier_sign_ins.clone(),
            pushed: self.pushed.clone(),
        };
        if rest == Rest::default() {
            return self.to_json();
        }
        serde_json::to_string(&(&self.confirmed, rest)).expect("JSON maps always serialise")
    }

    /// The limits were checked before they were stored.
    pub fn from_stored(stored: &str) -> serde_json::Result<Self> {
        if !stored.starts_with('[') {
            return serde_json::from_str(stored).map(Self::unchecked);
        }
        let (confirmed, Rest { unconfirmed, gaps, earlier_sign_ins, pushed }) = serde_json::from_str(stored)?;
        Ok(Self {
            confirmed,
            unconfirmed: unconfirmed.map(Self::unchecked).map(Box::new),
            gaps,
            earlier_sign_ins,
            pushed,
        })
    }
}
