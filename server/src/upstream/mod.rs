//! Every call that Rolecall makes to a provider.

mod cached;
mod discovery;
mod graph;
mod oauth;
mod transport;

use std::{
    collections::HashMap,
    sync::{Arc, Mutex},
};

pub(crate) use discovery::Metadata;
pub(crate) use oauth::{TokenSet, quote_provider};
pub(crate) use transport::{client_builder, root_cause};

use crate::support::{Result, Settings};

pub(crate) struct Upstream {
    settings: Settings,
    client: reqwest::Client,
    /// By issuer, so that one provider's trouble holds up no other.
    documents: Mutex<HashMap<String, Arc<discovery::Documents>>>,
}

impl Upstream {
    pub fn new(settings: &Settings) -> Result<Self> {
        Ok(Self { settings: settings.clone(), client: transport::client(settings)?, documents: Mutex::default() })
    }
}
