//! Changes that need no editing, only a look at their impact: disable, enable, delete and revert.

use axum::{extract::Path, response::Response};
use leptos::prelude::*;
use rolecall_engine::{RuleSpec, permission};
use rolecall_server::{
    Error, Result,
    mappings::{self, Draft},
};

use super::impact::{PEOPLE_SHOWN, PreviewFields, impact_view};
use crate::{
    routes::{self, RuleAction},
    shell::PageContext,
    ui::{Confirmation, Done, Fields, prose},
};

pub(super) const LOCKOUT_MESSAGE: &str =
    "Not done: it would leave no person who is an admin. To go ahead anyway, tick the box in the warning.";

struct PendingChange {
    confirmation: Confirmation,
    draft: Draft,
    /// Of the rule as it is now, if it exists.
    revision: Option<i64>,
    /// The sentence of the rule to be deleted, which the preview does not show.
    deleted: Option<String>,
    reverts: Option<i64>,
}

impl PendingChange {
    async fn of_action(ctx: &PageContext, id: &str, action: RuleAction) -> Result<Self> {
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
        let (title, consequence) = (title.into(), consequence.into());
        let confirmation = Confirmation {
            title,
            consequence,
            button,
            back: routes::RULES.into(),
            permission: permission::MAPPINGS_WRITE,
        };
        let deleted = (action == RuleAction::Delete).then_some(rule.sentence);
        Ok(Self { confirmation, draft, revision: Some(rule.revision), deleted, reverts: None })
    }

    async fn of_revert(ctx: &PageContext, seq: i64) -> Result<Self> {
        let draft = mappings::undo(&ctx.app, &ctx.actor, seq).await?;
        let current = match draft.update.first().map(|(id, _)| id).or(draft.delete.first()) {
            Some(id) => Some(mappings::get(&ctx.app, &ctx.actor, id).await?),
            None => None,
        };
        let consequence = match &current {
            None => "The rule is added again, as it was before this event.",
            Some(_) if draft.delete.is_empty() => {
                "The rule goes back to how it was before this event. Any later edits are undone too."
            }
            Some(_) => "This event added the rule, so reverting it deletes the rule.",
        };
        let confirmation = Confirmation {
            title: format!("Revert event {seq}?"),
            consequence: consequence.into(),
            button: "Revert",
            back: routes::EVENT.url(&seq),
            permission: permission::MAPPINGS_WRITE,
        };
        let revision = current.as_ref().map(|rule| rule.revision);
        let deleted = current.filter(|_| !draft.delete.is_empty()).map(|rule| rule.sentence);
        Ok(Self { confirmation, draft, revision, deleted, reverts: Some(seq) })
    }

    async fn ask(self, ctx: &PageContext, form: PreviewFields) -> Result<Response> {
        let impact = mappings::preview(&ctx.app, &ctx.actor, &self.draft, PEOPLE_SHOWN).await?;
        let form = form.editable_if(ctx.can(permission::MAPPINGS_WRITE));
        form.revision.set(self.revision.unwrap_or_default());
        let submitted = form.form().clone();
        let details = move || {
            let deleted = self.deleted.map(|sentence| view! { <p class="sentence quote">{prose(&sentence)}</p> });
            (form.revision.hidden(), deleted, impact_view(&impact, &form)).into_any()
        };
        self.confirmation.ask_with(ctx, submitted, details).await
    }

    async fn perform(self, ctx: &PageContext, form: PreviewFields) -> Result<Response> {
        let safeguards = form.safeguards(self.reverts);
        let error = match mappings::apply(&ctx.app, &ctx.actor, self.draft.clone(), safeguards).await {
            Ok(_) => return Ok(Done::Applied.at(routes::RULES)),
            Err(Error::Lockout) => Error::Conflict(LOCKOUT_MESSAGE.into()),
            Err(Error::Stale(_) | Error::Unpreviewed) => Error::Conflict(
                "Not done: the rule or its impact changed after you opened this page. Below is how things stand now."
                    .into(),
            ),
            Err(error) => error,
        };
        self.ask(ctx, form.failed(error)?).await
    }
}

pub async fn ask_about_rule(ctx: PageContext, Path((id, action)): Path<(String, RuleAction)>) -> Result<Response> {
    PendingChange::of_action(&ctx, &id, action).await?.ask(&ctx, PreviewFields::default()).await
}

pub async fn change_rule(
    ctx: PageContext,
    Path((id, action)): Path<(String, RuleAction)>,
    form: PreviewFields,
) -> Result<Response> {
    PendingChange::of_action(&ctx, &id, action).await?.perform(&ctx, form).await
}

pub async fn ask_about_revert(ctx: PageContext, Path(seq): Path<i64>) -> Result<Response> {
    PendingChange::of_revert(&ctx, seq).await?.ask(&ctx, PreviewFields::default()).await
}

pub async fn revert(ctx: PageContext, Path(seq): Path<i64>, form: PreviewFields) -> Result<Response> {
    PendingChange::of_revert(&ctx, seq).await?.perform(&ctx, form).await
}
