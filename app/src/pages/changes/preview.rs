//! A form's draft: previewing it as it is typed, and saving it as it was previewed.

use leptos::prelude::*;
use rolecall_engine::permission;
use rolecall_server::{
    Error, Lockout, Result,
    changes::{self, Applied, Draft, Impact, Safeguards, WarningKind},
};

use super::{PEOPLE_SHOWN, impact_view};
use crate::{
    islands::{Live, LiveForm, Region},
    shell::PageContext,
    ui::{Callout, Number, Text, Tone, form, message},
};

const REGION: &str = "impact";

form! {
    /// What the person was looking at when they saved.
    pub struct PreviewFields {
        /// The id of what the form edits. A live update has no address to take it from.
        pub editing: Text = "editing",
        /// Of the rule that the form edits.
        pub revision: Number<i64> = "revision",
        /// The impact's digest.
        pub previewed: Text = "previewed",
        /// The digest of the impact whose warnings they chose to override.
        pub force: Text = "force",
    }
}

impl PreviewFields {
    pub fn safeguards(&self) -> Safeguards {
        Safeguards {
            lockout: Lockout::forced_if(self.force.is_filled()),
            revisions: self.revision.get().map(|revision| vec![revision]),
            previewed: Some(self.previewed.get()),
            reverts: None,
        }
    }

    pub async fn apply(&self, ctx: &PageContext, draft: &Draft<'_>) -> Result<Applied> {
        changes::apply(&ctx.app, &ctx.actor, draft, self.safeguards()).await
    }

    /// `None` if it was not saved. The form then says why, and is to be shown again.
    pub async fn submit(&self, ctx: &PageContext, draft: Result<Draft<'_>>) -> Result<Option<Applied>> {
        match async { self.apply(ctx, &draft?).await }.await {
            Ok(applied) => Ok(Some(applied)),
            Err(error) => self.refuse(ctx, error).map(|()| None),
        }
    }

    /// Has the form say why it was not saved, in the console's terms where the error has the API's.
    pub fn refuse(&self, ctx: &PageContext, error: Error) -> Result<()> {
        let unless_forced =
            |what: &str| format!("Not done: it would {what}. To go ahead anyway, tick the box in the warning.");
        self.keep_error(match error {
            Error::Unpreviewed => {
                self.notify("Not saved yet. Look over who is affected, then save again.");
                return Ok(());
            }
            Error::Lockout => Error::Conflict(unless_forced("leave no person who is an admin")),
            Error::Drastic(_) => Error::Conflict(unless_forced("cut people off")),
            Error::Guardrail(_) if ctx.can(permission::GUARDRAILS_WRITE) => {
                Error::Conflict(unless_forced("break a guardrail"))
            }
            Error::Guardrail(_) => Error::Conflict("Not done: it would break a guardrail.".into()),
            other => other,
        })
    }
}

/// The impact of a draft, or why there is none to show.
pub struct Preview(Result<Impact>);

impl Preview {
    pub async fn of(ctx: &PageContext, draft: Result<Draft<'_>>) -> Result<Self> {
        match draft {
            Ok(draft) => Self::of_draft(ctx, &draft).await,
            Err(error) => Self::from_outcome(Err(error)),
        }
    }

    pub async fn of_draft(ctx: &PageContext, draft: &Draft<'_>) -> Result<Self> {
        Self::from_outcome(changes::preview(&ctx.app, &ctx.actor, draft, PEOPLE_SHOWN).await)
    }

    /// For a form that the viewer may only look at, there is none.
    pub async fn if_editable(
        ctx: &PageContext,
        form: &PreviewFields,
        draft: Result<Draft<'_>>,
    ) -> Result<Option<Self>> {
        if form.is_read_only() { Ok(None) } else { Self::of(ctx, draft).await.map(Some) }
    }

    fn from_outcome(outcome: Result<Impact>) -> Result<Self> {
        match outcome {
            Err(error) if error.is_server_error() || matches!(error, Error::Unauthenticated(_)) => Err(error),
            outcome => Ok(Self(outcome)),
        }
    }

    pub fn outcome(&self) -> Result<&Impact, &Error> {
        self.0.as_ref()
    }

    /// Whether the viewer could save it, if need be by overriding its warnings.
    pub fn can_be_saved(&self) -> bool {
        self.0.as_ref().is_ok_and(|impact| impact.warnings.iter().all(|it| it.kind != WarningKind::NotAllowed))
    }

    pub fn panel(&self, form: &PreviewFields) -> AnyView {
        match &self.0 {
            Ok(impact) => impact_view(impact, form),
            Err(error) if form.has_failed() || error.field().is_some_and(|error| form.left_empty(error)) => {
                view! { <p class="hint">"Who gains and loses what shows up here once the form is complete."</p> }
                    .into_any()
            }
            Err(error) => {
                let message = message(&error.to_string());
                view! { <Callout tone=Tone::Warning>{message}</Callout> }.into_any()
            }
        }
    }

    /// The live panel. It goes between a form's fields and its button.
    pub fn section(&self, form: &PreviewFields, kind: LiveForm) -> AnyView {
        Self::frame(form, kind, self.panel(form))
    }

    /// As [`Self::section`], around a panel that has more in it.
    pub fn frame(form: &PreviewFields, kind: LiveForm, panel: AnyView) -> AnyView {
        view! {
            {form.editing.hidden()}
            <div class="impact stack" role="group" aria-label="Impact">
                <div class="card-title">
                    <span class="label">"Impact"</span>
                    <Live kind eager=true />
                </div>
                <div id=REGION class="stack" aria-live="polite">
                    {panel}
                </div>
            </div>
        }
        .into_any()
    }

    /// Replaces what a frame holds.
    pub fn region(ctx: &PageContext, panel: impl FnOnce() -> AnyView) -> Region {
        ctx.region(REGION, panel)
    }
}

/// The live update of a [`Preview::section`].
pub async fn refresh(ctx: &PageContext, form: &PreviewFields, draft: Result<Draft<'_>>) -> Result<Vec<Region>> {
    let preview = Preview::of(ctx, draft).await?;
    Ok(vec![Preview::region(ctx, || preview.panel(form))])
}
