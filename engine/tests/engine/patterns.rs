//! The matches other than `equals`: `glob`, `regex` and `exists`.

use serde_json::{Value, json};

use crate::sample_company::{accepted, matches};

fn glob(pattern: &str) -> Value {
    json!({"match": "glob", "claimValue": pattern})
}

fn regex(pattern: &str) -> Value {
    json!({"match": "regex", "claimValue": pattern})
}

#[test]
fn equals_gives_no_character_a_special_meaning() {
    assert_eq!(accepted(json!({"claimValue": "s.*"}), &["sales", "s.x", "s.*"]), ["s.*"]);
}

#[test]
fn a_glob_covers_the_whole_value() {
    let sent = ["sales-eu", "SALES-", "sales-eu/north", "presales-eu", "sales"];
    assert_eq!(accepted(glob("sales-*"), &sent), ["sales-eu", "SALES-", "sales-eu/north"]);
    assert_eq!(accepted(glob("*-eu"), &sent), ["sales-eu", "presales-eu"]);
}

#[test]
fn a_question_mark_is_one_character_of_any_width() {
    assert_eq!(accepted(glob("tier-?"), &["tier-1", "tier-é", "tier-", "tier-12"]), ["tier-1", "tier-é"]);
}

#[test]
fn regex_syntax_is_plain_text_in_a_glob() {
    assert_eq!(accepted(glob("*@example.org"), &["a@example.org", "a@example-org"]), ["a@example.org"]);
    assert_eq!(accepted(glob("(a|b)+"), &["a", "ab", "(a|b)+"]), ["(a|b)+"]);
    assert_eq!(accepted(glob(r"EXAMPLE\*"), &[r"EXAMPLE\sales", "EXAMPLE*"]), [r"EXAMPLE\sales"]);
}

#[test]
fn a_regex_covers_the_whole_value_with_or_without_anchors() {
    for pattern in ["sales", "^sales$"] {
        assert_eq!(accepted(regex(pattern), &["ex-sales-staff", "presales", "sales2", "Sales"]), ["Sales"]);
    }
}

#[test]
fn every_alternative_covers_the_whole_value() {
    let sent = ["hr", "sales", "hr-eu", "hr-interns", "presales"];
    assert_eq!(accepted(regex("hr|hr-eu|sales"), &sent), ["hr", "sales", "hr-eu"]);
}

#[test]
fn a_line_of_a_value_is_not_the_whole_value() {
    for rule in [glob("sales"), regex("sales"), regex("^sales$"), regex("(?m)^sales$")] {
        assert_eq!(accepted(rule.clone(), &["sales\nhr", "hr\nsales", "sales"]), ["sales"], "{rule}");
    }
}

#[test]
fn a_trailing_newline_is_trimmed_from_a_group_but_not_from_an_identifier() {
    assert!(matches(regex("^sales$"), json!({"groups": ["sales\n"]})));
    let rule = json!({"claimPath": "sub", "match": "regex", "claimValue": "^user-1$"});
    assert_eq!(accepted(rule, &["user-1\n", "user-1"]), ["user-1"]);
}

#[test]
fn a_newline_does_not_hide_a_value_from_a_wildcard() {
    for rule in [glob("guest*"), regex("guest.*")] {
        assert!(matches(rule, json!({"groups": ["guest\nlist"]})));
    }
}

#[test]
fn a_pattern_that_would_backtrack_for_ever_is_answered() {
    let run = "a".repeat(5_000);
    assert_eq!(accepted(regex("(a+)+b"), &[&run, "aab"]), ["aab"]);
}

#[test]
fn exists_needs_at_least_one_value() {
    let exists = json!({"match": "exists", "claimValue": null});
    for groups in [json!("hr"), json!(["", "hr"]), json!(0), json!(false), json!({"hr": true})] {
        assert!(matches(exists.clone(), json!({"groups": groups})), "{groups}");
    }
    for groups in [json!(null), json!(" "), json!([]), json!([null, ""]), json!({}), json!({"hr": false})] {
        assert!(!matches(exists.clone(), json!({"groups": groups})), "{groups}");
    }
    assert!(!matches(exists, json!({})));
}

#[test]
fn the_required_text_is_the_longest_plain_run_that_no_match_can_do_without() {
    for (kind, value, text) in [
        ("equals", "Finance-Managers", Some("finance-managers")),
        ("equals", r"CORP\Finance", Some("finance")),
        ("equals", "Équipe", Some("quipe")),
        ("equals", "東京", None),
        ("glob", "*-ADMINS-?", Some("-admins-")),
        ("regex", "app(7)+-(read|write)s?", Some("app")),
        ("regex", "(team-)?ops", Some("ops")),
        ("regex", "ops|eng", None),
        ("regex", "(?i)ops", None),
        ("exists", "", None),
    ] {
        let spec = crate::sample_company::spec(json!({"match": kind, "claimValue": value, "targetId": "member"}));
        assert_eq!(
            rolecall_engine::Rule::compile("1", spec).unwrap().required_texts(),
            text.map(|it| vec![it.to_owned()]),
            "{value}"
        );
    }
}
