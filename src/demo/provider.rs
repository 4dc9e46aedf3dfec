//! The demo's OpenID provider: a true code flow with PKCE, client authentication and RS256 tokens.

use std::{
    collections::HashMap,
    sync::{
        Arc, Mutex, MutexGuard, PoisonError,
        atomic::{AtomicI64, Ordering},
    },
};

use anyhow::Result;
use aws_lc_rs::{
    digest,
    encoding::{AsDer, Pkcs8V1Der},
    rand::SystemRandom,
    rsa::{KeyPair, KeySize, PublicKeyComponents},
    signature::{KeyPair as _, RSA_PKCS1_SHA256},
};
use axum::{
    Extension, Form, Json, Router,
    extract::{Query, State},
    http::{HeaderMap, StatusCode, header},
    response::{IntoResponse, Redirect, Response},
    routing::{get, post},
};
use base64::{
    Engine,
    prelude::{BASE64_STANDARD, BASE64_URL_SAFE_NO_PAD as BASE64_URL},
};
use rolecall_app::Assets;
use rolecall_server::{Rolecall, Secret, providers::Addresses};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::{
    chooser,
    sample::{Person, Realm},
};

pub const CLIENT_ID: &str = "rolecall";

type JsonResult = Result<Json<Value>, (StatusCode, Json<Value>)>;

/// The provider's secrets. With the same ones, it honours the tokens of an earlier run.
#[derive(Serialize, Deserialize)]
pub struct Credentials {
    client_secret: String,
    /// PKCS #8, in Base64.
    signing_key: String,
    /// The random part of every access and refresh token.
    token_prefix: String,
}

impl Credentials {
    pub fn generate() -> Result<Self> {
        let key: Pkcs8V1Der = KeyPair::generate(KeySize::Rsa2048)?.as_der()?;
        Ok(Self {
            client_secret: Secret::random().expose().to_owned(),
            signing_key: BASE64_STANDARD.encode(key.as_ref()),
            token_prefix: Secret::random().expose().to_owned(),
        })
    }
}

pub struct DemoProvider {
    app: Rolecall,
    pub realms: &'static [Realm],
    pub client_secret: Secret,
    key: KeyPair,
    /// The day of the sample history, which decides whether people have their `earlier` claims.
    pub day: AtomicI64,
    codes: Mutex<HashMap<String, (&'static Realm, &'static Person, AuthorizeRequest)>>,
    /// Each person has one opaque token, which serves as their access token and their refresh token.
    tokens: Vec<(Secret, &'static Realm, &'static Person)>,
}

#[derive(Clone, Deserialize)]
struct AuthorizeRequest {
    client_id: String,
    redirect_uri: String,
    state: String,
    nonce: String,
    code_challenge: String,
    /// Added by the chooser's links.
    person: Option<String>,
}

#[derive(Deserialize)]
#[serde(tag = "grant_type", rename_all = "snake_case")]
enum TokenRequest {
    AuthorizationCode { code: String, code_verifier: String, redirect_uri: String },
    RefreshToken { refresh_token: String },
}

type Provider = State<Arc<DemoProvider>>;
type InRealm = Extension<&'static Realm>;

impl DemoProvider {
    pub fn new(app: &Rolecall, credentials: &Credentials, realms: &'static [Realm]) -> Result<Arc<Self>> {
        let token = |person: &Person| Secret::new(format!("{}.{}", credentials.token_prefix, person.login()));
        let tokens =
            realms.iter().flat_map(|realm| realm.people.iter().map(move |person| (token(person), realm, person)));
        Ok(Arc::new(Self {
            app: app.clone(),
            realms,
            client_secret: Secret::new(&credentials.client_secret),
            key: KeyPair::from_pkcs8(&BASE64_STANDARD.decode(&credentials.signing_key)?)?,
            day: AtomicI64::new(i64::MAX),
            codes: Mutex::default(),
            tokens: tokens.collect(),
        }))
    }

    pub fn routes(self: &Arc<Self>) -> Router<Rolecall> {
        let endpoints = Router::new()
            .route("/.well-known/openid-configuration", get(discovery))
            .route("/keys", get(keys))
            .route("/authorize", get(authorize))
            .route("/token", post(token))
            .route("/userinfo", get(userinfo));
        let graph = Router::new().route("/v1.0/me/transitiveMemberOf", get(graph_groups));
        let nest = |all: Router<Arc<Self>>, realm: &'static Realm| {
            all.nest(&format!("/demo/{}", realm.id), endpoints.clone().layer(Extension(realm)))
        };
        self.realms.iter().fold(graph, nest).with_state(Arc::clone(self))
    }

    pub fn issuer(&self, realm: &Realm) -> String {
        self.app.settings.url(&format!("/demo/{}", realm.id))
    }

    fn codes(&self) -> MutexGuard<'_, HashMap<String, (&'static Realm, &'static Person, AuthorizeRequest)>> {
        self.codes.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn holder(&self, token: &str) -> Option<(&'static Realm, &'static Person)> {
        self.tokens.iter().find(|(known, ..)| known.expose() == token).map(|(_, realm, person)| (*realm, *person))
    }

    fn bearer(&self, headers: &HeaderMap) -> Result<&'static Person, (StatusCode, Json<Value>)> {
        let token = authorization(headers).strip_prefix("Bearer ").unwrap_or_default();
        self.holder(token)
            .map(|(_, person)| person)
            .ok_or_else(|| oauth_error(StatusCode::UNAUTHORIZED, "invalid_token"))
    }

    fn id_token(&self, realm: &Realm, person: &Person, nonce: Option<String>) -> Result<String> {
        let now = self.app.now().timestamp();
        let mut claims = person.token_claims(self.day.load(Ordering::Relaxed));
        let protocol = json!({"iss": self.issuer(realm), "aud": CLIENT_ID, "iat": now, "exp": now + 300});
        claims.extend(protocol.as_object().cloned().unwrap_or_default());
        if let Some(nonce) = nonce {
            claims.extend([("nonce".to_owned(), nonce.into()), ("auth_time".to_owned(), now.into())]);
        }
        let parts = [json!({"alg": "RS256", "kid": "demo"}), claims.into()]
            .map(|part| BASE64_URL.encode(part.to_string()))
            .join(".");
        let mut signature = vec![0; self.key.public_modulus_len()];
        self.key.sign(&RSA_PKCS1_SHA256, &SystemRandom::new(), parts.as_bytes(), &mut signature)?;
        Ok(format!("{parts}.{}", BASE64_URL.encode(signature)))
    }
}

