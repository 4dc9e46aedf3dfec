//! Whom a plan can reach. Each edit adds everyone whose evaluation reads the edited thing.

use rolecall_engine::{Rule, RuleSpec, Target, TargetType};

use super::{Edit, Pair, Plan};
use crate::runtime::{Snapshot, scan::Reach};

pub(super) fn of(plan: &Plan) -> Reach {
    let mut reach = Reach { everyone: plan.moves_users(), ..Reach::default() };
    reach.user_ids.extend(plan.accounts.iter().map(|account| account.before.user.id.clone()));
    reach.provider_ids.extend(plan.projection.iter().map(|projection| projection.provider_id().to_owned()));
    // Also a rule that is saved as it was, since the preview says whom it matches.
    for Pair { old, new } in plan.rules() {
        if let Some(old) = old {
            add_stored(&mut reach, old);
        }
        if let Some(new) = new.as_ref().filter(|rule| rule.spec().is_active(plan.now)) {
            reach.add_claims_for(new);
        }
    }
    let by_name = Vec::from_iter(plan.after.policy.rules().iter().map(AsRef::as_ref).filter(|rule: &&Rule| {
        let spec = rule.spec();
        spec.is_active(plan.now) && (spec.target_template.is_some() || spec.takes_org_from_claims())
    }));
    for edit in plan.edits() {
        let mut add_rules = |reads_it: &dyn Fn(&RuleSpec) -> bool| {
            for rule in by_name.iter().filter(|rule| reads_it(rule.spec())) {
                add_stored(&mut reach, rule);
                reach.add_claims_for(rule);
            }
        };
        let (kind, names, is_new, content_changes) = match edit {
            Edit::Role(pair) => (
                TargetType::Role,
                new_names(pair, |it| &it.name),
                pair.old.is_none(),
                pair.changes(|it| &it.permissions),
            ),
            Edit::Group(pair) => {
                (TargetType::Group, new_names(pair, |it| &it.name), pair.old.is_none(), pair.changes(|it| &it.roles))
            }
            Edit::Org(..) => {
                add_rules(&RuleSpec::takes_org_from_claims);
                reach.granted_by_admins = true;
                continue;
            }
            Edit::Provider(pair) if pair.changes(|it| (&it.policy, it.enabled)) => {
                reach.without_provider = true;
                reach.provider_ids.insert(edit.id().to_owned());
                continue;
            }
            Edit::Provider(_) | Edit::Rule(_) | Edit::Guardrail(_) => continue,
        };
        // A template finds its target by name, and only if that has no console permission.
        let target = Target { kind, id: edit.id().to_owned() };
        let [had, has] = [&*plan.before, &plan.after].map(|it| !it.directory().console_permissions(&target).is_empty());
        add_rules(&|spec| {
            (spec.target_template.is_some() && had != has)
                || (spec.target_type == kind && names.iter().any(|name| spec.could_name(name)))
        });

        if content_changes && !is_new {
            if kind == TargetType::Group {
                add_ways_to(&mut reach, &plan.before, &target);
            }
            reach.target_ids.insert(target.id);
        }
    }
    reach
}

/// Adds those who may not hold the role or group yet, but could at a sign-in or when a deny ends.
pub(super) fn add_ways_to(reach: &mut Reach, snapshot: &Snapshot, wanted: &Target) {
    let directory = snapshot.directory();
    let leads_to_it = |it: &Target| it == wanted || directory.roles_of(it).iter().any(|role| role.id == wanted.id);
    for rule in snapshot.policy.rules() {
        let spec = rule.spec();
        let fixed = spec.target_id.clone().filter(|_| !spec.names_org_group());
        if fixed.is_none_or(|id| leads_to_it(&Target { kind: spec.target_type, id })) {
            reach.rule_ids.insert(rule.id.clone());
        }
    }
    let giving = snapshot.providers.values().filter(|provider| provider.given_to_everyone().any(|it| leads_to_it(&it)));
    reach.provider_ids.extend(giving.map(|provider| provider.id.clone()));
    (reach.granted_by_admins, reach.without_provider) = (true, true);
}

/// The names that come and go.
fn new_names<T>(pair: &Pair<T>, name: impl Fn(&T) -> &String) -> Vec<&String> {
    pair.sides().map(&name).filter(|_| pair.changes(&name)).collect()
}

fn add_stored(reach: &mut Reach, rule: &Rule) {
    // One that splits can refuse people whom it does not match.
    reach.everyone |= rule.spec().split.is_some();
    reach.rule_ids.insert(rule.id.clone());
}
