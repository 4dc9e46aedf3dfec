//! Making rules work for a value's old and new name, and later for the new one alone.

use super::watch::{Watch, Watcher};
use crate::{
    Rule, RuleSpec,
    matcher::Matcher,
    rule::{Part, Test},
};

#[derive(Debug, Default)]
pub struct Repair<'a> {
    /// Each rule with what it would become.
    pub edits: Vec<(&'a Rule, RuleSpec)>,
    /// Those that no edit is certain to put right: patterns, templates, and values that name an organisation.
    pub by_hand: Vec<&'a Rule>,
}

/// The value and the other values of one of a rule's tests.
type Values<'s> = (&'s mut String, &'s mut Vec<String>);

fn values_of(spec: &mut RuleSpec, part: Part) -> Values<'_> {
    match part {
        Part::Condition(index) => {
            let condition = &mut spec.conditions.claims[index];
            (&mut condition.claim_value, &mut condition.other_values)
        }
        _ => (&mut spec.claim_value, &mut spec.other_values),
    }
}

impl<'a> Watch<'a> {
    /// Those not yet seen still carry the old value, so each test that takes it is to take both. A rule is edited whole
    /// or not at all: with its `unless` left behind, it would give more than it did.
    pub fn repair(&self, old: &str, new: &str) -> Repair<'a> {
        let mut repair = Repair::default();
        for watchers in self.watchers.chunk_by(|a, b| a.rule.id == b.rule.id) {
            let behind = watchers.iter().filter(|it| self.looks_for(it, old) && !self.treats_alike(it, old, new));
            let (rule, tests) = (watchers[0].rule, Vec::from_iter(behind.map(|it| it.test)));
            if tests.is_empty() {
                continue;
            }
            let edited = |edit: &dyn Fn(Values)| {
                let mut spec = rule.spec().clone();
                tests.iter().for_each(|test| edit(values_of(&mut spec, test.part)));
                let is_literal = tests.iter().all(|test| matches!(test.matcher, Matcher::Equals(_)));
                Rule::compile(&rule.id, spec).ok().filter(|_| is_literal)
            };
            let for_new_alone = edited(&|(value, others)| (*value, *others) = (new.to_owned(), Vec::new()));
            let has_twin = |twin: Rule| {
                self.rules(Some(new)).iter().any(|other| other.id != rule.id && other.covers(&twin, self.policy))
            };
            if !tests.iter().any(|test| test.is_negated) && for_new_alone.is_some_and(has_twin) {
                continue;
            }
            match edited(&|(_, others)| others.push(new.to_owned())) {
                Some(both) => repair.edits.push((rule, both.spec().clone())),
                None => repair.by_hand.push(rule),
            }
        }
        repair
    }

    /// Each rule that takes both values, with what it is without the old one.
    pub fn without_old(&self, old: &str, new: &str) -> Vec<(&'a Rule, RuleSpec)> {
        let has_both = |test: &Test| {
            matches!(test.matcher, Matcher::Equals(_)) && test.matcher.accepts(old) && test.matcher.accepts(new)
        };
        let tidied = |watchers: &[Watcher<'a>]| {
            let (rule, mut spec) = (watchers[0].rule, watchers[0].rule.spec().clone());
            for Test { part, matcher, .. } in watchers.iter().map(|it| it.test).filter(has_both) {
                let (value, others) = values_of(&mut spec, part);
                let all = [&*value].into_iter().chain(&*others).enumerate();
                let stays =
                    |(index, _): &(usize, &String)| !matcher.accepts_as(*index, old) || matcher.accepts_as(*index, new);
                *others = all.filter(stays).map(|(_, value)| value.clone()).collect();
                *value = others.remove(0);
            }
            (spec != *rule.spec()).then_some((rule, spec))
        };
        let by_rule = self.watchers.chunk_by(|a, b| a.rule.id == b.rule.id);
        by_rule.filter(|watchers| watchers.iter().any(|it| has_both(&it.test))).filter_map(tidied).collect()
    }

    fn treats_alike(&self, Watcher { rule, test, .. }: &Watcher, old: &str, new: &str) -> bool {
        let names = |value: &str| {
            let templates = rule.template.iter().chain(&rule.org_template);
            Vec::from_iter(templates.map(|template| template.render(&test.matcher.captures(value))))
        };
        match test.part {
            Part::Org => self.policy.directory().org(old) == self.policy.directory().org(new),
            _ => test.matcher.accepts(new) && (!test.names_something || names(old) == names(new)),
        }
    }
}
