//! The services name fields as the API does. People know them by their labels.

use leptos::prelude::*;

use super::prose;

const LABELS: &[(&str, &str)] = &[
    ("acceptBearer", "Accept ID tokens as bearer tokens"),
    ("accessTokenClaims", "Add claims from the access token"),
    ("algorithms", "Signing algorithms"),
    ("allowedTenants", "Allowed tenants"),
    ("allowed_scopes", "Allowed scopes"),
    ("authorizeParams", "Extra sign-in parameters"),
    ("autoCreate", "Create missing groups"),
    ("backchannel_logout_uri", "Back-channel logout address"),
    ("caseSensitive", "Case-sensitive"),
    ("claimPath", "Claim path"),
    ("claimValue", "Claim value"),
    ("claim_mappings", "Claims"),
    ("clientAuth", "Client authentication"),
    ("clientCertificate", "Certificate"),
    ("clientId", "Client ID"),
    ("clientKey", "Private key"),
    ("clientKeyId", "Key ID"),
    ("clientSecret", "Client secret"),
    ("cloudIdentityUrl", "Google Cloud Identity origin"),
    ("defaultRoles", "Default roles"),
    ("discoveryUrl", "Discovery address"),
    ("emailVerifiedClaim", "Verified-email claim"),
    ("enabled", "Enabled"),
    ("expiresAt", "End date"),
    ("extraAudiences", "Extra audiences"),
    ("graphUrl", "Microsoft Graph origin"),
    ("groupClaimPaths", "Group claim paths"),
    ("groupMode", "Group mode"),
    ("homepage_uri", "Home page"),
    ("issuer", "Issuer"),
    ("maxClaimAgeDays", "Days without confirmation"),
    ("orgClaimPath", "Organisation claim"),
    ("orgTemplate", "Organisation template"),
    ("otherValues", "Other values"),
    ("post_logout_redirect_uris", "Addresses after sign-out"),
    ("providerId", "Provider"),
    ("recheckSeconds", "Recheck interval"),
    ("redirect_uris", "Redirect addresses"),
    ("requireVerifiedEmail", "Require a verified email"),
    ("require_pkce", "Require PKCE"),
    ("required_role", "Required role"),
    ("scopes", "Scopes"),
    ("split", "Split"),
    ("strict", "Strict"),
    ("stripPrefix", "Strip prefix"),
    ("targetId", "Target"),
    ("targetName", "Target"),
    ("targetTemplate", "Target template"),
    ("token_endpoint_auth_method", "Kind of client"),
    ("token_lifetime_seconds", "Token lifetime in seconds"),
    ("trustEmail", "Trust every email address"),
    ("userinfo", "Add claims from userinfo"),
    ("visible_groups", "Visible groups"),
    ("visible_roles", "Visible roles"),
];

/// After these, what is in backticks is somebody's own name or value, even if a field is called the same.
const BEFORE_A_NAME: [&str; 10] =
    ["role ", "group ", "value ", "claim ", " has ", "not have ", "named ", "names ", "mean ", "When "];

fn known_label(name: &str) -> Option<&'static str> {
    LABELS.iter().find(|(known, _)| *known == name).map(|(_, label)| *label)
}

/// One that is not listed is put into words: `targetType` is "Target type".
pub fn field_label(name: &str) -> String {
    if let Some(label) = known_label(name) {
        return label.to_owned();
    }
    let mut words = String::new();
    for letter in name.chars() {
        match letter {
            _ if words.is_empty() => words.extend(letter.to_uppercase()),
            '_' => words.push(' '),
            _ if letter.is_ascii_uppercase() => words.extend([' ', letter.to_ascii_lowercase()]),
            _ => words.push(letter),
        }
    }
    words
}

/// As [`prose`], for an error, a warning or advice: a field goes by its label.
pub fn message(text: &str) -> AnyView {
    let (mut said, mut pieces) = (String::new(), text.split('`'));
    said += pieces.next().unwrap_or_default();
    while let Some(name) = pieces.next() {
        let after = pieces.next().unwrap_or_default();
        let may_be_a_name = BEFORE_A_NAME.iter().any(|words| said.ends_with(words));
        match known_label(name).filter(|_| !may_be_a_name) {
            // The label has been given already, as in "Required role (`required_role`)".
            Some(label) if said.ends_with(&format!("{label} (")) && after.starts_with(')') => {
                said.truncate(said.len() - " (".len());
                said += &after[1..];
            }
            Some(label) => said += &format!("“{label}”{after}"),
            None => said += &format!("`{name}`{after}"),
        }
    }
    prose(&said)
}
