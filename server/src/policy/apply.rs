//! Bringing the database in line with a policy file: all of it or none, through the same code as any other change.

use std::{collections::HashMap, sync::Arc};

use rolecall_engine::{Rule, RuleSpec, permission, text::count};
use schemars::JsonSchema;
use serde::Serialize;
use serde_json::json;
use tracing::instrument;

use super::{Document, document::Entry};
use crate::{
    directory::{
        groups::{self, GroupInput},
        orgs,
        roles::{self, RoleInput},
    },
    mappings::{self, Edit, Impact, RuleView},
    model::{self, Cause, EventType, ObjectKind, Owner, PolicyKind, Subject},
    providers::{self, ProviderInput},
    runtime::{Actor, Change, Lockout, Rolecall, Snapshot},
    storage::{self, managed::Items},
    support::{Error, Result, new_id},
};

#[derive(Debug, Clone, Default)]
pub struct Job {
    /// What this owner put in earlier and the file no longer has is deleted. With no owner, nothing is.
    pub owner: Option<Owner>,
    /// Also delete all else that the file does not have, except what is built in or declared in `rolecall.toml`.
    pub prune: bool,
    /// Change nothing, and report the impact, listing so many people.
    pub dry_run: Option<usize>,
    pub lockout: Lockout,
    /// Refuse if the change affects anyone and its impact's digest is not this.
    pub previewed: Option<String>,
}

#[derive(Debug, Clone, Serialize, JsonSchema)]
pub struct Report {
    pub changes: Vec<PolicyChange>,
    /// Only from a dry run.
    pub impact: Option<Impact>,
}

#[derive(Debug, Clone, Serialize, JsonSchema)]
pub struct PolicyChange {
    /// `created`, `updated` or `deleted`.
    pub action: &'static str,
    #[serde(rename = "type")]
    pub kind: String,
    pub name: String,
    pub before: serde_json::Value,
    pub after: serde_json::Value,
}

#[instrument(name = "policy.run", level = "debug", skip_all)]
pub async fn run(app: &Rolecall, actor: &Actor, document: &Document, job: Job) -> Result<Report> {
    for kind in PolicyKind::ALL {
        if job.owner.is_some() || document.sections.contains_key(kind.section()) {
            actor.require(kind.write_permission())?;
        }
    }
    let mut change = app.begin_as(actor, permission::MAPPINGS_WRITE).await?;
    let before = Arc::clone(&change.snapshot);
    // A dry run reports what would have to be forced, in place of stopping at it.
    let lockout = if job.dry_run.is_some() { Lockout::Force } else { job.lockout };
    change.guard(lockout).await?;
    change.is_config = job.owner == Some(Owner::Config);
    Applier { change: &mut change, actor, document, lockout, listed: Items::new() }.run(&job).await?;

    let mut changes = Vec::new();
    for event in change.events().await?.into_iter().filter(|event| event.kind != EventType::SessionEnded) {
        let Some(Subject { kind, name, .. }) = event.body.target else { continue };
        let action = event.kind.as_str().rsplit('.').next().unwrap_or_default();
        changes.push(PolicyChange { action, kind, name, before: event.body.before, after: event.body.after });
    }
    let (after, now) = (Arc::clone(&change.snapshot), change.now);
    if let Some(limit) = job.dry_run {
        drop(change);
        let impact = mappings::compare(app, &mut app.db.begin_read().await?, &before, &after, now, limit).await?;
        return Ok(Report { changes, impact: Some(impact) });
    }
    if let Some(previewed) = &job.previewed {
        let impact = mappings::compare(app, &mut change.conn, &before, &after, now, 0).await?;
        if impact.users_changed > 0 && impact.digest != *previewed {
            return Err(Error::Unpreviewed);
        }
    }
    change.commit_policy().await?;
    Ok(Report { changes, impact: None })
}

/// Whether `rolecall.toml` has declared anything.
#[instrument(name = "policy.has_declarations", level = "debug", skip_all)]
pub async fn has_declarations(app: &Rolecall, actor: &Actor) -> Result<bool> {
    Ok(!app.read_as(actor).await?.declared.is_empty())
}

struct Applier<'a, 'c> {
    change: &'a mut Change<'c>,
    actor: &'a Actor,
    document: &'a Document,
    lockout: Lockout,
    /// All that the file has.
    listed: Items,
}

