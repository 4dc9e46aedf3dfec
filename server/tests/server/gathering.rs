//! Claims that have to be looked up: userinfo, and Entra's groups past the overage.

use crate::harness::*;

#[tokio::test]
async fn groups_only_in_userinfo_are_mapped_and_a_failed_lookup_changes_no_grant() {
    let app = TestApp::start().await;
    app.map("ops", "operator").await;
    let thin = with(&person("ada", &[]), json!({"groups": null}));
    app.corp.script().userinfo = json!({"groups": ["ops"]});
    let ada = app.sign_in(&thin).await;
    let failures = [
        (Answer::new(500, ""), "userinfo_failed"),
        (Answer::new(200, "<html>"), "userinfo_failed"),
        (Answer::new(200, "[]"), "userinfo_failed"),
        (Answer::new(401, ""), "access_token_rejected"),
        (Answer::new(200, json!({"sub": "bob"})), "wrong_subject"),
        (Answer::new(200, json!({})), "wrong_subject"),
    ];

    for (answer, code) in failures {
        app.corp.answer_once(USERINFO, answer);
        app.refused(&thin, code).await;
        assert_eq!(ada.roles().await, ["member", "operator"]);
    }

    app.corp.script().userinfo = json!({});
    assert_eq!(app.sign_in(&thin).await.roles().await, ["member"]);
}

#[tokio::test]
async fn userinfo_overrides_the_id_token_except_for_protocol_claims() {
    let app = TestApp::start().await;
    app.map("engineering", "developer").await;
    app.map("ops", "operator").await;
    app.rule(json!({"claimPath": "acr", "claimValue": "strong", "targetId": "auditor"})).await;
    app.corp.script().userinfo = json!({"groups": ["ops"], "name": "Newer Name", "acr": "strong", "iss": "other"});

    let ada = app.sign_in(&person("ada", &["engineering"])).await;

    assert_has(
        &ada.me().await,
        json!({"roles": ["member", "operator"], "name": "Newer Name", "issuer": app.corp.issuer()}),
    );
}

#[tokio::test]
async fn an_email_and_its_verified_flag_come_from_the_same_source() {
    let app = TestApp::with_provider(json!({"requireVerifiedEmail": false})).await;
    let cases = [
        (true, json!({"email": "other@example.com"}), "other@example.com", false),
        (false, json!({"email_verified": true}), "ada@example.com", false),
        (false, json!({"email": "other@example.com", "email_verified": true}), "other@example.com", true),
        (true, json!({"email": "ada@example.com", "email_verified": false}), "ada@example.com", false),
        (true, json!({"email": "ada@example.com"}), "ada@example.com", true),
    ];
    for (in_token, userinfo, email, verified) in cases {
        app.corp.script().userinfo = userinfo;
        let ada = app.sign_in(&with(&person("ada", &[]), json!({"email_verified": in_token}))).await;
        assert_has(&ada.me().await, json!({"email": email, "emailVerified": verified}));
    }
}

#[tokio::test]
async fn userinfo_is_not_called_where_it_is_turned_off_or_not_listed() {
    let app = TestApp::with_provider(json!({"userinfo": false})).await;
    let partner = app.add_provider("partner", json!({})).await;
    partner.script().discovery = json!({"userinfo_endpoint": null});

    app.sign_in(&person("ada", &[])).await;
    app.sign_in_at(("partner", &partner), &person("ada", &[])).await;

    assert_eq!((app.corp.calls(USERINFO), partner.calls(USERINFO)), (0, 0));
}

#[tokio::test]
async fn signed_userinfo_is_verified_like_a_token() {
    let app = TestApp::start().await;
    app.map("ops", "operator").await;

    app.corp.answer_once(USERINFO, Answer::new(200, app.corp.id_token(&person("ada", &["ops"]))));
    assert_eq!(app.sign_in(&person("ada", &[])).await.roles().await, ["member", "operator"]);

    app.corp.answer_once(USERINFO, Answer::new(200, Key::Unsigned.sign(&json!({}), &person("ada", &["ops"]))));
    app.refused(&person("ada", &[]), "bad_algorithm").await;
}

fn group(id: &str) -> Value {
    json!({"@odata.type": "#microsoft.graph.group", "id": id})
}

/// Entra, with a rule for the group `id-ops`, which is on the last of three pages.
async fn entra_with_an_overage() -> (TestApp, Value) {
    let app = TestApp::with_provider(json!({"preset": "entra"})).await;
    app.map("id-ops", "operator").await;
    app.map("id-role", "developer").await;
    let directory_role = json!({"@odata.type": "#microsoft.graph.directoryRole", "id": "id-role"});
    app.corp.script().graph_pages = vec![json!([group("id-1"), directory_role]), json!([]), json!([group("id-ops")])];
    (app, json!({"sub": "ada", "hasgroups": true}))
}

