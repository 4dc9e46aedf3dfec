//! The audit log, and alerts.

use axum::{
    Json,
    extract::{OriginalUri, Path, State},
    http::StatusCode,
    response::{IntoResponse, Response},
};
use rolecall_engine::permission;

use super::{Api, App, download, no_content, paged, submit::Submit};
use crate::{
    audit::{self, Filter, Format, Verification},
    http::Params,
    model::Event,
    operations::alerts,
    runtime::Actor,
    support::Result,
};

pub(super) fn add_to(api: &mut Api) {
    api.section("Audit log and alerts", "/api/v1/admin", permission::ALERTS_WRITE);
    api.get("/audit", list, "list_events_newest_first", "List events, newest first").query::<Filter>().pages::<Event>();
    api.get("/audit/verify", verify, "check_the_hash_chain", "Check the hash chain").answers::<Verification>();
    api.get("/audit/export.csv", export_csv, "export_events_as_csv", "Export events as CSV")
        .query::<Filter>()
        .downloads("text/csv");
    api.get("/audit/export.jsonl", export_jsonl, "export_events_as_json_lines", "Export events as JSON Lines")
        .query::<Filter>()
        .downloads("application/x-ndjson");
    api.get("/audit/{seq}", read, "read_an_event", "Read an event").answers::<Event>();
    api.get("/alerts", list_alerts, "list_the_open_alerts", "List the open alerts").answers::<Vec<alerts::Alert>>();
    api.get("/alerts/{id}", read_alert, "look_into_an_alert", "Look into an alert").answers::<alerts::AlertDetail>();
    api.post("/alerts/{id}/repair", repair, "repair_the_rules_of_an_alert", "Make rules work for a renamed value")
        .needs(Some(permission::MAPPINGS_WRITE))
        .changes_access();
    api.post("/alerts/{id}/tidy", tidy, "tidy_the_rules_of_an_alert", "Take a renamed value's old name out of rules")
        .needs(Some(permission::MAPPINGS_WRITE))
        .changes_access();
    api.delete("/alerts/{id}", close_alert, "close_an_alert", "Close an alert");
}

async fn list(State(app): App, actor: Actor, uri: OriginalUri, Params(filter): Params<Filter>) -> Result<Response> {
    Ok(paged(&app, &uri, "before", audit::list(&app, &actor, &filter).await?))
}

async fn read(State(app): App, actor: Actor, Path(seq): Path<i64>) -> Result<impl IntoResponse> {
    audit::get(&app, &actor, seq).await.map(Json)
}

async fn verify(State(app): App, actor: Actor) -> Result<impl IntoResponse> {
    audit::verify(&app, &actor).await.map(Json)
}

async fn export_csv(State(app): App, actor: Actor, Params(filter): Params<Filter>) -> Result<Response> {
    Ok(download("audit.csv", audit::export(&app, &actor, &filter, Format::Csv).await?))
}

async fn export_jsonl(State(app): App, actor: Actor, Params(filter): Params<Filter>) -> Result<Response> {
    Ok(download("audit.jsonl", audit::export(&app, &actor, &filter, Format::Jsonl).await?))
}

async fn list_alerts(State(app): App, actor: Actor) -> Result<impl IntoResponse> {
    alerts::list(&app, &actor).await.map(Json)
}

async fn read_alert(State(app): App, actor: Actor, Path(id): Path<String>) -> Result<impl IntoResponse> {
    alerts::get(&app, &actor, &id).await.map(Json)
}

async fn repair(Path(id): Path<String>, submit: Submit) -> Result<Response> {
    submit.no_content(alerts::repairing(&id)).await
}

async fn tidy(Path(id): Path<String>, submit: Submit) -> Result<Response> {
    submit.no_content(alerts::tidying(&id)).await
}

async fn close_alert(State(app): App, actor: Actor, Path(id): Path<String>) -> Result<StatusCode> {
    alerts::close(&app, &actor, &id).await.map(no_content)
}
