//! The authorization code flow, refreshing and userinfo, through `openidconnect`.

use std::{pin::Pin, time::Duration};

use openidconnect::{
    AccessToken, AsyncHttpClient, AuthType, AuthUrl, AuthorizationCode, ClientId, ClientSecret, CsrfToken,
    EmptyAdditionalClaims, EndpointNotSet, EndpointSet, HttpRequest, HttpResponse, IssuerUrl, JsonWebKeySet, Nonce,
    PkceCodeChallenge, PkceCodeVerifier, RedirectUrl, RefreshToken, Scope, TokenUrl, core,
};
use reqwest::StatusCode;
use url::Url;

use super::{
    Metadata, TokenSet, Upstream, client_key,
    groups::GOOGLE_SCOPE,
    token_answer::{self, Encryption, ErrorAnswer},
    transport::text,
};
use crate::{
    model::{Addresses, ClientAuth, Provider},
    support::{Code, Refusal, Retry, Secret},
};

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

/// What ties the provider's tokens to one sign-in. It has to be remembered until the browser comes back.
pub(crate) struct Challenge {
    pub nonce: String,
    pub verifier: String,
    pkce: PkceCodeChallenge,
}

impl Challenge {
    pub fn random() -> Self {
        let (pkce, verifier) = PkceCodeChallenge::new_random_sha256();
        Self { nonce: Nonce::new_random().secret().clone(), verifier: verifier.into_secret(), pkce }
    }
}

impl Upstream {
    fn client(&self, provider: &Provider, metadata: &Metadata) -> Result<Client, Refusal> {
        let unusable = |error| Refusal::new(Code::BadDiscovery, format!("An address is not usable: {error}."));
        let offered = metadata.list("token_endpoint_auth_methods_supported");
        let only_post = offered.contains(&"client_secret_post") && !offered.contains(&"client_secret_basic");
        let in_body =
            provider.client_auth == ClientAuth::Post || (provider.client_auth == ClientAuth::Auto && only_post);
        let issuer = IssuerUrl::new(provider.issuer.clone()).map_err(unusable)?;
        let mut client =
            Client::<EndpointNotSet>::new(ClientId::new(provider.client_id.clone()), issuer, JsonWebKeySet::default());
        if matches!(provider.client_auth, ClientAuth::Auto | ClientAuth::Basic | ClientAuth::Post) {
            client = client.set_client_secret(ClientSecret::new(provider.client_secret.expose().to_owned()));
        }
        Ok(client
            .set_auth_type(if in_body { AuthType::RequestBody } else { AuthType::BasicAuth })
            .set_auth_uri(AuthUrl::from_url(metadata.authorization_endpoint.clone()))
            .set_token_uri(TokenUrl::from_url(metadata.token_endpoint.clone()))
            .set_redirect_uri(
                RedirectUrl::new(Addresses::of(&self.settings, &provider.id).redirect_uri).map_err(unusable)?,
            ))
    }

    /// The form fields with which a client that has a key proves itself.
    fn assertion(&self, provider: &Provider, metadata: &Metadata) -> Result<Vec<(&'static str, String)>, Refusal> {
        if provider.client_auth != ClientAuth::PrivateKeyJwt {
            return Ok(Vec::new());
        }
        let assertion = client_key::assertion(provider, &metadata.token_endpoint, self.settings.clock.now())?;
        Ok(vec![("client_assertion_type", client_key::ASSERTION_TYPE.to_owned()), ("client_assertion", assertion)])
    }

