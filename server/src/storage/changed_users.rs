//! The list of users whose access or sessions have changed, which the database keeps by triggers.

use super::{Batch, Conn, sql};
use crate::support::Result;

/// How many entries are kept. A node that falls further behind drops its whole cache.
pub const MAX_ENTRIES: i64 = 10_000;

/// Read in one statement, and so consistent.
pub struct ChangedUsers {
    pub policy_version: i64,
    /// The id of the last entry.
    pub position: i64,
    /// Ids and users, newest first.
    pub changed: Vec<(i64, String)>,
}

pub async fn since(conn: &mut Conn, position: i64) -> Result<ChangedUsers> {
    let rows = sql!(
        "SELECT policy_version, (SELECT COALESCE(MAX(id), 0) FROM changed_users), c.id, c.user_id
         FROM state LEFT JOIN changed_users c ON c.id > $1 ORDER BY c.id DESC LIMIT $2",
        position,
        MAX_ENTRIES
    );
    let rows: Vec<(i64, i64, Option<i64>, Option<String>)> = rows.all(conn).await?;
    let &(policy_version, position, ..) = rows.first().ok_or(sqlx::Error::RowNotFound)?;
    let changed = rows.into_iter().filter_map(|(.., id, user_id)| id.zip(user_id)).collect();
    Ok(ChangedUsers { policy_version, position, changed })
}

pub fn too_old() -> Batch {
    Batch::delete("changed_users", "id", sql!("id <= (SELECT MAX(id) FROM changed_users) - $1", MAX_ENTRIES))
}
