//! A provider's settings as form fields. One table drives showing them and reading them back.

use leptos::prelude::*;
use rolecall_server::{
    Result,
    providers::{ALGORITHMS, certificates_in},
};
use serde::Deserialize;
use serde_json::{Map, Value};

use crate::{
    pages::changes::PreviewFields,
    ui::{AnyField, Choices, Flag, List, Number, Text, form},
};

form! {
    pub struct ProviderForm {
        pub id: Text = "id",
        pub preset: Text = "preset",
        pub name: Text = "name",
        pub issuer: Text = "issuer",
        pub client_id: Text = "clientId",
        pub client_secret: Text = "clientSecret",
        pub client_key: Text = "clientKey",
        /// The secret and key that were typed before the form was shown again, sealed.
        pub typed: Text = "typed",
        client_certificate: Text = "clientCertificate",
        client_key_id: Text = "clientKeyId",
        issuer_as_audience: Flag = "issuerAsAudience",
        discovery_url: Text = "discoveryUrl",
        cloud_identity_url: Text = "cloudIdentityUrl",
        access_token_claims: Flag = "accessTokenClaims",
        trust_email: Flag = "trustEmail",
        default_roles: List = "defaultRoles",
        sync: Text = "sync",
        strict: Flag = "strict",
        require_verified_email: Flag = "requireVerifiedEmail",
        allowed_tenants: Text = "allowedTenants",
        scopes: Text = "scopes",
        group_claim_paths: Text = "groupClaimPaths",
        strip_prefix: Text = "stripPrefix",
        email_verified_claim: Text = "emailVerifiedClaim",
        graph_url: Text = "graphUrl",
        userinfo: Flag = "userinfo",
        recheck_seconds: Number<u32> = "recheckSeconds",
        pub max_claim_age_days: Number<u32> = "maxClaimAgeDays",
        algorithms: List = "algorithms",
        extra_audiences: Text = "extraAudiences",
        authorize_params: Text = "authorizeParams",
        pub client_auth: Text = "clientAuth",
        sign_out: Text = "signOut",
        schemeless_issuer: Flag = "schemelessIssuer",
        accept_bearer: Flag = "acceptBearer",
        enabled: Flag = "enabled",
        pub preview: PreviewFields = "",
    }
}

type Getter<F> = fn(&ProviderForm) -> &F;

/// A field, and how it is shown and turned into the API's JSON.
#[derive(Clone, Copy)]
enum Kind {
    /// Text that is not shown as code.
    Name(Getter<Text>),
    Text(Getter<Text>),
    /// Text that may be left empty.
    Optional(Getter<Text>),
    Password(Getter<Text>),
    /// Several lines that, like a password, are never sent back.
    Key(Getter<Text>),
    /// It is often in one file with its key, of which nothing is sent back either.
    Certificate(Getter<Text>),
    Number(Getter<Number<u32>>),
    /// A number that may be left empty.
    Limit(Getter<Number<u32>>),
    Flag(Getter<Flag>),
    Words(Getter<Text>),
    /// Separated by spaces only, since a scope may have a comma in it.
    Scopes(Getter<Text>),
    Lines(Getter<Text>),
    /// `name=value` on each line.
    Pairs(Getter<Text>),
    /// The service checks the value.
    OneOf(Getter<Text>, &'static [(&'static str, &'static str)]),
    Algorithms(Getter<List>),
    Roles(Getter<List>),
}

pub struct Setting {
    label: &'static str,
    kind: Kind,
    hint: &'static str,
}

const fn setting(label: &'static str, kind: Kind, hint: &'static str) -> Setting {
    Setting { label, kind, hint }
}

impl Setting {
    fn field<'f>(&self, form: &'f ProviderForm) -> &'f AnyField {
        match self.kind {
            Kind::Name(field)
            | Kind::Text(field)
            | Kind::Optional(field)
            | Kind::Password(field)
            | Kind::Key(field)
            | Kind::Certificate(field)
            | Kind::Words(field)
            | Kind::Scopes(field)
            | Kind::Lines(field)
            | Kind::Pairs(field)
            | Kind::OneOf(field, _) => field(form),
            Kind::Number(field) | Kind::Limit(field) => field(form),
            Kind::Flag(field) => field(form),
            Kind::Algorithms(field) | Kind::Roles(field) => field(form),
        }
    }
}

