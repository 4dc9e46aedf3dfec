//! The role-centred routes under `/v1`, as walt.id's clients know them.

use axum::{
    Json,
    extract::{Path, State},
    http::StatusCode,
    response::IntoResponse,
};
use rolecall_engine::permission;
use serde::Deserialize;

use super::{Api, App, no_content};
use crate::{
    http::Body,
    mappings::external::{self, ExternalInput, ExternalMapping, Question, Resolution},
    runtime::{Actor, Lockout},
    support::Result,
};

const RESOLVE: &str = "resolve";

pub(super) fn add_to(api: &mut Api) {
    let either = &[StatusCode::OK, StatusCode::CREATED];
    api.section("External mappings", "/v1/{role}/roles-api/roles/external-mappings", permission::MAPPINGS_WRITE);
    api.get("", list, "list_those_of_a_role_or_of_a_dotted_prefix", "List those of a role, or of a dotted prefix")
        .answers::<Vec<ExternalMapping>>();
    api.delete("", delete, "delete_all_those_of_a_role", "Delete all those of a role").forceable();
    api.put("/{externalRole}", set, "map_an_external_role_to_a_role", "Map an external role to a role")
        .may_take::<ExternalInput>()
        .forceable()
        .answers_with::<ExternalMapping>(either);
    api.delete("/{externalRole}", delete, "delete_an_external_mapping", "Delete an external mapping").forceable();
    let question =
        api.post("/resolve", resolve, "resolve_external_roles", "Resolve external roles").needs(Some(permission::READ));
    question.takes::<Question>().answers::<Resolution>();
    // An external role may itself have this name.
    let named = api.put("/resolve", set, "map_the_external_role_named_resolve", "Map the external role named resolve");
    named.may_take::<ExternalInput>().forceable().answers_with::<ExternalMapping>(either);
    api.delete(
        "/resolve",
        delete_resolve,
        "delete_the_external_role_named_resolve",
        "Delete the external role named resolve",
    )
    .forceable();
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Address {
    role: String,
    external_role: Option<String>,
}

async fn list(State(app): App, actor: Actor, Path(scope): Path<String>) -> Result<impl IntoResponse> {
    external::list(&app, &actor, &scope).await.map(Json)
}

async fn set(
    State(app): App,
    actor: Actor,
    Path(address): Path<Address>,
    lockout: Lockout,
    body: Body,
) -> Result<impl IntoResponse> {
    let input = if body.0.is_empty() { ExternalInput::default() } else { body.json(ExternalMapping::READ_ONLY)? };
    let value = address.external_role.as_deref().unwrap_or(RESOLVE);
    let (mapping, is_new) = external::put(&app, &actor, (&address.role, value), input, lockout).await?;
    Ok((if is_new { StatusCode::CREATED } else { StatusCode::OK }, Json(mapping)))
}

async fn delete(State(app): App, actor: Actor, Path(address): Path<Address>, lockout: Lockout) -> Result<StatusCode> {
    external::delete(&app, &actor, &address.role, address.external_role.as_deref(), lockout).await.map(no_content)
}

async fn delete_resolve(
    State(app): App,
    actor: Actor,
    Path(role): Path<String>,
    lockout: Lockout,
) -> Result<StatusCode> {
    external::delete(&app, &actor, &role, Some(RESOLVE), lockout).await.map(no_content)
}

async fn resolve(State(app): App, actor: Actor, Path(scope): Path<String>, body: Body) -> Result<impl IntoResponse> {
    external::resolve(&app, &actor, &scope, body.json(&[])?).await.map(Json)
}
