//! Opening a PostgreSQL database, and its connections.
//!
//! The pool is not sqlx's, which spends a round trip on each connection that comes back to it.

use std::{
    path::Path,
    str::FromStr,
    sync::Arc,
    time::{Duration, Instant},
};

use deadpool::managed::{self, Metrics, Object, PoolError, QueueMode, RecycleResult};
use sqlx::{
    ConnectOptions, Connection, Executor, PgConnection,
    migrate::{Migrate, Migrator},
    postgres::{PgConnectOptions, PgSslMode},
};
use tokio::sync::{Mutex, OwnedMutexGuard};

use super::{
    database::{TIMEOUT, migration_error},
    queue::Queue,
};
use crate::support::{Error, Result, Settings};

static MIGRATIONS: Migrator = sqlx::migrate!("../migrations/postgres");

/// A connection that has been idle for longer, or since another one failed, is tried before it is handed out.
const TRUSTED_FOR: Duration = Duration::from_millis(500);
const MAX_IDLE: Duration = Duration::from_secs(600);
const CONNECT_AGAIN_AFTER: Duration = Duration::from_millis(200);

const CA_PARAMETERS: [&str; 3] = ["sslrootcert", "ssl-root-cert", "ssl-ca"];
/// The others that sqlx reads from a URL.
const PARAMETERS: &str = "sslmode ssl-mode sslcert ssl-cert sslkey ssl-key statement-cache-capacity host hostaddr port dbname user password application_name options";

fn parameters(url: &str) -> url::form_urlencoded::Parse<'_> {
    url::form_urlencoded::parse(url.split_once('?').unwrap_or_default().1.as_bytes())
}

/// By their names alone, since one may be a misspelt `password`.
fn warn_of_unknown_parameters(url: &str) {
    for (name, _) in parameters(url) {
        if !PARAMETERS.split(' ').chain(CA_PARAMETERS).any(|known| name.split('[').next() == Some(known)) {
            tracing::warn!(%name, "a parameter of the database's URL is unknown, and is ignored");
        }
    }
}

fn options(url: &str, settings: &Settings) -> Result<PgConnectOptions> {
    // PgBouncer refuses this parameter, and no column is a float.
    let options = PgConnectOptions::from_str(url)?.extra_float_digits(None);
    let own_ca = parameters(url).find(|(name, _)| CA_PARAMETERS.contains(&&**name));
    if let Some((name, file)) = own_ca.as_ref().filter(|(_, file)| !Path::new(&**file).exists())
        && matches!(options.get_ssl_mode(), PgSslMode::VerifyCa | PgSslMode::VerifyFull)
    {
        return Err(Error::Malformed(format!("`{name}` in the database's URL names {file}, which does not exist")));
    }
    let has_own_ca = own_ca.is_some() || std::env::var_os("PGSSLROOTCERT").is_some();
    Ok(match settings.extra_ca_pem.clone().filter(|_| !has_own_ca) {
        Some(pem) => options.ssl_root_cert_from_pem(pem),
        None => options,
    })
}

async fn has_table(conn: &mut PgConnection, name: &str) -> Result<bool> {
    Ok(sqlx::query_scalar("SELECT to_regclass($1) IS NOT NULL").bind(name).fetch_one(conn).await?)
}

/// Whether Rolecall has used the database. It changes nothing.
pub(super) async fn is_in_use(url: &str, settings: &Settings) -> Result<bool> {
    let mut conn = connect(&options(url, settings)?).await?;
    let is_in_use = has_table(&mut conn, "state").await? && conn.fetch_optional("SELECT 1 FROM state").await?.is_some();
    Ok(conn.close().await.map(|()| is_in_use)?)
}

async fn connect(options: &PgConnectOptions) -> sqlx::Result<PgConnection> {
    let timed_out = |_| std::io::Error::new(std::io::ErrorKind::TimedOut, "it did not answer");
    tokio::time::timeout(TIMEOUT, options.connect()).await.map_err(timed_out)?
}

/// A database that is up to date is only read, so the role needs no right to create anything.
async fn migrate(conn: &mut PgConnection) -> Result<()> {
    const TABLE: &str = "_sqlx_migrations";
    if has_table(conn, TABLE).await? {
        let applied = conn.list_applied_migrations(TABLE).await.map_err(migration_error)?;
        let applied = Vec::from_iter(applied.iter().map(|it| (it.version, &it.checksum)));
        if MIGRATIONS.iter().map(|it| (it.version, &it.checksum)).eq(applied.iter().copied()) {
            return Ok(());
        }
        if let Some((version, _)) = applied.iter().find(|(version, _)| !MIGRATIONS.version_exists(*version)) {
            return Err(migration_error(sqlx::migrate::MigrateError::VersionMissing(*version)));
        }
    }
    // In one transaction, which a pooler keeps on one connection.
    let mut transaction = conn.begin().await?;
    transaction.execute("SELECT pg_advisory_xact_lock(hashtext('rolecall migrations'))").await?;
    MIGRATIONS.run_direct(None, &mut *transaction, false).await.map_err(migration_error)?;
    Ok(transaction.commit().await?)
}

struct Manager {
    options: PgConnectOptions,
    /// When a connection was last given up. If the server has restarted, the others are dead too.
    failed_at: std::sync::Mutex<Option<Instant>>,
}

impl Manager {
    fn failed_at(&self) -> std::sync::MutexGuard<'_, Option<Instant>> {
        self.failed_at.lock().unwrap_or_else(std::sync::PoisonError::into_inner)
    }
}

