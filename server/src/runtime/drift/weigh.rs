//! Weighing what committed changes have noted. That can take reading everyone's claims, so it is done without the lock,
//! which is taken only to store a new finding. What a crash leaves unweighed, the clean-up comes to.

use std::{
    collections::{BTreeMap, BTreeSet, HashMap, VecDeque},
    sync::{Mutex, MutexGuard, PoisonError},
    time::{Duration, Instant},
};

use chrono::TimeDelta;
use rolecall_engine::drift::{Finding, MIN_PEOPLE, Symptom, Verdict};
use tokio::sync::Semaphore;

use super::assess::{Drifts, MAX_DRIFTS, judge};
use crate::{
    model::ActorRef,
    runtime::{
        Change, Rolecall,
        bulk::{self, TIME_PER_BATCH},
        labels,
    },
    storage::{
        self,
        claim_moves::Subject,
        drifts::{DriftRow, DriftState},
    },
    support::Result,
};

/// Up to this many losses and returns, each one is weighed at once. Beyond it, only each sixteenth more is, so that a
/// fault does not slow every sign-in down. The clean-up sees to the rest.
const WEIGHED_SINGLY: i64 = 64;
/// How long a request waits for its own moves to be weighed.
const WAIT_TIMEOUT: Duration = Duration::from_secs(3);
/// After a slow judgement, the next waits this many times as long, so that a great fault takes a fraction of one core.
const REST: u32 = 3;

#[derive(Default)]
pub(crate) struct Moves {
    /// How many people have lost or gained each.
    pub(super) subjects: BTreeMap<Subject, i64>,
    pub(super) is_pushed: bool,
}

impl Moves {
    pub fn is_empty(&self) -> bool {
        self.subjects.is_empty()
    }

    pub fn add(&mut self, other: Self) {
        for (subject, step) in other.subjects {
            *self.subjects.entry(subject).or_default() += step;
        }
        self.is_pushed |= other.is_pushed;
    }
}

pub(crate) struct Weighing {
    /// Those of a large push, which are weighed together once it has reached everyone.
    backlog: Mutex<Moves>,
    /// So that weighing leaves connections for the rest.
    judging: Semaphore,
    reviewing: tokio::sync::Mutex<()>,
}

impl Default for Weighing {
    fn default() -> Self {
        Self { backlog: Mutex::default(), judging: Semaphore::new(2), reviewing: Default::default() }
    }
}

