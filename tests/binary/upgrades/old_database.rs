//! A database that is migrated only as far as a dump, and has its rows.

use sqlx::{AssertSqlSafe, Connection, PgConnection, SqliteConnection};

pub enum OldDatabase {
    Sqlite(SqliteConnection),
    Postgres(PgConnection),
}

impl OldDatabase {
    /// `url` names an empty database.
    pub async fn load(url: &str, version: i64, dump: &str) -> Self {
        let dump = sqlx::raw_sql(AssertSqlSafe(dump.to_owned()));
        if url.starts_with("sqlite") {
            let mut conn = SqliteConnection::connect(&format!("{url}?mode=rwc")).await.unwrap();
            sqlx::migrate!("migrations/sqlite").run_direct(Some(version), &mut conn, false).await.unwrap();
            dump.execute(&mut conn).await.unwrap();
            Self::Sqlite(conn)
        } else {
            let mut conn = PgConnection::connect(url).await.unwrap();
            sqlx::migrate!("migrations/postgres").run_direct(Some(version), &mut conn, false).await.unwrap();
            dump.execute(&mut conn).await.unwrap();
            Self::Postgres(conn)
        }
    }

    /// The results of a query for one column of text.
    pub async fn texts(&mut self, query: &str) -> Vec<String> {
        let query = AssertSqlSafe(query.to_owned());
        match self {
            Self::Sqlite(conn) => sqlx::query_scalar(query).fetch_all(conn).await.unwrap(),
            Self::Postgres(conn) => sqlx::query_scalar(query).fetch_all(conn).await.unwrap(),
        }
    }

    pub async fn close(self) {
        match self {
            Self::Sqlite(conn) => conn.close().await.unwrap(),
            Self::Postgres(conn) => conn.close().await.unwrap(),
        }
    }
}
