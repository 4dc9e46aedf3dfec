//! Why a service did not do what it was asked. The HTTP layer turns each kind into a status.

use std::io::ErrorKind;

use rolecall_engine::FieldError;
use sqlx::postgres::{PgDatabaseError, PgSeverity};

use super::Refusal;

/// Result codes: PERM, BUSY, LOCKED, NOMEM, READONLY, INTERRUPT, IOERR, CORRUPT, FULL, CANTOPEN, PROTOCOL and NOTADB.
const SQLITE_OUTAGES: [i32; 12] = [3, 5, 6, 7, 8, 9, 10, 11, 13, 14, 15, 26];
/// SQLSTATE codes, and prefixes of them. Beside these, any error that ends the connection is an outage.
const POSTGRES_OUTAGES: [&str; 9] = [
    "080",   // connection exception; not 08P01, which a wrong number of arguments causes
    "25006", // read-only transaction, as on a standby
    "40",    // serialization failure or deadlock
    "53",    // out of disk or memory
    "55P03", // lock timeout
    "57",    // shutdown or statement timeout
    "58",    // I/O error
    "XX001", // corrupt data
    "XX002", // corrupt index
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
    /// The change would break these guardrails, each given by its name and with the reason.
    #[error("{} Force it (`?force=true`, `--force`) if that is what you want.", guardrails_broken(.0))]
    Guardrail(Vec<(String, String)>),
    /// Too much of this kind of work is under way.
    #[error("{0}")]
    Busy(String),
    /// Someone else changed the thing since the caller read it.
    #[error("{0}")]
    Stale(String),
    /// The change would not do what its preview showed.
    #[error("The effect of this change is not the one that was previewed.")]
    Unpreviewed,
    /// A sign-in was refused. `reference` is the `seq` of the audit event that says so.
    #[error("{refusal}")]
    Refused { refusal: Refusal, reference: Option<i64> },
    /// An outage, or a bug in a query: [`Self::is_database_outage`] tells which.
    #[error("the database failed: {}", in_words(.0))]
    Database(#[from] sqlx::Error),
    /// An internal error that takes this node out of service until it is mended.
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

    /// Whether the cause is on the server, so that the text is for its log and not for the caller.
    pub fn is_server_error(&self) -> bool {
        matches!(self, Self::Database(_) | Self::Unavailable(_) | Self::Internal(_))
    }

    /// Whether the database is down, busy, full or read-only, so that the same request may succeed later.
    pub fn is_database_outage(&self) -> bool {
        matches!(self, Self::Database(error) if is_outage(error))
    }

    /// Whether nothing answers at the database's address, or it is starting. A wrong password or certificate is not this.
    pub fn is_database_not_up(&self) -> bool {
        match self {
            Self::Database(sqlx::Error::Io(error)) => {
                !matches!(error.kind(), ErrorKind::InvalidData | ErrorKind::InvalidInput | ErrorKind::PermissionDenied)
            }
            Self::Database(sqlx::Error::Database(error)) => match error.code().as_deref() {
                // Starting or stopping; no connection to spare.
                Some("57P03" | "53300") => true,
                // PgBouncer has this one code for everything.
                Some("08P01") => ["server", "timeout"].iter().any(|word| error.message().contains(word)),
                _ => false,
            },
            _ => false,
        }
    }

    /// The same to a caller, for telling several of one failure.
    pub(crate) fn for_another(&self) -> Self {
        match self {
            Self::Database(error) if is_outage(error) => Self::Database(sqlx::Error::Protocol(error.to_string())),
            other => Self::Internal(other.to_string()),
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

fn guardrails_broken(broken: &[(String, String)]) -> String {
    Vec::from_iter(broken.iter().map(|(name, why)| format!("This would break the guardrail `{name}`: {why}.")))
        .join(" ")
}

/// Without the line of PostgreSQL's own source, which would be taken for one of the operator's.
pub(crate) fn in_words(error: &sqlx::Error) -> String {
    let Some(answer) = error.as_database_error() else { return error.to_string() };
    // A prepared statement exists already, or does not exist.
    if matches!(answer.code().as_deref(), Some("42P05" | "26000")) {
        let remedy = "use session mode, or PgBouncer 1.21 or later with `max_prepared_statements` above 0";
        return format!("{}. A pooler in transaction mode does that: {remedy}", answer.message());
    }
    answer.message().to_owned()
}

fn is_outage(error: &sqlx::Error) -> bool {
    use sqlx::Error::{Database, Io, PoolClosed, PoolTimedOut, Protocol, Tls, WorkerCrashed};
    let Database(error) = error else {
        return matches!(error, Io(_) | Tls(_) | Protocol(_) | PoolTimedOut | PoolClosed | WorkerCrashed);
    };
    let code = error.code().unwrap_or_default();
    match error.try_downcast_ref::<PgDatabaseError>() {
        Some(error) => {
            matches!(error.severity(), PgSeverity::Fatal | PgSeverity::Panic)
                || POSTGRES_OUTAGES.iter().any(|prefix| code.starts_with(prefix))
        }
        // SQLite's extended result code has the primary one in its low byte.
        None => code.parse::<i32>().is_ok_and(|code| SQLITE_OUTAGES.contains(&(code & 0xFF))),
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
