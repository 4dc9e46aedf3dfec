//! Keeping users' grants in step with their claims and the policy, and the record of who held what.

mod cause;
mod difference;
mod holders;
mod settle;
mod standing;
mod sweep;

pub(crate) use cause::RecentEdits;
pub use difference::Difference;
pub use holders::{Holder, Holding, Period, export_holders, holders};
pub(crate) use settle::end_sessions;
pub(crate) use standing::{Standing, any_admin, count_admins};
pub use sweep::{clear_expired, run_in_background, sweep_batch};
