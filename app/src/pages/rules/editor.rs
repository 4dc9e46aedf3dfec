//! Adding and editing a rule, with its impact beside it.

use axum::{extract::Path, response::Response};
use leptos::prelude::*;
use rolecall_engine::{TargetType, permission, text::name_key};
use rolecall_server::{Error, Result, changes, mappings};

use super::{Intent, Options, RuleForm, Suggestions, rule_fields};
use crate::{
    islands::{Live, LiveForm, Region},
    pages::{audit::audit_link, changes::Preview},
    routes::{self, RuleAction},
    shell::{Head, PageContext},
    ui::{Card, Done, Empty, Fields, Flag, form, prose},
};

form! {
    struct EditorQuery {
        /// Works out the impact before the page is sent, even where that is slow.
        preview: Flag = "preview",
    }
}

/// The editor, with a new rule that `fill` has started. [`blank`] says which fields count.
pub fn new_rule_link(fill: impl FnOnce(&RuleForm)) -> String {
    RuleForm::default().link(routes::RULE_NEW, fill)
}

/// The query can fill in fields, which is how a click on a claim's value starts a rule.
pub async fn blank(ctx: PageContext) -> Result<Response> {
    let (form, options) = (ctx.request.query::<RuleForm>(), Options::load(&ctx).await?);
    form.keep_only(&[&form.provider_id, &form.claim_path, &form.claim_value, &form.target]);
    let wanted = name_key(&form.claim_value.get());
    let same_name = options.groups.iter().find(|group| group.org.is_none() && name_key(&group.name) == wanted);
    if let Some(group) = same_name.filter(|_| !form.target.is_filled()) {
        form.target.set(TargetType::Group, &group.id);
    }
    show(&ctx, form).await
}

pub async fn open(ctx: PageContext, Path(id): Path<String>) -> Result<Response> {
    match mappings::get(&ctx.app, &ctx.actor, &id).await {
        Ok(rule) => {
            let defer_impact = !ctx.request.query::<EditorQuery>().preview.get()
                && changes::preview_is_slow(&ctx.app, &ctx.actor).await?;
            render(&ctx, RuleForm::from_rule(&rule, ctx.request.zone), defer_impact).await
        }
        Err(Error::NotFound(_)) => not_found(&ctx, id).await,
        Err(error) => Err(error),
    }
}

/// Old events and reviews still link to a deleted rule.
async fn not_found(ctx: &PageContext, id: String) -> Result<Response> {
    let head = Head::new("There is no such rule").under("Mappings", routes::RULES).lead("It may have been deleted.");
    let history = audit_link(|query| query.rule_id.set(&id));
    let body = || {
        view! {
            <p>
                <a class="button" href=history>
                    "Look for it in the audit timeline"
                </a>
            </p>
        }
        .into_any()
    };
    ctx.show(head.status(axum::http::StatusCode::NOT_FOUND), body).await
}

pub async fn submit(ctx: PageContext, id: Option<Path<String>>, form: RuleForm) -> Result<Response> {
    if let Some(Path(id)) = id {
        form.rule_id.set(&id);
    }
    form.claim_conditions.remove_blank();
    if form.intent.is_filled() || form.common().pick.is_filled() {
        return show(&ctx, form).await;
    }
    // A form without a revision cannot have seen the rule as it is.
    form.preview.revision.set(form.preview.revision.get().unwrap_or_default());
    match async { form.preview.apply(&ctx, &form.to_draft()?.into()).await }.await {
        Ok(_) => return Ok(Done::Applied.at(routes::RULES)),
        Err(Error::Stale(_)) => {
            let theirs = mappings::get(&ctx.app, &ctx.actor, &form.rule_id.get()).await?;
            let message = format!(
                "Not saved: someone else changed this rule while you were editing it. It now reads: {}{}. Saving again replaces their version with yours.",
                theirs.sentence,
                if theirs.spec.enabled { "" } else { " (disabled)" }
            );
            form.preview.revision.set(theirs.revision);
            form.keep_error(Error::Conflict(message))?;
        }
        Err(error) => form.preview.refuse(&ctx, error)?,
    }
    show(&ctx, form).await
}

