//! SCIM 2.0 (RFC 7643 and 7644): a provider pushes its users and groups, and accounts follow without a sign-in.

mod connection;
mod filter;
mod link;
mod members;
mod patch;
mod push;
mod read;
mod schema;
mod settings;
mod state;
mod write;

pub(crate) use connection::{Client, authenticate};
pub use connection::{ScimInput, ScimStatus, status};
pub(crate) use link::{Link, has_disabled, project_relink, refuse_if_deactivated, relink_account, with_pushed_groups};
pub(crate) use read::{Search, get, search};
pub(crate) use schema::{Kind, discover};
pub(crate) use settings::saved;
pub use settings::{connecting, disconnect, disconnecting, new_token, new_token_in, update, updating};
pub(crate) use write::{Edit, delete, save};

pub use crate::model::{GroupMode, GroupValue, ScimSettings};
use crate::support::Error;

/// An error, with its `scimType` if it has one.
#[derive(Debug)]
pub(crate) struct ScimError {
    pub scim_type: Option<&'static str>,
    pub error: Error,
}

impl ScimError {
    pub fn bad(scim_type: &'static str, detail: impl Into<String>) -> Self {
        Self { scim_type: Some(scim_type), error: Error::Malformed(detail.into()) }
    }

    fn value(detail: impl Into<String>) -> Self {
        Self::bad("invalidValue", detail)
    }
}

impl<E: Into<Error>> From<E> for ScimError {
    fn from(error: E) -> Self {
        match error.into() {
            error @ Error::Duplicate(_) => Self { scim_type: Some("uniqueness"), error },
            error @ Error::Invalid(_) => Self::value(format!("{error}.")),
            error @ Error::Malformed(_) => Self { scim_type: Some("invalidSyntax"), error },
            Error::Refused { refusal, .. } => Self::value(refusal.detail),
            error => Self { scim_type: None, error },
        }
    }
}

pub(crate) type ScimResult<T> = Result<T, ScimError>;
type Object = serde_json::Map<String, serde_json::Value>;

/// Attribute names in SCIM are case-insensitive.
fn member<'v>(object: &'v serde_json::Value, name: &str) -> &'v serde_json::Value {
    let found = object.as_object().into_iter().flatten().find(|(key, _)| key.eq_ignore_ascii_case(name));
    found.map_or(&serde_json::Value::Null, |(_, value)| value)
}

/// A list's items. Anything else counts as a list of one.
fn as_list(value: &serde_json::Value) -> &[serde_json::Value] {
    value.as_array().map_or(std::slice::from_ref(value), Vec::as_slice)
}
