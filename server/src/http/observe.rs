//! What an operator sees of requests: an id, a line in the log, and the metrics.

use std::time::Instant;

use axum::{
    extract::{MatchedPath, Request, State},
    http::{HeaderValue, header},
    middleware::Next,
    response::{IntoResponse, Response},
};
use tracing::Instrument;

use crate::{
    operations::metrics,
    runtime::{Actor, Rolecall},
    support::{Result, new_id},
};

/// Only the route's pattern is logged: a path or a query can hold a token.
pub(super) async fn observe(State(app): State<Rolecall>, request: Request, next: Next) -> Response {
    let (id, began, matched) = (new_id(), Instant::now(), request.extensions().get::<MatchedPath>().cloned());
    let route = matched.as_ref().map_or("unmatched", MatchedPath::as_str);
    // At this level the span is there whatever else is filtered out, so each warning has its request's id.
    let span = tracing::error_span!("request", id, method = %request.method(), route);
    let mut response = next.run(request).instrument(span.clone()).await;
    let (status, micros) = (response.status().as_u16(), began.elapsed().as_micros() as u64);
    span.in_scope(|| tracing::info!(status, micros, "answered"));
    finish(&app, &id, route, began, &mut response);
    response
}

pub(super) fn finish(app: &Rolecall, id: &str, route: &str, began: Instant, response: &mut Response) {
    const REQUEST_ID: header::HeaderName = header::HeaderName::from_static("x-request-id");
    app.metrics.count_request(route, response.status().as_u16(), began.elapsed());
    response.headers_mut().extend(HeaderValue::from_str(id).map(|id| (REQUEST_ID, id)));
}

pub(super) async fn metrics(State(app): State<Rolecall>, actor: Actor) -> Result<impl IntoResponse> {
    let format = "application/openmetrics-text; version=1.0.0; charset=utf-8";
    metrics::render(&app, &actor).await.map(|text| ([(header::CONTENT_TYPE, format)], text))
}
