//! Reading a provider's settings from a request, and checking them.

use rolecall_engine::{ClaimPath, text};
use serde_json::{Map, Value};
use url::Url;

use super::credential::Credentials;
use crate::{
    model::{Preset, ProviderSettings},
    support::{Error, Result, Settings, input, is_loopback},
    upstream::certificates_in,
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
    pub(super) credentials: Credentials,
}

impl ProviderInput {
    /// `id` stands in for a missing one.
    pub fn from_json(value: Value, id: Option<&str>) -> Result<Self> {
        let Value::Object(mut given) = value else { return Err(Error::invalid("body", "must be a JSON object")) };
        let credentials = Credentials::take_from(&mut given)?;
        if let Some(Value::String(scopes)) = given.get("scopes") {
            given["scopes"] = scopes.split_whitespace().collect();
        }
        if let Some(id) = id {
            given.entry("id").or_insert(id.into());
        }
        Ok(Self { given, is_whole: false, credentials })
    }

    /// For a draft that is only looked at: whichever secret or key it needs is taken to be there, and to be right.
    pub fn assuming_credentials(mut self) -> Self {
        self.credentials.are_assumed = true;
        self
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
    check_origin("graphUrl", &mut provider.graph_url, "https://graph.microsoft.com", instance)?;
    check_origin(
        "cloudIdentityUrl",
        &mut provider.cloud_identity_url,
        "https://cloudidentity.googleapis.com",
        instance,
    )?;
    require("cloudIdentityUrl", provider.cloud_identity_url.is_none() || provider.graph_url.is_none(), || {
        "cannot be combined with `graphUrl`".into()
    })?;
    require("trustEmail", !(provider.trust_email && admits_strangers(provider)), || {
        "is only for a directory in which people cannot choose their address, and at this issuer they can".into()
    })?;
    if let Some(id) = filled(&mut provider.client_key_id) {
        require("clientKeyId", is_plain_text(id), || "is not plain text".into())?;
        require("clientKeyId", !id.contains("-----"), || {
            "is the key's name; the key itself goes in `clientKey`".into()
        })?;
    }
    if let Some(pem) = filled(&mut provider.client_certificate) {
        *pem = certificates_in(pem);
        require("clientCertificate", !pem.is_empty(), || {
            "must be a certificate in PEM, which has `BEGIN CERTIFICATE` in its first line".into()
        })?;
    }
    require("maxClaimAgeDays", provider.max_claim_age_days.is_none_or(|days| (1..=3650).contains(&days)), || {
        "must be from 1 to 3,650, or left empty for no limit".into()
    })?;
    require("recheckSeconds", provider.recheck_seconds >= 1, || "must be at least 1".into())?;
    match provider.authorize_params.keys().find(|name| RESERVED_PARAMS.contains(&name.as_str())) {
        Some(name) => {
            Err(Error::invalid("authorizeParams", format!("cannot set `{name}`, which Rolecall sets itself")))
        }
        None => Ok(()),
    }
}

/// Trims an optional setting, in which empty text stands for none.
fn filled(setting: &mut Option<String>) -> Option<&mut String> {
    *setting = setting.as_deref().map(str::trim).filter(|text| !text.is_empty()).map(str::to_owned);
    setting.as_mut()
}

fn check_origin(field: &str, setting: &mut Option<String>, example: &str, instance: &Settings) -> Result<()> {
    let Some(address) = filled(setting) else { return Ok(()) };
    let url = check_address(field, address, instance)?;
    *address = url.origin().ascii_serialization();
    require(field, url.path() == "/" && url.query().is_none(), || {
        format!("must be only an origin, such as `{example}`")
    })
}

/// Whether people from outside one organisation's directory can sign in there.
fn admits_strangers(provider: &ProviderSettings) -> bool {
    const PERSONAL_ACCOUNTS: [&str; 3] = ["accounts.google.com", "consumers", "9188040d-6c67-4c5b-b112-36a304b66dad"];
    let is_personal = |part: &str| PERSONAL_ACCOUNTS.iter().any(|it| it.eq_ignore_ascii_case(part));
    provider.preset == "google"
        || provider.shared_tenant().is_some()
        || provider.issuer.split(['/', ':']).any(is_personal)
}

fn check_issuer(provider: &mut ProviderSettings, instance: &Settings) -> Result<()> {
    provider.issuer = provider.issuer.trim().to_owned();
    let url = check_address("issuer", &provider.issuer, instance)?;
    require("issuer", url.query().is_none(), || {
        "must have no query; if discovery needs one, set `discoveryUrl`".into()
    })?;
    if let Some(address) = filled(&mut provider.discovery_url) {
        check_address("discoveryUrl", address, instance)?;
    }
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
    let bare = url.fragment().is_none() && url.username().is_empty() && url.password().is_none();
    require(field, bare, || "must have no fragment or credentials".into())?;
    require(field, url.scheme() == "https" || is_loopback(&url) || instance.allow_http_issuers, || {
        "must use `https` unless it is on loopback, or ROLECALL_ALLOW_HTTP_ISSUERS is set".into()
    })?;
    Ok(url)
}
