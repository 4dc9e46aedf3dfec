//! Background work: bringing a policy change to users who make no request, and clearing out what has expired.
//!
//! A user is due while their row is behind the policy's version, so the sweep needs no position of its own: after a
//! restart, or on another node, it goes on with whoever is left.

use std::time::Duration;

use super::Rolecall;
use crate::{applications::oauth::keys, audit, model::ActorRef, sign_in, storage, support::Result, webhooks};

/// How soon a change made by another process, or an end date, is noticed.
const POLL: Duration = Duration::from_secs(2);
/// SQLite has no queue between processes, so a command beside a long sweep needs gaps in which to find it unlocked.
const BREATHER: Duration = Duration::from_millis(10);
const POLLS_BETWEEN_CLEARING: u32 = 30;

/// Evaluates one batch of the users who are due, and returns how many that was.
pub async fn sweep_batch(app: &Rolecall) -> Result<usize> {
    let version = app.snapshot().await?.version;
    if storage::users::due(&mut app.db.conn().await?, version, app.now(), 1).await?.is_empty() {
        return Ok(0);
    }
    let mut change = app.begin(ActorRef::system()).await?;
    let due =
        storage::users::due(&mut change.conn, change.snapshot.version, change.now, app.settings.sweep_batch).await?;
    let count = change.review(due).await?.len();
    change.commit().await?;
    Ok(count)
}

/// Never returns.
pub async fn run_in_background(app: Rolecall) {
    for poll in (0..POLLS_BETWEEN_CLEARING).cycle() {
        if let Err(error) = catch_up(&app, poll == 0).await {
            tracing::warn!(%error, "the sweep failed and will be retried");
        }
        _ = tokio::time::timeout(POLL, app.sweep_due.notified()).await;
    }
}

async fn catch_up(app: &Rolecall, is_time_to_clear: bool) -> Result<()> {
    while sweep_batch(app).await? > 0 {
        tokio::time::sleep(BREATHER).await;
    }
    if is_time_to_clear { clear_expired(app).await } else { Ok(()) }
}

/// Removes what has expired, and what there is too much of.
pub async fn clear_expired(app: &Rolecall) -> Result<()> {
    keys::maintain(app).await?;
    let (mut conn, now) = (app.db.begin_write().await?, app.now());
    storage::tickets::delete_expired(&mut conn, now).await?;
    storage::webhooks::delete_finished(&mut conn, now - webhooks::KEPT_FOR).await?;
    storage::sessions::delete_expired(&mut conn, now, now - app.settings.session_idle).await?;
    sign_in::trim_pending(&mut conn).await?;
    storage::changes::trim(&mut conn).await?;
    conn.commit().await?;
    audit::prune(app).await.map(drop)
}
