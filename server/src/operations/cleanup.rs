//! Housekeeping: deleting expired records, and applying retention.

use rolecall_engine::drift;
use tracing::instrument;

use crate::{
    applications::{backchannel, oauth::keys},
    audit,
    model::ActorRef,
    runtime::{Rolecall, bulk},
    sign_in, storage,
    support::Result,
    webhooks,
};

/// Removes what has expired, and what there is too much of.
#[instrument(name = "cleanup.clear_expired", level = "debug", skip_all)]
pub async fn clear_expired(app: &Rolecall) -> Result<()> {
    keys::maintain(app).await?;
    index_names(app).await?;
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

/// For the users of an upgraded database, whose names SQL alone could not take the accents out of.
async fn index_names(app: &Rolecall) -> Result<()> {
    while !storage::user_search::unindexed(&mut app.db.conn().await?, 1).await?.is_empty() {
        let mut open = Some(app.begin(ActorRef::system()).await?);
        while let Some(mut change) = open {
            let users = storage::user_search::unindexed(&mut change.conn, bulk::USERS_AT_ONCE).await?;
            for user in &users {
                storage::user_search::index(&mut change.conn, user).await?;
            }
            open = bulk::continue_or_commit(change, !users.is_empty()).await?;
        }
    }
    Ok(())
}
