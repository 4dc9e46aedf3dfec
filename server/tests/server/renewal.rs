//! A session whose provider's token has run out, coming back to it, and signing out for good.

use futures_util::future::join_all;

use crate::harness::*;

/// Ann is signed in, and so is the wiki. Then the provider's tokens run out.
async fn lapsed() -> (TestApp, Caller, Client, Value) {
    let app = TestApp::start().await;
    let (ann, wiki) = (app.sign_in(&person("ann", &[])).await, app.client(json!({})).await);
    let tokens = wiki.tokens(&ann).await;
    run_out(&app, &ann).await;
    (app, ann, wiki, tokens)
}

async fn run_out(app: &TestApp, browser: &Caller) {
    app.corp.forget_tokens();
    app.advance_past_recheck();
    assert!(!browser.is_signed_in().await);
}

async fn come_back(app: &TestApp, browser: &Caller, person: &Value) -> Reply {
    browser.get(&app.corp.authorize(&browser.start("corp").await, person)).await
}

#[tokio::test]
async fn the_same_person_comes_back_to_the_same_session_under_a_new_cookie() {
    let app = TestApp::start().await;
    let (ann, wiki) = (app.sign_in(&person("ann", &[])).await, app.client(json!({})).await);
    let (tokens, user, stolen) = (wiki.tokens(&ann).await, ann.user_path().await, ann.copy());
    let before = app.admin.get(&user).await.expect(200)["sessions"][0].clone();

    run_out(&app, &ann).await;
    wiki.finds_void(&tokens).await;
    assert_eq!(ann.get("/auth/check").await.status, 401);
    let shown = app.admin.get(&user).await.expect(200);
    assert_eq!((&shown["sessions"], &shown["lapsedSessions"][0]["id"]), (&json!([]), &before["id"]));
    assert_eq!(query(&ann.start("corp").await)["login_hint"], "ann@example.com");
    come_back(&app, &ann, &person("ann", &[])).await.redirect();

    let same = json!({"id": before["id"], "createdAt": before["createdAt"], "expiresAt": before["expiresAt"]});
    assert_has(&app.admin.get(&user).await.expect(200)["sessions"][0], same);
    wiki.refresh(&tokens).await.expect(200);
    assert!(ann.is_signed_in().await && !stolen.is_signed_in().await);
}

#[tokio::test]
async fn someone_else_who_comes_back_gets_a_session_of_their_own_and_no_tokens() {
    let (app, browser, wiki, tokens) = lapsed().await;

    come_back(&app, &browser, &person("bob", &[])).await.redirect();
    assert_eq!(browser.me().await["subject"], "bob");
    come_back(&app, &browser, &person("ann", &[])).await.redirect();

    wiki.finds_void(&tokens).await;
}

#[tokio::test]
async fn tabs_that_come_back_together_keep_the_session_and_its_tokens() {
    let (app, ann, wiki, tokens) = lapsed().await;
    let tabs = [ann.start("corp").await, ann.start("corp").await, ann.start("corp").await];
    let in_flight = ann.copy();

    for (tab, browser) in tabs.iter().zip([&ann, &in_flight, &ann]) {
        browser.get(&app.corp.authorize(tab, &person("ann", &[]))).await.redirect();
    }

    assert!(ann.is_signed_in().await && in_flight.is_signed_in().await);
    let mut tokens = wiki.refresh(&tokens).await.expect(200);

    // Whichever tab's cookie the browser kept.
    for browser in [&in_flight, &ann] {
        run_out(&app, browser).await;
        come_back(&app, browser, &person("ann", &[])).await.redirect();
        tokens = wiki.refresh(&tokens).await.expect(200);
    }
}

#[tokio::test]
async fn a_session_that_was_ended_on_purpose_does_not_come_back() {
    for way in ["sign-out", "admin", "back-channel"] {
        let (app, ann, wiki, tokens) = lapsed().await;
        let (tab, cookies) = (ann.start("corp").await, ann.copy());

        let reply = match way {
            "sign-out" => ann.send("POST", "/auth/logout", "").await,
            "admin" => app.admin.delete(&format!("users/{}/sessions", text(&app.users().await[0]["id"]))).await,
            _ => {
                let logout = format!("logout_token={}", app.corp.logout_token(json!({"sub": "ann"})));
                app.browser().send("POST", "/auth/backchannel-logout/corp", logout).await
            }
        };
        assert!(reply.status < 400);

        cookies.get(&app.corp.authorize(&tab, &person("ann", &[]))).await.redirect();
        assert!(!cookies.is_signed_in().await, "{way}: a tab that was on its way back");
        come_back(&app, &cookies, &person("ann", &[])).await.redirect();
        wiki.finds_void(&tokens).await;
    }
}

