//! Forms and query strings, as structs.
//!
//! [`form!`](declare::form) declares a struct whose fields each have a name and a kind. A field holds no value itself:
//! it is a typed handle on the [`Form`] behind the struct, which keeps the text exactly as it was typed. So a page can
//! show that text again after an error, and setting a field takes only `&self`.
//!
//! Fields are named as in the API, so a service's error finds its field by name.

mod choices;
mod declare;
mod field;
mod input;
mod picker;
mod render;
mod rows;
mod unlabelled;

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use axum::{
    extract::{FromRequest, Multipart, Request, multipart::MultipartError},
    http::StatusCode,
};
pub use choices::Choices;
pub(crate) use declare::form;
pub use declare::{Bind, Fields, Scope};
pub use field::{AnyField, Choice, Date, File, Flag, List, Number, Target, Text, Time};
pub use render::submit;
use rolecall_engine::FieldError;
use rolecall_server::{
    Error, Result,
    http::{Body, Problem},
};
pub use rows::{Row, Rows};

use super::Done;

form! {
    /// The fields that any form or query can have.
    pub struct CommonFields {
        /// A clicked suggestion, as `field=text`.
        pub pick: Text = "pick",
        /// The time zone that the form's times were shown in.
        zone: Text = "zone",
        /// The notice to show after a redirect.
        pub done: Choice<Done> = "done",
        /// The list that the person came from. See [`Whereabouts`](crate::shell::Whereabouts).
        pub back: Text = "back",
    }
}

/// What was typed, and what was wrong with it. A clone is another handle on the same form.
///
/// A page with no fields of its own, such as a confirmation, takes this in place of a struct.
#[derive(Clone, Default)]
pub struct Form(Arc<Mutex<State>>);

#[derive(Default)]
struct State {
    values: Vec<(String, String)>,
    failure: Option<Failure>,
    /// Why it is shown again, if nothing was wrong with it.
    notice: Option<&'static str>,
    /// The viewer may look but not change.
    read_only: bool,
}

#[derive(Clone)]
struct Failure {
    problem: Problem,
    field_error: Option<FieldError>,
    /// The name and label of the field that shows the error, once that has been rendered.
    shown_at: Option<(String, String)>,
}

impl<S: Send + Sync> FromRequest<S> for Form {
    type Rejection = Error;

    async fn from_request(request: Request, state: &S) -> Result<Self> {
        Body::from_request(request, state).await.map(|Body(bytes)| Self::parse(&bytes))
    }
}

impl Form {
    /// A clicked suggestion replaces what its field held.
    pub fn parse(encoded: &[u8]) -> Self {
        let form = Self::with_values(url::form_urlencoded::parse(encoded).into_owned().collect());
        if let Some((name, text)) = form.common().pick.get().split_once('=') {
            form.replace(name, vec![text.to_owned()]);
        }
        form
    }

    /// Fills the form from a `multipart/form-data` body. `on_file` gets each file's name and content.
    pub async fn read_multipart(
        &self,
        mut parts: Multipart,
        on_file: impl Fn(&str, &[u8]),
    ) -> Result<(), MultipartError> {
        while let Some(part) = parts.next_field().await? {
            match (part.name().unwrap_or_default().to_owned(), part.file_name().map(str::to_owned)) {
                (_, Some(file_name)) => on_file(&file_name, &part.bytes().await?),
                (name, None) => self.replace(&name, vec![part.text().await?]),
            }
        }
        Ok(())
    }

    /// This form, seen through the fields of `F`.
    pub fn typed<F: Fields>(&self) -> F {
        F::bind(Scope::root(self))
    }

    pub fn common(&self) -> CommonFields {
        self.typed()
    }

    /// Empties every field but these.
    pub fn keep_only(&self, fields: &[&AnyField]) {
        self.state().values.retain(|(name, _)| fields.iter().any(|field| field.name() == name));
    }

    pub fn has_failed(&self) -> bool {
        self.state().failure.is_some()
    }

    pub fn notify(&self, notice: &'static str) {
        self.state().notice = Some(notice);
    }

    pub fn is_read_only(&self) -> bool {
        self.state().read_only
    }

    pub fn status(&self) -> StatusCode {
        self.state().failure.as_ref().map_or(StatusCode::OK, |failure| failure.problem.status_code())
    }

    /// Whether the field that the error is about was left empty.
    pub fn left_empty(&self, error: &FieldError) -> bool {
        !self.is_filled(&error.field)
    }

    /// `path` with this form as its query string, less any notice.
    pub fn url(&self, path: &str) -> String {
        self.copy_for_link().encode_onto(path)
    }

    /// Whether [`Self::url`] would have a query string.
    pub fn has_values(&self) -> bool {
        !self.url("").is_empty()
    }

    fn with_values(values: Vec<(String, String)>) -> Self {
        Self(Arc::new(Mutex::new(State { values, ..State::default() })))
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn is_filled(&self, name: &str) -> bool {
        self.state().first(name).is_some_and(|value| !value.is_empty())
    }

    fn replace(&self, name: &str, values: Vec<String>) {
        let mut state = self.state();
        state.values.retain(|(other, _)| other != name);
        state.values.extend(values.into_iter().map(|value| (name.to_owned(), value)));
    }

    fn copy_for_link(&self) -> Self {
        let copy = Self::with_values(self.state().values.clone());
        copy.common().done.clear();
        copy
    }

    /// As [`Self::url`], with any notice. Empty values are left out.
    pub fn encode_onto(&self, path: &str) -> String {
        let state = self.state();
        let filled = state.values.iter().filter(|(_, value)| !value.is_empty());
        match url::form_urlencoded::Serializer::new(String::new()).extend_pairs(filled).finish() {
            query if query.is_empty() => path.to_owned(),
            query if path.contains('?') => format!("{path}&{query}"),
            query => format!("{path}?{query}"),
        }
    }

    /// Keeps an error that the person can do something about, to show with what they typed. Others are passed on.
    pub fn keep_error(&self, error: Error) -> Result<()> {
        if error.is_server_error() || matches!(error, Error::Unauthenticated(_)) {
            return Err(error);
        }
        let (problem, field_error) = (Problem::from(&error), error.field().cloned());
        self.state().failure = Some(Failure { problem, field_error, shown_at: None });
        Ok(())
    }
}

impl State {
    fn first(&self, name: &str) -> Option<&str> {
        self.values.iter().find(|(other, _)| other == name).map(|(_, value)| value.as_str())
    }
}
