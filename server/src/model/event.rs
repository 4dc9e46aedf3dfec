//! What an audit event says.

use std::str::FromStr;

use rolecall_engine::{Named, Timestamp, Trace};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::{ActorRef, EventRow, ObjectKind, PolicyKind};
use crate::support::{Error, Refusal, Result};

macro_rules! event_types {
    ($($variant:ident = $name:literal, $verb:literal;)*) => {
        #[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, JsonSchema)]
        pub enum EventType {
            $(#[serde(rename = $name)] $variant,)*
        }

        impl EventType {
            pub const ALL: &[Self] = &[$(Self::$variant),*];

            pub fn as_str(self) -> &'static str {
                match self { $(Self::$variant => $name,)* }
            }

            /// What happened, as words that fit between who did it and to what.
            pub fn verb(self) -> &'static str {
                match self { $(Self::$variant => $verb,)* }
            }
        }
    };
}

event_types! {
    LoginSucceeded = "login.succeeded", "signed in through";
    LoginRefused = "login.refused", "was refused at";
    SessionEnded = "session.ended", "ended a session of";
    LogoutRefused = "logout.refused", "sent a logout token that was refused for";
    AccessChanged = "access.changed", "changed the access of";
    UserProvisioned = "user.provisioned", "got an account through";
    UserUpdated = "user.updated", "got a new name or email from";
    UserDisabled = "user.disabled", "disabled";
    UserEnabled = "user.enabled", "enabled";
    UserRelinked = "user.relinked", "changed the identity of";
    UserReauthRequired = "user.reauth_required", "required a fresh sign-in of";
    UserDeleted = "user.deleted", "deleted the user";
    GrantCreated = "grant.created", "gave";
    GrantDeleted = "grant.deleted", "took back";
    MappingCreated = "mapping.created", "added";
    MappingUpdated = "mapping.updated", "edited";
    MappingDeleted = "mapping.deleted", "deleted";
    UnmappedDismissed = "unmapped.dismissed", "dismissed the unmapped value";
    UnmappedRestored = "unmapped.restored", "restored the unmapped value";
    ProviderCreated = "provider.created", "added the provider";
    ProviderUpdated = "provider.updated", "edited the provider";
    ProviderDeleted = "provider.deleted", "deleted the provider";
    RoleCreated = "role.created", "created the role";
    RoleUpdated = "role.updated", "edited the role";
    RoleDeleted = "role.deleted", "deleted the role";
    GroupCreated = "group.created", "created the group";
    GroupUpdated = "group.updated", "edited the group";
    GroupDeleted = "group.deleted", "deleted the group";
    OrgCreated = "org.created", "created the organisation";
    OrgUpdated = "org.updated", "renamed the organisation";
    OrgDeleted = "org.deleted", "deleted the organisation";
    PolicyDeclared = "policy.declared", "changed what rolecall.toml declares";
    TokenCreated = "token.created", "created the API token";
    TokenRevoked = "token.revoked", "revoked the API token";
    ApplicationCreated = "application.created", "added the application";
    ApplicationUpdated = "application.updated", "edited the application";
    ApplicationDeleted = "application.deleted", "deleted the application";
    AppMappingCreated = "app_mapping.created", "added a value for";
    AppMappingDeleted = "app_mapping.deleted", "deleted a value of";
    AppMappingAssigned = "app_mapping.assigned", "assigned a value of";
    AppMappingUnassigned = "app_mapping.unassigned", "took back a value of";
    AuthorizationGranted = "authorization.granted", "signed in to";
    AuthorizationRefused = "authorization.refused", "was not let into";
    AuthorizationRevoked = "authorization.revoked", "had their tokens revoked at";
    LogoutDelivered = "logout.delivered", "was told to sign out";
    LogoutFailed = "logout.failed", "did not take the notice to sign out";
    LogoutUnsupported = "logout.unsupported", "cannot be told to sign out";
    WebhookCreated = "webhook.created", "added the webhook";
    WebhookUpdated = "webhook.updated", "edited the webhook";
    WebhookDeleted = "webhook.deleted", "deleted the webhook";
    WebhookTested = "webhook.tested", "sent a test to the webhook";
    WebhookResent = "webhook.resent", "resent a delivery to the webhook";
    ScimConnected = "scim.connected", "turned SCIM on for";
    ScimUpdated = "scim.updated", "edited the SCIM settings of";
    ScimDisconnected = "scim.disconnected", "turned SCIM off for";
    PushCreated = "push.created", "pushed the new";
    PushUpdated = "push.updated", "pushed a change to the";
    PushDeleted = "push.deleted", "withdrew the";
    KeyCreated = "key.created", "added the signing key";
    KeyDeleted = "key.deleted", "deleted the signing key";
    RecoveryIssued = "recovery.issued", "issued a recovery link";
    RecoveryUsed = "recovery.used", "signed in with a recovery link";
    RecoveryRevoked = "recovery.revoked", "revoked all recovery links and their sessions";
    AuditPruned = "audit.pruned", "removed events that were past their retention";
    DatabaseRestored = "database.restored", "restored the database from a backup";
    SecretKeyReplaced = "secret_key.replaced", "replaced the secret key";
    AlertClosed = "alert.closed", "closed the alert";
    PolicyRestored = "policy.restored", "restored the policy to an earlier point";
    GuardrailCreated = "guardrail.created", "added the guardrail";
    GuardrailUpdated = "guardrail.updated", "edited the guardrail";
    GuardrailDeleted = "guardrail.deleted", "deleted the guardrail";
    GuardrailOverridden = "guardrail.overridden", "forced a change past the guardrail";
    LabelUpdated = "label.updated", "labelled";
    LabelDeleted = "label.deleted", "removed the label of";
    LabelsImported = "label.imported", "imported labels for";
}