impl Weighing {
    pub fn backlog(&self) -> MutexGuard<'_, Moves> {
        self.backlog.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// Call once the change that noted them is committed.
pub(crate) async fn weigh(app: &Rolecall, moves: Moves) {
    if !moves.is_empty() {
        let app = app.clone();
        bulk::spawn_and_wait(WAIT_TIMEOUT, async move { weigh_each(&app, find_due(&app, moves).await?).await }).await;
    }
}

pub(crate) async fn weigh_backlog(app: &Rolecall) {
    let moves = std::mem::take(&mut *app.weighing.backlog());
    weigh(app, moves).await;
}

/// Whether or not anything has moved. It does nothing while an earlier call's are still being weighed.
pub(crate) async fn weigh_again(app: &Rolecall, subjects: impl IntoIterator<Item = Subject>) {
    let (app, mut subjects) = (app.clone(), Vec::from_iter(BTreeSet::from_iter(subjects)));
    subjects.sort_by_key(|subject| subject.value().is_some());
    subjects.truncate(2 * MAX_DRIFTS);
    bulk::spawn_and_wait(WAIT_TIMEOUT, async move {
        let Ok(_alone) = app.weighing.reviewing.try_lock() else { return Ok(()) };
        weigh_each(&app, subjects.into()).await
    })
    .await;
}

/// Whole claims first, and then the values that most people have lost.
async fn find_due(app: &Rolecall, Moves { subjects, is_pushed }: Moves) -> Result<VecDeque<Subject>> {
    let (mut conn, now, mut due) = (app.db.conn().await?, app.now(), Vec::new());
    let (drifts, subjects) = (Drifts::load(&mut conn).await?, Vec::from_iter(&subjects));
    for touched in
        subjects.chunk_by(|(a, _), (b, _)| (&a.provider_id, &a.claim_path) == (&b.provider_id, &b.claim_path))
    {
        let claim = touched[0].0.with_value("");
        // A new name can come after the old one has gone, as when a group is pushed again under it.
        let lacks_successor = |it: &&DriftRow| {
            let is_recent = it.state.is_going_on() && now - it.raised_at < TimeDelta::days(1);
            is_recent
                && !it.lifts_deny
                && it.successor.is_none()
                && it.subject.value().is_some()
                && it.subject.with_value("") == claim
        };
        let mut steps =
            HashMap::<_, _>::from_iter(drifts.0.iter().filter(lacks_successor).map(|it| (it.subject.value.clone(), 0)));
        steps.extend(touched.iter().map(|(subject, step)| (subject.value.clone(), **step)));
        let values = Vec::from_iter(steps.keys().map(String::as_str));
        for (value, tally) in storage::claim_moves::tallies(&mut conn, &claim, &values).await? {
            let (step, stride) = (steps[&value], 1 << (tally / 16).max(1).ilog2());
            let is_due =
                tally <= WEIGHED_SINGLY || (tally - step) / stride != tally / stride || (step == 0 && is_pushed);
            if tally >= MIN_PEOPLE as i64 && is_due {
                due.push((!value.is_empty(), -tally, claim.with_value(&value)));
            }
        }
    }
    due.sort();
    Ok(due.into_iter().take(MAX_DRIFTS).map(|(.., subject)| subject).collect())
}

async fn weigh_each(app: &Rolecall, mut due: VecDeque<Subject>) -> Result<()> {
    let mut took = Duration::ZERO;
    while let Some(subject) = due.pop_front() {
        if took > 3 * TIME_PER_BATCH {
            tokio::time::sleep(took * REST).await;
        }
        let turn = app.weighing.judging.acquire().await;
        let (began, (mut conn, snapshot, _)) = (Instant::now(), app.begin_read().await?);
        let seen = Drifts::load(&mut conn).await?;
        let verdict = judge(&mut conn, (&snapshot, &seen), &subject, app.now()).await?;
        conn.commit().await?;
        drop(turn);
        took = began.elapsed();
        let Some(verdict) = verdict else { continue };
        // The announcement has them, and would otherwise read them under the lock.
        labels::current(app).await?;

        let mut change = app.begin(ActorRef::system()).await?;
        let (drifts, claim) = (Drifts::load(&mut change.conn).await?, subject.with_value(""));
        if [&subject, &claim].iter().any(|it| drifts.about(it, false) != seen.about(it, false)) {
            due.push_front(subject);
            continue;
        } else if !change.snapshot.providers.contains_key(&subject.provider_id) {
            continue;
        }
        let stored = store(&mut change, drifts, &subject, verdict).await?;
        change.commit().await?;
        // A missing claim takes in the values that went with it, and gives them up again if it is withdrawn.
        if let Some(drift) = stored.filter(|_| subject == claim) {
            let lost =
                storage::claim_moves::lately_lost(&mut app.db.conn().await?, MIN_PEOPLE, [drift.began_at; 2]).await?;
            let values = BTreeSet::from_iter(lost.into_iter().chain(seen.0.into_iter().map(|it| it.subject)));
            let is_new = |it: &Subject| it.value().is_some() && it.with_value("") == claim && !due.contains(it);
            due.extend(Vec::from_iter(values.into_iter().filter(is_new)));
        }
    }
    Ok(())
}

async fn store(
    change: &mut Change<'_>,
    mut drifts: Drifts,
    subject: &Subject,
    verdict: Verdict,
) -> Result<Option<DriftRow>> {
    let drift = match (verdict, drifts.going_on(subject).cloned()) {
        (Verdict::Found(Finding { began_at, symptom }), known) => {
            let drift = match known {
                Some(known) => DriftRow { state: DriftState::Open, raised_at: change.now, ended_at: None, ..known },
                None => drifts.begin(change, (subject.clone(), false), began_at).await?,
            };
            change.touched.to_announce.push(drift.id.clone());
            DriftRow { successor: if let Symptom::ValueRenamed { to } = symptom { Some(to) } else { None }, ..drift }
        }
        (Verdict::Recovered, Some(known)) => known.ended(DriftState::Recovered, change.now),
        (Verdict::Ordinary, Some(known)) => known.ended(DriftState::Withdrawn, change.now),
        (_, None) => return Ok(None),
    };
    storage::drifts::save(&mut change.conn, &drift).await.map(|()| Some(drift))
}
