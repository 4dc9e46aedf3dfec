//! The verify stage. The claims are checked on plain JSON, so that one which Rolecall does not use can be of any type.

use base64::{
    Engine, alphabet,
    engine::{DecodePaddingMode, GeneralPurpose, GeneralPurposeConfig},
};
use chrono::TimeDelta;
use openidconnect::{
    JsonWebKey,
    core::{CoreJsonWebKeySet, CoreJwsSigningAlgorithm},
};
use rolecall_engine::{Claims, MAX_CLAIMS_BYTES, Timestamp};
use serde_json::Value;
use tracing::instrument;

use super::signature;
use crate::{
    model::{Provider, TENANT_PLACEHOLDER},
    runtime::Rolecall,
    support::{
        Code, Refusal,
        clock::{from_seconds, whole_seconds},
    },
    upstream::quote_provider,
};

pub(crate) const LEEWAY: TimeDelta = TimeDelta::seconds(60);
const MAX_SUBJECT_BYTES: usize = 255;
const LOGOUT_EVENT: &str = "http://schemas.openid.net/event/backchannel-logout";
const BASE64: GeneralPurpose = GeneralPurpose::new(
    &alphabet::URL_SAFE,
    GeneralPurposeConfig::new().with_decode_padding_mode(DecodePaddingMode::Indifferent),
);

/// A parsed token. Nothing in it is verified yet.
pub(crate) struct Jwt<'a> {
    header: Value,
    pub unverified_claims: Claims,
    signed_part: &'a str,
    signature: Vec<u8>,
}

/// Who a verified ID token is about. Only this module can make one, and no account is made without one.
#[derive(Debug, Clone)]
pub(crate) struct Identity {
    issuer: String,
    subject: String,
    issued_at: Timestamp,
    claims: Claims,
}

impl Identity {
    pub fn issuer(&self) -> &str {
        &self.issuer
    }

    pub fn subject(&self) -> &str {
        &self.subject
    }

    /// By the provider's clock.
    pub fn issued_at(&self) -> Timestamp {
        self.issued_at
    }

    pub fn claims(&self) -> &Claims {
        &self.claims
    }

    /// When the person last gave their credentials, if the provider says.
    pub fn authenticated_at(&self) -> Option<Timestamp> {
        numeric_date(self.claims.get("auth_time")?)
    }
}

pub(super) struct LogoutToken {
    pub issuer: String,
    pub subject: Option<String>,
    pub sid: Option<String>,
    pub issued_at: Timestamp,
}

fn malformed(detail: &str) -> Refusal {
    Refusal::new(Code::MalformedToken, detail)
}

impl<'a> Jwt<'a> {
    pub fn parse(token: &'a str) -> Result<Self, Refusal> {
        if token.len() > MAX_CLAIMS_BYTES {
            return Err(Refusal::new(Code::OverLimit, "The token is larger than the limit of 1 MiB."));
        }
        let (header, payload, signature) = match token.splitn(6, '.').collect::<Vec<_>>()[..] {
            [header, payload, signature] => (header, payload, signature),
            [_, _, _, _, _] => return Err(Refusal::new(Code::EncryptedToken, "The token is encrypted (a JWE).")),
            _ => return Err(malformed("The token is not a JWT, which has three parts separated by dots.")),
        };
        let decode = |part: &str| BASE64.decode(part).map_err(|_| malformed("The token is not valid base64url."));
        Ok(Self {
            header: serde_json::from_slice(&decode(header)?)
                .map_err(|_| malformed("The token's header is not JSON."))?,
            unverified_claims: Claims::parse(&decode(payload)?)?,
            signed_part: &token[..header.len() + 1 + payload.len()],
            signature: decode(signature)?,
        })
    }

    /// The claims, once the signature has been checked against the provider's keys.
    pub async fn verify_signature(self, app: &Rolecall, provider: &Provider) -> Result<Claims, Refusal> {
        let algorithm = self.algorithm(provider)?;
        if !self.header["crit"].is_null() {
            return Err(malformed("The token has a critical header that Rolecall does not understand."));
        }
        let mut known_key = false;
        for newer in [false, true] {
            let keys = app.upstream.keys(provider, newer).await?;
            for key in self.candidates(&keys) {
                known_key = true;
                if signature::verifies(key, &algorithm, self.signed_part.as_bytes(), &self.signature) {
                    return Ok(self.unverified_claims);
                }
            }
        }
        let detail = if known_key {
            "The token's signature does not match the provider's key."
        } else {
            "The token is signed with a key that the provider does not publish."
        };
        Err(Refusal::new(Code::BadSignature, detail))
    }

