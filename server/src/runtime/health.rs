//! Whether this node can do its work: `/readyz`.

use std::{
    sync::{Mutex, MutexGuard, PoisonError},
    time::{Duration, Instant},
};

use chrono::TimeDelta;
use serde::{Deserialize, Serialize};

use super::{Rolecall, invalidation::DATABASE_TIMEOUT};
use crate::{
    storage::{self, expiring_records::ExpiringRecord},
    support::{Error, Result, Secret},
};

/// For how long one write stands as proof that the database can be written.
const PROOF_LASTS: Duration = Duration::from_secs(5);
/// How long a probe waits behind other writers. One that is still waiting then proves nothing.
const PROBE_TIMEOUT: Duration = Duration::from_secs(1);
/// About what a sign-in writes. On a full disk there may still be room for less.
const BYTES_AFTER_FAILURE: usize = 384 * 1024;

#[derive(Default)]
pub(crate) struct Health {
    writes: Mutex<Writes>,
    probing: tokio::sync::Mutex<()>,
}

#[derive(Clone, Copy, Default)]
struct Writes {
    succeeded_at: Option<Instant>,
    /// Only a probe clears this.
    has_failed: bool,
}

#[derive(Serialize, Deserialize)]
struct Probe(String);

impl ExpiringRecord for Probe {
    const KIND: &str = "probe";
    const LIFETIME: TimeDelta = TimeDelta::zero();
}

impl Health {
    fn writes(&self) -> MutexGuard<'_, Writes> {
        self.writes.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn note_write(&self) {
        self.writes().succeeded_at = Some(Instant::now());
    }

    /// Call with the error of a write.
    pub fn note_failure(&self, error: &Error) {
        self.writes().has_failed |= error.is_database_outage();
    }
}

pub(super) async fn check(app: &Rolecall) -> Result<()> {
    let check = async {
        storage::state::policy_version(&mut app.db.conn().await?).await?;
        let _probing = app.health.probing.lock().await;
        let Writes { succeeded_at, has_failed } = *app.health.writes();
        if !has_failed && succeeded_at.is_some_and(|at| at.elapsed() < PROOF_LASTS) {
            return Ok(());
        }
        match tokio::time::timeout(PROBE_TIMEOUT, probe(app, if has_failed { BYTES_AFTER_FAILURE } else { 0 })).await {
            Ok(probed) => {
                *app.health.writes() = Writes { succeeded_at: Some(Instant::now()), has_failed: probed.is_err() };
                probed
            }
            Err(_) if has_failed => Err(sqlx::Error::PoolTimedOut.into()),
            Err(_) => {
                app.health.note_write();
                Ok(())
            }
        }
    };
    tokio::time::timeout(DATABASE_TIMEOUT, check).await.map_err(|_| sqlx::Error::PoolTimedOut)?
}

async fn probe(app: &Rolecall, bytes: usize) -> Result<()> {
    let (key, probe) = (Secret::new(Probe::KIND), Probe(" ".repeat(bytes)));
    storage::expiring_records::replace(&mut app.db.writer().await?, &app.keys, &key, &probe, app.now()).await
}
