//! A button that copies an element's text.

use std::time::Duration;

use leptos::prelude::*;

/// Takes the element's id and not its text, because props are written into the page. Hidden until it can work.
#[island]
pub fn CopyButton(source_id: String, label: String) -> impl IntoView {
    let (available, copied) = (RwSignal::new(false), RwSignal::new(false));
    // Browsers offer the clipboard only to secure origins.
    Effect::new(move || available.set(window().is_secure_context()));
    let copy = move |_| {
        if let Some(text) = document().get_element_by_id(&source_id).and_then(|source| source.text_content()) {
            _ = window().navigator().clipboard().write_text(&text);
            copied.set(true);
            set_timeout(move || copied.set(false), Duration::from_secs(2));
        }
    };
    view! {
        <button
            type="button"
            class="button small"
            aria-label=label
            hidden=move || !available.get()
            on:click=copy
        >
            {move || if copied.get() { "Copied" } else { "Copy" }}
        </button>
    }
}
