//! Tests of the built binary as an operator meets it: its commands, its settings, the demo, and who gets which page.

#![allow(clippy::unwrap_used)]

mod cluster;
#[allow(dead_code, unused_imports)]
#[path = "../../server/tests/server/harness/mod.rs"]
mod harness;
mod process;

mod assets;
mod commands;
mod connections;
mod copying;
mod creating;
mod demo;
mod documented_commands;
mod faults;
mod hosted;
mod limits;
mod logging;
mod maintenance;
mod page_guards;
mod pages;
mod policy;
mod released_paths;
mod settings;
mod upgrades;
mod variables;
