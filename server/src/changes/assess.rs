//! Assessing a plan: comparing everyone within its reach, and judging the result. It takes no lock, and writes nothing.

use std::{collections::BTreeMap, sync::Arc};

use aws_lc_rs::digest;
use rolecall_engine::{Effect, Rule, Target, TargetType, text};

use super::{
    Impact, PermissionTally, Plan, Tally, Warning, WarningKind,
    compare::Comparison,
    findings::{Findings, Held},
    guardrails::{self, Broken},
    reach,
    rule_warnings::{self, Observed},
};
use crate::{
    runtime::{
        UserAccess, admins,
        alerts::MANY,
        guardrails::Limit,
        scan::{Reach, Scan, Workers, users_in},
    },
    storage::{self, Conn},
    support::Result,
};

const MAX_EDITS_LISTED: usize = 200;
const MAX_NAMED: usize = 5;
/// Each rule's warnings take a query, and a look at every user who is read.
const MAX_RULES_WARNED_OF: usize = 50;

pub(super) struct Assessment {
    pub impact: Impact,
    pub broken: Vec<Broken>,
    /// At once or later.
    elevated: usize,
    observed: Vec<Observed>,
}

/// All that the guards need. `observed` are the rules to gather warnings about.
pub(super) async fn measure(
    conn: &mut Conn,
    plan: &Arc<Plan>,
    limit: usize,
    observed: &[Arc<Rule>],
) -> Result<Assessment> {
    let limits = plan.after.guardrails.values().filter_map(|it| Limit::of(it, plan.after.directory())?.ok());
    let limits = Vec::from_iter(limits);
    let comparing = |after| Comparison::new(plan, after, limits.clone(), observed.to_vec());
    let mut reach = reach::of(plan);
    let (mut found, mut digest) = scan(conn, comparing(plan.after.clone()), &reach, limit).await?;

    // A group that is made for one user can be filled with others, by a template that would not have made it.
    let fills = |rule: &&Arc<Rule>| {
        let spec = rule.spec();
        (spec.target_type, spec.effect, spec.auto_create) == (TargetType::Group, Effect::Grant, false)
            && spec.is_active(plan.now)
            && found.new_groups.values().any(|name| spec.could_name(name))
    };
    let templates = plan.after.policy.rules().iter().filter(|rule| rule.spec().target_template.is_some());
    let filling = Vec::from_iter(templates.filter(fills));
    if !filling.is_empty() {
        let mut after = plan.after.clone();
        found.new_groups.values().for_each(|name| after.policy.directory_mut().foresee_group(name));
        filling.into_iter().for_each(|rule| reach.add_claims_for(rule));
        (found, digest) = scan(conn, comparing(after), &reach, limit).await?;
    }

    let [gained, lost] = found.admins;
    let lockout = gained == 0 && lost > 0 && admins::count(conn, &plan.before, plan.now, lost + 1).await? <= lost;
    let (broken, not_holding) = guardrails::judge(conn, plan, &found.counted).await?;
    digest.update(&[u8::from(lockout)]);
    for guardrail in &broken {
        digest.update(guardrail.name.as_bytes());
    }
    for warning in &plan.warnings {
        digest.update(warning.message.as_bytes());
    }
    for change in plan.changes().take_while(|_| plan.has_derived_steps) {
        digest.update(&serde_json::to_vec(&change?)?);
    }
    let observed = std::mem::take(&mut found.observed);
    let elevated = found.elevated + found.elevated_later;
    let by_session = changes_by_session(&found.by_session);
    let mut impact = summarise(found);
    (impact.lockout, impact.digest) = (lockout, hex::encode(digest.finish()));
    impact.guardrails = broken.iter().map(|guardrail| guardrail.name.clone()).collect();
    impact.warnings = later_gains(&impact.later_totals).into_iter().chain(by_session).chain(not_holding).collect();
    Ok(Assessment { impact, broken, elevated, observed })
}

fn later_gains(totals: &[Tally]) -> Option<Warning> {
    let part = |it: &Tally| (it.gained, format!("gain {}", in_words(it.target_type, &it.name, it.org.as_deref())));
    let parts = most_users_first(totals.iter().map(part).collect())?;
    Some(Warning::new(WarningKind::GainsLater, format!("Later, at a sign-in or when a deny ends, {parts}.")))
}

fn changes_by_session(totals: &BTreeMap<Held, [usize; 2]>) -> Option<Warning> {
    let ways = ["in every session, however they sign in", "only in some sessions, by how they sign in"];
    let mut parts = Vec::new();
    for ((kind, name, org), counts) in totals {
        let held = in_words(*kind, name, org.as_deref());
        let moved = counts.iter().zip(ways).filter(|(users, _)| **users > 0);
        parts.extend(moved.map(|(users, way)| (*users, format!("hold {held} {way}"))));
    }
    Some(Warning::new(WarningKind::DependsOnSignIn, most_users_first(parts)? + "."))
}

fn in_words(kind: TargetType, name: &str, org: Option<&str>) -> String {
    format!("the {kind} `{name}`{}", org.map(|org| format!(" in `{org}`")).unwrap_or_default())
}

/// Each part is a number of users, and what they would do.
fn most_users_first(mut parts: Vec<(usize, String)>) -> Option<String> {
    parts.sort_by_key(|(users, _)| std::cmp::Reverse(*users));
    let named =
        parts.iter().take(MAX_NAMED).map(|(users, what)| format!("{} would {what}", text::count(*users, "user")));
    let more = (parts.len() > MAX_NAMED).then(|| format!("and {} more", parts.len() - MAX_NAMED));
    (!parts.is_empty()).then(|| Vec::from_iter(named.chain(more)).join("; "))
}

