//! What counts as a loss, what many losses amount to, and how rules are repaired.

use chrono::TimeDelta;
use rolecall_engine::{
    Timestamp,
    drift::{Finding, GainedValue, Loss, Presence, Shift, Signs, Symptom, Verdict, Watch, detect, shifts},
};
use serde_json::{Value, json};

use crate::sample_company::*;

fn shifted(rules: impl IntoIterator<Item = Value>, before: Value, after: Value) -> Vec<Shift> {
    let company = Company::with(rules).stripping("app-");
    shifts(&company.policy(), &company.provider, [&claims(before), &claims(after)], company.now)
}

#[test]
fn a_loss_counts_only_where_a_rule_feels_it() {
    let template = json!({"match": "regex", "claimValue": "(sales|ops)", "targetId": null, "targetTemplate": "$1"});
    let unless = json!({"claimValue": "x", "conditions": {"claims": [{"claimPath": "groups", "claimValue": "sales", "negate": true}]}});
    for (rule, after, is_felt) in [
        (json!({}), "other", true),
        (json!({}), "SALES", false),
        (json!({}), "app-sales", false),
        (json!({"caseSensitive": true}), "SALES", true),
        (json!({"otherValues": ["other"]}), "other", false),
        (json!({"match": "glob", "claimValue": "s*"}), "support", false),
        (json!({"match": "exists", "claimValue": ""}), "other", false),
        (json!({"enabled": false}), "other", false),
        (json!({"providerId": "another"}), "other", false),
        (template, "ops", true),
        (unless, "other", true),
    ] {
        let found = shifted([rule.clone()], json!({"groups": ["sales"]}), json!({"groups": [after]}));
        assert_eq!(found.iter().any(|shift| shift.lost == ["sales"]), is_felt, "{rule} {after}");
    }
}

#[test]
fn all_spellings_of_a_path_are_one_claim() {
    let rules = ["groups", "@groups", "/groups", "$.groups", "[\"groups\"]"].map(|path| json!({"claimPath": path}));
    let presence = Presence::Lost { is_absent: true, sole_value: Some("sales".into()) };
    let expected = Shift { claim_path: "groups".into(), presence, lost: vec!["sales".into()], gained: Vec::new() };
    assert_eq!(shifted(rules, json!({"groups": ["sales"]}), json!({})), [expected]);
}

#[test]
fn how_someone_signs_in_is_no_loss_and_what_is_noted_of_one_person_is_bounded() {
    let mfa = json!({"claimPath": "amr", "claimValue": "mfa"});
    assert_eq!(shifted([mfa], json!({"amr": ["mfa"]}), json!({"amr": ["pwd"]})), []);

    let many = |name: &str| json!({"groups": Vec::from_iter((0..5000).map(|number| format!("{name}{number}")))});
    let found = shifted([json!({"match": "glob", "claimValue": "old*"})], many("old"), many("new"));
    assert_eq!((found[0].lost.len(), found[0].gained.len()), (100, 100));
}

fn minute(number: i64) -> Timestamp {
    day(1) + TimeDelta::minutes(number)
}

/// People lose `sales` at these minutes, and each gains these values, which nobody had before.
fn signs(minutes: &[i64], gained: &[&str]) -> Signs {
    let loss = |at: &i64| Loss {
        at: minute(*at),
        sole_value: None,
        gained: gained.iter().map(|it| (it.to_string(), minute(*at))).collect(),
    };
    let new = GainedValue { first_seen_at: minute(minutes[0]), gained_by: minutes.len() };
    let gained_values = gained.iter().map(|value| (value.to_string(), new)).collect();
    Signs { value: Some("sales".into()), losses: minutes.iter().map(loss).collect(), gained_values, ..Signs::default() }
}

fn symptom(signs: &Signs) -> Option<Symptom> {
    if let Verdict::Found(found) = detect(signs) { Some(found.symptom) } else { None }
}

const FIVE: [i64; 5] = [0, 1, 2, 3, 4];

#[test]
fn it_takes_five_within_a_day_and_most_of_those_seen() {
    assert_eq!(symptom(&signs(&[0, 1, 2, 3], &[])), None);
    assert_eq!(symptom(&signs(&[0, 1, 2, 3, 1441], &[])), None);
    assert_eq!(symptom(&signs(&[0, 1, 2, 3, 1440], &[])), Some(Symptom::ValueMissing));
    for (kept_at, keepers, is_found) in [(2, 4, true), (2, 5, false), (-1, 500, true)] {
        let signs = Signs { kept: vec![minute(kept_at); keepers], ..signs(&FIVE, &[]) };
        assert_eq!(symptom(&signs).is_some(), is_found, "{keepers} at {kept_at}");
    }
}

