//! Reading a provider's settings from a request, and checking them.

use rolecall_engine::{ClaimPath, text};
use serde_json::{Map, Value};
use url::Url;

use crate::{
    model::{Preset, ProviderSettings},
    support::{Error, Result, Secret, Settings, input, is_loopback},
};

/// What `openidconnect` can verify with a public key. `none` and HMAC are absent on purpose.
pub const ALGORITHMS: [&str; 9] = ["RS256", "RS384", "RS512", "PS256", "PS384", "PS512", "ES256", "ES384", "EdDSA"];
const RESERVED_PARAMS: [&str; 11] = [
    "client_id",
    "redirect_uri",
    "response_type",
    "response_mode",
    "scope",
    "state",
    "nonce",
    "code_challenge",
    "code_challenge_method",
    "request",
    "request_uri",
];

/// The fields of a request. What is left out takes the preset's default, or on an update stays as it is: a request
/// that only replaces the secret must not turn `strict` off.
#[derive(Debug, Clone)]
pub struct ProviderInput {
    given: Map<String, Value>,
    is_whole: bool,
    pub(super) client_secret: Option<Secret>,
}

impl ProviderInput {
    /// `id` stands in for a missing one.
    pub fn from_json(value: Value, id: Option<&str>) -> Result<Self> {
        let Value::Object(mut given) = value else { return Err(Error::invalid("body", "must be a JSON object")) };
        let client_secret = match given.remove("clientSecret") {
            None | Some(Value::Null) => None,
            Some(Value::String(secret)) => {
                Some(secret.trim().to_owned()).filter(|secret| !secret.is_empty()).map(Secret::new)
            }
            Some(_) => return Err(Error::invalid("clientSecret", "must be a string")),
        };
        if let Some(Value::String(scopes)) = given.get("scopes") {
            given["scopes"] = scopes.split_whitespace().collect();
        }
        if let Some(id) = id {
            given.entry("id").or_insert(id.into());
        }
        Ok(Self { given, is_whole: false, client_secret })
    }

    /// For a policy file, in which a field that is left out is at its default, whatever is stored.
    pub(crate) fn whole(self) -> Self {
        Self { is_whole: true, ..self }
    }

    pub(super) fn settings(&self, stored: Option<&ProviderSettings>) -> Result<ProviderSettings> {
        let text = |field: &str| self.given.get(field).and_then(Value::as_str).map(str::trim);
        let preset = Preset::find(text("preset").unwrap_or("generic")).ok_or_else(|| {
            let known: Vec<&str> = Preset::all().iter().map(|preset| preset.id.as_str()).collect();
            Error::invalid("preset", format!("must be one of {}", known.join(", ")))
        })?;
        let mut fields = match stored.filter(|_| !self.is_whole) {
            Some(stored) => serde_json::from_value(serde_json::to_value(stored)?)?,
            None => preset.defaults(text("issuer").unwrap_or_default(), text("clientId").unwrap_or_default()),
        };
        fields.extend(self.given.clone());
        input::from_json(fields.into(), super::ProviderView::READ_ONLY)
    }
}