fn authorization(headers: &HeaderMap) -> &str {
    headers.get(header::AUTHORIZATION).and_then(|value| value.to_str().ok()).unwrap_or_default()
}

fn oauth_error(status: StatusCode, error: &str) -> (StatusCode, Json<Value>) {
    (status, Json(json!({"error": error})))
}

async fn discovery(State(provider): Provider, Extension(realm): InRealm) -> Json<Value> {
    let issuer = provider.issuer(realm);
    Json(json!({
        "issuer": issuer,
        "authorization_endpoint": format!("{issuer}/authorize"),
        "token_endpoint": format!("{issuer}/token"),
        "userinfo_endpoint": format!("{issuer}/userinfo"),
        "jwks_uri": format!("{issuer}/keys"),
        "response_types_supported": ["code"],
        "subject_types_supported": ["public"],
        "id_token_signing_alg_values_supported": ["RS256"],
        "code_challenge_methods_supported": ["S256"],
    }))
}

async fn keys(State(provider): Provider) -> Json<Value> {
    let PublicKeyComponents::<Vec<u8>> { n, e } = provider.key.public_key().into();
    Json(
        json!({"keys": [{"kty": "RSA", "use": "sig", "kid": "demo", "n": BASE64_URL.encode(n), "e": BASE64_URL.encode(e)}]}),
    )
}

async fn authorize(
    State(provider): Provider,
    Extension(realm): InRealm,
    Extension(assets): Extension<Assets>,
    uri: axum::http::Uri,
    Query(request): Query<AuthorizeRequest>,
) -> Response {
    if request.client_id != CLIENT_ID
        || request.redirect_uri != Addresses::of(&provider.app.settings, &realm.id).redirect_uri
    {
        return oauth_error(StatusCode::BAD_REQUEST, "invalid_client").into_response();
    }
    let Some(person) = realm.people.iter().find(|person| Some(person.login()) == request.person) else {
        return chooser::page(&assets, realm, uri.query().unwrap_or_default());
    };
    let code = Secret::random().expose().to_owned();
    let query = url::form_urlencoded::Serializer::new(String::new())
        .append_pair("code", &code)
        .append_pair("state", &request.state)
        .finish();
    let callback = format!("{}?{query}", request.redirect_uri);
    provider.codes().insert(code, (realm, person, request));
    Redirect::to(&callback).into_response()
}

async fn token(
    State(provider): Provider,
    Extension(realm): InRealm,
    headers: HeaderMap,
    Form(request): Form<TokenRequest>,
) -> JsonResult {
    let credentials = BASE64_STANDARD.encode(format!("{CLIENT_ID}:{}", provider.client_secret.expose()));
    if authorization(&headers) != format!("Basic {credentials}") {
        return Err(oauth_error(StatusCode::UNAUTHORIZED, "invalid_client"));
    }
    let granted = match request {
        TokenRequest::AuthorizationCode { code, code_verifier, redirect_uri } => {
            let challenge = BASE64_URL.encode(digest::digest(&digest::SHA256, code_verifier.as_bytes()));
            let pending = provider
                .codes()
                .remove(&code)
                .filter(|(.., request)| request.code_challenge == challenge && request.redirect_uri == redirect_uri);
            pending.map(|(realm, person, request)| (realm, person, Some(request.nonce)))
        }
        TokenRequest::RefreshToken { refresh_token } => {
            provider.holder(&refresh_token).map(|(realm, person)| (realm, person, None))
        }
    };
    let granted = granted.filter(|(own, ..)| own.id == realm.id);
    let (_, person, nonce) = granted.ok_or_else(|| oauth_error(StatusCode::BAD_REQUEST, "invalid_grant"))?;
    let id_token = provider
        .id_token(realm, person, nonce)
        .map_err(|_| oauth_error(StatusCode::INTERNAL_SERVER_ERROR, "server_error"))?;
    let token =
        provider.tokens.iter().find(|(.., holder)| std::ptr::eq(*holder, person)).map(|(token, ..)| token.expose());
    Ok(Json(json!({"token_type": "Bearer", "access_token": token, "refresh_token": token, "id_token": id_token})))
}

async fn userinfo(State(provider): Provider, headers: HeaderMap) -> JsonResult {
    Ok(Json(provider.bearer(&headers)?.userinfo().into()))
}

async fn graph_groups(State(provider): Provider, headers: HeaderMap) -> JsonResult {
    let groups = provider
        .bearer(&headers)?
        .graph_groups
        .iter()
        .map(|id| json!({"@odata.type": "#microsoft.graph.group", "id": id}));
    Ok(Json(json!({"value": groups.collect::<Value>()})))
}
