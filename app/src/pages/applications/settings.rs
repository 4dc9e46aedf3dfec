//! An application's settings, claim mappings and credentials.

use axum::{extract::Path, response::Response};
use leptos::prelude::*;
use rolecall_engine::permission;
use rolecall_server::{
    Result, Secret,
    applications::{self, ApplicationView, Blanks, Recipe},
    oauth,
};

use super::{
    form::{self, ApplicationForm, Intent, claim_mappings, to_form, to_json},
    recipe, section,
};
use crate::{
    islands::{Live, LiveForm, Region},
    pages::groups::role_names,
    routes,
    shell::PageContext,
    ui::{
        Callout, Card, Confirmation, Done, Fields, Form, Tone, copyable_field, disclosure, message, prose, shown_once,
        submit,
    },
};

pub async fn open(ctx: PageContext, Path(id): Path<String>) -> Result<Response> {
    let application = applications::get(&ctx.app, &ctx.actor, &id).await?;
    show(&ctx, to_form(&application.settings), application, None).await
}

pub async fn update(ctx: PageContext, Path(id): Path<String>, form: ApplicationForm) -> Result<Response> {
    let application = applications::get(&ctx.app, &ctx.actor, &id).await?;
    form.claim_mappings.remove_blank();
    if form.intent.is_filled() {
        return show(&ctx, form, application, None).await;
    }
    let fields = to_json(&form, &application.settings.claim_mappings);
    match async { applications::update(&ctx.app, &ctx.actor, &id, fields?).await }.await {
        Ok(_) => Ok(Done::Saved.at(&routes::APPLICATION.url(&id))),
        Err(error) => show(&ctx, form.failed(error)?, application, None).await,
    }
}

/// About the claim mappings as they are typed.
async fn claim_warnings(ctx: &PageContext, form: &ApplicationForm) -> Result<Vec<String>> {
    let values = applications::list_values(&ctx.app, &ctx.actor, Some(&form.application.get())).await?;
    let scopes: Vec<String> =
        form.allowed_scopes.get().split_whitespace().chain(["openid"]).map(str::to_owned).collect();
    Ok(applications::warnings(&claim_mappings(form, &[]), &scopes, &values))
}

fn callouts(warnings: &[String]) -> AnyView {
    let callout = |text: AnyView| view! { <Callout tone=Tone::Warning>{text}</Callout> };
    warnings.iter().map(|warning| message(warning)).map(callout).collect_view().into_any()
}

pub async fn refresh(ctx: &PageContext, form: ApplicationForm) -> Result<Vec<Region>> {
    let warnings = claim_warnings(ctx, &form).await?;
    Ok(vec![ctx.region("claim-warnings", || callouts(&warnings))])
}

fn credentials(application: &ApplicationView, issuer: &str, secret: Option<&Secret>, editable: bool) -> AnyView {
    let item = |id, label: &'static str, text| copyable_field(id, label, &label.to_lowercase(), text);
    let secret = match secret {
        _ if application.settings.is_public() => {
            view! { <p class="hint">"It is a public client, so it has no secret."</p> }.into_any()
        }
        Some(secret) => shown_once("client-secret", "client secret", secret),
        None if editable => view! {
            <div>
                <a class="button" href=routes::APPLICATION_SECRET.url(&application.id)>
                    "Replace the secret"
                </a>
            </div>
        }
        .into_any(),
        None => ().into_any(),
    };
    (
        item("issuer", "Issuer", issuer.to_owned()),
        item("discovery", "Discovery address", format!("{issuer}/.well-known/openid-configuration")),
        item("client-id", "Client ID", application.client_id.clone()),
        secret,
    )
        .into_any()
}

