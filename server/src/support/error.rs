//! Why a service did not do what it was asked. The HTTP layer turns each kind into a status.

use rolecall_engine::FieldError;
use sqlx::sqlite::SqliteError;

use super::Refusal;

/// Result codes: PERM, BUSY, LOCKED, NOMEM, READONLY, INTERRUPT, IOERR, CORRUPT, FULL, CANTOPEN, PROTOCOL and NOTADB.
const SQLITE_OUTAGES: [i32; 12] = [3, 5, 6, 7, 8, 9, 10, 11, 13, 14, 15, 26];
/// SQLSTATE codes, and whole classes of them.
const POSTGRES_OUTAGES: [&str; 13] = [
    "08",    // connection exception
    "25006", // read-only transaction, as on a standby
    "25P03", // idle in transaction for too long
    "25P04", // transaction timeout
    "28",    // invalid authorization
    "3D000", // no such database
    "40",    // serialization failure or deadlock
    "53",    // out of disk, memory or connections
    "55000", // the database does not accept connections
    "55P03", // lock timeout
    "57",    // shutdown, start-up or statement timeout
    "58",    // I/O error
    "XX001", // corrupt data
];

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
    /// An outage, or a bug in a query: [`Self::is_unavailable`] tells which.
    #[error("the database failed: {0}")]
    Database(#[from] sqlx::Error),
    /// The database failed in a way that takes this node out of service for now.
    #[error("{0}")]
    Unavailable(String),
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

    /// Whether the database is down, busy, full or read-only, so that the same request may succeed later.
    pub fn is_unavailable(&self) -> bool {
        match self {
            Self::Database(error) => is_outage(error),
            other => matches!(other, Self::Unavailable(_)),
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

fn is_outage(error: &sqlx::Error) -> bool {
    use sqlx::Error::{Database, Io, PoolClosed, PoolTimedOut, Protocol, Tls, WorkerCrashed};
    let Database(error) = error else {
        return matches!(error, Io(_) | Tls(_) | Protocol(_) | PoolTimedOut | PoolClosed | WorkerCrashed);
    };
    let code = error.code().unwrap_or_default();
    if error.try_downcast_ref::<SqliteError>().is_some() {
        // An extended result code has the primary one in its low byte.
        code.parse::<i32>().is_ok_and(|code| SQLITE_OUTAGES.contains(&(code & 0xFF)))
    } else {
        POSTGRES_OUTAGES.iter().any(|prefix| code.starts_with(prefix))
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
