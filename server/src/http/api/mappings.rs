//! Rules, the simulator, the preview and the inbox of unmapped values.

use axum::{
    Json,
    extract::{DefaultBodyLimit, OriginalUri, Path, State},
    handler::Handler,
    http::{HeaderMap, HeaderName, StatusCode, header},
    response::{IntoResponse, Response},
};
use rolecall_engine::{RuleSpec, permission};
use schemars::JsonSchema;
use serde::Deserialize;

use super::{Api, App, created, download, no_content, submit::Submit, uploaded};
use crate::{
    http::{Body, Params},
    mappings::{self, Dismissal, Draft, DraftInput, Health, Impact, RuleView, UnmappedValue},
    policy::{self, Job, Report},
    runtime::{Actor, Lockout},
    simulator::{self, Simulation, SimulationInput},
    support::Result,
};

pub(super) fn add_to(api: &mut Api) {
    api.section("Rules", "/api/v1/admin/oidc", permission::MAPPINGS_WRITE);
    api.get("/mappings", list, "list_the_rules", "List the rules").answers::<Vec<RuleView>>();
    api.post("/mappings", create, "add_a_rule", "Add a rule")
        .takes::<RuleSpec>()
        .changes_access()
        .versioned()
        .creates::<RuleView>();
    api.get("/mappings/{id}", read, "read_a_rule", "Read a rule").versioned().answers::<RuleView>();
    api.put("/mappings/{id}", update, "replace_a_rule", "Replace a rule")
        .takes::<RuleSpec>()
        .changes_access()
        .versioned()
        .answers::<RuleView>();
    api.delete("/mappings/{id}", delete, "delete_a_rule", "Delete a rule").changes_access().versioned();
    api.get("/mappings/{id}/health", health, "read_the_health_of_a_rule", "Read whether a rule still does anything")
        .answers::<Health>();
    api.post(
        "/mappings/apply",
        apply,
        "apply_a_draft_of_rule_changes",
        "Apply a draft of rule changes, whole or not at all",
    )
    .takes::<DraftInput>()
    .changes_access()
    .answers::<Vec<RuleView>>();
    api.get("/mappings/export.csv", export, "export_the_rules_as_csv", "Export the rules as CSV").downloads("text/csv");
    let import = import.layer(DefaultBodyLimit::max(policy::MAX_FILE_BYTES));
    api.post("/mappings/import", import, "import_rules_from_csv", "Import rules from CSV")
        .query::<ImportParams>()
        .takes_file("text/csv")
        .with_own_dry_run()
        .answers::<Report>();
    api.get("/unmapped", unmapped, "list_the_values_that_no_rule_looks_for", "List the values that no rule looks for")
        .answers::<Vec<UnmappedValue>>();
    api.put("/unmapped", dismiss, "dismiss_or_restore_an_unmapped_value", "Dismiss or restore an unmapped value")
        .takes::<Dismissal>();

    api.section("Simulator and preview", "/api/v1/admin/oidc", permission::READ);
    api.post("/simulate", simulate, "explain_claims_a_token_or_a_user", "Explain claims, a token or a user")
        .takes::<SimulationInput>()
        .answers::<Simulation>();
    api.post("/preview", preview, "preview_the_impact_of_a_draft", "Preview the impact of a draft")
        .query::<PreviewParams>()
        .takes::<DraftInput>()
        .answers::<Impact>();
}

fn etag(rule: &RuleView) -> [(HeaderName, String); 1] {
    [(header::ETAG, format!("\"{}\"", rule.revision))]
}

/// A tag that is not one of ours matches no revision. A proxy that compresses may have marked ours as weak.
fn revisions(headers: &HeaderMap) -> Option<Vec<i64>> {
    let lines: Vec<_> =
        headers.get_all(header::IF_MATCH).iter().map(|line| line.to_str().unwrap_or_default()).collect();
    let tags =
        lines.iter().flat_map(|line| line.split(',')).map(|tag| tag.trim().trim_start_matches("W/").trim_matches('"'));
    (!lines.is_empty() && lines != ["*"]).then(|| tags.filter_map(|tag| tag.parse().ok()).collect())
}

