//! A role's external mappings: the plain rules that give it for one value at a provider's group paths, seen from the
//! role's side, as walt.id's clients know them.

use std::{collections::BTreeSet, sync::Arc};

use rolecall_engine::{
    Access, ClaimPath, Claims, Conditions, Effect, MatchKind, PROVIDER_GROUPS, ProviderPolicy, Rule, RuleSpec, Source,
    SyncMode, TargetType, map_claims, permission, text::name_key,
};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use tracing::instrument;

use super::compile;
use crate::{
    changes::{self, Applied, Draft, Edit, Pair, Plan},
    model::ObjectKind,
    runtime::{Actor, Lockout, Rolecall, Snapshot},
    support::{Error, Result},
};

#[derive(Debug, Clone, Default, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct ExternalConditions {
    pub email_domains: Option<Vec<String>>,
}

#[derive(Debug, Clone, Default, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct ExternalInput {
    pub enabled: Option<bool>,
    pub provider_id: Option<String>,
    pub conditions: Option<ExternalConditions>,
}

#[derive(Debug, Clone, Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct ExternalMapping {
    pub external_role: String,
    /// The role's name.
    pub role_id: String,
    pub enabled: bool,
    pub provider_id: Option<String>,
    pub conditions: ExternalConditions,
}

impl ExternalMapping {
    pub const READ_ONLY: &[&str] = &["externalRole", "roleId"];

    fn new(snapshot: &Snapshot, spec: &RuleSpec, value: &str) -> Self {
        Self {
            external_role: value.to_owned(),
            role_id: spec.target_name(snapshot.directory()).to_owned(),
            enabled: spec.enabled,
            provider_id: spec.provider_id.clone(),
            conditions: ExternalConditions { email_domains: Some(spec.conditions.email_domains.clone()) },
        }
    }
}

#[derive(Debug, Clone, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct Question {
    pub external_roles: Vec<String>,
    /// Taken as verified.
    pub email: Option<String>,
    /// Without it, only mappings for every provider count.
    pub provider_id: Option<String>,
}

#[derive(Debug, Clone, Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct Resolution {
    pub resolved_role_ids: BTreeSet<String>,
    pub matched_mappings: Vec<ExternalMapping>,
    pub unmatched_roles: Vec<String>,
}

fn is_external(spec: &RuleSpec) -> bool {
    let is_plain = spec.match_kind == MatchKind::Equals
        && spec.effect == Effect::Grant
        && spec.ignores_case()
        && spec.expires_at.is_none()
        && spec.org.is_none()
        && !spec.takes_org_from_claims();
    is_plain && spec.claim_path == PROVIDER_GROUPS && spec.target_type == TargetType::Role
}

/// Those of the role with this name or id, and of the roles whose names go on from it after a dot.
fn under<'s>(snapshot: &'s Snapshot, scope: &str) -> impl Iterator<Item = &'s Arc<Rule>> {
    let (id, scope) = (scope.to_owned(), name_key(scope));
    snapshot.policy.rules().iter().filter(move |rule| {
        let is_within = || {
            name_key(rule.spec().target_name(snapshot.directory()))
                .strip_prefix(&scope)
                .is_some_and(|rest| rest.is_empty() || rest.starts_with('.'))
        };
        is_external(rule.spec()) && (rule.spec().target_id.as_ref() == Some(&id) || is_within())
    })
}

/// Those of exactly this role; with `value`, only for that.
fn of_role(snapshot: &Snapshot, role: &str, value: Option<&str>) -> Result<Vec<Arc<Rule>>> {
    let role = snapshot.directory().role(role).ok_or_else(|| Error::not_found(ObjectKind::Role, role))?;
    let is_wanted = |spec: &RuleSpec| {
        spec.target_id.as_ref() == Some(&role.id)
            && value.is_none_or(|value| spec.values().any(|own| name_key(own) == name_key(value)))
    };
    Ok(under(snapshot, &role.id).filter(|rule| is_wanted(rule.spec())).cloned().collect())
}

