//! Checking the hash chain.

use rolecall_engine::permission;
use schemars::JsonSchema;
use serde::Serialize;
use tracing::instrument;

use crate::{
    model::event_hash,
    runtime::{Actor, Rolecall},
    storage::{self, audit::Selection},
    support::Result,
};

const BATCH: usize = 1000;

#[derive(Debug, Clone, PartialEq, Eq, Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct Verification {
    pub intact: bool,
    /// How many events were found sound.
    pub checked: i64,
    /// Where the log begins: 1, unless retention has removed events.
    pub first_seq: i64,
    /// The `seq` and hash of the last event. Keep them elsewhere to notice a rollback of the whole database.
    pub head_seq: i64,
    pub head_hash: String,
    pub broken_at: Option<i64>,
    pub problem: Option<String>,
}

/// Checks every event.
#[instrument(name = "audit.verify", level = "debug", skip_all)]
pub async fn verify(app: &Rolecall, actor: &Actor) -> Result<Verification> {
    verify_recent(app, actor, i64::MAX).await
}

/// Checks the last `count` events, which is quick enough to do for a page.
#[instrument(name = "audit.verify_recent", level = "debug", skip_all)]
pub async fn verify_recent(app: &Rolecall, actor: &Actor, count: i64) -> Result<Verification> {
    actor.require(permission::READ)?;
    let mut conn = app.db.begin_read().await?;
    let head = storage::state::read(&mut conn).await?.head;
    let floor = storage::state::floor(&mut conn).await?;
    let start = head.seq.saturating_sub(count).max(floor.seq);
    let is_forged_below =
        !storage::audit::newest_first(&mut conn, &Selection::default(), Some(floor.seq.saturating_add(1)), 1)
            .await?
            .is_empty();
    let before = storage::audit::find(&mut conn, start).await?;
    let (mut seq, mut hash) = (start, before.map_or_else(|| floor.hash.clone(), |row| row.hash));
    let reached = app.settings.progress.begin("Checking the audit chain", head.seq - start);
    let problem = 'walk: loop {
        if !floor.has_valid_mac(&app.keys) {
            break Some("follows a beginning that has been tampered with");
        } else if is_forged_below {
            break Some("should be the first, but events have been put before it");
        }
        let rows = storage::audit::oldest_first(&mut conn, &Selection::default(), (seq, i64::MAX), BATCH).await?;
        for row in &rows {
            if row.seq != seq + 1 {
                break 'walk Some("is missing");
            } else if row.hash != event_hash(&app.keys, &hash, row) {
                break 'walk Some("has been altered, or does not follow from the one before it");
            }
            (seq, hash) = (row.seq, row.hash.clone());
        }
        reached((seq - start).unsigned_abs());
        if rows.len() < BATCH {
            let complete = head.has_valid_mac(&app.keys) && (seq, &hash) == (head.seq, &head.hash);
            break (!complete).then_some("should come next, but the log ends early or its end has been tampered with");
        }
    };
    Ok(Verification {
        intact: problem.is_none(),
        checked: seq - start,
        first_seq: floor.seq.saturating_add(1),
        head_seq: head.seq,
        head_hash: head.hash,
        broken_at: problem.map(|_| seq + 1),
        problem: problem.map(|problem| format!("Event {} {problem}.", seq + 1)),
    })
}
