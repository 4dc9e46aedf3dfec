//! `INSERT` statements, in which each value is written beside its column.

use super::{
    Conn, Query,
    query::{Arg, Dialect},
};
use crate::support::Result;

const ROWS_PER_STATEMENT: usize = 1000;

/// `columns! { column: value, … }`
macro_rules! columns {
    ($($column:ident: $value:expr),+ $(,)?) => {
        $crate::storage::insert::Columns {
            names: &[$(stringify!($column)),+],
            args: vec![$($crate::storage::query::ToArg::to_arg(&$value)),+],
        }
    };
}

pub(super) use columns;

pub(super) struct Columns {
    pub names: &'static [&'static str],
    pub args: Vec<Arg>,
}

fn head(table: &str, columns: &[&str]) -> String {
    format!("INSERT INTO {table} ({})", columns.join(", "))
}

pub(super) fn insert_into(table: &'static str, row: Columns) -> Query {
    Query::built(head(table, row.names), Vec::new()).then(" VALUES ").tuple(row.args)
}

/// Inserts a row. If one with the same `key` exists, it gets the `updated` values, and keeps the `fixed` ones.
pub(super) fn upsert(table: &'static str, key: &'static str, fixed: Columns, updated: Columns) -> Query {
    let query = Query::built(head(table, &[fixed.names, updated.names].concat()), Vec::new());
    let query = query.then(" VALUES ").tuple(fixed.args.into_iter().chain(updated.args).collect());
    let mut query = query.then(" ON CONFLICT (").then(key).then(") DO UPDATE SET ");
    for (index, column) in updated.names.iter().enumerate() {
        query = query.then(if index == 0 { "" } else { ", " }).then(column).then(" = excluded.").then(column);
    }
    query
}

/// The rows go as one JSON value, so the statement is the same for any number of them. `None` if there are none.
pub(super) fn insert_values(dialect: Dialect, table: &str, columns: &[&str], rows: Vec<Vec<Arg>>) -> Option<Query> {
    let values = rows.first()?.iter().enumerate().map(|(column, arg)| match dialect {
        Dialect::Sqlite => format!("value ->> {column}"),
        Dialect::Postgres => format!("CAST(value ->> {column} AS {})", arg.sql_type()),
    });
    let source = if dialect == Dialect::Sqlite { "jsonb_each($1)" } else { "jsonb_array_elements(CAST($1 AS JSONB))" };
    let text =
        format!("{} SELECT {} FROM {source} WHERE TRUE", head(table, columns), Vec::from_iter(values).join(", "));
    Some(Query::built(text, vec![Arg::Json(rows.into_iter().map(Arg::Json).collect())]))
}

pub(super) fn insert_all(dialect: Dialect, table: &'static str, rows: Vec<Columns>) -> Option<Query> {
    insert_values(dialect, table, rows.first()?.names, rows.into_iter().map(|row| row.args).collect())
}

/// Inserts any number of rows, which all have the same columns. `on_conflict` is appended to the statement.
pub(super) async fn insert_rows(
    conn: &mut Conn,
    table: &'static str,
    rows: Vec<Columns>,
    on_conflict: &'static str,
) -> Result<()> {
    let mut rows = rows.into_iter();
    while let Some(insert) = insert_all(conn.dialect(), table, rows.by_ref().take(ROWS_PER_STATEMENT).collect()) {
        insert.then(on_conflict).queue(conn).await?;
    }
    Ok(())
}

/// For a table that no queued write reads or refers to, so that all of a transaction's rows can go in one statement.
pub(super) async fn append_rows(conn: &mut Conn, table: &'static str, rows: Vec<Columns>) -> Result<()> {
    let Some(queue) = conn.queue() else { return insert_rows(conn, table, rows, "").await };
    queue.append(table, rows);
    conn.flush_if_full().await
}
