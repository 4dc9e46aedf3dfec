//! Roles: names with permissions.

use std::collections::BTreeSet;

use rolecall_engine::{Role, Target, permission, text};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use tracing::instrument;

use crate::{
    mappings,
    model::{Entry, EventType, ObjectKind, PolicyKind},
    runtime::{Actor, Change, Lockout, Rolecall, Snapshot, alerts},
    storage::{self, Conn},
    support::{Error, Result, input, new_id},
};

#[derive(Debug, Clone, Default, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct RoleInput {
    pub name: String,
    #[serde(default)]
    pub description: String,
    #[serde(default)]
    pub permissions: Vec<String>,
}

#[derive(Debug, Clone, Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct RoleView {
    pub id: String,
    pub name: String,
    pub description: String,
    pub permissions: BTreeSet<String>,
    pub builtin: bool,
    /// In `rolecall.toml`, and so read-only.
    pub declared: bool,
}

impl RoleView {
    pub const READ_ONLY: &[&str] = &["id", "builtin", "declared"];

    fn new(snapshot: &Snapshot, role: &Role) -> Self {
        let Role { id, name, description, permissions, builtin } = role.clone();
        Self { declared: snapshot.is_declared(PolicyKind::Role, &id), id, name, description, permissions, builtin }
    }
}

fn find<'s>(snapshot: &'s Snapshot, id_or_name: &str) -> Result<&'s Role> {
    snapshot.directory().role(id_or_name).ok_or_else(|| Error::not_found(ObjectKind::Role, id_or_name))
}

/// Checks that the actor holds every console permission of these roles.
pub(crate) fn may_give<'a>(
    actor: &Actor,
    snapshot: &Snapshot,
    ids: impl IntoIterator<Item = &'a String>,
) -> Result<()> {
    ids.into_iter().try_for_each(|id| actor.may_give(snapshot.directory().console_permissions(&Target::role(id))))
}

#[instrument(name = "roles.list", level = "debug", skip_all)]
pub async fn list(app: &Rolecall, actor: &Actor) -> Result<Vec<RoleView>> {
    let snapshot = app.read_as(actor).await?;
    Ok(snapshot.directory().roles().map(|role| RoleView::new(&snapshot, role)).collect())
}

#[instrument(name = "roles.get", level = "debug", skip_all)]
pub async fn get(app: &Rolecall, actor: &Actor, id_or_name: &str) -> Result<RoleView> {
    let snapshot = app.read_as(actor).await?;
    Ok(RoleView::new(&snapshot, find(&snapshot, id_or_name)?))
}

#[instrument(name = "roles.create", level = "debug", skip_all)]
pub async fn create(app: &Rolecall, actor: &Actor, input: RoleInput) -> Result<RoleView> {
    let mut change = app.begin_as(actor, permission::ROLES_WRITE).await?;
    let view = save(&mut change, actor, None, input).await?;
    change.commit_policy().await.map(|_| view)
}

#[instrument(name = "roles.update", level = "debug", skip_all)]
pub async fn update(app: &Rolecall, actor: &Actor, id: &str, input: RoleInput, lockout: Lockout) -> Result<RoleView> {
    let mut change = app.begin_as(actor, permission::ROLES_WRITE).await?;
    change.guard(lockout).await?;
    let old = find(&change.snapshot, id)?.clone();
    let view = save(&mut change, actor, Some(old), input).await?;
    change.commit_policy().await.map(|_| view)
}

