//! An admin's questions: where is it, how does it all connect, and why can this person not get in? Nothing here changes
//! anything.

mod check;
mod map;
mod search;
mod thing;
mod value;

pub use check::{AccessCheck, Answer, NearWay, check};
pub use map::{AccessMap, Column, Edge, Node, map};
pub use search::{Found, search};
pub use thing::{Hit, Kind, ProviderValue, Thing, describe};
pub use value::{Carriers, ValueDetail, carriers, value};
