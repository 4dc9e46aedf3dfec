//! The page with which a browser posts an authorization's result to the application (`response_mode=form_post`).

use axum::{
    http::header,
    response::{Html, IntoResponse, Response},
};
use html_escape::encode_double_quoted_attribute as escape;

use crate::support::Secret;

pub(super) fn page(address: &str, fields: &[(&str, String)]) -> Response {
    let input =
        |(name, value): &(&str, String)| format!(r#"<input type="hidden" name="{name}" value="{}">"#, escape(value));
    let (inputs, address, nonce) =
        (String::from_iter(fields.iter().map(input)), escape(address), Secret::random().hash());
    let page = format!(
        r#"<!DOCTYPE html>
<html lang="en">
<head><meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1"><meta name="color-scheme" content="light dark">
<title>Back to the application · Rolecall</title><link rel="icon" href="data:,"></head>
<body><main><form method="post" action="{address}">{inputs}<noscript><h1>Back to the application</h1><button>Continue</button></noscript></form></main>
<script nonce="{nonce}">document.forms[0].submit()</script></body>
</html>"#
    );
    let headers = [
        // No `form-action`: Chromium would also hold the application's own redirects against it.
        (
            header::CONTENT_SECURITY_POLICY,
            format!(
                "default-src 'none'; script-src 'nonce-{nonce}'; img-src data:; base-uri 'none'; frame-ancestors 'none'"
            ),
        ),
        // Under the usual policy the browser would send `Origin: null`.
        (header::REFERRER_POLICY, "origin".to_owned()),
    ];
    (headers, Html(page)).into_response()
}
