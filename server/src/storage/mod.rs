//! All the SQL, written once for SQLite and PostgreSQL. Nothing here checks a permission or writes an audit event.

pub mod alerts;
pub mod applications;
pub mod audit;
mod audit_search;
pub mod changed_users;
pub mod claim_moves;
pub mod counters;
mod database;
pub mod directory;
pub mod drifts;
pub mod expiring_records;
pub mod grants;
pub mod guardrails;
pub mod holdings;
mod insert;
pub mod labels;
pub mod managed;
pub mod oauth;
pub mod policy_undo;
pub mod providers;
mod query;
pub mod rule_usage;
pub mod rules;
pub mod scim;
pub mod seen_values;
pub mod sessions;
pub mod state;
pub mod tokens;
pub mod user_pages;
pub mod users;
pub mod webhooks;
mod writer;

pub(crate) use database::{Conn, Db};
use insert::{columns, insert_into, insert_rows, upsert};
use query::{Query, sql};
