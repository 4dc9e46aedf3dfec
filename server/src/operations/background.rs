//! The background task that runs the sweep and the clean-up.

use std::time::Duration;

use super::clear_expired;
use crate::{
    runtime::{Rolecall, sweep_batch},
    support::Result,
};

/// How soon a change made by another process, or an end date, is noticed.
const POLL: Duration = Duration::from_secs(2);

const POLLS_PER_CLEANUP: u32 = 30;

/// Never returns.
pub async fn run_in_background(app: Rolecall) {
    for poll in (0..POLLS_PER_CLEANUP).cycle() {
        if let Err(error) = run_once(&app, poll == 0).await {
            tracing::warn!(%error, "the sweep failed and will be retried");
        }
        _ = tokio::time::timeout(POLL, app.sweep_due.notified()).await;
    }
}

async fn run_once(app: &Rolecall, is_cleanup_due: bool) -> Result<()> {
    while sweep_batch(app).await? > 0 {}
    if is_cleanup_due { clear_expired(app).await } else { Ok(()) }
}