impl Applier<'_, '_> {
    async fn run(mut self, job: &Job) -> Result<()> {
        let owned = match job.owner {
            Some(owner) => storage::managed::of(&mut self.change.conn, owner).await?,
            None => Items::new(),
        };
        for kind in PolicyKind::ALL {
            self.save_section(kind, job).await?;
        }
        for (kind, id) in Vec::from_iter(owned.difference(&self.listed).cloned()) {
            self.reset_if_built_in(kind, &id).await?;
        }
        self.change.reload_policy().await?;
        for kind in PolicyKind::ALL.into_iter().rev() {
            let snapshot = Arc::clone(&self.change.snapshot);
            for id in deletable(&snapshot, kind) {
                let item = (kind, id);
                let unwanted = owned.contains(&item)
                    || (job.prune && !snapshot.declared.contains(&item) && !is_auto_created(&snapshot, &item));
                if unwanted && !self.listed.contains(&item) {
                    self.delete(kind, &item.1).await?;
                }
            }
            self.change.reload_policy().await?;
        }
        let Some(owner) = job.owner else { return Ok(()) };
        if owner == Owner::Apply {
            self.listed.retain(|item| !self.change.snapshot.declared.contains(item));
        }
        storage::managed::replace(&mut self.change.conn, owner, &owned, &self.listed).await?;
        if owner == Owner::Config && owned != self.listed {
            let entry = model::Entry::new(EventType::PolicyDeclared);
            self.change
                .record(entry.change(json!({"declared": owned.len()}), json!({"declared": self.listed.len()}))?)
                .await?;
        }
        self.change.reload_policy().await
    }

    fn mark_listed(&mut self, kind: PolicyKind, id: String) -> Result<()> {
        let is_new = self.listed.insert((kind, id));
        if is_new { Ok(()) } else { Err(Error::Conflict(format!("this {} is listed twice", kind.as_str()))) }
    }

    /// Creates or updates each entry of one section.
    async fn save_section(&mut self, kind: PolicyKind, job: &Job) -> Result<()> {
        for entry in self.document.section(kind.section()) {
            let saved = match kind {
                PolicyKind::Org => self.save_org(entry).await,
                PolicyKind::Role => self.save_role(entry).await,
                PolicyKind::Group => self.save_group(entry).await,
                PolicyKind::Provider => self.save_provider(entry).await,
                // There can be many, and none refers to another, so they are saved together.
                PolicyKind::Rule => return self.save_rules(job.owner.is_none()).await,
            };
            let listed = saved.and_then(|id| self.mark_listed(kind, id));
            listed.map_err(|error| self.document.locate_error(entry, error))?;
            self.change.reload_policy().await?;
        }
        Ok(())
    }

    async fn save_org(&mut self, entry: &Entry) -> Result<String> {
        let old = self.change.snapshot.directory().org(entry.text("name").unwrap_or_default()).cloned();
        Ok(orgs::save(self.change, old, entry.parse(&[])?).await?.id)
    }

    async fn save_role(&mut self, entry: &Entry) -> Result<String> {
        let old = self.change.snapshot.directory().role(entry.text("name").unwrap_or_default()).cloned();
        Ok(roles::save(self.change, self.actor, old, entry.parse(&[])?).await?.id)
    }

    async fn save_group(&mut self, entry: &Entry) -> Result<String> {
        let (directory, name) = (self.change.snapshot.directory(), entry.text("name").unwrap_or_default());
        let old = match entry.fields.get("org").map(|org| org.as_str().unwrap_or_default()) {
            None => directory.group(name).cloned(),
            Some(named) => {
                let org = directory.org(named).ok_or_else(|| Error::unknown("org", ObjectKind::Org, named))?;
                let own = directory.groups_of(org).find(|group| group.name == name).cloned();
                let problem = "must be `owner`, `admin` or `member` in an organisation";
                Some(own.ok_or_else(|| Error::invalid("name", problem))?)
            }
        };
        Ok(groups::save(self.change, self.actor, old, entry.parse(&["org"])?).await?.id)
    }

    async fn save_provider(&mut self, entry: &Entry) -> Result<String> {
        let mut fields = entry.fields.clone();
        let variable = fields.remove("clientSecretEnv");
        let old = entry.text("id").and_then(|id| self.change.snapshot.providers.get(id)).cloned();
        let input = ProviderInput::from_json(fields.into(), None)?.whole();
        match (providers::save(self.change, self.actor, old.as_deref(), input, self.lockout).await, variable) {
            (Err(Error::Invalid(fault)), Some(variable)) if fault.field == "clientSecret" => {
                Err(Error::invalid("clientSecretEnv", format!("names the variable {variable}, which is not set")))
            }
            (saved, _) => Ok(saved?.settings.id),
        }
    }

