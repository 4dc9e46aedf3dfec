//! Request bodies and query strings, with errors that name the field or the limit.

use axum::{
    body::Bytes,
    extract::{FromRequest, FromRequestParts, Request},
    http::{StatusCode, request::Parts},
};
use serde::de::DeserializeOwned;
use serde_json::Value;

use crate::support::{Error, Result, input};

const BODY_TIMEOUT: std::time::Duration = std::time::Duration::from_secs(60);

/// At most 2 MiB, which is the framework's default limit.
pub struct Body(pub Bytes);

impl<S: Send + Sync> FromRequest<S> for Body {
    type Rejection = Error;

    async fn from_request(request: Request, state: &S) -> Result<Self> {
        let bytes = tokio::time::timeout(BODY_TIMEOUT, Bytes::from_request(request, state)).await;
        let bytes =
            bytes.map_err(|_| Error::Malformed("The request body took longer than the limit of 60 s.".into()))?;
        bytes.map(Self).map_err(|rejection| match rejection.status() {
            StatusCode::PAYLOAD_TOO_LARGE => {
                Error::TooLarge("The request body is larger than the limit of 2 MiB.".into())
            }
            _ => Error::Malformed("The request body could not be read.".into()),
        })
    }
}

impl Body {
    pub fn value(&self) -> Result<Value> {
        input::parse_json(&self.0)
    }

    pub fn json<T: DeserializeOwned>(&self, read_only: &[&str]) -> Result<T> {
        input::from_json(self.value()?, read_only)
    }

    pub fn form<T: DeserializeOwned>(&self) -> Result<T> {
        input::from_form(&self.0)
    }
}

/// The query string. An empty filter is no filter, but in a write an empty value is an error: a script whose variable
/// is unset must not give for good, or everywhere, what it meant to give for a day or in one organisation.
pub struct Params<T>(pub T);

impl<T: DeserializeOwned, S: Send + Sync> FromRequestParts<S> for Params<T> {
    type Rejection = Error;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Self> {
        let query = parts.uri.query().unwrap_or_default().as_bytes();
        match url::form_urlencoded::parse(query).find(|(_, value)| value.is_empty() && !parts.method.is_safe()) {
            Some((name, _)) => Err(Error::invalid(name, "is empty; give a value, or leave it out")),
            None => input::from_form(query).map(Self),
        }
    }
}
