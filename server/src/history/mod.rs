//! Undoing: reverting one event, and restoring the whole policy to a point in the audit log. Each is a new change, which
//! is previewed, guarded and recorded like any other. History is never rewritten.

mod fit;
mod past;

use async_trait::async_trait;
use past::{Past, last_event_about, target_id};
use rolecall_engine::{Directory, TargetType, Timestamp};
use serde_json::Value;

use crate::{
    changes::{Draft, Plan, Planner},
    directory::users::{self, GrantInput},
    guardrails,
    model::{Event, EventType, GuardrailSpec, ObjectKind, PolicyKind, topic},
    runtime::Actor,
    scim,
    storage::{self, Conn},
    support::{Error, Result, input},
};

/// Rules, roles, groups, organisations and providers' access settings go back to how they stood after the event.
pub fn restoring(seq: i64) -> Draft<'static> {
    Draft::new(None, Restore(seq))
}

/// What the event changed goes back to how it stood before it, which undoes any later edits of that thing too.
pub fn reverting(seq: i64) -> Draft<'static> {
    Draft::new(None, Revert(seq))
}

/// Whether the actor works in any area in which something can be undone. Each change takes the areas that it touches.
pub fn is_open_to(actor: &Actor) -> bool {
    reverting(0).is_open_to(actor)
}

async fn event(conn: &mut Conn, seq: i64) -> Result<Event> {
    match storage::audit::find(conn, seq).await? {
        Some(row) => Event::from_row(row),
        None if (1..=storage::state::floor(conn).await?.seq).contains(&seq) => {
            Err(Error::invalid("seq", "is an event that retention has removed"))
        }
        None => Err(Error::unknown("seq", "audit event", &seq.to_string())),
    }
}

struct Restore(i64);

#[async_trait]
impl Planner for Restore {
    async fn plan(&self, plan: &mut Plan, conn: &mut Conn) -> Result<()> {
        // One change can have many events, and the policy never stood between them.
        let event = event(conn, self.0).await?;
        let seq = storage::audit::last_at_same_time(conn, event.seq, event.at).await?;
        go_back_to(plan, conn, seq).await
    }
}

async fn go_back_to(plan: &mut Plan, conn: &mut Conn, seq: i64) -> Result<()> {
    plan.restores = Some(seq);
    let past = Past::after_event(conn, &plan.before, seq).await?;
    fit::plan_return(plan, conn, past, fit::Scope::Everything).await
}

struct Revert(i64);

#[async_trait]
impl Planner for Revert {
    async fn plan(&self, plan: &mut Plan, conn: &mut Conn) -> Result<()> {
        let event = event(conn, self.0).await?;
        if !event.is_revertible() {
            return Err(Error::Conflict(format!("Event {} is not a change that can be reverted.", event.seq)));
        }
        let id = target_id(&event);
        plan.reverts = Some(event.seq);
        match event.kind.policy_kind() {
            Some(PolicyKind::Guardrail) if event.before.is_null() && !plan.after.guardrails.contains_key(id) => {}
            Some(PolicyKind::Guardrail) if event.before.is_null() => {
                guardrails::deleting(id).add_to(plan, conn).await?
            }
            Some(PolicyKind::Guardrail) => {
                let spec = guardrail_as_it_was(&event.before, plan.after.directory())?;
                guardrails::save(plan, Some(id.to_owned()), &spec)?;
            }
            Some(_) => {
                require_same_provider(plan, conn, &event).await?;
                let past = Past::without_event(conn, &plan.before, &event).await?;
                fit::plan_return(plan, conn, past, fit::Scope::OneEvent).await?;
            }
            None if event.kind == EventType::PolicyRestored => go_back_to(plan, conn, event.seq - 1).await?,
            None if event.kind == EventType::ScimUpdated => {
                scim::updating(id, input::from_json(event.before.clone(), &[])?).add_to(plan, conn).await?;
            }
            None => undoing_grant(&event, plan.now)?.add_to(plan, conn).await?,
        }
        match plan.edits().next().is_none() && plan.writes.is_empty() {
            true => Err(Error::Conflict(why_nothing_changes(plan, &event))),
            false => Ok(()),
        }
    }
}

fn why_nothing_changes(plan: &Plan, event: &Event) -> String {
    let (directory, id) = (plan.after.directory(), target_id(event));
    let is_gone = directory.group_with_id(id).is_none() && directory.org_with_id(id).is_none();
    match event.kind {
        _ if !plan.warnings.is_empty() => Vec::from_iter(plan.warnings.iter().map(|it| it.message.as_str())).join(" "),
        EventType::OrgUpdated | EventType::GroupUpdated if is_gone => {
            "The organisation has been deleted since. Revert that first.".to_owned()
        }
        EventType::ProviderUpdated if event.before == event.after => {
            "A secret that was replaced cannot come back.".to_owned()
        }
        _ => format!("It is already as it was before event {}.", event.seq),
    }
}

/// A provider's id is chosen by an admin, and can pass to another provider.
async fn require_same_provider(plan: &Plan, conn: &mut Conn, event: &Event) -> Result<()> {
    let id = target_id(event);
    if event.kind == EventType::ProviderCreated && plan.before.providers.contains_key(id) {
        let deletion = last_event_about(conn, EventType::ProviderDeleted, topic(ObjectKind::Provider, id)).await?;
        if deletion.is_some_and(|seq| seq > event.seq) {
            return Err(Error::Conflict(format!(
                "That provider has been deleted. The present `{id}` was added later."
            )));
        }
    }
    Ok(())
}

/// With what it named under today's names, which may have passed to other things since.
fn guardrail_as_it_was(view: &Value, directory: &Directory) -> Result<GuardrailSpec> {
    let mut spec: GuardrailSpec = input::from_json(view.clone(), &["namedIds"])?;
    // In the order of `Guardrail::named`.
    let lists = spec.roles.iter_mut().chain(&mut spec.groups).flatten();
    for (name, id) in
        lists.chain(&mut spec.org).chain(&mut spec.role).zip(view["namedIds"].as_array().into_iter().flatten())
    {
        let id = id.as_str().unwrap_or_default();
        let present = (directory.role_with_id(id).map(|it| &it.name))
            .or(directory.group_with_id(id).map(|it| &it.name))
            .or(directory.org_with_id(id).map(|it| &it.name));
        *name = present.unwrap_or(name).clone();
    }
    Ok(spec)
}

fn undoing_grant(event: &Event, now: Timestamp) -> Result<Draft<'static>> {
    let is_role = event.target.as_ref().and_then(|target| target.object_kind()) == Some(ObjectKind::Role);
    let what = (if is_role { TargetType::Role } else { TargetType::Group }, target_id(event));
    let grant = if event.before.is_null() { &event.after } else { &event.before };
    let org = [&grant["orgId"], &grant["org"]].into_iter().find_map(Value::as_str);
    let user_id = event.user_id.as_deref().unwrap_or_default();
    let expires_at: Option<Timestamp> = serde_json::from_value(grant["expiresAt"].clone())?;
    match (event.before.is_null() || expires_at.is_some_and(|end| end <= now), event.after.is_null()) {
        (true, true) => Err(Error::Conflict("That grant would have ended by now.".into())),
        (true, false) => Ok(users::revoking(user_id, what, org)),
        (false, _) => Ok(users::granting(user_id, what, GrantInput { org: org.map(str::to_owned), expires_at })),
    }
}
