//! The sweep: bringing a policy change to users who make no request.
//!
//! A user is due while their row is behind the policy's version, so the sweep needs no position of its own: after a
//! restart, or on another node, it goes on with whoever is left.

use rolecall_engine::Occasion;
use tracing::instrument;

use super::{
    Rolecall, UserAccess,
    bulk::{self, USERS_AT_ONCE},
    drift, evaluation, missed, pushes,
};
use crate::{
    model::{ActorRef, User},
    storage,
    support::Result,
};

/// Evaluates up to `sweep_batch` of the users who are due, and returns how many that was.
#[instrument(name = "sweep.sweep_batch", level = "trace", skip_all)]
pub async fn sweep_batch(app: &Rolecall) -> Result<usize> {
    let (wanted, mut count) = (app.settings.sweep_batch, 0);
    while count < wanted {
        let done = match pushes::apply_batch(app, wanted - count).await? {
            0 => {
                drift::weigh_backlog(app).await;
                evaluate_some(app, wanted - count).await?
            }
            reached => reached,
        };
        if done == 0 {
            break;
        }
        count += done;
    }
    Ok(count)
}

/// In one transaction.
async fn evaluate_some(app: &Rolecall, most: usize) -> Result<usize> {
    let version = app.snapshot().await?.version;
    let Some(first) = storage::users::due(&mut app.db.conn().await?, version, app.now(), 1).await?.pop() else {
        app.snapshots.forget_earlier();
        return Ok(0);
    };
    let _alone = app.sweeping.lock().await;
    read_ahead(app, first).await?;

    let (mut open, mut count) = (Some(app.begin(ActorRef::system()).await?), 0);
    while let Some(mut change) = open {
        let limit = USERS_AT_ONCE.min(most - count);
        let due = storage::users::due(&mut change.conn, change.snapshot.version, change.now, limit).await?;
        let is_last = due.len() < limit;
        count += evaluation::reevaluate_some(&mut change, due).await?.len();
        open = bulk::continue_or_commit(change, !is_last && count < most).await?;
    }
    Ok(count)
}

/// Fills the caches that a batch needs, before the lock is taken: the changes and versions that this user has missed,
/// and the patterns that their claims are tried against.
async fn read_ahead(app: &Rolecall, user: User) -> Result<()> {
    let ((mut conn, snapshot, _), mut edits) = (app.begin_read().await?, app.snapshots.recent_edits());
    edits.up_to(&mut conn, &user, snapshot.version).await?;
    app.snapshots.keep_recent_edits(edits);
    missed::since(app, &mut conn, &snapshot, user.policy_version).await?;
    UserAccess::load(&mut conn, user).await?.decide(&snapshot, Occasion::Review, app.now());
    conn.commit().await
}
