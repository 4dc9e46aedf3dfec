//! The gather stage: adding userinfo and, on an overage, the full list of groups.
//!
//! A missing claim means "none". A failed lookup means "unknown", and is always an error here.

use openidconnect::AccessToken;
use rolecall_engine::{Claims, PROTOCOL_CLAIMS, Timestamp};
use serde_json::{Map, Value};

use super::{
    Jwt,
    verify::{Identity, check_audience, matching_issuer},
};
use crate::{
    model::{ClaimsOrigin, Provider},
    runtime::{Rolecall, admission::unknown_groups},
    support::{Code, Refusal, clock::whole_seconds, input},
};

/// Of no use once the token is verified. `_claim_sources` can even hold an access token.
const NOT_KEPT: [&str; 5] = ["nonce", "at_hash", "c_hash", "s_hash", "_claim_sources"];
/// The marker that stands for either kind while claims are being gathered.
const OVERAGE: &str = "hasgroups";
const OVERAGE_MARKERS: [&str; 2] = ["_claim_names", OVERAGE];

#[derive(Debug, Clone)]
pub(super) struct Gathered {
    pub claims: Claims,
    pub origin: ClaimsOrigin,
}

/// Starts from a new ID token. A bearer token comes with no access token, so nothing can be looked up for it.
pub(super) async fn from_token(
    app: &Rolecall,
    provider: &Provider,
    identity: &Identity,
    access_token: Option<&AccessToken>,
    began: Timestamp,
) -> Result<Gathered, Refusal> {
    let (issued_at, fetched_at) = (identity.issued_at(), began);
    let origin = ClaimsOrigin { issued_at, fetched_at, live: access_token.is_some(), ..ClaimsOrigin::default() };
    let mut claims = identity.claims().as_map().clone();
    if identity.claims().has_group_overage() {
        claims.insert(OVERAGE.into(), true.into());
    }
    complete(app, provider, identity.subject(), claims, origin, access_token).await
}

/// Starts from a refreshed ID token. Some providers copy the sign-in's claims into it, so for the rest of the session
/// it is ignored for any claim that userinfo has supplied.
pub(super) async fn from_refreshed(
    app: &Rolecall,
    provider: &Provider,
    identity: &Identity,
    stored: ClaimsOrigin,
    access_token: &AccessToken,
    began: Timestamp,
) -> Result<Gathered, Refusal> {
    let (mut claims, from_userinfo) =
        (identity.claims().as_map().clone(), if provider.userinfo { stored.from_userinfo } else { Vec::new() });
    claims.retain(|name, _| !from_userinfo.contains(name));
    let origin = ClaimsOrigin {
        issued_at: identity.issued_at(),
        fetched_at: began,
        live: true,
        from_userinfo,
        ..ClaimsOrigin::default()
    };
    complete(app, provider, identity.subject(), claims, origin, Some(access_token)).await
}

/// Starts from the stored claims, less all that was looked up or pushed, for when there is no new ID token.
pub(super) async fn from_stored(
    app: &Rolecall,
    provider: &Provider,
    subject: &str,
    stored: Gathered,
    access_token: &AccessToken,
    began: Timestamp,
) -> Result<Gathered, Refusal> {
    let mut claims = stored.claims.as_map().clone();
    claims.retain(|name, _| {
        !stored.origin.from_userinfo.contains(name) && Some(name) != stored.origin.pushed_claim.as_ref()
    });
    if stored.origin.from_graph {
        claims.insert(OVERAGE.into(), true.into());
    }
    let issued_at = stored.origin.issued_at.max(whole_seconds(began));
    let origin = ClaimsOrigin {
        issued_at,
        fetched_at: began,
        live: true,
        from_graph: false,
        pushed_claim: None,
        ..stored.origin
    };
    complete(app, provider, subject, claims, origin, Some(access_token)).await
}

