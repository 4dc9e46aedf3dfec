//! An application, and the values that are assigned for it.

use chrono::TimeDelta;
use rolecall_engine::{Access, ClaimMapping, Directory, FieldError, TargetType, Visibility};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use sqlx::FromRow;

use super::{Entry, EventType, ObjectKind};

/// Each field is described in docs/applications.md.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct ApplicationSettings {
    pub name: String,
    pub redirect_uris: Vec<String>,
    #[serde(default)]
    pub post_logout_redirect_uris: Vec<String>,
    #[serde(default = "ApplicationSettings::default_scopes")]
    pub allowed_scopes: Vec<String>,
    #[serde(default)]
    pub claim_mappings: Vec<ClaimMapping>,
    /// An id when stored, a name when shown; either when given.
    pub required_role: Option<String>,
    #[serde(default = "required")]
    pub require_pkce: bool,
    #[serde(default)]
    pub token_endpoint_auth_method: TokenEndpointAuth,
    #[serde(default = "ApplicationSettings::default_token_lifetime")]
    pub token_lifetime_seconds: u32,
    #[serde(default = "everything")]
    pub visible_roles: Vec<String>,
    #[serde(default = "everything")]
    pub visible_groups: Vec<String>,
    pub backchannel_logout_uri: Option<String>,
    pub homepage_uri: Option<String>,
    /// When an application is added, its recipe supplies the fields that are not given.
    pub recipe: Option<String>,
}

/// An application that has a secret may send it in either way.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
#[schemars(inline)]
pub enum TokenEndpointAuth {
    #[default]
    ClientSecretBasic,
    ClientSecretPost,
    None,
}

fn everything() -> Vec<String> {
    vec!["*".into()]
}

fn required() -> bool {
    true
}

impl ApplicationSettings {
    /// With the defaults, and no address yet.
    pub fn named(name: &str) -> Self {
        serde_json::from_value(serde_json::json!({"name": name, "redirect_uris": []})).expect("the rest has defaults")
    }

    pub fn default_scopes() -> Vec<String> {
        ["openid", "profile", "email", "groups", "roles"].map(str::to_owned).into()
    }

    fn default_token_lifetime() -> u32 {
        300
    }

    /// The longest that an application which only checks signatures can go on believing a role that is gone.
    pub(crate) fn token_lifetime(&self) -> TimeDelta {
        TimeDelta::seconds(self.token_lifetime_seconds.into())
    }

    pub(crate) fn visibility(&self) -> Result<Visibility, FieldError> {
        Visibility::new(&self.visible_roles, &self.visible_groups)
    }

    /// It runs on people's own devices, and so has no secret.
    pub fn is_public(&self) -> bool {
        self.token_endpoint_auth_method == TokenEndpointAuth::None
    }

    /// Whether the address is exactly one of these. A public client's loopback port may be any, as in RFC 8252.
    pub(crate) fn is_among(&self, registered: &[String], address: &str) -> bool {
        let portless = without_loopback_port(address).filter(|_| self.is_public());
        registered.iter().any(|it| it == address || (portless.is_some() && without_loopback_port(it) == portless))
    }

    /// Those of the scopes asked for that the application may have. Others are dropped, as OpenID Connect advises.
    pub(crate) fn grantable<'a>(&self, asked: &'a str) -> Vec<&'a str> {
        let mut granted = Vec::new();
        for scope in asked.split_whitespace() {
            if self.allowed_scopes.iter().any(|allowed| allowed == scope) && !granted.contains(&scope) {
                granted.push(scope);
            }
        }
        granted
    }
}

/// What comes before the port of an `http` address on loopback, and what comes after it.
fn without_loopback_port(address: &str) -> Option<(&str, &str)> {
    let split = |start| Some((start, address.strip_prefix(start)?));
    let (start, rest) = ["http://127.0.0.1", "http://[::1]", "http://localhost"].into_iter().find_map(split)?;
    let rest = rest.strip_prefix(':').map_or(rest, |port| port.trim_start_matches(|c: char| c.is_ascii_digit()));
    (rest.is_empty() || rest.starts_with(['/', '?'])).then_some((start, rest))
}

/// A stored application.
#[derive(Debug, Clone)]
pub(crate) struct Application {
    pub id: String,
    pub client_id: String,
    /// Empty if it has no secret.
    pub secret_hash: String,
    /// Its tokens and codes of any earlier one are void.
    pub epoch: i64,
    pub settings: ApplicationSettings,
}

impl Application {
    /// The settings with names in place of ids.
    pub fn shown(&self, directory: &Directory) -> ApplicationSettings {
        let name = |id: &String| directory.role(id).map_or(id, |role| &role.name).clone();
        ApplicationSettings { required_role: self.required_role.as_ref().map(name), ..self.settings.clone() }
    }

    /// The required role counts only outside organisations.
    pub fn admits(&self, access: &Access) -> bool {
        let is_held = |id: &str| access.held().any(|trace| trace.holding() == (TargetType::Role, id, None));
        self.required_role.as_deref().is_none_or(is_held)
    }

    pub fn event(&self, kind: EventType) -> Entry {
        Entry::new(kind).target(ObjectKind::Application, &self.id, &self.name)
    }
}

impl std::ops::Deref for Application {
    type Target = ApplicationSettings;

    fn deref(&self) -> &ApplicationSettings {
        &self.settings
    }
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, FromRow, JsonSchema)]
#[schemars(rename = "AppMapping")]
pub struct AppValue {
    pub id: String,
    pub application_id: String,
    pub variable_name: String,
    pub value: String,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Holder {
    User,
    Group,
}
