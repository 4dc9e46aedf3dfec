//! Providers and presets.

use axum::{
    Json,
    extract::{OriginalUri, Path, State},
    response::{IntoResponse, Response},
};
use rolecall_engine::permission;
use schemars::JsonSchema;
use serde::Serialize;

use super::{Api, App, created, submit::Submit};
use crate::{
    http::Body,
    model::{Preset, ProviderSettings},
    providers::{self, Check, ProviderInput, ProviderView},
    runtime::Actor,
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
    add.requiring(&["id", "name", "issuer", "clientId"]).changes_access().creates::<ProviderView>();
    api.get("/providers/{id}", read, "read_a_provider", "Read a provider").answers::<ProviderView>();
    let edit = api
        .put("/providers/{id}", update, "edit_a_provider", "Edit a provider")
        .takes::<ProviderSettings>()
        .takes::<ClientSecret>();
    edit.requiring(&[]).changes_access().answers::<ProviderView>();
    api.delete("/providers/{id}", delete, "delete_a_provider", "Delete a provider").changes_access();
    api.post("/providers/{id}/test", test, "test_the_connection", "Test the connection").answers::<Vec<Check>>();

    api.section("SCIM connections", "/api/v1/admin/oidc/providers/{id}/scim", permission::PROVIDERS_WRITE);
    api.get("", scim_status, "read_the_state_of_scim", "Read the state of SCIM").answers::<ScimStatus>();
    api.put("", update_scim, "edit_the_scim_settings", "Edit the SCIM settings")
        .takes::<ScimInput>()
        .changes_access()
        .answers::<ScimStatus>();
    api.delete("", disconnect_scim, "turn_scim_off", "Turn SCIM off").changes_access();
    api.post("/token", new_scim_token, "turn_scim_on_or_replace_its_token", "Turn SCIM on, or replace its token")
        .changes_access()
        .answers::<ScimToken>();
}

#[derive(JsonSchema)]
#[serde(rename_all = "camelCase")]
#[expect(dead_code, reason = "it describes the members that `ProviderInput` reads beside the settings")]
struct ClientSecret {
    /// Never shown again. Leave it out to keep the stored one.
    client_secret: Option<String>,
    /// For `private_key_jwt`, in place of the secret: a private key in PEM. Never shown again.
    client_key: Option<String>,
}

#[derive(Serialize, JsonSchema)]
struct ScimToken {
    /// Shown only this once.
    token: String,
}

async fn list(State(app): App, actor: Actor) -> Result<impl IntoResponse> {
    providers::list(&app, &actor).await.map(Json)
}

async fn create(uri: OriginalUri, submit: Submit, body: Body) -> Result<Response> {
    let draft = providers::saving(None, ProviderInput::from_json(body.value()?, None)?);
    submit.answer(draft, |applied| Ok(created(&uri, applied.id(), providers::saved(applied)?))).await
}

async fn read(State(app): App, actor: Actor, Path(id): Path<String>) -> Result<impl IntoResponse> {
    providers::get(&app, &actor, &id).await.map(Json)
}

async fn update(Path(id): Path<String>, submit: Submit, body: Body) -> Result<Response> {
    let draft = providers::saving(Some(&id), ProviderInput::from_json(body.value()?, Some(&id))?);
    submit.answer(draft, |applied| providers::saved(applied).map(Json)).await
}

async fn delete(Path(id): Path<String>, submit: Submit) -> Result<Response> {
    submit.no_content(providers::deleting(&id)).await
}

async fn test(State(app): App, actor: Actor, Path(id): Path<String>) -> Result<impl IntoResponse> {
    providers::test_connection(&app, &actor, &id).await.map(Json)
}

async fn scim_status(State(app): App, actor: Actor, Path(id): Path<String>) -> Result<impl IntoResponse> {
    scim::status(&app, &actor, &id).await.map(Json)
}

async fn update_scim(Path(id): Path<String>, submit: Submit, body: Body) -> Result<Response> {
    let draft = scim::updating(&id, body.json(ScimStatus::READ_ONLY)?);
    submit.run(draft, |applied| async move { scim::saved(&applied).await.map(Json) }).await
}

async fn disconnect_scim(Path(id): Path<String>, submit: Submit) -> Result<Response> {
    submit.no_content(scim::disconnecting(&id)).await
}

async fn new_scim_token(Path(id): Path<String>, submit: Submit) -> Result<Response> {
    let (draft, token) = scim::connecting(&id);
    submit.answer(draft, |_| Ok(Json(ScimToken { token: token.expose().into() }))).await
}
