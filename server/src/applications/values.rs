//! App values, which the API calls `app-mappings`: an application's own values, each under a key, assigned to users
//! and groups.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use rolecall_engine::{Access, FieldError, Named, TargetType, VARIABLES, is_variable_name, permission};
use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::json;
use tracing::instrument;

use super::find;
use crate::{
    model::{AppValue, EventType, Holder, ObjectKind},
    runtime::{Actor, Change, Rolecall, Snapshot},
    storage::{self, Conn},
    support::{Error, Result, new_id},
};

const MAX_VALUE_BYTES: usize = 2048;

#[derive(Debug, Clone, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[schemars(rename = "AppMappingInput")]
pub struct AppValueInput {
    pub application_id: String,
    pub variable_name: String,
    pub value: String,
}

/// A value, and who has it.
#[derive(Debug, Clone)]
pub struct Assigned {
    pub mapping: AppValue,
    pub holders: Vec<(Holder, Named)>,
}

pub(crate) type Values = BTreeMap<String, BTreeSet<String>>;

/// The values that a person has for an application: their own, and those of their groups.
pub(crate) async fn values_of(
    conn: &mut Conn,
    snapshot: &Snapshot,
    application_id: &str,
    (user_id, access): (&str, &Access),
) -> Result<Values> {
    // A group held only inside an organisation counts if it is that organisation's own.
    let counts = |id: &str, org: Option<&str>| {
        org.is_none() || snapshot.directory().group(id).is_some_and(|group| group.org.is_some())
    };
    let held = access.held().map(|trace| trace.holding());
    let groups: BTreeSet<&str> =
        held.filter(|(kind, id, org)| *kind == TargetType::Group && counts(id, *org)).map(|(_, id, _)| id).collect();
    let mut values = Values::new();
    for (key, value, group_id) in storage::applications::candidate_values(conn, application_id, user_id).await? {
        if group_id.is_none_or(|id| groups.contains(id.as_str())) {
            values.entry(key).or_default().insert(value);
        }
    }
    Ok(values)
}

async fn find_value(conn: &mut Conn, id: &str) -> Result<AppValue> {
    storage::applications::find_value(conn, id).await?.ok_or_else(|| Error::not_found("app mapping", id))
}

/// Of one application, or of all.
#[instrument(name = "applications.list_values", level = "debug", skip_all)]
pub async fn list_values(app: &Rolecall, actor: &Actor, application_id: Option<&str>) -> Result<Vec<AppValue>> {
    actor.require(permission::READ)?;
    storage::applications::values(&mut app.db.conn().await?, application_id).await
}

#[instrument(name = "applications.get_value", level = "debug", skip_all)]
pub async fn get_value(app: &Rolecall, actor: &Actor, id: &str) -> Result<AppValue> {
    actor.require(permission::READ)?;
    find_value(&mut app.db.conn().await?, id).await
}

/// An application's values with their holders' names.
#[instrument(name = "applications.overview", level = "debug", skip_all)]
pub async fn overview(app: &Rolecall, actor: &Actor, application_id: &str) -> Result<Vec<Assigned>> {
    let snapshot = app.read_as(actor).await?;
    let mut conn = app.db.conn().await?;
    let mut holders: HashMap<String, Vec<_>> = HashMap::new();
    for row in storage::applications::assignments(&mut conn, application_id).await? {
        let kind = if row.user_id.is_some() { Holder::User } else { Holder::Group };
        let named = locate(&mut conn, &snapshot, (kind, &row.user_id.or(row.group_id).unwrap_or_default())).await?;
        holders.entry(row.value_id).or_default().push((kind, named));
    }
    let values = storage::applications::values(&mut conn, Some(application_id)).await?;
    Ok(values
        .into_iter()
        .map(|app_value| Assigned { holders: holders.remove(&app_value.id).unwrap_or_default(), mapping: app_value })
        .collect())
}

#[instrument(name = "applications.create_value", level = "debug", skip_all)]
pub async fn create_value(app: &Rolecall, actor: &Actor, input: AppValueInput) -> Result<AppValue> {
    let mut change = app.begin_as(actor, permission::APPLICATIONS_WRITE).await?;
    let AppValueInput { application_id, variable_name, value } = input;
    let (variable_name, value) = (variable_name.trim().to_owned(), value.trim().to_owned());
    if storage::applications::find(&mut change.conn, &application_id).await?.is_none() {
        return Err(Error::unknown("application_id", ObjectKind::Application, &application_id));
    } else if !is_variable_name(&variable_name) {
        return Err(Error::invalid("variable_name", "must be 1 to 64 letters, digits, `_` or `-`"));
    } else if VARIABLES.contains(&variable_name.as_str()) {
        return Err(Error::invalid("variable_name", format!("cannot be `{variable_name}`, which is built in")));
    } else if !(1..=MAX_VALUE_BYTES).contains(&value.len()) || value.contains(char::is_control) {
        return Err(Error::invalid("value", "must be plain text of 1 to 2,048 bytes"));
    }
    let app_value = AppValue { id: new_id(), application_id, variable_name, value };
    if !storage::applications::insert_value(&mut change.conn, &app_value).await? {
        return Err(Error::Duplicate(FieldError::new("value", "is already under this key for this application")));
    }
    record(change, EventType::AppMappingCreated, &app_value, None).await.map(|()| app_value)
}

