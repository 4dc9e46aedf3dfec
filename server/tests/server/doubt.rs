//! Partial information may cost a grant, but never lifts a deny: each source of claims, and each switch between them.

use crate::harness::*;

const OPS_ID: &str = "00000000-0000-4000-8000-000000000001";
const CONTRACTORS_ID: &str = "00000000-0000-4000-8000-000000000002";

/// `ops` gives `operator`, which contractors are denied.
async fn denying_contractors(provider: Value) -> TestApp {
    let app = TestApp::with_provider(provider).await;
    app.map("ops", "operator").await;
    app.deny("contractors", "operator").await;
    app
}

fn contractor() -> Value {
    person("ann", &["ops", "contractors"])
}

fn bearer(app: &TestApp, claims: &Value) -> Caller {
    app.advance(2);
    app.browser().bearer(&app.corp.id_token(claims))
}

#[tokio::test]
async fn a_push_that_says_nothing_of_a_tokens_group_lifts_no_deny() {
    for mode in ["replace", "merge"] {
        let app = denying_contractors(json!({})).await;
        let unless = json!({"claims": [{"claimPath": "groups", "claimValue": "contractors", "negate": true}]});
        app.rule(json!({"claimValue": "ops", "targetId": "developer", "conditions": unless})).await;
        let ann = app.sign_in(&contractor()).await;
        let scim = if mode == "merge" { Scim::connect_in(&app, mode).await } else { Scim::connect(&app).await };
        let id = scim.user("ann").await;

        scim.group("unrelated", &[]).await;
        scim.group("ops", &[&id]).await;
        assert_eq!(ann.roles().await, ["member"], "{mode}");
        assert_eq!(app.sign_in(&contractor()).await.roles().await, ["member"], "{mode}");

        let contractors = scim.group("contractors", &[&id]).await;
        scim.member(&contractors, "remove", &id).await;
        assert_eq!(ann.roles().await, ["developer", "member", "operator"], "{mode}: a removal is no doubt");
        app.advance_past_recheck();
        assert_eq!(ann.roles().await, ["member"], "{mode}: a later token has the value again");
    }
}

#[tokio::test]
async fn a_new_deny_reaches_those_whose_value_is_unconfirmed() {
    let app = TestApp::start().await;
    app.map("ops", "operator").await;
    let (ann, scim) = (app.sign_in(&contractor()).await, Scim::connect(&app).await);
    scim.group("ops", &[&scim.user("ann").await]).await;

    let deny = with(&rule("contractors", "operator"), json!({"effect": "deny"}));
    assert_eq!(app.admin.post("oidc/mappings?dryRun=true", deny.clone()).await.expect(200)["usersChanged"], 1);
    app.create("oidc/mappings", deny).await;

    assert_eq!(ann.roles().await, ["member"]);
    let user = app.admin.get(&ann.user_path().await).await.expect(200);
    assert_eq!(user["unconfirmedClaims"], json!({"groups": ["ops", "contractors"]}));
    let denied = user["traces"].as_array().unwrap().iter().find(|trace| trace["target"]["name"] == "operator");
    assert_eq!(denied.unwrap()["blocked"]["by"]["unconfirmed"], true);
}

#[tokio::test]
async fn a_deny_outlasts_scim_until_a_new_token_speaks() {
    let changes =
        [("DELETE", json!({})), ("PUT", json!({"groupValue": "externalId"})), ("PUT", json!({"linkClaim": "oid"}))];
    for (method, settings) in changes {
        for in_token in [&["contractors"][..], &[]] {
            let app = denying_contractors(json!({"defaultRoles": ["member", "operator"]})).await;
            app.corp.script().issues_refresh_tokens = false;
            let (ann, scim) = (app.sign_in(&person("ann", in_token)).await, Scim::connect(&app).await);
            scim.group("contractors", &[&scim.user("ann").await]).await;

            assert!(app.admin.send(method, SCIM, settings.to_string()).await.status < 300);
            assert_eq!(ann.roles().await, ["member"], "{settings}");
            app.advance_past_recheck();
            assert_eq!(ann.roles().await, ["member"], "{settings}");

            assert_eq!(app.sign_in(&person("ann", &[])).await.roles().await, ["member", "operator"], "{settings}");
        }
    }
}

