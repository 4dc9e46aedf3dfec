//! The rules by which a person could come to hold a role, nearest first, with what stands in the way of each.

use std::collections::{BTreeMap, BTreeSet};

use crate::{
    Claims, Decision, Effect, Group, MatchKind, Named, Policy, ProviderPolicy, Role, Rule, RuleSpec, Source, SyncMode,
    Target, TargetType, Timestamp,
    apply::{Miss, NewGroups, apply, check_conditions},
    explain::{near_miss, why_not},
    values::Reader,
};

/// Near misses are costly to find, and nobody reads further.
const MAX_HINTED: usize = 200;

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Way {
    pub rule_id: String,
    pub role: Named,
    pub via_group: Option<Named>,
    /// What would have to change, as sentences in which backticks mark values.
    pub missing: Vec<String>,
    /// What was probably meant, where the rule came close.
    pub hint: Option<String>,
    /// A deny that would hold it back even then.
    pub denied_by: Option<Source>,
    /// The names of the roles that the person would gain with it.
    pub also_gives: Vec<String>,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Distance {
    Matches,
    FailsACondition,
    NearlyHasTheValue,
    LacksTheValue,
    OtherProvider,
}

/// A role, and the group that would bring it.
struct Goal<'p> {
    target: Target,
    role: &'p Role,
    group: Option<&'p Group>,
}

/// The ways to any of `roles` outside organisations. One that the person has already, even if it is held back, is left
/// out: their decision has its trace. Of two that are as near, the one that gives less comes first.
pub fn ways_to(
    policy: &Policy,
    (provider, claims, decision): (&ProviderPolicy, &Claims, &Decision),
    roles: &[&Role],
    now: Timestamp,
) -> Vec<Way> {
    let mut reader = Reader::new(claims, provider);
    reader.any_session = true;
    let (directory, goals) = (policy.directory(), goals(policy, roles));
    let by_target: BTreeMap<&Target, &Goal> = goals.iter().map(|goal| (&goal.target, goal)).collect();
    let taken = BTreeSet::from_iter(decision.grants.iter().filter_map(|it| Some((it.source.rule_id()?, &it.target))));
    let mut ways = Vec::new();
    for rule in policy.rules() {
        let spec = rule.spec();
        if spec.effect == Effect::Deny || spec.org.is_some() || spec.takes_org_from_claims() {
            continue;
        }
        let could_name = |goal: &&Goal| {
            goal.target.kind == spec.target_type
                && directory.target_name(&goal.target).is_some_and(|name| spec.could_name(name))
                && directory.console_permissions(&goal.target).is_empty()
        };
        let reached: Vec<&Goal> = match &spec.target_id {
            Some(id) => {
                Vec::from_iter(directory.target(spec.target_type, id, None).and_then(|it| by_target.get(&it).copied()))
            }
            None => goals.iter().filter(could_name).collect(),
        };
        for goal in reached {
            if !taken.contains(&(rule.id.as_str(), &goal.target)) {
                let (distance, way) = follow(policy, (&reader, decision), (rule, goal), ways.len() < MAX_HINTED, now);
                ways.push(((distance, way.missing.len(), way.denied_by.is_some(), way.also_gives.len()), way));
            }
        }
    }
    ways.sort_by_key(|(order, _)| *order);
    ways.into_iter().map(|(_, way)| way).collect()
}

