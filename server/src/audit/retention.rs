//! Removing events that are older than the retention, so that what is left still verifies.

use chrono::TimeDelta;
use rolecall_engine::Timestamp;
use serde_json::json;
use tracing::instrument;

use crate::{
    model::{ActorRef, Entry, Event, EventType, Floor, event_hash},
    runtime::{Rolecall, bulk},
    storage::{self, Conn, audit::Selection},
    support::{Error, Result},
};

/// Few enough to check and remove in a moment.
const BATCH: usize = 1000;
/// Events are left this much longer, so that they go in one lot a day and not in one a minute.
const SLACK: TimeDelta = TimeDelta::days(1);

/// Returns how many events were removed.
#[instrument(name = "audit.prune", level = "debug", skip_all)]
pub async fn prune(app: &Rolecall) -> Result<usize> {
    let Some(cutoff) = app.settings.audit_retention.map(|kept| app.now() - kept) else { return Ok(0) };
    let oldest =
        storage::audit::oldest_first(&mut app.db.conn().await?, &Selection::default(), (0, i64::MAX), 1).await?;
    if oldest.first().is_none_or(|row| row.at >= cutoff - SLACK) {
        return Ok(0);
    }
    let mut removed = 0;
    loop {
        let mut change = app.begin(ActorRef::system()).await?;
        let floor = storage::state::floor(&mut change.conn).await?;
        let rows =
            storage::audit::oldest_first(&mut change.conn, &Selection::default(), (floor.seq, i64::MAX), BATCH).await?;
        let (mut seq, mut hash) = (floor.seq, floor.hash.clone());
        for row in rows.into_iter().take_while(|row| row.at < cutoff) {
            // Removing a broken link would remove the evidence of it.
            if !floor.has_valid_mac(&app.keys) || row.hash != event_hash(&app.keys, &hash, &row) {
                return Err(Error::Conflict(format!(
                    "the audit chain is broken at event {}, so nothing more is removed",
                    seq + 1
                )));
            }
            change.counters.count_event(&row, -1);
            (seq, hash) = (row.seq, row.hash);
        }
        if seq == floor.seq {
            change.commit().await?;
            return bulk::run(app, &storage::holdings::ended(cutoff)).await.map(|()| removed);
        }
        let after = json!({"firstSeq": floor.seq + 1, "lastSeq": seq, "lastHash": hash, "before": cutoff});
        storage::state::raise_floor(&mut change.conn, &Floor::sealed(&app.keys, seq, hash)).await?;
        storage::audit::delete_through(&mut change.conn, seq).await?;
        change.record(Entry::new(EventType::AuditPruned).change((), after)?).await?;
        bulk::continue_or_commit(change, false).await?;
        removed += (seq - floor.seq) as usize;
    }
}

/// An error if retention has removed the records of that time, since an answer would look complete and not be.
pub(crate) async fn require_retained(conn: &mut Conn, time: Timestamp) -> Result<()> {
    let selection = Selection { kinds: Some(vec![EventType::AuditPruned.as_str()]), ..Selection::default() };
    let last = storage::audit::newest_first(conn, &selection, None, 1).await?.pop().map(Event::from_row).transpose()?;
    let cutoff = last.and_then(|event| event.after["before"].as_str()?.parse::<Timestamp>().ok());
    match cutoff {
        Some(cutoff) if time < cutoff => Err(Error::invalid(
            "from",
            format!("is before {}, and retention has removed the records of that time", cutoff.format("%F %R UTC")),
        )),
        _ => Ok(()),
    }
}
