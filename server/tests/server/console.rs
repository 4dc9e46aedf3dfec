//! What the console shows around the rules: suggestions, the inbox, search, alerts, and trying a provider out.

use rolecall_server::{
    Actor, Secret, changes,
    mappings::{self, Destination, Draft, Search, Suggestion, ValueMapping},
    overview,
    providers::TypedCredentials,
    simulator::{self, Input, Request},
};

use crate::harness::*;

fn counted(suggestions: Vec<Suggestion>) -> Vec<String> {
    suggestions.into_iter().map(|Suggestion { text, users, .. }| format!("{text} {users}")).collect()
}

#[tokio::test]
async fn paths_and_values_are_suggested_from_the_latest_claims_with_their_number_of_users() {
    let (app, actor) = (TestApp::with_provider(json!({"stripPrefix": "corp-"})).await, Actor::command_line());
    app.sign_in(&person("ada", &["corp-former"])).await;
    app.sign_in(&person("ada", &["corp-ops", "corp-Sales"])).await;
    app.sign_in(&with(&person("bob", &["corp-ops"]), json!({"realm_access": {"roles": ["dev"]}}))).await;
    let values = async |provider, part| {
        counted(mappings::suggest_values(app.app(), &actor, provider, ("groups", part), 10).await.unwrap())
    };

    let paths = counted(mappings::suggest_paths(app.app(), &actor, None, "RO", 10).await.unwrap());
    assert_eq!(paths, ["groups 2", "realm_access.roles 1"]);
    assert_eq!(values(None, "").await, ["ops 2", "Sales 1"]);
    assert_eq!(values(Some("corp"), "sal").await, ["Sales 1"]);
    assert!(values(Some("other"), "").await.is_empty() && values(None, "%").await.is_empty());
}

#[tokio::test]
async fn an_unmapped_value_is_in_the_inbox_until_it_is_mapped() {
    let app = TestApp::start().await;
    app.sign_in(&person("ada", &["ops", "sales"])).await;
    app.sign_in(&person("bob", &["sales"])).await;
    let inbox = async || app.admin.list("oidc/unmapped").await;
    assert_has(&inbox().await[0], json!({"providerId": "corp", "claimPath": "groups", "value": "sales", "users": 2}));

    let id = app.rule(json!({"claimValue": "s*", "match": "glob", "targetId": "developer"})).await;
    assert_eq!(each(inbox().await, "/value"), ["ops"]);

    app.admin.delete(&rule_path(&id)).await.expect(204);
    assert_eq!(each(inbox().await, "/value"), ["sales", "ops"]);
}

#[tokio::test]
async fn a_value_is_mapped_to_a_new_group_in_one_step_or_not_at_all() {
    let (app, actor) = (TestApp::start().await, Actor::command_line());
    let ada = app.sign_in(&person("ada", &["ops"])).await;
    let map = async |provider_id| mappings::map_to_new_group(app.app(), &actor, provider_id, "groups", "ops").await;

    assert_says(map("nowhere").await.unwrap_err(), "providerId");
    app.admin.get("groups/ops").await.expect(404);

    map("corp").await.unwrap();
    assert_eq!(ada.me().await["groups"], json!(["authenticated", "ops"]));
    assert!(app.admin.list("oidc/unmapped").await.is_empty());
}

#[tokio::test]
async fn a_dismissed_value_stays_dismissed_when_more_people_bring_it() {
    let app = TestApp::start().await;
    app.sign_in(&person("ada", &["book-club"])).await;
    let dismissal = with(&app.admin.list("oidc/unmapped").await[0], json!({"dismissed": true}));

    app.admin.put("oidc/unmapped", dismissal.clone()).await.expect(204);
    app.sign_in(&person("bob", &["book-club"])).await;

    assert_has(&app.admin.list("oidc/unmapped").await[0], json!({"dismissed": true, "users": 2}));
    app.admin.put("oidc/unmapped", with(&dismissal, json!({"value": "unseen"}))).await.expect(404);
}