const SYNC: &[(&str, &str)] = &[
    ("reconcile", "Reconcile: follow the latest claims"),
    ("additive", "Additive: add, and never remove"),
    ("first_login", "First sign-in only"),
];
const CLIENT_AUTH: &[(&str, &str)] = &[
    ("auto", "The secret, as discovery says"),
    ("basic", "The secret, by HTTP Basic"),
    ("post", "The secret, in the form body"),
    ("private_key_jwt", "A private key (private_key_jwt)"),
    ("none", "None: a public client"),
];
const SIGN_OUT: &[(&str, &str)] =
    &[("standard", "Also at the provider"), ("cognito", "Also at Cognito"), ("local", "Only here")];

pub const CONNECTION: &[Setting] = &[
    setting("Name", Kind::Name(|form| &form.name), "Shown on the sign-in page."),
    setting("Issuer", Kind::Text(|form| &form.issuer), "Exactly as the provider states it, including any final slash."),
    setting("Client ID", Kind::Text(|form| &form.client_id), ""),
    setting("Client secret", Kind::Password(|form| &form.client_secret), "Encrypted at rest, and never shown again."),
];

pub const CLIENT: &[Setting] = &[
    setting(
        "Client authentication",
        Kind::OneOf(|form| &form.client_auth, CLIENT_AUTH),
        "A private key or a public client needs no secret.",
    ),
    setting(
        "Private key",
        Kind::Key(|form| &form.client_key),
        "In PEM, without a passphrase. Never shown again; leave it empty to keep a stored one.",
    ),
    setting(
        "Certificate",
        Kind::Certificate(|form| &form.client_certificate),
        "The key’s own, in PEM. Entra finds the key by it.",
    ),
    setting(
        "Key ID",
        Kind::Optional(|form| &form.client_key_id),
        "The `kid` that the provider has for the key, if it needs one.",
    ),
    setting(
        "Address the key’s assertions to the issuer",
        Kind::Flag(|form| &form.issuer_as_audience),
        "And not to the token endpoint. Auth0 and ZITADEL need this.",
    ),
    setting(
        "Discovery address",
        Kind::Optional(|form| &form.discovery_url),
        "Only if the document is not under the issuer. Changing it needs the secret or key again, and ends the provider’s sessions.",
    ),
];
pub const CLIENT_TITLE: &str = "Private key, public client or discovery address";

pub const ADMISSION: &[Setting] = &[
    setting(
        "Default roles",
        Kind::Roles(|form| &form.default_roles),
        "Everyone who signs in through this provider gets these.",
    ),
    setting(
        "Sync mode",
        Kind::OneOf(|form| &form.sync, SYNC),
        "What a later sign-in does to the grants that rules made.",
    ),
    setting(
        "Days without confirmation",
        Kind::Limit(|form| &form.max_claim_age_days),
        "After so long without a sign-in, recheck or push, what rules and defaults give someone is suspended until they are back. Leave it empty for no limit.",
    ),
    setting("Strict", Kind::Flag(|form| &form.strict), "Refuse anyone whom no rule grants anything."),
    setting("Require a verified email", Kind::Flag(|form| &form.require_verified_email), ""),
    setting(
        "Trust every email address",
        Kind::Flag(|form| &form.trust_email),
        "Count them all as verified. Only for a directory in which people cannot choose their own.",
    ),
];

pub const TENANTS: &[Setting] = &[setting(
    "Allowed tenants",
    Kind::Words(|form| &form.allowed_tenants),
    "Tenant ids. Needed with Entra’s `common` and `organizations` issuers.",
)];

