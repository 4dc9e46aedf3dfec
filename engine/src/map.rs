//! The map stage: which rules match a person's claims, and the grants that they call for.

use std::collections::{BTreeMap, BTreeSet, HashSet};

use schemars::JsonSchema;
use serde::Serialize;

use crate::{
    ClaimCondition, Claims, Directory, Effect, Grant, Policy, ProviderPolicy, Rule, Source, Target, TargetType,
    Timestamp, check_name, text,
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

/// Why a rule does not match.
pub(crate) enum Miss<'r> {
    Disabled,
    Expired(Timestamp),
    OtherProvider(&'r str),
    Ambiguous { path: &'r str, readings: Vec<String> },
    UnverifiedEmail,
    NoSuchValue,
    TooManyValues,
    EmailDomain,
    Condition(&'r ClaimCondition),
    NoSuchOrg(Vec<String>),
    NoSuchTarget(String),
    ReachesConsole(String),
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

/// The groups that `autoCreate` rules are about to make for one person. Every template finds them as if they existed.
/// Names that differ only in case will be one group, so they get one spelling.
#[derive(Default)]
pub(crate) struct NewGroups(BTreeMap<String, Target>);

impl NewGroups {
    pub fn called_for<'r>(
        rules: impl Iterator<Item = &'r Rule>,
        reader: &Reader,
        directory: &Directory,
        now: Timestamp,
    ) -> Self {
        let creating = rules.filter(|rule| rule.spec().auto_create);
        let grants = creating.flat_map(|rule| apply(rule, reader, directory, &Self::default(), now)).flatten();
        let targets = BTreeSet::from_iter(grants.map(|grant| grant.target));
        let by_key = |target: Target| Some((text::name_key(target.name_to_create()?), target));
        Self(targets.into_iter().rev().filter_map(by_key).collect())
    }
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

/// The grants that one rule calls for: at least one, or the reason why there is none.
pub(crate) fn apply<'r>(
    rule: &'r Rule,
    reader: &Reader,
    directory: &Directory,
    new_groups: &NewGroups,
    now: Timestamp,
) -> Result<Vec<Grant>, Miss<'r>> {
    let spec = rule.spec();
    if let Some(only) = spec.provider_id.as_deref().filter(|_| !spec.applies_to(&reader.provider.id)) {
        return Err(Miss::OtherProvider(only));
    }
    if !spec.is_active(now) {
        return Err(spec.expires_at.filter(|_| spec.enabled).map_or(Miss::Disabled, Miss::Expired));
    }
    let values = reader.read(&rule.path, spec.split.as_deref());
    if values.are_too_many(spec.split.as_deref()) {
        return Err(Miss::TooManyValues);
    }
    if values.is_ambiguous() && spec.effect == Effect::Grant {
        return Err(Miss::Ambiguous { path: &spec.claim_path, readings: values.readings.clone() });
    }
    let hits = rule.matcher.matching(&values);
    if hits.is_empty() {
        return Err(if values.unverified_email { Miss::UnverifiedEmail } else { Miss::NoSuchValue });
    }
    check_conditions(rule, reader)?;

    let grant = |target: Target, org: Option<String>, value: &str| Grant {
        org: org.or_else(|| directory.owner_of(&target).map(str::to_owned)),
        target,
        effect: spec.effect,
        source: Source::Rule {
            rule_id: rule.id.clone(),
            generation: rule.generation,
            claim_path: spec.claim_path.clone(),
            value: value.to_owned(),
            templated: rule.template.is_some(),
        },
        expires_at: spec.expires_at,
    };
    let (mut grants, mut miss) = (Vec::with_capacity(1), Miss::NoSuchValue);
    for (org, hits) in scopes(rule, hits, reader, directory)? {
        // With a fixed target every matching value calls for the same grant.
        for value in hits.iter().take(if rule.template.is_some() { usize::MAX } else { 1 }) {
            match target(rule, value, org.as_deref(), directory, new_groups) {
                Ok(target) => grants.push(grant(target, org.clone(), value)),
                Err(reason) => miss = reason,
            }
        }
    }
    // The sort is stable, so the first value stands as the evidence.
    grants.sort_by(|a, b| a.identity().cmp(&b.identity()));
    grants.dedup_by(|a, b| a.identity() == b.identity());
    if grants.is_empty() { Err(miss) } else { Ok(grants) }
}

/// An ambiguous condition stops a grant and lets a deny through. An unverified email is no email, for either.
fn check_conditions<'r>(rule: &'r Rule, reader: &Reader) -> Result<(), Miss<'r>> {
    let spec = rule.spec();
    if !spec.conditions.email_domains.is_empty() {
        let email = reader.provider.verified_email(reader.claims).ok_or(Miss::UnverifiedEmail)?;
        let domain = email.rsplit_once('@').map(|(_, domain)| text::name_key(domain));
        if !domain.is_some_and(|domain| spec.conditions.email_domains.contains(&domain)) {
            return Err(Miss::EmailDomain);
        }
    }
    for (condition, (path, matcher)) in spec.conditions.claims.iter().zip(&rule.conditions) {
        let values = reader.read(path, None);
        let found = !matcher.matching(&values).is_empty();
        let holds = match spec.effect {
            Effect::Grant if values.is_ambiguous() => {
                return Err(Miss::Ambiguous { path: &condition.claim_path, readings: values.readings.clone() });
            }
            Effect::Grant if values.unverified_email => return Err(Miss::UnverifiedEmail),
            Effect::Deny if values.is_ambiguous() && condition.negate => (values.readings.iter())
                .filter_map(|exact_form| exact_form.parse().ok())
                .any(|reading| matcher.matching(&reader.read(&reading, None)).is_empty()),
            _ => found != condition.negate,
        };
        if !holds {
            return Err(Miss::Condition(condition));
        }
    }
    Ok(())
}

