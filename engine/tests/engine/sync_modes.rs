//! How grants follow claims and rule changes under `reconcile`, `additive` and `first_login`.

use rolecall_engine::{
    Denial, Occasion, Person, Source,
    SyncMode::{self, Additive, FirstLogin, Reconcile},
    Target, decide,
};
use serde_json::json;

use crate::sample_company::{Account, Company, NOTHING, SYNC_MODES, by_admin, claims, day, groups, roles};

/// `sales` gives `editor` and `hr` gives `viewer`. Pat has signed in as one of `sales`.
fn pat_the_editor(sync: SyncMode) -> (Company, Account) {
    let company = Company::with([json!({}), json!({"claimValue": "hr", "targetId": "viewer"})]).syncing(sync);
    let mut pat = Account::default();
    assert_eq!(roles(&pat.sign_in(&company, json!({"groups": ["sales", "legal"]}))), ["editor"]);
    (company, pat)
}

#[test]
fn a_grant_records_the_rule_and_the_value_that_made_it() {
    let decision = Company::with([json!({})]).first_sign_in(json!({"groups": ["hr", " Sales "]}));
    let [grant] = &decision.grants[..] else { panic!("{:?}", decision.grants) };
    let Source::Rule { rule_id, claim_path, value, .. } = &grant.source else { panic!("{grant:?}") };
    assert_eq!([&grant.target.id, rule_id, claim_path, value], ["r-editor", "rule-0", "groups", "Sales"]);
}

#[test]
fn a_move_between_teams_replaces_adds_or_changes_nothing_by_mode() {
    for (sync, held) in [(Reconcile, &["viewer"][..]), (Additive, &["editor", "viewer"]), (FirstLogin, &["editor"])] {
        let (company, mut pat) = pat_the_editor(sync);
        assert_eq!(roles(&pat.sign_in(&company, json!({"groups": ["hr"]}))), held, "{sync:?}");
        assert_eq!(roles(&pat.review(&company)), held, "{sync:?}");
    }
}

#[test]
fn a_missing_claim_revokes_only_under_reconcile() {
    for (sync, held) in [(Reconcile, &[][..]), (Additive, &["editor"]), (FirstLogin, &["editor"])] {
        let (company, mut pat) = pat_the_editor(sync);
        assert_eq!(roles(&pat.sign_in(&company, json!({}))), held, "{sync:?}");
    }
}

#[test]
fn a_role_that_two_rules_give_lasts_while_either_matches() {
    let company = Company::with([json!({}), json!({"claimValue": "hr"})]);
    let mut pat = Account::default();
    assert_eq!(pat.sign_in(&company, json!({"groups": ["sales", "hr"]})).grants.len(), 2);
    assert_eq!(roles(&pat.sign_in(&company, json!({"groups": ["hr"]}))), ["editor"]);
}

#[test]
fn a_rule_that_comes_to_match_grants_at_once_at_the_next_sign_in_or_never_by_mode() {
    for (sync, on_review, on_sign_in) in [(Reconcile, true, true), (Additive, false, true), (FirstLogin, false, false)]
    {
        let (mut company, mut pat) = pat_the_editor(sync);
        company.edit_rule(1, json!({"claimValue": "legal", "targetId": "viewer"}));
        assert_eq!(pat.review(&company).access.allows("docs:read"), on_review, "{sync:?}");
        let decision = pat.sign_in(&company, json!({"groups": ["sales", "legal"]}));
        assert_eq!(decision.access.allows("docs:read"), on_sign_in, "{sync:?}");
    }
}

#[test]
fn a_rule_that_ceases_to_match_withdraws_only_under_reconcile() {
    for (sync, held) in [(Reconcile, &[][..]), (Additive, &["editor"]), (FirstLogin, &["editor"])] {
        let (mut company, mut pat) = pat_the_editor(sync);
        company.edit_rule(0, json!({"claimValue": "marketing"}));
        assert_eq!(roles(&pat.review(&company)), held, "{sync:?}");
    }
}