#[tokio::test]
async fn past_the_overage_a_deny_on_a_name_holds_and_one_on_an_id_follows_graph() {
    let app = TestApp::with_provider(json!({"preset": "entra"})).await;
    app.map(OPS_ID, "operator").await;
    app.map(OPS_ID, "developer").await;
    app.deny("contractors", "operator").await;
    app.deny(CONTRACTORS_ID, "developer").await;
    app.corp.script().graph_pages = vec![json!([{"@odata.type": "#microsoft.graph.group", "id": OPS_ID}])];
    app.sign_in(&json!({"sub": "ann", "groups": [OPS_ID, CONTRACTORS_ID, "contractors"]})).await;

    for subject in ["ann", "newcomer"] {
        let browser = app.sign_in(&json!({"sub": subject, "hasgroups": true})).await;
        assert_eq!(browser.roles().await, ["developer", "member"], "{subject}");
    }

    let ann = app.sign_in(&json!({"sub": "ann", "groups": [OPS_ID]})).await;
    assert_eq!(ann.roles().await, ["developer", "member", "operator"]);
}

#[tokio::test]
async fn a_blank_in_userinfo_yields_to_a_new_token_and_alone_revokes_without_lifting_a_deny() {
    for blank in [Value::Null, json!(""), json!(" ")] {
        let app = denying_contractors(json!({"defaultRoles": ["member", "operator"]})).await;
        app.map("ops", "developer").await;
        app.corp.fail(USERINFO, Answer::new(200, json!({"sub": "ann", "groups": blank})));
        let ann = app.sign_in(&contractor()).await;
        assert_eq!(ann.roles().await, ["developer", "member"], "{blank}");
        app.advance_past_recheck();
        assert_eq!(ann.roles().await, ["developer", "member"], "{blank}");

        app.corp.script().token_response = json!({"id_token": null});
        app.advance_past_recheck();
        assert_eq!(ann.roles().await, ["member"], "{blank}");
    }
}

#[tokio::test]
async fn a_refreshed_token_lifts_a_deny_only_if_it_says_anything_about_the_person() {
    let app = denying_contractors(json!({"defaultRoles": ["operator"], "requireVerifiedEmail": false})).await;
    let ann = app.sign_in(&contractor()).await;

    app.corp.knows(&json!({"sub": "ann"}));
    app.advance_past_recheck();
    assert_eq!(ann.roles().await, [""; 0]);

    app.corp.knows(&with(&contractor(), json!({"groups": null})));
    app.advance_past_recheck();
    assert_eq!(ann.roles().await, ["operator"]);
}

#[tokio::test]
async fn a_sign_in_without_an_access_token_lifts_no_deny_that_userinfo_could_have_shown() {
    let app = TestApp::start().await;
    app.map("ops", "operator").await;
    app.map("ops", "developer").await;
    app.rule(json!({"claimPath": "status", "claimValue": "on-leave", "targetId": "operator", "effect": "deny"})).await;
    app.corp.script().token_response = json!({"access_token": null, "refresh_token": null});

    let ann = app.sign_in(&person("ann", &["ops"])).await;
    assert_eq!(ann.roles().await, ["developer", "member"]);
    app.advance_past_recheck();
    assert_eq!(ann.roles().await, ["developer", "member"]);
}

#[tokio::test]
async fn a_deny_on_a_claim_that_a_bearer_token_lacks_holds_unless_userinfo_has_just_answered() {
    let app = TestApp::with_provider(json!({"acceptBearer": true})).await;
    app.map("ops", "operator").await;
    let ann = person("ann", &["ops"]);
    let script = bearer(&app, &ann);
    assert_eq!(script.roles().await, ["member", "operator"]);

    let deny = json!({"claimPath": "status", "claimValue": "on-leave", "targetType": "role", "targetId": "operator", "effect": "deny"});
    assert_eq!(app.admin.post("oidc/mappings?dryRun=true", deny.clone()).await.expect(200)["usersChanged"], 1);
    app.create("oidc/mappings", deny).await;
    assert_eq!(script.roles().await, ["member"]);
    assert_eq!(bearer(&app, &with(&ann, json!({"status": "active"}))).roles().await, ["member", "operator"]);

    app.sign_in(&ann).await;
    assert_eq!(bearer(&app, &ann).roles().await, ["member", "operator"]);
    app.advance_past_recheck();
    assert_eq!(bearer(&app, &ann).roles().await, ["member"]);

    app.admin.edit(CORP, json!({"userinfo": false})).await.expect(200);
    assert_eq!(bearer(&app, &ann).roles().await, ["member", "operator"]);
}

