//! Rules, which the API and policy files call `mappings`: reading them, changing them and previewing a change.

mod draft;
pub mod external;
mod full_scan;
mod inbox;
mod outcome;
mod preview;
mod search;
mod suggest;
mod survey;
mod warnings;

use std::sync::Arc;

pub use draft::{Draft, Edit, Safeguards, apply, undo};
pub(crate) use draft::{DraftInput, MAX_RULES, Plan, check_count, compile, dedup_key, store, write};
pub use inbox::{Dismissal, dismiss, map_to_new_group, unmapped};
pub(crate) use preview::compare;
pub use preview::{Impact, Tally, UserImpact, preview, preview_is_slow};
use rolecall_engine::{Directory, Effect, Rule, RuleSpec, Target, Timestamp};
use schemars::JsonSchema;
pub use search::{Found, Search, Status, search};
use serde::Serialize;
pub use suggest::{Suggestion, suggest_paths, suggest_values};
use tracing::instrument;
pub use warnings::{Warning, WarningKind};

pub use crate::runtime::UnmappedValue;
use crate::{
    model::{ObjectKind, PolicyKind},
    runtime::{Actor, Rolecall, Snapshot},
    storage,
    support::{Error, Result},
};

#[derive(Debug, Clone, Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct RuleView {
    pub id: String,
    #[serde(flatten)]
    pub spec: RuleSpec,
    pub target_name: String,
    pub sentence: String,
    /// The rule's ETag.
    pub revision: i64,
    /// In `rolecall.toml`, and so read-only.
    pub declared: bool,
    /// Those that can be told from the rule alone; the preview has the rest.
    pub warnings: Vec<Warning>,
}

impl RuleView {
    pub const READ_ONLY: &[&str] = &["id", "targetName", "sentence", "revision", "warnings", "declared"];

    pub(crate) fn new(snapshot: &Snapshot, rule: &Rule) -> Self {
        Self {
            id: rule.id.clone(),
            spec: rule.spec().clone(),
            target_name: rule.spec().target_name(snapshot.directory()).to_owned(),
            sentence: rule.spec().sentence(snapshot.directory()),
            revision: rule.revision,
            declared: snapshot.is_declared(PolicyKind::Rule, &rule.id),
            warnings: warnings::of_rule(snapshot, rule),
        }
    }

    pub fn status(&self, now: Timestamp) -> Status {
        Status::of(&self.spec, now)
    }
}

fn find<'s>(snapshot: &'s Snapshot, id: &str) -> Result<&'s Arc<Rule>> {
    snapshot.policy.rule(id).ok_or_else(|| Error::not_found(ObjectKind::Rule, id))
}

/// Oldest first.
#[instrument(name = "mappings.list", level = "debug", skip_all)]
pub async fn list(app: &Rolecall, actor: &Actor) -> Result<Vec<RuleView>> {
    matching(app, actor, |_| true).await
}

#[instrument(name = "mappings.get", level = "debug", skip_all)]
pub async fn get(app: &Rolecall, actor: &Actor, id: &str) -> Result<RuleView> {
    let snapshot = app.read_as(actor).await?;
    Ok(RuleView::new(&snapshot, find(&snapshot, id)?))
}

/// How many users' stored claims the rule matches.
#[instrument(name = "mappings.users_matched", level = "debug", skip_all)]
pub async fn users_matched(app: &Rolecall, actor: &Actor, id: &str) -> Result<i64> {
    actor.require(rolecall_engine::permission::READ)?;
    Ok(storage::rules::match_counts(&mut app.db.conn().await?, &[id]).await?.remove(id).unwrap_or_default())
}

/// The rules whose fixed target is one of these.
#[instrument(name = "mappings.aimed_at", level = "debug", skip_all)]
pub async fn aimed_at(app: &Rolecall, actor: &Actor, target_ids: &[&str]) -> Result<Vec<RuleView>> {
    let snapshot = app.read_as(actor).await?;
    let directory = snapshot.directory();
    let is_aimed = |spec: &RuleSpec| {
        let named = spec.target_id.as_deref().unwrap_or_default();
        // An organisation's group that is named without its organisation stands for that group in each one.
        let in_any_org = |id: &&str| {
            spec.names_org_group()
                && directory.group(id).is_some_and(|group| group.org.is_some() && group.name == named)
        };
        if spec.names_org_group() { target_ids.iter().any(in_any_org) } else { target_ids.contains(&named) }
    };
    matching(app, actor, is_aimed).await
}

