//! An event's before and after, field by field.

use std::collections::BTreeSet;

use leptos::prelude::*;
use rolecall_server::audit::{Event, EventType};
use serde_json::Value;

use crate::ui::{Table, claim_value, field_label, label_of, muted, when};

/// Ids and sentences that repeat what other fields say by name.
const REDUNDANT: [&str; 6] = ["id", "targetId", "roleIds", "namedIds", "orgId", "sentence"];

fn is_blank(value: &Value) -> bool {
    match value {
        Value::Null => true,
        Value::String(text) => text.is_empty(),
        Value::Array(items) => items.is_empty(),
        Value::Object(members) => members.values().all(is_blank),
        _ => false,
    }
}

fn text(value: &Value) -> String {
    match value {
        Value::String(text) => text.clone(),
        Value::Array(items) => items.iter().map(text).collect::<Vec<_>>().join(", "),
        Value::Object(members) => {
            let members = members.iter().filter(|(name, member)| !is_blank(member) && *name != "id");
            format!(
                "({})",
                members.map(|(name, member)| format!("{name}: {}", text(member))).collect::<Vec<_>>().join("; ")
            )
        }
        Value::Bool(is_on) => if *is_on { "yes" } else { "no" }.to_owned(),
        other => other.to_string(),
    }
}

fn shown(name: &str, object: &Value) -> AnyView {
    let value = &object[name];
    let labelled = |value: &Value| {
        let (provider_id, path, value) =
            (object["providerId"].as_str(), object["claimPath"].as_str()?, value.as_str()?);
        Some(claim_value(value, label_of(provider_id, path, value)))
    };
    if matches!(name, "claimValue" | "otherValues") && !is_blank(value) {
        let values = value.as_array().map_or(std::slice::from_ref(value), Vec::as_slice).iter().enumerate();
        return values.map(|(index, value)| ((index > 0).then_some(", "), labelled(value))).collect_view().into_any();
    }
    match value.as_str().map(str::parse) {
        _ if is_blank(value) => muted("none"),
        Some(Ok(time)) if name.ends_with("At") => when(time),
        _ => view! { <bdi>{text(value)}</bdi> }.into_any(),
    }
}

/// Its name, and the object that it is part of, before and after.
type Field<'v> = (&'v str, &'v Value, &'v Value);
fn differing<'v>(before: &'v Value, after: &'v Value) -> Vec<Field<'v>> {
    let names: BTreeSet<&String> =
        [before, after].into_iter().filter_map(Value::as_object).flat_map(|side| side.keys()).collect();
    let differs = |name: &&str| {
        let (before, after) = (&before[name], &after[name]);
        before != after && !(is_blank(before) && is_blank(after)) && !REDUNDANT.contains(name)
    };
    names.into_iter().map(String::as_str).filter(differs).map(|name| (name, before, after)).collect()
}

/// For the timeline: only edits, since a sentence already says what was made or deleted.
pub fn brief(event: &Event) -> AnyView {
    let mut fields = differing(&event.before, &event.after);
    fields.retain(|(name, ..)| match event.kind {
        EventType::GrantCreated | EventType::GrantDeleted => matches!(*name, "org" | "expiresAt"),
        kind if kind.family() == "app_mapping" => true,
        EventType::LabelsImported => matches!(*name, "added" | "changed"),
        EventType::LabelUpdated | EventType::LabelDeleted => *name == "label",
        EventType::AccessChanged | EventType::SessionEnded => false,
        _ => !event.before.is_null() && !event.after.is_null(),
    });
    lines(fields, (event.before.is_null(), event.after.is_null()))
}

/// A line for each field that an edit changes.
pub fn edited_fields(before: &Value, after: &Value) -> AnyView {
    lines(differing(before, after), (false, false))
}

fn lines(fields: Vec<Field>, (is_new, is_gone): (bool, bool)) -> AnyView {
    let line = |(name, before, after): Field| {
        let change = match (is_new, is_gone) {
            (false, false) => view! {
                <del>{shown(name, before)}</del>
                " → "
                <ins>{shown(name, after)}</ins>
            }
            .into_any(),
            (true, _) => shown(name, after),
            (_, true) => shown(name, before),
        };
        view! { <p class="edit">{muted(format!("{}: ", field_label(name)))} {change}</p> }
    };
    fields.into_iter().map(line).collect_view().into_any()
}

pub fn table(event: &Event) -> Option<AnyView> {
    let row =
        |(name, before, after): Field| vec![field_label(name).into_any(), shown(name, before), shown(name, after)];
    let rows: Vec<_> = differing(&event.before, &event.after).into_iter().map(row).collect();
    (!rows.is_empty()).then(|| view! { <Table columns=&["Field", "Before", "After"] rows /> }.into_any())
}
