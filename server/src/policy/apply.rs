//! Bringing the database in line with a policy file: all of it or none, through the same code as any other change.

use std::sync::Arc;

use async_trait::async_trait;
use rolecall_engine::{permission, text::count};
use schemars::JsonSchema;
use serde::{
    Serialize, Serializer,
    ser::{Error as _, SerializeSeq},
};
use serde_json::json;
use tracing::instrument;

use super::{Document, document::Entry, rules, secrets::SOURCES, testing};
use crate::{
    changes::{
        self, Applied, Draft, Edit, Impact, Pair, Plan, Planner, PolicyChange, Safeguards, Warning, WarningKind, Write,
        expectation::in_one_line,
    },
    directory::{
        deletion,
        groups::{self, GroupInput},
        orgs,
        roles::{self, RoleInput},
    },
    guardrails,
    model::{self, Cause, EventType, ObjectKind, Owner, PolicyKind},
    providers::{self, ProviderInput},
    runtime::{self, Actor, Change, Lockout, Rolecall, Snapshot},
    storage::{self, Conn, managed::Items},
    support::{Error, Result, blocking_if},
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
    /// As in [`Safeguards`].
    pub previewed: Option<String>,
}

#[derive(Debug, Clone, Serialize, JsonSchema)]
pub struct Report {
    pub changes: Vec<PolicyChange>,
    /// Only from a dry run.
    pub impact: Option<Impact>,
    /// What deserves a look, such as a test of the file that fails.
    pub warnings: Vec<String>,
}

impl Report {
    pub(crate) fn of(applied: &Applied) -> Result<Self> {
        Ok(Self { changes: applied.changes()?, impact: None, warnings: messages(applied.warnings()) })
    }
}

fn messages(warnings: &[Warning]) -> Vec<String> {
    warnings.iter().map(|warning| warning.message.clone()).collect()
}

/// A [`Report`] whose changes are worked out one at a time, as they are read. Each takes several kilobytes.
#[derive(Serialize)]
pub struct Outcome {
    #[serde(rename = "changes", serialize_with = "serialize_changes")]
    plan: Arc<Plan>,
    pub impact: Option<Impact>,
    pub warnings: Vec<String>,
}

fn serialize_changes<S: Serializer>(plan: &Plan, serializer: S) -> Result<S::Ok, S::Error> {
    let mut list = serializer.serialize_seq(None)?;
    for change in plan.changes() {
        list.serialize_element(&change.map_err(S::Error::custom)?)?;
    }
    list.end()
}

impl Outcome {
    pub fn changes(&self) -> impl Iterator<Item = Result<PolicyChange>> {
        self.plan.changes()
    }

    pub fn change_count(&self) -> usize {
        self.plan.edits().count()
    }
}

#[instrument(name = "policy.run", level = "debug", skip_all)]
pub async fn run(app: &Rolecall, actor: &Actor, document: &Document, job: Job) -> Result<Report> {
    let outcome = run_lazily(app, actor, document, job).await?;
    Ok(Report {
        changes: outcome.changes().collect::<Result<_>>()?,
        impact: outcome.impact,
        warnings: outcome.warnings,
    })
}

/// As [`run`], for a file that may be large.
#[instrument(name = "policy.run_lazily", level = "debug", skip_all)]
pub async fn run_lazily(app: &Rolecall, actor: &Actor, document: &Document, job: Job) -> Result<Outcome> {
    let draft = Draft::new(permission::MAPPINGS_WRITE, File { document, owner: job.owner, prune: job.prune });
    if let Some(limit) = job.dry_run {
        let (plan, impact) = changes::rehearse(app, actor, &draft, limit).await?;
        return Ok(Outcome { plan, warnings: messages(&impact.warnings), impact: Some(impact) });
    }
    let safeguards = Safeguards { previewed: job.previewed, ..job.lockout.into() };
    let applied = changes::apply(app, actor, &draft, safeguards).await?;
    Ok(Outcome { warnings: messages(applied.warnings()), plan: applied.plan, impact: None })
}

/// Whether `rolecall.toml` has declared anything.
#[instrument(name = "policy.has_declarations", level = "debug", skip_all)]
pub async fn has_declarations(app: &Rolecall, actor: &Actor) -> Result<bool> {
    Ok(!app.read_as(actor).await?.declared.is_empty())
}

struct File<'a> {
    document: &'a Document,
    owner: Option<Owner>,
    prune: bool,
}

