//! An OpenID provider on loopback. It runs a true code flow, and misbehaves as its script says.

use std::{
    collections::{HashMap, VecDeque},
    sync::{Arc, Mutex, MutexGuard},
};

use aws_lc_rs::digest::{SHA256, digest};
use axum::{
    Router,
    extract::State,
    http::{HeaderMap, StatusCode, Uri},
    response::{AppendHeaders, IntoResponse, Response},
};
use base64::{Engine, prelude::BASE64_STANDARD};
use rolecall_server::{Clock, Secret};
use serde_json::{Value, json};
use tokio::sync::watch;
use url::Url;

use super::{Key, eventually, form, keys::base64, listen, query, with};

pub const CLIENT_ID: &str = "rolecall";
pub const CLIENT_SECRET: &str = "sample-client-secret";
pub const LOGOUT_EVENT: &str = "http://schemas.openid.net/event/backchannel-logout";

/// The last part of each endpoint's path.
pub const DISCOVERY: &str = "openid-configuration";
pub const KEYS: &str = "keys";
pub const TOKEN: &str = "token";
pub const USERINFO: &str = "userinfo";
pub const GRAPH: &str = "transitiveMemberOf";
pub const CLOUD_IDENTITY: &str = "memberships:searchDirectGroups";

#[derive(Debug, Clone)]
pub struct Answer {
    status: u16,
    header: Option<(&'static str, String)>,
    body: String,
}

impl Answer {
    pub fn new(status: u16, body: impl ToString) -> Self {
        Self { status, header: None, body: body.to_string() }
    }

    pub fn header(self, name: &'static str, value: impl ToString) -> Self {
        Self { header: Some((name, value.to_string())), ..self }
    }

    pub fn oauth_error(status: u16, error: &str) -> Self {
        Self::new(status, json!({"error": error}))
    }
}

/// How the provider behaves. A `Value` is laid over the usual document, in which a null removes a member.
#[derive(Default)]
pub struct Script {
    pub issuer: String,
    pub client_id: String,
    pub client_secret: String,
    pub redirect_uri: String,
    pub secret_in_body: bool,
    pub discovery: Value,
    pub published: Vec<Key>,
    pub signer: Key,
    pub header: Value,
    pub id_token: Value,
    pub token_response: Value,
    /// Laid over `{sub}`.
    pub userinfo: Value,
    pub refused_scopes: Vec<&'static str>,
    /// Each claim is left out of the ID token and userinfo unless its scope was asked for.
    pub scoped_claims: Vec<(&'static str, &'static str)>,
    /// Refresh tokens are single-use.
    pub issues_refresh_tokens: bool,
    pub graph_pages: Vec<Value>,
    /// The addresses on each page of Cloud Identity's answer.
    pub google_pages: Vec<Vec<&'static str>>,
    /// If set, access tokens are JWTs with these claims laid over the usual ones.
    pub access_token: Option<Value>,
    /// The client sends no secret.
    pub is_public_client: bool,
    /// The query or form of the last request to each endpoint.
    pub last_request: HashMap<String, HashMap<String, String>>,
    /// The endpoint of each request so far, and every code and token handed out.
    pub calls: Vec<String>,
    pub issued: Vec<String>,
    pub last_id_token: String,
    origin: String,
    clock: Clock,
    people: HashMap<String, Value>,
    codes: HashMap<String, Consent>,
    access_tokens: HashMap<String, Consent>,
    refresh_tokens: HashMap<String, Consent>,
    failures: HashMap<String, Answer>,
    next_answers: HashMap<String, VecDeque<Answer>>,
    gates: HashMap<String, watch::Receiver<()>>,
}

#[derive(Clone)]
struct Consent {
    subject: String,
    request: HashMap<String, String>,
}

#[derive(Clone)]
pub struct Provider(Arc<Mutex<Script>>);

impl Provider {
    pub async fn start(clock: &Clock) -> Self {
        let (listener, origin) = listen().await;
        let provider = Self::at(&origin, clock);
        tokio::spawn(axum::serve(listener, provider.router()).into_future());
        provider
    }

    /// For a caller that serves [`Self::router`] at `origin` itself.
    pub fn at(origin: &str, clock: &Clock) -> Self {
        Self(Arc::new(Mutex::new(Script {
            issuer: origin.into(),
            origin: origin.into(),
            client_id: CLIENT_ID.into(),
            client_secret: CLIENT_SECRET.into(),
            published: vec![Key::Rsa, Key::Ec],
            issues_refresh_tokens: true,
            clock: clock.clone(),
            ..Script::default()
        })))
    }

    pub fn router(&self) -> Router {
        Router::new().fallback(serve).with_state(self.clone())
    }

    pub fn script(&self) -> MutexGuard<'_, Script> {
        self.0.lock().unwrap()
    }

    pub fn origin(&self) -> String {
        self.script().origin.clone()
    }

    pub fn issuer(&self) -> String {
        self.script().issuer.clone()
    }

    pub fn calls(&self, endpoint: &str) -> usize {
        self.script().calls.iter().filter(|called| *called == endpoint).count()
    }

