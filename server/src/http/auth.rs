//! The `/auth` routes: signing in, and the recovery link.

use axum::{
    Extension, Router,
    extract::{Path, State},
    http::{HeaderMap, Method, Uri, header},
    response::{IntoResponse, Redirect, Response},
    routing::get,
};
use rolecall_engine::permission;
use serde::Deserialize;
use tower_sessions::{Expiry, Session};

use super::{
    Params, cookie,
    session_store::{COOKIE, ROW_ID, expiry},
};
use crate::{
    operations::recovery,
    runtime::{Actor, Rolecall},
    sign_in::{self, Browser, Callback, Finished, NewSession, Purpose},
    support::{Error, Result, Secret, is_loopback},
};

pub(super) fn routes() -> Router<Rolecall> {
    Router::new()
        .route("/auth/login/{provider}", get(login))
        .route("/auth/test/{provider}", get(test_login))
        .route("/auth/callback/{provider}", get(callback))
        .route("/auth/recover", get(recover))
}

#[derive(Deserialize)]
struct LoginParams {
    return_to: Option<String>,
    /// ingress-nginx's name for the same.
    rd: Option<String>,
    prompt: Option<String>,
    max_age: Option<u32>,
}

async fn login(
    State(app): State<Rolecall>,
    Path(provider): Path<String>,
    Params(params): Params<LoginParams>,
    uri: Uri,
    session: Session,
    headers: HeaderMap,
) -> Result<Response> {
    if is_other_loopback_name(&app, &headers) {
        return Ok(
            Redirect::to(&app.settings.url(uri.path_and_query().map_or("/", |path| path.as_str()))).into_response()
        );
    }
    let return_to = sign_in::safe_return_to(&app.settings, params.return_to.or(params.rd).as_deref());
    let reauthenticate = params.prompt.as_deref() == Some("login");
    let session_id = session.get::<String>(ROW_ID).await?;
    start(
        &app,
        &provider,
        (&headers, session_id.as_deref()),
        Purpose::SignIn { return_to, reauthenticate, max_age: params.max_age },
    )
    .await
}

/// Someone opened `localhost` where the public URL says `127.0.0.1`, or the reverse. A cookie set under that name
/// would not come back with the callback.
fn is_other_loopback_name(app: &Rolecall, headers: &HeaderMap) -> bool {
    let public = &app.settings.public_url;
    let asked =
        headers.get(header::HOST).and_then(|host| url::Url::parse(&format!("http://{}", host.to_str().ok()?)).ok());
    asked.is_some_and(|asked| {
        is_loopback(public)
            && is_loopback(&asked)
            && asked.port().is_some()
            && asked.port() == public.port()
            && asked.host() != public.host()
    })
}

async fn test_login(
    State(app): State<Rolecall>,
    actor: Actor,
    Path(provider): Path<String>,
    headers: HeaderMap,
) -> Result<Response> {
    actor.require(permission::READ)?;
    start(&app, &provider, (&headers, None), Purpose::Test { tester_id: actor.who().id.clone() }).await
}

async fn start(
    app: &Rolecall,
    provider: &str,
    (headers, session_id): (&HeaderMap, Option<&str>),
    purpose: Purpose,
) -> Result<Response> {
    let binding = cookie::binding_cookie(app, headers);
    let destination = sign_in::start(app, provider, (&Secret::new(binding.value()), session_id), purpose).await?;
    Ok((cookie::headers([binding]), Redirect::to(&destination)).into_response())
}

fn user_agent(headers: &HeaderMap) -> &str {
    headers.get(header::USER_AGENT).and_then(|value| value.to_str().ok()).unwrap_or_default()
}

async fn callback(
    State(app): State<Rolecall>,
    Path(provider): Path<String>,
    Params(callback): Params<Callback>,
    session: Session,
    headers: HeaderMap,
) -> Result<Response> {
    let secrets = cookie::bindings(&headers);
    let session_id = session.get::<String>(ROW_ID).await?;
    let is_typed = headers.get("sec-fetch-site").is_some_and(|site| site == "none");
    let browser =
        Browser { is_typed, bindings: &secrets, session_id: session_id.as_deref(), user_agent: user_agent(&headers) };
    match Box::pin(sign_in::finish(&app, &provider, &callback, &browser)).await {
        Ok(Finished::SignedIn(new)) => enter(&app, &session, new).await,
        Ok(Finished::Redirect(destination)) => Ok(Redirect::to(&destination).into_response()),
        Err(error) => {
            let name = sign_in::who_was_refused(&app, &error).await?;
            Ok((name.map(|name| Extension(RefusedAs(name))), error).into_response())
        }
    }
}

/// In the extensions of a refusal: who the provider said that the person is.
#[derive(Debug, Clone)]
pub struct RefusedAs(pub String);

/// Gives the browser a new cookie, and ends whichever other session its old one stood for.
async fn enter(app: &Rolecall, session: &Session, new: NewSession) -> Result<Response> {
    if let Some(old_session_id) = session.get::<String>(ROW_ID).await?.filter(|id| *id != new.session_id) {
        sign_in::replace_session(app, &old_session_id, &new).await?;
    }
    let proxy_cookie = cookie::proxy_cookie(app, Some(&new))?;
    session.cycle_id().await?;
    session.insert(COOKIE, new.cookie.expose()).await?;
    session.set_expiry(Some(Expiry::AtDateTime(expiry(new.expires_at))));
    Ok((cookie::headers(proxy_cookie), Redirect::to(&new.return_to)).into_response())
}

#[derive(Deserialize)]
struct RecoverParams {
    token: Secret,
}

async fn recover(
    State(app): State<Rolecall>,
    Params(params): Params<RecoverParams>,
    session: Session,
    method: Method,
    headers: HeaderMap,
) -> Result<Response> {
    // A browser that loads the address ahead of time, as it is pasted, would use the link up.
    if method == Method::HEAD || headers.contains_key("sec-purpose") {
        return Err(Error::Forbidden("This link works once, so it has to be opened, not previewed.".into()));
    }
    enter(&app, &session, recovery::redeem(&app, &params.token, user_agent(&headers)).await?).await
}
