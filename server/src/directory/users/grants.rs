//! An admin's grants. No sign-in or rule change removes one, though a deny can hold it back.

use async_trait::async_trait;
use rolecall_engine::{Grant, Occasion, Source, Target, TargetType, Timestamp, permission};
use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::{Value, json};
use tracing::instrument;

use crate::{
    changes::{self, AccountEdit, Draft, Plan, Planner, Safeguards, Write},
    model::{Cause, CauseKind, Entry, EventType, ObjectKind},
    runtime::{Actor, Change, Lockout, Rolecall, Snapshot, UserAccess, evaluation},
    storage::Conn,
    support::{Error, Result, clock::whole_millis, input},
};

#[derive(Debug, Clone, Default, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct GrantInput {
    /// The id or name of the organisation that the grant is inside.
    pub org: Option<String>,
    pub expires_at: Option<Timestamp>,
}

/// The target, and the id of the organisation.
fn locate(
    snapshot: &Snapshot,
    (kind, named): (TargetType, &str),
    org: Option<&str>,
) -> Result<(Target, Option<String>)> {
    let directory = snapshot.directory();
    let org =
        org.map(|org| directory.org(org).ok_or_else(|| Error::unknown("org", ObjectKind::Org, org))).transpose()?;
    let org = org.map(|org| org.id.as_str());
    let target = directory.target(kind, named, org).ok_or_else(|| Error::not_found(kind, named))?;
    match (directory.owner_of(&target), org) {
        (Some(owner), Some(org)) if owner != org => Err(Error::invalid("org", "is not the organisation of this group")),
        (owner, org) => Ok((target.clone(), owner.or(org).map(str::to_owned))),
    }
}

/// Gives a role or group, or changes the end date of an admin's grant that the user already has.
pub fn granting(user_id: &str, (kind, named): (TargetType, &str), input: GrantInput) -> Draft<'static> {
    let (user_id, what) = (user_id.to_owned(), (kind, named.to_owned()));
    Draft::new(permission::USERS_WRITE, GrantEdit { user_id, what, org: input.org, give: Some(input.expires_at) })
}

/// Takes back an admin's grant. What a rule or a default gives is changed there, not here.
pub fn revoking(user_id: &str, (kind, named): (TargetType, &str), org: Option<&str>) -> Draft<'static> {
    let (user_id, what) = (user_id.to_owned(), (kind, named.to_owned()));
    Draft::new(permission::USERS_WRITE, GrantEdit { user_id, what, org: org.map(str::to_owned), give: None })
}

#[instrument(name = "users.grant", level = "debug", skip_all)]
pub async fn grant(
    app: &Rolecall,
    actor: &Actor,
    user_id: &str,
    what: (TargetType, &str),
    input: GrantInput,
) -> Result<()> {
    changes::apply(app, actor, &granting(user_id, what, input), Safeguards::default()).await.map(drop)
}

#[instrument(name = "users.revoke", level = "debug", skip_all)]
pub async fn revoke(
    app: &Rolecall,
    actor: &Actor,
    user_id: &str,
    what: (TargetType, &str),
    org: Option<&str>,
    lockout: Lockout,
) -> Result<()> {
    changes::apply(app, actor, &revoking(user_id, what, org), lockout.into()).await.map(drop)
}

struct GrantEdit {
    user_id: String,
    what: (TargetType, String),
    org: Option<String>,
    /// With its end date. `None` takes it back.
    give: Option<Option<Timestamp>>,
}

#[async_trait]
impl Planner for GrantEdit {
    async fn plan(&self, plan: &mut Plan, conn: &mut Conn) -> Result<()> {
        let (target, org) = locate(&plan.after, (self.what.0, &self.what.1), self.org.as_deref())?;
        input::require_future(self.give.flatten(), plan.now)?;
        if self.give.is_some() && org.is_none() {
            plan.gives.push(target.clone());
        }
        let new = self.give.map(|end| Grant {
            org: org.clone(),
            expires_at: end.map(whole_millis),
            ..Grant::new(target.clone(), Source::Admin { by: plan.actor.who().name.clone() })
        });
        let before = super::load(conn, &self.user_id).await?;
        let current = before.decide(&plan.before, Occasion::Review, plan.now).grants;
        let is_same = |grant: &Grant| grant.target == target && grant.org == org;
        let name = plan.after.directory().target_name(&target).unwrap_or_default().to_owned();
        let old = current.iter().find(|grant| grant.source.is_admin() && is_same(grant)).cloned();
        match (&old, &new) {
            (Some(old), Some(new)) if old.expires_at == new.expires_at => return Ok(()),
            (None, None) if current.iter().any(is_same) => {
                return Err(Error::Conflict(format!(
                    "No admin gave `{name}` to this user: it comes from a rule or a default role. Change that, or add a deny rule."
                )));
            }
            (None, None) => return Err(Error::NotFound(format!("No admin has given `{name}` to this user."))),
            _ => {}
        }
        let replacement = Replacement { user_id: self.user_id.clone(), target, name, org, old, new };
        let mut after = before.clone();
        replacement.apply_to(&mut after);
        plan.accounts.push(AccountEdit::new(before, Some(after)));
        plan.writes.push(Box::new(replacement));
        Ok(())
    }
}

struct Replacement {
    user_id: String,
    target: Target,
    name: String,
    org: Option<String>,
    old: Option<Grant>,
    new: Option<Grant>,
}

impl Replacement {
    fn apply_to(&self, user_access: &mut UserAccess) {
        user_access.grants.retain(|it| !(it.source.is_admin() && it.target == self.target && it.org == self.org));
        user_access.grants.extend(self.new.clone());
    }
}

#[async_trait]
impl Write for Replacement {
    async fn write(&self, change: &mut Change<'_>, cause: Cause) -> Result<()> {
        let mut user_access = super::load_current(change, &self.user_id).await?;
        let Self { target, name, .. } = self;
        let org = self.org.as_deref().and_then(|id| change.snapshot.directory().org(id)).cloned();
        let (org_name, org_id) = org.map(|org| (org.name, org.id)).unzip();
        let logged = |grant: &Grant| -> Value {
            json!({target.kind.as_str(): name, "org": org_name, "orgId": org_id, "expiresAt": grant.expires_at})
        };
        let kind = if self.new.is_some() { EventType::GrantCreated } else { EventType::GrantDeleted };
        let entry = Entry::new(kind).user(&user_access.user).target(target.kind.into(), &target.id, name).cause(cause);
        let seq = change.record(entry.change(self.old.as_ref().map(logged), self.new.as_ref().map(logged))?).await?;
        self.apply_to(&mut user_access);
        let cause = Cause::after(CauseKind::Request, seq);
        evaluation::evaluate_and_store(change, &mut user_access, Occasion::Review, cause).await.map(drop)
    }
}
