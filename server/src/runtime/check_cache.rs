//! Checks that have passed, remembered so that the same question with the same cookies needs no query.

use axum::body::Bytes;
use quick_cache::{Weighter, sync::Cache};
use rolecall_engine::Timestamp;

use super::invalidation::{Freshness, Mark};

const MOST_BYTES: u64 = 32 * 1024 * 1024;

/// The SHA-256 of the question and the cookies.
type Key = [u8; 32];

#[derive(Clone)]
pub(crate) struct Pass {
    /// The values of the answer's headers, one on each line. The first is the user's id.
    pub identity: Bytes,
    pub read_after: Mark,
    pub holds_until: Timestamp,
}

#[derive(Clone)]
struct BySize;

impl Weighter<Key, Pass> for BySize {
    fn weight(&self, _: &Key, pass: &Pass) -> u64 {
        (size_of::<(Key, Pass)>() + pass.identity.len()) as u64
    }
}

/// Only someone who passes adds to it, and it has a fixed size.
pub(crate) struct Passes(Cache<Key, Pass, BySize>);

impl Default for Passes {
    fn default() -> Self {
        Self(Cache::with_weighter(10_000, MOST_BYTES, BySize))
    }
}

impl Passes {
    pub fn insert(&self, key: Key, pass: Pass) {
        self.0.insert(key, pass);
    }

    /// The identity of a pass that is known to hold still.
    pub fn get(&self, key: &Key, freshness: &Freshness, now: Timestamp) -> Option<Bytes> {
        let Pass { identity, read_after, holds_until } = self.0.get(key)?;
        let user_id = str::from_utf8(identity.split(|byte| *byte == b'\n').next()?).ok()?;
        (now < holds_until && freshness.vouches_for(user_id, read_after)).then_some(identity)
    }
}
