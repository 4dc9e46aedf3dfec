//! `discoveryUrl`, `clientAuth`, `accessTokenClaims`, `trustEmail` and `cloudIdentityUrl`.

use aws_lc_rs::digest::{SHA256, digest};
use base64::{Engine, prelude::BASE64_URL_SAFE_NO_PAD};

use crate::harness::*;

#[tokio::test]
async fn discovery_can_be_elsewhere_and_still_has_to_name_the_issuer() {
    let app = TestApp::start().await;
    let (internal, ann) = (app.new_provider().await, app.sign_in(&person("ann", &[])).await);
    let document = app.browser().at(&app.corp.origin()).get("/.well-known/openid-configuration").await.json;
    internal.fail("policy", Answer::new(200, &document));
    let moved = json!({"discoveryUrl": internal.origin() + "/b2c/policy?p=sample"});

    app.admin.edit(CORP, moved.clone()).await.blames(422, "clientSecret");
    app.admin.edit(CORP, with(&moved, json!({"clientSecret": CLIENT_SECRET}))).await.expect(200);
    assert!(!ann.is_signed_in().await);
    app.corp.fail(DISCOVERY, Answer::new(404, ""));
    app.sign_in(&person("ann", &[])).await;
    assert_eq!(internal.script().last_request["policy"]["p"], "sample");

    app.admin.post("policy/revert", json!({"seq": app.last_event("provider.updated").await["seq"]})).await.expect(409);
    let other = json!({"discoveryUrl": internal.origin() + "/.well-known/openid-configuration", "clientSecret": "x"});
    app.admin.edit(CORP, other).await.expect(200);
    assert_says(app.refused(&person("ann", &[]), "bad_discovery").await, "names the issuer");
    for address in ["http://sso.example.com/discovery", "https://me:pw@sso.example.com/", "discovery"] {
        app.admin.edit(CORP, json!({"discoveryUrl": address, "clientSecret": "x"})).await.blames(422, "discoveryUrl");
    }
}

#[tokio::test]
async fn a_public_client_sends_no_secret_and_needs_one_to_become_confidential() {
    let app = TestApp::with_provider(json!({"clientAuth": "none", "clientSecret": null})).await;
    app.corp.script().is_public_client = true;

    let ann = app.sign_in(&person("ann", &[])).await;
    app.advance_past_recheck();
    assert!(ann.is_signed_in().await);
    app.admin.edit(CORP, json!({"name": "Renamed"})).await.expect(200);
    app.admin.edit(CORP, json!({"clientAuth": "basic"})).await.blames(422, "clientSecret");
}

