//! Access that someone has only because their claims stopped matching a deny.

use std::collections::BTreeSet;

use crate::{Claims, Effect, Grant, Policy, ProviderPolicy, Source, Timestamp, map::map_read, resolve, values::Reader};

#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub struct LiftedDeny {
    /// As in a [`super::Shift`].
    pub claim_path: String,
    /// The one that the deny had matched.
    pub value: String,
    pub rule_id: String,
    /// A role or group that is now held, and that the deny would hold back.
    pub target_id: String,
}

/// The grants are those of the account's strongest session, before and after `earlier_claims` were replaced.
pub fn lifted_denies(
    (policy, provider): (&Policy, &ProviderPolicy),
    earlier_claims: &Claims,
    [before, after]: [&[Grant]; 2],
    now: Timestamp,
) -> Vec<LiftedDeny> {
    let is_lifted =
        |deny: &&Grant| deny.effect == Effect::Deny && after.iter().all(|it| it.identity() != deny.identity());
    let mut lifted = Vec::from_iter(before.iter().filter(is_lifted));
    if lifted.is_empty() {
        return Vec::new();
    }
    // A deny that held only because a source could not be asked never matched.
    let without_gaps = Claims { gaps: BTreeSet::new(), ..earlier_claims.clone() };
    let mut reader = Reader::new(&without_gaps, provider);
    reader.any_session = true;
    let matched = map_read(policy, &reader, now).matched;
    lifted.retain(|deny| deny.source.rule_id().is_some_and(|id| matched.contains(id)));

    let held = |grants: &[Grant]| {
        let traces = resolve(policy.directory(), grants, now);
        let held = traces.iter().filter(|trace| trace.is_held());
        BTreeSet::from_iter(held.map(|trace| (trace.id.to_owned(), trace.org.map(|org| org.id.clone()))))
    };
    let (gained, mut found) = (&held(after) - &held(before), BTreeSet::new());
    for deny in lifted {
        let Source::Rule { rule_id, value, .. } = &deny.source else { continue };
        let Some(rule) = policy.rule(rule_id) else { continue };
        let paths = rule.path().under(provider);
        let has_it = |path: &&crate::ClaimPath| reader.read(path, rule.spec().split.as_deref()).all.contains(value);
        let claim_path = paths.iter().find(has_it).or(paths.first()).unwrap_or(rule.path()).casual();
        for (target_id, _) in &gained - &held(&[after, std::slice::from_ref(deny)].concat()) {
            found.insert(LiftedDeny {
                claim_path: claim_path.clone(),
                value: value.chars().take(256).collect(),
                rule_id: rule_id.clone(),
                target_id,
            });
        }
    }
    Vec::from_iter(found)
}
