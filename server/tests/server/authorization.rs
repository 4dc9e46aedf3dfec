//! The browser's part of an application's sign-in and sign-out: discovery, `/oauth/authorize` and `/oauth/logout`.

use crate::harness::*;

const GOODBYE: &str = "https://wiki.example.com/goodbye";

/// Follows a request through the provider. Returns what the provider was asked, and what the application is told.
async fn through_provider(app: &TestApp, browser: &Caller, request: &str, person: &Value) -> (Value, Value) {
    let at_provider = browser.get(&browser.get(request).await.redirect()).await.redirect();
    let resume = browser.get(&app.corp.authorize(&at_provider, person)).await.redirect();
    (json!(query(&at_provider)), told(&browser.get(&resume).await))
}

fn ada_authenticated(at: i64) -> Value {
    with(&person("ada", &[]), json!({"auth_time": at}))
}

async fn log_out(browser: &Caller, parameters: Value) -> Reply {
    browser.get(&format!("/oauth/logout?{}", fields(&parameters))).await
}

#[tokio::test]
async fn discovery_names_the_issuer_and_its_endpoints_whatever_host_is_asked() {
    let app = TestApp::start().await;
    let browser = app.browser().header("x-forwarded-host", "example.org");

    let document = browser.get("/.well-known/openid-configuration").await.expect(200);

    let issuer = &app.node.address;
    let expected = json!({
        "issuer": issuer, "jwks_uri": format!("{issuer}/oauth/jwks"), "response_types_supported": ["code"],
        "subject_types_supported": ["public"], "id_token_signing_alg_values_supported": ["RS256"],
        "code_challenge_methods_supported": ["S256"], "grant_types_supported": ["authorization_code", "refresh_token"],
    });
    assert_has(&document, expected);
    for name in ["authorization", "token", "userinfo", "revocation", "introspection", "end_session"] {
        let reply = app.browser().send("POST", &text(&document[format!("{name}_endpoint")]), "").await;
        assert!(matches!(reply.status, 303 | 401), "{name}: {reply:?}");
    }
}

#[tokio::test]
async fn someone_who_is_signed_out_goes_through_their_provider_and_the_application_gets_tokens() {
    let app = TestApp::start().await;
    let (wiki, ada) = (app.client(json!({})).await, app.browser());

    let (asked, answer) = through_provider(&app, &ada, &wiki.request(json!({})), &person("ada", &[])).await;
    let reply = wiki.redeem(&answer["code"], json!({})).await;

    assert_eq!(asked["prompt"], Value::Null);
    assert_has(&answer, json!({"state": "sample state", "iss": app.node.address}));
    let tokens = reply.expect(200);
    assert_eq!(reply.header("cache-control"), "no-store");
    assert_has(&tokens, json!({"token_type": "Bearer", "expires_in": 300}));
    let about = json!({"iss": app.node.address, "aud": wiki.client_id, "sub": ada.id().await});
    let id_token = wiki.verify(&tokens["id_token"]).await.unwrap();
    assert_has(&id_token, with(&about, json!({"nonce": "sample nonce"})));
    assert_eq!(id_token["exp"].as_i64().unwrap() - id_token["iat"].as_i64().unwrap(), 300);
    assert_has(
        &wiki.verify(&tokens["access_token"]).await.unwrap(),
        with(&about, json!({"client_id": wiki.client_id})),
    );
    assert_eq!(jwt_part(&tokens["access_token"], 0)["typ"], "at+jwt");
    assert_eq!(app.last_event("authorization.granted").await["userId"], about["sub"]);
}

#[tokio::test]
async fn with_several_providers_the_person_chooses_and_has_half_an_hour() {
    let app = TestApp::start().await;
    app.add_provider("partner", json!({})).await;
    let wiki = app.client(json!({})).await;

    let address = app.browser().get(&wiki.request(json!({}))).await.redirect();

    assert!(address.starts_with("/sign-in?"), "{address}");
    let ada = app.sign_in(&person("ada", &[])).await;
    assert!(told(&ada.get(&query(&address)["return_to"]).await)["code"].is_string());
    app.advance(1801);
    ada.get(&query(&address)["return_to"]).await.expect(400);
    assert_says(&app.last_event("authorization.refused").await["cause"]["reason"], "expired");
}

