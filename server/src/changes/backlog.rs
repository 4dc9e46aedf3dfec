//! Earlier bulk work that a plan has to wait for, without the lock, before it is saved.

use std::time::Duration;

use super::{Edit, Pair, Plan, stale::StaleGrants};
use crate::{
    runtime::{Rolecall, bulk, pushes, sweep_batch},
    storage::{self, Conn, leftovers::Owner},
    support::Result,
};

/// After this, the change goes ahead as if it had come before the push. It may be a revocation.
const PUSH_TIMEOUT: Duration = Duration::from_secs(5);

pub(super) enum Backlog {
    /// The plan reuses the id of a deleted provider, or turns SCIM on again.
    Leftovers,
    /// The plan was made from this user's claims, which a push has since replaced.
    PushTo(String),
    /// Saving the plan would take evaluating many of those whom the sweep has yet to reach.
    Sweep,
    /// A push should reach its people under the policy of its own time.
    Pushes,
}

impl Backlog {
    pub async fn of(plan: &Plan, conn: &mut Conn, is_first_attempt: bool) -> Result<Option<Self>> {
        if let Some(account) = plan.accounts.iter().find(|account| account.before.user.awaits_push) {
            return Ok(Some(Self::PushTo(account.before.user.id.clone())));
        }
        Ok(if reuses_leftovers(plan, conn).await? {
            Some(Self::Leftovers)
        } else if StaleGrants::of(plan).are_many(conn, plan).await? {
            Some(Self::Sweep)
        } else {
            let bears_on_pushes = plan.edits().next().is_some() || !plan.controls.is_empty();
            (is_first_attempt && bears_on_pushes && pushes::are_pending(conn).await?).then_some(Self::Pushes)
        })
    }

    pub async fn work_off(self, app: &Rolecall) -> Result<()> {
        match self {
            Self::Leftovers => bulk::clear_leftovers(app.clone()).await?,
            Self::PushTo(user_id) => pushes::apply_to_user(app, &user_id).await?,
            Self::Sweep => while sweep_batch(app).await? > 0 {},
            Self::Pushes => bulk::spawn_and_wait(PUSH_TIMEOUT, pushes::apply_all(app.clone())).await,
        }
        Ok(())
    }
}

async fn reuses_leftovers(plan: &Plan, conn: &mut Conn) -> Result<bool> {
    let added = plan.edits().filter(|edit| matches!(edit, Edit::Provider(Pair { old: None, .. })));
    let mut needed = Vec::from_iter(added.map(|edit| (Owner::Provider, edit.id())));
    needed.extend(plan.controls.iter().map(|id| (Owner::ScimConnection, id.as_str())));
    Ok(!needed.is_empty() && storage::leftovers::all(conn).await?.iter().any(|it| needed.contains(&(it.owner, &it.id))))
}