#[async_trait]
impl Planner for File<'_> {
    async fn plan(&self, plan: &mut Plan, conn: &mut Conn) -> Result<()> {
        let has_section = |kind: &PolicyKind| self.document.sections.contains_key(kind.section());
        // An owner's file speaks for all that a policy was before there were guardrails.
        let is_spoken_for = |kind: &PolicyKind| self.owner.is_some() && *kind != PolicyKind::Guardrail;
        for kind in PolicyKind::ALL.into_iter().filter(|kind| has_section(kind) || is_spoken_for(kind)) {
            plan.actor.require(kind.write_permission())?;
        }
        plan.is_config = self.owner == Some(Owner::Config);
        let owned = match self.owner {
            Some(owner) => storage::managed::of(conn, owner).await?,
            None => Items::new(),
        };
        let mut listed = Items::new();
        for kind in PolicyKind::ALL {
            self.save_section(plan, conn, kind, &mut listed).await?;
        }
        plan.place = None;
        for (kind, id) in owned.difference(&listed) {
            reset_if_built_in(plan, *kind, id)?;
        }
        for kind in PolicyKind::ALL.into_iter().rev() {
            // Pruning with a file that says nothing of guardrails would take away the checks on that very file.
            let prunes = self.prune && (kind != PolicyKind::Guardrail || has_section(&kind));
            for id in deletable(&plan.after, kind) {
                let item = (kind, id);
                let is_spare =
                    || prunes && !plan.before.declared.contains(&item) && !is_auto_created(&plan.after, &item);
                if !listed.contains(&item) && (owned.contains(&item) || is_spare()) {
                    delete(plan, conn, kind, &item.1).await?;
                }
            }
            plan.index_rules();
        }
        self.warn_of_failing_tests(plan);
        if let Some(owner) = self.owner {
            listed.retain(|item| owner == Owner::Config || !plan.before.declared.contains(item));
            plan.writes.push(Box::new(Ownership { owner, listed }));
        }
        Ok(())
    }
}

impl File<'_> {
    /// Creates or updates each entry of one section, and adds it to `listed`.
    async fn save_section(&self, plan: &mut Plan, conn: &mut Conn, kind: PolicyKind, listed: &mut Items) -> Result<()> {
        let document = self.document;
        for entry in document.section(kind.section()) {
            plan.place = Some(document.place_of(entry));
            let (directory, name) = (plan.after.directory(), entry.text("name").unwrap_or_default());
            let saved = match kind {
                PolicyKind::Org => {
                    let old = directory.org(name).cloned();
                    entry.parse(&[]).and_then(|input| orgs::save(plan, old, &input))
                }
                PolicyKind::Role => {
                    let old = directory.role(name).cloned();
                    entry.parse(&[]).and_then(|input| roles::save(plan, old, &input))
                }
                PolicyKind::Guardrail => {
                    let id = guardrails::named(&plan.after, name).map(|old| old.id.clone());
                    entry.parse(&[]).and_then(|spec| guardrails::save(plan, id, &spec))
                }
                PolicyKind::Group => save_group(plan, entry),
                PolicyKind::Provider => save_provider(plan, conn, entry, document.assumes_credentials).await,
                // There can be many, and none refers to another, so they are saved together.
                PolicyKind::Rule => {
                    let is_long = document.section(kind.section()).len() + plan.after.policy.rules().len() > 100;
                    return blocking_if(is_long, || rules::save_all(plan, document, self.owner.is_none(), listed));
                }
            };
            if !listed.insert((kind, saved.map_err(|error| document.locate_error(entry, error))?)) {
                let twice = Error::Conflict(format!("this {} is listed twice", kind.as_str()));
                return Err(document.locate_error(entry, twice));
            }
        }
        Ok(())
    }

    fn warn_of_failing_tests(&self, plan: &mut Plan) {
        let failing = testing::results(&plan.after, self.document, plan.now).filter_map(|result| match result {
            Ok(test) if test.differences.is_empty() => None,
            Ok(test) => Some(format!(
                "{}, line {}: the test `{}` fails: {}.",
                self.document.name,
                test.line,
                test.name,
                in_one_line(&test.differences)
            )),
            Err(error) => Some(format!("A test cannot be run: {error}.")),
        });
        for message in Vec::from_iter(failing) {
            plan.warn(WarningKind::DoesNotHold, message);
        }
    }
}

/// Records what the owner's file has.
struct Ownership {
    owner: Owner,
    listed: Items,
}

#[async_trait]
impl Write for Ownership {
    async fn write(&self, change: &mut Change<'_>, _: Cause) -> Result<()> {
        let owned = storage::managed::of(&mut change.conn, self.owner).await?;
        storage::managed::replace(&mut change.conn, self.owner, &owned, &self.listed).await?;
        if self.owner == Owner::Config && owned != self.listed {
            let [before, after] = [&owned, &self.listed].map(|items| json!({"declared": items.len()}));
            change.record(model::Entry::new(EventType::PolicyDeclared).change(before, after)?).await?;
            change.reload_policy().await?;
        }
        Ok(())
    }
}

