//! The role-centred routes under `/v1`, as walt.id's clients know them.

use axum::{
    Json,
    extract::{Path, State},
    http::StatusCode,
    response::{IntoResponse, Response},
};
use rolecall_engine::permission;
use serde::Deserialize;

use super::{Api, App, submit::Submit};
use crate::{
    http::Body,
    mappings::external::{self, ExternalInput, ExternalMapping, Question, Resolution},
    runtime::Actor,
    support::Result,
};

const RESOLVE: &str = "resolve";

pub(super) fn add_to(api: &mut Api) {
    let either = &[StatusCode::OK, StatusCode::CREATED];
    api.section("External mappings", "/v1/{role}/roles-api/roles/external-mappings", permission::MAPPINGS_WRITE);
    api.get("", list, "list_those_of_a_role_or_of_a_dotted_prefix", "List those of a role, or of a dotted prefix")
        .answers::<Vec<ExternalMapping>>();
    api.delete("", delete, "delete_all_those_of_a_role", "Delete all those of a role").changes_access();
    api.put("/{externalRole}", set, "map_an_external_role_to_a_role", "Map an external role to a role")
        .may_take::<ExternalInput>()
        .changes_access()
        .answers_with::<ExternalMapping>(either);
    api.delete("/{externalRole}", delete, "delete_an_external_mapping", "Delete an external mapping").changes_access();
    let question =
        api.post("/resolve", resolve, "resolve_external_roles", "Resolve external roles").needs(Some(permission::READ));
    question.takes::<Question>().answers::<Resolution>();
    // An external role may itself have this name.
    let named = api.put("/resolve", set, "map_the_external_role_named_resolve", "Map the external role named resolve");
    named.may_take::<ExternalInput>().changes_access().answers_with::<ExternalMapping>(either);
    api.delete(
        "/resolve",
        delete_resolve,
        "delete_the_external_role_named_resolve",
        "Delete the external role named resolve",
    )
    .changes_access();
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

async fn set(Path(address): Path<Address>, submit: Submit, body: Body) -> Result<Response> {
    let input = if body.0.is_empty() { ExternalInput::default() } else { body.json(ExternalMapping::READ_ONLY)? };
    let draft = external::putting((&address.role, address.external_role.as_deref().unwrap_or(RESOLVE)), input);
    let answer = |(mapping, is_new)| (if is_new { StatusCode::CREATED } else { StatusCode::OK }, Json(mapping));
    submit.answer(draft, |applied| external::saved(applied).map(answer)).await
}

async fn delete(Path(address): Path<Address>, submit: Submit) -> Result<Response> {
    submit.no_content(external::deleting(&address.role, address.external_role.as_deref())).await
}

async fn delete_resolve(Path(role): Path<String>, submit: Submit) -> Result<Response> {
    submit.no_content(external::deleting(&role, Some(RESOLVE))).await
}

async fn resolve(State(app): App, actor: Actor, Path(scope): Path<String>, body: Body) -> Result<impl IntoResponse> {
    external::resolve(&app, &actor, &scope, body.json(&[])?).await.map(Json)
}
