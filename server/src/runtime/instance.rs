//! A running Rolecall: its database, keys and caches.

use std::{net::IpAddr, sync::Arc};

use chrono::TimeDelta;
use rolecall_engine::Timestamp;
use tokio::sync::{Notify, OnceCell};

use super::{
    Passes,
    freshness::{self, Freshness},
    metrics::Metrics,
    snapshot::SnapshotCache,
};
use crate::{
    model::ChainHead,
    storage::{self, Conn, Db},
    support::{
        Error, Result, Settings,
        allowance::{Allowance, Rate},
        keyring::Keyring,
    },
    upstream::Upstream,
};

/// How many refusals of people who have proved nothing a node puts in the audit log.
const ANONYMOUS_REFUSALS: Rate = Rate { burst: 1000, period: TimeDelta::days(1) };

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
    pub(crate) freshness: Freshness,
    pub(crate) passes: Passes,
    pub(crate) sweep_due: Notify,
    /// The audit events of refused bearer tokens, by token hash: a client that retries is logged once.
    pub(crate) refused_bearers: quick_cache::sync::Cache<String, i64>,
    pub(crate) sign_in_allowances: quick_cache::sync::Cache<IpAddr, Arc<Allowance>>,
    refusal_allowance: Allowance,
    pub(crate) metrics: Metrics,
}

impl Rolecall {
    /// Creates and migrates the database as needed. Contacts no provider.
    pub async fn open(settings: Settings) -> Result<Self> {
        Self::on(Db::open(settings.database_url.expose()).await?, settings).await
    }

    /// An instance that keeps nothing, for one task at a time.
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
            freshness: Freshness::default(),
            passes: Passes::default(),
            sweep_due: Notify::new(),
            refused_bearers: quick_cache::sync::Cache::new(1024),
            sign_in_allowances: quick_cache::sync::Cache::new(16_384),
            refusal_allowance: Allowance::default(),
            metrics: Metrics::default(),
        })))
    }

    pub fn now(&self) -> Timestamp {
        self.settings.clock.now()
    }

    /// Whether an anonymous refusal may still go into the audit log. One that may not is counted.
    pub(crate) fn may_log_refusal(&self) -> bool {
        let allowed = self.refusal_allowance.take(ANONYMOUS_REFUSALS, self.now());
        self.metrics.unlogged_refusals.inc_by(u64::from(!allowed));
        allowed
    }

    /// Whether the database answers.
    pub async fn ready(&self) -> Result<()> {
        let ask = async { storage::state::policy_version(&mut self.db.conn().await?).await.map(drop) };
        tokio::time::timeout(freshness::PATIENCE, ask).await.map_err(|_| sqlx::Error::PoolTimedOut)?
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
