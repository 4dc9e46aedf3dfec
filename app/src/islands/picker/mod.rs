//! Turns a plain field into a combobox: typing narrows a list, from which the mouse or the keyboard picks.

mod offers;

use std::time::Duration;

use leptos::{prelude::*, task::spawn_local};
pub use offers::{Offer, Offers};
use send_wrapper::SendWrapper;
use wasm_bindgen::JsCast;
use web_sys::{Element, Event, HtmlInputElement, KeyboardEvent, ScrollIntoViewOptions, ScrollLogicalPosition};

use super::dom::{by_id, listen};
use offers::Source;

const DEBOUNCE: Duration = Duration::from_millis(100);

#[derive(Clone, Copy)]
struct State {
    /// Not `LocalStorage`: the server renders this too, and would panic when it drops that on another thread.
    source: StoredValue<Option<SendWrapper<Source>>>,
    /// `None` while the list is closed.
    shown: RwSignal<Option<Vec<Offer>>>,
    /// The one that Enter picks.
    active: RwSignal<Option<usize>>,
    /// Counts edits, so that a stale answer is dropped.
    edits: StoredValue<u32>,
    submits: bool,
}

/// Goes straight after the text input `input_id`. With `submits`, picking also submits the form.
#[island]
pub fn Picker(input_id: String, offers: Offers, submits: bool) -> impl IntoView {
    let (shown, active) = (RwSignal::new(None), RwSignal::new(None));
    let state = State { source: StoredValue::new(None), shown, active, edits: StoredValue::new(0), submits };
    let list_id = StoredValue::new(format!("{input_id}-offers"));
    let option_id = move |index: usize| format!("{}-{index}", list_id.get_value());
    Effect::new(move || {
        if let Some(input) = by_id::<HtmlInputElement>(&input_id) {
            state.source.set_value(Source::attach(&input, offers.clone()).map(SendWrapper::new));
            take_over(&input, &list_id.get_value(), state);
        }
    });
    Effect::new(move || {
        let (is_open, current) = (shown.with(Option::is_some), active.get().map(option_id));
        let Some(Source { input, .. }) = state.source() else { return };
        _ = input.set_attribute("aria-expanded", if is_open { "true" } else { "false" });
        _ = match current.as_deref().filter(|_| is_open) {
            Some(id) => input.set_attribute("aria-activedescendant", id),
            None => input.remove_attribute("aria-activedescendant"),
        };
        if let Some(option) = current.and_then(|id| by_id::<Element>(&id)) {
            let nearest = ScrollIntoViewOptions::new();
            nearest.set_block(ScrollLogicalPosition::Nearest);
            option.scroll_into_view_with_scroll_into_view_options(&nearest);
        }
    });
    let option = move |(index, offer): (usize, Offer)| {
        view! {
            <li
                id=option_id(index)
                role="option"
                aria-selected=move || if active.get() == Some(index) { "true" } else { "false" }
                on:click=move |_| state.pick(index)
            >
                <bdi>{offer.text}</bdi>
                <span class="hint">{offer.detail}</span>
            </li>
        }
    };
    let is_empty = move || shown.with(|shown| shown.as_ref().is_some_and(Vec::is_empty));
    view! {
        // A press must not take the focus from the input, or the list would close before the click.
        <div
            class="offers"
            hidden=move || shown.with(Option::is_none)
            on:mousedown=|event| event.prevent_default()
        >
            <ul
                id=list_id.get_value()
                role="listbox"
                aria-label="Suggestions"
                tabindex="-1"
                hidden=is_empty
            >
                {move || shown.get().unwrap_or_default().into_iter().enumerate().map(option).collect_view()}
            </ul>
            <p class="hint" aria-live="polite">
                {move || is_empty().then_some("Nothing has those words.")}
            </p>
        </div>
    }
}