async fn preview(ctx: &PageContext, form: &RuleForm) -> Result<Preview> {
    Preview::of(ctx, form.to_draft().map(Into::into)).await
}

fn panel(preview: &Preview, form: &RuleForm) -> AnyView {
    match preview.outcome() {
        Err(Error::Invalid(error)) if form.left_empty(error) => {
            let advice = "Choose a provider, a claim, a value and a target. Who gains and who loses what shows up here before anything is saved.";
            view! { <Empty title="The rule is not complete yet">{advice}</Empty> }.into_any()
        }
        outcome => {
            let sentence = outcome.ok().and_then(|impact| impact.sentences.first());
            let sentence = sentence.map(|sentence| view! { <p class="sentence quote">{prose(sentence)}</p> });
            (sentence, preview.panel(&form.preview)).into_any()
        }
    }
}

/// The live island replaces this with the impact. Without JavaScript, the link does.
fn impact_placeholder() -> AnyView {
    let with_impact = EditorQuery::default().link("", |query| query.preview.set(true));
    view! {
        <Empty title="Not worked out yet">
            "With this many users it takes a moment. " <a href=with_impact>"Show the impact"</a>
        </Empty>
    }
    .into_any()
}

pub async fn refresh(ctx: &PageContext, form: RuleForm) -> Result<Vec<Region>> {
    let form = form.editable_if(ctx.can(permission::MAPPINGS_WRITE));
    let (outcome, mut regions) = (preview(ctx, &form).await?, Suggestions::load(ctx, &form).await?.regions(ctx, &form));
    regions.push(Preview::region(ctx, || panel(&outcome, &form)));
    Ok(regions)
}

async fn show(ctx: &PageContext, form: RuleForm) -> Result<Response> {
    render(ctx, form, false).await
}

async fn render(ctx: &PageContext, form: RuleForm, defer_impact: bool) -> Result<Response> {
    let declared = mappings::get(&ctx.app, &ctx.actor, &form.rule_id.get()).await.is_ok_and(|rule| rule.declared);
    let editable = ctx.can(permission::MAPPINGS_WRITE) && !declared;
    let form = form.editable_if(editable);
    let (options, suggestions) = (Options::load(ctx).await?, Suggestions::load(ctx, &form).await?);
    let outcome = if defer_impact { None } else { Some(preview(ctx, &form).await?) };
    let (head, action) = match form.rule_id.optional() {
        None => (Head::new("Add rule"), routes::RULE_NEW.to_owned()),
        Some(id) => {
            let head = Head::new(if editable { "Edit rule" } else { "Rule" }).action(
                true,
                "History",
                audit_link(|query| query.rule_id.set(&id)),
                "",
            );
            (
                head.action(editable, "Delete", routes::RULE_ACTION.url(&id, &RuleAction::Delete), "danger"),
                routes::RULE.url(&id),
            )
        }
    };
    let head = head.under("Mappings", routes::RULES).declared(declared).status_of(&form);
    let body = move || {
        let (fields, impact) = (
            rule_fields(&form, &options, &suggestions),
            outcome.map_or_else(impact_placeholder, |outcome| panel(&outcome, &form)),
        );
        let live = editable.then(|| view! { <Live kind=LiveForm::Rule eager=true /> }).into_any();
        let buttons = editable.then(|| {
            view! {
                <div class="actions">
                    <button class="button primary">"Save rule"</button>
                    {form.intent.button(Intent::Preview, "button", "Preview")}
                    {form.intent.button_to(routes::SIMULATOR, Intent::Try, "Try in simulator")}
                </div>
            }
        });
        let content = view! {
            // Enter presses a form's first button, which would otherwise be a suggestion.
            {editable
                .then(|| {
                    view! {
                        <button class="default-button" tabindex="-1" aria-hidden="true">
                            "Save"
                        </button>
                    }
                })}
            <div class="split">
                <Card title="Rule">{fields}</Card>
                <div class="sticky">
                    <Card title="Impact" aside=live>
                        <div id="impact" class="stack" aria-live="polite">
                            {impact}
                        </div>
                        {buttons}
                    </Card>
                </div>
            </div>
        };
        form.post(action, content)
    };
    ctx.show(head, body).await
}
