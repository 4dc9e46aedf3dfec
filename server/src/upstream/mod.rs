//! Every call that Rolecall makes to a provider.

mod cached;
mod client_key;
mod discovery;
mod groups;
mod keys;
mod oauth;
mod token_answer;
mod transport;

use std::{
    collections::HashMap,
    sync::{Arc, Mutex},
};

pub(crate) use client_key::ClientKey;
pub use client_key::certificates_in;
pub(crate) use discovery::Metadata;
pub(crate) use keys::key_id;
pub(crate) use oauth::Challenge;
pub(crate) use token_answer::{TokenSet, is_temporary, quote_provider};
pub(crate) use transport::{client_builder, root_cause};

use crate::support::{Result, Settings};

pub(crate) struct Upstream {
    settings: Settings,
    client: reqwest::Client,
    /// By issuer and `discoveryUrl`, so that one provider's trouble holds up no other.
    documents: Mutex<HashMap<discovery::Place, Arc<discovery::Documents>>>,
}

impl Upstream {
    pub fn new(settings: &Settings) -> Result<Self> {
        Ok(Self { settings: settings.clone(), client: transport::client(settings)?, documents: Mutex::default() })
    }
}
