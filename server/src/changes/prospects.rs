//! One person over time, under one policy: what a sign-in with the same claims, or an end date, would bring.

use std::sync::Arc;

use rolecall_engine::{
    Confirmed, Decider, Effect, Grant, Occasion, Person, Policy, Source, SyncMode, Timestamp, Verdict,
};

use crate::{
    model::Provider,
    runtime::{Snapshot, UserAccess},
};

/// Being disabled is ignored, since it can end.
pub(super) struct Prospects<'a> {
    policy: &'a Policy,
    person: Person<'a>,
    /// The provider that their next sign-in would come through.
    next_provider: Option<&'a Provider>,
    /// Those of the last moment, once there has been one.
    grants: Option<Vec<Grant>>,
}

pub(super) struct Moment {
    /// If they do nothing.
    pub review: Verdict,
    pub sign_in: Verdict,
    /// When the next end date comes.
    pub next: Option<Timestamp>,
}

impl<'a> Prospects<'a> {
    pub fn new(snapshot: &'a Snapshot, user: &'a UserAccess, provider: Option<&'a Provider>) -> Self {
        let by_issuer = || snapshot.providers.values().find(|it| it.user_issuers().contains(&user.user.issuer));
        let next_provider = provider.or_else(|| by_issuer().map(Arc::as_ref));
        Self {
            policy: &snapshot.policy,
            person: user.person(provider.map(|it| &it.policy)),
            next_provider,
            grants: None,
        }
    }

    /// Moves on to this time.
    pub fn at(&mut self, time: Timestamp) -> Moment {
        let (last, mut decider) = (self.grants.take(), Decider::any_session());
        let person = Person { grants: last.as_deref().unwrap_or(self.person.grants), ..self.person };
        let review = decider.verdict(self.policy, &person, Occasion::Review, time);
        self.person.mapped_before = Occasion::Review.leaves_mapped(person.mapped_before, review.denial);
        let person = Person {
            provider: self.next_provider.map(|it| &it.policy),
            grants: &review.grants,
            confirmed: Confirmed::at(time),
            ..self.person
        };
        let sign_in = decider.verdict(self.policy, &person, Occasion::FreshClaims, time);
        let next = review.next_end_date().into_iter().chain(sign_in.next_end_date()).filter(|end| *end > time).min();
        self.grants = Some(review.grants.clone());
        Moment { review, sign_in, next }
    }

    /// Each way in which they could come to stand, with its time. There are none if nothing can add to `present`.
    pub fn beyond(mut self, present: &Verdict, now: Timestamp) -> Vec<(Timestamp, Verdict)> {
        let (mut all, mut next) = (Vec::new(), self.can_gain(present).then_some(now));
        while let Some(time) = next {
            let moment = self.at(time);
            all.extend((time > now).then_some((time, moment.review)));
            all.extend(moment.sign_in.denial.is_none().then_some((time, moment.sign_in)));
            next = moment.next;
        }
        all
    }

    /// Most people cannot, and this spares them the decisions.
    fn can_gain(&self, present: &Verdict) -> bool {
        let Some(provider) = self.person.provider else { return self.next_provider.is_some() };
        let deny_ends = present.grants.iter().any(|grant| grant.effect == Effect::Deny && grant.expires_at.is_some());
        if deny_ends || !present.suspension.grants.is_empty() {
            return true;
        }
        let may_add = provider.sync == SyncMode::Additive || provider.strict || !self.person.mapped_before;
        let has_default =
            |id: &String| present.grants.iter().any(|it| it.source == Source::Default && it.target.id == *id);
        let has_all = || {
            provider.default_roles.iter().all(has_default)
                && present.matches.grants.iter().all(|grant| present.grants.binary_search(grant).is_ok())
        };
        provider.keeps_grants() && may_add && !has_all()
    }
}
