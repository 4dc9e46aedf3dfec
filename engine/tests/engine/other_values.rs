//! One test that takes several values.

use rolecall_engine::{Directory, Rule};
use serde_json::json;

use crate::sample_company::*;

#[test]
fn each_value_counts_as_the_first_does() {
    let rule = json!({"otherValues": ["Revenue", "growth"]});
    assert_eq!(accepted(rule.clone(), &["sales", "revenue", "GROWTH", "other"]), ["sales", "revenue", "GROWTH"]);
    assert_eq!(accepted(overlay(rule, json!({"caseSensitive": true})), &["Revenue", "revenue"]), ["Revenue"]);
}

#[test]
fn a_negated_condition_excludes_each_value() {
    let unless = json!({"claimPath": "groups", "claimValue": "interns", "otherValues": ["trainees"], "negate": true});
    let rule = json!({"conditions": {"claims": [unless]}});
    for (other, expected) in [("interns", false), ("trainees", false), ("staff", true)] {
        assert_eq!(matches(rule.clone(), json!({"groups": ["sales", other]})), expected, "{other}");
    }
}

#[test]
fn repeated_and_blank_values_are_dropped_and_the_rest_are_named() {
    let rule = Rule::compile("1", spec(json!({"otherValues": [" SALES", "", " growth "]}))).unwrap();
    let sentence = rule.spec().sentence(&Directory::default());
    assert_eq!(sentence, "When `groups` has `sales` or `growth`, give the role `editor`");
    assert_eq!(rule.required_texts().unwrap(), ["sales", "growth"]);
}

#[test]
fn only_equals_takes_other_values() {
    for fields in [
        json!({"match": "glob", "otherValues": ["a"]}),
        json!({"otherValues": ["a\u{7}"]}),
        json!({"otherValues": vec!["a"; 21]}),
    ] {
        assert_eq!(Rule::compile("1", spec(fields)).unwrap_err().field, "otherValues");
    }
}
