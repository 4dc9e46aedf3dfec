//! The way back to a list, with its filters, from the pages that it links to.
//!
//! It travels as `back` in the query string: from a link in the list, through a form's action, to the redirect.

use axum::{
    extract::Request,
    http::{HeaderValue, Method, Uri, header},
    middleware::Next,
    response::Response,
};
use leptos::prelude::use_context;

use crate::{
    routes,
    ui::{Fields, Form},
};

#[derive(Debug, Clone, Default)]
pub struct Whereabouts {
    here: String,
    pub back: Option<String>,
}

impl Whereabouts {
    pub(super) fn of(uri: &Uri) -> Self {
        let query = Form::parse(uri.query().unwrap_or_default().as_bytes());
        let is_a_console_page = |address: &String| {
            address.strip_prefix(routes::OVERVIEW).is_some_and(|rest| rest.starts_with('/'))
                && address.bytes().all(|byte| byte.is_ascii_graphic() && byte != b'\\')
                && path_of(address).bytes().all(|byte| byte.is_ascii_alphanumeric() || matches!(byte, b'/' | b'-'))
        };
        let back = query.common().back.optional().filter(is_a_console_page);
        Self { here: query.link(uri.path(), |query| query.common().back.clear()), back }
    }

    pub fn at(here: String) -> Self {
        Self { here, back: None }
    }

    /// Of the page that is being rendered. A live update has none.
    pub fn current() -> Self {
        use_context().unwrap_or_default()
    }

    /// A link from this page, with the way back to it.
    pub fn returning(&self, href: &str) -> String {
        with_back(href, &self.here)
    }

    /// As [`Self::returning`], for a page that leads back to this list anyway.
    pub fn keeping_filters(&self, href: &str) -> String {
        if self.here.contains('?') { self.returning(href) } else { href.to_owned() }
    }

    /// The list itself gets its filters again. Any other page is told the way back.
    pub fn onward(&self, href: &str) -> String {
        let Some(back) = self.back.as_ref().filter(|_| href.starts_with(routes::OVERVIEW)) else {
            return href.to_owned();
        };
        let query = Form::parse(href.split_once('?').unwrap_or_default().1.as_bytes());
        if path_of(back) == path_of(href) {
            query.keep_only(&[&query.common().done]);
            query.encode_onto(back)
        } else if query.common().back.is_filled() {
            href.to_owned()
        } else {
            with_back(href, back)
        }
    }

    /// The same for a form's action, which is never the list.
    pub fn action(&self, href: &str) -> String {
        self.back.as_ref().filter(|_| !href.contains("back=")).map_or_else(|| href.to_owned(), |it| with_back(href, it))
    }

    pub(super) fn leads_back_to(&self, href: &str) -> bool {
        self.back.as_deref().is_none_or(|back| path_of(back) == path_of(href))
    }
}

fn path_of(address: &str) -> &str {
    address.split('?').next().unwrap_or_default()
}

fn with_back(href: &str, back: &str) -> String {
    Form::default().link(href, |query| query.common().back.set(back))
}

/// Applies [`Whereabouts::onward`] to the redirect after a form.
pub(super) async fn follow(request: Request, next: Next) -> Response {
    let whereabouts = (request.method() == Method::POST).then(|| Whereabouts::of(request.uri()));
    let mut response = next.run(request).await;
    let location = response.headers().get(header::LOCATION).and_then(|location| location.to_str().ok());
    if let Some((whereabouts, location)) = whereabouts.zip(location)
        && let Ok(onward) = HeaderValue::try_from(whereabouts.onward(location))
    {
        response.headers_mut().insert(header::LOCATION, onward);
    }
    response
}
