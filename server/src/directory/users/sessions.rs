//! A user's sessions, and ending them.

use std::collections::BTreeSet;

use rolecall_engine::{Occasion, Timestamp, permission};
use schemars::JsonSchema;
use serde::Serialize;
use tracing::instrument;

use crate::{
    model::{Cause, Entry, EventType, Session},
    runtime::{Actor, Difference, Rolecall, Snapshot, UserAccess, accounts},
    sign_in,
    storage::{self, Conn},
    support::{Error, Result},
};

#[derive(Debug, Clone, Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct SessionView {
    /// Names the session. It is not the cookie, and cannot be turned into one.
    pub id: String,
    pub user_agent: String,
    pub created_at: Timestamp,
    pub last_seen_at: Timestamp,
    /// None if the provider gave no means of a recheck.
    pub checked_at: Option<Timestamp>,
    /// Since when the provider has been failing to answer for it.
    pub failing_since: Option<Timestamp>,
    pub expires_at: Timestamp,
    /// It is the caller's own.
    pub current: bool,
    /// How the person signed in, as the provider put it.
    pub amr: Vec<String>,
    pub acr: Option<String>,
    /// The user's roles and groups that this session does not hold, because of that.
    pub lacks: BTreeSet<String>,
}

/// Those that are live, and those that have lapsed.
pub(super) async fn list(
    app: &Rolecall,
    snapshot: &Snapshot,
    conn: &mut Conn,
    actor: &Actor,
    user: &UserAccess,
) -> Result<(Vec<SessionView>, Vec<SessionView>)> {
    let all = storage::sessions::of_user(conn, &user.user.id).await?;
    let is_rechecked = |session: &Session| {
        let provider = session.provider_id.as_ref().and_then(|id| snapshot.providers.get(id));
        provider.is_some_and(|provider| sign_in::can_recheck(app, provider, session))
    };
    let strongest = user.decide(snapshot, Occasion::Review, app.now()).access;
    let view = |session: Session| {
        let authentication = sign_in::authentication_of(app, &session)?;
        let own = user.decide_session(&authentication, snapshot, Occasion::Review, app.now()).access;
        Ok(SessionView {
            checked_at: is_rechecked(&session).then_some(session.checked_at),
            current: actor.session_id() == Some(&session.id),
            amr: authentication.methods(),
            acr: authentication.class(),
            lacks: Difference::between(strongest.held(), own.held())
                .lost
                .into_iter()
                .map(|it| it.target.name)
                .collect(),
            id: session.id,
            user_agent: session.user_agent,
            created_at: session.created_at,
            last_seen_at: session.last_seen_at,
            failing_since: session.failing_since,
            expires_at: session.expires_at,
        })
    };
    let those = |are_meant: fn(&Rolecall, &Session) -> bool| {
        all.iter().filter(|session| are_meant(app, session)).cloned().map(view).collect::<Result<Vec<_>>>()
    };
    Ok((those(sign_in::is_live)?, those(sign_in::is_lapsed)?))
}

#[instrument(name = "users.end_session", level = "debug", skip_all)]
pub async fn end_session(app: &Rolecall, actor: &Actor, user_id: &str, session_id: &str) -> Result<()> {
    let mut change = app.begin_as(actor, permission::USERS_WRITE).await?;
    let user = storage::users::get(&mut change.conn, user_id).await?;
    let session = storage::sessions::find(&mut change.conn, session_id).await?;
    session
        .filter(|session| session.user_id.as_ref() == Some(&user.id))
        .ok_or_else(|| Error::not_found("session", session_id))?;
    storage::sessions::delete(&mut change.conn, session_id).await?;
    change.record(Entry::new(EventType::SessionEnded).user(&user)).await?;
    change.commit().await.map(drop)
}

/// Ends every session, and revokes the bearer tokens issued so far. The user can sign in again at once.
#[instrument(name = "users.end_sessions", level = "debug", skip_all)]
pub async fn end_sessions(app: &Rolecall, actor: &Actor, user_id: &str) -> Result<()> {
    let mut change = app.begin_as(actor, permission::USERS_WRITE).await?;
    let mut user = storage::users::get(&mut change.conn, user_id).await?;
    if accounts::sign_out(&mut change, &mut user, Cause::default()).await? == 0 {
        // Revoking the bearer tokens is a change too.
        change.record(Entry::new(EventType::SessionEnded).user(&user)).await?;
    }
    change.commit().await.map(drop)
}

/// Like [`end_sessions`], and at the next sign-in the provider has to ask for credentials again.
#[instrument(name = "users.require_fresh_sign_in", level = "debug", skip_all)]
pub async fn require_fresh_sign_in(app: &Rolecall, actor: &Actor, user_id: &str) -> Result<()> {
    let mut change = app.begin_as(actor, permission::USERS_WRITE).await?;
    let mut user = storage::users::get(&mut change.conn, user_id).await?;
    user.reauth_after = Some(change.now);
    let seq = change.record(Entry::new(EventType::UserReauthRequired).user(&user)).await?;
    accounts::sign_out(&mut change, &mut user, Cause { event_seq: Some(seq), ..Cause::default() }).await?;
    change.commit().await.map(drop)
}
