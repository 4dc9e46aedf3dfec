//! The claims that an application gets about a person: those of its scopes, and those that an admin has mapped.

use std::collections::{BTreeMap, BTreeSet};

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value, json};

use crate::{Access, Claims, Fact, FieldError, OrgAccess, PROTOCOL_CLAIMS};

const MAX_MAPPINGS: usize = 100;
const MAX_CLAIM_BYTES: usize = 200;
const MAX_VALUE_BYTES: usize = 4096;
const MAX_KEY_BYTES: usize = 64;

/// What `${…}` can name, other than an application's own keys.
pub const VARIABLES: [&str; 10] =
    ["email", "username", "first_name", "last_name", "name", "id", "groups", "roles", "permissions", "appRoles"];
/// Beside [`PROTOCOL_CLAIMS`], the claims that say what a token is or how it may be used.
const TOKEN_CLAIMS: [&str; 14] = [
    "scope",
    "client_id",
    "authorization_id",
    "typ",
    "token_type",
    "active",
    "cnf",
    "act",
    "may_act",
    "events",
    "sub_jwk",
    "_claim_names",
    "_claim_sources",
    "email_verified",
];
/// The claims that each scope adds.
const SCOPE_CLAIMS: [(&str, &[&str]); 4] = [
    ("profile", &["name", "given_name", "family_name", "preferred_username"]),
    ("email", &["email", "email_verified"]),
    ("groups", &["groups"]),
    ("roles", &["roles", "orgs"]),
];

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct ClaimMapping {
    pub claim: String,
    /// A text that is exactly `${variable}` is a template. Anything else is sent as it stands.
    pub value: Value,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub required_scope: Option<String>,
}

/// Whether an application's values can go under this key.
pub fn is_variable_name(name: &str) -> bool {
    (1..=MAX_KEY_BYTES).contains(&name.len())
        && name.chars().all(|c| c.is_ascii_alphanumeric() || matches!(c, '_' | '-'))
}

/// As RFC 6749 defines one.
pub fn is_scope(scope: &str) -> bool {
    (1..=MAX_CLAIM_BYTES).contains(&scope.len())
        && scope.chars().all(|c| c.is_ascii_graphic() && !matches!(c, '"' | '\\'))
}

impl ClaimMapping {
    /// The variable that the value names, if it is a template.
    pub fn variable(&self) -> Option<&str> {
        self.value.as_str()?.strip_prefix("${")?.strip_suffix('}').filter(|name| is_variable_name(name))
    }

    fn applies_to(&self, scopes: &[&str]) -> bool {
        self.required_scope.as_deref().is_none_or(|scope| scopes.contains(&scope))
    }

    /// Whether it is made from the application's own values.
    pub fn reads_values(&self) -> bool {
        self.variable().is_some_and(|name| name == "appRoles" || !VARIABLES.contains(&name))
    }

    /// Tidies the mappings, and names the first fault as a field of `claim_mappings`.
    pub fn check_all(mappings: &mut [Self]) -> Result<(), FieldError> {
        if mappings.len() > MAX_MAPPINGS {
            return Err(FieldError::new("claim_mappings", format!("has more than the limit of {MAX_MAPPINGS}")));
        }
        let mut taken = BTreeSet::new();
        for (index, mapping) in mappings.iter_mut().enumerate() {
            mapping.claim = mapping.claim.trim().to_owned();
            mapping.required_scope =
                mapping.required_scope.take().map(|scope| scope.trim().to_owned()).filter(|scope| !scope.is_empty());
            let claim = mapping.claim.as_str();
            let (field, problem) = if !(1..=MAX_CLAIM_BYTES).contains(&claim.len()) || claim.contains(char::is_control)
            {
                ("claim", "must be a name of 1 to 200 bytes".to_owned())
            } else if (PROTOCOL_CLAIMS.contains(&claim) && !matches!(claim, "tid" | "oid"))
                || TOKEN_CLAIMS.contains(&claim)
            {
                ("claim", format!("cannot be `{claim}`, which is a protocol claim"))
            } else if !taken.insert(claim.to_owned()) {
                ("claim", format!("is `{claim}`, which is mapped already"))
            } else if mapping.value.is_null() || mapping.value == "" {
                ("value", "is empty".to_owned())
            } else if mapping.value.to_string().len() > MAX_VALUE_BYTES {
                ("value", "is longer than the limit of 4 KiB".to_owned())
            } else if mapping.required_scope.as_deref().is_some_and(|scope| !is_scope(scope)) {
                ("required_scope", "must be one scope, without spaces or quotes".to_owned())
            } else {
                continue;
            };
            return Err(FieldError::new(format!("claim_mappings[{index}].{field}"), problem));
        }
        Ok(())
    }

