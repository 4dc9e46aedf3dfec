//! The end of a browser's sign-in: admitting the person whom the provider has vouched for, and giving them a session.

use std::{collections::BTreeSet, sync::Arc};

use async_trait::async_trait;

use super::{
    Browser, Callback, Finished, NewSession, Purpose,
    gather::Gathered,
    new_session,
    prepare::Early,
    provision,
    refusals::refusal_entry,
    renewal,
    session::seal_tokens,
    start,
    state::{self, Completed},
    verify::{Identity, LEEWAY},
};
use crate::{
    model::{CauseKind, Provider, Session},
    runtime::{
        Change, Rolecall,
        group_commit::{self, Basis, Job},
    },
    storage,
    support::{Code, Error, Refusal, Result, Secret, clock::whole_seconds, secret::sha256},
    upstream::TokenSet,
};

pub(super) const MAX_BINDINGS: usize = 16;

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
    provider: &Arc<Provider>,
    (identity, gathered, tokens): (Identity, Gathered, TokenSet),
    Arrival { browser, binding, callback, return_to, reauthenticated, renews }: Arrival<'_>,
) -> Result<Finished> {
    let bindings = BTreeSet::from_iter(browser.bindings.iter().take(MAX_BINDINGS).chain([binding]).map(Secret::hash));
    let entering = Entering {
        promises_auth_time: app.upstream.metadata(provider).await?.list("claims_supported").contains(&"auth_time"),
        early: Early::read(app, provider, &identity, &gathered).await?,
        provider: Arc::clone(provider),
        identity,
        gathered,
        tokens,
        user_agent: browser.user_agent.to_owned(),
        bindings: Vec::from_iter(bindings),
        session_id: browser.session_id.map(str::to_owned),
        state: callback.state.clone(),
        code_hash: callback.code.as_ref().map(Secret::hash),
        return_to: return_to.clone(),
        reauthenticated,
        renews: renews.map(str::to_owned),
    };
    match group_commit::submit(app, entering).await? {
        Outcome::SignedIn(session) => Ok(Finished::SignedIn(session)),
        Outcome::Refused(error) => Err(error),
        Outcome::Unwanted => Ok(Finished::Redirect(return_to)),
        Outcome::NeedsCredentials => {
            let purpose = Purpose::SignIn { return_to, reauthenticate: true, max_age: None };
            start(app, &provider.id, (binding, None), purpose).await.map(Finished::Redirect)
        }
    }
}

struct Entering {
    provider: Arc<Provider>,
    promises_auth_time: bool,
    identity: Identity,
    gathered: Gathered,
    tokens: TokenSet,
    early: Early,
    user_agent: String,
    /// The hashes of the browser's binding cookies.
    bindings: Vec<String>,
    session_id: Option<String>,
    state: Option<Secret>,
    code_hash: Option<String>,
    return_to: String,
    reauthenticated: bool,
    renews: Option<String>,
}

enum Outcome {
    SignedIn(NewSession),
    Refused(Error),
    /// Nobody asked for this sign-in, and meanwhile someone has ended the session on purpose.
    Unwanted,
    /// The user was not known when the flow began, so it has to be restarted with `prompt=login`.
    NeedsCredentials,
}

#[async_trait]
impl Job for Entering {
    type Output = Outcome;

    fn identity(&self) -> [&str; 2] {
        [self.identity.issuer(), self.identity.subject()]
    }

    fn basis(&self) -> Option<&Basis> {
        self.early.basis()
    }

    async fn write(&mut self, change: &mut Change<'_>, is_current: bool) -> Result<Outcome> {
        let (app, provider, identity) = (change.app, &*self.provider, &self.identity);
        let earlier = match &self.renews {
            Some(id) => storage::sessions::find(&mut change.conn, id).await?,
            None => None,
        };
        if self.renews.is_some() && earlier.is_none() {
            return Ok(Outcome::Unwanted);
        }
        let mut prepared = self.early.take(is_current, change, (provider, identity), &self.gathered).await?;
        // Anyone can take `prompt` out of an address, so a provider that is known to send `auth_time` has to.
        let sends_auth_time = prepared.before.claims.get("auth_time").is_some() || self.promises_auth_time;
        if let Some(required_at) = prepared.take_reauth_after().filter(|_| !prepared.before.user.disabled) {
            if !self.reauthenticated {
                return Ok(Outcome::NeedsCredentials);
            }
            if identity.authenticated_at().map_or(sends_auth_time, |at| at < whole_seconds(required_at) - LEEWAY) {
                let refusal =
                    Refusal::new(Code::StaleSignIn, "The provider did not ask for credentials again (`auth_time`).");
                let entry = refusal_entry(&refusal, Some(provider), CauseKind::SignIn).user(&prepared.before.user);
                return Ok(Outcome::Refused(Error::Refused { refusal, reference: Some(change.record(entry).await?) }));
            }
        }
        let user = match provision::admit(change, provider, prepared, &self.gathered, CauseKind::SignIn).await? {
            Ok(user_access) => user_access.user,
            Err(refused) => return Ok(Outcome::Refused(refused)),
        };
        let session = new_session(change, &self.user_agent);
        // A provider that never sends `auth_time` is trusted to have honoured `prompt=login`.
        let believed = (self.reauthenticated && !sends_auth_time).then_some(session.created_at);
        let session = Session {
            user_id: Some(user.id.clone()),
            provider_id: Some(provider.id.clone()),
            sid: identity.claims().text("sid").map(sha256),
            authenticated_at: identity.authenticated_at().or(believed).map(|at| at.min(session.created_at)),
            ..session
        };
        let mut session = renewal::continuing(app, session, earlier, self.session_id.as_deref());
        session.tokens = Some(seal_tokens(app, &session.id, &self.tokens)?);
        let session = NewSession::store(change, session, self.return_to.clone()).await?;
        storage::sessions::add_browsers(&mut change.conn, &session.session_id, &self.bindings).await?;
        if self.renews.is_some() {
            renewal::take_over_applications(change, &session.session_id, &user.id).await?;
        }
        if let Some(state) = &self.state {
            let (return_to, code_hash) = (self.return_to.clone(), self.code_hash.clone());
            state::complete(change, state, Completed { user_id: user.id, return_to, code_hash }).await?;
        }
        Ok(Outcome::SignedIn(session))
    }
}
