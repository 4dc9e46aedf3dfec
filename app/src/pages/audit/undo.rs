//! Reverting one event, and restoring the policy to a point in the timeline.

use axum::{extract::Path, response::Response};
use rolecall_engine::permission;
use rolecall_server::{Result, audit, history};

use crate::{
    pages::changes::{PreviewFields, Proposal},
    routes,
    shell::PageContext,
    ui::Confirmation,
};

fn confirmation(seq: i64, title: String, consequence: String, button: &'static str) -> Confirmation {
    // Which areas it takes depends on what it turns out to touch, and is the service's to say.
    Confirmation { title, consequence, button, back: routes::EVENT.url(&seq), permission: permission::READ }
}

async fn reversal(ctx: &PageContext, seq: i64) -> Result<Proposal> {
    let event = audit::get(&ctx.app, &ctx.actor, seq).await?;
    let consequence = match (event.before.is_null(), event.after.is_null()) {
        _ if event.kind == audit::EventType::PolicyRestored => {
            "The policy goes back to how it stood before this restore. Any later edits of it are undone too."
        }
        (true, _) => "What this event added is removed again.",
        (_, true) => "What this event removed comes back, as it was.",
        _ => "What this event edited goes back to how it was before. Any later edits of it are undone too.",
    };
    let confirmation = confirmation(seq, format!("Revert event {seq}?"), consequence.into(), "Revert");
    let next = ctx.request.back_or(if event.kind.is_rule_change() { routes::RULES } else { routes::AUDIT });
    Ok(Proposal::new(confirmation, history::reverting(seq)).leading_to(&next))
}

async fn restoration(ctx: &PageContext, seq: i64) -> Result<Proposal> {
    let at = audit::get(&ctx.app, &ctx.actor, seq).await?.at.with_timezone(&ctx.request.zone);
    let consequence = format!(
        "Rules, roles, groups, organisations and providers’ access settings go back to how they stood on {}. Secrets, connection details, guardrails and admins’ grants stay as they are. It is recorded as a new change, so it can be undone in turn.",
        at.format("%-d %B %Y at %H:%M:%S %Z")
    );
    let confirmation = confirmation(seq, format!("Restore the policy to event {seq}?"), consequence, "Restore");
    Ok(Proposal::new(confirmation, history::restoring(seq)).leading_to(routes::AUDIT))
}

pub async fn ask_to_revert(ctx: PageContext, Path(seq): Path<i64>) -> Result<Response> {
    reversal(&ctx, seq).await?.ask(&ctx).await
}

pub async fn revert(ctx: PageContext, Path(seq): Path<i64>, form: PreviewFields) -> Result<Response> {
    reversal(&ctx, seq).await?.perform(&ctx, form).await
}

pub async fn ask_to_restore(ctx: PageContext, Path(seq): Path<i64>) -> Result<Response> {
    restoration(&ctx, seq).await?.ask(&ctx).await
}

pub async fn restore(ctx: PageContext, Path(seq): Path<i64>, form: PreviewFields) -> Result<Response> {
    restoration(&ctx, seq).await?.perform(&ctx, form).await
}
