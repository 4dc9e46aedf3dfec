//! The policy as it once was, found by undoing the audit log's events from the newest back.
//!
//! Events of the first release give roles by name only, and do not say which groups lost a role that was deleted. So
//! names are looked up among the roles as they were at the time, and the groups are found by their own earlier events.

use std::collections::{BTreeMap, BTreeSet};

use rolecall_engine::{Group, Org, Role, RuleSpec};
use serde::de::DeserializeOwned;
use serde_json::Value;

use crate::{
    changes::{PROVIDER_DELETED, ROLE_DELETED, TARGET_DELETED},
    mappings::RuleView,
    model::{ActorKind, Event, EventType, ObjectKind, PolicyKind, ProviderSettings, topic},
    runtime::Snapshot,
    storage::{self, Conn, audit::Selection},
    support::{Error, Result},
};

const BATCH: usize = 1000;

/// Everything by its id. A provider's default roles are ids too.
#[derive(Clone)]
pub(super) struct Past {
    pub roles: BTreeMap<String, Role>,
    pub groups: BTreeMap<String, Group>,
    pub orgs: BTreeMap<String, Org>,
    pub providers: BTreeMap<String, ProviderSettings>,
    pub rules: BTreeMap<String, RuleSpec>,
    /// The groups that rules have made since, as they made them.
    pub made_by_rules: Vec<Group>,
    /// The names of deleted roles for which retention may have removed the record of a group that carried them.
    pub in_doubt: Vec<String>,
}

impl Past {
    pub fn of(snapshot: &Snapshot) -> Self {
        let directory = snapshot.directory();
        Self {
            roles: directory.roles().map(|it| (it.id.clone(), it.clone())).collect(),
            groups: directory.groups().map(|it| (it.id.clone(), it.clone())).collect(),
            orgs: directory.orgs().map(|it| (it.id.clone(), it.clone())).collect(),
            providers: snapshot.providers.values().map(|it| (it.id.clone(), it.settings.clone())).collect(),
            rules: snapshot.policy.rules().iter().map(|it| (it.id.clone(), it.spec().clone())).collect(),
            made_by_rules: Vec::new(),
            in_doubt: Vec::new(),
        }
    }

    pub async fn after_event(conn: &mut Conn, now: &Snapshot, seq: i64) -> Result<Self> {
        let mut past = Self::of(now);
        let kinds = [PolicyKind::Role, PolicyKind::Group, PolicyKind::Org, PolicyKind::Provider, PolicyKind::Rule];
        past.undo_after(conn, &kinds, seq).await.map(|()| past)
    }

    /// As things are now, but for what the event and its consequences changed.
    pub async fn without_event(conn: &mut Conn, now: &Snapshot, event: &Event) -> Result<Self> {
        let mut past = Self::of(now);
        if event.kind.policy_kind() == Some(PolicyKind::Role) {
            past.undo(conn, event).await?;
        } else {
            let mut then = past.clone();
            then.undo_after(conn, &[PolicyKind::Role], event.seq).await?;
            let roles = std::mem::replace(&mut past.roles, then.roles);
            past.undo(conn, event).await?;
            past.roles = roles;
        }
        match event.kind {
            EventType::ProviderCreated => {
                past.rules.retain(|_, it| it.provider_id.as_deref() != Some(target_id(event)))
            }
            EventType::ProviderDeleted | EventType::RoleDeleted | EventType::GroupDeleted | EventType::OrgDeleted => {
                past.undo_deletions_of_rules(conn, event).await?
            }
            _ => {}
        }
        Ok(past)
    }

    async fn undo_after(&mut self, conn: &mut Conn, kinds: &[PolicyKind], seq: i64) -> Result<()> {
        let selection = of_kinds(kinds.iter().flat_map(|kind| kind.events()));
        let mut before = None;
        loop {
            let rows = storage::audit::newest_first(conn, &selection, before, BATCH).await?;
            before = rows.last().map(|row| row.seq).filter(|last| *last > seq);
            for row in rows.into_iter().take_while(|row| row.seq > seq) {
                self.undo(conn, &Event::from_row(row)?).await?;
            }
            if before.is_none() {
                return Ok(());
            }
        }
    }

