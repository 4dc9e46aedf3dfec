//! The reconcile stage: the grants that a person holds next, from those they hold and those their claims call for.

use crate::{Effect, Grant, Matches, Policy, ProviderPolicy, Source, Target, Timestamp};

/// An admin's grants, for as long as they run and their target exists. Nothing else ever removes one.
pub(crate) fn admin_grants(policy: &Policy, held: &[Grant], now: Timestamp) -> Vec<Grant> {
    held.iter()
        .filter(|grant| grant.source.is_admin() && grant.is_live(now) && exists(policy, grant))
        .cloned()
        .collect()
}

/// `adds` says whether this occasion may add grants under a sync mode other than `reconcile`. Denies follow the
/// claims under every mode, so that one always takes effect. So do grants that depend on the sign-in.
pub(crate) fn reconcile(
    policy: &Policy,
    provider: &ProviderPolicy,
    held: &[Grant],
    matches: &Matches,
    adds: bool,
    now: Timestamp,
) -> Vec<Grant> {
    let follows_claims = !provider.keeps_grants();
    let defaults = provider.default_roles.iter().map(|id| Grant::new(Target::role(id), Source::Default));
    let called_for = (matches.grants.iter().cloned().chain(defaults))
        .filter(|grant| follows_claims || adds || grant.effect == Effect::Deny || grant.source.is_per_session());
    let kept = held.iter().filter(|_| !follows_claims).filter_map(|grant| still_backed(policy, provider, grant, now));
    let mut next = admin_grants(policy, held, now);
    next.extend(called_for.chain(kept).filter(|grant| exists(policy, grant)));
    // The sort is stable, so what the claims call for now takes the place of what was kept.
    next.sort_by(|a, b| a.identity().cmp(&b.identity()));
    next.dedup_by(|a, b| a.identity() == b.identity());
    next.sort();
    next
}

/// A grant that outlives the claim behind it still needs the rule or setting that made it.
fn still_backed(policy: &Policy, provider: &ProviderPolicy, grant: &Grant, now: Timestamp) -> Option<Grant> {
    match &grant.source {
        Source::Default if provider.default_roles.contains(&grant.target.id) => Some(grant.clone()),
        Source::Rule { rule_id, generation, per_session: false, .. } if grant.effect == Effect::Grant => {
            let rule = policy.rule_by_hash(rule_id).filter(|rule| rule.generation == *generation);
            let rule = rule.filter(|rule| !rule.asks_about_sign_in())?.spec();
            (rule.is_active(now) && rule.applies_to(&provider.id))
                .then(|| Grant { expires_at: rule.expires_at, ..grant.clone() })
        }
        _ => None,
    }
}

fn exists(policy: &Policy, grant: &Grant) -> bool {
    let directory = policy.directory();
    directory.target_name(&grant.target).is_some() && grant.org.as_deref().is_none_or(|id| directory.org(id).is_some())
}
