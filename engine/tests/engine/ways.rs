//! How someone could come by a role that they lack.

use rolecall_engine::{Way, ways_to};
use serde_json::{Value, json};

use crate::sample_company::{Company, claims, day};

fn ways(company: &Company, fields: Value, role: &str) -> Vec<Way> {
    let (policy, decision) = (company.policy(), company.first_sign_in(fields.clone()));
    let role = policy.directory().role(role).unwrap();
    ways_to(&policy, (&company.provider, &claims(fields), &decision), &[role], company.now)
}

fn rule_ids(ways: &[Way]) -> Vec<&str> {
    ways.iter().map(|way| way.rule_id.as_str()).collect()
}

#[test]
fn the_way_that_needs_the_least_comes_first() {
    let company = Company::with([
        json!({"claimValue": "support", "providerId": "elsewhere"}),
        json!({"claimValue": "marketing"}),
        json!({"claimValue": "Suport"}),
        json!({"claimValue": "support", "conditions": {"claims": [{"claimPath": "country", "claimValue": "NZ"}]}}),
        json!({"claimValue": "support", "enabled": false}),
        json!({"claimValue": "support", "targetId": "viewer"}),
    ]);

    let ways = ways(&company, json!({"groups": ["support"], "country": "AU"}), "editor");

    assert_eq!(rule_ids(&ways), ["rule-4", "rule-3", "rule-2", "rule-1", "rule-0"]);
    assert!(ways[1].missing[0].contains("country"), "{:?}", ways[1]);
    assert!(ways[2].hint.as_ref().unwrap().contains("`support`"));
    assert_eq!(ways[3].missing, ["`groups` does not have `marketing`."]);
}

#[test]
fn a_rule_that_has_ended_says_so_and_what_else_is_missing() {
    let company = Company::with([json!({"expiresAt": day(-1)})]);
    assert_eq!(ways(&company, json!({"groups": ["sales"]}), "editor")[0].missing.len(), 1);
    assert_eq!(ways(&company, json!({"groups": []}), "editor")[0].missing[1], "`groups` does not have `sales`.");
}

#[test]
fn a_way_through_a_group_says_what_else_it_gives_and_comes_after_one_that_gives_less() {
    let company = Company::with([json!({"targetType": "group", "targetId": "writers"}), json!({"claimValue": "docs"})]);

    let ways = ways(&company, json!({"groups": []}), "editor");

    assert_eq!(rule_ids(&ways), ["rule-1", "rule-0"]);
    assert_eq!(ways[1].via_group.as_ref().unwrap().name, "writers");
    assert_eq!(ways[1].also_gives, ["viewer"]);
}

#[test]
fn a_deny_that_would_still_hold_it_back_is_named() {
    let company = Company::with([json!({}), json!({"claimValue": "guests", "effect": "deny"})]);

    let ways = ways(&company, json!({"groups": ["guests"]}), "editor");

    assert_eq!(rule_ids(&ways), ["rule-0"]);
    assert_eq!(ways[0].denied_by.as_ref().unwrap().rule_id(), Some("rule-1"));
}

#[test]
fn a_template_is_a_way_to_what_it_could_name_and_never_to_the_console() {
    let template = json!({
        "match": "regex", "claimValue": "dept-(.+)", "targetType": "group", "targetId": null, "targetTemplate": "team-$1"
    });
    let company = Company::with([template]);

    let to_viewer = ways(&company, json!({"groups": ["dept-blue"]}), "viewer");

    assert_eq!(to_viewer[0].missing, ["`groups` has no value that matches `dept-(.+)` and names `team-red`."]);
    assert_eq!(ways(&company, json!({"groups": ["dept-blue"]}), "admin"), []);
}

#[test]
fn a_condition_that_would_fail_too_is_named_beside_the_missing_value() {
    let company = Company::with([json!({"conditions": {"emailDomains": ["other.example"]}}), json!({})]);

    let ways = ways(&company, json!({"groups": []}), "editor");

    assert_eq!(rule_ids(&ways), ["rule-1", "rule-0"]);
    assert!(ways[1].missing[1].contains("other.example"), "{:?}", ways[1]);
}
