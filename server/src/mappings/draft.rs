//! A set of rule changes. The simulator, the preview and saving all check and apply it in the same way.

use std::{collections::BTreeMap, sync::Arc};

use rolecall_engine::{Effect, FieldError, Rule, RuleSpec, Timestamp, permission, text};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::Value;
use tracing::instrument;

use super::{RuleView, console_permissions, find, preview};
use crate::{
    audit,
    model::{Cause, CauseKind, Entry, EventType, ObjectKind, PolicyKind},
    runtime::{Actor, Change, Lockout, Rolecall, Snapshot},
    storage,
    support::{Error, Result, clock::whole_millis, input, new_id},
};

pub(crate) const MAX_RULES: usize = 100_000;

#[derive(Debug, Clone, Default, PartialEq, Serialize)]
pub struct Draft {
    pub create: Vec<RuleSpec>,
    pub update: Vec<(String, RuleSpec)>,
    pub delete: Vec<String>,
}

#[derive(Debug, Clone, Default)]
pub struct Safeguards {
    pub lockout: Lockout,
    /// Refuse unless each rule that is updated or deleted is at one of these revisions.
    pub revisions: Option<Vec<i64>>,
    /// Refuse if the change affects anyone and its impact's digest is not this.
    pub previewed: Option<String>,
    /// The event that the change reverts.
    pub reverts: Option<i64>,
}

#[derive(Default, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, default)]
pub(crate) struct DraftInput {
    #[schemars(with = "Vec<RuleSpec>")]
    create: Vec<Value>,
    /// Whole rules, each with its `id`.
    update: Vec<Value>,
    /// Ids.
    delete: Vec<String>,
}

impl Draft {
    pub fn creating(spec: RuleSpec) -> Self {
        Self { create: vec![spec], ..Self::default() }
    }

    pub fn updating(id: &str, spec: RuleSpec) -> Self {
        Self { update: vec![(id.to_owned(), spec)], ..Self::default() }
    }

    pub fn deleting(id: &str) -> Self {
        Self { delete: vec![id.to_owned()], ..Self::default() }
    }

    pub fn from_json(value: Value) -> Result<Self> {
        let lists: DraftInput = input::from_json(value, &[])?;
        let mut draft = Self { delete: lists.delete, ..Self::default() };
        for (index, rule) in lists.create.into_iter().enumerate() {
            draft
                .create
                .push(input::from_json(rule, RuleView::READ_ONLY).map_err(|e| e.within(&format!("create[{index}]")))?);
        }
        for (index, rule) in lists.update.into_iter().enumerate() {
            let place = format!("update[{index}]");
            let id = rule["id"].as_str().ok_or_else(|| Error::invalid(format!("{place}.id"), "is missing"))?.to_owned();
            draft.update.push((id, input::from_json(rule, RuleView::READ_ONLY).map_err(|e| e.within(&place))?));
        }
        Ok(draft)
    }
}

/// One rule before and after. At least one side is there.
#[derive(Debug, Clone)]
pub struct Edit {
    pub old: Option<Arc<Rule>>,
    pub new: Option<Arc<Rule>>,
}

impl Edit {
    /// `new` takes the place, and the id, of `old`.
    pub(crate) fn new(old: Option<&Arc<Rule>>, mut new: Rule, now: Timestamp) -> Self {
        if let Some(old) = old {
            new.id.clone_from(&old.id);
            new.generation = old.generation + i64::from(old.spec().is_withdrawn_by(new.spec(), now));
        }
        Self { old: old.cloned(), new: Some(Arc::new(new)) }
    }
}

/// Equal for two rules that have the same effect.
pub(crate) fn dedup_key(spec: &RuleSpec) -> String {
    let claim_value = if spec.ignores_case() { text::name_key(&spec.claim_value) } else { spec.claim_value.clone() };
    serde_json::json!(RuleSpec { claim_value, description: String::new(), enabled: true, ..spec.clone() }).to_string()
}

pub(crate) fn check_count(rules: usize) -> Result<()> {
    if rules > MAX_RULES {
        return Err(Error::Conflict("There would be more than the limit of 100,000 rules.".into()));
    }
    Ok(())
}

/// A draft that has been checked against a snapshot.
pub(crate) struct Plan {
    pub edits: Vec<Edit>,
    /// As it would be with the draft applied.
    pub snapshot: Snapshot,
}

