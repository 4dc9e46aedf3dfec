//! Sign-in, storage, services and the HTTP API.
//!
//! Each public module is a service. Its functions take the [`Rolecall`] instance and an [`Actor`], check the actor's
//! permission, and write a change together with its audit event. Pages, the API and the command line all call these.

pub mod access;
mod actor;
pub mod alerts;
mod allowance;
pub mod applications;
pub mod audit;
mod change;
mod check;
mod clock;
mod error;
mod freshness;
pub mod groups;
pub mod http;
pub mod input;
mod instance;
mod keyring;
pub mod maintenance;
pub mod mappings;
mod metrics;
pub mod oauth;
pub mod orgs;
pub mod overview;
pub mod policy;
mod progress;
pub mod providers;
pub mod recovery;
pub mod roles;
pub mod scim;
mod secret;
mod settings;
pub mod sign_in;
pub mod simulator;
mod snapshot;
mod spreadsheet;
mod storage;
pub mod tokens;
mod upstream;
pub mod users;
pub mod webhooks;

pub use actor::{Actor, ActorKind, ActorRef};
pub use change::Lockout;
pub use clock::Clock;
pub use error::{Error, Result};
pub use instance::Rolecall;
pub use keyring::SecretKey;
pub use progress::{Gauge, Progress};
pub use secret::Secret;
pub use settings::{Proxy, Settings, is_loopback};

/// One page of a long list.
#[derive(Debug, Clone)]
pub struct Page<T> {
    pub items: Vec<T>,
    /// The cursor that asks for the page after this one.
    pub next: Option<String>,
}

impl<T> Page<T> {
    /// Checks a requested page size, and supplies the default.
    fn size(limit: Option<usize>) -> Result<usize> {
        match limit.unwrap_or(100) {
            size @ 1..=1000 => Ok(size),
            _ => Err(Error::invalid("limit", "must be from 1 to 1,000")),
        }
    }

    /// `items` was fetched with one more than `size`, which tells whether there is a next page.
    fn cut(mut items: Vec<T>, size: usize, cursor: impl Fn(&T) -> String) -> Self {
        let more = items.len() > size;
        items.truncate(size);
        Self { next: items.last().filter(|_| more).map(cursor), items }
    }
}

/// Ids sort by the time at which they were made.
fn new_id() -> String {
    uuid::Uuid::now_v7().to_string()
}
