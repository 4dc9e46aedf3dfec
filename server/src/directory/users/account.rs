//! Disabling and deleting a user.

use async_trait::async_trait;
use rolecall_engine::{Occasion, permission};
use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::json;
use tracing::instrument;

use super::UserView;
use crate::{
    changes::{self, AccountEdit, Draft, Plan, Planner, Write},
    model::{Cause, CauseKind, Entry, EventType, User},
    runtime::{Actor, Change, Lockout, Rolecall, accounts, evaluation},
    scim, sign_in,
    storage::{self, Conn},
    support::Result,
};

/// All that an admin can edit; the rest comes from the provider.
#[derive(Debug, Clone, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct UserInput {
    pub disabled: bool,
}

/// A disabled user is signed out, cannot sign in and holds nothing. Their grants wait for them. Disabling
/// someone whom the provider has deactivated keeps them out whatever it pushes next.
pub fn disabling(id: &str, disabled: bool) -> Draft<'static> {
    Draft::new(permission::USERS_WRITE, Switch { id: id.to_owned(), disabled })
}

/// Erases the user with their claims, grants and sessions. The audit log keeps their name. If the provider still lets
/// the person in, their next sign-in makes a new account.
pub fn deleting(id: &str) -> Draft<'static> {
    Draft::new(permission::USERS_WRITE, Erasure(id.to_owned()))
}

#[instrument(name = "users.set_disabled", level = "debug", skip_all)]
pub async fn set_disabled(
    app: &Rolecall,
    actor: &Actor,
    id: &str,
    disabled: bool,
    lockout: Lockout,
) -> Result<UserView> {
    super::saved(&changes::apply(app, actor, &disabling(id, disabled), lockout.into()).await?).await
}

#[instrument(name = "users.delete", level = "debug", skip_all)]
pub async fn delete(app: &Rolecall, actor: &Actor, id: &str, lockout: Lockout) -> Result<()> {
    changes::apply(app, actor, &deleting(id), lockout.into()).await.map(drop)
}

#[derive(Clone)]
pub(super) struct Switch {
    pub id: String,
    pub disabled: bool,
}

#[async_trait]
impl Planner for Switch {
    async fn plan(&self, plan: &mut Plan, conn: &mut Conn) -> Result<()> {
        let before = super::load(conn, &self.id).await?;
        plan.subject.clone_from(&self.id);
        if before.user.disabled == self.disabled && !scim::has_disabled(conn, &before.user).await? {
            return Ok(());
        }
        if !self.disabled {
            scim::refuse_if_deactivated(conn, &before).await?;
        }
        let mut after = before.clone();
        after.user.disabled = self.disabled;
        plan.accounts.push(AccountEdit::new(before, Some(after)));
        plan.writes.push(Box::new(self.clone()));
        Ok(())
    }
}

#[async_trait]
impl Write for Switch {
    async fn write(&self, change: &mut Change<'_>, cause: Cause) -> Result<()> {
        let mut user_access = super::load_current(change, &self.id).await?;
        storage::scim::set_deactivated(&mut change.conn, &self.id, false).await?;
        if !(self.disabled && user_access.user.disabled) {
            return accounts::set_disabled(change, &mut user_access, self.disabled, cause).await;
        }
        let reason = "The provider had deactivated this user. They now stay disabled if it activates them again.";
        let entry = Entry::new(EventType::UserDisabled)
            .user(&user_access.user)
            .cause(Cause { reason: Some(reason.into()), ..cause });
        change.record(entry.change(json!({"disabled": true}), json!({"disabled": true}))?).await.map(drop)
    }
}

/// Of the user with this id.
#[derive(Clone)]
pub(super) struct Erasure(pub String);

#[async_trait]
impl Planner for Erasure {
    async fn plan(&self, plan: &mut Plan, conn: &mut Conn) -> Result<()> {
        plan.accounts.push(AccountEdit::new(super::load(conn, &self.0).await?, None));
        plan.writes.push(Box::new(self.clone()));
        Ok(())
    }
}

#[async_trait]
impl Write for Erasure {
    async fn write(&self, change: &mut Change<'_>, _: Cause) -> Result<()> {
        let mut user_access = super::load_current(change, &self.0).await?;
        sign_in::store_bearer_cutoff(change, &user_access).await?;
        let entry =
            Entry::new(EventType::UserDeleted).user(&user_access.user).change(identity(&user_access.user), ())?;
        let cause = Cause::after(CauseKind::Request, change.record(entry).await?);
        // Closes the record of what they held. Webhooks are not told: to them it would bring the user back.
        user_access.user.disabled = true;
        let subscriptions = change.subscriptions.replace(Vec::new());
        evaluation::evaluate_and_store(change, &mut user_access, Occasion::Review, cause).await?;
        change.subscriptions = subscriptions;
        storage::seen_values::recount(&mut change.conn, user_access.counted(), None, change.now).await?;
        storage::alerts::forget_user(&mut change.conn, &user_access.user).await?;
        storage::users::delete(&mut change.conn, &self.0).await
    }
}

pub(super) fn identity(user: &User) -> serde_json::Value {
    json!({"issuer": user.issuer, "subject": user.subject})
}