    /// Those that came with the deletion of what they named, just before it.
    async fn undo_deletions_of_rules(&mut self, conn: &mut Conn, deletion: &Event) -> Result<()> {
        let mut before = deletion.seq;
        loop {
            let rows = storage::audit::newest_first(conn, &Selection::default(), Some(before), BATCH).await?;
            if rows.is_empty() {
                return Ok(());
            }
            for row in rows {
                let event = Event::from_row(row)?;
                before = event.seq;
                match (event.kind, event.cause.reason.as_deref()) {
                    (EventType::MappingDeleted, Some(TARGET_DELETED)) => self.undo(conn, &event).await?,
                    (EventType::MappingDeleted, Some(PROVIDER_DELETED))
                        if event.before["providerId"] == target_id(deletion) =>
                    {
                        self.undo(conn, &event).await?
                    }
                    (EventType::GroupUpdated, Some(ROLE_DELETED)) | (EventType::SessionEnded, _) => {}
                    _ => return Ok(()),
                }
            }
        }
    }

    async fn undo(&mut self, conn: &mut Conn, event: &Event) -> Result<()> {
        let (id, before) = (target_id(event).to_owned(), Some(&event.before).filter(|it| !it.is_null()));
        let unreadable =
            |error: serde_json::Error| Error::Internal(format!("event {} is not readable: {error}", event.seq));
        match (event.kind.policy_kind(), before) {
            (Some(PolicyKind::Role), None) => _ = self.roles.remove(&id),
            (Some(PolicyKind::Role), Some(view)) => {
                self.roles.insert(id, role(view).map_err(unreadable)?);
                if event.kind == EventType::RoleDeleted {
                    self.give_back_to_groups(conn, event).await?;
                }
            }
            (Some(PolicyKind::Group), None) => {
                let made = self.groups.remove(&id).filter(|_| event.actor.kind == ActorKind::System);
                self.made_by_rules
                    .extend(made.map(|_| self.group(&event.after, None)).transpose().map_err(unreadable)?);
            }
            (Some(PolicyKind::Group), Some(view)) => {
                // An organisation's group exists only while its organisation does.
                let org = self.groups.get(&id).and_then(|group| group.org.clone());
                if org.is_some() || view["org"].is_null() {
                    self.groups.insert(id, self.group(view, org).map_err(unreadable)?);
                }
            }
            (Some(PolicyKind::Org), None) => {
                self.groups.retain(|_, group| group.org.as_ref() != Some(&id));
                self.orgs.remove(&id);
            }
            (Some(PolicyKind::Org), Some(view)) => {
                for view in view["groups"].as_array().into_iter().flatten() {
                    let group = self.group(view, Some(id.clone())).map_err(unreadable)?;
                    self.groups.insert(group.id.clone(), group);
                }
                if event.kind == EventType::OrgDeleted || self.orgs.contains_key(&id) {
                    self.orgs.insert(id.clone(), Org { id, name: field(view, "name").map_err(unreadable)? });
                }
            }
            (Some(PolicyKind::Provider), None) => _ = self.providers.remove(&id),
            (Some(PolicyKind::Provider), Some(view)) => {
                let settings: ProviderSettings = without(view, &["roleIds"]).map_err(unreadable)?;
                let default_roles = Vec::from_iter(self.role_ids(view, "defaultRoles").map_err(unreadable)?);
                self.providers.insert(id, ProviderSettings { default_roles, ..settings });
            }
            (Some(PolicyKind::Rule), None) => _ = self.rules.remove(&id),
            (Some(PolicyKind::Rule), Some(view)) => {
                self.rules.insert(id, without(view, RuleView::READ_ONLY).map_err(unreadable)?);
            }
            (Some(PolicyKind::Guardrail) | None, _) => {}
        }
        Ok(())
    }

