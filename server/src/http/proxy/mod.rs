//! `/auth/check` and `/auth/forward`, which a reverse proxy asks before it passes a request on. They differ only in
//! where the demand is, and in how the answer is put.

mod answer;
mod question;

use std::time::Instant;

pub use answer::AtApplication;
use axum::{
    Router,
    body::Bytes,
    extract::{MatchedPath, Request, State},
    http::{HeaderMap, Method, request::Parts},
    response::Response,
    routing::{MethodRouter, any, get},
};
use question::Question;
pub(super) use question::is_forward;
use rolecall_engine::Claims;
use tower_service::Service;

use super::{caller, cookie, guards, observe::Observation, session_store::COOKIE_NAME};
use crate::{
    applications::proxy_check::{self, Demand},
    runtime::{Actor, CachedCheck, Rolecall, Snapshot, check_cache},
    sign_in::{self, ActiveSession},
    storage,
    support::{Error, Result, secret::sha256},
};

pub(super) fn routes() -> Router<Rolecall> {
    routes_to(get(evaluate), any(evaluate))
}

fn routes_to<S: Clone + Send + Sync + 'static>(check: MethodRouter<S>, forward: MethodRouter<S>) -> Router<S> {
    Router::new().route("/auth/check", check).route("/auth/forward/{*demand}", forward)
}

/// Puts the cache in front of the site, whose layers would take most of a hit's time. A miss goes on to [`evaluate`].
pub(super) fn with_cache(site: Router, app: &Rolecall) -> Router {
    let answer = async |State((app, mut site)): State<(Rolecall, Router)>, request: Request| {
        let (began, (mut request, body)) = (Instant::now(), request.into_parts());
        if let Some(response) = from_cache(&app, &request, began).await {
            return Ok(response);
        }
        // Otherwise the site's router would treat it as a prefix of its own matched path.
        request.extensions.remove::<MatchedPath>();
        site.call(Request::from_parts(request, body)).await
    };
    routes_to(any(answer), any(answer)).with_state((app.clone(), site.clone())).fallback_service(site)
}

async fn from_cache(app: &Rolecall, request: &Parts, began: Instant) -> Option<Response> {
    let question = Question::of(request);
    if !question.is_forward() && !matches!(request.method, Method::GET | Method::HEAD) {
        return None;
    }
    let cached = check_cache::get(app, &question.cache_key(&question.demand().ok()?)).await.transpose()?;
    let observation = Observation::new(&request.method, request.extensions.get::<MatchedPath>()?.as_str(), began);
    let mut response = match cached {
        Ok(identity) => answer::passed(&question, &identity, false),
        Err(error) => observation.scope(async { answer::refused(app, &question, error, None) }).await,
    };
    guards::add_headers(&mut response, &app.settings);
    Some(observation.finish(app, response))
}

async fn evaluate(State(app): State<Rolecall>, request: Parts) -> Response {
    let (question, mut caller) = (Question::of(&request), None);
    let outcome = decide(&app, &question, &mut caller).await;
    outcome.unwrap_or_else(|error| answer::refused(&app, &question, error, caller))
}

/// Caches a pass that rests on a cookie. `caller` gets their name once that is known.
async fn decide(app: &Rolecall, question: &Question<'_>, caller: &mut Option<String>) -> Result<Response> {
    // First, so that a mistake in the proxy's configuration is reported to every caller.
    let demand = question.demand()?;
    // Before the token is looked at: whose it is depends on the policy, whose version this has.
    let read_after = app.catch_up().await?;
    if let Some(token) = caller::bearer(question.headers)
        && caller::is_for_rolecall(app, &token).await?
    {
        let actor = caller::authenticate_token(app, &token).await?;
        *caller = Some(actor.who().name.clone());
        let identity = identify(app, &*app.snapshot().await?, (&actor, None), &demand).await?;
        return Ok(answer::passed(question, &identity, true));
    }

    let session = Box::pin(find_session(app, question.headers)).await?;
    let ActiveSession { actor, snapshot, holds_until, profile } =
        session.ok_or_else(|| match question.has_bearer() {
            true => sign_in::unknown_bearer(),
            false => Error::signed_out(),
        })?;
    *caller = Some(actor.who().name.clone());
    let identity = identify(app, &snapshot, (&actor, profile), &demand).await?;
    let response = answer::passed(question, &identity, false);
    app.check_cache.insert(question.cache_key(&demand), CachedCheck { identity, read_after, holds_until });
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

async fn identify(
    app: &Rolecall,
    snapshot: &Snapshot,
    (actor, profile): (&Actor, Option<(bool, Claims)>),
    demand: &Demand,
) -> Result<Bytes> {
    let passed = proxy_check::check(app, snapshot, (actor, profile), demand).await?;
    Ok(answer::encode_identity(&actor.who().id, &passed))
}
