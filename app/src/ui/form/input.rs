//! Labelled inputs. Each shows what its field holds, and the form's error if that is about the field.

use std::marker::PhantomData;

use leptos::prelude::*;
use serde::Serialize;

use super::{
    AnyField, Choice, Choices, Date, File, Flag, List, Number, Target, Text, Time,
    field::{Field, ON},
};
use crate::{
    islands::OptionFilter,
    shell::Viewer,
    ui::{message, prose},
    wire,
};

/// A list of more options than this can be searched.
pub(super) const MANY_OPTIONS: usize = 15;

/// An input that is being put together. `F` is its field's type, which decides the controls that it can become.
#[must_use]
pub struct Input<'f, F>(pub(super) Control<'f>, PhantomData<F>);

impl<K> Field<K> {
    pub fn label(&self, label: &str) -> Input<'_, Self> {
        let control =
            Control { field: self, label: label.to_owned(), hint: String::new(), placeholder: None, code: false };
        Input(control, PhantomData)
    }
}

impl<F> Input<'_, F> {
    pub fn hint(mut self, hint: &str) -> Self {
        self.0.hint = hint.to_owned();
        self
    }
}

impl Input<'_, Text> {
    pub fn placeholder(mut self, example: &str) -> Self {
        self.0.placeholder = Some(example.to_owned());
        self
    }

    /// In a monospaced font.
    pub fn code(mut self) -> Self {
        self.0.code = true;
        self
    }

    pub fn text(self) -> AnyView {
        self.0.input("text")
    }

    pub fn search(self) -> AnyView {
        self.0.input("search")
    }

    /// What was typed is never written back into the page.
    pub fn password(self) -> AnyView {
        self.0.input("password")
    }

    pub fn area(self, rows: u8) -> AnyView {
        self.0.area(&self.0.field.raw(), rows)
    }

    /// For a field of which only this much may be sent back.
    pub fn area_with(self, text: String, rows: u8) -> AnyView {
        self.0.area(&text, rows)
    }

    pub fn select(self, choices: Choices) -> AnyView {
        self.0.select(choices)
    }
}

impl Input<'_, Flag> {
    pub fn checkbox(self) -> AnyView {
        let Control { field, label, hint, .. } = &self.0;
        let (name, error) = (field.name().to_owned(), self.0.take_error());
        let notes = (!hint.is_empty() || error.is_some()).then(|| format!("{name}-notes"));
        view! {
            <div class="field check">
                <label>
                    <input
                        type="checkbox"
                        id=name.clone()
                        name=name
                        checked=field.is_filled()
                        disabled=field.form.is_read_only()
                        aria-describedby=notes.clone()
                    />
                    {label.clone()}
                </label>
                {notes.map(|id| notes_view(id, hint, error))}
            </div>
        }
        .into_any()
    }

    /// Takes the labels of the two options.
    pub fn select(self, off: &str, on: &str) -> AnyView {
        self.0.select(Choices::of([("", off), (ON, on)]))
    }
}

impl Input<'_, List> {
    pub fn checkboxes(self, mut options: Vec<String>) -> AnyView {
        let Control { field, label, hint, .. } = &self.0;
        let (name, chosen, error) = (field.name().to_owned(), field.raw_all(), self.0.take_error());
        let (is_long, list_id) = (options.len() > MANY_OPTIONS, format!("{name}-options"));
        let filter = is_long.then(|| {
            options.sort_by_key(|value| !chosen.contains(value));
            view! { <OptionFilter list_id=list_id.clone() label=format!("Find among: {label}") /> }
        });
        let option = |value: String| {
            let (checked, disabled) = (chosen.contains(&value), field.form.is_read_only());
            view! {
                <label>
                    <input
                        type="checkbox"
                        name=name.clone()
                        value=value.clone()
                        checked=checked
                        disabled=disabled
                    />
                    {value.clone()}
                </label>
            }
        };
        view! {
            <fieldset class="field" id=name.clone()>
                <legend>{label.clone()}</legend>
                {filter}
                <div
                    id=list_id
                    class="options"
                    class:long=is_long
                    tabindex=(is_long && field.form.is_read_only()).then_some("0")
                >
                    {options.into_iter().map(option).collect_view()}
                </div>
                {notes_view(format!("{name}-notes"), hint, error)}
            </fieldset>
        }
        .into_any()
    }
}

impl<T> Input<'_, Number<T>> {
    pub fn number(self) -> AnyView {
        self.0.input("number")
    }
}

impl<T> Input<'_, Choice<T>> {
    /// Takes each variant with its label.
    pub fn select(self, options: &[(T, &str)]) -> AnyView
    where
        T: Serialize,
    {
        self.0.select(Choices::of(options.iter().map(|(choice, label)| (wire::to_text(choice), *label))))
    }

    /// For a filter: the first option is "Any". Takes each variant's serde name with its label.
    pub fn select_or_any(self, options: &[(&str, &str)]) -> AnyView {
        self.0.select(Choices::of([("", "Any")].iter().chain(options).copied()))
    }
}

