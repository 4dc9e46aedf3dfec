//! API tokens.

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
    directory::tokens::{self, TokenInput, TokenView},
    http::Body,
    runtime::Actor,
    support::Result,
};

pub(super) fn add_to(api: &mut Api) {
    api.section("API tokens", "/api/v1/admin/tokens", permission::TOKENS_WRITE);
    api.get("", list, "list_the_api_tokens", "List the API tokens").answers::<Vec<TokenView>>();
    api.post("", create, "create_an_api_token", "Create an API token").takes::<TokenInput>().creates::<NewToken>();
    api.delete("/{id}", revoke, "revoke_an_api_token", "Revoke an API token");
}

#[derive(Serialize, JsonSchema)]
struct NewToken {
    #[serde(flatten)]
    view: TokenView,
    /// Shown only this once.
    token: String,
}

async fn list(State(app): App, actor: Actor) -> Result<impl IntoResponse> {
    tokens::list(&app, &actor).await.map(Json)
}

async fn create(State(app): App, actor: Actor, uri: OriginalUri, body: Body) -> Result<Response> {
    let (view, secret) = tokens::create(&app, &actor, body.json(&[])?).await?;
    let made = NewToken { view, token: secret.expose().into() };
    Ok(created(&uri, &made.view.id, &made))
}

async fn revoke(State(app): App, actor: Actor, Path(id): Path<String>) -> Result<StatusCode> {
    tokens::revoke(&app, &actor, &id).await.map(no_content)
}