/// The browser tests have `oidc-provider` verify the assertion.
#[tokio::test]
async fn a_client_key_signs_a_new_assertion_each_time_and_is_never_shown_or_sent() {
    for (kind, algorithm) in [(&rcgen::PKCS_RSA_SHA256, "RS256"), (&rcgen::PKCS_ECDSA_P256_SHA256, "ES256")] {
        let key = rcgen::KeyPair::generate_for(kind).unwrap();
        let certificate = rcgen::CertificateParams::default().self_signed(&key).unwrap();
        // One file with both, as `openssl pkcs12` writes it, saved on Windows.
        let both = format!("Bag Attributes\n{}{}", certificate.pem(), key.serialize_pem()).replace('\n', "\r\n");
        let fields = json!({"clientAuth": "private_key_jwt", "clientSecret": null, "clientKey": both, "clientCertificate": both, "clientKeyId": "sample"});
        let app = TestApp::with_provider(fields).await;
        app.corp.script().is_public_client = true;
        let assertion = || json!(app.corp.script().last_request[TOKEN]["client_assertion"]);

        let (ann, first) = (app.sign_in(&person("ann", &[])).await, assertion());
        app.advance_past_recheck();
        assert!(ann.is_signed_in().await);

        let thumbprint = BASE64_URL_SAFE_NO_PAD.encode(digest(&SHA256, certificate.der()));
        assert_has(&jwt_part(&first, 0), json!({"alg": algorithm, "x5t#S256": thumbprint, "kid": "sample"}));
        assert_has(
            &jwt_part(&first, 1),
            json!({"iss": CLIENT_ID, "sub": CLIENT_ID, "aud": app.corp.origin() + "/token"}),
        );
        assert_ne!(jwt_part(&first, 1)["jti"], jwt_part(&assertion(), 1)["jti"]);
        app.admin.edit(CORP, json!({"issuerAsAudience": true})).await.expect(200);
        app.sign_in(&person("ann", &[])).await;
        assert_eq!(jwt_part(&assertion(), 1)["aud"], app.corp.issuer());
        let misplaced = json!({"clientKeyId": key.serialize_pem().replace('\n', "")[..200]});
        app.admin.edit(CORP, misplaced).await.blames(422, "clientKeyId");
        for page in [CORP, "audit/export.jsonl"] {
            assert!(!app.admin.get(page).await.text.contains("PRIVATE KEY"), "{page}");
        }
        app.admin.edit(CORP, json!({"clientAuth": "post"})).await.blames(422, "clientSecret");
        app.admin.edit(CORP, json!({"discoveryUrl": "https://sso.example.com/d"})).await.blames(422, "clientKey");
        let another = rcgen::KeyPair::generate().unwrap().serialize_pem();
        app.admin.edit(CORP, json!({"clientKey": another})).await.blames(422, "clientCertificate");
        for no_key in [certificate.pem(), key.public_key_pem(), "sample".into()] {
            app.admin.edit(CORP, json!({"clientKey": no_key})).await.blames(422, "clientKey");
        }
    }
}

#[tokio::test]
async fn the_access_tokens_claims_count_last_and_outlast_a_recheck_without_a_new_one() {
    let app = TestApp::with_provider(json!({"accessTokenClaims": true})).await;
    app.rule(json!({"claimPath": "realm_access.roles", "claimValue": "ops", "targetId": "operator"})).await;
    app.map("eng", "developer").await;
    app.rule(json!({"claimPath": "amr", "claimValue": "mfa", "targetId": "auditor"})).await;
    app.corp.script().access_token =
        Some(json!({"realm_access": {"roles": ["ops"]}, "groups": ["eng"], "amr": ["mfa"]}));
    let refreshing = app.sign_in(&person("ann", &[])).await;
    app.corp.script().issues_refresh_tokens = false;
    let other = app.sign_in(&person("bob", &[])).await;
    assert_eq!(refreshing.roles().await, ["member", "operator"]);

    app.corp.script().access_token = Some(json!({}));
    app.advance_past_recheck();

    assert_eq!(refreshing.roles().await, ["member"]);
    assert_eq!(other.roles().await, ["member", "operator"]);
}

#[tokio::test]
async fn an_access_token_that_is_opaque_or_does_not_verify_refuses_the_sign_in() {
    let app = TestApp::with_provider(json!({"accessTokenClaims": true})).await;
    assert_says(app.refused(&person("ann", &[]), "bad_access_token").await, "accessTokenClaims");
    for changes in [
        json!({"iss": "https://other.example.com"}),
        json!({"sub": "bob"}),
        json!({"sub": null}),
        json!({"exp": app.unix_time(-300)}),
        json!({"exp": null}),
        json!({"azp": "other", "aud": CLIENT_ID}),
        json!({"azp": null}),
        json!({"client_id": "other"}),
    ] {
        app.corp.script().access_token = Some(changes);
        app.refused(&person("ann", &[]), "bad_access_token").await;
    }
    for client in [json!({"azp": null, "cid": CLIENT_ID}), json!({"azp": null, "aud": [CLIENT_ID]})] {
        app.corp.script().access_token = Some(client);
        app.sign_in(&person("ann", &[])).await;
    }
    let forged = Key::NextRsa.sign(&json!({}), &jwt_part(&app.corp.id_token(&person("ann", &[])).into(), 1));
    for token in [json!(forged), Value::Null] {
        app.corp.script().token_response = json!({"access_token": token});
        app.refused(&person("ann", &[]), "bad_access_token").await;
    }
}

