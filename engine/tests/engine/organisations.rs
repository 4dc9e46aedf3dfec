//! Grants inside an organisation, named by the rule or read from a claim.

use rolecall_engine::{Access, Decision, Grant, Rule, Target};
use serde_json::json;

use crate::sample_company::{Account, Company, NOTHING, by_admin, groups, names, overlay, roles, roles_in, spec};

fn orgs(decision: &Decision) -> Vec<&str> {
    decision.access.orgs.iter().map(|access| access.org.name.as_str()).collect()
}

#[track_caller]
fn assert_admin_of_north_without_the_console(decision: &Decision) {
    assert!(!decision.access.allows("rolecall:read"), "{:?}", decision.access.global);
    assert_eq!(roles_in(decision, "north"), ["admin"]);
    assert_eq!(names(&decision.access.orgs[0].holdings.permissions), NOTHING);
}

#[test]
fn a_person_holds_one_role_in_one_organisation_and_another_in_the_next() {
    let company = Company::with([json!({"org": "north"}), json!({"org": "o-south", "targetId": "viewer"})]);
    let decision = company.first_sign_in(json!({"groups": ["sales"]}));
    assert_eq!((roles_in(&decision, "north"), roles_in(&decision, "south")), (vec!["editor"], vec!["viewer"]));
    assert_eq!(names(&decision.access.orgs[0].holdings.permissions), ["docs:write"]);
    assert_eq!(roles(&decision), NOTHING);
    assert!(!decision.access.allows("docs:write"));
}

#[test]
fn a_claim_names_the_organisations_and_unknown_ones_are_skipped() {
    let company = Company::with([json!({"orgClaimPath": "tenants.name"})]);
    let token = json!({"groups": ["sales"], "tenants": [{"name": "South"}, {"name": "west"}, {"name": "north"}]});
    assert_eq!(orgs(&company.first_sign_in(token)), ["north", "south"]);
}

#[test]
fn a_grant_whose_organisation_is_not_found_is_not_made_anywhere() {
    for (rule, tenant) in [
        (json!({"org": "west"}), json!("north")),
        (json!({"orgClaimPath": "tenant"}), json!("west")),
        (json!({"orgClaimPath": "tenant"}), json!("\u{17F}outh")),
        (json!({"orgClaimPath": "tenant"}), json!(null)),
    ] {
        let decision = Company::with([rule]).first_sign_in(json!({"groups": ["sales"], "tenant": tenant}));
        assert_eq!(decision.grants, [], "{tenant}");
    }
}

#[test]
fn zitadel_roles_are_granted_only_in_the_organisations_listed_under_each() {
    const ROLES: &str = "urn:zitadel:iam:org:project:roles";
    let rule = |key: &str, role: &str| {
        let org_path = format!("{ROLES}.{key}.*");
        json!({"claimPath": ROLES, "claimValue": key, "targetId": role, "orgClaimPath": org_path})
    };
    let company = Company::with([rule("author", "editor"), rule("reader", "viewer")]);
    let token = json!({ROLES: {"author": {"2001": "north"}, "reader": {"2001": "north", "2002": "south"}}});
    let decision = company.first_sign_in(token);
    assert_eq!(roles_in(&decision, "north"), ["editor", "viewer"]);
    assert_eq!(roles_in(&decision, "south"), ["viewer"]);
}

#[test]
fn a_rule_for_member_joins_each_organisations_own_group() {
    let company = Company::with([json!({"targetType": "group", "targetId": "member", "orgClaimPath": "tenants"})]);
    let decision = company.first_sign_in(json!({"groups": ["sales"], "tenants": ["north", "south"]}));
    let placed: Vec<_> = decision.grants.iter().map(|grant| (&*grant.target.id, grant.org.as_deref())).collect();
    assert_eq!(placed, [("g-north-member", Some("o-north")), ("g-south-member", Some("o-south"))]);
    assert_eq!(groups(&decision), NOTHING);
}

#[test]
fn moving_to_another_organisation_moves_the_grant() {
    let company = Company::with([json!({"orgClaimPath": "tenant"})]);
    let mut pat = Account::default();
    assert_eq!(orgs(&pat.sign_in(&company, json!({"groups": ["sales"], "tenant": "north"}))), ["north"]);
    assert_eq!(orgs(&pat.sign_in(&company, json!({"groups": ["sales"], "tenant": "south"}))), ["south"]);
}

