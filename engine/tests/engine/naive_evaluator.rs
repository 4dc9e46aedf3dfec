//! The rule language written out the slow, obvious way, for the rules and claims that `scenarios` makes. It shares no
//! code with the engine, and knows the sample company by heart.

use std::collections::BTreeSet;

use serde_json::{Value, json};

use crate::sample_company::day;

/// An organisation's name or none, `group` or `role`, and the target's name.
pub type Holding = (Option<String>, String, String);

/// What one rule grants or denies. It matches if there is anything.
pub fn targets(rule: &Value, token: &Value) -> BTreeSet<Holding> {
    let is_off = rule["enabled"] == false || rule["expiresAt"] == json!(day(0)) || rule["providerId"] == "other-sso";
    if is_off || !conditions_hold(rule, token) {
        return BTreeSet::new();
    }
    let orgs: Vec<Option<String>> = match (rule["org"].as_str(), rule["orgClaimPath"].as_str()) {
        (Some(org), _) => vec![Some(org.into())],
        (_, Some(claim)) => values(&token[claim]).into_iter().filter(|name| name != "west").map(Some).collect(),
        _ => vec![None],
    };
    let mut found = BTreeSet::new();
    for hit in hits_by_reading(rule, rule, token).unwrap_or_default().concat() {
        let name = rule["targetId"].as_str().map_or_else(|| format!("team-{}", hit.to_lowercase()), str::to_owned);
        let by_template = Vec::from_iter((hit == "north").then_some(Some(hit)));
        for org in if rule["orgTemplate"].is_null() { &orgs } else { &by_template } {
            let reaches_console = name == "team-root" && org.is_none() && rule["effect"] != "deny";
            if !reaches_console {
                found.insert((org.clone(), rule["targetType"].as_str().unwrap().to_owned(), name.clone()));
            }
        }
    }
    found
}

/// All that a person holds from the rules and from what they were `given` otherwise.
pub fn holdings(rules: &[Value], token: &Value, given: Vec<Holding>) -> BTreeSet<Holding> {
    let of_rules = |deny: bool| {
        rules.iter().filter(move |rule| (rule["effect"] == "deny") == deny).flat_map(|rule| targets(rule, token))
    };
    let denies: BTreeSet<Holding> = of_rules(true).collect();
    let allowed = |held: &Holding| !denies.contains(held) && !denies.contains(&(None, held.1.clone(), held.2.clone()));
    let mut held = BTreeSet::new();
    for holding in of_rules(false).chain(given).filter(allowed) {
        let carried: &[&str] = match holding.2.as_str() {
            "writers" => &["editor", "viewer"],
            "team-red" => &["viewer"],
            "team-root" => &["admin"],
            _ => &[],
        };
        held.extend(carried.iter().map(|role| (holding.0.clone(), "role".into(), (*role).into())).filter(allowed));
        held.insert(holding);
    }
    held
}

pub fn is_ambiguous(rule: &Value, token: &Value) -> bool {
    readings(rule["claimPath"].as_str().unwrap(), token).len() > 1
}

fn conditions_hold(rule: &Value, token: &Value) -> bool {
    let at_domain = |domain: &Value| {
        token["email_verified"] == true && token["email"].as_str().unwrap().split('@').nth(1) == domain.as_str()
    };
    let holds = |condition: &Value| match hits_by_reading(condition, rule, token) {
        None => false,
        Some(readings) if readings.is_empty() => condition["negate"] == true,
        Some(readings) => readings.iter().any(|hits| hits.is_empty() == (condition["negate"] == true)),
    };
    rule["conditions"]["emailDomains"].as_array().is_none_or(|domains| domains.iter().any(at_domain))
        && rule["conditions"]["claims"].as_array().into_iter().flatten().all(holds)
}

/// The values that pass `test`, which is the rule itself or one of its conditions. None if a grant meets ambiguity.
fn hits_by_reading(test: &Value, rule: &Value, token: &Value) -> Option<Vec<Vec<String>>> {
    if is_ambiguous(test, token) && rule["effect"] != "deny" {
        return None;
    }
    let path = test["claimPath"].as_str().unwrap();
    let cased =
        |text: &str| if path == "sub" || rule["caseSensitive"] == true { text.into() } else { text.to_lowercase() };
    let wanted: String = cased(test["claimValue"].as_str().unwrap());
    let passes = |value: &String| match test["match"].as_str().unwrap() {
        "equals" => cased(value) == wanted,
        "glob" => cased(value).starts_with(wanted.trim_end_matches('*')),
        "regex" => wanted.trim_matches(['(', ')']).split('|').any(|word| word == cased(value)),
        _ => true,
    };
    let parts = |value: String| match test["split"].as_str() {
        Some(separator) if path != "sub" => value.split(separator).map(|part| part.trim().to_owned()).collect(),
        _ => vec![value.trim().to_owned()],
    };
    let hits = |nodes: Vec<&Value>| nodes.into_iter().flat_map(values).flat_map(parts).filter(passes).collect();
    Some(readings(path, token).into_iter().map(hits).collect())
}

/// Paths here have one dot at most, so each is one key or two.
fn readings<'t>(path: &str, token: &'t Value) -> Vec<Vec<&'t Value>> {
    let as_two_keys = path.split_once('.').map_or(Vec::new(), |(outer, inner)| children(&token[outer], inner));
    [children(token, path), as_two_keys].into_iter().filter(|nodes| !nodes.is_empty()).collect()
}

fn children<'t>(node: &'t Value, key: &str) -> Vec<&'t Value> {
    match node {
        Value::Array(items) => items.iter().flat_map(|item| children(item, key)).collect(),
        Value::Object(members) if key == "*" => members.values().collect(),
        _ => node.get(key).into_iter().collect(),
    }
}

fn values(node: &Value) -> Vec<String> {
    match node {
        Value::String(text) => vec![text.clone()],
        Value::Array(items) => items.iter().flat_map(values).collect(),
        Value::Object(members) => members.iter().filter(|(_, set)| **set == true).map(|(key, _)| key.clone()).collect(),
        _ => Vec::new(),
    }
}
