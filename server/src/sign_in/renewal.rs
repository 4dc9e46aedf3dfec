//! A session that has lapsed, because the provider's token ran out: it gives no access, and waits for the same person
//! to come back through the provider.

use chrono::TimeDelta;
use tracing::instrument;

use super::session::is_within_lifetimes;
use crate::{
    model::{ActorRef, Session},
    runtime::{Change, Rolecall},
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

/// The browser's session, if it has lapsed and can still be renewed.
#[instrument(name = "sign_in.find_lapsed", level = "debug", skip_all)]
pub(crate) async fn find_lapsed(app: &Rolecall, id: Option<&str>) -> Result<Option<Session>> {
    let Some(id) = id else { return Ok(None) };
    let session = storage::sessions::find(&mut app.db.conn().await?, id).await?;
    Ok(session.filter(|session| session.lapsed_at.is_some() && is_within_lifetimes(app, session)))
}

/// For a return that was refused: from now on the person chooses when to try again.
pub(super) async fn give_up(app: &Rolecall, id: &str) -> Result<()> {
    let mut change = app.begin(ActorRef::system()).await?;
    if storage::sessions::find(&mut change.conn, id).await?.is_some_and(|session| session.lapsed_at.is_some()) {
        storage::sessions::delete(&mut change.conn, id).await?;
    }
    change.commit().await.map(drop)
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