/// An organisation's id, or `None` for outside any, with the matching values that count there.
type Scope<'v> = (Option<String>, Vec<&'v str>);

/// In `[{name: A, role: admin}, {name: B, role: member}]`, `admin` counts only for A.
fn scopes<'r, 'v>(
    rule: &'r Rule,
    hits: Vec<&'v str>,
    reader: &Reader,
    directory: &Directory,
) -> Result<Vec<Scope<'v>>, Miss<'r>> {
    let path = match (&rule.spec().org, &rule.org_path) {
        (None, None) => return Ok(vec![(None, hits)]),
        (None, Some(path)) => path,
        (Some(named), _) => {
            let org = directory.org(named).ok_or_else(|| Miss::NoSuchOrg(vec![named.clone()]))?;
            return Ok(vec![(Some(org.id.clone()), hits)]);
        }
    };
    let names = reader.read(path, None);
    if names.is_ambiguous() && rule.spec().effect == Effect::Grant {
        return Err(Miss::Ambiguous { path: path.as_str(), readings: names.readings.clone() });
    }
    let (of_names, of_hits) = (reader.places(path, None), reader.places(&rule.path, rule.spec().split.as_deref()));
    let together =
        |name: &str, hit: &str| of_names[name].iter().any(|own| of_hits[hit].iter().any(|other| own.goes_with(other)));
    let scope = |name: &String| {
        let id = directory.org(name)?.id.clone();
        Some((Some(id), Vec::from_iter(hits.iter().copied().filter(|hit| together(name, hit)))))
            .filter(|(_, hits)| !hits.is_empty())
    };
    let scopes: Vec<Scope> = names.all.iter().filter_map(scope).collect();
    let beside_hits = || names.all.iter().filter(|name| hits.iter().any(|hit| together(name, hit))).cloned().collect();
    if scopes.is_empty() { Err(Miss::NoSuchOrg(beside_hits())) } else { Ok(scopes) }
}

fn target<'r>(
    rule: &'r Rule,
    value: &str,
    org: Option<&str>,
    directory: &Directory,
    new_groups: &NewGroups,
) -> Result<Target, Miss<'r>> {
    let spec = rule.spec();
    let Some(template) = &rule.template else {
        let id = spec.target_id.as_deref().unwrap_or_default();
        return directory.target(spec.target_type, id, org).ok_or_else(|| Miss::NoSuchTarget(id.to_owned()));
    };
    let name = text::normalise(&template.render(&rule.matcher.captures(value)).unwrap_or_default());
    match directory.target_named(spec.target_type, &name, org) {
        Some(target)
            if spec.effect == Effect::Grant && org.is_none() && !directory.console_permissions(&target).is_empty() =>
        {
            Err(Miss::ReachesConsole(name))
        }
        Some(target) => Ok(target),
        None => match new_groups.0.get(&text::name_key(&name)).filter(|_| spec.target_type == TargetType::Group) {
            Some(target) => Ok(target.clone()),
            None if spec.auto_create && check_name(&name).is_ok() => Ok(Target::group_to_create(&name)),
            None => Err(Miss::NoSuchTarget(name)),
        },
    }
}