fn save_group(plan: &mut Plan, entry: &Entry) -> Result<String> {
    let (directory, name) = (plan.after.directory(), entry.text("name").unwrap_or_default());
    let old = match entry.get("org").map(|org| org.as_str().unwrap_or_default()) {
        None => directory.group(name).cloned(),
        Some(named) => {
            let org = directory.org(named).ok_or_else(|| Error::unknown("org", ObjectKind::Org, named))?;
            let own = directory.groups_of(org).find(|group| group.name == name).cloned();
            let problem = "must be `owner`, `admin` or `member` in an organisation";
            Some(own.ok_or_else(|| Error::invalid("name", problem))?)
        }
    };
    groups::save(plan, old, &entry.parse(&["org"])?)
}

async fn save_provider(plan: &mut Plan, conn: &mut Conn, entry: &Entry, assumes_credentials: bool) -> Result<String> {
    let mut fields = entry.fields();
    let unset = Vec::from_iter(SOURCES.iter().filter_map(|[field, way, _]| Some((*field, *way, fields.remove(*way)?))));
    let old = entry.text("id").and_then(|id| plan.after.providers.get(id)).cloned();
    if unset.iter().any(|(field, ..)| *field == "clientCertificate") {
        fields.insert("clientCertificate".into(), old.as_ref().and_then(|old| old.client_certificate.clone()).into());
    }
    let input = ProviderInput::from_json(fields.into(), None)?.whole();
    let input = if assumes_credentials { input.assuming_credentials() } else { input };
    providers::save(plan, conn, old, &input).await.map_err(|error| {
        match unset.iter().find(|(field, ..)| error.field().is_some_and(|fault| fault.field == *field)) {
            Some((_, way, variable)) => {
                Error::invalid(*way, format!("names the variable {variable}, which is not set"))
            }
            None => error,
        }
    })
}

/// What cannot be deleted loses what the file gave it.
fn reset_if_built_in(plan: &mut Plan, kind: PolicyKind, id: &str) -> Result<()> {
    let directory = plan.after.directory();
    match (kind, directory.role(id).cloned(), directory.group(id).cloned()) {
        _ if plan.require_editable(kind, id).is_err() => Ok(()),
        (PolicyKind::Role, Some(role), _) if role.builtin => {
            let permissions = role.permissions.iter().filter(|name| permission::is_console(name)).cloned().collect();
            let input = RoleInput { name: role.name.clone(), description: role.description.clone(), permissions };
            roles::save(plan, Some(role), &input).map(drop)
        }
        (PolicyKind::Group, _, Some(group)) if group.system => {
            let roles = group.org.iter().flat_map(|_| orgs::default_roles(&group.name)).collect();
            let input = GroupInput { name: group.name.clone(), description: group.description.clone(), roles };
            groups::save(plan, Some(group), &input).map(drop)
        }
        _ => Ok(()),
    }
}

async fn delete(plan: &mut Plan, conn: &mut Conn, kind: PolicyKind, id: &str) -> Result<()> {
    match kind {
        PolicyKind::Rule => plan.edit(Edit::Rule(Pair { old: plan.after.policy.rule(id).cloned(), new: None })),
        PolicyKind::Guardrail => guardrails::deleting(id).add_to(plan, conn).await?,
        PolicyKind::Provider => {
            if let Some(users) = storage::users::count_by_provider(conn).await?.remove(&Some(id.to_owned())) {
                let message =
                    format!("This would delete the provider `{id}`, and cut off its {}.", count(users, "user"));
                plan.warn(WarningKind::Drastic, message);
            }
            providers::remove(plan, id)?;
        }
        PolicyKind::Group | PolicyKind::Role | PolicyKind::Org => {
            deletion::delete(plan, conn, (kind, id), false).await?
        }
    }
    Ok(())
}

/// The ids of all of one kind that are not built in.
fn deletable(snapshot: &Snapshot, kind: PolicyKind) -> Vec<String> {
    let directory = snapshot.directory();
    match kind {
        PolicyKind::Rule => snapshot.policy.rules().iter().map(|rule| rule.id.clone()).collect(),
        PolicyKind::Guardrail => snapshot.guardrails.keys().cloned().collect(),
        PolicyKind::Provider => snapshot.providers.keys().cloned().collect(),
        PolicyKind::Group => directory.groups().filter(|group| !group.system).map(|group| group.id.clone()).collect(),
        PolicyKind::Role => directory.roles().filter(|role| !role.builtin).map(|role| role.id.clone()).collect(),
        PolicyKind::Org => directory.orgs().map(|org| org.id.clone()).collect(),
    }
}

/// A group that a rule would make anyway is not the file's to list.
fn is_auto_created(snapshot: &Snapshot, (kind, id): &(PolicyKind, String)) -> bool {
    let group = snapshot.directory().group_with_id(id).filter(|_| *kind == PolicyKind::Group);
    group.is_some_and(|group| {
        runtime::groups::is_auto_created(group, snapshot.policy.rules().iter().map(|it| it.spec()))
    })
}
