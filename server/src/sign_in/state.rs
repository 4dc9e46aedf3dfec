//! The `state` that a browser takes to the provider and back.
//!
//! Anyone can start a sign-in, so that writes nothing: what has to be remembered is sealed into the `state` itself. It is
//! noted as used when it comes back.

use chrono::TimeDelta;
use rolecall_engine::Timestamp;
use serde::{Deserialize, Serialize};

use super::{Browser, Callback, Purpose};
use crate::{
    model::Provider,
    runtime::{Change, Rolecall},
    storage::{
        self, Batch,
        expiring_records::{self, ExpiringRecord},
    },
    support::{Code, Refusal, Result, Secret},
};

/// With a longer return address the sign-in is stored, since providers limit the length of their own addresses.
const MAX_SEALED_RETURN_TO: usize = 1024;
/// Anyone can cause these records, so only the newest are kept.
const MAX_RECORDS: usize = 50_000;
/// For how long Back can lead to a callback again.
const COMPLETED_FOR: TimeDelta = TimeDelta::hours(8);

/// A sign-in that has gone to the provider.
#[derive(Serialize, Deserialize)]
pub(super) struct Pending {
    pub provider_id: String,
    /// The hash of the cookie that binds it to the browser in which it began.
    pub browser: String,
    pub nonce: String,
    pub verifier: String,
    pub purpose: Purpose,
    /// The id of the lapsed session that the browser had.
    #[serde(default)]
    pub renews: Option<String>,
}

impl ExpiringRecord for Pending {
    const KIND: &str = "pending sign-in";
    const LIFETIME: TimeDelta = TimeDelta::minutes(15);
}

/// A `state` that has come back, and what became of it.
#[derive(Serialize, Deserialize)]
struct Used(Option<Completed>);

#[derive(Serialize, Deserialize)]
pub(super) struct Completed {
    pub user_id: String,
    pub return_to: String,
    pub code_hash: Option<String>,
}

impl ExpiringRecord for Used {
    const KIND: &str = "completed sign-in";
    /// No `state` outlasts this, even one from a node whose clock is a little ahead.
    const LIFETIME: TimeDelta = TimeDelta::minutes(20);
}

pub(crate) fn surplus_records(now: Timestamp) -> [Batch; 2] {
    [expiring_records::surplus::<Pending>(MAX_RECORDS, now), expiring_records::surplus::<Used>(MAX_RECORDS, now)]
}

impl Pending {
    pub async fn into_state(self, app: &Rolecall) -> Result<Secret> {
        if matches!(&self.purpose, Purpose::SignIn { return_to, .. } if return_to.len() > MAX_SEALED_RETURN_TO) {
            let state = Secret::random();
            expiring_records::put(&mut app.db.writer().await?, &app.keys, &state, &self, app.now()).await?;
            return Ok(state);
        }
        let Self { provider_id, browser, nonce, verifier, purpose, renews } = self;
        let expires_at = (app.now() + Self::LIFETIME).timestamp();
        // As a list, which is shorter.
        app.keys
            .seal(Self::KIND, &(expires_at, provider_id, browser, nonce, verifier, purpose, renews))
            .map(Secret::new)
    }

    async fn of_state(app: &Rolecall, state: &Secret) -> Result<Option<Self>> {
        match app.keys.open::<(i64, _, _, _, _, _, _)>(Self::KIND, state.expose()) {
            Ok((expires_at, ..)) if expires_at <= app.now().timestamp() => Ok(None),
            Ok((_, provider_id, browser, nonce, verifier, purpose, renews)) => {
                Ok(Some(Self { provider_id, browser, nonce, verifier, purpose, renews }))
            }
            Err(_) => expiring_records::read(&mut app.db.conn().await?, &app.keys, state, app.now()).await,
        }
    }
}

/// Finds the pending sign-in, for exactly one caller. One that another browser began is left for that browser to finish.
pub(super) async fn claim<'b>(
    app: &Rolecall,
    provider: &Provider,
    callback: &Callback,
    browsers: &'b [Secret],
) -> Result<Result<(Pending, &'b Secret), Refusal>> {
    let unknown = || Err(Refusal::new(Code::UnknownState, "The `state` is missing, unknown, used or expired."));
    let Some(state) = &callback.state else { return Ok(unknown()) };
    let Some(pending) = Pending::of_state(app, state).await? else { return Ok(unknown()) };
    let refusal = match browsers.iter().find(|secret| secret.hash() == pending.browser) {
        _ if pending.provider_id != provider.id => {
            Refusal::new(Code::WrongIssuer, "The sign-in was started with another provider.")
        }
        None => Refusal::new(Code::OtherBrowser, "The browser does not have the cookie that was set at the start."),
        // Before the code is exchanged: a provider that gets one twice may revoke what it gave for it.
        Some(browser) => {
            let used =
                expiring_records::put(&mut app.db.writer().await?, &app.keys, state, &Used(None), app.now()).await;
            let is_first = used.inspect_err(|error| app.health.note_failure(error))?;
            return Ok(if is_first { Ok((pending, browser)) } else { unknown() });
        }
    };
    let used = expiring_records::read::<Used>(&mut app.db.conn().await?, &app.keys, state, app.now()).await?;
    Ok(if used.is_some() { unknown() } else { Err(refusal) })
}

/// For when Back leads to the callback again.
pub(super) async fn complete(change: &mut Change<'_>, state: &Secret, completed: Completed) -> Result<()> {
    let until = change.now + COMPLETED_FOR;
    expiring_records::replace(&mut change.conn, &change.app.keys, state, &Used(Some(completed)), until).await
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
    let completed = expiring_records::read::<Used>(&mut conn, &app.keys, state, app.now()).await?.and_then(|it| it.0);
    let is_replay = |it: &Completed| browser.is_typed && it.code_hash == callback.code.as_ref().map(Secret::hash);
    Ok(completed.filter(|it| Some(&it.user_id) == user_id.as_ref() && !is_replay(it)).map(|it| it.return_to))
}
