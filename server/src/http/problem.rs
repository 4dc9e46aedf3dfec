//! Errors as `application/problem+json` (RFC 9457).

use axum::{
    Json,
    http::{HeaderValue, StatusCode, header},
    response::{IntoResponse, Response},
};
use schemars::JsonSchema;
use serde::Serialize;

use super::observe;
use crate::support::Error;

/// Also left in the response's extensions, from where the pages render it for browsers.
#[derive(Debug, Clone, Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct Problem {
    pub title: String,
    pub status: u16,
    pub detail: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub field: Option<String>,
    /// `lockout`, `drastic` or `guardrail`, which `?force=true` overrides; `unpreviewed`; or the code of a refused
    /// sign-in.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub code: Option<&'static str>,
    /// With the code `guardrail`: the names of those that would be broken.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub guardrails: Option<Vec<String>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub cause: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub remedy: Option<&'static str>,
    /// The `seq` of the audit event about it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub reference: Option<i64>,
    /// With status 500 or 503: the id under which the server's log has the cause.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub request_id: Option<String>,
}

impl Problem {
    pub fn new(status: StatusCode, detail: impl Into<String>) -> Self {
        let title = status.canonical_reason().unwrap_or("Error").to_owned();
        Self {
            title,
            status: status.as_u16(),
            detail: detail.into(),
            field: None,
            code: None,
            guardrails: None,
            cause: None,
            remedy: None,
            reference: None,
            request_id: None,
        }
    }

    /// The cause goes to the log, and not to the caller.
    fn server_error(error: &Error) -> Self {
        tracing::error!(%error);
        let request_id = observe::request_id();
        let problem = if error.is_database_outage() {
            Self::new(StatusCode::SERVICE_UNAVAILABLE, "The database is not available. Try again in a moment.")
        } else {
            let under = request_id.as_ref().map(|id| format!(", under the request id `{id}`")).unwrap_or_default();
            let detail = format!("Something went wrong. The server's log has the cause{under}.");
            let is_out_of_service = matches!(error, Error::Unavailable(_));
            Self::new(
                if is_out_of_service { StatusCode::SERVICE_UNAVAILABLE } else { StatusCode::INTERNAL_SERVER_ERROR },
                detail,
            )
        };
        Self { request_id, ..problem }
    }

    pub fn status_code(&self) -> StatusCode {
        StatusCode::from_u16(self.status).unwrap_or(StatusCode::INTERNAL_SERVER_ERROR)
    }
}

impl From<&Error> for Problem {
    fn from(error: &Error) -> Self {
        let status = match error {
            Error::Unauthenticated(_) => StatusCode::UNAUTHORIZED,
            Error::Forbidden(_) => StatusCode::FORBIDDEN,
            Error::NotFound(_) => StatusCode::NOT_FOUND,
            Error::Malformed(_) => StatusCode::BAD_REQUEST,
            Error::TooLarge(_) => StatusCode::PAYLOAD_TOO_LARGE,
            Error::Invalid(_) | Error::InFile { .. } => StatusCode::UNPROCESSABLE_ENTITY,
            Error::Duplicate(_)
            | Error::Conflict(_)
            | Error::Lockout
            | Error::Drastic(_)
            | Error::Guardrail(_)
            | Error::Unpreviewed => StatusCode::CONFLICT,
            Error::Busy(_) => StatusCode::SERVICE_UNAVAILABLE,
            Error::Stale(_) => StatusCode::PRECONDITION_FAILED,
            Error::Refused { refusal, reference } => {
                let code = refusal.code;
                return Self {
                    title: "Sign-in refused".into(),
                    status: code.status(),
                    code: Some(code.as_str()),
                    // What went wrong on the way to the provider is for the audit log, not for anyone who asks.
                    cause: (!code.is_outage()).then(|| refusal.detail.clone()),
                    remedy: Some(code.remedy()),
                    reference: *reference,
                    ..Self::new(StatusCode::FORBIDDEN, code.message())
                };
            }
            Error::Database(_) | Error::Unavailable(_) | Error::Internal(_) => return Self::server_error(error),
        };
        let field = error.field().map(|error| error.field.clone());
        let detail = format!("{error}{}", if field.is_some() { "." } else { "" });
        let code = match error {
            Error::Lockout => Some("lockout"),
            Error::Drastic(_) => Some("drastic"),
            Error::Guardrail(_) => Some("guardrail"),
            Error::Unpreviewed => Some("unpreviewed"),
            _ => None,
        };
        let guardrails = match error {
            Error::Guardrail(broken) => Some(broken.iter().map(|(name, _)| name.clone()).collect()),
            _ => None,
        };
        Self { field, code, guardrails, ..Self::new(status, detail) }
    }
}

impl IntoResponse for Problem {
    fn into_response(self) -> Response {
        let mut response = (self.status_code(), Json(&self)).into_response();
        response.headers_mut().insert(header::CONTENT_TYPE, HeaderValue::from_static("application/problem+json"));
        if response.status() == StatusCode::UNAUTHORIZED {
            response.headers_mut().insert(header::WWW_AUTHENTICATE, HeaderValue::from_static("Bearer"));
        }
        response.extensions_mut().insert(self);
        response
    }
}

impl IntoResponse for Error {
    fn into_response(self) -> Response {
        Problem::from(&self).into_response()
    }
}
