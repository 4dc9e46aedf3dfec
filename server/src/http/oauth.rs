//! The routes of Rolecall as an OpenID provider.

use std::time::Duration;

use axum::{
    Json, Router,
    extract::{RawQuery, State},
    http::{HeaderMap, HeaderValue, Method, StatusCode, header},
    response::{IntoResponse, Redirect, Response},
    routing::{get, post},
};
use base64::{Engine, prelude::BASE64_STANDARD};
use serde::Deserialize;
use serde_json::json;
use tower_http::cors::{AllowHeaders, Any, CorsLayer};
use tower_sessions::Session;

use super::{
    Body, Visitor,
    caller::bearer,
    cookie, form_post,
    session_store::ROW_ID,
    sign_out::{self, leave},
};
use crate::{
    applications::oauth::{self, Fault, OAuthError, Onward},
    model::Application,
    runtime::Rolecall,
    sign_in,
    support::{Result, Secret},
};

type App = State<Rolecall>;

pub(super) fn routes() -> Router<Rolecall> {
    // A single-page app calls these. None of them reads a cookie, and credentials are never allowed.
    let from_any_origin = CorsLayer::new()
        .allow_origin(Any)
        .allow_methods([Method::GET, Method::POST])
        .allow_headers(AllowHeaders::mirror_request())
        .expose_headers([header::WWW_AUTHENTICATE])
        .max_age(Duration::from_secs(3600));
    Router::new()
        .route("/.well-known/openid-configuration", get(async |State(app): App| Json(oauth::discovery(&app.settings))))
        .route("/oauth/jwks", get(async |State(app): App| oauth::keys::key_set(&app).await.map(Json)))
        .route("/oauth/token", post(token))
        .route("/oauth/userinfo", get(userinfo).post(userinfo))
        .route("/oauth/revoke", post(revoke))
        .layer(from_any_origin)
        .route("/oauth/authorize", get(authorize).post(async |body| as_get("/oauth/authorize", &body)))
        .route("/oauth/introspect", post(introspect))
        .route("/oauth/logout", get(logout).post(async |body| as_get("/oauth/logout", &body)))
}

impl IntoResponse for OAuthError {
    fn into_response(self) -> Response {
        let (error, description) = match self {
            Self::Refused(refused) => (refused.fault.error, refused.description()),
            Self::Other(error) => return error.into_response(),
        };
        let mut response =
            (StatusCode::BAD_REQUEST, Json(json!({"error": error, "error_description": description}))).into_response();
        let challenge = match error {
            "invalid_client" => "Basic realm=\"rolecall\"",
            "invalid_token" => "Bearer error=\"invalid_token\"",
            _ => return response,
        };
        *response.status_mut() = StatusCode::UNAUTHORIZED;
        response.headers_mut().insert(header::WWW_AUTHENTICATE, HeaderValue::from_static(challenge));
        response
    }
}

/// A form that another site posts arrives without the session's cookie. The browser sends that once it is a `GET`.
fn as_get(path: &str, Body(form): &Body) -> Redirect {
    let query =
        url::form_urlencoded::Serializer::new(String::new()).extend_pairs(url::form_urlencoded::parse(form)).finish();
    Redirect::to(&format!("{path}?{query}"))
}

async fn authorize(State(app): App, Visitor(actor): Visitor, RawQuery(query): RawQuery) -> Result<Response> {
    Ok(match Box::pin(oauth::authorize(&app, actor.as_ref(), query.unwrap_or_default().as_bytes())).await? {
        Onward::Redirect(address) => Redirect::to(&address).into_response(),
        Onward::Post { address, fields } => form_post::page(&address, &fields),
    })
}

/// By HTTP Basic, whose two parts are form-encoded, or by fields of the form. A public client gives only its id.
async fn client(app: &Rolecall, headers: &HeaderMap, body: &Body) -> Result<Application, OAuthError> {
    #[derive(Deserialize)]
    struct InForm {
        client_id: Option<String>,
        client_secret: Option<Secret>,
    }
    let decode = |part: &str| percent_encoding::percent_decode_str(part).decode_utf8_lossy().into_owned();
    let basic = headers.get(header::AUTHORIZATION).and_then(|value| {
        let (_, encoded) =
            value.to_str().ok()?.split_once(' ').filter(|(scheme, _)| scheme.eq_ignore_ascii_case("basic"))?;
        let pair = String::from_utf8(BASE64_STANDARD.decode(encoded.trim()).ok()?).ok()?;
        pair.split_once(':').map(|(id, secret)| (decode(id), Secret::new(decode(secret))))
    });
    let InForm { client_id, client_secret } = body.form()?;
    let (id, secret) = match basic {
        Some((id, secret)) => (id, Some(secret).filter(|secret| !secret.expose().is_empty())),
        None => (client_id.ok_or(Fault::BAD_CLIENT)?, client_secret),
    };
    oauth::authenticate_client(app, &id, secret.as_ref()).await
}

async fn token(State(app): App, headers: HeaderMap, body: Body) -> Result<impl IntoResponse, OAuthError> {
    Box::pin(oauth::exchange(&app, &client(&app, &headers, &body).await?, &body.0)).await.map(Json)
}

async fn introspect(State(app): App, headers: HeaderMap, body: Body) -> Result<impl IntoResponse, OAuthError> {
    oauth::introspect(&app, &client(&app, &headers, &body).await?, &body.0).await.map(Json)
}

async fn revoke(State(app): App, headers: HeaderMap, body: Body) -> Result<(), OAuthError> {
    oauth::revoke(&app, &client(&app, &headers, &body).await?, &body.0).await
}

async fn userinfo(State(app): App, headers: HeaderMap, body: Body) -> Result<impl IntoResponse, OAuthError> {
    #[derive(Deserialize)]
    struct InForm {
        access_token: Option<Secret>,
    }
    let token = bearer(&headers).or(body.form::<InForm>()?.access_token);
    oauth::userinfo(&app, &token.ok_or(Fault::BAD_TOKEN)?).await.map(Json)
}

/// Any site can link here. So the person is asked first, unless the application proves that it knows who they are.
async fn logout(State(app): App, session: Session, headers: HeaderMap, RawQuery(query): RawQuery) -> Result<Response> {
    let request = oauth::end_session(&app, query.unwrap_or_default().as_bytes()).await?;
    let session_id = session.get::<String>(ROW_ID).await?;
    let sessions = sign_in::sessions_of_browser(&app, session_id.as_deref(), &cookie::bindings(&headers)).await?;
    if sessions.iter().any(|it| it.user_id.is_none() || it.user_id != request.user_id) {
        return Ok(
            Redirect::to(&format!("{}?then={}", sign_out::ASK, request.then.unwrap_or_default())).into_response()
        );
    }
    // With no session to end, a link must not stop a sign-in that is on its way.
    let headers = if sessions.is_empty() { HeaderMap::new() } else { headers };
    leave(&app, &session, &headers, request.then).await
}
