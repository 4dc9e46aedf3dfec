//! Going through every user's claims for a draft, quickly.
//!
//! Only a user whom an edited rule matches, before or after, or who holds its grant, can be affected. Most of those
//! are alike in all that matters to the draft, and then one evaluation stands for them all.

use std::{
    collections::{BTreeMap, HashSet},
    sync::Arc,
};

use rolecall_engine::{
    Effect, Grant, Mapping, Policy, ProviderPolicy, Rule, Source, SyncMode, Target, TargetType, Timestamp,
    map_claims_under,
};

use super::{Plan, UserImpact, outcome::Outcome, warnings::Observed};
use crate::{
    Result,
    access::Standing,
    snapshot::Snapshot,
    storage::{
        self, Conn,
        users::{ClaimsLine, ClaimsPage, UserRow},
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

/// Without its reasons, a mapping is the same for more users.
fn gist(mut mapping: Mapping, with_reasons: bool) -> Vec<Grant> {
    for grant in mapping.grants.iter_mut().filter(|_| !with_reasons) {
        if let Source::Rule { rule_id, claim_path, value, generation, .. } = &mut grant.source {
            [rule_id, claim_path, value].into_iter().for_each(String::clear);
            *generation = 0;
        }
    }
    mapping.grants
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

    /// With `to_list`, each outcome has the user's own reasons.
    pub fn look_at(&self, page: &ClaimsPage, to_list: bool) -> Result<Findings> {
        let mut found = Findings::default();
        found.observed.resize_with(self.new_rules().len(), Observed::default);
        let (mut alike, no_rules) = (BTreeMap::new(), Policy::default());
        // A grant that comes or goes is its own reason. Only a deny brings out those of other rules.
        let edits_a_deny =
            self.old_rules.rules().iter().chain(self.new_rules()).any(|rule| rule.spec().effect == Effect::Deny);
        let policies = [&self.old_rules, &self.new_rules, self.neighbours.as_ref().unwrap_or(&no_rules)];
        for ClaimsLine { id, provider_id, disabled, subject, email, name, claims } in page.users() {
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
                found.affected.push(Affected::Perhaps(id.to_owned()));
                continue;
            }
            let evaluate = || {
                let user = UserRow { provider_id: Some(provider.id.clone()), ..UserRow::default() };
                let standing = Standing { user, claims, ..Standing::default() };
                Outcome::of(&standing, self.snapshots.each_ref(), self.now).map(Arc::new)
            };
            let gists = [gist(old, to_list), gist(new, to_list), gist(others, to_list && edits_a_deny)];
            let outcome = match self.can_generalise(provider) {
                true => alike.entry((provider_id, gists)).or_insert_with(evaluate).clone(),
                false => evaluate(),
            };
            found.affected.extend(outcome.map(|outcome| match to_list {
                true => Affected::Listed(Box::new(outcome.for_user([id, subject, email, name])), outcome),
                false => Affected::Counted(id.to_owned(), outcome),
            }));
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
