//! Rolecall's pages. They are rendered on the server and work as plain forms; a few islands make parts of them live.
//!
//! A page parses its request, calls services and renders. It has no SQL and decides nothing about access. Only
//! [`islands`] is compiled to WebAssembly.

#![recursion_limit = "256"]

pub mod islands;
#[cfg(feature = "ssr")]
mod pages;
#[cfg(feature = "ssr")]
mod routes;
#[cfg(feature = "ssr")]
mod shell;
#[cfg(feature = "ssr")]
mod ui;
#[cfg(feature = "ssr")]
mod wire;

#[cfg(feature = "ssr")]
pub use shell::{Assets, router};
