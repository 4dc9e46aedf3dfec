//! How what a provider pushes through SCIM is tied to its sign-ins.

use rolecall_engine::PROTOCOL_CLAIMS;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::Provider;
use crate::support::{Error, Result};

/// A claim with one of these in its name can be changed by its holder, or pass to someone else.
const NOT_IDENTIFIERS: [&str; 3] = ["mail", "upn", "name"];

/// Which attribute of a pushed group is its value in the group claim.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub enum GroupValue {
    DisplayName,
    ExternalId,
}

/// How pushed memberships and a token's values come together.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub enum GroupMode {
    /// Both count. A push that ends a membership takes the value away, until a later sign-in has it again.
    Merge,
    /// From the first pushed group on, grants see only direct pushed memberships.
    #[default]
    Replace,
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct ScimSettings {
    /// The claim that a pushed user's `externalId` has to equal.
    pub link_claim: String,
    /// The claim that pushed memberships go into.
    pub group_claim: String,
    pub group_value: GroupValue,
    #[serde(default)]
    pub group_mode: GroupMode,
}

/// Those of the provider's group paths that are a top-level claim. The dots in a URL are part of its name.
pub(crate) fn group_claims(provider: &Provider) -> impl Iterator<Item = &str> + Clone {
    let is_url = |text: &&str| text.starts_with("https://") || text.starts_with("http://");
    provider
        .policy
        .group_claim_paths
        .iter()
        .filter_map(move |path| path.top_level_name().or(Some(path.as_str()).filter(is_url)))
}

impl ScimSettings {
    pub(crate) fn default_for(provider: &Provider) -> Self {
        let is_entra = provider.preset == "entra";
        let mut names = group_claims(provider).filter(|name| *name != "hd");
        let group_claim = names.clone().find(|name| name.to_lowercase().contains("group")).or_else(|| names.next());
        Self {
            link_claim: if is_entra { "oid" } else { "sub" }.into(),
            group_claim: group_claim.unwrap_or("groups").into(),
            group_value: if is_entra { GroupValue::ExternalId } else { GroupValue::DisplayName },
            group_mode: GroupMode::default(),
        }
    }

    pub(crate) fn check(&self, provider: &Provider) -> Result<()> {
        for (field, name) in [("linkClaim", &self.link_claim), ("groupClaim", &self.group_claim)] {
            if name.is_empty() || name.len() > 200 || name.contains(char::is_control) {
                return Err(Error::invalid(field, "must name a claim"));
            }
            let last = name.rsplit(['/', ':']).next().unwrap_or_default().to_lowercase();
            let is_name = NOT_IDENTIFIERS.iter().any(|word| last.contains(word)) && last != "nameidentifier";
            if is_name && (field == "linkClaim" || !last.contains("group")) {
                return Err(Error::invalid(
                    field,
                    "cannot be an email or a name, which can pass from one person to another",
                ));
            }
        }
        let taken = ["sub", "oid", "tid", "hasgroups", &self.link_claim, &provider.email_verified_claim];
        if taken.contains(&self.group_claim.as_str()) || PROTOCOL_CLAIMS.contains(&self.group_claim.as_str()) {
            Err(Error::invalid("groupClaim", "names a claim that has another use"))
        } else {
            Ok(())
        }
    }
}
