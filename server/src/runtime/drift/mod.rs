//! Noticing what a provider changes. `observe` notes what each person's claims lose and gain, `assess` weighs that before
//! the change commits, and `describe` makes an alert of what was found.

mod assess;
mod describe;
mod observe;

pub(crate) use assess::{Drifts, assess, judge, settle};
pub use describe::About;
pub(crate) use describe::{Described, describe, items_with, watch_of};
pub(crate) use observe::{Touched, observe};
