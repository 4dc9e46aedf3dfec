//! Opening and migrating the database that a URL names, and connections and transactions on it.

use std::{path::Path, str::FromStr, sync::Arc, time::Duration};

use sqlx::{
    ConnectOptions, Connection, Executor, PgPool, Postgres, Sqlite, SqlitePool, Transaction,
    migrate::{MigrateError, Migrator},
    pool::{PoolConnection, PoolOptions},
    postgres::{PgConnectOptions, PgPoolOptions},
    sqlite::{SqliteConnectOptions, SqliteJournalMode, SqliteSynchronous},
};
use tokio::sync::{Mutex, OwnedMutexGuard};

use super::{
    sql,
    writer::{Writer, WriterGuard},
};
use crate::support::{Error, Result};

static SQLITE_MIGRATIONS: Migrator = sqlx::migrate!("../migrations/sqlite");
static POSTGRES_MIGRATIONS: Migrator = sqlx::migrate!("../migrations/postgres");

/// How long to wait for a connection, or for another process's lock.
const TIMEOUT: Duration = Duration::from_secs(10);
/// How long to wait behind this process's other writers.
const QUEUE_TIMEOUT: Duration = Duration::from_secs(30);

pub(crate) enum Db {
    Sqlite(SqlitePool, Box<Writer>),
    /// Writers queue at the mutex instead of in the database, where each would tie up a connection.
    Postgres(PgPool, Arc<Mutex<()>>),
}

