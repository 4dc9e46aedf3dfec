//! The delegation guard: nobody can give a console permission that they lack.
//!
//! It judges a plan twice. First by what it does, whether or not anybody matches today. Then by its outcome: what each
//! known person could hold after it, now and at their next sign-in, beside what they could before.

use std::{collections::BTreeSet, sync::Arc};

use rolecall_engine::{
    Directory, Effect, Occasion, Rule, RuleSpec, Target, TargetType, Timestamp, Verdict, permission, resolve,
};

use super::{
    AccountEdit, Edit, Pair, Plan,
    prospects::{Moment, Prospects},
    step::locate,
};
use crate::{
    model::{Provider, User},
    runtime::{
        Actor, Snapshot, UserAccess,
        scan::{Reach, Scan, for_each_page, users_in},
    },
    storage::{self, Conn, user_pages::UserPage},
    support::{Error, Result},
};

pub(super) async fn authorise(conn: &mut Conn, plan: &Arc<Plan>) -> Result<()> {
    if plan.actor.can(permission::CONSOLE_ALL) {
        return Ok(());
    }
    let own_steps = || plan.steps().iter().filter(|step| !step.is_entailed);
    let areas = own_steps().map(|step| step.edit.kind().write_permission());
    plan.permissions.iter().copied().chain(areas).try_for_each(|area| plan.actor.require(area))?;

    let mut behind_strict = Vec::new();
    for provider in providers(plan).filter(|provider| provider.strict) {
        behind_strict.push((provider, storage::grants::given_to_refused_users(conn, &provider.id).await?));
    }
    for step in own_steps() {
        let judged = match &step.edit {
            Edit::Provider(Pair { new: Some(provider), .. }) => may_control(conn, plan, provider).await,
            edit => may_edit(plan, edit, &behind_strict),
        };
        judged.map_err(|error| locate(step.place.as_ref(), error))?;
    }
    may_open_to_templates(plan)?;
    for id in &plan.controls {
        may_control(conn, plan, plan.after.provider(id)?).await?;
    }
    may_hand_out(&plan.actor, &plan.after, &plan.gives)?;
    plan.accounts.iter().try_for_each(|account| may_edit_account(plan, account))?;
    judge_outcome(conn, plan).await
}

/// For what is given outright, outside any organisation: to a user, or to an API token.
pub(crate) fn may_hand_out<'t>(
    actor: &Actor,
    snapshot: &Snapshot,
    targets: impl IntoIterator<Item = &'t Target>,
) -> Result<()> {
    targets.into_iter().try_for_each(|target| may_give(actor, snapshot.directory().console_permissions(target)))
}

fn is_beyond(actor: &Actor, name: &str) -> bool {
    permission::is_console(name) && !actor.can(name)
}

fn may_give<'p>(actor: &Actor, permissions: impl IntoIterator<Item = &'p str>) -> Result<()> {
    match permissions.into_iter().find(|name| is_beyond(actor, name)) {
        Some(lacking) => Err(Error::Forbidden(format!(
            "This would give the permission `{lacking}`, and you cannot give what you do not have."
        ))),
        None => Ok(()),
    }
}

/// As they are, and as they would be.
fn providers(plan: &Plan) -> impl Iterator<Item = &Provider> {
    plan.before.providers.values().chain(plan.after.providers.values()).map(Arc::as_ref)
}

fn active_rules(plan: &Plan) -> impl Iterator<Item = &RuleSpec> {
    let rules = plan.before.policy.rules().iter().chain(plan.saved_rules());
    rules.map(|rule| rule.spec()).filter(|spec| spec.is_active(plan.now))
}

/// The rule's target, if it is fixed and outside any organisation. Only such a rule can give console permissions.
pub(super) fn global_target(spec: &RuleSpec) -> Option<Target> {
    let id = spec.target_id.clone().filter(|_| spec.org.is_none() && !spec.takes_org_from_claims())?;
    Some(Target { kind: spec.target_type, id })
}

/// Each `strict` provider, with what admins have given to those whom it refuses.
type BehindStrict<'a> = [(&'a Provider, Vec<Target>)];

