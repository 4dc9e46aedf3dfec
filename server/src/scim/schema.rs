//! The attributes of users and groups. The same table normalises what is pushed and answers the discovery endpoints.

use serde_json::{Value, json};

use super::{
    Object, ScimError, ScimResult, as_list,
    read::{MAX_RESULTS, list_response},
};
use crate::storage::scim::Collection;

const CORE: &str = "urn:ietf:params:scim:schemas:core:2.0:";
pub(super) const ENTERPRISE: &str = "urn:ietf:params:scim:schemas:extension:enterprise:2.0:User";
const MAX_TEXT_BYTES: usize = 16 * 1024;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Kind {
    User,
    Group,
}

#[derive(Debug, Clone, Copy)]
pub(super) enum Type {
    Text,
    /// Text in which case matters.
    Exact,
    Flag,
    Time,
    Binary,
    /// An address of these kinds of thing.
    Reference(&'static [&'static str]),
    Complex(&'static [Attribute]),
}

#[derive(Debug, Clone, Copy)]
pub(super) struct Attribute {
    pub name: &'static str,
    pub kind: Type,
    pub many: bool,
    pub read_only: bool,
}

const fn one(name: &'static str, kind: Type) -> Attribute {
    Attribute { name, kind, many: false, read_only: false }
}

const fn text(name: &'static str) -> Attribute {
    one(name, Type::Text)
}

const fn many(name: &'static str, parts: &'static [Attribute]) -> Attribute {
    Attribute { many: true, ..one(name, Type::Complex(parts)) }
}

const fn fixed(attribute: Attribute) -> Attribute {
    Attribute { read_only: true, ..attribute }
}

const PRIMARY: Attribute = one("primary", Type::Flag);
const LABELLED: &[Attribute] = &[text("value"), text("display"), text("type"), PRIMARY];
const WEB: Type = Type::Reference(&["external"]);
const NAME: &[Attribute] = &[
    text("formatted"),
    text("familyName"),
    text("givenName"),
    text("middleName"),
    text("honorificPrefix"),
    text("honorificSuffix"),
];
const ADDRESS: &[Attribute] = &[
    text("formatted"),
    text("streetAddress"),
    text("locality"),
    text("region"),
    text("postalCode"),
    text("country"),
    text("type"),
    PRIMARY,
];
const META: &[Attribute] =
    &[text("resourceType"), one("created", Type::Time), one("lastModified", Type::Time), one("location", WEB)];
const MANAGER: &[Attribute] =
    &[one("value", Type::Exact), one("$ref", Type::Reference(&["User"])), fixed(text("displayName"))];
const EMPLOYEE: &[Attribute] = &[
    text("employeeNumber"),
    text("costCenter"),
    text("organization"),
    text("division"),
    text("department"),
    one("manager", Type::Complex(MANAGER)),
];

const COMMON: &[Attribute] =
    &[fixed(one("id", Type::Exact)), one("externalId", Type::Exact), fixed(one("meta", Type::Complex(META)))];
/// `password` is absent on purpose: one that is sent is dropped.
const USER: &[Attribute] = &[
    text("userName"),
    one("name", Type::Complex(NAME)),
    text("displayName"),
    text("nickName"),
    one("profileUrl", WEB),
    text("title"),
    text("userType"),
    text("preferredLanguage"),
    text("locale"),
    text("timezone"),
    one("active", Type::Flag),
    many("emails", LABELLED),
    many("phoneNumbers", LABELLED),
    many("ims", LABELLED),
    many("photos", &[one("value", WEB), text("display"), text("type"), PRIMARY]),
    many("addresses", ADDRESS),
    fixed(many("groups", &[fixed(one("value", Type::Exact)), fixed(text("display"))])),
    many("entitlements", LABELLED),
    many("roles", LABELLED),
    many("x509Certificates", &[one("value", Type::Binary), text("display"), text("type"), PRIMARY]),
    // An extension behaves like one more complex attribute, named by its schema.
    one(ENTERPRISE, Type::Complex(EMPLOYEE)),
];
const GROUP: &[Attribute] = &[
    text("displayName"),
    many(
        "members",
        &[one("value", Type::Exact), fixed(one("$ref", Type::Reference(&["User", "Group"]))), fixed(text("type"))],
    ),
];

/// An attribute and the sub-attributes that lead down from it.
pub(super) type Path = Vec<&'static Attribute>;