#[tokio::test]
async fn a_request_posted_from_the_applications_site_works_too() {
    let app = TestApp::start().await;
    let (wiki, ada) = (app.client(json!({})).await, app.sign_in(&person("ada", &[])).await);
    let request = wiki.request(json!({}));
    let (path, form) = request.split_once('?').unwrap();

    let onward = app.browser().header("sec-fetch-site", "cross-site").send("POST", path, form).await.redirect();

    wiki.redeem(&told(&ada.get(&onward).await)["code"], json!({})).await.expect(200);
}

#[tokio::test]
async fn the_browser_is_never_sent_to_an_address_that_is_not_exactly_registered() {
    let app = TestApp::start().await;
    let (wiki, ada) = (app.client(json!({})).await, app.sign_in(&person("ada", &[])).await);
    app.client(json!({"redirect_uris": ["https://other.example.com/callback"]})).await;
    let endings = ["/", "/more", "?next=1", "#part", "/../callback", " "].map(|ending| format!("{CALLBACK}{ending}"));
    let others = [
        "https://other.example.com/callback",
        "http://wiki.example.com/callback",
        "https://WIKI.example.com/callback",
        "https://wiki.example.com:443/callback",
        "",
    ];
    let addresses = endings.iter().map(String::as_str).chain(others).map(|it| json!({"redirect_uri": it}));

    for changes in addresses.chain([json!({"client_id": "unknown"}), json!({"resume": "made-up"})]) {
        let reply = ada.get(&wiki.request(changes)).await;
        reply.expect(400);
        assert_eq!(reply.header("location"), "");
    }
    ada.get(&(wiki.request(json!({})) + "&redirect_uri=https://example.org/")).await.blames(422, "redirect_uri");
}

#[tokio::test]
async fn a_faulty_request_goes_back_to_the_application_with_its_error_and_state() {
    let app = TestApp::start().await;
    let (wiki, ada) = (app.client(json!({})).await, app.sign_in(&person("ada", &[])).await);

    for (changes, error) in [
        (json!({"response_type": null}), "invalid_request"),
        (json!({"response_type": "token"}), "unsupported_response_type"),
        (json!({"response_type": "code id_token"}), "unsupported_response_type"),
        (json!({"response_mode": "fragment"}), "invalid_request"),
        (json!({"scope": "profile"}), "invalid_scope"),
        (json!({"code_challenge": null}), "invalid_request"),
        (json!({"code_challenge": "short"}), "invalid_request"),
        (json!({"code_challenge_method": "plain"}), "invalid_request"),
        (json!({"code_challenge_method": null}), "invalid_request"),
        (json!({"prompt": "none login"}), "invalid_request"),
        (json!({"max_age": "-1"}), "invalid_request"),
        (json!({"nonce": "n".repeat(2501)}), "invalid_request"),
        (json!({"id_token_hint": "a.b.c"}), "invalid_request"),
        (json!({"request": "a.b.c"}), "request_not_supported"),
        (json!({"request_uri": "urn:example:request"}), "request_uri_not_supported"),
    ] {
        let answer = wiki.authorize(&ada, changes).await;
        assert_has(&answer, json!({"error": error, "state": "sample state", "code": null}));
    }
}

#[tokio::test]
async fn prompt_none_answers_at_once_and_only_a_browser_session_gets_a_code() {
    let app = TestApp::with_provider(json!({"acceptBearer": true})).await;
    let (wiki, ada) = (app.client(json!({})).await, app.sign_in(&person("ada", &[])).await);
    let with_id_token = app.browser().bearer(&app.corp.id_token(&person("ada", &[])));

    assert!(wiki.authorize(&ada, json!({"prompt": "none"})).await["code"].is_string());
    for caller in [&app.browser(), &app.admin, &with_id_token] {
        assert_eq!(wiki.authorize(caller, json!({"prompt": "none"})).await["error"], "login_required");
    }
}

#[tokio::test]
async fn a_hint_about_someone_else_gets_no_code() {
    let app = TestApp::start().await;
    let wiki = app.client(json!({})).await;
    let (ada, bob) = (app.sign_in(&person("ada", &[])).await, app.sign_in(&person("bob", &[])).await);
    let hint = json!({"id_token_hint": wiki.tokens(&ada).await["id_token"]});

    assert!(wiki.authorize(&ada, hint.clone()).await["code"].is_string());
    assert_eq!(wiki.authorize(&bob, with(&hint, json!({"prompt": "none"}))).await["error"], "login_required");
    assert_eq!(
        through_provider(&app, &bob, &wiki.request(hint), &person("bob", &[])).await.1["error"],
        "login_required"
    );
}

