//! Disabling, relinking and deleting a user.

use rolecall_engine::{FieldError, Occasion, permission};
use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::json;
use tracing::instrument;

use super::UserView;
use crate::{
    model::{Cause, CauseKind, Entry, EventType, ObjectKind, User},
    runtime::{Actor, Change, Lockout, Rolecall, UserAccess, accounts, evaluation},
    scim,
    sign_in::{self, is_subject},
    storage,
    support::{Error, Result},
};

/// All that an admin can edit; the rest comes from the provider.
#[derive(Debug, Clone, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct UserInput {
    pub disabled: bool,
}

#[derive(Debug, Clone, Default, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct Relink {
    pub subject: String,
    /// By default, the one that the user has.
    pub provider_id: Option<String>,
    /// If a sign-in has already made another account for the new identity, delete that one and take over its claims.
    #[serde(default)]
    pub replace: bool,
}

async fn begin<'a>(app: &'a Rolecall, actor: &Actor, id: &str, lockout: Lockout) -> Result<(Change<'a>, UserAccess)> {
    let mut change = app.begin_as(actor, permission::USERS_WRITE).await?;
    change.guard(lockout).await?;
    let user = storage::users::get(&mut change.conn, id).await?;
    let user_access = evaluation::load_current(&mut change, user).await?;
    Ok((change, user_access))
}

/// Enabling or relinking an account grants all its roles, denied ones included, so the actor has to hold their console
/// permissions.
fn require_may_grant_access(actor: &Actor, change: &Change, user_access: &UserAccess) -> Result<()> {
    let traces = user_access.decide(&change.snapshot, Occasion::Review, change.now).access.traces;
    actor.may_give(traces.iter().flat_map(|trace| trace.permissions(change.snapshot.directory())))
}

/// A disabled user is signed out, cannot sign in and holds nothing. Their grants wait for them.
#[instrument(name = "users.set_disabled", level = "debug", skip_all)]
pub async fn set_disabled(
    app: &Rolecall,
    actor: &Actor,
    id: &str,
    disabled: bool,
    lockout: Lockout,
) -> Result<UserView> {
    let (mut change, mut user_access) = begin(app, actor, id, lockout).await?;
    if user_access.user.disabled != disabled {
        if !disabled {
            require_may_grant_access(actor, &change, &user_access)?;
            scim::refuse_if_deactivated(&mut change.conn, &user_access).await?;
        }
        accounts::set_disabled(&mut change, &mut user_access, disabled, Cause::default()).await?;
    }
    Ok(UserView::new(&user_access, &*change.commit().await?, app.now()))
}

/// Erases the user with their claims, grants and sessions. The audit log keeps their name. If the provider still lets
/// the person in, their next sign-in makes a new account.
#[instrument(name = "users.delete", level = "debug", skip_all)]
pub async fn delete(app: &Rolecall, actor: &Actor, id: &str, lockout: Lockout) -> Result<()> {
    let (mut change, user_access) = begin(app, actor, id, lockout).await?;
    delete_account(&mut change, actor, user_access).await?;
    change.commit().await.map(drop)
}

async fn delete_account(change: &mut Change<'_>, actor: &Actor, mut user_access: UserAccess) -> Result<()> {
    // The person can come back as a new user, and is then mapped afresh.
    let held = user_access.access(&user_access.decide(&change.snapshot, Occasion::Review, change.now));
    let new_user = UserAccess {
        user: User { mapped: false, ..user_access.user.clone() },
        grants: Vec::new(),
        ..user_access.clone()
    };
    let would_hold = new_user.decide(&change.snapshot, Occasion::FreshClaims, change.now).access.global.permissions;
    actor.may_give(would_hold.iter().map(String::as_str).filter(|name| !held.allows(name)))?;
    sign_in::store_bearer_cutoff(change, &user_access).await?;
    let seq = change
        .record(Entry::new(EventType::UserDeleted).user(&user_access.user).change(identity(&user_access.user), ())?)
        .await?;
    // Closes the record of what they held. Webhooks are not told: to them it would bring the user back.
    user_access.user.disabled = true;
    let subscriptions = change.subscriptions.replace(Vec::new());
    evaluation::evaluate_and_store(change, &mut user_access, Occasion::Review, Cause::after(CauseKind::Request, seq))
        .await?;
    change.subscriptions = subscriptions;
    storage::seen_values::recount(&mut change.conn, user_access.counted(), None, change.now).await?;
    storage::users::delete(&mut change.conn, &user_access.user.id).await
}

fn identity(user: &User) -> serde_json::Value {
    json!({"issuer": user.issuer, "subject": user.subject})
}

