//! `rolecall demo --company`: a made-up company of 600 people, the same at every run.
//!
//! It has 150 groups at two providers, 64 roles, 200 rules, 13 applications and half a year of history.

mod catalogue;
mod history;
mod people;
mod policy;

pub use history::{HISTORY_DAYS, seed};
pub use people::REALMS;
