//! The policy and the providers as of one version, held in memory and reloaded when the database has moved on.

use std::{
    collections::{BTreeMap, BTreeSet, HashSet},
    sync::{Arc, Mutex, PoisonError, RwLock},
};

use rolecall_engine::{Directory, Group, Named, Org, Policy, ProviderPolicy, Role};

use super::{
    RecentEdits, Rolecall,
    guardrails::{find_org, find_role},
};
use crate::{
    model::{
        Condition, GroupView, Guardrail, GuardrailKind, GuardrailSpec, ObjectKind, OrgView, Owner, PolicyKind,
        Provider, ProviderSettings, RoleView, User,
    },
    storage::{self, Conn, managed::Items},
    support::{Error, Result, keyring::Keyring},
};

#[derive(Clone)]
pub(crate) struct Snapshot {
    pub version: i64,
    pub policy: Policy,
    pub providers: BTreeMap<String, Arc<Provider>>,
    pub guardrails: BTreeMap<String, Arc<Guardrail>>,
    /// The kind and id of all that `rolecall.toml` declares.
    pub declared: Arc<Items>,
}

impl Snapshot {
    /// `conn` must be a transaction. Rules that `earlier` has already compiled are not read again.
    pub async fn load(conn: &mut Conn, keys: &Keyring, version: i64, earlier: Option<&Self>) -> Result<Self> {
        let earlier = earlier.filter(|earlier| earlier.version <= version);
        let mut rules = storage::rules::written_after(conn, earlier.map_or(-1, |earlier| earlier.version)).await?;
        if let Some(earlier) = earlier {
            let count = storage::rules::count(conn).await?;
            if rules.is_empty() && count == earlier.policy.rules().len() {
                return Self::with_rules(conn, keys, version, &earlier.policy).await;
            }
            let rewritten: HashSet<String> = rules.iter().map(|rule| rule.id.clone()).collect();
            rules.extend(earlier.policy.rules().iter().filter(|rule| !rewritten.contains(&rule.id)).cloned());
            if rules.len() != count {
                let remaining = storage::rules::ids(conn).await?;
                rules.retain(|rule| remaining.contains(&rule.id));
            }
        }
        Self::with_rules(conn, keys, version, &Policy::new(Directory::default(), rules)).await
    }

    /// Reads all but the rules.
    pub async fn with_rules(conn: &mut Conn, keys: &Keyring, version: i64, rules: &Policy) -> Result<Self> {
        let policy = rules.with_directory(storage::directory::load(conn).await?);
        let providers = storage::providers::all(conn, keys).await?;
        let providers = providers.into_iter().map(|provider| (provider.id.clone(), Arc::new(provider))).collect();
        let declared = Arc::new(storage::managed::of(conn, Owner::Config).await?);
        let guardrails = storage::guardrails::all(conn).await?;
        let guardrails = guardrails.into_iter().map(|it| (it.id.clone(), Arc::new(it))).collect();
        Ok(Self { version, policy, providers, guardrails, declared })
    }

    pub fn is_declared(&self, kind: PolicyKind, id: &str) -> bool {
        !self.declared.is_empty() && self.declared.contains(&(kind, id.to_owned()))
    }

    pub fn directory(&self) -> &Directory {
        self.policy.directory()
    }

    /// The ids of the roles that a request's field lists by id or name.
    pub fn role_ids(&self, field: &str, names: &[String]) -> Result<BTreeSet<String>> {
        let id = |name: &String| self.directory().role(name).map(|role| role.id.clone());
        names.iter().map(|name| id(name).ok_or_else(|| Error::unknown(field, ObjectKind::Role, name))).collect()
    }

