//! The authorization code flow in a browser: sending the person to the provider, and taking them back.

use std::sync::Arc;

use chrono::TimeDelta;
use rolecall_engine::Evidence;
use serde::{Deserialize, Serialize};
use tracing::instrument;
use url::Url;

use super::{
    NewSession,
    arrival::{Arrival, enter},
    gather::{self, Gathered},
    record_refusal, renewal,
    state::{self, Pending},
    verify::{Identity, matching_issuer, verify_id_token},
};
use crate::{
    model::{CauseKind, Provider},
    runtime::{Rolecall, admission},
    storage::{self, expiring_records::ExpiringRecord},
    support::{Code, Error, Refusal, Result, Secret, Settings},
    upstream::{Challenge, TokenSet, is_temporary, quote_provider},
};

/// A longer address gives way to its host's home page.
const MAX_RETURN_TO_BYTES: usize = 8192;
/// How the return address of a sign-in starts, if an application is waiting for it.
pub(crate) const RESUME_AUTHORIZATION: &str = "/oauth/authorize?resume=";
/// What a provider answers when the person cancels, or it will not have them. The application is told so.
const DECLINED: [&str; 5] =
    ["access_denied", "consent_required", "interaction_required", "login_required", "account_selection_required"];

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) enum Purpose {
    SignIn {
        return_to: String,
        reauthenticate: bool,
        /// In seconds. Only the start needs it.
        #[serde(skip)]
        max_age: Option<u32>,
    },
    /// An admin wants to see the claims. Nobody is provisioned or signed in.
    Test { tester_id: String },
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
    // Before the query, a browser reads a backslash as a slash.
    let plain = |text: &&str| {
        !text.contains(char::is_control) && !text.split(['?', '#']).next().unwrap_or_default().contains('\\')
    };
    let url = wanted.filter(plain).and_then(|wanted| settings.public_url.join(wanted).ok());
    let url = url.and_then(|url| if url.as_str().len() > MAX_RETURN_TO_BYTES { url.join("/").ok() } else { Some(url) });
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
    let address = async {
        let max_age = match purpose {
            Purpose::SignIn { reauthenticate, max_age, .. } => {
                admission::require_enabled(&provider)?;
                if reauthenticate { Some(0) } else { max_age }
            }
            Purpose::Test { .. } => None,
        };
        let (metadata, challenge) = (app.upstream.metadata(&provider).await?, Challenge::random());
        let pending = Pending {
            provider_id: provider.id.clone(),
            browser: browser.hash(),
            nonce: challenge.nonce.clone(),
            verifier: challenge.verifier.clone(),
            purpose: purpose.clone(),
            renews: lapsed.map(|session| session.id),
        };
        let state = pending.into_state(app).await?;
        Ok(app.upstream.authorize(&provider, &metadata, (&state, challenge), max_age, hint.as_deref())?.into())
    };
    match (address.await, &purpose) {
        (Err(Error::Refused { refusal, .. }), Purpose::Test { tester_id }) => {
            report_test(app, &provider, tester_id, Err(refusal)).await
        }
        (Err(Error::Refused { refusal, .. }), _) => {
            let error = record_refusal(app, refusal, Some(&provider), CauseKind::SignIn).await;
            app.metrics.count_sign_in(&provider.id, "browser", Some(&error));
            Err(error)
        }
        (address, _) => address,
    }
}

#[instrument(name = "sign_in.finish", level = "debug", skip_all)]
pub(crate) async fn finish(
    app: &Rolecall,
    provider_id: &str,
    callback: &Callback,
    browser: &Browser<'_>,
) -> Result<Finished> {
    let provider = app.snapshot().await?.provider(provider_id)?.clone();
    let finished = finish_with(app, &provider, callback, browser).await;
    if !matches!(finished, Ok(Finished::Redirect(_))) {
        app.metrics.count_sign_in(&provider.id, "browser", finished.as_ref().err());
    }
    finished
}

async fn finish_with(
    app: &Rolecall,
    provider: &Arc<Provider>,
    callback: &Callback,
    browser: &Browser<'_>,
) -> Result<Finished> {
    let (pending, binding) = match state::claim(app, provider, callback, browser.bindings).await? {
        Ok(claimed) => claimed,
        Err(refusal) => {
            return match state::completed_before(app, callback, browser).await? {
                Some(return_to) => Ok(Finished::Redirect(return_to)),
                None => Err(record_refusal(app, refusal, Some(provider), CauseKind::SignIn).await),
            };
        }
    };
    let answer = redeem(app, provider, callback, &pending).await;
    let (return_to, reauthenticated) = match pending.purpose {
        Purpose::SignIn { return_to, reauthenticate, .. } => (return_to, reauthenticate),
        Purpose::Test { tester_id } => {
            let evidence =
                answer.map(|(_, gathered, _)| Evidence::default().updated(&gathered.answers, &provider.policy));
            return report_test(app, provider, &tester_id, evidence).await.map(Finished::Redirect);
        }
    };
    let renews = pending.renews.as_deref();
    let is_declined = callback.error.as_deref().is_some_and(|error| DECLINED.contains(&error));
    let to_application =
        (is_declined && return_to.starts_with(RESUME_AUTHORIZATION)).then(|| format!("{return_to}&declined=true"));
    let arrival = Arrival { browser, binding, callback, return_to, reauthenticated, renews };
    let finished = match answer {
        Ok(answer) => Box::pin(enter(app, provider, answer, arrival)).await,
        Err(refusal) => Err(record_refusal(app, refusal, Some(provider), CauseKind::SignIn).await),
    };
    if let (Err(Error::Refused { refusal, .. }), Some(id)) = (&finished, renews)
        && !refusal.code.is_outage()
        && !callback.error.as_deref().is_some_and(is_temporary)
    {
        renewal::give_up(app, id).await?;
    }
    match (finished, to_application) {
        (Err(refused @ Error::Refused { .. }), Some(address)) => {
            app.metrics.count_sign_in(&provider.id, "browser", Some(&refused));
            Ok(Finished::Redirect(address))
        }
        (finished, _) => finished,
    }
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