fn goals<'p>(policy: &'p Policy, roles: &[&'p Role]) -> Vec<Goal<'p>> {
    let direct = roles.iter().map(|role| Goal { target: Target::role(&role.id), role, group: None });
    let through = policy.directory().groups().filter(|group| group.org.is_none()).filter_map(|group| {
        let role = roles.iter().find(|role| group.roles.contains(&role.id))?;
        Some(Goal { target: Target::group(&group.id), role, group: Some(group) })
    });
    direct.chain(through).collect()
}

fn follow(
    policy: &Policy,
    (reader, decision): (&Reader, &Decision),
    (rule, goal): (&Rule, &Goal),
    wants_hint: bool,
    now: Timestamp,
) -> (Distance, Way) {
    let (directory, spec, mut missing) = (policy.directory(), rule.spec(), Vec::new());
    // A rule that is not in force is tried as if it were, since that may be all that is missing.
    let in_force = || Rule::compile(&rule.id, RuleSpec { enabled: true, expires_at: None, ..spec.clone() }).ok();
    let revived = if spec.is_active(now) { None } else { in_force() };
    if revived.is_some() {
        let miss = spec.expires_at.filter(|_| spec.enabled).map_or(Miss::Disabled, Miss::Expired);
        missing.push(why_not(rule, &miss, reader));
    }
    let (tried, mut hint) = (revived.as_ref().unwrap_or(rule), None);
    let (distance, lack) = match apply(tried, reader, directory, &NewGroups::default(), now) {
        Ok(grants) if grants.iter().any(|grant| grant.target == goal.target) => {
            (Distance::Matches, revived.is_none().then(|| why_not_applied(reader.provider).to_owned()))
        }
        Ok(_) | Err(Miss::NoSuchValue | Miss::NoSuchTarget(_) | Miss::ReachesConsole(_)) => {
            hint = wants_hint.then(|| near_miss(rule, reader)).flatten();
            let distance = if hint.is_some() { Distance::NearlyHasTheValue } else { Distance::LacksTheValue };
            (distance, Some(missing_value(spec, directory.target_name(&goal.target).unwrap_or_default())))
        }
        Err(miss @ Miss::OtherProvider(_)) => (Distance::OtherProvider, Some(why_not(rule, &miss, reader))),
        Err(miss) => (Distance::FailsACondition, Some(why_not(rule, &miss, reader))),
    };
    missing.extend(lack);
    if matches!(distance, Distance::NearlyHasTheValue | Distance::LacksTheValue) {
        missing.extend(check_conditions(tried, reader).err().map(|miss| why_not(rule, &miss, reader)));
    }
    let deny = decision.grants.iter().find(|grant| {
        let is_in_the_way =
            grant.target == goal.target || (grant.target.kind == TargetType::Role && grant.target.id == goal.role.id);
        grant.effect == Effect::Deny && grant.org.is_none() && !grant.source.is_per_session() && is_in_the_way
    });
    let others = directory.roles_of(&goal.target).into_iter().filter(|role| role.id != goal.role.id);
    let way = Way {
        rule_id: rule.id.clone(),
        role: Named { id: goal.role.id.clone(), name: goal.role.name.clone() },
        via_group: goal.group.map(|group| Named { id: group.id.clone(), name: group.name.clone() }),
        missing,
        hint,
        denied_by: deny.map(|grant| grant.source.clone()),
        also_gives: others
            .map(|role| role.name.clone())
            .filter(|it| !decision.access.global.roles.contains(it))
            .collect(),
    };
    (distance, way)
}

fn missing_value(spec: &RuleSpec, target_name: &str) -> String {
    let (path, wanted) = (&spec.claim_path, Vec::from_iter(spec.values()).join("` or `"));
    match spec.match_kind {
        _ if spec.target_template.is_some() => {
            format!("`{path}` has no value that matches `{wanted}` and names `{target_name}`.")
        }
        MatchKind::Equals => format!("`{path}` does not have `{wanted}`."),
        MatchKind::Exists => format!("`{path}` has no value."),
        MatchKind::Glob | MatchKind::Regex => format!("`{path}` has no value that matches `{wanted}`."),
    }
}

fn why_not_applied(provider: &ProviderPolicy) -> &'static str {
    match provider.sync {
        SyncMode::FirstLogin => "The rule matches, but this provider applies rules only at a first sign-in.",
        SyncMode::Additive | SyncMode::Reconcile => "The rule matches, and applies from their next sign-in.",
    }
}
