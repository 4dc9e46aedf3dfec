//! Undoing: reverting one event, and restoring the whole policy to a point in the audit log. Each is a new change, which
//! is previewed, guarded and recorded like any other. History is never rewritten.

mod fit;
mod past;

use async_trait::async_trait;
use past::Past;
use rolecall_engine::TargetType;
use serde_json::Value;

use crate::{
    changes::{Draft, Plan, Planner},
    directory::users::{self, GrantInput},
    guardrails,
    model::{Event, EventType, ObjectKind, PolicyKind},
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
        let seq = event(conn, self.0).await?.seq;
        (plan.restores, plan.has_derived_steps) = (Some(seq), true);
        let past = Past::after_event(conn, &plan.before, seq).await?;
        fit::plan_return(plan, conn, past, fit::Scope::Everything).await
    }
}

struct Revert(i64);

#[async_trait]
impl Planner for Revert {
    async fn plan(&self, plan: &mut Plan, conn: &mut Conn) -> Result<()> {
        let (event, seq) = (event(conn, self.0).await?, self.0);
        let target = event.target.as_ref().filter(|_| event.is_revertible());
        let target =
            target.ok_or_else(|| Error::Conflict(format!("Event {seq} is not a change that can be reverted.")))?;
        plan.reverts = Some(seq);
        match event.kind.policy_kind() {
            Some(PolicyKind::Guardrail)
                if event.before.is_null() && !plan.after.guardrails.contains_key(&target.id) => {}
            Some(PolicyKind::Guardrail) if event.before.is_null() => {
                guardrails::deleting(&target.id).add_to(plan, conn).await?
            }
            Some(PolicyKind::Guardrail) => {
                guardrails::save(plan, Some(target.id.clone()), &input::from_json(event.before.clone(), &[])?)?;
            }
            Some(_) => {
                let past = Past::without_event(conn, &plan.before, &event).await?;
                fit::plan_return(plan, conn, past, fit::Scope::OneEvent).await?;
                plan.has_derived_steps = true;
            }
            None if event.kind == EventType::ScimUpdated => {
                scim::updating(&target.id, input::from_json(event.before.clone(), &[])?).add_to(plan, conn).await?;
            }
            None => {
                let kind =
                    if target.object_kind() == Some(ObjectKind::Role) { TargetType::Role } else { TargetType::Group };
                undoing_grant(&event, (kind, &target.id))?.add_to(plan, conn).await?;
            }
        }
        if plan.edits().next().is_none() && plan.writes.is_empty() {
            let why = Vec::from_iter(plan.warnings.iter().map(|warning| warning.message.as_str())).join(" ");
            let already = || format!("It is already as it was before event {seq}.");
            return Err(Error::Conflict(if why.is_empty() { already() } else { why }));
        }
        Ok(())
    }
}

fn undoing_grant(event: &Event, what: (TargetType, &str)) -> Result<Draft<'static>> {
    let grant = if event.before.is_null() { &event.after } else { &event.before };
    let org = [&grant["orgId"], &grant["org"]].into_iter().find_map(Value::as_str);
    let user_id = event.user_id.as_deref().unwrap_or_default();
    if event.before.is_null() {
        return Ok(users::revoking(user_id, what, org));
    }
    let input =
        GrantInput { org: org.map(str::to_owned), expires_at: serde_json::from_value(grant["expiresAt"].clone())? };
    Ok(users::granting(user_id, what, input))
}