#[tokio::test]
async fn a_bearer_token_answers_for_a_claim_only_if_userinfo_never_said_more() {
    for (in_token, is_believed) in [(contractor(), true), (person("ann", &["ops"]), false)] {
        let app = denying_contractors(json!({"acceptBearer": true})).await;
        app.corp.script().userinfo = json!({"groups": ["contractors", "ops"]});
        let browser = app.sign_in(&in_token).await;

        assert_eq!(bearer(&app, &person("ann", &["ops"])).is_signed_in().await, is_believed);
        assert_eq!(browser.roles().await.contains(&"operator".into()), is_believed);
    }
}

#[tokio::test]
async fn turning_a_source_of_claims_off_warns_that_denies_may_rest_on_it() {
    let app = denying_contractors(json!({})).await;
    let preview = app.admin.edit(&format!("{CORP}?dryRun=true"), json!({"userinfo": false})).await.expect(200);
    assert_says(&preview["warnings"], "deny that rests on userinfo");
}

#[tokio::test]
async fn a_bearer_token_that_leaves_a_claim_out_lifts_no_deny_on_it() {
    for userinfo in [true, false] {
        let settings = json!({"acceptBearer": true, "userinfo": userinfo, "defaultRoles": ["operator"]});
        let app = denying_contractors(settings).await;
        let (browser, silent) = (app.sign_in(&contractor()).await, with(&contractor(), json!({"groups": null})));

        for _ in 0..2 {
            assert_eq!([bearer(&app, &silent).roles().await, browser.roles().await], [[""; 0]; 2], "{userinfo}");
        }
        assert_eq!(bearer(&app, &person("ann", &[])).roles().await, ["operator"]);
    }

    let public = json!({"acceptBearer": true, "userinfo": false, "defaultRoles": ["operator"], "clientAuth": "none"});
    let app = denying_contractors(public).await;
    assert_eq!(bearer(&app, &with(&contractor(), json!({"groups": null}))).roles().await, [""; 0]);
}

#[tokio::test]
async fn a_scope_that_was_not_granted_lifts_no_deny_at_a_sign_in_or_a_refresh() {
    let app = TestApp::with_provider(json!({"scopes": "openid profile email hr.read offline_access User.Read"})).await;
    app.rule(json!({"claimPath": "status", "claimValue": "on-leave", "targetId": "member", "effect": "deny"})).await;
    let grant = |scope: &str| app.corp.script().token_response = json!({"scope": scope});

    grant("openid profile email");
    assert_eq!(app.sign_in(&person("ann", &[])).await.roles().await, [""; 0]);

    // The claims show that the two scopes which the answer leaves out were granted.
    grant("openid https://example.com/auth/HR.read");
    let ann = app.sign_in(&person("ann", &[])).await;
    assert_eq!(ann.roles().await, ["member"]);

    grant("openid");
    app.advance_past_recheck();
    assert_eq!(ann.roles().await, [""; 0]);
    assert_eq!(app.admin.get(&ann.user_path().await).await.expect(200)["gaps"], json!(["fewerScopes"]));
}

#[tokio::test]
async fn a_refreshed_token_with_nothing_personal_in_it_lifts_no_deny() {
    let app = denying_contractors(json!({"defaultRoles": ["operator"], "requireVerifiedEmail": false})).await;
    let ann = app.sign_in(&contractor()).await;
    app.corp.knows(&json!({"sub": "ann", "email": "", "scope": "openid"}));
    app.advance_past_recheck();
    assert_eq!(ann.roles().await, [""; 0]);
}

#[tokio::test]
async fn what_the_id_token_overrides_in_the_access_token_still_counts_for_a_deny() {
    let app = TestApp::with_provider(json!({"accessTokenClaims": true})).await;
    app.rule(json!({"claimPath": "apps.hr", "claimValue": "contractor", "targetId": "member", "effect": "deny"})).await;
    app.corp.script().access_token = Some(json!({"apps": {"hr": ["contractor"]}}));

    let ann = app.sign_in(&with(&person("ann", &[]), json!({"apps": {"rolecall": ["user"]}}))).await;

    assert_eq!(ann.roles().await, [""; 0]);
}

#[tokio::test]
async fn in_a_gap_a_template_denies_only_what_its_pattern_could_name() {
    let app =
        TestApp::with_provider(json!({"preset": "entra", "defaultRoles": ["member", "operator", "developer"]})).await;
    let deny = json!({"match": "regex", "claimValue": "^no-(oper|review)$", "targetId": null, "targetTemplate": "${1}ator", "effect": "deny"});
    app.rule(deny).await;
    app.corp.script().graph_pages = vec![json!([])];

    assert_eq!(app.sign_in(&json!({"sub": "ann", "hasgroups": true})).await.roles().await, ["developer", "member"]);
}
