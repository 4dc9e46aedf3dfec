//! The plain data that the layers above share. Nothing here does I/O.

mod event;
mod preset;

pub(crate) use event::Entry;
pub use event::{Cause, CauseKind, Event, EventType, Subject};
pub use preset::Preset;
