//! Roles: names with permissions.

use rolecall_engine::{Role, permission};
use schemars::JsonSchema;
use serde::Deserialize;
use tracing::instrument;

use super::deletion;
pub use crate::model::RoleView;
use crate::{
    changes::{self, Applied, Draft, Edit, Pair, Plan, Safeguards},
    model::{ObjectKind, PolicyKind},
    runtime::{Actor, Lockout, Rolecall, Snapshot},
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

fn find<'s>(snapshot: &'s Snapshot, id_or_name: &str) -> Result<&'s Role> {
    snapshot.directory().role(id_or_name).ok_or_else(|| Error::not_found(ObjectKind::Role, id_or_name))
}

#[instrument(name = "roles.list", level = "debug", skip_all)]
pub async fn list(app: &Rolecall, actor: &Actor) -> Result<Vec<RoleView>> {
    let snapshot = app.read_as(actor).await?;
    Ok(snapshot.directory().roles().map(|role| snapshot.role_view(role)).collect())
}

#[instrument(name = "roles.get", level = "debug", skip_all)]
pub async fn get(app: &Rolecall, actor: &Actor, id_or_name: &str) -> Result<RoleView> {
    let snapshot = app.read_as(actor).await?;
    Ok(snapshot.role_view(find(&snapshot, id_or_name)?))
}

/// Creates one, or with an `id` replaces that.
pub fn saving(id: Option<&str>, input: RoleInput) -> Draft<'static> {
    let id = id.map(str::to_owned);
    Draft::of(permission::ROLES_WRITE, move |plan| {
        let old = id.as_deref().map(|id| find(&plan.after, id).cloned()).transpose()?;
        save(plan, old, &input).map(|id| plan.subject = id)
    })
}

/// With `with_rules`, the rules that name it are deleted too. Otherwise they have to be changed first.
pub fn deleting(id: &str, with_rules: bool) -> Draft<'static> {
    deletion::draft(PolicyKind::Role, id, with_rules)
}

pub(crate) fn saved(applied: &Applied) -> Result<RoleView> {
    Ok(applied.snapshot.role_view(find(&applied.snapshot, applied.id())?))
}

#[instrument(name = "roles.create", level = "debug", skip_all)]
pub async fn create(app: &Rolecall, actor: &Actor, input: RoleInput) -> Result<RoleView> {
    saved(&changes::apply(app, actor, &saving(None, input), Safeguards::default()).await?)
}

#[instrument(name = "roles.update", level = "debug", skip_all)]
pub async fn update(app: &Rolecall, actor: &Actor, id: &str, input: RoleInput, lockout: Lockout) -> Result<RoleView> {
    saved(&changes::apply(app, actor, &saving(Some(id), input), lockout.into()).await?)
}

#[instrument(name = "roles.delete", level = "debug", skip_all)]
pub async fn delete(app: &Rolecall, actor: &Actor, id: &str, lockout: Lockout) -> Result<()> {
    changes::apply(app, actor, &deleting(id, false), lockout.into()).await.map(drop)
}

/// Returns the id.
pub(crate) fn save(plan: &mut Plan, old: Option<Role>, input: &RoleInput) -> Result<String> {
    let role = Role {
        id: old.as_ref().map_or_else(new_id, |old| old.id.clone()),
        name: input::name(&input.name)?,
        description: input::description(&input.description)?,
        permissions: input.permissions.iter().map(|name| name.trim().to_owned()).collect(),
        builtin: old.as_ref().is_some_and(|old| old.builtin),
    };
    for name in &role.permissions {
        permission::check(name)
            .map_err(|problem| Error::invalid("permissions", format!("has `{name}`, which {problem}")))?;
    }
    let holder = plan.after.directory().role(&role.name);
    input::unique_name(ObjectKind::Role, holder.map(|other| other.id.as_str()), &role.id)?;
    if let Some(old) = &old {
        if role.builtin && old.name != role.name {
            return Err(Error::invalid("name", "cannot be changed on a built-in role"));
        }
        let mut changed = role.permissions.symmetric_difference(&old.permissions);
        if role.builtin && changed.any(|name| permission::is_console(name)) {
            return Err(Error::invalid("permissions", "cannot gain or lose a console permission on a built-in role"));
        }
        if old.name != role.name {
            plan.require_editable(PolicyKind::Role, &role.id)?;
            plan.require_not_referenced_by_config(&role.id)?;
        }
    }
    let id = role.id.clone();
    plan.edit(Edit::Role(Pair::put(old, role)));
    Ok(id)
}
