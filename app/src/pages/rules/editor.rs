//! Adding and editing a rule, with its impact beside it.

use axum::{extract::Path, response::Response};
use leptos::prelude::*;
use rolecall_engine::{permission, text::name_key};
use rolecall_server::{
    Error, Result,
    mappings::{self, Impact, Safeguards},
};

use super::{
    Hints, Options,
    impact::{PEOPLE_SHOWN, impact_view},
    rule_fields, rule_form,
};
use crate::{
    islands::{Live, LiveForm, Region},
    routes::{self, RuleAction},
    shell::{Head, Screen},
    ui::{Callout, Card, Done, Empty, Form, Tone, prose},
};

/// The address can fill in fields, which is how a click on a claim's value starts a rule.
pub async fn blank(screen: Screen) -> Result<Response> {
    let (query, options) = (screen.frame.query(), Options::load(&screen).await?);
    let mut form = Form::default();
    for name in ["providerId", "claimPath", "claimValue", "targetId"] {
        form.set(name, query.get(name));
    }
    let namesake = options
        .groups
        .iter()
        .find(|group| group.org.is_none() && name_key(&group.name) == name_key(form.get("claimValue")));
    if let Some(group) = namesake.filter(|_| !form.has("targetId")) {
        form.set("targetId", format!("group:{}", group.id));
    }
    show(&screen, form, None).await
}

pub async fn open(screen: Screen, Path(id): Path<String>) -> Result<Response> {
    match mappings::get(&screen.app, &screen.actor, &id).await {
        Ok(rule) => {
            let can_wait =
                !screen.frame.query().has("preview") && mappings::preview_is_slow(&screen.app, &screen.actor).await?;
            render(&screen, rule_form::from_rule(&rule, screen.frame.zone), None, can_wait).await
        }
        Err(Error::NotFound(_)) => gone(&screen, id).await,
        Err(error) => Err(error),
    }
}

/// Old events and reviews still link to a deleted rule.
async fn gone(screen: &Screen, id: String) -> Result<Response> {
    let head = Head::new("There is no such rule").under("Mappings", routes::RULES).lead("It may have been deleted.");
    let history = crate::ui::href(routes::AUDIT, [("ruleId", id.as_str())]);
    let body = || view! { <p><a class="button" href=history>"Look for it in the audit timeline"</a></p> }.into_any();
    screen.show(head.status(axum::http::StatusCode::NOT_FOUND), body).await
}

pub async fn submit(screen: Screen, id: Option<Path<String>>, mut form: Form) -> Result<Response> {
    if let Some(Path(id)) = id {
        form.set("ruleId", id);
    }
    rule_form::close_gaps(&mut form);
    if form.has("intent") || form.has("pick") {
        return show(&screen, form, None).await;
    }
    let saved = async {
        let revisions = Some(Vec::from_iter(form.get("revision").parse()));
        let previewed = Some(form.get("previewed").to_owned());
        let safeguards = Safeguards { lockout: form.lockout(), revisions, previewed, reverts: None };
        mappings::apply(&screen.app, &screen.actor, rule_form::to_draft(&form)?, safeguards).await
    };
    match saved.await {
        Ok(_) => Ok(Done::Applied.at(routes::RULES)),
        Err(Error::Unpreviewed) => {
            show(&screen, form, Some("Not saved yet. Look over who is affected, then save again.".into())).await
        }
        Err(Error::Lockout) => show(&screen, form.failed(Error::Conflict(super::propose::LOCKOUT.into()))?, None).await,
        Err(Error::Stale(_)) => {
            let theirs = mappings::get(&screen.app, &screen.actor, form.get("ruleId")).await?;
            let message = format!(
                "Not saved: someone else changed this rule while you were editing it. It now reads: {}{}. Saving again replaces their version with yours.",
                theirs.sentence,
                if theirs.spec.enabled { "" } else { " (disabled)" }
            );
            show(&screen, form.with("revision", theirs.revision).failed(Error::Conflict(message))?, None).await
        }
        Err(error) => show(&screen, form.failed(error)?, None).await,
    }
}

