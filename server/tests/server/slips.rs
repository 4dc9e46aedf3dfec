//! Providers that are slightly off the specification: what is harmless is taken, and what would give trust is not.

use base64::{
    Engine,
    prelude::{BASE64_STANDARD, BASE64_URL_SAFE, BASE64_URL_SAFE_NO_PAD},
};

use crate::harness::*;

async fn mapping_ops() -> TestApp {
    let app = TestApp::start().await;
    app.map("ops", "operator").await;
    app
}

async fn assert_signs_in(app: &TestApp, subject: &str, case: impl std::fmt::Display) {
    let (browser, reply) = app.attempt(("corp", &app.corp), &person(subject, &["ops"])).await;
    assert_eq!(reply.status, 303, "{case}: {}", reply.text);
    app.advance_past_recheck();
    assert_eq!(browser.roles().await, ["member", "operator"], "{case}");
}

/// Also fetches discovery and the keys afresh.
async fn failed_checks(app: &TestApp) -> Vec<String> {
    let checks = app.admin.post(&format!("{CORP}/test"), json!({})).await.expect(200);
    each(Vec::from_iter(checks.as_array().unwrap().iter().filter(|check| check["outcome"] == "failed")), "/name")
}

#[tokio::test]
async fn a_claim_of_a_harmlessly_wrong_type_or_case_is_taken() {
    let app = mapping_ops().await;
    let (now, later) = (app.unix_time(0).to_string(), app.unix_time(9000).to_string());
    for changes in [
        json!({"email_verified": "True"}),
        json!({"email_verified": " TRUE "}),
        json!({"iat": now, "exp": later, "nbf": "", "auth_time": now}),
        json!({"exp": format!("{later}.0")}),
        json!({"azp": ""}),
        json!({"aud": [CLIENT_ID, ""]}),
    ] {
        app.corp.script().id_token = changes.clone();
        assert_signs_in(&app, "ann", changes).await;
    }
    for flag in [json!("yes"), json!(1), json!(["true"]), json!("")] {
        app.corp.script().id_token = json!({"email_verified": flag});
        app.refused(&person("ann", &[]), "unverified_email").await;
    }
}

#[tokio::test]
async fn userinfo_may_repeat_the_subject_as_a_number_and_the_email_in_another_case() {
    let app = mapping_ops().await;
    for userinfo in [
        json!({"sub": 35}),
        json!({"email": "35@EXAMPLE.com "}),
        json!({"email": "35@example.com", "email_verified": ""}),
    ] {
        app.corp.script().userinfo = userinfo.clone();
        assert_signs_in(&app, "35", userinfo).await;
    }
    for (subject, in_userinfo) in [("035", json!(35)), ("35", json!(35.5)), ("35", json!("35 ")), ("true", json!(true))]
    {
        app.corp.script().userinfo = json!({"sub": in_userinfo});
        app.refused(&person(subject, &[]), "wrong_subject").await;
    }
}

#[tokio::test]
async fn empty_and_missing_members_of_a_token_answer_count_as_absent() {
    let app = mapping_ops().await;
    for answer in [
        json!({"access_token": null}),
        json!({"access_token": "", "token_type": null, "expires_in": "soon"}),
        json!({"refresh_token": ""}),
        json!({"refresh_token": false, "error": ""}),
    ] {
        app.corp.script().token_response = answer.clone();
        assert_signs_in(&app, "ann", answer).await;
    }
    for refresh in [json!({"id_token": ""}), json!({"access_token": null})] {
        app.corp.script().token_response = json!({});
        let ann = app.sign_in(&person("ann", &["ops"])).await;
        app.corp.script().token_response = refresh.clone();
        app.advance_past_recheck();
        assert_eq!(ann.roles().await, ["member", "operator"], "{refresh}");
        assert_eq!(app.admin.get(&ann.user_path().await).await.expect(200)["sessions"][0]["failingSince"], Value::Null);
    }
}

#[tokio::test]
async fn a_callback_may_have_empty_parameters_beside_its_code() {
    let app = TestApp::start().await;
    let ann = app.browser();
    let callback = app.corp.authorize(&ann.start("corp").await, &person("ann", &[]));
    assert_eq!(ann.get(&format!("{callback}&error=&error_description=&iss=")).await.redirect(), "/");
}