#[tokio::test]
async fn a_no_ends_the_session_and_only_a_token_that_ran_out_leaves_it_to_come_back_to() {
    let app = TestApp::start().await;
    let wiki = app.client(json!({})).await;
    let answers = [
        (400, json!({"error": "invalid_request"}), true),
        (400, json!({"error": " INVALID_GRANT", "error_description": 7}), true),
        (403, json!({"error": "mfa_required"}), false),
        (401, json!({"error": "access_denied"}), false),
        (400, json!({"error": "user_blocked"}), false),
    ];
    for (status, answer, comes_back) in answers {
        let ann = app.sign_in(&person("ann", &[])).await;
        let tokens = wiki.tokens(&ann).await;
        app.corp.answer_once(TOKEN, Answer::new(status, &answer));
        app.advance_past_recheck();
        assert!(!ann.is_signed_in().await, "{answer}");

        come_back(&app, &ann, &person("ann", &[])).await.redirect();
        assert_eq!(wiki.refresh(&tokens).await.status == 200, comes_back, "{answer}");
    }
}

#[tokio::test]
async fn an_error_about_the_client_or_a_temporary_one_is_an_outage() {
    let app = TestApp::start().await;
    for error in ["invalid_client", "unauthorized_client", "temporarily_unavailable", "server_error", "slow_down"] {
        let ann = app.sign_in(&person("ann", &[])).await;
        app.corp.answer_once(TOKEN, Answer::oauth_error(400, error));
        app.advance_past_recheck();
        assert!(ann.is_signed_in().await, "{error}");
    }

    // How Auth0 answers a wrong secret.
    let ann = app.sign_in(&person("ann", &[])).await;
    app.corp.fail(TOKEN, Answer::new(401, json!({"error": "access_denied", "error_description": "Unauthorized"})));
    app.advance_past_recheck();
    assert!(ann.is_signed_in().await);
    app.refused(&person("ann", &[]), "client_rejected").await;
}

#[tokio::test]
async fn retry_after_is_honoured_and_does_not_stretch_the_grace_period() {
    let app = TestApp::start().await;
    for (endpoint, status, is_date) in [(TOKEN, 429, false), (TOKEN, 400, true), (USERINFO, 429, false)] {
        let ann = app.sign_in(&person("ann", &[])).await;
        app.advance_past_recheck();
        let date = (app.app().now() + chrono::TimeDelta::seconds(200)).format("%a, %d %b %Y %T GMT").to_string();
        app.corp.answer_once(
            endpoint,
            Answer::oauth_error(status, "slow_down").header("retry-after", if is_date { &date } else { "200" }),
        );
        let before = app.corp.calls(TOKEN);

        for (seconds, calls) in [(0, 1), (150, 1), (60, 2)] {
            app.advance(seconds);
            assert!(ann.is_signed_in().await);
            assert_eq!(app.corp.calls(TOKEN) - before, calls, "{endpoint}, {seconds}");
        }
    }

    let ann = app.sign_in(&person("ann", &[])).await;
    app.corp.fail(TOKEN, Answer::new(429, "").header("retry-after", "99999999999999"));
    app.advance_past_recheck();
    assert!(ann.is_signed_in().await);
    app.advance(901);
    assert!(!ann.is_signed_in().await);
}

#[tokio::test]
async fn a_session_that_keeps_running_out_or_whose_return_is_refused_ends() {
    let app = TestApp::with_provider(json!({"recheckSeconds": 1})).await;
    let ann = app.sign_in(&person("ann", &[])).await;
    let mut hints = Vec::new();
    for _ in 0..5 {
        app.corp.forget_tokens();
        app.advance(2);
        assert!(!ann.is_signed_in().await);
        hints.push(query(&ann.start("corp").await).contains_key("login_hint"));
        come_back(&app, &ann, &person("ann", &[])).await.redirect();
    }
    assert_eq!(hints, [true, true, true, false, true]);

    run_out(&app, &ann).await;
    let state = query(&ann.start("corp").await)["state"].clone();
    app.refusal(&ann.get(&format!("/auth/callback/corp?error=access_denied&state={state}")).await, "access_denied")
        .await;
    assert!(!query(&ann.start("corp").await).contains_key("login_hint"));
}

#[tokio::test]
async fn signing_out_ends_what_every_tab_of_that_browser_began_and_nothing_else() {
    let app = TestApp::start().await;
    let (wiki, phone) = (app.client(json!({})).await, app.sign_in(&person("ann", &[])).await);
    let browser = app.browser();
    let started = join_all([(); 3].map(|()| browser.start("corp"))).await;
    // Each callback leaves before any has been answered.
    let tabs = [(); 3].map(|()| browser.copy());
    let mut tokens = Vec::new();
    for (tab, started) in tabs.iter().zip(&started) {
        tab.get(&app.corp.authorize(started, &person("ann", &[]))).await.redirect();
        tokens.push(wiki.tokens(tab).await);
    }
    // Hours later, with none of the cookies from then but the session's.
    let later = app.browser().header("cookie", format!("{SESSION_COOKIE}={}", tabs[2].cookie(SESSION_COOKIE).unwrap()));

    later.send("POST", "/auth/logout", "").await.redirect();

    for (tab, tokens) in tabs.iter().zip(&tokens) {
        assert!(!tab.is_signed_in().await);
        wiki.finds_void(tokens).await;
    }
    assert!(phone.is_signed_in().await);
}

