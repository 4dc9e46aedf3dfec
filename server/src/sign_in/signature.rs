//! Checking a signature against one of a provider's keys.

use aws_lc_rs::signature::{RSA_PKCS1_2048_8192_SHA256, RsaPublicKeyComponents};
use base64::{Engine, prelude::BASE64_URL_SAFE_NO_PAD};
use openidconnect::{
    JsonWebKey,
    core::{CoreJsonWebKey, CoreJwsSigningAlgorithm},
};

/// `openidconnect` verifies every algorithm. RS256 is tried with `aws-lc-rs` first, which takes a fraction of the time.
pub(super) fn verifies(
    key: &CoreJsonWebKey,
    algorithm: &CoreJwsSigningAlgorithm,
    message: &[u8],
    signature: &[u8],
) -> bool {
    let is_rs256 = *algorithm == CoreJwsSigningAlgorithm::RsaSsaPkcs1V15Sha256;
    let fast_path = is_rs256.then(|| for_rs256(key)).flatten();
    fast_path.is_some_and(|key| key.verify(&RSA_PKCS1_2048_8192_SHA256, message, signature).is_ok())
        || key.verify_signature(algorithm, message, signature).is_ok()
}

/// `None` if the key is of another type, or says that it is for something else.
fn for_rs256(key: &CoreJsonWebKey) -> Option<RsaPublicKeyComponents<Vec<u8>>> {
    let key = serde_json::to_value(key).ok()?;
    let allows = |member: &str, value: &str| key.get(member).is_none_or(|given| given == value);
    let number = |member: &str| BASE64_URL_SAFE_NO_PAD.decode(key[member].as_str()?).ok();
    let fits = key["kty"] == "RSA" && allows("use", "sig") && allows("alg", "RS256");
    Some(RsaPublicKeyComponents { n: number("n")?, e: number("e")? }).filter(|_| fits)
}
