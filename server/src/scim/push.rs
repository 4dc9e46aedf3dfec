//! Committing a push. It is worked out without the lock, and its event and the list of the accounts that it bears on
//! commit with it. Those accounts follow in batches.

use std::collections::BTreeSet;

use async_trait::async_trait;

use super::{Client, ScimResult};
use crate::{
    model::EventType,
    runtime::{
        Change, Rolecall, bulk, drift,
        pushes::{self, Connection},
    },
    storage::{
        self, Conn,
        pending_pushes::{Accounts, PendingPush},
    },
    support::Result,
};

/// After so many have been overtaken by other nodes' pushes, the next is worked out under the lock.
const ATTEMPTS_WITHOUT_LOCK: usize = 2;
const OVERTAKING: [EventType; 4] =
    [EventType::PushCreated, EventType::PushUpdated, EventType::PushDeleted, EventType::ScimUpdated];

/// The people whom a push bears on, by `externalId`.
#[derive(Default)]
pub(super) struct Reach {
    pub affected: BTreeSet<String>,
    /// A push vouches for the user whom it is about, even if nothing has changed, and for those whom it adds to a group.
    pub vouched_for: BTreeSet<String>,
}

#[async_trait]
pub(super) trait Push: Sync {
    type Plan: Send + Sync;

    /// Only reads.
    async fn plan(&self, conn: &mut Conn, connection: &Connection) -> ScimResult<(Self::Plan, Reach)>;

    /// Returns the `seq` of the event, if anything has changed.
    async fn write(&self, plan: &Self::Plan, change: &mut Change<'_>, connection: Connection) -> Result<Option<i64>>;
}

pub(super) async fn commit<P: Push>(app: &Rolecall, client: &Client, push: &P) -> ScimResult<P::Plan> {
    let mut attempts_left = ATTEMPTS_WITHOUT_LOCK;
    loop {
        let turn = app.pushing.lock().await;
        let mut early = None;
        if attempts_left > 0 {
            let mut conn = app.db.begin_read().await?;
            let (seq, connection) = (storage::state::read(&mut conn).await?.head.seq, client.confirm(&mut conn).await?);
            early = Some((seq, push.plan(&mut conn, &connection).await?));
            conn.commit().await?;
        }
        let (mut change, connection) = client.begin(app).await?;
        let (plan, Reach { affected, vouched_for }) = match early {
            Some((seq, _)) if change.any_event_since(seq, &OVERTAKING.map(EventType::as_str)).await? => {
                attempts_left -= 1;
                continue;
            }
            Some((_, planned)) => planned,
            None => push.plan(&mut change.conn, &connection).await?,
        };
        let (provider_id, everyone) = (&client.provider_id, Vec::from_iter(affected.union(&vouched_for).cloned()));
        if !pushes::apply_earlier(&mut change, provider_id, Accounts::Linked(&everyone)).await? {
            drop((change, turn));
            pushes::apply_all(app.clone()).await?;
            continue;
        }
        let seq = push.write(&plan, &mut change, connection).await?;
        for confirms in [false, true] {
            let these = Vec::from_iter(everyone.iter().filter(|id| vouched_for.contains(*id) == confirms).cloned());
            let pending = PendingPush { seq, pushed_at: Some(change.now), confirms, relinks: false };
            storage::pending_pushes::add(&mut change.conn, provider_id, Accounts::Linked(&these), pending).await?;
        }
        let has_more = pushes::apply_if_few(&mut change, provider_id, Accounts::Linked(&everyone)).await?;
        let moves = std::mem::take(&mut change.touched.moves);
        client.commit(change).await?;
        drop(turn);
        drift::weigh(app, moves).await;
        if has_more {
            bulk::follow_up(pushes::apply_all(app.clone())).await;
        }
        return Ok(plan);
    }
}
