//! Copying every row from one database to another, of either kind.

use aws_lc_rs::digest::{SHA256, digest};
use futures_util::{StreamExt, TryStreamExt, stream::BoxStream};
use sqlx::{AssertSqlSafe, Row as _};

use super::{Conn, Dialect, Query, insert::insert_values, query::Arg, sql};
use crate::support::{Error, Gauge, Result};

/// Each comes after those that it refers to.
const TABLES: &[&str] = &[
    "state",
    "roles",
    "orgs",
    "groups",
    "group_roles",
    "providers",
    "rules",
    "rule_usage",
    "guardrails",
    "managed",
    "policy_undo",
    "users",
    "user_claims",
    "grants",
    "rule_matches",
    "holdings",
    "holder_counts",
    "seen_values",
    "labels",
    "sessions",
    "session_browsers",
    "tickets",
    "api_tokens",
    "alerts",
    "claim_moves",
    "drifts",
    "lifted_denies",
    "applications",
    "app_mappings",
    "app_mapping_holders",
    "authorizations",
    "application_sessions",
    "signing_keys",
    "webhooks",
    "webhook_deliveries",
    "scim_connections",
    "scim_resources",
    "scim_members",
    "scim_departed",
    "scim_links",
    "pending_pushes",
    "audit_events",
    "audit_topics",
    "audit_names",
    "audit_activity",
    "access_activity",
];
/// The one only tells running nodes what to forget, and the other is the new database's own.
const NOT_COPIED: [&str; 2] = ["changed_users", "_sqlx_migrations"];
/// The migrations put the built-in ones there.
const SEEDED: [&str; 2] = ["groups", "roles"];
const ROWS_AT_ONCE: usize = 500;

pub struct Table {
    pub name: &'static str,
    pub rows: usize,
    /// Each name, with a NULL of its type.
    columns: Vec<(String, Arg)>,
}

/// Of a table's rows, in whatever order.
#[derive(Debug, Default, PartialEq, Eq)]
pub struct Checksum {
    rows: usize,
    sum: u128,
}

impl Checksum {
    fn add(&mut self, row: &[Arg]) -> Result<()> {
        let hash = digest(&SHA256, &serde_json::to_vec(row)?);
        let start = hash.as_ref().first_chunk().copied().unwrap_or_default();
        (self.rows, self.sum) = (self.rows + 1, self.sum.wrapping_add(u128::from_be_bytes(start)));
        Ok(())
    }
}

/// The names of any tables that are not Rolecall's.
pub async fn other_tables(conn: &mut Conn) -> Result<Vec<String>> {
    let names = match conn.dialect() {
        Dialect::Sqlite => {
            sql!("SELECT name FROM sqlite_schema WHERE type = 'table' AND substr(name, 1, 7) <> 'sqlite_'")
        }
        Dialect::Postgres => sql!("SELECT CAST(tablename AS TEXT) FROM pg_tables WHERE schemaname = current_schema()"),
    };
    let is_known = |name: &String| TABLES.iter().chain(&NOT_COPIED).any(|known| known == name);
    Ok(names.column(conn).await?.into_iter().filter(|name| !is_known(name)).collect())
}

pub async fn tables(conn: &mut Conn) -> Result<Vec<Table>> {
    let mut tables = Vec::new();
    for name in TABLES {
        let columns = match conn.dialect() {
            Dialect::Sqlite => sql!("SELECT name, lower(type) FROM pragma_table_info($1)", name),
            Dialect::Postgres => sql!(
                "SELECT CAST(attname AS TEXT), format_type(atttypid, NULL) FROM pg_attribute
                 WHERE attrelid = to_regclass($1) AND attnum > 0 AND NOT attisdropped",
                name
            ),
        };
        let typed = |(column, kind): (String, String)| match kind.as_str() {
            "text" => Ok((column, Arg::Text(None))),
            "bigint" | "integer" => Ok((column, Arg::Int(None))),
            "boolean" => Ok((column, Arg::Bool(None))),
            _ => Err(Error::Conflict(format!("the column {name}.{column} has the unexpected type {kind}"))),
        };
        let columns = columns.all(conn).await?.into_iter().map(typed).collect::<Result<_>>()?;
        tables.push(Table { name, columns, rows: sql!("SELECT COUNT(*) FROM ").then(name).count(conn).await? });
    }
    Ok(tables)
}

/// Call first, on the transaction that is to be filled.
pub async fn make_room(target: &mut Conn) -> Result<()> {
    if target.dialect() == Dialect::Postgres {
        // The source may take a while over a large table.
        sql!("SET LOCAL idle_in_transaction_session_timeout = 0").run(target).await?;
    }
    for table in SEEDED {
        sql!("DELETE FROM ").then(table).run(target).await?;
    }
    Ok(())
}

impl Table {
    fn names(&self) -> Vec<&str> {
        self.columns.iter().map(|(name, _)| name.as_str()).collect()
    }

    /// `conn` is a transaction.
    fn read<'c>(&'c self, conn: &'c mut Conn) -> Result<BoxStream<'c, sqlx::Result<Vec<Arg>>>> {
        macro_rules! read_on {
            ($on:expr) => {{
                let query =
                    sqlx::query(AssertSqlSafe(format!("SELECT {} FROM {}", self.names().join(", "), self.name)));
                let rows = query.fetch($on).map(|row| {
                    let row = row?;
                    let value = |(index, (_, kind)): (usize, &(String, Arg))| match kind {
                        Arg::Int(_) => row.try_get(index).map(Arg::Int),
                        Arg::Bool(_) => row.try_get(index).map(Arg::Bool),
                        Arg::Text(_) | Arg::Json(_) => row.try_get(index).map(Arg::Text),
                    };
                    self.columns.iter().enumerate().map(value).collect()
                });
                rows.boxed()
            }};
        }
        Ok(match conn {
            Conn::Sqlite(conn) => read_on!(&mut **conn),
            Conn::SqliteTx(conn) => read_on!(&mut **conn),
            Conn::SqliteWriter(writer) => read_on!(writer.conn()?),
            Conn::Postgres(link) => read_on!(link.start()?),
        })
    }

    /// Returns the checksum of what was read. `done` rows came before this table's.
    pub async fn copy(
        &self,
        source: &mut Conn,
        target: &mut Conn,
        (reached, done): (&Gauge, usize),
    ) -> Result<Checksum> {
        let (mut checksum, mut chunks) = (Checksum::default(), self.read(source)?.try_chunks(ROWS_AT_ONCE));
        while let Some(rows) = chunks.try_next().await.map_err(|failed| failed.1)? {
            rows.iter().try_for_each(|row| checksum.add(row))?;
            if let Some(insert) = insert_values(target.dialect(), self.name, &self.names(), rows) {
                insert.run(target).await?;
            }
            reached((done + checksum.rows) as u64);
        }
        Ok(checksum)
    }

    pub async fn checksum(&self, conn: &mut Conn, (reached, done): (&Gauge, usize)) -> Result<Checksum> {
        let (mut checksum, mut rows) = (Checksum::default(), self.read(conn)?);
        while let Some(row) = rows.try_next().await? {
            checksum.add(&row)?;
            reached((done + checksum.rows) as u64);
        }
        Ok(checksum)
    }

    /// PostgreSQL would otherwise plan the first queries for an empty table.
    pub async fn gather_statistics(&self, conn: &mut Conn) -> Result<()> {
        if conn.dialect() == Dialect::Postgres {
            Query::new("ANALYZE ", Vec::new()).then(self.name).run(conn).await?;
        }
        Ok(())
    }
}
