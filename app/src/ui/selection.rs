//! Ticking some rows of a list, or all that fit its filters, to do one thing to them.

use leptos::prelude::*;
use rolecall_engine::text::count;

use super::{Flag, List};

/// Goes above the table. `actions` are the buttons, with any hidden fields.
pub fn selection_bar(all: &Flag, (total, noun): (usize, &str), actions: AnyView) -> AnyView {
    let label = if total == 1 { format!("Select the {noun}") } else { format!("Select all {}", count(total, noun)) };
    view! {
        <div class="selection">
            <label class="inline">
                <input type="checkbox" name=all.name().to_owned() checked=all.get() />
                {label}
            </label>
            <span class="actions" role="group" aria-label=format!("With the selected {noun}s")>
                {actions}
            </span>
        </div>
    }
    .into_any()
}

/// A row's first cell, with its checkbox.
pub fn selectable(field: &List, id: &str, name: &str, disabled: bool, content: AnyView) -> AnyView {
    view! {
        <div class="selectable">
            <input
                type="checkbox"
                name=field.name().to_owned()
                value=id.to_owned()
                checked=field.get().iter().any(|chosen| chosen == id)
                disabled=disabled
                aria-label=format!("Select: {name}")
            />
            <div>{content}</div>
        </div>
    }
    .into_any()
}
