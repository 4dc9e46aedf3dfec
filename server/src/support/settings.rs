//! An instance's settings.

use chrono::TimeDelta;
use ipnet::IpNet;
use url::{Host, Position, Url};

use super::{Clock, Progress, Secret, SecretKey};

#[derive(Debug, Clone, Default)]
pub enum Proxy {
    /// As `HTTPS_PROXY`, `HTTP_PROXY`, `ALL_PROXY` and `NO_PROXY` say.
    #[default]
    Environment,
    Direct,
    Through(Secret),
}

#[derive(Debug, Clone)]
pub struct Settings {
    /// The origin at which browsers reach Rolecall.
    pub public_url: Url,
    pub database_url: Secret,
    /// The most that a node opens to PostgreSQL.
    pub database_connections: usize,
    pub secret_key: SecretKey,
    /// Hosts under this domain get a cookie that a proxy check accepts.
    pub cookie_domain: Option<String>,
    /// Other hosts that `return_to` may lead to: `host` or `*.domain`, with a port if it is not the usual one.
    pub return_hosts: Vec<String>,
    /// Whom people ask for access, in words that follow "ask".
    pub help_contact: Option<String>,
    /// Accept `http` issuers that are not on loopback.
    pub allow_http_issuers: bool,
    /// Let webhooks and back-channel logouts lead to private addresses, and use `http`.
    pub allow_private_webhooks: bool,
    /// PEM certificates to trust beside the system's, for calls to providers and webhooks, and for PostgreSQL.
    pub extra_ca_pem: Option<Vec<u8>>,
    pub proxy: Proxy,
    pub session_idle: TimeDelta,
    pub session_lifetime: TimeDelta,
    /// How long a session lasts while its provider cannot be reached.
    pub outage_grace: TimeDelta,
    /// Events older than this are removed. `None`: they are kept for good.
    pub audit_retention: Option<TimeDelta>,
    /// The proxies whose `X-Forwarded-For` is trusted.
    pub trusted_proxies: Vec<IpNet>,
    /// From one client address. A sign-in takes two.
    pub sign_in_requests_per_minute: u32,
    /// How long a provider may take over one reply.
    pub provider_timeout: std::time::Duration,
    /// How many users one step of the sweep evaluates, in one transaction or in several.
    pub sweep_batch: usize,
    pub clock: Clock,
    pub progress: Progress,
}

impl Settings {
    pub fn new(public_url: Url, database_url: Secret, secret_key: SecretKey) -> Self {
        Self {
            public_url,
            database_url,
            database_connections: 10,
            secret_key,
            cookie_domain: None,
            return_hosts: Vec::new(),
            help_contact: None,
            allow_http_issuers: false,
            allow_private_webhooks: false,
            extra_ca_pem: None,
            proxy: Proxy::default(),
            session_idle: TimeDelta::hours(8),
            session_lifetime: TimeDelta::days(7),
            outage_grace: TimeDelta::minutes(15),
            audit_retention: None,
            trusted_proxies: ["127.0.0.0/8", "::1/128"].iter().filter_map(|network| network.parse().ok()).collect(),
            sign_in_requests_per_minute: 1200,
            provider_timeout: std::time::Duration::from_secs(10),
            sweep_batch: 200,
            clock: Clock::default(),
            progress: Progress::default(),
        }
    }

    /// The public address of a path, which starts with `/`.
    pub fn url(&self, path: &str) -> String {
        format!("{}{path}", self.public_url.origin().ascii_serialization())
    }

    /// Whether the address is on one of the `return_hosts`, and no less secure than Rolecall's own.
    pub(crate) fn is_return_host(&self, url: &Url) -> bool {
        let host = &url[Position::BeforeUsername..Position::AfterPort];
        let listed = |entry: &String| entry.strip_prefix('*').map_or(host == entry, |ending| host.ends_with(ending));
        let secure = url.scheme() == "https" || url.scheme() == self.public_url.scheme();
        secure && !host.contains('@') && self.return_hosts.iter().any(listed)
    }

    pub fn is_https(&self) -> bool {
        self.public_url.scheme() == "https"
    }
}

pub fn is_loopback(url: &Url) -> bool {
    match url.host() {
        Some(Host::Domain(name)) => name == "localhost",
        Some(Host::Ipv4(address)) => address.is_loopback(),
        Some(Host::Ipv6(address)) => address.is_loopback(),
        None => false,
    }
}
