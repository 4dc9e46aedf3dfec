//! An actor as the audit log names it.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::User;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub enum ActorKind {
    User,
    Token,
    /// Someone who opened a recovery link.
    Recovery,
    CommandLine,
    /// Rolecall itself, when it applies a change to users.
    System,
    Provider,
    Application,
    /// Someone who has not proved who they are.
    Anonymous,
}

/// An actor as the audit log names it.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct ActorRef {
    #[serde(rename = "type")]
    pub kind: ActorKind,
    pub id: String,
    pub name: String,
}

impl ActorRef {
    pub(crate) fn new(kind: ActorKind, id: &str, name: &str) -> Self {
        Self { kind, id: id.to_owned(), name: name.to_owned() }
    }

    pub(crate) fn of_user(user: &User) -> Self {
        Self::new(ActorKind::User, &user.id, &user.label())
    }

    pub(crate) fn system() -> Self {
        Self::new(ActorKind::System, "system", "Rolecall")
    }

    pub(crate) fn anonymous() -> Self {
        Self::new(ActorKind::Anonymous, "anonymous", "Someone")
    }

    pub(crate) fn recovery() -> Self {
        Self::new(ActorKind::Recovery, "recovery", "Recovery admin")
    }
}
