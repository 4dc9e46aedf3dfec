//! The authorization code flow in a browser: sending the person to the provider, and taking them back.

use chrono::TimeDelta;
use rolecall_engine::Evidence;
use serde::{Deserialize, Serialize};
use tracing::instrument;
use url::Url;

use super::{
    NewSession,
    gather::{self, Gathered},
    new_session, provision, record_refusal,
    refusals::refusal_entry,
    session::seal_tokens,
    verify::{Identity, LEEWAY, matching_issuer, verify_id_token},
};
use crate::{
    model::{ActorRef, CauseKind, Provider, Session},
    runtime::{Rolecall, admission},
    storage::{self, Conn, expiring_records::ExpiringRecord},
    support::{Code, Error, Refusal, Result, Secret, Settings, clock::whole_seconds},
    upstream::{TokenSet, quote_provider},
};

const MAX_PENDING: usize = 50_000;
const MAX_RETURN_TO_BYTES: usize = 8192;

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) enum Purpose {
    SignIn {
        return_to: String,
        reauthenticate: bool,
    },
    /// An admin wants to see the claims. Nobody is provisioned or signed in.
    Test {
        tester_id: String,
    },
}

/// A sign-in that has gone to the provider. It is found by its `state`.
#[derive(Serialize, Deserialize)]
struct Pending {
    provider_id: String,
    /// The hash of the cookie that binds it to the browser in which it began.
    browser: String,
    nonce: String,
    verifier: String,
    purpose: Purpose,
}

impl ExpiringRecord for Pending {
    const KIND: &str = "pending sign-in";
    const LIFETIME: TimeDelta = TimeDelta::minutes(15);
}

/// Anyone can start a sign-in, so of those that are pending only the newest are kept.
pub(crate) async fn trim_pending(conn: &mut Conn) -> Result<()> {
    storage::expiring_records::keep_newest::<Pending>(conn, MAX_PENDING).await
}

/// The result of a test sign-in, kept just long enough for the admin to look at it.
#[derive(Serialize, Deserialize)]
pub(crate) struct TestRun {
    pub tester_id: String,
    pub provider_id: String,
    pub outcome: Result<Evidence, Refusal>,
}

impl ExpiringRecord for TestRun {
    const KIND: &str = "test sign-in result";
    const LIFETIME: TimeDelta = TimeDelta::minutes(10);
}

/// The query that the provider sends the browser back with.
#[derive(Default, Deserialize)]
pub(crate) struct Callback {
    state: Option<Secret>,
    code: Option<Secret>,
    iss: Option<String>,
    error: Option<String>,
    error_description: Option<String>,
}

pub(crate) enum Finished {
    SignedIn(NewSession),
    /// The browser has to go on to this address, without a session.
    Redirect(String),
}

/// A path on this site, or an address on one of the `return_hosts`. Anything that could lead elsewhere becomes the home page.
pub fn safe_return_to(settings: &Settings, wanted: Option<&str>) -> String {
    let plain =
        |text: &&str| text.len() <= MAX_RETURN_TO_BYTES && !text.contains(|c: char| c == '\\' || c.is_control());
    let url = wanted.filter(plain).and_then(|wanted| settings.public_url.join(wanted).ok());
    let here = |url: &Url| url.scheme() == settings.public_url.scheme() && url.origin() == settings.public_url.origin();
    match url.filter(|url| if here(url) { !url.path().starts_with("//") } else { settings.is_return_host(url) }) {
        Some(url) if here(&url) => url[url::Position::BeforePath..].to_owned(),
        Some(url) => url.into(),
        None => "/".to_owned(),
    }
}

