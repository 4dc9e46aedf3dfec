//! Noticing what a provider changes. `observe` notes what each person's claims lose and gain, `weigh` has `assess`
//! judge that once the change has committed, and `describe` makes an alert of what was found.

mod assess;
mod describe;
mod observe;
mod weigh;

pub(crate) use assess::{Drifts, announce};
pub use describe::About;
pub(crate) use describe::{Described, describe, items_with, watch_of};
pub(crate) use observe::{Touched, observe};
pub(crate) use weigh::{Moves, Weighing, weigh, weigh_again, weigh_backlog};
