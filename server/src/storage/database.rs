//! The database that a URL names, and connections and transactions on it.

use std::{path::Path, str::FromStr, sync::Arc, time::Duration};

use sqlx::{
    ConnectOptions, Connection, Sqlite, SqlitePool, Transaction,
    migrate::MigrateError,
    pool::PoolConnection,
    sqlite::{SqliteConnectOptions, SqliteJournalMode},
};

use super::{
    Dialect, Query, postgres,
    queue::Queue,
    sql,
    sqlite::{self, Writer, WriterGuard},
};
use crate::support::{Error, Result, Settings, in_words};

/// How long to wait for a connection, or for another process's lock.
pub(super) const TIMEOUT: Duration = Duration::from_secs(10);
/// How long to wait behind this process's other writers.
const QUEUE_TIMEOUT: Duration = Duration::from_secs(30);

pub(crate) enum Db {
    Sqlite(SqlitePool, Box<Writer>),
    Postgres(postgres::Pool),
}

/// A connection, on which each statement commits by itself, or a transaction.
pub(crate) enum Conn {
    Sqlite(PoolConnection<Sqlite>),
    SqliteTx(Transaction<'static, Sqlite>),
    SqliteWriter(WriterGuard),
    Postgres(postgres::Link),
}

fn dialect_of(url: &str) -> Result<Dialect> {
    match url.split_once("://") {
        Some(("sqlite", path)) if !matches!(path, "" | ":memory:") => Ok(Dialect::Sqlite),
        Some(("postgres" | "postgresql", _)) => Ok(Dialect::Postgres),
        _ => Err(Error::Malformed("the database URL must be `sqlite://PATH` or `postgres://…`".into())),
    }
}

impl Db {
    /// Creates and migrates it as needed.
    pub async fn open(settings: &Settings) -> Result<Self> {
        let url = settings.database_url.expose();
        match dialect_of(url)? {
            Dialect::Sqlite => sqlite::open(url).await.map(|(pool, writer)| Self::Sqlite(pool, Box::new(writer))),
            Dialect::Postgres => postgres::Pool::open(url, settings).await.map(Self::Postgres),
        }
    }

    pub async fn in_memory() -> Result<Self> {
        sqlite::in_memory().await.map(|(pool, writer)| Self::Sqlite(pool, Box::new(writer)))
    }

    /// Whether it holds an installation. This makes and changes nothing.
    pub async fn is_in_use(settings: &Settings) -> Result<bool> {
        let url = settings.database_url.expose();
        match dialect_of(url)? {
            Dialect::Sqlite => sqlite::is_in_use(url).await,
            Dialect::Postgres => postgres::is_in_use(url, settings).await,
        }
    }

    /// For reading.
    pub async fn conn(&self) -> Result<Conn> {
        Ok(match self {
            Self::Sqlite(pool, _) => Conn::Sqlite(pool.acquire().await?),
            Self::Postgres(pool) => Conn::Postgres(pool.acquire().await?),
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
        match self {
            Self::Sqlite(pool, _) => Ok(Conn::SqliteTx(pool.begin().await?)),
            Self::Postgres(pool) => {
                let mut link = pool.acquire().await?;
                link.in_transaction = true;
                link.execute("BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY").await.map(|()| Conn::Postgres(link))
            }
        }
    }

    /// A transaction that no other such transaction overlaps.
    pub async fn begin_write(&self) -> Result<Conn> {
        match self {
            Self::Sqlite(_, writer) => Ok(Conn::SqliteWriter(with_queue_timeout(writer.acquire()).await??.begin())),
            Self::Postgres(pool) => {
                let turn = with_queue_timeout(Arc::clone(&pool.writers).lock_owned()).await?;
                let mut link = pool.acquire().await?;
                (link.in_transaction, link.queue, link.turn) = (true, Some(Queue::default()), Some(turn));
                // A node that has frozen or been cut off must not keep the lock from the others for ever.
                let begin = "BEGIN ISOLATION LEVEL READ COMMITTED;
                    SET LOCAL idle_in_transaction_session_timeout = '30s'; SET LOCAL lock_timeout = '60s';
                    SELECT id FROM state FOR UPDATE";
                link.execute(begin).await.map(|()| Conn::Postgres(link))
            }
        }
    }

    /// Makes all of these writes or none. On PostgreSQL that takes no lock but those of their rows. Returns the number of
    /// rows that `last` affected.
    pub(super) async fn write_together(&self, before: Vec<Query>, last: Query) -> Result<u64> {
        if let Self::Postgres(_) = self {
            return last.execute_after(before, &mut self.conn().await?).await;
        }
        let mut conn = self.begin_write().await?;
        for query in before {
            query.queue(&mut conn).await?;
        }
        let affected = last.run(&mut conn).await?;
        conn.commit().await.map(|()| affected)
    }

    /// Closes connections that have not been needed for some minutes.
    pub async fn close_idle(&self) {
        if let Self::Postgres(pool) = self {
            pool.close_idle().await;
        }
    }

    /// Empties SQLite's log, which has earlier versions of pages. False if someone is reading from it.
    pub async fn forget_old_pages(&self) -> Result<bool> {
        let Self::Sqlite(pool, _) = self else { return Ok(true) };
        // With a short timeout, since writers wait meanwhile.
        let mut conn = pool.acquire().await?.detach();
        let checkpoint = async {
            sqlx::query("PRAGMA busy_timeout = 100; PRAGMA wal_checkpoint(PASSIVE)").execute(&mut conn).await?;
            sqlx::query_scalar::<_, bool>("PRAGMA wal_checkpoint(TRUNCATE)").fetch_one(&mut conn).await
        };
        let was_busy = checkpoint.await;
        Ok(!conn.close().await.and(was_busy)?)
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
            Self::Postgres(pool) => pool.close().await,
        }
    }
}

async fn with_queue_timeout<T>(wait: impl Future<Output = T>) -> Result<T> {
    Ok(tokio::time::timeout(QUEUE_TIMEOUT, wait).await.map_err(|_| sqlx::Error::PoolTimedOut)?)
}

impl Conn {
    pub(super) fn dialect(&self) -> Dialect {
        if matches!(self, Self::Postgres(_)) { Dialect::Postgres } else { Dialect::Sqlite }
    }

