//! The authorization code flow, refreshing and userinfo, through `openidconnect`.

use std::{pin::Pin, time::Duration};

use openidconnect::{
    AccessToken, AsyncHttpClient, AuthType, AuthUrl, AuthorizationCode, ClientId, ClientSecret, CsrfToken,
    EmptyAdditionalClaims, EndpointNotSet, EndpointSet, HttpRequest, HttpResponse, IssuerUrl, JsonWebKeySet, Nonce,
    OAuth2TokenResponse, PkceCodeChallenge, PkceCodeVerifier, RedirectUrl, RefreshToken, RequestTokenError, Scope,
    StandardErrorResponse, TokenResponse, TokenUrl, core,
};
use reqwest::StatusCode;
use serde::{Deserialize, Serialize};
use url::Url;

use super::{Metadata, Upstream};
use crate::{
    model::{Addresses, ClientAuth, Provider},
    support::{Code, Refusal, Secret},
};

const MAX_QUOTED_CHARS: usize = 400;

/// A token endpoint's answer. The ID token stays text, because the library's own type rejects a whole answer over one
/// oddly typed claim; `sign_in::verify` checks it. Fields that Rolecall does not use are not read.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct TokenSet {
    pub access_token: AccessToken,
    pub refresh_token: Option<RefreshToken>,
    pub id_token: Option<String>,
}

impl std::fmt::Debug for TokenSet {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("[tokens]")
    }
}

impl OAuth2TokenResponse for TokenSet {
    type TokenType = core::CoreTokenType;

    fn access_token(&self) -> &AccessToken {
        &self.access_token
    }

    fn token_type(&self) -> &Self::TokenType {
        &core::CoreTokenType::Bearer
    }

    fn expires_in(&self) -> Option<Duration> {
        None
    }

    fn refresh_token(&self) -> Option<&RefreshToken> {
        self.refresh_token.as_ref()
    }

    fn scopes(&self) -> Option<&Vec<Scope>> {
        None
    }
}

impl TokenResponse<EmptyAdditionalClaims, core::CoreGenderClaim, Encryption, core::CoreJwsSigningAlgorithm>
    for TokenSet
{
    fn id_token(&self) -> Option<&core::CoreIdToken> {
        None
    }
}

type Encryption = core::CoreJweContentEncryptionAlgorithm;
type ErrorAnswer = StandardErrorResponse<core::CoreErrorResponseType>;
type Client<Endpoint = EndpointSet> = openidconnect::Client<
    EmptyAdditionalClaims,
    core::CoreAuthDisplay,
    core::CoreGenderClaim,
    Encryption,
    core::CoreJsonWebKey,
    core::CoreAuthPrompt,
    ErrorAnswer,
    TokenSet,
    core::CoreTokenIntrospectionResponse,
    core::CoreRevocableToken,
    core::CoreRevocationErrorResponse,
    Endpoint,
    EndpointNotSet,
    EndpointNotSet,
    EndpointNotSet,
    Endpoint,
    EndpointNotSet,
>;

/// Where to send the browser, and what to remember until it comes back.
pub(crate) struct Authorization {
    pub url: Url,
    pub state: Secret,
    pub nonce: String,
    pub verifier: String,
}

impl Upstream {
    fn client(&self, provider: &Provider, metadata: &Metadata) -> Result<Client, Refusal> {
        let unusable = |error| Refusal::new(Code::BadDiscovery, format!("An address is not usable: {error}."));
        let offered = metadata.list("token_endpoint_auth_methods_supported");
        let only_post = offered.contains(&"client_secret_post") && !offered.contains(&"client_secret_basic");
        let in_body =
            provider.client_auth == ClientAuth::Post || (provider.client_auth == ClientAuth::Auto && only_post);
        let issuer = IssuerUrl::new(provider.issuer.clone()).map_err(unusable)?;
        Ok(Client::<EndpointNotSet>::new(ClientId::new(provider.client_id.clone()), issuer, JsonWebKeySet::default())
            .set_client_secret(ClientSecret::new(provider.client_secret.expose().to_owned()))
            .set_auth_type(if in_body { AuthType::RequestBody } else { AuthType::BasicAuth })
            .set_auth_uri(AuthUrl::from_url(metadata.authorization_endpoint.clone()))
            .set_token_uri(TokenUrl::from_url(metadata.token_endpoint.clone()))
            .set_redirect_uri(
                RedirectUrl::new(Addresses::of(&self.settings, &provider.id).redirect_uri).map_err(unusable)?,
            ))
    }

    /// With `reauthenticate`, the provider is told to ask for credentials even if it has a session.
    pub fn authorize(
        &self,
        provider: &Provider,
        metadata: &Metadata,
        reauthenticate: bool,
    ) -> Result<Authorization, Refusal> {
        let client = self.client(provider, metadata)?;
        let (challenge, verifier) = PkceCodeChallenge::new_random_sha256();
        let scopes = provider.scopes.iter().filter(|scope| *scope != "openid").cloned().map(Scope::new);
        let mut request = client
            .authorize_url(core::CoreAuthenticationFlow::AuthorizationCode, CsrfToken::new_random, Nonce::new_random)
            .add_scopes(scopes)
            .set_pkce_challenge(challenge);
        for (name, value) in &provider.authorize_params {
            if !(reauthenticate && matches!(name.as_str(), "prompt" | "max_age")) {
                request = request.add_extra_param(name, value);
            }
        }
        if reauthenticate {
            // `max_age` obliges the provider to say in `auth_time` when it last did so.
            request = request.add_prompt(core::CoreAuthPrompt::Login).set_max_age(Duration::ZERO);
        }
        let (url, state, nonce) = request.url();
        let (state, nonce) = (Secret::new(state.into_secret()), nonce.secret().clone());
        Ok(Authorization { url, state, nonce, verifier: verifier.into_secret() })
    }

