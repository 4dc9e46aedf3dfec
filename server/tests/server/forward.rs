//! `/auth/forward`, and what both checks make of the credentials and links that guarded applications have.

use crate::harness::*;

const DROP: &str = "x-rolecall-drop-authorization";

async fn developer_at_the_wiki() -> (TestApp, Caller) {
    let app = TestApp::with_settings(|settings| {
        settings.public_url = "https://auth.example.com".parse().unwrap();
        settings.cookie_domain = Some("example.com".into());
        settings.return_hosts = vec!["wiki.example.com".into()];
    })
    .await;
    app.map("eng", "developer").await;
    let ada = app.sign_in(&person("ada", &["eng"])).await;
    (app, ada)
}

fn navigating(caller: &Caller) -> Caller {
    caller.header("sec-fetch-mode", "navigate")
}

#[tokio::test]
async fn it_takes_every_method_from_any_site_and_answers_200_with_the_checks_headers() {
    let (_app, ada) = developer_at_the_wiki().await;
    let checked = ada.get("/auth/check?role=developer").await;

    for method in ["GET", "HEAD", "POST", "PUT", "DELETE", "OPTIONS", "PROPFIND"] {
        for path in ["role=developer", "role=developer/", "role=developer&permission=code%3Awrite/a/b?c", "any/a"] {
            let reply =
                ada.header("sec-fetch-site", "cross-site").send(method, &format!("/auth/forward/{path}"), "").await;
            reply.expect(200);
            for name in
                ["user", "email", "preferred-username", "groups", "roles"].map(|it| format!("x-auth-request-{it}"))
            {
                assert_eq!(reply.headers[&name], checked.headers[&name], "{method} {path}");
            }
        }
    }
}

#[tokio::test]
async fn neither_the_guarded_path_nor_its_query_changes_the_demand() {
    let (_app, ada) = developer_at_the_wiki().await;

    for rest in
        ["?role=developer", "/?role=", "/any", "/&role=developer", "/..%2Fany", "//any", "/%FF", "/a?org=x&org=y"]
    {
        ada.get(&format!("/auth/forward/role=developer{rest}")).await.expect(200);
        ada.get(&format!("/auth/forward/role=operator{rest}")).await.expect(403);
    }
    ada.get("/auth/forward/role=developer%2Fany").await.expect(403);
    ada.get("/auth/forward/role=developer%26role=member").await.expect(403);
    for (demand, field) in [("&", "demand"), ("Any", "Any"), ("any&role=member", "any"), ("role=", "role")] {
        ada.get(&format!("/auth/forward/{demand}/page")).await.blames(422, field);
    }
    for path in ["/auth/forward", "/auth/forward/", "/auth/forward//any"] {
        assert!(ada.get(path).await.status >= 400, "{path}");
    }
}

#[tokio::test]
async fn a_pass_is_remembered_for_every_path_under_the_same_demand() {
    let (app, ada) = developer_at_the_wiki().await;
    let script = ada.bearer("the-wikis-own");
    for caller in [&ada, &script] {
        caller.get("/auth/forward/role=developer/one").await.expect(200);
    }

    app.without_table("grants", async {
        script.send("POST", "/auth/forward/role=%64eveloper/two?page=2", "").await.expect(200);
        ada.get("/auth/check?role=developer").await.expect(202);
        ada.get("/auth/forward/role=member/one").await.expect(500);
    })
    .await;
}

#[tokio::test]
async fn only_a_navigation_is_sent_to_sign_in() {
    let (app, _) = developer_at_the_wiki().await;
    let html = "text/html,application/xhtml+xml,*/*;q=0.8";

    for (headers, status) in [
        (&[("sec-fetch-mode", "navigate")][..], 302),
        (&[("accept", html)], 302),
        (&[], 401),
        (&[("accept", "*/*")], 401),
        (&[("accept", html), ("sec-fetch-mode", "cors")], 401),
        (&[("accept", html), ("x-requested-with", "XMLHttpRequest")], 401),
        (&[("sec-fetch-mode", "websocket")], 401),
        (&[("sec-fetch-mode", "navigate"), ("authorization", "Bearer rolecall_sample")], 401),
    ] {
        let caller = headers.iter().fold(app.browser(), |caller, (name, value)| caller.header(name, value));
        caller.get("/auth/forward/any/page").await.expect(status);
        caller.get("/auth/check").await.expect(401);
    }
}