impl Input<'_, Date> {
    pub fn date(self) -> AnyView {
        self.0.input("date")
    }
}

impl Input<'_, Time> {
    pub fn time(mut self) -> AnyView {
        let zone_field = self.0.field.form.common().zone;
        let zone = zone_field.trimmed().parse().unwrap_or(expect_context::<Viewer>().zone);
        self.0.hint += &format!(" In {zone} time.");
        (self.0.input("datetime-local"), zone_field.hidden_with(zone.name())).into_any()
    }
}

impl Input<'_, Target> {
    /// The options' values come from [`Target::option`].
    pub fn select(self, choices: Choices) -> AnyView {
        self.0.select(choices)
    }
}

impl Input<'_, File> {
    pub fn file(self) -> AnyView {
        self.0.input("file")
    }
}

/// The part of an [`Input`] that is not generic, so that its views are compiled once.
pub(super) struct Control<'f> {
    pub field: &'f AnyField,
    pub label: String,
    hint: String,
    pub placeholder: Option<String>,
    code: bool,
}

/// The attributes that every control has.
pub(super) struct Attributes {
    pub name: String,
    pub described_by: Option<String>,
    pub invalid: bool,
    pub disabled: bool,
}

impl Control<'_> {
    /// What is wrong with the field, as a sentence that starts with its label. The form's banner then links here.
    pub fn take_error(&self) -> Option<String> {
        let (name, mut state) = (self.field.name(), self.field.form.state());
        let failure = state.failure.as_mut()?;
        let error = failure.field_error.as_ref()?;
        if !error.field.strip_prefix(name).is_some_and(|rest| rest.is_empty() || rest.starts_with('[')) {
            return None;
        }
        failure.shown_at.get_or_insert_with(|| (name.to_owned(), self.label.clone()));
        Some(format!("{} {}.", self.label, error.problem))
    }

    pub fn labelled(&self, control: impl FnOnce(Attributes) -> AnyView) -> AnyView {
        let (name, error) = (self.field.name().to_owned(), self.take_error());
        let described_by = (!self.hint.is_empty() || error.is_some()).then(|| format!("{name}-notes"));
        let control = control(Attributes {
            name: name.clone(),
            described_by: described_by.clone(),
            invalid: error.is_some(),
            disabled: self.field.form.is_read_only(),
        });
        view! {
            <div class=if self.code { "field code" } else { "field" }>
                <label for=name>{self.label.clone()}</label>
                {control}
                {described_by.map(|id| notes_view(id, &self.hint, error))}
            </div>
        }
        .into_any()
    }

    fn input(&self, kind: &'static str) -> AnyView {
        let value = (!matches!(kind, "password" | "file")).then(|| self.field.raw());
        self.labelled(|Attributes { name, described_by, invalid, disabled }| {
            view! {
                <input
                    type=kind
                    id=name.clone()
                    name=name
                    value=value
                    placeholder=self.placeholder.clone()
                    disabled=disabled
                    autocomplete=if kind == "password" { "new-password" } else { "off" }
                    autocapitalize="off"
                    spellcheck="false"
                    aria-describedby=described_by
                    aria-invalid=invalid.then_some("true")
                    autofocus=invalid
                />
            }
            .into_any()
        })
    }

    fn area(&self, text: &str, rows: u8) -> AnyView {
        // Escaped here, because Leptos writes a textarea's children as they are. A browser drops the first line break.
        let content = format!("\n{}", text.replace('&', "&amp;").replace('<', "&lt;"));
        self.labelled(|Attributes { name, described_by, invalid, disabled }| {
            view! {
                <textarea
                    id=name.clone()
                    name=name
                    rows=rows
                    placeholder=self.placeholder.clone()
                    disabled=disabled
                    spellcheck="false"
                    autocomplete="off"
                    aria-describedby=described_by
                    aria-invalid=invalid.then_some("true")
                    autofocus=invalid
                    inner_html=content
                />
            }
            .into_any()
        })
    }

    fn select(&self, choices: Choices) -> AnyView {
        let is_long = choices.count() > MANY_OPTIONS && !self.field.form.is_read_only();
        let options = choices.render(&self.field.raw());
        self.labelled(|attributes| {
            let Attributes { name, described_by, invalid, disabled } = &attributes;
            let select = view! {
                <select
                    id=name.clone()
                    name=name.clone()
                    disabled=*disabled
                    aria-describedby=described_by.clone()
                    aria-invalid=invalid.then_some("true")
                    autofocus=*invalid
                >
                    {options}
                </select>
            };
            if is_long { super::picker::over_select(select.into_any(), attributes) } else { select.into_any() }
        })
    }
}

fn notes_view(id: String, hint: &str, error: Option<String>) -> AnyView {
    view! {
        <div id=id>
            {error.map(|error| view! { <p class="fault">{message(&error)}</p> })}
            {(!hint.is_empty()).then(|| view! { <p class="hint">{prose(hint)}</p> })}
        </div>
    }
    .into_any()
}