    /// The sorted names of these roles. Deleted ones are left out.
    pub fn role_names<'a>(&self, ids: impl IntoIterator<Item = &'a String>) -> Vec<String> {
        let names = ids.into_iter().filter_map(|id| self.directory().role(id)).map(|role| role.name.clone());
        Vec::from_iter(names.collect::<BTreeSet<_>>())
    }

    pub fn role_view(&self, role: &Role) -> RoleView {
        let Role { id, name, description, permissions, builtin } = role.clone();
        RoleView { declared: self.is_declared(PolicyKind::Role, &id), id, name, description, permissions, builtin }
    }

    pub fn org_view(&self, org: &Org) -> OrgView {
        let groups = self.directory().groups_of(org).map(|group| self.group_view(group)).collect();
        let declared = self.is_declared(PolicyKind::Org, &org.id);
        OrgView { id: org.id.clone(), name: org.name.clone(), groups, declared }
    }

    /// With its default roles by name.
    pub fn provider_view(&self, provider: &Provider) -> ProviderSettings {
        ProviderSettings { default_roles: self.role_names(&provider.default_roles), ..provider.settings.clone() }
    }

    /// With today's names.
    pub fn guardrail_view(&self, guardrail: &Guardrail) -> GuardrailSpec {
        let directory = self.directory();
        let role = |named: &Named| find_role(directory, named).map_or(&named.name, |it| &it.name).clone();
        let org = |named: &Named| find_org(directory, named).map_or(&named.name, |it| &it.name).clone();
        let group = |named: &Named| directory.group_with_id(&named.id).map_or(&named.name, |it| &it.name).clone();
        let blank = GuardrailSpec { name: guardrail.name.clone(), ..GuardrailSpec::default() };
        match &guardrail.condition {
            Condition::Expect(expected) => GuardrailSpec {
                provider_id: Some(expected.provider_id.clone()),
                claims: Some(expected.claims.clone()),
                admitted: expected.admitted,
                org: expected.org.as_ref().map(org),
                roles: expected.roles.as_ref().map(|roles| roles.iter().map(role).collect()),
                groups: expected.groups.as_ref().map(|groups| groups.iter().map(group).collect()),
                permissions: expected.permissions.clone().map(Vec::from_iter),
                ..blank
            },
            Condition::NeverBoth(roles) => {
                GuardrailSpec { kind: GuardrailKind::NeverBoth, roles: Some(roles.iter().map(role).collect()), ..blank }
            }
            Condition::AtMost { role: limited, org: inside, count } => GuardrailSpec {
                kind: GuardrailKind::AtMost,
                role: Some(role(limited)),
                org: inside.as_ref().map(org),
                count: Some(*count),
                ..blank
            },
        }
    }

    pub fn group_view(&self, group: &Group) -> GroupView {
        let Group { id, name, description, roles, org, system } = group.clone();
        let org = org.and_then(|id| self.directory().org(&id)).map(|org| org.name.clone());
        let (declared, roles) = (self.is_declared(PolicyKind::Group, &id), self.role_names(&roles));
        GroupView { id, name, description, roles, org, system, declared }
    }

    pub fn provider(&self, id: &str) -> Result<&Arc<Provider>> {
        self.providers.get(id).ok_or_else(|| Error::not_found(ObjectKind::Provider, id))
    }

    pub fn provider_of(&self, user: &User) -> Option<&Provider> {
        self.providers.get(user.provider_id.as_ref()?).map(Arc::as_ref)
    }

    pub fn provider_policy(&self, id: Option<&str>) -> Option<&ProviderPolicy> {
        self.providers.get(id?).map(|provider| &provider.policy)
    }
}

#[derive(Default)]
pub(crate) struct SnapshotCache {
    latest: RwLock<Option<Arc<Snapshot>>>,
    /// Versions that some user has missed, until the sweep has caught up.
    earlier: Mutex<BTreeMap<i64, Arc<Snapshot>>>,
    /// Kept for as long as those are.
    edits: Mutex<RecentEdits>,
    /// Held while loading, so that requests which arrive together share one load.
    pub(super) loading: tokio::sync::Mutex<()>,
}

