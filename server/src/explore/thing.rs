//! Whatever can be searched for, asked about or put at the centre of the map.

use std::{fmt, str::FromStr};

use rolecall_engine::{ClaimPath, Group, Role, Rule, permission, text::count};
use serde::{Deserialize, Serialize};
use tracing::instrument;

use crate::{
    model::{Application, ObjectKind, User},
    runtime::{
        Actor, Rolecall, Snapshot,
        labels::{self, Labels},
    },
    storage,
    support::{Error, Result},
};

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Kind {
    User,
    Application,
    Role,
    Permission,
    Group,
    Value,
    Rule,
}

impl Kind {
    pub const ALL: [Self; 7] =
        [Self::User, Self::Application, Self::Role, Self::Permission, Self::Group, Self::Value, Self::Rule];
}

/// A value of one provider's claim, as rules see it.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub struct ProviderValue {
    pub provider_id: String,
    pub claim_path: String,
    pub value: String,
}

impl ProviderValue {
    /// Whether the rule looks for it, whatever its conditions say.
    pub(super) fn is_read_by(&self, rule: &Rule, snapshot: &Snapshot, path: &ClaimPath) -> bool {
        let Some(provider) = snapshot.provider_policy(Some(&self.provider_id)) else { return false };
        let is_here = |own: &ClaimPath| own.as_str() == path.as_str() || own.reaches(path);
        let pieces = rule.spec().split.as_deref().map(|separator| self.value.split(separator));
        rule.spec().applies_to(&provider.id)
            && (rule.looks_for(&self.value) || pieces.into_iter().flatten().any(|piece| rule.looks_for(piece)))
            && rule.path().under(provider).iter().any(is_here)
    }

    pub(super) fn path(&self) -> Result<ClaimPath> {
        self.claim_path.parse().map_err(|error| Error::invalid("claimPath", error))
    }
}

/// By id, or by name where it has none. As text, it is `role:ID` and so on.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub enum Thing {
    User(String),
    Application(String),
    Role(String),
    Permission(String),
    Group(String),
    Value(ProviderValue),
    Rule(String),
}

impl Thing {
    pub fn kind(&self) -> Kind {
        match self {
            Self::User(_) => Kind::User,
            Self::Application(_) => Kind::Application,
            Self::Role(_) => Kind::Role,
            Self::Permission(_) => Kind::Permission,
            Self::Group(_) => Kind::Group,
            Self::Value(_) => Kind::Value,
            Self::Rule(_) => Kind::Rule,
        }
    }
}

impl fmt::Display for Thing {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::User(id) => write!(f, "user:{id}"),
            Self::Application(id) => write!(f, "application:{id}"),
            Self::Role(id) => write!(f, "role:{id}"),
            Self::Permission(name) => write!(f, "permission:{name}"),
            Self::Group(id) => write!(f, "group:{id}"),
            Self::Value(it) => write!(f, "value:{}", serde_json::json!([it.provider_id, it.claim_path, it.value])),
            Self::Rule(id) => write!(f, "rule:{id}"),
        }
    }
}

impl FromStr for Thing {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let unknown = || Error::Malformed(format!("`{text}` does not name a person, role, group or the like."));
        let (kind, rest) = text.split_once(':').ok_or_else(unknown)?;
        Ok(match kind {
            "user" => Self::User(rest.into()),
            "application" => Self::Application(rest.into()),
            "role" => Self::Role(rest.into()),
            "permission" => Self::Permission(rest.into()),
            "group" => Self::Group(rest.into()),
            "rule" => Self::Rule(rest.into()),
            "value" => {
                let [provider_id, claim_path, value] = serde_json::from_str(rest).map_err(|_| unknown())?;
                Self::Value(ProviderValue { provider_id, claim_path, value })
            }
            _ => return Err(unknown()),
        })
    }
}

/// A thing, as a list shows it.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Hit {
    pub thing: Thing,
    pub name: String,
    /// What tells it from others of that name.
    pub detail: String,
}

impl Hit {
    pub(super) fn of_user(user: &User) -> Self {
        let detail = user.email.clone().filter(|_| user.name.is_some()).unwrap_or_default();
        Self { thing: Thing::User(user.id.clone()), name: user.display_name().to_owned(), detail }
    }

