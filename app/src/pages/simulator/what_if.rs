//! Putting a value into pasted claims by its label, since nobody knows a group's GUID.

use leptos::prelude::*;
use rolecall_server::{
    Result,
    explore::{Kind, ProviderValue, Thing},
};
use serde_json::{Value, json};

use super::SimulatorForm;
use crate::{pages::lookup::Lookup, shell::PageContext};

const KINDS: &[Kind] = &[Kind::Value];

pub fn field(form: &SimulatorForm, problem: Option<&str>) -> AnyView {
    let field =
        Lookup::blank(KINDS).field((&form.added, &form.added_words), ("Add a value", "A group’s name or label"), true);
    (field, problem.map(|text| view! { <p class="hint caution">{text.to_owned()}</p> })).into_any()
}

/// Returns why it could not.
pub async fn add_value(ctx: &PageContext, form: &SimulatorForm) -> Result<Option<&'static str>> {
    if !form.added_words.is_filled() {
        return Ok(None);
    }
    let lookup = Lookup::resolve(ctx, KINDS, (&form.added, &form.added_words)).await?;
    let Some(Thing::Value(value)) = lookup.thing() else {
        return Ok(Some("No one value has those words. Type more of its name."));
    };
    let mut claims: Value = serde_json::from_str(&form.input.get()).unwrap_or_default();
    if insert(&mut claims, value).is_none() {
        return Ok(Some("It cannot be added here. The claims have to be JSON, with a list or a text for it."));
    }
    form.input.set(&serde_json::to_string_pretty(&claims)?);
    form.added.clear();
    form.added_words.clear();
    Ok(None)
}

fn insert(claims: &mut Value, ProviderValue { claim_path, value, .. }: &ProviderValue) -> Option<()> {
    let is_one_name = claims.get(claim_path).is_some() || claim_path.contains('/');
    let mut names = claim_path.split(|letter| letter == '.' && !is_one_name).peekable();
    let mut place = claims;
    while let Some(name) = names.next() {
        let blank = if names.peek().is_some() { json!({}) } else { json!([]) };
        place = place.as_object_mut()?.entry(name).or_insert(blank);
    }
    match place {
        Value::Array(values) => values.push(value.as_str().into()),
        Value::String(only) => *place = json!([only, value]),
        _ => return None,
    }
    Some(())
}
