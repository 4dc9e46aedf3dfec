//! Applications, and the values that are assigned to users and groups for them.

use sqlx::FromRow;

use super::{Conn, Query, columns, insert_into, sql, upsert};
use crate::{
    model::{AppValue, Application, Holder},
    support::Result,
};

fn select() -> Query {
    sql!("SELECT id, client_id, secret_hash, epoch, settings FROM applications WHERE NOT is_deleted")
}

async fn load(conn: &mut Conn, query: Query) -> Result<Vec<Application>> {
    let parse = |(id, client_id, secret_hash, epoch, settings): (String, String, String, i64, String)| {
        Ok(Application { id, client_id, secret_hash, epoch, settings: serde_json::from_str(&settings)? })
    };
    query.all(conn).await?.into_iter().map(parse).collect()
}

pub async fn all(conn: &mut Conn) -> Result<Vec<Application>> {
    load(conn, select().then(" ORDER BY id")).await
}

pub async fn find(conn: &mut Conn, id: &str) -> Result<Option<Application>> {
    Ok(load(conn, select().with(" AND id = ?", id)).await?.pop())
}

pub async fn by_client_id(conn: &mut Conn, client_id: &str) -> Result<Option<Application>> {
    Ok(load(conn, select().with(" AND client_id = ?", client_id)).await?.pop())
}

pub async fn save(conn: &mut Conn, application: &Application) -> Result<()> {
    let fixed = columns! { id: application.id, client_id: application.client_id };
    let updated = columns! {
        secret_hash: application.secret_hash,
        epoch: application.epoch,
        settings: serde_json::to_string(&application.settings)?,
    };
    upsert("applications", "id", fixed, updated).queue(conn).await
}

/// Its values go at once, and its authorizations, sessions and logouts become leftovers.
pub async fn mark_deleted(conn: &mut Conn, id: &str) -> Result<()> {
    sql!("DELETE FROM app_mappings WHERE application_id = $1", id).queue(conn).await?;
    sql!("UPDATE applications SET is_deleted = TRUE, secret_hash = '' WHERE id = $1", id).queue(conn).await
}

/// Of one application, or of all.
pub async fn values(conn: &mut Conn, application_id: Option<&str>) -> Result<Vec<AppValue>> {
    let rows = sql!("SELECT * FROM app_mappings").with_some(" WHERE application_id = ?", application_id);
    rows.then(" ORDER BY id").all(conn).await
}

pub async fn find_value(conn: &mut Conn, id: &str) -> Result<Option<AppValue>> {
    sql!("SELECT * FROM app_mappings WHERE id = $1", id).optional(conn).await
}

/// False if the application already has this value under this key.
pub async fn insert_value(conn: &mut Conn, app_value: &AppValue) -> Result<bool> {
    let row = columns! {
        id: app_value.id,
        application_id: app_value.application_id,
        variable_name: app_value.variable_name,
        value: app_value.value,
    };
    Ok(insert_into("app_mappings", row).then(" ON CONFLICT DO NOTHING").run(conn).await? == 1)
}

pub async fn delete_value(conn: &mut Conn, id: &str) -> Result<()> {
    sql!("DELETE FROM app_mappings WHERE id = $1", id).queue(conn).await
}

#[derive(Debug, FromRow)]
pub struct AssignmentRow {
    #[sqlx(rename = "mapping_id")]
    pub value_id: String,
    pub user_id: Option<String>,
    pub group_id: Option<String>,
}

pub async fn assignments(conn: &mut Conn, application_id: &str) -> Result<Vec<AssignmentRow>> {
    let rows = sql!(
        "SELECT mapping_id, user_id, group_id FROM app_mapping_holders JOIN app_mappings ON id = mapping_id
         WHERE application_id = $1 ORDER BY user_id IS NOT NULL, group_id, user_id",
        application_id
    );
    rows.all(conn).await
}

/// `holder_id` is a user's or a group's.
pub async fn assigned_values(conn: &mut Conn, holder_id: &str) -> Result<Vec<AppValue>> {
    let rows = sql!(
        "SELECT app_mappings.* FROM app_mappings JOIN app_mapping_holders ON mapping_id = id
         WHERE user_id = $1 OR group_id = $1 ORDER BY id",
        holder_id
    );
    rows.all(conn).await
}

/// Key, value and holder of all that an application has for this user or for any group.
pub async fn candidate_values(
    conn: &mut Conn,
    application_id: &str,
    user_id: &str,
) -> Result<Vec<(String, String, Option<String>)>> {
    let rows = sql!(
        "SELECT variable_name, value, group_id FROM app_mappings JOIN app_mapping_holders ON mapping_id = id
         WHERE application_id = $1 AND (user_id = $2 OR group_id IS NOT NULL)",
        application_id,
        user_id
    );
    rows.all(conn).await
}

/// False if it is assigned already.
pub async fn assign(conn: &mut Conn, value_id: &str, (holder, holder_id): (Holder, &str)) -> Result<bool> {
    let [user_id, group_id] = [Holder::User, Holder::Group].map(|kind| (kind == holder).then_some(holder_id));
    let row = columns! { mapping_id: value_id, user_id: user_id, group_id: group_id };
    Ok(insert_into("app_mapping_holders", row).then(" ON CONFLICT DO NOTHING").run(conn).await? == 1)
}

/// False if it was not assigned.
pub async fn unassign(conn: &mut Conn, value_id: &str, holder_id: &str) -> Result<bool> {
    let delete = sql!(
        "DELETE FROM app_mapping_holders WHERE mapping_id = $1 AND COALESCE(user_id, group_id) = $2",
        value_id,
        holder_id
    );
    Ok(delete.run(conn).await? == 1)
}

/// The ids of the groups to which any application's value is assigned.
pub async fn groups_assigned(conn: &mut Conn) -> Result<Vec<String>> {
    sql!("SELECT DISTINCT group_id FROM app_mapping_holders WHERE group_id IS NOT NULL").column(conn).await
}