pub const CLAIMS: &[Setting] = &[
    setting("Scopes", Kind::Scopes(|form| &form.scopes), "Separated by spaces."),
    setting(
        "Group claim paths",
        Kind::Lines(|form| &form.group_claim_paths),
        "One on each line. Values here that no rule looks for are listed as unmapped.",
    ),
    setting(
        "Strip prefix",
        Kind::Optional(|form| &form.strip_prefix),
        "Removed from the start of each value before rules see it.",
    ),
    setting("Verified-email claim", Kind::Text(|form| &form.email_verified_claim), ""),
    setting(
        "Microsoft Graph origin",
        Kind::Optional(|form| &form.graph_url),
        "For looking up the groups of people who have more than Entra puts in a token.",
    ),
    setting(
        "Google Cloud Identity origin",
        Kind::Optional(|form| &form.cloud_identity_url),
        "`https://cloudidentity.googleapis.com` looks up people’s direct Workspace groups.",
    ),
    setting("Add claims from userinfo", Kind::Flag(|form| &form.userinfo), ""),
    setting(
        "Add claims from the access token",
        Kind::Flag(|form| &form.access_token_claims),
        "It has to be a JWT that verifies, or the sign-in is refused.",
    ),
];

pub const PROTOCOL: &[Setting] = &[
    setting(
        "Recheck interval",
        Kind::Number(|form| &form.recheck_seconds),
        "In seconds: how often an active session is checked with the provider.",
    ),
    setting("Signing algorithms", Kind::Algorithms(|form| &form.algorithms), ""),
    setting(
        "Extra audiences",
        Kind::Lines(|form| &form.extra_audiences),
        "One on each line. `*` accepts any, provided `azp` is this client.",
    ),
    setting("Extra sign-in parameters", Kind::Pairs(|form| &form.authorize_params), "`name=value` on each line."),
    setting("Sign out", Kind::OneOf(|form| &form.sign_out, SIGN_OUT), ""),
    setting(
        "Accept the issuer without https://",
        Kind::Flag(|form| &form.schemeless_issuer),
        "Google sends both forms.",
    ),
    setting("Accept ID tokens as bearer tokens", Kind::Flag(|form| &form.accept_bearer), "For API clients."),
];

pub const SWITCH: &[Setting] = &[setting(
    "Enabled",
    Kind::Flag(|form| &form.enabled),
    "Turning this off ends every session that came through the provider.",
)];

pub const ALL: [&[Setting]; 7] = [CONNECTION, CLIENT, ADMISSION, TENANTS, CLAIMS, PROTOCOL, SWITCH];

/// Whether a folded section has to be open: it has an error, or a key that has to be entered again.
pub fn needs_attention(form: &ProviderForm, settings: &[Setting]) -> bool {
    settings
        .iter()
        .any(|it| it.field(form).has_error() || (matches!(it.kind, Kind::Key(_)) && it.field(form).is_filled()))
}

/// `values` is the API's JSON for a provider.
pub fn fill(values: &Value) -> ProviderForm {
    let form = ProviderForm::default();
    for setting in ALL.into_iter().flatten() {
        let value = &values[setting.field(&form).name()];
        let items =
            || value.as_array().into_iter().flatten().filter_map(Value::as_str).map(str::to_owned).collect::<Vec<_>>();
        match setting.kind {
            Kind::Flag(field) => field(&form).set(value == true),
            Kind::Number(field) => field(&form).set(u32::deserialize(value).unwrap_or_default()),
            Kind::Limit(field) => u32::deserialize(value).into_iter().for_each(|limit| field(&form).set(limit)),
            Kind::Words(field) | Kind::Scopes(field) => field(&form).set(&items().join(" ")),
            Kind::Lines(field) => field(&form).set(&items().join("\n")),
            Kind::Algorithms(field) | Kind::Roles(field) => field(&form).set(items()),
            Kind::Pairs(field) => {
                let line = |(key, text): (&String, &Value)| format!("{key}={}\n", text.as_str().unwrap_or_default());
                field(&form).set(&value.as_object().into_iter().flatten().map(line).collect::<String>());
            }
            Kind::Name(field)
            | Kind::Text(field)
            | Kind::Optional(field)
            | Kind::Password(field)
            | Kind::Key(field)
            | Kind::Certificate(field)
            | Kind::OneOf(field, _) => field(&form).set_optional(value.as_str()),
        }
    }
    form
}

