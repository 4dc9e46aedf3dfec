//! Labelled inputs that show what a [`Form`] holds, and its error where that is theirs.

use leptos::prelude::*;
use rolecall_engine::text::count;
use rolecall_server::mappings::Suggestion;

use super::Form;
use crate::{shell::Viewer, ui::prose};

/// The options of a list, as value and label, in groups. A group with an empty name has no heading.
#[derive(Debug, Clone, Default)]
pub struct Choices(Vec<(&'static str, Vec<(String, String)>)>);

impl Choices {
    pub fn of<V: Into<String>, L: Into<String>>(options: impl IntoIterator<Item = (V, L)>) -> Self {
        Self::default().group("", options)
    }

    pub fn group<V: Into<String>, L: Into<String>>(
        mut self,
        name: &'static str,
        options: impl IntoIterator<Item = (V, L)>,
    ) -> Self {
        let options: Vec<_> = options.into_iter().map(|(value, label)| (value.into(), label.into())).collect();
        self.0.extend((!options.is_empty()).then_some((name, options)));
        self
    }

    /// Keeps a value that is not on offer, such as the id of something deleted, so that it is not changed unseen.
    fn including(self, value: &str) -> Self {
        let offered =
            value.is_empty() || self.0.iter().flat_map(|(_, options)| options).any(|(other, _)| other == value);
        self.group("", (!offered).then_some((value, value)))
    }
}

#[must_use]
pub struct Field<'f> {
    form: &'f Form,
    name: String,
    label: String,
    hint: String,
    placeholder: Option<String>,
    code: bool,
}

/// The attributes that tie an input to its hint and its error.
struct Wiring {
    name: String,
    described_by: Option<String>,
    invalid: bool,
    disabled: bool,
}

impl Form {
    pub fn field(&self, name: impl Into<String>, label: impl Into<String>) -> Field<'_> {
        Field {
            form: self,
            name: name.into(),
            label: label.into(),
            hint: String::new(),
            placeholder: None,
            code: false,
        }
    }

    pub fn hidden(&self, name: &'static str) -> AnyView {
        self.has(name).then(|| view! { <input type="hidden" name=name value=self.get(name).to_owned() /> }).into_any()
    }

    pub fn checkbox(&self, name: &str, label: &str, hint: &str) -> AnyView {
        let fault = self.take_fault(name, label);
        let (name, checked) = (name.to_owned(), self.has(name));
        let notes = (!hint.is_empty() || fault.is_some()).then(|| format!("{name}-notes"));
        view! {
            <div class="field check">
                <label>
                    <input type="checkbox" id=name.clone() name=name checked=checked disabled=self.is_read_only() aria-describedby=notes.clone() />
                    {label.to_owned()}
                </label>
                {notes.map(|id| notes_view(id, hint, fault))}
            </div>
        }
        .into_any()
    }

    /// Submit buttons that put a text in a field. With the live island, they do so without leaving the page.
    pub fn suggestions(&self, name: &'static str, suggestions: &[Suggestion]) -> AnyView {
        let worth_offering =
            !self.is_read_only() && suggestions.iter().any(|suggestion| suggestion.text != self.get(name).trim());
        let button = |suggestion: &Suggestion| {
            view! {
                <button class="chip pick" name="pick" value=format!("{name}={}", suggestion.text)>
                    <bdi>{suggestion.text.clone()}</bdi>
                    <span class="kind">{format!(" {}", count(suggestion.users, "user"))}</span>
                </button>
            }
        };
        match suggestions {
            [only] if !worth_offering => {
                view! { <span class="hint">{format!("Seen in the claims of {}.", count(only.users, "user"))}</span> }
                    .into_any()
            }
            _ => worth_offering.then(|| suggestions.iter().map(button).collect_view()).into_any(),
        }
    }
}

fn notes_view(id: String, hint: &str, fault: Option<String>) -> AnyView {
    view! {
        <div id=id>
            {fault.map(|fault| view! { <p class="fault">{prose(&fault)}</p> })}
            {(!hint.is_empty()).then(|| view! { <p class="hint">{prose(hint)}</p> })}
        </div>
    }
    .into_any()
}

