//! Signing out: at the person's request, and at the provider's.

use chrono::TimeDelta;
use serde::{Deserialize, Serialize};
use tracing::instrument;
use url::Url;

use super::{
    session::open_tokens,
    verify::{LEEWAY, verify_logout_token},
};
use crate::{
    model::{
        ActorKind, ActorRef, Addresses, Cause, CauseKind, Entry, EventType, ObjectKind, Provider, Session, SignOut,
    },
    runtime::Rolecall,
    storage::{self, expiring_records::ExpiringRecord},
    support::{Error, Result, Secret, clock::whole_seconds, secret::sha256},
};

/// Marks a logout token as acted on, so that replaying it cannot end later sessions.
#[derive(Serialize, Deserialize)]
struct Seen;

impl ExpiringRecord for Seen {
    const KIND: &str = "logout token";
    const LIFETIME: TimeDelta = TimeDelta::minutes(5);
}

/// Ends the session. Returns where to send the browser so that the provider ends its own, if it offers that.
#[instrument(name = "sign_in.sign_out", level = "debug", skip_all)]
pub(crate) async fn sign_out(app: &Rolecall, session_id: &str) -> Result<Option<Url>> {
    let mut change = app.begin(ActorRef::recovery()).await?;
    let Some(session) = storage::sessions::find(&mut change.conn, session_id).await? else { return Ok(None) };
    storage::sessions::delete(&mut change.conn, session_id).await?;
    let mut entry = Entry::new(EventType::SessionEnded).cause(Cause::new(CauseKind::SignOut));
    if let Some(user_id) = &session.user_id {
        let user = storage::users::get(&mut change.conn, user_id).await?;
        entry = entry.by(ActorRef::of_user(&user)).user(&user);
    }
    change.record(entry).await?;
    let snapshot = change.commit().await?;
    match session.provider_id.as_ref().and_then(|id| snapshot.providers.get(id)) {
        Some(provider) if provider.sign_out != SignOut::Local => end_session_url(app, provider, &session).await,
        _ => Ok(None),
    }
}

async fn end_session_url(app: &Rolecall, provider: &Provider, session: &Session) -> Result<Option<Url>> {
    // A provider that is down must not stop anyone from signing out here.
    let Ok(metadata) = app.upstream.metadata(provider).await else { return Ok(None) };
    // Older Cognito pools list no endpoint; theirs is on the host that signs people in.
    let unlisted =
        || metadata.authorization_endpoint.join("/logout").ok().filter(|_| provider.sign_out == SignOut::Cognito);
    let Some(mut url) = metadata.end_session_endpoint.clone().or_else(unlisted) else { return Ok(None) };
    let back = Addresses::of(&app.settings, &provider.id).post_logout_redirect_uri;
    let mut query = vec![("client_id", provider.client_id.clone())];
    if provider.sign_out == SignOut::Cognito {
        query.push(("logout_uri", back));
    } else {
        query.push(("post_logout_redirect_uri", back));
        if let Some(token) = open_tokens(app, session)?.and_then(|tokens| tokens.id_token) {
            query.push(("id_token_hint", token));
        }
    }
    url.query_pairs_mut().extend_pairs(query);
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
    sessions.retain(|session| whole_seconds(session.created_at) - LEEWAY <= logout.issued_at);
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
