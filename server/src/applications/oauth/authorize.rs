//! The authorization endpoint. There is no consent page: every application was registered by an admin.

use chrono::TimeDelta;
use rolecall_engine::Timestamp;
use serde::{Deserialize, Serialize};
use serde_json::json;
use tracing::instrument;
use url::Url;

use super::{OAuthError, issue::ID_TOKEN, issuer, keys, oauth_error};
use crate::{
    model::{Application, Cause, CauseKind, EventType, Session},
    providers,
    runtime::{Actor, Rolecall},
    sign_in::LEEWAY,
    storage::{self, expiring_records::ExpiringRecord},
    support::{Error, Result, Secret, input},
};

const PENDING_REQUEST: &str = "waiting authorization";
const PENDING_REQUEST_LIFETIME: TimeDelta = TimeDelta::minutes(30);
/// For `state`, `nonce` and `scope` together, as JSON, which have to fit in an address while the person signs in.
const MAX_CARRIED_BYTES: usize = 2500;

#[derive(Default, Deserialize)]
#[serde(default)]
struct Params {
    client_id: String,
    redirect_uri: String,
    response_type: String,
    response_mode: Option<String>,
    scope: String,
    state: Option<String>,
    nonce: Option<String>,
    code_challenge: Option<String>,
    code_challenge_method: Option<String>,
    prompt: String,
    max_age: Option<String>,
    id_token_hint: Option<String>,
    request: Option<String>,
    request_uri: Option<String>,
    /// Rolecall's own: a [`Request`], encrypted, on its way back from a sign-in.
    resume: Option<String>,
}

/// A request that has been checked.
#[derive(Serialize, Deserialize)]
pub(super) struct Request {
    pub client_id: String,
    pub redirect_uri: String,
    pub scope: String,
    state: Option<String>,
    pub nonce: Option<String>,
    pub code_challenge: Option<String>,
    #[serde(with = "chrono::serde::ts_milliseconds")]
    made_at: Timestamp,
    /// `prompt=login` is 0.
    #[serde(rename = "max_age")]
    max_age_seconds: Option<u32>,
    /// Whom the application expects, from `id_token_hint`.
    user_id: Option<String>,
    silent: bool,
}

/// What a code stands for.
#[derive(Serialize, Deserialize)]
pub(super) struct Code {
    pub request: Request,
    pub session_id: String,
}

impl ExpiringRecord for Code {
    const KIND: &str = "authorization code";
    const LIFETIME: TimeDelta = TimeDelta::seconds(60);
}

/// Returns where to send the browser. It is an error, shown here, only when the application cannot be trusted with it.
#[instrument(name = "oauth.authorize", level = "debug", skip_all)]
pub(crate) async fn authorize(app: &Rolecall, actor: Option<&Actor>, query: &[u8]) -> Result<String> {
    let mut params: Params = input::from_form(query)?;
    let resumed = params.resume.as_deref().map(|sealed| resume(app, sealed)).transpose()?;
    if let Some(request) = &resumed {
        (params.client_id, params.redirect_uri) = (request.client_id.clone(), request.redirect_uri.clone());
        params.state.clone_from(&request.state);
    }
    let application = storage::applications::by_client_id(&mut app.db.conn().await?, &params.client_id).await?;
    let application =
        application.ok_or_else(|| Error::Malformed("The application's `client_id` is not registered here.".into()))?;
    let mut back =
        (Url::parse(&params.redirect_uri).ok().filter(|_| application.redirect_uris.contains(&params.redirect_uri)))
            .ok_or_else(|| {
                Error::Malformed("The `redirect_uri` is not exactly one of the application's `redirect_uris`.".into())
            })?;

    let outcome = async {
        let (is_back, request) = match resumed {
            Some(request) => (true, request),
            None => (false, check(app, &application, &params).await?),
        };
        grant(app, &application, actor, request, is_back).await
    };
    let mut answer = match outcome.await {
        Ok(Granted::NotYet(sign_in)) => return Ok(sign_in),
        Ok(Granted::Code(code)) => vec![("code", code.expose().to_owned())],
        Err(OAuthError::Protocol(error, description)) => {
            vec![("error", error.to_owned()), ("error_description", description)]
        }
        Err(OAuthError::Other(error)) => return Err(error),
    };
    if let Some(state) = params.state {
        answer.push(("state", state));
    }
    back.query_pairs_mut().extend_pairs(answer).append_pair("iss", &issuer(&app.settings));
    Ok(back.into())
}

fn resume(app: &Rolecall, sealed: &str) -> Result<Request> {
    let request = app.keys.open(PENDING_REQUEST, sealed).ok();
    let is_recent = |request: &Request| app.now() - PENDING_REQUEST_LIFETIME < request.made_at;
    request.filter(is_recent).ok_or_else(|| {
        Error::Malformed("This sign-in has expired. Go back to the application, and start again.".into())
    })
}

