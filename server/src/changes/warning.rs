//! What a preview has to say beside who gains and loses.

use schemars::JsonSchema;
use serde::Serialize;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub enum WarningKind {
    Lockout,
    ManyElevated,
    MatchesNobody,
    Duplicate,
    NearMiss,
    AmbiguousPath,
    UserEditableClaim,
    CaseVariants,
    EveryProvider,
    GroupNameOnEntra,
    EmailDomainOnGoogle,
    NotAppliedAtOnce,
    DenyWithBearer,
    // The change would be refused, even if forced.
    NotAllowed,
    // It has to be forced, since it cuts users off.
    Drastic,
    // It has to be forced, since it breaks a guardrail.
    Guardrail,
    // A guardrail that is being saved, or a policy file's test, does not hold.
    DoesNotHold,
    // What a restore or a revert leaves as it is, or cannot bring back.
    Kept,
    NotRestored,
    // What else follows, which no user's access shows.
    Consequence,
    // What people would gain at a sign-in or when a deny ends.
    GainsLater,
    // What people would keep, but in more or in fewer of their sessions.
    DependsOnSignIn,
    DirectGroupsOnly,
    // A repair could give more than was lost.
    MayWiden,
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, JsonSchema)]
pub struct Warning {
    #[serde(rename = "type")]
    pub kind: WarningKind,
    pub message: String,
}

impl Warning {
    pub(crate) fn new(kind: WarningKind, message: impl Into<String>) -> Self {
        Self { kind, message: message.into() }
    }
}
