//! A provider's public keys, read leniently. A key's spelling gives no trust: a signature still has to verify with it.

use base64::{Engine, prelude::BASE64_URL_SAFE_NO_PAD};
use openidconnect::core::CoreJsonWebKeySet;
use serde_json::{Map, Value, json};

use super::transport::text;

/// Each algorithm that `openidconnect` can verify with a public key, and the key's type or curve.
const ALGORITHMS: [(&str, &str); 9] = [
    ("RS256", "RSA"),
    ("RS384", "RSA"),
    ("RS512", "RSA"),
    ("PS256", "RSA"),
    ("PS384", "RSA"),
    ("PS512", "RSA"),
    ("ES256", "P-256"),
    ("ES384", "P-384"),
    ("EdDSA", "Ed25519"),
];

/// `None` if the document has no list of keys. Those that are not for verifying signatures are left out.
pub(super) fn read(document: &Value) -> Option<CoreJsonWebKeySet> {
    let keys = document["keys"].as_array()?.iter().filter_map(|key| serde_json::from_value(tidy(key)?.into()).ok());
    Some(CoreJsonWebKeySet::new(keys.collect()))
}

/// How many of the keys could verify a token that is signed with one of these algorithms.
pub(super) fn count_usable(keys: &CoreJsonWebKeySet, allowed: &[String]) -> usize {
    let fits = |key: &Value, (algorithm, kind): &(&str, &str)| {
        allowed.iter().any(|name| name == algorithm)
            && text(key, "alg").is_none_or(|own| own == *algorithm)
            && text(key, "crv").or(text(key, "kty")) == Some(kind)
    };
    keys.keys().iter().map(|key| json!(key)).filter(|key| ALGORITHMS.iter().any(|it| fits(key, it))).count()
}

/// A key's id, in a key or in a token's header.
pub(crate) fn key_id(holder: &Value) -> Option<String> {
    text(holder, "kid").map(str::to_owned).or(holder["kid"].as_number().map(ToString::to_string))
}

fn tidy(key: &Value) -> Option<Map<String, Value>> {
    let is_for_signing =
        |it: &Value| ["verify", "sign"].iter().any(|word| it.as_str().is_some_and(|it| it.eq_ignore_ascii_case(word)));
    let operations = key["key_ops"].as_array().filter(|operations| !operations.is_empty());
    if text(key, "use").is_some_and(|purpose| !purpose.eq_ignore_ascii_case("sig"))
        || operations.is_some_and(|all| !all.iter().any(is_for_signing))
    {
        return None;
    }
    let spelled = |name: &str, known: [&str; 9]| {
        text(key, name)
            .map(|given| known.into_iter().find(|it| it.eq_ignore_ascii_case(given)).unwrap_or(given).to_owned())
    };
    let (kind, curve) = (text(key, "kty")?.to_ascii_uppercase(), spelled("crv", ALGORITHMS.map(|(_, kind)| kind)));
    let (numbers, width) = match (kind.as_str(), curve.as_deref()) {
        ("RSA", _) => (&["n", "e"][..], 0),
        ("EC", Some("P-256")) => (&["x", "y"][..], 32),
        ("EC", Some("P-384")) => (&["x", "y"][..], 48),
        ("OKP", Some("Ed25519")) => (&["x"][..], 32),
        _ => return None,
    };
    let algorithm = match spelled("alg", ALGORITHMS.map(|(algorithm, _)| algorithm)) {
        Some(name) if name.eq_ignore_ascii_case(&kind) => None,
        name => name.map(from_java),
    };
    let words =
        [("crv", curve.filter(|_| kind != "RSA")), ("kty", Some(kind)), ("alg", algorithm), ("kid", key_id(key))];
    let mut tidy = Map::from_iter(words.into_iter().filter_map(|(name, word)| Some((name.to_owned(), word?.into()))));
    for name in numbers {
        tidy.insert((*name).to_owned(), number(text(key, name)?, width)?.into());
    }
    Some(tidy)
}

/// Java calls RS256 `SHA256withRSA`.
fn from_java(name: String) -> String {
    match name.strip_prefix("SHA").and_then(|rest| rest.split_once("with")) {
        Some((bits, "RSA")) => format!("RS{bits}"),
        Some((bits, "ECDSA")) => format!("ES{bits}"),
        _ => name,
    }
}

/// From either base64, padded or not and with any number of leading zeros, to base64url of at least `width` bytes.
fn number(given: &str, width: usize) -> Option<String> {
    let plain = given.replace('+', "-").replace('/', "_").replace(|c: char| c == '=' || c.is_whitespace(), "");
    let bytes = BASE64_URL_SAFE_NO_PAD.decode(plain).ok()?;
    let digits = &bytes[bytes.iter().position(|byte| *byte != 0)?..];
    Some(BASE64_URL_SAFE_NO_PAD.encode([&vec![0; width.saturating_sub(digits.len())], digits].concat()))
}
