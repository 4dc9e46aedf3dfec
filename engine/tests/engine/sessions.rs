//! `amr` and `acr` describe one sign-in. An account is all that its strongest session could be.

use std::collections::BTreeSet;

use proptest::prelude::*;
use rolecall_engine::{Authentication, Claims, Decider, Decision, Grant, Occasion, Person};
use serde_json::json;

use crate::{
    sample_company::{Company, NOTHING, claims, roles},
    scenarios::{for_all, scenario},
};

fn decided<'a>(mut decider: Decider<'a>, company: &'a Company, claims: &'a Claims, grants: &'a [Grant]) -> Decision {
    let (mapped_before, provider) = (grants.iter().any(|grant| !grant.source.is_admin()), Some(&company.provider));
    let person = Person { provider, claims, grants, mapped_before, confirmed: Default::default() };
    decider.decision(&company.policy(), &person, Occasion::FreshClaims, company.now)
}

#[test]
fn every_session_holds_what_the_account_holds_firmly_and_none_holds_more_than_the_account() {
    for_all(600, scenario(), |scenario, tally| {
        let mut company = scenario.company();
        company.provider.strict = false;
        let [first, second] = scenario.tokens.map(claims);
        let stored = decided(Decider::any_session(), &company, &first, &scenario.admin_grants).grants;
        let account = decided(Decider::any_session(), &company, &second, &stored);
        let held = |decision: &Decision, firmly: bool| {
            let traces = decision.access.held().filter(|trace| !(firmly && trace.depends_on_sign_in));
            BTreeSet::from_iter(traces.map(|trace| format!("{:?}", trace.holding())))
        };
        for amr in [json!(null), json!(["red"]), json!(["blue"])] {
            let own = second.in_session(&Authentication::of(&claims(json!({"amr": amr}))));
            let session = decided(Decider::default(), &company, &own, &account.grants);
            prop_assert!(held(&session, false).is_subset(&held(&account, false)));
            prop_assert!(held(&account, true).is_subset(&held(&session, false)));
            prop_assert_eq!(&decided(Decider::any_session(), &company, &own, &stored).grants, &account.grants);
            tally.note("a session holds less", held(&session, false) != held(&account, false));
            tally.note("a session holds what depends on it", held(&session, false) != held(&account, true));
        }
        Ok(())
    });
}

#[test]
fn a_wildcard_counts_the_ways_in_which_the_person_has_signed_in() {
    let company = Company::with([json!({"claimPath": "*", "claimValue": "mfa"})]);
    let weak = || claims(json!({"amr": ["pwd"]}));
    assert_eq!(roles(&decided(Decider::any_session(), &company, &weak(), &[])), NOTHING);

    let later = Claims::from_stored(&weak().after(&claims(json!({"amr": ["mfa"]}))).to_stored()).unwrap();
    let account = decided(Decider::any_session(), &company, &later, &[]);
    assert!(account.access.held().any(|trace| trace.target.name == "editor" && trace.depends_on_sign_in));
    assert_eq!(roles(&decided(Decider::default(), &company, &later, &account.grants)), NOTHING);
}