#[instrument(name = "mappings.external.list", level = "debug", skip_all)]
pub async fn list(app: &Rolecall, actor: &Actor, scope: &str) -> Result<Vec<ExternalMapping>> {
    let snapshot = app.read_as(actor).await?;
    let values = under(&snapshot, scope).flat_map(|rule| rule.spec().values().map(|value| (rule.spec(), value)));
    Ok(values.map(|(spec, value)| ExternalMapping::new(&snapshot, spec, value)).collect())
}

/// A rule with `otherValues` is a mapping for each of its values. This takes one out, or without `value`, all.
fn withdraw(plan: &mut Plan, rule: &Arc<Rule>, value: Option<&str>) -> Result<()> {
    let stays = |own: &&str| value.is_some_and(|value| name_key(own) != name_key(value));
    let mut values = rule.spec().values().filter(stays).map(str::to_owned);
    let edit = match values.next() {
        Some(claim_value) => {
            let spec = RuleSpec { claim_value, other_values: values.collect(), ..rule.spec().clone() };
            Edit::rule(Some(rule), Rule::compile(&rule.id, spec)?, plan.now)
        }
        None => Edit::Rule(Pair::delete(Arc::clone(rule))),
    };
    plan.edit(edit);
    Ok(())
}

/// A role has one mapping for each external role, which this replaces.
pub fn putting((role, value): (&str, &str), input: ExternalInput) -> Draft<'static> {
    let (role, value) = (role.to_owned(), value.to_owned());
    Draft::of(permission::MAPPINGS_WRITE, move |plan| {
        let old = of_role(&plan.after, &role, Some(&value))?;
        // What these routes cannot say, such as a condition added in the console, stays as it is.
        let blank = || RuleSpec::new(PROVIDER_GROUPS, &value, TargetType::Role, &role);
        let mut base = old.first().map_or_else(blank, |rule| rule.spec().clone());
        // One that shares a rule gets a rule of its own, so that the others stay as they are.
        let own = old.first().filter(|_| base.other_values.is_empty());
        if own.is_none() {
            (base.claim_value, base.other_values) = (value.clone(), Vec::new());
        }
        let ExternalInput { enabled, provider_id, conditions } = input.clone();
        let email_domains = conditions.and_then(|given| given.email_domains).unwrap_or_default();
        let conditions = Conditions { email_domains, ..base.conditions.clone() };
        let spec = RuleSpec { enabled: enabled.unwrap_or(true), provider_id, conditions, ..base };
        let id = own.map_or_else(|| plan.new_rule_id(), |rule| rule.id.clone());
        let rule = compile(&plan.after, id, spec).map_err(|error| match error {
            Error::Invalid(fault) if fault.field == "claimValue" => Error::invalid("externalRole", fault.problem),
            other => other,
        })?;
        super::check_count(plan.after.policy.rules().len() + usize::from(own.is_none()))?;
        plan.subject.clone_from(&rule.id);
        for other in old.iter().skip(usize::from(own.is_some())) {
            withdraw(plan, other, Some(&value))?;
        }
        if own.is_none_or(|old| old.spec() != rule.spec()) {
            plan.edit(Edit::rule(own, rule, plan.now));
        }
        Ok(())
    })
}

/// With no `value`, all of the role's. Deleting what is not there is no error.
pub fn deleting(role: &str, value: Option<&str>) -> Draft<'static> {
    let (role, value) = (role.to_owned(), value.map(str::to_owned));
    Draft::of(permission::MAPPINGS_WRITE, move |plan| {
        for rule in of_role(&plan.after, &role, value.as_deref()).unwrap_or_default() {
            withdraw(plan, &rule, value.as_deref())?;
        }
        Ok(())
    })
}

/// The mapping that was put, and whether it is new.
pub(crate) fn saved(applied: &Applied) -> Result<(ExternalMapping, bool)> {
    let rule = super::find(&applied.snapshot, applied.id())?;
    let (spec, before) = (rule.spec(), &applied.plan.before);
    let is_new = of_role(before, spec.target_id.as_deref().unwrap_or_default(), Some(&spec.claim_value))?.is_empty();
    Ok((ExternalMapping::new(&applied.snapshot, spec, &spec.claim_value), is_new))
}

