//! Someone who sends requests: a browser with its cookies, or a script with its token.

use std::{
    collections::BTreeMap,
    sync::{Arc, LazyLock, Mutex},
    time::Duration,
};

use reqwest::{Client, header::HeaderMap, redirect};
use serde_json::Value;
use tower_sessions::cookie::Cookie;

use super::{Node, strings, text};

pub const SESSION_COOKIE: &str = "rolecall_session";

/// It keeps no connections, because each test has a runtime of its own.
static CLIENT: LazyLock<Client> = LazyLock::new(|| {
    let builder = Client::builder().no_proxy().redirect(redirect::Policy::none()).tls_certs_only([]);
    builder.pool_max_idle_per_host(0).timeout(Duration::from_secs(60)).build().unwrap()
});

/// Clones share their cookies.
#[derive(Clone)]
pub struct Caller {
    address: String,
    public_origin: String,
    headers: Vec<(&'static str, String)>,
    cookies: Arc<Mutex<BTreeMap<String, String>>>,
}

#[derive(Debug)]
pub struct Reply {
    pub status: u16,
    pub headers: HeaderMap,
    pub text: String,
    /// Null if the body is not JSON.
    pub json: Value,
    request: String,
}

impl Caller {
    pub fn new(node: &Node) -> Self {
        let (address, public_origin) = (node.address.clone(), node.app.settings.url(""));
        Self { address, public_origin, headers: Vec::new(), cookies: Arc::default() }
    }

    pub fn header(&self, name: &'static str, value: impl ToString) -> Self {
        Self { headers: [self.headers.clone(), vec![(name, value.to_string())]].concat(), ..self.clone() }
    }

    pub fn bearer(&self, token: &str) -> Self {
        self.header("authorization", format!("Bearer {token}"))
    }

    /// The same caller, whom the load balancer sends to this node.
    pub fn via(&self, node: &Node) -> Self {
        self.at(&node.address)
    }

    pub fn at(&self, address: &str) -> Self {
        Self { address: address.into(), ..self.clone() }
    }

    /// Another browser, with copies of this one's cookies.
    pub fn copy(&self) -> Self {
        Self { cookies: Arc::new(Mutex::new(self.cookies.lock().unwrap().clone())), ..self.clone() }
    }

    pub fn cookie(&self, name: &str) -> Option<String> {
        self.cookies.lock().unwrap().get(name).cloned()
    }

    /// `path` may be one of Rolecall's public addresses. Without a leading slash it is under `/api/v1/admin/`.
    pub async fn send(&self, method: &str, path: &str, body: impl Into<Vec<u8>>) -> Reply {
        self.try_send(method, path, body).await.unwrap()
    }

    /// An error if the server does not answer.
    pub async fn try_send(&self, method: &str, path: &str, body: impl Into<Vec<u8>>) -> reqwest::Result<Reply> {
        let path = path.strip_prefix(&self.public_origin).unwrap_or(path);
        let url = format!("{}{}{path}", self.address, if path.starts_with('/') { "" } else { "/api/v1/admin/" });
        let mut request = CLIENT.request(method.parse().unwrap(), url).body(body.into());
        let cookies: Vec<_> = self.cookies.lock().unwrap().iter().map(|(name, it)| format!("{name}={it}")).collect();
        if !cookies.is_empty() {
            request = request.header("cookie", cookies.join("; "));
        }
        let request =
            self.headers.iter().fold(request, |request, (name, value)| request.header(*name, value.as_bytes()));

        let response = request.send().await?;
        let (status, headers) = (response.status().as_u16(), response.headers().clone());
        let text = String::from_utf8(response.bytes().await?.into()).unwrap();
        let json = serde_json::from_str(&text).unwrap_or_default();
        let reply = Reply { status, headers, text, json, request: format!("{method} {path}") };
        let mut jar = self.cookies.lock().unwrap();
        for cookie in reply.cookies() {
            match cookie.value() {
                "" => jar.remove(cookie.name()),
                value => jar.insert(cookie.name().into(), value.into()),
            };
        }
        Ok(reply)
    }

    pub async fn get(&self, path: &str) -> Reply {
        self.send("GET", path, "").await
    }

    pub async fn post(&self, path: &str, body: Value) -> Reply {
        self.send("POST", path, body.to_string()).await
    }

    pub async fn put(&self, path: &str, body: Value) -> Reply {
        self.send("PUT", path, body.to_string()).await
    }

    pub async fn delete(&self, path: &str) -> Reply {
        self.send("DELETE", path, "").await
    }

    /// Reads the object, and writes it back with these members changed.
    pub async fn edit(&self, path: &str, changes: Value) -> Reply {
        let mut object = self.get(path.split('?').next().unwrap()).await.expect(200);
        object.as_object_mut().unwrap().extend(changes.as_object().unwrap().clone());
        self.put(path, object).await
    }

    pub async fn list(&self, path: &str) -> Vec<Value> {
        serde_json::from_value(self.get(path).await.expect(200)).unwrap()
    }

    pub async fn me(&self) -> Value {
        self.get("/api/v1/me").await.expect(200)
    }

    pub async fn id(&self) -> String {
        text(&self.me().await["id"])
    }

    /// The address of the caller's own user in the admin API.
    pub async fn user_path(&self) -> String {
        format!("users/{}", self.id().await)
    }

    pub async fn roles(&self) -> Vec<String> {
        strings(&self.me().await["roles"])
    }

    pub async fn is_signed_in(&self) -> bool {
        let reply = self.get("/api/v1/me").await;
        assert!(matches!(reply.status, 200 | 401), "{reply:?}");
        reply.status == 200
    }

    /// Starts a sign-in, and returns the provider's address that the browser is sent to.
    pub async fn start(&self, provider_id: &str) -> String {
        self.get(&format!("/auth/login/{provider_id}")).await.redirect()
    }
}

impl Reply {
    #[track_caller]
    pub fn expect(&self, status: u16) -> Value {
        assert_eq!(self.status, status, "{}: {:.2000}", self.request, self.text);
        if status >= 400 {
            assert_eq!(self.header("content-type"), "application/problem+json", "{}", self.request);
            assert_eq!(self.json["status"], status);
        }
        self.json.clone()
    }

    /// An error that names this field, both for programs and in its words.
    #[track_caller]
    pub fn blames(&self, status: u16, field: &str) {
        assert_eq!(self.expect(status)["field"], field, "{}: {}", self.request, self.text);
        assert!(text(&self.json["detail"]).contains(field), "{}", self.text);
    }

    #[track_caller]
    pub fn redirect(&self) -> String {
        self.expect(303);
        self.header("location").into()
    }

    /// Empty if it is absent.
    pub fn header(&self, name: &str) -> &str {
        self.headers.get(name).map_or("", |value| value.to_str().unwrap())
    }

    pub fn cookies(&self) -> Vec<Cookie<'static>> {
        let lines = self.headers.get_all("set-cookie").iter();
        lines.map(|line| Cookie::parse(line.to_str().unwrap().to_owned()).unwrap()).collect()
    }

    pub fn next_page(&self) -> Option<String> {
        Some(self.header("link").strip_prefix('<')?.strip_suffix(">; rel=\"next\"")?.into())
    }
}
