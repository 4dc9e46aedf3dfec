//! Going through every user's claims for a draft, quickly.
//!
//! Only a user whom an edited rule matches, before or after, or who holds its grant, can be affected. Most of those
//! are alike in all that matters to the draft, and then one evaluation stands for them all.

use std::{
    collections::{HashMap, HashSet},
    sync::Arc,
};

use rolecall_engine::{
    Effect, Grant, Mapping, Policy, ProviderPolicy, Rule, Source, SyncMode, Target, TargetType, Timestamp,
    map_claims_under,
};

use super::{Plan, outcome::Outcome, warnings::Observed};
use crate::{
    Result,
    access::Standing,
    snapshot::Snapshot,
    storage::{
        self, Conn,
        users::{ClaimsPage, UserRow},
    },
};

pub(super) struct Survey {
    pub snapshots: [Snapshot; 2],
    now: Timestamp,
    old_rules: Policy,
    new_rules: Policy,
    /// The other rules that bear on what the edited ones are about. `None` if any rule might.
    neighbours: Option<Policy>,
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
    /// Those who change, by id. One with no outcome may, depending on their stored grants.
    pub affected: Vec<(String, Option<Arc<Outcome>>)>,
}

/// A mapping without its reasons.
type Gist = Vec<(Target, Option<String>, Effect, bool)>;

fn gist(mapping: Mapping) -> Gist {
    let is_templated = |source: &Source| matches!(source, Source::Rule { templated: true, .. });
    let bare = |grant: Grant| (grant.target, grant.org, grant.effect, is_templated(&grant.source));
    mapping.grants.into_iter().map(bare).collect()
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
        Ok(Self {
            neighbours: neighbours(&before.policy, &old_rules, &new_rules),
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

    pub fn look_at(&self, page: &ClaimsPage) -> Result<Findings> {
        let mut found = Findings::default();
        found.observed.resize_with(self.new_rules().len(), Observed::default);
        let (mut alike, no_rules) = (HashMap::new(), Policy::default());
        let policies = [&self.old_rules, &self.new_rules, self.neighbours.as_ref().unwrap_or(&no_rules)];
        for (id, provider_id, disabled, claims) in page.users() {
            found.users += 1;
            let Some(provider) = self.snapshots[0].provider_policy(Some(provider_id)) else { continue };
            let claims = storage::users::parse_claims(claims)?;
            let [old, new, others] = map_claims_under(policies, provider, &claims, self.now);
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
                found.affected.push((id.to_owned(), None));
                continue;
            }
            let evaluate = || {
                let user = UserRow { provider_id: Some(provider.id.clone()), ..UserRow::default() };
                let standing = Standing { user, claims, ..Standing::default() };
                Outcome::of(&standing, self.snapshots.each_ref(), self.now).map(|(outcome, _)| Arc::new(outcome))
            };
            let outcome = match self.can_generalise(provider) {
                true => alike.entry((provider_id, [old, new, others].map(gist))).or_insert_with(evaluate).clone(),
                false => evaluate(),
            };
            found.affected.extend(outcome.map(|outcome| (id.to_owned(), Some(outcome))));
        }
        Ok(found)
    }

    /// Under `strict`, every rule bears on whether someone is let in.
    fn can_generalise(&self, provider: &ProviderPolicy) -> bool {
        self.neighbours.is_some() && !provider.strict
    }
}

/// `None` where the target depends on the claims.
fn fixed_target(rule: &Rule) -> Option<Target> {
    let spec = rule.spec();
    Some(Target { kind: spec.target_type, id: spec.target_id.clone().filter(|_| !spec.names_org_group())? })
}

/// An edit can change only who holds its target and the roles that this carries. That depends on the rules about
/// those, and about the groups that carry the same roles.
fn neighbours(policy: &Policy, old_rules: &Policy, new_rules: &Policy) -> Option<Policy> {
    let directory = policy.directory();
    let targets: HashSet<Target> =
        old_rules.rules().iter().chain(new_rules.rules()).map(|rule| fixed_target(rule)).collect::<Option<_>>()?;
    let roles: HashSet<&str> =
        targets.iter().flat_map(|target| directory.roles_of(target)).map(|role| role.id.as_str()).collect();
    let bears = |target: Target| match target.kind {
        TargetType::Group if targets.contains(&target) => true,
        _ => directory.roles_of(&target).iter().any(|role| roles.contains(role.id.as_str())),
    };
    let others = policy.rules().iter().filter(|rule| old_rules.rule(&rule.id).is_none());
    Some(policy.with_rules(others.filter(|rule| fixed_target(rule).is_none_or(bears)).cloned().collect()))
}
