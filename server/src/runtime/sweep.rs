//! The sweep: bringing a policy change to users who make no request.
//!
//! A user is due while their row is behind the policy's version, so the sweep needs no position of its own: after a
//! restart, or on another node, it goes on with whoever is left.

use tracing::instrument;

use super::{Rolecall, evaluation};
use crate::{model::ActorRef, storage, support::Result};

/// Evaluates one batch of the users who are due, and returns how many that was.
#[instrument(name = "sweep.sweep_batch", level = "trace", skip_all)]
pub async fn sweep_batch(app: &Rolecall) -> Result<usize> {
    let version = app.snapshot().await?.version;
    if storage::users::due(&mut app.db.conn().await?, version, app.now(), 1).await?.is_empty() {
        app.snapshots.forget_earlier();
        return Ok(0);
    }
    let mut change = app.begin(ActorRef::system()).await?;
    let due =
        storage::users::due(&mut change.conn, change.snapshot.version, change.now, app.settings.sweep_batch).await?;
    let count = evaluation::reevaluate(&mut change, due).await?.len();
    change.commit().await?;
    Ok(count)
}
