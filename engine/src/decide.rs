//! The one evaluation: claims and held grants in, admission, grants and access out.

use std::collections::BTreeSet;

use crate::{
    Access, Claims, Effect, Grant, Matches, Policy, ProviderPolicy, SyncMode, Timestamp, map_claims,
    reconcile::{admin_grants, reconcile},
};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Occasion {
    /// The provider has just supplied the claims: a sign-in, a recheck, or a bearer token.
    FreshClaims,
    /// The claims are the stored ones, and something else changed: a rule, a grant, the date.
    Review,
}

#[derive(Debug, Clone, Copy)]
pub struct Person<'a> {
    /// `None` once the provider has been deleted.
    pub provider: Option<&'a ProviderPolicy>,
    pub claims: &'a Claims,
    pub grants: &'a [Grant],
    /// False until an admitted sign-in has been mapped; `first_login` maps only then.
    pub mapped_before: bool,
}

/// Why claims that verified still do not let the person in.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Denial {
    NoProvider,
    UnverifiedEmail,
    /// A rule splits a claim into more values than the limit.
    TooManyValues,
    /// The provider is `strict`, and no rule grants anything.
    NothingGranted,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Decision {
    pub denial: Option<Denial>,
    /// What the rules call for, before it is reconciled with the grants already held.
    pub mapping: Matches,
    /// All that the person holds from now on, sorted. A `strict` denial leaves only an admin's grants, and denies.
    pub grants: Vec<Grant>,
    pub access: Access,
}

impl Decision {
    /// The groups that `autoCreate` rules call for. A caller that stores the decision creates them and decides again.
    pub fn groups_to_create(&self) -> Vec<&str> {
        let names: BTreeSet<&str> = self.grants.iter().filter_map(|grant| grant.target.name_to_create()).collect();
        Vec::from_iter(names)
    }

    /// When the passing of time alone will change the decision.
    pub fn review_at(&self) -> Option<Timestamp> {
        self.grants.iter().chain(&self.mapping.grants).filter_map(|grant| grant.expires_at).min()
    }
}

pub fn decide(policy: &Policy, person: &Person, occasion: Occasion, now: Timestamp) -> Decision {
    let conclude = |denial, matches, grants: Vec<Grant>| {
        let access = Access::resolve(policy.directory(), &grants, now);
        Decision { denial, mapping: matches, grants, access }
    };
    let Some(provider) = person.provider else {
        return conclude(Some(Denial::NoProvider), Matches::default(), admin_grants(policy, person.grants, now));
    };
    let matches = map_claims(policy, provider, person.claims, now);
    let fresh = occasion == Occasion::FreshClaims;
    let adds = fresh && (provider.sync == SyncMode::Additive || !person.mapped_before);
    let mut grants = reconcile(policy, provider, person.grants, &matches, adds, now);
    if fresh && provider.strict && !adds && !any_rule_grants(policy, &grants, now) {
        // Someone who has been shut out starts over; otherwise they would be let in with nothing to stay in on.
        grants = reconcile(policy, provider, person.grants, &matches, true, now);
    }

    // Fresh claims have to earn admission themselves; a review asks whether any rule's grant is left.
    let earned = if fresh { &matches.grants } else { &grants };
    let denial = if provider.require_verified_email && provider.verified_email(person.claims).is_none() {
        Some(Denial::UnverifiedEmail)
    } else if matches.over_limit {
        Some(Denial::TooManyValues)
    } else if provider.strict && !any_rule_grants(policy, earned, now) {
        Some(Denial::NothingGranted)
    } else {
        None
    };
    if denial == Some(Denial::NothingGranted) {
        grants.retain(|grant| grant.source.is_admin() || grant.effect == Effect::Deny);
    }
    conclude(denial, matches, grants)
}

fn any_rule_grants(policy: &Policy, grants: &[Grant], now: Timestamp) -> bool {
    Access::resolve(policy.directory(), grants, now).held().any(|trace| trace.source.rule_id().is_some())
}
