//! A Rolecall of the test's own, served on loopback, with a provider named `corp` and two sample roles.

use std::collections::BTreeMap;

use axum::Router;
use chrono::{DurationRound, TimeDelta};
use rolecall_server::{
    Actor, Proxy, Rolecall, Secret, SecretKey, Settings, audit, http,
    tokens::{self, TokenInput},
};
use serde_json::{Value, json};
use sqlx::{Connection, PgConnection, SqliteConnection};
use tokio::net::TcpListener;

use super::{Caller, Provider, Reply, TestDatabase, listen, text, with};

pub const CORP: &str = "oidc/providers/corp";

/// One running copy of the server. It has no background work: a test that wants a sweep runs it.
pub struct Node {
    pub app: Rolecall,
    pub address: String,
}

impl Node {
    async fn serve((listener, address): (TcpListener, String), settings: Settings, pages: Router<Rolecall>) -> Self {
        let app = Rolecall::open(settings).await.unwrap();
        tokio::spawn(
            axum::serve(
                listener,
                http::router(&app, pages).into_make_service_with_connect_info::<std::net::SocketAddr>(),
            )
            .into_future(),
        );
        Self { app, address }
    }
}

pub struct TestApp {
    pub node: Node,
    pub corp: Provider,
    /// An API token with the role `admin`. It is not a person, so the last-admin guard does not count it.
    pub admin: Caller,
    pub database: TestDatabase,
}

pub fn settings(public_url: &str, database: &TestDatabase) -> Settings {
    let usual = Settings::new(public_url.parse().unwrap(), Secret::new(database.url()), SecretKey::generate());
    Settings { proxy: Proxy::Direct, ..usual }
}

impl TestApp {
    pub async fn start() -> Self {
        Self::build(json!({}), |_| {}).await
    }

    /// With these fields of the provider set.
    pub async fn with_provider(fields: Value) -> Self {
        Self::build(fields, |_| {}).await
    }

    pub async fn with_settings(adjust: impl FnOnce(&mut Settings)) -> Self {
        Self::build(json!({}), adjust).await
    }

    pub async fn build(provider_fields: Value, adjust: impl FnOnce(&mut Settings)) -> Self {
        let (database, socket) = (TestDatabase::create().await, listen().await);
        let mut settings = settings(&socket.1, &database);
        adjust(&mut settings);
        let corp = Provider::start(&settings.clock).await;
        let node = Node::serve(socket, settings, Router::new()).await;
        let input = TokenInput { name: "sample admin".into(), roles: vec!["admin".into()], expires_at: None };
        let (_, token) = tokens::create(&node.app, &Actor::command_line(), input).await.unwrap();

        let app = Self { admin: Caller::new(&node).bearer(token.expose()), node, corp, database };
        app.role("developer", &["code:write"]).await;
        app.role("operator", &["servers:restart"]).await;
        app.register("corp", &app.corp, provider_fields).await.expect(201);
        app
    }

    pub fn app(&self) -> &Rolecall {
        &self.node.app
    }

    /// Another copy on the same database, with caches of its own.
    pub async fn another_node(&self) -> Node {
        self.node_with_pages(Router::new()).await
    }

    pub async fn node_with_pages(&self, pages: Router<Rolecall>) -> Node {
        Node::serve(listen().await, self.app().settings.clone(), pages).await
    }

    pub fn advance(&self, seconds: i64) {
        self.app().settings.clock.advance(TimeDelta::seconds(seconds));
    }

    /// A time this many seconds from now, as the API writes it.
    pub fn time(&self, seconds: i64) -> String {
        (self.app().now() + TimeDelta::seconds(seconds)).to_rfc3339_opts(chrono::SecondsFormat::Millis, true)
    }

    pub fn unix_time(&self, seconds: i64) -> i64 {
        self.app().now().timestamp() + seconds
    }

    pub fn browser(&self) -> Caller {
        Caller::new(&self.node)
    }

    /// A provider that is running, and that Rolecall does not know yet.
    pub async fn new_provider(&self) -> Provider {
        Provider::start(&self.app().settings.clock).await
    }