    /// What the provider says about this person from now on.
    pub fn knows(&self, person: &Value) {
        self.script().people.insert(person["sub"].as_str().unwrap().into(), person.clone());
    }

    /// Until [`Self::mend`].
    pub fn fail(&self, endpoint: &str, answer: Answer) {
        self.script().failures.insert(endpoint.into(), answer);
    }

    /// As when they run out.
    pub fn forget_tokens(&self) {
        let mut script = self.script();
        script.access_tokens.clear();
        script.refresh_tokens.clear();
    }

    pub fn mend(&self) {
        self.script().failures.clear();
    }

    pub fn answer_once(&self, endpoint: &str, answer: Answer) {
        self.script().next_answers.entry(endpoint.into()).or_default().push_back(answer);
    }

    /// The next answer of the endpoint is worked out at once, and not sent until the result is dropped.
    pub fn hold(&self, endpoint: &str) -> watch::Sender<()> {
        let (release, gate) = watch::channel(());
        self.script().gates.insert(endpoint.into(), gate);
        release
    }

    pub async fn is_holding(&self) {
        eventually(async || self.script().gates.is_empty()).await;
    }

    /// The person arrives at the authorization endpoint and signs in. Returns the address that they are sent back to.
    pub fn authorize(&self, address: &str, person: &Value) -> String {
        self.knows(person);
        let (mut script, request) = (self.script(), query(address));
        assert!(address.starts_with(&format!("{}/authorize?", script.origin)), "sent to {address}");
        assert_eq!((&request["client_id"], &request["redirect_uri"]), (&script.client_id, &script.redirect_uri));
        assert_eq!((&*request["response_type"], &*request["code_challenge_method"]), ("code", "S256"));

        let outcome = if request["scope"].split(' ').any(|scope| script.refused_scopes.contains(&scope)) {
            ("error", "invalid_scope".to_owned())
        } else {
            let code = script.secret();
            let consent = Consent { subject: person["sub"].as_str().unwrap().into(), request: request.clone() };
            script.codes.insert(code.clone(), consent);
            ("code", code)
        };
        Url::parse_with_params(&script.redirect_uri, [outcome, ("state", request["state"].clone())]).unwrap().into()
    }

    pub fn id_token(&self, person: &Value) -> String {
        self.script().sign(person)
    }

    pub fn logout_token(&self, claims: Value) -> String {
        let usual = json!({"jti": Secret::random().expose(), "events": {LOGOUT_EVENT: {}}});
        self.script().sign(&with(&usual, claims))
    }
}

async fn serve(State(provider): State<Provider>, uri: Uri, headers: HeaderMap, body: String) -> Response {
    let endpoint = uri.path().rsplit('/').next().unwrap();
    let authorization = headers.get("authorization").map_or("", |value| value.to_str().unwrap());
    let (answer, gate) = {
        let mut script = provider.script();
        script.calls.push(endpoint.into());
        script.last_request.insert(endpoint.into(), form(uri.query().unwrap_or(&body)));
        let next = script.next_answers.get_mut(endpoint).and_then(VecDeque::pop_front);
        let scripted = next.or_else(|| script.failures.get(endpoint).cloned());
        (scripted.unwrap_or_else(|| script.answer(&uri, authorization, &body)), script.gates.remove(endpoint))
    };
    if let Some(mut gate) = gate {
        _ = gate.changed().await;
    }
    let status = StatusCode::from_u16(answer.status).unwrap();
    (status, [("content-type", "application/json")], AppendHeaders(answer.header), answer.body).into_response()
}

impl Script {
    fn secret(&mut self) -> String {
        self.issued.push(Secret::random().expose().into());
        self.issued.last().unwrap().clone()
    }

    fn sign(&mut self, claims: &Value) -> String {
        let now = self.clock.now().timestamp();
        let usual = json!({"iss": self.issuer, "aud": self.client_id, "iat": now, "exp": now + 3600});
        let token = self.signer.sign(&self.header, &with(&with(&usual, claims.clone()), self.id_token.clone()));
        self.issued.push(token.clone());
        token
    }