#[tokio::test]
async fn prompt_login_has_the_provider_ask_again_and_earlier_tokens_go_on_working() {
    let app = TestApp::start().await;
    let (wiki, ada) = (app.client(json!({})).await, app.sign_in(&ada_authenticated(app.unix_time(0))).await);
    let earlier = wiki.tokens(&ada).await;
    app.advance(100);
    let (request, now) = (wiki.request(json!({"prompt": "login"})), app.unix_time(0));

    let (asked, answer) = through_provider(&app, &ada, &request, &ada_authenticated(now)).await;

    assert_eq!(asked["prompt"], "login");
    let tokens = wiki.redeem(&answer["code"], json!({})).await.expect(200);
    assert_eq!(jwt_part(&tokens["id_token"], 1)["auth_time"], now);
    wiki.refresh(&earlier).await.expect(200);
}

#[tokio::test]
async fn prompt_login_fails_if_the_provider_did_not_ask_again_and_cannot_be_skipped() {
    let app = TestApp::start().await;
    let long_ago = ada_authenticated(app.unix_time(-600));
    let (wiki, ada) = (app.client(json!({})).await, app.sign_in(&long_ago).await);
    let request = wiki.request(json!({"prompt": "login"}));
    app.advance(1);

    let resume = query(&ada.get(&request).await.redirect())["return_to"].clone();
    assert!(!ada.get(&resume).await.redirect().contains("code="));

    assert_eq!(through_provider(&app, &ada, &request, &long_ago).await.1["error"], "login_required");
}

#[tokio::test]
async fn max_age_goes_by_when_the_person_gave_their_provider_credentials() {
    let app = TestApp::start().await;
    let (wiki, ada) = (app.client(json!({})).await, app.sign_in(&ada_authenticated(app.unix_time(-600))).await);
    let at_an_unknown_time = app.sign_in(&person("bob", &[])).await;
    let silently = |max_age: &str| json!({"max_age": max_age, "prompt": "none"});

    assert!(wiki.authorize(&ada, silently("900")).await["code"].is_string());
    assert_eq!(wiki.authorize(&ada, silently("300")).await["error"], "login_required");
    assert_eq!(wiki.authorize(&at_an_unknown_time, silently("900")).await["error"], "login_required");

    let (request, now) = (wiki.request(json!({"max_age": "300"})), app.unix_time(0));
    let (asked, answer) = through_provider(&app, &ada, &request, &ada_authenticated(now)).await;
    assert_has(&asked, json!({"max_age": "300", "prompt": null}));
    assert_eq!(jwt_part(&wiki.redeem(&answer["code"], json!({})).await.expect(200)["id_token"], 1)["auth_time"], now);
}

#[tokio::test]
async fn max_age_is_passed_on_as_it_is_and_never_lengthens_the_providers_own() {
    let app = TestApp::start().await;
    let request = app.client(json!({})).await.request(json!({"max_age": "86400"}));
    let an_hour_ago = ada_authenticated(app.unix_time(-3600));

    let (asked, answer) = through_provider(&app, &app.browser(), &request, &an_hour_ago).await;
    assert_has(&asked, json!({"max_age": "86400", "prompt": null}));
    assert!(answer["code"].is_string());

    app.admin.edit(CORP, json!({"authorizeParams": {"max_age": "7200"}})).await.expect(200);
    assert_eq!(through_provider(&app, &app.browser(), &request, &an_hour_ago).await.0["max_age"], "7200");
}

#[tokio::test]
async fn a_provider_that_ignores_max_age_is_told_once_to_ask_again() {
    let app = TestApp::start().await;
    let request = app.client(json!({})).await.request(json!({"max_age": "300"}));

    for (person, is_let_in) in [(person("bob", &[]), true), (ada_authenticated(app.unix_time(-3600)), false)] {
        let browser = app.browser();
        let at_provider = browser.get(&browser.get(&request).await.redirect()).await.redirect();
        let resume = browser.get(&app.corp.authorize(&at_provider, &person)).await.redirect();

        let (asked, answer) = through_provider(&app, &browser, &resume, &person).await;
        assert_eq!(asked["prompt"], "login");
        assert_eq!((answer["code"].is_string(), answer["error"] == "login_required"), (is_let_in, !is_let_in));
    }
}

