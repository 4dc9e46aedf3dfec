//! Groups: they hold users and carry roles.

use rolecall_engine::{Group, permission};
use schemars::JsonSchema;
use serde::Deserialize;
use tracing::instrument;

use super::deletion;
use crate::{
    changes::{self, Applied, Draft, Edit, Pair, Plan, Safeguards},
    model::{ObjectKind, PolicyKind},
    runtime::{Actor, Lockout, Rolecall, Snapshot, groups::empty_group},
    support::{Error, Result, input},
};

pub use crate::model::GroupView;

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

/// Creates one, or with an `id` replaces that.
pub fn saving(id: Option<&str>, input: GroupInput) -> Draft<'static> {
    let id = id.map(str::to_owned);
    Draft::of(permission::GROUPS_WRITE, move |plan| {
        let old = id.as_deref().map(|id| find(&plan.after, id).cloned()).transpose()?;
        save(plan, old, &input).map(|id| plan.subject = id)
    })
}

/// With `with_rules`, the rules that name it are deleted too. Otherwise they have to be changed first.
pub fn deleting(id: &str, with_rules: bool) -> Draft<'static> {
    deletion::draft(PolicyKind::Group, id, with_rules)
}

pub(crate) fn saved(applied: &Applied) -> Result<GroupView> {
    Ok(applied.snapshot.group_view(find(&applied.snapshot, applied.id())?))
}

#[instrument(name = "groups.create", level = "debug", skip_all)]
pub async fn create(app: &Rolecall, actor: &Actor, input: GroupInput) -> Result<GroupView> {
    saved(&changes::apply(app, actor, &saving(None, input), Safeguards::default()).await?)
}

#[instrument(name = "groups.update", level = "debug", skip_all)]
pub async fn update(app: &Rolecall, actor: &Actor, id: &str, input: GroupInput, lockout: Lockout) -> Result<GroupView> {
    saved(&changes::apply(app, actor, &saving(Some(id), input), lockout.into()).await?)
}

#[instrument(name = "groups.delete", level = "debug", skip_all)]
pub async fn delete(app: &Rolecall, actor: &Actor, id: &str, lockout: Lockout) -> Result<()> {
    changes::apply(app, actor, &deleting(id, false), lockout.into()).await.map(drop)
}

/// Returns the id.
pub(crate) fn save(plan: &mut Plan, old: Option<Group>, input: &GroupInput) -> Result<String> {
    let group = Group {
        name: input::name(&input.name)?,
        description: input::description(&input.description)?,
        roles: plan.after.role_ids("roles", &input.roles)?,
        ..old.clone().unwrap_or_else(|| empty_group(""))
    };
    let is_renamed = old.as_ref().is_some_and(|old| old.name != group.name);
    if group.system && is_renamed {
        return Err(Error::invalid("name", "cannot be changed on a system group"));
    }
    if group.org.is_none() {
        let holder = plan.after.directory().group(&group.name);
        input::unique_name(ObjectKind::Group, holder.map(|other| other.id.as_str()), &group.id)?;
    }
    if is_renamed {
        plan.require_editable(PolicyKind::Group, &group.id)?;
        plan.require_not_referenced_by_config(&group.id)?;
    }
    let id = group.id.clone();
    plan.edit(Edit::Group(Pair::put(old, group)));
    Ok(id)
}
