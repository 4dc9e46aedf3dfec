//! An audit event that is about to be recorded.

use std::collections::BTreeSet;

use serde::Serialize;
use serde_json::Value;

use super::{ActorRef, Cause, CauseKind, EventType, ObjectKind, Subject, User, event::Body};
use crate::support::Result;

/// An event that is about to be recorded.
pub(crate) struct Entry {
    pub kind: EventType,
    pub user_id: Option<String>,
    /// If not the actor of the whole change.
    actor: Option<ActorRef>,
    body: Body,
    also_about: BTreeSet<String>,
}

pub(crate) struct EncodedEntry {
    pub kind: EventType,
    pub user_id: Option<String>,
    pub actor_id: String,
    pub body: String,
    pub topics: BTreeSet<String>,
    /// The name to index the event by, if there will be no account to search.
    pub name: Option<String>,
}

impl Entry {
    pub fn new(kind: EventType) -> Self {
        let (actor, cause) = (ActorRef::system(), Cause::default());
        let body =
            Body { actor, user_name: None, issuer: None, target: None, before: Value::Null, after: Value::Null, cause };
        Self { kind, user_id: None, actor: None, body, also_about: BTreeSet::new() }
    }

    pub fn by(mut self, actor: ActorRef) -> Self {
        self.actor = Some(actor);
        self
    }

    pub fn user(mut self, user: &User) -> Self {
        self.user_id = Some(user.id.clone());
        self.person(user.label()).issuer(&user.issuer)
    }

    /// Names someone who may have no account.
    pub fn person(mut self, name: String) -> Self {
        self.body.user_name = Some(name);
        self
    }

    pub fn issuer(mut self, issuer: &str) -> Self {
        self.body.issuer = Some(issuer.to_owned());
        self
    }

    pub fn target(mut self, kind: ObjectKind, id: &str, name: &str) -> Self {
        self.body.target = Some(Subject { kind: kind.as_str().to_owned(), id: id.to_owned(), name: name.to_owned() });
        self.about(kind, id)
    }

    /// Lets a filter on something other than the target find the event.
    pub fn about(mut self, kind: ObjectKind, id: &str) -> Self {
        self.also_about.insert(topic(kind, id));
        self
    }

    pub fn change(mut self, before: impl Serialize, after: impl Serialize) -> Result<Self> {
        (self.body.before, self.body.after) = (serde_json::to_value(before)?, serde_json::to_value(after)?);
        Ok(self)
    }

    pub fn cause(mut self, cause: Cause) -> Self {
        self.body.cause = cause;
        self
    }

    /// Does all that does not depend on the event's place in the chain.
    pub fn encode(mut self, default_actor: &ActorRef) -> Result<EncodedEntry> {
        let (cause, mut topics) = (&self.body.cause, std::mem::take(&mut self.also_about));
        topics.extend(cause.gained.iter().chain(&cause.lost).map(|it| topic(it.target_type.into(), &it.target.id)));
        topics.extend(cause.rules.iter().map(|rule| topic(ObjectKind::Rule, &rule.id)));
        topics.extend(match self.kind {
            EventType::AccessChanged => Some(cause.change_seq().map_or_else(|| NOTABLE.to_owned(), caused_by)),
            EventType::SessionEnded if cause.kind != CauseKind::SignOut => Some(NOTABLE.to_owned()),
            _ => None,
        });
        let (kind, user_id) = (self.kind, self.user_id.take());
        let body = self.into_body(default_actor);
        Ok(EncodedEntry {
            body: serde_json::to_string(&body)?,
            name: body.user_name.filter(|_| user_id.is_none() || kind == EventType::UserDeleted),
            actor_id: body.actor.id,
            kind,
            user_id,
            topics,
        })
    }

    pub fn into_body(self, default_actor: &ActorRef) -> Body {
        Body { actor: self.actor.unwrap_or_else(|| default_actor.clone()), ..self.body }
    }
}

/// The key under which events about an object are indexed.
pub(crate) fn topic(kind: ObjectKind, id: &str) -> String {
    format!("{}:{id}", kind.as_str())
}

/// The topic of the changes of access that follow from one admin's change or push.
pub(crate) fn caused_by(seq: i64) -> String {
    format!("cause:{seq}")
}

/// The topic of all other changes of access, and of sessions that end other than by signing out.
pub(crate) const NOTABLE: &str = "notable";
