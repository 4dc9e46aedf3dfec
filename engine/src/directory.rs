//! The roles, groups and organisations that rules point at, found by id or by name.

use std::collections::{BTreeMap, BTreeSet};

use foldhash::HashMap;

use crate::{Target, TargetType, permission, text};

/// The id and name of the system group that holds everyone.
pub const AUTHENTICATED: &str = "authenticated";
/// The groups that every organisation comes with.
pub const ORG_GROUPS: [&str; 3] = ["owner", "admin", "member"];
const MAX_NAME_CHARS: usize = 200;

#[derive(Debug, Clone, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
pub struct Role {
    pub id: String,
    pub name: String,
    pub description: String,
    pub permissions: BTreeSet<String>,
    pub builtin: bool,
}

#[derive(Debug, Clone, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
pub struct Group {
    pub id: String,
    pub name: String,
    pub description: String,
    /// Role ids.
    pub roles: BTreeSet<String>,
    /// The organisation that this is one of the groups of.
    pub org: Option<String>,
    pub system: bool,
}

impl Group {
    /// With no roles, and in no organisation.
    pub fn empty(id: String, name: &str) -> Self {
        Self { id, name: name.to_owned(), description: String::new(), roles: BTreeSet::new(), org: None, system: false }
    }
}

#[derive(Debug, Clone, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
pub struct Org {
    pub id: String,
    pub name: String,
}

/// The error completes a sentence that starts with the field's name.
pub fn check_name(name: &str) -> Result<(), String> {
    let is_invisible =
        |c: char| matches!(c, '\u{200B}' | '\u{202A}'..='\u{202E}' | '\u{2066}'..='\u{2069}' | '\u{FEFF}');
    if name.trim().is_empty() {
        Err("is empty".into())
    } else if name.chars().count() > MAX_NAME_CHARS {
        Err(format!("is longer than the limit of {MAX_NAME_CHARS} characters"))
    } else if name.contains(char::is_control) || name.contains(is_invisible) {
        Err("contains a control or invisible character".into())
    } else {
        Ok(())
    }
}

/// Things of one kind, with their names unique inside a scope.
#[derive(Debug, Clone)]
struct NameIndex<T> {
    by_id: HashMap<String, T>,
    ids_by_name: BTreeMap<(Option<String>, String), String>,
}

impl<T> Default for NameIndex<T> {
    fn default() -> Self {
        Self { by_id: HashMap::default(), ids_by_name: BTreeMap::new() }
    }
}

/// What a [`NameIndex`] holds.
trait Entry {
    fn id(&self) -> &str;
    /// Its scope, and its name's key.
    fn key(&self) -> (Option<String>, String);
}

macro_rules! entry {
    ($type:ty, |$it:ident| $scope:expr) => {
        impl Entry for $type {
            fn id(&self) -> &str {
                &self.id
            }

            fn key(&self) -> (Option<String>, String) {
                let $it = self;
                ($scope, text::name_key(&$it.name))
            }
        }
    };
}

entry!(Role, |role| None);
entry!(Group, |group| group.org.clone());
entry!(Org, |org| None);

impl<T: Entry> NameIndex<T> {
    /// It takes the name from anything else that has it, as when two things swap names.
    fn put(&mut self, item: T) {
        self.remove(item.id());
        self.ids_by_name.insert(item.key(), item.id().to_owned());
        self.by_id.insert(item.id().to_owned(), item);
    }

    fn remove(&mut self, id: &str) {
        let Some(key) = self.by_id.remove(id).map(|item| item.key()) else { return };
        if self.ids_by_name.get(&key).is_some_and(|holder| holder == id) {
            self.ids_by_name.remove(&key);
        }
    }

    fn named(&self, scope: Option<&str>, name: &str) -> Option<&T> {
        self.by_id.get(self.ids_by_name.get(&(scope.map(str::to_owned), text::name_key(name)))?)
    }

    fn find(&self, id_or_name: &str) -> Option<&T> {
        self.by_id.get(id_or_name).or_else(|| self.named(None, id_or_name))
    }

    fn sorted(&self) -> impl Iterator<Item = &T> {
        self.ids_by_name.values().filter_map(|id| self.by_id.get(id))
    }
}

#[derive(Debug, Clone, Default)]
pub struct Directory {
    roles: NameIndex<Role>,
    groups: NameIndex<Group>,
    orgs: NameIndex<Org>,
}

impl Directory {
    pub fn new(roles: Vec<Role>, groups: Vec<Group>, orgs: Vec<Org>) -> Self {
        let mut directory = Self::default();
        roles.into_iter().for_each(|role| directory.put_role(role));
        groups.into_iter().for_each(|group| directory.put_group(group));
        orgs.into_iter().for_each(|org| directory.put_org(org));
        directory
    }

    /// Adds it, or replaces the one with its id.
    pub fn put_role(&mut self, role: Role) {
        self.roles.put(role);
    }

    pub fn put_group(&mut self, group: Group) {
        self.groups.put(group);
    }

    pub fn put_org(&mut self, org: Org) {
        self.orgs.put(org);
    }

