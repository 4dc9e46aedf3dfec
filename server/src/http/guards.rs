//! Middleware for every request: CSRF protection, security headers, and errors in one format.

use axum::{
    extract::{Request, State},
    http::{HeaderMap, HeaderName, HeaderValue, header},
    middleware::Next,
    response::{IntoResponse, Response},
};

use super::{Problem, proxy};
use crate::{
    runtime::Rolecall,
    support::{Error, Settings},
};

/// Set unless the handler has set its own, as pages do for the policy and assets for caching.
const HEADERS: [(HeaderName, HeaderValue); 6] = [
    (header::CONTENT_SECURITY_POLICY, HeaderValue::from_static("default-src 'none'; frame-ancestors 'none'")),
    (header::CACHE_CONTROL, HeaderValue::from_static("no-store")),
    (header::X_CONTENT_TYPE_OPTIONS, HeaderValue::from_static("nosniff")),
    (header::X_FRAME_OPTIONS, HeaderValue::from_static("DENY")),
    (header::REFERRER_POLICY, HeaderValue::from_static("same-origin")),
    (HeaderName::from_static("cross-origin-resource-policy"), HeaderValue::from_static("same-origin")),
];
const STRICT_TRANSPORT: (HeaderName, HeaderValue) =
    (header::STRICT_TRANSPORT_SECURITY, HeaderValue::from_static("max-age=31536000"));

pub(super) async fn protect(State(app): State<Rolecall>, request: Request, next: Next) -> Response {
    // Applications are other sites. Their routes go by a client's secret or a token, or turn a form into a `GET`.
    // A proxy's check changes nothing, whichever method it repeats.
    let is_exempt = request.uri().path().starts_with("/oauth/") || proxy::is_forward(request.uri());
    let is_write = !request.method().is_safe() && !is_exempt;
    let mut response = if is_write && is_cross_site(request.headers(), &app.settings) {
        Error::Forbidden("This request came from another site, and was refused.".into()).into_response()
    } else {
        as_problem(next.run(request).await).await
    };
    add_headers(&mut response, &app.settings);
    response
}

pub(super) fn add_headers(response: &mut Response, settings: &Settings) {
    for (name, value) in HEADERS.into_iter().chain(settings.is_https().then_some(STRICT_TRANSPORT)) {
        response.headers_mut().entry(name).or_insert(value);
    }
}

/// Every browser sends `Origin` with a cross-site write, and on a secure origin `Sec-Fetch-Site` too. A request with
/// neither is not a browser's, so it carries no cookie that its sender did not mean to send.
fn is_cross_site(headers: &HeaderMap, settings: &Settings) -> bool {
    let text = |name: &str| headers.get(name).map(|value| value.to_str().unwrap_or("?"));
    if let Some(site) = text("sec-fetch-site") {
        return !matches!(site, "same-origin" | "none");
    }
    let is_own = |origin: &str| {
        let same_host = text("host").is_some_and(|host| origin == format!("{}://{host}", settings.public_url.scheme()));
        same_host || origin == settings.url("")
    };
    match (text("origin"), text("referer").map(url::Url::parse)) {
        (Some(origin), _) => !is_own(origin),
        (None, Some(referer)) => !referer.is_ok_and(|url| is_own(&url.origin().ascii_serialization())),
        (None, None) => false,
    }
}

/// The framework's own refusals, such as a wrong method or a path that does not parse, are plain text or empty.
async fn as_problem(response: Response) -> Response {
    let plain =
        response.headers().get(header::CONTENT_TYPE).is_none_or(|kind| kind.as_bytes().starts_with(b"text/plain"));
    if !plain || response.status().as_u16() < 400 {
        return response;
    }
    let (parts, body) = response.into_parts();
    let text = axum::body::to_bytes(body, 4096).await.unwrap_or_default();
    let detail = match String::from_utf8_lossy(&text) {
        text if text.is_empty() => format!("{}.", parts.status.canonical_reason().unwrap_or("Error")),
        text => text.into_owned(),
    };
    let mut problem = Problem::new(parts.status, detail).into_response();
    if let Some(methods) = parts.headers.get(header::ALLOW) {
        problem.headers_mut().insert(header::ALLOW, methods.clone());
    }
    problem
}
