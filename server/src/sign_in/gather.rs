//! The gather stage: asking each source of claims beside the ID token. The engine's `Evidence` puts the answers together.
//!
//! A missing claim means "none". A failed lookup means "unknown", and is always an error here.

use chrono::TimeDelta;
use openidconnect::AccessToken;
use rolecall_engine::{Answer, Answers, Claims, Evidence, Fetch, Timestamp};
use serde_json::{Map, Value};

use super::{
    Jwt,
    verify::{Identity, check_audience, is_about, matching_issuer, verify_access_token},
};
use crate::{
    model::{ClientAuth, Provider},
    runtime::{Rolecall, UserAccess, admission::unknown_groups},
    support::{Code, Refusal, clock::whole_seconds, input},
    upstream::TokenSet,
};

/// Of no use once the token is verified. `_claim_sources` can even hold an access token.
const NOT_KEPT: [&str; 5] = ["nonce", "at_hash", "c_hash", "s_hash", "_claim_sources"];

#[derive(Debug, Clone)]
pub(super) struct Gathered {
    pub answers: Answers,
    /// By the provider's clock, if there is a new ID token.
    pub issued_at: Timestamp,
}

/// Whom to ask about, and with what.
struct Asking<'a> {
    app: &'a Rolecall,
    provider: &'a Provider,
    /// The issuer and the subject.
    who: (&'a str, &'a str),
    identity: Option<&'a Identity>,
    tokens: Option<&'a TokenSet>,
    has_new_access_token: bool,
}

/// A bearer token comes without `tokens`, so nothing can be looked up for it.
pub(super) async fn from_token(
    app: &Rolecall,
    provider: &Provider,
    identity: &Identity,
    tokens: Option<&TokenSet>,
    began: Timestamp,
) -> Result<Gathered, Refusal> {
    let who = (identity.issuer(), identity.subject());
    let asking = Asking { app, provider, who, identity: Some(identity), tokens, has_new_access_token: true };
    asking.gather(if tokens.is_some() { Fetch::SignIn } else { Fetch::Bearer }, Evidence::default(), began).await
}

/// `identity` is that of a refreshed ID token. `None` where the provider offers no way to learn anything.
pub(super) async fn again(
    app: &Rolecall,
    provider: &Provider,
    (stored, identity): (&UserAccess, Option<&Identity>),
    (tokens, has_new_access_token): (&TokenSet, bool),
    began: Timestamp,
) -> Result<Option<Gathered>, Refusal> {
    let who = (stored.user.issuer.as_str(), stored.user.subject.as_str());
    let asking = Asking { app, provider, who, identity, tokens: Some(tokens), has_new_access_token };
    let gathered = asking.gather(Fetch::Recheck, stored.evidence(), began).await?;
    Ok((!gathered.answers.are_empty()).then_some(gathered))
}

fn kept(claims: &Claims) -> Map<String, Value> {
    let mut claims = claims.as_map().clone();
    claims.retain(|name, _| !NOT_KEPT.contains(&name.as_str()));
    claims
}

impl Asking<'_> {
    async fn gather(&self, fetch: Fetch, stored: Evidence, at: Timestamp) -> Result<Gathered, Refusal> {
        let (upstream, provider) = (&self.app.upstream, self.provider);
        let mut answers = Answers {
            fetch,
            at,
            id_token: self.identity.map(|identity| kept(identity.claims())),
            access_token: self.read_access_token().await?,
            userinfo: self.ask_userinfo().await?,
            good_for: TimeDelta::seconds(provider.recheck_seconds.into()),
            ..Answers::default()
        };
        answers.is_narrowed = match self.tokens {
            Some(tokens) => tokens.lacks_any(&provider.scopes, |name| answers.have(name)),
            // Anyone can get a public client's token, with whichever scopes they like.
            None => provider.client_auth == ClientAuth::None,
        };
        let so_far = stored.updated(&answers, &provider.policy).claims(&provider.policy)?;
        if let Some(origin) = &provider.cloud_identity_url {
            answers.cloud_identity = match self.access_token().zip(provider.policy.verified_email(&so_far)) {
                Some((token, email)) => {
                    let groups = upstream.google_groups(origin, email, token).await?;
                    Answer::Given(Map::from_iter([("groups".to_owned(), groups.into())]))
                }
                None => Answer::Unasked,
            };
        }
        if so_far.has_group_overage() {
            let (origin, token) = provider.graph_url.as_ref().zip(self.access_token()).ok_or_else(unknown_groups)?;
            answers.graph = Some(upstream.graph_groups(origin, token).await?);
        }
        Ok(Gathered { answers, issued_at: self.identity.map_or(whole_seconds(at), Identity::issued_at) })
    }

    fn access_token(&self) -> Option<&AccessToken> {
        self.tokens?.usable_access_token()
    }

    async fn read_access_token(&self) -> Result<Answer, Refusal> {
        Ok(match self.tokens {
            _ if !self.provider.access_token_claims => Answer::Off,
            None => Answer::Unasked,
            Some(_) if !self.has_new_access_token => Answer::Unchanged,
            Some(_) => {
                Answer::Given(kept(&verify_access_token(self.app, self.provider, self.access_token(), self.who).await?))
            }
        })
    }

    async fn ask_userinfo(&self) -> Result<Answer, Refusal> {
        let Self { app, provider, who: (_, subject), .. } = *self;
        if !provider.userinfo {
            return Ok(Answer::Off);
        }
        let metadata = app.upstream.metadata(provider).await?;
        let Some(endpoint) = &metadata.userinfo_endpoint else { return Ok(Answer::Off) };
        let Some(access_token) = self.access_token() else { return Ok(Answer::Unasked) };
        let body = app.upstream.userinfo(endpoint, access_token).await?;
        let unreadable = |refusal: Refusal| match refusal.code {
            Code::MalformedToken => Refusal::new(Code::UserinfoFailed, "Userinfo did not answer with a JSON object."),
            _ => refusal,
        };
        let text =
            input::decode_text(&body).map_err(|_| Refusal::new(Code::UserinfoFailed, "Userinfo is not UTF-8."))?;
        let userinfo = if text.trim_start().starts_with("ey") {
            verify_signed_userinfo(app, provider, text.trim()).await.map_err(unreadable)?
        } else {
            Claims::parse(text.as_bytes()).map_err(|error| unreadable(error.into()))?
        };
        if !is_about(&userinfo, subject) {
            return Err(Refusal::new(Code::WrongSubject, "The `sub` in userinfo is not the ID token's."));
        }
        Ok(Answer::Given(kept(&userinfo)))
    }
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