/// The impact of what has been typed, or why there is none to show yet.
async fn preview(screen: &Screen, form: &Form) -> Result<Result<Impact, Error>> {
    match async { mappings::preview(&screen.app, &screen.actor, &rule_form::to_draft(form)?, PEOPLE_SHOWN).await }.await
    {
        Err(error @ (Error::Invalid(_) | Error::NotFound(_) | Error::Conflict(_))) => Ok(Err(error)),
        outcome => outcome.map(Ok),
    }
}

fn panel(outcome: &Result<Impact, Error>, form: &Form) -> AnyView {
    match outcome {
        Ok(impact) => impact_view(impact, form),
        Err(Error::Invalid(fault)) if !form.has(&fault.field) => {
            let advice = "Choose a provider, a claim, a value and a target. Who gains and who loses what shows up here before anything is saved.";
            view! { <Empty title="The rule is not complete yet">{advice}</Empty> }.into_any()
        }
        Err(error) => {
            let message = prose(&error.to_string());
            view! { <Callout tone=Tone::Warning>{message}</Callout> }.into_any()
        }
    }
}

/// Where the form is live, the impact takes its place by itself.
fn not_yet() -> AnyView {
    view! { <Empty title="Not worked out yet">"With this many users it takes a moment. " <a href="?preview=on">"Show the impact"</a></Empty> }.into_any()
}

pub async fn refresh(screen: &Screen, form: Form) -> Result<Vec<Region>> {
    let form = form.editable_if(screen.can(permission::MAPPINGS_WRITE));
    let (outcome, mut regions) =
        (preview(screen, &form).await?, Hints::load(screen, &form).await?.regions(screen, &form));
    regions.push(screen.region("impact", || panel(&outcome, &form)));
    Ok(regions)
}

async fn show(screen: &Screen, form: Form, notice: Option<String>) -> Result<Response> {
    render(screen, form, notice, false).await
}

async fn render(screen: &Screen, form: Form, notice: Option<String>, without_impact: bool) -> Result<Response> {
    let declared = mappings::get(&screen.app, &screen.actor, form.get("ruleId")).await.is_ok_and(|rule| rule.declared);
    let editable = screen.can(permission::MAPPINGS_WRITE) && !declared;
    let form = form.editable_if(editable);
    let (options, hints) = (Options::load(screen).await?, Hints::load(screen, &form).await?);
    let outcome = if without_impact { None } else { Some(preview(screen, &form).await?) };
    let (head, action) = match form.given("ruleId") {
        None => (Head::new("Add rule"), routes::RULE_NEW.to_owned()),
        Some(id) => {
            let head = Head::new(if editable { "Edit rule" } else { "Rule" }).action(
                true,
                "History",
                crate::ui::href(routes::AUDIT, [("ruleId", id.as_str())]),
                "",
            );
            (
                head.action(editable, "Delete", routes::RULE_ACTION.url(&id, &RuleAction::Delete), "danger"),
                routes::RULE.url(&id),
            )
        }
    };
    let head = head.under("Mappings", routes::RULES).declared(declared).answering(&form);
    let body = move || {
        let (fields, impact) =
            (rule_fields(&form, &options, &hints), outcome.map_or_else(not_yet, |outcome| panel(&outcome, &form)));
        let live = editable.then(|| view! { <Live kind=LiveForm::Rule eager=true /> }).into_any();
        let buttons = editable.then(|| {
            view! {
                <div class="actions">
                    <button class="button primary">"Save rule"</button>
                    <button class="button" name="intent" value="preview">"Preview"</button>
                    <button class="button" name="intent" value="try" formaction=routes::SIMULATOR>"Try in simulator"</button>
                </div>
            }
        });
        let content = view! {
            // Enter presses a form's first button, which would otherwise be a suggestion.
            {editable.then(|| view! { <button class="default-button" tabindex="-1" aria-hidden="true">"Save"</button> })}
            {notice.map(|notice| view! { <div role="alert"><Callout tone=Tone::Info>{notice}</Callout></div> })}
            <div class="split">
                <Card title="Rule">{fields}</Card>
                <div class="sticky">
                    <Card title="Impact" aside=live><div id="impact" class="stack" aria-live="polite">{impact}</div> {buttons}</Card>
                </div>
            </div>
        };
        form.post(action, content)
    };
    screen.show(head, body).await
}
