//! A transaction's writes, held back until its next read or its commit, and then sent together.
//!
//! A round trip costs more than most statements do: to PostgreSQL over the network, and to the thread on which sqlx
//! runs a SQLite connection. docs/performance.md has what this saves.

use std::fmt::Write;

use super::{
    Query,
    insert::{Columns, insert_all},
    query::{Arg, Dialect},
};
use crate::support::Result;

/// SQLite prepares each sequence as a whole, so they have to be short for the statement cache to be hit.
const MAX_FOR_SQLITE: usize = 32;
const MAX_FOR_POSTGRES: usize = 500;
const MAX_APPENDED: usize = 1000;

#[derive(Default)]
pub(crate) struct Queue {
    statements: Vec<Query>,
    /// By table.
    appended: Vec<(&'static str, Vec<Columns>)>,
}

impl Queue {
    pub(super) fn push(&mut self, query: Query) {
        self.statements.push(query);
    }

    pub(super) fn append(&mut self, table: &'static str, rows: Vec<Columns>) {
        match self.appended.iter_mut().find(|(known, _)| *known == table) {
            Some((_, earlier)) => earlier.extend(rows),
            None => self.appended.push((table, rows)),
        }
    }

    pub(super) fn is_full(&self, dialect: Dialect) -> bool {
        let most = if dialect == Dialect::Sqlite { MAX_FOR_SQLITE } else { MAX_FOR_POSTGRES };
        self.statements.len() >= most || self.appended.iter().any(|(_, rows)| rows.len() >= MAX_APPENDED)
    }

    pub(super) fn take(&mut self, dialect: Dialect) -> Vec<Query> {
        let Self { mut statements, appended } = std::mem::take(self);
        statements.extend(appended.into_iter().filter_map(|(table, rows)| insert_all(dialect, table, rows)));
        statements
    }
}

/// Appends `text`, with what `write` makes of each placeholder's index. No statement has a `$` elsewhere.
fn rewrite(text: &str, out: &mut String, write: impl Fn(&mut String, usize) -> std::fmt::Result) {
    let mut pieces = text.split('$');
    out.extend(pieces.next());
    for piece in pieces {
        let (digits, rest) = piece.split_at(piece.bytes().take_while(u8::is_ascii_digit).count());
        _ = write(out, digits.parse::<usize>().unwrap_or(1) - 1);
        out.push_str(rest);
    }
}

/// As one query with the rows of the last.
pub(super) fn joined_for_sqlite(before: Vec<Query>, last: Query) -> Query {
    if before.is_empty() {
        return last;
    }
    let (mut text, mut args) = (String::new(), Vec::new());
    for query in before.into_iter().chain([last]) {
        rewrite(&query.text, &mut text, |out, index| write!(out, "${}", args.len() + index + 1));
        text.push(';');
        args.extend(query.args);
    }
    Query::built(text, args)
}

/// As one query, which gives the number of rows that the last affected. The values are still bound, as JSON.
pub(super) fn joined_for_postgres(statements: &[Query]) -> Result<Query> {
    let listed = Vec::from_iter(statements.iter().map(|Query { text, args }| {
        let mut rewritten = String::new();
        rewrite(text, &mut rewritten, |out, index| match &args[index] {
            Arg::Json(_) => write!(out, "($1 -> {index})"),
            arg => write!(out, "CAST($1 ->> {index} AS {})", arg.sql_type()),
        });
        (rewritten, args)
    }));
    Ok(Query::new("SELECT run_statements(CAST($1 AS JSONB))", vec![Arg::Text(Some(serde_json::to_string(&listed)?))]))
}
