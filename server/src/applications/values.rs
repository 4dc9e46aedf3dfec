//! App mappings: an application's own values, each under a key, assigned to users and groups.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use rolecall_engine::{Access, FieldError, Named, TargetType, VARIABLES, is_variable_name, permission};
use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::json;

use super::find;
use crate::{
    model::{AppMapping, EventType, Holder},
    runtime::{Actor, Change, Rolecall, Snapshot},
    storage::{self, Conn},
    support::{Error, Result, new_id},
};

const MAX_VALUE_BYTES: usize = 2048;

#[derive(Debug, Clone, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct AppMappingInput {
    pub application_id: String,
    pub variable_name: String,
    pub value: String,
}

/// A value, and who has it.
#[derive(Debug, Clone)]
pub struct Assigned {
    pub mapping: AppMapping,
    pub holders: Vec<(Holder, Named)>,
}

/// The values that a person has for an application: their own, and those of their groups.
pub(crate) async fn values_of(
    conn: &mut Conn,
    snapshot: &Snapshot,
    application_id: &str,
    (user_id, access): (&str, &Access),
) -> Result<BTreeMap<String, BTreeSet<String>>> {
    // A group held only inside an organisation counts if it is that organisation's own.
    let counts = |id: &str, org: Option<&str>| {
        org.is_none() || snapshot.directory().group(id).is_some_and(|group| group.org.is_some())
    };
    let held = access.held().map(|trace| trace.holding());
    let groups: BTreeSet<&str> =
        held.filter(|(kind, id, org)| *kind == TargetType::Group && counts(id, *org)).map(|(_, id, _)| id).collect();
    let mut values: BTreeMap<String, BTreeSet<String>> = BTreeMap::new();
    for (key, value, group_id) in storage::applications::candidate_values(conn, application_id, user_id).await? {
        if group_id.is_none_or(|id| groups.contains(id.as_str())) {
            values.entry(key).or_default().insert(value);
        }
    }
    Ok(values)
}

async fn find_mapping(conn: &mut Conn, id: &str) -> Result<AppMapping> {
    storage::applications::find_mapping(conn, id).await?.ok_or_else(|| Error::not_found("app mapping", id))
}

/// Of one application, or of all.
pub async fn list_mappings(app: &Rolecall, actor: &Actor, application_id: Option<&str>) -> Result<Vec<AppMapping>> {
    actor.require(permission::READ)?;
    storage::applications::mappings(&mut app.db.conn().await?, application_id).await
}

pub async fn get_mapping(app: &Rolecall, actor: &Actor, id: &str) -> Result<AppMapping> {
    actor.require(permission::READ)?;
    find_mapping(&mut app.db.conn().await?, id).await
}

/// An application's values with their holders' names.
pub async fn overview(app: &Rolecall, actor: &Actor, application_id: &str) -> Result<Vec<Assigned>> {
    let snapshot = app.read_as(actor).await?;
    let mut conn = app.db.conn().await?;
    let mut holders: HashMap<String, Vec<_>> = HashMap::new();
    for row in storage::applications::assignments(&mut conn, application_id).await? {
        let kind = if row.user_id.is_some() { Holder::User } else { Holder::Group };
        let named = locate(&mut conn, &snapshot, (kind, &row.user_id.or(row.group_id).unwrap_or_default())).await?;
        holders.entry(row.mapping_id).or_default().push((kind, named));
    }
    let mappings = storage::applications::mappings(&mut conn, Some(application_id)).await?;
    Ok(mappings
        .into_iter()
        .map(|mapping| Assigned { holders: holders.remove(&mapping.id).unwrap_or_default(), mapping })
        .collect())
}

pub async fn create_mapping(app: &Rolecall, actor: &Actor, input: AppMappingInput) -> Result<AppMapping> {
    let mut change = app.begin_as(actor, permission::APPLICATIONS_WRITE).await?;
    let AppMappingInput { application_id, variable_name, value } = input;
    let (variable_name, value) = (variable_name.trim().to_owned(), value.trim().to_owned());
    if storage::applications::find(&mut change.conn, &application_id).await?.is_none() {
        return Err(Error::unknown("application_id", "application", &application_id));
    } else if !is_variable_name(&variable_name) {
        return Err(Error::invalid("variable_name", "must be 1 to 64 letters, digits, `_` or `-`"));
    } else if VARIABLES.contains(&variable_name.as_str()) {
        return Err(Error::invalid("variable_name", format!("cannot be `{variable_name}`, which is built in")));
    } else if !(1..=MAX_VALUE_BYTES).contains(&value.len()) || value.contains(char::is_control) {
        return Err(Error::invalid("value", "must be plain text of 1 to 2,048 bytes"));
    }
    let mapping = AppMapping { id: new_id(), application_id, variable_name, value };
    if !storage::applications::insert_mapping(&mut change.conn, &mapping).await? {
        return Err(Error::Duplicate(FieldError::new("value", "is already under this key for this application")));
    }
    record(change, EventType::AppMappingCreated, &mapping, None).await.map(|()| mapping)
}