/// Points the account at a new `sub`, so that the person keeps their id, grants and history.
#[instrument(name = "users.relink", level = "debug", skip_all)]
pub async fn relink(app: &Rolecall, actor: &Actor, id: &str, input: Relink, lockout: Lockout) -> Result<UserView> {
    let (mut change, before) = begin(app, actor, id, lockout).await?;
    if !is_subject(&input.subject) {
        return Err(Error::invalid("subject", "must be plain text of 1 to 255 bytes"));
    }
    require_may_grant_access(actor, &change, &before)?;
    let provider_id = input
        .provider_id
        .or(before.user.provider_id.clone())
        .ok_or_else(|| Error::invalid("providerId", "is missing"))?;
    let provider = change
        .snapshot
        .providers
        .get(&provider_id)
        .ok_or_else(|| Error::unknown("providerId", ObjectKind::Provider, &provider_id))?;
    let issuer = match provider.user_issuers().as_slice() {
        own if own.contains(&before.user.issuer) => before.user.issuer.clone(),
        [only] => only.clone(),
        _ => return Err(Error::invalid("providerId", "has several tenants, and this user is in none of them")),
    };
    let mut after = before.clone();
    after.user = User { issuer, subject: input.subject, provider_id: Some(provider_id), ..after.user };

    match storage::users::by_identity(&mut change.conn, &after.user.issuer, &after.user.subject).await? {
        Some(other) if other.id == id => {
            return Err(Error::invalid("subject", "is the one that this user already has"));
        }
        Some(other) if !input.replace => {
            let problem = format!("already has an account, {}; choose `replace` to delete that account", other.label());
            return Err(Error::Duplicate(FieldError::new("subject", problem)));
        }
        Some(other) => {
            let other = evaluation::load_current(&mut change, other).await?;
            let User { email, email_verified, name, last_sign_in_at, .. } = other.user.clone();
            after.user = User { email, email_verified, name, last_sign_in_at, ..after.user };
            (after.claims, after.origin) = (other.claims.clone(), other.origin.clone());
            delete_account(&mut change, actor, other).await?;
        }
        None => {}
    }
    require_may_grant_access(actor, &change, &after)?;
    sign_in::store_bearer_cutoff(&mut change, &before).await?;
    let entry =
        Entry::new(EventType::UserRelinked).user(&after.user).change(identity(&before.user), identity(&after.user))?;
    let seq = change.record(entry).await?;
    let cause = Cause::after(CauseKind::Request, seq);
    accounts::sign_out(&mut change, &mut after.user, cause.clone()).await?;
    storage::users::save_claims(&mut change.conn, id, &after.claims, &after.origin).await?;
    storage::seen_values::recount(&mut change.conn, before.counted(), after.counted(), change.now).await?;
    evaluation::evaluate_and_store(&mut change, &mut after, Occasion::Review, cause).await?;
    scim::relink_account(&mut change, &after, seq).await?;
    let user = storage::users::get(&mut change.conn, id).await?;
    let after = UserAccess::load(&mut change.conn, user).await?;
    Ok(UserView::new(&after, &*change.commit().await?, app.now()))
}

/// Other accounts that may be the same person under a new `sub`, each with the reason. Only ever a suggestion.
#[instrument(name = "users.lookalikes", level = "debug", skip_all)]
pub async fn lookalikes(app: &Rolecall, actor: &Actor, id: &str) -> Result<Vec<(UserView, &'static str)>> {
    let snapshot = app.read_as(actor).await?;
    let mut conn = app.db.conn().await?;
    let user = storage::users::get(&mut conn, id).await?;
    let own = UserAccess::load(&mut conn, user).await?;
    let entra_id = |user_access: &UserAccess| {
        Some((user_access.claims.text("tid")?.to_owned(), user_access.claims.text("oid")?.to_owned()))
    };
    let mut others = storage::users::by_email(&mut conn, own.user.email.as_deref().unwrap_or_default()).await?;
    if let Some((_, oid)) = entra_id(&own) {
        others.extend(storage::users::with_claim_text(&mut conn, &oid).await?);
    }
    others.sort_by(|a, b| b.id.cmp(&a.id));
    others.dedup_by(|a, b| a.id == b.id);
    let why = |other: &UserAccess| {
        if other.user.id == id {
            None
        } else if entra_id(&own).is_some() && entra_id(other) == entra_id(&own) {
            Some("same tenant and object id")
        } else {
            (other.user.email.is_some() && other.user.email == own.user.email).then_some("same email")
        }
    };
    let others = UserAccess::load_many(&mut conn, others).await?;
    Ok(others.iter().filter_map(|other| Some((UserView::new(other, &snapshot, app.now()), why(other)?))).collect())
}
