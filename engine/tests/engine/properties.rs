//! What holds for any rules and any claims.

use std::{collections::BTreeSet, sync::Arc};

use proptest::prelude::*;
use rolecall_engine::{Decision, Grant, Rule, SyncMode, explain, map_claims};

use crate::{
    naive_evaluator::{self, Holding},
    sample_company::{Account, claims, day},
    scenarios::{Tally, for_all, scenario},
};

const CASES: u32 = 250;

pub fn holdings(decision: &Decision) -> BTreeSet<Holding> {
    let in_orgs = decision.access.orgs.iter().map(|access| (Some(access.org.name.clone()), &access.holdings));
    let mut all = BTreeSet::new();
    for (org, held) in in_orgs.chain([(None, &decision.access.global)]) {
        all.extend(held.groups.iter().map(|name| (org.clone(), "group".into(), name.clone())));
        all.extend(held.roles.iter().map(|name| (org.clone(), "role".into(), name.clone())));
    }
    all
}

fn note_outcomes(tally: &Tally, decision: &Decision) {
    tally.note("a rule's grant is held", decision.access.held().any(|trace| trace.source.rule_id().is_some()));
    tally.note("a deny removes something", decision.access.traces.iter().any(|trace| trace.blocked.is_some()));
    tally.note("something is held in an organisation", !decision.access.orgs.is_empty());
}

#[test]
fn the_order_and_the_ids_of_rules_never_matter() {
    let shuffled = scenario().prop_flat_map(|scenario| {
        let positions = || Just(Vec::from_iter(0..scenario.rules.len())).prop_shuffle();
        (positions(), positions(), Just(scenario.clone()))
    });
    for_all(CASES, shuffled, |(order, ids, scenario), tally| {
        let company = scenario.company();
        let mut reordered = company.clone();
        for (place, (from, id)) in order.iter().zip(&ids).enumerate() {
            let mut rule = Rule::clone(&company.rules[*from]);
            rule.id = format!("rule-{id}");
            reordered.rules[place] = Arc::new(rule);
        }
        let mut pat = Account::holding(scenario.admin_grants);
        let mut twin = pat.clone();
        for token in scenario.tokens {
            let (one, other) = (pat.sign_in(&company, token.clone()), twin.sign_in(&reordered, token));
            prop_assert_eq!((one.denial, one.review_at()), (other.denial, other.review_at()));
            prop_assert_eq!((&one.access.global, &one.access.orgs), (&other.access.global, &other.access.orgs));
            note_outcomes(tally, &one);
        }
        tally.note("rules change ids", order != ids);
        Ok(())
    });
}

#[test]
fn reconciling_twice_changes_nothing() {
    for_all(CASES, scenario(), |scenario, tally| {
        let mut company = scenario.company();
        let mut pat = Account::holding(scenario.admin_grants);
        for token in scenario.tokens {
            let before = pat.grants.clone();
            let first = pat.sign_in(&company, token.clone());
            prop_assert_eq!(&first, &pat.sign_in(&company, token));
            note_outcomes(tally, &first);
            tally.note("a sign-in removes a grant", before.iter().any(|grant| !first.grants.contains(grant)));
            tally.note("a sign-in is refused", first.denial.is_some());
        }
        company.rules.remove(0);
        let before = pat.grants.clone();
        let first = pat.review(&company);
        prop_assert_eq!(&first, &pat.review(&company));
        tally.note("a review changes grants", first.grants != before);
        Ok(())
    });
}

