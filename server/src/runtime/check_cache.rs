//! Checks that have passed, remembered so that the same question with the same cookies needs no query.

use axum::body::Bytes;
use quick_cache::{Weighter, sync::Cache};
use rolecall_engine::Timestamp;

use super::invalidation::{Invalidation, Watermark};

const MAX_BYTES: u64 = 32 * 1024 * 1024;

/// The SHA-256 of the question and the cookies.
type Key = [u8; 32];

#[derive(Clone)]
pub(crate) struct CachedCheck {
    /// The values of the answer's headers, one on each line. The first is the user's id.
    pub identity: Bytes,
    pub read_after: Watermark,
    pub holds_until: Timestamp,
}

#[derive(Clone)]
struct BySize;

impl Weighter<Key, CachedCheck> for BySize {
    fn weight(&self, _: &Key, check: &CachedCheck) -> u64 {
        (size_of::<(Key, CachedCheck)>() + check.identity.len()) as u64
    }
}

/// Only someone who passes adds to it, and it has a fixed size.
pub(crate) struct CheckCache(Cache<Key, CachedCheck, BySize>);

impl Default for CheckCache {
    fn default() -> Self {
        Self(Cache::with_weighter(10_000, MAX_BYTES, BySize))
    }
}

impl CheckCache {
    pub fn insert(&self, key: Key, check: CachedCheck) {
        self.0.insert(key, check);
    }

    /// The identity of a pass that is known to hold still.
    pub fn get(&self, key: &Key, invalidation: &Invalidation, now: Timestamp) -> Option<Bytes> {
        let CachedCheck { identity, read_after, holds_until } = self.0.get(key)?;
        let user_id = str::from_utf8(identity.split(|byte| *byte == b'\n').next()?).ok()?;
        (now < holds_until && invalidation.is_current(user_id, read_after)).then_some(identity)
    }
}
