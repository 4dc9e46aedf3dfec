//! Deleting or updating any number of rows, a few at a time.

use super::{Conn, Dialect, Query};
use crate::support::Result;

const ROWS_PER_STEP: usize = 250;

/// The rows of a table that meet a condition, and a write after which they no longer do.
pub(crate) struct Batch {
    table: &'static str,
    /// The columns of its primary key.
    key: &'static str,
    condition: Query,
    /// What follows `SET`. Without it, the rows are deleted.
    update: Option<&'static str>,
}

impl Batch {
    pub(super) fn delete(table: &'static str, key: &'static str, condition: Query) -> Self {
        Self { table, key, condition, update: None }
    }

    pub(super) fn update(table: &'static str, key: &'static str, update: &'static str, condition: Query) -> Self {
        Self { table, key, condition, update: Some(update) }
    }

    fn around(&self, text: impl FnOnce(&str) -> String) -> Query {
        Query::built(text(&format!("{} WHERE {}", self.table, self.condition.text)), self.condition.args.clone())
    }

    pub async fn is_done(&self, conn: &mut Conn) -> Result<bool> {
        let any = self.around(|rows| format!("SELECT COUNT(*) FROM (SELECT 1 FROM {rows} LIMIT 1) AS one"));
        Ok(any.count(conn).await? == 0)
    }

    /// False if there were no more rows than one step takes.
    pub async fn step(&self, conn: &mut Conn) -> Result<bool> {
        let Self { table, key, .. } = self;
        let write = self.update.map_or(format!("DELETE FROM {table}"), |set| format!("UPDATE {table} SET {set}"));
        let step = self.around(|rows| match conn.dialect() {
            Dialect::Sqlite => format!("{write} WHERE ({key}) IN (SELECT {key} FROM {rows} LIMIT {ROWS_PER_STEP})"),
            // By their place in the table, or the planner may read all of it to find them again.
            Dialect::Postgres => {
                format!("{write} WHERE ctid = ANY (ARRAY(SELECT ctid FROM {rows} LIMIT {ROWS_PER_STEP}))")
            }
        });
        Ok(step.run(conn).await? == ROWS_PER_STEP as u64)
    }
}
