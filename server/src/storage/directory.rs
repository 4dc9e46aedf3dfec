//! Roles, groups and organisations.

use std::collections::{BTreeSet, HashMap};

use rolecall_engine::{Directory, Group, Org, Role, text::name_key};

use super::{Conn, columns, insert_rows, sql, upsert};
use crate::support::Result;

pub async fn load(conn: &mut Conn) -> Result<Directory> {
    let mut roles = Vec::new();
    let rows = sql!("SELECT id, name, description, permissions, builtin FROM roles");
    for (id, name, description, permissions, builtin) in rows.all::<(_, _, _, String, _)>(conn).await? {
        roles.push(Role { id, name, description, permissions: serde_json::from_str(&permissions)?, builtin });
    }
    let mut carried: HashMap<String, BTreeSet<String>> = HashMap::new();
    for (group_id, role_id) in sql!("SELECT group_id, role_id FROM group_roles").all::<(_, _)>(conn).await? {
        carried.entry(group_id).or_default().insert(role_id);
    }
    let mut groups = Vec::new();
    let rows = sql!("SELECT id, name, description, org_id, system FROM groups");
    for (id, name, description, org, system) in rows.all::<(String, _, _, _, _)>(conn).await? {
        groups.push(Group { roles: carried.remove(&id).unwrap_or_default(), id, name, description, org, system });
    }
    let orgs = sql!("SELECT id, name FROM orgs").all::<(_, _)>(conn).await?;
    Ok(Directory::new(roles, groups, orgs.into_iter().map(|(id, name)| Org { id, name }).collect()))
}

pub async fn save_role(conn: &mut Conn, role: &Role) -> Result<()> {
    let fixed = columns! { id: role.id, builtin: role.builtin };
    let updated = columns! {
        name: role.name,
        name_key: name_key(&role.name),
        description: role.description,
        permissions: serde_json::to_string(&role.permissions)?,
    };
    upsert("roles", "id", fixed, updated).queue(conn).await
}

pub async fn save_group(conn: &mut Conn, group: &Group) -> Result<()> {
    let fixed = columns! { id: group.id, org_id: group.org, system: group.system };
    let updated = columns! { name: group.name, name_key: name_key(&group.name), description: group.description };
    upsert("groups", "id", fixed, updated).queue(conn).await?;
    sql!("DELETE FROM group_roles WHERE group_id = $1", group.id).queue(conn).await?;
    let rows = group.roles.iter().map(|role_id| columns! { group_id: group.id, role_id: role_id }).collect();
    insert_rows(conn, "group_roles", rows, "").await
}

pub async fn save_org(conn: &mut Conn, org: &Org) -> Result<()> {
    let fixed = columns! { id: org.id };
    let updated = columns! { name: org.name, name_key: name_key(&org.name) };
    upsert("orgs", "id", fixed, updated).queue(conn).await
}

pub async fn delete_role(conn: &mut Conn, id: &str) -> Result<()> {
    sql!("DELETE FROM roles WHERE id = $1", id).queue(conn).await
}

pub async fn delete_group(conn: &mut Conn, id: &str) -> Result<()> {
    sql!("DELETE FROM groups WHERE id = $1", id).queue(conn).await
}

pub async fn delete_org(conn: &mut Conn, id: &str) -> Result<()> {
    sql!("DELETE FROM orgs WHERE id = $1", id).queue(conn).await
}

/// Lets another role, group or organisation take this one's name, before this one is saved again or deleted.
pub async fn release_name(conn: &mut Conn, table: &'static str, id: &str) -> Result<()> {
    sql!("UPDATE ").then(table).with(" SET name_key = id WHERE id = ?", id).queue(conn).await
}
