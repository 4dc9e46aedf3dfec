//! Why each rule matched or did not, in words, with hints where a rule came close.

use std::collections::BTreeSet;

use schemars::JsonSchema;
use serde::Serialize;

use crate::{
    ClaimPath, ClaimValue, Claims, Directory, Grant, MatchKind, Policy, ProviderPolicy, Rule, Source, Timestamp,
    apply::{Miss, NewGroups, apply},
    text::{self, list_some},
    values::Reader,
};

#[derive(Debug, Clone, PartialEq, Eq, Serialize, JsonSchema)]
pub struct RuleVerdict {
    pub id: String,
    pub matched: bool,
    pub why: String,
    /// What was probably meant, where the rule came close.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub hint: Option<String>,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Explanation {
    /// One for each rule of the policy, in its order.
    pub rules: Vec<RuleVerdict>,
    /// Every value in the claims as a rule sees it.
    pub values: Vec<ClaimValue>,
}

/// Tries every rule in turn, where [`crate::map_claims`] tries only those that the index finds.
pub fn explain(policy: &Policy, provider: &ProviderPolicy, claims: &Claims, now: Timestamp) -> Explanation {
    let reader = Reader::new(claims, provider);
    let paths: BTreeSet<String> = claims.catalogue().into_iter().map(|seen| seen.claim_path).collect();
    let paths: Vec<ClaimPath> = paths.iter().filter_map(|path| path.parse().ok()).collect();
    // Looking for near misses costs rules times values, so it stops where nobody would read the hints anyway.
    let mut comparisons_left = 500_000_usize;
    let new_groups = NewGroups::called_for(policy.rules().iter().map(AsRef::as_ref), &reader, policy.directory(), now);
    let rules = (policy.rules().iter())
        .map(|rule| {
            let outcome = apply(rule, &reader, policy.directory(), &new_groups, now);
            let hint = match outcome {
                Err(Miss::NoSuchValue) if comparisons_left > 0 => {
                    let cost = paths.len() + reader.read(&rule.path, None).all.len();
                    comparisons_left = comparisons_left.saturating_sub(cost);
                    near_miss(rule, &reader).or_else(|| elsewhere(rule, &reader, &paths))
                }
                _ => None,
            };
            let why = match &outcome {
                Ok(grants) => why_matched(rule, grants, policy.directory()),
                Err(miss) => why_not(rule, miss, &reader),
            };
            RuleVerdict { id: rule.id.clone(), matched: outcome.is_ok(), why, hint }
        })
        .collect();
    let values_at = |path: &ClaimPath| {
        let values = reader.read(path, None).all.clone();
        let claim_path = path.to_string();
        values.into_iter().map(move |value| ClaimValue { claim_path: claim_path.clone(), value })
    };
    Explanation { rules, values: paths.iter().flat_map(values_at).collect() }
}

fn why_matched(rule: &Rule, grants: &[Grant], directory: &Directory) -> String {
    let values: BTreeSet<&str> = (grants.iter())
        .filter_map(|grant| match &grant.source {
            Source::Rule { value, .. } => Some(value.as_str()),
            _ => None,
        })
        .collect();
    let is_doubtful = grants.iter().all(|grant| matches!(grant.source, Source::Rule { unconfirmed: true, .. }));
    if is_doubtful {
        return "The provider's latest answers do not rule this out, and in doubt a deny holds.".into();
    }
    let mut why = format!("`{}` has {}", rule.path, list_some(&Vec::from_iter(values)));
    if rule.template.is_some() {
        let names: Vec<&str> = grants.iter().filter_map(|grant| directory.target_name(&grant.target)).collect();
        why += &format!(", which names {}", list_some(&names));
    }
    why + "."
}