    fn answer(&mut self, uri: &Uri, authorization: &str, body: &str) -> Answer {
        let origin = &self.origin;
        let discovery = format!("{}/.well-known/{DISCOVERY}", self.issuer[origin.len()..].trim_end_matches('/'));
        let consent = authorization.strip_prefix("Bearer ").and_then(|token| self.access_tokens.get(token));
        let document = match (uri.path(), consent) {
            (path, _) if path == discovery => {
                let usual = json!({
                    "issuer": self.issuer,
                    "authorization_endpoint": format!("{origin}/authorize"),
                    "token_endpoint": format!("{origin}/token"),
                    "userinfo_endpoint": format!("{origin}/userinfo"),
                    "end_session_endpoint": format!("{origin}/end-session"),
                    "jwks_uri": format!("{origin}/keys"),
                    "id_token_signing_alg_values_supported": ["RS256", "ES256"],
                    "scopes_supported": ["openid", "profile", "email"],
                });
                with(&usual, self.discovery.clone())
            }
            ("/keys", _) => json!({"keys": self.published.iter().map(|key| key.jwk()).collect::<Vec<_>>()}),
            ("/token", _) => return self.token(authorization, &form(body)),
            ("/userinfo", Some(consent)) => {
                self.in_scope(consent, with(&json!({"sub": consent.subject}), self.userinfo.clone()))
            }
            ("/v1.0/me/transitiveMemberOf", Some(_)) => {
                let page = form(uri.query().unwrap_or_default()).get("page").map_or(0, |page| page.parse().unwrap());
                let next =
                    (page + 1 < self.graph_pages.len()).then(|| format!("{origin}{}?page={}", uri.path(), page + 1));
                with(&json!({"value": self.graph_pages[page]}), json!({"@odata.nextLink": next}))
            }
            ("/v1/groups/-/memberships:searchDirectGroups", Some(_)) => {
                let page = self.last_request[CLOUD_IDENTITY].get("pageToken").map_or(0, |page| page.parse().unwrap());
                let groups = self.google_pages.get(page).into_iter().flatten();
                let groups = Vec::from_iter(groups.map(|address| json!({"groupKey": {"id": address}})));
                let next = (page + 1 < self.google_pages.len()).then(|| (page + 1).to_string());
                with(&json!({}), json!({"memberships": (!groups.is_empty()).then_some(groups), "nextPageToken": next}))
            }
            ("/userinfo" | "/v1.0/me/transitiveMemberOf" | "/v1/groups/-/memberships:searchDirectGroups", None) => {
                return Answer::oauth_error(401, "invalid_token");
            }
            _ => return Answer::new(404, ""),
        };
        Answer::new(200, document)
    }

    fn in_scope(&self, consent: &Consent, mut claims: Value) -> Value {
        for (claim, scope) in &self.scoped_claims {
            if !consent.request["scope"].split(' ').any(|asked| asked == *scope) {
                claims.as_object_mut().unwrap().remove(*claim);
            }
        }
        claims
    }

    /// In Basic authentication, RFC 6749 has the id and the secret form-encoded first.
    fn credentials(&self, authorization: &str, request: &HashMap<String, String>) -> Option<(String, String)> {
        if self.is_public_client {
            let has_none = authorization.is_empty() && !request.contains_key("client_secret");
            return request.get("client_id").cloned().zip(has_none.then(|| self.client_secret.clone()));
        }
        if self.secret_in_body {
            return request.get("client_id").cloned().zip(request.get("client_secret").cloned());
        }
        let pair = String::from_utf8(BASE64_STANDARD.decode(authorization.strip_prefix("Basic ")?).ok()?).ok()?;
        let [id, secret] = pair.split(':').collect::<Vec<_>>()[..] else { return None };
        let mut decoded = form(&format!("id={id}&secret={secret}"));
        decoded.remove("id").zip(decoded.remove("secret"))
    }

    fn token(&mut self, authorization: &str, request: &HashMap<String, String>) -> Answer {
        if self.credentials(authorization, request) != Some((self.client_id.clone(), self.client_secret.clone())) {
            return Answer::oauth_error(401, "invalid_client");
        }
        let field = |name: &str| request.get(name).map_or("", String::as_str);
        let consent = match field("grant_type") {
            "authorization_code" => self.codes.remove(field("code")).filter(|consent| {
                let challenge = base64(digest(&SHA256, field("code_verifier").as_bytes()));
                consent.request["code_challenge"] == challenge && field("redirect_uri") == self.redirect_uri
            }),
            "refresh_token" => self.refresh_tokens.remove(field("refresh_token")),
            _ => return Answer::oauth_error(400, "unsupported_grant_type"),
        };
        let Some(consent) = consent else { return Answer::oauth_error(400, "invalid_grant") };

        let nonce = consent.request.get("nonce").filter(|_| field("grant_type") == "authorization_code");
        let claims = self.in_scope(&consent, self.people[&consent.subject].clone());
        self.last_id_token = self.sign(&with(&claims, json!({"nonce": nonce})));
        let (mut access_token, refresh_token) = (self.secret(), self.issues_refresh_tokens.then(|| self.secret()));
        if let Some(changes) = self.access_token.clone() {
            let usual =
                json!({"sub": consent.subject, "aud": "sample-api", "azp": self.client_id, "jti": access_token});
            let now = self.clock.now().timestamp();
            let usual = with(&usual, json!({"iss": self.issuer, "iat": now, "exp": now + 300}));
            access_token = self.signer.sign(&json!({"typ": "at+jwt"}), &with(&usual, changes));
        }
        self.access_tokens.insert(access_token.clone(), consent.clone());
        self.refresh_tokens.extend(refresh_token.clone().map(|token| (token, consent)));
        let usual = json!({"token_type": "Bearer", "access_token": access_token, "id_token": self.last_id_token});
        Answer::new(200, with(&with(&usual, json!({"refresh_token": refresh_token})), self.token_response.clone()))
    }
}
