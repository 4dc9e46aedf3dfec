//! The OpenAPI 3.1 document, from the table of operations and the types that they read and write.

use std::sync::LazyLock;

use axum::http::{Method, StatusCode};
use schemars::{SchemaGenerator, generate::SchemaSettings};
use serde_json::{Map, Value, json};

use super::operation::{Content, Operation};
use crate::{changes::Impact, http::Problem};

const ERRORS: [(&str, &str); 2] = [
    ("4XX", "The request was refused. `detail` says why, and `field` names the field at fault."),
    ("5XX", "The database or a provider is not available, or the server has a bug. See `requestId`."),
];

pub fn openapi() -> &'static Value {
    static DOCUMENT: LazyLock<Value> = LazyLock::new(|| document(&super::table().operations));
    &DOCUMENT
}

/// A type reads differently than it is written: what has a default may be left out. So requests get their schemas
/// inline, and answers share the named ones.
struct Generators {
    requests: SchemaGenerator,
    answers: SchemaGenerator,
}

fn document(operations: &[Operation]) -> Value {
    let settings = SchemaSettings::draft2020_12;
    let mut generators = Generators {
        requests: settings().with(|it| it.inline_subschemas = true).into_generator(),
        answers: settings()
            .with(|it| it.definitions_path = "/components/schemas".into())
            .for_serialize()
            .into_generator(),
    };
    let (mut paths, mut tags) = (json!({}), Vec::new());
    for operation in operations {
        paths[&operation.path][operation.method.as_str().to_lowercase()] = describe(operation, &mut generators);
        let tag = json!({"name": operation.tag});
        if !tags.contains(&tag) {
            tags.push(tag);
        }
    }
    let mut schemas = generators.answers.take_definitions(true);
    // Answers may gain members, so a client must not be told that there are no others.
    for schema in schemas.values_mut().filter_map(Value::as_object_mut) {
        schema.retain(|name, value| (name.as_str(), &*value) != ("additionalProperties", &json!(false)));
    }
    json!({
        "openapi": "3.1.0",
        "info": {"title": "Rolecall", "version": env!("CARGO_PKG_VERSION")},
        "tags": tags,
        "paths": paths,
        "security": [{"token": []}],
        "components": {
            "schemas": schemas,
            "securitySchemes": {"token": {"type": "http", "scheme": "bearer", "description": "An API token."}},
        },
    })
}

fn describe(operation: &Operation, generators: &mut Generators) -> Value {
    let mut described = json!({
        "operationId": operation.id,
        "tags": [operation.tag],
        "summary": operation.summary,
        "description": operation.permission.map_or_else(|| "Needs no permission.".to_owned(), |name| format!("Needs `{name}`.")),
        "parameters": parameters(operation, &mut generators.requests),
        "responses": responses(operation, &mut generators.answers),
    });
    if let Some(content) = body(operation, &mut generators.requests) {
        described["requestBody"] = json!({"required": !operation.body_is_optional, "content": content});
    }
    described
}

fn parameters(operation: &Operation, generator: &mut SchemaGenerator) -> Vec<Value> {
    let text = json!({"type": "string", "minLength": 1});
    let names = operation.path.split('/').filter_map(|part| part.strip_prefix('{')?.strip_suffix('}'));
    let in_path = names.map(|name| {
        let schema = if name == "seq" { json!({"type": "integer", "format": "int64"}) } else { text.clone() };
        json!({"name": name, "in": "path", "required": true, "schema": schema})
    });
    let mut all = Vec::from_iter(in_path);
    let query = operation.query.iter().map(|schema_of| schema_of(generator).to_value());
    for (name, mut schema) in query.flat_map(|part| part["properties"].as_object().cloned().unwrap_or_default()) {
        // A query string has no null.
        if let Some(kind) = schema["type"].get(0).cloned() {
            schema["type"] = kind;
        }
        let description = schema.as_object_mut().and_then(|schema| {
            schema.retain(|_, value| !value.is_null());
            schema.remove("description")
        });
        all.push(
            json!({"name": name, "in": "query", "schema": schema, "description": description.unwrap_or("".into())}),
        );
    }
    if operation.is_versioned && matches!(operation.method, Method::PUT | Method::DELETE) {
        let description = "The `ETag` that was read. The answer is 412 if the rule has changed since.";
        all.push(json!({"name": "If-Match", "in": "header", "schema": text, "description": description}));
    }
    all
}

fn file(media_type: &str) -> Value {
    json!({media_type: {"schema": {"type": "string"}}})
}

fn body(operation: &Operation, generator: &mut SchemaGenerator) -> Option<Value> {
    let mut schemas = Vec::new();
    for content in &operation.body {
        match content {
            Content::File(media_type) => return Some(file(media_type)),
            Content::Json(schema_of) => schemas.push(schema_of(generator).to_value()),
        }
    }
    let members = schemas.iter().filter_map(|schema| schema["properties"].as_object()).flatten();
    let members = Map::from_iter(members.map(|(name, schema)| (name.clone(), schema.clone())));
    let mut schema = schemas.into_iter().next()?;
    schema["properties"] = members.into();
    if let Some(required) = operation.only_required {
        schema["required"] = json!(required);
    }
    Some(json!({"application/json": {"schema": schema}}))
}

fn responses(operation: &Operation, generator: &mut SchemaGenerator) -> Value {
    let problem = json!({"application/problem+json": {"schema": generator.subschema_for::<Problem>()}});
    let mut all =
        Value::from_iter(ERRORS.map(|(range, words)| (range, json!({"description": words, "content": problem}))));
    let header = |description: &str| json!({"description": description, "schema": {"type": "string"}});
    for status in operation.statuses {
        let mut response = json!({"description": status.canonical_reason()});
        match &operation.answer {
            Some(Content::Json(schema_of)) => {
                response["content"] = json!({"application/json": {"schema": schema_of(generator)}})
            }
            Some(Content::File(media_type)) => response["content"] = file(media_type),
            None => {}
        }
        if operation.is_paged {
            response["headers"]["Link"] = header("The address of the next page, if there is one.");
        }
        if operation.is_versioned && *status != StatusCode::NO_CONTENT {
            response["headers"]["ETag"] = header("The rule's revision.");
        }
        all[status.as_str()] = response;
    }
    if operation.is_change {
        let (impact, usual) = (generator.subschema_for::<Impact>(), &mut all["200"]);
        let schema = &mut usual["content"]["application/json"]["schema"];
        *schema = if schema.is_null() { json!(impact) } else { json!({"anyOf": [schema, impact]}) };
        usual["description"] = match usual["description"].as_str() {
            Some(words) => format!("{words}; or with `dryRun`, the impact").into(),
            None => "With `dryRun`: the impact".into(),
        };
    }
    all
}
