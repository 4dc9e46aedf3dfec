//! The token simulator: what it takes, what it says, and that it says what a sign-in does.

use crate::harness::*;

async fn simulate(app: &TestApp, input: Value) -> Value {
    app.admin.post("oidc/simulate", with(&json!({"providerId": "corp"}), input)).await.expect(200)
}

#[tokio::test]
async fn claims_are_explained_rule_by_rule_and_are_never_called_verified() {
    let app = TestApp::start().await;
    let ids = [app.map("ops", "operator").await, app.map("engineering", "developer").await];
    app.map("reviewer", "auditor").await;
    let claims = with(&person("ada", &["ops", "/engineering"]), json!({"realm_access": {"roles": ["reviewer"]}}));

    let result = simulate(&app, json!({"claims": claims})).await;

    let expected = json!({
        "admitted": true, "verified": false,
        "groups": ["authenticated"], "roles": ["member", "operator"], "permissions": ["servers:restart"],
        "unmapped": [{"claimPath": "groups", "value": "/engineering"}],
    });
    assert_has(&result, expected);
    assert_has(&result["rules"][0], json!({"id": ids[0], "matched": true}));
    assert_has(&result["rules"][1], json!({"id": ids[1], "matched": false}));
    assert_says(&result["rules"][1]["why"], "engineering");
    assert_says(&result["hints"], "did you mean `/engineering`?");
    assert_says(&result["hints"], "`realm_access.roles` has");
    assert_eq!(each(&result["stages"], "/name"), ["Verify", "Gather", "Normalise", "Map", "Reconcile", "Enforce"]);
}

#[tokio::test]
async fn a_token_is_verified_only_if_a_sign_in_would_accept_it() {
    let app = TestApp::start().await;
    app.map("ops", "operator").await;
    let ada = person("ada", &["ops"]);
    let good = simulate(&app, json!({"token": app.corp.id_token(&ada)})).await;
    assert_has(&good, json!({"verified": true, "admitted": true, "roles": ["member", "operator"]}));

    let expired = app.corp.id_token(&with(&ada, json!({"exp": app.unix_time(-3600)})));
    app.corp.script().signer = Key::Unsigned;
    for (token, code) in [(expired, "out_of_time"), (app.corp.id_token(&ada), "bad_algorithm")] {
        let result = simulate(&app, json!({"token": token})).await;
        assert_has(&result, json!({"verified": false, "admitted": false}));
        assert_eq!((&result["refusal"]["code"], &result["rules"][0]["matched"]), (&json!(code), &json!(true)));
    }
}

#[tokio::test]
async fn a_token_is_understood_as_people_paste_it() {
    let app = TestApp::start().await;
    let token = app.corp.id_token(&person("ada", &[]));
    let wrapped = format!("{}\r\n  {}", &token[..70], &token[70..]);
    let pasted = [
        format!("Bearer {token}"),
        format!("Authorization: bearer {token}\n"),
        format!("\u{FEFF} \"{token}\","),
        format!("“{token}”"),
        format!("'Bearer {token}'"),
        format!("\"id_token\": \"{token}\","),
        format!("{{\"access_token\": \"opaque\", \"id_token\": \"{token}\"}}"),
        format!("{{\"id_token\": \"{wrapped}\"}}"),
        wrapped,
    ];

    for text in pasted {
        assert_eq!(simulate(&app, json!({"token": text})).await["verified"], true, "{text}");
    }
}

#[tokio::test]
async fn input_that_cannot_be_used_is_refused_with_its_field_named() {
    let app = TestApp::start().await;
    let cases = [
        ("claims", json!({})),
        ("claims", json!({"claims": {}, "token": "a.b.c"})),
        ("claims", json!({"claims": ["ops"]})),
        ("claims", json!({"claims": {"big": "x".repeat(1 << 20)}})),
        ("token", json!({"token": "opaque"})),
        ("token", json!({"token": " "})),
        ("userId", json!({"userId": "nobody"})),
        ("providerId", json!({"claims": {}, "providerId": "nowhere"})),
        ("draft.targetId", json!({"claims": {}, "draft": {"create": [rule("ops", "nobody")]}})),
    ];
    for (field, input) in cases {
        app.admin.post("oidc/simulate", input).await.blames(422, field);
    }
}

#[tokio::test]
async fn a_draft_is_tried_on_a_users_stored_claims_and_compared_with_what_they_hold() {
    let app = TestApp::start().await;
    let id = app.map("ops", "operator").await;
    let ada = app.sign_in(&person("ada", &["ops"])).await;
    app.give(&ada, "auditor").await;

    let draft = json!({"create": [rule("ops", "developer")], "delete": [id]});
    let result = simulate(&app, json!({"userId": ada.id().await, "draft": draft})).await;

    assert_eq!(result["roles"], json!(["auditor", "developer", "member"]));
    assert_eq!(each(&result["user"]["gained"], "/target/name"), ["developer"]);
    assert_eq!(each(&result["user"]["lost"], "/target/name"), ["operator"]);
    assert_eq!(ada.roles().await, ["auditor", "member", "operator"]);
}

