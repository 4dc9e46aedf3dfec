//! The enforce stage: what a set of grants amounts to, and the trail from each role back to its reason.

use std::collections::{BTreeMap, BTreeSet};

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::{
    Directory, Grant, Role, Source, TargetType, Timestamp, TraceRef, permission,
    resolve::{permissions_of, resolve},
};

#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, JsonSchema)]
pub struct Named {
    pub id: String,
    pub name: String,
}

/// Names, sorted.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, JsonSchema)]
pub struct Holdings {
    pub groups: BTreeSet<String>,
    pub roles: BTreeSet<String>,
    pub permissions: BTreeSet<String>,
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, JsonSchema)]
pub struct OrgAccess {
    #[serde(flatten)]
    pub org: Named,
    #[serde(flatten)]
    pub holdings: Holdings,
}

/// One way in which a person holds, or would hold, a group or role.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct Trace {
    pub target_type: TargetType,
    pub target: Named,
    pub org: Option<Named>,
    /// The group that carries the role.
    pub via_group: Option<Named>,
    pub source: Source,
    pub expires_at: Option<Timestamp>,
    pub blocked: Option<Block>,
    /// It holds in some sessions only, by how the person signed in (`amr`, `acr`).
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub depends_on_sign_in: bool,
}

#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, JsonSchema)]
#[serde(tag = "type", rename_all = "camelCase")]
pub enum Block {
    Denied {
        by: Source,
    },
    /// A templated rule made the grant, and its target has since gained a console permission.
    TemplateReachesConsole,
    /// The provider has not confirmed the person within its `maxClaimAgeDays`.
    Suspended,
}

#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, JsonSchema)]
pub struct Access {
    /// What is held outside any organisation.
    #[serde(flatten)]
    pub global: Holdings,
    /// Sorted by name.
    pub orgs: Vec<OrgAccess>,
    #[serde(skip)]
    pub traces: Vec<Trace>,
}

impl Access {
    pub fn resolve(directory: &Directory, grants: &[Grant], now: Timestamp) -> Self {
        Self::from_traces(directory, Trace::sorted(&resolve(directory, grants, now)))
    }

    /// The access of a caller that is not a person: these roles and nothing else.
    pub fn of_roles<'a>(roles: impl IntoIterator<Item = &'a Role>) -> Self {
        let mut global = Holdings::default();
        for role in roles {
            global.roles.insert(role.name.clone());
            global.permissions.extend(role.permissions.iter().cloned());
        }
        Self { global, ..Self::default() }
    }

    pub(crate) fn from_traces(directory: &Directory, traces: Vec<Trace>) -> Self {
        let mut global = Holdings::default();
        let mut orgs: BTreeMap<(&str, &str), Holdings> = BTreeMap::new();
        for trace in traces.iter().filter(|trace| trace.blocked.is_none()) {
            let holdings = trace.org.as_ref().map_or(&mut global, |org| orgs.entry((&org.name, &org.id)).or_default());
            if trace.target_type == TargetType::Group {
                holdings.groups.insert(trace.target.name.clone());
            } else if holdings.roles.insert(trace.target.name.clone()) {
                holdings.permissions.extend(trace.permissions(directory).map(str::to_owned));
            }
        }
        let orgs = (orgs.into_iter())
            .map(|((name, id), holdings)| OrgAccess { org: Named { id: id.into(), name: name.into() }, holdings })
            .collect();
        Self { global, orgs, traces }
    }

    /// Whether the permission is held outside any organisation.
    pub fn allows(&self, wanted: &str) -> bool {
        self.global.permissions.iter().any(|held| permission::covers(held, wanted))
    }

    pub fn is_admin(&self) -> bool {
        self.allows(permission::CONSOLE_ALL)
    }

    /// The traces that are in force.
    pub fn held(&self) -> impl Iterator<Item = &Trace> {
        self.traces.iter().filter(|trace| trace.blocked.is_none())
    }
}

impl Trace {
    /// By organisation, kind and name.
    pub fn sorted<'a>(traces: impl IntoIterator<Item = &'a TraceRef<'a>>) -> Vec<Self> {
        let mut traces = Vec::from_iter(traces.into_iter().map(TraceRef::to_trace));
        traces.sort_by(|a, b| a.sort_key().cmp(&b.sort_key()).then_with(|| a.cmp(b)));
        traces
    }

    /// What is held, regardless of why.
    pub fn holding(&self) -> (TargetType, &str, Option<&str>) {
        (self.target_type, &self.target.id, self.org.as_ref().map(|org| org.id.as_str()))
    }

    /// The permissions that come with it. Inside an organisation, console permissions do not.
    pub fn permissions<'a>(&'a self, directory: &'a Directory) -> impl Iterator<Item = &'a str> {
        let role = directory.role(&self.target.id).filter(|_| self.target_type == TargetType::Role);
        permissions_of(role, self.org.is_some())
    }

    fn sort_key(&self) -> (Option<&str>, TargetType, &str) {
        (self.org.as_ref().map(|org| org.name.as_str()), self.target_type, &self.target.name)
    }
}
