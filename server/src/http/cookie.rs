//! The cookies other than the session's own.

use axum::{
    extract::Request,
    http::{HeaderMap, HeaderName, HeaderValue, header},
    response::AppendHeaders,
};
use rolecall_engine::Timestamp;
use serde::{Deserialize, Serialize};
use time::Duration;
use tower_sessions::cookie::{Cookie, SameSite};

use super::session_store::COOKIE_NAME;
use crate::{
    model::Session,
    runtime::Rolecall,
    sign_in::NewSession,
    storage,
    support::{Result, Secret},
};

/// With a cookie domain, every host under it gets this cookie. So it is not the session's own, which would let any
/// guarded application act as the person in the console: it names the session, and only a proxy check takes it.
const PROXY_COOKIE: &str = "rolecall_proxy";
/// The prefix of the cookies that bind a sign-in, and then its session, to a browser. Two tabs that start at the same
/// moment each set one, under different names, so neither replaces the other's.
const BINDING_COOKIE: &str = "rolecall_browser_";
/// Of the name of each of Rolecall's cookies.
const PREFIX: &[u8] = b"rolecall_";
/// More than a host has parent domains. Each costs a query.
const MAX_SESSION_COOKIES: usize = 16;

/// The names and values of the request's cookies.
pub fn cookies(headers: &HeaderMap) -> impl Iterator<Item = (String, String)> {
    let lines =
        headers.get_all(header::COOKIE).iter().map(|line| String::from_utf8_lossy(line.as_bytes()).into_owned());
    lines.flat_map(Cookie::split_parse).flatten().map(|cookie| (cookie.name().to_owned(), cookie.value().to_owned()))
}

/// Each `name=value` as it was sent. Other applications' cookies need not be text.
fn pairs(headers: &HeaderMap) -> impl Iterator<Item = &[u8]> {
    let pairs = headers.get_all(header::COOKIE).iter().flat_map(|line| line.as_bytes().split(|byte| *byte == b';'));
    pairs.map(<[u8]>::trim_ascii).filter(|pair| !pair.is_empty())
}

fn joined<'a>(pairs: impl Iterator<Item = &'a [u8]>) -> Option<HeaderValue> {
    let pairs = Vec::from_iter(pairs);
    (!pairs.is_empty()).then(|| HeaderValue::from_bytes(&pairs.join(&b"; "[..])).expect("they come from a header"))
}

/// A `Cookie` header with all that are not Rolecall's, if there are any.
pub(super) fn of_others(headers: &HeaderMap) -> Option<HeaderValue> {
    joined(pairs(headers).filter(|pair| !pair.starts_with(PREFIX)))
}

/// The session layer ignores a whole `Cookie` header if any cookie in it is not ASCII.
pub(super) async fn drop_unreadable(mut request: Request) -> Request {
    let headers = request.headers_mut();
    if headers.get_all(header::COOKIE).iter().any(|line| line.to_str().is_err())
        && let Some(readable) = joined(pairs(headers).filter(|pair| pair.is_ascii()))
    {
        headers.insert(header::COOKIE, readable);
    }
    request
}

pub(super) fn set(
    app: &Rolecall,
    name: impl Into<String>,
    value: String,
    path: &'static str,
    lifetime: Duration,
) -> Cookie<'static> {
    let cookie = Cookie::build((name.into(), value)).path(path).max_age(lifetime);
    cookie.http_only(true).secure(app.settings.is_https()).same_site(SameSite::Lax).build()
}

pub(super) fn headers(cookies: impl IntoIterator<Item = Cookie<'static>>) -> AppendHeaders<Vec<(HeaderName, String)>> {
    AppendHeaders(cookies.into_iter().map(|cookie| (header::SET_COOKIE, cookie.to_string())).collect())
}

fn binding_cookies(headers: &HeaderMap) -> impl Iterator<Item = (String, String)> {
    let well_formed = |text: &str| text.bytes().all(|byte| byte.is_ascii_alphanumeric() || matches!(byte, b'-' | b'_'));
    cookies(headers).filter(move |(name, value)| {
        name.starts_with(BINDING_COOKIE) && well_formed(name) && value.len() == 43 && well_formed(value)
    })
}

pub(super) fn bindings(headers: &HeaderMap) -> Vec<Secret> {
    binding_cookies(headers).map(|(_, value)| Secret::new(value)).collect()
}

/// One that the browser has, or else a new one.
pub(super) fn binding_cookie(app: &Rolecall, headers: &HeaderMap) -> Cookie<'static> {
    let new = || (format!("{BINDING_COOKIE}{}", &Secret::random().hash()[..8]), Secret::random().expose().to_owned());
    let (name, value) = binding_cookies(headers).last().unwrap_or_else(new);
    set(app, name, value, "/", Duration::seconds(app.settings.session_lifetime.num_seconds()).max(Duration::HOUR))
}

/// Without them, no sign-in that is on its way can finish.
pub(super) fn cleared_bindings(app: &Rolecall, headers: &HeaderMap) -> Vec<Cookie<'static>> {
    binding_cookies(headers).map(|(name, _)| set(app, name, String::new(), "/", Duration::ZERO)).collect()
}

/// With no session, it clears the cookie. There is none to set without a cookie domain.
pub(super) fn proxy_cookie(app: &Rolecall, session: Option<&NewSession>) -> Result<Option<Cookie<'static>>> {
    let Some(domain) = &app.settings.cookie_domain else { return Ok(None) };
    let name = |NewSession { session_id: id, renewed_at, .. }: &NewSession| match renewed_at {
        None => Named::First(id.clone()),
        Some(at) => Named::Renewed(id.clone(), *at),
    };
    let value = session.map(|session| app.keys.seal(PROXY_COOKIE, &name(session))).transpose()?;
    let lifetime = Duration::seconds(if value.is_some() { app.settings.session_lifetime.num_seconds() } else { 0 });
    let mut cookie = set(app, PROXY_COOKIE, value.unwrap_or_default(), "/", lifetime);
    cookie.set_domain(domain.clone());
    Ok(Some(cookie))
}

/// The request's cookies that stand for a session. After the cookie domain has changed, a browser sends one for
/// proxies for each domain, and signing in replaces only the current domain's.
pub(super) fn session_cookies(headers: &HeaderMap) -> impl Iterator<Item = (&str, &str)> {
    (pairs(headers).filter_map(|pair| str::from_utf8(pair).ok()?.split_once('=')))
        .filter(|(name, _)| [COOKIE_NAME, PROXY_COOKIE].contains(name))
        .take(MAX_SESSION_COOKIES)
}

/// What a cookie for proxies holds: a session's id, and when it was last renewed.
#[derive(Serialize, Deserialize)]
#[serde(untagged)]
enum Named {
    First(String),
    Renewed(String, Timestamp),
}

/// The session that a cookie for proxies names. A renewal replaces this cookie, as it does the session's own.
pub(super) async fn proxied_session(app: &Rolecall, sealed: &str) -> Result<Option<Session>> {
    let (id, renewed_at) = match app.keys.open(PROXY_COOKIE, sealed) {
        Ok(Named::First(id)) => (id, None),
        Ok(Named::Renewed(id, at)) => (id, Some(at)),
        Err(_) => return Ok(None),
    };
    Ok(storage::sessions::find(&mut app.db.conn().await?, &id).await?.filter(|it| it.renewed_at == renewed_at))
}
