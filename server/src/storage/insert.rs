//! `INSERT` statements, in which each value is written beside its column.

use super::{Conn, Query, query::Arg};
use crate::support::Result;

const ROWS_PER_STATEMENT: usize = 50;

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

fn head(table: &'static str, columns: &[&'static str]) -> String {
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

/// Inserts any number of rows, which all have the same columns. `on_conflict` is appended to the statement.
pub(super) async fn insert_rows(
    conn: &mut Conn,
    table: &'static str,
    rows: Vec<Columns>,
    on_conflict: &'static str,
) -> Result<()> {
    let Some(columns) = rows.first().map(|row| row.names) else { return Ok(()) };
    let mut rows = Vec::from_iter(rows.into_iter().map(|row| row.args));
    if matches!(conn, Conn::SqliteWriter(_)) {
        // As JSON, the statement is the same for any number of rows, so the statement cache is hit.
        let values = Vec::from_iter((0..columns.len()).map(|column| format!("value ->> {column}"))).join(", ");
        let text = format!("{} SELECT {values} FROM json_each($1) WHERE TRUE{on_conflict}", head(table, columns));
        return Query::built(text, vec![Arg::Text(Some(serde_json::to_string(&rows)?))]).queue(conn).await;
    }
    while !rows.is_empty() {
        let mut query = Query::built(head(table, columns), Vec::new());
        for (index, row) in rows.split_off(rows.len().saturating_sub(ROWS_PER_STATEMENT)).into_iter().enumerate() {
            query = query.then(if index == 0 { " VALUES " } else { ", " }).tuple(row);
        }
        query.then(on_conflict).run(conn).await?;
    }
    Ok(())
}
