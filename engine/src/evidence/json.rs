//! A claim as a set of values.

use std::collections::HashSet;

use serde_json::Value;

use super::Object;
use crate::{PROTOCOL_CLAIMS, claims::is_lasting};

/// Beside the protocol's own, the claims that providers put in an answer which says nothing about the person.
const NOT_PERSONAL: [&str; 9] = ["ver", "idp", "typ", "token_use", "scope", "scp", "client_id", "cid", "appid"];

pub(super) fn is_personal(name: &str) -> bool {
    is_lasting(name) && !PROTOCOL_CLAIMS.contains(&name) && !NOT_PERSONAL.contains(&name)
}

pub(super) fn says(claims: &Object, name: &str) -> bool {
    claims.get(name).is_some_and(|value| !is_blank(value))
}

/// How providers write "nothing to say". An empty list says "none".
pub(super) fn is_blank(value: &Value) -> bool {
    value.is_null() || value.as_str().is_some_and(|text| text.trim().is_empty())
}

pub(super) fn address(claims: &Object) -> Option<&str> {
    claims.get("email")?.as_str().map(str::trim).filter(|address| !address.is_empty())
}

fn items(value: &Value) -> &[Value] {
    match value {
        Value::Array(items) => items,
        _ if is_blank(value) => &[],
        _ => std::slice::from_ref(value),
    }
}

fn missing<'v>(from: &Value, wanted: &'v Value) -> impl Iterator<Item = &'v Value> + use<'v> {
    let had = HashSet::<_>::from_iter(items(from).iter().map(Value::to_string));
    items(wanted).iter().filter(move |item| !had.contains(&item.to_string()))
}

pub(super) fn includes(whole: &Value, part: &Value) -> bool {
    whole == part || missing(whole, part).next().is_none()
}

/// A path reads a list of two values as it would read each, so this loses nothing, whatever their shapes.
pub(crate) fn add_to(claims: &mut Object, name: &str, more: Value) {
    match claims.get_mut(name) {
        None if items(&more).is_empty() => {}
        None => _ = claims.insert(name.to_owned(), more),
        Some(held) if includes(held, &more) => {}
        Some(held) => *held = items(held).iter().chain(missing(held, &more)).cloned().collect(),
    }
}
