//! What every service runs on: the instance, the actor, the policy's snapshot, the write transaction, and the caches.

pub mod accounts;
mod actor;
pub mod alerts;
mod cause;
mod change;
mod difference;
pub mod freshness;
pub mod groups;
mod instance;
pub mod metrics;
pub mod outbox;
mod passes;
pub mod settle;
mod snapshot;
mod standing;
mod sweep;
mod unmapped;

pub use actor::Actor;
pub(crate) use actor::token_access;
pub(crate) use cause::RecentEdits;
pub(crate) use change::Change;
pub use change::Lockout;
pub use difference::Difference;
pub use instance::Rolecall;
pub(crate) use outbox::Subscriptions;
pub use outbox::Topic;
pub(crate) use passes::{Pass, Passes};
pub(crate) use snapshot::Snapshot;
pub(crate) use standing::{Standing, any_admin, count_admins};
pub use sweep::sweep_batch;
pub use unmapped::UnmappedValue;
pub(crate) use unmapped::{alert_on_new_values, keep_unmapped};
