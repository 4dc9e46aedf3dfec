//! The kinds of field, and how each is read and filled.

use std::{marker::PhantomData, ops::Deref, str::FromStr};

use chrono::{Datelike, NaiveDate, NaiveDateTime};
use chrono_tz::Tz;
use rolecall_engine::{TargetType, Timestamp};
use rolecall_server::{Error, Result};
use serde::{Serialize, de::DeserializeOwned};

use super::{Bind, Form, Scope};
use crate::{ui::time::local_to_utc, wire};

const LOCAL_TIME: &str = "%Y-%m-%dT%H:%M";
/// What a browser sends for a ticked checkbox.
pub(super) const ON: &str = "on";

pub type Text = Field<kind::Text>;
pub type Flag = Field<kind::Flag>;
/// Any number of values under one name.
pub type List = Field<kind::List>;
pub type Number<T> = Field<kind::Number<T>>;
/// A variant of the enum `T`, by its serde name.
pub type Choice<T> = Field<kind::Choice<T>>;
pub type Date = Field<kind::Date>;
/// A date and a time of day.
pub type Time = Field<kind::Time>;
/// A group or a role, as `group:ID` or `role:ID`.
pub type Target = Field<kind::Target>;
/// A file to upload. Read it with [`Form::read_multipart`].
pub type File = Field<kind::File>;

mod kind {
    use std::marker::PhantomData;

    pub struct Text;
    pub struct Flag;
    pub struct List;
    pub struct Number<T>(PhantomData<T>);
    pub struct Choice<T>(PhantomData<T>);
    pub struct Date;
    pub struct Time;
    pub struct Target;
    pub struct File;
}

/// A field of the kind `K`.
pub struct Field<K>(AnyField, PhantomData<K>);

impl<K> Bind for Field<K> {
    fn bind(scope: Scope) -> Self {
        Self(AnyField::bind(scope), PhantomData)
    }
}

impl<K> Deref for Field<K> {
    type Target = AnyField;

    fn deref(&self) -> &AnyField {
        &self.0
    }
}

/// What fields of all kinds have in common.
pub struct AnyField {
    pub(super) form: Form,
    name: String,
}

impl Bind for AnyField {
    fn bind(Scope { form, name }: Scope) -> Self {
        Self { form, name }
    }
}

impl AnyField {
    pub fn name(&self) -> &str {
        &self.name
    }

    pub fn is_filled(&self) -> bool {
        self.form.is_filled(&self.name)
    }

    /// Whether the request had it, even if empty.
    pub fn is_sent(&self) -> bool {
        self.form.state().first(&self.name).is_some()
    }

    pub fn text_or(&self, usual: &str) -> String {
        self.raw_trimmed().unwrap_or_else(|| usual.to_owned())
    }

    /// `path` with the form as its query string, in which this field has `text`, and `without` have nothing.
    pub fn link(&self, path: &str, text: &str, without: &[&Self]) -> String {
        let copy = self.form.copy_for_link();
        copy.replace(&self.name, vec![text.to_owned()]);
        without.iter().for_each(|field| copy.replace(&field.name, Vec::new()));
        copy.encode_onto(path)
    }

    pub fn clear(&self) {
        self.form.replace(&self.name, Vec::new());
    }

    /// An error that this field will show, after its label.
    pub fn invalid(&self, problem: &str) -> Error {
        Error::invalid(&self.name, problem)
    }

    /// Whether the form's error is about this field or a part of it.
    pub fn has_error(&self) -> bool {
        let state = self.form.state();
        let error = state.failure.as_ref().and_then(|failure| failure.field_error.as_ref());
        error.is_some_and(|error| error.field.starts_with(&self.name))
    }

    /// Exactly as typed; empty if absent.
    pub(super) fn raw(&self) -> String {
        self.form.state().first(&self.name).unwrap_or_default().to_owned()
    }

    pub(super) fn raw_all(&self) -> Vec<String> {
        let state = self.form.state();
        state.values.iter().filter(|(name, _)| *name == self.name).map(|(_, value)| value.clone()).collect()
    }

    fn raw_trimmed(&self) -> Option<String> {
        Some(self.raw().trim().to_owned()).filter(|text| !text.is_empty())
    }

    fn set_raw(&self, text: String) {
        self.form.replace(&self.name, vec![text]);
    }
}

impl Text {
    /// Exactly as typed; empty if absent.
    pub fn get(&self) -> String {
        self.raw()
    }