pub(crate) fn why_not(rule: &Rule, miss: &Miss, reader: &Reader) -> String {
    let spec = rule.spec();
    let (path, kind) = (&spec.claim_path, spec.target_type);
    match miss {
        Miss::Disabled => "The rule is disabled.".into(),
        Miss::Expired(at) => format!("The rule expired on {}.", at.format("%Y-%m-%d at %H:%M UTC")),
        Miss::OtherProvider(id) => format!("The rule is only for the provider `{id}`."),
        Miss::Ambiguous { path, readings } => {
            format!("`{path}` is ambiguous in these claims. Write one of its exact forms: {}.", list_some(readings))
        }
        Miss::UnverifiedEmail => "The rule depends on the email address, and there is no verified one.".into(),
        Miss::EmailDomain => {
            format!("The value matches, but the email is not at {}.", list_some(&spec.conditions.email_domains))
        }
        Miss::Condition(condition) => format!("The value matches, but the rule applies only {}.", condition.describe()),
        Miss::Doubt(condition) => format!(
            "The value matches, but the rule applies only {}, and the provider's latest answers do not rule that out.",
            condition.describe()
        ),
        Miss::NoSuchOrg(names) if names.is_empty() => {
            let source = spec.org_claim_path.as_deref().or(spec.org_template.as_deref());
            format!("The value matches, but `{}` names no organisation.", source.unwrap_or_default())
        }
        Miss::NoSuchOrg(names) => format!("The value matches, but no organisation is named {}.", list_some(names)),
        Miss::NoSuchTarget(name) if name.is_empty() => "The value matches, but the template's capture is empty.".into(),
        Miss::NoSuchTarget(name) => format!("The value matches, but there is no {kind} `{name}`."),
        Miss::ReachesConsole(name) => {
            format!("The value matches, but the {kind} `{name}` has console permissions, which no template can give.")
        }
        Miss::TooManyValues => "Once split, the claim has more than the limit of 20,000 values.".into(),
        Miss::NoSuchValue => {
            let values = reader.read(&rule.path, spec.split.as_deref());
            let wanted = Vec::from_iter(spec.values()).join("` or `");
            match spec.match_kind {
                _ if values.readings.is_empty() => format!("`{path}` is absent from the claims."),
                _ if values.all.is_empty() => format!("`{path}` has no values."),
                MatchKind::Equals => format!("`{path}` has {}, but not `{wanted}`.", list_some(&values.all)),
                _ => format!("`{path}` has {}; none matches `{wanted}` as a whole.", list_some(&values.all)),
            }
        }
    }
}

pub(crate) fn near_miss(rule: &Rule, reader: &Reader) -> Option<String> {
    let spec = rule.spec();
    let (path, wanted) = (&spec.claim_path, spec.claim_value.as_str());
    if spec.match_kind != MatchKind::Equals {
        return None;
    }
    let values = reader.read(&rule.path, spec.split.as_deref());
    if let Some(seen) = values.folding_to(&text::name_key(wanted)).next() {
        return Some(format!("`{path}` has `{seen}`, which differs from `{wanted}` only in case."));
    }
    let unprefixed = reader.provider.strip_prefix.as_deref().and_then(|prefix| wanted.strip_prefix(prefix));
    if let Some(rest) = unprefixed.filter(|rest| values.folding_to(&text::name_key(rest)).next().is_some()) {
        return Some(format!("The provider's `stripPrefix` is removed before rules look: did you mean `{rest}`?"));
    }
    let works = |split: &&str| !rule.matcher.matching(&reader.read(&rule.path, Some(split))).is_empty();
    if let Some(split) = ["list", ";", ",", " "].into_iter().find(works).filter(|_| values.all.len() == 1) {
        return Some(format!(
            "`{path}` looks like a list in one text. With `split` set to \"{split}\" it would match."
        ));
    }
    let close = values.all.iter().find(|value| text::resembles(wanted, value))?;
    Some(format!("`{path}` does not have `{wanted}`: did you mean `{close}`?"))
}

fn elsewhere(rule: &Rule, reader: &Reader, paths: &[ClaimPath]) -> Option<String> {
    let spec = rule.spec();
    if spec.match_kind != MatchKind::Equals {
        return None;
    }
    let other = paths.iter().find(|path| !rule.matcher.matching(&reader.read(path, None)).is_empty())?;
    let state = if reader.read(&rule.path, None).readings.is_empty() { "is absent" } else { "does not have it" };
    Some(format!("`{}` {state}, but `{other}` has the value `{}`.", spec.claim_path, spec.claim_value))
}
