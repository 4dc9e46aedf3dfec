//! HTTP to providers: bounded in time and size, and following no redirect by itself.

use chrono::{DateTime, TimeDelta};
use reqwest::{
    Certificate, Client, ClientBuilder, RequestBuilder, StatusCode,
    header::{HeaderMap, RETRY_AFTER},
    redirect,
};
use rolecall_engine::Timestamp;
use serde_json::Value;
use tracing::{Span, instrument};
use url::Url;

use super::Upstream;
use crate::support::{Code, Error, Proxy, Refusal, Result, Retry, Settings};

const MAX_REPLY_BYTES: usize = 4 * 1024 * 1024;

/// What all outbound requests share.
pub(crate) fn client_builder(settings: &Settings) -> Result<ClientBuilder> {
    let mut builder = Client::builder()
        .redirect(redirect::Policy::none())
        .user_agent(concat!("rolecall/", env!("CARGO_PKG_VERSION")));
    if let Some(pem) = &settings.extra_ca_pem {
        let certificates = Certificate::from_pem_bundle(pem).ok().filter(|found| !found.is_empty());
        builder =
            builder.tls_certs_merge(certificates.ok_or_else(|| Error::invalid("ca_file", "holds no PEM certificate"))?);
    }
    Ok(builder)
}

pub(super) fn client(settings: &Settings) -> Result<Client> {
    let mut builder = client_builder(settings)?.timeout(settings.provider_timeout);
    builder = match &settings.proxy {
        Proxy::Environment => builder,
        Proxy::Direct => builder.no_proxy(),
        Proxy::Through(url) => {
            let proxy =
                reqwest::Proxy::all(url.expose()).map_err(|_| Error::invalid("proxy", "is not a proxy's address"))?;
            builder.proxy(proxy.no_proxy(reqwest::NoProxy::from_env()))
        }
    };
    builder.build().map_err(|error| Error::Internal(format!("cannot set up outbound HTTP: {}", root_cause(&error))))
}

pub(super) struct Reply {
    pub status: StatusCode,
    pub headers: HeaderMap,
    pub body: Vec<u8>,
    /// From `Retry-After`.
    pub wait: Option<TimeDelta>,
}

impl Reply {
    /// `what` names the endpoint, as the start of a sentence.
    pub fn require_ok(self, what: &str, code: Code) -> Result<Self, Refusal> {
        let note = if self.status.is_redirection() { ", and Rolecall follows no redirects" } else { "" };
        match self.status {
            StatusCode::OK => Ok(self),
            status => Err(Refusal::new(code, format!("{what} answered {status}{note}.")).retry(self.retry())),
        }
    }

    pub fn retry(&self) -> Retry {
        self.wait.map_or(Retry::Unsaid, Retry::After)
    }

    /// Null if the body is not JSON.
    pub fn json(&self) -> Value {
        serde_json::from_slice(self.body.strip_prefix(b"\xEF\xBB\xBF").unwrap_or(&self.body)).unwrap_or_default()
    }

    pub fn json_object(self, what: &str, code: Code) -> Result<Value, Refusal> {
        Some(self.require_ok(what, code)?.json())
            .filter(Value::is_object)
            .ok_or_else(|| Refusal::new(code, format!("{what} did not answer with a JSON object.")))
    }
}

impl Upstream {
    pub(super) fn get(&self, url: &Url) -> RequestBuilder {
        self.client.get(url.clone()).header("accept", "application/json")
    }

    /// Any status counts as a reply. A failure to get one is a refusal with `code`.
    #[instrument(name = "upstream.request", level = "debug", skip_all, fields(host, path, status))]
    pub(super) async fn send(&self, request: RequestBuilder, what: &str, code: Code) -> Result<Reply, Refusal> {
        let failed = |error: reqwest::Error| {
            let seconds = self.settings.provider_timeout.as_secs_f32();
            let why = if error.is_timeout() {
                format!("did not answer within the limit of {seconds} s")
            } else {
                format!("could not be reached: {}", root_cause(&error.without_url()))
            };
            Refusal::new(code, format!("{what} {why}."))
        };
        let request = request.build().map_err(failed)?;
        // Not the query, which can hold a token.
        Span::current().record("host", request.url().host_str()).record("path", request.url().path());
        let mut response = self.client.execute(request).await.map_err(failed)?;
        Span::current().record("status", response.status().as_u16());
        let mut body = Vec::new();
        while let Some(chunk) = response.chunk().await.map_err(failed)? {
            if body.len() + chunk.len() > MAX_REPLY_BYTES {
                return Err(Refusal::new(code, format!("{what} sent more than the limit of 4 MiB.")));
            }
            body.extend_from_slice(&chunk);
        }
        let headers = std::mem::take(response.headers_mut());
        let wait =
            headers.get(RETRY_AFTER).and_then(|value| wait(value.to_str().ok()?.trim(), self.settings.clock.now()));
        Ok(Reply { status: response.status(), headers, body, wait })
    }
}

/// `Retry-After` is a number of seconds, or a date.
fn wait(value: &str, now: Timestamp) -> Option<TimeDelta> {
    let wait = match value.parse::<f64>() {
        Ok(seconds) => TimeDelta::try_milliseconds((seconds * 1000.0).max(0.0) as i64).unwrap_or(TimeDelta::MAX),
        Err(_) => DateTime::parse_from_rfc2822(value).ok()?.to_utc() - now,
    };
    Some(wait.max(TimeDelta::zero()))
}

/// A member that is text and not blank, trimmed. Providers write "none" as null, as `""` and as `false`.
pub(super) fn text<'v>(object: &'v Value, name: &str) -> Option<&'v str> {
    object[name].as_str().map(str::trim).filter(|text| !text.is_empty())
}

pub(crate) fn root_cause(error: &(dyn std::error::Error + 'static)) -> String {
    std::iter::successors(Some(error), |error| error.source()).last().unwrap_or(error).to_string()
}
