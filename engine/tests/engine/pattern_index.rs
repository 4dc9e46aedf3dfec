//! Patterns are compiled in two parts and found through an index. Neither may change what one matches or captures.

use proptest::{collection::vec, prelude::*, sample::select};
use regex::RegexBuilder;
use rolecall_engine::{Rule, RuleSpec, TargetType};
use serde_json::json;

use crate::{
    sample_company::{Company, groups, roles},
    scenarios::for_all,
};

const PIECES: &[&str] = &[
    "a",
    "K",
    "s",
    "é",
    "-",
    "a",
    "-",
    r"\w",
    r"\W",
    r"\d",
    ".",
    ".*",
    "[a-k]",
    "[^a]",
    "(a|K-)",
    "(é|s)",
    "a?",
    "s+",
    "(?i:k)",
    "(?-i:S)",
    r"\b",
    "^",
    "$",
    "[é]*",
    r"\p{Lu}",
    "(?-u:[ak])",
    "|",
];
const LETTERS: &[&str] = &["a", "A", "k", "K", "s", "S", "é", "É", "-", "7"];

fn joined(pieces: &'static [&'static str], most: usize) -> impl Strategy<Value = String> {
    vec(select(pieces), 1..=most).prop_map(|pieces| pieces.concat())
}

#[test]
fn a_rule_matches_just_what_the_regex_crate_does() {
    for_all(
        1500,
        (joined(PIECES, 3), any::<bool>(), vec(joined(LETTERS, 3), 30)),
        |(pattern, exact, values), tally| {
            let whole = RegexBuilder::new(&format!(r"\A(?:{pattern})\z")).case_insensitive(!exact).build().unwrap();
            let company = Company::with([json!({"match": "regex", "claimValue": pattern, "caseSensitive": exact})]);
            for value in values {
                let matched = !company.first_sign_in(json!({"groups": [value]})).mapping.matched.is_empty();
                prop_assert_eq!(matched, whole.is_match(&value), "{} against {}", value, pattern);
                tally.note("a match beyond ASCII", matched && !value.is_ascii());
                tally.note("a match in another case", matched && !exact && value != value.to_lowercase());
            }
            Ok(())
        },
    );
}

#[test]
fn captures_are_the_same_within_ascii_and_beyond_it() {
    let rule = json!({
        "match": "regex", "claimValue": r"(é)?sq-(?<name>\w{3,20})", "targetType": "group", "targetId": null,
        "targetTemplate": "x-${name}", "autoCreate": true,
    });
    let decision = Company::with([rule]).first_sign_in(json!({"groups": ["SQ-red", "sq-grün", "ésq-blue", "sq-no"]}));
    assert_eq!(groups(&decision), ["x-blue", "x-grün", "x-red"]);
}

#[test]
fn among_many_patterns_each_is_found_by_its_start_or_its_end() {
    let noise =
        (0..300).map(|nth| json!({"match": "regex", "claimValue": format!("app{nth}-[a-z]+"), "targetId": "viewer"}));
    let company = Company::with(noise.chain([json!({"match": "glob", "claimValue": "*-Leads", "targetId": "viewer"})]));
    for (value, count) in [("APP7-x", 1), ("app7-leads", 2), ("sales-LEADS", 1), ("app300-x", 0), ("leads", 0)] {
        let decision = company.first_sign_in(json!({"groups": [value]}));
        assert_eq!(
            (decision.mapping.matched.len(), roles(&decision).contains(&"viewer")),
            (count, count > 0),
            "{value}"
        );
    }
}

#[test]
fn a_pattern_that_would_be_huge_is_refused_without_being_needed() {
    let spec = RuleSpec::new("groups", r"(\w{100}){100}", TargetType::Role, "r-viewer");
    let error = Rule::compile("huge", RuleSpec { match_kind: rolecall_engine::MatchKind::Regex, ..spec }).unwrap_err();
    assert!(error.problem.contains("exceeds size limit"), "{error}");
}
