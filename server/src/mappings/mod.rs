//! Rules, which the API and policy files call `mappings`: reading them, and drafting changes to them.

mod bulk;
mod draft;
pub mod external;
mod health;
mod inbox;
pub mod invitations;
pub mod labels;
mod search;
mod suggest;

use std::sync::Arc;

pub use bulk::{BulkEdit, editing_many};
pub use draft::{Draft, Edit, apply, preview, undo};
pub(crate) use draft::{DraftInput, MAX_RULES, check_count, compile, saved};
pub use health::{Decline, Health, Overlap, health};
pub use inbox::{
    Destination, Dismissal, ValueMapping, adopting, dismiss, dismiss_all, map_to_new_group, mapping_values, unmapped,
};
use rolecall_engine::{Rule, RuleSpec, Timestamp};
use schemars::JsonSchema;
pub(crate) use search::has_words;
pub use search::{Found, Order, Search, Status, search, search_ids};
use serde::Serialize;
pub use suggest::{suggest_paths, suggest_values};
use tracing::instrument;

use crate::{
    changes::warnings_of_rule,
    model::{ObjectKind, PolicyKind},
    runtime::{Actor, Rolecall, Snapshot},
    storage,
    support::{Error, Result},
};
pub use crate::{
    changes::{Impact, Safeguards, Tally, UserImpact, Warning, WarningKind, preview_is_slow},
    runtime::{UnmappedValue, seen_values::Suggestion},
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
            warnings: warnings_of_rule(snapshot, rule),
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
    matching(app, actor, |spec| spec.org.as_deref() == Some(org_id) || spec.takes_org_from_claims()).await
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
