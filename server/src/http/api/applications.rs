//! Applications, their app mappings, and the keys that sign their tokens.

use axum::{
    Json,
    extract::{OriginalUri, Path, State},
    http::StatusCode,
    response::{IntoResponse, Response},
};
use rolecall_engine::permission;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{Api, App, created, no_content};
use crate::{
    applications::{
        self, AppValueInput, ApplicationUse, ApplicationView,
        oauth::keys::{self, KeyView},
    },
    http::{Body, Params},
    model::{AppValue, ApplicationSettings, Holder},
    runtime::Actor,
    support::{Error, Result, Secret},
};

pub(super) fn add_to(api: &mut Api) {
    api.section("Applications", "/api/v1/applications", permission::APPLICATIONS_WRITE);
    api.get("", list, "list_the_applications", "List the applications").answers::<Vec<ApplicationView>>();
    api.post("", create, "add_an_application", "Add an application")
        .takes::<ApplicationSettings>()
        .requiring(&[])
        .creates::<Created>();
    api.get("/{id}", read, "read_an_application", "Read an application").answers::<ApplicationView>();
    api.put("/{id}", update, "edit_an_application", "Edit an application")
        .takes::<ApplicationSettings>()
        .requiring(&[])
        .answers::<ApplicationView>();
    api.delete("/{id}", delete, "delete_an_application", "Delete an application");
    api.post("/{id}/secret", replace_secret, "replace_a_client_secret", "Replace a client secret")
        .answers::<ApplicationWithSecret>();

    api.section("Applications", "/api/v1", permission::APPLICATIONS_WRITE);
    api.get(
        "/users/{id}/applications",
        used_by,
        "list_the_applications_of_a_user",
        "List a user's applications, and what each was told",
    )
    .answers::<Vec<ApplicationUse>>();

    api.section("App mappings", "/api/v1", permission::APPLICATIONS_WRITE);
    api.get("/app-mappings", list_values, "list_the_app_mappings", "List the app mappings")
        .query::<OfApplication>()
        .answers::<Vec<AppValue>>();
    api.post("/app-mappings", create_value, "add_an_app_mapping", "Add an app mapping")
        .takes::<AppValueInput>()
        .creates::<AppValue>();
    api.get("/app-mappings/{id}", read_value, "read_an_app_mapping", "Read an app mapping").answers::<AppValue>();
    api.delete("/app-mappings/{id}", delete_value, "delete_an_app_mapping", "Delete an app mapping");
    let ids =
        ["list_the_app_mappings_of_a_group", "assign_an_app_mapping_to_a_group", "take_an_app_mapping_from_a_group"];
    add_assignments(api, Holder::Group, "group", ids);
    let ids = ["list_the_app_mappings_of_a_user", "assign_an_app_mapping_to_a_user", "take_an_app_mapping_from_a_user"];
    add_assignments(api, Holder::User, "user", ids);

    api.section("Signing keys", "/api/v1/admin/signing-keys", permission::APPLICATIONS_WRITE);
    api.get("", list_keys, "list_the_signing_keys", "List the signing keys").answers::<Vec<KeyView>>();
    api.post("", rotate_keys, "rotate_the_signing_key", "Rotate the signing key").creates::<KeyView>();
    api.delete("/{id}", delete_key, "delete_a_signing_key", "Delete a signing key");
}

#[derive(Serialize, JsonSchema)]
struct ApplicationWithSecret {
    #[serde(flatten)]
    view: ApplicationView,
    /// Shown only this once.
    client_secret: String,
}

#[derive(Serialize, JsonSchema)]
#[serde(untagged)]
#[schemars(inline)]
enum Created {
    WithSecret(ApplicationWithSecret),
    Public(ApplicationView),
}

fn with_secret((view, secret): (ApplicationView, Secret)) -> ApplicationWithSecret {
    ApplicationWithSecret { view, client_secret: secret.expose().into() }
}

async fn list(State(app): App, actor: Actor) -> Result<impl IntoResponse> {
    applications::list(&app, &actor).await.map(Json)
}

