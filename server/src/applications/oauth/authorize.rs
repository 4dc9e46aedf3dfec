//! The authorization endpoint. There is no consent page: every application was registered by an admin.

use chrono::TimeDelta;
use serde::{Deserialize, Serialize};
use tracing::instrument;
use url::Url;

use super::{
    Fault, OAuthError, issuer,
    refusals::Refused,
    request::{Params, Request},
};
use crate::{
    model::{Application, CauseKind, Session},
    providers,
    runtime::{Actor, Rolecall},
    sign_in::{LEEWAY, RESUME_AUTHORIZATION},
    storage::{self, expiring_records::ExpiringRecord},
    support::{Error, Result, Secret, input},
};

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

/// Where the browser goes next.
pub(crate) enum Onward {
    Redirect(String),
    Post { address: String, fields: Vec<(&'static str, String)> },
}

/// It is an error, shown here, only when the application cannot be trusted with it.
#[instrument(name = "oauth.authorize", level = "debug", skip_all)]
pub(crate) async fn authorize(app: &Rolecall, actor: Option<&Actor>, query: &[u8]) -> Result<Onward> {
    let user_id = actor.and_then(Actor::user_id);
    let mut params: Params = match input::from_form(query) {
        Ok(params) => params,
        Err(error) => return record_malformed(app, query, &error, user_id).await.and(Err(error)),
    };
    let resumed = params.resume.as_deref().map(|sealed| Request::open(app, sealed)).transpose()?;
    if let Some(request) = &resumed {
        (params.client_id, params.redirect_uri) = (request.client_id.clone(), request.redirect_uri.clone());
        params.state.clone_from(&request.state);
    }
    let is_posted = resumed.as_ref().map_or(params.is_posted(), |request| request.is_posted);
    let application = storage::applications::by_client_id(&mut app.db.conn().await?, &params.client_id).await?;
    let application =
        application.ok_or_else(|| Error::Malformed("The application's `client_id` is not registered here.".into()))?;
    let is_registered = application.is_among(&application.redirect_uris, &params.redirect_uri);
    let back = match Url::parse(&params.redirect_uri) {
        _ if resumed.as_ref().is_some_and(|request| request.has_expired(app.now())) => Err(Fault::EXPIRED.into()),
        Ok(back) if is_registered => Ok(back),
        _ => Err(Fault::UNKNOWN_REDIRECT.at(&params.redirect_uri)),
    };
    let mut back = match back {
        Ok(back) => back,
        Err(refused) => {
            refused.record(app, &application, CauseKind::SignIn, user_id).await?;
            return Err(Error::Malformed(refused.description()));
        }
    };

    let outcome = async {
        let (is_back, request) = match resumed {
            Some(_) if params.declined.is_some() => return Err(Fault::DECLINED.into()),
            Some(request) => (true, request),
            None => (false, Request::check(app, &application, &params).await?),
        };
        grant(app, &application, actor, request, is_back).await
    };
    let mut fields = match outcome.await {
        Ok(Granted::NotYet(sign_in)) => return Ok(Onward::Redirect(sign_in)),
        Ok(Granted::Code(code)) => vec![("code", code.expose().to_owned())],
        Err(OAuthError::Refused(refused)) => {
            refused.record(app, &application, CauseKind::SignIn, user_id).await?;
            vec![("error", refused.fault.error.to_owned()), ("error_description", refused.description())]
        }
        Err(OAuthError::Other(error)) => return Err(error),
    };
    if let Some(state) = params.state {
        fields.push(("state", state));
    }
    fields.push(("iss", issuer(&app.settings)));
    if is_posted {
        return Ok(Onward::Post { address: back.into(), fields });
    }
    back.query_pairs_mut().extend_pairs(fields);
    Ok(Onward::Redirect(back.into()))
}

/// For a query that cannot be read as a whole, if it names an application.
async fn record_malformed(app: &Rolecall, query: &[u8], error: &Error, user_id: Option<&str>) -> Result<()> {
    let Some((_, id)) = url::form_urlencoded::parse(query).find(|(name, _)| name == "client_id") else { return Ok(()) };
    let application = storage::applications::by_client_id(&mut app.db.conn().await?, &id).await?;
    match application {
        Some(application) => Refused::malformed(error).record(app, &application, CauseKind::SignIn, user_id).await,
        None => Ok(()),
    }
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
            Err(Fault::NO_SESSION.into())
        } else {
            send_to_sign_in(app, &request, None).await
        };
    };
    let just_signed_in = is_back && session.signed_in_at() >= request.made_at;
    let is_other_person = request.user_id.as_deref().is_some_and(|expected| expected != user_id);
    if is_other_person || !is_recent_enough(&session, &request, just_signed_in) {
        if just_signed_in && (is_other_person || request.insists || request.max_age_seconds == Some(0)) {
            return Err(Fault::NOT_FRESH.into());
        }
        let request = Request { insists: just_signed_in, ..request };
        return send_to_sign_in(app, &request, session.provider_id.as_deref().filter(|_| !is_other_person)).await;
    }
    if !application.admits(actor.access()) {
        let role = application.shown(app.snapshot().await?.directory()).required_role.unwrap_or_default();
        return Err(OAuthError::Refused(Fault::LACKS_ROLE.with(format!("That is `{role}`."))));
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
        return Err(Fault::NOT_SIGNED_IN.into());
    }
    let choices = providers::choices(app).await?;
    let only = provider_id.or(choices.first().filter(|_| choices.len() == 1).map(|choice| choice.id.as_str()));
    let mut query = url::form_urlencoded::Serializer::new(String::new());
    query.append_pair("return_to", &format!("{RESUME_AUTHORIZATION}{}", request.seal(app)?));
    if request.insists || request.max_age_seconds == Some(0) {
        query.append_pair("prompt", "login");
    } else if let Some(seconds) = request.max_age_seconds {
        query.append_pair("max_age", &seconds.to_string());
    }
    Ok(Granted::NotYet(format!(
        "{}?{}",
        only.map_or("/sign-in".to_owned(), |id| format!("/auth/login/{id}")),
        query.finish()
    )))
}