pub(crate) async fn save(
    change: &mut Change<'_>,
    actor: &Actor,
    old: Option<Role>,
    input: RoleInput,
) -> Result<RoleView> {
    let role = Role {
        id: old.as_ref().map_or_else(new_id, |old| old.id.clone()),
        name: input::name(&input.name)?,
        description: input::description(&input.description)?,
        permissions: input.permissions.iter().map(|name| name.trim().to_owned()).collect(),
        builtin: old.as_ref().is_some_and(|old| old.builtin),
    };
    let view = RoleView::new(&change.snapshot, &role);
    if old.as_ref() == Some(&role) {
        return Ok(view);
    }
    change.require_editable(PolicyKind::Role, &role.id)?;
    for name in &role.permissions {
        permission::check(name)
            .map_err(|problem| Error::invalid("permissions", format!("has `{name}`, which {problem}")))?;
    }
    input::unique_name(
        ObjectKind::Role,
        change.snapshot.directory().role(&role.name).map(|other| other.id.as_str()),
        &role.id,
    )?;
    let had = old.as_ref().map(|old| old.permissions.clone()).unwrap_or_default();
    let added: Vec<&str> = role.permissions.difference(&had).map(String::as_str).collect();
    actor.may_give(added.iter().copied())?;
    if role.builtin && old.as_ref().is_some_and(|old| old.name != role.name) {
        return Err(Error::invalid("name", "cannot be changed on a built-in role"));
    }
    if role.builtin && role.permissions.symmetric_difference(&had).any(|name| permission::is_console(name)) {
        return Err(Error::invalid("permissions", "cannot gain or lose a console permission on a built-in role"));
    }
    if old.as_ref().is_some_and(|old| old.name != role.name) {
        change.require_not_referenced_by_config(&role.id)?;
        mappings::may_rename(actor, &change.snapshot, &Target::role(&role.id), change.now)?;
    }

    let kind = if old.is_some() { EventType::RoleUpdated } else { EventType::RoleCreated };
    storage::directory::save_role(&mut change.conn, &role).await?;
    let entry = Entry::new(kind)
        .target(ObjectKind::Role, &role.id, &role.name)
        .change(old.map(|old| RoleView::new(&change.snapshot, &old)), &view)?;
    let seq = change.record(entry).await?;

    // Its holders gain no role, so no `access.changed` would raise this alert.
    let privileged: Vec<&str> = added.into_iter().filter(|name| permission::is_privileged(name)).collect();
    let holders = storage::counters::holder_counts(&mut change.conn, &[&role.id]).await?.remove(&role.id);
    if let Some(holders) = holders.filter(|_| !privileged.is_empty()) {
        let what = format!("Whoever holds `{}` gained {}", role.name, text::list_some(&privileged));
        alerts::elevated(change, seq, &what, usize::try_from(holders).unwrap_or_default()).await?;
    }
    Ok(view)
}

/// Groups, tokens and users lose the role. A rule, provider or application that names it has to be changed first.
#[instrument(name = "roles.delete", level = "debug", skip_all)]
pub async fn delete(app: &Rolecall, actor: &Actor, id: &str, lockout: Lockout) -> Result<()> {
    let mut change = app.begin_as(actor, permission::ROLES_WRITE).await?;
    change.guard(lockout).await?;
    remove(&mut change, id).await?;
    change.commit_policy().await.map(drop)
}

pub(crate) async fn remove(change: &mut Change<'_>, id: &str) -> Result<()> {
    let role = find(&change.snapshot, id)?.clone();
    change.require_editable(PolicyKind::Role, &role.id)?;
    if role.builtin {
        return Err(Error::Conflict(format!("The role `{}` is built in, and cannot be deleted.", role.name)));
    }
    change.require_not_referenced_by_config(&role.id)?;
    mappings::require_unused(&change.snapshot, &format!("role `{}`", role.name), |rule| {
        rule.target_id.as_ref() == Some(&role.id)
    })?;
    if let Some(provider) =
        change.snapshot.providers.values().find(|provider| provider.default_roles.contains(&role.id))
    {
        let message = format!(
            "The role `{}` is a default role of the provider `{}`. Remove it there first.",
            role.name, provider.id
        );
        return Err(Error::Conflict(message));
    }
    require_role_unused(&mut change.conn, &role.id, &role.name).await?;
    storage::directory::delete_role(&mut change.conn, &role.id).await?;
    let entry = Entry::new(EventType::RoleDeleted).target(ObjectKind::Role, &role.id, &role.name);
    change.record(entry.change(RoleView::new(&change.snapshot, &role), ())?).await.map(drop)
}

/// An error if an application requires this role.
async fn require_role_unused(conn: &mut Conn, role_id: &str, role_name: &str) -> Result<()> {
    let applications = storage::applications::all(conn).await?;
    match applications.iter().find(|it| it.required_role.as_deref() == Some(role_id)) {
        Some(it) => Err(Error::Conflict(format!(
            "The application `{}` requires the role `{role_name}`. Change that first.",
            it.name
        ))),
        None => Ok(()),
    }
}