    pub async fn exchange(
        &self,
        provider: &Provider,
        metadata: &Metadata,
        code: &str,
        verifier: &str,
    ) -> Result<TokenSet, Refusal> {
        let client = self.client(provider, metadata)?;
        let request = client.exchange_code(AuthorizationCode::new(code.to_owned()));
        let request = request.set_pkce_verifier(PkceCodeVerifier::new(verifier.to_owned()));
        let answer = request.request_async(self).await;
        answer.map_err(|error| token_refusal(error, &[provider.client_secret.expose(), code, verifier]))
    }

    pub async fn refresh(
        &self,
        provider: &Provider,
        metadata: &Metadata,
        token: &RefreshToken,
    ) -> Result<TokenSet, Refusal> {
        let client = self.client(provider, metadata)?;
        let answer = client.exchange_refresh_token(token).request_async(self).await;
        answer.map_err(|error| token_refusal(error, &[provider.client_secret.expose(), token.secret()]))
    }

    /// Presents a made-up code. Which refusal comes back tells whether the client's credentials passed.
    pub async fn try_credentials(&self, provider: &Provider, metadata: &Metadata) -> Result<(), Refusal> {
        self.exchange(provider, metadata, Secret::random().expose(), Secret::random().expose()).await.map(drop)
    }

    async fn call_token_endpoint(&self, request: HttpRequest) -> Result<HttpResponse, Refusal> {
        let (what, code) = ("The token endpoint", Code::ProviderUnavailable);
        let (head, body) = request.into_parts();
        let mut reply =
            self.send(self.client.post(head.uri.to_string()).headers(head.headers).body(body), what, code).await?;
        if !matches!(reply.status, StatusCode::BAD_REQUEST | StatusCode::UNAUTHORIZED | StatusCode::FORBIDDEN) {
            reply = reply.require_ok(what, code)?;
        }
        let is_oauth_error = serde_json::from_slice::<ErrorAnswer>(&reply.body).is_ok();
        if reply.status == StatusCode::UNAUTHORIZED && !is_oauth_error {
            return Err(Refusal::new(Code::ClientRejected, format!("{what} answered {}.", reply.status)));
        }
        let mut response = HttpResponse::new(reply.body);
        // Some providers send an error with 200.
        *response.status_mut() = if is_oauth_error { StatusCode::BAD_REQUEST } else { reply.status };
        Ok(response)
    }

    /// The body, which is JSON or a signed token.
    pub async fn userinfo(&self, endpoint: &Url, access_token: &AccessToken) -> Result<Vec<u8>, Refusal> {
        let reply =
            self.send(self.get(endpoint).bearer_auth(access_token.secret()), "Userinfo", Code::UserinfoFailed).await?;
        let rejected = matches!(reply.status, StatusCode::UNAUTHORIZED | StatusCode::FORBIDDEN);
        Ok(reply.require_ok("Userinfo", if rejected { Code::AccessTokenRejected } else { Code::UserinfoFailed })?.body)
    }
}

impl<'c> AsyncHttpClient<'c> for Upstream {
    type Error = Refusal;
    type Future = Pin<Box<dyn Future<Output = Result<HttpResponse, Refusal>> + Send + 'c>>;

    fn call(&'c self, request: HttpRequest) -> Self::Future {
        Box::pin(self.call_token_endpoint(request))
    }
}

/// The library's parse errors hold the whole answer, tokens included, so none of their text is passed on.
fn token_refusal(error: RequestTokenError<Refusal, ErrorAnswer>, secrets: &[&str]) -> Refusal {
    let answer = match error {
        RequestTokenError::Request(refusal) => return refusal,
        RequestTokenError::ServerResponse(answer) => answer,
        _ => {
            return Refusal::new(
                Code::ProviderUnavailable,
                "The token endpoint's answer is neither tokens nor an OAuth error.",
            );
        }
    };
    let code = match answer.error().as_ref() {
        "invalid_grant" | "interaction_required" | "login_required" | "consent_required" | "access_denied" => {
            Code::GrantRejected
        }
        "invalid_client" | "unauthorized_client" => Code::ClientRejected,
        "server_error" | "temporarily_unavailable" => Code::ProviderUnavailable,
        _ => Code::ProviderError,
    };
    let said = format!("`{}`. {}", answer.error(), answer.error_description().map_or("", String::as_str));
    let said =
        secrets.iter().filter(|secret| !secret.is_empty()).fold(said, |said, secret| said.replace(secret, "[hidden]"));
    Refusal::new(code, format!("The token endpoint answered {}", quote_provider(&said)))
}

/// Sanitises text from a provider or a caller for a page or the audit log: short, on one line, and with any word that
/// could be a token redacted.
pub(crate) fn quote_provider(text: &str) -> String {
    let could_be_token = |word: &str| {
        let run = |run: &str| run.len() >= 20 && run.contains(|c: char| c.is_ascii_digit() || c.is_ascii_uppercase());
        word.split(|c: char| !c.is_ascii_alphanumeric()).any(run)
    };
    let words = text.split(|c: char| c.is_whitespace() || c.is_control()).filter(|word| !word.is_empty());
    let line = words.map(|word| if could_be_token(word) { "[hidden]" } else { word }).collect::<Vec<_>>().join(" ");
    match line.char_indices().nth(MAX_QUOTED_CHARS) {
        Some((end, _)) => format!("{}…", &line[..end]),
        None => line,
    }
}
