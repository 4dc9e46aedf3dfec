//! A provider's discovery document and signing keys.

use std::sync::{Arc, PoisonError};

use openidconnect::core::CoreJsonWebKeySet;
use reqwest::header::LOCATION;
use serde_json::Value;
use url::Url;

use super::{
    Upstream,
    cached::{Cached, Want},
    keys, quote_provider,
    transport::text,
};
use crate::{
    model::{Provider, TENANT_PLACEHOLDER},
    support::{Code, Refusal, is_loopback},
};

const MAX_REDIRECTS: usize = 3;

/// Only what Rolecall needs has to be well formed.
#[derive(Debug)]
pub(crate) struct Metadata {
    pub issuer: String,
    pub authorization_endpoint: Url,
    pub token_endpoint: Url,
    pub userinfo_endpoint: Option<Url>,
    pub end_session_endpoint: Option<Url>,
    jwks_uri: Url,
    document: Value,
}

impl Metadata {
    pub fn list(&self, name: &str) -> Vec<&str> {
        match &self.document[name] {
            Value::String(words) => words.split([' ', ',']).filter(|word| !word.is_empty()).collect(),
            list => list.as_array().into_iter().flatten().filter_map(Value::as_str).map(str::trim).collect(),
        }
    }

    /// Whether the provider promises an `iss` parameter in its redirects (RFC 9207).
    pub fn supports_iss_parameter(&self) -> bool {
        let promise = &self.document["authorization_response_iss_parameter_supported"];
        promise == true || promise.as_str().is_some_and(|word| word.eq_ignore_ascii_case("true"))
    }
}

fn bad(detail: String) -> Refusal {
    Refusal::new(Code::BadDiscovery, detail)
}

fn not_https(name: &str) -> Refusal {
    bad(format!("In discovery, `{name}` is not an `https` address."))
}

/// An issuer, and its `discoveryUrl`.
pub(super) type Place = (String, Option<String>);

#[derive(Default)]
pub(super) struct Documents {
    metadata: Cached<Metadata>,
    keys: Cached<CoreJsonWebKeySet>,
}

impl Upstream {
    fn documents(&self, provider: &Provider) -> Arc<Documents> {
        let mut documents = self.documents.lock().unwrap_or_else(PoisonError::into_inner);
        Arc::clone(documents.entry((provider.issuer.clone(), provider.discovery_url.clone())).or_default())
    }

    pub async fn metadata(&self, provider: &Provider) -> Result<Arc<Metadata>, Refusal> {
        self.cached_metadata(provider, Want::Cached).await
    }

    /// `newer` is for a token that none of the cached keys verifies: the provider may have rotated them.
    pub async fn keys(&self, provider: &Provider, newer: bool) -> Result<Arc<CoreJsonWebKeySet>, Refusal> {
        self.cached_keys(provider, &*self.metadata(provider).await?, if newer { Want::Newer } else { Want::Cached })
            .await
    }

    /// Fetches both documents now. Returns the metadata, and how many of the keys a sign-in could use.
    pub async fn probe(&self, provider: &Provider) -> Result<(Arc<Metadata>, Result<usize, Refusal>), Refusal> {
        let metadata = self.cached_metadata(provider, Want::Fresh).await?;
        let keys = self.cached_keys(provider, &metadata, Want::Fresh).await;
        Ok((metadata, keys.map(|keys| keys::count_usable(&keys, &provider.algorithms))))
    }

    async fn cached_metadata(&self, provider: &Provider, want: Want) -> Result<Arc<Metadata>, Refusal> {
        let metadata =
            self.documents(provider).metadata.get(&self.settings.clock, want, self.fetch_metadata(provider)).await?;
        if metadata.issuer.contains(TENANT_PLACEHOLDER) && provider.allowed_tenants.is_empty() {
            let detail =
                "This issuer is shared by every tenant. Use your tenant's own issuer, or list `allowedTenants`.";
            return Err(Refusal::new(Code::BadDiscovery, detail));
        }
        let name = "userinfo_endpoint";
        if provider.userinfo && metadata.userinfo_endpoint.is_none() && text(&metadata.document, name).is_some() {
            return Err(not_https(name));
        }
        Ok(metadata)
    }

