//! Cache invalidation across nodes, without a query for each request.
//!
//! The node polls the list of changed users at least every [`MAX_STALENESS`], and after each commit of its own. The
//! request that finds a poll due makes it, so there is no background task whose failure could leave stale entries in
//! use.

use std::{
    collections::HashMap,
    sync::{
        PoisonError, RwLock, RwLockReadGuard,
        atomic::{AtomicU64, Ordering::SeqCst},
    },
    time::{Duration, Instant},
};

use super::snapshot::SnapshotCache;
use crate::{
    storage::{
        self, Db,
        changed_users::{ChangedUsers, MAX_ENTRIES},
    },
    support::{Error, Result},
};

const MAX_STALENESS: Duration = Duration::from_millis(500);
/// How long a proxy check or `/readyz` waits for the database.
pub(crate) const DATABASE_TIMEOUT: Duration = Duration::from_secs(3);

/// How far this node had read the list of changes. Take one before reading the data that is to be cached.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Watermark {
    policy_version: i64,
    position: i64,
    /// Raised to invalidate everything.
    epoch: u64,
}

/// When a request arrived, by the clock and by this node's commits.
#[derive(Clone, Copy)]
struct Arrival {
    at: Instant,
    commits: u64,
}

#[derive(Default)]
struct State {
    /// When the last successful poll began.
    polled: Option<Arrival>,
    watermark: Watermark,
    /// The position of each user's last change in this epoch.
    changed: HashMap<String, i64>,
}

impl State {
    fn is_fresh_for(&self, request: Arrival) -> bool {
        self.polled.is_some_and(|polled| polled.commits >= request.commits && request.at < polled.at + MAX_STALENESS)
    }

    /// As after a failover to a replica that was behind.
    fn is_rollback(&self, changes: &ChangedUsers) -> bool {
        changes.position < self.watermark.position || changes.policy_version < self.watermark.policy_version
    }

    fn apply(&mut self, changes: ChangedUsers) {
        let has_missed_some = self.is_rollback(&changes) || changes.position - self.watermark.position >= MAX_ENTRIES;
        if has_missed_some || self.changed.len() as i64 >= MAX_ENTRIES {
            (self.watermark.epoch, self.changed) = (self.watermark.epoch + 1, HashMap::new());
        } else {
            self.changed.extend(changes.changed.into_iter().rev().map(|(id, user_id)| (user_id, id)));
        }
        self.watermark =
            Watermark { policy_version: changes.policy_version, position: changes.position, ..self.watermark };
    }
}

#[derive(Default)]
pub(crate) struct Invalidation {
    state: RwLock<State>,
    commits: AtomicU64,
    polling: tokio::sync::Mutex<()>,
}

impl Invalidation {
    fn state(&self) -> RwLockReadGuard<'_, State> {
        self.state.read().unwrap_or_else(PoisonError::into_inner)
    }

    fn now(&self) -> Arrival {
        Arrival { at: Instant::now(), commits: self.commits.load(SeqCst) }
    }

    /// Call before the change is acknowledged.
    pub fn note_commit(&self) {
        self.commits.fetch_add(1, SeqCst);
    }

    pub fn clear(&self) {
        self.state.write().unwrap_or_else(PoisonError::into_inner).watermark.epoch += 1;
    }

    /// Polls the database, if that is due. Requests that arrive together share one poll.
    pub async fn catch_up(&self, db: &Db, snapshots: &SnapshotCache) -> Result<Watermark> {
        let arrived = self.now();
        let fresh = || Some(self.state()).filter(|state| state.is_fresh_for(arrived)).map(|state| state.watermark);
        if let Some(watermark) = fresh() {
            return Ok(watermark);
        }
        let poll = async {
            let _polling = self.polling.lock().await;
            if let Some(watermark) = fresh() {
                return Ok(watermark);
            }
            let (polled, position) = (self.now(), self.state().watermark.position);
            // Whatever the cause, a node that cannot tell what has changed is out of service for proxy checks.
            let changes = storage::changed_users::since(&mut db.conn().await?, position).await;
            let changes = changes.map_err(|error| {
                if error.is_database_outage() {
                    error
                } else {
                    Error::Unavailable(format!("cannot poll for changes: {error}"))
                }
            })?;
            let mut state = self.state.write().unwrap_or_else(PoisonError::into_inner);
            if state.is_rollback(&changes) {
                snapshots.clear();
            }
            state.apply(changes);
            state.polled = Some(polled);
            Ok(state.watermark)
        };
        // Boxed, so that the usual case does not pay for a large future.
        Box::pin(tokio::time::timeout(DATABASE_TIMEOUT, poll)).await.map_err(|_| sqlx::Error::PoolTimedOut)?
    }

    /// Whether data about a user that was read after `watermark` is still valid. False in case of doubt.
    pub fn is_current(&self, user_id: &str, watermark: Watermark) -> bool {
        let (now, state) = (self.now(), self.state());
        state.is_fresh_for(now)
            && (watermark.epoch, watermark.policy_version) == (state.watermark.epoch, state.watermark.policy_version)
            && state.changed.get(user_id).is_none_or(|changed| *changed <= watermark.position)
    }
}