#[test]
fn an_earlier_mover_neither_delays_the_finding_nor_is_part_of_it() {
    let signs = Signs { kept: vec![minute(-5); 100], ..signs(&[-600, 0, 1, 2, 3, 4], &[]) };
    assert_eq!(detect(&signs), Verdict::Found(Finding { began_at: minute(0), symptom: Symptom::ValueMissing }));
}

#[test]
fn a_successor_is_new_theirs_alone_and_never_a_guess() {
    let renamed = |to: &str| Some(Symptom::ValueRenamed { to: to.into() });
    assert_eq!(symptom(&signs(&FIVE, &["revenue"])), renamed("revenue"));
    assert_eq!(symptom(&signs(&FIVE, &["/staff", "/sales"])), renamed("/sales"));
    assert_eq!(symptom(&signs(&FIVE, &["f00d", "beef"])), Some(Symptom::ValueMissing));
    for (first_seen, gained_by) in [(-1, 5), (0, 10)] {
        let mut signs = signs(&FIVE, &["revenue"]);
        signs.gained_values.insert("revenue".into(), GainedValue { first_seen_at: minute(first_seen), gained_by });
        assert_eq!(symptom(&signs), Some(Symptom::ValueMissing), "{first_seen} {gained_by}");
    }
    for (without, expected) in [(1, renamed("revenue")), (2, Some(Symptom::ValueMissing))] {
        let mut signs = signs(&FIVE, &["revenue"]);
        signs.losses.iter_mut().skip(5 - without).for_each(|loss| loss.gained.clear());
        assert_eq!(symptom(&signs), expected);
    }
}

#[test]
fn a_bystander_is_not_taken_for_the_new_name() {
    // A joiner came with the true one first.
    let mut signs = signs(&FIVE, &["corp-sales", "corp-book-club"]);
    signs.gained_values.insert("corp-sales".into(), GainedValue { first_seen_at: minute(-1), gained_by: 5 });
    assert_eq!(symptom(&signs), Some(Symptom::ValueMissing));

    // After the repair, more people gain the true one and no more are noted as losing the old one.
    let known = Symptom::ValueRenamed { to: "corp-sales".into() };
    signs.known = Some(Finding { began_at: minute(0), symptom: known.clone() });
    signs.gained_values.insert("corp-sales".into(), GainedValue { first_seen_at: minute(0), gained_by: 14 });
    assert_eq!(symptom(&signs), Some(known));
}

/// The rules that would be edited, in words, and the ids of those that are left to an admin.
fn repair(rules: impl IntoIterator<Item = Value>) -> (Vec<String>, Vec<String>) {
    let company = Company::with(rules);
    let policy = company.policy();
    let repair = Watch::new(&policy, &company.provider, "groups", company.now).unwrap().repair("sales", "revenue");
    let edits = repair.edits.iter().map(|(_, spec)| spec.sentence(policy.directory()));
    (edits.collect(), repair.by_hand.iter().map(|rule| rule.id.clone()).collect())
}

#[test]
fn a_repair_edits_a_rule_whole_or_leaves_it_to_an_admin() {
    let unless = |value: &str, kind: &str| json!({"claims": [{"claimPath": "groups", "claimValue": value, "match": kind, "negate": true}]});
    let (edits, by_hand) = repair([
        json!({"effect": "deny", "enabled": false}),
        json!({"claimValue": "staff", "conditions": unless("sales", "equals")}),
        json!({"targetId": "viewer", "conditions": unless("sal*", "glob")}),
        json!({"match": "regex", "claimValue": "(.+)", "targetId": null, "targetTemplate": "$1"}),
        json!({"match": "glob", "claimValue": "*e*", "targetId": "member"}),
        json!({"claimValue": "other"}),
    ]);
    let expected = [
        "When `groups` has `sales` or `revenue`, deny the role `editor`",
        "When `groups` has `staff`, give the role `editor`, unless `groups` has `sales` or `revenue`",
    ];
    assert_eq!((edits, by_hand), (expected.map(String::from).into(), vec!["rule-2".into(), "rule-3".into()]));
}

#[test]
fn a_rule_that_has_a_twin_for_the_new_name_needs_no_repair() {
    assert_eq!(repair([json!({}), json!({"claimValue": "revenue"})]), (Vec::new(), Vec::new()));
    assert_eq!(repair([json!({}), json!({"claimValue": "revenue", "targetId": "viewer"})]).0.len(), 1);
}

#[test]
fn tidying_keeps_every_value_but_the_old_one() {
    let company = Company::with([
        json!({"claimValue": "Sales", "otherValues": ["growth", "revenue"]}),
        json!({"otherValues": ["growth"]}),
    ]);
    let policy = company.policy();
    let tidied = Watch::new(&policy, &company.provider, "groups", company.now).unwrap().without_old("sales", "revenue");
    assert_eq!(Vec::from_iter(tidied.iter().map(|(_, spec)| Vec::from_iter(spec.values()))), [["growth", "revenue"]]);
}
