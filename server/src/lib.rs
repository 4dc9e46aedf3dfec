//! Sign-in, storage, services and the HTTP API.
//!
//! The public modules are the services, beside [`http`] and [`input`]. A service's functions take the [`Rolecall`]
//! instance and an [`Actor`], check the actor's permission, and write a change together with its audit event. Pages,
//! the API and the command line all call these.
//!
//! Each layer uses only those below it; see docs/architecture.md.
//!
//! ```text
//! http
//! services
//! runtime
//! storage, upstream
//! model
//! support
//! ```

pub mod applications;
pub mod audit;
pub mod changes;
mod directory;
pub mod explore;
pub mod guardrails;
pub mod history;
pub mod http;
pub mod mappings;
mod model;
mod operations;
pub mod policy;
pub mod providers;
mod runtime;
pub mod scim;
pub mod sign_in;
pub mod simulator;
mod storage;
mod support;
mod upstream;
pub mod webhooks;

pub use applications::oauth;
pub use directory::{groups, orgs, roles, tokens, users};
pub use mappings::labels;
pub use model::{ActorKind, ActorRef};
pub use operations::{alerts, maintenance, overview, recovery};
pub use runtime::{Actor, Lockout, Rolecall};
pub use support::{
    Clock, Error, Gauge, Page, Progress, Proxy, Result, Secret, SecretKey, Settings, input, is_loopback, spreadsheet,
};

/// Who holds what, and the background work that keeps it up to date.
pub mod access {
    pub use crate::{
        audit::{Holder, Period, export_holders, holders, permission_holders},
        model::Holding,
        operations::{clear_expired, run_in_background},
        runtime::{Difference, sweep_batch},
    };
}
