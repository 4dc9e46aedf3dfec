//! Work that grows with the installation. It holds the lock for a moment at a time, and sign-ins go in between.

use std::time::Duration;

use tracing::Instrument;

use super::Rolecall;
use crate::{
    model::ActorRef,
    storage::{self, Batch},
    support::Result,
};

/// A batch takes on no more work after this long.
pub(crate) const TIME_PER_BATCH: Duration = Duration::from_millis(30);
/// How many users are read at once.
pub(crate) const USERS_AT_ONCE: usize = 50;
/// SQLite has no queue between processes, so a command beside a server needs gaps in which to find it unlocked.
const PAUSE: Duration = Duration::from_millis(5);
/// Providers' SCIM clients give up after 30 s or more.
const FOLLOW_UP_TIMEOUT: Duration = Duration::from_secs(20);

/// Call between two batches.
pub(crate) async fn give_way() {
    tokio::time::sleep(PAUSE).await;
}

/// Waits for the work, but not for ever. It goes on after that, and if the caller hangs up. Should it fail, the sweep or
/// the clean-up finishes it.
pub(crate) async fn spawn_and_wait(timeout: Duration, work: impl Future<Output = Result<()>> + Send + 'static) {
    let work = async {
        if let Err(error) = work.await {
            tracing::warn!(%error, "work that follows from a saved change failed, and will be retried");
        }
    };
    _ = tokio::time::timeout(timeout, tokio::spawn(work.in_current_span())).await;
}

/// For what follows from a change that is committed, before the caller answers.
pub(crate) async fn follow_up(work: impl Future<Output = Result<()>> + Send + 'static) {
    spawn_and_wait(FOLLOW_UP_TIMEOUT, work).await;
}

pub(crate) async fn run(app: &Rolecall, batch: &Batch) -> Result<()> {
    while !batch.is_done(&mut app.db.conn().await?).await? {
        let mut change = app.begin(ActorRef::system()).await?;
        let mut has_more = batch.step(&mut change.conn).await?;
        while has_more && change.locked_at.elapsed() < TIME_PER_BATCH {
            has_more = batch.step(&mut change.conn).await?;
        }
        change.commit().await?;
        if has_more {
            give_way().await;
        }
    }
    Ok(())
}

/// Removes what deleted things had, and the rows of sessions that were ended together.
pub(crate) async fn clear_leftovers(app: Rolecall) -> Result<()> {
    let _alone = app.clearing.lock().await;
    let all = storage::leftovers::all(&mut app.db.conn().await?).await?;
    for leftovers in all {
        for batch in leftovers.batches() {
            run(&app, &batch).await?;
        }
        let mut change = app.begin(ActorRef::system()).await?;
        leftovers.remove_mark(&mut change.conn).await?;
        change.commit().await?;
    }
    Ok(())
}
