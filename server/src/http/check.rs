//! `GET /auth/check`, which a reverse proxy asks before it passes a request on.

use std::time::Instant;

use aws_lc_rs::digest;
use axum::{
    Router,
    body::{Body, Bytes},
    extract::{FromRequestParts, MatchedPath, Request, State},
    http::{HeaderMap, HeaderName, HeaderValue, Method, StatusCode, Uri, header, request::Parts},
    response::{IntoResponse, Response},
    routing::any,
};
use percent_encoding::{AsciiSet, CONTROLS, utf8_percent_encode};
use rolecall_engine::Claims;
use tower_service::Service;

use super::{caller::bearer, cookie, guards, observe::Observation, session_store::COOKIE_NAME};
use crate::{
    applications::proxy_check::{self, Demand},
    runtime::{Actor, CachedCheck, Rolecall, Snapshot, check_cache},
    sign_in::{self, ActiveSession},
    storage,
    support::{Error, Result, secret::sha256},
};

pub(super) const PATH: &str = "/auth/check";
/// Each is sent even when empty, so that a proxy which copies them overwrites any that the client sent.
const IDENTITY: [HeaderName; 5] = [
    HeaderName::from_static("x-auth-request-user"),
    HeaderName::from_static("x-auth-request-email"),
    HeaderName::from_static("x-auth-request-preferred-username"),
    HeaderName::from_static("x-auth-request-groups"),
    HeaderName::from_static("x-auth-request-roles"),
];
/// Non-ASCII is encoded too, so a name can neither end a header nor be read as two names.
const UNSAFE: &AsciiSet = &CONTROLS.add(b'%').add(b',').add(b'"');

/// Puts the cache in front of the site, whose layers would take most of a hit's time. A miss goes on to [`check`].
pub(super) fn with_cache(site: Router, app: &Rolecall) -> Router {
    let answer = async |State((app, mut site)): State<(Rolecall, Router)>, mut request: Request| {
        let began = Instant::now();
        let is_read = matches!(*request.method(), Method::GET | Method::HEAD);
        let cached = match cache_key(request.uri(), request.headers()).filter(|_| is_read) {
            Some(key) => check_cache::get(&app, &key).await.transpose(),
            None => None,
        };
        let Some(cached) = cached else {
            // Otherwise the site's router would treat it as a prefix of its own matched path.
            request.extensions_mut().remove::<MatchedPath>();
            return site.call(request).await;
        };
        let observation = Observation::new(request.method(), PATH, began);
        let mut response = match cached {
            Ok(identity) => accepted(&identity),
            Err(error) => observation.scope(async { error.into_response() }).await,
        };
        guards::add_headers(&mut response, &app.settings);
        Ok(observation.finish(&app, response))
    };
    Router::new().route(PATH, any(answer)).with_state((app.clone(), site.clone())).fallback_service(site)
}

/// Covers all that the answer depends on. A request with a bearer token has none, and is never cached.
fn cache_key(uri: &Uri, headers: &HeaderMap) -> Option<[u8; 32]> {
    if bearer(headers).is_some() {
        return None;
    }
    let mut hash = digest::Context::new(&digest::SHA256);
    hash.update(uri.query().unwrap_or_default().as_bytes());
    for (name, value) in cookie::session_cookies(headers) {
        for part in [b"\n", name.as_bytes(), b"=", value.as_bytes()] {
            hash.update(part);
        }
    }
    hash.finish().as_ref().try_into().ok()
}

/// Evaluates a check that the cache could not answer, and caches it if it passes.
pub(super) async fn check(State(app): State<Rolecall>, mut request: Parts) -> Result<Response> {
    // Parsed first, so that a mistake in the proxy's configuration is reported to every caller.
    let demand = Demand::parse(url::form_urlencoded::parse(request.uri.query().unwrap_or_default().as_bytes()))?;
    let Some(key) = cache_key(&request.uri, &request.headers) else {
        let actor = Actor::from_request_parts(&mut request, &app).await?;
        return Ok(accepted(&identify(&app, &*app.snapshot().await?, (&actor, None), &demand).await?));
    };
    let read_after = app.catch_up().await?;

    let Some(ActiveSession { actor, snapshot, holds_until, profile }) =
        Box::pin(find_session(&app, &request.headers)).await?
    else {
        return Ok(([(header::LOCATION, sign_in_address(&app, &request.headers))], Error::signed_out()).into_response());
    };
    let identity = identify(&app, &snapshot, (&actor, profile), &demand).await?;
    let response = accepted(&identity);
    app.check_cache.insert(key, CachedCheck { identity, read_after, holds_until });
    Ok(response)
}

/// By the first cookie whose session is live.
async fn find_session(app: &Rolecall, headers: &HeaderMap) -> Result<Option<ActiveSession>> {
    let mut cookies = Vec::from_iter(cookie::session_cookies(headers));
    cookies.sort_by_key(|(name, _)| *name != COOKIE_NAME);
    for (name, value) in cookies {
        let session = if name == COOKIE_NAME {
            storage::sessions::by_cookie(&mut app.db.conn().await?, &sha256(value)).await?
        } else {
            cookie::proxied_session(app, value).await?
        };
        if let Some(session) = session
            && let Some(active) = sign_in::resume(app, session).await?
        {
            return Ok(Some(active));
        }
    }
    Ok(None)
}

/// For an actor who passes: the values of [`IDENTITY`], one on each line.
async fn identify(
    app: &Rolecall,
    snapshot: &Snapshot,
    (actor, profile): (&Actor, Option<(bool, Claims)>),
    demand: &Demand,
) -> Result<Bytes> {
    let passed = proxy_check::check(app, snapshot, (actor, profile), demand).await?;
    let values = [
        encode([&actor.who().id]),
        encode(&passed.email),
        encode(&passed.username),
        encode(&passed.holdings.groups),
        encode(&passed.holdings.roles),
    ];
    Ok(values.join("\n").into())
}

fn accepted(identity: &Bytes) -> Response {
    let mut response = Response::new(Body::empty());
    (*response.status_mut(), *response.headers_mut()) = (StatusCode::ACCEPTED, HeaderMap::with_capacity(16));
    for (name, value) in IDENTITY.into_iter().zip(identity.split(|byte| *byte == b'\n')) {
        let value = HeaderValue::from_maybe_shared(identity.slice_ref(value)).expect("it has been encoded");
        response.headers_mut().insert(name, value);
    }
    response
}

fn encode<'a>(names: impl IntoIterator<Item = &'a String>) -> String {
    let encode = |name: &String| {
        let (encoded, inner) = (utf8_percent_encode(name, UNSAFE).to_string(), name.trim_matches(' '));
        // Whoever reads a header trims it, and " admin" is not "admin".
        if inner.len() == name.len() { encoded } else { encoded.replace(' ', "%20") }
    };
    names.into_iter().map(encode).collect::<Vec<_>>().join(",")
}

/// Where the proxy can send a browser, to come back to what it asked for. nginx cannot encode that address itself.
fn sign_in_address(app: &Rolecall, headers: &HeaderMap) -> String {
    let text = |name: &str| headers.get(name).and_then(|value| value.to_str().ok());
    let forwarded =
        || Some(format!("{}://{}{}", text("x-forwarded-proto")?, text("x-forwarded-host")?, text("x-forwarded-uri")?));
    let wanted = text("x-original-url").map(str::to_owned).or_else(forwarded);
    let return_to = sign_in::safe_return_to(&app.settings, wanted.as_deref());
    let query = url::form_urlencoded::Serializer::new(String::new()).append_pair("return_to", &return_to).finish();
    app.settings.url(&format!("/sign-in?{query}"))
}
