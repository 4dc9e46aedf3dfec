//! Matching a file's rules with the stored ones. A rule has no name, so it is known by what it does.

use std::{
    collections::{HashMap, HashSet},
    sync::Arc,
};

use aws_lc_rs::digest::{SHA256, digest};
use rolecall_engine::{Conditions, Rule, RuleSpec};

use super::{Document, document::Entry};
use crate::{
    changes::{Edit, Plan, WarningKind, dedup_key},
    mappings::{self, RuleView},
    model::PolicyKind,
    storage::managed::Items,
    support::{Error, Result},
};

/// How many rules that nearly repeat a stored one are pointed out.
const MAX_WARNINGS: usize = 20;

/// The hash of a [`dedup_key`], which is several hundred bytes long.
type Key = [u8; 32];

fn key_of(spec: &RuleSpec) -> Key {
    digest(&SHA256, dedup_key(spec).as_bytes()).as_ref().first_chunk().copied().expect("SHA-256 has 32 bytes")
}

/// The same for rules that differ only in their end date.
fn undated_key(spec: &RuleSpec) -> Key {
    key_of(&RuleSpec { expires_at: None, ..spec.clone() })
}

/// The same for rules that give one target for one value, however narrowly.
fn loose_key(spec: &RuleSpec) -> Key {
    let (conditions, provider_id) = (Conditions::default(), None);
    undated_key(&RuleSpec {
        conditions,
        provider_id,
        case_sensitive: false,
        effect: Default::default(),
        ..spec.clone()
    })
}

/// A file's rule is the stored one that does just the same, if there is one. In an import it may also be one that
/// differs only in its end date, and one that says nothing of `enabled`, `description` or `expiresAt` leaves
/// them as they are.
pub(super) fn save_all(plan: &mut Plan, document: &Document, is_import: bool, listed: &mut Items) -> Result<()> {
    let rules = read_all(plan, document)?;
    let policy = plan.after.policy.clone();
    let stored = HashMap::<_, _>::from_iter(policy.rules().iter().map(|rule| (key_of(rule.spec()), rule)));
    let mut taken = HashSet::<&str>::from_iter(rules.iter().filter_map(|(key, ..)| Some(stored.get(key)?.id.as_str())));
    let mut unlisted: HashMap<Key, Vec<&Arc<Rule>>> = HashMap::new();
    for rule in policy.rules().iter().filter(|rule| is_import && !taken.contains(rule.id.as_str())) {
        unlisted.entry(loose_key(rule.spec())).or_default().push(rule);
    }
    let (mut total, mut near_misses) = (policy.rules().len(), Vec::new());
    for (key, entry, rule) in rules {
        let mut rule = *rule;
        let alike = if unlisted.is_empty() { None } else { unlisted.get(&loose_key(rule.spec())) };
        let redated = |other: &&&Arc<Rule>| {
            !taken.contains(other.id.as_str()) && undated_key(other.spec()) == undated_key(rule.spec())
        };
        let old = stored.get(&key).or_else(|| alike?.iter().find(redated)).copied();
        match old {
            Some(old) if is_import => {
                taken.insert(&old.id);
                let source = |field| if entry.get(field).is_some() { rule.spec() } else { old.spec() };
                let (enabled, description) = (source("enabled").enabled, source("description").description.clone());
                let expires_at = source("expiresAt").expires_at;
                if expires_at != rule.spec().expires_at {
                    plan.warn(
                        WarningKind::Kept,
                        format!(
                            "{}, line {}: the rule keeps its end date, since the file gives none.",
                            document.name, entry.line
                        ),
                    );
                }
                rule = Rule::compile(&old.id, RuleSpec { enabled, description, expires_at, ..rule.spec().clone() })?;
            }
            Some(_) => {}
            None => {
                total += 1;
                mappings::check_count(total).map_err(|error| document.locate_error(entry, error))?;
                near_misses.extend(alike.into_iter().flatten().map(|other| (entry.line, *other)));
            }
        }
        listed.insert((PolicyKind::Rule, old.map_or(&rule.id, |old| &old.id).clone()));
        if old.is_none_or(|old| old.spec() != rule.spec()) {
            plan.place = Some(document.place_of(entry));
            plan.edit(Edit::rule(old, rule, plan.now));
        }
    }
    for (line, other) in near_misses.into_iter().filter(|(_, it)| !taken.contains(it.id.as_str())).take(MAX_WARNINGS) {
        let sentence = other.spec().sentence(policy.directory());
        let message =
            format!("{}, line {line}: this adds a rule, and a similar one stays as it is: {sentence}.", document.name);
        plan.warn(WarningKind::Duplicate, message);
    }
    plan.index_rules();
    Ok(())
}

/// Each rule once, with its key.
fn read_all<'d>(plan: &mut Plan, document: &'d Document) -> Result<Vec<(Key, &'d Entry, Box<Rule>)>> {
    let entries = document.section(PolicyKind::Rule.section());
    if let Some(first_too_many) = entries.get(mappings::MAX_RULES) {
        mappings::check_count(entries.len()).map_err(|error| document.locate_error(first_too_many, error))?;
    }
    let reached = plan.app.settings.progress.begin("Going through the rules", entries.len());
    let (mut rules, mut seen) = (Vec::new(), HashMap::new());
    for (done, entry) in (0..).zip(entries) {
        reached(done);
        let id = plan.new_rule_id();
        let rule = entry.parse(RuleView::READ_ONLY).and_then(|spec| mappings::compile(&plan.after, id, spec));
        let rule = rule.map_err(|error| document.locate_error(entry, error))?;
        let key = key_of(rule.spec());
        match seen.insert(key, (entry.line, rule.spec().enabled)) {
            Some((line, enabled)) if enabled != rule.spec().enabled => {
                let error = Error::invalid("enabled", format!("contradicts the same rule on line {line}"));
                return Err(document.locate_error(entry, error));
            }
            Some(_) => {}
            None => rules.push((key, entry, Box::new(rule))),
        }
    }
    Ok(rules)
}
