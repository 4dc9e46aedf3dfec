//! What can be told from two rules alone: that one leaves the other nothing to do.

use crate::{Effect, Policy, Rule, Target, TargetType, matcher::Matcher};

impl Rule {
    /// Whether this rule does all that `other` does, whatever the claims. It may say no wrongly, and never yes.
    pub fn covers(&self, other: &Self, policy: &Policy) -> bool {
        let (own, theirs) = (self.spec(), other.spec());
        let carries_it = || {
            let group = own
                .target_id
                .as_deref()
                .filter(|_| own.target_type == TargetType::Group && own.effect == Effect::Grant);
            let roles = group.map(|id| policy.directory().roles_of(&Target::group(id))).unwrap_or_default();
            theirs.target_type == TargetType::Role
                && roles.iter().any(|role| theirs.target_id.as_ref() == Some(&role.id))
        };
        // Whoever is kept out of the group still gets the role from the other rule.
        let group_can_be_denied = || {
            let mut denies = policy.rules().iter().map(|rule| rule.spec()).filter(|it| it.effect == Effect::Deny);
            denies.any(|it| {
                it.target_type == TargetType::Group
                    && (it.target_id.is_none() || it.target_id == own.target_id || it.names_org_group())
            })
        };
        own.effect == theirs.effect
            && self.reaches_orgs_of(other)
            && (self.has_target_of(other) || carries_it())
            && self.matches_whenever(other)
            && (self.has_target_of(other) || !group_can_be_denied())
    }

    /// Whether this is a deny that holds back all that the grant `other` could ever give.
    pub fn overrides(&self, other: &Self) -> bool {
        (self.spec().effect, other.spec().effect) == (Effect::Deny, Effect::Grant)
            && self.has_target_of(other)
            && self.reaches_orgs_of(other)
            && self.matches_whenever(other)
    }

    fn has_target_of(&self, other: &Self) -> bool {
        let (own, theirs) = (self.spec(), other.spec());
        own.target_id.is_some() && (own.target_type, &own.target_id) == (theirs.target_type, &theirs.target_id)
    }

    fn reaches_orgs_of(&self, other: &Self) -> bool {
        let (own, theirs) = (self.spec(), other.spec());
        let is_everywhere = own.effect == Effect::Deny && own.org.is_none() && !theirs.names_org_group();
        !own.takes_org_from_claims() && (is_everywhere || (own.org == theirs.org && !theirs.takes_org_from_claims()))
    }

    fn matches_whenever(&self, other: &Self) -> bool {
        let (own, theirs) = (self.spec(), other.spec());
        let takes_its_values = || match (&self.matcher, &other.matcher) {
            (Matcher::Exists, _) => true,
            (matcher, Matcher::Equals(_)) => {
                theirs.values().all(|value| matcher.accepts(&crate::text::normalise(value)))
            }
            _ => (own.match_kind, &own.claim_value) == (theirs.match_kind, &theirs.claim_value),
        };
        let (domains, their_domains) = (&own.conditions.email_domains, &theirs.conditions.email_domains);
        own.enabled
            && own.expires_at.is_none_or(|end| theirs.expires_at.is_some_and(|it| it <= end))
            && (own.provider_id.is_none() || own.provider_id == theirs.provider_id)
            && (own.case_sensitive == theirs.case_sensitive
                || (!own.case_sensitive && own.conditions.claims.is_empty()))
            && own.conditions.claims.iter().all(|condition| theirs.conditions.claims.contains(condition))
            && (domains.is_empty()
                || (!their_domains.is_empty() && their_domains.iter().all(|it| domains.contains(it))))
            && own.split == theirs.split
            && takes_its_values()
            && self.path.casual() == other.path.casual()
    }
}
