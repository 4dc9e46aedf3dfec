//! The parts of pages that run in the browser. Each adds to a page that already works without it.

mod copy;
mod dom;
mod live;
mod option_filter;
mod picker;
mod zone;

pub use copy::CopyButton;
pub use live::{Live, LiveForm, Region};
pub use option_filter::OptionFilter;
pub use picker::{Offer, Offers, Picker};
pub use zone::{ZONE_COOKIE, ZoneReporter};

#[cfg(feature = "hydrate")]
#[wasm_bindgen::prelude::wasm_bindgen]
pub fn hydrate() {
    leptos::mount::hydrate_islands();
}

/// Gives the response of a server function the error's status.
#[cfg(feature = "ssr")]
fn failure(error: rolecall_server::Error) -> leptos::prelude::ServerFnError {
    let problem = rolecall_server::http::Problem::from(&error);
    leptos::prelude::expect_context::<leptos_axum::ResponseOptions>().set_status(problem.status_code());
    leptos::prelude::ServerFnError::new(problem.detail)
}