#[tokio::test]
async fn signing_in_leads_back_to_the_link_however_the_proxy_passes_it() {
    let (app, _) = developer_at_the_wiki().await;
    let browser = navigating(&app.browser());
    let way_back = async |caller: Caller, rest: &str| {
        query(caller.get(&format!("/auth/forward/any{rest}")).await.header("location"))["return_to"].clone()
    };
    let forwarded = browser.header("x-forwarded-proto", "https, http").header("x-forwarded-host", "wiki.example.com");
    let long = format!("/?q={}", "a".repeat(9000));

    assert_eq!(
        way_back(browser.header("host", "wiki.example.com"), "/a%2Fb?c=d").await,
        "https://wiki.example.com/a%2Fb?c=d"
    );
    assert_eq!(way_back(browser.header("host", "example.org"), "/a").await, "/");
    for (link, expected) in [
        (r"/find?user=CORP\ada&in={a|b}^`", r"/find?user=CORP\ada&in={a|b}^`"),
        ("/café?q=ü", "/caf%C3%A9?q=%C3%BC"),
        ("//twice", "//twice"),
        (&long, "/"),
    ] {
        let expected = format!("https://wiki.example.com{expected}");
        assert_eq!(way_back(forwarded.header("x-forwarded-uri", link), "?ignored").await, expected);
        let at_provider = browser.get(&format!("/auth/login/corp?rd={}", encode(&expected))).await.redirect();
        assert_eq!(
            browser.copy().get(&app.corp.authorize(&at_provider, &person("ada", &[]))).await.redirect(),
            expected
        );
    }
}

#[tokio::test]
async fn a_refusal_names_all_that_is_missing() {
    let (_app, ada) = developer_at_the_wiki().await;

    let problem = ada.get("/auth/forward/role=developer&role=operator&permission=billing:read").await.expect(403);

    assert_says(&problem["detail"], "needs the role `operator` and the permission `billing:read`, which");
}

#[tokio::test]
async fn the_applications_own_authorization_passes_and_one_for_rolecall_is_to_be_dropped() {
    let (app, ada) = developer_at_the_wiki().await;
    let of_provider = format!("Bearer {}", app.corp.id_token(&person("bob", &[])));
    let issued = format!("Bearer {}", text(&app.client(json!({})).await.tokens(&ada).await["access_token"]));

    for own in ["Bearer x", "Basic c2FtcGxlOg==", &issued, &of_provider] {
        let caller = ada.header("authorization", own);
        let (checked, forwarded) = (caller.get("/auth/check").await, caller.get("/auth/forward/any").await);
        assert_eq!((checked.status, checked.header(DROP), checked.header("authorization")), (202, "false", ""));
        assert_eq!((forwarded.status, forwarded.header(DROP), forwarded.header("authorization")), (200, "false", own));
        app.browser().header("authorization", own).get("/auth/forward/any").await.expect(401);
    }

    app.admin.edit(CORP, json!({"acceptBearer": true})).await.expect(200);
    for caller in [ada.header("authorization", &of_provider), app.script_with("member").await] {
        let reply = caller.get("/auth/forward/any").await;
        assert_eq!((reply.status, reply.header(DROP), reply.header("authorization")), (200, "true", ""));
        assert_ne!(reply.header("x-auth-request-user"), ada.id().await);
    }
}

#[tokio::test]
async fn odd_cookies_of_other_applications_sign_nobody_out_and_only_those_are_passed_on() {
    let (app, ada) = developer_at_the_wiki().await;
    let [session, proxy] =
        [SESSION_COOKIE, "rolecall_proxy"].map(|name| format!("{name}={}", ada.cookie(name).unwrap()));

    for odd in
        ["city=Zürich", "nameless", "=x", r#"json={"a":"b c"}"#, "quote=\"", "percent=%zz", "not_rolecall_proxy=1"]
    {
        let browser = app.browser().header("cookie", format!("{odd}; {session};{proxy}; last=1"));
        assert!(browser.is_signed_in().await, "{odd}");
        let reply = browser.get("/auth/forward/any").await;
        assert_eq!((reply.status, reply.headers["cookie"].as_bytes()), (200, format!("{odd}; last=1").as_bytes()));
    }
    assert!(!ada.get("/auth/forward/any").await.headers.contains_key("cookie"));
}
