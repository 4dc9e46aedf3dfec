//! A change that needs no editing, only a look at its impact: a deletion, a switch, a revert.

use axum::response::Response;
use leptos::prelude::*;
use rolecall_engine::text::count;
use rolecall_server::{Error, Result, audit::ObjectKind, changes::Draft};

use super::{Preview, PreviewFields, edit_list, impact_view};
use crate::{
    shell::PageContext,
    ui::{Callout, Confirmation, DANGER, Done, Fields, Tone, message},
};

const OVERTAKEN: &str =
    "Not done: the change or its impact is no longer what this page showed. Below is how things stand now.";

/// Its page posts to its own address.
pub struct Proposal {
    confirmation: Confirmation,
    draft: Draft<'static>,
    /// The notice, and the page that shows it.
    next: (Done, String),
    revision: Option<i64>,
    /// The title names what is deleted, so only what goes with it needs to be listed.
    is_deletion: bool,
    button_class: &'static str,
}

impl Proposal {
    /// It leads back to where cancelling would.
    pub fn new(confirmation: Confirmation, draft: Draft<'static>) -> Self {
        let next = (Done::Applied, confirmation.back.clone());
        Self { confirmation, draft, next, revision: None, is_deletion: false, button_class: DANGER }
    }

    /// It leads to `list`.
    pub fn deletion(confirmation: Confirmation, draft: Draft<'static>, list: &str) -> Self {
        Self { next: (Done::Deleted, list.to_owned()), is_deletion: true, ..Self::new(confirmation, draft) }
    }

    /// Its button does not look like a warning.
    pub fn constructive(self) -> Self {
        Self { button_class: "button primary", ..self }
    }

    pub fn leading_to(self, page: &str) -> Self {
        Self { next: (self.next.0, page.to_owned()), ..self }
    }

    /// It is refused if the rule has been edited since the page was shown.
    pub fn at_revision(self, revision: i64) -> Self {
        Self { revision: Some(revision), ..self }
    }

    pub async fn ask(self, ctx: &PageContext) -> Result<Response> {
        self.show(ctx, PreviewFields::default()).await
    }

    pub async fn perform(self, ctx: &PageContext, form: PreviewFields) -> Result<Response> {
        if self.revision.is_some() {
            form.revision.set(form.revision.get().unwrap_or_default());
        }
        match form.apply(ctx, &self.draft).await {
            Ok(_) => return Ok(self.next.0.at(&self.next.1)),
            Err(Error::Stale(_) | Error::Unpreviewed) => form.refuse(ctx, Error::Conflict(OVERTAKEN.into()))?,
            Err(error) => form.refuse(ctx, error)?,
        }
        self.show(ctx, form).await
    }

    pub async fn show(self, ctx: &PageContext, form: PreviewFields) -> Result<Response> {
        let Self { confirmation, draft, revision, is_deletion, button_class, .. } = self;
        let (preview, form) = (Preview::of_draft(ctx, &draft).await?, form.editable_if(draft.is_open_to(&ctx.actor)));
        if let Some(revision) = revision {
            form.revision.set(revision);
        }
        let edits = preview.outcome().map_or(&[][..], |impact| &impact.edits);
        let rules = edits.iter().filter(|edit| edit.kind == ObjectKind::Rule.as_str()).count();
        let button = match preview.outcome() {
            Ok(impact) if is_deletion && rules > 0 && impact.edit_count > edits.len() => {
                format!("{} and its rules", confirmation.button)
            }
            _ if is_deletion && rules > 0 => format!("{} and {}", confirmation.button, count(rules, "rule")),
            _ => confirmation.button.to_owned(),
        };
        let button = (preview.can_be_saved() && !form.is_read_only()).then_some((button, button_class));
        let submitted = form.form().clone();
        let details = move || match preview.outcome() {
            Ok(impact) => {
                let edits =
                    (impact.edit_count > usize::from(is_deletion)).then(|| edit_list(&impact.edits, impact.edit_count));
                view! {
                    {form.revision.hidden()}
                    {edits}
                    <div class="impact stack" role="group" aria-label="Impact">
                        {impact_view(impact, &form)}
                    </div>
                }
                .into_any()
            }
            // The banner has said it.
            Err(_) if form.has_failed() => ().into_any(),
            Err(error) => {
                let message = message(&error.to_string());
                view! { <Callout tone=Tone::Warning>{message}</Callout> }.into_any()
            }
        };
        confirmation.ask_with(ctx, submitted, button, details).await
    }
}
