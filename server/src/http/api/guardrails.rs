//! Guardrails.

use axum::{
    Json,
    extract::{OriginalUri, Path, State},
    response::{IntoResponse, Response},
};
use rolecall_engine::permission;

use super::{App, created, operation::Api, submit::Submit};
use crate::{
    guardrails::{self, GuardrailSpec, GuardrailView},
    http::Body,
    runtime::Actor,
    support::Result,
};

pub(super) fn add_to(api: &mut Api) {
    api.section("Guardrails", "/api/v1/admin/guardrails", permission::GUARDRAILS_WRITE);
    api.get("", list, "list_the_guardrails", "List the guardrails, with which of them hold")
        .answers::<Vec<GuardrailView>>();
    api.post("", create, "add_a_guardrail", "Add a guardrail")
        .takes::<GuardrailSpec>()
        .changes_access()
        .creates::<GuardrailView>();
    api.get("/{id}", read, "read_a_guardrail", "Read a guardrail").answers::<GuardrailView>();
    api.put("/{id}", update, "replace_a_guardrail", "Replace a guardrail")
        .takes::<GuardrailSpec>()
        .changes_access()
        .answers::<GuardrailView>();
    api.delete("/{id}", delete, "delete_a_guardrail", "Delete a guardrail").changes_access();
}

async fn list(State(app): App, actor: Actor) -> Result<impl IntoResponse> {
    guardrails::list(&app, &actor).await.map(Json)
}

async fn create(uri: OriginalUri, submit: Submit, body: Body) -> Result<Response> {
    let draft = guardrails::saving(None, body.json(GuardrailView::READ_ONLY)?);
    submit
        .run(draft, |applied| async move { Ok(created(&uri, applied.id(), guardrails::saved(&applied).await?)) })
        .await
}

async fn read(State(app): App, actor: Actor, Path(id): Path<String>) -> Result<impl IntoResponse> {
    guardrails::get(&app, &actor, &id).await.map(Json)
}

async fn update(Path(id): Path<String>, submit: Submit, body: Body) -> Result<Response> {
    let draft = guardrails::saving(Some(&id), body.json(GuardrailView::READ_ONLY)?);
    submit.run(draft, |applied| async move { guardrails::saved(&applied).await.map(Json) }).await
}

async fn delete(Path(id): Path<String>, submit: Submit) -> Result<Response> {
    submit.no_content(guardrails::deleting(&id)).await
}