    /// `None` outside a write transaction.
    pub(super) fn queue(&mut self) -> Option<&mut Queue> {
        match self {
            Self::SqliteWriter(writer) => writer.queue.as_mut(),
            Self::Postgres(link) => link.queue.as_mut(),
            Self::Sqlite(_) | Self::SqliteTx(_) => None,
        }
    }

    pub(super) fn take_queued(&mut self) -> Vec<Query> {
        let dialect = self.dialect();
        self.queue().map(|queue| queue.take(dialect)).unwrap_or_default()
    }

    /// Sends the queued writes.
    pub async fn flush(&mut self) -> Result<()> {
        let mut queued = self.take_queued();
        let Some(last) = queued.pop() else { return Ok(()) };
        last.execute_after(queued, self).await.map(drop)
    }

    /// A loop calls this after each iteration, so that SQLite's statement cache is hit.
    pub async fn flush_if_local(&mut self) -> Result<()> {
        if self.dialect() == Dialect::Sqlite { self.flush().await } else { Ok(()) }
    }

    pub(super) async fn flush_if_full(&mut self) -> Result<()> {
        let dialect = self.dialect();
        if self.queue().is_some_and(|queue| queue.is_full(dialect)) { self.flush().await } else { Ok(()) }
    }

    pub async fn commit(mut self) -> Result<()> {
        if matches!(&self, Self::SqliteWriter(writer) if writer.queue.is_some()) {
            sql!("COMMIT").execute_after(self.take_queued(), &mut self).await?;
        }
        self.flush().await?;
        match self {
            Self::SqliteWriter(mut writer) => writer.queue = None,
            Self::SqliteTx(transaction) => transaction.commit().await?,
            Self::Postgres(mut link) if link.in_transaction => {
                link.execute("COMMIT").await?;
                link.in_transaction = false;
            }
            Self::Sqlite(_) | Self::Postgres(_) => {}
        }
        Ok(())
    }
}

pub(super) fn migration_error(error: MigrateError) -> Error {
    let is_denied =
        |error: &sqlx::Error| error.as_database_error().is_some_and(|it| it.code().as_deref() == Some("42501"));
    match error {
        MigrateError::VersionMissing(version) => Error::Conflict(format!(
            "the database is from a newer version of Rolecall (it has migration {version}); it was left untouched"
        )),
        MigrateError::Execute(error) | MigrateError::ExecuteMigration(error, _) if is_denied(&error) => {
            Error::Conflict(format!(
                "the database has to be migrated, which this role may not do ({}); \
                 run `rolecall migrate` once as the role that owns its tables, or `copy-to` as that role",
                in_words(&error)
            ))
        }
        MigrateError::Execute(error) => Error::Database(error),
        other => Error::Internal(format!("cannot migrate the database: {other}")),
    }
}
