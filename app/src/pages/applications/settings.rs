//! An application's settings, claim mappings and credentials.

use axum::{extract::Path, response::Response};
use leptos::prelude::*;
use rolecall_engine::{ClaimMapping, VARIABLES, permission};
use rolecall_server::{
    Result, Secret,
    applications::{self, ApplicationSettings, ApplicationView},
    oauth,
};
use serde::Serialize;
use serde_json::{Value, json};

use super::section;
use crate::{
    islands::{Live, LiveForm, Region},
    pages::groups::role_names,
    routes,
    shell::{Head, PageContext},
    ui::{
        Callout, Card, Choice, Choices, Confirmation, Done, Fields, Flag, Form, Row, Rows, Text, Tone, copyable_field,
        form, prose, shown_once, submit,
    },
};

form! {
    pub struct ApplicationForm {
        /// The application's id, for the live island.
        application: Text = "application",
        name: Text = "name",
        redirect_uris: Text = "redirect_uris",
        post_logout_redirect_uris: Text = "post_logout_redirect_uris",
        allowed_scopes: Text = "allowed_scopes",
        required_role: Text = "required_role",
        require_pkce: Flag = "require_pkce",
        claim_mappings: Rows<ClaimMappingRow> = "claim_mappings",
        /// Submits the form only to get another row.
        intent: Choice<Intent> = "intent",
    }
}

form! {
    struct ClaimMappingRow {
        claim: Text = "claim",
        value: Text = "value",
        required_scope: Text = "required_scope",
    }
}

impl Row for ClaimMappingRow {
    fn is_blank(&self) -> bool {
        self.claim.optional().is_none() && self.value.optional().is_none()
    }
}

#[derive(Serialize)]
#[serde(rename_all = "lowercase")]
enum Intent {
    Add,
}

/// What is typed is text, unless it is a JSON list, object, boolean or text in quotes. A number stays text, since ids
/// are often all digits; through the API, a value can be any JSON.
fn parse_value(text: &str) -> Value {
    serde_json::from_str(text)
        .ok()
        .filter(|value: &Value| !value.is_number() && !value.is_null())
        .unwrap_or_else(|| text.into())
}

fn format_value(value: &Value) -> String {
    value
        .as_str()
        .filter(|text| parse_value(text) == *value && *text == text.trim() && !text.contains('\n'))
        .map_or_else(|| value.to_string(), str::to_owned)
}

/// A row that has not been touched keeps its `stored` value, even one that could not be typed.
fn claim_mappings(form: &ApplicationForm, stored: &[ClaimMapping]) -> Vec<ClaimMapping> {
    let mapping = |row: ClaimMappingRow| {
        let (claim, text) = (row.claim.trimmed(), row.value.trimmed());
        let untouched = stored.iter().find(|old| old.claim == claim && format_value(&old.value) == text);
        let value = untouched.map_or_else(|| parse_value(&text), |old| old.value.clone());
        ClaimMapping { claim, value, required_scope: row.required_scope.optional() }
    };
    form.claim_mappings.filled().into_iter().map(mapping).collect()
}

fn to_json(form: &ApplicationForm, stored: &[ClaimMapping]) -> Value {
    json!({
        "name": form.name.get(),
        "redirect_uris": form.redirect_uris.lines(),
        "post_logout_redirect_uris": form.post_logout_redirect_uris.lines(),
        "allowed_scopes": form.allowed_scopes.get(),
        "required_role": form.required_role.optional(),
        "require_pkce": form.require_pkce.get(),
        "claim_mappings": claim_mappings(form, stored),
    })
}

fn to_form(settings: &ApplicationSettings) -> ApplicationForm {
    let form = ApplicationForm::default();
    form.name.set(&settings.name);
    form.redirect_uris.set(&settings.redirect_uris.join("\n"));
    form.post_logout_redirect_uris.set(&settings.post_logout_redirect_uris.join("\n"));
    form.allowed_scopes.set(&settings.allowed_scopes.join(" "));
    form.required_role.set_optional(settings.required_role.as_deref());
    form.require_pkce.set(settings.require_pkce);
    for (index, mapping) in settings.claim_mappings.iter().enumerate() {
        let row = form.claim_mappings.row(index);
        row.claim.set(&mapping.claim);
        row.value.set(&format_value(&mapping.value));
        row.required_scope.set_optional(mapping.required_scope.as_deref());
    }
    form
}

fn fields(form: &ApplicationForm, roles: &[String]) -> AnyView {
    let roles = Choices::of(
        [("", "None: anyone who can sign in")]
            .into_iter()
            .chain(roles.iter().map(|name| (name.as_str(), name.as_str()))),
    );
    let redirect = form.redirect_uris.label("Redirect addresses").placeholder("https://app.example.com/callback");
    view! {
        {form.name.label("Name").text()}
        {redirect.hint("One on each line, exactly as the application sends it.").code().area(2)}
        {form
            .post_logout_redirect_uris
            .label("Addresses after sign-out")
            .hint("Optional. One on each line.")
            .code()
            .area(2)}
        {form
            .allowed_scopes
            .label("Allowed scopes")
            .hint("Separated by spaces. Others that it asks for are dropped.")
            .code()
            .text()}
        {form.required_role.label("Required role").select(roles)}
        {form
            .require_pkce
            .label("Require PKCE")
            .hint("Turn this off only for an application that cannot do it.")
            .checkbox()}
    }
    .into_any()
}

pub async fn blank(ctx: PageContext) -> Result<Response> {
    let form = ApplicationForm::default();
    form.allowed_scopes.set(&ApplicationSettings::default_scopes().join(" "));
    form.require_pkce.set(true);
    show_new(&ctx, form).await
}

