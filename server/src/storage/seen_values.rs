//! How many users' stored claims carry each path and value.

use std::collections::BTreeSet;

use rolecall_engine::{Claims, Timestamp};
use sqlx::FromRow;

use super::{Conn, columns, insert_rows, sql, users::containing};
use crate::support::{Result, clock::Millis};

/// No rule's path or value can be longer, and PostgreSQL cannot index much more.
const MAX_BYTES: usize = 1024;

#[derive(Debug, Clone, FromRow)]
pub struct SeenRow {
    pub provider_id: String,
    pub claim_path: String,
    pub value: String,
    pub users: i64,
    #[sqlx(try_from = "Millis")]
    pub first_seen_at: Timestamp,
    pub dismissed: bool,
}

/// One user's claims, and the provider that they are counted under.
pub type Counted<'a> = Option<(&'a str, &'a Claims)>;

fn entries(counted: Counted) -> BTreeSet<(String, String, String)> {
    let Some((provider_id, claims)) = counted else { return BTreeSet::new() };
    (claims.catalogue().into_iter())
        .filter(|seen| seen.claim_path.len().max(seen.value.len()) <= MAX_BYTES && !seen.value.contains('\0'))
        .flat_map(|seen| [(seen.claim_path.clone(), String::new()), (seen.claim_path, seen.value)])
        .map(|(path, value)| (provider_id.to_owned(), path, value))
        .collect()
}

/// Moves one user's count from their old claims to their new. Returns the paths and values that are new to them.
pub async fn recount(
    conn: &mut Conn,
    before: Counted<'_>,
    after: Counted<'_>,
    now: Timestamp,
) -> Result<Vec<(String, String)>> {
    let (before, after) = (entries(before), entries(after));
    let (gone, new) = (before.difference(&after), after.difference(&before));
    let steps = gone.map(|entry| (entry, -1_i64)).chain(new.map(|entry| (entry, 1)));
    let rows = steps.map(|((provider, path, value), step)| {
        columns! {
            provider_id: provider,
            claim_path: path,
            value: value,
            users: step,
            first_seen_at: now,
            dismissed: false,
        }
    });

    let on_conflict =
        " ON CONFLICT (provider_id, claim_path, value) DO UPDATE SET users = seen_values.users + excluded.users";
    insert_rows(conn, "seen_values", rows.collect(), on_conflict).await?;
    if !before.is_subset(&after) {
        sql!("DELETE FROM seen_values WHERE users <= 0").queue(conn).await?;
    }
    Ok(after.into_iter().filter(|entry| !before.contains(entry)).map(|(_, path, value)| (path, value)).collect())
}

/// One row for each path of one provider, or of all.
pub async fn paths(conn: &mut Conn, provider_id: Option<&str>) -> Result<Vec<SeenRow>> {
    sql!("SELECT * FROM seen_values WHERE value = ''").with_some(" AND provider_id = ?", provider_id).all(conn).await
}

/// The commonest values at a path. `part` narrows them to those that contain it, in any ASCII case.
pub async fn values(conn: &mut Conn, path: &SeenRow, part: Option<&str>, limit: usize) -> Result<Vec<SeenRow>> {
    sql!("SELECT * FROM seen_values WHERE provider_id = $1 AND claim_path = $2", path.provider_id, path.claim_path)
        .with_some(" AND LOWER(value) LIKE LOWER(?) ESCAPE '!'", part.map(containing))
        .with(" AND value <> '' ORDER BY users DESC, value LIMIT ?", limit)
        .all(conn)
        .await
}

/// All the values at a path.
pub async fn texts(conn: &mut Conn, path: &SeenRow) -> Result<Vec<String>> {
    let rows = sql!(
        "SELECT value FROM seen_values WHERE provider_id = $1 AND claim_path = $2 AND value <> ''",
        path.provider_id,
        path.claim_path
    );
    rows.column(conn).await
}

/// Those of these values at a path that were first seen at this very moment.
pub async fn first_seen(
    conn: &mut Conn,
    [provider_id, path]: [&str; 2],
    values: &[&str],
    at: Timestamp,
) -> Result<Vec<SeenRow>> {
    let rows = sql!(
        "SELECT * FROM seen_values WHERE provider_id = $1 AND claim_path = $2 AND first_seen_at = $3 AND value",
        provider_id,
        path,
        at
    );
    rows.in_long_list(conn, values).then(" ORDER BY value").all(conn).await
}

pub async fn set_dismissed(conn: &mut Conn, row: &SeenRow, dismissed: bool) -> Result<()> {
    let update = sql!(
        "UPDATE seen_values SET dismissed = {dismissed}
         WHERE provider_id = {provider_id} AND claim_path = {claim_path} AND value = {value}",
        dismissed = dismissed,
        provider_id = row.provider_id,
        claim_path = row.claim_path,
        value = row.value
    );
    update.queue(conn).await
}
