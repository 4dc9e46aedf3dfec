//! One edit to the policy, and the audit event that says so.

use std::sync::Arc;

use rolecall_engine::{Group, Org, Role, Rule, RuleSpec, Timestamp, text};
use schemars::JsonSchema;
use serde::Serialize;
use serde_json::{Value, json};

use crate::{
    model::{ActorRef, Body, Entry, Guardrail, ObjectKind, PolicyKind, Provider},
    runtime::Snapshot,
    support::{Error, Result},
};

/// The reasons in the events of edits that a deletion entailed. Reverting the deletion finds them by these.
pub(crate) const PROVIDER_DELETED: &str = "Its provider was deleted.";
pub(crate) const TARGET_DELETED: &str = "What it named was deleted.";
pub(crate) const ROLE_DELETED: &str = "One of its roles was deleted.";

/// One thing before and after. At least one side is there.
#[derive(Debug, Clone)]
pub struct Pair<T> {
    pub old: Option<T>,
    pub new: Option<T>,
}

impl<T> Pair<T> {
    pub(crate) fn put(old: Option<T>, new: T) -> Self {
        Self { old, new: Some(new) }
    }

    pub(crate) fn delete(old: T) -> Self {
        Self { old: Some(old), new: None }
    }

    pub(crate) fn sides(&self) -> impl DoubleEndedIterator<Item = &T> {
        self.old.iter().chain(&self.new)
    }

    /// Whether it is created or deleted, or `part` of it changes.
    pub(crate) fn changes<'a, P: PartialEq>(&'a self, part: impl Fn(&'a T) -> P) -> bool {
        self.old.as_ref().map(&part) != self.new.as_ref().map(&part)
    }

    /// As it will be, or as it last was.
    fn last<'a, P: Default>(&'a self, part: impl Fn(&'a T) -> P) -> P {
        self.sides().next_back().map(part).unwrap_or_default()
    }

    /// The position of its event among [`PolicyKind::events`].
    fn action(&self) -> usize {
        if self.old.is_none() { 0 } else { 1 + usize::from(self.new.is_none()) }
    }
}

#[derive(Debug, Clone)]
pub(crate) enum Edit {
    /// A new organisation comes with its groups.
    Org(Pair<Org>, Vec<Group>),
    Role(Pair<Role>),
    Group(Pair<Group>),
    Provider(Pair<Arc<Provider>>),
    Rule(Pair<Arc<Rule>>),
    Guardrail(Pair<Arc<Guardrail>>),
}

#[derive(Debug)]
pub(crate) struct Step {
    pub edit: Edit,
    /// Goes into its event.
    pub reason: Option<&'static str>,
    /// It only follows from another step, whose permission covers it.
    pub is_entailed: bool,
    pub place: Option<Place>,
}

/// A file's name, and a line in it.
pub(crate) type Place = (Arc<str>, usize);

pub(super) fn locate(place: Option<&Place>, error: Error) -> Error {
    match (place, error) {
        (Some((file, line)), Error::Forbidden(why)) => Error::Forbidden(format!("{file}, line {line}: {why}")),
        (Some((file, line)), Error::Conflict(problem)) => {
            Error::InFile { file: file.to_string(), line: *line, problem }
        }
        (_, error) => error,
    }
}

#[derive(Debug, Clone, Serialize, JsonSchema)]
pub struct PolicyChange {
    /// `created`, `updated` or `deleted`.
    pub action: &'static str,
    #[serde(rename = "type")]
    pub kind: String,
    pub name: String,
    pub before: Value,
    pub after: Value,
}

impl From<Entry> for PolicyChange {
    fn from(entry: Entry) -> Self {
        let action = entry.kind.as_str().rsplit('.').next().unwrap_or_default();
        let Body { target, before, after, .. } = entry.into_body(&ActorRef::system());
        let (kind, name) = target.map(|target| (target.kind, target.name)).unwrap_or_default();
        Self { action, kind, name, before, after }
    }
}

/// Equal for two rules that have the same effect.
pub(crate) fn dedup_key(spec: &RuleSpec) -> String {
    let key = |value: &str| if spec.ignores_case() { text::name_key(value) } else { value.to_owned() };
    let mut other_values = Vec::from_iter(spec.values().map(key));
    other_values.sort();
    let (claim_value, description) = (String::new(), String::new());
    json!(RuleSpec { claim_value, other_values, description, enabled: true, ..spec.clone() }).to_string()
}

impl Edit {
    /// `new` takes the place, and the id, of `old`.
    pub fn rule(old: Option<&Arc<Rule>>, mut new: Rule, now: Timestamp) -> Self {
        if let Some(old) = old {
            new.id.clone_from(&old.id);
            new.revision = old.revision;
            new.generation = old.generation + i64::from(old.spec().is_withdrawn_by(new.spec(), now));
        }
        Self::Rule(Pair::put(old.cloned(), Arc::new(new)))
    }

    pub fn kind(&self) -> PolicyKind {
        match self {
            Self::Org(..) => PolicyKind::Org,
            Self::Role(_) => PolicyKind::Role,
            Self::Group(_) => PolicyKind::Group,
            Self::Provider(_) => PolicyKind::Provider,
            Self::Rule(_) => PolicyKind::Rule,
            Self::Guardrail(_) => PolicyKind::Guardrail,
        }
    }