    /// What is valid here but probably not meant. `keys` are those that the application has values under.
    pub fn warnings(&self, allowed_scopes: &[String], keys: &BTreeSet<&str>) -> Vec<String> {
        let claim = &self.claim;
        let about_value = match self.variable() {
            Some(name) if !VARIABLES.contains(&name) && !keys.contains(name) => Some(format!(
                "`{claim}` is never sent yet: `{name}` is not built in, and the application has no value under that key."
            )),
            None if ["${", "{{"].iter().any(|opening| self.value.to_string().contains(opening))
                || self.value.as_str().is_some_and(|text| text.starts_with('$')) =>
            {
                Some(format!(
                    "`{claim}` is sent just as it is written. A template has to be the whole value, such as `${{email}}`."
                ))
            }
            _ => None,
        };
        let unobtainable = self.required_scope.as_ref().filter(|scope| !allowed_scopes.contains(scope));
        let replaced = SCOPE_CLAIMS
            .iter()
            .find(|(scope, claims)| claims.contains(&claim.as_str()) && self.required_scope.as_deref() != Some(scope));
        about_value
            .into_iter()
            .chain(
                unobtainable.map(|scope| {
                    format!("`{claim}` is never sent: the application is not allowed the scope `{scope}`.")
                }),
            )
            .chain(replaced.map(|(scope, _)| {
                format!("`{claim}` replaces the claim of the `{scope}` scope, and is sent even without that scope.")
            }))
            .collect()
    }
}

fn claims_of(scopes: &[&str]) -> impl Iterator<Item = &'static str> {
    SCOPE_CLAIMS.iter().filter(|(scope, _)| scopes.contains(scope)).flat_map(|(_, claims)| claims.iter().copied())
}

/// All that tokens can say about a person.
#[derive(Debug, Clone, Copy)]
pub struct Profile<'a> {
    pub id: &'a str,
    /// The provider's claims.
    pub claims: &'a Claims,
    pub email_verified: bool,
    pub access: &'a Access,
    /// The application's values that the person has, by key.
    pub values: &'a BTreeMap<String, BTreeSet<String>>,
}

impl Profile<'_> {
    /// An address that is not verified goes out only beside the flag that says so.
    pub fn verified_email(&self) -> Option<&str> {
        self.claims.email().filter(|_| self.email_verified)
    }

    pub fn username(&self) -> Option<&str> {
        let own = self.claims.text("preferred_username").or(self.claims.text("cognito:username"));
        own.or(self.verified_email()).or(self.claims.account_names().next())
    }

    /// The claims for an application that was granted `scopes`. A claim with no value is left out.
    pub fn claims_for(&self, scopes: &[&str], mappings: &[ClaimMapping]) -> Map<String, Value> {
        let mut claims: Map<String, Value> =
            claims_of(scopes).map(|name| (name.to_owned(), self.standard(name, scopes))).collect();
        for mapping in mappings.iter().filter(|mapping| mapping.applies_to(scopes)) {
            // One step only: what a variable yields is never read as a template.
            claims.insert(
                mapping.claim.clone(),
                mapping.variable().map_or_else(|| mapping.value.clone(), |name| self.variable(name)),
            );
        }
        // The flag speaks for the provider's address, not for whatever has been mapped in its place.
        if claims.get("email").and_then(Value::as_str).is_none_or(|sent| Some(sent) != self.claims.email()) {
            claims.remove("email_verified");
        }
        claims.retain(|_, value| !value.is_null());
        claims
    }

    /// What [`Self::claims_for`] says that the person holds.
    pub fn facts_for(&self, scopes: &[&str], mappings: &[ClaimMapping]) -> BTreeSet<Fact> {
        let mappings = Vec::from_iter(mappings.iter().filter(|mapping| mapping.applies_to(scopes)));
        let is_sent =
            |claim: &str| claims_of(scopes).any(|it| it == claim) && mappings.iter().all(|it| it.claim != claim);
        let is_mapped = |variable: &str| mappings.iter().any(|mapping| mapping.variable() == Some(variable));
        let [roles, groups] = ["roles", "groups"].map(|name| is_sent(name) || is_mapped(name));
        let (orgs, mut facts) = (is_sent("orgs"), Fact::all(self.access, self.values));
        facts.retain(|fact| match fact {
            Fact::SignedIn => true,
            Fact::Role(_, None) => roles,
            Fact::Group(_, None) => groups,
            Fact::Role(_, Some(_)) | Fact::Org(_) => orgs,
            Fact::Group(_, Some(_)) => orgs && scopes.contains(&"groups"),
            Fact::Permission(_) => is_mapped("permissions"),
            Fact::Value(key, _) => is_mapped(key) || is_mapped("appRoles"),
        });
        facts
    }

    fn standard(&self, claim: &str, scopes: &[&str]) -> Value {
        let org = |OrgAccess { org, holdings }: &OrgAccess| {
            let mut entry = json!({"id": org.id, "name": org.name, "roles": holdings.roles});
            if scopes.contains(&"groups") {
                entry["groups"] = json!(holdings.groups);
            }
            entry
        };
        match claim {
            "given_name" | "family_name" => self.claims.text(claim).into(),
            "preferred_username" => self.username().into(),
            "email" => self.claims.email().into(),
            "email_verified" => self.email_verified.into(),
            "orgs" => self.access.orgs.iter().map(org).collect(),
            same => self.variable(same),
        }
    }

    fn variable(&self, name: &str) -> Value {
        let held = &self.access.global;
        match name {
            "id" => self.id.into(),
            "email" => self.verified_email().into(),
            "username" => self.username().into(),
            "name" => self.claims.display_name().into(),
            "first_name" => self.claims.text("given_name").into(),
            "last_name" => self.claims.text("family_name").into(),
            "groups" => json!(held.groups),
            "roles" => json!(held.roles),
            "permissions" => json!(held.permissions),
            "appRoles" => json!(self.values.values().flatten().collect::<BTreeSet<_>>()),
            key => match self.values.get(key) {
                Some(several) if several.len() > 1 => json!(several),
                one => json!(one.and_then(BTreeSet::first)),
            },
        }
    }
}
