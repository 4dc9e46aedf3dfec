//! Kinds of application: public clients, native apps, single-page apps, and those that take their code by POST.

use crate::harness::*;

async fn signed_in() -> (TestApp, Caller) {
    let app = TestApp::start().await;
    let ada = app.sign_in(&person("ada", &[])).await;
    (app, ada)
}

fn public(changes: Value) -> Value {
    with(&json!({"token_endpoint_auth_method": "none"}), changes)
}

#[tokio::test]
async fn a_public_client_has_no_secret_always_needs_pkce_and_cannot_introspect() {
    let (app, ada) = signed_in().await;
    let spa = app.client(public(json!({"require_pkce": false}))).await;
    let form = json!({
        "grant_type": "authorization_code", "code": spa.code(&ada).await, "redirect_uri": CALLBACK,
        "code_verifier": VERIFIER, "client_id": spa.client_id,
    });

    let tokens = spa.backend.send("POST", "/oauth/token", fields(&form)).await.expect(200);

    assert_eq!(spa.secret, "");
    assert_eq!(spa.authorize(&ada, json!({"code_challenge": null})).await["error"], "invalid_request");
    spa.redeem(&spa.code(&ada).await, json!({"code_verifier": null})).await.oauth_error(400, "invalid_grant");
    Client { secret: "made-up".into(), ..spa.clone() }.refresh(&tokens).await.oauth_error(401, "invalid_client");
    spa.call("introspect", json!({"token": tokens["access_token"]})).await.oauth_error(401, "invalid_client");
    app.admin.post(&(spa.path() + "/secret"), json!({})).await.expect(409);
    let tokens = spa.refresh(&tokens).await.expect(200);
    spa.call("revoke", json!({"token": tokens["refresh_token"]})).await.expect(200);
    spa.userinfo(&tokens).await.oauth_error(401, "invalid_token");
}

#[tokio::test]
async fn switching_between_a_secret_and_none_revokes_tokens_codes_and_the_secret() {
    let (app, ada) = signed_in().await;
    let wiki = app.client(json!({"require_pkce": false})).await;
    let without_secret = Client { secret: String::new(), ..wiki.clone() };
    let switch = async |method: &str| {
        app.admin.put(&wiki.path(), json!({"token_endpoint_auth_method": method})).await.expect(200)
    };
    let (tokens, code) = (wiki.tokens(&ada).await, wiki.authorize(&ada, json!({"code_challenge": null})).await);
    let waiting = query(&app.browser().get(&wiki.request(json!({"code_challenge": null}))).await.redirect());
    switch("client_secret_post").await;
    wiki.userinfo(&tokens).await.expect(200);

    switch("none").await;
    wiki.userinfo(&tokens).await.oauth_error(401, "invalid_token");
    without_secret.refresh(&tokens).await.oauth_error(400, "invalid_grant");
    for answer in [code, told(&ada.get(&waiting["return_to"]).await)] {
        without_secret.redeem(&answer["code"], json!({"code_verifier": null})).await.oauth_error(400, "invalid_grant");
    }

    let of_public = without_secret.tokens(&ada).await;
    assert_says(&switch("client_secret_basic").await["warnings"], "no secret yet");
    for client in [&wiki, &without_secret] {
        client.refresh(&of_public).await.oauth_error(401, "invalid_client");
    }
    let secret = text(&app.admin.post(&(wiki.path() + "/secret"), json!({})).await.expect(200)["client_secret"]);
    for tokens in [tokens, of_public] {
        Client { secret: secret.clone(), ..wiki.clone() }.finds_void(&tokens).await;
    }
}

#[tokio::test]
async fn only_a_public_clients_loopback_port_may_vary() {
    let (app, ada) = signed_in().await;
    let addresses =
        json!({"redirect_uris": ["http://127.0.0.1/back", "http://[::1]:1/back", "http://localhost:8000", CALLBACK]});
    let (tool, server) = (app.client(public(addresses.clone())).await, app.client(addresses).await);
    let ask = async |client: &Client, address: &str| ada.get(&client.request(json!({"redirect_uri": address}))).await;

    for address in ["http://127.0.0.1:51234/back", "http://[::1]:51234/back", "http://localhost:18000"] {
        let sent_to = ask(&tool, address).await.redirect();
        assert!(sent_to.starts_with(address), "{sent_to}");
        tool.redeem(&json!(query(&sent_to)["code"]), json!({"redirect_uri": address})).await.expect(200);
        ask(&server, address).await.expect(400);
    }
    for address in [
        "http://127.0.0.1:51234/other",
        "http://127.0.0.1:51234/back?a",
        "http://localhost:51234/back",
        "https://127.0.0.1:51234/back",
        "http://127.0.0.1:99999/back",
        "http://127.0.0.10:1/back",
        "http://127.0.0.1:1@example.org/back",
        "http://127.0.0.1.example.org/back",
        "http://localhost:1.example.org",
        "https://wiki.example.com:8443/callback",
    ] {
        ask(&tool, address).await.expect(400);
    }
    let code = json!(query(&ask(&tool, "http://127.0.0.1:2/back").await.redirect())["code"]);
    tool.redeem(&code, json!({"redirect_uri": "http://127.0.0.1:3/back"})).await.oauth_error(400, "invalid_grant");
}

