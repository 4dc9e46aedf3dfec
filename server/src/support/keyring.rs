//! Encryption at rest, and the audit chain's MAC.
//!
//! The operator's secret key only wraps a random data key that is kept in the database; everything else derives from
//! that. A wrong secret key is thus noticed at start-up, and replacing the key re-encrypts one value.

use std::{fmt, str::FromStr};

use aws_lc_rs::{
    aead::{self, Aad, LessSafeKey, NONCE_LEN, Nonce, UnboundKey},
    hkdf, hmac,
};
use base64::{Engine, prelude::BASE64_URL_SAFE_NO_PAD};
use serde::{Serialize, de::DeserializeOwned};

use super::{Error, Result, Secret, secret::random_bytes};

const DATA_KEY: &str = "data key";

#[derive(Clone)]
pub struct SecretKey([u8; 32]);

impl SecretKey {
    pub fn generate() -> Self {
        Self(random_bytes())
    }

    pub fn to_hex(&self) -> Secret {
        Secret::new(hex::encode(self.0))
    }
}

impl FromStr for SecretKey {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let mut key = [0; 32];
        hex::decode_to_slice(text.trim(), &mut key)
            .map_err(|_| "must be 64 hex digits; `openssl rand -hex 32` makes such a key")?;
        Ok(Self(key))
    }
}

impl fmt::Debug for SecretKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("[secret]")
    }
}

pub(crate) struct Keyring {
    cipher: LessSafeKey,
    chain: hmac::Key,
}

impl Keyring {
    fn derive(key: &SecretKey) -> Self {
        const FITS: &str = "one hash's worth of key material is within HKDF's limit";
        let root = hkdf::Salt::new(hkdf::HKDF_SHA256, b"rolecall").extract(&key.0);
        let cipher = root.expand(&[b"encryption at rest"], &aead::CHACHA20_POLY1305).expect(FITS);
        let chain = root.expand(&[b"audit chain"], hmac::HMAC_SHA256).expect(FITS);
        Self { cipher: LessSafeKey::new(UnboundKey::from(cipher)), chain: chain.into() }
    }

    /// A new data key, wrapped for storage.
    pub fn wrap_new(secret_key: &SecretKey) -> Result<String> {
        Self::derive(secret_key).seal(DATA_KEY, &SecretKey::generate().to_hex().expose())
    }

    /// The same data key, wrapped with another secret key.
    pub fn rewrap(old: &SecretKey, new: &SecretKey, wrapped: &str) -> Result<String> {
        Self::derive(new).seal(DATA_KEY, &Self::derive(old).open::<String>(DATA_KEY, wrapped)?)
    }

    /// `None` if this is not the secret key that wrapped the data key.
    pub fn unwrap(secret_key: &SecretKey, wrapped: &str) -> Option<Self> {
        let data_key: String = Self::derive(secret_key).open(DATA_KEY, wrapped).ok()?;
        Some(Self::derive(&data_key.parse().ok()?))
    }

    /// `associated_data` names the row that the value belongs to, so that a ciphertext copied elsewhere does not
    /// decrypt.
    pub fn seal(&self, associated_data: &str, value: &impl Serialize) -> Result<String> {
        let nonce = random_bytes::<NONCE_LEN>();
        let mut data = serde_json::to_vec(value)?;
        (self.cipher.seal_in_place_append_tag(
            Nonce::assume_unique_for_key(nonce),
            Aad::from(associated_data),
            &mut data,
        ))
        .map_err(|_| Error::Internal(format!("cannot encrypt the {associated_data}")))?;
        Ok(BASE64_URL_SAFE_NO_PAD.encode([nonce.as_slice(), &data].concat()))
    }

    pub fn open<T: DeserializeOwned>(&self, associated_data: &str, sealed: &str) -> Result<T> {
        let opened = BASE64_URL_SAFE_NO_PAD.decode(sealed).ok().and_then(|mut bytes| {
            let (nonce, data) = bytes.split_first_chunk_mut::<NONCE_LEN>()?;
            let plain = self
                .cipher
                .open_in_place(Nonce::assume_unique_for_key(*nonce), Aad::from(associated_data), data)
                .ok()?;
            serde_json::from_slice(plain).ok()
        });
        opened.ok_or_else(|| Error::Internal(format!("cannot decrypt the {associated_data}")))
    }

    /// Each part is preceded by its length, so that no two lists of parts have the same MAC.
    pub fn mac(&self, parts: &[&str]) -> String {
        let mut context = hmac::Context::with_key(&self.chain);
        for part in parts {
            context.update(&(part.len() as u64).to_be_bytes());
            context.update(part.as_bytes());
        }
        hex::encode(context.sign())
    }
}