/// Returns the provider's address to send the browser to.
#[instrument(name = "sign_in.start", level = "debug", skip_all)]
pub(crate) async fn start(app: &Rolecall, provider_id: &str, browser: &Secret, purpose: Purpose) -> Result<String> {
    let provider = app.snapshot().await?.provider(provider_id)?.clone();
    let authorization = async {
        let reauthenticate = match purpose {
            Purpose::SignIn { reauthenticate, .. } => {
                admission::require_enabled(&provider)?;
                reauthenticate
            }
            Purpose::Test { .. } => false,
        };
        app.upstream.authorize(&provider, &*app.upstream.metadata(&provider).await?, reauthenticate, None)
    };
    let authorization = match (authorization.await, &purpose) {
        (Ok(authorization), _) => authorization,
        (Err(refusal), Purpose::Test { tester_id }) => {
            return report_test(app, &provider, tester_id, Err(refusal)).await;
        }
        (Err(refusal), _) => return Err(record_refusal(app, refusal, Some(&provider), CauseKind::SignIn).await),
    };
    let (nonce, verifier) = (authorization.nonce, authorization.verifier);
    let pending = Pending { provider_id: provider.id.clone(), browser: browser.hash(), nonce, verifier, purpose };
    storage::expiring_records::put(&mut app.db.writer().await?, &app.keys, &authorization.state, &pending, app.now())
        .await?;
    Ok(authorization.url.into())
}

/// `browsers` are the values of this browser's binding cookies.
#[instrument(name = "sign_in.finish", level = "debug", skip_all)]
pub(crate) async fn finish(
    app: &Rolecall,
    provider_id: &str,
    callback: &Callback,
    browsers: &[Secret],
    user_agent: &str,
) -> Result<Finished> {
    let provider = app.snapshot().await?.provider(provider_id)?.clone();
    let (pending, browser) = match claim_pending(app, &provider, callback, browsers).await? {
        Ok(claimed) => claimed,
        Err(refusal) => return Err(record_refusal(app, refusal, Some(&provider), CauseKind::SignIn).await),
    };
    let answer = redeem(app, &provider, callback, &pending).await;
    let (return_to, reauthenticated) = match pending.purpose {
        Purpose::SignIn { return_to, reauthenticate } => (return_to, reauthenticate),
        Purpose::Test { tester_id } => {
            let evidence =
                answer.map(|(_, gathered, _)| Evidence::default().updated(&gathered.answers, &provider.policy));
            return report_test(app, &provider, &tester_id, evidence).await.map(Finished::Redirect);
        }
    };
    let (identity, gathered, tokens) = match answer {
        Ok(answer) => answer,
        Err(refusal) => return Err(record_refusal(app, refusal, Some(&provider), CauseKind::SignIn).await),
    };

    let promises_auth_time = app.upstream.metadata(&provider).await?.list("claims_supported").contains(&"auth_time");
    let mut change = app.begin(ActorRef::anonymous()).await?;
    let (mut user_access, is_new) = provision::identify(&mut change, &identity).await?;
    // Anyone can take `prompt` out of an address, so a provider that is known to send `auth_time` has to.
    let sends_auth_time = user_access.claims.get("auth_time").is_some() || promises_auth_time;
    if let Some(required_at) = user_access.user.reauth_after.take().filter(|_| !user_access.user.disabled) {
        if !reauthenticated {
            // The user was not known when the flow began, so it is restarted with `prompt=login`.
            drop(change);
            let purpose = Purpose::SignIn { return_to, reauthenticate: true };
            return start(app, provider_id, browser, purpose).await.map(Finished::Redirect);
        }
        if identity.authenticated_at().map_or(sends_auth_time, |at| at < whole_seconds(required_at) - LEEWAY) {
            let refusal =
                Refusal::new(Code::StaleSignIn, "The provider did not ask for credentials again (`auth_time`).");
            let seq = change
                .record(refusal_entry(&refusal, Some(&provider), CauseKind::SignIn).user(&user_access.user))
                .await?;
            change.commit().await?;
            return Err(Error::Refused { refusal, reference: Some(seq) });
        }
    }
    let verdict = provision::admit(&mut change, &provider, (user_access, is_new), gathered, CauseKind::SignIn).await?;
    let session = new_session(&change, user_agent);
    // A provider that never sends `auth_time` is trusted to have honoured `prompt=login`.
    let believed = (reauthenticated && !sends_auth_time).then_some(session.created_at);
    let authenticated_at = identity.authenticated_at().or(believed);
    let user = match verdict {
        Ok(user_access) => user_access.user,
        Err(refused) => return change.commit().await.and(Err(refused)),
    };
    let session = Session {
        user_id: Some(user.id),
        provider_id: Some(provider.id.clone()),
        sid: identity.claims().text("sid").map(crate::support::secret::sha256),
        authenticated_at: authenticated_at.map(|at| at.min(session.created_at)),
        tokens: Some(seal_tokens(app, &session.id, &tokens)?),
        ..session
    };
    let session = NewSession::store(&mut change, session, return_to).await?;
    change.commit().await.map(|_| Finished::SignedIn(session))
}