#[tokio::test]
async fn going_back_after_signing_in_leads_on_to_where_the_person_was_going() {
    let app = TestApp::start().await;
    let ann = app.browser();
    let at_provider = ann.get("/auth/login/corp?return_to=/admin/users").await.redirect();
    let callback = app.corp.authorize(&at_provider, &person("ann", &[]));
    ann.get(&callback).await.redirect();
    app.advance(200);

    for again in [callback.clone(), app.corp.authorize(&at_provider, &person("ann", &[]))] {
        assert_eq!(ann.get(&again).await.redirect(), "/admin/users");
    }

    assert_eq!((app.corp.calls(TOKEN), app.events("login.refused").await.len()), (1, 0));
    app.refusal(&app.sign_in(&person("bob", &[])).await.get(&callback).await, "unknown_state").await;
}

#[tokio::test]
async fn a_long_id_token_is_left_out_of_the_sign_out_address() {
    let app = TestApp::start().await;
    let groups = Vec::from_iter((0..100).map(|number| format!("00000000-0000-4000-8000-{number:012}")));
    let ann = app.sign_in(&with(&person("ann", &[]), json!({"groups": groups}))).await;

    let address = ann.send("POST", "/auth/logout", "").await.redirect();

    assert!(address.len() <= 2000 && !query(&address).contains_key("id_token_hint"), "{address}");
    assert_eq!(query(&address)["client_id"], CLIENT_ID);
}

#[tokio::test]
async fn signing_out_reaches_other_tabs_after_the_cookies_own_session_has_ended_and_stops_those_on_their_way() {
    let app = TestApp::start().await;
    let (wiki, ann) = (app.client(json!({})).await, app.browser());
    let [first, second, on_its_way] = [ann.start("corp").await, ann.start("corp").await, ann.start("corp").await];
    let tab = ann.copy();
    tab.get(&app.corp.authorize(&first, &person("ann", &[]))).await.redirect();
    let tokens = wiki.tokens(&tab).await;
    ann.get(&app.corp.authorize(&second, &person("ann", &[]))).await.redirect();
    let user = ann.user_path().await;
    let newest = text(&app.admin.get(&user).await.expect(200)["sessions"][0]["id"]);
    app.admin.delete(&format!("{user}/sessions/{newest}")).await.expect(204);

    ann.get("/oauth/logout").await.redirect();
    assert!(tab.is_signed_in().await, "any site can link there");
    ann.send("POST", "/auth/logout", "").await.redirect();

    wiki.finds_void(&tokens).await;
    app.refusal(&ann.get(&app.corp.authorize(&on_its_way, &person("ann", &[]))).await, "other_browser").await;
}

#[tokio::test]
async fn a_lapsed_session_outlasts_a_link_to_sign_out_and_a_provider_that_is_busy() {
    let (app, ann, wiki, tokens) = lapsed().await;

    assert!(ann.get("/oauth/logout").await.redirect().starts_with("/sign-out"));
    let state = query(&ann.start("corp").await)["state"].clone();
    let busy = ann.get(&format!("/auth/callback/corp?error=temporarily_unavailable&state={state}")).await;
    app.refusal(&busy, "provider_error").await;

    come_back(&app, &ann, &person("ann", &[])).await.redirect();
    wiki.refresh(&tokens).await.expect(200);
}

#[tokio::test]
async fn the_hint_on_the_way_back_is_the_name_that_the_person_signs_in_with() {
    let app = TestApp::with_provider(json!({"requireVerifiedEmail": false})).await;
    for (claims, hint) in [
        (json!({"login_hint": "opaque", "upn": "a@corp.example"}), Some("opaque")),
        (json!({"preferred_username": "a@corp.example"}), Some("a@corp.example")),
        (json!({"email_verified": false}), None),
    ] {
        let ann = app.sign_in(&with(&person("ann", &[]), claims)).await;
        run_out(&app, &ann).await;
        assert_eq!(query(&ann.start("corp").await).get("login_hint").map(String::as_str), hint);
    }
}

#[tokio::test]
async fn a_link_to_sign_out_does_not_stop_a_first_sign_in() {
    let app = TestApp::start().await;
    let ann = app.browser();
    let on_its_way = ann.start("corp").await;

    ann.get("/oauth/logout").await.redirect();

    ann.get(&app.corp.authorize(&on_its_way, &person("ann", &[]))).await.redirect();
    assert!(ann.is_signed_in().await);
}
