//! The map stage: which rules match a person's claims, and the grants that they call for.

use std::collections::{BTreeMap, BTreeSet, HashSet};

use schemars::JsonSchema;
use serde::Serialize;

use crate::{
    Claims, Grant, Policy, ProviderPolicy, Timestamp,
    apply::{Miss, NewGroups, apply},
    values::{Reader, split_item},
};

#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Matches {
    /// Grants and denies, sorted.
    pub grants: Vec<Grant>,
    /// The ids of the rules that matched.
    pub matched: BTreeSet<String>,
    /// A rule split a claim into more values than the limit, so what it calls for is unknown.
    pub over_limit: bool,
}

#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct ClaimValue {
    pub claim_path: String,
    pub value: String,
}

pub fn map_claims(policy: &Policy, provider: &ProviderPolicy, claims: &Claims, now: Timestamp) -> Matches {
    map_read(policy, &Reader::new(claims, provider), now)
}

/// As [`map_claims`] under each policy, reading the claims once.
pub fn map_claims_under<const N: usize>(
    policies: [&Policy; N],
    provider: &ProviderPolicy,
    claims: &Claims,
    now: Timestamp,
) -> [Matches; N] {
    let reader = Reader::new(claims, provider);
    policies.map(|policy| map_read(policy, &reader, now))
}

pub(crate) fn map_read(policy: &Policy, reader: &Reader, now: Timestamp) -> Matches {
    let (mut matches, candidates) = (Matches::default(), policy.candidates(reader));
    let new_groups = NewGroups::called_for(candidates.iter().copied(), reader, policy.directory(), now);
    for rule in candidates {
        match apply(rule, reader, policy.directory(), &new_groups, now) {
            Ok(grants) => {
                matches.matched.insert(rule.id.clone());
                matches.grants.extend(grants);
            }
            Err(miss) => matches.over_limit |= matches!(miss, Miss::TooManyValues),
        }
    }
    matches.grants.sort();
    matches.grants.dedup_by(|a, b| a.identity() == b.identity());
    matches
}

/// The values at the provider's group paths that no active rule looks for. A value that a rule looks for is mapped
/// even where that rule's conditions fail: an admin has already decided about it.
pub fn unmapped(policy: &Policy, provider: &ProviderPolicy, claims: &Claims, now: Timestamp) -> Vec<ClaimValue> {
    let reader = Reader::new(claims, provider);
    let mut by_path = BTreeMap::new();
    for rule in policy.candidates(&reader) {
        let spec = rule.spec();
        if !spec.is_active(now) || !spec.applies_to(&provider.id) {
            continue;
        }
        let (parts, items) = (reader.read(&rule.path, spec.split.as_deref()), reader.read(&rule.path, None));
        let mut values = rule.matcher.matching(&parts);
        if let Some(split) = &spec.split {
            // A rule that matches one part of an item has dealt with that item.
            let has_match = |item: &&str| {
                split_item(item, split).iter().any(|part| values.contains(&provider.clean(part).as_str()))
            };
            values = items.all.iter().map(String::as_str).filter(has_match).collect();
        }
        let (_, looked_for) = by_path.entry(rule.path.as_str()).or_insert((&rule.path, Vec::new()));
        looked_for.extend(values.into_iter().map(str::to_owned));
    }
    let mut taken = HashSet::new();
    for (path, values) in by_path.values() {
        let readings = path.under(provider).iter().flat_map(|path| path.readings(claims.as_map()));
        for (node, _) in readings.flat_map(|reading| reading.nodes) {
            taken.extend(values.iter().map(|value| (std::ptr::from_ref(node), value)));
        }
    }
    let mut found = BTreeSet::new();
    for path in &provider.group_claim_paths {
        let nodes: Vec<_> = path.readings(claims.as_map()).into_iter().flat_map(|reading| reading.nodes).collect();
        for value in &reader.read(path, None).all {
            if !nodes.iter().any(|(node, _)| taken.contains(&(std::ptr::from_ref(*node), value))) {
                found.insert(ClaimValue { claim_path: path.to_string(), value: value.clone() });
            }
        }
    }
    found.into_iter().collect()
}