impl EventType {
    /// The part before the dot.
    pub fn family(self) -> &'static str {
        self.as_str().split_once('.').map_or("", |(family, _)| family)
    }

    /// The kind of policy object that such an event creates, updates or deletes, if any.
    pub(crate) fn policy_kind(self) -> Option<PolicyKind> {
        PolicyKind::ALL.into_iter().find(|kind| kind.events().contains(&self))
    }

    pub fn is_rule_change(self) -> bool {
        self.policy_kind() == Some(PolicyKind::Rule)
    }

    pub fn is_refusal(self) -> bool {
        self.as_str().ends_with(".refused")
    }

    /// What happens all day while nothing is wrong and nobody's access changes.
    pub fn is_routine(self) -> bool {
        use EventType::*;
        matches!(
            self,
            LoginSucceeded | AuthorizationGranted | UserProvisioned | UserUpdated | LogoutDelivered | LogoutUnsupported
        )
    }

    pub fn is_admin_change(self) -> bool {
        !matches!(self.family(), "login" | "logout" | "session" | "access" | "authorization" | "push")
            && !matches!(self, Self::UserProvisioned | Self::UserUpdated)
    }
}

impl FromStr for EventType {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        let known = Self::ALL.iter().copied().find(|kind| kind.as_str() == name);
        known.ok_or_else(|| Error::Internal(format!("the audit log has an event of the unknown type `{name}`")))
    }
}

/// What an event is about, other than a user.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct Subject {
    /// `rule`, `role`, `group`, `org`, `provider`, `application`, `key`, `token`, `webhook`, `value`, `alert`,
    /// `scimUser`, `scimGroup`, `guardrail` or `label`.
    #[serde(rename = "type")]
    pub kind: String,
    pub id: String,
    pub name: String,
}

impl Subject {
    /// `None` for a kind that this version does not know.
    pub fn object_kind(&self) -> Option<ObjectKind> {
        ObjectKind::from_name(&self.kind)
    }
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub enum CauseKind {
    /// The actor asked for it.
    #[default]
    Request,
    SignIn,
    Recheck,
    BearerToken,
    /// The provider pushed a change.
    Scim,
    PolicyChange,
    Expiry,
    SignOut,
    /// It is a step of restoring the policy to an earlier point.
    Restore,
}

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", default)]
pub struct Cause {
    #[serde(rename = "type")]
    pub kind: CauseKind,
    /// The event that led to this one, and who was behind that.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub event_seq: Option<i64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub by: Option<ActorRef>,
    /// When a change of access took effect, if that was before it was recorded.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub effective_at: Option<Timestamp>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub code: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub reason: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub remedy: Option<String>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub gained: Vec<Trace>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub lost: Vec<Trace>,
    /// The rules involved, each named by its sentence.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub rules: Vec<Named>,
}

impl Cause {
    pub(crate) fn new(kind: CauseKind) -> Self {
        Self { kind, ..Self::default() }
    }

    pub(crate) fn after(kind: CauseKind, event_seq: i64) -> Self {
        Self { event_seq: Some(event_seq), ..Self::new(kind) }
    }

    pub(crate) fn because(kind: CauseKind, reason: impl Into<String>) -> Self {
        Self { reason: Some(reason.into()), ..Self::new(kind) }
    }

    /// The number of the admin's change or the push that it follows from.
    pub fn change_seq(&self) -> Option<i64> {
        use CauseKind::*;
        self.event_seq.filter(|_| matches!(self.kind, Request | PolicyChange | Scim | Restore))
    }

    pub(crate) fn refused(kind: CauseKind, refusal: &Refusal) -> Self {
        let (code, remedy) = (Some(refusal.code.as_str().to_owned()), Some(refusal.code.remedy().to_owned()));
        Self { code, remedy, ..Self::because(kind, &refusal.detail) }
    }
}

/// The part of an event that is stored as JSON.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct Body {
    pub actor: ActorRef,
    pub user_name: Option<String>,
    pub issuer: Option<String>,
    pub target: Option<Subject>,
    pub before: Value,
    pub after: Value,
    pub cause: Cause,
}

#[derive(Debug, Clone, PartialEq, Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct Event {
    pub seq: i64,
    pub at: Timestamp,
    #[serde(rename = "type")]
    pub kind: EventType,
    pub user_id: Option<String>,
    #[serde(flatten)]
    pub body: Body,
    pub hash: String,
}

impl Event {
    /// Whether it can be undone by itself.
    pub fn is_revertible(&self) -> bool {
        match self.kind {
            EventType::GrantCreated | EventType::GrantDeleted | EventType::PolicyRestored => true,
            // The token that was replaced is gone.
            EventType::ScimUpdated => self.after.get("token").is_none(),
            kind => kind.policy_kind().is_some(),
        }
    }

    /// As [`EventType::is_routine`], and signing out.
    pub fn is_routine(&self) -> bool {
        self.kind.is_routine() || (self.kind == EventType::SessionEnded && self.cause.kind == CauseKind::SignOut)
    }

    pub(crate) fn from_row(row: EventRow) -> Result<Self> {
        let EventRow { seq, at, kind, user_id, body, hash, .. } = row;
        let body = serde_json::from_str(&body)?;
        Ok(Self { seq, at, kind: kind.parse()?, user_id, body, hash })
    }
}

impl std::ops::Deref for Event {
    type Target = Body;

    fn deref(&self) -> &Body {
        &self.body
    }
}
