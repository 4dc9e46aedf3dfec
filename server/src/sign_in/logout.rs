//! Signing out: at the person's request, and at the provider's.

use chrono::TimeDelta;
use serde::{Deserialize, Serialize};
use tracing::instrument;
use url::Url;

use super::{
    arrival::MAX_BINDINGS,
    session::{NewSession, is_within_lifetimes, open_tokens},
    verify::{LEEWAY, verify_logout_token},
};
use crate::{
    model::{
        ActorKind, ActorRef, Addresses, Cause, CauseKind, Entry, EventType, ObjectKind, Provider, Session, SignOut,
    },
    runtime::{Change, Rolecall},
    storage::{self, Conn, expiring_records::ExpiringRecord},
    support::{Error, Result, Secret, clock::whole_seconds, secret::sha256},
};

/// Entra refuses a much longer one. Without the hint, a provider asks the person to confirm.
const MAX_ADDRESS_BYTES: usize = 2000;

/// Marks a logout token as acted on, so that replaying it cannot end later sessions.
#[derive(Serialize, Deserialize)]
struct Seen;

impl ExpiringRecord for Seen {
    const KIND: &str = "logout token";
    const LIFETIME: TimeDelta = TimeDelta::minutes(5);
}

/// Those of the session cookie and of the binding cookies, with any other that the browser's tabs began. The session
/// cookie's comes first.
#[instrument(name = "sign_in.sessions_of_browser", level = "debug", skip_all)]
pub(crate) async fn sessions_of_browser(app: &Rolecall, id: Option<&str>, bindings: &[Secret]) -> Result<Vec<Session>> {
    of_browser(app, &mut app.db.conn().await?, id, bindings).await
}

async fn of_browser(app: &Rolecall, conn: &mut Conn, id: Option<&str>, bindings: &[Secret]) -> Result<Vec<Session>> {
    let mut known = Vec::from_iter(id.map(str::to_owned));
    for binding in bindings.iter().take(MAX_BINDINGS) {
        known.extend(storage::sessions::ids_with_browser(conn, &binding.hash()).await?);
    }
    let mut sessions: Vec<Session> = Vec::new();
    for id in known {
        if sessions.iter().all(|session| session.id != id) {
            sessions.extend(storage::sessions::of_same_browser(conn, &id).await?);
        }
    }
    sessions.retain(|session| is_within_lifetimes(app, session));
    sessions.sort_by_key(|session| Some(session.id.as_str()) != id);
    Ok(sessions)
}

/// Ends all of [`sessions_of_browser`]. Returns where to send the browser so that the provider ends its own, if it
/// offers that.
#[instrument(name = "sign_in.sign_out", level = "debug", skip_all)]
pub(crate) async fn sign_out(app: &Rolecall, id: Option<&str>, bindings: &[Secret]) -> Result<Option<Url>> {
    // Anyone can ask for this, so the lock is taken only if there is something to end.
    if sessions_of_browser(app, id, bindings).await?.is_empty() {
        return Ok(None);
    }
    let mut change = app.begin(ActorRef::recovery()).await?;
    let sessions = of_browser(app, &mut change.conn, id, bindings).await?;
    let Some(session) = sessions.first() else { return Ok(None) };
    for session in &sessions {
        end(&mut change, session).await?;
    }
    let snapshot = change.commit().await?;
    match session.provider_id.as_ref().and_then(|id| snapshot.providers.get(id)) {
        Some(provider) if provider.sign_out != SignOut::Local => end_session_url(app, provider, session).await,
        _ => Ok(None),
    }
}

async fn end(change: &mut Change<'_>, session: &Session) -> Result<()> {
    storage::sessions::delete(&mut change.conn, &session.id).await?;
    let mut entry = Entry::new(EventType::SessionEnded).cause(Cause::new(CauseKind::SignOut));
    if let Some(user_id) = &session.user_id {
        let user = storage::users::get(&mut change.conn, user_id).await?;
        entry = entry.by(ActorRef::of_user(&user)).user(&user);
    }
    change.record(entry).await.map(drop)
}

/// When a browser signs in again, its old session ends. If it is the same person, the applications that they are signed
/// in to stay so. If not, all else that the browser had ends too.
#[instrument(name = "sign_in.replace_session", level = "debug", skip_all)]
pub(crate) async fn replace_session(app: &Rolecall, old_id: &str, new: &NewSession) -> Result<()> {
    let mut change = app.begin(ActorRef::recovery()).await?;
    let conn = &mut change.conn;
    if storage::sessions::find(conn, old_id).await?.is_some_and(|old| is_within_lifetimes(app, &old)) {
        storage::oauth::transfer_to_session(conn, old_id, &new.session_id).await?;
    }
    let browsers = storage::sessions::browsers_of(conn, old_id).await?;
    storage::sessions::delete(conn, old_id).await?;
    if let Some(new) = storage::sessions::find(conn, &new.session_id).await? {
        storage::sessions::add_browsers(conn, &new.id, &browsers).await?;
        for other in
            storage::sessions::of_same_browser(conn, &new.id).await?.iter().filter(|it| it.user_id != new.user_id)
        {
            end(&mut change, other).await?;
        }
    }
    change.commit().await.map(drop)
}