#[tokio::test]
async fn claims_that_a_sign_in_would_refuse_are_not_admitted() {
    let app = TestApp::with_provider(json!({"strict": true})).await;
    app.map("ops", "operator").await;
    let cases = [
        (json!({"email_verified": false}), "unverified_email"),
        (json!({"groups": []}), "nothing_granted"),
        (json!({"hasgroups": true}), "groups_unknown"),
    ];
    for (changes, code) in cases {
        let claims = with(&person("ada", &["ops"]), changes);
        let result = simulate(&app, json!({"claims": claims})).await;
        assert_has(&result, json!({"admitted": false, "roles": []}));
        assert_eq!(result["refusal"]["code"], code);
        app.refused(&claims, code).await;
    }
}

#[tokio::test]
async fn simulating_and_previewing_store_nothing() {
    let app = TestApp::start().await;
    let template = json!({"claimValue": "(.+)", "match": "regex", "targetTemplate": "team-$1", "autoCreate": true});
    app.rule(with(&template, json!({"targetType": "group"}))).await;
    app.sign_in(&person("ada", &["red"])).await;
    let (draft, before) = (json!({"create": [rule("red", "admin")]}), app.dump().await);

    for subject in ["ada", "bob"] {
        let token = app.corp.id_token(&person(subject, &["red", "blue"]));
        let result = simulate(&app, json!({"token": token, "draft": draft})).await;
        assert_eq!(result["groups"], json!(["authenticated", "team-blue", "team-red"]));
    }
    app.admin.post("oidc/preview", draft).await.expect(200);

    assert_eq!(app.dump().await, before);
}

#[tokio::test]
async fn the_simulator_agrees_with_real_sign_ins() {
    for seed in 0..6 {
        let mut dice = Dice(seed);
        let sync = ["reconcile", "additive", "first_login"][seed as usize % 3];
        let app = TestApp::with_provider(json!({"sync": sync, "strict": seed >= 3})).await;
        for round in 0..24 {
            if round < 12 {
                let added = app.admin.post("oidc/mappings", dice.rule()).await;
                assert!(matches!(added.status, 201 | 409), "{added:?}");
            }
            let claims = dice.person(&format!("user{}", round % 5));

            let simulated = simulate(&app, json!({"claims": claims})).await;
            let (browser, _) = app.attempt(("corp", &app.corp), &claims).await;

            let real = browser.get("/api/v1/me").await;
            assert_eq!(simulated["admitted"], real.status == 200, "seed {seed}, {claims}");
            for part in ["groups", "roles", "permissions"] {
                assert_eq!(&simulated[part], real.json.get(part).unwrap_or(&json!([])), "seed {seed}, {claims}");
            }
        }
    }
}

#[tokio::test]
async fn what_is_pasted_in_place_of_json_is_read_or_called_by_its_name() {
    let app = TestApp::start().await;
    app.map("ops", "operator").await;
    let paste = async |text: &str| app.admin.post("oidc/simulate", json!({"claims": text})).await;
    let (header, payload) = (json!({"alg": "RS256", "kid": "1"}), person("ada", &["ops"]));
    for text in [
        format!("{header:#}\n{payload:#}"),
        format!("{header}.{payload}.[Signature]"),
        format!("HEADER:\n{header:#}\n\nPAYLOAD:\n{payload:#}\n"),
        format!("Claims: {payload}"),
        format!("Response:\n{payload}"),
        format!("HTTP/1.1 200 OK\ncontent-type: application/json\n\n{payload}"),
        format!("```json\n{payload:#}\n```"),
        json!({"header": header, "payload": payload}).to_string(),
    ] {
        assert_eq!(strings(&paste(&text).await.expect(200)["roles"]), ["member", "operator"], "{text}");
    }
    for (text, name) in [
        ("{'sub': 'ada', 'email_verified': True}", "Python"),
        ("sub: ada\ngroups:\n  - ops\n", "YAML"),
        ("groups: [ops, eng]", "YAML"),
        ("sub: ada\nrealm_access: {\"roles\": [\"admin\"]}", "YAML"),
        ("email: ada@example.com\naddress: {}", "YAML"),
        ("{sub: \"ada\", groups: [\"ops\"]}", "JavaScript"),
        ("{“sub”: “ada”}", "curly"),
        ("@{sub=ada; groups=System.Object[]}", "PowerShell"),
        ("<saml:Assertion ID=\"a\"></saml:Assertion>", "XML"),
        ("{\"alg\": \"RS256\", \"typ\": \"JWT\"}", "header"),
        ("{\"sub\": \"ada\"} {\"sub\": \"bob\"}", "several"),
    ] {
        assert_says(&paste(text).await.expect(422)["detail"], name);
    }
}

#[tokio::test]
async fn the_simulator_foresees_what_another_template_does_with_a_group_that_the_sign_in_makes() {
    let app = TestApp::start().await;
    app.create("orgs", json!({"name": "north"})).await;
    let squads =
        json!({"claimValue": "team-(.+)", "match": "regex", "targetType": "group", "targetTemplate": "squad-$1"});
    app.rule(with(&squads, json!({"autoCreate": true}))).await;
    app.rule(with(&squads, json!({"org": "north"}))).await;
    let ada = person("ada", &["team-a"]);
    let foreseen = app.admin.post("oidc/simulate", json!({"claims": ada})).await.expect(200);
    assert_eq!(each(&foreseen["orgs"], "/groups/0"), ["squad-a"]);
    assert!(foreseen["rules"].as_array().unwrap().iter().all(|rule| rule["matched"] == true));
    assert_eq!(app.sign_in(&ada).await.me().await["orgs"], foreseen["orgs"]);
}