    pub fn id(&self) -> &str {
        match self {
            Self::Org(pair, _) => pair.last(|it| it.id.as_str()),
            Self::Role(pair) => pair.last(|it| it.id.as_str()),
            Self::Group(pair) => pair.last(|it| it.id.as_str()),
            Self::Provider(pair) => pair.last(|it| it.id.as_str()),
            Self::Rule(pair) => pair.last(|it| it.id.as_str()),
            Self::Guardrail(pair) => pair.last(|it| it.id.as_str()),
        }
    }

    /// False for something that is saved as it was. That is authorised like a change, but not written.
    pub fn is_change(&self) -> bool {
        match self {
            Self::Org(pair, _) => pair.changes(|it| it),
            Self::Role(pair) => pair.changes(|it| it),
            Self::Group(pair) => pair.changes(|it| it),
            Self::Provider(pair) => pair.changes(|it| (&it.settings, it.client_secret.hash())),
            Self::Rule(pair) => pair.changes(|it| it.spec()),
            Self::Guardrail(pair) => pair.changes(|it| it),
        }
    }

    /// Rules are left to the caller, who indexes many at once.
    pub(super) fn apply_to(&self, snapshot: &mut Snapshot) {
        let id = self.id();
        match self {
            Self::Org(Pair { new: Some(org), .. }, groups) => {
                snapshot.policy.directory_mut().put_org(org.clone());
                for group in groups {
                    snapshot.policy.directory_mut().put_group(group.clone());
                }
            }
            Self::Role(Pair { new: Some(role), .. }) => snapshot.policy.directory_mut().put_role(role.clone()),
            Self::Group(Pair { new: Some(group), .. }) => snapshot.policy.directory_mut().put_group(group.clone()),
            Self::Provider(Pair { new: Some(it), .. }) => _ = snapshot.providers.insert(id.into(), Arc::clone(it)),
            Self::Guardrail(Pair { new: Some(it), .. }) => _ = snapshot.guardrails.insert(id.into(), Arc::clone(it)),
            Self::Org(..) => snapshot.policy.directory_mut().remove_org(id),
            Self::Role(_) => snapshot.policy.directory_mut().remove_role(id),
            Self::Group(_) => snapshot.policy.directory_mut().remove_group(id),
            Self::Provider(_) => _ = snapshot.providers.remove(id),
            Self::Guardrail(_) => _ = snapshot.guardrails.remove(id),
            Self::Rule(_) => {}
        }
    }

    /// Its event, with the names that things have in `snapshot`, just before it. Roles are also given by id, since a
    /// restore has to find them again, and a name can pass from one role to another.
    pub(super) fn entry(&self, snapshot: &Snapshot) -> Result<Entry> {
        let with = |mut view: Value, field: &str, value: Value| {
            view[field] = value;
            view
        };
        match self {
            Self::Org(pair, _) if pair.new.is_none() => {
                self.recording(pair, |org| org.name.clone(), |org| json!(snapshot.org_view(org)))
            }
            Self::Org(pair, _) => self.recording(pair, |org| org.name.clone(), |org| json!(org)),
            Self::Role(pair) => self.recording(pair, |role| role.name.clone(), |role| json!(snapshot.role_view(role))),
            Self::Group(pair) => {
                let logged = |group: &Group| with(json!(snapshot.group_view(group)), "roleIds", json!(group.roles));
                let entry = self.recording(pair, |group| group.name.clone(), logged)?;
                let changed =
                    pair.sides().flat_map(|it| &it.roles).filter(|id| pair.changes(|it| it.roles.contains(*id)));
                Ok(changed.fold(entry, |entry, role| entry.about(ObjectKind::Role, role)))
            }
            Self::Provider(pair) => {
                let logged =
                    |it: &Arc<Provider>| with(json!(snapshot.provider_view(it)), "roleIds", json!(it.default_roles));
                Ok(self.recording(pair, |it| it.name.clone(), logged)?.issuer(pair.last(|it| it.issuer.as_str())))
            }
            Self::Rule(pair) => {
                let sentence = |rule: &Arc<Rule>| rule.spec().sentence(snapshot.directory());
                let logged = |rule: &Arc<Rule>| {
                    let name = rule.spec().target_name(snapshot.directory());
                    with(with(json!(rule.spec()), "targetName", name.into()), "sentence", sentence(rule).into())
                };
                let targets =
                    pair.sides().filter_map(|rule| Some((rule.spec().target_type, rule.spec().target_id.as_ref()?)));
                Ok(targets
                    .fold(self.recording(pair, sentence, logged)?, |entry, (kind, id)| entry.about(kind.into(), id)))
            }
            Self::Guardrail(pair) => {
                let logged = |it: &Arc<Guardrail>| {
                    let ids = Vec::from_iter(it.named().map(|named| &named.id));
                    with(json!(snapshot.guardrail_view(it)), "namedIds", json!(ids))
                };
                self.recording(pair, |it| it.name.clone(), logged)
            }
        }
    }

    fn recording<T>(&self, pair: &Pair<T>, name: impl Fn(&T) -> String, logged: impl Fn(&T) -> Value) -> Result<Entry> {
        let entry =
            Entry::new(self.kind().events()[pair.action()]).target(self.kind().into(), self.id(), &pair.last(name));
        entry.change(pair.old.as_ref().map(&logged), pair.new.as_ref().map(&logged))
    }
}