impl Plan {
    /// `name_new` gives the id of each rule to be created.
    pub fn new(before: &Snapshot, draft: &Draft, now: Timestamp, name_new: impl Fn(usize) -> String) -> Result<Self> {
        let several = draft.create.len() + draft.update.len() > 1;
        let check = |list: &str, index: usize, id: String, spec: &RuleSpec| {
            compile(before, id, spec.clone())
                .map_err(|error| if several { error.within(&format!("{list}[{index}]")) } else { error })
        };
        let mut edits = Vec::new();
        for (index, spec) in draft.create.iter().enumerate() {
            edits.push(Edit::new(None, check("create", index, name_new(index), spec)?, now));
        }
        for (index, (id, spec)) in draft.update.iter().enumerate() {
            edits.push(Edit::new(Some(find(before, id)?), check("update", index, id.clone(), spec)?, now));
        }
        for id in &draft.delete {
            edits.push(Edit { old: Some(Arc::clone(find(before, id)?)), new: None });
        }

        if edits.is_empty() {
            return Ok(Self { edits, snapshot: before.clone() });
        }
        let mut rules: BTreeMap<&str, &Arc<Rule>> =
            before.policy.rules().iter().map(|rule| (rule.id.as_str(), rule)).collect();
        for old in edits.iter().filter_map(|edit| edit.old.as_ref()) {
            rules
                .remove(old.id.as_str())
                .ok_or_else(|| Error::invalid("update", format!("and `delete` name the rule `{}` twice", old.id)))?;
        }
        let rules: Vec<Arc<Rule>> =
            rules.into_values().chain(edits.iter().filter_map(|edit| edit.new.as_ref())).cloned().collect();
        check_count(rules.len())?;
        // A later version makes every user count as not yet evaluated under it.
        let snapshot = Snapshot {
            version: before.version + 1,
            policy: before.policy.with_rules(rules),
            providers: before.providers.clone(),
            declared: Arc::clone(&before.declared),
        };
        Ok(Self { edits, snapshot })
    }

    /// For a draft that is only being tried out. Its new rules are `draft-1`, `draft-2` and so on.
    pub fn dry_run(before: &Snapshot, draft: &Draft, now: Timestamp) -> Result<Self> {
        Self::new(before, draft, now, |index| format!("draft-{}", index + 1))
    }

    pub fn new_rules(&self) -> impl Iterator<Item = &Arc<Rule>> {
        self.edits.iter().filter_map(|edit| edit.new.as_ref())
    }

    /// Another rule that does exactly the same.
    pub fn duplicate_of(&self, rule: &Rule) -> Option<&Arc<Rule>> {
        let (spec, wanted) = (rule.spec(), dedup_key(rule.spec()));
        let alike = |other: &RuleSpec| {
            let could_be = other.target_id == spec.target_id
                && text::name_key(&other.claim_value) == text::name_key(&spec.claim_value);
            could_be && dedup_key(other) == wanted
        };
        self.snapshot.policy.rules().iter().find(|other| other.id != rule.id && alike(other.spec()))
    }
}

/// Checks the rule, and replaces the names in it with ids.
pub(crate) fn compile(snapshot: &Snapshot, id: String, spec: RuleSpec) -> Result<Rule> {
    let mut spec = Rule::compile(&id, spec)?.spec().clone();
    let directory = snapshot.directory();
    spec.description = input::description(&spec.description)?;
    spec.expires_at = spec.expires_at.map(whole_millis);
    if let Some(provider) = spec.provider_id.as_deref().filter(|id| !snapshot.providers.contains_key(*id)) {
        return Err(Error::unknown("providerId", ObjectKind::Provider, provider));
    }
    if let Some(org) = &mut spec.org {
        *org = directory.org(org).ok_or_else(|| Error::unknown("org", ObjectKind::Org, org))?.id.clone();
    }
    if let Some(named) = spec.target_id.clone() {
        spec.target_id = Some(text::name_key(&named));
        if !spec.names_org_group() {
            let target = directory.target(spec.target_type, named.trim(), spec.org.as_deref());
            let target = target.ok_or_else(|| Error::unknown("targetId", spec.target_type, &named))?;
            if let Some(owner) = directory.owner_of(&target) {
                if spec.org_claim_path.is_some() || spec.org.as_deref().is_some_and(|org| org != owner) {
                    return Err(Error::invalid("targetId", "is a group of another organisation"));
                }
                spec.org = Some(owner.to_owned());
            }
            spec.target_id = Some(target.id);
        }
    }
    Ok(Rule::compile(id, spec)?)
}

/// Applies all of the draft or none of it. Returns the rules that were created and updated.
#[instrument(name = "mappings.apply", level = "debug", skip_all)]
pub async fn apply(app: &Rolecall, actor: &Actor, draft: Draft, safeguards: Safeguards) -> Result<Vec<RuleView>> {
    let mut change = app.begin_as(actor, permission::MAPPINGS_WRITE).await?;
    let before = Arc::clone(&change.snapshot);
    let plan = Plan::new(&before, &draft, change.now, |_| new_id())?;
    for Edit { old, new } in &plan.edits {
        if old
            .as_ref()
            .zip(safeguards.revisions.as_ref())
            .is_some_and(|(old, expected)| !expected.contains(&old.revision))
        {
            return Err(Error::Stale("Someone else changed this rule after you opened it.".into()));
        }
        authorise(&mut change, actor, old.as_deref(), new.as_deref()).await?;
        if let Some(twin) = new.as_ref().and_then(|rule| plan.duplicate_of(rule)) {
            let problem = format!("is already mapped in just this way, by the rule `{}`", twin.id);
            return Err(Error::Duplicate(FieldError::new("claimValue", problem)));
        }
    }
    if let Some(previewed) = &safeguards.previewed {
        let impact = preview::measure(&mut change.conn, &before, &plan, change.now, 0).await?;
        if impact.users_changed > 0 && impact.digest != *previewed {
            return Err(Error::Unpreviewed);
        }
    }
    change.guard(safeguards.lockout).await?;
    let cause = safeguards.reverts.map_or_else(Cause::default, |seq| Cause::after(CauseKind::Request, seq));
    for Edit { old, new } in &plan.edits {
        write(&mut change, old.as_deref(), new.as_deref(), cause.clone()).await?;
    }
    let after = change.commit_policy().await?;
    plan.new_rules().map(|rule| Ok(RuleView::new(&after, find(&after, &rule.id)?))).collect()
}

