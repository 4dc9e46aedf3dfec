//! One rule that leaves another nothing to do.

use serde_json::{Value, json};

use crate::sample_company::*;

/// Whether the first covers the second, and whether it overrides it.
fn overlap(first: &Value, second: &Value) -> [bool; 2] {
    let company = Company::with([first, second].map(|rule| overlay(json!({"targetId": "r-editor"}), rule.clone())));
    let [first, second] = [&company.rules[0], &company.rules[1]];
    [first.covers(second, &company.policy()), first.overrides(second)]
}

#[test]
fn a_wider_rule_covers_a_narrower_one_and_not_the_other_way_round() {
    for (wide, narrow) in [
        (json!({"match": "glob", "claimValue": "s*"}), json!({})),
        (json!({"match": "exists", "claimValue": ""}), json!({"match": "regex", "claimValue": "s.+"})),
        (json!({"otherValues": ["ops"]}), json!({})),
        (json!({}), json!({"caseSensitive": true})),
        (json!({}), json!({"providerId": "one"})),
        (json!({}), json!({"expiresAt": day(9)})),
        (json!({}), json!({"conditions": {"emailDomains": ["example.org"]}})),
        (json!({}), json!({"conditions": {"claims": [{"claimPath": "amr", "claimValue": "mfa"}]}})),
    ] {
        assert_eq!(
            [overlap(&wide, &narrow), overlap(&narrow, &wide)],
            [[true, false], [false, false]],
            "{wide} {narrow}"
        );
        let deny = |rule: &Value| overlay(rule.clone(), json!({"effect": "deny"}));
        assert_eq!([overlap(&deny(&wide), &narrow), overlap(&deny(&narrow), &wide)], [[false, true], [false, false]]);
    }
}

#[test]
fn the_target_and_the_organisation_have_to_agree() {
    let (plain, in_north) = (json!({}), json!({"org": "o-north"}));
    assert_eq!(overlap(&json!({"targetType": "group", "targetId": "g-writers"}), &plain), [true, false]);
    assert_eq!(overlap(&json!({"targetId": "r-viewer"}), &plain), [false, false]);
    assert_eq!(overlap(&plain, &in_north), [false, false]);
    assert_eq!(overlap(&json!({"effect": "deny"}), &in_north), [false, true]);
    assert_eq!(overlap(&json!({"effect": "deny", "org": "o-north"}), &plain), [false, false]);
}

#[test]
fn a_group_that_can_be_denied_does_not_stand_in_for_its_role() {
    let group = json!({"targetType": "group", "targetId": "g-writers"});
    let deny = overlay(group.clone(), json!({"claimValue": "temps", "effect": "deny"}));
    let company = Company::with([group, json!({"targetId": "r-editor"}), deny]);
    assert!(!company.rules[0].covers(&company.rules[1], &company.policy()));
}