fn may_edit(plan: &Plan, edit: &Edit, behind_strict: &BehindStrict) -> Result<()> {
    let (actor, id) = (&plan.actor, edit.id());
    match edit {
        Edit::Rule(pair) => may_edit_rule(plan, pair, behind_strict),
        Edit::Role(pair @ Pair { old, new: Some(role) }) => {
            let added = role.permissions.iter().filter(|name| old.iter().all(|old| !old.permissions.contains(*name)));
            may_give(actor, added.map(String::as_str))?;
            let is_renamed = pair.changes(|it| &it.name);
            if is_renamed { may_name(plan, Target::role(id), &role.name, old.is_some()) } else { Ok(()) }
        }
        Edit::Group(pair @ Pair { old, new: Some(group) }) if group.org.is_none() => {
            let added = group.roles.iter().filter(|id| old.iter().all(|old| !old.roles.contains(*id)));
            may_hand_out(actor, &plan.after, &Vec::from_iter(added.map(Target::role)))?;
            let is_renamed = pair.changes(|it| &it.name);
            if is_renamed { may_name(plan, Target::group(id), &group.name, old.is_some()) } else { Ok(()) }
        }
        Edit::Org(Pair { new: Some(_), .. }, _) if edit.is_change() => {
            may_admit_strangers(plan, RuleSpec::takes_org_from_claims)
        }
        Edit::Role(_) | Edit::Group(_) | Edit::Org(..) | Edit::Provider(_) | Edit::Guardrail(_) => Ok(()),
    }
}

/// A grant gives its target, and so does taking away or changing a deny.
fn may_edit_rule(plan: &Plan, pair: &Pair<Arc<Rule>>, behind_strict: &BehindStrict) -> Result<()> {
    for (rule, effect) in [(&pair.new, Effect::Grant), (&pair.old, Effect::Deny)] {
        let spec = rule.as_ref().map(|rule| rule.spec());
        let Some(spec) = spec.filter(|spec| spec.effect == effect && spec.is_active(plan.now)) else { continue };
        let mut given = Vec::from_iter(global_target(spec));
        if effect == Effect::Deny && spec.target_template.is_some() {
            // It may be holding back any role at all.
            may_give(&plan.actor, [permission::CONSOLE_ALL])?;
        }
        // Under a strict provider, any grant admits a person, who then gets the default roles and what admins gave
        // them.
        for (provider, waiting) in behind_strict.iter().filter(|(provider, _)| spec.applies_to(&provider.id)) {
            given.extend(provider.given_to_everyone().chain(waiting.iter().cloned()));
        }
        may_hand_out(&plan.actor, &plan.after, &given)?;
    }
    Ok(())
}

/// Templates find their targets by name. So a new name can lift a deny, and can make a grant where there was none.
fn may_name(plan: &Plan, target: Target, name: &str, had_another: bool) -> Result<()> {
    let by_name = |spec: &RuleSpec| spec.target_template.is_some() && spec.target_type == target.kind;
    if had_another && active_rules(plan).any(|spec| spec.effect == Effect::Deny && by_name(spec)) {
        may_hand_out(&plan.actor, &plan.after, [&target])?;
    }
    may_admit_strangers(plan, |spec| {
        by_name(spec) && (spec.could_name(name) || spec.effect == Effect::Deny && had_another)
    })
}

/// A template passes over a target that has a console permission. So taking away its last one can make a grant too.
fn may_open_to_templates(plan: &Plan) -> Result<()> {
    if !plan.edits().any(|edit| matches!(edit, Edit::Role(_) | Edit::Group(_))) {
        return Ok(());
    }
    let (before, after) = (plan.before.directory(), plan.after.directory());
    let roles = after.roles().map(|role| (Target::role(&role.id), &role.name));
    for (target, name) in roles.chain(after.groups().map(|group| (Target::group(&group.id), &group.name))) {
        if !before.console_permissions(&target).is_empty() && after.console_permissions(&target).is_empty() {
            may_name(plan, target, name, false)?;
        }
    }
    Ok(())
}

/// Those whom `strict` has always refused have no account, so no outcome shows what they would get by default.
fn may_admit_strangers(plan: &Plan, could_admit: impl Fn(&RuleSpec) -> bool) -> Result<()> {
    for provider in providers(plan).filter(|provider| provider.strict) {
        if active_rules(plan).any(|spec| spec.applies_to(&provider.id) && could_admit(spec)) {
            may_hand_out(&plan.actor, &plan.after, &Vec::from_iter(provider.given_to_everyone()))?;
        }
    }
    Ok(())
}

/// Whoever controls a provider, or its SCIM, can have it say anything about anyone, and so can come by all that its
/// users can.
async fn may_control(conn: &mut Conn, plan: &Plan, provider: &Provider) -> Result<()> {
    let mut targets = storage::grants::given_by_admins(conn, &provider.id, &provider.user_issuers()).await?;
    let granting = active_rules(plan).filter(|spec| spec.effect == Effect::Grant && spec.applies_to(&provider.id));
    targets.extend(provider.given_to_everyone().chain(granting.filter_map(global_target)));
    may_hand_out(&plan.actor, &plan.after, &targets)
}