/// Also returns whether it is new.
#[instrument(name = "mappings.external.put", level = "debug", skip_all)]
pub async fn put(
    app: &Rolecall,
    actor: &Actor,
    names: (&str, &str),
    input: ExternalInput,
    lockout: Lockout,
) -> Result<(ExternalMapping, bool)> {
    saved(&changes::apply(app, actor, &putting(names, input), lockout.into()).await?)
}

#[instrument(name = "mappings.external.delete", level = "debug", skip_all)]
pub async fn delete(app: &Rolecall, actor: &Actor, role: &str, value: Option<&str>, lockout: Lockout) -> Result<()> {
    changes::apply(app, actor, &deleting(role, value), lockout.into()).await.map(drop)
}

/// The roles within `scope` that these external roles lead to. Denies at the group paths count.
#[instrument(name = "mappings.external.resolve", level = "debug", skip_all)]
pub async fn resolve(app: &Rolecall, actor: &Actor, scope: &str, question: Question) -> Result<Resolution> {
    let (snapshot, now) = (app.read_as(actor).await?, app.now());
    let provider = match &question.provider_id {
        Some(id) => snapshot
            .provider_policy(Some(id))
            .cloned()
            .ok_or_else(|| Error::unknown("providerId", ObjectKind::Provider, id))?,
        None => any_provider(),
    };
    let mut claims = json!({});
    for path in &provider.group_claim_paths {
        merge(&mut claims, path.wrap(json!(question.external_roles)));
    }
    if let Some(email) = &question.email {
        (claims["email"], claims[&provider.email_verified_claim]) = (json!(email), json!(true));
    }
    let claims =
        Claims::new(claims).map_err(|error| Error::invalid("externalRoles", format!("cannot be used: {error}")))?;
    let denies = snapshot.policy.rules().iter().filter(|rule| rule.spec().effect == Effect::Deny);
    let policy = snapshot.policy.with_rules(under(&snapshot, scope).chain(denies).cloned().collect());
    let access = Access::resolve(snapshot.directory(), &map_claims(&policy, &provider, &claims, now).grants, now);
    let matched = access
        .held()
        .filter_map(|trace| if let Source::Rule { rule_id, .. } = &trace.source { policy.rule(rule_id) } else { None });
    let matched = Vec::from_iter(matched.map(|rule| rule.spec()));
    let asked = BTreeSet::from_iter(question.external_roles.iter().map(|role| name_key(&provider.clean(role))));
    let as_asked = |spec: &&RuleSpec| {
        let value = spec.values().find(|value| asked.contains(&name_key(value))).unwrap_or(&spec.claim_value);
        ExternalMapping::new(&snapshot, spec, value)
    };
    let matched_mappings = Vec::from_iter(matched.iter().map(as_asked));
    let used = BTreeSet::from_iter(matched.iter().flat_map(|spec| spec.values()).map(name_key));
    Ok(Resolution {
        resolved_role_ids: matched_mappings.iter().map(|mapping| mapping.role_id.clone()).collect(),
        unmatched_roles: question
            .external_roles
            .into_iter()
            .filter(|role| !used.contains(&name_key(&provider.clean(role))))
            .collect(),
        matched_mappings,
    })
}

fn merge(into: &mut Value, from: Value) {
    match (into, from) {
        (Value::Object(into), Value::Object(from)) => {
            for (name, value) in from {
                merge(into.entry(name).or_insert(Value::Null), value);
            }
        }
        (into, from) => *into = from,
    }
}

fn any_provider() -> ProviderPolicy {
    ProviderPolicy {
        id: String::new(),
        sync: SyncMode::Reconcile,
        strict: false,
        default_roles: Vec::new(),
        group_claim_paths: Vec::from_iter("groups".parse::<ClaimPath>()),
        strip_prefix: None,
        require_verified_email: false,
        email_verified_claim: "email_verified".into(),
        trust_email: false,
        max_claim_age: None,
    }
}
