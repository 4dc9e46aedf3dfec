//! One cached document of one provider.

use std::{sync::Arc, time::Instant};

use chrono::TimeDelta;
use rolecall_engine::Timestamp;
use tokio::sync::Mutex;

use crate::support::{Clock, Refusal};

const FRESH_FOR: TimeDelta = TimeDelta::minutes(15);
/// While the document cannot be fetched, a stale copy is served up to this age.
const USABLE_FOR: TimeDelta = TimeDelta::hours(24);
/// The minimum time between fetches that a token can trigger, and between retries while a stale copy is served.
const COOLDOWN: TimeDelta = TimeDelta::seconds(10);

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Want {
    Cached,
    /// The copy seems out of date: fetch another, unless that was just done.
    Newer,
    /// Fetch, and report a failure even if there is a copy.
    Fresh,
}

struct State<T> {
    copy: Option<(Arc<T>, Timestamp)>,
    resting_until: Option<Timestamp>,
    last_failure: Option<(Refusal, Instant)>,
}

pub(super) struct Cached<T>(Mutex<State<T>>);

impl<T> Default for Cached<T> {
    fn default() -> Self {
        Self(Mutex::new(State { copy: None, resting_until: None, last_failure: None }))
    }
}

impl<T> Cached<T> {
    /// One fetch runs at a time, and those who wait for it share its result, so a provider that hangs costs each
    /// caller one timeout at most.
    pub async fn get(
        &self,
        clock: &Clock,
        want: Want,
        fetch: impl Future<Output = Result<T, Refusal>>,
    ) -> Result<Arc<T>, Refusal> {
        let arrived = Instant::now();
        let mut state = self.0.lock().await;
        let now = clock.now();
        let copy = |age: TimeDelta| {
            let copy = state.copy.as_ref().filter(|(_, fetched_at)| want != Want::Fresh && now - *fetched_at < age);
            copy.map(|(document, _)| Arc::clone(document))
        };
        let (fresh, usable) = (copy(FRESH_FOR), copy(USABLE_FOR));
        let resting = state.resting_until.is_some_and(|until| now < until);
        if let Some(document) = fresh.filter(|_| want == Want::Cached).or(usable.clone().filter(|_| resting)) {
            return Ok(document);
        }
        if let Some((refusal, _)) = state.last_failure.as_ref().filter(|(_, failed_at)| *failed_at > arrived) {
            return Err(refusal.clone());
        }
        let fetched = fetch.await;
        if want == Want::Newer || fetched.is_err() {
            state.resting_until = Some(clock.now() + COOLDOWN);
        }
        match fetched {
            Ok(document) => Ok(Arc::clone(&state.copy.insert((Arc::new(document), now)).0)),
            Err(refusal) => {
                state.last_failure = Some((refusal.clone(), Instant::now()));
                usable.filter(|_| want == Want::Cached).ok_or(refusal)
            }
        }
    }
}
