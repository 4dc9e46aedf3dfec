//! What every page that changes access is made of: the impact panel, and saving exactly what it showed.
//!
//! A form that is edited has a [`Preview`] inside it. A change that needs no editing is a [`Proposal`].

mod edits;
mod impact;
mod preview;
mod proposal;

pub use edits::edit_list;
pub use impact::{PEOPLE_SHOWN, impact_view};
pub use preview::{Preview, PreviewFields, refresh};
pub use proposal::Proposal;
