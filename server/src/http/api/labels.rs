//! Labels for claim values.

use axum::{
    Json,
    extract::{DefaultBodyLimit, State},
    handler::Handler,
    http::StatusCode,
    response::IntoResponse,
};
use rolecall_engine::permission;

use super::{Api, App, no_content, uploaded};
use crate::{
    http::{Body, Params},
    mappings::labels::{self, Import, Imported, Label, LabelInput, Search},
    runtime::Actor,
    support::{Result, csv_input::MAX_FILE_BYTES},
};

pub(super) fn add_to(api: &mut Api) {
    api.section("Labels", "/api/v1/admin/oidc/labels", permission::MAPPINGS_WRITE);
    api.get("", list, "list_the_labels", "List the labels").query::<Search>().answers::<Vec<Label>>();
    api.put("", put, "set_or_remove_a_label", "Set or remove a label").takes::<LabelInput>();
    let import = import.layer(DefaultBodyLimit::max(MAX_FILE_BYTES));
    api.post("/import", import, "import_labels_from_csv", "Import labels from a list of groups")
        .query::<Import>()
        .takes_file("text/csv")
        .answers::<Imported>();
}

async fn list(State(app): App, actor: Actor, Params(search): Params<Search>) -> Result<impl IntoResponse> {
    labels::list(&app, &actor, &search).await.map(Json)
}

async fn put(State(app): App, actor: Actor, body: Body) -> Result<StatusCode> {
    labels::put(&app, &actor, body.json(Label::READ_ONLY)?).await.map(no_content)
}

async fn import(
    State(app): App,
    actor: Actor,
    Params(import): Params<Import>,
    body: Result<Body>,
) -> Result<impl IntoResponse> {
    labels::import(&app, &actor, ("The file", &uploaded(body)?), &import).await.map(Json)
}
