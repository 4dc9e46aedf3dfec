//! The authorization code flow in a browser: sending the person to the provider, and taking them back.

use chrono::TimeDelta;
use rolecall_engine::Evidence;
use serde::{Deserialize, Serialize};
use tracing::instrument;
use url::Url;

use super::{
    NewSession,
    arrival::{Arrival, completed_before, enter},
    gather::{self, Gathered},
    record_refusal, renewal,
    verify::{Identity, matching_issuer, verify_id_token},
};
use crate::{
    model::{CauseKind, Provider},
    runtime::{Rolecall, admission},
    storage::{self, Conn, expiring_records::ExpiringRecord},
    support::{Code, Error, Refusal, Result, Secret, Settings},
    upstream::{TokenSet, is_temporary, quote_provider},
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
    /// The id of the lapsed session that the browser had.
    #[serde(default)]
    renews: Option<String>,
}

impl ExpiringRecord for Pending {
    const KIND: &str = "pending sign-in";
    const LIFETIME: TimeDelta = TimeDelta::minutes(15);
}

/// Anyone can start a sign-in, so of those that are pending only the newest are kept.
pub(crate) async fn trim_pending(conn: &mut Conn) -> Result<()> {
    storage::expiring_records::keep_newest::<Pending>(conn, MAX_PENDING).await
}

/// What a browser brings along to the callback.
pub(crate) struct Browser<'a> {
    /// The values of its binding cookies.
    pub bindings: &'a [Secret],
    /// That of its session cookie.
    pub session_id: Option<&'a str>,
    pub user_agent: &'a str,
    /// The person entered the address, and no page sent them to it.
    pub is_typed: bool,
}

/// The result of a test sign-in, kept just long enough for the admin to look at it.
#[derive(Serialize, Deserialize)]
pub(crate) struct TestRun {
    pub tester_id: String,
    pub provider_id: String,
    pub outcome: Result<Tested, Refusal>,
}

#[derive(Serialize, Deserialize)]
#[serde(untagged)]
pub(crate) enum Tested {
    /// As schema 7 has it.
    Claims(serde_json::Map<String, serde_json::Value>),
    /// In a list, which tells it from those.
    Evidence([Box<Evidence>; 1]),
}

impl ExpiringRecord for TestRun {
    const KIND: &str = "test sign-in";
    const LIFETIME: TimeDelta = TimeDelta::minutes(10);
}

/// The query that the provider sends the browser back with.
#[derive(Default, Deserialize)]
pub(crate) struct Callback {
    pub(super) state: Option<Secret>,
    pub(super) code: Option<Secret>,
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

/// Returns the provider's address to send the browser to. It has this binding cookie, and perhaps a session.
#[instrument(name = "sign_in.start", level = "debug", skip_all)]
pub(crate) async fn start(
    app: &Rolecall,
    provider_id: &str,
    (browser, session_id): (&Secret, Option<&str>),
    purpose: Purpose,
) -> Result<String> {
    let provider = app.snapshot().await?.provider(provider_id)?.clone();
    let lapsed =
        renewal::find_lapsed(app, session_id).await?.filter(|it| it.provider_id.as_ref() == Some(&provider.id));
    let hint = match &lapsed {
        Some(session) => renewal::login_hint(app, &provider, session).await?,
        None => None,
    };
    let authorization = async {
        let reauthenticate = match purpose {
            Purpose::SignIn { reauthenticate, .. } => {
                admission::require_enabled(&provider)?;
                reauthenticate
            }
            Purpose::Test { .. } => false,
        };
        app.upstream.authorize(&provider, &*app.upstream.metadata(&provider).await?, reauthenticate, hint.as_deref())
    };
    let authorization = match (authorization.await, &purpose) {
        (Ok(authorization), _) => authorization,
        (Err(refusal), Purpose::Test { tester_id }) => {
            return report_test(app, &provider, tester_id, Err(refusal)).await;
        }
        (Err(refusal), _) => return Err(record_refusal(app, refusal, Some(&provider), CauseKind::SignIn).await),
    };
    let (nonce, verifier, renews) = (authorization.nonce, authorization.verifier, lapsed.map(|session| session.id));
    let pending =
        Pending { provider_id: provider.id.clone(), browser: browser.hash(), nonce, verifier, purpose, renews };
    storage::expiring_records::put(&mut app.db.writer().await?, &app.keys, &authorization.state, &pending, app.now())
        .await?;
    Ok(authorization.url.into())
}

#[instrument(name = "sign_in.finish", level = "debug", skip_all)]
pub(crate) async fn finish(
    app: &Rolecall,
    provider_id: &str,
    callback: &Callback,
    browser: &Browser<'_>,
) -> Result<Finished> {
    let provider = app.snapshot().await?.provider(provider_id)?.clone();
    let (pending, binding) = match claim_pending(app, &provider, callback, browser.bindings).await? {
        Ok(claimed) => claimed,
        Err(refusal) => {
            return match completed_before(app, callback, browser).await? {
                Some(return_to) => Ok(Finished::Redirect(return_to)),
                None => Err(record_refusal(app, refusal, Some(&provider), CauseKind::SignIn).await),
            };
        }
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
    let renews = pending.renews.as_deref();
    let arrival = Arrival { browser, binding, callback, return_to, reauthenticated, renews };
    let finished = match answer {
        Ok(answer) => Box::pin(enter(app, &provider, answer, arrival)).await,
        Err(refusal) => Err(record_refusal(app, refusal, Some(&provider), CauseKind::SignIn).await),
    };
    if let (Err(Error::Refused { refusal, .. }), Some(id)) = (&finished, renews)
        && !refusal.code.is_outage()
        && !callback.error.as_deref().is_some_and(is_temporary)
    {
        renewal::give_up(app, id).await?;
    }
    finished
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
    let outcome = outcome.map(|evidence| Tested::Evidence([Box::new(evidence)]));
    let (key, run) =
        (Secret::random(), TestRun { tester_id: tester_id.to_owned(), provider_id: provider.id.clone(), outcome });
    storage::expiring_records::put(&mut app.db.writer().await?, &app.keys, &key, &run, app.now()).await?;
    Ok(format!("/admin/simulator?provider={}&test={}", provider.id, key.expose()))
}
