//! An application's settings, claim mappings and credentials.

use axum::{extract::Path, response::Response};
use leptos::prelude::*;
use rolecall_engine::{ClaimMapping, VARIABLES, permission};
use rolecall_server::{
    Result, Secret,
    applications::{self, ApplicationSettings, ApplicationView},
    oauth,
};
use serde_json::{Value, json};

use super::section;
use crate::{
    islands::{Live, LiveForm, Region},
    pages::groups::role_names,
    routes,
    shell::{Head, Screen},
    ui::{Callout, Card, Choices, Confirmation, Done, Form, Tone, copyable_field, prose, shown_once, submit},
};

const MAPPINGS: &str = "claim_mappings";

fn cell(index: usize, name: &str) -> String {
    format!("{MAPPINGS}[{index}].{name}")
}

fn rows(form: &Form) -> Vec<usize> {
    form.used_rows(MAPPINGS, &["claim", "value"], 101)
}

/// What is typed is text, unless it is a JSON list, object, boolean or text in quotes. A number stays text, since ids
/// are often all digits; through the API, a value can be any JSON.
fn typed_value(text: &str) -> Value {
    serde_json::from_str(text)
        .ok()
        .filter(|value: &Value| !value.is_number() && !value.is_null())
        .unwrap_or_else(|| text.into())
}

fn shown_value(value: &Value) -> String {
    value
        .as_str()
        .filter(|text| typed_value(text) == *value && *text == text.trim() && !text.contains('\n'))
        .map_or_else(|| value.to_string(), str::to_owned)
}

/// A row that has not been touched keeps its `stored` value, even one that could not be typed.
fn claim_mappings(form: &Form, stored: &[ClaimMapping]) -> Vec<ClaimMapping> {
    let mapping = |index: usize| {
        let [claim, text] = ["claim", "value"].map(|name| form.get(&cell(index, name)).trim());
        let untouched = stored.iter().find(|old| old.claim == claim && shown_value(&old.value) == text);
        let value = untouched.map_or_else(|| typed_value(text), |old| old.value.clone());
        ClaimMapping { claim: claim.to_owned(), value, required_scope: form.given(&cell(index, "required_scope")) }
    };
    rows(form).into_iter().map(mapping).collect()
}

fn to_json(form: &Form, stored: &[ClaimMapping]) -> Value {
    json!({
        "name": form.get("name"),
        "redirect_uris": form.lines("redirect_uris"),
        "post_logout_redirect_uris": form.lines("post_logout_redirect_uris"),
        "allowed_scopes": form.get("allowed_scopes"),
        "required_role": form.given("required_role"),
        "require_pkce": form.has("require_pkce"),
        MAPPINGS: claim_mappings(form, stored),
    })
}

fn to_form(settings: &ApplicationSettings) -> Form {
    let mut form = Form::default()
        .with("name", &settings.name)
        .with("redirect_uris", settings.redirect_uris.join("\n"))
        .with("post_logout_redirect_uris", settings.post_logout_redirect_uris.join("\n"))
        .with("allowed_scopes", settings.allowed_scopes.join(" "))
        .with("required_role", settings.required_role.as_deref().unwrap_or_default());
    form.set_flag("require_pkce", settings.require_pkce);
    for (index, mapping) in settings.claim_mappings.iter().enumerate() {
        form.set(&cell(index, "claim"), &mapping.claim);
        form.set(&cell(index, "value"), shown_value(&mapping.value));
        form.set(&cell(index, "required_scope"), mapping.required_scope.as_deref().unwrap_or_default());
    }
    form
}

fn fields(form: &Form, roles: &[String]) -> AnyView {
    let roles = Choices::of(
        [("", "None: anyone who can sign in")]
            .into_iter()
            .chain(roles.iter().map(|name| (name.as_str(), name.as_str()))),
    );
    let redirect = form.field("redirect_uris", "Redirect addresses").placeholder("https://app.example.com/callback");
    view! {
        {form.field("name", "Name").text()}
        {redirect.hint("One on each line, exactly as the application sends it.").code().area(2)}
        {form.field("post_logout_redirect_uris", "Addresses after sign-out").hint("Optional. One on each line.").code().area(2)}
        {form.field("allowed_scopes", "Allowed scopes").hint("Separated by spaces. Others that it asks for are dropped.").code().text()}
        {form.field("required_role", "Required role").select(roles)}
        {form.checkbox("require_pkce", "Require PKCE", "Turn this off only for an application that cannot do it.")}
    }
    .into_any()
}

pub async fn blank(screen: Screen) -> Result<Response> {
    show_new(
        &screen,
        Form::default()
            .with("allowed_scopes", ApplicationSettings::default_scopes().join(" "))
            .with("require_pkce", "on"),
    )
    .await
}

async fn show_new(screen: &Screen, form: Form) -> Result<Response> {
    let (form, roles) = (form.editable_if(screen.can(permission::APPLICATIONS_WRITE)), role_names(screen).await?);
    let head = Head::new("Add application").under("Applications", routes::APPLICATIONS).answering(&form);
    let body = move || {
        view! { <div class="card narrow">{form.post(routes::APPLICATION_NEW, (fields(&form, &roles), submit(&form, "Add application")))}</div> }.into_any()
    };
    screen.show(head, body).await
}