impl Field<'_> {
    pub fn hint(self, hint: impl Into<String>) -> Self {
        Self { hint: hint.into(), ..self }
    }

    pub fn placeholder(self, example: impl Into<String>) -> Self {
        Self { placeholder: Some(example.into()), ..self }
    }

    /// For text in which every character counts.
    pub fn code(self) -> Self {
        Self { code: true, ..self }
    }

    fn wrap(&self, control: impl FnOnce(Wiring) -> AnyView) -> AnyView {
        let fault = self.form.take_fault(&self.name, &self.label);
        let described_by = (!self.hint.is_empty() || fault.is_some()).then(|| format!("{}-notes", self.name));
        let (name, disabled) = (self.name.clone(), self.form.is_read_only());
        let control = control(Wiring { name, described_by: described_by.clone(), invalid: fault.is_some(), disabled });
        view! {
            <div class=if self.code { "field code" } else { "field" }>
                <label for=self.name.clone()>{self.label.clone()}</label>
                {control}
                {described_by.map(|id| notes_view(id, &self.hint, fault))}
            </div>
        }
        .into_any()
    }

    /// `kind` is the input's type. A password is never written back into the page.
    pub fn input(self, kind: &'static str) -> AnyView {
        let value = (!matches!(kind, "password" | "file")).then(|| self.form.get(&self.name).to_owned());
        self.wrap(|Wiring { name, described_by, invalid, disabled }| {
            view! {
                <input type=kind id=name.clone() name=name value=value placeholder=self.placeholder.clone() disabled=disabled
                    autocomplete=if kind == "password" { "new-password" } else { "off" } autocapitalize="off" spellcheck="false"
                    aria-describedby=described_by aria-invalid=invalid.then_some("true") autofocus=invalid />
            }
            .into_any()
        })
    }

    pub fn text(self) -> AnyView {
        self.input("text")
    }

    /// A date and time. Read it with [`Form::time`].
    pub fn time(self) -> AnyView {
        let zone =
            self.form.given("zone").and_then(|zone| zone.parse().ok()).unwrap_or(expect_context::<Viewer>().zone);
        let hint = format!("{} In {zone} time.", self.hint);
        (self.hint(hint).input("datetime-local"), view! { <input type="hidden" name="zone" value=zone.to_string() /> })
            .into_any()
    }

    pub fn area(self, rows: u8) -> AnyView {
        // Escaped here, because Leptos writes a textarea's children as they are. A browser drops the first line break.
        let content = format!("\n{}", self.form.get(&self.name).replace('&', "&amp;").replace('<', "&lt;"));
        self.wrap(|Wiring { name, described_by, invalid, disabled }| {
            view! {
                <textarea id=name.clone() name=name rows=rows placeholder=self.placeholder.clone() disabled=disabled spellcheck="false"
                    autocomplete="off" aria-describedby=described_by aria-invalid=invalid.then_some("true") autofocus=invalid inner_html=content />
            }
            .into_any()
        })
    }

    pub fn select(self, choices: Choices) -> AnyView {
        let chosen = self.form.get(&self.name);
        let groups = choices.including(chosen).0.into_iter().map(|(group, options)| {
            let option = |(value, label): (String, String)| view! { <option selected=value == chosen value=value.clone()>{label}</option> };
            let options = options.into_iter().map(option).collect_view();
            if group.is_empty() { options.into_any() } else { view! { <optgroup label=group>{options}</optgroup> }.into_any() }
        });
        self.wrap(|Wiring { name, described_by, invalid, disabled }| {
            view! {
                <select id=name.clone() name=name disabled=disabled aria-describedby=described_by aria-invalid=invalid.then_some("true") autofocus=invalid>
                    {groups.collect_view()}
                </select>
            }
            .into_any()
        })
    }

    /// Any number of the options. Read them with [`Form::all`].
    pub fn checkboxes(self, options: impl IntoIterator<Item = String>) -> AnyView {
        let (chosen, fault) = (self.form.all(&self.name), self.form.take_fault(&self.name, &self.label));
        let option = |value: String| {
            let (checked, disabled) = (chosen.contains(&value), self.form.is_read_only());
            view! { <label><input type="checkbox" name=self.name.clone() value=value.clone() checked=checked disabled=disabled /> {value.clone()}</label> }
        };
        view! {
            <fieldset class="field" id=self.name.clone()>
                <legend>{self.label.clone()}</legend>
                <div class="options">{options.into_iter().map(option).collect_view()}</div>
                {notes_view(format!("{}-notes", self.name), &self.hint, fault)}
            </fieldset>
        }
        .into_any()
    }
}

/// The form's main button, or a note for someone who may only look.
pub fn submit(form: &Form, label: &'static str) -> AnyView {
    if form.is_read_only() {
        return view! { <p class="hint">"You can see this, but not change it."</p> }.into_any();
    }
    view! { <div class="actions"><button class="button primary">{label}</button></div> }.into_any()
}
