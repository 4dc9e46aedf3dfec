//! The fixture that release c98961a wrote, opened by today's code at the time when it was recorded.

use std::{
    net::SocketAddr,
    ops::Deref,
    path::{Path, PathBuf},
    sync::{Arc, LazyLock, Mutex},
};

use axum::{
    Router,
    body::{Body, to_bytes},
    extract::Request,
    middleware::{self, Next},
};
use chrono::{DateTime, Utc};
use rolecall_app::Assets;
use rolecall_server::{Proxy, Rolecall, Secret, Settings};
use serde_json::Value;

use super::OldDatabase;
use crate::harness::{Caller, Client, Node, Provider, TestApp, TestDatabase, listen, text};

const SCHEMA_VERSION: i64 = 7;

/// The secrets that the release handed out.
pub static FACTS: LazyLock<Value> = LazyLock::new(|| read_json("facts.json"));

pub fn path(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures/release-c98961a").join(name)
}

pub fn read(name: &str) -> String {
    std::fs::read_to_string(path(name)).unwrap()
}

pub fn read_json(name: &str) -> Value {
    serde_json::from_str(&read(name)).unwrap()
}

pub fn fact(name: &str) -> String {
    text(&FACTS[name])
}

pub async fn load(url: &str) -> OldDatabase {
    OldDatabase::load(url, SCHEMA_VERSION, &read("dump.sql")).await
}

/// It runs in the test's process, where its clock can be set back. So the fixture's sessions and pending records have
/// not expired, and nothing happens in the background.
pub struct Upgraded {
    app: TestApp,
    provider_requests: Arc<Mutex<Vec<String>>>,
}

impl Upgraded {
    pub async fn start() -> Self {
        let database = TestDatabase::create().await;
        load(database.url()).await.close().await;

        // The stored issuer is a sample name. Calls to it go to the scripted provider, which is set as the proxy.
        let ((proxy, proxy_url), (listener, address)) = (listen().await, listen().await);
        let (url, key) = (fact("publicUrl").parse().unwrap(), fact("secretKey").parse().unwrap());
        let settings = Settings {
            proxy: Proxy::Through(Secret::new(proxy_url)),
            allow_http_issuers: true,
            allow_private_webhooks: true,
            cookie_domain: Some("example.com".into()),
            ..Settings::new(url, Secret::new(database.url()), key)
        };
        let corp = Provider::at("http://corp.example", &settings.clock);
        corp.script().redirect_uri = settings.url("/auth/callback/corp");
        let provider_requests = Arc::default();
        tokio::spawn(axum::serve(proxy, logging_to(&provider_requests, corp.router())).into_future());

        let app = Rolecall::open(settings).await.unwrap();
        app.settings.clock.advance(fact("recordedAt").parse::<DateTime<Utc>>().unwrap() - app.now());
        let assets = Assets { folder: "assets".into(), has_islands: false, extra_link: None };
        let site = rolecall_app::router(&app, assets, Router::new());
        tokio::spawn(axum::serve(listener, site.into_make_service_with_connect_info::<SocketAddr>()).into_future());
        let node = Node { app, address };
        let admin = Caller::new(&node).bearer(&fact("apiToken"));
        Self { app: TestApp { node, corp, admin, database }, provider_requests }
    }

    pub fn with_cookies(&self, cookies: &str) -> Caller {
        self.browser().header("cookie", cookies)
    }

    /// Ann's browser, with just this one of its cookies.
    pub fn ann_with(&self, cookie: &str) -> Caller {
        self.with_cookies(&format!("{cookie}={}", text(&FACTS["annCookies"][cookie])))
    }

    pub fn wiki(&self) -> Client {
        let [id, client_id, secret] =
            ["id", "client_id", "client_secret"].map(|name| text(&FACTS["application"][name]));
        Client { id, client_id, secret, backend: self.browser() }
    }

    /// The user's path in the API.
    pub async fn user(&self, subject: &str) -> String {
        format!("users/{}", text(&self.users().await.iter().find(|user| user["subject"] == subject).unwrap()["id"]))
    }

    /// The `Authorization` header and the body of each request to the provider so far.
    pub fn sent_to_provider(&self) -> String {
        self.provider_requests.lock().unwrap().join("\n")
    }
}

impl Deref for Upgraded {
    type Target = TestApp;

    fn deref(&self) -> &TestApp {
        &self.app
    }
}

fn logging_to(log: &Arc<Mutex<Vec<String>>>, router: Router) -> Router {
    let log = Arc::clone(log);
    router.layer(middleware::from_fn(move |request: Request, next: Next| {
        let log = Arc::clone(&log);
        async move {
            let (parts, body) = request.into_parts();
            let body = to_bytes(body, usize::MAX).await.unwrap();
            let line = format!("{:?} {}", parts.headers.get("authorization"), String::from_utf8_lossy(&body));
            log.lock().unwrap().push(line);
            next.run(Request::from_parts(parts, Body::from(body))).await
        }
    }))
}
