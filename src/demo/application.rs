//! The demo's sample application. It knows Rolecall only as any application would: over HTTP, as an OpenID provider.

use std::{
    collections::HashMap,
    sync::{Arc, Mutex, MutexGuard, PoisonError},
};

use anyhow::{Context, Result, ensure};
use aws_lc_rs::digest;
use axum::{
    Extension, Router,
    extract::{Query, State},
    http::{HeaderMap, header},
    response::{IntoResponse, Redirect, Response},
    routing::{get, post},
};
use base64::{Engine, prelude::BASE64_URL_SAFE_NO_PAD};
use jsonwebtoken::{Algorithm, DecodingKey, Validation, jwk::JwkSet};
use leptos::prelude::*;
use rolecall_app::Assets;
use rolecall_server::{Actor, Rolecall, Secret, applications, http::cookies};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

pub const HOME: &str = "/demo/app";
const COOKIE: &str = "sample_application";
pub const TITLE: &str = "Sample application";

/// The application's client registration at Rolecall.
#[derive(Serialize, Deserialize)]
pub struct Registration {
    pub id: String,
    client_id: String,
    client_secret: String,
}

pub struct SampleApplication {
    issuer: String,
    client_id: String,
    client_secret: Secret,
    client: reqwest::Client,
    /// By the value of the browser's cookie, which is also the `state`.
    sessions: Mutex<HashMap<String, Session>>,
}

#[derive(Clone)]
enum Session {
    SigningIn { verifier: Secret },
    SignedIn { tokens: Value, claims: Value },
    Failed(String),
}

type Sample = State<Arc<SampleApplication>>;

impl Registration {
    pub async fn create(app: &Rolecall) -> Result<Self> {
        let settings = json!({
            "name": TITLE,
            "redirect_uris": [app.settings.url("/demo/app/callback")],
            "homepage_uri": app.settings.url(HOME),
            "post_logout_redirect_uris": [app.settings.url(HOME)],
            "claim_mappings": [
                {"claim": "permissions", "value": "${permissions}"},
                {"claim": "environments", "value": "${environment}", "required_scope": "roles"},
            ],
        });
        let (view, client_secret) = applications::create(app, &Actor::command_line(), settings).await?;
        Ok(Self { id: view.id, client_id: view.client_id, client_secret: client_secret.expose().to_owned() })
    }
}

impl SampleApplication {
    pub fn new(app: &Rolecall, registration: &Registration) -> Result<Arc<Self>> {
        let client = reqwest::Client::builder().no_proxy().build()?;
        Ok(Arc::new(Self {
            issuer: app.settings.url(""),
            client_id: registration.client_id.clone(),
            client_secret: Secret::new(&registration.client_secret),
            client,
            sessions: Mutex::default(),
        }))
    }

    pub fn routes(self: &Arc<Self>) -> Router<Rolecall> {
        Router::new()
            .route(HOME, get(home))
            .route("/demo/app/sign-in", get(sign_in))
            .route("/demo/app/callback", get(callback))
            .route("/demo/app/refresh", post(refresh))
            .route("/demo/app/sign-out", post(sign_out))
            .with_state(Arc::clone(self))
    }

    fn sessions(&self) -> MutexGuard<'_, HashMap<String, Session>> {
        self.sessions.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn session(&self, headers: &HeaderMap) -> Option<(String, Session)> {
        let (_, key) = cookies(headers).find(|(name, _)| name == COOKIE)?;
        self.sessions().get(&key).cloned().map(|session| (key, session))
    }

    fn url(&self, path: &str, query: &[(&str, &str)]) -> String {
        format!(
            "{}{path}?{}",
            self.issuer,
            url::form_urlencoded::Serializer::new(String::new()).extend_pairs(query).finish()
        )
    }

    /// Calls the token endpoint, verifies the ID token, and keeps the outcome for the browser to see.
    async fn fetch_tokens(&self, key: String, form: &[(&str, &str)]) -> Redirect {
        let outcome = async {
            let request = self
                .client
                .post(format!("{}/oauth/token", self.issuer))
                .basic_auth(&self.client_id, Some(self.client_secret.expose()));
            let tokens: Value = request.form(form).send().await?.json().await?;
            ensure!(tokens["error"].is_null(), "{}", tokens["error_description"].as_str().unwrap_or_default());
            let id_token = tokens["id_token"].as_str().unwrap_or_default();
            let keys: JwkSet = self.client.get(format!("{}/oauth/jwks", self.issuer)).send().await?.json().await?;
            let signer = keys
                .find(&jsonwebtoken::decode_header(id_token)?.kid.unwrap_or_default())
                .context("The signing key is unknown.")?;
            let mut validation = Validation::new(Algorithm::RS256);
            validation.set_issuer(&[&self.issuer]);
            validation.set_audience(&[&self.client_id]);
            let claims = jsonwebtoken::decode(id_token, &DecodingKey::from_jwk(signer)?, &validation)?.claims;
            Ok(Session::SignedIn { tokens, claims })
        };
        let session = outcome.await.unwrap_or_else(|error| Session::Failed(error.to_string()));
        self.sessions().insert(key, session);
        Redirect::to(HOME)
    }
}

