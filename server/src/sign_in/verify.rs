//! The verify stage. The claims are checked on plain JSON, so that one which Rolecall does not use can be of any type.

use chrono::TimeDelta;
use openidconnect::AccessToken;
use rolecall_engine::{Claims, Timestamp};
use serde_json::Value;
use tracing::instrument;

use super::jwt::{Jwt, malformed};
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
/// Where access tokens name their client: as in OpenID Connect, RFC 9068, Okta and Entra.
const CLIENT_CLAIMS: [&str; 4] = ["azp", "client_id", "cid", "appid"];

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

/// The claims of an access token that is about this issuer's subject, and was issued to this client.
pub(super) async fn verify_access_token(
    app: &Rolecall,
    provider: &Provider,
    token: Option<&AccessToken>,
    (issuer, subject): (&str, &str),
) -> Result<Claims, Refusal> {
    let verified = async {
        let token = token.ok_or_else(|| malformed("The provider sent none."))?;
        let claims = Jwt::parse(token.secret())?.verify_signature(app, provider).await?;
        check_times(app, &claims)?;
        time(&claims, "exp")?.ok_or_else(|| malformed("The token has no `exp`."))?;
        let client = provider.client_id.as_str();
        let named = Vec::from_iter(CLIENT_CLAIMS.iter().filter_map(|name| given(&claims, name)));
        let is_ours = match named.is_empty() {
            true => audiences(&claims).any(|audience| audience == client),
            false => named.iter().all(|named| *named == client),
        };
        if check_issuer(provider, &claims)? != issuer || !is_about(&claims, subject) {
            Err(malformed("Its `iss` or `sub` is not the ID token's."))
        } else if !is_ours {
            Err(malformed("It does not name this client, or names another."))
        } else {
            Ok(claims)
        }
    };
    verified.await.map_err(|refusal| match refusal.code.is_outage() {
        true => refusal,
        false => Refusal::new(
            Code::BadAccessToken,
            format!("`accessTokenClaims` is on, and the access token cannot be verified. {}", refusal.detail),
        ),
    })
}

/// Some providers repeat a subject that is all digits as a number.
pub(super) fn is_about(claims: &Claims, subject: &str) -> bool {
    match claims.get("sub") {
        Some(Value::Number(number)) => !number.is_f64() && number.to_string() == subject,
        other => other.is_some_and(|text| text == subject),
    }
}

/// A claim that is neither null nor empty text.
fn given<'c>(claims: &'c Claims, name: &str) -> Option<&'c Value> {
    claims.get(name).filter(|claim| !claim.is_null() && *claim != "")
}

fn audiences(claims: &Claims) -> impl Iterator<Item = &Value> {
    let all = given(claims, "aud").map(|aud| aud.as_array().map_or(std::slice::from_ref(aud), Vec::as_slice));
    all.into_iter().flatten().filter(|audience| *audience != "")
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
    let issued_at = time(claims, "iat")?.ok_or_else(|| malformed("The token has no `iat`."))?;
    check_times(app, claims).map(|()| (issuer, issued_at))
}

fn check_times(app: &Rolecall, claims: &Claims) -> Result<(), Refusal> {
    let now = whole_seconds(app.now());
    let limits = [
        (time(claims, "exp")?.map(|exp| now - exp), "expired", "ago (`exp`)"),
        (time(claims, "nbf")?.map(|nbf| nbf - now), "is not valid until", "from now (`nbf`)"),
        (time(claims, "iat")?.map(|iat| iat - now), "claims to be issued", "from now (`iat`)"),
    ];
    for (off_by, before, after) in limits {
        if let Some(off_by) = off_by.filter(|off_by| *off_by > LEEWAY) {
            return Err(Refusal::new(Code::OutOfTime, format!("The token {before} {} {after}.", roughly(off_by))));
        }
    }
    Ok(())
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
    let in_text = || claim.as_str()?.trim().parse().ok();
    claim.as_f64().or_else(in_text).filter(|seconds| seconds.is_finite()).map(|seconds| from_seconds(seconds as i64))
}

fn time(claims: &Claims, name: &str) -> Result<Option<Timestamp>, Refusal> {
    given(claims, name)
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
    if claims.get("aud").is_none() {
        return wrong("The token has no `aud`.".into());
    }
    if !audiences(claims).any(|audience| audience == client) {
        return wrong(format!("The token's `aud` does not include this client, `{client}`."));
    }
    let authorised_party = given(claims, "azp");
    if authorised_party.is_some_and(|party| party != client) {
        return wrong("The token's `azp` is another client.".into());
    }
    let trusted = |audience: &Value| {
        let listed = |extra: &String| if extra == "*" { authorised_party.is_some() } else { audience == extra };
        audience == client || provider.extra_audiences.iter().any(listed)
    };
    match audiences(claims).find(|audience| !trusted(audience)) {
        Some(other) => wrong(format!(
            "The token's `aud` also names {}, which `extraAudiences` does not cover.",
            quote_provider(&other.to_string())
        )),
        None => Ok(()),
    }
}
