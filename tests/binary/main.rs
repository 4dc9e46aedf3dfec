//! Tests of the built binary as an operator meets it: its commands, its settings, the demo, and who gets which page.

#![allow(clippy::unwrap_used)]

#[allow(dead_code, unused_imports)]
#[path = "../../server/tests/server/harness/mod.rs"]
mod harness;
mod process;

mod assets;
mod commands;
mod demo;
mod documented_commands;
mod faults;
mod limits;
mod logging;
mod maintenance;
mod page_guards;
mod pages;
mod policy;
mod released_paths;
mod settings;
mod upgrades;