#[test]
fn an_ambiguous_organisation_path_grants_in_neither_and_denies_in_both() {
    let token = json!({"groups": ["sales"], "home.org": "north", "home": {"org": "south"}});
    assert_eq!(Company::with([json!({"orgClaimPath": "home.org"})]).first_sign_in(token.clone()).grants, []);

    let deny = json!({"orgClaimPath": "home.org", "effect": "deny"});
    let company = Company::with([json!({}), json!({"org": "north"}), json!({"org": "south"}), deny]);
    let decision = company.first_sign_in(token);
    assert_eq!((roles(&decision), orgs(&decision)), (vec!["editor"], vec![]));
}

#[test]
fn no_rule_gives_a_console_permission_inside_an_organisation() {
    let rules = [
        json!({"targetId": "admin", "org": "north"}),
        json!({"targetId": "admin", "orgClaimPath": "tenant"}),
        json!({"targetType": "group", "targetId": "team-root", "org": "north"}),
        json!({"targetType": "group", "targetId": "owner", "org": "north"}),
        json!({"targetType": "group", "targetId": "g-north-owner"}),
        json!({"match": "regex", "claimValue": "(admin)", "targetId": null, "targetTemplate": "$1", "org": "north"}),
    ];
    for rule in rules {
        let decision = Company::with([rule]).first_sign_in(json!({"groups": ["sales", "admin"], "tenant": "north"}));
        assert_admin_of_north_without_the_console(&decision);
    }
}

#[test]
fn no_admins_grant_gives_a_console_permission_inside_an_organisation() {
    for target in [Target::role("r-admin"), Target::group("g-north-owner")] {
        let mut pat = Account::holding([Grant { org: Some("o-north".into()), ..by_admin(target) }]);
        assert_admin_of_north_without_the_console(&pat.sign_in(&Company::with([]), json!({})));
    }
}

#[test]
fn a_grant_in_a_deleted_organisation_does_not_become_a_global_one() {
    let orphan = Grant { org: Some("o-deleted".into()), ..by_admin(Target::role("r-admin")) };
    let company = Company::with([]);
    let access = Access::resolve(company.policy().directory(), &[orphan], company.now);
    assert_eq!((names(&access.global.roles), access.orgs.len()), (vec![], 0));
}

#[test]
fn a_value_counts_only_for_the_organisation_in_its_own_entry() {
    let shapes = [
        ("orgs.role", "orgs.name", json!([{"name": "north", "role": "boss"}, {"name": "south", "role": "guest"}])),
        ("orgs.*", "orgs", json!({"north": ["boss"], "south": ["guest"]})),
        ("orgs", "orgs.*", json!({"boss": {"north": "a.example"}, "guest": {"south": "b.example"}})),
        ("orgs", "orgs", json!(["boss", "north"])),
        ("orgs.roles", "orgs.home", json!({"roles": ["guest", "boss"], "home": ["north"]})),
    ];
    for (path, org_path, claim) in shapes {
        let company = Company::with([json!({"claimPath": path, "claimValue": "boss", "orgClaimPath": org_path})]);
        assert_eq!(orgs(&company.first_sign_in(json!({"orgs": claim}))), ["north"], "{claim}");
    }
}

#[test]
fn a_template_names_the_organisation_and_an_unknown_one_grants_nothing() {
    let by_template =
        |fields| overlay(json!({"match": "regex", "claimValue": "/(.+)/(.+)", "orgTemplate": "$1"}), fields);
    let token = json!({"groups": ["/North/admin", "/south/member", "/west/admin", "/o-south/owner", "/south/none"]});

    let company =
        Company::with([by_template(json!({"targetType": "group", "targetId": null, "targetTemplate": "$2"}))]);
    let decision = company.first_sign_in(token.clone());
    let placed: Vec<_> = decision.grants.iter().map(|grant| &*grant.target.id).collect();
    assert_eq!(placed, ["g-north-admin", "g-south-member"]);

    let company = Company::with([by_template(json!({"targetId": "admin", "claimValue": "/(.+)/admin"}))]);
    assert_admin_of_north_without_the_console(&company.first_sign_in(token));
    let why = company.verdict(json!({"groups": ["/west/admin"]})).why;
    assert_eq!(why, "The value matches, but no organisation is named `west`.");
}

#[test]
fn an_organisation_template_needs_a_capture_and_stands_alone() {
    let regex = json!({"match": "regex", "claimValue": "(.+)", "orgTemplate": "$1"});
    for fields in [
        json!({"match": "equals"}),
        json!({"orgTemplate": "$2"}),
        json!({"orgTemplate": "north"}),
        json!({"org": "north"}),
        json!({"orgClaimPath": "tenant"}),
    ] {
        let error = Rule::compile("rule", spec(overlay(regex.clone(), fields))).unwrap_err();
        assert_eq!(error.field, "orgTemplate");
    }
}
