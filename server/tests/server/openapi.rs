//! The committed OpenAPI document: it is the one that is served, and each version of it only adds to the last.

use std::{collections::BTreeSet, fs};

use crate::harness::*;

const COMMITTED: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../docs/openapi.json");
/// The document of each release, which is never edited.
const RELEASED: [&str; 1] = [include_str!("../../../tests/fixtures/openapi-c98961a.json")];
/// Members that only people read.
const PROSE: [&str; 4] = ["summary", "description", "title", "info"];
/// Members whose own members are named by the API, and not by OpenAPI or JSON Schema.
const MAPS: [&str; 6] = ["paths", "properties", "schemas", "responses", "content", "headers"];

fn committed() -> Value {
    serde_json::from_str(&fs::read_to_string(COMMITTED).unwrap()).unwrap()
}

#[derive(Clone, Copy, PartialEq)]
enum Side {
    Request,
    Response,
}

fn names(list: &Value) -> BTreeSet<String> {
    list.as_array().into_iter().flatten().map(Value::to_string).collect()
}

/// The places at which a client that was written against `old` could fail against `new`.
fn breaks(old: &Value, new: &Value) -> Vec<String> {
    let mut found = Vec::new();
    compare(old, new, "", Side::Response, &mut found);
    found
}

fn compare(old: &Value, new: &Value, place: &str, side: Side, found: &mut Vec<String>) {
    let (Some(old_members), Some(new_members)) = (old.as_object(), new.as_object()) else {
        if old != new {
            found.push(format!("{place} was {old}, and is {new}"));
        }
        return;
    };
    // A new parameter, such as `dryRun`, may ask for another answer than the usual one, which then comes first.
    if side == Side::Response && place.ends_with("/schema") && old["anyOf"].is_null() && new["anyOf"].is_array() {
        return compare(old, &new["anyOf"][0], place, side, found);
    }
    let keys = BTreeSet::from_iter(old_members.keys().chain(new_members.keys()));
    for key in keys.into_iter().filter(|key| !PROSE.contains(&key.as_str())) {
        let (old, new, place) = (&old[key], &new[key], format!("{place}/{key}"));
        let holds = match key.as_str() {
            "required" if old.is_array() || new.is_array() => match side {
                Side::Request => names(new).is_subset(&names(old)),
                Side::Response => names(old).is_subset(&names(new)),
            },
            "required" => old == true || new != true,
            // Generated clients name their classes after the tags.
            "enum" | "tags" if old.is_array() => names(old).is_subset(&names(new)),
            "oneOf" | "anyOf" if old.is_array() => old.as_array().unwrap().iter().all(|was| {
                new.as_array().into_iter().flatten().any(|is| {
                    let mut found = Vec::new();
                    compare(was, is, "", side, &mut found);
                    found.is_empty()
                })
            }),
            "parameters" => {
                compare_parameters(old, new, &place, found);
                true
            }
            "requestBody" if old.is_null() => new["required"] != true,
            // Any other new keyword in a request's schema narrows what it accepts.
            _ if old.is_null() => side == Side::Response || matches!(key.as_str(), "default" | "properties"),
            _ if MAPS.contains(&key.as_str()) => {
                for (name, was) in old.as_object().unwrap() {
                    compare(was, &new[name], &format!("{place}/{name}"), side, found);
                }
                true
            }
            _ => {
                compare(old, new, &place, if key == "requestBody" { Side::Request } else { side }, found);
                true
            }
        };
        if !holds {
            found.push(format!("{place} was {old}, and is {new}"));
        }
    }
}