async fn show_new(ctx: &PageContext, form: ApplicationForm) -> Result<Response> {
    let (form, roles) = (form.editable_if(ctx.can(permission::APPLICATIONS_WRITE)), role_names(ctx).await?);
    let head = Head::new("Add application").under("Applications", routes::APPLICATIONS).status_of(&form);
    let body = move || {
        view! {
            <div class="card narrow">
                {form
                    .post(
                        routes::APPLICATION_NEW,
                        (fields(&form, &roles), submit(&form, "Add application")),
                    )}
            </div>
        }
        .into_any()
    };
    ctx.show(head, body).await
}

pub async fn create(ctx: PageContext, form: ApplicationForm) -> Result<Response> {
    match applications::create(&ctx.app, &ctx.actor, to_json(&form, &[])).await {
        Ok((application, secret)) => show(&ctx, to_form(&application.settings), application, Some(secret)).await,
        Err(error) => show_new(&ctx, form.failed(error)?).await,
    }
}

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
    match applications::update(&ctx.app, &ctx.actor, &id, to_json(&form, &application.settings.claim_mappings)).await {
        Ok(_) => Ok(Done::Saved.at(&routes::APPLICATION.url(&id))),
        Err(error) => show(&ctx, form.failed(error)?, application, None).await,
    }
}

async fn warnings(ctx: &PageContext, form: &ApplicationForm) -> Result<impl FnOnce() -> AnyView + Send + use<>> {
    let values = applications::list_values(&ctx.app, &ctx.actor, Some(&form.application.get())).await?;
    let scopes: Vec<String> =
        form.allowed_scopes.get().split_whitespace().chain(["openid"]).map(str::to_owned).collect();
    let warnings = applications::warnings(&claim_mappings(form, &[]), &scopes, &values);
    let callout = |text: AnyView| view! { <Callout tone=Tone::Warning>{text}</Callout> };
    Ok(move || warnings.iter().map(|warning| prose(warning)).map(callout).collect_view().into_any())
}

pub async fn refresh(ctx: &PageContext, form: ApplicationForm) -> Result<Vec<Region>> {
    Ok(vec![ctx.region("claim-warnings", warnings(ctx, &form).await?)])
}

fn claim_mapping_rows(form: &ApplicationForm) -> AnyView {
    let row = |index: usize| {
        let row = form.claim_mappings.row(index);
        let input = |field: &Text, label: &str| field.label(&format!("{label} {}", index + 1)).code().text();
        view! {
            <div class="fields">
                {input(&row.claim, "Claim")} {input(&row.value, "Value")}
                {input(&row.required_scope, "Only with scope")}
            </div>
        }
    };
    let variables: Vec<String> = VARIABLES.iter().map(|name| format!("`${{{name}}}`")).collect();
    let about = format!(
        "Each goes into the ID token, the access token and userinfo. A value is sent as written, unless it is exactly one of {}, or `${{key}}` for an app mapping. Empty a row to remove it.",
        variables.join(" ")
    );
    let rows = form.claim_mappings.filled().len() + usize::from(!form.is_read_only());
    view! {
        <p class="hint">{prose(&about)}</p>
        {(0..rows).map(row).collect_view()}
    }
    .into_any()
}

/// `secret` was created by this request, and is shown only now.
async fn show(
    ctx: &PageContext,
    form: ApplicationForm,
    application: ApplicationView,
    secret: Option<Secret>,
) -> Result<Response> {
    let editable = ctx.can(permission::APPLICATIONS_WRITE);
    let form = form.editable_if(editable);
    form.application.set(&application.id);
    let (roles, warnings, issuer) =
        (role_names(ctx).await?, warnings(ctx, &form).await?, oauth::issuer(&ctx.app.settings));
    let ((head, tabs), page) = (section(ctx, &application, false), routes::APPLICATION.url(&application.id));
    let head = head.status_of(&form);
    let body = move || {
        let item = |id, label: &'static str, text| copyable_field(id, label, &label.to_lowercase(), text);
        let secret = match secret {
            Some(secret) => shown_once("client-secret", "client secret", &secret),
            None => editable
                .then(|| {
                    view! {
                        <div>
                            <a class="button" href=routes::APPLICATION_SECRET.url(&application.id)>
                                "Replace the secret"
                            </a>
                        </div>
                    }
                })
                .into_any(),
        };
        let discovery = format!("{issuer}/.well-known/openid-configuration");
        let credentials = (
            item("issuer", "Issuer", issuer),
            item("discovery", "Discovery address", discovery),
            item("client-id", "Client ID", application.client_id),
            secret,
        );
        let (settings, mappings, button) =
            (fields(&form, &roles), claim_mapping_rows(&form), submit(&form, "Save application"));
        let live = editable.then(|| view! { <Live kind=LiveForm::Application eager=true /> }).into_any();
        let another = editable.then(|| form.intent.button(Intent::Add, "button", "Add another claim"));
        let content = view! {
            {form.application.hidden()}
            <div class="split even">
                <Card title="Settings">{settings}</Card>
                <Card title="Give these to the application">{credentials}</Card>
            </div>
            <Card title="Claim mappings" aside=live>
                {mappings}
                <div id="claim-warnings" class="stack" aria-live="polite">
                    {warnings()}
                </div>
                <div class="actions">{button} {another}</div>
            </Card>
        };
        (tabs(), form.post(page, content)).into_any()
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
    show(&ctx, to_form(&application.settings), application, Some(secret)).await
}