/// A grant gives its target, and so does taking away or changing a deny.
async fn authorise(change: &mut Change<'_>, actor: &Actor, old: Option<&Rule>, new: Option<&Rule>) -> Result<()> {
    let (snapshot, now) = (Arc::clone(&change.snapshot), change.now);
    let acting = |rule: Option<&Rule>, effect| {
        rule.map(Rule::spec).filter(|spec| spec.effect == effect && spec.is_active(now)).cloned()
    };
    for spec in [acting(new, Effect::Grant), acting(old, Effect::Deny)].into_iter().flatten() {
        actor.may_give(console_permissions(snapshot.directory(), &spec))?;
        if spec.effect == Effect::Deny && spec.target_template.is_some() {
            // It may be holding back any role at all.
            actor.may_give([permission::CONSOLE_ALL])?;
        }
        // Under a strict provider, any grant admits a person, who then gets the default roles and what admins gave
        // them.
        for provider in snapshot.providers.values().filter(|provider| provider.strict && spec.applies_to(&provider.id))
        {
            let mut waiting = storage::grants::given_to_refused_users(&mut change.conn, &provider.id).await?;
            waiting.extend(provider.given_to_everyone());
            waiting.iter().try_for_each(|target| actor.may_give(snapshot.directory().console_permissions(target)))?;
        }
    }
    Ok(())
}

/// Authorises and stores one edit, for a caller that makes its own checks for duplicates. One that changes nothing is
/// passed over.
pub(crate) async fn store(
    change: &mut Change<'_>,
    actor: &Actor,
    Edit { old, new }: &Edit,
    cause: Cause,
) -> Result<()> {
    let (old, new) = (old.as_deref(), new.as_deref());
    if old.map(Rule::spec) != new.map(Rule::spec) {
        authorise(change, actor, old, new).await?;
    }
    write(change, old, new, cause).await
}

/// Stores one edit with its audit event.
pub(crate) async fn write(change: &mut Change<'_>, old: Option<&Rule>, new: Option<&Rule>, cause: Cause) -> Result<()> {
    let (kind, rule) = match (old, new) {
        (None, Some(new)) => (EventType::MappingCreated, new),
        (Some(old), Some(new)) if old.spec() != new.spec() => (EventType::MappingUpdated, new),
        (Some(old), None) => (EventType::MappingDeleted, old),
        _ => return Ok(()),
    };
    change.require_editable(PolicyKind::Rule, &rule.id)?;
    let directory = change.snapshot.directory();
    let logged = |rule: &Rule| {
        let mut json = serde_json::json!(rule.spec());
        json["targetName"] = rule.spec().target_name(directory).into();
        json["sentence"] = rule.spec().sentence(directory).into();
        json
    };
    let mut entry = Entry::new(kind).target(ObjectKind::Rule, &rule.id, &rule.spec().sentence(directory)).cause(cause);
    for spec in [old, new].into_iter().flatten().map(Rule::spec) {
        if let Some(id) = &spec.target_id {
            entry = entry.about(spec.target_type.into(), id);
        }
    }
    let entry = entry.change(old.map(logged), new.map(logged))?;
    let revision = change.record(entry).await?;
    match new {
        Some(rule) => storage::rules::save(&mut change.conn, rule, revision).await,
        None => storage::rules::delete(&mut change.conn, &rule.id).await,
    }
}

/// The draft that puts a rule back as it was before an audit event. A rule that is gone comes back under a new id.
#[instrument(name = "mappings.undo", level = "debug", skip_all)]
pub async fn undo(app: &Rolecall, actor: &Actor, seq: i64) -> Result<Draft> {
    let event = audit::get(app, actor, seq).await?;
    let rule = event.target.as_ref().filter(|_| event.kind.is_rule_change());
    let id = &rule.ok_or_else(|| Error::Conflict(format!("Event {seq} is not a change to a rule.")))?.id;
    let earlier =
        (!event.before.is_null()).then(|| input::from_json(event.before.clone(), RuleView::READ_ONLY)).transpose()?;
    match (earlier, app.snapshot().await?.policy.rule(id)) {
        (None, Some(_)) => Ok(Draft::deleting(id)),
        (Some(spec), None) => Ok(Draft::creating(spec)),
        (Some(spec), Some(current)) if spec != *current.spec() => Ok(Draft::updating(id, spec)),
        _ => Err(Error::Conflict(format!("The rule is already as it was before event {seq}."))),
    }
}