/// The rules that name this organisation, or that read one from a claim.
#[instrument(name = "mappings.inside", level = "debug", skip_all)]
pub async fn inside(app: &Rolecall, actor: &Actor, org_id: &str) -> Result<Vec<RuleView>> {
    matching(app, actor, |spec| spec.org.as_deref() == Some(org_id) || spec.org_claim_path.is_some()).await
}

async fn matching(app: &Rolecall, actor: &Actor, wanted: impl Fn(&RuleSpec) -> bool) -> Result<Vec<RuleView>> {
    let snapshot = app.read_as(actor).await?;
    Ok(snapshot
        .policy
        .rules()
        .iter()
        .filter(|rule| wanted(rule.spec()))
        .map(|rule| RuleView::new(&snapshot, rule))
        .collect())
}

/// The templated rules, whose targets depend on the claims.
#[instrument(name = "mappings.templated", level = "debug", skip_all)]
pub async fn templated(app: &Rolecall, actor: &Actor) -> Result<Vec<RuleView>> {
    matching(app, actor, |spec| spec.target_template.is_some()).await
}

#[instrument(name = "mappings.create", level = "debug", skip_all)]
pub async fn create(app: &Rolecall, actor: &Actor, spec: RuleSpec, safeguards: Safeguards) -> Result<RuleView> {
    Ok(apply(app, actor, Draft::creating(spec), safeguards).await?.remove(0))
}

#[instrument(name = "mappings.update", level = "debug", skip_all)]
pub async fn update(
    app: &Rolecall,
    actor: &Actor,
    id: &str,
    spec: RuleSpec,
    safeguards: Safeguards,
) -> Result<RuleView> {
    Ok(apply(app, actor, Draft::updating(id, spec), safeguards).await?.remove(0))
}

#[instrument(name = "mappings.delete", level = "debug", skip_all)]
pub async fn delete(app: &Rolecall, actor: &Actor, id: &str, safeguards: Safeguards) -> Result<()> {
    apply(app, actor, Draft::deleting(id), safeguards).await.map(drop)
}

/// The rule's target, if it is fixed and outside any organisation. Only such a rule can give console permissions.
pub(crate) fn global_target(spec: &RuleSpec) -> Option<Target> {
    let id = spec.target_id.clone().filter(|_| spec.org.is_none() && spec.org_claim_path.is_none())?;
    Some(Target { kind: spec.target_type, id })
}

fn console_permissions<'d>(directory: &'d Directory, spec: &RuleSpec) -> Vec<&'d str> {
    global_target(spec).into_iter().flat_map(|target| directory.console_permissions(&target)).collect()
}

/// A templated deny finds its target by name, so a new name lifts the deny and gives what it was holding back.
pub(crate) fn may_rename(actor: &Actor, snapshot: &Snapshot, target: &Target, now: Timestamp) -> Result<()> {
    let denies_by_name = |spec: &RuleSpec| {
        spec.effect == Effect::Deny
            && spec.target_template.is_some()
            && spec.target_type == target.kind
            && spec.is_active(now)
    };
    if snapshot.policy.rules().iter().any(|rule| denies_by_name(rule.spec())) {
        actor.may_give(snapshot.directory().console_permissions(target))?;
    }
    Ok(())
}

/// An error, naming a rule, if any rule depends on the thing that is about to be deleted.
pub(crate) fn require_unused(snapshot: &Snapshot, what: &str, uses: impl Fn(&RuleSpec) -> bool) -> Result<()> {
    let users: Vec<_> = snapshot.policy.rules().iter().filter(|rule| uses(rule.spec())).collect();
    let Some(first) = users.first() else { return Ok(()) };
    let rules = if users.len() == 1 { "a rule".to_owned() } else { format!("{} rules, such as this one", users.len()) };
    let sentence = first.spec().sentence(snapshot.directory());
    Err(Error::Conflict(format!("The {what} is used by {rules}: {sentence}. Change or delete that first.")))
}