#[tokio::test]
async fn rules_are_searched_filtered_and_paged_with_the_users_that_each_matches() {
    let (app, actor) = (TestApp::start().await, Actor::command_line());
    app.add_provider("partner", json!({})).await;
    let teams: Vec<Value> = (0..120).map(|number| rule(&format!("team-{number:03}"), "developer")).collect();
    let draft = Draft::from_json(json!({"create": teams})).unwrap();
    mappings::apply(app.app(), &actor, draft, Default::default()).await.unwrap();
    app.rule(json!({"claimValue": "off", "targetId": "operator", "enabled": false, "description": "Night shift"}))
        .await;
    app.rule(json!({"claimValue": "guests", "targetId": "operator", "effect": "deny", "providerId": "partner"})).await;
    app.sign_in(&person("ada", &["team-007"])).await;
    let search = async |fields: Value| {
        mappings::search(app.app(), &actor, &serde_json::from_value::<Search>(fields).unwrap()).await.unwrap()
    };
    let cases = [
        (json!({}), 122),
        (json!({"q": "DEVELOPER team-01"}), 10),
        (json!({"q": "night"}), 1),
        (json!({"provider": "corp"}), 121),
        (json!({"status": "disabled"}), 1),
        (json!({"status": "unused"}), 120),
        (json!({"effect": "deny"}), 1),
    ];

    for (fields, matching) in cases {
        assert_eq!(search(fields.clone()).await.matching, matching, "{fields}");
    }
    assert_eq!(search(json!({"q": "team-007"})).await.rules[0].1, 1);
    let mut ids = Vec::new();
    for page in 1..=search(json!({})).await.pages {
        ids.extend(search(json!({"page": page})).await.rules.into_iter().map(|(rule, _)| rule.id));
    }
    ids.reverse();
    assert_eq!(ids, each(app.admin.list("oidc/mappings").await, "/id"));
}

async fn alerts(app: &TestApp) -> Vec<String> {
    each(app.admin.list("alerts").await, "/type")
}

#[tokio::test]
async fn a_newly_seen_unmapped_value_raises_an_alert_once() {
    let app = TestApp::start().await;
    app.map("ops", "operator").await;
    app.sign_in(&person("ada", &["ops"])).await;
    assert!(alerts(&app).await.is_empty());

    app.sign_in(&person("ada", &["ops", "new-team"])).await;
    let alert = app.admin.list("alerts").await.remove(0);
    assert_has(&alert, json!({"type": "unmappedValue", "providerId": "corp"}));
    assert_says(&alert["message"], "new-team");

    app.admin.delete(&format!("alerts/{}", text(&alert["id"]))).await.expect(204);
    app.sign_in(&person("bob", &["new-team"])).await;
    assert!(alerts(&app).await.is_empty());
}

#[tokio::test]
async fn a_privileged_role_gained_raises_an_alert_and_one_change_that_elevates_many_raises_one() {
    let app = TestApp::with_provider(json!({"groupClaimPaths": []})).await;
    app.map("staff", "developer").await;
    app.map("admins", "admin").await;
    for number in 0..5 {
        app.sign_in(&person(&format!("user{number}"), &["staff"])).await;
    }

    app.sign_in(&person("ada", &["admins"])).await;
    assert_eq!(alerts(&app).await, ["privilegedRoleGained"]);

    app.map("staff", "auditor").await;
    let expected = json!({"type": "manyUsersElevated", "count": 5, "eventSeq": app.last_event("mapping").await["seq"]});
    assert_has(&app.admin.list("alerts").await[0], expected);

    app.admin.edit("roles/developer", json!({"permissions": ["*"]})).await.expect(200);
    assert_eq!(alerts(&app).await, ["manyUsersElevated", "manyUsersElevated", "privilegedRoleGained"]);
}

#[tokio::test]
async fn a_failing_provider_raises_an_alert_that_closes_when_it_works_again() {
    let app = TestApp::start().await;
    app.corp.fail(TOKEN, Answer::new(503, ""));
    for _ in 0..2 {
        app.refused(&person("ada", &[]), "provider_unavailable").await;
    }
    assert_has(&app.admin.list("alerts").await[0], json!({"type": "providerFailing", "count": 2}));

    app.corp.mend();
    app.sign_in(&person("ada", &[])).await;

    assert!(alerts(&app).await.is_empty());
    let health = overview::load(app.app(), &Actor::command_line()).await.unwrap().providers.remove(0);
    assert!(health.users == 1 && health.last_sign_in.is_some() && health.last_refusal.is_some());
}

#[tokio::test]
async fn the_overview_counts_sign_ins_and_refusals_over_time() {
    let (app, actor) = (TestApp::start().await, Actor::command_line());
    app.refused(&json!({"sub": "bob"}), "unverified_email").await;
    app.advance(3600);
    app.sign_in(&person("ada", &[])).await;
    let filter = rolecall_server::audit::Filter { kind: Some("login".into()), ..Default::default() };

    let activity = rolecall_server::audit::activity(app.app(), &actor, &filter).await.unwrap();

    let counts: Vec<_> = activity.counts.iter().map(|((_, kind), count)| (kind.as_str(), *count)).collect();
    assert_eq!(counts, [("login.refused", 1), ("login.succeeded", 1)]);
    assert_eq!(rolecall_server::audit::recent_actors(app.app(), &actor).await.unwrap().len(), 2);
}

