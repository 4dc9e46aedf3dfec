//! What a provider's request makes of the stored users and groups.

use async_trait::async_trait;
use serde_json::Value;
use tracing::instrument;

use super::{
    Client, GroupMode, ScimError, ScimResult, Search,
    push::{self, Push, Reach},
    read,
    schema::Kind,
    state::{State, Target},
};
use crate::{
    model::{Cause, EventType, Label, LabelSource},
    runtime::{Change, Rolecall, labels, pushes::Connection},
    storage::{self, Conn, scim::ResourceRow},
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
    let Saved { row, .. } = push::commit(app, client, &Saving { app, client, kind, edit, body }).await?;
    let resource = shape.show(&mut app.db.conn().await?, client, kind, &row).await?;
    Ok((format!("{}/{}s/{}", client.base, kind.name(), row.id), resource))
}

struct Saving<'a> {
    app: &'a Rolecall,
    client: &'a Client,
    kind: Kind,
    edit: Edit<'a>,
    body: &'a Value,
}

struct Saved {
    /// As it will be.
    row: ResourceRow,
    before: State,
    after: State,
    /// Why part of the request was passed over.
    reason: Option<String>,
    /// The id and name of each member who goes, and of each who comes.
    moves: [Vec<(String, String)>; 2],
}

fn ids_of(members: &[(String, String)]) -> Vec<&str> {
    members.iter().map(|(id, _)| id.as_str()).collect()
}

#[async_trait]
impl Push for Saving<'_> {
    type Plan = Saved;

    async fn plan(&self, conn: &mut Conn, connection: &Connection) -> ScimResult<(Saved, Reach)> {
        let (Self { client, edit, body, .. }, kind, now) = (self, self.kind, self.app.now());
        let (mut row, stored) = match edit {
            Edit::Create => (ResourceRow { id: new_id(), created_at: now, ..ResourceRow::default() }, None),
            Edit::Replace(id) | Edit::Patch(id) => {
                let row = read::stored(conn, client, kind, id).await?;
                let resource = read::render(conn, client, kind, &row, kind == Kind::Group).await?;
                (row, Some(resource))
            }
        };
        let before = stored.as_ref().map(|resource| State::new(kind, resource)).transpose()?.unwrap_or_default();
        let target = Target { client, kind, row: &row, before: &before };
        let (after, reason) = match (target.as_asked(conn, edit, stored.as_ref(), body).await, stored) {
            (Ok(after), _) => (after, None),
            (Err(fault @ ScimError { scim_type: Some(_), .. }), Some(stored)) => {
                let Some(after) = target.revoking(conn, edit, stored, body).await? else { return Err(fault) };
                let problem = quote_provider(&fault.error.to_string());
                (after, Some(format!("Part of the request was passed over, so as not to hold up the rest: {problem}")))
            }
            (Err(fault), _) => return Err(fault),
        };
        if after != before {
            row.external_id = after.text("externalId").map(str::to_owned);
            row.name_key = after.name_key(kind);
            (row.attributes, row.updated_at) = (serde_json::to_string(&after.attributes)?, now);
        }
        let mut saved = Saved { row, before, after, reason, moves: Default::default() };
        let reach = match kind {
            Kind::User => saved.reach_of_user(),
            Kind::Group => saved.plan_members(conn, connection).await?,
        };
        Ok((saved, reach))
    }

    async fn write(&self, saved: &Saved, change: &mut Change<'_>, mut connection: Connection) -> Result<Option<i64>> {
        let (Saved { row, before, after, reason, moves: [removed, added] }, client, kind) =
            (saved, self.client, self.kind);
        if after == before {
            return Ok(None);
        }
        kind.of(&client.provider_id).save(&mut change.conn, row).await?;
        let mut shown = after.for_audit(kind);
        if kind == Kind::User {
            store_deprovisioning(change, client, [before, after]).await?;
        } else {
            storage::scim::remove_members(&mut change.conn, &row.id, &ids_of(removed)).await?;
            storage::scim::add_members(&mut change.conn, &row.id, &ids_of(added)).await?;
            for (field, members) in
                [("removed", removed), ("added", added)].into_iter().filter(|(_, it)| !it.is_empty())
            {
                shown[field] = members.iter().take(MEMBERS_NAMED).map(|(_, name)| name.as_str()).collect();
            }
            shown["members"] = (before.members.len() + added.len() - removed.len()).into();
        }
        if kind == Kind::Group && !connection.row.pushes_groups {
            connection.row.pushes_groups = true;
            storage::scim::save_connection(&mut change.conn, &connection.row).await?;
        }
        let (event, was) = match self.edit {
            Edit::Create => (EventType::PushCreated, Value::Null),
            _ => (EventType::PushUpdated, before.for_audit(kind)),
        };
        let entry =
            after.entry(event, client, kind, &row.id).cause(Cause { reason: reason.clone(), ..Cause::default() });
        let seq = change.record(entry.change(was, shown)?).await?;
        if let (Kind::Group, Some(id), Some(name)) = (kind, after.text("externalId"), after.text("displayName")) {
            let label = Label {
                provider_id: client.provider_id.clone(),
                claim_path: labels::path_key(&connection.settings.group_claim),
                value: id.to_owned(),
                label: name.to_owned(),
                source: LabelSource::Scim,
            };
            labels::take_from_push(change, label).await?;
        }
        Ok(Some(seq))
    }
}

