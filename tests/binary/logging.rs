//! What the log says at each level.

use std::fs;

use crate::{
    harness::*,
    process::{Machine, Server},
};

async fn serve_logging(app: &TestApp, level: &str) -> (Machine, Server) {
    let machine = Machine::taking_over(app).await.with("ROLECALL_LOG", level).with("ROLECALL_LOG_FORMAT", "json");
    let machine = machine.with("ROLECALL_ALLOW_PRIVATE_WEBHOOKS", "true");
    let server = machine.start_logging_to("serve", fs::File::create(machine.path("log")).unwrap().into());
    (machine, server)
}

fn lines(machine: &Machine) -> Vec<Value> {
    let log = fs::read_to_string(machine.path("log")).unwrap();
    let whole = log.split_inclusive('\n').filter(|line| line.ends_with('\n'));
    whole.map(|line| serde_json::from_str(line).unwrap()).collect()
}

fn of_span(machine: &Machine, name: &str) -> Vec<Value> {
    lines(machine).into_iter().filter(|line| line["span"]["name"] == name).collect()
}

#[tokio::test(flavor = "multi_thread")]
async fn a_cached_proxy_check_is_answered_and_logged_like_an_evaluated_one() {
    let app = TestApp::start().await;
    let ada = app.sign_in(&person("ada", &[])).await;
    let (machine, server) = serve_logging(&app, "debug").await;
    let (ada, mut replies) = (ada.at(&server.address()), Vec::new());

    // A commit of the server's own, as at start-up, can cost the cache an entry.
    for _ in 0..20 {
        replies.push(ada.get("/auth/check?role=member").await);
    }
    server.stop();

    assert!((1..10).contains(&of_span(&machine, "proxy_check.check").len()));
    let logged = of_span(&machine, "request");
    let steady = |reply: &Reply| {
        let mut headers = reply.headers.clone();
        headers.remove("x-request-id");
        headers.remove("date");
        (reply.status, headers)
    };
    for reply in &replies {
        assert_eq!(steady(reply), steady(&replies[0]));
        let own = Vec::from_iter(logged.iter().filter(|line| line["span"]["id"] == reply.header("x-request-id")));
        assert_eq!(own.len(), 1, "{own:?}");
        assert_has(own[0], json!({"level": "INFO", "status": 202}));
        assert_has(&own[0]["span"], json!({"method": "GET", "route": "/auth/check"}));
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn at_debug_each_service_call_and_outbound_request_has_a_line_without_its_secrets() {
    let app = TestApp::with_settings(|settings| settings.allow_private_webhooks = true).await;
    let url = format!("{}/sample-credential", app.corp.origin());
    app.create("webhooks", json!({"name": "Sample", "url": url, "events": ["user.created"]})).await;
    let (machine, server) = serve_logging(&app, "debug").await;

    let browser = app.browser().at(&server.address());
    let callback = app.corp.authorize(&browser.start("corp").await, &person("ada", &[]));
    let signed_in = browser.get(&callback).await;
    eventually(async || !of_span(&machine, "webhooks.request").is_empty()).await;
    server.stop();

    let requests = of_span(&machine, "upstream.request");
    let exchange = requests.iter().find(|line| text(&line["span"]["path"]).ends_with(TOKEN)).unwrap();
    assert!(exchange["span"]["status"] == 200 && exchange["time.idle"].is_string(), "{exchange}");
    assert_eq!(each(&exchange["spans"], "/name"), ["request", "sign_in.finish"]);
    assert_eq!(exchange["spans"][0]["id"], signed_in.header("x-request-id"));
    assert_eq!(of_span(&machine, "sign_in.finish").len(), 1);
    let log = json!(lines(&machine)).to_string();
    for unwanted in [CLIENT_SECRET, &query(&callback)["state"], "sample-credential", "\"ERROR\""] {
        assert!(!log.contains(unwanted), "{unwanted} in {log}");
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn the_page_for_a_faulty_query_gives_the_id_under_which_the_default_log_has_the_cause() {
    let app = TestApp::start().await;
    app.sql("ALTER TABLE alerts RENAME TO hidden").await.unwrap();
    let (machine, server) = serve_logging(&app, "warn").await;

    let page = app.admin.at(&server.address()).send("GET", "/admin", "").await;
    server.stop();

    assert_eq!((page.status, page.header("content-type")), (500, "text/html; charset=utf-8"));
    assert_says(&page.text, &format!("<code>{}</code>", page.header("x-request-id")));
    let logged = of_span(&machine, "request");
    assert_eq!(each(&logged, "/span/id"), [page.header("x-request-id")]);
    assert_says(&logged[0]["error"], "alerts");
}
