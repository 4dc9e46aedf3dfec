//! The accounts that a committed push has yet to reach.

use rolecall_engine::Timestamp;
use sqlx::FromRow;

use super::{Conn, Query, sql};
use crate::support::{Result, clock::NullableMillis};

/// The columns are described in the schema.
#[derive(Debug, Clone, Copy, Default, FromRow)]
pub struct PendingPush {
    pub seq: Option<i64>,
    #[sqlx(try_from = "NullableMillis")]
    pub pushed_at: Option<Timestamp>,
    pub confirms: bool,
    pub relinks: bool,
}

#[derive(FromRow)]
struct Row {
    user_id: String,
    #[sqlx(flatten)]
    push: PendingPush,
}

/// Which of a provider's accounts are meant.
#[derive(Clone, Copy)]
pub enum Accounts<'a> {
    All,
    /// By its id.
    One(&'a str),
    /// By `externalId`.
    Linked(&'a [String]),
}

impl Accounts<'_> {
    /// Follows `FROM`. Each account's id is `id`.
    fn rows(self, query: Query, conn: &Conn, provider_id: &str) -> Query {
        match self {
            Self::All => query.with("users WHERE provider_id = ?", provider_id),
            Self::One(id) => query.with("users WHERE id = ?", id),
            Self::Linked(external_ids) => {
                let links = query.with("(SELECT user_id AS id FROM scim_links WHERE provider_id = ?", provider_id);
                links.then(" AND external_id").in_long_list(conn, external_ids).then(") AS linked WHERE TRUE")
            }
        }
    }
}

/// None of the accounts may have one already.
pub async fn add(conn: &mut Conn, provider_id: &str, accounts: Accounts<'_>, push: PendingPush) -> Result<()> {
    if matches!(accounts, Accounts::Linked([])) {
        return Ok(());
    }
    let insert = sql!(
        "INSERT INTO pending_pushes (user_id, seq, pushed_at, confirms, relinks)
         SELECT id, {seq}, {pushed_at}, {confirms}, {relinks} FROM ",
        seq = push.seq,
        pushed_at = push.pushed_at,
        confirms = push.confirms,
        relinks = push.relinks
    );
    accounts.rows(insert, conn, provider_id).queue(conn).await
}

/// Makes every node forget what it knows of those who await a push.
pub async fn announce(conn: &mut Conn) -> Result<()> {
    let insert = sql!(
        "INSERT INTO changed_users (user_id) SELECT user_id FROM pending_pushes p
         WHERE EXISTS (SELECT 1 FROM sessions s WHERE s.user_id = p.user_id) LIMIT $1",
        super::changed_users::MAX_ENTRIES
    );
    insert.queue(conn).await
}

pub async fn count(conn: &mut Conn) -> Result<usize> {
    sql!("SELECT COUNT(*) FROM pending_pushes").count(conn).await
}

/// Whether the row in `scim_links` of one of the provider's accounts cannot be relied on.
pub async fn any_relink(conn: &mut Conn, provider_id: &str) -> Result<bool> {
    let rows = sql!(
        "SELECT user_id FROM pending_pushes
         WHERE relinks AND (SELECT provider_id FROM users WHERE id = user_id) = $1 LIMIT 1",
        provider_id
    );
    Ok(!rows.column::<String>(conn).await?.is_empty())
}

/// The ids of some of the accounts that have one.
pub async fn among(conn: &mut Conn, provider_id: &str, accounts: Accounts<'_>, limit: usize) -> Result<Vec<String>> {
    let rows = accounts.rows(sql!("SELECT id FROM "), conn, provider_id);
    rows.with(" AND id IN (SELECT user_id FROM pending_pushes) LIMIT ?", limit).column(conn).await
}

pub async fn of_users(conn: &mut Conn, user_ids: &[&str]) -> Result<Vec<(String, PendingPush)>> {
    let rows = sql!("SELECT * FROM pending_pushes WHERE user_id").in_list(user_ids).all::<Row>(conn).await?;
    Ok(rows.into_iter().map(|row| (row.user_id, row.push)).collect())
}

pub async fn delete(conn: &mut Conn, user_ids: &[&str]) -> Result<()> {
    sql!("DELETE FROM pending_pushes WHERE user_id").in_long_list(conn, user_ids).queue(conn).await
}
