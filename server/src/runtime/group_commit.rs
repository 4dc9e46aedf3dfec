//! Sign-ins that wait for the lock together are written in one transaction.
//!
//! Each has read what it needs beforehand, without the lock. Under it, one look tells for all of them whether that
//! still stands, and one for which it does not reads again.

use std::{
    collections::{HashSet, VecDeque},
    sync::{Mutex, MutexGuard, PoisonError},
};

use async_trait::async_trait;
use rolecall_engine::Timestamp;
use tokio::sync::oneshot;
use tracing::{Instrument, Span};

use super::{
    Change, Rolecall,
    drift::{self, Moves},
};
use crate::{
    model::{ActorRef, EventType, User},
    storage,
    support::{Error, Result},
};

const MAX_TOGETHER: usize = 64;
/// A job that has to read again takes several round trips under the lock.
const MAX_READING_AGAIN: usize = 4;
/// Any of these may bear on a sign-in without changing its user's row.
const OVERTAKING: [EventType; 8] = [
    EventType::PushCreated,
    EventType::PushUpdated,
    EventType::PushDeleted,
    EventType::ScimConnected,
    EventType::ScimUpdated,
    EventType::ScimDisconnected,
    EventType::UserDeleted,
    EventType::UserRelinked,
];

/// How things stood when a job read what it needs.
pub(crate) struct Basis {
    pub policy_version: i64,
    /// Of the last event. It was read before the user.
    pub seq: i64,
    pub user: User,
    pub is_new: bool,
    /// When time alone would change what was decided.
    pub until: Option<Timestamp>,
}

#[async_trait]
pub(crate) trait Job: Send + Sync + 'static {
    type Output: Send + Sync;

    /// The issuer and subject of the one user whom it may change.
    fn identity(&self) -> [&str; 2];

    /// `None` if it has read nothing.
    fn basis(&self) -> Option<&Basis>;

    /// An error rolls the transaction back, so a refusal belongs in the output. It may be called again.
    async fn write(&mut self, change: &mut Change<'_>, is_current: bool) -> Result<Self::Output>;
}

struct Waiting<J: Job> {
    job: J,
    span: Span,
    output: Option<J::Output>,
    reply: oneshot::Sender<Result<J::Output>>,
}

#[async_trait]
trait AnyWaiting: Send + Sync {
    fn identity(&self) -> [String; 2];
    fn basis(&self) -> Option<&Basis>;
    fn is_abandoned(&self) -> bool;
    async fn write(&mut self, change: &mut Change<'_>, is_current: bool) -> Result<()>;
    fn answer(self: Box<Self>, committed: Result<()>);
}

#[async_trait]
impl<J: Job> AnyWaiting for Waiting<J> {
    fn identity(&self) -> [String; 2] {
        self.job.identity().map(str::to_owned)
    }

    fn basis(&self) -> Option<&Basis> {
        self.job.basis()
    }

    fn is_abandoned(&self) -> bool {
        self.reply.is_closed()
    }

    async fn write(&mut self, change: &mut Change<'_>, is_current: bool) -> Result<()> {
        self.output = Some(self.job.write(change, is_current).instrument(self.span.clone()).await?);
        Ok(())
    }

