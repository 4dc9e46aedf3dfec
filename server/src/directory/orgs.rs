//! Organisations: scopes for grants, each with its own `owner`, `admin` and `member` groups.

use rolecall_engine::{Group, ORG_GROUPS, Org, permission};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use tracing::instrument;

use crate::{
    mappings,
    model::{Entry, EventType, GroupView, ObjectKind, PolicyKind},
    runtime::{Actor, Change, Lockout, Rolecall, Snapshot, groups::empty_group},
    storage,
    support::{Error, Result, input, new_id},
};

#[derive(Debug, Clone, Default, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct OrgInput {
    pub name: String,
}

#[derive(Debug, Clone, Serialize, JsonSchema)]
pub struct OrgView {
    pub id: String,
    pub name: String,
    pub groups: Vec<GroupView>,
    /// In `rolecall.toml`, and so read-only.
    pub declared: bool,
}

impl OrgView {
    pub const READ_ONLY: &[&str] = &["id", "groups", "declared"];

    fn new(snapshot: &Snapshot, org: &Org) -> Self {
        let groups = snapshot.directory().groups_of(org).map(|group| snapshot.group_view(group)).collect();
        Self {
            id: org.id.clone(),
            name: org.name.clone(),
            groups,
            declared: snapshot.is_declared(PolicyKind::Org, &org.id),
        }
    }
}

fn find<'s>(snapshot: &'s Snapshot, id_or_name: &str) -> Result<&'s Org> {
    snapshot.directory().org(id_or_name).ok_or_else(|| Error::not_found(ObjectKind::Org, id_or_name))
}

#[instrument(name = "orgs.list", level = "debug", skip_all)]
pub async fn list(app: &Rolecall, actor: &Actor) -> Result<Vec<OrgView>> {
    let snapshot = app.read_as(actor).await?;
    Ok(snapshot.directory().orgs().map(|org| OrgView::new(&snapshot, org)).collect())
}

#[instrument(name = "orgs.get", level = "debug", skip_all)]
pub async fn get(app: &Rolecall, actor: &Actor, id_or_name: &str) -> Result<OrgView> {
    let snapshot = app.read_as(actor).await?;
    Ok(OrgView::new(&snapshot, find(&snapshot, id_or_name)?))
}

#[instrument(name = "orgs.create", level = "debug", skip_all)]
pub async fn create(app: &Rolecall, actor: &Actor, input: OrgInput) -> Result<OrgView> {
    let mut change = app.begin_as(actor, permission::ORGS_WRITE).await?;
    let org = save(&mut change, None, input).await?;
    Ok(OrgView::new(&*change.commit_policy().await?, &org))
}

/// A rule's `orgClaimPath` finds an organisation by name, so a new name can change who is in it.
#[instrument(name = "orgs.update", level = "debug", skip_all)]
pub async fn update(app: &Rolecall, actor: &Actor, id: &str, input: OrgInput, lockout: Lockout) -> Result<OrgView> {
    let mut change = app.begin_as(actor, permission::ORGS_WRITE).await?;
    change.guard(lockout).await?;
    let old = find(&change.snapshot, id)?.clone();
    let org = save(&mut change, Some(old), input).await?;
    Ok(OrgView::new(&*change.commit_policy().await?, &org))
}

pub(crate) async fn save(change: &mut Change<'_>, old: Option<Org>, input: OrgInput) -> Result<Org> {
    let org = Org { id: old.as_ref().map_or_else(new_id, |old| old.id.clone()), name: input::name(&input.name)? };
    if old.as_ref() == Some(&org) {
        return Ok(org);
    }
    change.require_editable(PolicyKind::Org, &org.id)?;
    change.require_not_referenced_by_config(&org.id)?;
    input::unique_name(
        ObjectKind::Org,
        change.snapshot.directory().org(&org.name).map(|other| other.id.as_str()),
        &org.id,
    )?;
    storage::directory::save_org(&mut change.conn, &org).await?;
    if old.is_none() {
        for name in ORG_GROUPS {
            let roles = default_roles(name).into();
            let group = Group { roles, org: Some(org.id.clone()), system: true, ..empty_group(name) };
            storage::directory::save_group(&mut change.conn, &group).await?;
        }
    }
    let kind = if old.is_some() { EventType::OrgUpdated } else { EventType::OrgCreated };
    change.record(Entry::new(kind).target(ObjectKind::Org, &org.id, &org.name).change(old, &org)?).await?;
    Ok(org)
}

/// The roles that one of an organisation's own groups starts with.
pub(crate) fn default_roles(group: &str) -> [String; 2] {
    ["member", if group == "member" { "member" } else { "admin" }].map(str::to_owned)
}

/// Its groups and every grant inside it go with it. A rule that names it has to be changed first.
#[instrument(name = "orgs.delete", level = "debug", skip_all)]
pub async fn delete(app: &Rolecall, actor: &Actor, id: &str, lockout: Lockout) -> Result<()> {
    let mut change = app.begin_as(actor, permission::ORGS_WRITE).await?;
    change.guard(lockout).await?;
    remove(&mut change, id).await?;
    change.commit_policy().await.map(drop)
}

pub(crate) async fn remove(change: &mut Change<'_>, id: &str) -> Result<()> {
    let org = find(&change.snapshot, id)?.clone();
    change.require_editable(PolicyKind::Org, &org.id)?;
    change
        .snapshot
        .directory()
        .groups_of(&org)
        .try_for_each(|group| change.require_editable(PolicyKind::Group, &group.id))?;
    mappings::require_unused(&change.snapshot, &format!("organisation `{}`", org.name), |rule| {
        rule.org.as_ref() == Some(&org.id)
    })?;
    storage::directory::delete_org(&mut change.conn, &org.id).await?;
    let entry = Entry::new(EventType::OrgDeleted).target(ObjectKind::Org, &org.id, &org.name);
    change.record(entry.change(OrgView::new(&change.snapshot, &org), ())?).await.map(drop)
}
