//! Going through every user's claims for a draft, quickly.
//!
//! Only a user whom an edited rule matches, before or after, or who holds its grant, can be affected. Most of those
//! are alike in all that matters to the draft, and then one evaluation stands for them all.

use std::{
    collections::{BTreeMap, HashSet},
    sync::{Arc, Mutex, PoisonError},
};

use rolecall_engine::{
    Directory, Effect, Grant, Matches, Policy, Rule, Source, SyncMode, Target, Timestamp, map_claims_under,
};

use super::{Plan, UserImpact, outcome::Outcome, warnings::Observed};
use crate::{
    model::User,
    runtime::{Snapshot, UserAccess},
    storage::{
        self, Conn,
        users::{ClaimsLine, ClaimsPage},
    },
    support::Result,
};

/// The size limit of the cache of outcomes, counting each kind of user and each of its grants and reasons.
const MAX_CACHED: usize = 60_000;

/// A provider, and what the old rules, the new rules and the others that matter call for.
type CacheKey = (String, [Vec<Grant>; 3]);

#[derive(Default)]
struct Outcomes {
    by_key: BTreeMap<CacheKey, Option<Arc<Outcome>>>,
    size: usize,
}

pub(super) struct Survey {
    pub snapshots: [Snapshot; 2],
    now: Timestamp,
    old_rules: Policy,
    new_rules: Policy,
    /// The other rules that might matter to the edited ones.
    relevant_rules: Policy,
    /// A deny of a group that is yet to be made counts only when matched together with the rule that makes it.
    can_map_apart: bool,
    outcomes: Mutex<Outcomes>,
    /// Those who have an edited rule's grant, if any provider lets grants outlive their claims.
    holders: HashSet<String>,
    granted_by_admins: HashSet<String>,
}

#[derive(Default)]
pub(super) struct Findings {
    pub users: usize,
    pub matched: usize,
    /// In step with the draft's new rules, by id.
    pub observed: Vec<Observed>,
    /// By id.
    pub affected: Vec<Affected>,
}

pub(super) enum Affected {
    /// The id of someone who may change, depending on their stored grants.
    Perhaps(String),
    /// The reasons in the outcome may be someone else's.
    Counted(String, Arc<Outcome>),
    Listed(Box<UserImpact>, Arc<Outcome>),
}

/// Without their reasons, the grants are the same for more users.
fn cache_key_grants(mut matches: Matches, with_reasons: bool) -> Vec<Grant> {
    for grant in matches.grants.iter_mut().filter(|_| !with_reasons) {
        if let Source::Rule { rule_id, claim_path, value, generation, .. } = &mut grant.source {
            rule_id.clear();
            claim_path.clear();
            value.clear();
            *generation = 0;
        }
    }
    matches.grants
}

impl Survey {
    pub async fn new(conn: &mut Conn, before: &Snapshot, plan: &Plan, now: Timestamp) -> Result<Self> {
        let old_rules = before.policy.with_rules(plan.edits.iter().filter_map(|edit| edit.old.clone()).collect());
        let new_rules = before.policy.with_rules(plan.new_rules().cloned().collect());
        let mut holders = HashSet::new();
        if before.providers.values().any(|provider| provider.policy.sync != SyncMode::Reconcile) {
            for rule in old_rules.rules() {
                holders.extend(storage::grants::users_granted_by(conn, &rule.id).await?);
            }
        }
        let edited = Vec::from_iter(old_rules.rules().iter().chain(new_rules.rules()).map(Arc::as_ref));
        let denies_by_template = |rule: &Rule| rule.spec().effect == Effect::Deny && rule.spec().target_id.is_none();
        let mut all = before.policy.rules().iter().chain(new_rules.rules());
        Ok(Self {
            relevant_rules: relevant_rules(before, &edited),
            can_map_apart: edited.iter().all(|rule| rule.spec().target_id.is_some())
                || !all.any(|rule| denies_by_template(rule)),
            outcomes: Mutex::default(),
            granted_by_admins: storage::grants::users_granted_by_admins(conn).await?,
            snapshots: [before.clone(), plan.snapshot.clone()],
            now,
            old_rules,
            new_rules,
            holders,
        })
    }

    pub fn new_rules(&self) -> &[Arc<Rule>] {
        self.new_rules.rules()
    }

