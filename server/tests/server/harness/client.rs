//! An application that has Rolecall as its OpenID provider. It checks signatures without Rolecall's JOSE library.

use aws_lc_rs::signature::{RSA_PKCS1_2048_8192_SHA256, RsaPublicKeyComponents};
use base64::{
    Engine,
    prelude::{BASE64_STANDARD, BASE64_URL_SAFE_NO_PAD},
};
use serde_json::{Value, json};

use super::{Caller, Reply, TestApp, query, text, with};

pub const APPLICATIONS: &str = "/api/v1/applications";
pub const CALLBACK: &str = "https://wiki.example.com/callback";
/// The example in appendix B of RFC 7636.
pub const VERIFIER: &str = "dBjftJeZ4CVP-mB92K27uhbUJU1p1r_wW1gFWFOEjXk";
pub const CHALLENGE: &str = "E9Melhoa2OwvFrEMTJguCHaoeK1t8URWbuGJSstw-cM";

#[derive(Clone)]
pub struct Client {
    pub id: String,
    pub client_id: String,
    /// Empty for a public client.
    pub secret: String,
    /// The application's server, with no credentials attached.
    pub backend: Caller,
}

/// An object of texts as a form or a query.
pub fn fields(object: &Value) -> String {
    let pairs = object.as_object().unwrap().iter().map(|(name, value)| (name, text(value)));
    url::form_urlencoded::Serializer::new(String::new()).extend_pairs(pairs).finish()
}

/// The header (0) or the claims (1) of a JWT, unverified.
pub fn jwt_part(token: &Value, index: usize) -> Value {
    serde_json::from_slice(&BASE64_URL_SAFE_NO_PAD.decode(text(token).split('.').nth(index).unwrap()).unwrap()).unwrap()
}

/// What a redirect to the application's callback tells it.
#[track_caller]
pub fn told(reply: &Reply) -> Value {
    let address = reply.redirect();
    assert!(address.starts_with(&format!("{CALLBACK}?")), "sent to {address}");
    json!(query(&address))
}

impl TestApp {
    /// Registers a sample application with these fields set.
    pub async fn client(&self, changes: Value) -> Client {
        let usual = json!({"name": "Sample wiki", "redirect_uris": [CALLBACK]});
        let made = self.admin.post(APPLICATIONS, with(&usual, changes)).await.expect(201);
        let [id, client_id] = ["id", "client_id"].map(|name| text(&made[name]));
        let secret = made["client_secret"].as_str().unwrap_or_default().to_owned();
        Client { id, client_id, secret, backend: self.browser() }
    }
}

impl Client {
    pub fn path(&self) -> String {
        format!("{APPLICATIONS}/{}", self.id)
    }

    /// A correct authorization request, with these parameters changed.
    pub fn request(&self, changes: Value) -> String {
        let usual = json!({
            "client_id": self.client_id, "redirect_uri": CALLBACK, "response_type": "code",
            "scope": "openid profile email groups roles", "state": "sample state", "nonce": "sample nonce",
            "code_challenge": CHALLENGE, "code_challenge_method": "S256",
        });
        format!("/oauth/authorize?{}", fields(&with(&usual, changes)))
    }

    pub async fn authorize(&self, browser: &Caller, changes: Value) -> Value {
        told(&browser.get(&self.request(changes)).await)
    }

    pub async fn code(&self, browser: &Caller) -> Value {
        text(&self.authorize(browser, json!({})).await["code"]).into()
    }

    /// Posts a form to an endpoint under `/oauth/`, with HTTP Basic.
    pub async fn call(&self, endpoint: &str, form: Value) -> Reply {
        let basic = format!("Basic {}", BASE64_STANDARD.encode(format!("{}:{}", self.client_id, self.secret)));
        self.backend.header("authorization", basic).send("POST", &format!("/oauth/{endpoint}"), fields(&form)).await
    }

    pub async fn redeem(&self, code: &Value, changes: Value) -> Reply {
        let usual = json!({
            "grant_type": "authorization_code", "code": code, "redirect_uri": CALLBACK, "code_verifier": VERIFIER,
        });
        self.call("token", with(&usual, changes)).await
    }

    pub async fn tokens(&self, browser: &Caller) -> Value {
        self.redeem(&self.code(browser).await, json!({})).await.expect(200)
    }

    pub async fn tokens_for(&self, browser: &Caller, scope: &str) -> Value {
        self.redeem(&self.authorize(browser, json!({"scope": scope})).await["code"], json!({})).await.expect(200)
    }

    pub async fn refresh(&self, tokens: &Value) -> Reply {
        self.call("token", json!({"grant_type": "refresh_token", "refresh_token": tokens["refresh_token"]})).await
    }

    pub async fn userinfo(&self, tokens: &Value) -> Reply {
        self.backend.bearer(&text(&tokens["access_token"])).get("/oauth/userinfo").await
    }

    pub async fn introspect(&self, token: &Value) -> Value {
        self.call("introspect", json!({"token": token})).await.expect(200)
    }

    /// None of these tokens works anywhere.
    pub async fn finds_void(&self, tokens: &Value) {
        self.userinfo(tokens).await.oauth_error(401, "invalid_token");
        for kind in ["access_token", "refresh_token"] {
            assert_eq!(self.introspect(&tokens[kind]).await, json!({"active": false}), "{kind}");
        }
        self.refresh(tokens).await.oauth_error(400, "invalid_grant");
    }

    pub async fn published_keys(&self) -> Vec<Value> {
        self.backend.get("/oauth/jwks").await.expect(200)["keys"].as_array().unwrap().clone()
    }

    /// The token's claims, if a published key signed it.
    pub async fn verify(&self, token: &Value) -> Option<Value> {
        let (header, whole) = (jwt_part(token, 0), text(token));
        assert_eq!(header["alg"], "RS256");
        let key = self.published_keys().await.into_iter().find(|key| key["kid"] == header["kid"])?;
        let bytes = |encoded: &str| BASE64_URL_SAFE_NO_PAD.decode(encoded).unwrap();
        let (signed, signature) = whole.rsplit_once('.').unwrap();
        let key = RsaPublicKeyComponents { n: bytes(&text(&key["n"])), e: bytes(&text(&key["e"])) };
        key.verify(&RSA_PKCS1_2048_8192_SHA256, signed.as_bytes(), &bytes(signature)).ok()?;
        Some(jwt_part(token, 1))
    }

    /// The claims about the person, which have to be the same in the ID token, the access token and userinfo.
    pub async fn claims(&self, tokens: &Value) -> Value {
        let userinfo = self.userinfo(tokens).await.expect(200);
        let protocol = json!({
            "iss": null, "aud": null, "iat": null, "exp": null, "nonce": null, "auth_time": null, "jti": null,
            "scope": null, "client_id": null, "authorization_id": null, "sid": null,
        });
        for kind in ["id_token", "access_token"] {
            assert_eq!(with(&self.verify(&tokens[kind]).await.unwrap(), protocol.clone()), userinfo, "{kind}");
        }
        userinfo
    }
}

impl Reply {
    /// An error as RFC 6749 words one.
    #[track_caller]
    pub fn oauth_error(&self, status: u16, error: &str) {
        assert_eq!((self.status, self.json["error"].as_str()), (status, Some(error)), "{self:?}");
        assert_eq!(status == 401, !self.header("www-authenticate").is_empty());
    }
}
