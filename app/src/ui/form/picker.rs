//! Plain fields that the [`Picker`] island makes searchable.

use leptos::prelude::*;

use super::{
    Text,
    input::{Attributes, Input},
};
use crate::{
    islands::{Offers, Picker},
    ui::message,
};

/// The text input stays hidden unless the island puts it in the select's place.
pub(super) fn over_select(select: AnyView, Attributes { name, described_by, invalid, .. }: Attributes) -> AnyView {
    let input_id = format!("{name}-picker");
    view! {
        <div class="picker">
            {select}
            <input
                type="text"
                id=input_id.clone()
                hidden
                autocomplete="off"
                spellcheck="false"
                aria-describedby=described_by
                aria-invalid=invalid.then_some("true")
            /> <Picker input_id offers=Offers::Select(name) submits=false />
        </div>
    }
    .into_any()
}

impl Input<'_, Text> {
    /// Words for the server to look up. `chosen` carries what was found. With `submits`, picking submits the form.
    pub fn look_up(self, kinds: String, chosen: &Text, submits: bool) -> AnyView {
        let hidden_id = format!("{}-chosen", chosen.name());
        self.0.labelled(|Attributes { name, described_by, invalid, .. }| {
            view! {
                <div class="picker">
                    <input
                        type="hidden"
                        id=hidden_id.clone()
                        name=chosen.name().to_owned()
                        value=chosen.get()
                    />
                    <input
                        type="text"
                        id=name.clone()
                        name=name.clone()
                        value=self.0.field.raw()
                        placeholder=self.0.placeholder.clone()
                        autocomplete="off"
                        spellcheck="false"
                        aria-describedby=described_by
                        aria-invalid=invalid.then_some("true")
                    />
                    <Picker input_id=name offers=Offers::Search { kinds, hidden_id } submits />
                </div>
            }
            .into_any()
        })
    }

    /// For a row of a table, whose heading is its visible label. Many of these share the `<datalist>` with this id.
    pub fn in_row(self, list_id: &'static str, new_prefix: &str) -> AnyView {
        let (name, error) = (self.0.field.name().to_owned(), self.0.take_error());
        let notes = error.is_some().then(|| format!("{name}-notes"));
        view! {
            <div class="field">
                <div class="picker">
                    <input
                        type="text"
                        id=name.clone()
                        name=name.clone()
                        value=self.0.field.raw()
                        placeholder=self.0.placeholder.clone()
                        list=list_id
                        autocomplete="off"
                        spellcheck="false"
                        aria-label=self.0.label.clone()
                        aria-describedby=notes.clone()
                        aria-invalid=error.is_some().then_some("true")
                    />
                    <Picker
                        input_id=name
                        offers=Offers::List {
                            new_prefix: new_prefix.to_owned(),
                        }
                        submits=false
                    />
                </div>
                {error
                    .map(|error| {
                        view! {
                            <p id=notes class="fault">
                                {message(&error)}
                            </p>
                        }
                    })}
            </div>
        }
        .into_any()
    }
}
