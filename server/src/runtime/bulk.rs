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

/// For what follows from a change that is committed. The caller's answer waits for it, but not for ever, and it goes on
/// if the caller hangs up. Whatever becomes of it, the sweep finishes it.
pub(crate) async fn follow_up(work: impl Future<Output = Result<()>> + Send + 'static) {
    let work = async {
        if let Err(error) = work.await {
            tracing::warn!(%error, "the change is saved, and the sweep has to finish it");
        }
    };
    _ = tokio::time::timeout(FOLLOW_UP_TIMEOUT, tokio::spawn(work.in_current_span())).await;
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

/// Removes what deleted providers had, and the rows of sessions that were ended together.
pub(crate) async fn clear_leftovers(app: &Rolecall) -> Result<()> {
    let _alone = app.clearing.lock().await;
    let providers = storage::providers::with_leftovers(&mut app.db.conn().await?).await?;
    for (id, is_deleted) in providers {
        for batch in storage::providers::leftovers(&id, is_deleted) {
            run(app, &batch).await?;
        }
        let mut change = app.begin(ActorRef::system()).await?;
        storage::providers::note_cleared(&mut change.conn, &id, is_deleted).await?;
        change.commit().await?;
    }
    Ok(())
}
