//! A plan: a draft that has been checked against one snapshot, with the policy as it would be afterwards.

use std::{
    collections::{BTreeMap, BTreeSet, HashMap},
    sync::Arc,
};

use async_trait::async_trait;
use rolecall_engine::{Occasion, Rule, Target, Timestamp};

use super::{
    Edit, Pair, PolicyChange, Warning, WarningKind,
    step::{Place, Step, locate},
};
use crate::{
    model::{Cause, Entry, PolicyKind, Provider, User},
    runtime::{Actor, Change, Rolecall, Snapshot, UserAccess},
    storage::Conn,
    support::{Error, Result, new_id},
};

/// What a plan writes beside the policy, after it and under the lock.
#[async_trait]
pub(crate) trait Write: Send + Sync {
    async fn write(&self, change: &mut Change<'_>, cause: Cause) -> Result<()>;
}

/// Works out what a [`Write`] will do to many of a provider's accounts.
#[async_trait]
pub(crate) trait Projection: Send + Sync {
    fn provider_id(&self) -> &str;

    /// One for each of the users, in their order.
    async fn project(&self, conn: &mut Conn, users: Vec<UserAccess>) -> Result<Vec<AccountEdit>>;
}

#[derive(Debug, Clone)]
pub(crate) struct AccountEdit {
    pub before: UserAccess,
    /// `None` if it is deleted.
    pub after: Option<UserAccess>,
    /// How it will be evaluated.
    pub occasion: Occasion,
}

impl AccountEdit {
    pub fn new(before: UserAccess, after: Option<UserAccess>) -> Self {
        Self { before, after, occasion: Occasion::Review }
    }
}

pub(crate) struct Plan {
    pub app: Rolecall,
    pub actor: Actor,
    pub now: Timestamp,
    /// The last audit event that the plan has seen.
    pub seq: i64,
    pub before: Arc<Snapshot>,
    /// It has an edited rule only once [`Self::index_rules`] has been called.
    pub after: Snapshot,
    pub accounts: Vec<AccountEdit>,
    pub projection: Option<Box<dyn Projection>>,
    pub writes: Vec<Box<dyn Write>>,

    /// The id of what the draft creates or edits.
    pub subject: String,
    /// What the draft takes, beside the permission of each step's area.
    pub permissions: BTreeSet<&'static str>,
    /// Targets that are handed to someone outside any organisation.
    pub gives: Vec<Target>,
    /// The ids of providers over whose word the draft gives control.
    pub controls: Vec<String>,
    /// It changes how pushes are read, so every earlier one has to have reached its accounts.
    pub follows_pushes: bool,
    /// The first reason for which it cannot be saved, though its impact can be shown.
    pub objection: Option<Error>,
    pub warnings: Vec<Warning>,

    /// The draft comes from `rolecall.toml`, so it may touch what that declares.
    pub is_config: bool,
    /// Where in a file the next steps come from.
    pub place: Option<Place>,
    /// The preview has each saved rule's sentence and warnings.
    pub explains_rules: bool,
    /// The steps depend on how things stand, so they are part of what was previewed.
    pub has_derived_steps: bool,
    pub reverts: Option<i64>,
    pub restores: Option<i64>,

    steps: Vec<Step>,
    /// How many of the steps `after` has the rules of.
    indexed: usize,
    /// The issuers of each provider whose users are to be found afresh by their issuer.
    moving: BTreeMap<String, Vec<String>>,
    /// Counts the new rules of a plan that will not be saved.
    drafted: Option<usize>,
}

impl Plan {
    pub fn new(app: &Rolecall, actor: &Actor, before: Arc<Snapshot>, seq: i64) -> Self {
        Self {
            app: app.clone(),
            actor: actor.clone(),
            now: app.now(),
            seq,
            after: Snapshot::clone(&before),
            before,
            accounts: Vec::new(),
            projection: None,
            writes: Vec::new(),
            subject: String::new(),
            permissions: BTreeSet::new(),
            gives: Vec::new(),
            controls: Vec::new(),
            follows_pushes: false,
            objection: None,
            warnings: Vec::new(),
            is_config: false,
            place: None,
            explains_rules: false,
            has_derived_steps: false,
            reverts: None,
            restores: None,
            steps: Vec::new(),
            indexed: 0,
            moving: BTreeMap::new(),
            drafted: None,
        }
    }

    /// For a draft that is only being tried out. Its new rules are `draft-1`, `draft-2` and so on.
    pub fn without_ids(self) -> Self {
        Self { drafted: Some(0), ..self }
    }

    pub fn new_rule_id(&mut self) -> String {
        let Some(count) = &mut self.drafted else { return new_id() };
        *count += 1;
        format!("draft-{count}")
    }

    pub fn edit(&mut self, edit: Edit) {
        self.push(edit, None, false);
    }

    /// `reason` goes into its event.
    pub fn edit_because(&mut self, edit: Edit, reason: &'static str) {
        self.push(edit, Some(reason), false);
    }

    /// An edit that another one entails, and that takes no permission of its own.
    pub fn entail(&mut self, edit: Edit, reason: &'static str) {
        self.push(edit, Some(reason), true);
    }

