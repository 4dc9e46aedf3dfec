//! Saving a draft: all of it or none, and only as it was judged.

use std::{
    sync::Arc,
    time::{Duration, Instant},
};

use rolecall_engine::permission;
use tracing::instrument;

use super::{
    Draft, Edit, Plan, PolicyChange, Warning, WarningKind, assess, backlog::Backlog, guardrails::Broken,
    plan_and_authorise, stale::StaleGrants, wait_for_turn, write,
};
use crate::{
    model::{Cause, CauseKind, EncodedEntry, Entry, EventType, ObjectKind},
    runtime::{
        Actor, Change, Lockout, Rolecall, Snapshot, UserAccess,
        admins::{self, KnownAdmin},
        bulk, groups, missed, pushes, sweep_batch,
    },
    storage::{self, Conn},
    support::{Error, Result},
};

/// After so many plans have been overtaken by other changes, the next is made under the lock, if the last was quick.
const ATTEMPTS_WITHOUT_LOCK: usize = 2;
const QUICK: Duration = Duration::from_millis(200);
/// A slow plan never is. It is given up after so many attempts.
const MAX_ATTEMPTS: usize = 6;
/// The sweep makes the rest, so that the lock is not held for long.
const MAX_GROUPS_MADE: usize = 1000;

#[derive(Debug, Clone, Default)]
pub struct Safeguards {
    pub lockout: Lockout,
    /// Refuse unless each rule that is updated or deleted is at one of these revisions.
    pub revisions: Option<Vec<i64>>,
    /// Refuse unless the impact has this digest. An empty one stands for an impact on nobody.
    pub previewed: Option<String>,
    /// The event that the change reverts.
    pub reverts: Option<i64>,
}

impl Safeguards {
    pub(super) fn check_revisions(&self, plan: &Plan) -> Result<()> {
        let is_stale =
            |expected: &Vec<i64>| plan.rules().flat_map(|pair| &pair.old).any(|old| !expected.contains(&old.revision));
        match self.revisions.as_ref().is_some_and(is_stale) {
            true => Err(Error::Stale("Someone else changed this rule after you opened it.".into())),
            false => Ok(()),
        }
    }

    pub(super) fn check_force(&self, plan: &Plan, guardrails_broken: usize) -> Result<()> {
        match self.lockout == Lockout::Force && guardrails_broken > 0 {
            true => plan.actor.require(permission::GUARDRAILS_WRITE),
            false => Ok(()),
        }
    }
}

impl From<Lockout> for Safeguards {
    fn from(lockout: Lockout) -> Self {
        Self { lockout, ..Self::default() }
    }
}

/// A draft that has been saved.
pub struct Applied {
    pub(crate) plan: Arc<Plan>,
    pub(crate) snapshot: Arc<Snapshot>,
    warnings: Vec<Warning>,
}

impl Applied {
    /// The id of what the draft created or edited.
    pub fn id(&self) -> &str {
        &self.plan.subject
    }

    pub fn changes(&self) -> Result<Vec<PolicyChange>> {
        self.plan.changes().collect()
    }

    /// What the preview would have warned of, but for the warnings about single rules.
    pub fn warnings(&self) -> &[Warning] {
        &self.warnings
    }
}

/// A plan that has passed every guard but the one against lockout.
struct Approved {
    plan: Arc<Plan>,
    groups_to_create: Vec<String>,
    overridden: Vec<Broken>,
    warnings: Vec<Warning>,
    /// For the lockout guard, if that is to be armed.
    admins: Option<[KnownAdmin; 2]>,
    cause: Cause,
    /// `None` for a restore, whose events name one that comes before them.
    events: Option<Vec<EncodedEntry>>,
}

