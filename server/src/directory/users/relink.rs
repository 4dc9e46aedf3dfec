//! Pointing an account at a new `sub`, so that the person keeps their id, grants and history.

use async_trait::async_trait;
use rolecall_engine::{FieldError, Occasion, permission};
use schemars::JsonSchema;
use serde::Deserialize;
use tracing::instrument;

use super::{
    UserView,
    account::{Erasure, identity},
};
use crate::{
    changes::{self, AccountEdit, Draft, Plan, Planner, Write},
    model::{Cause, CauseKind, Entry, EventType, ObjectKind, User},
    runtime::{Actor, Change, Lockout, Rolecall, UserAccess, accounts, evaluation},
    scim,
    sign_in::{self, is_subject},
    storage::{self, Conn},
    support::{Error, Result},
};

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

pub fn relinking(id: &str, input: Relink) -> Draft<'static> {
    Draft::new(permission::USERS_WRITE, Relinking { id: id.to_owned(), input })
}

#[instrument(name = "users.relink", level = "debug", skip_all)]
pub async fn relink(app: &Rolecall, actor: &Actor, id: &str, input: Relink, lockout: Lockout) -> Result<UserView> {
    super::saved(&changes::apply(app, actor, &relinking(id, input), lockout.into()).await?).await
}

struct Relinking {
    id: String,
    input: Relink,
}

#[async_trait]
impl Planner for Relinking {
    async fn plan(&self, plan: &mut Plan, conn: &mut Conn) -> Result<()> {
        let (before, Relink { subject, provider_id, replace }) =
            (super::load(conn, &self.id).await?, self.input.clone());
        if !is_subject(&subject) {
            return Err(Error::invalid("subject", "must be plain text of 1 to 255 bytes"));
        }
        let provider_id = provider_id
            .or(before.user.provider_id.clone())
            .ok_or_else(|| Error::invalid("providerId", "is missing"))?;
        let provider = plan.after.providers.get(&provider_id);
        let provider = provider.ok_or_else(|| Error::unknown("providerId", ObjectKind::Provider, &provider_id))?;
        let issuer = match provider.user_issuers().as_slice() {
            own if own.contains(&before.user.issuer) => before.user.issuer.clone(),
            [only] => only.clone(),
            _ => return Err(Error::invalid("providerId", "has several tenants, and this user is in none of them")),
        };
        let replaced = match storage::users::by_identity(conn, &issuer, &subject).await? {
            Some(other) if other.id == self.id => {
                return Err(Error::invalid("subject", "is the one that this user already has"));
            }
            Some(other) if !replace => {
                let problem =
                    format!("already has an account, {}; choose `replace` to delete that account", other.label());
                return Err(Error::Duplicate(FieldError::new("subject", problem)));
            }
            Some(other) => {
                Erasure(other.id.clone()).plan(plan, conn).await?;
                Some(UserAccess::load(conn, other).await?)
            }
            None => None,
        };
        let new = NewIdentity { id: self.id.clone(), provider_id, issuer, subject, replaced };
        let after = new.given_to(&before);
        let account = scim::project_relink(conn, &plan.after, AccountEdit::new(before, Some(after))).await?;
        plan.accounts.push(account);
        plan.writes.push(Box::new(new));
        plan.subject.clone_from(&self.id);
        Ok(())
    }
}

struct NewIdentity {
    id: String,
    provider_id: String,
    issuer: String,
    subject: String,
    /// The account that had it, whose claims are taken over.
    replaced: Option<UserAccess>,
}

impl NewIdentity {
    fn given_to(&self, before: &UserAccess) -> UserAccess {
        let (issuer, subject, mut after) = (self.issuer.clone(), self.subject.clone(), before.clone());
        after.user = User { issuer, subject, provider_id: Some(self.provider_id.clone()), ..after.user };
        if let Some(other) = &self.replaced {
            let User { email, email_verified, name, aliases, last_sign_in_at, confirmed_at, pushed_at, .. } =
                other.user.clone();
            after.user =
                User { email, email_verified, name, aliases, last_sign_in_at, confirmed_at, pushed_at, ..after.user };
            (after.claims, after.origin) = (other.claims.clone(), other.origin.clone());
        }
        after
    }
}

#[async_trait]
impl Write for NewIdentity {
    async fn write(&self, change: &mut Change<'_>, _: Cause) -> Result<()> {
        let before = super::load_current(change, &self.id).await?;
        let mut after = self.given_to(&before);
        sign_in::store_bearer_cutoff(change, &before).await?;
        let entry = Entry::new(EventType::UserRelinked).user(&after.user);
        let seq = change.record(entry.change(identity(&before.user), identity(&after.user))?).await?;
        let cause = Cause::after(CauseKind::Request, seq);
        accounts::sign_out(change, &mut after.user, cause.clone()).await?;
        storage::users::save_claims(&mut change.conn, &self.id, &after.claims, &after.origin).await?;
        storage::seen_values::recount(&mut change.conn, before.counted(), after.counted(), change.now).await?;
        evaluation::evaluate_and_store(change, &mut after, Occasion::Review, cause).await?;
        scim::relink_account(change, &after, seq).await
    }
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
