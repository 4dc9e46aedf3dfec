//! Settings: from flags, then `ROLECALL_*` variables, then `rolecall.toml`.

use std::{
    net::{IpAddr, SocketAddr, ToSocketAddrs},
    num::{NonZeroU16, NonZeroU32},
    path::{Path, PathBuf},
    time::Duration,
};

use anyhow::{Context, Result, anyhow, bail, ensure};
use chrono::TimeDelta;
use clap::{Args, builder::BoolishValueParser};
use ipnet::IpNet;
use percent_encoding::percent_decode_str;
use rolecall_server::{Proxy, Secret, SecretKey, Settings, input, policy::Document};
use serde::Deserialize;
use url::{Position, Url};

use crate::{key_file, listener::Timeouts};

const DEFAULT_FILE: &str = "rolecall.toml";
const DEFAULT_LISTEN: &str = "127.0.0.1:8080";

/// Declares each setting once, as a flag, a variable and a key of the file.
macro_rules! options {
    ($($(#[doc = $help:literal])* $name:ident: $type:ty = $variable:literal, [$($extra:tt)*];)*) => {
        /// The keys of `rolecall.toml` that are settings. Any other is a section of the policy that it declares.
        pub const SETTING_KEYS: &[&str] = &[$(stringify!($name)),*];

        #[derive(Args, Default, Deserialize)]
        pub struct Options {
            /// The settings file [default: rolecall.toml, if there is one]
            #[arg(long, global = true, env = "ROLECALL_CONFIG", value_name = "FILE")]
            #[serde(skip)]
            config: Option<PathBuf>,
            /// What the file declares, and the folder that it is in.
            #[arg(skip)]
            #[serde(skip)]
            pub declared: Option<(Document, PathBuf)>,
            $($(#[doc = $help])* #[arg(long, global = true, env = $variable, hide_env_values = true, $($extra)*)] $name: Option<$type>,)*
        }

        impl Options {
            fn or(self, fallback: Self) -> Self {
                Self { config: self.config, declared: fallback.declared, $($name: self.$name.or(fallback.$name),)* }
            }
        }
    };
}

options! {
    /// The address to listen on [default: 127.0.0.1:8080]
    listen: String = "ROLECALL_LISTEN", [value_name = "ADDRESS"];
    /// The origin at which browsers reach Rolecall [default: the listening address]
    public_url: String = "ROLECALL_PUBLIC_URL", [value_name = "URL"];
    /// sqlite://PATH or postgres://… [default: sqlite://rolecall.db]
    database_url: String = "ROLECALL_DATABASE_URL", [value_name = "URL"];
    /// Where the database and the key are, unless a setting names them [default: the working directory]
    data_folder: PathBuf = "ROLECALL_DATA_FOLDER", [value_name = "FOLDER"];
    /// The most connections that one node opens to PostgreSQL [default: 10]
    database_connections: NonZeroU16 = "ROLECALL_DATABASE_CONNECTIONS", [value_name = "N"];
    /// How long `serve` waits for a database that is not up yet [default: 120]
    database_wait_seconds: u32 = "ROLECALL_DATABASE_WAIT_SECONDS", [value_name = "N"];
    /// How long a new connection may take to send its first request's headers [default: 10]
    header_timeout_seconds: NonZeroU16 = "ROLECALL_HEADER_TIMEOUT_SECONDS", [value_name = "N"];
    /// A connection is closed once it has sent or taken nothing for this long [default: 75]
    idle_timeout_seconds: NonZeroU16 = "ROLECALL_IDLE_TIMEOUT_SECONDS", [value_name = "N"];
    /// 64 hex digits. Prefer the variable or the key file: other users can see a flag
    secret_key: String = "ROLECALL_SECRET_KEY", [value_name = "HEX"];
    /// Where the key is kept, and made once, if none is given [default: beside the database]
    secret_key_file: PathBuf = "ROLECALL_SECRET_KEY_FILE", [value_name = "FILE"];
    /// Hosts under this domain get a cookie that the proxy checks accept
    cookie_domain: String = "ROLECALL_COOKIE_DOMAIN", [value_name = "DOMAIN"];
    /// Other hosts that a sign-in may return to, such as app.example.com,*.apps.example.com
    return_hosts: Vec<String> = "ROLECALL_RETURN_HOSTS", [value_delimiter = ',', value_name = "HOSTS"];
    /// Whom people are told to ask for access, such as "the service desk at help@example.com"
    help_contact: String = "ROLECALL_HELP_CONTACT", [value_name = "TEXT"];
    /// Accept http issuers that are not on loopback
    allow_http_issuers: bool = "ROLECALL_ALLOW_HTTP_ISSUERS",
        [num_args = 0..=1, require_equals = true, default_missing_value = "true", value_parser = BoolishValueParser::new(), value_name = "BOOL"];
    /// Let webhooks and back-channel logouts lead to private addresses, and use http
    allow_private_webhooks: bool = "ROLECALL_ALLOW_PRIVATE_WEBHOOKS",
        [num_args = 0..=1, require_equals = true, default_missing_value = "true", value_parser = BoolishValueParser::new(), value_name = "BOOL"];
    /// PEM certificates to trust, beside the system's, for providers, webhooks and PostgreSQL
    ca_file: PathBuf = "ROLECALL_CA_FILE", [value_name = "FILE"];
    /// The proxy for calls to providers, or `none` [default: as HTTPS_PROXY and NO_PROXY say]
    proxy: String = "ROLECALL_PROXY", [value_name = "URL"];
    /// Addresses or networks whose X-Forwarded-For is believed, or `none` [default: loopback]
    trusted_proxies: Vec<String> = "ROLECALL_TRUSTED_PROXIES", [value_delimiter = ',', value_name = "NETWORKS"];
    /// The limit for one client address; a sign-in takes two [default: 1200]
    sign_in_requests_per_minute: NonZeroU32 = "ROLECALL_SIGN_IN_REQUESTS_PER_MINUTE", [value_name = "N"];
    /// Remove audit events after this long [default: never]
    audit_retention_days: NonZeroU16 = "ROLECALL_AUDIT_RETENTION_DAYS", [value_name = "N"];
    /// A session ends after this long without a request [default: 28800]
    session_idle_seconds: u32 = "ROLECALL_SESSION_IDLE_SECONDS", [value_name = "N"];
    /// A session ends this long after its sign-in [default: 604800]
    session_lifetime_seconds: u32 = "ROLECALL_SESSION_LIFETIME_SECONDS", [value_name = "N"];
    /// How long a session lasts while its provider cannot be reached [default: 900]
    outage_grace_seconds: u32 = "ROLECALL_OUTAGE_GRACE_SECONDS", [value_name = "N"];
}

impl Options {
    /// The settings file, if there is one.
    pub fn file(&self) -> Option<PathBuf> {
        self.config.clone().or_else(|| Some(PathBuf::from(DEFAULT_FILE)).filter(|path| path.exists()))
    }

    /// Fills in what flags and variables leave open from the file.
    pub fn with_file(self) -> Result<Self> {
        let Some(path) = self.file() else { return Ok(self) };
        let text = read_text(&path)?;
        let declared = Document::from_toml(&path.display().to_string(), &text, SETTING_KEYS)?;
        // Not the parser's own report, which quotes the line, and the line may hold a secret.
        let mut file: Self = toml::from_str(&text).map_err(|error: toml::de::Error| {
            let line = error.span().map_or(1, |span| text[..span.start].matches('\n').count() + 1);
            anyhow!("{}, line {line}: {}", path.display(), error.message().trim())
        })?;
        file.declared = Some((declared, folder_of(&path)));
        Ok(self.or(file))
    }

    pub fn listen_is_given(&self) -> bool {
        self.listen.is_some()
    }

    pub fn listen(&self) -> Result<SocketAddr> {
        let text = self.listen.as_deref().unwrap_or(DEFAULT_LISTEN).trim();
        let mut addresses = Vec::from_iter(text.to_socket_addrs().into_iter().flatten());
        addresses.sort_by_key(SocketAddr::is_ipv6);
        addresses
            .first()
            .copied()
            .with_context(|| format!("`listen` must be an address and a port, such as {DEFAULT_LISTEN}, not `{text}`"))
    }

    pub fn timeouts(&self) -> Timeouts {
        let or =
            |seconds: Option<NonZeroU16>, default| seconds.map_or(default, |it| Duration::from_secs(it.get().into()));
        let Timeouts { first_headers, idle } = Timeouts::default();
        Timeouts {
            first_headers: or(self.header_timeout_seconds, first_headers),
            idle: or(self.idle_timeout_seconds, idle),
        }
    }

    pub fn database_wait(&self) -> Duration {
        Duration::from_secs(self.database_wait_seconds.unwrap_or(120).into())
    }

    /// With a random key in place of the database's. `listening` is the address that the public URL defaults to.
    pub fn settings_without_key(&self, listening: SocketAddr) -> Result<Settings> {
        let mut settings = self.settings_without_database(listening)?;
        settings.database_url = self.database_url();
        if let Some(most) = self.database_connections {
            // A request can hold one while it waits for another.
            ensure!(most.get() >= 5, "`database_connections` must be at least 5");
            settings.database_connections = most.get().into();
        }
        Ok(settings)
    }

    pub fn settings_without_database(&self, listening: SocketAddr) -> Result<Settings> {
        let ca_pem = self.ca_file.as_deref().map(read_text).transpose()?;
        ensure!(
            ca_pem.as_ref().is_none_or(|pem| pem.contains("BEGIN CERTIFICATE")),
            "ca_file holds no PEM certificate"
        );
        let mut settings = Settings::new(self.public_url(listening)?, Secret::new(""), SecretKey::generate());
        settings.cookie_domain =
            self.cookie_domain.as_deref().map(|domain| cookie_domain(domain, &settings.public_url)).transpose()?;
        settings.return_hosts =
            self.return_hosts.iter().flatten().map(|host| return_host(host)).collect::<Result<_>>()?;
        settings.help_contact = self.help_contact.as_deref().map(str::trim).filter(|it| !it.is_empty()).map(Into::into);
        settings.allow_http_issuers = self.allow_http_issuers.unwrap_or_default();
        settings.allow_private_webhooks = self.allow_private_webhooks.unwrap_or_default();
        settings.audit_retention = self.audit_retention_days.map(|days| TimeDelta::days(days.get().into()));
        if let Some(limit) = self.sign_in_requests_per_minute {
            settings.sign_in_requests_per_minute = limit.get();
        }
        if let Some(listed) = &self.trusted_proxies {
            settings.trusted_proxies = listed
                .iter()
                .map(|text| text.trim())
                .filter(|text| *text != "none")
                .map(network)
                .collect::<Result<_>>()?;
        }
        settings.extra_ca_pem = ca_pem.map(String::into_bytes);
        settings.proxy = match self.proxy.as_deref().map(str::trim) {
            None | Some("") => Proxy::Environment,
            Some("none") => Proxy::Direct,
            Some(url) => Proxy::Through(Secret::new(url)),
        };
        for (name, given, setting, minimum) in [
            ("session_idle_seconds", self.session_idle_seconds, &mut settings.session_idle, 1),
            ("session_lifetime_seconds", self.session_lifetime_seconds, &mut settings.session_lifetime, 1),
            ("outage_grace_seconds", self.outage_grace_seconds, &mut settings.outage_grace, 0),
        ] {
            match given {
                Some(seconds) if seconds < minimum => bail!("`{name}` must be at least {minimum}"),
                Some(seconds) => *setting = TimeDelta::seconds(seconds.into()),
                None => {}
            }
        }
        Ok(settings)
    }

    fn public_url(&self, listening: SocketAddr) -> Result<Url> {
        let Some(text) = &self.public_url else { return Ok(url_of(listening)) };
        let is_origin = |url: &Url| {
            matches!(url.scheme(), "http" | "https")
                && url.as_str() == format!("{}/", url.origin().ascii_serialization())
        };
        let url = Url::parse(text.trim()).ok().filter(is_origin);
        url.context("`public_url` must be an origin with no path, such as https://rolecall.example.com")
    }

    fn in_data_folder(&self, name: &str) -> PathBuf {
        self.data_folder.clone().unwrap_or_default().join(name)
    }

    fn database_url(&self) -> Secret {
        let default = || sqlite_url(&self.in_data_folder("rolecall.db"));
        self.database_url.as_deref().map_or_else(default, |url| Secret::new(url.trim()))
    }

    /// `None` unless the database is SQLite.
    pub fn database_file(&self) -> Option<PathBuf> {
        self.database_url()
            .expose()
            .strip_prefix("sqlite://")?
            .split('?')
            .next()
            .filter(|path| !path.is_empty())
            .map(|path| percent_decode_str(path).decode_utf8_lossy().as_ref().into())
    }

    /// Where the database is, without any password.
    pub fn database_in_words(&self) -> String {
        match (self.database_file(), Url::parse(self.database_url().expose())) {
            (Some(file), _) => std::path::absolute(&file).unwrap_or(file).display().to_string(),
            (None, Ok(url)) => format!("{}://{}", url.scheme(), &url[Position::BeforeHost..Position::AfterPath]),
            (None, Err(_)) => "`database_url`".to_owned(),
        }
    }

    fn key_file(&self) -> PathBuf {
        let default = || {
            self.database_file().map_or_else(|| self.in_data_folder("rolecall.key"), |path| path.with_extension("key"))
        };
        self.secret_key_file.clone().unwrap_or_else(default)
    }

    /// For a database that has a key. It never makes one.
    pub fn secret_key(&self) -> Result<SecretKey> {
        match (&self.secret_key, self.key_file()) {
            (Some(hex), _) => hex.parse().map_err(|problem| anyhow!("`secret_key` {problem}")),
            (None, file) if file.try_exists().unwrap_or(true) => key_file::read(&file),
            (None, file) => bail!(
                "the secret key is missing; set ROLECALL_SECRET_KEY to the one that opens this database, or put it in {}",
                std::path::absolute(&file).unwrap_or(file).display()
            ),
        }
    }

    /// For a new database.
    pub fn secret_key_or_new(&self) -> Result<SecretKey> {
        if self.secret_key.is_some() { self.secret_key() } else { key_file::read_or_announce_new(&self.key_file()) }
    }
}

fn network(text: &str) -> Result<IpNet> {
    let parsed = text.parse().or_else(|_| text.parse::<IpAddr>().map(IpNet::from));
    parsed
        .ok()
        .with_context(|| format!("`trusted_proxies` must list addresses or networks such as 10.0.0.0/8, not `{text}`"))
}

fn cookie_domain(text: &str, public_url: &Url) -> Result<String> {
    let domain = text.trim().trim_start_matches('.').to_ascii_lowercase();
    let covers = public_url.domain().is_some_and(|host| host == domain || host.ends_with(&format!(".{domain}")));
    ensure!(
        covers && domain.contains('.'),
        "`cookie_domain` must be a domain that the host of `public_url` is in, or browsers ignore the cookie"
    );
    Ok(domain)
}

fn return_host(text: &str) -> Result<String> {
    let entry = text.trim().to_ascii_lowercase();
    let entry = if entry.starts_with('.') { format!("*{entry}") } else { entry };
    let host = entry.strip_prefix("*.").unwrap_or(&entry);
    let is_host =
        Url::parse(&format!("https://{host}")).is_ok_and(|url| url.authority() == host && !host.contains(['*', '@']));
    ensure!(
        is_host && (host == entry || host.contains('.')),
        "`return_hosts` must list hosts such as app.example.com or *.example.com, not `{text}`"
    );
    Ok(entry)
}

/// An address that means "every interface" is reached through loopback.
pub fn url_of(listening: SocketAddr) -> Url {
    let address =
        if listening.ip().is_unspecified() { SocketAddr::from(([127, 0, 0, 1], listening.port())) } else { listening };
    let plain = SocketAddr::new(address.ip(), address.port());
    Url::parse(&format!("http://{plain}")).expect("an IP address and a port make a URL")
}

pub fn sqlite_url(file: &Path) -> Secret {
    Secret::new(format!("sqlite://{}", file.to_string_lossy().replace('%', "%25").replace('?', "%3F")))
}

pub fn folder_of(path: &Path) -> PathBuf {
    path.parent().map(Path::to_path_buf).unwrap_or_default()
}

/// Accepts a byte-order mark, and UTF-16.
pub fn read_text(path: &Path) -> Result<String> {
    let bytes = std::fs::read(path).with_context(|| format!("cannot read {}", path.display()))?;
    let text = input::decode_text(&bytes).map_err(|problem| anyhow!("{}: {problem}", path.display()))?;
    Ok(input::with_line_feeds(text))
}
