//! Admission: whether someone whose claims have been verified is let in. Sign-ins, rechecks, bearer tokens, the
//! simulator and the lockout guard all ask here. A sign-in stops earlier where it can, for the same reasons: at a
//! disabled provider before the redirect, and at an overage while gathering.

use rolecall_engine::{Authentication, Denial, text::list_some};

use super::UserAccess;
use crate::{
    model::Provider,
    support::{Code, Refusal},
    upstream::quote_provider,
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

/// Why one session is refused, although the account would be admitted in another.
pub(crate) fn session_refusal(denial: Denial, authentication: &Authentication) -> Refusal {
    let Refusal { code, detail, .. } = denial.into();
    let has = |name: &str, values: Vec<String>| {
        if values.is_empty() { format!("no `{name}`") } else { format!("`{name}` {}", list_some(&values)) }
    };
    let (amr, acr) = (has("amr", authentication.methods()), has("acr", Vec::from_iter(authentication.class())));
    let sign_in = quote_provider(&format!("{amr} and {acr}"));
    Refusal::new(code, format!("{detail} That depends on how the person signs in, and this sign-in has {sign_in}."))
}