    /// A token that names no key may be signed with any of them.
    fn candidates<'k>(&self, keys: &'k CoreJsonWebKeySet) -> Vec<&'k openidconnect::core::CoreJsonWebKey> {
        let wanted = self.header["kid"].as_str();
        keys.keys().iter().filter(|key| wanted.is_none() || key.key_id().map(|id| id.as_str()) == wanted).collect()
    }

    fn algorithm(&self, provider: &Provider) -> Result<CoreJwsSigningAlgorithm, Refusal> {
        let name = self.header["alg"].as_str().unwrap_or("none");
        let detail = if name.eq_ignore_ascii_case("none") {
            "The token is not signed (`alg` is none).".to_owned()
        } else if name.starts_with("HS") {
            format!("The token is signed by HMAC (`{}`), which is never accepted.", quote_provider(name))
        } else if let (true, Ok(algorithm)) =
            (provider.algorithms.iter().any(|allowed| allowed == name), serde_json::from_value(name.into()))
        {
            return Ok(algorithm);
        } else {
            format!("The token is signed with `{}`, which `algorithms` does not list.", quote_provider(name))
        };
        Err(Refusal::new(Code::BadAlgorithm, detail))
    }
}

/// `nonce` is the one that a browser's sign-in started with; refreshed, bearer and pasted tokens have none to match.
#[instrument(name = "sign_in.verify_id_token", level = "debug", skip_all)]
pub(crate) async fn verify_id_token(
    app: &Rolecall,
    provider: &Provider,
    token: &str,
    nonce: Option<&str>,
) -> Result<Identity, Refusal> {
    let jwt = Jwt::parse(token)?;
    let declared = jwt.header["typ"].as_str().unwrap_or_default().to_ascii_lowercase();
    let claims = jwt.verify_signature(app, provider).await?;
    let (issuer, issued_at) = check_common(app, provider, &claims)?;
    if declared.ends_with("at+jwt") || declared.ends_with("logout+jwt") || is_logout(&claims) {
        return Err(malformed("This is an access token or a logout token, not an ID token."));
    }
    time(&claims, "exp")?.ok_or_else(|| malformed("The token has no `exp`."))?;
    match (nonce, claims.text("nonce")) {
        (Some(_), None) => return Err(Refusal::new(Code::WrongNonce, "The token has no `nonce`.")),
        (Some(sent), Some(got)) if sent != got => {
            return Err(Refusal::new(Code::WrongNonce, "The token's `nonce` is not the one that was sent."));
        }
        _ => {}
    }
    let subject = claims.text("sub").filter(|subject| is_subject(subject));
    let subject =
        subject.ok_or_else(|| malformed("The token has no `sub` that is plain text of at most 255 bytes."))?;
    Ok(Identity { issuer, subject: subject.to_owned(), issued_at, claims })
}

pub(crate) fn is_subject(subject: &str) -> bool {
    (1..=MAX_SUBJECT_BYTES).contains(&subject.len()) && !subject.contains(char::is_control)
}

pub(super) async fn verify_logout_token(
    app: &Rolecall,
    provider: &Provider,
    token: &str,
) -> Result<LogoutToken, Refusal> {
    let claims = Jwt::parse(token)?.verify_signature(app, provider).await?;
    let (issuer, issued_at) = check_common(app, provider, &claims)?;
    let [subject, sid] = ["sub", "sid"].map(|name| claims.text(name).map(str::to_owned));
    if !is_logout(&claims) {
        Err(malformed("The token's `events` claim does not hold the back-channel logout event."))
    } else if claims.get("nonce").is_some() {
        Err(malformed("A logout token must not have a `nonce`."))
    } else if subject.is_none() && sid.is_none() {
        Err(malformed("The logout token has neither `sub` nor `sid`."))
    } else {
        Ok(LogoutToken { issuer, subject, sid, issued_at })
    }
}

fn is_logout(claims: &Claims) -> bool {
    claims.get("events").is_some_and(|events| events[LOGOUT_EVENT].is_object())
}

