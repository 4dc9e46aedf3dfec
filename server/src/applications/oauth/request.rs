//! An authorization request: its parameters, checking them, and carrying it through a sign-in.

use chrono::TimeDelta;
use rolecall_engine::Timestamp;
use serde::{Deserialize, Serialize};
use serde_json::json;

use super::{Fault, OAuthError, issue::ID_TOKEN, keys, refusals::Refused};
use crate::{
    model::Application,
    runtime::Rolecall,
    support::{Error, Result},
};

const PENDING_REQUEST: &str = "waiting authorization";
const PENDING_REQUEST_LIFETIME: TimeDelta = TimeDelta::minutes(30);
/// For `state`, `nonce` and `scope` together, as JSON, which have to fit in an address while the person signs in.
const MAX_CARRIED_BYTES: usize = 2500;

#[derive(Default, Deserialize)]
#[serde(default)]
pub(super) struct Params {
    pub client_id: String,
    pub redirect_uri: String,
    response_type: String,
    response_mode: Option<String>,
    scope: String,
    pub state: Option<String>,
    nonce: Option<String>,
    code_challenge: Option<String>,
    code_challenge_method: Option<String>,
    prompt: String,
    max_age: Option<String>,
    id_token_hint: Option<String>,
    request: Option<String>,
    request_uri: Option<String>,
    /// Rolecall's own: a sealed [`Request`], on its way back from a sign-in.
    pub resume: Option<String>,
    /// Likewise: the provider did not sign the person in.
    pub declined: Option<String>,
}

impl Params {
    /// And not for a native app's own scheme, which another app could claim too, and to which nothing can be posted.
    fn is_for_web(&self) -> bool {
        url::Url::parse(&self.redirect_uri).is_ok_and(|url| matches!(url.scheme(), "https" | "http"))
    }

    pub fn is_posted(&self) -> bool {
        self.response_mode.as_deref() == Some("form_post") && self.is_for_web()
    }
}

/// A request that has been checked.
#[derive(Serialize, Deserialize)]
pub(super) struct Request {
    pub client_id: String,
    pub redirect_uri: String,
    pub scope: String,
    pub state: Option<String>,
    pub nonce: Option<String>,
    pub code_challenge: Option<String>,
    #[serde(with = "chrono::serde::ts_milliseconds")]
    pub made_at: Timestamp,
    /// `prompt=login` is 0.
    #[serde(rename = "max_age")]
    pub max_age_seconds: Option<u32>,
    /// Whom the application expects, from `id_token_hint`.
    pub user_id: Option<String>,
    /// The provider was given `max_age`, and did not show that it had kept to it. It is now given `prompt=login`.
    #[serde(default)]
    pub insists: bool,
    pub silent: bool,
    #[serde(default)]
    pub is_posted: bool,
    /// The application's, when this was checked.
    #[serde(default)]
    pub epoch: i64,
}

impl Request {
    pub fn seal(&self, app: &Rolecall) -> Result<String> {
        app.keys.seal(PENDING_REQUEST, self)
    }

    pub fn open(app: &Rolecall, sealed: &str) -> Result<Self> {
        app.keys
            .open(PENDING_REQUEST, sealed)
            .map_err(|_| Error::Malformed(Refused::from(Fault::EXPIRED).description()))
    }

    pub fn has_expired(&self, now: Timestamp) -> bool {
        self.made_at + PENDING_REQUEST_LIFETIME <= now
    }

    pub async fn check(app: &Rolecall, application: &Application, params: &Params) -> Result<Self, OAuthError> {
        let prompts: Vec<&str> = params.prompt.split_whitespace().collect();
        let scope = application.grantable(&params.scope).join(" ");
        let carried = json!([scope, params.state, params.nonce]).to_string().len();
        let is_s256 =
            |challenge: &String| challenge.len() == 43 && params.code_challenge_method.as_deref() == Some("S256");
        let max_age = params.max_age.as_deref().map(str::parse::<u32>).transpose();
        let checks = [
            (params.request.is_none(), Fault::REQUEST_OBJECT),
            (params.request_uri.is_none(), Fault::REQUEST_URI),
            (!params.response_type.is_empty(), Fault::NO_RESPONSE_TYPE),
            (params.response_type == "code", Fault::RESPONSE_TYPE),
            (
                params.response_mode.as_deref().is_none_or(|mode| mode == "query") || params.is_posted(),
                Fault::RESPONSE_MODE,
            ),
            (scope.split(' ').any(|scope| scope == "openid"), Fault::NO_OPENID),
            (
                params.code_challenge.is_some() || (params.is_for_web() && !application.is_public()),
                Fault::PUBLIC_WITHOUT_PKCE,
            ),
            (params.code_challenge.is_some() || !application.require_pkce, Fault::NO_PKCE),
            (params.code_challenge.as_ref().is_none_or(is_s256), Fault::PKCE_METHOD),
            (!prompts.contains(&"none") || prompts.len() == 1, Fault::PROMPT),
            (max_age.is_ok(), Fault::MAX_AGE),
            (carried <= MAX_CARRIED_BYTES, Fault::TOO_LONG),
        ];
        if let Some((_, fault)) = checks.into_iter().find(|(holds, _)| !holds) {
            return Err(fault.into());
        }
        let hint = match &params.id_token_hint {
            Some(hint) => Some(keys::verify(app, hint, ID_TOKEN).await?.ok_or(Fault::BAD_HINT)?),
            None => None,
        };
        Ok(Self {
            client_id: params.client_id.clone(),
            redirect_uri: params.redirect_uri.clone(),
            scope,
            state: params.state.clone(),
            nonce: params.nonce.clone(),
            code_challenge: params.code_challenge.clone(),
            made_at: app.now(),
            max_age_seconds: if prompts.contains(&"login") { Some(0) } else { max_age.unwrap_or_default() },
            user_id: hint.and_then(|claims| claims["sub"].as_str().map(str::to_owned)),
            insists: false,
            silent: prompts.contains(&"none"),
            is_posted: params.is_posted(),
            epoch: application.epoch,
        })
    }
}
