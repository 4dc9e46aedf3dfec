//! An admin's grants. No sign-in or rule change removes one, though a deny can hold it back.

use rolecall_engine::{Grant, Occasion, Source, Target, TargetType, Timestamp, permission};
use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::{Value, json};
use tracing::instrument;

use crate::{
    model::{Cause, CauseKind, Entry, EventType, ObjectKind},
    runtime::{Actor, Change, Lockout, Rolecall, Snapshot, evaluation},
    storage,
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
#[instrument(name = "users.grant", level = "debug", skip_all)]
pub async fn grant(
    app: &Rolecall,
    actor: &Actor,
    user_id: &str,
    what: (TargetType, &str),
    input: GrantInput,
) -> Result<()> {
    let change = app.begin_as(actor, permission::USERS_WRITE).await?;
    let (target, org) = locate(&change.snapshot, what, input.org.as_deref())?;
    input::require_future(input.expires_at, change.now)?;
    if org.is_none() {
        actor.may_give(change.snapshot.directory().console_permissions(&target))?;
    }
    let source = Source::Admin { by: actor.who().name.clone() };
    let expires_at = input.expires_at.map(whole_millis);
    let grant = Grant { org: org.clone(), expires_at, ..Grant::new(target.clone(), source) };
    replace(change, user_id, (target, org), Some(grant)).await
}

/// Takes back an admin's grant. What a rule or a default gives is changed there, not here.
#[instrument(name = "users.revoke", level = "debug", skip_all)]
pub async fn revoke(
    app: &Rolecall,
    actor: &Actor,
    user_id: &str,
    what: (TargetType, &str),
    org: Option<&str>,
    lockout: Lockout,
) -> Result<()> {
    let mut change = app.begin_as(actor, permission::USERS_WRITE).await?;
    let place = locate(&change.snapshot, what, org)?;
    change.guard(lockout).await?;
    replace(change, user_id, place, None).await
}

async fn replace(
    mut change: Change<'_>,
    user_id: &str,
    (target, org): (Target, Option<String>),
    new: Option<Grant>,
) -> Result<()> {
    let user = storage::users::get(&mut change.conn, user_id).await?;
    let mut user_access = evaluation::load_current(&mut change, user).await?;
    let directory = change.snapshot.directory();
    let name = directory.target_name(&target).unwrap_or_default().to_owned();
    let is_same = |grant: &Grant| grant.target == target && grant.org == org;
    let old = user_access.grants.iter().position(|grant| grant.source.is_admin() && is_same(grant));
    let old = old.map(|position| user_access.grants.remove(position));
    let kind = match (&old, &new) {
        (Some(old), Some(new)) if old.expires_at == new.expires_at => return Ok(()),
        (_, Some(_)) => EventType::GrantCreated,
        (Some(_), None) => EventType::GrantDeleted,
        (None, None) if user_access.grants.iter().any(is_same) => {
            let message = format!(
                "No admin gave `{name}` to this user: it comes from a rule or a default role. Change that, or add a deny rule."
            );
            return Err(Error::Conflict(message));
        }
        (None, None) => return Err(Error::NotFound(format!("No admin has given `{name}` to this user."))),
    };
    let org_name = org.as_deref().and_then(|id| directory.org(id)).map(|org| org.name.clone());
    let logged = |grant: &Grant| -> Value {
        json!({target.kind.as_str(): name, "org": org_name, "expiresAt": grant.expires_at})
    };
    let entry = Entry::new(kind).user(&user_access.user).target(target.kind.into(), &target.id, &name);
    let seq = change.record(entry.change(old.as_ref().map(logged), new.as_ref().map(logged))?).await?;
    user_access.grants.extend(new);
    evaluation::evaluate_and_store(
        &mut change,
        &mut user_access,
        Occasion::Review,
        Cause::after(CauseKind::Request, seq),
    )
    .await?;
    change.commit().await.map(drop)
}
