//! The server through its HTTP API and services, against a scripted provider.
//!
//! The tests run on SQLite; under `scripts/with-postgres`, the same ones run on PostgreSQL.

#![allow(clippy::unwrap_used)]

mod accounts;
mod admission;
mod api;
mod applications;
mod audit_log;
mod audit_review;
mod authorization;
mod batches;
mod bearer;
mod changes;
mod claim_mappings;
mod console;
mod csv_files;
mod delegation;
mod doubt;
mod drift;
mod erasure;
mod external;
mod forward;
mod gathering;
mod guardrails;
mod guards;
mod harness;
mod history;
mod issued_tokens;
mod labels;
mod later;
mod layers;
mod leavers;
mod leftovers;
mod limits;
mod locking;
mod mfa;
mod model;
mod nodes;
mod openapi;
mod operator;
mod organisations;
mod permissions;
mod presets;
mod preview;
mod provider_options;
mod proxy_check;
mod rechecks;
mod renewal;
mod retention;
mod rule_health;
mod scim;
mod scim_clients;
mod scim_groups;
mod shortcuts;
mod side_doors;
mod sign_in;
mod sign_out;
mod signing_keys;
mod simulator;
mod slips;
mod sync;
mod upstream;
mod verification;
mod webhook_parts;
mod webhooks;
