//! The life of an application's tokens: redeeming a code, refreshing, userinfo, introspection and revocation.

use futures_util::future::join_all;

use crate::harness::*;

async fn operator_at_the_wiki() -> (TestApp, Client, Caller) {
    let app = TestApp::start().await;
    app.map("ops", "operator").await;
    let (wiki, ada) = (app.client(json!({})).await, app.sign_in(&person("ada", &["ops"])).await);
    (app, wiki, ada)
}

#[tokio::test]
async fn a_client_proves_itself_by_basic_or_in_the_form_and_a_failure_leaves_the_code_unused() {
    let (app, wiki, ada) = operator_at_the_wiki().await;
    let (code, other) = (wiki.code(&ada).await, app.client(json!({})).await);
    let form = json!({
        "grant_type": "authorization_code", "code": code, "redirect_uri": CALLBACK, "code_verifier": VERIFIER,
        "client_id": wiki.client_id,
    });
    let post = async |secret: &str| {
        wiki.backend.send("POST", "/oauth/token", fields(&with(&form, json!({"client_secret": secret})))).await
    };

    for secret in ["", "wrong", &other.secret] {
        let mistaken = Client { secret: secret.into(), ..wiki.clone() };
        mistaken.redeem(&code, json!({})).await.oauth_error(401, "invalid_client");
        post(secret).await.oauth_error(401, "invalid_client");
    }
    other.redeem(&code, json!({})).await.oauth_error(400, "invalid_grant");

    post(&wiki.secret).await.expect(200);
}

#[tokio::test]
async fn a_malformed_token_request_gets_the_error_that_oauth_names() {
    let (_app, wiki, _) = operator_at_the_wiki().await;

    for (form, error) in [
        (json!({}), "invalid_request"),
        (json!({"grant_type": "authorization_code"}), "invalid_request"),
        (json!({"grant_type": "refresh_token"}), "invalid_request"),
        (json!({"grant_type": "client_credentials"}), "unsupported_grant_type"),
        (json!({"grant_type": "authorization_code", "code": "é\0"}), "invalid_grant"),
        (json!({"grant_type": "refresh_token", "refresh_token": "é\0"}), "invalid_grant"),
    ] {
        wiki.call("token", form).await.oauth_error(400, error);
    }
}

#[tokio::test]
async fn a_code_is_used_up_by_a_wrong_verifier_or_address_and_lasts_a_minute() {
    let (app, wiki, ada) = operator_at_the_wiki().await;

    for changes in [
        json!({"code_verifier": null}),
        json!({"code_verifier": CHALLENGE}),
        json!({"redirect_uri": null}),
        json!({"redirect_uri": format!("{CALLBACK}/")}),
    ] {
        let code = wiki.code(&ada).await;
        wiki.redeem(&code, changes).await.oauth_error(400, "invalid_grant");
        wiki.redeem(&code, json!({})).await.oauth_error(400, "invalid_grant");
    }
    let code = wiki.code(&ada).await;
    app.advance(61);
    wiki.redeem(&code, json!({})).await.oauth_error(400, "invalid_grant");
}

#[tokio::test]
async fn where_pkce_is_optional_it_can_be_neither_dropped_nor_added_halfway() {
    let (app, _, ada) = operator_at_the_wiki().await;
    let wiki = app.client(json!({"require_pkce": false})).await;
    let plain_code = async || wiki.authorize(&ada, json!({"code_challenge": null})).await["code"].clone();

    wiki.redeem(&plain_code().await, json!({"code_verifier": null})).await.expect(200);
    wiki.redeem(&plain_code().await, json!({})).await.oauth_error(400, "invalid_grant");
    wiki.redeem(&wiki.code(&ada).await, json!({"code_verifier": null})).await.oauth_error(400, "invalid_grant");
}

