//! The end of a browser's sign-in: admitting the person whom the provider has vouched for, and giving them a session.

use std::collections::BTreeSet;

use chrono::TimeDelta;
use serde::{Deserialize, Serialize};

use super::{
    Browser, Callback, Finished, NewSession, Purpose,
    gather::Gathered,
    new_session, provision,
    refusals::refusal_entry,
    renewal,
    session::seal_tokens,
    start,
    verify::{Identity, LEEWAY},
};
use crate::{
    model::{ActorRef, CauseKind, Provider, Session},
    runtime::Rolecall,
    storage::{self, expiring_records::ExpiringRecord},
    support::{Code, Error, Refusal, Result, Secret, clock::whole_seconds},
    upstream::TokenSet,
};

pub(super) const MAX_BINDINGS: usize = 16;

/// A sign-in that has succeeded, for when Back leads to its callback again. It is found by its `state`.
#[derive(Serialize, Deserialize)]
struct Completed {
    user_id: String,
    return_to: String,
    code_hash: Option<String>,
}

impl ExpiringRecord for Completed {
    const KIND: &str = "completed sign-in";
    const LIFETIME: TimeDelta = TimeDelta::hours(8);
}

/// Where the sign-in with this `state` led, if the browser still has a session of the person whom it signed in. A used
/// address that was pasted in is no step back, and is refused.
pub(super) async fn completed_before(
    app: &Rolecall,
    callback: &Callback,
    browser: &Browser<'_>,
) -> Result<Option<String>> {
    let Some((state, session_id)) = callback.state.as_ref().zip(browser.session_id) else { return Ok(None) };
    let mut conn = app.db.conn().await?;
    let user_id = storage::sessions::find(&mut conn, session_id).await?.and_then(|session| session.user_id);
    let completed = storage::expiring_records::read::<Completed>(&mut conn, &app.keys, state, app.now()).await?;
    let is_replay = |it: &Completed| browser.is_typed && it.code_hash == callback.code.as_ref().map(Secret::hash);
    Ok(completed.filter(|it| Some(&it.user_id) == user_id.as_ref() && !is_replay(it)).map(|it| it.return_to))
}

/// A browser that is back from the provider, and what it set out for.
pub(super) struct Arrival<'a> {
    pub browser: &'a Browser<'a>,
    pub binding: &'a Secret,
    pub callback: &'a Callback,
    pub return_to: String,
    pub reauthenticated: bool,
    pub renews: Option<&'a str>,
}

/// Admits the person, and gives them a session.
pub(super) async fn enter(
    app: &Rolecall,
    provider: &Provider,
    (identity, gathered, tokens): (Identity, Gathered, TokenSet),
    Arrival { browser, binding, callback, return_to, reauthenticated, renews }: Arrival<'_>,
) -> Result<Finished> {
    let promises_auth_time = app.upstream.metadata(provider).await?.list("claims_supported").contains(&"auth_time");
    let mut change = app.begin(ActorRef::anonymous()).await?;
    let earlier = match renews {
        Some(id) => storage::sessions::find(&mut change.conn, id).await?,
        None => None,
    };
    // Nobody asked for this sign-in, and meanwhile someone has ended the session on purpose.
    if renews.is_some() && earlier.is_none() {
        return Ok(Finished::Redirect(return_to));
    }
    let (mut user_access, is_new) = provision::identify(&mut change, &identity).await?;
    // Anyone can take `prompt` out of an address, so a provider that is known to send `auth_time` has to.
    let sends_auth_time = user_access.claims.get("auth_time").is_some() || promises_auth_time;
    if let Some(required_at) = user_access.user.reauth_after.take().filter(|_| !user_access.user.disabled) {
        if !reauthenticated {
            // The user was not known when the flow began, so it is restarted with `prompt=login`.
            drop(change);
            let purpose = Purpose::SignIn { return_to, reauthenticate: true };
            return start(app, &provider.id, (binding, None), purpose).await.map(Finished::Redirect);
        }
        if identity.authenticated_at().map_or(sends_auth_time, |at| at < whole_seconds(required_at) - LEEWAY) {
            let refusal =
                Refusal::new(Code::StaleSignIn, "The provider did not ask for credentials again (`auth_time`).");
            let seq = change
                .record(refusal_entry(&refusal, Some(provider), CauseKind::SignIn).user(&user_access.user))
                .await?;
            change.commit().await?;
            return Err(Error::Refused { refusal, reference: Some(seq) });
        }
    }
    let verdict = provision::admit(&mut change, provider, (user_access, is_new), gathered, CauseKind::SignIn).await?;
    let session = new_session(&change, browser.user_agent);
    // A provider that never sends `auth_time` is trusted to have honoured `prompt=login`.
    let believed = (reauthenticated && !sends_auth_time).then_some(session.created_at);
    let authenticated_at = identity.authenticated_at().or(believed);
    let user = match verdict {
        Ok(user_access) => user_access.user,
        Err(refused) => return change.commit().await.and(Err(refused)),
    };
    let session = Session {
        user_id: Some(user.id.clone()),
        provider_id: Some(provider.id.clone()),
        sid: identity.claims().text("sid").map(crate::support::secret::sha256),
        authenticated_at: authenticated_at.map(|at| at.min(session.created_at)),
        ..session
    };
    let mut session = renewal::continuing(app, session, earlier, browser.session_id);
    session.tokens = Some(seal_tokens(app, &session.id, &tokens)?);
    let session = NewSession::store(&mut change, session, return_to.clone()).await?;
    let bindings = BTreeSet::from_iter(browser.bindings.iter().take(MAX_BINDINGS).chain([binding]).map(Secret::hash));
    storage::sessions::add_browsers(&mut change.conn, &session.session_id, &Vec::from_iter(bindings)).await?;
    if renews.is_some() {
        renewal::take_over_applications(&mut change, &session.session_id, &user.id).await?;
    }
    if let Some(state) = &callback.state {
        let completed = Completed { user_id: user.id, return_to, code_hash: callback.code.as_ref().map(Secret::hash) };
        storage::expiring_records::put(&mut change.conn, &app.keys, state, &completed, change.now).await?;
    }
    change.commit().await.map(|_| Finished::SignedIn(session))
}
