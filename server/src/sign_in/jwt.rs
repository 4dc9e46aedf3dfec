//! Reading a provider's token, and checking its signature.

use base64::{
    Engine, alphabet,
    engine::{DecodePaddingMode, GeneralPurpose, GeneralPurposeConfig},
};
use openidconnect::{
    JsonWebKey,
    core::{CoreJsonWebKeySet, CoreJwsSigningAlgorithm},
};
use rolecall_engine::{Claims, MAX_CLAIMS_BYTES};
use serde_json::Value;

use super::signature;
use crate::{
    model::Provider,
    runtime::Rolecall,
    support::{Code, Refusal},
    upstream::{key_id, quote_provider},
};

const BASE64: GeneralPurpose = GeneralPurpose::new(
    &alphabet::URL_SAFE,
    GeneralPurposeConfig::new().with_decode_padding_mode(DecodePaddingMode::Indifferent),
);

/// A parsed token. Nothing in it is verified yet.
pub(crate) struct Jwt<'a> {
    pub(super) header: Value,
    pub unverified_claims: Claims,
    signed_part: &'a str,
    signature: Vec<u8>,
}

pub(super) fn malformed(detail: &str) -> Refusal {
    Refusal::new(Code::MalformedToken, detail)
}

impl<'a> Jwt<'a> {
    pub fn parse(token: &'a str) -> Result<Self, Refusal> {
        if token.len() > MAX_CLAIMS_BYTES {
            return Err(Refusal::new(Code::OverLimit, "The token is larger than the limit of 1 MiB."));
        }
        let (header, payload, signature) = match token.splitn(6, '.').collect::<Vec<_>>()[..] {
            [header, payload, signature] => (header, payload, signature),
            [_, _, _, _, _] => return Err(Refusal::new(Code::EncryptedToken, "The token is encrypted (a JWE).")),
            _ => return Err(malformed("The token is not a JWT, which has three parts separated by dots.")),
        };
        let decode = |part: &str| BASE64.decode(part).map_err(|_| malformed("The token is not valid base64url."));
        Ok(Self {
            header: serde_json::from_slice(&decode(header)?)
                .map_err(|_| malformed("The token's header is not JSON."))?,
            unverified_claims: Claims::parse(&decode(payload)?)?,
            signed_part: &token[..header.len() + 1 + payload.len()],
            signature: decode(signature)?,
        })
    }

    /// The claims, once the signature has been checked against the provider's keys.
    pub async fn verify_signature(self, app: &Rolecall, provider: &Provider) -> Result<Claims, Refusal> {
        let algorithm = self.algorithm(provider)?;
        if !self.header["crit"].is_null() {
            return Err(malformed("The token has a critical header that Rolecall does not understand."));
        }
        let mut known_key = false;
        for newer in [false, true] {
            let keys = app.upstream.keys(provider, newer).await?;
            for key in self.candidates(&keys) {
                known_key = true;
                if signature::verifies(key, &algorithm, self.signed_part.as_bytes(), &self.signature) {
                    return Ok(self.unverified_claims);
                }
            }
        }
        let detail = if known_key {
            "The token's signature does not match the provider's key."
        } else {
            "The token is signed with a key that the provider does not publish."
        };
        Err(Refusal::new(Code::BadSignature, detail))
    }

    /// A token that names no key may be signed with any of them, and a key without an id may be the one that is named.
    fn candidates<'k>(&self, keys: &'k CoreJsonWebKeySet) -> Vec<&'k openidconnect::core::CoreJsonWebKey> {
        let wanted = key_id(&self.header);
        keys.keys()
            .iter()
            .filter(|key| wanted.as_ref().zip(key.key_id()).is_none_or(|(wanted, id)| *wanted == **id))
            .collect()
    }

    fn algorithm(&self, provider: &Provider) -> Result<CoreJwsSigningAlgorithm, Refusal> {
        let name = self.header["alg"].as_str().unwrap_or("none");
        let detail = if name.eq_ignore_ascii_case("none") {
            "The token is not signed (`alg` is none).".to_owned()
        } else if name.starts_with("HS") {
            format!("The token is signed by HMAC (`{}`), which is never accepted.", quote_provider(name))
        } else if let (true, Ok(algorithm)) =
            (provider.algorithms.iter().any(|allowed| allowed == name), serde_json::from_value(name.into()))
        {
            return Ok(algorithm);
        } else {
            format!("The token is signed with `{}`, which `algorithms` does not list.", quote_provider(name))
        };
        Err(Refusal::new(Code::BadAlgorithm, detail))
    }
}
