//! An identity provider: its settings, and the addresses to register with it.

use std::collections::BTreeMap;

use chrono::TimeDelta;
use rolecall_engine::{AUTHENTICATED, ProviderPolicy, SyncMode, Target};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::Preset;
use crate::support::{Secret, Settings};

/// In Entra's multi-tenant discovery documents, this stands where a token has its tenant's id.
pub(crate) const TENANT_PLACEHOLDER: &str = "{tenantid}";

const SHARED_TENANTS: [&str; 2] = ["/common", "/organizations"];

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum ClientAuth {
    /// Basic, unless discovery offers only the form body.
    Auto,
    Basic,
    Post,
    /// An assertion, signed with `clientKey`.
    #[serde(rename = "private_key_jwt")]
    PrivateKeyJwt,
    /// A public client, which has only PKCE.
    None,
}

impl ClientAuth {
    /// The write-only field that has what the client proves itself with.
    pub fn credential(self) -> Option<&'static str> {
        match self {
            Self::Auto | Self::Basic | Self::Post => Some("clientSecret"),
            Self::PrivateKeyJwt => Some("clientKey"),
            Self::None => None,
        }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum SignOut {
    /// RP-initiated logout, where discovery lists the endpoint.
    Standard,
    Cognito,
    /// Only Rolecall's own session ends.
    Local,
}

/// Each field is described in docs/providers.md.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct ProviderSettings {
    pub id: String,
    pub name: String,
    pub issuer: String,
    pub client_id: String,
    pub preset: String,
    pub scopes: Vec<String>,
    pub algorithms: Vec<String>,
    pub group_claim_paths: Vec<String>,
    pub strip_prefix: Option<String>,
    pub userinfo: bool,
    pub require_verified_email: bool,
    pub email_verified_claim: String,
    pub sync: SyncMode,
    pub strict: bool,
    /// Ids when stored, names when shown; either when given.
    pub default_roles: Vec<String>,
    pub extra_audiences: Vec<String>,
    pub allowed_tenants: Vec<String>,
    pub graph_url: Option<String>,
    pub recheck_seconds: u32,
    pub accept_bearer: bool,
    pub enabled: bool,
    pub client_auth: ClientAuth,
    pub sign_out: SignOut,
    pub schemeless_issuer: bool,
    pub authorize_params: BTreeMap<String, String>,
    #[serde(default)]
    pub discovery_url: Option<String>,
    #[serde(default)]
    pub client_certificate: Option<String>,
    #[serde(default)]
    pub client_key_id: Option<String>,
    #[serde(default)]
    pub issuer_as_audience: bool,
    #[serde(default)]
    pub access_token_claims: bool,
    #[serde(default)]
    pub trust_email: bool,
    #[serde(default)]
    pub cloud_identity_url: Option<String>,
    #[serde(default)]
    pub max_claim_age_days: Option<u32>,
}

impl ProviderSettings {
    pub(crate) fn shared_tenant(&self) -> Option<(&str, &str)> {
        let split =
            |name: &&str| self.issuer.rsplit_once(name).filter(|(_, rest)| rest.is_empty() || rest.starts_with('/'));
        SHARED_TENANTS.iter().find_map(split)
    }

    /// Whether a discovery document with this `issuer` is the provider's.
    pub(crate) fn is_named(&self, issuer: &str) -> bool {
        issuer == self.issuer || Some(issuer) == self.issuer_template().as_deref()
    }

    /// The issuer with [`TENANT_PLACEHOLDER`] in place of `common` or `organizations`, if it has one of those.
    pub(crate) fn issuer_template(&self) -> Option<String> {
        self.shared_tenant().map(|(before, after)| format!("{before}/{TENANT_PLACEHOLDER}{after}"))
    }

    /// The issuers under which this provider's users are stored.
    pub(crate) fn user_issuers(&self) -> Vec<String> {
        match self.issuer_template().filter(|_| !self.allowed_tenants.is_empty()) {
            Some(template) => self.allowed_tenants.iter().map(|id| template.replace(TENANT_PLACEHOLDER, id)).collect(),
            None => vec![self.issuer.clone()],
        }
    }

    /// Where claims come from beside the ID token, in words. Graph only ever stands in for the token's own groups.
    pub(crate) fn lookups(&self) -> Vec<&'static str> {
        let all = [
            (self.access_token_claims, "the access token"),
            (self.userinfo, "userinfo"),
            (self.cloud_identity_url.is_some(), "Cloud Identity"),
        ];
        all.into_iter().filter(|(is_on, _)| *is_on).map(|(_, name)| name).collect()
    }

    /// The settings that say where the secret or key is sent, and as what.
    pub(crate) fn recipient(&self) -> (&str, Option<&str>, Option<&'static str>) {
        (&self.issuer, self.discovery_url.as_deref(), self.client_auth.credential())
    }

    pub fn preset(&self) -> &'static Preset {
        Preset::find(&self.preset).unwrap_or_else(Preset::generic)
    }
}

/// A stored provider.
#[derive(Debug)]
pub(crate) struct Provider {
    pub settings: ProviderSettings,
    /// Under `private_key_jwt`, the key. Empty for a public client.
    pub client_secret: Secret,
    pub policy: ProviderPolicy,
}

impl Provider {
    pub fn new(settings: ProviderSettings, client_secret: Secret) -> Self {
        let paths = settings.group_claim_paths.iter().map(String::as_str);
        let looked_up =
            settings.cloud_identity_url.as_ref().map(|_| "groups").filter(|name| paths.clone().all(|it| it != *name));
        let policy = ProviderPolicy {
            id: settings.id.clone(),
            sync: settings.sync,
            strict: settings.strict,
            default_roles: settings.default_roles.clone(),
            group_claim_paths: paths.chain(looked_up).filter_map(|path| path.parse().ok()).collect(),
            strip_prefix: settings.strip_prefix.clone(),
            require_verified_email: settings.require_verified_email,
            email_verified_claim: settings.email_verified_claim.clone(),
            trust_email: settings.trust_email,
            max_claim_age: settings.max_claim_age_days.map(|days| TimeDelta::days(days.into())),
        };
        Self { settings, client_secret, policy }
    }

    /// One that was deleted and brought back does.
    pub fn lacks_credential(&self) -> bool {
        self.client_auth.credential().is_some() && self.client_secret.expose().is_empty()
    }

    /// What anyone whom the provider lets in gets.
    pub fn given_to_everyone(&self) -> impl Iterator<Item = Target> {
        self.default_roles.iter().map(Target::role).chain([Target::group(AUTHENTICATED)])
    }
}

impl std::ops::Deref for Provider {
    type Target = ProviderSettings;

    fn deref(&self) -> &ProviderSettings {
        &self.settings
    }
}

/// What to register at the provider.
#[derive(Debug, Clone, Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct Addresses {
    pub redirect_uri: String,
    pub post_logout_redirect_uri: String,
    pub backchannel_logout_uri: String,
}

impl Addresses {
    pub fn of(settings: &Settings, provider_id: &str) -> Self {
        Self {
            redirect_uri: settings.url(&format!("/auth/callback/{provider_id}")),
            post_logout_redirect_uri: settings.url("/signed-out"),
            backchannel_logout_uri: settings.url(&format!("/auth/backchannel-logout/{provider_id}")),
        }
    }
}