/// Finds and consumes the pending sign-in. One that another browser began is left for that browser to finish.
async fn claim_pending<'b>(
    app: &Rolecall,
    provider: &Provider,
    callback: &Callback,
    browsers: &'b [Secret],
) -> Result<Result<(Pending, &'b Secret), Refusal>> {
    let unknown = || Err(Refusal::new(Code::UnknownState, "The `state` is missing, unknown, used or expired."));
    let Some(state) = &callback.state else { return Ok(unknown()) };
    let mut conn = app.db.writer().await?;
    let Some(pending) = storage::expiring_records::read::<Pending>(&mut conn, &app.keys, state, app.now()).await?
    else {
        return Ok(unknown());
    };
    if pending.provider_id != provider.id {
        return Ok(Err(Refusal::new(Code::WrongIssuer, "The sign-in was started with another provider.")));
    }
    let Some(browser) = browsers.iter().find(|secret| secret.hash() == pending.browser) else {
        return Ok(Err(Refusal::new(
            Code::OtherBrowser,
            "The browser does not have the cookie that was set at the start.",
        )));
    };
    Ok(if storage::expiring_records::consume::<Pending>(&mut conn, state).await? {
        Ok((pending, browser))
    } else {
        unknown()
    })
}

/// Exchanges the code, verifies the ID token and gathers the claims.
async fn redeem(
    app: &Rolecall,
    provider: &Provider,
    callback: &Callback,
    pending: &Pending,
) -> Result<(Identity, Gathered, TokenSet), Refusal> {
    let metadata = app.upstream.metadata(provider).await?;
    let [iss, error] =
        [&callback.iss, &callback.error].map(|given| given.as_deref().filter(|it| !it.trim().is_empty()));
    if let Some(named) = iss.filter(|named| matching_issuer(provider, named).is_none()) {
        return Err(Refusal::new(
            Code::WrongIssuer,
            format!("The callback's `iss` parameter is `{}`.", quote_provider(named)),
        ));
    }
    if let Some(error) = error {
        let code = match error {
            "access_denied" => Code::AccessDenied,
            "invalid_scope" => Code::InvalidScope,
            _ => Code::ProviderError,
        };
        let said = format!("`{error}`. {}", callback.error_description.as_deref().unwrap_or_default());
        return Err(Refusal::new(code, format!("The provider answered {}", quote_provider(&said))));
    }
    if iss.is_none() && metadata.supports_iss_parameter() {
        return Err(Refusal::new(Code::WrongIssuer, "The callback lacks the `iss` parameter that discovery promises."));
    }
    let code =
        callback.code.as_ref().ok_or_else(|| Refusal::new(Code::ProviderError, "The callback has no `code`."))?;
    let began = app.now();
    let tokens = app.upstream.exchange(provider, &metadata, code.expose(), &pending.verifier).await?;
    let id_token = tokens
        .id_token
        .as_deref()
        .ok_or_else(|| Refusal::new(Code::MalformedToken, "The provider sent no ID token."))?;
    let identity = verify_id_token(app, provider, id_token, Some(&pending.nonce)).await?;
    let gathered = gather::from_token(app, provider, &identity, Some(&tokens), began).await?;
    Ok((identity, gathered, tokens))
}

/// Returns the address of the page that shows the result.
async fn report_test(
    app: &Rolecall,
    provider: &Provider,
    tester_id: &str,
    outcome: Result<Evidence, Refusal>,
) -> Result<String> {
    let (key, run) =
        (Secret::random(), TestRun { tester_id: tester_id.to_owned(), provider_id: provider.id.clone(), outcome });
    storage::expiring_records::put(&mut app.db.writer().await?, &app.keys, &key, &run, app.now()).await?;
    Ok(format!("/admin/simulator?provider={}&test={}", provider.id, key.expose()))
}
