//! What providers have pushed through SCIM, and the index that ties it to accounts.

use rolecall_engine::Timestamp;
use sqlx::FromRow;

use super::{Conn, Query, columns, insert_into, insert_rows, sql, upsert};
use crate::support::{
    Result,
    clock::{Millis, NullableMillis},
};

const IDS_AT_ONCE: usize = 500;

/// The columns of these are described in the schema.
#[derive(Debug, Clone, FromRow)]
pub struct ConnectionRow {
    pub provider_id: String,
    pub token_hash: String,
    pub settings: String,
    pub pushes_groups: bool,
    #[sqlx(try_from = "NullableMillis")]
    pub last_push_at: Option<Timestamp>,
}

#[derive(Debug, Clone, Default, FromRow)]
pub struct ResourceRow {
    pub id: String,
    pub external_id: Option<String>,
    pub name_key: String,
    pub attributes: String,
    #[sqlx(try_from = "Millis")]
    pub created_at: Timestamp,
    #[sqlx(try_from = "Millis")]
    pub updated_at: Timestamp,
}

/// One provider's users, or its groups.
#[derive(Debug, Clone, Copy)]
pub struct Collection<'a> {
    pub provider_id: &'a str,
    pub kind: &'static str,
}

/// What resources can be found by without reading them all.
#[derive(Debug, Clone, Copy)]
pub enum Key<'a> {
    Any,
    Id(&'a str),
    ExternalId(&'a str),
    Name(&'a str),
}

pub async fn connection(conn: &mut Conn, provider_id: &str) -> Result<Option<ConnectionRow>> {
    sql!("SELECT * FROM scim_connections WHERE provider_id = $1 AND NOT is_deleted", provider_id).optional(conn).await
}

pub async fn save_connection(conn: &mut Conn, row: &ConnectionRow) -> Result<()> {
    let fixed = columns! { provider_id: row.provider_id };
    let updated = columns! {
        token_hash: row.token_hash,
        settings: row.settings,
        pushes_groups: row.pushes_groups,
        last_push_at: row.last_push_at,
    };
    upsert("scim_connections", "provider_id", fixed, updated).queue(conn).await
}

/// All that was pushed becomes leftovers, which have to be gone before the provider gets another connection.
pub async fn mark_deleted(conn: &mut Conn, provider_id: &str) -> Result<()> {
    sql!("UPDATE scim_connections SET is_deleted = TRUE, token_hash = '' WHERE provider_id = $1", provider_id)
        .queue(conn)
        .await
}

impl Collection<'_> {
    fn narrow(self, query: Query, key: Key) -> Query {
        let query = query.with(" WHERE provider_id = ?", self.provider_id).with(" AND kind = ?", self.kind);
        match key {
            Key::Any => query,
            Key::Id(id) => query.with(" AND id = ?", id),
            Key::ExternalId(id) => query.with(" AND external_id = ?", id),
            Key::Name(name) => query.with(" AND name_key = ?", name),
        }
    }

    pub async fn count(self, conn: &mut Conn) -> Result<usize> {
        self.narrow(sql!("SELECT COUNT(*) FROM scim_resources"), Key::Any).count(conn).await
    }

    /// In the order in which they were made, starting `skip` places after the id `after`.
    pub async fn page(
        self,
        conn: &mut Conn,
        key: Key<'_>,
        (after, skip): (&str, usize),
        limit: usize,
    ) -> Result<Vec<ResourceRow>> {
        let rows = self.narrow(sql!("SELECT * FROM scim_resources"), key).with(" AND id > ?", after);
        rows.with(" ORDER BY id LIMIT ?", limit).with(" OFFSET ?", skip).all(conn).await
    }

    pub async fn find(self, conn: &mut Conn, key: Key<'_>) -> Result<Option<ResourceRow>> {
        Ok(self.page(conn, key, ("", 0), 1).await?.pop())
    }

    pub async fn save(self, conn: &mut Conn, row: &ResourceRow) -> Result<()> {
        let fixed = columns! { id: row.id, provider_id: self.provider_id, kind: self.kind, created_at: row.created_at };
        let updated = columns! {
            external_id: row.external_id,
            name_key: row.name_key,
            attributes: row.attributes,
            updated_at: row.updated_at,
        };
        upsert("scim_resources", "id", fixed, updated).queue(conn).await
    }
}

pub async fn delete_resource(conn: &mut Conn, id: &str) -> Result<()> {
    sql!("DELETE FROM scim_resources WHERE id = $1", id).queue(conn).await
}

/// The id and kind of each member.
pub async fn members(conn: &mut Conn, group_id: &str) -> Result<Vec<(String, String)>> {
    let rows = sql!(
        "SELECT id, kind FROM scim_members JOIN scim_resources ON id = member_id WHERE group_id = $1 ORDER BY id",
        group_id
    );
    rows.all(conn).await
}

/// The `externalId` of each of these resources that is a user, and of each user in one of them, however deeply.
pub async fn linkable_within(conn: &mut Conn, ids: &[&str]) -> Result<Vec<String>> {
    let mut found = Vec::new();
    for ids in ids.chunks(IDS_AT_ONCE) {
        let rows = sql!("WITH RECURSIVE inside (id) AS (SELECT id FROM scim_resources WHERE id").in_list(ids).then(
            " UNION SELECT member_id FROM scim_members JOIN inside ON group_id = inside.id)
             SELECT external_id FROM inside CROSS JOIN scim_resources r
             WHERE r.id = inside.id AND kind = 'User' AND external_id IS NOT NULL",
        );
        found.extend(rows.column::<String>(conn).await?);
    }
    Ok(found)
}

/// The id and name of each of these that the provider has pushed.
pub async fn names_of(conn: &mut Conn, provider_id: &str, ids: &[&str]) -> Result<Vec<(String, String)>> {
    let mut found = Vec::new();
    for ids in ids.chunks(IDS_AT_ONCE) {
        let rows = sql!("SELECT id, name_key FROM scim_resources WHERE provider_id || '' = $1 AND id", provider_id);
        found.extend(rows.in_list(ids).then(" ORDER BY id").all::<(String, String)>(conn).await?);
    }
    Ok(found)
}

pub async fn groups_of(conn: &mut Conn, member_id: &str) -> Result<Vec<ResourceRow>> {
    let rows = sql!(
        "SELECT scim_resources.* FROM scim_members JOIN scim_resources ON id = group_id WHERE member_id = $1 ORDER BY id",
        member_id
    );
    rows.all(conn).await
}

pub async fn add_members(conn: &mut Conn, group_id: &str, ids: &[&str]) -> Result<()> {
    let rows = ids.iter().map(|id| columns! { group_id: group_id, member_id: id }).collect();
    insert_rows(conn, "scim_members", rows, "").await
}

pub async fn remove_members(conn: &mut Conn, group_id: &str, ids: &[&str]) -> Result<()> {
    for ids in ids.chunks(IDS_AT_ONCE) {
        sql!("DELETE FROM scim_members WHERE group_id = $1 AND member_id", group_id).in_list(ids).queue(conn).await?;
    }
    Ok(())
}

pub async fn is_deprovisioned(conn: &mut Conn, provider_id: &str, external_id: &str) -> Result<bool> {
    Ok(!deprovisioned_among(conn, provider_id, &[external_id]).await?.is_empty())
}

pub async fn deprovisioned_among(conn: &mut Conn, provider_id: &str, external_ids: &[&str]) -> Result<Vec<String>> {
    let rows = sql!("SELECT external_id FROM scim_departed WHERE provider_id = $1 AND external_id", provider_id);
    rows.in_list(external_ids).column(conn).await
}

/// A pushed user, and one group that they are in. One who is in none has a row without `attributes`.
#[derive(FromRow)]
pub struct MembershipRow {
    pub external_id: String,
    pub user_id: String,
    /// `direct` or `nested`.
    pub way: String,
    pub attributes: Option<String>,
}

/// `UNION` drops the rows that it has had, so groups that contain each other end the search.
pub async fn memberships(conn: &mut Conn, provider_id: &str, external_ids: &[&str]) -> Result<Vec<MembershipRow>> {
    let direct = sql!(
        "WITH RECURSIVE reached (external_id, user_id, way, group_id) AS (
             SELECT external_id, id, CAST('direct' AS TEXT), group_id FROM scim_resources LEFT JOIN scim_members ON member_id = id
             WHERE provider_id = $1 AND kind = 'User' AND external_id",
        provider_id
    );
    let rows = direct.in_list(external_ids).then(
        " UNION SELECT external_id, user_id, CAST('nested' AS TEXT), m.group_id
             FROM reached JOIN scim_members m ON m.member_id = reached.group_id)
         SELECT reached.external_id, user_id, way, attributes FROM reached LEFT JOIN scim_resources ON id = group_id",
    );
    rows.all(conn).await
}

