//! A rate limiter with a burst, by the generic cell rate algorithm (GCRA).

use std::sync::atomic::{AtomicI64, Ordering::Relaxed};

use chrono::TimeDelta;
use rolecall_engine::Timestamp;

#[derive(Debug, Clone, Copy)]
pub(crate) struct Quota {
    /// How many uses can come at once.
    pub burst: u32,
    /// How long it takes for that many to be allowed again.
    pub period: TimeDelta,
}

/// Holds the theoretical arrival time (TAT), in microseconds.
#[derive(Debug, Default)]
pub(crate) struct RateLimiter(AtomicI64);

impl RateLimiter {
    /// Whether one more use is allowed. A refused one is not counted.
    pub fn check(&self, quota: Quota, now: Timestamp) -> bool {
        let (now, period) = (now.timestamp_micros(), quota.period.num_milliseconds() * 1000);
        let emission_interval = period / i64::from(quota.burst.max(1));
        let advance = |tat: i64| Some(tat.max(now) + emission_interval).filter(|tat| tat - now <= period);
        self.0.fetch_update(Relaxed, Relaxed, advance).is_ok()
    }
}