#[tokio::test]
async fn the_application_is_told_when_the_person_cancels_at_their_provider() {
    let app = TestApp::start().await;
    let (wiki, browser) = (app.client(json!({})).await, app.browser());
    let come_back_with = async |error: &str| {
        let at_provider = browser.get(&browser.get(&wiki.request(json!({}))).await.redirect()).await.redirect();
        browser.get(&format!("/auth/callback/corp?error={error}&state={}", query(&at_provider)["state"])).await
    };

    for error in ["access_denied", "consent_required"] {
        let answer = told(&browser.get(&come_back_with(error).await.redirect()).await);
        assert_has(&answer, json!({"error": "access_denied", "state": "sample state", "code": null}));
        assert_says(&app.last_event("login.refused").await["cause"]["reason"], error);
    }
    app.refusal(&come_back_with("invalid_scope").await, "invalid_scope").await;
}

#[tokio::test]
async fn the_required_role_has_to_be_held_outside_organisations_and_for_as_long_as_tokens_are_used() {
    let app = TestApp::start().await;
    app.create("orgs", json!({"name": "North"})).await;
    app.rule(json!({"claimValue": "ops", "targetId": "operator", "org": "North"})).await;
    let wiki = app.client(json!({"required_role": "operator"})).await;
    let ada = app.sign_in(&person("ada", &["ops"])).await;

    assert_has(&wiki.authorize(&ada, json!({})).await, json!({"error": "access_denied", "code": null}));
    assert_says(&app.last_event("authorization.refused").await["cause"]["reason"], "operator");

    app.give(&ada, "operator").await;
    let (tokens, code) = (wiki.tokens(&ada).await, wiki.code(&ada).await);
    app.admin.delete(&(ada.user_path().await + "/roles/operator")).await.expect(204);
    wiki.finds_void(&tokens).await;
    wiki.redeem(&code, json!({})).await.oauth_error(400, "invalid_grant");
}

#[tokio::test]
async fn an_application_signs_its_person_out_and_gets_them_back() {
    let app = TestApp::start().await;
    app.corp.script().discovery = json!({"end_session_endpoint": null});
    let wiki = app.client(json!({"post_logout_redirect_uris": [GOODBYE]})).await;
    let ada = app.sign_in(&person("ada", &[])).await;
    let expired = wiki.tokens(&ada).await["id_token"].clone();
    app.advance(600);
    let tokens = wiki.tokens(&ada).await;

    let parameters = json!({"id_token_hint": expired, "post_logout_redirect_uri": GOODBYE, "state": "a&b"});
    assert_eq!(log_out(&ada.copy(), parameters).await.redirect(), format!("{GOODBYE}?state=a%26b"));

    assert!(!ada.is_signed_in().await);
    wiki.finds_void(&tokens).await;
}

#[tokio::test]
async fn signing_out_goes_by_way_of_the_provider_where_it_has_an_endpoint() {
    let app = TestApp::start().await;
    let onward =
        async |axum::extract::State(app), headers| rolecall_server::http::onward_from_sign_out(&app, &headers).unwrap();
    let node = app.node_with_pages(axum::Router::new().route("/signed-out", axum::routing::get(onward))).await;
    let wiki = app.client(json!({"post_logout_redirect_uris": [GOODBYE]})).await;
    let ada = app.sign_in(&person("ada", &[])).await.via(&node);
    let hint = wiki.tokens(&ada).await["id_token"].clone();

    let address = log_out(&ada, json!({"id_token_hint": hint, "post_logout_redirect_uri": GOODBYE})).await.redirect();

    assert!(address.starts_with(&(app.corp.origin() + "/end-session?")), "{address}");
    assert_eq!(ada.get(&query(&address)["post_logout_redirect_uri"]).await.redirect(), GOODBYE);
}

#[tokio::test]
async fn without_their_own_id_token_the_person_is_asked_before_being_signed_out() {
    let app = TestApp::start().await;
    app.corp.script().discovery = json!({"end_session_endpoint": null});
    let wiki = app.client(json!({"post_logout_redirect_uris": [GOODBYE]})).await;
    let (ada, bob) = (app.sign_in(&person("ada", &[])).await, app.sign_in(&person("bob", &[])).await);
    let (adas, bobs) = (wiki.tokens(&ada).await, wiki.tokens(&bob).await);
    let usual = json!({"client_id": wiki.client_id, "post_logout_redirect_uri": GOODBYE});

    let mut question = String::new();
    for hint in [&Value::Null, &json!("a.b.c"), &bobs["id_token"], &adas["access_token"]] {
        question = log_out(&ada, with(&usual, json!({"id_token_hint": hint}))).await.redirect();
        assert!(question.starts_with("/sign-out?") && ada.is_signed_in().await, "{question}");
    }

    assert_eq!(ada.send("POST", "/auth/logout", fields(&json!(query(&question)))).await.redirect(), GOODBYE);
    assert_eq!(bob.send("POST", "/auth/logout", "then=https://example.org/").await.redirect(), "/signed-out");
}

