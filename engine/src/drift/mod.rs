//! Drift: what a provider sends has changed for many people at once, in a way that rules feel.
//!
//! One person's claims cannot tell a move from a fault. [`shifts`] says what one person lost and gained, the caller
//! keeps that for a few days, and [`detect`] weighs what has gathered about one claim or value.

mod detect;
mod lifted;
mod repair;
mod watch;

pub use detect::{Finding, GainedValue, Loss, MEMORY, MIN_PEOPLE, Signs, Symptom, Verdict, detect};
pub use lifted::{LiftedDeny, lifted_denies};
pub use repair::Repair;
pub use watch::{Presence, Shift, Watch, shifts};
