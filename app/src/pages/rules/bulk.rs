//! One edit to all the rules that were selected in the list, with one preview.

use axum::response::Response;
use leptos::prelude::*;
use rolecall_engine::{permission, text::count};
use rolecall_server::{
    Error, Result,
    changes::Draft,
    mappings::{self, BulkEdit},
};
use serde::{Deserialize, Serialize};

use super::{Options, list::RulesQuery, target_choices};
use crate::{
    islands::{LiveForm, Region},
    pages::changes::{Preview, PreviewFields, edit_list},
    routes,
    shell::{Head, PageContext},
    ui::{Choice, Done, Fields, Flag, List, Target, form},
};

#[derive(Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum BulkAction {
    Enable,
    Disable,
    Retarget,
    Delete,
}

impl BulkAction {
    pub const ALL: [Self; 4] = [Self::Enable, Self::Disable, Self::Retarget, Self::Delete];

    pub fn verb(self) -> &'static str {
        match self {
            Self::Enable => "Enable",
            Self::Disable => "Disable",
            Self::Retarget => "Retarget",
            Self::Delete => "Delete",
        }
    }
}

form! {
    pub struct BulkForm {
        pub action: Choice<BulkAction> = "action",
        pub rules: List = "rule",
        /// Every rule that fits the list's filters, on any page, in place of those that are ticked.
        pub all: Flag = "all",
        filters: RulesQuery = "",
        target: Target = "targetId",
        preview: PreviewFields = "",
    }
}

async fn selected(ctx: &PageContext, form: &BulkForm) -> Result<Vec<String>> {
    match form.all.get() {
        true => mappings::search_ids(&ctx.app, &ctx.actor, &form.filters.search()?).await,
        false => Ok(form.rules.get()),
    }
}

fn draft(form: &BulkForm, ids: Vec<String>) -> Result<Draft<'static>> {
    let edit = match form.action.get()?.filter(|_| !ids.is_empty()) {
        None => return Err(Error::Conflict("No rule is selected. Tick some in the list first.".into())),
        Some(BulkAction::Enable) => BulkEdit::Enable,
        Some(BulkAction::Disable) => BulkEdit::Disable,
        Some(BulkAction::Delete) => BulkEdit::Delete,
        Some(BulkAction::Retarget) => form.target.get().map(|(kind, id)| BulkEdit::Retarget(kind, id))?,
    };
    Ok(mappings::editing_many(ids, edit))
}

pub async fn open(ctx: PageContext) -> Result<Response> {
    let form: BulkForm = ctx.request.query();
    // A link must not bring a ticked override with it.
    form.preview.force.clear();
    show(&ctx, form).await
}

pub async fn submit(ctx: PageContext, form: BulkForm) -> Result<Response> {
    match form.preview.submit(&ctx, draft(&form, selected(&ctx, &form).await?)).await? {
        Some(_) => Ok(Done::Applied.at(&form.filters.list_link())),
        None => show(&ctx, form).await,
    }
}

fn panel(preview: &Preview, form: &BulkForm) -> AnyView {
    let edits = preview.outcome().ok().map(|impact| match impact.edit_count {
        0 => view! { <p>"They are all that way already."</p> }.into_any(),
        total => edit_list(&impact.edits, total),
    });
    (preview.panel(&form.preview), edits).into_any()
}

pub async fn refresh(ctx: &PageContext, form: BulkForm) -> Result<Vec<Region>> {
    let preview = Preview::of(ctx, draft(&form, selected(ctx, &form).await?)).await?;
    Ok(vec![Preview::region(ctx, || panel(&preview, &form))])
}

async fn show(ctx: &PageContext, form: BulkForm) -> Result<Response> {
    let (form, options) = (form.editable_if(ctx.can(permission::MAPPINGS_WRITE)), Options::load(ctx).await?);
    let (ids, action) = (selected(ctx, &form).await?, form.action.known());
    let is_offered = !form.is_read_only() && !ids.is_empty();
    let title = format!("{} {}", action.map_or("Change", BulkAction::verb), count(ids.len(), "rule"));
    let (preview, back) = (Preview::of(ctx, draft(&form, ids)).await?, form.filters.list_link());
    let head = Head::new(&title)
        .under("Rules", &back)
        .lead("All of them change, or none. The audit timeline can undo it.")
        .status_of(&form);
    let body = move || {
        let impact = match action {
            Some(BulkAction::Retarget) => (
                form.target.label("New target").select(target_choices(&options)),
                Preview::frame(&form.preview, LiveForm::Rules, panel(&preview, &form)),
            )
                .into_any(),
            _ => panel(&preview, &form),
        };
        let style = if action == Some(BulkAction::Delete) { "button danger solid" } else { "button primary" };
        let content = view! {
            {(form.action.hidden(), form.all.hidden(), form.rules.hidden_all(), form.filters.hidden())}
            {impact}
            <div class="actions">
                {is_offered.then(|| view! { <button class=style>{title}</button> })}
                <a class="button" href=back>
                    "Cancel"
                </a>
            </div>
        };
        view! { <div class="card narrow">{form.post(routes::RULES_BULK, content)}</div> }.into_any()
    };
    ctx.show(head, body).await
}