    /// With `to_list`, each outcome has the user's own reasons.
    pub fn scan_page(&self, page: &ClaimsPage, to_list: bool) -> Result<Findings> {
        let mut found = Findings::default();
        found.observed.resize_with(self.new_rules().len(), Observed::default);

        // A grant that comes or goes is its own reason. Only a deny brings out those of other rules.
        let edits_a_deny =
            self.old_rules.rules().iter().chain(self.new_rules()).any(|rule| rule.spec().effect == Effect::Deny);
        let policies = [&self.old_rules, &self.new_rules, &self.relevant_rules];
        for ClaimsLine { id, provider_id, disabled, subject, email, name, claims } in page.users() {
            found.users += 1;
            let Some(provider) = self.snapshots[0].provider_policy(Some(provider_id)) else { continue };
            let claims = storage::users::parse_claims(claims)?;
            let [old, new, mut others] = map_claims_under(policies, provider, &claims, self.now);
            for (rule, observed) in self.new_rules().iter().zip(&mut found.observed) {
                if rule.spec().applies_to(&provider.id) {
                    observed.note(rule, provider, &claims, new.matched.contains(&rule.id));
                }
            }
            found.matched += usize::from(!new.matched.is_empty());
            let over_limit = old.over_limit || new.over_limit;
            let is_touched =
                over_limit || !old.matched.is_empty() || !new.matched.is_empty() || self.holders.contains(id);
            if disabled || !is_touched {
                continue;
            }
            if over_limit || provider.sync != SyncMode::Reconcile || self.granted_by_admins.contains(id) {
                found.affected.push(Affected::Perhaps(id.to_owned()));
                continue;
            }
            let evaluate = || {
                let user = User { provider_id: Some(provider.id.clone()), ..User::default() };
                let user_access = UserAccess { user, claims, ..UserAccess::default() };
                Outcome::of(&user_access, self.snapshots.each_ref(), self.now).map(Arc::new)
            };
            let has_other_access = self.retain_relevant(&mut others, [&old, &new]);
            let outcome = if self.can_map_apart && (has_other_access || !provider.strict) {
                let keys = [
                    cache_key_grants(old, to_list),
                    cache_key_grants(new, to_list),
                    cache_key_grants(others, to_list && edits_a_deny),
                ];
                self.outcome_of((provider.id.clone(), keys), evaluate)
            } else {
                evaluate()
            };
            if let Some(outcome) = outcome {
                found.affected.push(if to_list {
                    Affected::Listed(Box::new(outcome.for_user([id, subject, email, name])), outcome)
                } else {
                    Affected::Counted(id.to_owned(), outcome)
                });
            }
        }
        Ok(found)
    }

    /// Takes out of `others` what the edit cannot touch. Returns whether the user holds any of that, and so is let in
    /// by a `strict` provider whatever the edit does.
    fn retain_relevant(&self, others: &mut Matches, edited: [&Matches; 2]) -> bool {
        if others.grants.is_empty() {
            return false;
        }
        let targets = edited.into_iter().flat_map(|matches| &matches.grants).map(|grant| &grant.target);
        let reach = Reach::of(self.relevant_rules.directory(), targets);
        let (near, far): (Vec<_>, Vec<_>) = others.grants.drain(..).partition(|grant| reach.meets(&grant.target));
        others.grants = near;
        let is_denied =
            |target: &Target| far.iter().any(|grant| grant.effect == Effect::Deny && grant.target == *target);
        far.iter().any(|grant| !is_denied(&grant.target))
    }

    fn outcome_of(&self, kind: CacheKey, evaluate: impl FnOnce() -> Option<Arc<Outcome>>) -> Option<Arc<Outcome>> {
        let outcomes = || self.outcomes.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(known) = outcomes().by_key.get(&kind) {
            return known.clone();
        }
        let (outcome, mut outcomes) = (evaluate(), outcomes());
        if outcomes.size >= MAX_CACHED {
            *outcomes = Outcomes::default();
        }
        let reasons = outcome.as_ref().map_or(0, |it| it.difference.gained.len() + it.difference.lost.len());
        outcomes.size += 1 + kind.1.iter().map(Vec::len).sum::<usize>() + reasons;
        outcomes.by_key.insert(kind, outcome.clone());
        outcome
    }
}

/// What an edit can change: who holds its targets, and the roles that those carry.
struct Reach<'a> {
    directory: &'a Directory,
    targets: Vec<&'a Target>,
    role_ids: Vec<&'a str>,
}

impl<'a> Reach<'a> {
    fn of(directory: &'a Directory, targets: impl Iterator<Item = &'a Target>) -> Self {
        let mut targets = Vec::from_iter(targets);
        let roles = targets.iter().flat_map(|target| directory.roles_of(target));
        let mut role_ids = Vec::from_iter(roles.map(|role| role.id.as_str()));
        targets.sort_unstable();
        role_ids.sort_unstable();
        Self { directory, targets, role_ids }
    }

    /// Whether a grant or deny of this target has a say in that. A group that is yet to be made has no one spelling.
    fn meets(&self, target: &Target) -> bool {
        let is_new = |target: &Target| target.name_to_create().is_some();
        self.targets.binary_search(&target).is_ok()
            || (is_new(target) && self.targets.iter().any(|own| is_new(own)))
            || self.directory.roles_of(target).iter().any(|role| self.role_ids.binary_search(&&*role.id).is_ok())
    }
}

/// `None` where the target depends on the claims.
fn fixed_target(rule: &Rule) -> Option<Target> {
    let spec = rule.spec();
    Some(Target { kind: spec.target_type, id: spec.target_id.clone().filter(|_| !spec.names_org_group())? })
}

/// The rules that are not edited, less those that cannot matter for any user. Under `strict`, each one can.
fn relevant_rules(before: &Snapshot, edited: &[&Rule]) -> Policy {
    let is_strict = before.providers.values().any(|provider| provider.policy.strict);
    let targets: Option<Vec<Target>> = edited.iter().map(|rule| fixed_target(rule).filter(|_| !is_strict)).collect();
    let reach = targets.as_ref().map(|targets| Reach::of(before.directory(), targets.iter()));
    let edited_ids: HashSet<&String> = edited.iter().map(|rule| &rule.id).collect();
    let may_matter = |rule: &&Arc<Rule>| {
        !edited_ids.contains(&rule.id)
            && reach.as_ref().is_none_or(|reach| fixed_target(rule).is_none_or(|target| reach.meets(&target)))
    };
    before.policy.with_rules(before.policy.rules().iter().filter(may_matter).cloned().collect())
}
