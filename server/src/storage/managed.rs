//! Which roles, groups, organisations, providers and rules came from a policy file.

use std::collections::BTreeSet;

use super::{Conn, columns, insert_rows, sql};
use crate::{
    model::{Owner, PolicyKind},
    support::{Error, Result},
};

/// Kind and id.
pub type Items = BTreeSet<(PolicyKind, String)>;

pub async fn of(conn: &mut Conn, owner: Owner) -> Result<Items> {
    let rows = sql!("SELECT kind, id FROM managed WHERE owner = $1", owner.as_str());
    let item = |(name, id): (String, String)| {
        let kind = PolicyKind::ALL.into_iter().find(|kind| kind.as_str() == name);
        Ok((kind.ok_or_else(|| Error::Internal(format!("a managed object is of the unknown kind `{name}`")))?, id))
    };
    rows.all(conn).await?.into_iter().map(item).collect()
}

/// Makes `after` all that the owner has, taking over any that another had.
pub async fn replace(conn: &mut Conn, owner: Owner, before: &Items, after: &Items) -> Result<()> {
    for (kind, id) in before.difference(after) {
        sql!("DELETE FROM managed WHERE kind = $1 AND id = $2", kind.as_str(), id).queue(conn).await?;
    }
    let rows = after
        .difference(before)
        .map(|(kind, id)| columns! { kind: kind.as_str(), id: id, owner: owner.as_str() })
        .collect();
    insert_rows(conn, "managed", rows, " ON CONFLICT (kind, id) DO UPDATE SET owner = excluded.owner").await
}
