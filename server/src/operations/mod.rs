//! Running an installation: alerts, figures, background work, backups and recovery.

pub mod alerts;
pub mod maintenance;
pub mod overview;
pub mod recovery;
