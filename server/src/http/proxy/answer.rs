//! What a proxy is told.

use axum::{
    body::{Body, Bytes},
    http::{HeaderMap, HeaderName, HeaderValue, StatusCode, header},
    response::{IntoResponse, Response},
};
use percent_encoding::{AsciiSet, CONTROLS, utf8_percent_encode};

use super::question::Question;
use crate::{applications::proxy_check::ForwardedIdentity, http::cookie, runtime::Rolecall, sign_in, support::Error};

/// Each is sent even when empty, so that a proxy which copies them overwrites any that the client sent.
const IDENTITY: [HeaderName; 5] = [
    HeaderName::from_static("x-auth-request-user"),
    HeaderName::from_static("x-auth-request-email"),
    HeaderName::from_static("x-auth-request-preferred-username"),
    HeaderName::from_static("x-auth-request-groups"),
    HeaderName::from_static("x-auth-request-roles"),
];
const DROP_AUTHORIZATION: HeaderName = HeaderName::from_static("x-rolecall-drop-authorization");
/// The same, as Envoy reads it.
const ENVOY_REMOVES: HeaderName = HeaderName::from_static("x-envoy-auth-headers-to-remove");
/// Non-ASCII is encoded too, so a name can neither end a header nor be read as two names.
const UNSAFE: &AsciiSet = &CONTROLS.add(b'%').add(b',').add(b'"');

/// In the extensions of a problem that a browser will show under the guarded application's address.
#[derive(Debug, Clone)]
pub struct AtApplication {
    pub signed_in_as: Option<String>,
}

/// The values of [`IDENTITY`], one on each line.
pub(super) fn encode_identity(id: &String, passed: &ForwardedIdentity) -> Bytes {
    let values = [
        encode([id]),
        encode(&passed.email),
        encode(&passed.username),
        encode(&passed.holdings.groups),
        encode(&passed.holdings.roles),
    ];
    values.join("\n").into()
}

fn encode<'a>(names: impl IntoIterator<Item = &'a String>) -> String {
    let encode = |name: &String| {
        let (encoded, inner) = (utf8_percent_encode(name, UNSAFE).to_string(), name.trim_matches(' '));
        // Whoever reads a header trims it, and " admin" is not "admin".
        if inner.len() == name.len() { encoded } else { encoded.replace(' ', "%20") }
    };
    names.into_iter().map(encode).collect::<Vec<_>>().join(",")
}

/// `by_token`: the request's `Authorization` was for Rolecall.
pub(super) fn passed(question: &Question, identity: &Bytes, by_token: bool) -> Response {
    let mut headers = HeaderMap::with_capacity(20);
    for (name, value) in IDENTITY.into_iter().zip(identity.split(|byte| *byte == b'\n')) {
        headers.insert(name, HeaderValue::from_maybe_shared(identity.slice_ref(value)).expect("it has been encoded"));
    }
    headers.insert(DROP_AUTHORIZATION, HeaderValue::from_static(if by_token { "true" } else { "false" }));
    if question.is_forward() {
        add_applications_credentials(&mut headers, question.headers, by_token);
    }
    let mut response = Response::new(Body::empty());
    *response.status_mut() = if question.is_forward() { StatusCode::OK } else { StatusCode::ACCEPTED };
    *response.headers_mut() = headers;
    response
}

/// The request's `Authorization` and `Cookie` without what is Rolecall's. Traefik can copy a header from the answer, but
/// cannot edit one, or drop it on a condition.
fn add_applications_credentials(answer: &mut HeaderMap, request: &HeaderMap, by_token: bool) {
    if let Some(own) = request.get(header::AUTHORIZATION).filter(|_| !by_token) {
        answer.insert(header::AUTHORIZATION, own.clone());
    }
    let cookies = cookie::of_others(request);
    let removed = match (by_token, &cookies) {
        (true, None) => Some("authorization,cookie"),
        (true, Some(_)) => Some("authorization"),
        (false, None) => Some("cookie"),
        (false, Some(_)) => None,
    };
    if let Some(names) = removed {
        answer.insert(ENVOY_REMOVES, HeaderValue::from_static(names));
    }
    if let Some(cookies) = cookies {
        answer.insert(header::COOKIE, cookies);
    }
}

pub(super) fn refused(app: &Rolecall, question: &Question, error: Error, signed_in_as: Option<String>) -> Response {
    let is_shown = question.is_forward() && question.is_navigation();
    if matches!(error, Error::Unauthenticated(_)) {
        let location = [(header::LOCATION, sign_in_address(app, question))];
        // Signing in would not help a browser that goes on sending a bad token.
        let is_redirected = is_shown && !question.has_bearer();
        return match is_redirected {
            true => (StatusCode::FOUND, location).into_response(),
            false => (location, error).into_response(),
        };
    }
    let mut response = error.into_response();
    if is_shown {
        response.extensions_mut().insert(AtApplication { signed_in_as });
    }
    response
}

/// It leads back to what was asked for. nginx cannot encode that address itself.
fn sign_in_address(app: &Rolecall, question: &Question) -> String {
    let return_to = sign_in::safe_return_to(&app.settings, question.guarded_address(&app.settings).as_deref());
    let query = url::form_urlencoded::Serializer::new(String::new()).append_pair("return_to", &return_to).finish();
    app.settings.url(&format!("/sign-in?{query}"))
}
