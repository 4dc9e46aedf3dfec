//! What an operator sees of requests: an id, a line in the log, and the metrics.

use std::{sync::OnceLock, time::Instant};

use axum::{
    extract::{MatchedPath, Request, State},
    http::{HeaderName, HeaderValue, Method, header},
    middleware::Next,
    response::{IntoResponse, Response},
};
use tracing::{Instrument, Level, Span};

use crate::{
    operations::metrics,
    runtime::{Actor, Rolecall},
    support::{Result, new_id},
};

const REQUEST_ID_HEADER: HeaderName = HeaderName::from_static("x-request-id");

tokio::task_local! {
    static REQUEST_ID: String;
}

/// Of the request that this task is answering.
pub(super) fn request_id() -> Option<String> {
    REQUEST_ID.try_with(String::clone).ok()
}

/// One request, from its arrival until its response.
pub(super) struct Observation<'a> {
    id: String,
    method: Method,
    /// Only the route's pattern is logged: a path or a query can hold a token.
    route: &'a str,
    began: Instant,
    /// Made when first needed. A cached proxy check that is not logged never needs it.
    span: OnceLock<Span>,
}

impl<'a> Observation<'a> {
    pub fn new(method: &Method, route: &'a str, began: Instant) -> Self {
        Self { id: new_id(), method: method.clone(), route, began, span: OnceLock::new() }
    }

    fn span(&self) -> &Span {
        // At this level the span is there whatever else is filtered out, so each warning has its request's id.
        self.span
            .get_or_init(|| tracing::error_span!("request", id = self.id, method = %self.method, route = self.route))
    }

    /// Log lines and errors that come from `work` get the request's id.
    pub async fn scope<T>(&self, work: impl Future<Output = T>) -> T {
        REQUEST_ID.scope(self.id.clone(), work).instrument(self.span().clone()).await
    }

    pub fn finish(self, app: &Rolecall, mut response: Response) -> Response {
        let (status, took) = (response.status().as_u16(), self.began.elapsed());
        if tracing::enabled!(Level::INFO) {
            self.span().in_scope(|| tracing::info!(status, micros = took.as_micros() as u64, "answered"));
        }
        app.metrics.count_request(self.route, status, took);
        if let Ok(id) = HeaderValue::from_str(&self.id) {
            response.headers_mut().insert(REQUEST_ID_HEADER, id);
        }
        response
    }
}

pub(super) async fn observe(State(app): State<Rolecall>, request: Request, next: Next) -> Response {
    let matched = request.extensions().get::<MatchedPath>().cloned();
    let route = matched.as_ref().map_or("unmatched", MatchedPath::as_str);
    let observation = Observation::new(request.method(), route, Instant::now());
    let response = observation.scope(next.run(request)).await;
    observation.finish(&app, response)
}

pub(super) async fn metrics(State(app): State<Rolecall>, actor: Actor) -> Result<impl IntoResponse> {
    let format = "application/openmetrics-text; version=1.0.0; charset=utf-8";
    metrics::render(&app, &actor).await.map(|text| ([(header::CONTENT_TYPE, format)], text))
}