    pub fn remove_role(&mut self, id: &str) {
        self.roles.remove(id);
    }

    pub fn remove_group(&mut self, id: &str) {
        self.groups.remove(id);
    }

    /// Its groups go with it.
    pub fn remove_org(&mut self, id: &str) {
        for name in ORG_GROUPS {
            if let Some(group_id) = self.groups.named(Some(id), name).map(|group| group.id.clone()) {
                self.groups.remove(&group_id);
            }
        }
        self.orgs.remove(id);
    }

    /// Adds a group that an `autoCreate` rule is about to make, unless there is one of that name.
    pub fn foresee_group(&mut self, name: &str) {
        if self.groups.named(None, name).is_none() {
            self.put_group(Group::empty(Target::group_to_create(name).id, name));
        }
    }

    /// By name.
    pub fn roles(&self) -> impl Iterator<Item = &Role> {
        self.roles.sorted()
    }

    /// Those that have the permission, or a wildcard over it. By name.
    pub fn roles_allowing(&self, wanted: &str) -> Vec<&Role> {
        self.roles().filter(|role| role.permissions.iter().any(|held| permission::covers(held, wanted))).collect()
    }

    /// By name, with the organisations' groups last.
    pub fn groups(&self) -> impl Iterator<Item = &Group> {
        self.groups.sorted()
    }

    /// By name.
    pub fn orgs(&self) -> impl Iterator<Item = &Org> {
        self.orgs.sorted()
    }

    /// An organisation's own groups, in the order of [`ORG_GROUPS`].
    pub fn groups_of(&self, org: &Org) -> impl Iterator<Item = &Group> {
        ORG_GROUPS.iter().filter_map(|name| self.groups.named(Some(&org.id), name))
    }

    pub fn role_with_id(&self, id: &str) -> Option<&Role> {
        self.roles.by_id.get(id)
    }

    pub fn group_with_id(&self, id: &str) -> Option<&Group> {
        self.groups.by_id.get(id)
    }

    pub fn org_with_id(&self, id: &str) -> Option<&Org> {
        self.orgs.by_id.get(id)
    }

    pub fn role(&self, id_or_name: &str) -> Option<&Role> {
        self.roles.find(id_or_name)
    }

    pub fn group(&self, id_or_name: &str) -> Option<&Group> {
        self.groups.find(id_or_name)
    }

    pub fn org(&self, id_or_name: &str) -> Option<&Org> {
        self.orgs.find(id_or_name)
    }

    /// By name only, as for [`Self::target_named`].
    pub(crate) fn org_named(&self, name: &str) -> Option<&Org> {
        self.orgs.named(None, name)
    }

    /// A target by id or name. Inside an organisation, its own groups come before others of the same name.
    pub fn target(&self, kind: TargetType, id_or_name: &str, org: Option<&str>) -> Option<Target> {
        let known = match kind {
            TargetType::Role => self.roles.by_id.contains_key(id_or_name),
            TargetType::Group => self.groups.by_id.contains_key(id_or_name),
        };
        known.then(|| Target { kind, id: id_or_name.to_owned() }).or_else(|| self.target_named(kind, id_or_name, org))
    }

    /// By name only: text that came from a claim must not be able to pose as an id.
    pub(crate) fn target_named(&self, kind: TargetType, name: &str, org: Option<&str>) -> Option<Target> {
        let id = match kind {
            TargetType::Role => &self.roles.named(None, name)?.id,
            TargetType::Group => &self.groups.named(org, name).or_else(|| self.groups.named(None, name))?.id,
        };
        Some(Target { kind, id: id.clone() })
    }

    pub fn target_name<'a>(&'a self, target: &'a Target) -> Option<&'a str> {
        match target.kind {
            TargetType::Role => self.roles.by_id.get(&target.id).map(|role| role.name.as_str()),
            TargetType::Group => {
                self.groups.by_id.get(&target.id).map(|group| group.name.as_str()).or(target.name_to_create())
            }
        }
    }

    /// The organisation that a target belongs to, if it is one of an organisation's own groups.
    pub fn owner_of(&self, target: &Target) -> Option<&str> {
        self.groups.by_id.get(&target.id).filter(|_| target.kind == TargetType::Group)?.org.as_deref()
    }

    /// The role itself, or the roles that the group carries.
    pub fn roles_of(&self, target: &Target) -> Vec<&Role> {
        match target.kind {
            TargetType::Role => self.roles.by_id.get(&target.id).into_iter().collect(),
            TargetType::Group => (self.groups.by_id.get(&target.id).into_iter())
                .flat_map(|group| group.roles.iter().filter_map(|id| self.roles.by_id.get(id)))
                .collect(),
        }
    }

    /// The console permissions that come with a target when it is held outside any organisation.
    pub fn console_permissions(&self, target: &Target) -> BTreeSet<&str> {
        if self.owner_of(target).is_some() {
            return BTreeSet::new();
        }
        (self.roles_of(target).into_iter())
            .flat_map(|role| role.permissions.iter().map(String::as_str))
            .filter(|name| permission::is_console(name))
            .collect()
    }
}
