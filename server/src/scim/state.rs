//! What a request would make of a resource.

use std::collections::BTreeSet;

use rolecall_engine::{FieldError, text::name_key};
use serde_json::{Value, json};

use super::{
    Client, Edit, Object, ScimError, ScimResult, members,
    patch::{self, OnFault},
    schema::Kind,
};
use crate::{
    model::{Entry, EventType, ObjectKind},
    storage::{
        Conn,
        scim::{Key, ResourceRow},
    },
    support::{Error, Result},
};

/// Of names and ids, which are indexed.
const MAX_KEY_BYTES: usize = 1024;

/// A resource's attributes, with a group's members apart.
#[derive(Default, PartialEq)]
pub(super) struct State {
    pub attributes: Object,
    pub members: BTreeSet<String>,
}

impl State {
    pub fn new(kind: Kind, resource: &Value) -> ScimResult<Self> {
        let mut attributes = kind.normalise(resource)?;
        let members = attributes.remove("members").unwrap_or_default();
        let members = members.as_array().into_iter().flatten().filter_map(members::id_of);
        let state = Self { members: members.collect(), attributes };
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

    pub fn text(&self, name: &str) -> Option<&str> {
        self.attributes.get(name)?.as_str()
    }

    pub fn name_key(&self, kind: Kind) -> String {
        name_key(self.text(kind.name_attribute()).unwrap_or_default())
    }

    /// What bears on access. The rest of a person's profile stays out of a log that cannot be erased.
    pub fn for_audit(&self, kind: Kind) -> Value {
        let mut shown = self.attributes.clone();
        shown.retain(|name, _| [kind.name_attribute(), "externalId", "active"].contains(&name.as_str()));
        if kind == Kind::Group {
            shown.insert("members".to_owned(), self.members.len().into());
        }
        shown.into()
    }

    pub fn entry(&self, event: EventType, client: &Client, kind: Kind, id: &str) -> Entry {
        let name = self.text(kind.name_attribute()).unwrap_or_default();
        let kind = match kind {
            Kind::User => ObjectKind::ScimUser,
            Kind::Group => ObjectKind::ScimGroup,
        };
        Entry::new(event).target(kind, id, name).about(ObjectKind::Provider, &client.provider_id)
    }
}

/// The resource that a request is about.
pub(super) struct Target<'a> {
    pub client: &'a Client,
    pub kind: Kind,
    pub row: &'a ResourceRow,
    pub before: &'a State,
}

impl Target<'_> {
    pub async fn as_asked(
        &self,
        conn: &mut Conn,
        edit: &Edit<'_>,
        stored: Option<&Value>,
        body: &Value,
    ) -> ScimResult<State> {
        let mut after = match (edit, stored) {
            (Edit::Patch(_), Some(stored)) => {
                let mut resource = stored.clone();
                patch::apply(self.kind, &mut resource, body, OnFault::Refuse)?;
                State::new(self.kind, &resource)?
            }
            _ => State::new(self.kind, body)?,
        };
        // A replacement that leaves the link out does not mean to cut it.
        if let (Edit::Replace(_), Kind::User, Some(id)) = (edit, self.kind, &self.row.external_id) {
            after.attributes.entry("externalId").or_insert(id.as_str().into());
        }
        match self.taken(conn, &after).await? {
            Some(field) => Err(Error::Duplicate(FieldError::new(field, "is already in use")).into()),
            None => Ok(after),
        }
    }

    /// For a request that cannot be applied whole: as much of it as can be, if that deactivates a user or removes a
    /// member. Refusing it would leave the person their access.
    pub async fn revoking(
        &self,
        conn: &mut Conn,
        edit: &Edit<'_>,
        mut resource: Value,
        body: &Value,
    ) -> Result<Option<State>> {
        let request = match (edit, self.kind) {
            (Edit::Patch(_), _) => body,
            (_, Kind::User) => &json!({"Operations": [{"op": "replace", "value": body}]}),
            (_, Kind::Group) => return Ok(None),
        };
        resource["active"] = Value::Null;
        if patch::apply(self.kind, &mut resource, request, OnFault::PassOver).is_err() {
            return Ok(None);
        }
        let mut under_old_names = resource.clone();
        for name in [self.kind.name_attribute(), "externalId"] {
            under_old_names[name] = self.before.text(name).into();
        }
        for after in [resource, under_old_names].iter().filter_map(|resource| State::new(self.kind, resource).ok()) {
            let deactivates = after.attributes.get("active").is_some_and(|active| active == false);
            if (deactivates || !self.before.members.is_subset(&after.members))
                && self.taken(conn, &after).await?.is_none()
            {
                return Ok(Some(after));
            }
        }
        Ok(None)
    }

    /// The attribute whose value another resource has. Groups may share a name, as they can in Entra.
    async fn taken(&self, conn: &mut Conn, after: &State) -> Result<Option<&'static str>> {
        let (all, name) = (self.kind.of(&self.client.provider_id), after.name_key(self.kind));
        let name = (self.kind == Kind::User).then_some(("userName", Key::Name(&name)));
        for (field, key) in
            name.into_iter().chain(after.text("externalId").map(|id| ("externalId", Key::ExternalId(id))))
        {
            if all.find(conn, key).await?.is_some_and(|other| other.id != self.row.id) {
                return Ok(Some(field));
            }
        }
        Ok(None)
    }
}