/// The whole preview.
pub(super) async fn explain(conn: &mut Conn, plan: &Arc<Plan>, limit: usize) -> Result<Impact> {
    let explained = || plan.saved_rules().filter(|_| plan.explains_rules);
    let rules = Vec::from_iter(explained().take(MAX_RULES_WARNED_OF).cloned());
    let Assessment { mut impact, broken, elevated, observed } = measure(conn, plan, limit, &rules).await?;
    impact.sentences = explained().map(|rule| rule.spec().sentence(plan.after.directory())).collect();
    impact.edits = plan.changes().take(MAX_EDITS_LISTED).collect::<Result<_>>()?;
    impact.edit_count = plan.edits().count();
    impact.users_evaluated = storage::users::count(conn).await?;

    let mut warnings = Vec::new();
    if impact.lockout {
        let message = "No person would be an admin any more. Only `rolecall recover` would get you back in.";
        warnings.push(Warning::new(WarningKind::Lockout, message));
    }
    for Broken { name, reason, .. } in broken {
        warnings
            .push(Warning::new(WarningKind::Guardrail, format!("This would break the guardrail `{name}`: {reason}.")));
    }
    if elevated >= MANY {
        let message = format!("{} people would gain privileged access.", text::thousands(elevated as u64));
        warnings.push(Warning::new(WarningKind::ManyElevated, message));
    }
    warnings.extend(plan.warnings.iter().cloned().chain(impact.warnings));
    for (rule, observed) in rules.iter().zip(&observed) {
        for warning in rule_warnings::of_draft(conn, plan, rule, observed).await? {
            if !warnings.contains(&warning) {
                warnings.push(warning);
            }
        }
    }
    Ok(Impact { warnings, ..impact })
}

async fn scan(
    conn: &mut Conn,
    comparison: Comparison,
    reach: &Reach,
    limit: usize,
) -> Result<(Findings, digest::Context)> {
    let (plan, comparison) = (Arc::clone(&comparison.plan), Arc::new(comparison));
    let mut scan = Scan::new(conn, reach, [&plan.before, &plan.after], plan.now).await?;
    let progress = plan.app.settings.progress;
    let reached = progress.begin("Evaluating users", if progress.0.is_some() { scan.size(conn).await? } else { 0 });
    let (mut all, mut digest) = (comparison.blank(), digest::Context::new(&digest::SHA256));
    let mut gather = |found: Findings| {
        digest.update(&found.fingerprint);
        all.add(found, limit);
        limit - all.listed.len()
    };
    let (mut workers, mut room, mut read) = (Workers::new(), limit, 0);
    while let Some(page) = scan.next(conn).await? {
        read += page.limit as u64;
        reached(read);
        let projected = match &plan.projection {
            Some(projection) => {
                let users = storage::users::with_ids(conn, &page.ids()).await?;
                let users = UserAccess::load_many(conn, users).await?;
                Some(projection.project(conn, users).await?)
            }
            None => None,
        };
        let comparison = Arc::clone(&comparison);
        let job = move || {
            let mut found = comparison.blank();
            match projected {
                Some(accounts) => accounts.iter().for_each(|account| comparison.add_account(account, &mut found, room)),
                None => {
                    users_in(&page)?.try_for_each(|user| user.map(|it| comparison.add_user(&it, &mut found, room)))?
                }
            }
            Ok(found)
        };
        if let Some(found) = workers.push(job).await? {
            room = gather(found);
        }
    }
    while let Some(found) = workers.pop().await? {
        gather(found);
    }
    Ok((all, digest))
}

/// Each new group gets the one spelling under which it will be made.
fn summarise(mut found: Findings) -> Impact {
    let spellings: &BTreeMap<String, String> = &found.new_groups;
    for trace in found.listed.iter_mut().flat_map(|user| &mut user.difference.gained).filter(|_| !spellings.is_empty())
    {
        let key = Target::group(&trace.target.id).name_to_create().map(text::name_key);
        if let Some(name) = key.and_then(|key| spellings.get(&key)) {
            trace.target.name.clone_from(name);
        }
    }
    let (mut totals, mut permission_totals) = (Vec::new(), Vec::new());
    for ((kind, name, org), [gained, lost]) in found.totals {
        match kind {
            Some(target_type) => {
                let spelling = spellings.get(&name).filter(|_| target_type == TargetType::Group);
                totals.push(Tally { target_type, name: spelling.cloned().unwrap_or(name), org, gained, lost });
            }
            None => permission_totals.push(PermissionTally { name, org, gained, lost }),
        }
    }
    let [users_matched_before, users_matched] = found.matched;
    let later = |((target_type, name, org), gained)| Tally { target_type, name, org, gained, lost: 0 };
    Impact {
        users_gaining_later: found.gaining_later,
        later_totals: found.later_totals.into_iter().map(later).collect(),
        users_matched,
        users_matched_before,
        users_changed: found.changed,
        changes: found.listed,
        totals,
        permission_totals,
        users_elevated: found.elevated,
        users_shut_out: found.shut_out,
        users_let_in: found.let_in,
        groups_created: found.new_groups.into_values().collect(),
        ..Impact::default()
    }
}
