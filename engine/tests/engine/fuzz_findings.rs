//! Inputs that the fuzzer starts from or has found.

use crate::fuzz_checks::check;

#[test]
fn the_seeds_hold() {
    ["path\na.b\na\nb", "template\nteam-$1\nred-1"].into_iter().for_each(check);
}
