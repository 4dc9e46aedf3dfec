//! Housekeeping: deleting expired records, and applying retention.

use rolecall_engine::drift;
use tracing::instrument;

use crate::{applications::oauth::keys, audit, runtime::Rolecall, sign_in, storage, support::Result, webhooks};

/// Removes what has expired, and what there is too much of.
#[instrument(name = "cleanup.clear_expired", level = "debug", skip_all)]
pub async fn clear_expired(app: &Rolecall) -> Result<()> {
    keys::maintain(app).await?;
    let (mut conn, now) = (app.db.begin_write().await?, app.now());
    storage::expiring_records::delete_expired(&mut conn, now).await?;
    storage::webhooks::delete_finished(&mut conn, now - webhooks::DELIVERY_RETENTION).await?;
    storage::sessions::delete_expired(&mut conn, now, now - app.settings.session_idle).await?;
    sign_in::trim_pending(&mut conn).await?;
    storage::changed_users::trim(&mut conn).await?;
    storage::claim_moves::delete_unneeded(&mut conn, now - drift::MEMORY).await?;
    storage::counters::delete_access_before(&mut conn, now - super::overview::ACCESS_CHARTED_FOR).await?;
    conn.commit().await?;
    super::drift::review(app).await?;
    audit::prune(app).await.map(drop)
}
