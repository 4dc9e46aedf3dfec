//! Storing what a provider pushes. The push, its audit event and its effect on accounts commit together.

use std::collections::BTreeSet;

use rolecall_engine::Update;
use serde_json::Value;
use tracing::instrument;

use super::{
    Client, GroupMode, ScimError, ScimResult, Search, link, read,
    schema::Kind,
    state::{State, Target},
};
use crate::{
    model::{Cause, EventType, Label, LabelSource},
    runtime::{Change, Rolecall, labels},
    storage::{self, scim::ResourceRow},
    support::{Result, new_id},
    upstream::quote_provider,
};

/// How many added or removed members an audit event names.
const MEMBERS_NAMED: usize = 100;

pub(crate) enum Edit<'a> {
    Create,
    Replace(&'a str),
    Patch(&'a str),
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
    let (mut row, stored) = match edit {
        Edit::Create => (ResourceRow { id: new_id(), created_at: now, ..ResourceRow::default() }, None),
        Edit::Replace(id) | Edit::Patch(id) => {
            let row = read::stored(&mut change.conn, client, kind, id).await?;
            let resource = read::render(&mut change.conn, client, kind, &row, kind == Kind::Group).await?;
            (row, Some(resource))
        }
    };
    let before = stored.as_ref().map(|resource| State::new(kind, resource)).transpose()?.unwrap_or_default();
    let target = Target { client, kind, row: &row, before: &before };
    let (after, reason) = match (target.as_asked(&mut change, &edit, stored.as_ref(), body).await, stored) {
        (Ok(after), _) => (after, None),
        (Err(fault @ ScimError { scim_type: Some(_), .. }), Some(stored)) => {
            let Some(after) = target.revoking(&mut change, &edit, stored, body).await? else { return Err(fault) };
            let problem = quote_provider(&fault.error.to_string());
            (after, Some(format!("Part of the request was passed over, so as not to hold up the rest: {problem}")))
        }
        (Err(fault), _) => return Err(fault),
    };

    let mut event_seq = None;
    if after != before {
        row.external_id = after.text("externalId").map(str::to_owned);
        row.name_key = after.name_key(kind);
        (row.attributes, row.updated_at) = (serde_json::to_string(&after.attributes)?, now);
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
            if connection.settings.group_mode == GroupMode::Replace {
                affected.extend(storage::scim::linked_ids(&mut change.conn, &client.provider_id).await?);
            }
        }
        let (event, was) = match edit {
            Edit::Create => (EventType::PushCreated, Value::Null),
            _ => (EventType::PushUpdated, before.for_audit(kind)),
        };
        let entry = after.entry(event, client, kind, &row.id).cause(Cause { reason, ..Cause::default() });
        let seq = change.record(entry.change(was, shown)?).await?;
        if let (Kind::Group, Some(id), Some(name)) = (kind, after.text("externalId"), after.text("displayName")) {
            let (provider_id, claim_path) =
                (client.provider_id.clone(), labels::path_key(&connection.settings.group_claim));
            let label = Label {
                provider_id,
                claim_path,
                value: id.to_owned(),
                label: name.to_owned(),
                source: LabelSource::Scim,
            };
            labels::take_from_push(&mut change, label).await?;
        }
        link::sync_accounts(&mut change, &connection, affected, (Update::Push(now), seq)).await?;
        event_seq = Some(seq);
    }
    // A push vouches for the user whom it is about, even if nothing has changed, and for those whom it adds to a group.
    let vouched_for = match kind {
        Kind::User => Vec::from_iter(after.text("externalId").map(str::to_owned)),
        Kind::Group => {
            let added = Vec::from_iter(after.members.difference(&before.members).map(String::as_str));
            storage::scim::external_ids_of_users(&mut change.conn, &client.provider_id, &added).await?
        }
    };
    link::confirm_accounts(&mut change, &client.provider_id, &vouched_for, event_seq).await?;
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

/// Notes who came and went in `shown`, and returns the `externalId` of each user whose groups now read differently.
async fn store_members(
    change: &mut Change<'_>,
    client: &Client,
    group_id: &str,
    [before, after]: [&State; 2],
    shown: &mut Value,
) -> Result<BTreeSet<String>> {
    let (conn, mut changed, mut count) = (&mut change.conn, Vec::new(), before.members.len());
    for (field, [these, others]) in [("removed", [before, after]), ("added", [after, before])] {
        let ids = Vec::from_iter(these.members.difference(&others.members).map(String::as_str));
        // Providers go on listing a user whom they have deleted. That must not hold up the removal of another.
        let known = storage::scim::names_of(conn, &client.provider_id, &ids).await?;
        let ids = Vec::from_iter(known.iter().map(|(id, _)| id.as_str()));
        if field == "added" {
            storage::scim::add_members(conn, group_id, &ids).await?;
            count += ids.len();
        } else {
            storage::scim::remove_members(conn, group_id, &ids).await?;
            count -= ids.len();
        }
        if !known.is_empty() {
            shown[field] = known.iter().take(MEMBERS_NAMED).map(|(_, name)| name.as_str()).collect();
        }
        changed.extend(known.into_iter().map(|(id, _)| id));
    }
    shown["members"] = count.into();
    let renamed = (before.attributes != after.attributes).then_some(group_id);
    let changed = Vec::from_iter(changed.iter().map(String::as_str).chain(renamed));
    Ok(storage::scim::linkable_within(conn, &changed).await?.into_iter().collect())
}

/// A deleted user counts as deactivated until the same `externalId` is pushed again.
#[instrument(name = "scim.delete", level = "debug", skip_all)]
pub(crate) async fn delete(app: &Rolecall, client: &Client, kind: Kind, id: &str) -> ScimResult<()> {
    let (mut change, connection) = client.begin(app).await?;
    let row = read::stored(&mut change.conn, client, kind, id).await?;
    let before = State::new(kind, &read::render(&mut change.conn, client, kind, &row, true).await?)?;
    let affected = BTreeSet::from_iter(storage::scim::linkable_within(&mut change.conn, &[id]).await?);
    if let (Kind::User, Some(external_id)) = (kind, row.external_id) {
        storage::scim::set_deprovisioned(&mut change.conn, &client.provider_id, &external_id, true).await?;
    }
    storage::scim::delete_resource(&mut change.conn, id).await?;
    let entry = before.entry(EventType::PushDeleted, client, kind, id).change(before.for_audit(kind), ())?;
    let seq = change.record(entry).await?;
    let update = Update::Push(change.now);
    link::sync_accounts(&mut change, &connection, affected, (update, seq)).await?;
    Ok(client.commit(change).await?)
}
