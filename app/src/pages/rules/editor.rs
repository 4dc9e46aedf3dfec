//! Adding and editing a rule, with its impact beside it.

use axum::{extract::Path, response::Response};
use leptos::prelude::*;
use rolecall_engine::{TargetType, permission, text::name_key};
use rolecall_server::{
    Error, Result,
    mappings::{self, Impact},
};

use super::{
    Intent, Options, RuleForm, Suggestions,
    impact::{PEOPLE_SHOWN, impact_view},
    rule_fields,
};
use crate::{
    islands::{Live, LiveForm, Region},
    pages::audit::audit_link,
    routes::{self, RuleAction},
    shell::{Head, PageContext},
    ui::{Callout, Card, Done, Empty, Fields, Flag, Tone, form, prose},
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
    show(&ctx, form, None).await
}

pub async fn open(ctx: PageContext, Path(id): Path<String>) -> Result<Response> {
    match mappings::get(&ctx.app, &ctx.actor, &id).await {
        Ok(rule) => {
            let defer_impact = !ctx.request.query::<EditorQuery>().preview.get()
                && mappings::preview_is_slow(&ctx.app, &ctx.actor).await?;
            render(&ctx, RuleForm::from_rule(&rule, ctx.request.zone), None, defer_impact).await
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
        return show(&ctx, form, None).await;
    }
    let saved = async { mappings::apply(&ctx.app, &ctx.actor, form.to_draft()?, form.preview.safeguards(None)).await };
    match saved.await {
        Ok(_) => Ok(Done::Applied.at(routes::RULES)),
        Err(Error::Unpreviewed) => {
            show(&ctx, form, Some("Not saved yet. Look over who is affected, then save again.".into())).await
        }
        Err(Error::Lockout) => {
            show(&ctx, form.failed(Error::Conflict(super::actions::LOCKOUT_MESSAGE.into()))?, None).await
        }
        Err(Error::Stale(_)) => {
            let theirs = mappings::get(&ctx.app, &ctx.actor, &form.rule_id.get()).await?;
            let message = format!(
                "Not saved: someone else changed this rule while you were editing it. It now reads: {}{}. Saving again replaces their version with yours.",
                theirs.sentence,
                if theirs.spec.enabled { "" } else { " (disabled)" }
            );
            form.preview.revision.set(theirs.revision);
            show(&ctx, form.failed(Error::Conflict(message))?, None).await
        }
        Err(error) => show(&ctx, form.failed(error)?, None).await,
    }
}

/// The impact of what has been typed, or why there is none to show yet.
async fn preview(ctx: &PageContext, form: &RuleForm) -> Result<Result<Impact, Error>> {
    match async { mappings::preview(&ctx.app, &ctx.actor, &form.to_draft()?, PEOPLE_SHOWN).await }.await {
        Err(error @ (Error::Invalid(_) | Error::NotFound(_) | Error::Conflict(_))) => Ok(Err(error)),
        outcome => outcome.map(Ok),
    }
}

fn panel(outcome: &Result<Impact, Error>, form: &RuleForm) -> AnyView {
    match outcome {
        Ok(impact) => impact_view(impact, &form.preview),
        Err(Error::Invalid(error)) if form.left_empty(error) => {
            let advice = "Choose a provider, a claim, a value and a target. Who gains and who loses what shows up here before anything is saved.";
            view! { <Empty title="The rule is not complete yet">{advice}</Empty> }.into_any()
        }
        Err(error) => {
            let message = prose(&error.to_string());
            view! { <Callout tone=Tone::Warning>{message}</Callout> }.into_any()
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
    regions.push(ctx.region("impact", || panel(&outcome, &form)));
    Ok(regions)
}

async fn show(ctx: &PageContext, form: RuleForm, notice: Option<String>) -> Result<Response> {
    render(ctx, form, notice, false).await
}

async fn render(ctx: &PageContext, form: RuleForm, notice: Option<String>, defer_impact: bool) -> Result<Response> {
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
            {notice
                .map(|notice| {
                    view! {
                        <div role="alert">
                            <Callout tone=Tone::Info>{notice}</Callout>
                        </div>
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
