//! Organisations: scopes for grants, each with its own `owner`, `admin` and `member` groups.

use rolecall_engine::{Group, ORG_GROUPS, Org, permission};
use schemars::JsonSchema;
use serde::Deserialize;
use tracing::instrument;

use super::deletion;
pub use crate::model::OrgView;
use crate::{
    changes::{self, Applied, Draft, Edit, Pair, Plan, Safeguards},
    model::{ObjectKind, PolicyKind},
    runtime::{Actor, Lockout, Rolecall, Snapshot, groups::empty_group},
    support::{Error, Result, input, new_id},
};

#[derive(Debug, Clone, Default, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct OrgInput {
    pub name: String,
}

fn find<'s>(snapshot: &'s Snapshot, id_or_name: &str) -> Result<&'s Org> {
    snapshot.directory().org(id_or_name).ok_or_else(|| Error::not_found(ObjectKind::Org, id_or_name))
}

#[instrument(name = "orgs.list", level = "debug", skip_all)]
pub async fn list(app: &Rolecall, actor: &Actor) -> Result<Vec<OrgView>> {
    let snapshot = app.read_as(actor).await?;
    Ok(snapshot.directory().orgs().map(|org| snapshot.org_view(org)).collect())
}

#[instrument(name = "orgs.get", level = "debug", skip_all)]
pub async fn get(app: &Rolecall, actor: &Actor, id_or_name: &str) -> Result<OrgView> {
    let snapshot = app.read_as(actor).await?;
    Ok(snapshot.org_view(find(&snapshot, id_or_name)?))
}

/// Creates one, or with an `id` replaces that.
pub fn saving(id: Option<&str>, input: OrgInput) -> Draft<'static> {
    let id = id.map(str::to_owned);
    Draft::of(permission::ORGS_WRITE, move |plan| {
        let old = id.as_deref().map(|id| find(&plan.after, id).cloned()).transpose()?;
        save(plan, old, &input).map(|id| plan.subject = id)
    })
}

/// With `with_rules`, the rules that name it are deleted too. Otherwise they have to be changed first.
pub fn deleting(id: &str, with_rules: bool) -> Draft<'static> {
    deletion::draft(PolicyKind::Org, id, with_rules)
}

pub(crate) fn saved(applied: &Applied) -> Result<OrgView> {
    Ok(applied.snapshot.org_view(find(&applied.snapshot, applied.id())?))
}

#[instrument(name = "orgs.create", level = "debug", skip_all)]
pub async fn create(app: &Rolecall, actor: &Actor, input: OrgInput) -> Result<OrgView> {
    saved(&changes::apply(app, actor, &saving(None, input), Safeguards::default()).await?)
}

#[instrument(name = "orgs.update", level = "debug", skip_all)]
pub async fn update(app: &Rolecall, actor: &Actor, id: &str, input: OrgInput, lockout: Lockout) -> Result<OrgView> {
    saved(&changes::apply(app, actor, &saving(Some(id), input), lockout.into()).await?)
}

#[instrument(name = "orgs.delete", level = "debug", skip_all)]
pub async fn delete(app: &Rolecall, actor: &Actor, id: &str, lockout: Lockout) -> Result<()> {
    changes::apply(app, actor, &deleting(id, false), lockout.into()).await.map(drop)
}

/// Returns the id. A rule's `orgClaimPath` or `orgTemplate` finds an organisation by name, so a new name can change who is in it.
pub(crate) fn save(plan: &mut Plan, old: Option<Org>, input: &OrgInput) -> Result<String> {
    let org = Org { id: old.as_ref().map_or_else(new_id, |old| old.id.clone()), name: input::name(&input.name)? };
    if old.as_ref().is_some_and(|old| *old != org) {
        plan.require_editable(PolicyKind::Org, &org.id)?;
        plan.require_not_referenced_by_config(&org.id)?;
    }
    let holder = plan.after.directory().org(&org.name);
    input::unique_name(ObjectKind::Org, holder.map(|other| other.id.as_str()), &org.id)?;
    let group = |name| Group {
        roles: default_roles(name).into(),
        org: Some(org.id.clone()),
        system: true,
        ..empty_group(name)
    };
    let (id, groups) = (org.id.clone(), ORG_GROUPS.into_iter().filter(|_| old.is_none()).map(group).collect());
    plan.edit(Edit::Org(Pair::put(old, org), groups));
    Ok(id)
}

/// The roles that one of an organisation's own groups starts with.
pub(crate) fn default_roles(group: &str) -> [String; 2] {
    ["member", if group == "member" { "member" } else { "admin" }].map(str::to_owned)
}
