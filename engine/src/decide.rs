//! The one evaluation: claims and held grants in, admission, grants and access out.

use std::collections::BTreeSet;

use crate::{
    Access, Claims, Confirmed, Directory, Effect, Grant, Matches, Policy, ProviderPolicy, Suspension, SyncMode,
    Timestamp, Trace, TraceRef,
    map::map_read,
    reconcile::{admin_grants, reconcile},
    resolve::resolve_but,
    values::Reader,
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
    pub confirmed: Confirmed,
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
    pub suspension: Suspension,
    pub access: Access,
}

/// A [`Decision`] whose grants have not been resolved into names and permissions, which is the costly part.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Verdict {
    pub denial: Option<Denial>,
    pub matches: Matches,
    pub grants: Vec<Grant>,
    pub suspension: Suspension,
}

impl Decision {
    /// The groups that `autoCreate` rules call for. A caller that stores the decision creates them and decides again.
    pub fn groups_to_create(&self) -> Vec<&str> {
        groups_to_create(&self.grants)
    }

    /// When the passing of time alone will change the decision.
    pub fn review_at(&self) -> Option<Timestamp> {
        self.next_end_date().into_iter().chain(self.suspension.next_at).min()
    }

    /// As [`Self::review_at`], for someone who goes on being confirmed.
    pub fn next_end_date(&self) -> Option<Timestamp> {
        first_end(&self.grants, &self.mapping)
    }
}

impl Verdict {
    /// The roles and groups that are in force, in no order.
    pub fn held<'a>(&'a self, directory: &'a Directory, now: Timestamp) -> Vec<TraceRef<'a>> {
        held(directory, [&self.grants, &self.suspension.grants], now)
    }

    /// As [`Decision::groups_to_create`].
    pub fn groups_to_create(&self) -> Vec<&str> {
        groups_to_create(&self.grants)
    }

    /// As [`Decision::next_end_date`].
    pub fn next_end_date(&self) -> Option<Timestamp> {
        first_end(&self.grants, &self.matches)
    }
}

impl Occasion {
    /// What [`Person::mapped_before`] becomes once a decision with this denial has been stored.
    pub fn leaves_mapped(self, mapped_before: bool, denial: Option<Denial>) -> bool {
        match denial {
            None => mapped_before || self == Self::FreshClaims,
            Some(Denial::UnverifiedEmail | Denial::TooManyValues) => mapped_before,
            Some(Denial::NoProvider | Denial::NothingGranted) => false,
        }
    }
}

/// For the session whose `amr` and `acr` are in the claims.
pub fn decide(policy: &Policy, person: &Person, occasion: Occasion, now: Timestamp) -> Decision {
    Decider::default().decision(policy, person, occasion, now)
}

/// Decides about one person several times, as under two policies, without reading their claims again.
#[derive(Default)]
pub struct Decider<'a> {
    reader: Option<Reader<'a>>,
    any_session: bool,
}

impl<'a> Decider<'a> {
    /// Decides about the account: all that its strongest possible session would hold. What other sessions would not is
    /// marked as depending on the sign-in, and no request may be judged by it.
    pub fn any_session() -> Self {
        Self { reader: None, any_session: true }
    }

    pub fn decision(&mut self, policy: &Policy, person: &Person<'a>, occasion: Occasion, now: Timestamp) -> Decision {
        let Verdict { denial, matches, grants, suspension } = self.verdict(policy, person, occasion, now);
        let traces = Trace::sorted(&resolve_but(policy.directory(), [&grants, &suspension.grants], now));
        Decision {
            denial,
            mapping: matches,
            access: Access::from_traces(policy.directory(), traces),
            grants,
            suspension,
        }
    }

    pub fn verdict(&mut self, policy: &Policy, person: &Person<'a>, occasion: Occasion, now: Timestamp) -> Verdict {
        let Some(provider) = person.provider else {
            let grants = admin_grants(policy, person.grants, now);
            let (matches, suspension) = Default::default();
            return Verdict { denial: Some(Denial::NoProvider), matches, grants, suspension };
        };
        self.reader.take_if(|it| !std::ptr::eq(it.claims, person.claims));
        let reader = self.reader.get_or_insert_with(|| Reader::new(person.claims, provider));
        reader.any_session = self.any_session;
        reader.switch_to(provider);
        let matches = map_read(policy, reader, now);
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
        drop_groups_not_held(policy.directory(), &mut grants, now);
        let suspension = Suspension::of((policy, provider), (person.claims, person.confirmed), &grants, now);
        Verdict { denial, matches, grants, suspension }
    }
}

fn held<'a>(directory: &'a Directory, grants: [&'a [Grant]; 2], now: Timestamp) -> Vec<TraceRef<'a>> {
    let mut traces = resolve_but(directory, grants, now);
    traces.retain(TraceRef::is_held);
    traces
}

fn any_rule_grants(policy: &Policy, grants: &[Grant], now: Timestamp) -> bool {
    held(policy.directory(), [grants, &[]], now).iter().any(|trace| trace.grant.source.rule_id().is_some())
}

/// A group is created only for someone who would be in it: not for a deny, nor for a grant that a deny holds back.
fn drop_groups_not_held(directory: &Directory, grants: &mut Vec<Grant>, now: Timestamp) {
    let is_new = |grant: &Grant| grant.target.name_to_create().is_some();
    if grants.iter().any(|grant| is_new(grant) && grant.effect == Effect::Deny) {
        let ids = BTreeSet::from_iter(held(directory, [grants, &[]], now).iter().map(|trace| trace.id.to_owned()));
        grants.retain(|grant| !is_new(grant) || ids.contains(&grant.target.id));
    }
}

fn groups_to_create(grants: &[Grant]) -> Vec<&str> {
    Vec::from_iter(BTreeSet::from_iter(grants.iter().filter_map(|grant| grant.target.name_to_create())))
}

fn first_end(grants: &[Grant], matches: &Matches) -> Option<Timestamp> {
    grants.iter().chain(&matches.grants).filter_map(|grant| grant.expires_at).min()
}