    pub async fn add_provider(&self, id: &str, fields: Value) -> Provider {
        let provider = self.new_provider().await;
        self.register(id, &provider, fields).await.expect(201);
        provider
    }

    /// Entra's preset gets the scripted provider's Graph in place of Microsoft's.
    pub async fn register(&self, id: &str, provider: &Provider, fields: Value) -> Reply {
        let usual = {
            let mut script = provider.script();
            script.redirect_uri = self.app().settings.url(&format!("/auth/callback/{id}"));
            let (issuer, client_id, secret) = (&script.issuer, &script.client_id, &script.client_secret);
            let name = format!("Sample {id}");
            json!({"id": id, "name": name, "issuer": issuer, "clientId": client_id, "clientSecret": secret})
        };
        let graph_url = (fields["preset"] == "entra").then(|| provider.origin());
        self.admin.post("oidc/providers", with(&with(&usual, json!({"graphUrl": graph_url})), fields)).await
    }

    /// Returns the id.
    pub async fn create(&self, collection: &str, object: Value) -> String {
        text(&self.admin.post(collection, object).await.expect(201)["id"])
    }

    pub async fn role(&self, name: &str, permissions: &[&str]) -> String {
        self.create("roles", json!({"name": name, "permissions": permissions})).await
    }

    /// Adds a rule, which unless it says otherwise is on `groups` and about a role.
    pub async fn rule(&self, fields: Value) -> String {
        self.create("oidc/mappings", with(&json!({"claimPath": "groups", "targetType": "role"}), fields)).await
    }

    pub async fn map(&self, group: &str, role: &str) -> String {
        self.create("oidc/mappings", super::rule(group, role)).await
    }

    pub async fn deny(&self, group: &str, role: &str) -> String {
        self.rule(json!({"claimValue": group, "targetId": role, "effect": "deny"})).await
    }

    /// To when sessions are due for a recheck.
    pub fn advance_past_recheck(&self) {
        self.advance(301);
    }

    pub async fn sweep(&self) {
        while rolecall_server::access::sweep_batch(self.app()).await.unwrap() > 0 {}
    }

    pub async fn give(&self, person: &Caller, role: &str) {
        self.admin.put(&format!("{}/roles/{role}", person.user_path().await), json!({})).await.expect(204);
    }

    /// A script whose API token has this role.
    pub async fn script_with(&self, role: &str) -> Caller {
        let made = self.admin.post("tokens", json!({"name": format!("sample {role}"), "roles": [role]})).await;
        self.browser().bearer(&text(&made.expect(201)["token"]))
    }

    /// Goes through the whole flow in a new browser. Returns that, and the answer to the callback.
    pub async fn attempt(&self, (id, provider): (&str, &Provider), person: &Value) -> (Caller, Reply) {
        let browser = self.browser();
        let started = browser.get(&format!("/auth/login/{id}")).await;
        if started.status != 303 {
            return (browser, started);
        }
        let reply = browser.get(&provider.authorize(&started.redirect(), person)).await;
        (browser, reply)
    }

    pub async fn sign_in_at(&self, provider: (&str, &Provider), person: &Value) -> Caller {
        let (browser, reply) = self.attempt(provider, person).await;
        assert_eq!(reply.redirect(), "/");
        browser
    }

    pub async fn sign_in(&self, person: &Value) -> Caller {
        self.sign_in_at(("corp", &self.corp), person).await
    }

    /// The person is refused with this code, and has no session. Returns the cause and remedy that the log gives.
    pub async fn refused_at(&self, provider: (&str, &Provider), person: &Value, code: &str) -> String {
        let (browser, reply) = self.attempt(provider, person).await;
        let explanation = self.refusal(&reply, code).await;
        assert!(!browser.is_signed_in().await);
        explanation
    }

    pub async fn refused(&self, person: &Value, code: &str) -> String {
        self.refused_at(("corp", &self.corp), person, code).await
    }

