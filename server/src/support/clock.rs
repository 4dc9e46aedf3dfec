//! The time, as something that a test can move forward.

use std::sync::{
    Arc,
    atomic::{AtomicI64, Ordering},
};

use chrono::{TimeDelta, Utc};
use rolecall_engine::Timestamp;

/// The system clock plus an offset that all its clones share. It ticks in milliseconds, as stored times do.
#[derive(Debug, Clone, Default)]
pub struct Clock {
    offset_ms: Arc<AtomicI64>,
}

impl Clock {
    pub fn now(&self) -> Timestamp {
        from_millis(Utc::now().timestamp_millis() + self.offset_ms.load(Ordering::Relaxed))
    }

    pub fn advance(&self, by: TimeDelta) {
        self.offset_ms.fetch_add(by.num_milliseconds(), Ordering::Relaxed);
    }
}

pub(crate) fn from_millis(millis: i64) -> Timestamp {
    let edge = if millis < 0 { Timestamp::MIN_UTC } else { Timestamp::MAX_UTC };
    Timestamp::from_timestamp_millis(millis).unwrap_or(edge)
}