fn may_edit_account(plan: &Plan, AccountEdit { before, after, .. }: &AccountEdit) -> Result<()> {
    let (directory, now) = (plan.after.directory(), plan.now);
    let identity = |it: &UserAccess| (it.user.issuer.clone(), it.user.subject.clone());
    let keeps_identity = after.as_ref().is_some_and(|after| identity(after) == identity(before));
    // Nothing that a disabled person could hold counts as theirs already.
    let known = Some(before).filter(|it| !it.user.disabled);
    match after {
        Some(after) if !keeps_identity || (before.user.disabled && !after.user.disabled) => {
            // All its roles are handed to someone, denied ones included.
            for account in [before, after] {
                let grants = account.decide(&plan.after, Occasion::Review, now).grants;
                may_give(&plan.actor, resolve(directory, &grants, now).iter().flat_map(|trace| trace.permissions()))?;
            }
            compare_prospects(plan, None, after)?;
        }
        Some(after) => compare_prospects(plan, Some(before), after)?,
        None => {}
    }
    if keeps_identity {
        return Ok(());
    }
    // The person can come back as a new user, and is then mapped afresh.
    let user = User { mapped: false, disabled: false, confirmed_at: now, ..before.user.clone() };
    let newcomer = UserAccess { user, grants: Vec::new(), ..before.clone() };
    compare_prospects(plan, known, &newcomer)?;
    let held = before.access(&before.decide(&plan.before, Occasion::Review, now));
    let would_hold = newcomer.decide(&plan.after, Occasion::FreshClaims, now).access.global.permissions;
    may_give(&plan.actor, would_hold.iter().map(String::as_str).filter(|name| !held.allows(name)))
}

/// Goes through everyone who has any way to a permission that the actor lacks. The plan opens no new way, or it would
/// have been refused already.
async fn judge_outcome(conn: &mut Conn, plan: &Arc<Plan>) -> Result<()> {
    if plan.edits().all(|edit| matches!(edit, Edit::Guardrail(_))) {
        return Ok(());
    }
    let is_out_of_reach = |target: Target| may_hand_out(&plan.actor, &plan.after, [&target]).is_err();
    let mut reach = Reach { granted_by_admins: true, ..Reach::default() };
    reach.everyone = providers(plan).flat_map(Provider::given_to_everyone).any(is_out_of_reach);
    let granting = plan.after.policy.rules().iter().filter(|rule| rule.spec().effect == Effect::Grant);
    let granting = granting.filter(|rule| global_target(rule.spec()).is_some_and(is_out_of_reach));
    reach.rule_ids.extend(granting.map(|rule| rule.id.clone()));

    let scan = Scan::new(conn, &reach, [&plan.before, &plan.after], plan.now).await?;
    let plan = Arc::clone(plan);
    let judge = move |page: &UserPage| {
        users_in(page)?.try_for_each(|user| user.and_then(|it| compare_prospects(&plan, Some(&it), &it)))
    };
    for_each_page(conn, scan, judge, |()| {}).await
}

/// The console permissions that someone has on paper at that time, that they can use, and that they could use after
/// signing in; and when that will next change.
fn console_at(
    prospects: &mut Prospects,
    directory: &Directory,
    time: Timestamp,
) -> ([BTreeSet<String>; 3], Option<Timestamp>) {
    let Moment { review, sign_in, next } = prospects.at(time);
    let console = |verdict: &Verdict, counts: bool| {
        let held = verdict.held(directory, time);
        let roles = held.iter().filter(|trace| counts && trace.target_type == TargetType::Role);
        roles
            .flat_map(|trace| trace.permissions())
            .filter(|name| permission::is_console(name))
            .map(str::to_owned)
            .collect()
    };
    let usable = |verdict: &Verdict| console(verdict, verdict.denial.is_none());
    ([console(&review, true), usable(&review), usable(&sign_in)], next)
}

/// Now and at each end date, since an end date can lift a deny, or have someone mapped afresh.
fn compare_prospects(plan: &Plan, before: Option<&UserAccess>, after: &UserAccess) -> Result<()> {
    let mut old = before.map(|user| Prospects::new(&plan.before, user, plan.before.provider_of(&user.user)));
    let mut new = Prospects::new(&plan.after, after, plan.provider_after(&after.user));
    let mut time = Some(plan.now);
    while let Some(now) = time {
        let (had, old_end) = old.as_mut().map(|old| console_at(old, plan.before.directory(), now)).unwrap_or_default();
        let (has, new_end) = console_at(&mut new, plan.after.directory(), now);
        for (had, has) in had.iter().zip(&has) {
            let is_new = |name: &&String| !had.iter().any(|held| permission::covers(held, name));
            if let Some(lacking) = has.iter().filter(is_new).find(|name| is_beyond(&plan.actor, name)) {
                return Err(Error::Forbidden(format!(
                    "This would give {} the permission `{lacking}`, now or at a later sign-in, and you cannot give what you do not have.",
                    after.user.label()
                )));
            }
        }
        time = old_end.into_iter().chain(new_end).min();
    }
    Ok(())
}