/// The id of each of these accounts that is indexed, its value, and whether it was the provider that disabled it.
pub async fn links_of(conn: &mut Conn, provider_id: &str, user_ids: &[&str]) -> Result<Vec<(String, String, bool)>> {
    let rows = sql!(
        "SELECT user_id, external_id, deactivated FROM scim_links WHERE provider_id || '' = $1 AND user_id",
        provider_id
    );
    rows.in_list(user_ids).all(conn).await
}

pub async fn set_deprovisioned(
    conn: &mut Conn,
    provider_id: &str,
    external_id: &str,
    deprovisioned: bool,
) -> Result<()> {
    let query = if deprovisioned {
        let row = columns! { provider_id: provider_id, external_id: external_id };
        insert_into("scim_departed", row).then(" ON CONFLICT DO NOTHING")
    } else {
        sql!("DELETE FROM scim_departed WHERE provider_id = $1 AND external_id = $2", provider_id, external_id)
    };
    query.queue(conn).await
}

/// Of all the provider's users.
pub async fn external_ids(conn: &mut Conn, provider_id: &str) -> Result<Vec<String>> {
    sql!(
        "SELECT external_id FROM scim_resources WHERE provider_id = $1 AND kind = 'User' AND external_id IS NOT NULL",
        provider_id
    )
    .column(conn)
    .await
}