    pub fn trimmed(&self) -> String {
        self.optional().unwrap_or_default()
    }

    /// Trimmed, if anything was typed.
    pub fn optional(&self) -> Option<String> {
        self.raw_trimmed()
    }

    /// Items that are separated by spaces, commas or line breaks.
    pub fn words(&self) -> Vec<String> {
        let is_separator = |c: char| c.is_whitespace() || c == ',';
        self.raw().split(is_separator).filter(|word| !word.is_empty()).map(str::to_owned).collect()
    }

    pub fn lines(&self) -> Vec<String> {
        self.raw().lines().map(str::trim).filter(|line| !line.is_empty()).map(str::to_owned).collect()
    }

    pub fn set(&self, text: &str) {
        self.set_raw(text.to_owned());
    }

    pub fn set_optional(&self, text: Option<&str>) {
        self.set(text.unwrap_or_default());
    }
}

impl Flag {
    pub fn get(&self) -> bool {
        self.is_filled()
    }

    pub fn set(&self, on: bool) {
        if on { self.set_raw(ON.to_owned()) } else { self.clear() }
    }
}

impl List {
    pub fn get(&self) -> Vec<String> {
        self.raw_all()
    }

    pub fn set(&self, values: Vec<String>) {
        self.form.replace(&self.name, values);
    }
}

impl<T: FromStr + ToString> Number<T> {
    /// For a number that people do not type, such as a page's. Anything else counts as absent.
    pub fn get(&self) -> Option<T> {
        self.raw().parse().ok()
    }

    pub fn required(&self) -> Result<T> {
        self.raw().trim().parse().map_err(|_| self.invalid("must be a whole number"))
    }

    pub fn set(&self, number: T) {
        self.set_raw(number.to_string());
    }
}

impl<T: DeserializeOwned> Choice<T> {
    pub fn get(&self) -> Result<Option<T>> {
        let parse = |text| wire::from_text(text).ok_or_else(|| self.invalid("is not one of the choices"));
        self.raw_trimmed().map(parse).transpose()
    }

    /// Like [`Self::get`], but an unknown value counts as absent.
    pub fn known(&self) -> Option<T> {
        wire::from_text(self.raw())
    }
}

impl<T: Serialize> Choice<T> {
    pub fn set(&self, choice: T) {
        self.set_raw(wire::to_text(&choice));
    }
}

impl Date {
    pub fn get(&self) -> Result<Option<NaiveDate>> {
        let Some(text) = self.raw_trimmed() else { return Ok(None) };
        let day = text.parse().ok().filter(|day: &NaiveDate| (1970..=9999).contains(&day.year()));
        day.map(Some).ok_or_else(|| self.invalid("must be a date such as 2030-01-31"))
    }

    pub fn set(&self, day: NaiveDate) {
        self.set_raw(day.to_string());
    }
}

impl Time {
    /// Read in the time zone that the field was shown with, which travels in the form.
    pub fn get(&self) -> Result<Option<Timestamp>> {
        let Some(text) = self.raw_trimmed() else { return Ok(None) };
        let local = NaiveDateTime::parse_from_str(&text, LOCAL_TIME).or_else(|_| text.parse()).ok();
        let local = local.filter(|local| local.year() <= 9999);
        let local = local.ok_or_else(|| self.invalid("must be a date and time such as 2030-01-31T17:00"))?;
        Ok(Some(local_to_utc(local, self.form.common().zone.get().parse().unwrap_or(Tz::UTC))))
    }

    pub fn set(&self, at: Option<Timestamp>, zone: Tz) {
        let Some(at) = at else { return self.clear() };
        let format = if at.timestamp_millis() % 60_000 == 0 { LOCAL_TIME } else { "%Y-%m-%dT%H:%M:%S%.f" };
        self.set_raw(at.with_timezone(&zone).format(format).to_string());
    }
}

impl Target {
    /// The value of the option that stands for this target.
    pub fn option(kind: TargetType, id: &str) -> String {
        format!("{kind}:{id}")
    }

    /// The id is empty where a rule names its target by a template.
    pub fn get(&self) -> Result<(TargetType, String)> {
        let parse = |(kind, id): (&str, &str)| Some((wire::from_text(kind.to_owned())?, id.to_owned()));
        self.raw().split_once(':').and_then(parse).ok_or_else(|| self.invalid("has to be chosen"))
    }

    pub fn set(&self, kind: TargetType, id: &str) {
        self.set_raw(Self::option(kind, id));
    }
}