#[test]
fn deleting_a_rule_withdraws_its_grants_under_every_mode() {
    for sync in SYNC_MODES {
        let (mut company, mut pat) = pat_the_editor(sync);
        company.rules.remove(0);
        assert_eq!(pat.review(&company).grants, [], "{sync:?}");
    }
}

#[test]
fn disabling_or_retargeting_a_rule_withdraws_its_grants_under_every_mode() {
    for sync in SYNC_MODES {
        for edit in [
            json!({"enabled": false}),
            json!({"expiresAt": day(-1)}),
            json!({"providerId": "other-sso"}),
            json!({"targetId": "member"}),
            json!({"targetType": "group", "targetId": "team-blue"}),
            json!({"org": "north"}),
            json!({"orgClaimPath": "tenant"}),
            json!({"effect": "deny"}),
        ] {
            let (mut company, mut pat) = pat_the_editor(sync);
            company.edit_rule(0, edit.clone());
            assert!(!pat.review(&company).access.allows("docs:write"), "{sync:?} after {edit}");
        }
    }
}

#[test]
fn a_retargeted_rule_gives_its_new_target_at_once_only_under_reconcile() {
    for (sync, held) in [(Reconcile, &["member"][..]), (Additive, &[]), (FirstLogin, &[])] {
        let (mut company, mut pat) = pat_the_editor(sync);
        company.edit_rule(0, json!({"targetId": "member"}));
        assert_eq!(roles(&pat.review(&company)), held, "{sync:?}");
    }
}

#[test]
fn an_edit_undone_before_any_review_still_withdraws_a_grant_that_has_outlived_its_claim() {
    for sync in [Additive, FirstLogin] {
        for edit in [json!({"enabled": false}), json!({"targetId": "member"})] {
            let (mut company, mut pat) = pat_the_editor(sync);
            pat.sign_in(&company, json!({}));
            company.edit_rule(0, edit.clone());
            company.edit_rule(0, json!({}));
            assert_eq!(roles(&pat.review(&company)), NOTHING, "{sync:?} after {edit}");
        }
    }
}

#[test]
fn rewording_a_rule_withdraws_nothing() {
    for sync in SYNC_MODES {
        let (mut company, mut pat) = pat_the_editor(sync);
        let before = pat.grants.clone();
        company.edit_rule(0, json!({"description": "Sales staff edit the price list"}));
        assert_eq!(pat.review(&company).grants, before, "{sync:?}");
    }
}

#[test]
fn default_roles_last_as_long_as_the_provider_lists_them() {
    for sync in SYNC_MODES {
        let mut company = Company::with([]).syncing(sync);
        company.provider.default_roles = vec!["r-member".into()];
        let mut pat = Account::default();
        assert_eq!(pat.sign_in(&company, json!({})).grants[0].source, Source::Default);
        assert_eq!(roles(&pat.sign_in(&company, json!({}))), ["member"], "{sync:?}");
        company.provider.default_roles.clear();
        assert_eq!(roles(&pat.review(&company)), NOTHING, "{sync:?}");
    }
}

#[test]
fn an_admins_grant_outlasts_a_rules_grant_of_the_same_group() {
    let company = Company::with([json!({"targetType": "group", "targetId": "writers"})]);
    let mut pat = Account::holding([by_admin(Target::group("g-writers"))]);
    assert_eq!(pat.sign_in(&company, json!({"groups": ["sales"]})).grants.len(), 2);
    assert_eq!(groups(&pat.sign_in(&company, json!({}))), ["writers"]);
}

#[test]
fn deleting_the_provider_refuses_the_person_and_leaves_only_an_admins_grants() {
    let (company, mut pat) = pat_the_editor(Additive);
    let given = by_admin(Target::role("r-viewer"));
    pat.grants.push(given.clone());
    let claims = claims(json!({"groups": ["sales"]}));
    let person = Person {
        provider: None,
        claims: &claims,
        grants: &pat.grants,
        mapped_before: true,
        confirmed: Default::default(),
    };
    let decision = decide(&company.policy(), &person, Occasion::Review, company.now);
    assert_eq!((decision.denial, decision.grants), (Some(Denial::NoProvider), vec![given]));
}
