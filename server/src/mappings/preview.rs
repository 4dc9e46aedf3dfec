//! The impact preview: who gains and loses what if a draft is saved, computed from stored claims.

use std::{
    collections::{BTreeMap, HashMap, VecDeque},
    sync::Arc,
};

use aws_lc_rs::digest;
use rolecall_engine::{TargetType, Timestamp, permission};
use schemars::JsonSchema;
use serde::Serialize;
use tracing::instrument;

use super::{
    Draft, Plan, Warning,
    full_scan::{for_each_user, with_auto_created_groups},
    outcome::{Held, Outcome},
    survey::{Affected, Survey},
    warnings,
};
use crate::{
    runtime::{self, Actor, Difference, Rolecall, Snapshot, UserAccess},
    storage::{self, Conn, users::ClaimsPage},
    support::{Error, Result},
};

const BATCH: usize = 500;
/// How many batches are being worked on while the next is read.
const CONCURRENCY: usize = 3;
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
#[instrument(name = "mappings.preview", level = "debug", skip_all)]
pub async fn preview(app: &Rolecall, actor: &Actor, draft: &Draft, limit: usize) -> Result<Impact> {
    actor.require(permission::READ)?;
    let (before, now) = (app.snapshot().await?, app.now());
    let plan = Plan::dry_run(&before, draft, now)?;
    let mut conn = app.db.begin_read().await?;
    let impact = measure(&mut conn, &before, &plan, now, limit).await?;
    with_lockout(&mut conn, impact, &before, &plan.snapshot, now).await
}

/// Whether a page should come first, and its preview after it.
#[instrument(name = "mappings.preview_is_slow", level = "debug", skip_all)]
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
    impact.lockout = runtime::any_admin(conn, before, now).await? && !runtime::any_admin(conn, after, now).await?;
    impact.warnings.splice(0..0, warnings::of_outcome(impact.lockout, impact.users_elevated));
    Ok(impact)
}

/// The impact of any difference between two policies. It evaluates every user under both.
#[instrument(name = "mappings.compare", level = "debug", skip_all)]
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
    let projected = with_auto_created_groups(conn, after, after.policy.rules(), now).await?;
    let mut builder = ImpactBuilder::new(limit);
    for_each_user(conn, |user_access| {
        builder.impact.users_evaluated += 1;
        reached(builder.impact.users_evaluated as u64);
        builder.add(user_access, [before, projected.as_ref().unwrap_or(after)], now);
    })
    .await?;
    with_lockout(conn, builder.finish(), before, after, now).await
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
    let projected = with_auto_created_groups(conn, &plan.snapshot, survey.new_rules(), now).await?;
    let (mut builder, mut observed) = (ImpactBuilder::new(limit), HashMap::<_, warnings::Observed>::new());
    let (mut after, mut under_way) = (Some((String::new(), BATCH)), VecDeque::new());
    loop {
        while under_way.len() < CONCURRENCY
            && let Some((last_id, rows)) = after.take()
            && let Some(page) = ClaimsPage::load(conn, &last_id, rows).await?
        {
            after = Some((page.last_id.clone(), BATCH.min(page.limit * 2)));
            let (survey, to_list) = (Arc::clone(&survey), builder.has_room());
            under_way.push_back(tokio::task::spawn_blocking(move || survey.scan_page(&page, to_list)));
        }
        let Some(task) = under_way.pop_front() else { break };
        let found = task.await.map_err(|error| Error::Internal(format!("a preview did not finish: {error}")))??;
        builder.impact.users_evaluated += found.users;
        builder.impact.users_matched += found.matched;
        for (rule, more) in survey.new_rules().iter().zip(found.observed) {
            observed.entry(&rule.id).or_default().add(more);
        }
        if projected.is_none() {
            builder.add_affected(conn, found.affected, survey.snapshots.each_ref(), now).await?;
        }
    }
    if let Some(after) = &projected {
        for_each_user(conn, |user_access| builder.add(user_access, [before, after], now)).await?;
    }
    let mut impact = builder.finish();
    for rule in plan.new_rules() {
        impact.sentences.push(rule.spec().sentence(before.directory()));
        let observed = observed.remove(&rule.id).unwrap_or_default();
        impact.warnings.extend(warnings::of_draft(conn, plan, rule, &observed, now).await?);
    }
    Ok(impact)
}

struct ImpactBuilder {
    impact: Impact,
    limit: usize,
    totals: BTreeMap<Held, [usize; 2]>,
    digest: digest::Context,
}

impl ImpactBuilder {
    fn new(limit: usize) -> Self {
        Self {
            impact: Impact::default(),
            limit,
            totals: BTreeMap::new(),
            digest: digest::Context::new(&digest::SHA256),
        }
    }

    fn has_room(&self) -> bool {
        self.impact.changes.len() < self.limit
    }

    async fn add_affected(
        &mut self,
        conn: &mut Conn,
        affected: Vec<Affected>,
        snapshots: [&Snapshot; 2],
        now: Timestamp,
    ) -> Result<()> {
        let unknown = Vec::from_iter(affected.iter().filter_map(|user| match user {
            Affected::Perhaps(id) => Some(id.as_str()),
            _ => None,
        }));
        let users = if unknown.is_empty() { Vec::new() } else { storage::users::with_ids(conn, &unknown).await? };
        let loaded = UserAccess::load_many(conn, users).await?;
        let loaded: HashMap<&String, &UserAccess> =
            loaded.iter().map(|user_access| (&user_access.user.id, user_access)).collect();
        for user in affected {
            match user {
                Affected::Perhaps(id) => {
                    if let Some(user_access) = loaded.get(&id) {
                        self.add(user_access, snapshots, now);
                    }
                }
                Affected::Counted(id, outcome) => self.count(&id, &outcome),
                Affected::Listed(user, outcome) => {
                    self.count(&user.user_id, &outcome);
                    if self.has_room() {
                        self.impact.changes.push(*user);
                    }
                }
            }
        }
        Ok(())
    }

    fn add(&mut self, user_access: &UserAccess, snapshots: [&Snapshot; 2], now: Timestamp) {
        let Some(outcome) = Outcome::of(user_access, snapshots, now) else { return };
        let user = &user_access.user;
        self.count(&user.id, &outcome);
        let [email, name] = [&user.email, &user.name].map(|text| text.as_deref().unwrap_or_default());
        if self.has_room() {
            self.impact.changes.push(outcome.for_user([&user.id, &user.subject, email, name]));
        }
    }

    fn count(&mut self, user_id: &str, outcome: &Outcome) {
        self.digest.update(user_id.as_bytes());
        self.digest.update(outcome.fingerprint.as_bytes());
        for (side, held) in outcome.sides.iter().enumerate() {
            for held in held {
                self.totals.entry(held.clone()).or_default()[side] += 1;
            }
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
