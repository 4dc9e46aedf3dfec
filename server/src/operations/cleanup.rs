//! Housekeeping: deleting expired records, and applying retention.

use rolecall_engine::drift;
use tracing::instrument;

use crate::{
    applications::{backchannel, oauth::keys},
    audit,
    runtime::{Rolecall, bulk},
    sign_in, storage,
    support::Result,
    webhooks,
};

/// Removes what has expired, and what there is too much of.
#[instrument(name = "cleanup.clear_expired", level = "debug", skip_all)]
pub async fn clear_expired(app: &Rolecall) -> Result<()> {
    keys::maintain(app).await?;
    let now = app.now();
    for batch in [
        storage::expiring_records::expired(now),
        storage::deliveries::finished(now - webhooks::DELIVERY_RETENTION),
        storage::sessions::expired(now, now - app.settings.session_idle),
        storage::application_sessions::lapsed_since(now - backchannel::LAPSE_GRACE),
        storage::changed_users::too_old(),
        storage::claim_moves::unneeded(now - drift::MEMORY),
        storage::counters::access_before(now - super::overview::ACCESS_CHARTED_FOR),
    ]
    .into_iter()
    .chain(sign_in::surplus_records(now))
    {
        bulk::run(app, &batch).await?;
    }
    bulk::clear_leftovers(app.clone()).await?;
    app.db.close_idle().await;
    if app.has_old_pages.load(std::sync::atomic::Ordering::Relaxed) {
        app.forget_old_pages().await;
    }
    super::drift::review(app).await?;
    audit::prune(app).await.map(drop)
}
