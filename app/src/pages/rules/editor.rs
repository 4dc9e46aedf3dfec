//! Adding and editing a rule, with its impact beside it.

use axum::{extract::Path, response::Response};
use leptos::prelude::*;
use rolecall_engine::{TargetType, permission, text::name_key};
use rolecall_server::{Error, Result, alerts, changes, explore::Thing, mappings};

use super::{Intent, Options, RuleForm, Suggestions, health, rule_fields, rule_form::EVERY_PROVIDER};
use crate::{
    islands::{Live, LiveForm, Region},
    pages::{alerts::alert_notes, audit::audit_link, changes::Preview, map::map_link},
    routes::{self, RuleAction},
    shell::{Head, PageContext},
    ui::{Callout, Card, Done, Empty, Fields, Flag, Tone, form, prose_about},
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
    let head = Head::new("There is no such rule").under("Rules", routes::RULES).lead("It may have been deleted.");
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
        Ok(_) => return Ok(Done::Applied.at(&ctx.request.back_or(routes::RULES))),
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
            let provider_id = form.provider_id.optional().filter(|id| id != EVERY_PROVIDER);
            let sentence = sentence
                .map(|it| view! { <p class="sentence quote">{prose_about(provider_id.as_deref(), None, it)}</p> });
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

/// What is amiss with the rule as it is saved, and the alerts that involve it.
async fn standing(ctx: &PageContext, id: &str) -> Result<impl FnOnce() -> AnyView + Send + use<>> {
    let (health, mut open) =
        (mappings::health(&ctx.app, &ctx.actor, id).await?, alerts::about_providers(&ctx.app, &ctx.actor).await?);
    open.retain(|alert| alert.about.rules.iter().any(|rule| rule.id == id));
    Ok(move || {
        let never = health.never_matched.then(|| "This rule has never matched anybody.".into_any());
        let findings =
            Vec::from_iter(never.into_iter().chain(health::findings(&health)).map(|it| view! { <p>{it}</p> }));
        let findings = (!findings.is_empty()).then(|| view! { <Callout tone=Tone::Warning>{findings}</Callout> });
        (alert_notes(&Vec::from_iter(&open)), findings).into_any()
    })
}

async fn show(ctx: &PageContext, form: RuleForm) -> Result<Response> {
    render(ctx, form, false).await
}

async fn render(ctx: &PageContext, form: RuleForm, defer_impact: bool) -> Result<Response> {
    let stored = mappings::get(&ctx.app, &ctx.actor, &form.rule_id.get()).await.ok();
    let declared = stored.as_ref().is_some_and(|rule| rule.declared);
    let standing = match stored.filter(|rule| rule.spec.is_active(ctx.request.now)) {
        Some(rule) => Some(standing(ctx, &rule.id).await?),
        None => None,
    };
    let editable = ctx.can(permission::MAPPINGS_WRITE) && !declared;
    let form = form.editable_if(editable);
    let (options, suggestions) = (Options::load(ctx).await?, Suggestions::load(ctx, &form).await?);
    let outcome = if defer_impact { None } else { Some(preview(ctx, &form).await?) };
    let (head, action) = match form.rule_id.optional() {
        None => (Head::new("Add rule"), routes::RULE_NEW.to_owned()),
        Some(id) => {
            let head = Head::new(if editable { "Edit rule" } else { "Rule" });
            let head = head.action(true, "Show on the map", map_link(&Thing::Rule(id.clone())), "").action(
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
    let head = head.under("Rules", routes::RULES).declared(declared).status_of(&form);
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
        (standing.map(|view| view()), form.post(action, content)).into_any()
    };
    ctx.show(head, body).await
}
