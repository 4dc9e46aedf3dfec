//! A form's state: what was typed, and what was wrong with it.
//!
//! Fields are named as in the API, so a service's error finds its field by name.

mod input;

use std::sync::{Arc, OnceLock};

use axum::{
    extract::{FromRequest, Request},
    http::StatusCode,
};
use chrono::{Datelike, NaiveDate, NaiveDateTime};
use chrono_tz::Tz;
pub use input::{Choices, submit};
use leptos::prelude::*;
use rolecall_engine::{FieldError, Timestamp};
use rolecall_server::{
    Error, Lockout, Result,
    http::{Body, Problem},
};

use super::{Callout, Tone, href, prose, time::instant};

const LOCAL_TIME: &str = "%Y-%m-%dT%H:%M";

#[derive(Debug, Clone, Default)]
pub struct Form {
    fields: Vec<(String, String)>,
    problem: Option<Problem>,
    fault: Option<FieldError>,
    /// What forcing the change would do, where that is the way on.
    if_forced: Option<String>,
    /// The name and label of the field that is showing the fault, once it has been rendered.
    shown_at: Arc<OnceLock<(String, String)>>,
    /// The viewer may look but not change.
    read_only: bool,
}

impl<S: Send + Sync> FromRequest<S> for Form {
    type Rejection = Error;

    async fn from_request(request: Request, state: &S) -> Result<Self> {
        Body::from_request(request, state).await.map(|Body(bytes)| Self::parse(&bytes))
    }
}

impl Form {
    /// Clicking a suggestion submits `pick=field=text`, which takes the place of what that field held.
    pub fn parse(encoded: &[u8]) -> Self {
        let mut form = Self { fields: url::form_urlencoded::parse(encoded).into_owned().collect(), ..Self::default() };
        if let Some((name, text)) = form.get("pick").to_owned().split_once('=') {
            form.set(name, text);
        }
        form
    }

    pub fn set(&mut self, name: &str, value: impl ToString) {
        self.set_all(name, [value.to_string()]);
    }

    pub fn set_all(&mut self, name: &str, values: impl IntoIterator<Item = String>) {
        self.fields.retain(|(other, _)| other != name);
        self.fields.extend(values.into_iter().map(|value| (name.to_owned(), value)));
    }

    pub fn set_flag(&mut self, name: &str, on: bool) {
        self.set_all(name, on.then(|| "on".to_owned()));
    }

    pub fn set_time(&mut self, name: &str, at: Option<Timestamp>, zone: Tz) {
        let format =
            |at: Timestamp| if at.timestamp_millis() % 60_000 == 0 { LOCAL_TIME } else { "%Y-%m-%dT%H:%M:%S%.f" };
        self.set_all(name, at.map(|at| at.with_timezone(&zone).format(format(at)).to_string()));
    }

    pub fn with(mut self, name: &str, value: impl ToString) -> Self {
        self.set(name, value);
        self
    }

    pub fn editable_if(self, editable: bool) -> Self {
        Self { read_only: !editable, ..self }
    }

    pub fn is_read_only(&self) -> bool {
        self.read_only
    }

    /// The numbers, up to `last`, of the rows of `list` in which any of `names` is filled in. Its fields are named as
    /// the API names them in errors: `list[0].name`.
    pub fn used_rows(&self, list: &str, names: &[&str], last: usize) -> Vec<usize> {
        (0..=last)
            .filter(|index| names.iter().any(|name| self.given(&format!("{list}[{index}].{name}")).is_some()))
            .collect()
    }

    /// Moves these rows up over any others, so that row `n` is item `n` of what is saved, and gets its errors.
    pub fn keep_rows(&mut self, list: &str, rows: &[usize]) {
        let renumber =
            |name: &str| match name.strip_prefix(list).and_then(|rest| rest.strip_prefix('[')?.split_once(']')) {
                Some((index, rest)) => {
                    rows.iter().position(|row| row.to_string() == index).map(|row| format!("{list}[{row}]{rest}"))
                }
                None => Some(name.to_owned()),
            };
        self.fields = self.fields.iter().filter_map(|(name, value)| Some((renumber(name)?, value.clone()))).collect();
    }

    /// Exactly as typed; empty if absent.
    pub fn get(&self, name: &str) -> &str {
        self.fields.iter().find(|(other, _)| other == name).map_or("", |(_, value)| value)
    }

    /// Trimmed, if anything was typed.
    pub fn given(&self, name: &str) -> Option<String> {
        Some(self.get(name).trim().to_owned()).filter(|text| !text.is_empty())
    }

    pub fn all(&self, name: &str) -> Vec<String> {
        self.fields.iter().filter(|(other, _)| other == name).map(|(_, value)| value.clone()).collect()
    }

    pub fn has(&self, name: &str) -> bool {
        !self.get(name).is_empty()
    }

    /// Items that are separated by spaces, commas or line breaks.
    pub fn words(&self, name: &str) -> Vec<String> {
        let words = self.get(name).split(|c: char| c.is_whitespace() || c == ',');
        words.filter(|word| !word.is_empty()).map(str::to_owned).collect()
    }

    pub fn lines(&self, name: &str) -> Vec<String> {
        self.get(name).lines().map(str::trim).filter(|line| !line.is_empty()).map(str::to_owned).collect()
    }

