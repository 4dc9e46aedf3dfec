//! Running an installation: alerts, figures, background work, backups and recovery.

pub mod alerts;
mod background;
mod cautions;
mod cleanup;
mod drift;
mod likely_cause;
pub mod maintenance;
pub(crate) mod metrics;
pub mod overview;
pub mod recovery;

pub use background::run_in_background;
pub use cleanup::clear_expired;