/// A connection, on which each statement commits by itself, or a transaction.
pub(crate) enum Conn {
    Sqlite(PoolConnection<Sqlite>),
    SqliteTx(Transaction<'static, Sqlite>),
    SqliteWriter(WriterGuard),
    Postgres(PoolConnection<Postgres>),
    PostgresTx { transaction: Transaction<'static, Postgres>, _queue_guard: Option<OwnedMutexGuard<()>> },
}

impl Db {
    pub async fn open(url: &str) -> Result<Self> {
        match url.split_once("://") {
            Some(("sqlite", path)) if !matches!(path, "" | ":memory:") => open_sqlite(url).await,
            Some(("postgres" | "postgresql", _)) => Ok(Self::Postgres(open_postgres(url).await?, Arc::default())),
            _ => Err(Error::Malformed("the database URL must be `sqlite://PATH` or `postgres://…`".into())),
        }
    }

    pub async fn in_memory() -> Result<Self> {
        // It lasts as long as one of its connections does.
        let options = SqliteConnectOptions::from_str("sqlite::memory:")?;
        let pool: SqlitePool =
            PoolOptions::new().idle_timeout(None).max_lifetime(None).connect_with(options.clone()).await?;
        SQLITE_MIGRATIONS.run_direct(None, &mut *pool.acquire().await?, false).await.map_err(migration_error)?;
        Ok(Self::Sqlite(pool, Box::new(Writer::new(options))))
    }

    /// For reading.
    pub async fn conn(&self) -> Result<Conn> {
        Ok(match self {
            Self::Sqlite(pool, _) => Conn::Sqlite(pool.acquire().await?),
            Self::Postgres(pool, _) => Conn::Postgres(pool.acquire().await?),
        })
    }

    /// For writes that need no transaction. Drop it before beginning one.
    pub async fn writer(&self) -> Result<Conn> {
        match self {
            Self::Sqlite(_, writer) => with_queue_timeout(writer.acquire()).await?.map(Conn::SqliteWriter),
            Self::Postgres(..) => self.conn().await,
        }
    }

    /// A transaction in which every query sees the same moment.
    pub async fn begin_read(&self) -> Result<Conn> {
        Ok(match self {
            Self::Sqlite(pool, _) => Conn::SqliteTx(pool.begin().await?),
            Self::Postgres(pool, _) => {
                let transaction = pool.begin_with("BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY").await?;
                Conn::PostgresTx { transaction, _queue_guard: None }
            }
        })
    }

    /// A transaction that no other write transaction overlaps.
    pub async fn begin_write(&self) -> Result<Conn> {
        match self {
            Self::Sqlite(_, writer) => Ok(Conn::SqliteWriter(with_queue_timeout(writer.acquire()).await??.begin())),
            Self::Postgres(pool, queue) => {
                let _queue_guard = Some(with_queue_timeout(Arc::clone(queue).lock_owned()).await?);
                // A node that has frozen or been cut off must not keep the lock from the others for ever.
                let begin = "BEGIN ISOLATION LEVEL READ COMMITTED;
                    SET LOCAL idle_in_transaction_session_timeout = '30s'; SET LOCAL lock_timeout = '60s'";
                let transaction = pool.begin_with(begin).await?;
                let mut conn = Conn::PostgresTx { transaction, _queue_guard };
                sql!("SELECT id FROM state FOR UPDATE").run(&mut conn).await?;
                Ok(conn)
            }
        }
    }

    fn sqlite(&self) -> Result<&SqlitePool> {
        match self {
            Self::Sqlite(pool, _) => Ok(pool),
            Self::Postgres(..) => Err(Error::Conflict("only a SQLite database can be copied".into())),
        }
    }

    /// Not counting its free pages.
    pub async fn sqlite_bytes(&self) -> Result<i64> {
        let query = "SELECT (page_count - freelist_count) * page_size
                     FROM pragma_page_count, pragma_freelist_count, pragma_page_size";
        Ok(sqlx::query_scalar(query).fetch_one(self.sqlite()?).await?)
    }

    pub async fn copy_to(&self, file: &Path) -> Result<()> {
        let pool = self.sqlite()?;
        Ok(sqlx::query("VACUUM INTO $1").bind(file.to_string_lossy().into_owned()).execute(pool).await.map(drop)?)
    }

    /// An error unless the file is a sound database that Rolecall has used. Opening an empty one would make it so.
    pub async fn require_rolecall_sqlite(url: &str) -> Result<()> {
        let checked = async {
            let mut conn = SqliteConnectOptions::from_str(url)?.connect().await?;
            let query =
                "SELECT (SELECT COUNT(*) FROM state) = 1 AND (SELECT MIN(quick_check) FROM pragma_quick_check) = 'ok'";
            let is_sound = sqlx::query_scalar::<_, bool>(query).fetch_one(&mut conn).await;
            conn.close().await.and(is_sound)
        };
        match checked.await {
            Ok(true) => Ok(()),
            _ => Err(Error::Malformed("it is damaged, or not a database of Rolecall's".into())),
        }
    }

    /// Leaving WAL mode checkpoints the log, and fails while anyone else is connected. A corrupt file counts as not in
    /// use.
    pub async fn checkpoint_sqlite(url: &str) -> Result<()> {
        let options = SqliteConnectOptions::from_str(url)?.busy_timeout(Duration::from_secs(1));
        match options.journal_mode(SqliteJournalMode::Delete).connect().await {
            Ok(conn) => Ok(conn.close().await?),
            Err(sqlx::Error::Database(error)) if error.message().contains("locked") => {
                Err(Error::Conflict("the database is in use; stop the server first".into()))
            }
            Err(sqlx::Error::Database(error)) if matches!(error.code().as_deref(), Some("11" | "26")) => Ok(()),
            Err(error) => Err(error.into()),
        }
    }

    pub async fn close(&self) {
        match self {
            Self::Sqlite(pool, writer) => {
                writer.close().await;
                pool.close().await;
            }
            Self::Postgres(pool, _) => pool.close().await,
        }
    }
}

async fn with_queue_timeout<T>(wait: impl Future<Output = T>) -> Result<T> {
    Ok(tokio::time::timeout(QUEUE_TIMEOUT, wait).await.map_err(|_| sqlx::Error::PoolTimedOut)?)
}

impl Conn {
    /// Sends the queued writes. A loop calls this after each iteration, so that the statement cache is hit.
    pub async fn flush(&mut self) -> Result<()> {
        match self {
            Self::SqliteWriter(writer) => writer.flush().await,
            _ => Ok(()),
        }
    }

    pub async fn commit(self) -> Result<()> {
        match self {
            Self::SqliteWriter(writer) => writer.commit().await?,
            Self::SqliteTx(transaction) => transaction.commit().await?,
            Self::PostgresTx { transaction, .. } => transaction.commit().await?,
            Self::Sqlite(_) | Self::Postgres(_) => {}
        }
        Ok(())
    }
}

async fn open_sqlite(url: &str) -> Result<Db> {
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
    SQLITE_MIGRATIONS.run_direct(None, &mut *transaction, false).await.map_err(migration_error)?;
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
    // Fewer checkpoints copy the pages that every sign-in touches fewer times. The log is as durable as the file.
    Ok(Db::Sqlite(pool, Box::new(Writer::new(options.pragma("wal_autocheckpoint", "4000")))))
}

async fn open_postgres(url: &str) -> Result<PgPool> {
    let options = PgConnectOptions::from_str(url)?;
    // Directly, because a pool would retry and then report a timeout in place of the cause.
    let mut conn = options.connect().await?;
    POSTGRES_MIGRATIONS.run_direct(None, &mut conn, false).await.map_err(migration_error)?;
    conn.close().await?;
    // The same query can fit ten rows or a million, so a plan is made for its values. No query here runs long enough
    // to repay compiling it or starting workers.
    let planning = "SET plan_cache_mode = force_custom_plan; SET jit = off; SET max_parallel_workers_per_gather = 0";
    let pool = PgPoolOptions::new().max_connections(10).acquire_timeout(TIMEOUT);
    let pool = pool.after_connect(move |conn, _| Box::pin(async move { conn.execute(planning).await.map(drop) }));
    Ok(pool.connect_lazy_with(options))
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

fn migration_error(error: MigrateError) -> Error {
    match error {
        MigrateError::VersionMissing(version) => Error::Conflict(format!(
            "the database is from a newer version of Rolecall (it has migration {version}); it was left untouched"
        )),
        other => Error::Internal(format!("cannot migrate the database: {other}")),
    }
}
