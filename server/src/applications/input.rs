//! Reading an application's settings from a request, and checking them.

use std::ops::RangeInclusive;

use rolecall_engine::{ClaimMapping, is_scope};
use serde_json::{Map, Value};
use url::Url;

use super::recipe::{self, Recipe};
use crate::{
    model::{ApplicationSettings, ObjectKind},
    runtime::Change,
    support::{AddressGuard, Error, Result, Settings, input, is_loopback},
};

const READ_ONLY: &[&str] = &["id", "client_id", "client_secret", "warnings"];
const MAX_ENTRIES: usize = 100;
const MAX_ADDRESS_BYTES: usize = 2000;
const TOKEN_LIFETIMES: RangeInclusive<u32> = 60..=86_400;

/// Lays the given fields over `base`, and checks the result.
pub(super) fn read_settings(
    change: &Change,
    mut base: Map<String, Value>,
    given: Value,
) -> Result<ApplicationSettings> {
    let Value::Object(given) = given else { return Err(Error::invalid("body", "must be a JSON object")) };
    base.extend(given);
    if let Some(Value::String(scopes)) = base.get("allowed_scopes") {
        base["allowed_scopes"] = scopes.split_whitespace().collect();
    }
    let mut settings: ApplicationSettings = input::from_json(base.into(), READ_ONLY)?;
    settings.name = input::name(&settings.name)?;
    if let Some(address) = &settings.homepage_uri {
        let is_web = |url: Url| {
            matches!(url.scheme(), "https" | "http") && url.username().is_empty() && url.password().is_none()
        };
        if !is_plain(address) || !address.contains("://") || !Url::parse(address).is_ok_and(is_web) {
            return Err(Error::invalid("homepage_uri", "must start with `https://`, and be plain ASCII"));
        }
    }
    if let Some(id) = &settings.recipe {
        Recipe::require(id)?;
        recipe::check_address(settings.homepage_uri.as_deref().unwrap_or_default())?;
    }
    if settings.redirect_uris.is_empty() {
        return Err(Error::invalid("redirect_uris", "needs at least one address"));
    }
    check_addresses("redirect_uris", &settings.redirect_uris, &change.app.settings)?;
    check_addresses("post_logout_redirect_uris", &settings.post_logout_redirect_uris, &change.app.settings)?;
    if let Some(address) = &settings.backchannel_logout_uri {
        check_logout_address(address, &change.app.settings)?;
    }
    if settings.allowed_scopes.len() > MAX_ENTRIES || !settings.allowed_scopes.iter().all(|scope| is_scope(scope)) {
        return Err(Error::invalid("allowed_scopes", "must list at most 100 scopes, each without spaces or quotes"));
    }
    if !settings.allowed_scopes.iter().any(|scope| scope == "openid") {
        settings.allowed_scopes.insert(0, "openid".into());
    }
    if !TOKEN_LIFETIMES.contains(&settings.token_lifetime_seconds) {
        return Err(Error::invalid("token_lifetime_seconds", "must be from 60 to 86,400"));
    }
    settings.require_pkce |= settings.is_public();
    for glob in settings.visible_roles.iter_mut().chain(&mut settings.visible_groups) {
        *glob = glob.trim().to_owned();
    }
    settings.visibility()?;
    ClaimMapping::check_all(&mut settings.claim_mappings)?;
    if let Some(named) = &mut settings.required_role {
        let role = change
            .snapshot
            .directory()
            .role(named)
            .ok_or_else(|| Error::unknown("required_role", ObjectKind::Role, named))?;
        named.clone_from(&role.id);
    }
    Ok(settings)
}

pub(super) fn check_logout_address(address: &str, instance: &Settings) -> Result<()> {
    const FIELD: &str = "backchannel_logout_uri";
    let url = AddressGuard::of(instance).check_url(address).map_err(|why| Error::invalid(FIELD, why))?;
    if has_more_than_a_place(&url) { Err(Error::invalid(FIELD, "has a fragment or credentials")) } else { Ok(()) }
}

fn is_plain(address: &str) -> bool {
    address.len() <= MAX_ADDRESS_BYTES && address.chars().all(|c| c.is_ascii_graphic())
}

fn has_more_than_a_place(url: &Url) -> bool {
    url.fragment().is_some() || !url.username().is_empty() || url.password().is_some()
}

fn check_addresses(field: &str, addresses: &[String], instance: &Settings) -> Result<()> {
    if addresses.len() > MAX_ENTRIES {
        return Err(Error::invalid(field, format!("has more than the limit of {MAX_ENTRIES} addresses")));
    }
    for address in addresses {
        let problem = match Url::parse(address).ok().filter(|url| is_plain(address) && has_usable_scheme(url)) {
            None => "is not an `https` address, or a native app's such as `com.example.app:/callback`, in plain ASCII",
            Some(_) if address.contains('*') => "has a wildcard; list each address exactly",
            Some(url) if has_more_than_a_place(&url) => "has a fragment or credentials",
            Some(url) if url.scheme() == "http" && instance.is_https() && !is_loopback(&url) => {
                "must use `https` unless it is on loopback"
            }
            Some(_) => continue,
        };
        return Err(Error::invalid(field, format!("has `{address}`, which {problem}")));
    }
    Ok(())
}

/// A native app's own scheme is a domain in reverse. That also rules out `javascript:`, `data:` and `file:`.
fn has_usable_scheme(url: &Url) -> bool {
    matches!(url.scheme(), "https" | "http") || (url.scheme().contains('.') && !url.cannot_be_a_base())
}