impl SnapshotCache {
    fn latest(&self) -> Option<Arc<Snapshot>> {
        self.latest.read().unwrap_or_else(PoisonError::into_inner).clone()
    }

    /// For a caller that has just read this version from the database.
    pub fn cached(&self, version: i64) -> Option<Arc<Snapshot>> {
        self.latest().filter(|latest| latest.version == version)
    }

    pub fn clear(&self) {
        *self.latest.write().unwrap_or_else(PoisonError::into_inner) = None;
        self.forget_earlier();
    }

    pub(super) fn earlier(&self, version: i64) -> Option<Arc<Snapshot>> {
        self.earlier.lock().unwrap_or_else(PoisonError::into_inner).get(&version).cloned()
    }

    pub(super) fn keep_earlier(&self, snapshot: Snapshot, most: usize) -> Arc<Snapshot> {
        let (snapshot, mut kept) = (Arc::new(snapshot), self.earlier.lock().unwrap_or_else(PoisonError::into_inner));
        kept.insert(snapshot.version, Arc::clone(&snapshot));
        if kept.len() > most {
            kept.pop_first();
        }
        snapshot
    }

    pub(super) fn recent_edits(&self) -> RecentEdits {
        self.edits.lock().unwrap_or_else(PoisonError::into_inner).clone()
    }

    pub(super) fn keep_recent_edits(&self, edits: RecentEdits) {
        self.edits.lock().unwrap_or_else(PoisonError::into_inner).merge(edits);
    }

    pub(super) fn forget_earlier(&self) {
        *self.edits.lock().unwrap_or_else(PoisonError::into_inner) = RecentEdits::default();
        self.earlier.lock().unwrap_or_else(PoisonError::into_inner).clear();
    }

    /// Only for a snapshot of committed data.
    pub fn store_if_newer(&self, snapshot: &Arc<Snapshot>) {
        let mut latest = self.latest.write().unwrap_or_else(PoisonError::into_inner);
        if latest.as_ref().is_none_or(|known| known.version < snapshot.version) {
            *latest = Some(Arc::clone(snapshot));
        }
    }
}

pub(super) async fn current(app: &Rolecall) -> Result<Arc<Snapshot>> {
    let known = app.snapshots.latest();
    let version = storage::state::policy_version(&mut app.db.conn().await?).await?;
    detect_rollback(app, known.as_deref(), version);
    let cached = || app.snapshots.latest().filter(|cached| cached.version >= version);
    if let Some(snapshot) = cached() {
        return Ok(snapshot);
    }
    let _loading = app.snapshots.loading.lock().await;
    if let Some(snapshot) = cached() {
        return Ok(snapshot);
    }
    let mut conn = app.db.begin_read().await?;
    let version = storage::state::policy_version(&mut conn).await?;
    at_version(app, &mut conn, version).await
}

/// For a transaction that holds the write lock and has read `version`. No commit can have come since.
pub(super) async fn under_write_lock(app: &Rolecall, conn: &mut Conn, version: i64) -> Result<Arc<Snapshot>> {
    detect_rollback(app, app.snapshots.latest().as_deref(), version);
    at_version(app, conn, version).await
}

/// `conn` is a transaction that has read `version`, and has written nothing.
pub(super) async fn at_version(app: &Rolecall, conn: &mut Conn, version: i64) -> Result<Arc<Snapshot>> {
    let snapshot = match app.snapshots.latest() {
        Some(cached) if cached.version == version => return Ok(cached),
        earlier => Arc::new(Snapshot::load(conn, &app.keys, version, earlier.as_deref()).await?),
    };
    app.snapshots.store_if_newer(&snapshot);
    Ok(snapshot)
}

/// Drops every cache if the database, asked after `known` was taken, gave an earlier version, as after a restore.
fn detect_rollback(app: &Rolecall, known: Option<&Snapshot>, version: i64) {
    if known.is_some_and(|known| version < known.version) {
        app.snapshots.clear();
        app.invalidation.clear();
    }
}
