//! The JSON API. A handler parses, calls one service and shapes the answer.

mod applications;
mod audit;
mod directory;
mod external;
mod guardrails;
mod history;
mod labels;
mod mappings;
mod openapi;
mod operation;
mod providers;
mod streamed;
mod submit;
mod tokens;
mod users;
mod webhooks;

use axum::{
    Json, Router,
    extract::{OriginalUri, State},
    http::{StatusCode, header},
    response::{AppendHeaders, IntoResponse, Response},
    routing::get,
};
use futures_util::Stream;
pub use openapi::openapi;
use operation::Api;
use rolecall_engine::permission;
use serde::Serialize;

use crate::{
    http::Body,
    runtime::{Actor, Rolecall},
    support::{Error, Page, Result},
};

type App = State<Rolecall>;

fn table() -> Api {
    let mut api = Api::default();
    api.section("The caller", "/api/v1", permission::READ);
    api.get("/me", me, "read_who_is_calling_and_what_they_hold", "Read who is calling, and what they hold")
        .needs(None)
        .answers::<crate::directory::users::Me>();
    for add_to in [
        mappings::add_to,
        labels::add_to,
        external::add_to,
        users::add_to,
        directory::add_to,
        providers::add_to,
        guardrails::add_to,
        history::add_to,
        applications::add_to,
        webhooks::add_to,
        tokens::add_to,
        audit::add_to,
    ] {
        add_to(&mut api);
    }
    api
}

pub(super) fn routes(app: &Rolecall) -> Router<Rolecall> {
    table().into_router(app).route("/api/openapi.json", get(async || Json(openapi())))
}

async fn me(State(app): App, actor: Actor) -> Result<impl IntoResponse> {
    crate::directory::users::me(&app, &actor).await.map(Json)
}

fn created(OriginalUri(collection): &OriginalUri, id: &str, body: impl Serialize) -> Response {
    (StatusCode::CREATED, [(header::LOCATION, format!("{}/{id}", collection.path()))], Json(body)).into_response()
}

fn no_content((): ()) -> StatusCode {
    StatusCode::NO_CONTENT
}

/// The body, for a route that takes a file.
fn uploaded(body: Result<Body>) -> Result<axum::body::Bytes> {
    body.map(|Body(file)| file).map_err(|error| match error {
        Error::TooLarge(_) => Error::TooLarge("The file is larger than the limit of 32 MiB.".into()),
        other => other,
    })
}

/// A bare array, with a `Link` to the next page: the same query with `cursor_name` moved on.
fn paged<T: Serialize>(app: &Rolecall, OriginalUri(uri): &OriginalUri, cursor_name: &str, page: Page<T>) -> Response {
    let link = page.next.map(|cursor| {
        let kept = url::form_urlencoded::parse(uri.query().unwrap_or_default().as_bytes())
            .filter(|(name, _)| name != cursor_name);
        let query = url::form_urlencoded::Serializer::new(String::new())
            .extend_pairs(kept)
            .append_pair(cursor_name, &cursor)
            .finish();
        (header::LINK, format!("<{}?{query}>; rel=\"next\"", app.settings.url(uri.path())))
    });
    (AppendHeaders(link), Json(page.items)).into_response()
}

/// If the stream fails, the connection is cut, so a partial file cannot pass for a whole one.
fn download(file_name: &str, chunks: impl Stream<Item = Result<Vec<u8>>> + Send + 'static) -> Response {
    let kind = if file_name.ends_with(".csv") { "text/csv; charset=utf-8" } else { "application/x-ndjson" };
    let headers = [
        (header::CONTENT_TYPE, kind.to_owned()),
        (header::CONTENT_DISPOSITION, format!("attachment; filename=\"{file_name}\"")),
    ];
    (headers, axum::body::Body::from_stream(chunks)).into_response()
}