#[tokio::test]
async fn a_test_sign_in_shows_the_real_claims_to_the_tester_alone_and_provisions_nobody() {
    // The result is read by a page, which the server crate leaves to its caller.
    let app = TestApp::start().await;
    let page = async |axum::extract::State(app), actor: Actor, uri: axum::http::Uri| {
        let input = Input::TestSignIn(Secret::new(&query(&uri.to_string())["test"]));
        simulator::simulate(
            &app,
            &actor,
            Request { provider_id: None, input, draft: Draft::default(), application: None },
        )
        .await
        .map(axum::Json)
    };
    let pages = app.node_with_pages(axum::Router::new().route("/admin/simulator", axum::routing::get(page))).await;
    app.map("admins", "admin").await;
    app.map("ops", "operator").await;
    let partner = app.add_provider("partner", json!({"enabled": false})).await;
    let ada = app.sign_in(&person("ada", &["admins"])).await.via(&pages);
    let test = async || {
        let started = ada.get("/auth/test/partner").await.redirect();
        ada.get(&partner.authorize(&started, &person("bob", &[]))).await.redirect()
    };
    let events = app.events("").await;

    partner.script().userinfo = json!({"groups": ["ops"]});
    let result = test().await;
    assert_has(&ada.get(&result).await.expect(200), json!({"verified": true, "roles": ["member", "operator"]}));
    app.admin.via(&pages).get(&result).await.blames(422, "test");

    partner.script().signer = Key::Hmac;
    assert_eq!(ada.get(&test().await).await.expect(200)["refusal"]["code"], "bad_algorithm");

    assert_eq!(ada.me().await["subject"], "ada");
    assert_eq!((app.users().await.len(), app.events("").await), (1, events));
}

#[tokio::test]
async fn the_connection_test_says_which_step_is_wrong() {
    let app = TestApp::start().await;
    let not_passed = async || {
        let checks = app.admin.post(&format!("{CORP}/test"), json!({})).await.expect(200);
        let outcomes = each(&checks, "/name").into_iter().zip(each(&checks, "/outcome"));
        outcomes.filter(|(_, outcome)| outcome != "passed").map(|(name, it)| format!("{name} {it}")).collect::<Vec<_>>()
    };
    assert!(not_passed().await.is_empty());

    app.corp.script().client_secret = "another".into();
    app.corp.script().published.clear();
    app.corp.script().discovery =
        json!({"id_token_signing_alg_values_supported": ["HS256"], "scopes_supported": ["openid"]});
    assert_eq!(not_passed().await, ["Signing keys failed", "Algorithms failed", "Scopes warning", "Client failed"]);

    app.corp.fail(DISCOVERY, Answer::new(404, ""));
    assert_eq!(not_passed().await, ["Discovery failed"]);
}

#[tokio::test]
async fn an_alert_about_unmapped_values_follows_the_inbox() {
    let app = TestApp::start().await;
    app.sign_in(&person("ada", &["ops", "eng"])).await;
    assert_eq!(app.admin.list("alerts").await[0]["count"], 2);
    app.map("ops", "operator").await;
    assert_says(&app.admin.list("alerts").await[0]["message"], "1 unmapped value: `eng`");
    app.map("eng", "developer").await;
    assert!(alerts(&app).await.is_empty());
}

#[tokio::test]
async fn many_values_are_mapped_together_or_not_at_all() {
    const GUID: &str = "3f2504e0-4f89-41d3-9a0c-0305e82c3301";
    let (app, actor) = (TestApp::start().await, Actor::command_line());
    app.role("seller", &[]).await;
    let ada = app.sign_in(&person("ada", &["sales", "ops", GUID])).await;
    let map = async |name: Option<&str>| {
        let values = [
            ("sales", Destination::Existing(rolecall_engine::TargetType::Role, "seller".into())),
            ("ops", Destination::NewGroup(Some("operations".into()))),
            (GUID, Destination::NewGroup(name.map(str::to_owned))),
        ];
        let values = values.map(|(value, destination)| ValueMapping {
            provider_id: "corp".into(),
            claim_path: "groups".into(),
            value: value.into(),
            destination,
        });
        changes::apply(app.app(), &actor, &mappings::mapping_values(values.into()), Default::default()).await.map(drop)
    };

    assert_says(map(None).await.unwrap_err(), "is an id");
    assert_eq!(app.admin.list("oidc/unmapped").await.len(), 3);

    map(Some("operations")).await.unwrap();
    assert_has(&ada.me().await, json!({"groups": ["authenticated", "operations"], "roles": ["member", "seller"]}));
    assert!(app.admin.list("oidc/unmapped").await.is_empty());
}

#[tokio::test]
async fn a_typed_secret_is_carried_sealed_for_an_hour() {
    let (app, actor) = (TestApp::start().await, Actor::command_line());
    let typed = TypedCredentials { secret: Some("sample-secret".into()), key: None };

    let sealed = typed.seal(app.app(), &actor).unwrap();

    assert!(!sealed.contains("sample-secret"));
    assert_eq!(TypedCredentials::open(app.app(), &actor, &sealed).unwrap().secret, typed.secret);
    assert!(TypedCredentials::open(app.app(), &actor, &sealed[1..]).is_none());
    app.advance(3601);
    assert!(TypedCredentials::open(app.app(), &actor, &sealed).is_none());
}
