//! The API reference: the OpenAPI document, laid out for reading.

use axum::{Router, response::Response, routing::get};
use leptos::prelude::*;
use rolecall_server::{Result, Rolecall, http::openapi};
use serde_json::Value;

use crate::{
    routes,
    shell::{Head, PageContext},
    ui::{Card, Table, Tone, badge, muted, prose},
};

const METHODS: [(&str, Tone); 4] =
    [("get", Tone::Info), ("post", Tone::Good), ("put", Tone::Warning), ("delete", Tone::Bad)];

const DRY_RUN: &str = "With `dryRun` it answers 200 with the impact, as `POST /api/v1/admin/oidc/preview` does.";

pub fn routes() -> Router<Rolecall> {
    Router::new().route(routes::API_REFERENCE, get(show))
}

fn members(object: &Value) -> impl Iterator<Item = (&String, &Value)> {
    object.as_object().into_iter().flatten()
}

fn items(list: &Value) -> impl Iterator<Item = &Value> {
    list.as_array().into_iter().flatten()
}

fn text(value: &Value) -> &str {
    value.as_str().unwrap_or_default()
}

async fn show(ctx: PageContext) -> Result<Response> {
    let head = Head::new("API reference")
        .under("API tokens", routes::TOKENS)
        .lead("Send an API token as `Authorization: Bearer …`. An error names the field at fault.")
        .action(true, "openapi.json", routes::OPENAPI_JSON, "");
    let body = || {
        let sections = items(&openapi()["tags"]).map(|tag| {
            let all = members(&openapi()["paths"])
                .flat_map(|(path, at)| METHODS.map(|(method, tone)| (path, (method, tone), &at[method])));
            let own = all.filter(|(.., described)| described["tags"][0] == tag["name"]);
            let list =
                own.map(|(path, method, described)| operation(path, method, described)).collect_view().into_any();
            view! {
                <Card title=text(&tag["name"]).to_owned()>
                    <div class="operations">{list}</div>
                </Card>
            }
        });
        sections.collect_view().into_any()
    };
    ctx.show(head, body).await
}

fn operation(path: &str, (method, tone): (&str, Tone), described: &Value) -> AnyView {
    let parameters = items(&described["parameters"]).filter(|it| it["in"] != "path").map(|it| {
        vec![
            view! { <code>{text(&it["name"]).to_owned()}</code> }.into_any(),
            kind(&it["schema"]).into_any(),
            prose(text(&it["description"])),
        ]
    });
    let rows: Vec<_> = parameters.collect();
    let body = members(&described["requestBody"]["content"])
        .map(|(media, it)| content("Takes".into(), media, &it["schema"], true));
    // A dry run's answer is the same everywhere, and is laid out once, with the preview.
    let has_dry_run = text(&described["responses"]["200"]["description"]).contains("`dryRun`");
    let is_own = |(status, it): &(&String, &Value)| {
        status.starts_with('2') && !text(&it["description"]).starts_with("With `dryRun`")
    };
    let statuses = Vec::from_iter(members(&described["responses"]).filter(is_own));
    let heading =
        format!("Answers {}", Vec::from_iter(statuses.iter().map(|(status, _)| status.as_str())).join(" or "));
    let answer = match statuses.first().and_then(|(_, it)| members(&it["content"]).next()) {
        Some((media, it)) => {
            let own = it["schema"]["anyOf"].get(0).filter(|_| has_dry_run);
            content(heading, media, own.unwrap_or(&it["schema"]), false)
        }
        None => view! { <h3>{heading}</h3> }.into_any(),
    };
    view! {
        <details id=text(&described["operationId"]).to_owned()>
            <summary>
                {badge(tone, method.to_uppercase())} <code>{path.to_owned()}</code>
                {muted(text(&described["summary"]))}
            </summary>
            <div class="stack">
                <p>{prose(text(&described["description"]))}</p>
                {(!rows.is_empty())
                    .then(|| view! { <Table columns=&["Parameter", "Type", "Meaning"] rows /> })}
                {body.collect_view()}
                {answer}
                {has_dry_run.then(|| view! { <p class="hint">{prose(DRY_RUN)}</p> })}
            </div>
        </details>
    }
    .into_any()
}

/// Follows a `$ref`, if the schema is one.
fn resolved(schema: &Value) -> &Value {
    schema["$ref"].as_str().and_then(|to| openapi().pointer(to.trim_start_matches('#'))).unwrap_or(schema)
}

fn alternatives(schema: &Value) -> impl Iterator<Item = &Value> {
    items(&schema["oneOf"]).chain(items(&schema["anyOf"]))
}

/// A type in words.
fn kind(schema: &Value) -> String {
    let schema = resolved(schema);
    let mut words = Vec::from_iter(items(&schema["enum"]).chain(schema.get("const")).map(Value::to_string));
    words.extend(alternatives(schema).map(kind));
    if words.is_empty() {
        words.extend(items(&schema["type"]).chain([&schema["type"]]).filter_map(Value::as_str).map(
            |name| match name {
                "array" => format!("list of {}", kind(&schema["items"])),
                "string" if schema["format"] == "date-time" => "time".to_owned(),
                name => name.to_owned(),
            },
        ));
    }
    words.dedup();
    if words.is_empty() { "any".to_owned() } else { words.join(" | ") }
}

/// One row for each member, and for the members of those, `depth` levels down.
fn member_rows(schema: &Value, (prefix, depth): (&str, usize), mark_required: bool, rows: &mut Vec<Vec<AnyView>>) {
    let schema = resolved(schema);
    if schema["items"].is_object() {
        member_rows(&schema["items"], (prefix, depth), mark_required, rows);
    }
    for alternative in alternatives(schema) {
        member_rows(alternative, (prefix, depth), mark_required, rows);
    }
    for (name, member) in members(&schema["properties"]) {
        let required = mark_required && items(&schema["required"]).any(|it| it == name);
        let mark = required.then(|| badge(Tone::Neutral, "Required"));
        let label = view! {
            <code>{format!("{prefix}{name}")}</code>
            " "
            {mark}
        }
        .into_any();
        rows.push(vec![label, kind(member).into_any(), prose(text(&member["description"]))]);
        if let Some(depth) = depth.checked_sub(1) {
            member_rows(member, (&format!("{prefix}{name}."), depth), mark_required, rows);
        }
    }
}

fn content(heading: String, media_type: &str, schema: &Value, is_request: bool) -> AnyView {
    let mut rows = Vec::new();
    member_rows(schema, ("", 1), is_request, &mut rows);
    let what = if media_type == "application/json" { kind(schema) } else { media_type.to_owned() };
    let table = (!rows.is_empty()).then(|| view! { <Table columns=&["Field", "Type", "Meaning"] rows /> });
    view! {
        <h3>{format!("{heading}: {what}")}</h3>
        {table}
    }
    .into_any()
}
