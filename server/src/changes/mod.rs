//! The one way in which an admin changes access.
//!
//! ```text
//! draft -> plan -> impact -> guards -> commit -> sweep
//!          \_ no lock, no writes _/     short      in batches
//! ```
//!
//! Each service has functions that make a [`Draft`], such as `roles::saving`. Any draft can be given to [`preview`],
//! [`dry_run`] or [`apply`].

mod assess;
mod backlog;
mod commit;
mod compare;
pub(crate) mod delegation;
pub(crate) mod expectation;
mod findings;
pub(crate) mod guardrails;
mod impact;
mod plan;
mod prospects;
mod reach;
mod rule_warnings;
mod stale;
mod step;
mod warning;
mod write;

use std::{sync::Arc, time::Duration};

use async_trait::async_trait;
pub use commit::{Applied, Safeguards, apply};
pub use impact::{Impact, Permission, PermissionTally, Tally, UserImpact};
pub(crate) use plan::{AccountEdit, Plan, Projection, Write};
use rolecall_engine::permission;
pub(crate) use rule_warnings::of_rule as warnings_of_rule;
pub(crate) use step::{Edit, PROVIDER_DELETED, ROLE_DELETED, TARGET_DELETED, dedup_key};
pub use step::{Pair, PolicyChange};
use tokio::sync::{Semaphore, SemaphorePermit};
use tracing::instrument;
pub use warning::{Warning, WarningKind};

use crate::{
    model::PolicyKind,
    runtime::{Actor, Rolecall},
    storage::{self, Conn},
    support::{Error, Result},
};

/// With more users than this, a preview can take longer than a page should.
const MANY_USERS: usize = 5000;
/// How long to wait for others to finish.
const QUEUE_TIMEOUT: Duration = Duration::from_secs(30);

/// Checks what was asked for against the plan so far, and adds it. It may be called again for the same draft.
#[async_trait]
pub(crate) trait Planner: Send + Sync {
    async fn plan(&self, plan: &mut Plan, conn: &mut Conn) -> Result<()>;
}

struct InMemory<F>(F);

#[async_trait]
impl<F: Fn(&mut Plan) -> Result<()> + Send + Sync> Planner for InMemory<F> {
    async fn plan(&self, plan: &mut Plan, _: &mut Conn) -> Result<()> {
        self.0(plan)
    }
}

/// Unsaved edits to the policy, to a provider's SCIM settings or to an account.
pub struct Draft<'a> {
    /// `None` if it depends on what the plan turns out to touch.
    permission: Option<&'static str>,
    planner: Box<dyn Planner + 'a>,
}

impl<'a> Draft<'a> {
    pub(crate) fn new(permission: impl Into<Option<&'static str>>, planner: impl Planner + 'a) -> Self {
        Self { permission: permission.into(), planner: Box::new(planner) }
    }

    /// For a draft whose planning needs no database.
    pub(crate) fn of(permission: &'static str, plan: impl Fn(&mut Plan) -> Result<()> + Send + Sync + 'a) -> Self {
        Self::new(permission, InMemory(plan))
    }

    pub(crate) async fn add_to(&self, plan: &mut Plan, conn: &mut Conn) -> Result<()> {
        plan.permissions.extend(self.permission);
        self.planner.plan(plan, conn).await?;
        plan.index_rules();
        Ok(())
    }

    /// Whether the actor works in the draft's area at all. The plan may take more.
    pub fn is_open_to(&self, actor: &Actor) -> bool {
        self.require_area(actor).is_ok()
    }

    fn require_area(&self, actor: &Actor) -> Result<()> {
        let mut areas = PolicyKind::ALL.into_iter().map(PolicyKind::write_permission).chain([permission::USERS_WRITE]);
        let own = self.permission.or_else(|| areas.find(|area| actor.can(area)));
        actor.require(own.unwrap_or(permission::MAPPINGS_WRITE))
    }
}

/// What the draft would do, for anyone who may read the console. What would stop it is among the warnings. `limit` is
/// how many of the changed users to list.
#[instrument(name = "changes.preview", level = "debug", skip_all)]
pub async fn preview(app: &Rolecall, actor: &Actor, draft: &Draft<'_>, limit: usize) -> Result<Impact> {
    actor.require(permission::READ)?;
    let _turn = wait_for_turn(&app.previews).await?;
    let (mut conn, snapshot, seq) = app.begin_read().await?;
    let mut plan = Plan::new(app, actor, snapshot, seq).without_ids();
    draft.add_to(&mut plan, &mut conn).await?;
    let (objection, plan) = (plan.objection.take(), Arc::new(plan));
    let refusal = match draft.is_open_to(actor) {
        true => delegation::authorise(&mut conn, &plan).await.err().or(objection),
        false => None,
    };
    let mut impact = assess::explain(&mut conn, &plan, limit).await?;
    match refusal {
        Some(error) if error.is_server_error() => return Err(error),
        None | Some(Error::Duplicate(_)) => {}
        Some(error) => impact.warnings.insert(0, Warning::new(WarningKind::NotAllowed, error.to_string())),
    }
    conn.commit().await.map(|()| impact)
}

/// As [`preview`], but it fails where [`apply`] would, except for what forcing would get past.
#[instrument(name = "changes.dry_run", level = "debug", skip_all)]
pub async fn dry_run(
    app: &Rolecall,
    actor: &Actor,
    draft: &Draft<'_>,
    safeguards: &Safeguards,
    limit: usize,
) -> Result<Impact> {
    actor.require(permission::READ)?;
    let (plan, impact) = rehearse(app, actor, draft, limit).await?;
    safeguards.check_revisions(&plan)?;
    safeguards.check_force(&plan, impact.guardrails.len()).map(|()| impact)
}

/// The plan and its impact, for someone who may make the change.
#[instrument(name = "changes.rehearse", level = "debug", skip_all)]
pub(crate) async fn rehearse(
    app: &Rolecall,
    actor: &Actor,
    draft: &Draft<'_>,
    limit: usize,
) -> Result<(Arc<Plan>, Impact)> {
    draft.require_area(actor)?;
    let _turn = wait_for_turn(&app.previews).await?;
    let (mut conn, snapshot, seq) = app.begin_read().await?;
    let plan = plan_and_authorise(draft, Plan::new(app, actor, snapshot, seq).without_ids(), &mut conn).await?;
    let impact = assess::explain(&mut conn, &plan, limit).await?;
    conn.commit().await.map(|()| (plan, impact))
}

async fn plan_and_authorise(draft: &Draft<'_>, mut plan: Plan, conn: &mut Conn) -> Result<Arc<Plan>> {
    draft.add_to(&mut plan, conn).await?;
    let (objection, plan) = (plan.objection.take(), Arc::new(plan));
    delegation::authorise(conn, &plan).await?;
    objection.map_or(Ok(plan), Err)
}

/// Whether a page should come first, and its preview after it.
#[instrument(name = "changes.preview_is_slow", level = "debug", skip_all)]
pub async fn preview_is_slow(app: &Rolecall, actor: &Actor) -> Result<bool> {
    actor.require(permission::READ)?;
    storage::users::are_more_than(&mut app.db.conn().await?, MANY_USERS).await
}

/// Take it before a connection, so that those who wait hold none.
pub(crate) async fn wait_for_turn(queue: &Semaphore) -> Result<SemaphorePermit<'_>> {
    let turn = tokio::time::timeout(QUEUE_TIMEOUT, queue.acquire()).await.ok().and_then(Result::ok);
    turn.ok_or_else(|| Error::Busy("Too many previews or changes are being worked out. Try again in a moment.".into()))
}