/// The API's JSON for the settings that the form showed. The rest take the preset's defaults.
pub fn read(form: &ProviderForm, shown: &[&[Setting]]) -> Result<Map<String, Value>> {
    let read_one = |setting: &Setting| {
        let value: Value = match setting.kind {
            Kind::Flag(field) => field(form).get().into(),
            Kind::Limit(field) if !field(form).is_filled() => Value::Null,
            Kind::Number(field) | Kind::Limit(field) => field(form).required()?.into(),
            Kind::Words(field) => field(form).words().into(),
            Kind::Lines(field) => field(form).lines().into(),
            Kind::Algorithms(field) | Kind::Roles(field) => field(form).get().into(),
            Kind::Pairs(field) => read_pairs(field(form))?.into(),
            Kind::Optional(field) | Kind::Password(field) | Kind::Key(field) | Kind::Certificate(field) => {
                field(form).optional().into()
            }
            Kind::Name(field) | Kind::Text(field) | Kind::Scopes(field) | Kind::OneOf(field, _) => {
                field(form).trimmed().into()
            }
        };
        Ok((setting.field(form).name().to_owned(), value))
    };
    let is_sent =
        |setting: &&Setting| setting.field(form).name() != form.client_auth.name() || form.client_auth.is_filled();
    shown.iter().copied().flatten().filter(is_sent).map(read_one).collect()
}

fn read_pairs(field: &Text) -> Result<Map<String, Value>> {
    let pair = |line: &String| line.split_once('=').map(|(key, text)| (key.trim().to_owned(), text.trim().into()));
    let pairs: Option<_> = field.lines().iter().map(pair).collect();
    pairs.ok_or_else(|| field.invalid("needs `name=value` on each line"))
}

/// `placeholder` is one field, and the example to show in it.
pub fn fields(form: &ProviderForm, settings: &[Setting], roles: &[String], placeholder: (&Text, &str)) -> AnyView {
    let show = |&Setting { label, kind, hint }: &Setting| {
        let text = |field: Getter<Text>| {
            let input = field(form).label(label).hint(hint);
            if field(form).name() == placeholder.0.name() { input.placeholder(placeholder.1) } else { input }
        };
        let credential = |field: Getter<Text>| {
            let is_kept = field(form).is_filled() && !field(form).has_error();
            if is_kept { text(field).placeholder("Kept from what you typed") } else { text(field) }
        };
        match kind {
            Kind::Name(field) => text(field).text(),
            Kind::Text(field) | Kind::Optional(field) | Kind::Words(field) | Kind::Scopes(field) => {
                text(field).code().text()
            }
            Kind::Password(field) => credential(field).password(),
            Kind::Key(field) => credential(field).code().area_with(String::new(), 3),
            Kind::Certificate(field) => text(field).code().area_with(certificates_in(&field(form).get()), 3),
            Kind::Lines(field) | Kind::Pairs(field) => text(field).code().area(3),
            Kind::OneOf(field, options) => text(field).select(Choices::of(options.iter().copied())),
            Kind::Number(field) | Kind::Limit(field) => field(form).label(label).hint(hint).number(),
            Kind::Flag(field) => field(form).label(label).hint(hint).checkbox(),
            Kind::Algorithms(field) => {
                field(form).label(label).hint(hint).checkboxes(ALGORITHMS.map(str::to_owned).into())
            }
            Kind::Roles(field) => field(form).label(label).hint(hint).checkboxes(roles.to_vec()),
        }
    };
    settings.iter().map(show).collect_view().into_any()
}
