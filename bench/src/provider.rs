//! The least that an OpenID provider has to do. It keeps no state but a count, so it costs each peer the same.

use std::{
    collections::HashMap,
    sync::{
        Arc,
        atomic::{AtomicUsize, Ordering::Relaxed},
    },
};

use anyhow::Result;
use aws_lc_rs::{
    rand::SystemRandom,
    rsa::{self, KeySize},
    signature::{ECDSA_P256_SHA256_FIXED_SIGNING, EcdsaKeyPair, KeyPair, RSA_PKCS1_SHA256},
};
use axum::{
    Form, Json, Router,
    extract::{Query, State},
    http::{HeaderMap, StatusCode, header},
    response::Redirect,
    routing::{get, post},
    serve::ListenerExt,
};
use base64::{Engine, prelude::BASE64_URL_SAFE_NO_PAD as BASE64};
use serde::Deserialize;
use serde_json::{Value, json};
use tokio::net::TcpListener;

use crate::company::Company;

pub const CLIENT_ID: &str = "bench";
pub const CLIENT_SECRET: &str = "sample-client-secret";

pub struct Provider {
    pub issuer: String,
    pub refreshes: AtomicUsize,
    company: Company,
    rsa: rsa::KeyPair,
    ec: EcdsaKeyPair,
}

#[derive(Deserialize)]
struct Authorization {
    redirect_uri: url::Url,
    state: String,
    nonce: String,
    /// Stands in for the sign-in form.
    person: usize,
}

impl Provider {
    pub async fn start(company: Company) -> Result<Arc<Self>> {
        let listener = TcpListener::bind("127.0.0.1:0").await?;
        let provider = Arc::new(Self {
            issuer: format!("http://{}", listener.local_addr()?),
            refreshes: AtomicUsize::new(0),
            company,
            rsa: rsa::KeyPair::generate(KeySize::Rsa2048)?,
            ec: EcdsaKeyPair::generate(&ECDSA_P256_SHA256_FIXED_SIGNING)?,
        });
        let site = Router::new()
            .route("/.well-known/openid-configuration", get(discovery))
            .route("/keys", get(keys))
            .route("/authorize", get(authorize))
            .route("/token", post(token))
            .route("/userinfo", get(userinfo))
            .with_state(Arc::clone(&provider));
        tokio::spawn(axum::serve(listener.tap_io(|socket| _ = socket.set_nodelay(true)), site).into_future());
        Ok(provider)
    }

    fn unsigned(&self, algorithm: &str, person: usize, nonce: &str) -> String {
        let (mut claims, now) = (self.company.person(person), chrono::Utc::now().timestamp());
        let protocol = json!({"iss": self.issuer, "aud": CLIENT_ID, "iat": now, "exp": now + 3600, "nonce": nonce});
        for (name, value) in protocol.as_object().into_iter().flatten() {
            claims[name] = value.clone();
        }
        [json!({"alg": algorithm, "kid": algorithm}), claims].map(|part| BASE64.encode(part.to_string())).join(".")
    }

    /// Signed with ES256, which is quick enough to make 100,000 of.
    pub fn bearer_token(&self, person: usize) -> Result<String> {
        let unsigned = self.unsigned("ES256", person, "");
        Ok(format!("{unsigned}.{}", BASE64.encode(self.ec.sign(&SystemRandom::new(), unsigned.as_bytes())?)))
    }

    fn id_token(&self, person: usize, nonce: &str) -> Option<String> {
        let (unsigned, mut signature) = (self.unsigned("RS256", person, nonce), vec![0; self.rsa.public_modulus_len()]);
        self.rsa.sign(&RSA_PKCS1_SHA256, &SystemRandom::new(), unsigned.as_bytes(), &mut signature).ok()?;
        Some(format!("{unsigned}.{}", BASE64.encode(signature)))
    }
}

async fn discovery(State(provider): State<Arc<Provider>>) -> Json<Value> {
    let issuer = &provider.issuer;
    Json(json!({
        "issuer": issuer,
        "authorization_endpoint": format!("{issuer}/authorize"),
        "token_endpoint": format!("{issuer}/token"),
        "userinfo_endpoint": format!("{issuer}/userinfo"),
        "jwks_uri": format!("{issuer}/keys"),
        "response_types_supported": ["code"],
        "id_token_signing_alg_values_supported": ["RS256", "ES256"],
    }))
}

async fn keys(State(provider): State<Arc<Provider>>) -> Json<Value> {
    let (rsa, point) = (provider.rsa.public_key(), provider.ec.public_key().as_ref());
    let n = BASE64.encode(rsa.modulus().big_endian_without_leading_zero());
    let (x, y) = (BASE64.encode(&point[1..33]), BASE64.encode(&point[33..]));
    Json(json!({"keys": [
        {"kty": "RSA", "kid": "RS256", "alg": "RS256", "use": "sig", "n": n, "e": "AQAB"},
        {"kty": "EC", "kid": "ES256", "alg": "ES256", "use": "sig", "crv": "P-256", "x": x, "y": y},
    ]}))
}

async fn authorize(Query(mut request): Query<Authorization>) -> Redirect {
    let code = format!("{}.{}", request.person, request.nonce);
    request.redirect_uri.query_pairs_mut().append_pair("code", &code).append_pair("state", &request.state);
    Redirect::to(request.redirect_uri.as_str())
}

async fn token(
    State(provider): State<Arc<Provider>>,
    Form(form): Form<HashMap<String, String>>,
) -> Result<Json<Value>, StatusCode> {
    let tokens = || {
        let grant = form.get("code").or(form.get("refresh_token"))?;
        provider.refreshes.fetch_add(form.contains_key("refresh_token").into(), Relaxed);
        let (person, nonce) = grant.split_once('.')?;
        let id_token = provider.id_token(person.parse().ok()?, nonce)?;
        Some(json!({
            "token_type": "Bearer", "access_token": person, "expires_in": 3600, "id_token": id_token, "refresh_token": grant,
        }))
    };
    tokens().map(Json).ok_or(StatusCode::BAD_REQUEST)
}

async fn userinfo(State(provider): State<Arc<Provider>>, headers: HeaderMap) -> Result<Json<Value>, StatusCode> {
    let person = || headers.get(header::AUTHORIZATION)?.to_str().ok()?.strip_prefix("Bearer ")?.parse().ok();
    person().map(|person| Json(provider.company.person(person))).ok_or(StatusCode::UNAUTHORIZED)
}
