//! Opening a SQLite database, and the one connection through which a process writes to it. A single connection makes
//! writers queue fairly, and keeps its page cache valid.

use std::{path::Path, str::FromStr, sync::Arc, time::Duration};

use sqlx::{
    ConnectOptions, Connection, SqliteConnection, SqlitePool,
    migrate::Migrator,
    pool::PoolOptions,
    sqlite::{SqliteConnectOptions, SqliteJournalMode, SqliteSynchronous},
};
use tokio::sync::{Mutex, OwnedMutexGuard};

use super::{
    Query,
    database::{TIMEOUT, migration_error},
    queue::Queue,
};
use crate::support::{Error, Result};

static MIGRATIONS: Migrator = sqlx::migrate!("../migrations/sqlite");

pub(super) async fn open(url: &str) -> Result<(SqlitePool, Writer)> {
    let options = SqliteConnectOptions::from_str(url)?.journal_mode(SqliteJournalMode::Wal).busy_timeout(TIMEOUT);
    let path = options.get_filename();
    create_private_file(path)
        .map_err(|error| Error::Internal(format!("cannot create the database {}: {error}", path.display())))?;

    // Switching a new file to WAL ignores the busy timeout, and another process may be doing the same.
    let mut attempts_left = 50;
    let mut conn = loop {
        // Foreign keys are off for migrations. Otherwise rebuilding a table, as SQLite often needs, would cascade.
        match options.clone().foreign_keys(false).connect().await {
            Err(sqlx::Error::Database(error)) if error.message().contains("locked") && attempts_left > 0 => {
                attempts_left -= 1;
                tokio::time::sleep(Duration::from_millis(100)).await;
            }
            connected => break connected?,
        }
    };
    // sqlx takes no migration lock on SQLite; this transaction is one.
    let mut transaction = conn.begin_with("BEGIN IMMEDIATE").await?;
    let schema_version = || sqlx::query_scalar::<_, i64>("PRAGMA schema_version");
    let before = schema_version().fetch_one(&mut *transaction).await?;
    MIGRATIONS.run_direct(None, &mut *transaction, false).await.map_err(migration_error)?;
    let migrated = schema_version().fetch_one(&mut *transaction).await? != before;
    if migrated && sqlx::query("PRAGMA foreign_key_check").fetch_optional(&mut *transaction).await?.is_some() {
        return Err(Error::Internal("migrating the database would break its references; it was left untouched".into()));
    }
    transaction.commit().await?;
    let pool = PoolOptions::new().max_connections(8).acquire_timeout(TIMEOUT).test_before_acquire(false);
    let options = options.synchronous(SqliteSynchronous::Full).row_buffer_size(1024);
    let pool = pool.connect_with(options.clone().pragma("cache_size", "-512")).await?;
    conn.close().await?;
    // Keeps statement journals out of temporary files.
    let options = options.pragma("temp_store", "MEMORY");
    // What is deleted is overwritten, so that a deleted user's claims do not stay in free pages.
    Ok((pool, Writer::new(options.pragma("secure_delete", "ON"))))
}

pub(super) async fn in_memory() -> Result<(SqlitePool, Writer)> {
    // It lasts as long as one of its connections does.
    let options = SqliteConnectOptions::from_str("sqlite::memory:")?;
    let pool: SqlitePool =
        PoolOptions::new().idle_timeout(None).max_lifetime(None).connect_with(options.clone()).await?;
    MIGRATIONS.run_direct(None, &mut *pool.acquire().await?, false).await.map_err(migration_error)?;
    Ok((pool, Writer::new(options)))
}

/// Whether Rolecall has used the file. It makes and changes nothing.
pub(super) async fn is_in_use(url: &str) -> Result<bool> {
    let options = SqliteConnectOptions::from_str(url)?.create_if_missing(false).busy_timeout(TIMEOUT);
    if options.get_filename().try_exists().is_ok_and(|exists| !exists) || options.get_filename().is_dir() {
        return Ok(false);
    }
    let mut conn = options.connect().await?;
    let mut has_row = async |query| sqlx::query(query).fetch_optional(&mut conn).await.map(|row| row.is_some());
    let is_in_use = match has_row("SELECT 1 FROM sqlite_schema WHERE name = 'state'").await {
        Ok(true) => has_row("SELECT 1 FROM state").await,
        other => other,
    };
    Ok(conn.close().await.and(is_in_use)?)
}

/// The database holds people's claims, so only its owner may read it. SQLite gives its side files the same mode.
fn create_private_file(path: &Path) -> std::io::Result<()> {
    if let Some(folder) = path.parent() {
        std::fs::create_dir_all(folder)?;
    }
    let mut options = std::fs::OpenOptions::new();
    #[cfg(unix)]
    std::os::unix::fs::OpenOptionsExt::mode(&mut options, 0o600);
    match options.write(true).create_new(true).open(path) {
        Err(error) if error.kind() != std::io::ErrorKind::AlreadyExists => Err(error),
        _ => Ok(()),
    }
}

enum Slot {
    Unopened,
    Open(SqliteConnection),
    Closed,
}

pub(crate) struct Writer {
    options: SqliteConnectOptions,
    slot: Arc<Mutex<Slot>>,
}

impl Writer {
    fn new(options: SqliteConnectOptions) -> Self {
        Self { options: options.statement_cache_capacity(48), slot: Arc::new(Mutex::new(Slot::Unopened)) }
    }

    pub async fn acquire(&self) -> Result<WriterGuard> {
        let mut slot = Arc::clone(&self.slot).lock_owned().await;
        if let Slot::Unopened = *slot {
            *slot = Slot::Open(self.options.connect().await?);
        }
        Ok(WriterGuard { slot: Some(slot), queue: None })
    }

    pub async fn close(&self) {
        if let Slot::Open(conn) = std::mem::replace(&mut *self.slot.lock().await, Slot::Closed) {
            _ = conn.close().await;
        }
    }
}

/// Dropping it rolls back what has not been committed.
pub(crate) struct WriterGuard {
    slot: Option<OwnedMutexGuard<Slot>>,
    /// Set during a transaction.
    pub(super) queue: Option<Queue>,
}

impl WriterGuard {
    pub(super) fn conn(&mut self) -> sqlx::Result<&mut SqliteConnection> {
        match self.slot.as_deref_mut() {
            Some(Slot::Open(conn)) => Ok(conn),
            _ => Err(sqlx::Error::PoolClosed),
        }
    }

    /// The lock is taken with the first read.
    pub(super) fn begin(mut self) -> Self {
        self.queue.insert(Queue::default()).push(Query::new("BEGIN IMMEDIATE", Vec::new()));
        self
    }
}

impl Drop for WriterGuard {
    fn drop(&mut self) {
        let Some(mut slot) = self.slot.take().filter(|_| self.queue.is_some()) else { return };
        // If the rollback fails or never runs, the connection is dropped, which has the same effect.
        let Slot::Open(mut conn) = std::mem::replace(&mut *slot, Slot::Closed) else { return };
        *slot = Slot::Unopened;
        if let Ok(runtime) = tokio::runtime::Handle::try_current() {
            runtime.spawn(async move {
                match sqlx::query("ROLLBACK").execute(&mut conn).await {
                    Ok(_) => *slot = Slot::Open(conn),
                    Err(_) => _ = conn.close().await,
                }
            });
        }
    }
}