async fn end_session_url(app: &Rolecall, provider: &Provider, session: &Session) -> Result<Option<Url>> {
    // A provider that is down must not stop anyone from signing out here.
    let Ok(metadata) = app.upstream.metadata(provider).await else { return Ok(None) };
    // Older Cognito pools list no endpoint; theirs is on the host that signs people in.
    let unlisted =
        || metadata.authorization_endpoint.join("/logout").ok().filter(|_| provider.sign_out == SignOut::Cognito);
    let Some(mut url) = metadata.end_session_endpoint.clone().or_else(unlisted) else { return Ok(None) };
    let back = Addresses::of(&app.settings, &provider.id).post_logout_redirect_uri;
    url.query_pairs_mut().append_pair("client_id", &provider.client_id);
    if provider.sign_out == SignOut::Cognito {
        url.query_pairs_mut().append_pair("logout_uri", &back);
    } else {
        url.query_pairs_mut().append_pair("post_logout_redirect_uri", &back);
        let hint = open_tokens(app, session)?.and_then(|tokens| tokens.id_token);
        let fits = |token: &String| url.as_str().len() + "&id_token_hint=".len() + token.len() <= MAX_ADDRESS_BYTES;
        if let Some(token) = hint.filter(fits) {
            url.query_pairs_mut().append_pair("id_token_hint", &token);
        }
    }
    Ok(Some(url))
}

/// Ends the session that the token names by `sid`, or else all those of its `sub`.
#[instrument(name = "sign_in.back_channel_logout", level = "debug", skip_all)]
pub(crate) async fn back_channel_logout(app: &Rolecall, provider_id: &str, token: &Secret) -> Result<()> {
    let provider = app.snapshot().await?.provider(provider_id)?.clone();
    let verified = verify_logout_token(app, &provider, token.expose()).await;
    let mut change = app.begin(ActorRef::new(ActorKind::Provider, &provider.id, &provider.name)).await?;
    let logout = match verified {
        Ok(logout) => logout,
        Err(refusal) => {
            let message = format!("The logout token was refused. {}", refusal.detail);
            if !app.may_log_refusal() {
                return Err(Error::Malformed(message));
            }
            let entry = Entry::new(EventType::LogoutRefused).by(ActorRef::anonymous()).issuer(&provider.issuer);
            change
                .record(
                    entry
                        .target(ObjectKind::Provider, &provider.id, &provider.name)
                        .cause(Cause::refused(CauseKind::SignOut, &refusal)),
                )
                .await?;
            change.commit().await?;
            return Err(Error::Malformed(message));
        }
    };
    let user = match &logout.subject {
        Some(subject) => storage::users::by_identity(&mut change.conn, &logout.issuer, subject).await?,
        None => None,
    };
    let mut sessions = match (&user, &logout.sid) {
        (Some(user), _) => storage::sessions::of_user(&mut change.conn, &user.id).await?,
        (None, Some(sid)) if logout.subject.is_none() => {
            storage::sessions::with_sid(&mut change.conn, &provider.id, &sha256(sid)).await?
        }
        _ => Vec::new(),
    };
    // A session whose ID token had no `sid` cannot be told apart, so it ends too.
    let named = logout.sid.as_deref().map(sha256);
    sessions.retain(|session| named.is_none() || session.sid.is_none() || session.sid == named);
    sessions.retain(|session| whole_seconds(session.signed_in_at()) - LEEWAY <= logout.issued_at);
    // Known by what was signed: the same signature can be written in several ways.
    let signed_part = Secret::new(token.expose().rsplit_once('.').unwrap_or_default().0);
    if !storage::expiring_records::put(&mut change.conn, &app.keys, &signed_part, &Seen, app.now()).await? {
        return Ok(());
    }
    for session in sessions {
        storage::sessions::delete(&mut change.conn, &session.id).await?;
        let user = storage::users::get(&mut change.conn, session.user_id.as_deref().unwrap_or_default()).await?;
        let cause = Cause::because(CauseKind::SignOut, "The provider sent a back-channel logout.");
        change
            .record(
                Entry::new(EventType::SessionEnded).user(&user).about(ObjectKind::Provider, &provider.id).cause(cause),
            )
            .await?;
    }
    if let Some(mut user) = user.filter(|_| logout.sid.is_none()) {
        user.signed_out_at = user.signed_out_at.max(Some(logout.issued_at));
        storage::users::save(&mut change.conn, &user).await?;
    }
    change.commit().await.map(drop)
}