#[instrument(name = "changes.apply", level = "debug", skip_all)]
pub async fn apply(app: &Rolecall, actor: &Actor, draft: &Draft<'_>, safeguards: Safeguards) -> Result<Applied> {
    draft.require_area(actor)?;
    for attempt in 1..=MAX_ATTEMPTS {
        let (turn, began) = (wait_for_turn(&app.saves).await?, Instant::now());
        let (mut conn, snapshot, seq) = app.begin_read().await?;
        let plan = Box::pin(plan_and_authorise(draft, Plan::new(app, actor, snapshot, seq), &mut conn)).await?;
        if let Some(backlog) = Backlog::of(&plan, &mut conn, attempt == 1).await? {
            conn.commit().await?;
            drop(turn);
            backlog.work_off(app).await?;
            continue;
        }
        let approved = Box::pin(approve(plan, &safeguards, &mut conn)).await?;
        let was_quick = began.elapsed() < QUICK;
        conn.commit().await?;
        drop(turn);
        let mut change = app.begin_confirming(actor).await?;
        if !is_overtaken(&mut change, &approved.plan).await? {
            return Box::pin(commit(change, approved)).await;
        } else if attempt >= ATTEMPTS_WITHOUT_LOCK && was_quick {
            let plan = Plan::new(app, actor, Arc::clone(&change.snapshot), change.seq());
            let plan = Box::pin(plan_and_authorise(draft, plan, &mut change.conn)).await?;
            if Backlog::of(&plan, &mut change.conn, false).await?.is_none() {
                let approved = Box::pin(approve(plan, &safeguards, &mut change.conn)).await?;
                return Box::pin(commit(change, approved)).await;
            }
        }
    }
    Err(Error::Busy("Other changes kept overtaking this one, so it was not saved. Try again in a moment.".into()))
}

async fn approve(plan: Arc<Plan>, safeguards: &Safeguards, conn: &mut Conn) -> Result<Approved> {
    safeguards.check_revisions(&plan)?;
    let mut rules = plan.after.policy.rules().iter().map(|rule| rule.spec());
    let may_make_groups =
        plan.edits().next().is_some() && rules.any(|spec| spec.auto_create && spec.is_active(plan.now));
    let (mut groups_to_create, mut overridden, mut warnings) = (Vec::new(), Vec::new(), plan.warnings.clone());
    // Under the lock, a lockout by way of a projection would show only once every account has been reached.
    let must_foresee = safeguards.lockout == Lockout::Refuse && plan.projection.is_some();
    if safeguards.previewed.is_some() || !plan.after.guardrails.is_empty() || may_make_groups || must_foresee {
        let assess::Assessment { impact, broken, .. } = assess::measure(conn, &plan, 0, &[]).await?;
        let is_harmless = impact.users_changed + impact.users_gaining_later == 0
            && !impact.changes_some_sessions()
            && !plan.has_derived_steps
            && plan.warnings.is_empty();
        if safeguards.previewed.as_ref().is_some_and(|it| *it != impact.digest && !(it.is_empty() && is_harmless)) {
            return Err(Error::Unpreviewed);
        }
        if must_foresee && impact.lockout {
            return Err(Error::Lockout);
        }
        (groups_to_create, overridden) = (impact.groups_created, broken);
        groups_to_create.truncate(if may_make_groups { MAX_GROUPS_MADE } else { 0 });
        warnings.extend(impact.warnings);
    }
    safeguards.check_force(&plan, overridden.len())?;
    if safeguards.lockout == Lockout::Refuse {
        if let Some(drastic) = warnings.iter().find(|warning| warning.kind == WarningKind::Drastic) {
            return Err(Error::Drastic(drastic.message.clone()));
        } else if !overridden.is_empty() {
            return Err(Error::Guardrail(overridden.into_iter().map(|it| (it.name, it.reason)).collect()));
        }
    }
    for Broken { name, reason, .. } in &overridden {
        warnings.push(Warning::new(WarningKind::Guardrail, format!("This broke the guardrail `{name}`: {reason}.")));
    }
    let only_guardrails = plan.writes.is_empty() && plan.edits().all(|edit| matches!(edit, Edit::Guardrail(_)));
    let is_guarded = safeguards.lockout == Lockout::Refuse && !only_guardrails;
    let admins = if is_guarded { Some(find_admins(conn, &plan).await?) } else { None };
    let cause = Cause { event_seq: plan.reverts.or(safeguards.reverts), ..Cause::new(CauseKind::Request) };
    let events = plan.restores.is_none().then(|| write::encode_events(&plan, &cause)).transpose()?;
    Ok(Approved { plan, groups_to_create, overridden, warnings, admins, cause, events })
}

