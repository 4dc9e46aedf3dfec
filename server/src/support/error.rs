//! Why a service did not do what it was asked. The HTTP layer turns each kind into a status.

use rolecall_engine::FieldError;

use super::Refusal;

pub type Result<T, E = Error> = std::result::Result<T, E>;

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("{0}")]
    Unauthenticated(String),
    #[error("{0}")]
    Forbidden(String),
    #[error("{0}")]
    NotFound(String),
    /// The request could not be read at all.
    #[error("{0}")]
    Malformed(String),
    #[error("{0}")]
    TooLarge(String),
    #[error(transparent)]
    Invalid(#[from] FieldError),
    #[error("{file}, line {line}: {problem}")]
    InFile { file: String, line: usize, problem: String },
    /// Something else already has this value.
    #[error(transparent)]
    Duplicate(FieldError),
    /// The change does not fit the way things stand.
    #[error("{0}")]
    Conflict(String),
    #[error(
        "This change would leave no person who is an admin. Force it (`?force=true`, `--force`) if that is what you want; \
         `rolecall recover` is then the way back in."
    )]
    Lockout,
    /// The change would cost so much that it has to be forced.
    #[error("{0} Force it (`?force=true`, `--force`) if that is what you want.")]
    Drastic(String),
    /// Someone else changed the thing since the caller read it.
    #[error("{0}")]
    Stale(String),
    /// The change would not do what its preview showed.
    #[error("The effect of this change is not the one that was previewed.")]
    Unpreviewed,
    /// A sign-in was refused. `reference` is the `seq` of the audit event that says so.
    #[error("{refusal}")]
    Refused { refusal: Refusal, reference: Option<i64> },
    #[error("the database failed: {0}")]
    Database(#[from] sqlx::Error),
    #[error("{0}")]
    Internal(String),
}

impl Error {
    pub fn invalid(field: impl Into<String>, problem: impl ToString) -> Self {
        Self::Invalid(FieldError::new(field, problem))
    }

    pub(crate) fn not_found(kind: impl std::fmt::Display, id: &str) -> Self {
        Self::NotFound(format!("There is no {kind} `{id}`."))
    }

    /// A field that names something that does not exist.
    pub(crate) fn unknown(field: &str, kind: impl std::fmt::Display, id: &str) -> Self {
        Self::invalid(field, format!("names the {kind} `{id}`, which does not exist"))
    }

    pub(crate) fn signed_out() -> Self {
        Self::Unauthenticated("Sign in, or send an API token as `Authorization: Bearer …`.".into())
    }

    /// Names the field by its path from an enclosing object.
    pub(crate) fn within(self, outer: &str) -> Self {
        match self {
            Self::Invalid(FieldError { field, problem }) => Self::invalid(format!("{outer}.{field}"), problem),
            other => other,
        }
    }

    /// The field at fault, if there is one.
    pub fn field(&self) -> Option<&FieldError> {
        match self {
            Self::Invalid(error) | Self::Duplicate(error) => Some(error),
            _ => None,
        }
    }
}

impl From<serde_json::Error> for Error {
    fn from(error: serde_json::Error) -> Self {
        Self::Internal(format!("stored data is not readable: {error}"))
    }
}

impl From<Refusal> for Error {
    fn from(refusal: Refusal) -> Self {
        Self::Refused { refusal, reference: None }
    }
}
