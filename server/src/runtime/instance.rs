//! A running Rolecall: its database, keys and caches.

use std::{
    net::IpAddr,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering::Relaxed},
    },
};

use chrono::TimeDelta;
use rolecall_engine::{Timestamp, permission};
use tokio::sync::{Mutex, Notify, OnceCell, Semaphore};

use super::{
    Actor, Change, CheckCache, Snapshot,
    drift::Weighing,
    group_commit::GroupCommit,
    health::{self, Health},
    invalidation::{Invalidation, Watermark},
    labels::LabelCache,
    metrics::Metrics,
    snapshot::{self, SnapshotCache},
};
use crate::{
    model::{ActorRef, ChainHead},
    storage::{self, Conn, Db},
    support::{
        Error, Result, Settings,
        keyring::Keyring,
        rate_limit::{Quota, RateLimiter},
    },
    upstream::Upstream,
};

/// The rate at which a node writes refusals of unauthenticated callers to the audit log.
const ANONYMOUS_REFUSALS: Quota = Quota { burst: 1000, period: TimeDelta::days(1) };

/// How many previews a node works out at once, and as many changes.
const SCANS_AT_ONCE: usize = 2;

/// Cheap to clone.
#[derive(Clone)]
pub struct Rolecall(Arc<Parts>);

pub struct Parts {
    pub settings: Settings,
    pub(crate) db: Db,
    pub(crate) keys: Keyring,
    pub(crate) upstream: Upstream,
    pub(crate) webhook_client: OnceCell<reqwest::Client>,
    pub(crate) snapshots: SnapshotCache,
    pub(crate) labels: LabelCache,
    pub(crate) invalidation: Invalidation,
    pub(crate) check_cache: CheckCache,
    pub(crate) sweep_due: Notify,
    /// One of each kind of batch at a time, so that a sign-in waits behind few.
    pub(crate) sweeping: Mutex<()>,
    pub(crate) clearing: Mutex<()>,
    /// Pushes are worked out one after another, so that none is overtaken by the next.
    pub(crate) pushing: Mutex<()>,
    pub(crate) sign_ins: GroupCommit,
    pub(crate) weighing: Weighing,
    pub(crate) health: Health,
    /// SQLite's log may still have the claims of a deleted user.
    pub(crate) has_old_pages: AtomicBool,
    /// Apart, so that those who can only look cannot keep a change waiting.
    pub(crate) previews: Semaphore,
    pub(crate) saves: Semaphore,
    /// The audit events of refused bearer tokens, by token hash: a client that retries is logged once.
    pub(crate) refused_bearers: quick_cache::sync::Cache<String, i64>,
    /// By application.
    pub(crate) routine_refusals: quick_cache::sync::Cache<String, Arc<RateLimiter>>,
    pub(crate) sign_in_limiters: quick_cache::sync::Cache<IpAddr, Arc<RateLimiter>>,
    refusal_limiter: RateLimiter,
    pub(crate) metrics: Metrics,
}

impl Rolecall {
    /// Creates and migrates the database as needed. Contacts no provider.
    pub async fn open(settings: Settings) -> Result<Self> {
        Self::on(Db::open(&settings).await?, settings).await
    }

    /// An instance on an in-memory database, for one task at a time.
    pub(crate) async fn in_memory(settings: Settings) -> Result<Self> {
        Self::on(Db::in_memory().await?, settings).await
    }

    async fn on(db: Db, settings: Settings) -> Result<Self> {
        let opened = open_keyring(&mut db.conn().await?, &settings).await;
        if opened.is_err() {
            db.close().await;
        }
        let keys = opened?;
        Ok(Self(Arc::new(Parts {
            upstream: Upstream::new(&settings)?,
            settings,
            db,
            keys,
            webhook_client: OnceCell::new(),
            snapshots: SnapshotCache::default(),
            labels: LabelCache::default(),
            invalidation: Invalidation::default(),
            check_cache: CheckCache::default(),
            sweep_due: Notify::new(),
            sweeping: Mutex::default(),
            clearing: Mutex::default(),
            pushing: Mutex::default(),
            sign_ins: GroupCommit::default(),
            weighing: Weighing::default(),
            health: Health::default(),
            has_old_pages: AtomicBool::new(false),
            previews: Semaphore::new(SCANS_AT_ONCE),
            saves: Semaphore::new(SCANS_AT_ONCE),
            refused_bearers: quick_cache::sync::Cache::new(1024),
            routine_refusals: quick_cache::sync::Cache::new(1024),
            sign_in_limiters: quick_cache::sync::Cache::new(16_384),
            refusal_limiter: RateLimiter::default(),
            metrics: Metrics::default(),
        })))
    }