/// Open while the application is new, or its secret is.
fn instructions(application: &ApplicationView, issuer: &str, secret: Option<&Secret>) -> Option<AnyView> {
    let recipe = Recipe::find(application.settings.recipe.as_deref()?)?;
    let blanks = Blanks {
        issuer,
        address: application.settings.homepage_uri.as_deref().unwrap_or("ADDRESS"),
        client_id: &application.client_id,
        client_secret: secret.map_or("CLIENT_SECRET", Secret::expose),
    };
    let secret_note = match secret {
        _ if application.settings.is_public() => None,
        Some(_) => Some((Tone::Good, "This has the client secret, which will not be shown again. Copy it now.")),
        None => Some((
            Tone::Neutral,
            "Put the client secret in the place of `CLIENT_SECRET`. If it is lost, replace it below.",
        )),
    };
    let secret_note = secret_note.map(|(tone, text)| view! { <Callout tone>{prose(text)}</Callout> });
    let content = (secret_note, recipe::instructions(recipe, &blanks));
    let content = disclosure(format!("Set up {}", recipe.name), secret.is_some(), content);
    Some(view! { <div class="card">{content}</div> }.into_any())
}

/// The secret was made by this request, and is shown only now.
pub async fn show_with_secret(ctx: &PageContext, application: ApplicationView, secret: Secret) -> Result<Response> {
    show(ctx, to_form(&application.settings), application, Some(secret)).await
}

async fn show(
    ctx: &PageContext,
    form: ApplicationForm,
    mut application: ApplicationView,
    secret: Option<Secret>,
) -> Result<Response> {
    let editable = ctx.can(permission::APPLICATIONS_WRITE);
    let form = form.editable_if(editable);
    form.application.set(&application.id);
    let (roles, about_claims, issuer) =
        (role_names(ctx).await?, claim_warnings(ctx, &form).await?, oauth::issuer(&ctx.app.settings));
    application.warnings.retain(|warning| !about_claims.contains(warning));
    let ((head, tabs), page) = (section(ctx, &application, false), routes::APPLICATION.url(&application.id));
    let head = head.status_of(&form);
    let body = move || {
        let given = credentials(&application, &issuer, secret.as_ref(), editable);
        let (sign_in, disclosed, removals) =
            (form::sign_in_fields(&form, &roles), form::disclosure_fields(&form), form::removal_fields(&form));
        let (mappings, button) = (form::claim_mapping_rows(&form), submit(&form, "Save application"));
        let live = editable.then(|| view! { <Live kind=LiveForm::Application eager=true /> }).into_any();
        let another = editable.then(|| form.intent.button(Intent::Add, "button", "Add another claim"));
        let content = view! {
            {form.application.hidden()}
            <div class="split even">
                <Card title="Settings">{sign_in}</Card>
                <div class="stack">
                    <Card title="Give these to the application">{given}</Card>
                    <Card title="When access ends">{removals}</Card>
                </div>
            </div>
            <Card title="What it learns">{disclosed}</Card>
            <Card title="Claim mappings" aside=live>
                {mappings}
                <div id="claim-warnings" class="stack" aria-live="polite">
                    {callouts(&about_claims)}
                </div>
                <div class="actions">{button} {another}</div>
            </Card>
        };
        let above = (callouts(&application.warnings), instructions(&application, &issuer, secret.as_ref()));
        (tabs(), above, form.post(page, content)).into_any()
    };
    ctx.show(head, body).await
}

pub async fn ask_to_replace_secret(ctx: PageContext, Path(id): Path<String>) -> Result<Response> {
    let application = applications::get(&ctx.app, &ctx.actor, &id).await?;
    let confirmation = Confirmation {
        title: format!("Replace the secret of {}?", application.settings.name),
        consequence:
            "The old secret stops working at once, so nobody can sign in to the application until it has the new one."
                .into(),
        button: "Replace the secret",
        back: routes::APPLICATION.url(&id),
        permission: permission::APPLICATIONS_WRITE,
    };
    confirmation.ask(&ctx, Form::default()).await
}

pub async fn replace_secret(ctx: PageContext, Path(id): Path<String>) -> Result<Response> {
    let (application, secret) = applications::replace_secret(&ctx.app, &ctx.actor, &id).await?;
    show_with_secret(&ctx, application, secret).await
}
