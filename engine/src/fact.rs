//! The things that an application can be told that a person holds, so that losing one can be noticed.

use std::{
    collections::{BTreeMap, BTreeSet},
    fmt,
};

use serde::{Deserialize, Serialize};

use crate::{Access, Holdings, OrgAccess};

/// By name, as in a token. A role or group comes with the organisation in which it is held, if any.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub enum Fact {
    SignedIn,
    Role(String, Option<String>),
    Group(String, Option<String>),
    Org(String),
    Permission(String),
    /// One of the application's own values, after its key.
    Value(String, String),
}

impl Fact {
    /// All that is true of someone who is signed in.
    pub fn all(access: &Access, values: &BTreeMap<String, BTreeSet<String>>) -> BTreeSet<Self> {
        let mut facts = BTreeSet::from([Self::SignedIn]);
        let inside = access.orgs.iter().map(|OrgAccess { org, holdings }| (Some(&org.name), holdings));
        for (org, Holdings { roles, groups, .. }) in inside.chain([(None, &access.global)]) {
            facts.extend(roles.iter().map(|name| Self::Role(name.clone(), org.cloned())));
            facts.extend(groups.iter().map(|name| Self::Group(name.clone(), org.cloned())));
            facts.extend(org.cloned().map(Self::Org));
        }
        facts.extend(access.global.permissions.iter().cloned().map(Self::Permission));
        for (key, values) in values {
            facts.extend(values.iter().map(|value| Self::Value(key.clone(), value.clone())));
        }
        facts
    }
}

/// Words that follow "They no longer hold".
impl fmt::Display for Fact {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let place = |org: &Option<String>| org.as_ref().map(|org| format!(" in `{org}`")).unwrap_or_default();
        match self {
            Self::SignedIn => write!(f, "a session"),
            Self::Role(name, org) => write!(f, "the role `{name}`{}", place(org)),
            Self::Group(name, org) => write!(f, "the group `{name}`{}", place(org)),
            Self::Org(name) => write!(f, "a place in `{name}`"),
            Self::Permission(name) => write!(f, "the permission `{name}`"),
            Self::Value(key, value) => write!(f, "the value `{value}` under `{key}`"),
        }
    }
}
