//! The list of users whose access or sessions have changed, which the database keeps by triggers.

use super::{Conn, sql};
use crate::Result;

/// A node that has fallen this far behind has to forget all that it knows.
pub const KEPT: i64 = 10_000;

/// The policy's version and the latest entries after `position`, newest first, as of one moment.
pub async fn since(conn: &mut Conn, position: i64) -> Result<(i64, Vec<(i64, String)>)> {
    let rows = sql!(
        "SELECT policy_version, c.id, c.user_id FROM state LEFT JOIN changed_users c ON c.id > $1
         ORDER BY c.id DESC LIMIT $2",
        position,
        KEPT
    );
    let rows: Vec<(i64, Option<i64>, Option<String>)> = rows.all(conn).await?;
    let version = rows.first().ok_or(sqlx::Error::RowNotFound)?.0;
    Ok((version, rows.into_iter().filter_map(|(_, id, user_id)| id.zip(user_id)).collect()))
}

pub async fn trim(conn: &mut Conn) -> Result<()> {
    sql!("DELETE FROM changed_users WHERE id <= (SELECT MAX(id) FROM changed_users) - $1", KEPT).queue(conn).await
}
