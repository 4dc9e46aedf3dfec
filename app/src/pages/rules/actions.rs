//! Disabling, enabling and deleting one rule.

use axum::{extract::Path, response::Response};
use rolecall_engine::{RuleSpec, permission};
use rolecall_server::{
    Result,
    mappings::{self, Draft},
};

use crate::{
    pages::changes::{PreviewFields, Proposal},
    routes::{self, RuleAction},
    shell::PageContext,
    ui::Confirmation,
};

async fn proposal(ctx: &PageContext, id: &str, action: RuleAction) -> Result<Proposal> {
    let rule = mappings::get(&ctx.app, &ctx.actor, id).await?;
    let switched = |enabled| Draft::updating(id, RuleSpec { enabled, ..rule.spec.clone() });
    let (draft, title, button, consequence) = match action {
        RuleAction::Disable => (
            switched(false),
            "Disable this rule?",
            "Disable rule",
            "It stops applying at once. You can enable it again.",
        ),
        RuleAction::Enable => (switched(true), "Enable this rule?", "Enable rule", "It takes effect at once."),
        RuleAction::Delete => (
            Draft::deleting(id),
            "Delete this rule?",
            "Delete rule",
            "It stops applying at once. You can bring it back from the audit timeline.",
        ),
    };
    let (title, consequence, back) = (title.into(), consequence.into(), routes::RULES.into());
    let confirmation = Confirmation { title, consequence, button, back, permission: permission::MAPPINGS_WRITE };
    Ok(Proposal::new(confirmation, draft.into()).at_revision(rule.revision))
}

pub async fn ask(ctx: PageContext, Path((id, action)): Path<(String, RuleAction)>) -> Result<Response> {
    proposal(&ctx, &id, action).await?.ask(&ctx).await
}

pub async fn perform(
    ctx: PageContext,
    Path((id, action)): Path<(String, RuleAction)>,
    form: PreviewFields,
) -> Result<Response> {
    proposal(&ctx, &id, action).await?.perform(&ctx, form).await
}
