//! `make fuzz`. An input that it reports goes into `engine/tests/engine/fuzz_findings.rs`.

#![no_main]

#[path = "../../engine/tests/engine/fuzz_checks.rs"]
mod checks;

libfuzzer_sys::fuzz_target!(|input: &[u8]| str::from_utf8(input).into_iter().for_each(checks::check));