fn compare_parameters(old: &Value, new: &Value, place: &str, found: &mut Vec<String>) {
    let all = |list: &Value| list.as_array().cloned().unwrap_or_default();
    let same = |list: &Value, it: &Value| {
        all(list).into_iter().find(|other| (&other["name"], &other["in"]) == (&it["name"], &it["in"]))
    };
    for was in all(old) {
        let place = format!("{place}/{}", text(&was["name"]));
        compare(&was, &same(new, &was).unwrap_or_default(), &place, Side::Request, found);
    }
    for is in all(new).iter().filter(|is| is["required"] == true && same(old, is).is_none()) {
        found.push(format!("{place}/{} is new, and required", text(&is["name"])));
    }
}

#[tokio::test]
async fn the_served_document_only_adds_to_the_committed_one_and_is_committed_in_turn() {
    let served = TestApp::start().await.browser().get("/api/openapi.json").await.expect(200);

    for earlier in RELEASED.map(|text| serde_json::from_str(text).unwrap()).into_iter().chain([committed()]) {
        assert_eq!(breaks(&earlier, &served), [""; 0], "these would break a client");
    }

    if std::env::var_os("UPDATE_OPENAPI").is_some() {
        fs::write(COMMITTED, format!("{served:#}\n")).unwrap();
    }
    assert!(committed() == served, "docs/openapi.json is out of date; run this test with UPDATE_OPENAPI=1");
}

#[test]
fn each_operation_has_an_id_of_its_own() {
    let paths = rolecall_server::http::openapi()["paths"].as_object().unwrap().values();
    let ids = each(Vec::from_iter(paths.flat_map(|path| path.as_object().unwrap().values())), "/operationId");
    assert_eq!(BTreeSet::from_iter(&ids).len(), ids.len());
}

#[test]
fn the_comparison_tells_an_addition_from_a_break() {
    let (roles, users) = ("/paths/~1api~1v1~1admin~1roles", "/paths/~1api~1v1~1admin~1users/get/parameters");
    let (add, role) = (format!("{roles}/post"), "/components/schemas/RoleView");
    let body = format!("{add}/requestBody/content/application~1json/schema");
    let old = committed();
    let after = |pointer: &str, changes: Value| {
        let mut new = old.clone();
        let edited = new.pointer_mut(pointer).unwrap();
        match edited {
            Value::Array(items) => items.push(changes),
            _ => *edited = with(edited, changes),
        }
        breaks(&old, &new).len()
    };

    for (pointer, addition) in [
        (add.as_str(), json!({"summary": "Reworded"})),
        (roles, json!({"patch": {"operationId": "patch_roles"}})),
        (&format!("{body}/properties"), json!({"colour": {"type": "string"}})),
        (&body, json!({"required": []})),
        (&format!("{role}/properties"), json!({"colour": {"type": "string"}})),
        (&format!("{role}/required"), json!("colour")),
        ("/components/schemas/EventType/enum", json!("sample.added")),
        (users, json!({"name": "colour", "in": "query"})),
    ] {
        assert_eq!(after(pointer, addition.clone()), 0, "{pointer} {addition}");
    }
    for (pointer, change) in [
        (add.as_str(), json!({"operationId": "add_a_role"})),
        (add.as_str(), json!({"tags": ["Reworded"]})),
        (roles, json!({"post": null})),
        (&format!("{add}/responses"), json!({"201": null})),
        (&format!("{body}/properties"), json!({"description": null})),
        (&format!("{body}/properties/name"), json!({"maxLength": 10})),
        (&format!("{body}/required"), json!("description")),
        (&format!("{role}/properties"), json!({"description": null})),
        (&format!("{role}/properties/name"), json!({"type": "integer"})),
        (role, json!({"required": ["id"]})),
        ("/components/schemas/EventType", json!({"enum": ["login.succeeded"]})),
        ("/components/schemas/ActorKind", json!({"oneOf": []})),
        (users, json!({"name": "colour", "in": "query", "required": true})),
        (&format!("{users}/0"), json!({"name": "renamed"})),
        (&format!("{users}/0"), json!({"required": true})),
    ] {
        assert_eq!(after(pointer, change.clone()), 1, "{pointer} {change}");
    }
}
