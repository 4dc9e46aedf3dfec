//! When the provider last vouched for a person, and the grants that are suspended once that is too long ago.

use serde_json::{Map, Value};

use crate::{Claims, Effect, Grant, Policy, ProviderPolicy, Source, Timestamp, map::map_read, values::Reader};

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Confirmed {
    /// By a sign-in, a recheck or a bearer token.
    pub by_token: Timestamp,
    /// A push vouches for the person and for their pushed memberships, and for no other claim.
    pub by_push: Option<Timestamp>,
}

impl Confirmed {
    /// As after a sign-in at this time.
    pub fn at(time: Timestamp) -> Self {
        Self { by_token: time, by_push: None }
    }

    pub fn latest(self) -> Timestamp {
        self.by_token.max(self.by_push.unwrap_or(self.by_token))
    }
}

/// What `maxClaimAgeDays` does to one person.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Suspension {
    /// Those of the person's grants that they keep, and that give nothing. Sorted.
    pub grants: Vec<Grant>,
    /// When more will be suspended, unless the person is confirmed before then.
    pub next_at: Option<Timestamp>,
}

impl Suspension {
    /// `grants` are sorted.
    pub(crate) fn of(
        (policy, provider): (&Policy, &ProviderPolicy),
        (claims, confirmed): (&Claims, Confirmed),
        grants: &[Grant],
        now: Timestamp,
    ) -> Self {
        let Some(end) = provider.lapses_at(confirmed.by_token) else { return Self::default() };
        if now < end {
            return Self { grants: Vec::new(), next_at: Some(end) };
        }
        let next_at = confirmed.by_push.and_then(|at| provider.lapses_at(at)).filter(|end| now < *end);
        let pushed = next_at.map(|_| {
            let claims = only_what_is_pushed(claims);
            let mut reader = Reader::new(&claims, provider);
            reader.any_session = true;
            map_read(policy, &reader, now)
        });
        let is_suspended = |grant: &&Grant| match (&grant.source, &pushed) {
            _ if grant.effect == Effect::Deny => false,
            (Source::Admin { .. } | Source::Everyone, _) | (Source::Default, Some(_)) => false,
            (Source::Rule { .. }, Some(matches)) => matches.grants.iter().all(|it| it.identity() != grant.identity()),
            (Source::Rule { .. } | Source::Default, None) => true,
        };
        Self { grants: grants.iter().filter(is_suspended).cloned().collect(), next_at }
    }
}

/// The identifiers and the pushed memberships. All else is unconfirmed, so that an `unless` still reads it.
fn only_what_is_pushed(claims: &Claims) -> Claims {
    let is_identifier = |(name, _): &(&String, &Value)| matches!(name.as_str(), "sub" | "oid" | "tid");
    let identifiers = claims.confirmed.iter().filter(is_identifier);
    let mut confirmed = Map::from_iter(identifiers.map(|(name, value)| (name.clone(), value.clone())));
    confirmed.extend(claims.pushed.as_ref().and_then(|pushed| {
        let values = pushed.values.clone().map(Value::from).or_else(|| claims.get(&pushed.claim).cloned())?;
        Some((pushed.claim.clone(), values))
    }));
    let mut unconfirmed = claims.confirmed.clone();
    for (name, value) in claims.unconfirmed().into_iter().flat_map(Claims::as_map) {
        crate::evidence::add_to(&mut unconfirmed, name, value.clone());
    }
    let unconfirmed = Some(Box::new(Claims::unchecked(unconfirmed)));
    Claims { confirmed, unconfirmed, gaps: claims.gaps.clone(), ..Claims::default() }
}
