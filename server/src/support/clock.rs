//! The clock, and the conversions between [`Timestamp`] and the numbers that times are stored and sent as.
//!
//! The database has milliseconds, and JWTs have seconds. Both are converted where they are read and written, so all
//! other code has `Timestamp` and `TimeDelta`.

use std::sync::{
    Arc,
    atomic::{AtomicI64, Ordering},
};

use chrono::{TimeDelta, Utc};
use rolecall_engine::Timestamp;

/// The system clock plus an offset, which tests advance and all clones share. It ticks in milliseconds, as stored times
/// do.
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

/// Saturates at the ends of the range.
fn from_millis(millis: i64) -> Timestamp {
    let edge = if millis < 0 { Timestamp::MIN_UTC } else { Timestamp::MAX_UTC };
    Timestamp::from_timestamp_millis(millis).unwrap_or(edge)
}

/// A JWT's NumericDate. Saturates at the ends of the range.
pub(crate) fn from_seconds(seconds: i64) -> Timestamp {
    from_millis(seconds.saturating_mul(1000))
}

/// Truncates to a JWT's precision, for comparing with its times.
pub(crate) fn whole_seconds(time: Timestamp) -> Timestamp {
    from_seconds(time.timestamp())
}

/// Truncates to the database's precision, so that the time reads back equal.
pub(crate) fn whole_millis(time: Timestamp) -> Timestamp {
    from_millis(time.timestamp_millis())
}

/// A time column. Read it into a `Timestamp` field with `#[sqlx(try_from = "Millis")]`.
#[derive(sqlx::Type)]
#[sqlx(transparent, no_pg_array)]
pub(crate) struct Millis(pub i64);

impl From<Millis> for Timestamp {
    fn from(Millis(millis): Millis) -> Self {
        from_millis(millis)
    }
}

/// As [`Millis`], for an `Option<Timestamp>`.
#[derive(sqlx::Type)]
#[sqlx(transparent, no_pg_array)]
pub(crate) struct NullableMillis(Option<i64>);

impl From<NullableMillis> for Option<Timestamp> {
    fn from(NullableMillis(millis): NullableMillis) -> Self {
        millis.map(from_millis)
    }
}
