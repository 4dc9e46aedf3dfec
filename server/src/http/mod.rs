//! The HTTP edge: the API, the `/auth` routes, and the guards that every route, pages included, sits behind.

mod api;
mod auth;
mod caller;
mod cookie;
mod extract;
mod form_post;
mod guards;
mod oauth;
mod observe;
mod problem;
mod proxy;
mod rate_limit;
mod scim;
mod session_store;
mod sign_out;

pub use api::openapi;
pub use auth::RefusedAs;
use axum::{Router, extract::State, middleware, routing::get};
pub use caller::{Visitor, WayBack, guarded};
pub use cookie::cookies;
pub use extract::{Body, Params};
pub use problem::Problem;
pub use proxy::AtApplication;
pub use sign_out::{Continue, onward_from_sign_out};
use tower_sessions::{SessionManagerLayer, cookie::SameSite};

use crate::{
    runtime::Rolecall,
    support::{Error, Result},
};

/// Rolecall's own routes together with `pages`. Serve it with `ConnectInfo`, or all clients share one rate limit.
pub fn router(app: &Rolecall, pages: Router<Rolecall>) -> Router {
    router_within(app, pages, |site| site)
}

/// As [`router`], inside the layers that `wrap` adds. A cached proxy check does not go through them.
pub fn router_within(app: &Rolecall, pages: Router<Rolecall>, wrap: impl FnOnce(Router) -> Router) -> Router {
    proxy::with_cache(wrap(site(app, pages)), app)
}

fn site(app: &Rolecall, pages: Router<Rolecall>) -> Router {
    // Lax, not Strict: the browser arrives from the provider's site and must bring the cookie along.
    let sessions = SessionManagerLayer::new(session_store::Store(app.clone()))
        .with_name(session_store::COOKIE_NAME)
        .with_same_site(SameSite::Lax)
        .with_secure(app.settings.is_https());
    Router::new()
        .route("/healthz", get(async || "ok"))
        .route("/readyz", get(ready))
        .route("/metrics", get(observe::metrics))
        .merge(auth::routes().route_layer(middleware::from_fn_with_state(app.clone(), rate_limit::limit)))
        .merge(sign_out::routes())
        .merge(oauth::routes())
        .merge(api::routes(app))
        .nest("/scim/v2/{provider}", scim::routes())
        .merge(pages)
        .fallback(async || Error::NotFound("There is nothing at this address.".into()))
        .layer(sessions)
        .layer(middleware::map_request(cookie::drop_unreadable))
        .merge(proxy::routes())
        .layer(middleware::from_fn_with_state(app.clone(), guards::protect))
        .layer(middleware::from_fn_with_state(app.clone(), observe::observe))
        .with_state(app.clone())
}

async fn ready(State(app): State<Rolecall>) -> Result<&'static str> {
    app.ready().await.map(|()| "ok")
}
