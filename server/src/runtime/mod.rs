//! What every service runs on: the instance, the actor, the policy's snapshot, the write transaction, and the caches.

mod actor;
mod cause;
mod change;
mod difference;
pub mod freshness;
mod instance;
pub mod metrics;
mod outbox;
mod passes;
mod settle;
mod snapshot;
mod standing;
mod sweep;

pub use actor::Actor;
pub(crate) use cause::RecentEdits;
pub(crate) use change::Change;
pub use change::Lockout;
pub use difference::Difference;
pub use instance::Rolecall;
pub(crate) use outbox::Subscriptions;
pub use outbox::Topic;
pub(crate) use passes::{Pass, Passes};
pub(crate) use settle::end_sessions;
pub(crate) use snapshot::Snapshot;
pub(crate) use standing::{Standing, any_admin, count_admins};
pub use sweep::{clear_expired, run_in_background, sweep_batch};
