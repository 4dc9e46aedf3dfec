//! The kinds of object that audit events, policy files and error messages refer to.

use std::fmt;

use rolecall_engine::{TargetType, permission};

use super::EventType;

macro_rules! object_kinds {
    ($($variant:ident = $name:literal, $noun:literal;)*) => {
        /// What an audit event can be about, other than a user. It displays as a noun for messages.
        #[derive(Debug, Clone, Copy, PartialEq, Eq)]
        pub enum ObjectKind {
            $($variant,)*
        }

        impl ObjectKind {
            /// The name that is stored, and that the API shows.
            pub fn as_str(self) -> &'static str {
                match self { $(Self::$variant => $name,)* }
            }

            pub fn from_name(name: &str) -> Option<Self> {
                [$(Self::$variant),*].into_iter().find(|kind| kind.as_str() == name)
            }
        }

        impl fmt::Display for ObjectKind {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.write_str(match self { $(Self::$variant => $noun,)* })
            }
        }
    };
}

object_kinds! {
    Rule = "rule", "rule";
    Role = "role", "role";
    Group = "group", "group";
    Org = "org", "organisation";
    Provider = "provider", "provider";
    Application = "application", "application";
    SigningKey = "key", "signing key";
    Token = "token", "API token";
    Webhook = "webhook", "webhook";
    UnmappedValue = "value", "unmapped value";
    Alert = "alert", "open alert";
    ScimUser = "scimUser", "pushed user";
    ScimGroup = "scimGroup", "pushed group";
    Guardrail = "guardrail", "guardrail";
    Label = "label", "label";
}

impl From<TargetType> for ObjectKind {
    fn from(kind: TargetType) -> Self {
        match kind {
            TargetType::Group => Self::Group,
            TargetType::Role => Self::Role,
        }
    }
}

/// The kinds of object that make up the policy.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum PolicyKind {
    Group,
    Guardrail,
    Org,
    Provider,
    Role,
    Rule,
}

impl PolicyKind {
    /// In dependency order: each can refer to those before it.
    pub const ALL: [Self; 6] = [Self::Org, Self::Role, Self::Group, Self::Provider, Self::Rule, Self::Guardrail];

    pub fn as_str(self) -> &'static str {
        ObjectKind::from(self).as_str()
    }

    /// Its section in a policy file.
    pub fn section(self) -> &'static str {
        match self {
            Self::Org => "orgs",
            Self::Role => "roles",
            Self::Group => "groups",
            Self::Provider => "providers",
            Self::Rule => "mappings",
            Self::Guardrail => "guardrails",
        }
    }

    /// The events that record one being created, updated and deleted.
    pub fn events(self) -> [EventType; 3] {
        use EventType::*;
        match self {
            Self::Org => [OrgCreated, OrgUpdated, OrgDeleted],
            Self::Role => [RoleCreated, RoleUpdated, RoleDeleted],
            Self::Group => [GroupCreated, GroupUpdated, GroupDeleted],
            Self::Provider => [ProviderCreated, ProviderUpdated, ProviderDeleted],
            Self::Rule => [MappingCreated, MappingUpdated, MappingDeleted],
            Self::Guardrail => [GuardrailCreated, GuardrailUpdated, GuardrailDeleted],
        }
    }

    pub fn write_permission(self) -> &'static str {
        match self {
            Self::Org => permission::ORGS_WRITE,
            Self::Role => permission::ROLES_WRITE,
            Self::Group => permission::GROUPS_WRITE,
            Self::Provider => permission::PROVIDERS_WRITE,
            Self::Rule => permission::MAPPINGS_WRITE,
            Self::Guardrail => permission::GUARDRAILS_WRITE,
        }
    }
}

impl From<PolicyKind> for ObjectKind {
    fn from(kind: PolicyKind) -> Self {
        match kind {
            PolicyKind::Org => Self::Org,
            PolicyKind::Role => Self::Role,
            PolicyKind::Group => Self::Group,
            PolicyKind::Provider => Self::Provider,
            PolicyKind::Rule => Self::Rule,
            PolicyKind::Guardrail => Self::Guardrail,
        }
    }
}
