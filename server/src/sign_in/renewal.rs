//! A session that has lapsed, because the provider's token ran out: it gives no access, and waits for the same person
//! to come back through the provider.

use chrono::TimeDelta;
use tracing::instrument;

use super::session::is_within_lifetimes;
use crate::{
    model::{ActorRef, Provider, Session},
    runtime::{Change, Rolecall, UserAccess},
    storage,
    support::Result,
};

/// A provider whose tokens are of no use as soon as they are issued would otherwise send a browser round for ever.
const MAX_QUICK_RENEWALS: i64 = 3;
const QUICK: TimeDelta = TimeDelta::seconds(60);

/// False if the session has to end instead.
pub(super) async fn lapse(change: &mut Change<'_>, session: &Session) -> Result<bool> {
    let in_a_row = if change.now - session.signed_in_at() < QUICK { session.quick_renewals + 1 } else { 0 };
    storage::sessions::mark_lapsed(&mut change.conn, &session.id, change.now, in_a_row).await?;
    Ok(in_a_row <= MAX_QUICK_RENEWALS)
}

/// And can still be renewed.
pub(crate) fn is_lapsed(app: &Rolecall, session: &Session) -> bool {
    session.lapsed_at.is_some() && is_within_lifetimes(app, session)
}

/// The browser's session, if it [`is_lapsed`].
#[instrument(name = "sign_in.find_lapsed", level = "debug", skip_all)]
pub(crate) async fn find_lapsed(app: &Rolecall, id: Option<&str>) -> Result<Option<Session>> {
    let Some(id) = id else { return Ok(None) };
    let session = storage::sessions::find(&mut app.db.conn().await?, id).await?;
    Ok(session.filter(|session| is_lapsed(app, session)))
}

/// For a return that was refused: from now on the person chooses when to try again.
pub(super) async fn give_up(app: &Rolecall, id: &str) -> Result<()> {
    let mut change = app.begin(ActorRef::system()).await?;
    if storage::sessions::find(&mut change.conn, id).await?.is_some_and(|session| session.lapsed_at.is_some()) {
        storage::sessions::delete(&mut change.conn, id).await?;
    }
    change.commit().await.map(drop)
}

/// Tabs that came back together have a session each, and the browser keeps one cookie. Nobody can come back to the
/// others, so their applications move to the one that has just been renewed.
pub(super) async fn take_over_applications(change: &mut Change<'_>, id: &str, user_id: &str) -> Result<()> {
    for other in storage::sessions::of_same_browser(&mut change.conn, id).await? {
        if other.id != id && other.user_id.as_deref() == Some(user_id) && is_within_lifetimes(change.app, &other) {
            storage::oauth::transfer_to_session(&mut change.conn, &other.id, id).await?;
            if other.lapsed_at.is_some() {
                storage::sessions::delete(&mut change.conn, &other.id).await?;
            }
        }
    }
    Ok(())
}

/// What tells the provider which of a person's accounts is meant: the name that they sign in with.
pub(super) async fn login_hint(app: &Rolecall, provider: &Provider, lapsed: &Session) -> Result<Option<String>> {
    let mut conn = app.db.conn().await?;
    let Some(user) = storage::users::find(&mut conn, lapsed.user_id.as_deref().unwrap_or_default()).await? else {
        return Ok(None);
    };
    let claims = UserAccess::load(&mut conn, user).await?.claims;
    let username = claims.text("preferred_username").filter(|name| name.contains('@'));
    let hint = claims.text("login_hint").or(claims.text("upn")).or(username);
    Ok(hint.or(provider.policy.verified_email(&claims)).map(str::to_owned))
}

/// `new` as the continuation of `earlier`, if that is the same person's. `current` is the session of the browser's cookie.
pub(super) fn continuing(app: &Rolecall, new: Session, earlier: Option<Session>, current: Option<&str>) -> Session {
    let Some(earlier) = earlier.filter(|it| it.user_id == new.user_id && is_within_lifetimes(app, it)) else {
        return new;
    };
    // Where another tab has just renewed it, that tab's cookie has to stay good: either may reach the browser last.
    let is_free = earlier.lapsed_at.is_some() || current == Some(&earlier.id);
    let (created_at, expires_at, renewed_at) = (earlier.created_at, earlier.expires_at, Some(new.created_at));
    Session { id: if is_free { earlier.id } else { new.id }, created_at, expires_at, renewed_at, ..new }
}