#[tokio::test]
async fn an_overage_is_looked_up_page_by_page_and_the_address_in_the_token_is_ignored() {
    let (app, _) = entra_with_an_overage().await;
    let retired = app.new_provider().await;
    let sources = json!({"src1": {"endpoint": retired.origin() + "/getMemberObjects"}});

    let ada = app.sign_in(&json!({"sub": "ada", "_claim_names": {"groups": "src1"}, "_claim_sources": sources})).await;

    assert_eq!(ada.roles().await, ["member", "operator"]);
    assert_eq!((app.corp.calls(GRAPH), retired.script().calls.len()), (3, 0));
}

#[tokio::test]
async fn graph_is_asked_again_after_429_with_a_fractional_wait() {
    let (app, ada) = entra_with_an_overage().await;
    app.corp.answer_once(GRAPH, Answer::new(429, "").header("retry-after", "0.05"));

    assert_eq!(app.sign_in(&ada).await.roles().await, ["member", "operator"]);
    assert_eq!(app.corp.calls(GRAPH), 4);
}

#[tokio::test]
async fn anything_short_of_the_whole_list_refuses_the_sign_in_and_changes_no_grant() {
    let (app, claims) = entra_with_an_overage().await;
    let (ada, elsewhere) = (app.sign_in(&claims).await, app.new_provider().await);
    let leading_to = |origin: String, path: &str| {
        Answer::new(200, json!({"value": [group("id-1")], "@odata.nextLink": origin + path}))
    };
    let failures = [
        Answer::new(500, ""),
        Answer::new(403, json!({"error": {"code": "Authorization_RequestDenied"}})),
        Answer::new(200, json!({})),
        Answer::new(429, "").header("retry-after", "0"),
        Answer::new(429, "").header("retry-after", "3600"),
        leading_to(app.corp.origin(), "/gone"),
        leading_to(elsewhere.origin(), "/v1.0/me/transitiveMemberOf"),
        leading_to(app.corp.origin(), "/v1.0/me/transitiveMemberOf"),
    ];

    for answer in failures {
        app.corp.fail(GRAPH, answer);
        app.refused(&claims, "graph_failed").await;
        assert_eq!(ada.roles().await, ["member", "operator"]);
    }
    assert!(elsewhere.script().calls.is_empty());
}

#[tokio::test]
async fn a_recheck_without_an_id_token_looks_the_groups_up_again() {
    let (app, claims) = entra_with_an_overage().await;
    let ada = app.sign_in(&claims).await;
    app.corp.script().token_response = json!({"id_token": null});
    app.corp.script().graph_pages = vec![json!([group("id-1")])];

    app.advance(301);

    assert_eq!(ada.roles().await, ["member"]);
}

#[tokio::test]
async fn with_no_way_to_look_the_groups_up_an_overage_is_refused_on_any_preset() {
    let app = TestApp::start().await;
    app.map("ops", "operator").await;
    let ada = app.sign_in(&person("ada", &["ops"])).await;

    for marker in [json!({"hasgroups": true}), json!({"_claim_names": {"groups": "src1"}})] {
        let claims = with(&with(&person("ada", &[]), json!({"groups": null})), marker);
        assert_says(app.refused(&claims, "groups_unknown").await, "graphUrl");
    }

    assert_eq!(ada.roles().await, ["member", "operator"]);
}

#[tokio::test]
async fn userinfo_cannot_hide_an_overage_without_supplying_the_groups() {
    let (app, claims) = entra_with_an_overage().await;
    app.admin.edit(CORP, json!({"userinfo": true})).await.expect(200);
    let distributed = json!({"sub": "ada", "_claim_names": {"groups": "src1"}});
    let cases = [
        (&claims, json!({"sub": "ada", "groups": null})),
        (&claims, json!({"sub": "ada", "hasgroups": false})),
        (&distributed, json!({"sub": "ada", "_claim_names": {"address": "src2"}})),
    ];

    for (claims, userinfo) in cases {
        app.corp.answer_once(USERINFO, Answer::new(200, &userinfo));
        assert_eq!(app.sign_in(claims).await.roles().await, ["member", "operator"], "{userinfo}");
    }

    app.corp.script().userinfo = json!({"groups": []});
    assert_eq!(app.sign_in(&claims).await.roles().await, ["member"]);
}

#[tokio::test]
async fn more_than_20_000_groups_from_graph_or_from_a_split_are_refused_and_change_no_grant() {
    let (app, claims) = entra_with_an_overage().await;
    let ada = app.sign_in(&claims).await;
    app.rule(json!({"claimPath": "units", "claimValue": "none", "split": ";", "targetId": "developer"})).await;
    let numbers = || (0..=20_000).map(|number| number.to_string());

    let units = json!({"units": Vec::from_iter(numbers()).join(";")});
    assert_says(app.refused(&with(&claims, units), "over_limit").await, "20,000 values");
    app.corp.script().graph_pages = vec![numbers().map(|id| group(&id)).collect()];
    assert_says(app.refused(&claims, "over_limit").await, "20,000 groups");

    assert_eq!(ada.roles().await, ["member", "operator"]);
}