/// Before the plan, and after it.
async fn find_admins(conn: &mut Conn, plan: &Plan) -> Result<[KnownAdmin; 2]> {
    let before = admins::find_one(conn, &plan.before, true, plan.now).await?;
    // What these do to users is not in the snapshot.
    let is_hidden = plan.moves_users() || plan.restores.or(plan.reverts).is_some();
    let after = match before {
        KnownAdmin::Found(_) if !is_hidden => {
            admins::find_one(conn, &plan.after, plan.edits().next().is_none(), plan.now).await?
        }
        _ => KnownAdmin::NotSearched,
    };
    Ok([before, after])
}

/// Whether the policy, an admin's grant or an account has changed since the plan was made. Someone else's sign-in does
/// not count: it might as well have come just after the commit.
async fn is_overtaken(change: &mut Change<'_>, plan: &Plan) -> Result<bool> {
    let may_take_identity = !plan.accounts.is_empty();
    let counts =
        |kind: &&EventType| kind.is_admin_change() || (may_take_identity && **kind == EventType::UserProvisioned);
    let kinds = Vec::from_iter(EventType::ALL.iter().filter(counts).map(|kind| kind.as_str()));
    if change.snapshot.version != plan.before.version || change.any_event_since(plan.seq, &kinds).await? {
        return Ok(true);
    }
    for planned in plan.accounts.iter().map(|account| &account.before) {
        let user = storage::users::get(&mut change.conn, &planned.user.id).await?;
        let has_news = user.awaits_push || user.confirmed() != planned.user.confirmed();
        if has_news || UserAccess::load(&mut change.conn, user).await?.claims != planned.claims {
            return Ok(true);
        }
    }
    Ok(false)
}

async fn commit(mut change: Change<'_>, approved: Approved) -> Result<Applied> {
    let Approved { plan, groups_to_create, overridden, warnings, admins, mut cause, events } = approved;
    let edits_policy = plan.edits().next().is_some();
    if let Some(admins) = admins {
        pushes::apply_to_admins(&mut change).await?;
        change.guard(admins).await?;
    }
    StaleGrants::of(&plan).delete(&mut change, &plan.after).await?;
    let began_at = change.seq();
    if let Some(seq) = plan.restores.filter(|_| edits_policy) {
        let notes = Vec::from_iter(plan.warnings.iter().map(|warning| &warning.message));
        let entry = Entry::new(EventType::PolicyRestored).cause(Cause::after(CauseKind::Request, seq));
        let entry = entry.change((), serde_json::json!({"seq": seq, "notes": notes}))?;
        cause = Cause::after(CauseKind::Restore, change.record(entry).await?);
    }
    if edits_policy {
        let events = events.map_or_else(|| write::encode_events(&plan, &cause), Ok)?;
        let rules = write::steps(&mut change, &plan, events).await?;
        groups::create_for_rules(&mut change, &Vec::from_iter(groups_to_create.iter().map(String::as_str))).await?;
        change.reload_policy_with(Some(&rules)).await?;
        let rule_ids = Vec::from_iter(plan.edits().filter(|edit| matches!(edit, Edit::Rule(_))).map(Edit::id));
        missed::remember(&mut change, &plan.before, &rule_ids).await?;
    }
    for write in &plan.writes {
        write.write(&mut change, cause.clone()).await?;
    }
    for Broken { id, name, reason } in overridden {
        let cause = Cause {
            event_seq: Some(began_at + 1),
            ..Cause::because(CauseKind::Request, format!("With this change, {reason}."))
        };
        change
            .record(Entry::new(EventType::GuardrailOverridden).target(ObjectKind::Guardrail, &id, &name).cause(cause))
            .await?;
    }
    let app = change.app;
    let snapshot = change.commit().await?;
    if plan.follows_pushes {
        bulk::follow_up(pushes::apply_all(app.clone())).await;
    }
    if plan.edits().any(|edit| matches!(edit, Edit::Provider(_))) || plan.follows_pushes {
        bulk::follow_up(bulk::clear_leftovers(app.clone())).await;
    }
    if plan.accounts.iter().any(|account| account.after.is_none()) {
        app.forget_old_pages().await;
    }
    // On a small installation, the next page already shows the result.
    if edits_policy && let Err(error) = sweep_batch(app).await {
        tracing::warn!(%error, "the change is saved, but the sweep has to be retried");
    }
    Ok(Applied { plan, snapshot, warnings })
}
