//! What it takes to get back to the versions of the policy that some user has not been evaluated under.

use rolecall_engine::Timestamp;

use super::{Conn, columns, insert_rows, sql};
use crate::support::{Result, clock::Millis};

/// Also deletes the rows that no user needs, and all but the `most` newest.
pub async fn save(conn: &mut Conn, (version, at): (i64, Timestamp), undo: &str, most: usize) -> Result<()> {
    insert_rows(conn, "policy_undo", vec![columns! { version: version, at: at, undo: undo }], "").await?;
    let delete = sql!(
        "DELETE FROM policy_undo WHERE version <= COALESCE((SELECT MIN(policy_version) FROM users), $1)
         OR version NOT IN (SELECT version FROM policy_undo ORDER BY version DESC LIMIT $2)",
        version,
        most
    );
    delete.queue(conn).await
}

/// Each with the time at which it was made, newest first.
pub async fn versions_after(conn: &mut Conn, version: i64) -> Result<Vec<(i64, Timestamp)>> {
    let rows = sql!("SELECT version, at FROM policy_undo WHERE version > $1 ORDER BY version DESC", version);
    Ok(rows.all::<(i64, Millis)>(conn).await?.into_iter().map(|(version, at)| (version, at.into())).collect())
}

pub async fn get(conn: &mut Conn, version: i64) -> Result<String> {
    Ok(sql!("SELECT undo FROM policy_undo WHERE version = $1", version).one::<(String,)>(conn).await?.0)
}