    /// Every refusal has plain words for the person, and refers to an event that has the cause and the remedy.
    pub async fn refusal(&self, reply: &Reply, code: &str) -> String {
        assert!(reply.status >= 400, "expected `{code}`, got {reply:?}");
        let problem = reply.expect(reply.status);
        assert_eq!(problem["code"], code, "{problem}");
        let words = text(&problem["detail"]);
        assert!(words.ends_with('.') && !words.contains(['`', '_', '{']), "not plain words: {words}");

        let event = self.admin.get(&format!("audit/{}", problem["reference"])).await.expect(200);
        assert_eq!((&event["type"], &event["cause"]["code"]), (&json!("login.refused"), &json!(code)));
        let [reason, remedy] = ["reason", "remedy"].map(|part| text(&event["cause"][part]));
        assert!(!reason.is_empty() && !remedy.is_empty(), "{event}");
        format!("{reason} {remedy}")
    }

    /// Newest first.
    pub async fn events(&self, kind: &str) -> Vec<Value> {
        self.admin.list(&format!("audit?limit=1000&type={kind}")).await
    }

    pub async fn last_event(&self, kind: &str) -> Value {
        self.events(kind).await.into_iter().next().unwrap_or_else(|| panic!("no `{kind}` event"))
    }

    /// The running totals behind the charts are those of the events that are in the log.
    pub async fn assert_activity_is_counted(&self) {
        let (operator, mut counts) = (Actor::command_line(), BTreeMap::new());
        let everything = audit::Filter { limit: Some(1000), ..Default::default() };
        for event in audit::list(self.app(), &operator, &everything).await.unwrap().items {
            *counts.entry((event.at.duration_trunc(TimeDelta::minutes(15)).unwrap(), event.kind)).or_default() += 1;
        }
        assert_eq!(audit::activity(self.app(), &operator, &everything).await.unwrap().counts, counts);
    }

    /// `name` includes the labels, if it has any.
    pub async fn metric(&self, name: &str) -> f64 {
        let all = self.admin.get("/metrics").await.text;
        let value = all.lines().find_map(|line| line.strip_prefix(name)?.strip_prefix(' ')?.parse().ok());
        value.unwrap_or_else(|| panic!("there is no {name} in {all}"))
    }

    pub async fn times_locked(&self) -> f64 {
        self.metric("rolecall_lock_wait_seconds_count").await
    }

    /// Without a table that only its batches need, bulk work stops after its commit, as if the node had been killed.
    pub async fn without_table<T>(&self, table: &str, work: impl Future<Output = T>) -> T {
        self.sql(&format!("ALTER TABLE {table} RENAME TO hidden")).await.unwrap();
        let outcome = work.await;
        self.sql(&format!("ALTER TABLE hidden RENAME TO {table}")).await.unwrap();
        outcome
    }

    pub async fn refuse_deletes_from(&self, table: &str) {
        let refusal = match self.database.url().starts_with("sqlite") {
            true => "BEGIN SELECT RAISE(ABORT, 'kept'); END",
            false => "FOR EACH ROW EXECUTE FUNCTION refuse_audit_change()",
        };
        self.sql(&format!("CREATE TRIGGER kept BEFORE DELETE ON {table} {refusal}")).await.unwrap();
    }

    pub async fn allow_deletes_from(&self, table: &str) {
        let place = if self.database.url().starts_with("sqlite") { String::new() } else { format!(" ON {table}") };
        self.sql(&format!("DROP TRIGGER kept{place}")).await.unwrap();
    }

    /// `rows` is what follows `FROM`.
    pub async fn count(&self, rows: &str) -> i64 {
        let (query, url) = (sqlx::AssertSqlSafe(format!("SELECT COUNT(*) FROM {rows}")), self.database.url());
        match url.starts_with("sqlite") {
            true => {
                sqlx::query_scalar(query).fetch_one(&mut SqliteConnection::connect(url).await.unwrap()).await.unwrap()
            }
            false => sqlx::query_scalar(query).fetch_one(&mut PgConnection::connect(url).await.unwrap()).await.unwrap(),
        }
    }

    pub async fn users(&self) -> Vec<Value> {
        self.admin.list("users?limit=1000").await
    }
}