#[test]
fn an_admins_grant_is_never_lost() {
    for_all(CASES, scenario(), |scenario, tally| {
        let mut company = scenario.company();
        let mut pat = Account::holding(scenario.admin_grants.clone());
        let mut decisions = Vec::from(scenario.tokens.map(|token| pat.sign_in(&company, token)));
        company.now = day(30);
        decisions.push(pat.review(&company));
        company.rules.clear();
        decisions.push(pat.review(&company));
        for decision in decisions {
            let kept: Vec<Grant> = decision.grants.into_iter().filter(|grant| grant.source.is_admin()).collect();
            prop_assert_eq!(&kept, &scenario.admin_grants);
            let denied = decision.access.traces.iter().any(|trace| trace.source.is_admin() && trace.blocked.is_some());
            tally.note("its holder is refused", !kept.is_empty() && decision.denial.is_some());
            tally.note("it is denied", denied);
        }
        Ok(())
    });
}

#[test]
fn the_index_the_explanation_and_a_naive_evaluator_match_the_same_rules() {
    for_all(CASES, scenario(), |scenario, tally| {
        let company = scenario.company();
        let policy = company.policy();
        for token in &scenario.tokens {
            let claims = claims(token.clone());
            let indexed = map_claims(&policy, &company.provider, &claims, company.now).matched;
            let verdicts = explain(&policy, &company.provider, &claims, company.now).rules;
            for (index, rule) in scenario.rules.iter().enumerate() {
                let id = format!("rule-{index}");
                let expected = !naive_evaluator::targets(rule, token).is_empty();
                let verdict = verdicts.iter().find(|verdict| verdict.id == id).unwrap();
                prop_assert_eq!(
                    (indexed.contains(&id), verdict.matched),
                    (expected, expected),
                    "{} on {}",
                    rule,
                    token
                );

                let (ambiguous, deny) = (naive_evaluator::is_ambiguous(rule, token), rule["effect"] == "deny");
                tally.note("ambiguity stops a grant", ambiguous && !deny && verdict.why.contains("ambiguous"));
                tally.note("an ambiguous deny matches", ambiguous && deny && expected);
                tally.note("a value is not there", !expected && verdict.why.contains("but not"));
                for kind in ["equals", "glob", "regex", "exists"] {
                    tally.note(kind, expected && rule["match"] == kind);
                }
                for field in ["split", "conditions", "caseSensitive", "targetTemplate", "orgClaimPath", "orgTemplate"] {
                    tally.note(field, expected && rule.get(field).is_some());
                }
            }
        }
        Ok(())
    });
}

#[test]
fn under_reconcile_a_person_holds_what_a_naive_evaluator_makes_of_their_latest_claims() {
    for_all(CASES, scenario(), |scenario, tally| {
        let mut company = scenario.company().syncing(SyncMode::Reconcile);
        company.provider.strict = false;
        let name = |id: &str| id.split_once('-').unwrap().1.to_owned();
        let given: Vec<Holding> = (scenario.admin_grants.iter())
            .map(|grant| (grant.org.as_deref().map(name), grant.target.kind.to_string(), name(&grant.target.id)))
            .chain([(None, "role".into(), "member".into()), (None, "group".into(), "authenticated".into())])
            .collect();
        let mut pat = Account::holding(scenario.admin_grants);
        for token in scenario.tokens {
            let expected = naive_evaluator::holdings(&scenario.rules, &token, given.clone());
            let decision = pat.sign_in(&company, token);
            prop_assert_eq!(holdings(&decision), expected);
            note_outcomes(tally, &decision);
        }
        Ok(())
    });
}

#[test]
fn claims_that_a_rule_matches_have_its_required_text() {
    for_all(CASES, scenario(), |scenario, tally| {
        let company = scenario.company();
        for token in scenario.tokens {
            let stored = claims(token.clone()).to_json().to_ascii_lowercase();
            let matched = company.first_sign_in(token).mapping.matched;
            for rule in &company.rules {
                let Some(texts) = rule.required_texts() else { continue };
                let has_one = texts.iter().any(|text| stored.contains(text));
                tally.note("a rule with a text matches", matched.contains(&rule.id));
                tally.note("a text rules someone out", !has_one);
                prop_assert!(has_one || !matched.contains(&rule.id), "{texts:?} in {stored}");
            }
        }
        Ok(())
    });
}
