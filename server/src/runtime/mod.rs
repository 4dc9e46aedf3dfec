//! What every service runs on: the instance, the actor, the policy's snapshot, the write transaction, and the caches.

pub mod accounts;
mod actor;
pub mod admission;
pub mod alerts;
mod cause;
mod change;
pub mod check_cache;
mod difference;
pub mod evaluation;
pub mod groups;
mod instance;
pub mod invalidation;
pub mod metrics;
pub mod outbox;
mod snapshot;
mod sweep;
mod unmapped;
mod user_access;

pub use actor::Actor;
pub(crate) use actor::token_access;
pub(crate) use cause::RecentEdits;
pub(crate) use change::Change;
pub use change::Lockout;
pub(crate) use check_cache::{CachedCheck, CheckCache};
pub use difference::Difference;
pub use instance::Rolecall;
pub(crate) use outbox::Subscriptions;
pub use outbox::Topic;
pub(crate) use snapshot::Snapshot;
pub use sweep::sweep_batch;
pub use unmapped::UnmappedValue;
pub(crate) use unmapped::{alert_on_new_values, keep_unmapped};
pub(crate) use user_access::{UserAccess, any_admin, count_admins};