struct Pooled {
    conn: PgConnection,
    used_at: Instant,
}

impl managed::Manager for Manager {
    type Type = Pooled;
    type Error = sqlx::Error;

    async fn create(&self) -> sqlx::Result<Pooled> {
        let mut conn = connect(&self.options).await?;
        // The same query can fit ten rows or a million, so a plan is made for its values. No query here runs long enough
        // to repay compiling it or starting workers.
        let planning =
            "SET plan_cache_mode = force_custom_plan; SET jit = off; SET max_parallel_workers_per_gather = 0";
        conn.execute(planning).await.map(|_| Pooled { conn, used_at: Instant::now() })
    }

    async fn recycle(&self, pooled: &mut Pooled, _: &Metrics) -> RecycleResult<sqlx::Error> {
        if pooled.used_at.elapsed() > TRUSTED_FOR || self.failed_at().is_some_and(|at| at >= pooled.used_at) {
            pooled.conn.ping().await?;
        }
        Ok(())
    }
}

pub(crate) struct Pool {
    connections: managed::Pool<Manager>,
    /// Writers queue here instead of in the database, where each would tie up a connection.
    pub(super) writers: Arc<Mutex<()>>,
}

impl Pool {
    pub async fn open(url: &str, settings: &Settings) -> Result<Self> {
        let options = options(url, settings)?;
        let mut conn = connect(&options).await?;
        warn_of_unknown_parameters(url);
        migrate(&mut conn).await?;
        conn.close().await?;
        let manager = Manager { options, failed_at: Default::default() };
        let builder = managed::Pool::builder(manager).max_size(settings.database_connections);
        let connections = builder.queue_mode(QueueMode::Lifo).build().map_err(|it| Error::Internal(it.to_string()))?;
        Ok(Self { connections, writers: Arc::default() })
    }

    /// Waits for a server that is starting, or has no connection to spare.
    pub async fn acquire(&self) -> Result<Link> {
        let acquire = async {
            loop {
                match self.connections.get().await {
                    Err(PoolError::Backend(error)) if is_temporary(&error) => {
                        tokio::time::sleep(CONNECT_AGAIN_AFTER).await
                    }
                    Err(PoolError::Backend(error)) => return Err(error),
                    other => return other.map_err(|_| sqlx::Error::PoolClosed),
                }
            }
        };
        let pooled =
            tokio::time::timeout(TIMEOUT, Box::pin(acquire)).await.map_err(|_| sqlx::Error::PoolTimedOut)??;
        Ok(Link { pooled: Some(pooled), is_busy: false, in_transaction: false, queue: None, turn: None })
    }

    pub async fn close_idle(&self) {
        self.close_those_idle_for(MAX_IDLE).await;
    }

    async fn close_those_idle_for(&self, idle: Duration) {
        for pooled in self.connections.retain(|pooled, _| pooled.used_at.elapsed() < idle).removed {
            _ = tokio::time::timeout(TIMEOUT, pooled.conn.close()).await;
        }
    }

    pub async fn close(&self) {
        self.close_those_idle_for(Duration::ZERO).await;
        self.connections.close();
    }
}

fn is_temporary(error: &sqlx::Error) -> bool {
    match error {
        sqlx::Error::Io(error) => error.kind() == std::io::ErrorKind::ConnectionRefused,
        // Too many connections; starting up.
        sqlx::Error::Database(error) => matches!(error.code().as_deref(), Some("53300" | "57P03")),
        _ => false,
    }
}

/// A connection from the pool. Dropping it rolls back what has not been committed.
pub(crate) struct Link {
    pooled: Option<Object<Manager>>,
    /// A statement was sent, and has failed or is not answered yet.
    is_busy: bool,
    pub(super) in_transaction: bool,
    /// Set during a write transaction.
    pub(super) queue: Option<Queue>,
    pub(super) turn: Option<OwnedMutexGuard<()>>,
}

impl Link {
    /// Call [`Self::finish`] once the statement has succeeded.
    pub(super) fn start(&mut self) -> sqlx::Result<&mut PgConnection> {
        self.is_busy = true;
        self.pooled.as_mut().map(|pooled| &mut pooled.conn).ok_or(sqlx::Error::PoolClosed)
    }

    pub(super) fn finish(&mut self) {
        self.is_busy = false;
        if let Some(pooled) = &mut self.pooled {
            pooled.used_at = Instant::now();
        }
    }

    /// For statements without values, which may be several.
    pub(super) async fn execute(&mut self, statements: &'static str) -> Result<()> {
        self.start()?.execute(statements).await?;
        self.finish();
        Ok(())
    }
}

impl Drop for Link {
    fn drop(&mut self) {
        let Some(pooled) = self.pooled.take() else { return };
        match (self.is_busy, self.in_transaction, tokio::runtime::Handle::try_current()) {
            (false, false, _) => {}
            (false, true, Ok(runtime)) => {
                // If this fails or never runs, that link is still busy, and closes the connection.
                let (queue, turn) = (None, self.turn.take());
                let mut link = Self { pooled: Some(pooled), is_busy: true, in_transaction: true, queue, turn };
                runtime.spawn(async move {
                    let rolled_back = tokio::time::timeout(TIMEOUT, link.execute("ROLLBACK")).await;
                    link.in_transaction = !matches!(rolled_back, Ok(Ok(())));
                    drop(link);
                });
            }
            _ => {
                if let Some(pool) = Object::pool(&pooled) {
                    *pool.manager().failed_at() = Some(Instant::now());
                }
                drop(Object::take(pooled));
            }
        }
    }
}
