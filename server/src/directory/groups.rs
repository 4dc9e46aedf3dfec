//! Groups: they hold users and carry roles.

use rolecall_engine::{Group, Target, permission};
use schemars::JsonSchema;
use serde::Deserialize;
use tracing::instrument;

use super::roles;
pub use crate::model::GroupView;
use crate::{
    mappings,
    model::{Entry, EventType, ObjectKind, PolicyKind},
    runtime::{Actor, Change, Lockout, Rolecall, Snapshot, groups::empty_group},
    storage,
    support::{Error, Result, input},
};

#[derive(Debug, Clone, Default, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct GroupInput {
    pub name: String,
    #[serde(default)]
    pub description: String,
    /// Ids or names.
    #[serde(default)]
    pub roles: Vec<String>,
}

fn find<'s>(snapshot: &'s Snapshot, id_or_name: &str) -> Result<&'s Group> {
    snapshot.directory().group(id_or_name).ok_or_else(|| Error::not_found(ObjectKind::Group, id_or_name))
}

#[instrument(name = "groups.list", level = "debug", skip_all)]
pub async fn list(app: &Rolecall, actor: &Actor) -> Result<Vec<GroupView>> {
    let snapshot = app.read_as(actor).await?;
    Ok(snapshot.directory().groups().map(|group| snapshot.group_view(group)).collect())
}

#[instrument(name = "groups.get", level = "debug", skip_all)]
pub async fn get(app: &Rolecall, actor: &Actor, id_or_name: &str) -> Result<GroupView> {
    let snapshot = app.read_as(actor).await?;
    Ok(snapshot.group_view(find(&snapshot, id_or_name)?))
}

#[instrument(name = "groups.create", level = "debug", skip_all)]
pub async fn create(app: &Rolecall, actor: &Actor, input: GroupInput) -> Result<GroupView> {
    let mut change = app.begin_as(actor, permission::GROUPS_WRITE).await?;
    let view = save(&mut change, actor, None, input).await?;
    change.commit_policy().await.map(|_| view)
}

#[instrument(name = "groups.update", level = "debug", skip_all)]
pub async fn update(app: &Rolecall, actor: &Actor, id: &str, input: GroupInput, lockout: Lockout) -> Result<GroupView> {
    let mut change = app.begin_as(actor, permission::GROUPS_WRITE).await?;
    change.guard(lockout).await?;
    let old = find(&change.snapshot, id)?.clone();
    let view = save(&mut change, actor, Some(old), input).await?;
    change.commit_policy().await.map(|_| view)
}

pub(crate) async fn save(
    change: &mut Change<'_>,
    actor: &Actor,
    old: Option<Group>,
    input: GroupInput,
) -> Result<GroupView> {
    let snapshot = change.snapshot.clone();
    let base = old.clone().unwrap_or_else(|| empty_group(""));
    let group = Group {
        name: input::name(&input.name)?,
        description: input::description(&input.description)?,
        roles: snapshot.role_ids("roles", &input.roles)?,
        ..base.clone()
    };
    let view = snapshot.group_view(&group);
    if old.as_ref() == Some(&group) {
        return Ok(view);
    }
    change.require_editable(PolicyKind::Group, &group.id)?;
    if group.system && group.name != base.name {
        return Err(Error::invalid("name", "cannot be changed on a system group"));
    }
    if group.org.is_none() {
        input::unique_name(
            ObjectKind::Group,
            snapshot.directory().group(&group.name).map(|other| other.id.as_str()),
            &group.id,
        )?;
        roles::may_give(actor, &snapshot, group.roles.difference(&base.roles))?;
    }
    if old.is_some() && group.name != base.name {
        change.require_not_referenced_by_config(&group.id)?;
        mappings::may_rename(actor, &snapshot, &Target::group(&group.id), change.now)?;
    }

    let kind = if old.is_some() { EventType::GroupUpdated } else { EventType::GroupCreated };
    storage::directory::save_group(&mut change.conn, &group).await?;
    let entry = Entry::new(kind).target(ObjectKind::Group, &group.id, &group.name);
    let entry =
        group.roles.symmetric_difference(&base.roles).fold(entry, |entry, role| entry.about(ObjectKind::Role, role));
    change.record(entry.change(old.map(|old| snapshot.group_view(&old)), &view)?).await?;
    Ok(view)
}

/// Its members lose it. A rule that names it has to be changed first.
#[instrument(name = "groups.delete", level = "debug", skip_all)]
pub async fn delete(app: &Rolecall, actor: &Actor, id: &str, lockout: Lockout) -> Result<()> {
    let mut change = app.begin_as(actor, permission::GROUPS_WRITE).await?;
    change.guard(lockout).await?;
    remove(&mut change, id).await?;
    change.commit_policy().await.map(drop)
}

pub(crate) async fn remove(change: &mut Change<'_>, id: &str) -> Result<()> {
    let group = find(&change.snapshot, id)?.clone();
    change.require_editable(PolicyKind::Group, &group.id)?;
    if group.system {
        return Err(Error::Conflict(format!("The group `{}` is a system group, and cannot be deleted.", group.name)));
    }
    // A rule with `autoCreate` that fills the group would only make it again, empty of roles.
    let filling = storage::grants::rules_giving(&mut change.conn, &group.id).await?;
    let filling: Vec<_> =
        filling.iter().filter_map(|id| change.snapshot.policy.rule(id)).map(|rule| rule.spec()).collect();
    mappings::require_unused(&change.snapshot, &format!("group `{}`", group.name), |rule| {
        rule.target_id.as_ref() == Some(&group.id) || (rule.auto_create && rule.enabled && filling.contains(&rule))
    })?;
    storage::directory::delete_group(&mut change.conn, &group.id).await?;
    let entry = Entry::new(EventType::GroupDeleted).target(ObjectKind::Group, &group.id, &group.name);
    change.record(entry.change(change.snapshot.group_view(&group), ())?).await.map(drop)
}