impl Kind {
    pub const ALL: [Self; 2] = [Self::User, Self::Group];

    pub fn name(self) -> &'static str {
        if self == Self::User { "User" } else { "Group" }
    }

    pub(super) fn urn(self) -> String {
        format!("{CORE}{}", self.name())
    }

    /// The one attribute that is required.
    pub(super) fn name_attribute(self) -> &'static str {
        if self == Self::User { "userName" } else { "displayName" }
    }

    pub(super) fn of(self, provider_id: &str) -> Collection<'_> {
        Collection { provider_id, kind: self.name() }
    }

    fn own(self) -> &'static [Attribute] {
        if self == Self::User { USER } else { GROUP }
    }

    fn attribute(self, name: &str) -> Option<&'static Attribute> {
        find(COMMON, name).or_else(|| find(self.own(), name))
    }

    /// Reads `name.givenName` and the like, with or without a schema in front.
    pub(super) fn path(self, text: &str) -> Option<Path> {
        let text = text.trim().to_ascii_lowercase();
        let text = text.strip_prefix(&format!("{}:", self.urn().to_ascii_lowercase())).unwrap_or(&text);
        let (first, rest) = match text.strip_prefix(&ENTERPRISE.to_ascii_lowercase()) {
            Some("") => (ENTERPRISE, None),
            Some(rest) => (ENTERPRISE, Some(rest.strip_prefix(':')?)),
            None => text.split_once('.').map_or((text, None), |(first, rest)| (first, Some(rest))),
        };
        // Entra also writes `manager` and the like without their schema.
        let in_extension = || Some(vec![self.attribute(ENTERPRISE)?, find(EMPLOYEE, first)?]);
        let mut path = self.attribute(first).map(|attribute| vec![attribute]).or_else(in_extension)?;
        for name in rest.into_iter().flat_map(|rest| rest.split('.')) {
            path.push(path.last()?.part(name)?);
        }
        Some(path)
    }

    /// The attributes under their proper names and types, without those that are unknown, read-only or empty.
    pub(super) fn normalise(self, given: &Value) -> ScimResult<Object> {
        let given =
            given.as_object().ok_or_else(|| ScimError::bad("invalidSyntax", "The body must be a JSON object."))?;
        normalise_parts(given, |name| self.attribute(name))
    }
}

fn find(attributes: &'static [Attribute], name: &str) -> Option<&'static Attribute> {
    attributes.iter().find(|attribute| attribute.name.eq_ignore_ascii_case(name))
}

fn normalise_parts(given: &Object, find: impl Fn(&str) -> Option<&'static Attribute>) -> ScimResult<Object> {
    let mut normalised = Object::new();
    for (name, value) in given {
        let Some(attribute) = find(name).filter(|attribute| !attribute.read_only) else { continue };
        let value = attribute.normalise(value)?;
        if !value.is_null() && normalised.insert(attribute.name.to_owned(), value).is_some() {
            return Err(ScimError::value(format!("`{}` is given twice.", attribute.name)));
        }
    }
    Ok(normalised)
}

impl Attribute {
    pub fn part(&self, name: &str) -> Option<&'static Self> {
        if let Type::Complex(parts) = self.kind { find(parts, name) } else { None }
    }

    /// Null for what amounts to nothing.
    pub fn normalise(&self, value: &Value) -> ScimResult<Value> {
        if !self.many {
            return self.normalise_item(value);
        }
        let items = as_list(value);
        let mut items = items.iter().map(|item| self.normalise_item(item)).collect::<ScimResult<Vec<_>>>()?;
        items.retain(|item| !item.is_null());
        Ok(if items.is_empty() { Value::Null } else { items.into() })
    }

    pub fn normalise_item(&self, value: &Value) -> ScimResult<Value> {
        let wrong = |wanted: &str| Err(ScimError::value(format!("`{}` must be {wanted}.", self.name)));
        match (self.kind, value) {
            (_, Value::Null) | (Type::Flag, Value::Bool(_)) => Ok(value.clone()),
            // Entra writes "False", and gives a manager as a bare id or as a list of one.
            (Type::Flag, Value::String(word)) if word.trim().eq_ignore_ascii_case("true") => Ok(true.into()),
            (Type::Flag, Value::String(word)) if word.trim().eq_ignore_ascii_case("false") => Ok(false.into()),
            (Type::Flag, _) => wrong("true or false"),
            (Type::Complex(_), Value::String(_)) if self.part("value").is_some() => {
                self.normalise_item(&json!({"value": value}))
            }
            (Type::Complex(_), Value::Object(given)) => normalise_parts(given, |name| self.part(name))
                .map(|parts| if parts.is_empty() { Value::Null } else { parts.into() }),
            (Type::Complex(_), Value::Array(items)) if items.len() == 1 => self.normalise_item(&items[0]),
            (Type::Complex(_), _) => wrong("an object"),
            (_, Value::String(text)) if text.len() > MAX_TEXT_BYTES => wrong("at most 16 KiB long"),
            (_, Value::String(text)) => Ok(if text.is_empty() { Value::Null } else { value.clone() }),
            (_, Value::Number(number)) => Ok(number.to_string().into()),
            _ => wrong("text"),
        }
    }

    fn describe(&self, required: &str) -> Value {
        let kind = match self.kind {
            Type::Text | Type::Exact => "string",
            Type::Flag => "boolean",
            Type::Time => "dateTime",
            Type::Binary => "binary",
            Type::Reference(_) => "reference",
            Type::Complex(_) => "complex",
        };
        let mut described = json!({
            "name": self.name,
            "type": kind,
            "multiValued": self.many,
            "required": self.name == required,
            "caseExact": matches!(self.kind, Type::Exact | Type::Binary | Type::Reference(_)),
            "mutability": if self.read_only { "readOnly" } else { "readWrite" },
            "returned": "default",
            "uniqueness": if self.name == "userName" { "server" } else { "none" },
        });
        match self.kind {
            Type::Reference(kinds) => described["referenceTypes"] = json!(kinds),
            Type::Complex(parts) => described["subAttributes"] = parts.iter().map(|part| part.describe("")).collect(),
            _ => {}
        }
        described
    }
}

