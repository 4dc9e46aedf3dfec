//! Knowing that what this node remembers is still true, without asking the database at each request.
//!
//! The node asks what has changed at least every [`TRUSTED_FOR`], and again after each commit of its own. Asking is
//! done by the request that finds it due, so there is no background task whose death could leave old answers standing.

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
        changed_users::{KEPT, News},
    },
    support::Result,
};

const TRUSTED_FOR: Duration = Duration::from_millis(500);
/// How long a request waits for the database's word before it is refused.
pub(crate) const PATIENCE: Duration = Duration::from_secs(3);

/// How far this node had read. Take one before reading what is to be remembered.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Mark {
    pub policy_version: i64,
    position: i64,
    /// How many times the node had forgotten everything.
    era: u64,
}

/// When a request arrived, by the clock and by this node's commits.
#[derive(Clone, Copy)]
struct Moment {
    at: Instant,
    commits: u64,
}

#[derive(Default)]
struct Known {
    /// When the last question that was answered was sent.
    asked: Option<Moment>,
    mark: Mark,
    /// The position of each user's last change in this era.
    changed: HashMap<String, i64>,
}

impl Known {
    fn serves(&self, request: Moment) -> bool {
        self.asked.is_some_and(|asked| asked.commits >= request.commits && request.at < asked.at + TRUSTED_FOR)
    }

    /// As after a failover to a replica that was behind.
    fn has_gone_back(&self, news: &News) -> bool {
        news.position < self.mark.position || news.policy_version < self.mark.policy_version
    }

    fn learn(&mut self, news: News) {
        let has_missed_some = self.has_gone_back(&news) || news.position - self.mark.position >= KEPT;
        if has_missed_some || self.changed.len() as i64 >= KEPT {
            (self.mark.era, self.changed) = (self.mark.era + 1, HashMap::new());
        } else {
            self.changed.extend(news.changed.into_iter().rev().map(|(id, user_id)| (user_id, id)));
        }
        self.mark = Mark { policy_version: news.policy_version, position: news.position, ..self.mark };
    }
}

#[derive(Default)]
pub(crate) struct Freshness {
    known: RwLock<Known>,
    commits: AtomicU64,
    asking: tokio::sync::Mutex<()>,
}

impl Freshness {
    fn known(&self) -> RwLockReadGuard<'_, Known> {
        self.known.read().unwrap_or_else(PoisonError::into_inner)
    }

    fn now(&self) -> Moment {
        Moment { at: Instant::now(), commits: self.commits.load(SeqCst) }
    }

    /// Call before the change is acknowledged.
    pub fn note_commit(&self) {
        self.commits.fetch_add(1, SeqCst);
    }

    pub fn forget(&self) {
        self.known.write().unwrap_or_else(PoisonError::into_inner).mark.era += 1;
    }

    /// Asks the database what has changed, if that is due. Requests that arrive together share one question.
    pub async fn catch_up(&self, db: &Db, snapshots: &SnapshotCache) -> Result<Mark> {
        let arrived = self.now();
        let served = || Some(self.known()).filter(|known| known.serves(arrived)).map(|known| known.mark);
        if let Some(mark) = served() {
            return Ok(mark);
        }
        let ask = async {
            let _only_asker = self.asking.lock().await;
            if let Some(mark) = served() {
                return Ok(mark);
            }
            let (asked, position) = (self.now(), self.known().mark.position);
            let news = storage::changed_users::since(&mut db.conn().await?, position).await?;
            let mut known = self.known.write().unwrap_or_else(PoisonError::into_inner);
            if known.has_gone_back(&news) {
                snapshots.forget();
            }
            known.learn(news);
            known.asked = Some(asked);
            Ok(known.mark)
        };
        tokio::time::timeout(PATIENCE, ask).await.map_err(|_| sqlx::Error::PoolTimedOut)?
    }

    /// Whether what was read about a user after `mark` is known to be true still. In doubt, it is not.
    pub fn vouches_for(&self, user_id: &str, mark: Mark) -> bool {
        let (now, known) = (self.now(), self.known());
        known.serves(now)
            && (mark.era, mark.policy_version) == (known.mark.era, known.mark.policy_version)
            && known.changed.get(user_id).is_none_or(|changed| *changed <= mark.position)
    }

    /// The policy's version, if the database gave it recently. This node's own commits may have raised it since.
    pub fn recent_policy_version(&self) -> Option<i64> {
        let known = self.known();
        known.serves(Moment { at: Instant::now(), commits: 0 }).then_some(known.mark.policy_version)
    }
}
