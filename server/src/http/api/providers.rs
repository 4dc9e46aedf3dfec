//! Providers and presets.

use axum::{
    Json,
    extract::{OriginalUri, Path, State},
    http::StatusCode,
    response::{IntoResponse, Response},
};
use rolecall_engine::permission;
use schemars::JsonSchema;
use serde::Serialize;

use super::{Api, App, created, no_content};
use crate::{
    http::Body,
    model::{Preset, ProviderSettings},
    providers::{self, Check, ProviderInput, ProviderView},
    runtime::{Actor, Lockout},
    scim::{self, ScimInput, ScimStatus},
    support::Result,
};

pub(super) fn add_to(api: &mut Api) {
    api.section("Providers", "/api/v1/admin/oidc", permission::PROVIDERS_WRITE);
    api.get("/presets", async || Json(Preset::all()), "list_the_presets", "List the presets").answers::<Vec<Preset>>();
    api.get("/providers", list, "list_the_providers", "List the providers").answers::<Vec<ProviderView>>();
    let add = api
        .post("/providers", create, "add_a_provider", "Add a provider")
        .takes::<ProviderSettings>()
        .takes::<ClientSecret>();
    add.requiring(&["id", "name", "issuer", "clientId", "clientSecret"]).creates::<ProviderView>();
    api.get("/providers/{id}", read, "read_a_provider", "Read a provider").answers::<ProviderView>();
    let edit = api
        .put("/providers/{id}", update, "edit_a_provider", "Edit a provider")
        .takes::<ProviderSettings>()
        .takes::<ClientSecret>();
    edit.requiring(&[]).forceable().answers::<ProviderView>();
    api.delete("/providers/{id}", delete, "delete_a_provider", "Delete a provider").forceable();
    api.post("/providers/{id}/test", test, "test_the_connection", "Test the connection").answers::<Vec<Check>>();

    api.section("SCIM connections", "/api/v1/admin/oidc/providers/{id}/scim", permission::PROVIDERS_WRITE);
    api.get("", scim_status, "read_the_state_of_scim", "Read the state of SCIM").answers::<ScimStatus>();
    api.put("", update_scim, "edit_the_scim_settings", "Edit the SCIM settings")
        .takes::<ScimInput>()
        .forceable()
        .answers::<ScimStatus>();
    api.delete("", disconnect_scim, "turn_scim_off", "Turn SCIM off");
    api.post("/token", new_scim_token, "turn_scim_on_or_replace_its_token", "Turn SCIM on, or replace its token")
        .answers::<ScimToken>();
}

#[derive(JsonSchema)]
#[serde(rename_all = "camelCase")]
#[expect(dead_code, reason = "it describes the member that `ProviderInput` reads beside the settings")]
struct ClientSecret {
    /// Never shown again. Leave it out to keep the stored one.
    client_secret: Option<String>,
}

#[derive(Serialize, JsonSchema)]
struct ScimToken {
    /// Shown only this once.
    token: String,
}

async fn list(State(app): App, actor: Actor) -> Result<impl IntoResponse> {
    providers::list(&app, &actor).await.map(Json)
}

async fn create(State(app): App, actor: Actor, uri: OriginalUri, body: Body) -> Result<Response> {
    let provider = providers::create(&app, &actor, ProviderInput::from_json(body.value()?, None)?).await?;
    Ok(created(&uri, &provider.settings.id, &provider))
}

async fn read(State(app): App, actor: Actor, Path(id): Path<String>) -> Result<impl IntoResponse> {
    providers::get(&app, &actor, &id).await.map(Json)
}

async fn update(
    State(app): App,
    actor: Actor,
    Path(id): Path<String>,
    lockout: Lockout,
    body: Body,
) -> Result<impl IntoResponse> {
    providers::update(&app, &actor, &id, ProviderInput::from_json(body.value()?, Some(&id))?, lockout).await.map(Json)
}

async fn delete(State(app): App, actor: Actor, Path(id): Path<String>, lockout: Lockout) -> Result<StatusCode> {
    providers::delete(&app, &actor, &id, lockout).await.map(no_content)
}

async fn test(State(app): App, actor: Actor, Path(id): Path<String>) -> Result<impl IntoResponse> {
    providers::test_connection(&app, &actor, &id).await.map(Json)
}

async fn scim_status(State(app): App, actor: Actor, Path(id): Path<String>) -> Result<impl IntoResponse> {
    scim::status(&app, &actor, &id).await.map(Json)
}

async fn update_scim(
    State(app): App,
    actor: Actor,
    Path(id): Path<String>,
    lockout: Lockout,
    body: Body,
) -> Result<impl IntoResponse> {
    scim::update(&app, &actor, &id, body.json(ScimStatus::READ_ONLY)?, lockout).await.map(Json)
}

async fn disconnect_scim(State(app): App, actor: Actor, Path(id): Path<String>) -> Result<StatusCode> {
    scim::disconnect(&app, &actor, &id).await.map(no_content)
}

async fn new_scim_token(State(app): App, actor: Actor, Path(id): Path<String>) -> Result<impl IntoResponse> {
    scim::new_token(&app, &actor, &id).await.map(|token| Json(ScimToken { token: token.expose().into() }))
}