#[tokio::test]
async fn with_a_return_address_that_is_not_this_applications_the_person_is_signed_out_and_stays_here() {
    let app = TestApp::start().await;
    app.corp.script().discovery = json!({"end_session_endpoint": null});
    let wiki = app.client(json!({})).await;
    let other = app.client(json!({"post_logout_redirect_uris": [GOODBYE]})).await;
    let hint = wiki.tokens(&app.sign_in(&person("ada", &[])).await).await["id_token"].clone();

    for (parameters, is_asked) in [
        (json!({"post_logout_redirect_uri": GOODBYE}), true),
        (json!({"post_logout_redirect_uri": GOODBYE, "id_token_hint": hint, "client_id": other.client_id}), true),
        (json!({"post_logout_redirect_uri": format!("{GOODBYE}/"), "client_id": other.client_id}), true),
        (json!({"post_logout_redirect_uri": GOODBYE, "id_token_hint": hint}), false),
        (json!({"post_logout_redirect_uri": CALLBACK, "id_token_hint": hint}), false),
    ] {
        let ada = app.sign_in(&person("ada", &[])).await;
        let sent_to = log_out(&ada, parameters).await.redirect();
        assert_eq!(
            (&*sent_to, ada.is_signed_in().await),
            (if is_asked { "/sign-out?then=" } else { "/signed-out" }, is_asked)
        );
    }
    let ada = app.sign_in(&person("ada", &[])).await;
    assert_eq!(ada.get("/oauth/logout?state=a&state=b").await.redirect(), "/sign-out?then=");
    let cause = &app.last_event("authorization.refused").await["cause"];
    assert_says(&cause["reason"], CALLBACK);
    assert_says(&cause["remedy"], "post_logout_redirect_uris");
}

#[tokio::test]
async fn a_browser_that_comes_back_without_a_session_is_not_sent_round_again() {
    let app = TestApp::start().await;
    let request = app.client(json!({})).await.request(json!({}));
    // An extension or a proxy adds an API token to each request, and that takes the cookie's place.
    let browser = app.script_with("member").await;

    let (_, answer) = through_provider(&app, &browser, &request, &person("ada", &[])).await;

    assert_has(&answer, json!({"error": "login_required", "state": "sample state"}));
}

#[tokio::test]
async fn the_longest_request_survives_signing_in_and_a_longer_one_is_refused_at_the_start() {
    let app = TestApp::start().await;
    let callback = format!("{CALLBACK}?pad={}", "p".repeat(1950));
    let wiki = app.client(json!({"redirect_uris": [callback]})).await;
    let request = |state: &str| wiki.request(json!({"redirect_uri": callback, "state": state}));

    let (_, answer) = through_provider(&app, &app.browser(), &request(&"s".repeat(2400)), &person("ada", &[])).await;
    assert!(answer["code"].is_string());

    assert_eq!(told(&app.browser().get(&request(&"\"".repeat(2400))).await)["error"], "invalid_request");
}

#[tokio::test]
async fn a_way_back_from_signing_out_that_no_cookie_could_hold_is_dropped() {
    let app = TestApp::start().await;
    let wiki = app.client(json!({"post_logout_redirect_uris": [GOODBYE]})).await;
    let ada = app.sign_in(&person("ada", &[])).await;
    let usual = json!({"id_token_hint": wiki.tokens(&ada).await["id_token"], "post_logout_redirect_uri": GOODBYE});

    for (length, is_kept) in [(3100, false), (2750, true)] {
        let ada = app.sign_in(&person("ada", &[])).await;
        let cookies = log_out(&ada, with(&usual, json!({"state": "s".repeat(length)}))).await.cookies();
        assert_eq!(ada.cookie("rolecall_after_sign_out").is_some(), is_kept);
        assert!(!ada.is_signed_in().await && cookies.iter().all(|cookie| cookie.to_string().len() <= 4096));
    }
    assert_says(&app.last_event("authorization.refused").await["cause"]["reason"], "limit");
}
