//! Signing out: here, then at the person's provider, then back to the application that asked for it.

use axum::{
    Extension, Router,
    extract::{Path, State},
    http::{HeaderMap, StatusCode},
    response::{IntoResponse, Redirect, Response},
    routing::post,
};
use serde::Deserialize;
use tower_sessions::Session;

use super::{Body, cookie, cookies, session_store::ROW_ID};
use crate::{
    applications::oauth::{AFTER_SIGN_OUT_COOKIE, after_sign_out},
    runtime::Rolecall,
    sign_in,
    support::{Error, Result, Secret},
};

/// The page that asks whether to sign out.
pub(super) const ASK: &str = "/sign-out";
const DONE: &str = "/signed-out";

/// In the extensions of a redirect that leaves the site in answer to a form. The pages' `form-action` policy makes a
/// browser refuse to follow that, so they show a page that moves on by itself instead.
#[derive(Debug, Clone)]
pub struct Continue(pub String);

pub(super) fn routes() -> Router<Rolecall> {
    Router::new()
        .route("/auth/logout", post(logout))
        .route("/auth/backchannel-logout/{provider}", post(back_channel_logout))
}

#[derive(Deserialize)]
struct LogoutForm {
    then: Option<String>,
    logout_token: Option<Secret>,
}

async fn logout(State(app): State<Rolecall>, session: Session, headers: HeaderMap, body: Body) -> Result<Response> {
    let then = body.form::<LogoutForm>().ok().and_then(|form| form.then);
    let mut response = leave(&app, &session, &headers, then).await?;
    let onward = response.headers().get(axum::http::header::LOCATION).and_then(|address| address.to_str().ok());
    if let Some(address) = onward.filter(|address| *address != DONE).map(str::to_owned) {
        response = (Extension(Continue(address)), response).into_response();
    }
    Ok(response)
}

/// Ends the browser's sessions. `then` is an application's address, as [`after_sign_out`] reads it.
pub(super) async fn leave(
    app: &Rolecall,
    session: &Session,
    headers: &HeaderMap,
    then: Option<String>,
) -> Result<Response> {
    let session_id = session.get::<String>(ROW_ID).await?;
    let at_provider = sign_in::sign_out(app, session_id.as_deref(), &cookie::bindings(headers)).await?;
    session.flush().await?;
    let application = then.as_deref().and_then(|then| after_sign_out(app, then));
    let kept = then.filter(|_| application.is_some() && at_provider.is_some());
    let kept = kept.map(|then| cookie::set(app, AFTER_SIGN_OUT_COOKIE, then, DONE, time::Duration::minutes(5)));
    let destination = at_provider.or(application).map_or(DONE.to_owned(), String::from);
    let changed =
        kept.into_iter().chain(cookie::proxy_cookie(app, None)?).chain(cookie::cleared_bindings(app, headers));
    Ok((cookie::headers(changed), Redirect::to(&destination)).into_response())
}

/// For the page that providers send the browser back to: the way on to the application that began the sign-out.
pub fn onward_from_sign_out(app: &Rolecall, headers: &HeaderMap) -> Option<Response> {
    let (_, then) = cookies(headers).find(|(name, _)| name == AFTER_SIGN_OUT_COOKIE)?;
    let forget = cookie::set(app, AFTER_SIGN_OUT_COOKIE, String::new(), DONE, time::Duration::ZERO);
    Some((cookie::headers([forget]), Redirect::to(after_sign_out(app, &then)?.as_str())).into_response())
}

async fn back_channel_logout(
    State(app): State<Rolecall>,
    Path(provider): Path<String>,
    body: Body,
) -> Result<StatusCode> {
    let token = body.form::<LogoutForm>().ok().and_then(|form| form.logout_token);
    let token = token.ok_or_else(|| Error::Malformed("The form has no `logout_token`.".into()))?;
    sign_in::back_channel_logout(&app, &provider, &token).await.map(|()| StatusCode::OK)
}
