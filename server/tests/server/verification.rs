//! Which ID tokens are believed: the behaviours of the Basic relying-party plan, and more.

use crate::harness::*;

#[tokio::test]
async fn a_token_with_a_wrong_or_missing_claim_is_refused() {
    let app = TestApp::start().await;
    let (issuer, past, future) = (app.corp.issuer(), app.unix_time(-300), app.unix_time(300));
    let cases = [
        (json!({"iss": format!("{issuer}/")}), "wrong_issuer"),
        (json!({"iss": issuer.trim_start_matches("http://")}), "wrong_issuer"),
        (json!({"iss": null}), "wrong_issuer"),
        (json!({"aud": "other"}), "wrong_audience"),
        (json!({"aud": []}), "wrong_audience"),
        (json!({"aud": null}), "wrong_audience"),
        (json!({"aud": [CLIENT_ID, "other"], "azp": CLIENT_ID}), "wrong_audience"),
        (json!({"azp": "other"}), "wrong_audience"),
        (json!({"sub": null}), "malformed_token"),
        (json!({"sub": ""}), "malformed_token"),
        (json!({"sub": 7}), "malformed_token"),
        (json!({"iat": null}), "malformed_token"),
        (json!({"iat": future}), "out_of_time"),
        (json!({"exp": null}), "malformed_token"),
        (json!({"exp": "never"}), "malformed_token"),
        (json!({"exp": past}), "out_of_time"),
        (json!({"exp": i64::MIN}), "out_of_time"),
        (json!({"nbf": future}), "out_of_time"),
        (json!({"nonce": "other"}), "wrong_nonce"),
        (json!({"nonce": null}), "wrong_nonce"),
        (json!({"events": {LOGOUT_EVENT: {}}}), "malformed_token"),
    ];

    for (changes, code) in cases {
        app.corp.script().id_token = changes;
        app.refused(&person("ada", &[]), code).await;
    }

    assert!(app.users().await.is_empty());
    assert_eq!(app.corp.calls(USERINFO), 0);
}

#[tokio::test]
async fn clocks_may_differ_by_less_than_a_minute() {
    let app = TestApp::start().await;
    let (ahead, behind) = (app.unix_time(55), app.unix_time(-30));

    for changes in [json!({"iat": ahead, "nbf": ahead}), json!({"exp": behind}), json!({"iat": behind as f64 + 0.5})] {
        app.corp.script().id_token = changes;
        assert!(app.sign_in(&person("ada", &[])).await.is_signed_in().await);
    }
}

#[tokio::test]
async fn other_audiences_must_be_listed_and_any_is_accepted_only_with_this_client_as_azp() {
    let app = TestApp::with_provider(json!({"extraAudiences": ["api"]})).await;
    let ada = |audience: &str, azp: Option<&str>| {
        with(&person("ada", &[]), json!({"aud": [audience, CLIENT_ID], "azp": azp}))
    };
    app.sign_in(&ada("api", None)).await;
    app.refused(&ada("other", Some(CLIENT_ID)), "wrong_audience").await;

    app.admin.edit(CORP, json!({"extraAudiences": ["*"]})).await.expect(200);

    app.sign_in(&ada("other", Some(CLIENT_ID))).await;
    app.refused(&ada("other", None), "wrong_audience").await;
    app.refused(&ada("other", Some("other")), "wrong_audience").await;
}

#[tokio::test]
async fn only_a_true_signature_by_an_allowed_algorithm_is_accepted() {
    let app = TestApp::with_provider(json!({"algorithms": ["RS256"]})).await;
    app.corp.script().published.push(Key::Hmac);
    let cases = [
        (Key::NextRsa, json!({"kid": Key::Rsa.id()}), "bad_signature"),
        (Key::NextRsa, json!({"kid": null, "jwk": Key::NextRsa.jwk()}), "bad_signature"),
        (Key::Unsigned, json!({"alg": "RS256", "kid": Key::Rsa.id()}), "bad_signature"),
        (Key::Hmac, json!({"alg": "RS256"}), "bad_signature"),
        (Key::Unsigned, json!({}), "bad_algorithm"),
        (Key::Unsigned, json!({"alg": null}), "bad_algorithm"),
        (Key::Hmac, json!({}), "bad_algorithm"),
        (Key::Ec, json!({}), "bad_algorithm"),
        (Key::Rsa, json!({"crit": ["unknown"]}), "malformed_token"),
        (Key::Rsa, json!({"typ": "at+jwt"}), "malformed_token"),
    ];

    for (signer, header, code) in cases {
        app.corp.script().signer = signer;
        app.corp.script().header = header;
        app.refused(&person("ada", &[]), code).await;
    }
}

#[tokio::test]
async fn a_token_without_a_key_id_is_accepted_with_one_key_and_with_several() {
    for published in [vec![Key::Rsa], vec![Key::Ec, Key::NextRsa, Key::Rsa]] {
        let app = TestApp::start().await;
        app.corp.script().header = json!({"kid": null});
        app.corp.script().published = published;

        assert!(app.sign_in(&person("ada", &[])).await.is_signed_in().await);
    }
}

#[tokio::test]
async fn a_key_of_an_unknown_kind_does_not_spoil_the_others() {
    let app = TestApp::start().await;
    let keys = json!({"keys": [{"kty": "future"}, {"kty": "EC", "crv": "other", "x": "!"}, 7, Key::Rsa.jwk()]});
    app.corp.fail(KEYS, Answer::new(200, keys));

    assert!(app.sign_in(&person("ada", &[])).await.is_signed_in().await);
}

#[tokio::test]
async fn an_answer_without_a_readable_id_token_is_refused() {
    let app = TestApp::start().await;
    for id_token in [Value::Null, json!("opaque"), json!("a.b.c"), json!("e30.W10.")] {
        app.corp.script().token_response = json!({"id_token": id_token});
        app.refused(&person("ada", &[]), "malformed_token").await;
    }
}

#[tokio::test]
async fn a_key_that_is_published_for_something_else_verifies_nothing() {
    for purpose in [json!({"use": "enc"}), json!({"alg": "RS512"}), json!({"alg": "RSA-OAEP"})] {
        let app = TestApp::start().await;
        app.corp.fail(KEYS, Answer::new(200, json!({"keys": [with(&Key::Rsa.jwk(), purpose)]})));
        app.refused(&person("ada", &[]), "bad_signature").await;
    }
}