fn take_over(input: &HtmlInputElement, list_id: &str, state: State) {
    let attributes = [("role", "combobox"), ("aria-autocomplete", "list"), ("aria-expanded", "false")];
    for (name, value) in attributes.into_iter().chain([("aria-controls", list_id)]) {
        _ = input.set_attribute(name, value);
    }
    let field = input.clone();
    listen(input, "input", move |event| {
        // A live form is told once something has been picked.
        event.stop_propagation();
        state.look_up(field.value());
    });
    let field = input.clone();
    listen(input, "click", move |_| {
        if state.shown.with_untracked(Option::is_none) {
            field.select();
            state.look_up(String::new());
        }
    });
    listen(input, "blur", move |_| state.leave());
    listen(input, "keydown", move |event| state.press(&event));
    if state.source().is_some_and(|source| source.leads_to_pages()) {
        focus_on_shortcut(input.clone());
    }
    // The person may have typed before this code had loaded.
    if !input.value().is_empty() && input.value() != input.default_value() && input.matches(":focus") == Ok(true) {
        state.look_up(input.value());
    }
}

/// `/` outside a field, or Ctrl-K anywhere.
fn focus_on_shortcut(input: HtmlInputElement) {
    listen(&document(), "keydown", move |event| {
        let Some(key) = event.dyn_ref::<KeyboardEvent>() else { return };
        let is_command = key.ctrl_key() || key.meta_key();
        let is_typing = document().active_element().is_some_and(|it| it.matches("input, textarea, select") == Ok(true));
        if (is_command && key.key().eq_ignore_ascii_case("k")) || (key.key() == "/" && !is_command && !is_typing) {
            event.prevent_default();
            _ = input.focus();
            input.select();
        }
    });
}

impl State {
    fn source(self) -> Option<Source> {
        self.source.get_value().map(SendWrapper::take)
    }

    fn next_edit(self) -> u32 {
        self.edits.update_value(|edits| *edits += 1);
        self.edits.get_value()
    }

    fn look_up(self, typed: String) {
        let (Some(source), edit) = (self.source(), self.next_edit()) else { return };
        let is_typed = !typed.trim().is_empty();
        let show = move |offers: Option<Vec<Offer>>| {
            if self.edits.get_value() == edit {
                self.active.set(offers.as_ref().filter(|offers| is_typed && !offers.is_empty()).map(|_| 0));
                self.shown.set(offers);
            }
        };
        if let Some(offers) = source.in_page(&typed) {
            return show(Some(offers));
        }
        // Until the answer comes, Enter submits what was typed, and does not pick what fitted before.
        self.active.set(None);
        let ask = async move {
            if self.edits.get_value() == edit {
                show(if is_typed { source.ask_server(typed).await } else { None });
            }
        };
        set_timeout(move || spawn_local(ask), DEBOUNCE);
    }

    fn close(self) {
        self.next_edit();
        self.active.set(None);
        self.shown.set(None);
    }

    fn leave(self) {
        self.close();
        self.source().inspect(Source::settle);
    }

    fn pick(self, index: usize) {
        let offer = self.shown.with_untracked(|shown| shown.as_ref()?.get(index).cloned());
        self.close();
        if let Some((source, offer)) = self.source().zip(offer) {
            source.take(&offer);
            if let Some(form) = source.input.form().filter(|_| self.submits) {
                _ = form.request_submit();
            }
        }
    }

    fn press(self, event: &Event) {
        let Some(key) = event.dyn_ref::<KeyboardEvent>().filter(|key| !key.is_composing()) else { return };
        let (count, active) = (self.shown.with_untracked(|it| it.as_ref().map(Vec::len)), self.active.get_untracked());
        match (key.key().as_str(), count, active) {
            ("ArrowDown", None, _) => self.look_up(String::new()),
            ("ArrowDown", Some(count @ 1..), _) => self.active.set(Some(active.map_or(0, |at| (at + 1) % count))),
            ("ArrowUp", Some(count @ 1..), _) => self.active.set(Some((active.unwrap_or(0) + count - 1) % count)),
            ("Enter", Some(_), Some(index)) => self.pick(index),
            // Words that fit no option must not save the form with the earlier choice.
            ("Enter", Some(_), None) if self.source().is_some_and(|it| it.is_select()) => self.leave(),
            ("Escape", Some(_), _) => self.leave(),
            _ => return,
        }
        event.prevent_default();
    }
}