#[tokio::test]
async fn a_code_used_twice_voids_the_tokens_that_came_of_it() {
    let (app, wiki, ada) = operator_at_the_wiki().await;
    let (code, unrelated) = (wiki.code(&ada).await, wiki.tokens(&ada).await);
    let tokens = wiki.redeem(&code, json!({})).await.expect(200);

    wiki.redeem(&code, json!({})).await.oauth_error(400, "invalid_grant");

    wiki.finds_void(&tokens).await;
    wiki.refresh(&unrelated).await.expect(200);
    assert_says(&app.last_event("authorization.revoked").await["cause"]["reason"], "second time");
}

#[tokio::test]
async fn a_refresh_token_rotates_and_using_an_old_one_voids_them_all() {
    let (app, wiki, ada) = operator_at_the_wiki().await;
    let first = wiki.tokens(&ada).await;
    let second = wiki.refresh(&first).await.expect(200);
    let third = wiki.refresh(&second).await.expect(200);
    assert_eq!(wiki.introspect(&first["refresh_token"]).await, json!({"active": false}));
    assert_eq!(wiki.claims(&third).await["sub"], ada.id().await);

    wiki.refresh(&first).await.oauth_error(400, "invalid_grant");

    wiki.finds_void(&third).await;
    assert_eq!(app.events("authorization.revoked").await.len(), 1);
    assert!(ada.is_signed_in().await);
}

#[tokio::test]
async fn of_many_uses_of_a_code_at_once_on_two_nodes_one_gets_tokens_and_those_are_void() {
    let (app, wiki, ada) = operator_at_the_wiki().await;
    let elsewhere = Client { backend: wiki.backend.via(&app.another_node().await), ..wiki.clone() };
    let (code, clients) = (wiki.code(&ada).await, [&wiki, &elsewhere].repeat(12));

    let replies = join_all(clients.iter().map(|client| client.redeem(&code, json!({})))).await;

    let (won, lost): (Vec<_>, Vec<_>) = replies.iter().partition(|reply| reply.status == 200);
    assert_eq!(won.len(), 1);
    lost.iter().for_each(|reply| reply.oauth_error(400, "invalid_grant"));
    wiki.finds_void(&won[0].json).await;
}

#[tokio::test]
async fn refreshes_at_once_on_two_nodes_all_work_and_yield_one_generation() {
    let (app, wiki, ada) = operator_at_the_wiki().await;
    let elsewhere = Client { backend: wiki.backend.via(&app.another_node().await), ..wiki.clone() };
    let (tokens, clients) = (wiki.tokens(&ada).await, [&wiki, &elsewhere].repeat(3));

    let replies = join_all(clients.iter().map(|client| client.refresh(&tokens))).await;

    app.advance(11);
    let all = Vec::from_iter(replies.iter().map(|reply| reply.expect(200)));
    for tokens in &all {
        assert_eq!(wiki.introspect(&tokens["refresh_token"]).await["active"], true);
    }
    let next = wiki.refresh(&all[0]).await.expect(200);
    app.advance(11);
    wiki.refresh(&all[1]).await.oauth_error(400, "invalid_grant");
    wiki.finds_void(&next).await;
}

#[tokio::test]
async fn the_grace_of_a_replaced_refresh_token_is_not_lengthened_by_using_it() {
    let (app, wiki, ada) = operator_at_the_wiki().await;
    let first = wiki.tokens(&ada).await;
    wiki.refresh(&first).await.expect(200);

    app.advance(5);
    let second = wiki.refresh(&first).await.expect(200);
    app.advance(5);
    wiki.refresh(&first).await.oauth_error(400, "invalid_grant");

    wiki.finds_void(&second).await;
}

#[tokio::test]
async fn more_sign_ins_at_once_than_there_are_database_connections_all_succeed() {
    let (_app, wiki, ada) = operator_at_the_wiki().await;
    wiki.published_keys().await;

    join_all((0..24).map(async |_| {
        let tokens = wiki.refresh(&wiki.tokens(&ada).await).await.expect(200);
        wiki.userinfo(&tokens).await.expect(200);
        ada.get("/auth/check").await.expect(202);
        wiki.call("revoke", json!({"token": tokens["access_token"]})).await.expect(200);
    }))
    .await;
}

