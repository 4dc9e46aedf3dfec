//! The bottom layer: errors, time, secrets and input. It uses nothing else in this crate.

mod address_guard;
pub mod clock;
pub mod csv_input;
mod error;
pub mod input;
pub mod keyring;
mod page;
mod progress;
pub mod rate_limit;
mod refusal;
pub mod secret;
mod settings;
pub mod spreadsheet;

pub use address_guard::AddressGuard;
pub use clock::Clock;
pub(crate) use error::in_words;
pub use error::{Error, Result};
pub use keyring::SecretKey;
pub use page::Page;
pub use progress::{Gauge, Progress};
pub use refusal::{Code, Refusal, Retry};
pub use secret::Secret;
pub use settings::{Proxy, Settings, is_loopback};
use tokio::runtime::RuntimeFlavor;

/// Ids sort by the time at which they were made.
pub(crate) fn new_id() -> String {
    uuid::Uuid::now_v7().to_string()
}

/// For work on the CPU that may be long: the runtime's other tasks move to another thread meanwhile.
pub(crate) fn blocking_if<T>(is_long: bool, work: impl FnOnce() -> T) -> T {
    let has_threads = |runtime: tokio::runtime::Handle| runtime.runtime_flavor() == RuntimeFlavor::MultiThread;
    if is_long && tokio::runtime::Handle::try_current().is_ok_and(has_threads) {
        tokio::task::block_in_place(work)
    } else {
        work()
    }
}
