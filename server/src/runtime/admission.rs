//! Admission: whether someone whose claims have been verified is let in. Sign-ins, rechecks, bearer tokens, the
//! simulator and the lockout guard all ask here. A sign-in stops earlier where it can, for the same reasons: at a
//! disabled provider before the redirect, and at an overage while gathering.

use rolecall_engine::Denial;

use super::UserAccess;
use crate::{
    model::Provider,
    support::{Code, Refusal},
};

/// Every reason not to admit this user, in the order in which a sign-in meets them. The first is the one to report.
///
/// `scim_refusal` comes from `scim::with_pushed_groups`, and `denial` from [`UserAccess::decide`].
pub(crate) fn reasons_to_refuse(
    provider: &Provider,
    user_access: &UserAccess,
    scim_refusal: Option<Refusal>,
    denial: Option<Denial>,
) -> impl Iterator<Item = Refusal> + use<> {
    let reasons = [
        require_enabled(provider).err(),
        user_access.claims.has_group_overage().then(unknown_groups),
        scim_refusal,
        user_access.user.disabled.then(|| Refusal::new(Code::UserDisabled, "This user is disabled.")),
        denial.map(Refusal::from),
    ];
    reasons.into_iter().flatten()
}

/// Also checked before the browser is sent to the provider.
pub(crate) fn require_enabled(provider: &Provider) -> Result<(), Refusal> {
    if provider.enabled { Ok(()) } else { Err(Refusal::new(Code::ProviderDisabled, "The provider is disabled.")) }
}

pub(crate) fn unknown_groups() -> Refusal {
    Refusal::new(
        Code::GroupsUnknown,
        "The token has an overage marker in place of its groups, and they cannot be looked up.",
    )
}