async fn check(app: &Rolecall, application: &Application, params: &Params) -> Result<Request, OAuthError> {
    let prompts: Vec<&str> = params.prompt.split_whitespace().collect();
    let scope = application.grantable(&params.scope).join(" ");
    let carried = json!([scope, params.state, params.nonce]).to_string().len();
    let is_s256 = |challenge: &String| challenge.len() == 43 && params.code_challenge_method.as_deref() == Some("S256");
    let max_age = params.max_age.as_deref().map(str::parse::<u32>).transpose();
    let checks = [
        (params.request.is_none(), "request_not_supported", "Request objects are not supported."),
        (params.request_uri.is_none(), "request_uri_not_supported", "Request objects are not supported."),
        (!params.response_type.is_empty(), "invalid_request", "response_type is missing."),
        (params.response_type == "code", "unsupported_response_type", "response_type must be code."),
        (
            params.response_mode.as_deref().is_none_or(|mode| mode == "query"),
            "invalid_request",
            "response_mode must be query.",
        ),
        (scope.split(' ').any(|scope| scope == "openid"), "invalid_scope", "scope must include openid."),
        (
            params.code_challenge.is_some() || !application.require_pkce,
            "invalid_request",
            "code_challenge is missing: PKCE is required.",
        ),
        (
            params.code_challenge.as_ref().is_none_or(is_s256),
            "invalid_request",
            "code_challenge must be made with the method S256.",
        ),
        (
            !prompts.contains(&"none") || prompts.len() == 1,
            "invalid_request",
            "prompt=none cannot be combined with another value.",
        ),
        (max_age.is_ok(), "invalid_request", "max_age must be a number of seconds."),
        (
            carried <= MAX_CARRIED_BYTES,
            "invalid_request",
            "state, nonce and scope together are over the limit of 2,500 bytes.",
        ),
    ];
    if let Some((_, error, description)) = checks.into_iter().find(|(holds, ..)| !holds) {
        return Err(oauth_error(error, description));
    }
    let user_id = match &params.id_token_hint {
        Some(hint) => {
            let claims = keys::verify(app, hint, ID_TOKEN)
                .await?
                .ok_or_else(|| oauth_error("invalid_request", "id_token_hint does not verify."))?;
            claims["sub"].as_str().map(str::to_owned)
        }
        None => None,
    };
    Ok(Request {
        client_id: params.client_id.clone(),
        redirect_uri: params.redirect_uri.clone(),
        scope,
        state: params.state.clone(),
        nonce: params.nonce.clone(),
        code_challenge: params.code_challenge.clone(),
        made_at: app.now(),
        max_age_seconds: if prompts.contains(&"login") { Some(0) } else { max_age.unwrap_or_default() },
        user_id,
        silent: prompts.contains(&"none"),
    })
}

enum Granted {
    Code(Secret),
    /// The person has to sign in first, at this address.
    NotYet(String),
}

async fn grant(
    app: &Rolecall,
    application: &Application,
    actor: Option<&Actor>,
    request: Request,
    is_back: bool,
) -> Result<Granted, OAuthError> {
    // Only a person's own browser session will do: not an API token, a bearer token or a recovery link.
    let person = actor.and_then(|actor| Some((actor, actor.user_id()?, actor.session_id()?)));
    let session = match person {
        Some((.., session_id)) => storage::sessions::find(&mut app.db.conn().await?, session_id).await?,
        None => None,
    };
    let (Some((actor, user_id, _)), Some(session)) = (person, session) else {
        return if is_back {
            // With a provider that signs people in silently, another try would be a redirect loop.
            Err(oauth_error("login_required", "The browser came back from signing in without a session."))
        } else {
            send_to_sign_in(app, &request, None).await
        };
    };
    let just_signed_in = is_back && session.signed_in_at() >= request.made_at;
    if request.user_id.as_deref().is_some_and(|expected| expected != user_id)
        || !is_recent_enough(&session, &request, just_signed_in)
    {
        return if just_signed_in {
            Err(oauth_error("login_required", "The sign-in was not a fresh one, or was someone else's."))
        } else {
            send_to_sign_in(app, &request, session.provider_id.as_deref().filter(|_| request.user_id.is_none())).await
        };
    }
    if !application.admits(actor.access()) {
        let mut change = app.begin(actor.who().clone()).await?;
        let role = application.shown(change.snapshot.directory()).required_role.unwrap_or_default();
        let entry = application
            .event(EventType::AuthorizationRefused)
            .user(&storage::users::get(&mut change.conn, user_id).await?);
        change
            .record(
                entry.cause(Cause::because(CauseKind::SignIn, format!("The application requires the role `{role}`."))),
            )
            .await?;
        change.commit().await?;
        return Err(oauth_error("access_denied", "This person does not have the role that the application requires."));
    }
    let code = Secret::random();
    storage::expiring_records::put(
        &mut app.db.writer().await?,
        &app.keys,
        &code,
        &Code { request, session_id: session.id },
        app.now(),
    )
    .await?;
    Ok(Granted::Code(code))
}

/// Judged by when the person last gave their provider credentials. If that is not known, it is not recent.
fn is_recent_enough(session: &Session, request: &Request, just_signed_in: bool) -> bool {
    let leeway = if just_signed_in { LEEWAY } else { TimeDelta::zero() };
    let is_within =
        |max_age: TimeDelta| session.authenticated_at.is_some_and(|at| request.made_at - at < max_age + leeway);
    request
        .max_age_seconds
        .is_none_or(|seconds| (seconds > 0 || just_signed_in) && is_within(TimeDelta::seconds(seconds.into())))
}

/// Straight to the provider where that is known or there is only one, and otherwise to the page that offers them.
async fn send_to_sign_in(app: &Rolecall, request: &Request, provider_id: Option<&str>) -> Result<Granted, OAuthError> {
    if request.silent {
        return Err(oauth_error("login_required", "The person has to sign in."));
    }
    let choices = providers::choices(app).await?;
    let only = provider_id.or(choices.first().filter(|_| choices.len() == 1).map(|choice| choice.id.as_str()));
    let mut query = url::form_urlencoded::Serializer::new(String::new());
    query.append_pair("return_to", &format!("/oauth/authorize?resume={}", app.keys.seal(PENDING_REQUEST, request)?));
    if request.max_age_seconds.is_some() {
        query.append_pair("prompt", "login");
    }
    Ok(Granted::NotYet(format!(
        "{}?{}",
        only.map_or("/sign-in".to_owned(), |id| format!("/auth/login/{id}")),
        query.finish()
    )))
}
