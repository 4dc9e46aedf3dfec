//! A set of rule changes, and checking it.

use std::{
    collections::{HashMap, HashSet},
    sync::Arc,
};

use rolecall_engine::{FieldError, Rule, RuleSpec, permission, text};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::Value;
use tracing::instrument;

use super::{RuleView, find};
use crate::{
    audit,
    changes::{self, Applied, Impact, Pair, Plan, Safeguards, dedup_key},
    model::ObjectKind,
    runtime::{Actor, Rolecall, Snapshot},
    support::{Error, Result, clock::whole_millis, input},
};

pub(crate) const MAX_RULES: usize = 100_000;

#[derive(Debug, Clone, Default, PartialEq, Serialize)]
pub struct Draft {
    pub create: Vec<RuleSpec>,
    pub update: Vec<(String, RuleSpec)>,
    pub delete: Vec<String>,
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

impl Draft {
    /// Adds it to a plan.
    pub(crate) fn plan(&self, plan: &mut Plan) -> Result<()> {
        let several = self.create.len() + self.update.len() > 1;
        let creations = (self.create.iter().enumerate()).map(|(index, spec)| ("create", index, None, spec));
        let updates = (self.update.iter().enumerate()).map(|(index, (id, spec))| ("update", index, Some(id), spec));
        let mut named = HashSet::new();
        if let Some(id) = self.update.iter().map(|(id, _)| id).chain(&self.delete).find(|id| !named.insert(*id)) {
            return Err(Error::invalid("update", format!("and `delete` name the rule `{id}` twice")));
        }
        for (list, index, id, spec) in creations.chain(updates) {
            let old = id.map(|id| find(&plan.after, id).cloned()).transpose()?;
            let id = id.cloned().unwrap_or_else(|| plan.new_rule_id());
            let rule = compile(&plan.after, id, spec.clone());
            let rule = rule.map_err(|error| if several { error.within(&format!("{list}[{index}]")) } else { error })?;
            plan.edit(changes::Edit::rule(old.as_ref(), rule, plan.now));
        }
        for id in &self.delete {
            plan.edit(changes::Edit::Rule(Pair::delete(Arc::clone(find(&plan.after, id)?))));
        }
        plan.index_rules();
        plan.explains_rules = true;
        if let Some((rule, twin)) = first_duplicate(plan) {
            let sentence = rule.spec().sentence(plan.after.directory());
            let which = if several { format!(": {sentence}") } else { String::new() };
            let problem = format!("is already mapped in just this way, by the rule `{}`{which}", twin.id);
            plan.object(Error::Duplicate(FieldError::new("claimValue", problem)));
        }
        check_count(plan.after.policy.rules().len())
    }
}

impl From<Draft> for changes::Draft<'_> {
    fn from(rules: Draft) -> Self {
        Self::of(permission::MAPPINGS_WRITE, move |plan| rules.plan(plan))
    }
}

/// One rule before and after.
pub type Edit = Pair<Arc<Rule>>;

/// A saved rule, and another that does exactly the same.
fn first_duplicate(plan: &Plan) -> Option<(&Rule, &Rule)> {
    let values = HashSet::<_>::from_iter(plan.saved_rules().flat_map(|rule| rule.spec().values()).map(text::name_key));
    let mut by_key: HashMap<String, Vec<&Rule>> = HashMap::new();
    for rule in plan.after.policy.rules().iter().filter(|it| values.contains(&text::name_key(&it.spec().claim_value))) {
        by_key.entry(dedup_key(rule.spec())).or_default().push(rule);
    }
    plan.saved_rules().find_map(|rule| {
        Some((rule.as_ref(), *by_key.get(&dedup_key(rule.spec()))?.iter().find(|other| other.id != rule.id)?))
    })
}

pub(crate) fn check_count(rules: usize) -> Result<()> {
    if rules > MAX_RULES {
        return Err(Error::Conflict("There would be more than the limit of 100,000 rules.".into()));
    }
    Ok(())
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
                if spec.takes_org_from_claims() || spec.org.as_deref().is_some_and(|org| org != owner) {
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
    saved(&changes::apply(app, actor, &draft.into(), safeguards).await?)
}

/// The rules that were created and updated.
pub(crate) fn saved(Applied { plan, snapshot, .. }: &Applied) -> Result<Vec<RuleView>> {
    plan.saved_rules().map(|rule| Ok(RuleView::new(snapshot, find(snapshot, &rule.id)?))).collect()
}

/// Changes nothing. `limit` is how many of the changed users to list.
#[instrument(name = "mappings.preview", level = "debug", skip_all)]
pub async fn preview(app: &Rolecall, actor: &Actor, draft: &Draft, limit: usize) -> Result<Impact> {
    changes::preview(app, actor, &draft.clone().into(), limit).await
}

/// The draft that puts a rule back as it was before an audit event. A rule that is gone comes back under a new id;
/// `history::reverting` gives it its old one.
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