async fn complete(
    app: &Rolecall,
    provider: &Provider,
    subject: &str,
    mut claims: Map<String, Value>,
    mut origin: ClaimsOrigin,
    access_token: Option<&AccessToken>,
) -> Result<Gathered, Refusal> {
    if let Some(access_token) = access_token
        && let Some(userinfo) = fetch_userinfo(app, provider, subject, access_token).await?
    {
        origin.from_userinfo.extend(merge(&mut claims, &userinfo, &provider.email_verified_claim));
        origin.from_userinfo.sort();
        origin.from_userinfo.dedup();
    }
    claims.retain(|name, _| !NOT_KEPT.contains(&name.as_str()));
    let merged = Claims::new(claims.into())?;
    if !merged.has_group_overage() {
        return Ok(Gathered { claims: merged, origin });
    }
    let mut claims = merged.as_map().clone();
    claims.retain(|name, _| !OVERAGE_MARKERS.contains(&name.as_str()));
    let (Some(graph_url), Some(access_token)) = (&provider.graph_url, access_token) else {
        return Err(unknown_groups());
    };
    claims.insert("groups".into(), app.upstream.graph_groups(graph_url, access_token).await?.into());
    origin.from_graph = true;
    Ok(Gathered { claims: Claims::new(claims.into())?, origin })
}

/// `None` where userinfo is turned off or the provider has none.
async fn fetch_userinfo(
    app: &Rolecall,
    provider: &Provider,
    subject: &str,
    access_token: &AccessToken,
) -> Result<Option<Claims>, Refusal> {
    let metadata = app.upstream.metadata(provider).await?;
    let Some(endpoint) = metadata.userinfo_endpoint.as_ref().filter(|_| provider.userinfo) else { return Ok(None) };
    let body = app.upstream.userinfo(endpoint, access_token).await?;
    let unreadable = |refusal: Refusal| match refusal.code {
        Code::MalformedToken => Refusal::new(Code::UserinfoFailed, "Userinfo did not answer with a JSON object."),
        _ => refusal,
    };
    let text = input::decode_text(&body).map_err(|_| Refusal::new(Code::UserinfoFailed, "Userinfo is not UTF-8."))?;
    let userinfo = if text.starts_with("ey") {
        verify_signed_userinfo(app, provider, text.trim()).await.map_err(unreadable)?
    } else {
        Claims::parse(text.as_bytes()).map_err(|error| unreadable(error.into()))?
    };
    if userinfo.text("sub") != Some(subject) {
        return Err(Refusal::new(Code::WrongSubject, "The `sub` in userinfo is not the ID token's."));
    }
    Ok(Some(userinfo))
}

async fn verify_signed_userinfo(app: &Rolecall, provider: &Provider, token: &str) -> Result<Claims, Refusal> {
    let claims = Jwt::parse(token)?.verify_signature(app, provider).await?;
    if claims.text("iss").is_some_and(|named| matching_issuer(provider, named).is_none()) {
        return Err(Refusal::new(Code::WrongIssuer, "The signed userinfo has another `iss`."));
    }
    if claims.get("aud").is_some() {
        check_audience(provider, &claims)?;
    }
    Ok(claims)
}

/// Lays userinfo over the token's claims, and returns the names that it supplied.
fn merge(claims: &mut Map<String, Value>, userinfo: &Claims, verified_flag: &str) -> Vec<String> {
    let mut supplied = userinfo.as_map().clone();
    supplied.retain(|name, _| !PROTOCOL_CLAIMS.contains(&name.as_str()));
    // An address and its verified flag are taken together from one source, so that neither vouches for the other's.
    let repeats_address = supplied.get("email") == claims.get("email") && !supplied.contains_key(verified_flag);
    let loser = if userinfo.email().is_none() || repeats_address { &mut supplied } else { &mut *claims };
    loser.retain(|name, _| name != "email" && name != verified_flag);
    // Only the groups themselves settle an overage.
    if supplied.get("groups").is_some_and(|groups| !groups.is_null()) {
        claims.retain(|name, _| !OVERAGE_MARKERS.contains(&name.as_str()));
    } else if claims.get(OVERAGE).is_some_and(|marker| marker == true) {
        supplied.remove(OVERAGE);
    }
    let names = supplied.keys().cloned().collect();
    claims.extend(supplied);
    names
}
