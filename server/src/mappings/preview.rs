//! The impact preview: who gains and loses what if a draft is saved, computed from stored claims.

use std::{
    collections::{BTreeMap, HashMap, VecDeque},
    sync::Arc,
};

use aws_lc_rs::digest;
use rolecall_engine::{TargetType, Timestamp, permission};
use schemars::JsonSchema;
use serde::Serialize;

use super::{
    Draft, Plan, Warning,
    outcome::{Held, Outcome},
    survey::Survey,
    warnings,
};
use crate::{
    Actor, Error, Result, Rolecall,
    access::{self, Difference, Standing},
    snapshot::Snapshot,
    storage::{self, Conn, users::ClaimsPage},
};

const BATCH: usize = 500;
/// How many batches are being worked on while the next is read.
const AT_ONCE: usize = 3;
/// With more users than this, a preview takes longer than a page should.
const MANY_USERS: usize = 5000;

#[derive(Debug, Clone, Default, Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct Impact {
    /// The rules that the draft creates and updates, in words.
    pub sentences: Vec<String>,
    pub users_evaluated: usize,
    /// Users whose claims match a rule that the draft creates or updates, whether or not that changes anything.
    pub users_matched: usize,
    pub users_changed: usize,
    /// The first of them, up to the limit that was asked for.
    pub changes: Vec<UserImpact>,
    /// Over all of them.
    pub totals: Vec<Tally>,
    /// Users who would gain a console permission or `*`.
    pub users_elevated: usize,
    /// No person would be an admin any more.
    pub lockout: bool,
    pub warnings: Vec<Warning>,
    /// The same for two previews in which the same people gain and lose the same things.
    pub digest: String,
}

#[derive(Debug, Clone, Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct UserImpact {
    pub user_id: String,
    pub name: Option<String>,
    pub email: Option<String>,
    pub subject: String,
    #[serde(flatten)]
    pub difference: Difference,
    /// Under a `strict` provider, the user would be signed out and refused.
    pub shut_out: bool,
}

#[derive(Debug, Clone, Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct Tally {
    pub target_type: TargetType,
    pub name: String,
    pub org: Option<String>,
    pub gained: usize,
    pub lost: usize,
}

/// Changes nothing. `limit` is how many of the changed users to list.
pub async fn preview(app: &Rolecall, actor: &Actor, draft: &Draft, limit: usize) -> Result<Impact> {
    actor.require(permission::READ)?;
    let (before, now) = (app.snapshot().await?, app.now());
    let plan = Plan::trial(&before, draft, now)?;
    let mut conn = app.db.begin_read().await?;
    let impact = measure(&mut conn, &before, &plan, now, limit).await?;
    with_lockout(&mut conn, impact, &before, &plan.snapshot, now).await
}

/// Whether a page should come first, and its preview after it.
pub async fn preview_is_slow(app: &Rolecall, actor: &Actor) -> Result<bool> {
    actor.require(permission::READ)?;
    storage::users::are_more_than(&mut app.db.conn().await?, MANY_USERS).await
}

async fn with_lockout(
    conn: &mut Conn,
    mut impact: Impact,
    before: &Snapshot,
    after: &Snapshot,
    now: Timestamp,
) -> Result<Impact> {
    impact.lockout = access::any_admin(conn, before, now).await? && !access::any_admin(conn, after, now).await?;
    impact.warnings.splice(0..0, warnings::of_outcome(impact.lockout, impact.users_elevated));
    Ok(impact)
}

/// The impact of any difference between two policies. It evaluates every user under both.
pub(crate) async fn compare(
    app: &Rolecall,
    conn: &mut Conn,
    before: &Snapshot,
    after: &Snapshot,
    now: Timestamp,
    limit: usize,
) -> Result<Impact> {
    let total: i64 = storage::users::count_by_provider(conn).await?.values().sum();
    let reached = app.settings.progress.begin("Evaluating users", total);
    let (mut tally, mut last) = (Tallying::new(limit), String::new());
    loop {
        let users = storage::users::page(conn, None, None, &last, BATCH).await?;
        let Some(user) = users.last() else { return with_lockout(conn, tally.finish(), before, after, now).await };
        last.clone_from(&user.id);
        reached(tally.impact.users_evaluated as u64);
        tally.impact.users_evaluated += users.len();
        Standing::load_many(conn, users).await?.iter().for_each(|standing| tally.add(standing, [before, after], now));
    }
}

