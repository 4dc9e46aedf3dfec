//! What a proxy asks: the demand, and the request that it guards.

use aws_lc_rs::digest;
use axum::http::{HeaderMap, HeaderValue, Uri, header, request::Parts};
use percent_encoding::{CONTROLS, percent_encode};

use crate::{
    applications::proxy_check::Demand,
    http::{caller::bearer, cookie},
    support::{Result, Settings},
};

const FORWARD_PREFIX: &str = "/auth/forward/";

pub(in crate::http) fn is_forward(uri: &Uri) -> bool {
    uri.path().starts_with(FORWARD_PREFIX)
}

pub(super) struct Question<'a> {
    pub headers: &'a HeaderMap,
    uri: &'a Uri,
    /// For `/auth/forward`: the demand's segment, and the rest of the path. Neither is decoded, so no escape in the one
    /// can reach into the other.
    forward: Option<(&'a str, &'a str)>,
}

impl<'a> Question<'a> {
    pub fn of(request: &'a Parts) -> Self {
        let after_prefix = request.uri.path().strip_prefix(FORWARD_PREFIX);
        let forward = after_prefix.map(|path| path.split_at(path.find('/').unwrap_or(path.len())));
        Self { headers: &request.headers, uri: &request.uri, forward }
    }

    pub fn is_forward(&self) -> bool {
        self.forward.is_some()
    }

    pub fn has_bearer(&self) -> bool {
        bearer(self.headers).is_some()
    }

    pub fn demand(&self) -> Result<Demand> {
        match self.forward {
            Some((segment, _)) => Demand::parse_segment(segment),
            None => Demand::parse(self.uri.query().unwrap_or_default()),
        }
    }

    /// Covers all that a pass depends on. An `Authorization` header is part of it, so one that is new is always looked at.
    pub fn cache_key(&self, demand: &Demand) -> [u8; 32] {
        let mut hash = digest::Context::new(&digest::SHA256);
        let texts = demand.parts().chain(cookie::session_cookies(self.headers));
        let authorization = self.headers.get(header::AUTHORIZATION).map(HeaderValue::as_bytes);
        for part in texts.flat_map(|(name, value)| [name.as_bytes(), value.as_bytes()]).chain(authorization) {
            hash.update(&part.len().to_be_bytes());
            hash.update(part);
        }
        hash.finish().as_ref().try_into().expect("SHA-256 has 32 bytes")
    }

    /// Whether a browser is going to show the answer as a page. Over plain `http` it sends no `Sec-Fetch-Mode`.
    pub fn is_navigation(&self) -> bool {
        match self.headers.get("sec-fetch-mode") {
            Some(mode) => mode == "navigate",
            None => {
                self.text("accept").is_some_and(|accept| accept.contains("text/html"))
                    && !self.headers.contains_key("x-requested-with")
            }
        }
    }

    /// The address that the guarded request was for. It is the caller's word, to be checked before it is used.
    pub fn guarded_address(&self, settings: &Settings) -> Option<String> {
        if let Some(whole) = self.text("x-original-url") {
            return Some(whole);
        }
        // Each proxy of a chain may add its own.
        let first = |name| Some(self.text(name)?.split(',').next()?.trim().to_owned());
        // Envoy sends the guarded request's own `Host`, and appends its path and query.
        let appended = self.forward.map(|(_, path)| match self.uri.query() {
            Some(query) => format!("{path}?{query}"),
            None => path.to_owned(),
        });
        let scheme = first("x-forwarded-proto").unwrap_or_else(|| settings.public_url.scheme().to_owned());
        let host = first("x-forwarded-host").or_else(|| self.forward.and_then(|_| self.text("host")))?;
        Some(format!("{scheme}://{host}{}", self.text("x-forwarded-uri").or(appended)?))
    }

    /// Bytes beyond ASCII, which some clients leave in an address, are percent-encoded.
    fn text(&self, name: &str) -> Option<String> {
        self.headers.get(name).map(|value| percent_encode(value.as_bytes(), CONTROLS).to_string())
    }
}
