//! Where to look first at the provider, when its claims have changed.

use crate::{model::Preset, runtime::alerts::AlertKind};

pub(super) fn likely_cause(kind: AlertKind, preset: &Preset, is_pushed: bool) -> String {
    let [claim, value] = if is_pushed { PUSHED } else { of_preset(&preset.id) };
    match kind {
        AlertKind::ClaimMissing if is_pushed => claim.to_owned(),
        AlertKind::ClaimMissing => format!(
            "{claim} If someone has edited the provider's scopes or sources of claims here, that does the same."
        ),
        AlertKind::ValueMissing => format!("{value} If the team is really gone, delete its rules."),
        AlertKind::DenyLifted => format!(
            "If these people have really moved on, dismiss this. Otherwise the denied value has changed at the provider. {value}"
        ),
        _ => value.to_owned(),
    }
}

/// Why a claim goes missing, and why a value goes or gets another name.
type Causes = [&'static str; 2];

const PUSHED: Causes = [
    "The provider has pushed these people out of all their groups. Its groups may have been taken out of what it provisions.",
    "The provider has pushed this. The group was renamed, deleted or made again there, or taken out of what it provisions.",
];

fn of_preset(id: &str) -> Causes {
    match id {
        "keycloak" => [
            "In Keycloak, the mapper was removed or lost \"Add to ID token\", or its client scope was made optional.",
            "In Keycloak, the group or role was renamed or deleted, a group was moved under another parent, or the mapper's \"Full group path\" was switched.",
        ],
        "entra" => [
            "In Entra, the groups claim was removed under Token configuration, or it was limited to the groups assigned to the application. For `roles`, the assignments were removed.",
            "A group's object id survives a rename. So in Entra the group was deleted, made again or unassigned from the application, or the claim was switched between ids and names.",
        ],
        "okta" => [
            "In Okta, the groups claim was removed or its filter matches nothing, or the `groups` scope is no longer granted.",
            "In Okta, the group was renamed or deleted. A new name that does not pass the groups claim's filter is not sent at all.",
        ],
        "auth0" => [
            "In Auth0, the Action that adds the claim was taken out of the login flow, or now gives the claim another name.",
            "In Auth0, the role was renamed or deleted, or the Action that adds it was edited.",
        ],
        "cognito" => [
            "Cognito leaves `cognito:groups` out for people who are in no group. A pre token generation trigger can also replace it.",
            "Cognito cannot rename a group, so it was deleted or replaced, or a pre token generation trigger was edited.",
        ],
        "google" => [
            "Google sends `hd` only for Workspace accounts, and lists only the groups whose members a person may see.",
            "In Google Workspace, the group's address or the primary domain was changed, or the group was deleted or hidden from its members.",
        ],
        "adfs" => [
            "In AD FS, the issuance rule for the claim was removed or edited, or the `allatclaims` scope is no longer permitted.",
            "The group was renamed or deleted in Active Directory, or the issuance rule was switched between qualified and unqualified names.",
        ],
        "zitadel" => [
            "In ZITADEL, the project no longer asserts roles on authentication, or the application no longer has them in its ID token.",
            "In ZITADEL, the role was deleted or replaced by one with another key, or the people's authorizations were removed.",
        ],
        "gitlab" => [
            "GitLab sends `groups` only in userinfo, and `groups_direct` only in the ID token. Check which one the rules read.",
            "GitLab sends a group's full path, which changes when the group or a parent gets another URL or is transferred.",
        ],
        "authentik" => [
            "In authentik, the `profile` scope mapping, which has the groups, was taken off the provider or edited.",
            "In authentik, the group was renamed or deleted, or the scope mapping's expression was edited.",
        ],
        "authelia" => [
            "In Authelia, the client lost the `groups` scope, or the backend's filter for groups finds none.",
            "The group was renamed or deleted in Authelia's file of users, or in the directory behind it.",
        ],
        "dex" => [
            "Dex's connector no longer supplies groups, or the `groups` scope is no longer asked for.",
            "The group was renamed or deleted behind Dex, or the connector's filter or naming of groups was edited.",
        ],
        "kanidm" => [
            "In Kanidm, the client's scope map no longer has `groups`, or its claim map was removed.",
            "Kanidm sends a group as `name@domain`, which changes with the group's name and with the domain's.",
        ],
        _ => [
            "At the provider, the setting or scope that adds the claim was removed, or the claim got another name.",
            "At the provider, the group was renamed, moved or deleted, or is no longer released to this client.",
        ],
    }
}