/// Everyone who has the value loses it.
pub async fn delete_mapping(app: &Rolecall, actor: &Actor, id: &str) -> Result<()> {
    let mut change = app.begin_as(actor, permission::APPLICATIONS_WRITE).await?;
    let mapping = find_mapping(&mut change.conn, id).await?;
    storage::applications::delete_mapping(&mut change.conn, id).await?;
    record(change, EventType::AppMappingDeleted, &mapping, None).await
}

/// A user by id, or a group by id or name.
async fn locate(conn: &mut Conn, snapshot: &Snapshot, (kind, id): (Holder, &str)) -> Result<Named> {
    if kind == Holder::User {
        return storage::users::get(conn, id).await.map(|user| Named { name: user.label(), id: user.id });
    }
    let directory = snapshot.directory();
    let group = directory.group(id).ok_or_else(|| Error::not_found("group", id))?;
    let inside = group.org.as_deref().and_then(|org| directory.org(org)).map(|org| format!(" in {}", org.name));
    Ok(Named { id: group.id.clone(), name: format!("{}{}", group.name, inside.unwrap_or_default()) })
}

/// What is assigned to this very user or group.
pub async fn assigned_to(app: &Rolecall, actor: &Actor, holder: (Holder, &str)) -> Result<Vec<AppMapping>> {
    let snapshot = app.read_as(actor).await?;
    let mut conn = app.db.conn().await?;
    let named = locate(&mut conn, &snapshot, holder).await?;
    storage::applications::mappings_of(&mut conn, &named.id).await
}

pub async fn assign(app: &Rolecall, actor: &Actor, holder: (Holder, &str), mapping_id: &str) -> Result<AppMapping> {
    let mut change = app.begin_as(actor, permission::APPLICATIONS_WRITE).await?;
    let named = locate(&mut change.conn, &change.snapshot, holder).await?;
    let mapping = storage::applications::find_mapping(&mut change.conn, mapping_id).await?;
    let mapping = mapping.ok_or_else(|| Error::unknown("mapping_id", "app mapping", mapping_id))?;
    if !storage::applications::assign(&mut change.conn, mapping_id, (holder.0, &named.id)).await? {
        return Err(Error::Duplicate(FieldError::new("mapping_id", format!("is already assigned to {}", named.name))));
    }
    record(change, EventType::AppMappingAssigned, &mapping, Some((holder.0, named))).await.map(|()| mapping)
}

pub async fn unassign(app: &Rolecall, actor: &Actor, holder: (Holder, &str), mapping_id: &str) -> Result<()> {
    let mut change = app.begin_as(actor, permission::APPLICATIONS_WRITE).await?;
    let named = locate(&mut change.conn, &change.snapshot, holder).await?;
    let mapping = find_mapping(&mut change.conn, mapping_id).await?;
    if !storage::applications::unassign(&mut change.conn, mapping_id, &named.id).await? {
        return Err(Error::NotFound(format!("That value is not assigned to {}.", named.name)));
    }
    record(change, EventType::AppMappingUnassigned, &mapping, Some((holder.0, named))).await
}

/// Writes the event, and commits.
async fn record(
    mut change: Change<'_>,
    kind: EventType,
    mapping: &AppMapping,
    holder: Option<(Holder, Named)>,
) -> Result<()> {
    let mut entry = find(&mut change.conn, &mapping.application_id).await?.event(kind);
    let mut what = json!({"variable_name": mapping.variable_name, "value": mapping.value});
    match holder {
        Some((Holder::User, user)) => {
            entry = entry.user(&storage::users::get(&mut change.conn, &user.id).await?);
            what["user"] = user.name.into();
        }
        Some((Holder::Group, group)) => {
            entry = entry.about("group", &group.id);
            what["group"] = group.name.into();
        }
        None => {}
    }
    let adds = matches!(kind, EventType::AppMappingCreated | EventType::AppMappingAssigned);
    change.record(entry.change((!adds).then_some(&what), adds.then_some(&what))?).await?;
    change.commit().await.map(drop)
}
