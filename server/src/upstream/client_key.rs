//! The key and certificate of `private_key_jwt`, and the assertions that it signs (RFC 7523).

use aws_lc_rs::{
    digest,
    rand::SystemRandom,
    signature::{self, EcdsaKeyPair, Ed25519KeyPair, KeyPair, RsaKeyPair},
};
use base64::{
    Engine,
    prelude::{BASE64_STANDARD, BASE64_URL_SAFE_NO_PAD},
};
use chrono::TimeDelta;
use rolecall_engine::Timestamp;
use serde_json::json;
use url::Url;

use crate::{
    model::Provider,
    support::{Code, Refusal, Secret},
};

pub(super) const ASSERTION_TYPE: &str = "urn:ietf:params:oauth:client-assertion-type:jwt-bearer";
const LIFETIME: TimeDelta = TimeDelta::minutes(5);
/// For a provider whose clock is behind.
const BACKDATED: TimeDelta = TimeDelta::seconds(30);

/// The label and the bytes of each PEM block. A strict reader would not do: on its way through a terminal, a variable or
/// a YAML file, a key often loses its line breaks, or gains indentation or `\n`.
fn blocks(text: &str) -> impl Iterator<Item = (&str, Option<Vec<u8>>)> {
    text.split("-----BEGIN ").skip(1).filter_map(|block| {
        let (label, rest) = block.split_once("-----")?;
        let body = rest.split_once("-----END")?.0.replace("\\n", "").replace("\\r", "");
        Some((label, BASE64_STANDARD.decode(body.replace(char::is_whitespace, "")).ok()))
    })
}

fn certificates(text: &str) -> impl Iterator<Item = Vec<u8>> {
    blocks(text).filter(|(label, _)| *label == "CERTIFICATE").filter_map(|(_, der)| der)
}

fn to_pem(der: &[u8]) -> String {
    let lines: String = der.chunks(48).map(|line| BASE64_STANDARD.encode(line) + "\n").collect();
    format!("-----BEGIN CERTIFICATE-----\n{lines}-----END CERTIFICATE-----\n")
}

/// Only the certificates in the text, which may also have the private key.
pub fn certificates_in(text: &str) -> String {
    certificates(text).map(|der| to_pem(&der)).collect()
}

pub(crate) enum ClientKey {
    Rsa(RsaKeyPair),
    /// With the name of its algorithm.
    Ecdsa(EcdsaKeyPair, &'static str),
    Ed25519(Ed25519KeyPair),
}

impl ClientKey {
    /// The error goes after the field's name.
    pub fn read(pem: &Secret) -> Result<Self, &'static str> {
        let (label, der) = blocks(pem.expose()).find(|(label, _)| label.ends_with("PRIVATE KEY")).ok_or(
            "must be a private key in PEM, which starts with a line that has `BEGIN` and `PRIVATE KEY`; `openssl pkcs12 -nodes` gets one out of a .pfx file",
        )?;
        if label.contains("ENCRYPTED") || pem.expose().contains("Proc-Type:") {
            return Err("has a passphrase; `openssl pkey` writes it without one");
        }
        let der = der.ok_or("is damaged: it is not base64")?;
        let on_curve = |curve, name| EcdsaKeyPair::from_private_key_der(curve, &der).map(|key| Self::Ecdsa(key, name));
        (RsaKeyPair::from_pkcs8(&der).or_else(|_| RsaKeyPair::from_der(&der)).map(Self::Rsa))
            .or_else(|_| on_curve(&signature::ECDSA_P256_SHA256_FIXED_SIGNING, "ES256"))
            .or_else(|_| on_curve(&signature::ECDSA_P384_SHA384_FIXED_SIGNING, "ES384"))
            .or_else(|_| Ed25519KeyPair::from_pkcs8_maybe_unchecked(&der).map(Self::Ed25519))
            .map_err(|_| "must be a whole RSA key of 2,048 to 8,192 bits, or a P-256, P-384 or Ed25519 key, and not in OpenSSH's format")
    }

    /// Of the certificates in the text, the one that is for this key.
    pub fn own_certificate(&self, text: &str) -> Option<String> {
        let public = match self {
            Self::Rsa(key) => key.public_key().as_ref(),
            Self::Ecdsa(key, _) => key.public_key().as_ref(),
            Self::Ed25519(key) => key.public_key().as_ref(),
        };
        certificates(text).find(|der| der.windows(public.len()).any(|part| part == public)).map(|der| to_pem(&der))
    }

    fn algorithm(&self) -> &'static str {
        match self {
            Self::Rsa(_) => "RS256",
            Self::Ecdsa(_, name) => name,
            Self::Ed25519(_) => "EdDSA",
        }
    }

    fn sign(&self, message: &[u8]) -> Option<Vec<u8>> {
        match self {
            Self::Rsa(key) => {
                let mut signed = vec![0; key.public_modulus_len()];
                key.sign(&signature::RSA_PKCS1_SHA256, &SystemRandom::new(), message, &mut signed).ok().map(|()| signed)
            }
            Self::Ecdsa(key, _) => key.sign(&SystemRandom::new(), message).ok().map(|signed| signed.as_ref().to_vec()),
            Self::Ed25519(key) => key.try_sign(message).ok().map(|signed| signed.as_ref().to_vec()),
        }
    }
}

/// For one request. Entra and Okta take only the token endpoint as its audience, and Auth0 and ZITADEL the issuer.
pub(super) fn assertion(provider: &Provider, endpoint: &Url, now: Timestamp) -> Result<String, Refusal> {
    let unusable = |problem: &str| Refusal::new(Code::ClientRejected, format!("`clientKey` {problem}."));
    let key = ClientKey::read(&provider.client_secret).map_err(unusable)?;
    let mut header = json!({"alg": key.algorithm(), "typ": "JWT"});
    if let Some(id) = &provider.client_key_id {
        header["kid"] = id.as_str().into();
    }
    if let Some(der) = provider.client_certificate.as_deref().and_then(|pem| certificates(pem).next()) {
        for (name, hash) in [("x5t", &digest::SHA1_FOR_LEGACY_USE_ONLY), ("x5t#S256", &digest::SHA256)] {
            header[name] = BASE64_URL_SAFE_NO_PAD.encode(digest::digest(hash, &der)).into();
        }
    }
    let (client, from) = (&provider.client_id, now - BACKDATED);
    let claims = json!({
        "iss": client,
        "sub": client,
        "aud": if provider.issuer_as_audience { &provider.issuer } else { endpoint.as_str() },
        "jti": Secret::random().expose(),
        "iat": from.timestamp(),
        "nbf": from.timestamp(),
        "exp": (from + LIFETIME).timestamp(),
    });
    let message = [header, claims].map(|part| BASE64_URL_SAFE_NO_PAD.encode(part.to_string())).join(".");
    let signed = key.sign(message.as_bytes()).ok_or_else(|| unusable("cannot sign"))?;
    Ok(format!("{message}.{}", BASE64_URL_SAFE_NO_PAD.encode(signed)))
}