    /// A rule has no name, so one in the file is the stored rule that does just the same, if there is one.
    /// An import that says nothing of `enabled` or `description` leaves them as they are.
    async fn save_rules(&mut self, is_import: bool) -> Result<()> {
        let snapshot = Arc::clone(&self.change.snapshot);
        let stored: HashMap<String, &Arc<Rule>> =
            snapshot.policy.rules().iter().map(|rule| (mappings::dedup_key(rule.spec()), rule)).collect();
        let (mut seen, mut total) = (HashMap::new(), snapshot.policy.rules().len());
        let entries = self.document.section(PolicyKind::Rule.section());
        if let Some(first_too_many) = entries.get(mappings::MAX_RULES) {
            mappings::check_count(entries.len()).map_err(|error| self.document.locate_error(first_too_many, error))?;
        }
        let reached = self.change.app.settings.progress.begin("Going through the rules", entries.len());
        for (done, entry) in (0..).zip(entries) {
            reached(done);
            let saved = async {
                let mut rule = mappings::compile(&snapshot, new_id(), entry.parse(RuleView::READ_ONLY)?)?;
                let dedup_key = mappings::dedup_key(rule.spec());
                if let Some(old) = stored.get(&dedup_key).filter(|_| is_import) {
                    let source = |field| if entry.fields.contains_key(field) { rule.spec() } else { old.spec() };
                    let (enabled, description) = (source("enabled").enabled, source("description").description.clone());
                    rule = mappings::compile(
                        &snapshot,
                        new_id(),
                        RuleSpec { enabled, description, ..rule.spec().clone() },
                    )?;
                }
                match seen.insert(dedup_key.clone(), (entry.line, rule.spec().enabled)) {
                    Some((line, enabled)) if enabled != rule.spec().enabled => {
                        return Err(Error::invalid("enabled", format!("contradicts the same rule on line {line}")));
                    }
                    Some(_) => return Ok(()),
                    None => {}
                }
                let edit = Edit::new(stored.get(&dedup_key).copied(), rule, self.change.now);
                if let Some(rule) = &edit.new {
                    self.listed.insert((PolicyKind::Rule, rule.id.clone()));
                }
                total += usize::from(edit.old.is_none());
                mappings::check_count(total)?;
                mappings::store(self.change, self.actor, &edit, Cause::default()).await
            };
            saved.await.map_err(|error| self.document.locate_error(entry, error))?;
        }
        self.change.reload_policy().await
    }

    /// What cannot be deleted loses what the file gave it.
    async fn reset_if_built_in(&mut self, kind: PolicyKind, id: &str) -> Result<()> {
        let snapshot = Arc::clone(&self.change.snapshot);
        match (kind, snapshot.directory().role(id), snapshot.directory().group(id)) {
            _ if self.change.require_editable(kind, id).is_err() => Ok(()),
            (PolicyKind::Role, Some(role), _) if role.builtin => {
                let permissions =
                    role.permissions.iter().filter(|name| permission::is_console(name)).cloned().collect();
                let input = RoleInput { name: role.name.clone(), description: role.description.clone(), permissions };
                roles::save(self.change, self.actor, Some(role.clone()), input).await.map(drop)
            }
            (PolicyKind::Group, _, Some(group)) if group.system => {
                let roles = group.org.iter().flat_map(|_| orgs::default_roles(&group.name)).collect();
                let input = GroupInput { name: group.name.clone(), description: group.description.clone(), roles };
                groups::save(self.change, self.actor, Some(group.clone()), input).await.map(drop)
            }
            _ => Ok(()),
        }
    }

    async fn delete(&mut self, kind: PolicyKind, id: &str) -> Result<()> {
        match kind {
            PolicyKind::Rule => {
                let edit = Edit { old: self.change.snapshot.policy.rule(id).cloned(), new: None };
                mappings::store(self.change, self.actor, &edit, Cause::default()).await
            }
            PolicyKind::Provider => {
                let users =
                    storage::users::count_by_provider(&mut self.change.conn).await?.remove(&Some(id.to_owned()));
                match users.filter(|_| self.lockout == Lockout::Refuse) {
                    Some(users) => Err(Error::Drastic(format!(
                        "This would delete the provider `{id}`, and cut off its {}.",
                        count(users, "user")
                    ))),
                    None => providers::remove(self.change, id).await,
                }
            }
            PolicyKind::Group => groups::remove(self.change, id).await,
            PolicyKind::Role => roles::remove(self.change, id).await,
            PolicyKind::Org => orgs::remove(self.change, id).await,
        }
    }
}

/// The ids of all of one kind that are not built in.
fn deletable(snapshot: &Snapshot, kind: PolicyKind) -> Vec<String> {
    let directory = snapshot.directory();
    match kind {
        PolicyKind::Rule => snapshot.policy.rules().iter().map(|rule| rule.id.clone()).collect(),
        PolicyKind::Provider => snapshot.providers.keys().cloned().collect(),
        PolicyKind::Group => directory.groups().filter(|group| !group.system).map(|group| group.id.clone()).collect(),
        PolicyKind::Role => directory.roles().filter(|role| !role.builtin).map(|role| role.id.clone()).collect(),
        PolicyKind::Org => directory.orgs().map(|org| org.id.clone()).collect(),
    }
}

/// A group without roles that a rule would make anyway is not the file's to list.
fn is_auto_created(snapshot: &Snapshot, (kind, id): &(PolicyKind, String)) -> bool {
    let Some(group) =
        snapshot.directory().group(id).filter(|group| *kind == PolicyKind::Group && group.roles.is_empty())
    else {
        return false;
    };
    snapshot.policy.rules().iter().any(|rule| rule.spec().auto_create && rule.spec().could_name(&group.name))
}
