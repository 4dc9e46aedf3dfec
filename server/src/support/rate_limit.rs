//! A rate limit with a burst, in one number: the time at which all that has been used will have been paid back.

use std::sync::atomic::{AtomicI64, Ordering::Relaxed};

use chrono::TimeDelta;
use rolecall_engine::Timestamp;

#[derive(Debug, Clone, Copy)]
pub(crate) struct Rate {
    /// How many uses can come at once.
    pub burst: u32,
    /// How long it takes for that many to be allowed again.
    pub period: TimeDelta,
}

#[derive(Debug, Default)]
pub(crate) struct Allowance(AtomicI64);

impl Allowance {
    /// Whether one more use is allowed. One that is refused costs nothing.
    pub fn take(&self, rate: Rate, now: Timestamp) -> bool {
        let (now, period) = (now.timestamp_micros(), rate.period.num_milliseconds() * 1000);
        let cost = period / i64::from(rate.burst.max(1));
        let charge = |paid_at: i64| Some(paid_at.max(now) + cost).filter(|paid_at| paid_at - now <= period);
        self.0.fetch_update(Relaxed, Relaxed, charge).is_ok()
    }
}