impl Saved {
    fn reach_of_user(&self) -> Reach {
        let [old, new] = [&self.before, &self.after].map(|state| state.text("externalId").map(str::to_owned));
        Reach { affected: old.into_iter().collect(), vouched_for: new.into_iter().collect() }
    }

    /// Finds who comes and goes, and whose groups will read differently.
    async fn plan_members(&mut self, conn: &mut Conn, connection: &Connection) -> Result<Reach> {
        let (Self { row, before, after, moves, .. }, provider_id) = (self, &connection.row.provider_id);
        if after == before {
            return Ok(Reach::default());
        }
        for (moved, [these, others]) in moves.iter_mut().zip([[&*before, after], [after, before]]) {
            let ids = Vec::from_iter(these.members.difference(&others.members).map(String::as_str));
            // Providers go on listing a user whom they have deleted. That must not hold up the removal of another.
            *moved = storage::scim::names_of(conn, provider_id, &ids).await?;
        }
        let [removed, added] = moves.each_ref().map(|members| ids_of(members));
        let vouched_for = storage::scim::external_ids_of_users(conn, provider_id, &added).await?;
        let renamed = Vec::from_iter((before.attributes != after.attributes).then_some(row.id.as_str()));
        let affected = match !connection.row.pushes_groups && connection.settings.group_mode == GroupMode::Replace {
            true => storage::scim::external_ids(conn, provider_id).await?,
            false => storage::scim::linkable_within(conn, &[removed, added, renamed].concat()).await?,
        };
        Ok(Reach { affected: affected.into_iter().collect(), vouched_for: vouched_for.into_iter().collect() })
    }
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

/// A deleted user counts as deactivated until the same `externalId` is pushed again.
#[instrument(name = "scim.delete", level = "debug", skip_all)]
pub(crate) async fn delete(app: &Rolecall, client: &Client, kind: Kind, id: &str) -> ScimResult<()> {
    push::commit(app, client, &Deleting { client, kind, id }).await.map(drop)
}

struct Deleting<'a> {
    client: &'a Client,
    kind: Kind,
    id: &'a str,
}

#[async_trait]
impl Push for Deleting<'_> {
    type Plan = State;

    async fn plan(&self, conn: &mut Conn, _: &Connection) -> ScimResult<(State, Reach)> {
        let Self { client, kind, id } = *self;
        let row = read::stored(conn, client, kind, id).await?;
        let before = State::new(kind, &read::render(conn, client, kind, &row, true).await?)?;
        let affected = storage::scim::linkable_within(conn, &[id]).await?.into_iter().collect();
        Ok((before, Reach { affected, ..Reach::default() }))
    }

    async fn write(&self, before: &State, change: &mut Change<'_>, _: Connection) -> Result<Option<i64>> {
        let Self { client, kind, id } = *self;
        if let (Kind::User, Some(external_id)) = (kind, before.text("externalId")) {
            storage::scim::set_deprovisioned(&mut change.conn, &client.provider_id, external_id, true).await?;
        }
        storage::scim::delete_resource(&mut change.conn, id).await?;
        let entry = before.entry(EventType::PushDeleted, client, kind, id).change(before.for_audit(kind), ())?;
        change.record(entry).await.map(Some)
    }
}