#[tokio::test]
async fn a_group_is_removed_at_the_provider_and_the_very_next_refresh_lacks_the_role() {
    let (app, wiki, ada) = operator_at_the_wiki().await;
    let tokens = wiki.tokens(&ada).await;
    assert_eq!(wiki.claims(&tokens).await["roles"], json!(["member", "operator"]));

    app.corp.knows(&person("ada", &[]));
    let tokens = wiki.refresh(&tokens).await.expect(200);

    assert_eq!(wiki.claims(&tokens).await["roles"], json!(["member"]));
    assert_eq!(app.corp.calls(TOKEN), 2);
}

#[tokio::test]
async fn a_no_from_the_provider_ends_the_tokens_and_an_outage_does_so_after_the_grace_period() {
    let (app, wiki, ada) = operator_at_the_wiki().await;
    let tokens = wiki.tokens(&ada).await;
    app.corp.answer_once(TOKEN, Answer::oauth_error(400, "invalid_grant"));
    wiki.refresh(&tokens).await.oauth_error(400, "invalid_grant");
    wiki.finds_void(&tokens).await;

    let tokens = wiki.tokens(&app.sign_in(&person("bob", &[])).await).await;
    app.corp.fail(TOKEN, Answer::new(503, ""));
    let tokens = wiki.refresh(&tokens).await.expect(200);
    app.advance(901);
    wiki.refresh(&tokens).await.oauth_error(400, "invalid_grant");
}

#[tokio::test]
async fn a_refresh_can_narrow_the_scope_and_never_widen_it() {
    let (_app, wiki, ada) = operator_at_the_wiki().await;
    let refresh = async |tokens: &Value, scope: &str| {
        let form = json!({"grant_type": "refresh_token", "refresh_token": tokens["refresh_token"], "scope": scope});
        wiki.call("token", form).await
    };
    let tokens = wiki.tokens_for(&ada, "openid roles").await;

    refresh(&tokens, "openid roles groups").await.oauth_error(400, "invalid_scope");
    let narrow = refresh(&tokens, "openid").await.expect(200);

    assert_eq!(wiki.claims(&narrow).await, json!({"sub": ada.id().await}));
    assert_eq!(wiki.refresh(&narrow).await.expect(200)["scope"], "openid roles");
}

#[tokio::test]
async fn userinfo_and_introspection_give_current_access_until_the_token_expires() {
    let (app, wiki, ada) = operator_at_the_wiki().await;
    let tokens = wiki.tokens(&ada).await;
    app.give(&ada, "developer").await;

    let now = json!({"sub": ada.id().await, "roles": ["developer", "member", "operator"]});
    assert_has(&wiki.userinfo(&tokens).await.expect(200), now.clone());
    let posted = fields(&json!({"access_token": tokens["access_token"]}));
    assert_has(&wiki.backend.send("POST", "/oauth/userinfo", posted).await.expect(200), now.clone());
    let about = json!({"active": true, "client_id": wiki.client_id, "scope": "openid profile email groups roles"});
    for kind in ["access_token", "refresh_token"] {
        assert_has(&wiki.introspect(&tokens[kind]).await, with(&now, about.clone()));
    }

    app.advance(300);
    wiki.userinfo(&tokens).await.oauth_error(401, "invalid_token");
    assert_eq!(wiki.introspect(&tokens["access_token"]).await, json!({"active": false}));
    wiki.refresh(&tokens).await.expect(200);
}