    /// The value of a list whose options are the serde names of `T`.
    pub fn choice<T: serde::de::DeserializeOwned>(&self, name: &str) -> Result<Option<T>> {
        let parse = |text: String| {
            serde_json::from_value(text.into()).map_err(|_| Error::invalid(name, "is not one of the choices"))
        };
        self.given(name).map(parse).transpose()
    }

    pub fn date(&self, name: &str) -> Result<Option<NaiveDate>> {
        let parse = |text: String| text.parse().ok().filter(|day: &NaiveDate| (1970..=9999).contains(&day.year()));
        self.given(name)
            .map(|text| parse(text).ok_or_else(|| Error::invalid(name, "must be a date such as 2030-01-31")))
            .transpose()
    }

    /// Read in the time zone that the field was shown with, which travels in the form.
    pub fn time(&self, name: &str) -> Result<Option<Timestamp>> {
        let Some(text) = self.given(name) else { return Ok(None) };
        let local = NaiveDateTime::parse_from_str(&text, LOCAL_TIME).or_else(|_| text.parse()).ok();
        let local = local.filter(|local| local.year() <= 9999);
        let local = local.ok_or_else(|| Error::invalid(name, "must be a date and time such as 2030-01-31T17:00"))?;
        Ok(Some(instant(local, self.get("zone").parse().unwrap_or(Tz::UTC))))
    }

    pub fn lockout(&self) -> Lockout {
        Lockout::forced_if(self.has("force"))
    }

    /// The address of this `GET` form with some of its fields changed. An empty value removes the field.
    pub fn link(&self, path: &str, changes: &[(&str, &str)]) -> String {
        let kept = self
            .fields
            .iter()
            .filter(|(name, _)| name != "done" && !changes.iter().any(|(changed, _)| changed == name));
        href(path, kept.map(|(name, value)| (name.as_str(), value.as_str())).chain(changes.iter().copied()))
    }

    /// Keeps an error that the person can do something about, to show with what they typed. Others are passed on.
    pub fn failed(self, error: Error) -> Result<Self> {
        if matches!(error, Error::Database(_) | Error::Internal(_) | Error::Unauthenticated(_)) {
            return Err(error);
        }
        let if_forced = match &error {
            Error::Lockout => Some(
                "This would leave no person who is an admin. `rolecall recover` would then be the only way back in."
                    .to_owned(),
            ),
            Error::Drastic(consequence) => Some(consequence.clone()),
            _ => None,
        };
        Ok(Self {
            if_forced,
            problem: Some(Problem::from(&error)),
            fault: error.field().cloned(),
            shown_at: Arc::default(),
            ..self
        })
    }

    pub fn status(&self) -> StatusCode {
        self.problem.as_ref().map_or(StatusCode::OK, Problem::status_code)
    }

    pub fn fault_is_in(&self, names: &[&str]) -> bool {
        self.fault.as_ref().is_some_and(|fault| names.iter().any(|name| fault.field.starts_with(name)))
    }

    /// What is wrong with one field, as a sentence that starts with its label.
    fn take_fault(&self, name: &str, label: &str) -> Option<String> {
        let is_here = |fault: &&FieldError| {
            fault.field.strip_prefix(name).is_some_and(|rest| rest.is_empty() || rest.starts_with('['))
        };
        let fault = self.fault.as_ref().filter(is_here)?;
        _ = self.shown_at.set((name.to_owned(), label.to_owned()));
        Some(format!("{label} {}.", fault.problem))
    }

    /// Build it after the fields, so that it can point at the one that shows the fault.
    pub fn banner(&self) -> AnyView {
        let Some(problem) = &self.problem else { return ().into_any() };
        let message = match self.shown_at.get() {
            Some((name, label)) => {
                view! { "That did not work: check " <a href=format!("#{name}")>{label.clone()}</a> "." }.into_any()
            }
            None if self.if_forced.is_some() => view! {
                <p>{self.if_forced.as_deref().map(prose)}</p>
                {self.checkbox("force", "Do it anyway", "")}
            }
            .into_any(),
            None => prose(&problem.detail),
        };
        view! { <div role="alert"><Callout tone=Tone::Bad>{message}</Callout></div> }.into_any()
    }

    /// The form itself, around its fields. The server checks them, so that there is one wording of each error.
    pub fn post(&self, action: impl Into<String>, fields: impl IntoAny) -> AnyView {
        let fields = fields.into_any();
        view! { <form class="stack" method="post" action=action.into() novalidate>{self.banner()} {fields}</form> }
            .into_any()
    }

    /// Like [`Self::post`], for a form with a file in it.
    pub fn upload(&self, action: &'static str, fields: impl IntoAny) -> AnyView {
        let fields = fields.into_any();
        view! { <form class="stack" method="post" action=action enctype="multipart/form-data" novalidate>{self.banner()} {fields}</form> }.into_any()
    }

    /// A row of filters, whose state lives in the address.
    pub fn filters(&self, action: &'static str, button: &'static str, fields: impl IntoAny) -> AnyView {
        let (fields, narrowed) = (fields.into_any(), self.link(action, &[]) != action);
        view! {
            {self.banner()}
            <form class="filters" method="get" action=action role="search">
                {fields}
                <div class="actions">
                    <button class="button">{button}</button>
                    {narrowed.then(|| view! { <a class="button quiet" href=action>"Clear"</a> })}
                </div>
            </form>
        }
        .into_any()
    }
}