    async fn cached_keys(
        &self,
        provider: &Provider,
        metadata: &Metadata,
        want: Want,
    ) -> Result<Arc<CoreJsonWebKeySet>, Refusal> {
        let fetch = async {
            let (what, code) = ("The key set", Code::ProviderUnavailable);
            let document = self.send(self.get(&metadata.jwks_uri), what, code).await?.json_object(what, code)?;
            keys::read(&document).ok_or_else(|| Refusal::new(code, "The key set has no list of `keys`."))
        };
        self.documents(provider).keys.get(&self.settings.clock, want, fetch).await
    }

    /// Nextcloud answers at the usual address with a redirect to its own.
    async fn fetch_within_origin(&self, mut url: Url) -> Result<Value, Refusal> {
        let (what, code) = (format!("Discovery at `{url}`"), Code::ProviderUnavailable);
        for _ in 0..=MAX_REDIRECTS {
            let reply = self.send(self.get(&url), &what, code).await?;
            if !reply.status.is_redirection() {
                return reply.json_object(&what, code);
            }
            let next = reply.headers.get(LOCATION).and_then(|to| url.join(to.to_str().ok()?).ok());
            url = next.filter(|next| next.origin() == url.origin()).ok_or_else(|| {
                let remedy = "If the document is there, set `discoveryUrl`.";
                Refusal::new(
                    code,
                    format!(
                        "{what} answered {}, and Rolecall follows no redirects to another origin. {remedy}",
                        reply.status
                    ),
                )
            })?;
        }
        Err(Refusal::new(code, format!("{what} was redirected more than {MAX_REDIRECTS} times.")))
    }

    /// What its discovery document calls the provider, if anything.
    pub async fn stated_issuer(&self, provider: &Provider) -> Result<String, Refusal> {
        Ok(self.fetch_document(provider).await?.1["issuer"].as_str().unwrap_or_default().to_owned())
    }

    /// Whether a document at `source` may lead there.
    fn is_safe(&self, endpoint: &Url, source: &Url) -> bool {
        match endpoint.scheme() {
            "http" => self.settings.allow_http_issuers || (is_loopback(endpoint) && is_loopback(source)),
            scheme => scheme == "https",
        }
    }

    async fn fetch_document(&self, provider: &Provider) -> Result<(Url, Value), Refusal> {
        let usual = || format!("{}/.well-known/openid-configuration", provider.issuer.trim_end_matches('/'));
        let address = provider.discovery_url.clone().unwrap_or_else(usual);
        let url = Url::parse(&address).map_err(|error| bad(format!("The issuer is not an address: {error}.")))?;
        if !self.is_safe(&url, &url) {
            return Err(bad("Discovery uses `http`, and ROLECALL_ALLOW_HTTP_ISSUERS is not set.".into()));
        }
        self.fetch_within_origin(url.clone()).await.map(|document| (url, document))
    }

    async fn fetch_metadata(&self, provider: &Provider) -> Result<Metadata, Refusal> {
        let (url, document) = self.fetch_document(provider).await?;
        let issuer = document["issuer"].as_str().unwrap_or_default().to_owned();
        if !provider.is_named(&issuer) {
            let named = quote_provider(&issuer);
            return Err(bad(format!("Discovery names the issuer `{named}`, but `issuer` is `{}`.", provider.issuer)));
        }
        let optional = |name: &str| match text(&document, name).map(Url::parse) {
            None => Ok(None),
            Some(Ok(endpoint)) if self.is_safe(&endpoint, &url) => Ok(Some(endpoint)),
            Some(_) => Err(not_https(name)),
        };
        let required = |name: &str| optional(name)?.ok_or_else(|| bad(format!("Discovery has no `{name}`.")));
        Ok(Metadata {
            issuer,
            authorization_endpoint: required("authorization_endpoint")?,
            token_endpoint: required("token_endpoint")?,
            jwks_uri: required("jwks_uri")?,
            userinfo_endpoint: optional("userinfo_endpoint").unwrap_or_default(),
            end_session_endpoint: optional("end_session_endpoint").unwrap_or_default(),
            document,
        })
    }
}