    pub fn now(&self) -> Timestamp {
        self.settings.clock.now()
    }

    /// The policy as it is now. The database is asked for its version each time, so a change by another process counts
    /// from the next request. Inside a [`Change`], use its `snapshot`.
    pub(crate) async fn snapshot(&self) -> Result<Arc<Snapshot>> {
        snapshot::current(self).await
    }

    /// As [`Self::snapshot`], for a caller that has just read the policy's version.
    pub(crate) async fn snapshot_at(&self, version: i64) -> Result<Arc<Snapshot>> {
        match self.snapshots.cached(version) {
            Some(snapshot) => Ok(snapshot),
            None => self.snapshot().await,
        }
    }

    /// The snapshot, for an actor who may read the console.
    pub(crate) async fn read_as(&self, actor: &Actor) -> Result<Arc<Snapshot>> {
        actor.require(permission::READ)?;
        self.snapshot().await
    }

    /// A transaction in which every query sees the same moment, with the policy of that moment and its last event.
    pub(crate) async fn begin_read(&self) -> Result<(Conn, Arc<Snapshot>, i64)> {
        // This notices a database that has gone back, and shares one load among those who wait for it.
        self.snapshot().await?;
        let mut conn = self.db.begin_read().await?;
        let state = storage::state::read(&mut conn).await?;
        let snapshot = snapshot::at_version(self, &mut conn, state.policy_version).await?;
        Ok((conn, snapshot, state.head.seq))
    }

    /// Begins a write transaction whose events are attributed to `actor`.
    pub(crate) async fn begin(&self, actor: ActorRef) -> Result<Change<'_>> {
        Change::begin(self, actor).await
    }

    /// Begins a change that needs a permission.
    pub(crate) async fn begin_as(&self, actor: &Actor, permission: &str) -> Result<Change<'_>> {
        actor.require(permission)?;
        self.begin_confirming(actor).await
    }

    /// The actor was authenticated when their request began, which may have been a while ago, so that is confirmed
    /// here, under the write lock.
    pub(crate) async fn begin_confirming(&self, actor: &Actor) -> Result<Change<'_>> {
        let mut change = self.begin(actor.who().clone()).await?;
        Box::pin(actor.confirm(&mut change)).await?;
        Ok(change)
    }

    pub(crate) async fn catch_up(&self) -> Result<Watermark> {
        self.invalidation.catch_up(&self.db, &self.snapshots).await
    }

    /// Whether an anonymous refusal may still go into the audit log. One that may not is counted.
    pub(crate) fn may_log_refusal(&self) -> bool {
        let allowed = self.refusal_limiter.check(ANONYMOUS_REFUSALS, self.now());
        self.metrics.unlogged_refusals.inc_by(u64::from(!allowed));
        allowed
    }

    /// Call once a user is deleted. If it cannot be done now, the clean-up tries again.
    pub(crate) async fn forget_old_pages(&self) {
        self.has_old_pages.store(false, Relaxed);
        if !self.db.forget_old_pages().await.is_ok_and(|is_done| is_done) {
            self.has_old_pages.store(true, Relaxed);
        }
    }

    /// Whether the database answers, and can be written.
    pub async fn ready(&self) -> Result<()> {
        health::check(self).await
    }

    pub async fn close(&self) {
        self.db.close().await;
    }
}

impl std::ops::Deref for Rolecall {
    type Target = Parts;

    fn deref(&self) -> &Parts {
        &self.0
    }
}

async fn open_keyring(conn: &mut Conn, settings: &Settings) -> Result<Keyring> {
    let unwrap = |wrapped: &str| {
        Keyring::unwrap(&settings.secret_key, wrapped).ok_or_else(|| {
            Error::Conflict(
                "the secret key is not the one that opens this database; \
                 set ROLECALL_SECRET_KEY to that key, or restore its key file"
                    .into(),
            )
        })
    };
    if let Some(wrapped) = storage::state::data_key(conn).await? {
        return unwrap(&wrapped);
    }
    let wrapped = Keyring::wrap_new(&settings.secret_key)?;
    storage::state::create(conn, &wrapped, &ChainHead::empty(&unwrap(&wrapped)?)).await?;
    // Another process may have got there first; its key is then the one.
    unwrap(&storage::state::data_key(conn).await?.unwrap_or_default())
}