    /// With `max_age`, the provider is told to ask for credentials if it last did so more seconds ago; with 0, whenever
    /// that was. With a `login_hint`, it need not ask which account is meant.
    pub fn authorize(
        &self,
        provider: &Provider,
        metadata: &Metadata,
        (state, Challenge { nonce, pkce, .. }): (&Secret, Challenge),
        max_age: Option<u32>,
        login_hint: Option<&str>,
    ) -> Result<Url, Refusal> {
        let client = self.client(provider, metadata)?;
        let state = CsrfToken::new(state.expose().to_owned());
        let for_groups = provider
            .cloud_identity_url
            .as_ref()
            .map(|_| GOOGLE_SCOPE.to_owned())
            .filter(|it| !provider.scopes.contains(it));
        let scopes =
            provider.scopes.iter().filter(|scope| *scope != "openid").cloned().chain(for_groups).map(Scope::new);
        let mut request = client
            .authorize_url(core::CoreAuthenticationFlow::AuthorizationCode, || state, || Nonce::new(nonce))
            .add_scopes(scopes)
            .set_pkce_challenge(pkce);
        let reauthenticate = max_age == Some(0);
        for (name, value) in &provider.authorize_params {
            if !((reauthenticate && name == "prompt") || (max_age.is_some() && name == "max_age")) {
                request = request.add_extra_param(name, value);
            }
        }
        if let Some(hint) = login_hint.filter(|_| !provider.authorize_params.contains_key("login_hint")) {
            request = request.add_extra_param("login_hint", hint);
        }
        if reauthenticate {
            request = request.add_prompt(core::CoreAuthPrompt::Login);
        }
        // It also obliges the provider to say in `auth_time` when it last asked.
        if let Some(wanted) = max_age {
            // Anyone can put one in an address, and must not lengthen the admin's.
            let configured = provider.authorize_params.get("max_age").and_then(|seconds| seconds.parse().ok());
            request = request.set_max_age(Duration::from_secs(configured.unwrap_or(wanted).min(wanted).into()));
        }
        Ok(request.url().0)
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
        let mut request = request.set_pkce_verifier(PkceCodeVerifier::new(verifier.to_owned()));
        for (name, value) in self.assertion(provider, metadata)? {
            request = request.add_extra_param(name, value);
        }
        let answer = request.request_async(self).await;
        answer.map_err(|error| token_answer::refusal(error, false, &[provider.client_secret.expose(), code, verifier]))
    }

    pub async fn refresh(
        &self,
        provider: &Provider,
        metadata: &Metadata,
        token: &RefreshToken,
    ) -> Result<TokenSet, Refusal> {
        let client = self.client(provider, metadata)?;
        let mut request = client.exchange_refresh_token(token);
        for (name, value) in self.assertion(provider, metadata)? {
            request = request.add_extra_param(name, value);
        }
        let answer = request.request_async(self).await;
        answer.map_err(|error| token_answer::refusal(error, true, &[provider.client_secret.expose(), token.secret()]))
    }

    /// Presents a made-up code. Which refusal comes back tells whether the client's credentials passed.
    pub async fn try_credentials(&self, provider: &Provider, metadata: &Metadata) -> Result<(), Refusal> {
        self.exchange(provider, metadata, Secret::random().expose(), Secret::random().expose()).await.map(drop)
    }

    async fn call_token_endpoint(&self, request: HttpRequest) -> Result<HttpResponse, Refusal> {
        let (head, body) = request.into_parts();
        let request = self.client.post(head.uri.to_string()).headers(head.headers).body(body);
        token_answer::tidy(self.send(request, token_answer::WHAT, Code::ProviderUnavailable).await?)
    }

    /// The body, which is JSON or a signed token.
    pub async fn userinfo(&self, endpoint: &Url, access_token: &AccessToken) -> Result<Vec<u8>, Refusal> {
        let reply =
            self.send(self.get(endpoint).bearer_auth(access_token.secret()), "Userinfo", Code::UserinfoFailed).await?;
        let is_rejected = match reply.status {
            StatusCode::BAD_REQUEST => text(&reply.json(), "error") == Some("invalid_token"),
            status => matches!(status, StatusCode::UNAUTHORIZED | StatusCode::FORBIDDEN),
        };
        match is_rejected {
            true => Err(Refusal::new(Code::AccessTokenRejected, format!("Userinfo answered {}.", reply.status))
                .retry(Retry::AtProvider)),
            false => Ok(reply.require_ok("Userinfo", Code::UserinfoFailed)?.body),
        }
    }

    /// Presents a made-up token. An error if no userinfo endpoint answers, and false if it fails over the token, as
    /// some do that work well with a real one.
    pub async fn try_userinfo(&self, endpoint: &Url) -> Result<bool, Refusal> {
        let request = self.get(endpoint).bearer_auth(Secret::random().expose());
        let reply = self.send(request, "Userinfo", Code::UserinfoFailed).await?;
        match reply.status {
            StatusCode::BAD_REQUEST | StatusCode::UNAUTHORIZED | StatusCode::FORBIDDEN => Ok(true),
            StatusCode::INTERNAL_SERVER_ERROR => Ok(false),
            _ => reply.require_ok("Userinfo", Code::UserinfoFailed).map(|_| true),
        }
    }
}

impl<'c> AsyncHttpClient<'c> for Upstream {
    type Error = Refusal;
    type Future = Pin<Box<dyn Future<Output = Result<HttpResponse, Refusal>> + Send + 'c>>;

    fn call(&'c self, request: HttpRequest) -> Self::Future {
        Box::pin(self.call_token_endpoint(request))
    }
}