/// Everyone who has the value loses it.
#[instrument(name = "applications.delete_value", level = "debug", skip_all)]
pub async fn delete_value(app: &Rolecall, actor: &Actor, id: &str) -> Result<()> {
    let mut change = app.begin_as(actor, permission::APPLICATIONS_WRITE).await?;
    let app_value = find_value(&mut change.conn, id).await?;
    storage::applications::delete_value(&mut change.conn, id).await?;
    record(change, EventType::AppMappingDeleted, &app_value, None).await
}

/// A user by id, or a group by id or name.
async fn locate(conn: &mut Conn, snapshot: &Snapshot, (kind, id): (Holder, &str)) -> Result<Named> {
    if kind == Holder::User {
        return storage::users::get(conn, id).await.map(|user| Named { name: user.label(), id: user.id });
    }
    let directory = snapshot.directory();
    let group = directory.group(id).ok_or_else(|| Error::not_found(ObjectKind::Group, id))?;
    let inside = group.org.as_deref().and_then(|org| directory.org(org)).map(|org| format!(" in {}", org.name));
    Ok(Named { id: group.id.clone(), name: format!("{}{}", group.name, inside.unwrap_or_default()) })
}

/// What is assigned to this very user or group.
#[instrument(name = "applications.assigned_to", level = "debug", skip_all)]
pub async fn assigned_to(app: &Rolecall, actor: &Actor, holder: (Holder, &str)) -> Result<Vec<AppValue>> {
    let snapshot = app.read_as(actor).await?;
    let mut conn = app.db.conn().await?;
    let named = locate(&mut conn, &snapshot, holder).await?;
    storage::applications::assigned_values(&mut conn, &named.id).await
}

#[instrument(name = "applications.assign", level = "debug", skip_all)]
pub async fn assign(app: &Rolecall, actor: &Actor, holder: (Holder, &str), value_id: &str) -> Result<AppValue> {
    let mut change = app.begin_as(actor, permission::APPLICATIONS_WRITE).await?;
    let named = locate(&mut change.conn, &change.snapshot, holder).await?;
    let app_value = storage::applications::find_value(&mut change.conn, value_id).await?;
    let app_value = app_value.ok_or_else(|| Error::unknown("mapping_id", "app mapping", value_id))?;
    if !storage::applications::assign(&mut change.conn, value_id, (holder.0, &named.id)).await? {
        return Err(Error::Duplicate(FieldError::new("mapping_id", format!("is already assigned to {}", named.name))));
    }
    record(change, EventType::AppMappingAssigned, &app_value, Some((holder.0, named))).await.map(|()| app_value)
}

#[instrument(name = "applications.unassign", level = "debug", skip_all)]
pub async fn unassign(app: &Rolecall, actor: &Actor, holder: (Holder, &str), value_id: &str) -> Result<()> {
    let mut change = app.begin_as(actor, permission::APPLICATIONS_WRITE).await?;
    let named = locate(&mut change.conn, &change.snapshot, holder).await?;
    let app_value = find_value(&mut change.conn, value_id).await?;
    if !storage::applications::unassign(&mut change.conn, value_id, &named.id).await? {
        return Err(Error::NotFound(format!("That value is not assigned to {}.", named.name)));
    }
    record(change, EventType::AppMappingUnassigned, &app_value, Some((holder.0, named))).await
}

/// Writes the event, and commits.
async fn record(
    mut change: Change<'_>,
    kind: EventType,
    app_value: &AppValue,
    holder: Option<(Holder, Named)>,
) -> Result<()> {
    let mut entry = find(&mut change.conn, &app_value.application_id).await?.event(kind);
    let mut what = json!({"variable_name": app_value.variable_name, "value": app_value.value});
    match holder {
        Some((Holder::User, user)) => {
            entry = entry.user(&storage::users::get(&mut change.conn, &user.id).await?);
            what["user"] = user.name.into();
        }
        Some((Holder::Group, group)) => {
            entry = entry.about(ObjectKind::Group, &group.id);
            what["group"] = group.name.into();
        }
        None => {}
    }
    let adds = matches!(kind, EventType::AppMappingCreated | EventType::AppMappingAssigned);
    if !adds {
        storage::application_sessions::make_due(&mut change.conn, &app_value.application_id).await?;
    }
    change.record(entry.change((!adds).then_some(&what), adds.then_some(&what))?).await?;
    change.commit().await.map(drop)
}
