//! Controls that submit a field without showing it: hidden inputs, buttons and suggestions.

use leptos::prelude::*;
use rolecall_engine::text::count;
use rolecall_server::mappings::Suggestion;
use serde::Serialize;

use super::{AnyField, Choice, Flag, Form, List, Text, field::ON};
use crate::{ui::claim_value, wire};

impl AnyField {
    /// Passes on what the field holds, if anything.
    pub fn hidden(&self) -> AnyView {
        self.is_filled().then(|| self.hidden_with(&self.raw())).into_any()
    }

    pub fn hidden_with(&self, value: &str) -> AnyView {
        view! { <input type="hidden" name=self.name().to_owned() value=value.to_owned() /> }.into_any()
    }

    fn submit_button(
        &self,
        value: String,
        class: &'static str,
        label: &'static str,
        action: Option<&'static str>,
    ) -> AnyView {
        view! {
            <button class=class name=self.name().to_owned() value=value formaction=action>
                {label}
            </button>
        }
        .into_any()
    }
}

impl Form {
    /// Passes on all that was filled in, but for these fields.
    pub fn hidden_except(&self, fields: &[&AnyField]) -> AnyView {
        let mut values = self.state().values.clone();
        values.retain(|(name, value)| !value.is_empty() && fields.iter().all(|field| field.name() != name));
        let input = |(name, value): (String, String)| view! { <input type="hidden" name=name value=value /> };
        values.into_iter().map(input).collect_view().into_any()
    }
}

impl List {
    /// Passes on each of the values.
    pub fn hidden_all(&self) -> AnyView {
        self.get().iter().map(|value| self.hidden_with(value)).collect_view().into_any()
    }
}

impl Flag {
    /// Submits the form with this flag on.
    pub fn button(&self, class: &'static str, label: &'static str) -> AnyView {
        self.submit_button(ON.to_owned(), class, label, None)
    }
}

impl<T: Serialize> Choice<T> {
    /// Submits the form with this choice.
    pub fn button(&self, choice: T, class: &'static str, label: &'static str) -> AnyView {
        self.submit_button(wire::to_text(&choice), class, label, None)
    }

    /// Submits the form to another page, with this choice.
    pub fn button_to(&self, route: &'static str, choice: T, label: &'static str) -> AnyView {
        self.submit_button(wire::to_text(&choice), "button", label, Some(route))
    }
}

impl Text {
    /// Submits the form with this text.
    pub fn button(&self, text: &str, class: &'static str, label: &'static str) -> AnyView {
        self.submit_button(text.to_owned(), class, label, None)
    }

    /// The name and value of a submit button that replaces what was typed in this field with `text`.
    pub fn pick(&self, text: &str) -> (String, String) {
        (self.form.common().pick.name().to_owned(), format!("{}={text}", self.name()))
    }

    /// Submit buttons that put a text in this field. With the live island, they do so without leaving the page.
    pub fn suggestions(&self, suggestions: &[Suggestion]) -> AnyView {
        let typed = self.trimmed();
        let worth_offering = !self.form.is_read_only() && suggestions.iter().any(|suggestion| suggestion.text != typed);
        let button = |suggestion: &Suggestion| {
            let (name, value) = self.pick(&suggestion.text);
            let shown = claim_value(&suggestion.text, suggestion.label.clone());
            view! {
                <button class="chip pick" name=name value=value>
                    {shown}
                    <span class="kind">{format!(" {}", count(suggestion.users, "user"))}</span>
                </button>
            }
        };
        match suggestions {
            [only] if !worth_offering => {
                let label = only.label.clone().map(|label| {
                    view! {
                        <bdi class="name">{label}</bdi>
                        ". "
                    }
                });
                view! {
                    <span class="hint">
                        {label} {format!("Seen in the claims of {}.", count(only.users, "user"))}
                    </span>
                }
                .into_any()
            }
            _ => worth_offering.then(|| suggestions.iter().map(button).collect_view()).into_any(),
        }
    }
}
