//! A search field for a long list of checkboxes.

use leptos::prelude::*;
use web_sys::{Element, KeyboardEvent};

use super::dom::{all_in, by_id, has_words, search_key};

/// Hides the labels inside the element `list_id` that lack a word. What is ticked stays ticked. Hidden until it can work.
#[island]
pub fn OptionFilter(list_id: String, label: String) -> impl IntoView {
    let is_ready = RwSignal::new(false);
    Effect::new(move || is_ready.set(true));
    let filter = move |event: web_sys::Event| {
        // A live form has nothing to update.
        event.stop_propagation();
        let typed = search_key(&event_target_value(&event));
        for option in by_id::<Element>(&list_id).iter().flat_map(|list| all_in(list, "label")) {
            let fits = has_words(&option.text_content().unwrap_or_default(), &typed);
            _ = option.toggle_attribute_with_force("hidden", !fits);
        }
    };
    let keep_from_saving = |event: KeyboardEvent| {
        if event.key() == "Enter" {
            event.prevent_default();
        }
    };
    view! {
        <input
            type="search"
            placeholder="Type to find one"
            autocomplete="off"
            aria-label=label
            hidden=move || !is_ready.get()
            on:input=filter
            on:keydown=keep_from_saving
        />
    }
}
