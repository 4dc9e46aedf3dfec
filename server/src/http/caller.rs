//! Authenticating a request, and the permission check in front of the console's routes.

use axum::{
    Router,
    extract::{FromRequestParts, Request, State},
    http::{HeaderMap, header, request::Parts},
    middleware::{self, Next},
    response::{IntoResponse, Response},
};
use rolecall_engine::permission;
use tower_sessions::Session;

use super::session_store::ROW_ID;
use crate::{
    directory::tokens,
    runtime::{Actor, Rolecall},
    sign_in,
    support::{Error, Result, Secret},
};

/// The caller, where being signed out is fine too.
pub struct Visitor(pub Option<Actor>);

impl FromRequestParts<Rolecall> for Visitor {
    type Rejection = Error;

    async fn from_request_parts(parts: &mut Parts, app: &Rolecall) -> Result<Self> {
        if let Some(actor) = parts.extensions.get::<Actor>() {
            return Ok(Self(Some(actor.clone())));
        }
        // A bearer token that fails is an error, never a reason to fall back on the cookie.
        let actor = match (bearer(&parts.headers), parts.extensions.get::<Session>()) {
            (Some(token), _) => Some(authenticate_token(app, &token).await?),
            (None, Some(session)) => match session.get::<String>(ROW_ID).await? {
                Some(id) => Box::pin(sign_in::authenticate_session(app, &id)).await?,
                None => None,
            },
            (None, None) => None,
        };
        if let Some(actor) = &actor {
            parts.extensions.insert(actor.clone());
        }
        Ok(Self(actor))
    }
}

impl FromRequestParts<Rolecall> for Actor {
    type Rejection = Error;

    async fn from_request_parts(parts: &mut Parts, app: &Rolecall) -> Result<Self> {
        Visitor::from_request_parts(parts, app).await?.0.ok_or_else(Error::signed_out)
    }
}

/// The id of the provider through which the browser's lapsed session can be renewed, if it has one.
pub struct WayBack(pub Option<String>);

impl FromRequestParts<Rolecall> for WayBack {
    type Rejection = Error;

    async fn from_request_parts(parts: &mut Parts, app: &Rolecall) -> Result<Self> {
        let Some(session) = parts.extensions.get::<Session>() else { return Ok(Self(None)) };
        let lapsed = sign_in::find_lapsed(app, session.get::<String>(ROW_ID).await?.as_deref()).await?;
        Ok(Self(lapsed.and_then(|session| session.provider_id)))
    }
}

pub(super) fn bearer(headers: &HeaderMap) -> Option<Secret> {
    let value = String::from_utf8_lossy(headers.get(header::AUTHORIZATION)?.as_bytes());
    let (scheme, token) = value.split_once(' ').unwrap_or((&value, ""));
    scheme.eq_ignore_ascii_case("bearer").then(|| Secret::new(token.trim()))
}

pub(super) async fn authenticate_token(app: &Rolecall, token: &Secret) -> Result<Actor> {
    match token.expose().starts_with(tokens::PREFIX) {
        true => tokens::authenticate(app, token).await,
        false => Box::pin(sign_in::authenticate_bearer(app, token)).await,
    }
}

/// Whether it looks like an API token, or like a token of a provider with `acceptBearer`. It may still be refused.
pub(super) async fn is_for_rolecall(app: &Rolecall, token: &Secret) -> Result<bool> {
    Ok(token.expose().starts_with(tokens::PREFIX) || sign_in::bearer_provider(&*app.snapshot().await?, token).is_some())
}

/// Lets only those who may read the console `GET` these routes, and only holders of `write_permission` do more.
///
/// The services check again. This is defence in depth for new routes, and it answers before a body is read.
pub fn guarded(app: &Rolecall, write_permission: &'static str, routes: Router<Rolecall>) -> Router<Rolecall> {
    let check = move |State(_): State<Rolecall>, actor: Actor, request: Request, next: Next| async move {
        let needed = if request.method().is_safe() { permission::READ } else { write_permission };
        let mut response: Response = match actor.require(needed) {
            Ok(()) => next.run(request).await,
            Err(error) => error.into_response(),
        };
        // So that an error page can show who is signed in.
        response.extensions_mut().insert(actor);
        response
    };
    routes.route_layer(middleware::from_fn_with_state(app.clone(), check))
}
