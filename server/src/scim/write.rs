//! Storing what a provider pushes. The push, its audit event and its effect on accounts commit together.

use std::collections::BTreeSet;

use rolecall_engine::{FieldError, text::name_key};
use serde_json::Value;
use tracing::instrument;

use super::{Client, Object, ScimError, ScimResult, Search, link, patch, read, schema::Kind};
use crate::{
    model::{Entry, EventType, ObjectKind},
    runtime::{Change, Rolecall},
    storage::{
        self,
        scim::{Key, ResourceRow},
    },
    support::{Error, Result, new_id},
};

/// Of names and ids, which are indexed.
const MAX_KEY_BYTES: usize = 1024;
/// How many added or removed members an audit event names.
const MEMBERS_NAMED: usize = 100;

pub(crate) enum Edit<'a> {
    Create,
    Replace(&'a str),
    Patch(&'a str),
}

/// A resource's attributes, with a group's members apart.
#[derive(Default, PartialEq)]
struct State {
    attributes: Object,
    members: BTreeSet<String>,
}

impl State {
    fn new(kind: Kind, resource: &Value) -> ScimResult<Self> {
        let mut attributes = kind.normalise(resource)?;
        let members = attributes.remove("members").unwrap_or_default();
        let members = members.as_array().into_iter().flatten().filter_map(|member| member["value"].as_str());
        let state = Self { members: members.map(str::to_owned).collect(), attributes };
        if state.text(kind.name_attribute()).is_none_or(|name| name.trim().is_empty()) {
            return Err(ScimError::value(format!("`{}` is missing.", kind.name_attribute())));
        }
        let is_unfit =
            |text: &str| text.len().max(name_key(text).len()) > MAX_KEY_BYTES || text.contains(char::is_control);
        match [kind.name_attribute(), "externalId"].into_iter().find(|name| state.text(name).is_some_and(is_unfit)) {
            Some(name) => Err(ScimError::value(format!("`{name}` must be plain text of at most 1,024 bytes."))),
            None => Ok(state),
        }
    }

    fn text(&self, name: &str) -> Option<&str> {
        self.attributes.get(name)?.as_str()
    }

    /// What bears on access. The rest of a person's profile stays out of a log that cannot be erased.
    fn for_audit(&self, kind: Kind) -> Value {
        let mut shown = self.attributes.clone();
        shown.retain(|name, _| [kind.name_attribute(), "externalId", "active"].contains(&name.as_str()));
        if kind == Kind::Group {
            shown.insert("members".to_owned(), self.members.len().into());
        }
        shown.into()
    }

    fn entry(&self, event: EventType, client: &Client, kind: Kind, id: &str) -> Entry {
        let name = self.text(kind.name_attribute()).unwrap_or_default();
        let kind = match kind {
            Kind::User => ObjectKind::ScimUser,
            Kind::Group => ObjectKind::ScimGroup,
        };
        Entry::new(event).target(kind, id, name).about(ObjectKind::Provider, &client.provider_id)
    }
}

/// Returns the resource's address, and the resource in the `shape` that was asked for.
#[instrument(name = "scim.save", level = "debug", skip_all)]
pub(crate) async fn save(
    app: &Rolecall,
    client: &Client,
    (kind, edit): (Kind, Edit<'_>),
    body: &Value,
    shape: &Search,
) -> ScimResult<(String, Value)> {
    let (mut change, mut connection) = client.begin(app).await?;
    let now = change.now;
    let (mut row, before, after) = match edit {
        Edit::Create => (
            ResourceRow { id: new_id(), created_at: now, ..ResourceRow::default() },
            State::default(),
            State::new(kind, body)?,
        ),
        Edit::Replace(id) | Edit::Patch(id) => {
            let row = read::stored(&mut change.conn, client, kind, id).await?;
            let mut resource = read::render(&mut change.conn, client, kind, &row, kind == Kind::Group).await?;
            let before = State::new(kind, &resource)?;
            if matches!(edit, Edit::Patch(_)) {
                patch::apply(kind, &mut resource, body)?;
            } else {
                resource.clone_from(body);
            }
            let mut after = State::new(kind, &resource)?;
            // A replacement that leaves the link out does not mean to cut it.
            if let (Edit::Replace(_), Kind::User, Some(id)) = (&edit, kind, &row.external_id) {
                after.attributes.entry("externalId").or_insert(id.as_str().into());
            }
            (row, before, after)
        }
    };

    if after != before {
        row.external_id = after.text("externalId").map(str::to_owned);
        row.name_key = name_key(after.text(kind.name_attribute()).unwrap_or_default());
        (row.attributes, row.updated_at) = (serde_json::to_string(&after.attributes)?, now);
        require_unique(&mut change, client, kind, &row).await?;
        kind.of(&client.provider_id).save(&mut change.conn, &row).await?;
        let mut shown = after.for_audit(kind);
        let mut affected = match kind {
            Kind::User => {
                [&before, &after].iter().filter_map(|state| state.text("externalId")).map(str::to_owned).collect()
            }
            Kind::Group => store_members(&mut change, client, &row.id, [&before, &after], &mut shown).await?,
        };
        if kind == Kind::User {
            store_deprovisioning(&mut change, client, [&before, &after]).await?;
        }
        if kind == Kind::Group && !connection.row.pushes_groups {
            connection.row.pushes_groups = true;
            storage::scim::save_connection(&mut change.conn, &connection.row).await?;
            affected.extend(storage::scim::linked_ids(&mut change.conn, &client.provider_id).await?);
        }
        let (event, was) = match edit {
            Edit::Create => (EventType::PushCreated, Value::Null),
            _ => (EventType::PushUpdated, before.for_audit(kind)),
        };
        let seq = change.record(after.entry(event, client, kind, &row.id).change(was, shown)?).await?;
        link::sync_accounts(&mut change, &connection, affected, seq).await?;
    }
    let resource = shape.show(&mut change.conn, client, kind, &row).await?;
    client.commit(change).await?;
    Ok((format!("{}/{}s/{}", client.base, kind.name(), row.id), resource))
}

/// An `externalId` is shut out when its user is deactivated or loses it. Only `active: true` or a user who is new to
/// it lets it back in, not a request that merely leaves `active` out.
async fn store_deprovisioning(change: &mut Change<'_>, client: &Client, [before, after]: [&State; 2]) -> Result<()> {
    let [old, new] = [before, after].map(|state| state.text("externalId"));
    let active = after.attributes.get("active").and_then(Value::as_bool).or((old != new).then_some(true));
    for (id, deprovisioned) in
        [old.filter(|_| old != new).zip(Some(true)), new.zip(active.map(|active| !active))].into_iter().flatten()
    {
        storage::scim::set_deprovisioned(&mut change.conn, &client.provider_id, id, deprovisioned).await?;
    }
    Ok(())
}

/// Groups may share a name, as they can in Entra.
async fn require_unique(change: &mut Change<'_>, client: &Client, kind: Kind, row: &ResourceRow) -> Result<()> {
    let name = (kind == Kind::User).then_some(("userName", Key::Name(&row.name_key)));
    for (field, key) in name.into_iter().chain(row.external_id.as_deref().map(|id| ("externalId", Key::ExternalId(id))))
    {
        if kind.of(&client.provider_id).find(&mut change.conn, key).await?.is_some_and(|other| other.id != row.id) {
            return Err(Error::Duplicate(FieldError::new(field, "is already in use")));
        }
    }
    Ok(())
}

/// Notes who came and went in `shown`, and returns the `externalId` of each user whose groups now read differently.
async fn store_members(
    change: &mut Change<'_>,
    client: &Client,
    group_id: &str,
    [before, after]: [&State; 2],
    shown: &mut Value,
) -> Result<BTreeSet<String>> {
    let (conn, provider_id) = (&mut change.conn, &client.provider_id);
    let (mut affected, mut added, mut names) = (BTreeSet::new(), Vec::new(), [Vec::new(), Vec::new()]);
    for id in after.members.symmetric_difference(&before.members) {
        let is_added = after.members.contains(id);
        let member = match Kind::User.of(provider_id).find(conn, Key::Id(id)).await? {
            Some(user) => {
                affected.extend(user.external_id.clone());
                Some(user)
            }
            None => Kind::Group.of(provider_id).find(conn, Key::Id(id)).await?,
        };
        // Providers go on listing a user whom they have deleted. That must not hold up the removal of another.
        let Some(member) = member else { continue };
        names[usize::from(is_added)].push(member.name_key);
        if is_added { added.push(id) } else { storage::scim::remove_member(conn, group_id, id).await? }
    }
    storage::scim::add_members(conn, group_id, &added).await?;
    shown["members"] = (before.members.len() + added.len() - names[0].len()).into();
    for (field, names) in ["removed", "added"].into_iter().zip(names).filter(|(_, names)| !names.is_empty()) {
        shown[field] = names.into_iter().take(MEMBERS_NAMED).collect();
    }
    if before.attributes != after.attributes {
        affected.extend(storage::scim::linkable_members(conn, group_id).await?);
    }
    Ok(affected)
}

/// A deleted user counts as deactivated until the same `externalId` is pushed again.
#[instrument(name = "scim.delete", level = "debug", skip_all)]
pub(crate) async fn delete(app: &Rolecall, client: &Client, kind: Kind, id: &str) -> ScimResult<()> {
    let (mut change, connection) = client.begin(app).await?;
    let row = read::stored(&mut change.conn, client, kind, id).await?;
    let before = State::new(kind, &read::render(&mut change.conn, client, kind, &row, true).await?)?;
    let mut affected = BTreeSet::from_iter(storage::scim::linkable_members(&mut change.conn, id).await?);
    if let (Kind::User, Some(external_id)) = (kind, row.external_id) {
        storage::scim::set_deprovisioned(&mut change.conn, &client.provider_id, &external_id, true).await?;
        affected.insert(external_id);
    }
    storage::scim::delete_resource(&mut change.conn, id).await?;
    let entry = before.entry(EventType::PushDeleted, client, kind, id).change(before.for_audit(kind), ())?;
    let seq = change.record(entry).await?;
    link::sync_accounts(&mut change, &connection, affected, seq).await?;
    Ok(client.commit(change).await?)
}