/// The values that both an account and a pushed user have.
pub async fn linked_ids(conn: &mut Conn, provider_id: &str) -> Result<Vec<String>> {
    let rows = sql!(
        "SELECT external_id FROM scim_resources WHERE provider_id = $1 AND kind = 'User'
         AND external_id IN (SELECT external_id FROM scim_links WHERE provider_id = $1)",
        provider_id
    );
    rows.column(conn).await
}

/// The `externalId` of each of these resources that is a user.
pub async fn external_ids_of_users(conn: &mut Conn, provider_id: &str, ids: &[&str]) -> Result<Vec<String>> {
    let mut found = Vec::new();
    for ids in ids.chunks(IDS_AT_ONCE) {
        let rows = sql!(
            "SELECT external_id FROM scim_resources
             WHERE provider_id || '' = $1 AND kind = 'User' AND external_id IS NOT NULL AND id",
            provider_id
        );
        found.extend(rows.in_list(ids).column::<String>(conn).await?);
    }
    Ok(found)
}

pub async fn index_account(conn: &mut Conn, user_id: &str, provider_id: &str, external_id: &str) -> Result<()> {
    let fixed = columns! { user_id: user_id, deactivated: false };
    let updated = columns! { provider_id: provider_id, external_id: external_id };
    upsert("scim_links", "user_id", fixed, updated).queue(conn).await
}

pub async fn set_deactivated(conn: &mut Conn, user_id: &str, deactivated: bool) -> Result<()> {
    sql!("UPDATE scim_links SET deactivated = $2 WHERE user_id = $1", user_id, deactivated).queue(conn).await
}

pub async fn touch(conn: &mut Conn, provider_id: &str, now: Timestamp) -> Result<()> {
    sql!("UPDATE scim_connections SET last_push_at = $2 WHERE provider_id = $1", provider_id, now).queue(conn).await
}
