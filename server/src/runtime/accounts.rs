//! What sign-ins, pushes and admins all do to an account: storing its claims, signing it out and disabling it.

use rolecall_engine::Occasion;
use serde_json::json;

use super::{
    Change, UserAccess,
    evaluation::{self, Prefetched},
};
use crate::{
    model::{ActorRef, Cause, Entry, EventType, Provider, User},
    storage,
    support::Result,
};

/// Ends all of a user's sessions, and records that if there were any.
pub(crate) async fn end_sessions(change: &mut Change<'_>, by: ActorRef, user: &User, cause: Cause) -> Result<u64> {
    let ended = storage::sessions::delete_of_user(&mut change.conn, &user.id).await?;
    if ended > 0 {
        let entry = Entry::new(EventType::SessionEnded).by(by).user(user).cause(cause);
        change.record(entry.change(json!({"sessions": ended}), json!({"sessions": 0}))?).await?;
    }
    Ok(ended)
}

/// Ends the user's sessions, revokes their bearer tokens and saves their row. Returns the number of sessions that
/// ended.
pub(crate) async fn sign_out(change: &mut Change<'_>, user: &mut User, cause: Cause) -> Result<u64> {
    user.signed_out_at = Some(change.now);
    storage::users::save(&mut change.conn, user).await?;
    end_sessions(change, change.actor.clone(), user, cause).await
}

pub(crate) async fn set_disabled(
    change: &mut Change<'_>,
    user_access: &mut UserAccess,
    disabled: bool,
    cause: Cause,
) -> Result<()> {
    user_access.user.disabled = disabled;
    let (kind, cause_kind) = (if disabled { EventType::UserDisabled } else { EventType::UserEnabled }, cause.kind);
    let entry = Entry::new(kind).user(&user_access.user).cause(cause);
    let seq = change.record(entry.change(json!({"disabled": !disabled}), json!({"disabled": disabled}))?).await?;
    if disabled {
        sign_out(change, &mut user_access.user, Cause::after(cause_kind, seq)).await?;
    }
    evaluation::evaluate_and_store(change, user_access, Occasion::Review, Cause::after(cause_kind, seq)).await.map(drop)
}

/// Stores new claims, and all that follows from them but the SCIM index, which is the caller's to update. A new user
/// has no `before`. Returns the `seq` of the `access.changed` event, if there is one.
pub(crate) async fn store_claims(
    change: &mut Change<'_>,
    provider: &Provider,
    before: Option<&UserAccess>,
    (after, prefetched): (&mut UserAccess, Option<Prefetched>),
    cause: Cause,
) -> Result<Option<i64>> {
    storage::users::save_claims(&mut change.conn, &after.user.id, &after.claims, &after.origin).await?;
    let counted = before.and_then(UserAccess::counted);
    let new = storage::seen_values::recount(&mut change.conn, counted, after.counted(), change.now).await?;
    change.newly_carried.note(&provider.id, new);
    match prefetched {
        Some(prefetched) => evaluation::store_on(prefetched, change, after, Occasion::FreshClaims, cause).await,
        None => evaluation::evaluate_and_store(change, after, Occasion::FreshClaims, cause).await,
    }
}