#[tokio::test]
async fn nothing_passes_for_an_access_token_but_one_that_rolecall_signed() {
    let (_app, wiki, ada) = operator_at_the_wiki().await;
    let tokens = wiki.tokens(&ada).await;
    let (header, claims) = (jwt_part(&tokens["access_token"], 0), jwt_part(&tokens["access_token"], 1));
    let header = with(&header, json!({"alg": null}));
    let signed_otherwise = [Key::Rsa, Key::Hmac, Key::Unsigned].map(|key| json!(key.sign(&header, &claims)));

    for token in signed_otherwise.iter().chain([&tokens["id_token"], &json!("a.b.c")]) {
        wiki.userinfo(&json!({"access_token": token})).await.oauth_error(401, "invalid_token");
        assert_eq!(wiki.introspect(token).await, json!({"active": false}));
    }
    wiki.userinfo(&json!({"access_token": tokens["refresh_token"]})).await.oauth_error(401, "invalid_token");
    wiki.refresh(&json!({"refresh_token": tokens["access_token"]})).await.oauth_error(400, "invalid_grant");
}

#[tokio::test]
async fn revoking_either_token_voids_both_and_an_unknown_one_is_no_error() {
    let (_app, wiki, ada) = operator_at_the_wiki().await;

    for kind in ["access_token", "refresh_token"] {
        let tokens = wiki.tokens(&ada).await;
        for token in [&tokens[kind], &tokens[kind], &json!("unknown")] {
            wiki.call("revoke", json!({"token": token})).await.expect(200);
        }
        wiki.finds_void(&tokens).await;
    }
}

#[tokio::test]
async fn one_application_can_neither_use_nor_inspect_nor_revoke_anothers_tokens() {
    let (app, wiki, ada) = operator_at_the_wiki().await;
    let (other, tokens) = (app.client(json!({})).await, wiki.tokens(&ada).await);

    other.refresh(&tokens).await.oauth_error(400, "invalid_grant");
    for kind in ["access_token", "refresh_token"] {
        assert_eq!(other.introspect(&tokens[kind]).await, json!({"active": false}));
        other.call("revoke", json!({"token": tokens[kind]})).await.expect(200);
    }

    wiki.refresh(&tokens).await.expect(200);
}

#[tokio::test]
async fn a_disabled_users_tokens_stop_working_for_good() {
    let (app, wiki, ada) = operator_at_the_wiki().await;
    let (tokens, code, user) = (wiki.tokens(&ada).await, wiki.code(&ada).await, ada.user_path().await);

    for disabled in [true, false] {
        app.admin.put(&user, json!({"disabled": disabled})).await.expect(200);
        wiki.finds_void(&tokens).await;
        wiki.redeem(&code, json!({})).await.oauth_error(400, "invalid_grant");
    }
}

#[tokio::test]
async fn tokens_end_with_the_session_and_do_not_pass_to_the_next_person_in_that_browser() {
    let (app, wiki, browser) = operator_at_the_wiki().await;
    let adas = wiki.tokens(&browser).await;

    browser.get(&app.corp.authorize(&browser.start("corp").await, &person("bob", &[]))).await.redirect();
    wiki.finds_void(&adas).await;

    let bobs = wiki.tokens(&browser).await;
    app.advance(8 * 3600);
    wiki.finds_void(&bobs).await;
}

#[tokio::test]
async fn no_secret_code_token_or_private_key_can_be_read_in_the_database_or_the_log() {
    let (app, wiki, ada) = operator_at_the_wiki().await;
    let (tokens, code) = (wiki.tokens(&ada).await, wiki.code(&ada).await);
    let replaced = app.admin.post(&(wiki.path() + "/secret"), json!({})).await.expect(200);

    let readable = app.dump().await + &app.admin.get("audit/export.jsonl").await.text;

    assert_says(&readable, &wiki.client_id);
    let issued = ["id_token", "access_token", "refresh_token"].map(|kind| text(&tokens[kind]));
    // The last is how the start of an RSA key in PKCS #8 reads in base64.
    let key_marks = ["PRIVATE KEY", "BADANBgkqhkiG9w0BAQEFAASC"].map(String::from);
    for secret in [wiki.secret, text(&replaced["client_secret"]), text(&code)].iter().chain(&issued).chain(&key_marks) {
        assert!(!readable.contains(secret), "{secret}");
    }
}
