//! What a provider's client proves itself with: a secret, a key, or nothing.

use serde_json::{Map, Value};

use crate::{
    model::{ClientAuth, Provider, ProviderSettings},
    support::{Error, Result, Secret},
    upstream::ClientKey,
};

/// The write-only fields of a request.
#[derive(Debug, Clone, Default)]
pub(super) struct Credentials {
    secret: Option<Secret>,
    key: Option<Secret>,
    /// For a preview or a check, which need not be given them.
    pub are_assumed: bool,
}

impl Credentials {
    pub fn take_from(fields: &mut Map<String, Value>) -> Result<Self> {
        let mut take = |field: &str| match fields.remove(field) {
            None | Some(Value::Null) => Ok(None),
            Some(Value::String(text)) => Ok(Some(text.trim()).filter(|text| !text.is_empty()).map(Secret::new)),
            Some(_) => Err(Error::invalid(field, "must be a string")),
        };
        Ok(Self { secret: take("clientSecret")?, key: take("clientKey")?, are_assumed: false })
    }

    /// The one to store. Of the settings' certificates, it leaves only the key's own.
    pub fn choose(&self, settings: &mut ProviderSettings, old: Option<&Provider>) -> Result<Secret> {
        let uses_key = settings.client_auth == ClientAuth::PrivateKeyJwt;
        if self.key.is_some() && !uses_key {
            return Err(Error::invalid("clientKey", "is used only where `clientAuth` is `private_key_jwt`"));
        }
        let Some(field) = settings.client_auth.credential() else { return Ok(Secret::new("")) };
        let given = if uses_key { &self.key } else { &self.secret };
        let chosen = match (given, old.filter(|old| old.client_auth.credential() == Some(field))) {
            (Some(given), _) => given.clone(),
            _ if self.are_assumed => return Ok(Secret::new("assumed")),
            (None, Some(old)) if old.lacks_credential() && settings.enabled => {
                return Err(Error::invalid(field, "must be given again before the provider is enabled"));
            }
            (None, Some(old)) if old.recipient() == settings.recipient() => old.client_secret.clone(),
            // Otherwise an editor could have the stored one sent to a server of their own.
            (None, Some(_)) => {
                return Err(Error::invalid(field, "must be given again when the issuer or `discoveryUrl` changes"));
            }
            (None, None) => return Err(Error::invalid(field, "is missing")),
        };
        if uses_key && !chosen.expose().is_empty() {
            let key = ClientKey::read(&chosen).map_err(|problem| Error::invalid(field, problem))?;
            if let Some(pem) = &mut settings.client_certificate {
                *pem = key
                    .own_certificate(pem)
                    .ok_or_else(|| Error::invalid("clientCertificate", "is for another key than `clientKey`"))?;
            }
        }
        Ok(if self.are_assumed { Secret::new("assumed") } else { chosen })
    }
}
