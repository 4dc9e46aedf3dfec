//! From what the sources have said to the claims that rules read.

use std::collections::BTreeSet;

use super::{
    Evidence, Object, Part, Source,
    json::{add_to, address, includes, is_blank, is_personal, says},
};
use crate::{Claims, ClaimsError, Doubts, Gap, ProviderPolicy, claims::has_group_overage};

const OVERAGE: &str = "hasgroups";
const DISTRIBUTED: &str = "_claim_names";

impl Evidence {
    pub fn claims(&self, provider: &ProviderPolicy) -> Result<Claims, ClaimsError> {
        let flag = provider.email_verified_claim.as_str();
        let (mut all, mut had_overage, mut has_overage) = (Part::default(), false, false);
        for part in self.parts.values() {
            // Only the groups themselves settle an overage.
            has_overage |= has_group_overage(&part.unconfirmed);
            has_overage &= !says(&part.confirmed, "groups");
            has_overage |= has_group_overage(&part.confirmed);
            had_overage |= has_overage;
            all.lay_over(self.pushes.without_removed(part, provider), flag);
        }
        // An access token lists other things under the same names, so to outrank it is not to withdraw them.
        if let Some(part) = self.parts.get(&Source::AccessToken) {
            let is_open = |name: &str| is_personal(name) && name != "email" && name != flag;
            let outranked = self.pushes.without_removed(part, provider).left_open(is_open);
            outranked.into_iter().for_each(|(name, value)| add_to(&mut all.unconfirmed, &name, value));
        }
        let mut gaps = self.gaps(&all.confirmed);
        self.pushes.lay_over(&mut all, &mut gaps);

        let Part { mut confirmed, mut unconfirmed, .. } = all;
        let is_marker = |name: &String| name == OVERAGE || name == DISTRIBUTED;
        if has_overage && !has_group_overage(&confirmed) {
            confirmed.insert(OVERAGE.to_owned(), true.into());
        } else if had_overage && !has_overage {
            confirmed.retain(|name, _| !is_marker(name));
        }
        let adds = |name: &str| {
            unconfirmed.get(name).is_some_and(|value| !includes(confirmed.get(name).unwrap_or_default(), value))
        };
        let keeps_address = adds("email") || adds(flag);
        let is_kept = |name: &&String| if *name == "email" || *name == flag { keeps_address } else { adds(name) };
        let kept = BTreeSet::from_iter(unconfirmed.keys().filter(is_kept).cloned());
        unconfirmed.retain(|name, _| kept.contains(name) && !is_marker(name));
        let pushed = self.pushes.vouched_for(&confirmed);
        Ok(Claims { pushed, ..Claims::new(confirmed.into())?.with_doubts(Doubts { unconfirmed, gaps })? })
    }

    fn gaps(&self, confirmed: &Object) -> BTreeSet<Gap> {
        let of_source = |(source, part): (&Source, &Part)| match source {
            Source::Graph => Some(Gap::GroupNames),
            Source::CloudIdentity => part.is_unknown.then(|| Gap::MoreValues("groups".to_owned())),
            _ => part.is_unknown.then_some(Gap::AbsentClaims),
        };
        let mut gaps = BTreeSet::from_iter(self.parts.iter().filter_map(of_source));
        // These are at an address that the token names, which is never fetched.
        let elsewhere = confirmed.get(DISTRIBUTED).and_then(|names| names.as_object()).into_iter().flatten();
        let elsewhere = elsewhere.map(|(name, _)| name).filter(|name| !confirmed.contains_key(*name));
        gaps.extend(elsewhere.cloned().map(Gap::MoreValues));
        gaps.extend(self.is_narrowed.then_some(Gap::FewerScopes));
        gaps
    }
}

impl Part {
    /// An address and its flag always come from one source, so that neither vouches for the other's.
    fn lay_over(&mut self, Self { mut confirmed, mut unconfirmed, .. }: Self, flag: &str) {
        let drop_address = |claims: &mut Object| claims.retain(|name, _| name != "email" && name != flag);
        if address(&confirmed).is_some() {
            drop_address(&mut self.confirmed);
            drop_address(&mut self.unconfirmed);
        } else if address(&self.confirmed).is_some() {
            drop_address(&mut confirmed);
        }
        for (name, value) in confirmed {
            if !is_blank(&value) {
                self.unconfirmed.remove(&name);
                self.confirmed.insert(name, value);
            } else {
                self.confirmed.entry(name).or_insert(value);
            }
        }
        drop_address(if address(&unconfirmed).is_some() { &mut self.unconfirmed } else { &mut unconfirmed });
        for (name, value) in unconfirmed {
            add_to(&mut self.unconfirmed, &name, value);
        }
    }
}
