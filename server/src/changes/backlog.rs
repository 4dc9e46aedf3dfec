//! Earlier bulk work that a plan has to wait for, without the lock, before it is saved.

use std::{collections::BTreeSet, time::Duration};

use super::{Edit, Pair, Plan, stale::StaleGrants};
use crate::{
    model::ActorRef,
    runtime::{
        Rolecall,
        bulk::{self, USERS_AT_ONCE},
        evaluation, pushes, sweep_batch,
    },
    storage::{self, Conn, leftovers::Owner},
    support::Result,
};

/// After this, a change of policy goes ahead as if it had come before the push. It may be a revocation.
const PUSH_TIMEOUT: Duration = Duration::from_secs(5);

pub(super) enum Backlog {
    /// The plan reuses the id of a deleted provider, or turns SCIM on again.
    Leftovers,
    /// The plan was made from this user's claims, which a push has since replaced.
    PushTo(String),
    /// The plan changes how pushes are read.
    AllPushes,
    /// Saving the plan would take evaluating all these, whom the sweep has yet to reach.
    Users(BTreeSet<String>),
    /// The plan brings back a default role, of which anyone whom the sweep has yet to reach may have a stale grant.
    Sweep,
    /// A push should reach its people under the policy of its own time, if it soon can.
    Pushes,
}

impl Backlog {
    pub async fn of(plan: &Plan, conn: &mut Conn, is_first_attempt: bool) -> Result<Option<Self>> {
        if let Some(account) = plan.accounts.iter().find(|account| account.before.user.awaits_push) {
            return Ok(Some(Self::PushTo(account.before.user.id.clone())));
        } else if reuses_leftovers(plan, conn).await? {
            return Ok(Some(Self::Leftovers));
        }
        let stale = StaleGrants::of(plan);
        if stale.users_behind(conn, &plan.before).await? > USERS_AT_ONCE {
            if stale.has_defaults() {
                return Ok(Some(Self::Sweep));
            }
            let holders = stale.holders(conn, [&plan.before, &plan.after]).await?;
            if holders.len() > USERS_AT_ONCE {
                return Ok(Some(Self::Users(holders)));
            }
        }
        let wanted = match plan.follows_pushes {
            true => Self::AllPushes,
            false if is_first_attempt && plan.edits().next().is_some() => Self::Pushes,
            false => return Ok(None),
        };
        Ok(pushes::are_pending(conn).await?.then_some(wanted))
    }

    pub async fn work_off(self, app: &Rolecall) -> Result<()> {
        match self {
            Self::Leftovers => bulk::clear_leftovers(app.clone()).await?,
            Self::PushTo(user_id) => pushes::apply_to_user(app, &user_id).await?,
            Self::AllPushes => pushes::apply_all(app.clone()).await?,
            Self::Users(ids) => catch_up(app, ids).await?,
            Self::Sweep => while sweep_batch(app).await? > 0 {},
            Self::Pushes => bulk::spawn_and_wait(PUSH_TIMEOUT, pushes::apply_all(app.clone())).await,
        }
        Ok(())
    }
}

async fn catch_up(app: &Rolecall, mut left: BTreeSet<String>) -> Result<()> {
    while !left.is_empty() {
        let mut change = app.begin(ActorRef::system()).await?;
        let ids = Vec::from_iter(left.iter().take(USERS_AT_ONCE).cloned());
        let users = storage::users::with_ids(&mut change.conn, &Vec::from_iter(ids.iter().map(String::as_str))).await?;
        let found = Vec::from_iter(users.iter().map(|user| user.id.clone()));
        let done = evaluation::reevaluate_some(&mut change, users).await?.len();
        left.retain(|id| !ids.contains(id) || found[done..].contains(id));
        bulk::continue_or_commit(change, false).await?;
    }
    Ok(())
}

async fn reuses_leftovers(plan: &Plan, conn: &mut Conn) -> Result<bool> {
    let added = plan.edits().filter(|edit| matches!(edit, Edit::Provider(Pair { old: None, .. })));
    let mut needed = Vec::from_iter(added.map(|edit| (Owner::Provider, edit.id())));
    needed.extend(plan.controls.iter().map(|id| (Owner::ScimConnection, id.as_str())));
    Ok(!needed.is_empty() && storage::leftovers::all(conn).await?.iter().any(|it| needed.contains(&(it.owner, &it.id))))
}
