//! The keyed hash chain. Without the secret key, an event cannot be altered, inserted or removed unnoticed.

use rolecall_engine::Timestamp;
use sqlx::FromRow;

use crate::support::{clock::Millis, keyring::Keyring};

#[derive(Debug, Clone, FromRow)]
pub struct EventRow {
    pub seq: i64,
    #[sqlx(try_from = "Millis")]
    pub at: Timestamp,
    #[sqlx(rename = "type")]
    pub kind: String,
    pub user_id: Option<String>,
    pub actor_id: String,
    pub body: String,
    pub hash: String,
}

/// The end of the chain.
pub(crate) struct ChainHead {
    pub seq: i64,
    pub hash: String,
    pub seal: String,
}

impl ChainHead {
    fn sealed(keys: &Keyring, seq: i64, hash: String) -> Self {
        Self { seal: keys.mac(&["head", &seq.to_string(), &hash]), seq, hash }
    }

    pub fn empty(keys: &Keyring) -> Self {
        Self::sealed(keys, 0, String::new())
    }

    pub fn has_valid_mac(&self, keys: &Keyring) -> bool {
        self.seal == Self::sealed(keys, self.seq, self.hash.clone()).seal
    }
}

/// The end of the chain during one transaction.
pub(crate) struct ChainWriter {
    pub seq: i64,
    hash: String,
}

impl ChainWriter {
    pub fn after(head: ChainHead, keys: &Keyring) -> Self {
        // Linking to a forged head would hide the forgery under a valid MAC, so the chain is left broken.
        Self { seq: head.seq, hash: if head.has_valid_mac(keys) { head.hash } else { "forged head".into() } }
    }

    /// Gives the row its `seq` and its hash.
    pub fn append(&mut self, keys: &Keyring, row: &mut EventRow) {
        row.seq = self.seq + 1;
        row.hash = event_hash(keys, &self.hash, row);
        (self.seq, self.hash) = (row.seq, row.hash.clone());
    }

    /// Only once something has been appended.
    pub fn head(&self, keys: &Keyring) -> ChainHead {
        ChainHead::sealed(keys, self.seq, self.hash.clone())
    }
}

/// The last event that retention has removed, from which the chain goes on.
pub(crate) struct Floor {
    pub seq: i64,
    pub hash: String,
    pub seal: String,
}

impl Floor {
    pub fn sealed(keys: &Keyring, seq: i64, hash: String) -> Self {
        Self { seal: keys.mac(&["floor", &seq.to_string(), &hash]), seq, hash }
    }

    pub fn has_valid_mac(&self, keys: &Keyring) -> bool {
        (self.seq == 0 && self.hash.is_empty()) || self.seal == Self::sealed(keys, self.seq, self.hash.clone()).seal
    }
}

pub(crate) fn event_hash(keys: &Keyring, previous_hash: &str, row: &EventRow) -> String {
    let (seq, at, user_id) =
        (row.seq.to_string(), row.at.timestamp_millis().to_string(), row.user_id.as_deref().unwrap_or_default());
    keys.mac(&["event", previous_hash, &seq, &at, &row.kind, user_id, &row.actor_id, &row.body])
}
