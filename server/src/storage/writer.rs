//! The one connection through which a process writes to SQLite.
//!
//! sqlx runs each connection on a thread of its own, and the round trip to it costs more than most statements do. So a
//! transaction's writes are queued here, and sent with its next read or its commit. A single connection also makes
//! writers queue fairly, and keeps its page cache valid.

use std::sync::Arc;

use sqlx::{ConnectOptions, Connection, SqliteConnection, sqlite::SqliteConnectOptions};
use tokio::sync::{Mutex, OwnedMutexGuard};

use super::Query;
use crate::support::Result;

/// Each batch of statements is prepared as a whole, so batches have to be short for the statement cache to be hit.
const MAX_QUEUED: usize = 32;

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
    pub fn new(options: SqliteConnectOptions) -> Self {
        Self { options: options.statement_cache_capacity(48), slot: Arc::new(Mutex::new(Slot::Unopened)) }
    }

    pub async fn acquire(&self) -> Result<WriterGuard> {
        let mut slot = Arc::clone(&self.slot).lock_owned().await;
        if let Slot::Unopened = *slot {
            *slot = Slot::Open(self.options.connect().await?);
        }
        Ok(WriterGuard { slot: Some(slot), in_transaction: false, queued: Vec::new() })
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
    in_transaction: bool,
    queued: Vec<Query>,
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
        self.in_transaction = true;
        self.queued.push(Query::new("BEGIN IMMEDIATE", Vec::new()));
        self
    }

    pub(super) async fn queue(&mut self, query: Query) -> Result<()> {
        self.queued.push(query);
        if self.in_transaction && self.queued.len() < MAX_QUEUED { Ok(()) } else { self.flush().await }
    }

    /// The queued statements and then `last`, as one query.
    pub(super) fn take_queued_with(&mut self, last: Query) -> Query {
        Query::sequence(std::mem::take(&mut self.queued), last)
    }

    pub(super) async fn flush(&mut self) -> Result<()> {
        let Some(last) = self.queued.pop() else { return Ok(()) };
        self.take_queued_with(last).run_on_sqlite(self.conn()?).await
    }

    pub(super) async fn commit(mut self) -> Result<()> {
        if self.in_transaction {
            self.queued.push(Query::new("COMMIT", Vec::new()));
        }
        self.flush().await?;
        self.in_transaction = false;
        Ok(())
    }
}

impl Drop for WriterGuard {
    fn drop(&mut self) {
        let Some(mut slot) = self.slot.take().filter(|_| self.in_transaction) else { return };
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
