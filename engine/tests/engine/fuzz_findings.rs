//! Inputs that the fuzzer starts from or has found.

use crate::fuzz_checks::check;

#[test]
fn the_seeds_hold() {
    ["path\na.b\na\nb", "template\nteam-$1\nred-1"].into_iter().for_each(check);
}

#[test]
fn a_path_that_its_escapes_make_too_long_for_a_rule_is_not_offered() {
    check(&format!("path\n.\n{}", "\0".repeat(180)));
}
