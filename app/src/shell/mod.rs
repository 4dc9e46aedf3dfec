//! What all pages share: routing, the request's context, the document around them, and error pages.

mod back;
mod context;
mod errors;
mod layout;
mod navigation;

use axum::{
    Extension, Router,
    extract::Request,
    middleware,
    response::{IntoResponse, Response},
    routing::post,
};
pub use back::Whereabouts;
pub use context::{PageContext, RequestContext, Viewer};
pub use layout::Head;
use leptos::prelude::provide_context;
use rolecall_engine::permission;
use rolecall_server::{
    Result, Rolecall,
    http::{self, Body, guarded},
};

use crate::{pages, routes};

/// Where the binary serves `app.css`, `icon.svg` and, if they were built, the islands.
#[derive(Debug, Clone)]
pub struct Assets {
    /// A path without slashes at its ends. It changes with the files, so they can be cached indefinitely.
    pub folder: String,
    pub has_islands: bool,
    /// A label and an address to add to the navigation, as the demo does for its sample application.
    pub extra_link: Option<(&'static str, &'static str)>,
}

/// The whole site: the pages, the server's routes, and `extra`, such as the assets.
pub fn router(app: &Rolecall, assets: Assets, extra: Router<Rolecall>) -> Router {
    // Fails only if the executor is already initialised.
    _ = any_spawner::Executor::init_tokio();
    let live = Router::new()
        .route(routes::LIVE_REFRESH, post(server_function))
        .route(routes::LIVE_SUGGEST, post(server_function));
    let (pages, live) =
        (pages::routes(app).layer(middleware::from_fn(back::follow)), guarded(app, permission::READ, live));
    let routes = pages.merge(live).route(routes::LIVE_ZONE, post(server_function)).merge(extra);
    http::router_within(app, routes, |site| {
        site.layer(middleware::from_fn_with_state(app.clone(), errors::as_pages)).layer(Extension(assets))
    })
}

/// Each server function is routed by name, and none runs for someone who is signed out. The body is read here first,
/// because Leptos sets no limit on its size.
async fn server_function(ctx: PageContext, Body(bytes): Body) -> Result<Response> {
    let request = Request::from_parts(ctx.request.parts.clone(), bytes.into());
    Ok(leptos_axum::handle_server_fns_with_context(move || provide_context(ctx.clone()), request).await.into_response())
}
