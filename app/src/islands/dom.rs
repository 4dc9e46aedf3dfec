//! What the islands need of the page around them.

use js_sys::JsString;
use leptos::prelude::document;
use wasm_bindgen::{JsCast, closure::Closure};
use web_sys::{Element, Event, EventTarget};

pub(super) fn listen(target: &EventTarget, event: &str, handler: impl Fn(Event) + 'static) {
    let handler = Closure::<dyn Fn(Event)>::new(handler).into_js_value();
    _ = target.add_event_listener_with_callback(event, handler.unchecked_ref());
}

pub(super) fn by_id<T: JsCast>(id: &str) -> Option<T> {
    document().get_element_by_id(id)?.dyn_into().ok()
}

pub(super) fn all_in(parent: &Element, selector: &str) -> Vec<Element> {
    let Ok(found) = parent.query_selector_all(selector) else { return Vec::new() };
    (0..found.length()).filter_map(|index| found.get(index)?.dyn_into().ok()).collect()
}

/// In lower case and without accents. The browser has the tables for that, which would double the islands' size.
pub(super) fn search_key(text: &str) -> String {
    let plain = String::from(JsString::from(text).normalize("NFKD").to_lower_case());
    plain.chars().filter(|letter| !matches!(letter, '\u{300}'..='\u{36F}')).collect()
}

/// Whether the text has each word of `typed`, which is a [`search_key`].
pub(super) fn has_words(text: &str, typed: &str) -> bool {
    let key = search_key(text);
    typed.split_whitespace().all(|word| key.contains(word))
}