/// Normalises the fields, and checks all that does not depend on other providers or on roles.
pub(crate) fn check_settings(provider: &mut ProviderSettings, instance: &Settings) -> Result<()> {
    let is_id_letter = |c: char| c.is_ascii_alphanumeric() || matches!(c, '-' | '_');
    require("id", (1..=64).contains(&provider.id.len()) && provider.id.chars().all(is_id_letter), || {
        "must be 1 to 64 letters, digits, `-` or `_`, as it is part of the redirect address".into()
    })?;
    require("id", provider.id != "new", || {
        "cannot be `new`, which is the address of the page that adds a provider".into()
    })?;
    provider.name = input::name(&provider.name)?;
    provider.client_id = provider.client_id.trim().to_owned();
    require("clientId", is_plain_text(&provider.client_id), || "is empty, or not plain text".into())?;
    check_issuer(provider, instance)?;

    provider.scopes = provider.scopes.iter().flat_map(|scopes| scopes.split_whitespace()).map(str::to_owned).collect();
    require("scopes", provider.scopes.iter().any(|scope| scope == "openid"), || "must include `openid`".into())?;
    let allowed =
        !provider.algorithms.is_empty() && provider.algorithms.iter().all(|name| ALGORITHMS.contains(&name.as_str()));
    require("algorithms", allowed, || format!("must list some of {}; never `none` or HMAC", ALGORITHMS.join(", ")))?;
    for path in &provider.group_claim_paths {
        let parsed = path
            .parse::<ClaimPath>()
            .map_err(|error| Error::invalid("groupClaimPaths", format!("has `{path}`, which {error}")))?;
        // Rules on these are compared more strictly than a rule on `@groups` would compare them.
        require("groupClaimPaths", parsed.takes_prefix(), || {
            format!("has `{path}`, which identifies; give it rules of its own")
        })?;
    }
    provider.strip_prefix = provider.strip_prefix.as_deref().map(text::normalise).filter(|prefix| !prefix.is_empty());
    require("emailVerifiedClaim", is_plain_text(&provider.email_verified_claim), || "must name a claim".into())?;
    require("extraAudiences", provider.extra_audiences.iter().all(|audience| is_plain_text(audience)), || {
        "has an entry that is empty, or not plain text".into()
    })?;
    require(
        "allowedTenants",
        provider.allowed_tenants.iter().all(|id| !id.is_empty() && id.chars().all(is_id_letter)),
        || "must list tenant ids".into(),
    )?;
    // Entra writes a tenant's id in lower case, and `tid` is compared exactly.
    provider
        .allowed_tenants
        .iter_mut()
        .filter(|id| uuid::Uuid::try_parse(id).is_ok())
        .for_each(|id| id.make_ascii_lowercase());
    provider.graph_url = provider.graph_url.take().filter(|url| !url.is_empty());
    if let Some(graph_url) = &mut provider.graph_url {
        let url = check_address("graphUrl", graph_url.trim(), instance)?;
        require("graphUrl", url.path() == "/", || {
            "must be only an origin, such as `https://graph.microsoft.com`".into()
        })?;
        *graph_url = url.origin().ascii_serialization();
    }
    require("recheckSeconds", provider.recheck_seconds >= 1, || "must be at least 1".into())?;
    match provider.authorize_params.keys().find(|name| RESERVED_PARAMS.contains(&name.as_str())) {
        Some(name) => {
            Err(Error::invalid("authorizeParams", format!("cannot set `{name}`, which Rolecall sets itself")))
        }
        None => Ok(()),
    }
}

fn check_issuer(provider: &mut ProviderSettings, instance: &Settings) -> Result<()> {
    provider.issuer = provider.issuer.trim().to_owned();
    let url = check_address("issuer", &provider.issuer, instance)?;
    require("issuer", !url.path().contains("/.well-known/"), || {
        "is the address of the discovery document; leave off `/.well-known/openid-configuration`".into()
    })?;
    let shared = provider.shared_tenant().is_some();
    require("issuer", !(shared && provider.preset == "entra" && provider.allowed_tenants.is_empty()), || {
        "is shared by every tenant; use your tenant's own issuer, or list `allowedTenants`".into()
    })
}

fn require(field: &str, holds: bool, problem: impl FnOnce() -> String) -> Result<()> {
    if holds { Ok(()) } else { Err(Error::invalid(field, problem())) }
}

fn is_plain_text(text: &str) -> bool {
    (1..=1024).contains(&text.len()) && !text.contains(char::is_control)
}

fn check_address(field: &str, address: &str, instance: &Settings) -> Result<Url> {
    let url = Url::parse(address).ok().filter(|url| matches!(url.scheme(), "https" | "http") && is_plain_text(address));
    let url = url.ok_or_else(|| Error::invalid(field, "must be an address that starts with `https://`"))?;
    let bare =
        url.query().is_none() && url.fragment().is_none() && url.username().is_empty() && url.password().is_none();
    require(field, bare, || "must have no query, fragment or credentials".into())?;
    require(field, url.scheme() == "https" || is_loopback(&url) || instance.allow_http_issuers, || {
        "must use `https` unless it is on loopback, or ROLECALL_ALLOW_HTTP_ISSUERS is set".into()
    })?;
    Ok(url)
}
