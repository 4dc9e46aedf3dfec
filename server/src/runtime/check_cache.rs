//! The cache of successful proxy checks, so that the same demand with the same cookies needs no database.

use axum::body::Bytes;
use quick_cache::{Weighter, sync::Cache};
use rolecall_engine::Timestamp;

use super::{Rolecall, invalidation::Watermark};
use crate::support::Result;

const MAX_BYTES: u64 = 32 * 1024 * 1024;

/// The SHA-256 of the demand and the caller's credentials.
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

/// Bounded in size. Only a successful check adds to it.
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
}

/// The identity of a cached check that still holds. An error if that cannot be established.
pub(crate) async fn get(app: &Rolecall, key: &Key) -> Result<Option<Bytes>> {
    let Some(CachedCheck { identity, read_after, holds_until }) = app.check_cache.0.get(key) else { return Ok(None) };
    app.catch_up().await?;
    let user_id = identity.split(|byte| *byte == b'\n').next().and_then(|line| str::from_utf8(line).ok());
    let is_current = user_id.is_some_and(|user_id| app.invalidation.is_current(user_id, read_after));
    Ok((is_current && app.now() < holds_until).then_some(identity))
}