#[tokio::test]
async fn a_key_is_taken_in_any_base64_and_any_case() {
    let app = mapping_ops().await;
    let modulus = BASE64_URL_SAFE_NO_PAD.decode(text(&Key::Rsa.jwk()["n"])).unwrap();
    let signed = [&[0][..], &modulus].concat();
    for changes in [
        json!({"n": BASE64_URL_SAFE.encode(&modulus)}),
        json!({"n": BASE64_STANDARD.encode(&modulus)}),
        json!({"n": BASE64_URL_SAFE_NO_PAD.encode(signed), "e": "AAEAAQ=="}),
        json!({"kty": "rsa", "use": "SIG", "alg": "rs256"}),
        json!({"use": "", "alg": "", "x5c": "odd", "crv": ""}),
        json!({"alg": "RSA"}),
        json!({"alg": "SHA256withRSA"}),
        json!({"kid": null}),
    ] {
        app.corp.fail(KEYS, Answer::new(200, json!({"keys": [with(&Key::Rsa.jwk(), changes.clone())]})));
        assert_eq!(failed_checks(&app).await, [""; 0], "{changes}");
        assert_signs_in(&app, "ann", changes).await;
    }

    app.corp.fail(KEYS, Answer::new(200, json!({"keys": [with(&Key::Rsa.jwk(), json!({"kid": 1}))]})));
    for kid in [json!(1), json!("1"), json!("")] {
        app.corp.script().header = json!({"kid": kid});
        assert_signs_in(&app, "ann", kid).await;
    }
}

#[tokio::test]
async fn discovery_is_read_leniently_and_follows_a_redirect_only_within_its_origin() {
    let app = mapping_ops().await;
    let (origin, elsewhere) = (app.corp.origin(), app.new_provider().await);
    app.corp.script().discovery =
        json!({"end_session_endpoint": 7, "userinfo_endpoint": " ", "scopes_supported": "openid"});
    let document = app.browser().at(&origin).get("/.well-known/openid-configuration").await.text;
    app.corp.fail("moved", Answer::new(200, &document));
    elsewhere.fail("moved", Answer::new(200, &document));
    let moved_to = |address: String| app.corp.fail(DISCOVERY, Answer::new(301, "").header("location", address));

    for away in [elsewhere.origin() + "/moved", origin.clone() + "/.well-known/openid-configuration"] {
        moved_to(away);
        assert_eq!(failed_checks(&app).await, ["Discovery"]);
    }
    assert!(elsewhere.script().calls.is_empty());
    moved_to("/index.php/moved".into());
    assert_signs_in(&app, "ann", "a redirect").await;
}

#[tokio::test]
async fn testing_the_connection_fails_on_what_a_sign_in_would() {
    let app = TestApp::with_provider(json!({"algorithms": ["RS256"]})).await;
    let useless = [json!({"use": "enc"}), json!({"alg": "RS512"}), json!({"n": null}), json!({"key_ops": ["encrypt"]})];
    for key in useless.map(|changes| with(&Key::Rsa.jwk(), changes)).into_iter().chain([Key::Ec.jwk(), Key::Hmac.jwk()])
    {
        app.corp.fail(KEYS, Answer::new(200, json!({"keys": [key]})));
        assert_eq!(failed_checks(&app).await, ["Signing keys"], "{key}");
        app.refused(&person("ann", &[]), "bad_signature").await;
    }
    app.corp.mend();

    app.corp.script().discovery = json!({"response_types_supported": ["id_token"]});
    assert_eq!(failed_checks(&app).await, ["Code flow"]);
    app.corp.script().discovery = json!({});
    app.corp.fail(USERINFO, Answer::new(404, ""));
    assert_eq!(failed_checks(&app).await, ["Userinfo"]);
}

#[tokio::test]
async fn what_no_sign_in_needs_fails_neither_one_nor_the_test() {
    let app = mapping_ops().await;
    app.corp.script().discovery = json!({"code_challenge_methods_supported": ["plain"]});
    app.corp.answer_once(USERINFO, Answer::new(500, ""));
    assert_eq!(failed_checks(&app).await, [""; 0]);

    app.corp.script().discovery = json!({"userinfo_endpoint": "/userinfo"});
    assert_eq!(failed_checks(&app).await, ["Discovery"]);
    app.admin.edit(CORP, json!({"userinfo": false})).await.expect(200);
    assert_signs_in(&app, "ann", "userinfo is off").await;
}

#[tokio::test]
async fn an_ad_fs_user_is_shown_and_found_by_their_account_names() {
    let app = TestApp::with_provider(json!({"preset": "adfs"})).await;
    let ann = app.sign_in(&json!({"sub": "x1", "upn": "ann@corp.example", "unique_name": "CORP\\asample"})).await;

    assert_eq!(ann.me().await["name"], "ann@corp.example");
    assert_eq!(ann.get("/auth/check").await.header("x-auth-request-preferred-username"), "ann@corp.example");
    for words in ["ann@corp", "corp\\asample"] {
        assert_eq!(app.admin.list(&format!("users?q={}", encode(words))).await.len(), 1, "{words}");
    }
}