async fn home(State(sample): Sample, Extension(assets): Extension<Assets>, headers: HeaderMap) -> Response {
    let session = sample.session(&headers).map(|(_, session)| session);
    let Some(Session::SignedIn { claims, .. }) = session else {
        let failure = if let Some(Session::Failed(reason)) = session {
            Some(view! { <div class="callout bad">{reason}</div> })
        } else {
            None
        };
        let lead = "This stands in for one of your applications. It signs people in through Rolecall, and never sees their provider.";
        return super::page::render(
            &assets,
            TITLE,
            lead,
            view! {
                {failure}
                <p>
                    <a class="button primary" href="/demo/app/sign-in">
                        "Sign in with Rolecall"
                    </a>
                </p>
            }
            .into_any(),
        );
    };
    let content = view! {
        <div class="actions">
            <form method="post" action="/demo/app/refresh">
                <button class="button primary">"Refresh"</button>
            </form>
            <a class="button" href="/">
                "Open Rolecall"
            </a>
            <form method="post" action="/demo/app/sign-out">
                <button class="button">"Sign out"</button>
            </form>
        </div>
        <pre>{serde_json::to_string_pretty(&claims).unwrap_or_default()}</pre>
    };
    super::page::render(
        &assets,
        TITLE,
        "These are the claims of your ID token. Change a rule in the console, then refresh, and they follow.",
        content.into_any(),
    )
}

async fn sign_in(State(sample): Sample) -> impl IntoResponse {
    let (key, verifier) = (Secret::random().expose().to_owned(), Secret::random());
    let challenge = BASE64_URL_SAFE_NO_PAD.encode(digest::digest(&digest::SHA256, verifier.expose().as_bytes()));
    let query = [
        ("response_type", "code"),
        ("client_id", &sample.client_id),
        ("redirect_uri", &format!("{}/demo/app/callback", sample.issuer)),
        ("scope", "openid profile email groups roles"),
        ("state", &key),
        ("code_challenge", &challenge),
        ("code_challenge_method", "S256"),
    ];
    let response = (
        [(header::SET_COOKIE, format!("{COOKIE}={key}; Path={HOME}; HttpOnly; SameSite=Lax"))],
        Redirect::to(&sample.url("/oauth/authorize", &query)),
    );
    sample.sessions().insert(key, Session::SigningIn { verifier });
    response
}

async fn callback(State(sample): Sample, headers: HeaderMap, Query(query): Query<HashMap<String, String>>) -> Redirect {
    let Some((key, Session::SigningIn { verifier })) =
        sample.session(&headers).filter(|(key, _)| query.get("state") == Some(key))
    else {
        return Redirect::to(HOME);
    };
    let Some(code) = query.get("code") else {
        sample.sessions().insert(key, Session::Failed(query.get("error_description").cloned().unwrap_or_default()));
        return Redirect::to(HOME);
    };
    let redirect_uri = format!("{}/demo/app/callback", sample.issuer);
    sample
        .fetch_tokens(
            key,
            &[
                ("grant_type", "authorization_code"),
                ("code", code),
                ("redirect_uri", &redirect_uri),
                ("code_verifier", verifier.expose()),
            ],
        )
        .await
}

async fn refresh(State(sample): Sample, headers: HeaderMap) -> Redirect {
    let Some((key, Session::SignedIn { tokens, .. })) = sample.session(&headers) else { return Redirect::to(HOME) };
    sample
        .fetch_tokens(
            key,
            &[("grant_type", "refresh_token"), ("refresh_token", tokens["refresh_token"].as_str().unwrap_or_default())],
        )
        .await
}

async fn sign_out(State(sample): Sample, headers: HeaderMap) -> Redirect {
    let Some((key, Session::SignedIn { tokens, .. })) = sample.session(&headers) else { return Redirect::to(HOME) };
    sample.sessions().remove(&key);
    let (hint, return_to) = (tokens["id_token"].as_str().unwrap_or_default(), format!("{}{HOME}", sample.issuer));
    Redirect::to(&sample.url("/oauth/logout", &[("id_token_hint", hint), ("post_logout_redirect_uri", &return_to)]))
}
