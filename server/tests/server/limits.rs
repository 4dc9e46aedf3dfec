//! What anonymous requests can and cannot use up.

use crate::harness::*;

async fn status_from(app: &TestApp, forwarded_for: &str) -> u16 {
    app.browser().header("x-forwarded-for", forwarded_for).get("/auth/login/corp").await.status
}

#[tokio::test]
async fn sign_ins_are_limited_by_the_address_that_a_trusted_proxy_reports() {
    let app = TestApp::with_settings(|settings| settings.sign_in_requests_per_minute = 1).await;

    for (first, same_client) in [
        ("203.0.113.1", "198.51.100.9, 203.0.113.1"),
        ("203.0.113.2:4711", "127.0.0.1, ::ffff:203.0.113.2, 127.0.0.1"),
        ("2001:db8::1", "2001:db8::2"),
        ("nonsense", "127.0.0.1, unknown"),
    ] {
        assert_eq!([status_from(&app, first).await, status_from(&app, same_client).await], [303, 429], "{first}");
    }
    let refused = app.browser().header("x-forwarded-for", "203.0.113.1").get("/auth/callback/corp").await;
    assert_says(&refused.expect(429)["detail"], "limit is 1 ");
    assert_eq!(refused.header("retry-after"), "60");
    app.sign_in(&person("on-loopback", &[])).await;
    app.advance(60);
    assert_eq!(status_from(&app, "203.0.113.1").await, 303);
}

#[tokio::test]
async fn the_header_is_not_believed_from_anyone_else() {
    let app = TestApp::with_settings(|settings| {
        (settings.sign_in_requests_per_minute, settings.trusted_proxies) = (1, Vec::new())
    })
    .await;
    for _ in 0..3 {
        assert_eq!(status_from(&app, "203.0.113.1").await, 303, "the client is the peer, which is on loopback");
    }
}

#[tokio::test]
async fn anonymous_refusals_stop_being_logged_but_those_of_known_people_do_not() {
    let app = TestApp::with_provider(json!({"strict": true})).await;
    let stranger = app.browser();
    for _ in 0..1030 {
        stranger.get("/auth/callback/corp?state=made-up").await.expect(400);
    }
    let head = async || app.admin.get("audit/verify").await.expect(200)["headSeq"].as_i64().unwrap();
    let before = head().await;
    assert!((1000..1020).contains(&before), "{before}");

    app.refused(&person("ann", &[]), "nothing_granted").await;

    let metrics = app.admin.get("/metrics").await.text;
    assert!(!metrics.contains("rolecall_unlogged_refusals_total 0\n") && !metrics.contains("made-up"), "{metrics}");
    assert_says(metrics, "rolecall_http_requests_total{route=\"/auth/callback/{provider}\",status=\"400\"} 1030\n");
}

#[tokio::test]
async fn pending_sign_ins_are_cut_to_the_newest_and_what_has_expired_is_removed() {
    let app = TestApp::start().await;
    let flood = format!(
        "WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 50100)
         INSERT INTO tickets SELECT 'pending sign-in', 'key' || i, 'flood', {} + i FROM n",
        app.unix_time(600) * 1000
    );
    app.sql(&flood).await.unwrap();
    let browser = app.browser();
    let callback = app.corp.authorize(&browser.start("corp").await, &person("ada", &[]));

    rolecall_server::access::clear_expired(app.app()).await.unwrap();

    assert_eq!(app.dump().await.matches("flood").count(), 50_000);
    assert_eq!(browser.get(&callback).await.redirect(), "/");
    let session = text(&app.admin.list(&format!("{}/sessions", browser.user_path().await)).await[0]["id"]);
    assert_says(app.dump().await, &session);
    app.advance(9 * 3600);
    rolecall_server::access::clear_expired(app.app()).await.unwrap();
    assert!(!app.dump().await.contains("flood") && !app.dump().await.contains(&session));
}
