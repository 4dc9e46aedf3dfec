//! Work that grows with the installation. It holds the lock for a moment at a time, and sign-ins go in between.

use std::time::Duration;

use tracing::Instrument;

use super::{Change, Rolecall};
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

/// Call after each step of a batch. It gives the transaction back for another, or else commits it and gives way.
pub(crate) async fn continue_or_commit(mut change: Change<'_>, has_more: bool) -> Result<Option<Change<'_>>> {
    if has_more {
        change.conn.flush().await?;
        if change.locked_at.elapsed() < TIME_PER_BATCH {
            return Ok(Some(change));
        }
    }
    change.commit().await?;
    tokio::time::sleep(PAUSE).await;
    Ok(None)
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
        let mut open = Some(app.begin(ActorRef::system()).await?);
        while let Some(mut change) = open {
            let has_more = batch.step(&mut change.conn).await?;
            open = continue_or_commit(change, has_more).await?;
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
