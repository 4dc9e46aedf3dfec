//! The enforce stage: what a set of grants amounts to, and the trail from each role back to its reason.

use std::collections::{BTreeMap, BTreeSet};

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::{AUTHENTICATED, Directory, Effect, Grant, Role, Source, Target, TargetType, Timestamp, permission};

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
}

#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, JsonSchema)]
#[serde(tag = "type", rename_all = "camelCase")]
pub enum Block {
    Denied {
        by: Source,
    },
    /// A templated rule made the grant, and its target has since gained a console permission.
    TemplateReachesConsole,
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
        let everyone = Grant::new(Target::group(AUTHENTICATED), Source::Everyone);
        let live = grants.iter().filter(|grant| grant.is_live(now));
        let (denies, gives): (Vec<&Grant>, Vec<&Grant>) = live.partition(|grant| grant.effect == Effect::Deny);
        let mut traces: Vec<Trace> = gives
            .into_iter()
            .chain([&everyone])
            .filter_map(|grant| trace(directory, grant, &denies))
            .flatten()
            .collect();
        traces.sort_by(|a, b| a.sort_key().cmp(&b.sort_key()).then_with(|| a.cmp(b)));
        Self::from_traces(directory, traces)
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

    fn from_traces(directory: &Directory, traces: Vec<Trace>) -> Self {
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
    /// What is held, regardless of why.
    pub fn holding(&self) -> (TargetType, &str, Option<&str>) {
        (self.target_type, &self.target.id, self.org.as_ref().map(|org| org.id.as_str()))
    }

    /// The permissions that come with it. Inside an organisation, console permissions do not.
    pub fn permissions<'a>(&'a self, directory: &'a Directory) -> impl Iterator<Item = &'a str> {
        let role = directory.role(&self.target.id).filter(|_| self.target_type == TargetType::Role);
        (role.into_iter().flat_map(|role| &role.permissions).map(String::as_str))
            .filter(|name| self.org.is_none() || !permission::is_console(name))
    }

    fn sort_key(&self) -> (Option<&str>, TargetType, &str) {
        (self.org.as_ref().map(|org| org.name.as_str()), self.target_type, &self.target.name)
    }
}

/// The grant's own target and, for a group, each role that it carries.
fn trace(directory: &Directory, grant: &Grant, denies: &[&Grant]) -> Option<Vec<Trace>> {
    // An organisation's own group is never held outside it.
    let org_id = grant.org.as_deref().or_else(|| directory.owner_of(&grant.target));
    let denial = |target: &Target| {
        let deny =
            denies.iter().find(|deny| deny.target == *target && (deny.org.is_none() || deny.org.as_deref() == org_id));
        deny.map(|deny| Block::Denied { by: deny.source.clone() })
    };
    let reaches_console = matches!(grant.source, Source::Rule { templated: true, .. })
        && grant.org.is_none()
        && !directory.console_permissions(&grant.target).is_empty();
    let org = match org_id {
        Some(id) => Some(directory.org(id).map(|org| Named { id: org.id.clone(), name: org.name.clone() })?),
        None => None,
    };
    let own = Trace {
        target_type: grant.target.kind,
        target: Named { id: grant.target.id.clone(), name: directory.target_name(&grant.target)?.to_owned() },
        org,
        via_group: None,
        source: grant.source.clone(),
        expires_at: grant.expires_at,
        blocked: denial(&grant.target).or(reaches_console.then_some(Block::TemplateReachesConsole)),
    };
    let carried = directory.roles_of(&grant.target).into_iter().filter(|_| grant.target.kind == TargetType::Group);
    let mut traces: Vec<Trace> = carried
        .map(|role| Trace {
            target_type: TargetType::Role,
            target: Named { id: role.id.clone(), name: role.name.clone() },
            via_group: Some(own.target.clone()),
            blocked: own.blocked.clone().or_else(|| denial(&Target::role(&role.id))),
            ..own.clone()
        })
        .collect();
    traces.push(own);
    Some(traces)
}