fn service_provider_config() -> Value {
    let no = json!({"supported": false});
    json!({
        "patch": {"supported": true},
        "bulk": {"supported": false, "maxOperations": 0, "maxPayloadSize": 0},
        "filter": {"supported": true, "maxResults": MAX_RESULTS},
        "changePassword": no,
        "sort": no,
        "etag": no,
        "authenticationSchemes": [{"type": "oauthbearertoken", "name": "Bearer token", "description": "The provider's SCIM token."}],
    })
}

fn resource_type(kind: Kind) -> Value {
    let mut described =
        json!({"id": kind.name(), "name": kind.name(), "endpoint": format!("/{}s", kind.name()), "schema": kind.urn()});
    if kind == Kind::User {
        described["schemaExtensions"] = json!([{"schema": ENTERPRISE, "required": false}]);
    }
    described
}

fn schemas() -> Vec<Value> {
    let schema = |id: &str, name: &str, attributes: &[Attribute], required: &str| {
        let own = attributes.iter().filter(|attribute| attribute.name != ENTERPRISE);
        json!({"id": id, "name": name, "attributes": own.map(|attribute| attribute.describe(required)).collect::<Value>()})
    };
    let core = Kind::ALL.map(|kind| schema(&kind.urn(), kind.name(), kind.own(), kind.name_attribute()));
    core.into_iter().chain([schema(ENTERPRISE, "EnterpriseUser", EMPLOYEE, "")]).collect()
}

/// What a discovery endpoint answers; with an `id`, one entry of it.
pub(crate) fn discover(base: &str, endpoint: &str, id: Option<&str>) -> Option<Value> {
    let mut entries = match endpoint {
        "ServiceProviderConfig" => vec![service_provider_config()],
        "ResourceTypes" => Kind::ALL.map(resource_type).into(),
        "Schemas" => schemas(),
        _ => return None,
    };
    let kind = endpoint.trim_end_matches('s');
    for entry in &mut entries {
        let tail = entry["id"].as_str().map(|id| format!("/{id}")).unwrap_or_default();
        entry["schemas"] = json!([format!("{CORE}{kind}")]);
        entry["meta"] = json!({"resourceType": kind, "location": format!("{base}/{endpoint}{tail}")});
    }
    match id {
        Some(id) => entries.into_iter().find(|entry| entry["id"] == id),
        None if kind == endpoint => entries.pop(),
        None => Some(list_response(entries.len(), 1, entries)),
    }
}
