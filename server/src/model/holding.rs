//! The record of who held what.

use rolecall_engine::{Timestamp, Trace};
use schemars::JsonSchema;
use serde::Serialize;

/// One reason for which a user held something, and for how long.
#[derive(Debug, Clone, Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct Holding {
    #[serde(skip)]
    pub user_id: String,
    #[serde(skip)]
    pub user_name: String,
    #[serde(flatten)]
    pub trace: Trace,
    pub since: Timestamp,
    pub until: Option<Timestamp>,
}
