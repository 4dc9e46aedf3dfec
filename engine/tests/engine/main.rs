//! The rule engine's contract, through its public API: one module per topic.

#![allow(clippy::unwrap_used)]

mod conditions;
mod deny;
mod doubt;
mod drift;
mod drift_simulation;
mod expiry;
mod explanations;
mod fuzz_checks;
mod fuzz_findings;
mod limits;
mod naive_evaluator;
mod organisations;
mod other_values;
mod overlap;
mod parser_properties;
mod paths;
mod pattern_index;
mod patterns;
mod permissions;
mod properties;
mod review_lists;
mod sample_company;
mod scenarios;
mod search;
mod sessions;
mod sources;
mod split;
mod strict;
mod sync_modes;
mod templates;
mod validation;
mod values;
mod ways;