pub async fn create(screen: Screen, form: Form) -> Result<Response> {
    match applications::create(&screen.app, &screen.actor, to_json(&form, &[])).await {
        Ok((application, secret)) => show(&screen, to_form(&application.settings), application, Some(secret)).await,
        Err(error) => show_new(&screen, form.failed(error)?).await,
    }
}

pub async fn open(screen: Screen, Path(id): Path<String>) -> Result<Response> {
    let application = applications::get(&screen.app, &screen.actor, &id).await?;
    show(&screen, to_form(&application.settings), application, None).await
}

pub async fn update(screen: Screen, Path(id): Path<String>, mut form: Form) -> Result<Response> {
    let application = applications::get(&screen.app, &screen.actor, &id).await?;
    form.keep_rows(MAPPINGS, &rows(&form));
    if form.has("intent") {
        return show(&screen, form, application, None).await;
    }
    match applications::update(&screen.app, &screen.actor, &id, to_json(&form, &application.settings.claim_mappings))
        .await
    {
        Ok(_) => Ok(Done::Saved.at(&routes::APPLICATION.url(&id))),
        Err(error) => show(&screen, form.failed(error)?, application, None).await,
    }
}

async fn warnings(screen: &Screen, form: &Form) -> Result<impl FnOnce() -> AnyView + Send + use<>> {
    let values = applications::list_mappings(&screen.app, &screen.actor, Some(form.get("application"))).await?;
    let scopes: Vec<String> =
        form.get("allowed_scopes").split_whitespace().chain(["openid"]).map(str::to_owned).collect();
    let warnings = applications::warnings(&claim_mappings(form, &[]), &scopes, &values);
    let callout = |text: AnyView| view! { <Callout tone=Tone::Warning>{text}</Callout> };
    Ok(move || warnings.iter().map(|warning| prose(warning)).map(callout).collect_view().into_any())
}

pub async fn refresh(screen: &Screen, form: Form) -> Result<Vec<Region>> {
    Ok(vec![screen.region("claim-warnings", warnings(screen, &form).await?)])
}

fn mapping_rows(form: &Form) -> AnyView {
    let row = |index: usize| {
        let field = |name: &str, label: &str| form.field(cell(index, name), format!("{label} {}", index + 1)).code();
        view! { <div class="fields">{field("claim", "Claim").text()} {field("value", "Value").text()} {field("required_scope", "Only with scope").text()}</div> }
    };
    let variables: Vec<String> = VARIABLES.iter().map(|name| format!("`${{{name}}}`")).collect();
    let about = format!(
        "Each goes into the ID token, the access token and userinfo. A value is sent as written, unless it is exactly one of {}, or `${{key}}` for an app mapping. Empty a row to remove it.",
        variables.join(" ")
    );
    let blank = usize::from(!form.is_read_only());
    view! { <p class="hint">{prose(&about)}</p> {(0..rows(form).len() + blank).map(row).collect_view()} }.into_any()
}

/// `secret` was made by this very request: the only time that one is shown.
async fn show(screen: &Screen, form: Form, application: ApplicationView, secret: Option<Secret>) -> Result<Response> {
    let editable = screen.can(permission::APPLICATIONS_WRITE);
    let form = form.with("application", &application.id).editable_if(editable);
    let (roles, warnings, issuer) =
        (role_names(screen).await?, warnings(screen, &form).await?, oauth::issuer(&screen.app.settings));
    let ((head, tabs), page) = (section(screen, &application, false), routes::APPLICATION.url(&application.id));
    let head = head.answering(&form);
    let body = move || {
        let item = |id, label: &'static str, text| copyable_field(id, label, &label.to_lowercase(), text);
        let secret = match secret {
            Some(secret) => shown_once("client-secret", "client secret", &secret),
            None => editable
                .then(|| view! { <div><a class="button" href=routes::APPLICATION_SECRET.url(&application.id)>"Replace the secret"</a></div> })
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
            (fields(&form, &roles), mapping_rows(&form), submit(&form, "Save application"));
        let live = editable.then(|| view! { <Live kind=LiveForm::Application eager=true /> }).into_any();
        let another =
            editable.then(|| view! { <button class="button" name="intent" value="add">"Add another claim"</button> });
        let content = view! {
            {form.hidden("application")}
            <div class="split even"><Card title="Settings">{settings}</Card> <Card title="Give these to the application">{credentials}</Card></div>
            <Card title="Claim mappings" aside=live>
                {mappings}
                <div id="claim-warnings" class="stack" aria-live="polite">{warnings()}</div>
                <div class="actions">{button} {another}</div>
            </Card>
        };
        (tabs(), form.post(page, content)).into_any()
    };
    screen.show(head, body).await
}

pub async fn ask_to_replace_secret(screen: Screen, Path(id): Path<String>) -> Result<Response> {
    let application = applications::get(&screen.app, &screen.actor, &id).await?;
    let confirmation = Confirmation {
        title: format!("Replace the secret of {}?", application.settings.name),
        consequence:
            "The old secret stops working at once, so nobody can sign in to the application until it has the new one."
                .into(),
        button: "Replace the secret",
        back: routes::APPLICATION.url(&id),
        permission: permission::APPLICATIONS_WRITE,
    };
    confirmation.ask(&screen, Form::default()).await
}

pub async fn replace_secret(screen: Screen, Path(id): Path<String>) -> Result<Response> {
    let (application, secret) = applications::replace_secret(&screen.app, &screen.actor, &id).await?;
    show(&screen, to_form(&application.settings), application, Some(secret)).await
}