    fn answer(self: Box<Self>, committed: Result<()>) {
        let Self { reply, output, .. } = *self;
        _ = reply.send(committed.and_then(|()| output.ok_or_else(lost)));
    }
}

fn lost() -> Error {
    Error::Internal("a sign-in was not written".into())
}

#[derive(Default)]
pub(crate) struct GroupCommit {
    waiting: Mutex<VecDeque<Box<dyn AnyWaiting>>>,
    leading: tokio::sync::Mutex<()>,
}

impl GroupCommit {
    fn waiting(&self) -> MutexGuard<'_, VecDeque<Box<dyn AnyWaiting>>> {
        self.waiting.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn take(&self, most: usize) -> Vec<Box<dyn AnyWaiting>> {
        let mut waiting = self.waiting();
        let count = most.min(waiting.len());
        waiting.drain(..count).filter(|job| !job.is_abandoned()).collect()
    }
}

/// Returns once the job is committed.
pub(crate) async fn submit<J: Job>(app: &Rolecall, job: J) -> Result<J::Output> {
    let (reply, answer) = oneshot::channel();
    app.sign_ins.waiting().push_back(Box::new(Waiting { job, span: Span::current(), output: None, reply }));
    // As a task of its own, so that a client that hangs up takes no other's sign-in with it.
    tokio::spawn(lead(app.clone()));
    answer.await.map_err(|_| lost())?.inspect_err(|error| app.health.note_failure(error))
}

/// Writes the jobs that have waited longest, if an earlier leader has left any.
async fn lead(app: Rolecall) {
    let leading = app.sign_ins.leading.lock().await;
    if app.sign_ins.waiting().is_empty() {
        return;
    }
    let begun = app.begin(ActorRef::anonymous()).await;
    let mut jobs = app.sign_ins.take(if begun.is_ok() { MAX_TOGETHER } else { usize::MAX });
    let outcomes = match async { write(begun?, &mut jobs).await }.await {
        Ok(moves) => {
            // Their own leaders are still to come.
            for job in jobs.drain(moves.len()..).rev() {
                app.sign_ins.waiting().push_front(job);
            }
            moves.into_iter().map(Ok).collect()
        }
        // One job's fault must not fail the others.
        Err(error) if jobs.len() > 1 && !error.is_database_outage() => {
            let mut outcomes = Vec::new();
            for job in jobs.chunks_mut(1) {
                let alone = async { write(app.begin(ActorRef::anonymous()).await?, job).await };
                outcomes.push(alone.await.map(|mut moves| moves.remove(0)));
            }
            outcomes
        }
        Err(error) => {
            let for_others = Vec::from_iter(jobs.iter().skip(1).map(|_| Err(error.for_another())));
            [Err(error)].into_iter().chain(for_others).collect()
        }
    };
    drop(leading);
    // Only those whose claims have changed wait for that to be weighed.
    let (mut all_moves, mut movers) = (Moves::default(), Vec::new());
    for (job, outcome) in jobs.into_iter().zip(outcomes) {
        match outcome {
            Ok(moves) if !moves.is_empty() => {
                all_moves.add(moves);
                movers.push(job);
            }
            outcome => job.answer(outcome.map(drop)),
        }
    }
    drift::weigh(&app, all_moves).await;
    for job in movers {
        job.answer(Ok(()));
    }
}

/// Writes the first of the jobs, or all. Returns what each of those has noted of changes in its user's claims.
async fn write(mut change: Change<'_>, jobs: &mut [Box<dyn AnyWaiting>]) -> Result<Vec<Moves>> {
    let bases = Vec::from_iter(jobs.iter().filter_map(|job| job.basis()));
    let since = bases.iter().map(|basis| basis.seq).min().unwrap_or(change.seq());
    // No account is made without an event.
    let stored = match since == change.seq() && bases.iter().all(|basis| basis.is_new) {
        true => Vec::new(),
        false => {
            let users = Vec::from_iter(bases.iter().map(|basis| &basis.user));
            storage::users::with_identities_of(&mut change.conn, &users).await?
        }
    };
    let is_overtaken = change.any_event_since(since, &OVERTAKING.map(EventType::as_str)).await?;
    let (count, mut written, mut moves) = (jobs.len(), HashSet::new(), Vec::new());
    let mut reading_again = 0;
    for job in jobs {
        let stands = |basis: &Basis| {
            let user = stored.iter().find(|it| (&it.issuer, &it.subject) == (&basis.user.issuer, &basis.user.subject));
            user == (!basis.is_new).then_some(&basis.user)
                && basis.policy_version == change.snapshot.version
                && basis.until.is_none_or(|until| change.now < until)
        };
        let is_current = written.insert(job.identity()) && !is_overtaken && job.basis().is_some_and(stands);
        change.actor = ActorRef::anonymous();
        job.write(&mut change, is_current).await?;
        moves.push(std::mem::take(&mut change.touched.moves));
        reading_again += usize::from(!is_current);
        if reading_again == MAX_READING_AGAIN {
            break;
        } else if count > 1 {
            change.conn.flush_if_local().await?;
        }
    }
    change.commit().await.map(|_| moves)
}