/// Checks `iss`, `aud`, `azp` and the times. Returns the issuer as it is stored, and `iat`.
fn check_common(app: &Rolecall, provider: &Provider, claims: &Claims) -> Result<(String, Timestamp), Refusal> {
    let issuer = check_issuer(provider, claims)?;
    check_audience(provider, claims)?;
    let now = whole_seconds(app.now());
    let issued_at = time(claims, "iat")?.ok_or_else(|| malformed("The token has no `iat`."))?;
    let limits = [
        (time(claims, "exp")?.map(|exp| now - exp), "expired", "ago (`exp`)"),
        (time(claims, "nbf")?.map(|nbf| nbf - now), "is not valid until", "from now (`nbf`)"),
        (Some(issued_at - now), "claims to be issued", "from now (`iat`)"),
    ];
    for (off_by, before, after) in limits {
        if let Some(off_by) = off_by.filter(|off_by| *off_by > LEEWAY) {
            return Err(Refusal::new(Code::OutOfTime, format!("The token {before} {} {after}.", roughly(off_by))));
        }
    }
    Ok((issuer, issued_at))
}

fn roughly(duration: TimeDelta) -> String {
    match duration.num_seconds() {
        seconds @ ..120 => format!("{seconds} seconds"),
        120..7200 => format!("{} minutes", duration.num_minutes()),
        7200..172_800 => format!("{} hours", duration.num_hours()),
        _ => format!("{} days", duration.num_days()),
    }
}

fn numeric_date(claim: &Value) -> Option<Timestamp> {
    claim.as_i64().or_else(|| claim.as_f64().map(|fractional| fractional as i64)).map(from_seconds)
}

fn time(claims: &Claims, name: &str) -> Result<Option<Timestamp>, Refusal> {
    let claim = claims.get(name).filter(|claim| !claim.is_null());
    claim
        .map(|claim| numeric_date(claim).ok_or_else(|| malformed(&format!("The token's `{name}` is not a number."))))
        .transpose()
}

/// The stored form of `named`, if that is one of this provider's issuers.
pub(crate) fn matching_issuer(provider: &Provider, named: &str) -> Option<String> {
    let spelled = |issuer: &String| {
        issuer == named
            || (provider.schemeless_issuer && issuer.split_once("://").is_some_and(|(_, rest)| rest == named))
    };
    provider.user_issuers().into_iter().find(spelled)
}

fn check_issuer(provider: &Provider, claims: &Claims) -> Result<String, Refusal> {
    let wrong = |detail: String| Refusal::new(Code::WrongIssuer, detail);
    let named = claims.text("iss").ok_or_else(|| wrong("The token has no `iss`.".into()))?;
    let tenant = claims.text("tid").unwrap_or_default();
    if !provider.allowed_tenants.is_empty() {
        if !provider.allowed_tenants.iter().any(|allowed| allowed == tenant) {
            return Err(wrong(format!("The token's tenant `{}` is not in `allowedTenants`.", quote_provider(tenant))));
        }
        if provider.issuer_template().is_some_and(|template| template.replace(TENANT_PLACEHOLDER, tenant) != named) {
            return Err(wrong("The token's `iss` is not that of the tenant in its `tid`.".into()));
        }
    }
    matching_issuer(provider, named)
        .ok_or_else(|| wrong(format!("The token's `iss` is `{}`, not `{}`.", quote_provider(named), provider.issuer)))
}

pub(super) fn check_audience(provider: &Provider, claims: &Claims) -> Result<(), Refusal> {
    let wrong = |detail: String| Err(Refusal::new(Code::WrongAudience, detail));
    let client = provider.client_id.as_str();
    let audiences = match claims.get("aud") {
        None => return wrong("The token has no `aud`.".into()),
        Some(Value::Array(several)) => several.as_slice(),
        Some(one) => std::slice::from_ref(one),
    };
    if !audiences.iter().any(|audience| audience == client) {
        return wrong(format!("The token's `aud` does not include this client, `{client}`."));
    }
    let authorised_party = claims.get("azp").filter(|party| !party.is_null());
    if authorised_party.is_some_and(|party| party != client) {
        return wrong("The token's `azp` is another client.".into());
    }
    let trusted = |audience: &Value| {
        let listed = |extra: &String| if extra == "*" { authorised_party.is_some() } else { audience == extra };
        audience == client || provider.extra_audiences.iter().any(listed)
    };
    match audiences.iter().find(|audience| !trusted(audience)) {
        Some(other) => wrong(format!(
            "The token's `aud` also names {}, which `extraAudiences` does not cover.",
            quote_provider(&other.to_string())
        )),
        None => Ok(()),
    }
}