#[tokio::test]
async fn a_native_app_gets_its_code_under_its_own_scheme() {
    let (app, ada) = signed_in().await;

    for address in ["app.example:///callback", "com.example.app:/callback", "com.example.app://callback"] {
        let native = app.client(json!({"redirect_uris": [address], "require_pkce": false})).await;
        let sent_to = ada.get(&native.request(json!({"redirect_uri": address}))).await.redirect();
        assert!(sent_to.starts_with(&format!("{address}?code=")), "{sent_to}");
        native.redeem(&json!(query(&sent_to)["code"]), json!({"redirect_uri": address})).await.expect(200);
        for changes in [
            json!({"redirect_uri": address, "response_mode": "form_post"}),
            json!({"redirect_uri": address, "code_challenge": null}),
        ] {
            let request = native.request(changes);
            assert_eq!(query(&ada.get(&request).await.redirect())["error"], "invalid_request");
        }
    }
    for address in [
        "javascript://a.b/%0Aalert(1)",
        "data:text/html,a.b",
        "file:///a.b",
        "app://back",
        "wiki.example.com:8443/back",
    ] {
        let reply = app.admin.post(APPLICATIONS, json!({"name": "Sample", "redirect_uris": [address]})).await;
        reply.blames(422, "redirect_uris");
    }
}

#[tokio::test]
async fn scripts_of_any_origin_can_call_what_a_single_page_app_needs_and_never_with_credentials() {
    let app = TestApp::start().await;
    let page = app.browser().header("origin", "https://spa.example.org").header("sec-fetch-site", "cross-site");
    let preflight =
        page.header("access-control-request-method", "POST").header("access-control-request-headers", "authorization");

    for (method, path, is_allowed) in [
        ("GET", "/.well-known/openid-configuration", true),
        ("GET", "/oauth/jwks", true),
        ("POST", "/oauth/token", true),
        ("GET", "/oauth/userinfo", true),
        ("POST", "/oauth/revoke", true),
        ("POST", "/oauth/introspect", false),
        ("GET", "/oauth/authorize", false),
        ("GET", "/auth/check", false),
        ("GET", "/auth/forward/any", false),
        ("GET", "/api/v1/me", false),
        ("GET", "/unknown", false),
    ] {
        let (asked, answered) = (preflight.send("OPTIONS", path, "").await, page.send(method, path, "").await);
        assert_eq!(
            asked.status == 200 && asked.header("access-control-allow-headers") == "authorization",
            is_allowed,
            "{path}"
        );
        for reply in [asked, answered] {
            assert_eq!(reply.header("access-control-allow-origin"), if is_allowed { "*" } else { "" }, "{path}");
            assert_eq!(reply.header("access-control-allow-credentials"), "");
        }
    }
}

#[tokio::test]
async fn form_post_posts_the_code_or_the_error_also_after_a_sign_in() {
    let (app, ada) = signed_in().await;
    let wiki = app.client(json!({})).await;
    let posted = |reply: Reply| {
        assert_eq!((reply.status, reply.header("cache-control")), (200, "no-store"));
        assert_says(&reply.text, &format!(r#"<form method="post" action="{CALLBACK}">"#));
        let field = |input: &str| {
            input.split_once(r#"" value=""#).map(|(name, rest)| (name.to_owned(), json!(rest.split('"').next())))
        };
        Value::Object(reply.text.split(r#"type="hidden" name=""#).skip(1).filter_map(field).collect())
    };
    let request = |changes| wiki.request(with(&json!({"response_mode": "form_post", "state": "\"><b>&"}), changes));

    let after_sign_in = query(&app.browser().get(&request(json!({}))).await.redirect())["return_to"].clone();
    for address in [request(json!({})), after_sign_in] {
        let fields = posted(ada.get(&address).await);
        assert_has(&fields, json!({"state": "&quot;&gt;&lt;b&gt;&amp;", "iss": app.node.address}));
        wiki.redeem(&fields["code"], json!({})).await.expect(200);
    }
    assert_has(
        &posted(ada.get(&request(json!({"scope": "email"}))).await),
        json!({"error": "invalid_scope", "code": null}),
    );
}

#[tokio::test]
async fn tokens_last_as_long_as_the_application_says() {
    let (app, ada) = signed_in().await;
    let storage = app.client(json!({"token_lifetime_seconds": 3600})).await;

    let tokens = storage.tokens(&ada).await;

    assert_eq!(tokens["expires_in"], 3600);
    for claims in ["id_token", "access_token"].map(|kind| jwt_part(&tokens[kind], 1)) {
        assert_eq!(claims["exp"].as_i64().unwrap() - claims["iat"].as_i64().unwrap(), 3600);
    }
    app.advance(3500);
    storage.userinfo(&tokens).await.expect(200);
    app.advance(100);
    storage.userinfo(&tokens).await.oauth_error(401, "invalid_token");
    for seconds in [0, 59, 86_401] {
        app.admin
            .put(&storage.path(), json!({"token_lifetime_seconds": seconds}))
            .await
            .blames(422, "token_lifetime_seconds");
    }
}