/// The impact of a draft. The claims are looked at on threads of their own, so that requests are not held up.
pub(super) async fn measure(
    conn: &mut Conn,
    before: &Snapshot,
    plan: &Plan,
    now: Timestamp,
    limit: usize,
) -> Result<Impact> {
    let survey = Arc::new(Survey::new(conn, before, plan, now).await?);
    let (mut tally, mut observed) = (Tallying::new(limit), HashMap::<_, warnings::Observed>::new());
    let (mut after, mut under_way) = (Some(String::new()), VecDeque::new());
    loop {
        while under_way.len() < AT_ONCE
            && let Some(last_id) = after.take()
            && let Some(page) = ClaimsPage::load(conn, &last_id, BATCH).await?
        {
            after = Some(page.last_id.clone());
            let survey = Arc::clone(&survey);
            under_way.push_back(tokio::task::spawn_blocking(move || survey.look_at(&page)));
        }
        let Some(task) = under_way.pop_front() else { break };
        let found = task.await.map_err(|error| Error::Internal(format!("a preview did not finish: {error}")))??;
        tally.impact.users_evaluated += found.users;
        tally.impact.users_matched += found.matched;
        for (rule, more) in survey.new_rules().iter().zip(found.observed) {
            observed.entry(&rule.id).or_default().add(more);
        }
        tally.add_affected(conn, &found.affected, survey.snapshots.each_ref(), now).await?;
    }
    let mut impact = tally.finish();
    for rule in plan.new_rules() {
        impact.sentences.push(rule.spec().sentence(before.directory()));
        let observed = observed.remove(&rule.id).unwrap_or_default();
        impact.warnings.extend(warnings::of_draft(conn, plan, rule, &observed, now).await?);
    }
    Ok(impact)
}

struct Tallying {
    impact: Impact,
    limit: usize,
    totals: BTreeMap<Held, [usize; 2]>,
    digest: digest::Context,
}

impl Tallying {
    fn new(limit: usize) -> Self {
        Self {
            impact: Impact::default(),
            limit,
            totals: BTreeMap::new(),
            digest: digest::Context::new(&digest::SHA256),
        }
    }

    /// Loads those whose outcome is not known, and those who will be listed with their reasons.
    async fn add_affected(
        &mut self,
        conn: &mut Conn,
        affected: &[(String, Option<Arc<Outcome>>)],
        snapshots: [&Snapshot; 2],
        now: Timestamp,
    ) -> Result<()> {
        let known = affected.iter().filter(|(_, outcome)| outcome.is_some());
        let unknown = affected.iter().filter(|(_, outcome)| outcome.is_none());
        let ids =
            Vec::from_iter(known.take(self.limit - self.impact.changes.len()).chain(unknown).map(|(id, _)| &**id));
        let users = if ids.is_empty() { Vec::new() } else { storage::users::with_ids(conn, &ids).await? };
        let loaded = Standing::load_many(conn, users).await?;
        let loaded: HashMap<&String, &Standing> = loaded.iter().map(|standing| (&standing.user.id, standing)).collect();
        for (id, outcome) in affected {
            match (loaded.get(id), outcome) {
                (Some(standing), _) => self.add(standing, snapshots, now),
                (None, outcome) => outcome.iter().for_each(|outcome| self.count(id, outcome)),
            }
        }
        Ok(())
    }

    fn add(&mut self, standing: &Standing, snapshots: [&Snapshot; 2], now: Timestamp) {
        let Some((outcome, difference)) = Outcome::of(standing, snapshots, now) else { return };
        self.count(&standing.user.id, &outcome);
        if self.impact.changes.len() < self.limit {
            let (user, shut_out) = (standing.user.clone(), outcome.shut_out);
            let (user_id, name, email, subject) = (user.id, user.name, user.email, user.subject);
            self.impact.changes.push(UserImpact { user_id, name, email, subject, difference, shut_out });
        }
    }

    fn count(&mut self, user_id: &str, outcome: &Outcome) {
        [user_id, &outcome.fingerprint].into_iter().for_each(|part| self.digest.update(part.as_bytes()));
        for (side, held) in outcome.sides.iter().enumerate() {
            held.iter().for_each(|held| self.totals.entry(held.clone()).or_default()[side] += 1);
        }
        self.impact.users_changed += 1;
        self.impact.users_elevated += usize::from(outcome.is_elevated);
    }

    fn finish(self) -> Impact {
        let tally = |((target_type, name, org), [gained, lost]): (Held, [usize; 2])| Tally {
            target_type,
            name,
            org,
            gained,
            lost,
        };
        Impact {
            totals: self.totals.into_iter().map(tally).collect(),
            digest: hex::encode(self.digest.finish()),
            ..self.impact
        }
    }
}