    pub(super) fn of_application(application: &Application) -> Self {
        let detail = application.homepage_uri.clone().unwrap_or_default();
        Self { thing: Thing::Application(application.id.clone()), name: application.name.clone(), detail }
    }

    pub(super) fn of_role(role: &Role) -> Self {
        Self { thing: Thing::Role(role.id.clone()), name: role.name.clone(), detail: role.description.clone() }
    }

    pub(super) fn of_permission(name: &str, snapshot: &Snapshot) -> Self {
        let detail = match snapshot.directory().roles_allowing(name).len() {
            0 => "In no role".to_owned(),
            _ if is_unnamed(name, snapshot) => "No role names it; only a wildcard covers it".to_owned(),
            roles => format!("In {}", count(roles, "role")),
        };
        Self { thing: Thing::Permission(name.to_owned()), name: name.to_owned(), detail }
    }

    pub(super) fn of_group(group: &Group, snapshot: &Snapshot) -> Self {
        let org = group.org.as_deref().and_then(|id| snapshot.directory().org_with_id(id));
        let name = org.map_or_else(|| group.name.clone(), |org| format!("{} in {}", group.name, org.name));
        Self { thing: Thing::Group(group.id.clone()), name, detail: group.description.clone() }
    }

    pub(super) fn of_value(value: ProviderValue, (snapshot, labels): (&Snapshot, &Labels)) -> Self {
        let provider = snapshot.providers.get(&value.provider_id).map_or(&value.provider_id, |it| &it.name);
        let place = format!("{} at {provider}", value.claim_path);
        let (name, detail) = match labels.of(Some(&value.provider_id), &value.claim_path, &value.value) {
            Some(label) => (label, format!("{}, in {place}", value.value)),
            None => (value.value.clone(), format!("In {place}")),
        };
        Self { thing: Thing::Value(value), name, detail }
    }

    pub(super) fn of_rule(rule: &Rule, (snapshot, labels): (&Snapshot, &Labels)) -> Self {
        let (spec, sentence) = (rule.spec(), rule.spec().sentence(snapshot.directory()));
        let piece = |(index, piece): (usize, &str)| {
            let label = (index % 2 == 1).then(|| labels.in_message(spec.provider_id.as_deref(), &sentence, piece));
            label.flatten().unwrap_or_else(|| piece.to_owned())
        };
        let name = sentence.split('`').enumerate().map(piece).collect();
        Self { thing: Thing::Rule(rule.id.clone()), name, detail: spec.description.clone() }
    }
}

pub(super) fn is_unnamed(wanted: &str, snapshot: &Snapshot) -> bool {
    !permission::CONSOLE.contains(&wanted)
        && !snapshot.directory().roles().any(|role| role.permissions.contains(wanted))
}

/// A role or group may be given by its name. The answer has its id.
#[instrument(name = "explore.describe", level = "debug", skip_all)]
pub async fn describe(app: &Rolecall, actor: &Actor, thing: &Thing) -> Result<Hit> {
    let (snapshot, labels) = (app.read_as(actor).await?, labels::current(app).await?);
    let directory = snapshot.directory();
    Ok(match thing {
        Thing::User(id) => Hit::of_user(&storage::users::get(&mut app.db.conn().await?, id).await?),
        Thing::Application(id) => Hit::of_application(&crate::applications::find(&mut app.db.conn().await?, id).await?),
        Thing::Role(id) => Hit::of_role(directory.role(id).ok_or_else(|| Error::not_found(ObjectKind::Role, id))?),
        Thing::Permission(name) => {
            permission::check(name)
                .map_err(|problem| Error::Malformed(format!("The permission `{name}` {problem}.")))?;
            Hit::of_permission(name, &snapshot)
        }
        Thing::Group(id) => {
            Hit::of_group(directory.group(id).ok_or_else(|| Error::not_found(ObjectKind::Group, id))?, &snapshot)
        }
        Thing::Value(value) => Hit::of_value(value.clone(), (&snapshot, &labels)),
        Thing::Rule(id) => {
            let rule = snapshot.policy.rule(id).ok_or_else(|| Error::not_found(ObjectKind::Rule, id))?;
            Hit::of_rule(rule, (&snapshot, &labels))
        }
    })
}