async fn list(State(app): App, actor: Actor) -> Result<impl IntoResponse> {
    mappings::list(&app, &actor).await.map(Json)
}

async fn create(uri: OriginalUri, submit: Submit, body: Body) -> Result<Response> {
    let answer = |rule: RuleView| (etag(&rule), created(&uri, &rule.id, &rule));
    let draft = Draft::creating(body.json(RuleView::READ_ONLY)?);
    submit.answer(draft.into(), |applied| Ok(answer(mappings::saved(applied)?.remove(0)))).await
}

async fn read(State(app): App, actor: Actor, Path(id): Path<String>) -> Result<impl IntoResponse> {
    mappings::get(&app, &actor, &id).await.map(|rule| (etag(&rule), Json(rule)))
}

async fn update(Path(id): Path<String>, mut submit: Submit, headers: HeaderMap, body: Body) -> Result<Response> {
    submit.safeguards.revisions = revisions(&headers);
    let answer = |rule: RuleView| (etag(&rule), Json(rule));
    let draft = Draft::updating(&id, body.json(RuleView::READ_ONLY)?);
    submit.answer(draft.into(), |applied| Ok(answer(mappings::saved(applied)?.remove(0)))).await
}

async fn delete(Path(id): Path<String>, mut submit: Submit, headers: HeaderMap) -> Result<Response> {
    submit.safeguards.revisions = revisions(&headers);
    submit.no_content(Draft::deleting(&id).into()).await
}

async fn health(State(app): App, actor: Actor, Path(id): Path<String>) -> Result<impl IntoResponse> {
    mappings::health(&app, &actor, &id).await.map(Json)
}

async fn apply(submit: Submit, body: Body) -> Result<Response> {
    submit.answer(Draft::from_json(body.value()?)?.into(), |applied| mappings::saved(applied).map(Json)).await
}

async fn export(State(app): App, actor: Actor) -> Result<impl IntoResponse> {
    Ok(download("mappings.csv", futures_util::stream::iter([Ok(policy::export_csv(&app, &actor).await?)])))
}

#[derive(Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
struct ImportParams {
    /// Change nothing, and report the impact.
    #[serde(default)]
    dry_run: bool,
    #[serde(default)]
    force: bool,
    /// A dry run's `digest`. The answer is 409 if the impact is no longer that one.
    previewed: Option<String>,
    /// The code page of a file that is not UTF-8 or UTF-16.
    encoding: Option<String>,
}

async fn import(
    State(app): App,
    actor: Actor,
    Params(params): Params<ImportParams>,
    body: Result<Body>,
) -> Result<impl IntoResponse> {
    let file = uploaded(body)?;
    let document = policy::read_csv("The file", &file, params.encoding.as_deref())?;
    let (dry_run, lockout) = (params.dry_run.then_some(usize::MAX), Lockout::forced_if(params.force));
    let job = Job { dry_run, lockout, previewed: params.previewed, ..Job::default() };
    policy::run_lazily(&app, &actor, &document, job).await.map(super::streamed::json)
}

async fn unmapped(State(app): App, actor: Actor) -> Result<impl IntoResponse> {
    mappings::unmapped(&app, &actor).await.map(Json)
}

async fn dismiss(State(app): App, actor: Actor, body: Body) -> Result<StatusCode> {
    mappings::dismiss(&app, &actor, &body.json(&["users", "firstSeenAt", "label"])?).await.map(no_content)
}

async fn simulate(State(app): App, actor: Actor, body: Body) -> Result<impl IntoResponse> {
    simulator::simulate(&app, &actor, simulator::Request::from_json(body.value()?)?).await.map(Json)
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct PreviewParams {
    /// How many of the changed users to list; all by default.
    limit: Option<usize>,
}

async fn preview(
    State(app): App,
    actor: Actor,
    Params(params): Params<PreviewParams>,
    body: Body,
) -> Result<impl IntoResponse> {
    mappings::preview(&app, &actor, &Draft::from_json(body.value()?)?, params.limit.unwrap_or(usize::MAX))
        .await
        .map(Json)
}
