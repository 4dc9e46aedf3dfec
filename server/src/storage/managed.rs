//! Which roles, groups, organisations, providers and rules came from a policy file.

use std::collections::BTreeSet;

use super::{Conn, args, insert_rows, sql};
use crate::{model::Owner, support::Result};

/// Kind and id.
pub type Items = BTreeSet<(String, String)>;

pub async fn of(conn: &mut Conn, owner: Owner) -> Result<Items> {
    Ok(sql!("SELECT kind, id FROM managed WHERE owner = $1", owner.as_str()).all(conn).await?.into_iter().collect())
}

/// Makes `after` all that the owner has, taking over any that another had.
pub async fn replace(conn: &mut Conn, owner: Owner, before: &Items, after: &Items) -> Result<()> {
    for (kind, id) in before.difference(after) {
        sql!("DELETE FROM managed WHERE kind = $1 AND id = $2", kind, id).run(conn).await?;
    }
    let rows = after.difference(before).map(|(kind, id)| args![kind, id, owner.as_str()]).collect();
    insert_rows(
        conn,
        "INSERT INTO managed (kind, id, owner)",
        rows,
        " ON CONFLICT (kind, id) DO UPDATE SET owner = excluded.owner",
    )
    .await
}