async fn create(State(app): App, actor: Actor, uri: OriginalUri, body: Body) -> Result<Response> {
    let (view, secret) = applications::create(&app, &actor, body.value()?).await?;
    let id = view.id.clone();
    let made = if view.settings.is_public() {
        Created::Public(view)
    } else {
        Created::WithSecret(with_secret((view, secret)))
    };
    Ok(created(&uri, &id, &made))
}

async fn read(State(app): App, actor: Actor, Path(id): Path<String>) -> Result<impl IntoResponse> {
    applications::get(&app, &actor, &id).await.map(Json)
}

async fn update(State(app): App, actor: Actor, Path(id): Path<String>, body: Body) -> Result<impl IntoResponse> {
    applications::update(&app, &actor, &id, body.value()?).await.map(Json)
}

async fn delete(State(app): App, actor: Actor, Path(id): Path<String>) -> Result<StatusCode> {
    applications::delete(&app, &actor, &id).await.map(no_content)
}

async fn replace_secret(State(app): App, actor: Actor, Path(id): Path<String>) -> Result<impl IntoResponse> {
    applications::replace_secret(&app, &actor, &id).await.map(with_secret).map(Json)
}

async fn used_by(State(app): App, actor: Actor, Path(id): Path<String>) -> Result<impl IntoResponse> {
    applications::used_by(&app, &actor, &id).await.map(Json)
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct OfApplication {
    application_id: Option<String>,
}

async fn list_values(State(app): App, actor: Actor, Params(of): Params<OfApplication>) -> Result<impl IntoResponse> {
    applications::list_values(&app, &actor, of.application_id.as_deref()).await.map(Json)
}

async fn create_value(State(app): App, actor: Actor, uri: OriginalUri, body: Body) -> Result<Response> {
    let app_value = applications::create_value(&app, &actor, body.json(&["id"])?).await?;
    Ok(created(&uri, &app_value.id, &app_value))
}

async fn read_value(State(app): App, actor: Actor, Path(id): Path<String>) -> Result<impl IntoResponse> {
    applications::get_value(&app, &actor, &id).await.map(Json)
}

async fn delete_value(State(app): App, actor: Actor, Path(id): Path<String>) -> Result<StatusCode> {
    applications::delete_value(&app, &actor, &id).await.map(no_content)
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Assignment {
    mapping_id: String,
}

fn add_assignments(api: &mut Api, holder: Holder, noun: &str, [list_id, assign_id, unassign_id]: [&'static str; 3]) {
    let list = move |State(app): App, actor: Actor, Path(id): Path<String>| async move {
        applications::assigned_to(&app, &actor, (holder, &id)).await.map(Json)
    };
    let assign = move |State(app): App, actor: Actor, Path(id): Path<String>, uri: OriginalUri, body: Body| async move {
        let app_value =
            applications::assign(&app, &actor, (holder, &id), &body.json::<Assignment>(&[])?.mapping_id).await?;
        Ok::<_, Error>(created(&uri, &app_value.id, &app_value))
    };
    let unassign = move |State(app): App, actor: Actor, Path((id, mapping_id)): Path<(String, String)>| async move {
        applications::unassign(&app, &actor, (holder, &id), &mapping_id).await.map(no_content)
    };
    let path = format!("/{noun}s/{{id}}/app-mappings");
    api.get(&path, list, list_id, format!("List the app mappings of a {noun}")).answers::<Vec<AppValue>>();
    api.post(&path, assign, assign_id, format!("Assign an app mapping to a {noun}"))
        .takes::<Assignment>()
        .creates::<AppValue>();
    api.delete(&format!("{path}/{{mapping}}"), unassign, unassign_id, format!("Take an app mapping from a {noun}"));
}

async fn list_keys(State(app): App, actor: Actor) -> Result<impl IntoResponse> {
    keys::list(&app, &actor).await.map(Json)
}

async fn rotate_keys(State(app): App, actor: Actor, uri: OriginalUri) -> Result<Response> {
    keys::rotate(&app, &actor).await.map(|key| created(&uri, &key.id, &key))
}

async fn delete_key(State(app): App, actor: Actor, Path(id): Path<String>) -> Result<StatusCode> {
    keys::delete(&app, &actor, &id).await.map(no_content)
}