#[tokio::test]
async fn trust_email_verifies_every_address_until_it_is_turned_off() {
    let app = TestApp::with_provider(json!({"trustEmail": true, "requireVerifiedEmail": false})).await;
    app.rule(json!({"claimPath": "email", "claimValue": "ann@example.com", "targetId": "operator"})).await;
    let (ann, wiki) =
        (app.sign_in(&json!({"sub": "ann", "email": "ann@example.com"})).await, app.client(json!({})).await);
    let tokens = wiki.tokens(&ann).await;
    assert_has(&wiki.claims(&tokens).await, json!({"email_verified": true, "roles": ["member", "operator"]}));
    let seq = app.last_event("mapping.created").await["seq"].clone();

    let off = json!({"trustEmail": false});
    assert_eq!(app.admin.edit(&format!("{CORP}?dryRun=true"), off.clone()).await.expect(200)["usersChanged"], 1);
    app.admin.edit(CORP, off).await.expect(200);
    assert_has(&wiki.userinfo(&tokens).await.expect(200), json!({"email_verified": false, "roles": ["member"]}));
    app.admin.post("policy/restore", json!({"seq": seq})).await.expect(200);
    assert_eq!(ann.roles().await, ["member", "operator"]);

    for open in [
        json!({"issuer": "https://accounts.google.com"}),
        json!({"preset": "google"}),
        json!({"issuer": "https://login.microsoftonline.com/organizations/v2.0", "allowedTenants": ["a"]}),
        json!({"issuer": "https://login.microsoftonline.com/consumers/v2.0"}),
    ] {
        let fields = with(&open, json!({"trustEmail": true}));
        app.register("open", &app.new_provider().await, fields).await.blames(422, "trustEmail");
    }
}

async fn google() -> TestApp {
    let app = TestApp::with_provider(json!({"preset": "google", "acceptBearer": true})).await;
    app.admin.edit(CORP, json!({"cloudIdentityUrl": app.corp.origin()})).await.expect(200);
    app.map("ops@example.com", "operator").await;
    app.corp.script().google_pages = vec![vec!["all@example.com"], vec![], vec!["ops@example.com"]];
    app
}

#[tokio::test]
async fn google_groups_are_looked_up_page_by_page_at_each_sign_in_and_recheck() {
    let app = google().await;
    assert_says(&query(&app.browser().start("corp").await)["scope"], "cloud-identity.groups.readonly");

    let ann = app.sign_in(&json!({"sub": "ann", "email": "o'ann@example.com", "email_verified": true})).await;
    assert_eq!((ann.roles().await, app.corp.calls(CLOUD_IDENTITY)), (strings(&json!(["member", "operator"])), 3));
    assert_eq!(app.corp.script().last_request[CLOUD_IDENTITY]["query"], r"member_key_id=='o\'ann@example.com'");

    app.corp.script().google_pages.clear();
    app.advance_past_recheck();
    assert_eq!(ann.roles().await, ["member"]);
    let deny = with(&rule("all@example.com", "operator"), json!({"effect": "deny"}));
    assert_says(&app.admin.post("oidc/mappings?dryRun=true", deny).await.expect(200)["warnings"], "direct groups");
}

#[tokio::test]
async fn anything_short_of_googles_whole_list_refuses_the_sign_in_and_a_bearer_lifts_no_deny() {
    let app = google().await;
    let claims = with(&person("ann", &[]), json!({"groups": null}));
    let ann = app.sign_in(&claims).await;
    for answer in [
        Answer::new(403, ""),
        Answer::new(200, json!({"error": {"code": 500}})),
        Answer::new(200, json!({"memberships": [{"group": "groups/1"}]})),
        Answer::new(200, json!({"nextPageToken": "again"})),
    ] {
        app.corp.fail(CLOUD_IDENTITY, answer);
        app.refused(&claims, "cloud_identity_failed").await;
        assert_eq!(ann.roles().await, ["member", "operator"]);
    }

    app.deny("all@example.com", "member").await;
    app.advance(2);
    assert!(!app.browser().bearer(&app.corp.id_token(&claims)).is_signed_in().await);
}