    fn push(&mut self, edit: Edit, reason: Option<&'static str>, is_entailed: bool) {
        if edit.is_change() {
            if let Err(error) = self.require_editable(edit.kind(), edit.id()) {
                self.object(error);
            }
            edit.apply_to(&mut self.after);
        }
        if let Edit::Provider(pair @ Pair { old: Some(_), new: Some(new) }) = &edit
            && pair.changes(|it| it.user_issuers())
        {
            self.move_users_to(new);
        }
        self.steps.push(Step { edit, reason, is_entailed, place: self.place.clone() });
    }

    /// The provider's users will be just those whose issuer is one of its own.
    pub fn move_users_to(&mut self, provider: &Provider) {
        self.moving.insert(provider.id.clone(), provider.user_issuers());
    }

    pub fn object(&mut self, error: Error) {
        self.objection.get_or_insert_with(|| locate(self.place.as_ref(), error));
    }

    pub fn warn(&mut self, kind: WarningKind, message: impl Into<String>) {
        self.warnings.push(Warning::new(kind, message));
    }

    pub fn index_rules(&mut self) {
        let mut edited = HashMap::new();
        for Step { edit, .. } in &self.steps[self.indexed..] {
            if let Edit::Rule(pair) = edit {
                edited.insert(edit.id(), pair.new.as_ref());
            }
        }
        if !edited.is_empty() {
            let kept = self.after.policy.rules().iter().filter(|rule| !edited.contains_key(rule.id.as_str()));
            let rules = kept.chain(edited.values().copied().flatten()).cloned().collect();
            self.after.policy = self.after.policy.with_rules(rules);
        }
        self.indexed = self.steps.len();
    }

    /// An error if `rolecall.toml` declares the thing.
    pub fn require_editable(&self, kind: PolicyKind, id: &str) -> Result<()> {
        if self.before.is_declared(kind, id) && !self.is_config {
            let kind = kind.as_str();
            return Err(Error::Conflict(format!(
                "This {kind} is declared in rolecall.toml. Change it there, and restart."
            )));
        }
        Ok(())
    }

    /// An error if `rolecall.toml` refers to this role, group or organisation, and so could not be applied without it.
    pub fn require_not_referenced_by_config(&self, id: &str) -> Result<()> {
        let snapshot = &self.before;
        let names_it = |(kind, declared): &(PolicyKind, String)| match kind {
            PolicyKind::Rule => (snapshot.policy.rule(declared).map(|rule| rule.spec()))
                .is_some_and(|spec| spec.target_id.iter().chain(&spec.org).any(|named| named == id)),
            PolicyKind::Group => (snapshot.directory().group(declared))
                .is_some_and(|group| group.roles.iter().chain(&group.org).any(|named| named == id)),
            PolicyKind::Provider => {
                snapshot.providers.get(declared).is_some_and(|it| it.default_roles.iter().any(|named| named == id))
            }
            PolicyKind::Guardrail => {
                snapshot.guardrails.get(declared).is_some_and(|it| it.named().any(|named| named.id == id))
            }
            PolicyKind::Role | PolicyKind::Org => false,
        };
        if !self.is_config && snapshot.declared.iter().any(names_it) {
            Err(Error::Conflict("rolecall.toml refers to it by name. Take that out first, and restart.".into()))
        } else {
            Ok(())
        }
    }

    /// Also those that save something as it was.
    pub(super) fn steps(&self) -> &[Step] {
        &self.steps
    }

    /// The edits that change something.
    pub fn edits(&self) -> impl Iterator<Item = &Edit> {
        self.steps.iter().map(|step| &step.edit).filter(|edit| edit.is_change())
    }

    pub fn rules(&self) -> impl Iterator<Item = &Pair<Arc<Rule>>> {
        self.steps.iter().filter_map(|step| if let Edit::Rule(pair) = &step.edit { Some(pair) } else { None })
    }

    /// Whether going through its steps takes more than a moment.
    pub fn is_large(&self) -> bool {
        self.steps.len() > 100
    }

    /// Those that are created and updated.
    pub fn saved_rules(&self) -> impl Iterator<Item = &Arc<Rule>> {
        self.rules().filter_map(|pair| pair.new.as_ref())
    }

    /// Each step that changes something, with its event.
    pub(super) fn entries(&self) -> impl Iterator<Item = Result<(&Step, Entry)>> {
        let mut snapshot = Snapshot::clone(&self.before);
        self.steps.iter().filter(|step| step.edit.is_change()).map(move |step| {
            let entry = step.edit.entry(&snapshot)?;
            step.edit.apply_to(&mut snapshot);
            Ok((step, entry))
        })
    }

    pub fn changes(&self) -> impl Iterator<Item = Result<PolicyChange>> {
        self.entries().map(|step| step.map(|(_, entry)| entry.into()))
    }

    pub(super) fn moves_users(&self) -> bool {
        !self.moving.is_empty()
    }

    pub(super) fn moves_users_of(&self, provider_id: &str) -> bool {
        self.moving.contains_key(provider_id)
    }

    /// The provider that the user will have.
    pub(super) fn provider_after(&self, user: &User) -> Option<&Provider> {
        // A user's row can still name a provider that has been deleted.
        let lasts = |id: &String| self.before.providers.contains_key(id) && self.after.providers.contains_key(id);
        let own = user.provider_id.as_ref().filter(|id| lasts(id) && !self.moving.contains_key(*id));
        let by_issuer = || self.moving.iter().find(|(_, issuers)| issuers.contains(&user.issuer)).map(|(id, _)| id);
        self.after.providers.get(own.or_else(by_issuer)?).map(Arc::as_ref)
    }
}