    fn role_ids(&self, view: &Value, names_field: &str) -> serde_json::Result<BTreeSet<String>> {
        if view.get("roleIds").is_some() {
            return field(view, "roleIds");
        }
        let names: BTreeSet<String> = field(view, names_field)?;
        Ok(self.roles.values().filter(|role| names.contains(&role.name)).map(|role| role.id.clone()).collect())
    }

    fn group(&self, view: &Value, org: Option<String>) -> serde_json::Result<Group> {
        let (id, name, description) = (field(view, "id")?, field(view, "name")?, field(view, "description")?);
        Ok(Group { id, name, description, roles: self.role_ids(view, "roles")?, org, system: field(view, "system")? })
    }

    /// A group's event is about a role when it adds or removes that. So its last one says whether it carried the role.
    async fn give_back_to_groups(&mut self, conn: &mut Conn, deletion: &Event) -> Result<()> {
        let role_id = target_id(deletion);
        let kinds = [EventType::RoleCreated, EventType::RoleUpdated, EventType::GroupCreated, EventType::GroupUpdated];
        let selection = Selection { topics: vec![topic(ObjectKind::Role, role_id)], ..of_kinds(kinds) };
        let (mut name, mut seen, mut has_all) = (deletion.before["name"].clone(), BTreeSet::new(), false);
        for row in storage::audit::newest_first(conn, &selection, Some(deletion.seq), i32::MAX as usize).await? {
            let event = Event::from_row(row)?;
            match event.kind {
                EventType::RoleCreated => has_all = true,
                EventType::RoleUpdated => name = event.before["name"].clone(),
                _ if !seen.insert(target_id(&event).to_owned()) => {}
                _ => {
                    let is_entailed = event.cause.reason.as_deref() == Some(ROLE_DELETED) && event.at == deletion.at;
                    let lists =
                        |field: &str, item: &Value| event.after[field].as_array().map(|list| list.contains(item));
                    let carried =
                        is_entailed || lists("roleIds", &role_id.into()).or(lists("roles", &name)) == Some(true);
                    if let Some(group) = self.groups.get_mut(target_id(&event)).filter(|_| carried) {
                        group.roles.insert(role_id.to_owned());
                    }
                }
            }
        }
        if !has_all {
            self.in_doubt.extend(deletion.before["name"].as_str().map(str::to_owned));
        }
        Ok(())
    }
}

fn of_kinds(kinds: impl IntoIterator<Item = EventType>) -> Selection {
    Selection { kinds: Some(kinds.into_iter().map(EventType::as_str).collect()), ..Selection::default() }
}

pub(super) async fn last_event_about(conn: &mut Conn, kind: EventType, topic: String) -> Result<Option<i64>> {
    let selection = Selection { topics: vec![topic], ..of_kinds([kind]) };
    Ok(storage::audit::newest_first(conn, &selection, None, 1).await?.first().map(|row| row.seq))
}

pub(super) fn target_id(event: &Event) -> &str {
    event.target.as_ref().map_or("", |target| &target.id)
}

fn field<T: DeserializeOwned>(view: &Value, name: &str) -> serde_json::Result<T> {
    T::deserialize(&view[name])
}

fn without<T: DeserializeOwned>(view: &Value, ignored: &[&str]) -> serde_json::Result<T> {
    let mut fields = view.as_object().cloned().unwrap_or_default();
    fields.retain(|name, _| !ignored.contains(&name.as_str()));
    serde_json::from_value(fields.into())
}

fn role(view: &Value) -> serde_json::Result<Role> {
    let (id, name, description) = (field(view, "id")?, field(view, "name")?, field(view, "description")?);
    Ok(Role { id, name, description, permissions: field(view, "permissions")?, builtin: field(view, "builtin")? })
}
