//! A write transaction: the change, its audit events and the lockout guard commit together or not at all.

use std::{sync::Arc, time::Instant};

use rolecall_engine::{Policy, Timestamp};

use super::{
    RecentEdits, Rolecall, Snapshot, Subscriptions, Topic,
    admins::{self, KnownAdmin},
    drift, outbox, snapshot,
    unmapped::{self, NewlyCarried},
};
use crate::{
    model::{ActorRef, ChainWriter, EncodedEntry, Entry, Event, EventRow},
    storage::{self, Conn, counters::Counters, state::State},
    support::{Error, Result},
};

/// How often the lock is given back to load a newer policy, before that is done under it.
const LOADS_WITHOUT_LOCK: usize = 2;

/// What to do about a change that would leave no person who is an admin, cut users off or break a guardrail.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum Lockout {
    #[default]
    Refuse,
    Force,
}

impl Lockout {
    pub fn forced_if(force: bool) -> Self {
        if force { Self::Force } else { Self::Refuse }
    }
}

/// Only one is open at a time, across all nodes. Dropping it rolls it back.
pub(crate) struct Change<'a> {
    pub app: &'a Rolecall,
    pub conn: Conn,
    pub now: Timestamp,
    /// Includes this transaction's own changes once [`Self::reload_policy`] has been called.
    pub snapshot: Arc<Snapshot>,
    /// Who the events are attributed to.
    pub actor: ActorRef,
    /// Read when first needed.
    pub subscriptions: Option<Subscriptions>,
    /// Whether any provider had SCIM on when this began.
    pub has_scim: bool,
    pub counters: Counters,
    pub recent_edits: RecentEdits,
    pub touched: drift::Touched,
    pub newly_carried: NewlyCarried,
    pub locked_at: Instant,
    chain: ChainWriter,
    began_at_seq: i64,
    /// Set if there has to be an admin at the end.
    must_keep_an_admin: Option<KnownAdmin>,
}

impl<'a> Change<'a> {
    pub(super) async fn begin(app: &'a Rolecall, actor: ActorRef) -> Result<Self> {
        let (asked_at, mut loads_left) = (Instant::now(), LOADS_WITHOUT_LOCK);
        let (mut conn, state) = loop {
            let lock = async {
                let mut conn = app.db.begin_write().await?;
                storage::state::read(&mut conn).await.map(|state| (conn, state))
            };
            let locked = lock.await.inspect_err(|error| app.health.note_failure(error));
            let is_stale = |(_, state): &(Conn, State)| app.snapshots.cached(state.policy_version).is_none();
            if loads_left == 0 || !locked.as_ref().is_ok_and(is_stale) {
                app.metrics.lock_waits.observe(asked_at.elapsed().as_secs_f64());
                break locked?;
            }
            locked?.0.commit().await?;
            app.snapshot().await?;
            loads_left -= 1;
        };
        let State { head, policy_version: version, has_webhooks, has_scim } = state;
        let locked_at = Instant::now();
        let snapshot = snapshot::under_write_lock(app, &mut conn, version).await?;
        Ok(Self {
            app,
            conn,
            now: app.now(),
            snapshot,
            actor,
            subscriptions: (!has_webhooks).then(Vec::new),
            has_scim,
            counters: Counters::default(),
            recent_edits: app.snapshots.recent_edits(),
            touched: Default::default(),
            newly_carried: Default::default(),
            locked_at,
            began_at_seq: head.seq,
            chain: ChainWriter::after(head, &app.keys),
            must_keep_an_admin: None,
        })
    }

    /// Arms the lockout guard: if there is an admin now, the commit fails unless there still is one. Call it before any
    /// write, with what was found outside the lock about the admins before and after.
    pub async fn guard(&mut self, [before, after]: [KnownAdmin; 2]) -> Result<()> {
        let has_admin = admins::any(&mut self.conn, &self.snapshot, self.now, &before).await?;
        self.must_keep_an_admin = has_admin.then_some(after);
        Ok(())
    }

    /// Whether the lockout guard would stop the commit, as things stand.
    pub async fn locks_out(&mut self) -> Result<bool> {
        let Some(known) = &self.must_keep_an_admin else { return Ok(false) };
        Ok(!admins::any(&mut self.conn, &self.snapshot, self.now, known).await?)
    }

    /// Whether an event of one of these kinds has been recorded since `seq`. Call it before any write.
    pub async fn any_event_since(&mut self, seq: i64, kinds: &[&str]) -> Result<bool> {
        Ok(seq != self.began_at_seq && storage::audit::any_after(&mut self.conn, kinds, seq).await?)
    }

    /// The `seq` of the last event.
    pub fn seq(&self) -> i64 {
        self.chain.seq
    }

    /// Appends an event to the audit log and to the outbox of the webhooks that want it, and returns its `seq`.
    pub async fn record(&mut self, entry: Entry) -> Result<i64> {
        self.record_encoded(entry.encode(&self.actor)?).await
    }

    /// As [`Self::record`], for one of many that were encoded before the lock was taken.
    pub async fn record_encoded(&mut self, entry: EncodedEntry) -> Result<i64> {
        let EncodedEntry { kind, user_id, actor_id, body, topics, name } = entry;
        let mut row =
            EventRow { seq: 0, at: self.now, kind: kind.as_str().into(), user_id, actor_id, body, hash: String::new() };
        self.chain.append(&self.app.keys, &mut row);
        storage::audit::insert(&mut self.conn, &row, topics).await?;
        if let Some(name) = name {
            storage::audit::index_name(&mut self.conn, &row, &name).await?;
        }
        self.counters.count_event(&row, 1);
        let seq = row.seq;
        if let Some(topic) = Topic::of_event(kind) {
            outbox::publish(self, topic, || Event::from_row(row)).await?;
        }
        Ok(seq)
    }

    /// Call after writing a rule, role, group, organisation or provider, and recording that. It makes every user due
    /// for evaluation.
    pub async fn reload_policy(&mut self) -> Result<()> {
        self.reload_policy_with(None).await
    }

    /// As [`Self::reload_policy`], for a caller that has the rules as they now are, indexed.
    pub async fn reload_policy_with(&mut self, rules: Option<&Policy>) -> Result<()> {
        if self.chain.seq == self.began_at_seq || self.chain.seq == self.snapshot.version {
            return Ok(());
        }
        let (conn, keys, version) = (&mut self.conn, &self.app.keys, self.chain.seq);
        let snapshot = match rules {
            Some(rules) => Snapshot::with_rules(conn, keys, version, rules).await?,
            None => Snapshot::load(conn, keys, version, Some(&self.snapshot)).await?,
        };
        self.snapshot = Arc::new(snapshot);
        Ok(())
    }

    /// Commits, and then weighs what this has noted of changes in people's claims.
    pub async fn commit_and_weigh(mut self) -> Result<()> {
        let (app, moves) = (self.app, std::mem::take(&mut self.touched.moves));
        self.commit().await?;
        drift::weigh(app, moves).await;
        Ok(())
    }

    pub async fn commit(mut self) -> Result<Arc<Snapshot>> {
        if self.locks_out().await? {
            return Err(Error::Lockout);
        }
        unmapped::alert_on_new_values(&mut self).await?;
        Box::pin(drift::announce(&mut self)).await?;
        if self.chain.seq != self.began_at_seq {
            storage::state::write(&mut self.conn, &self.chain.head(&self.app.keys), self.snapshot.version).await?;
        }
        self.counters.write(&mut self.conn, self.now).await?;
        // Those who see the new version wait for this snapshot, and do not load it again.
        let _loading = (self.snapshot.version > self.began_at_seq).then(|| self.app.snapshots.loading.try_lock());
        let committed = self.conn.commit().await;
        self.app.metrics.lock_holds.observe(self.locked_at.elapsed().as_secs_f64());
        match &committed {
            Err(error) => self.app.health.note_failure(error),
            Ok(()) if self.chain.seq != self.began_at_seq => self.app.health.note_write(),
            Ok(()) => {}
        }
        // Also after an error: the connection may have broken after the commit succeeded.
        self.app.invalidation.note_commit();
        committed?;
        self.app.snapshots.store_if_newer(&self.snapshot);
        self.app.snapshots.keep_recent_edits(self.recent_edits);
        self.app.weighing.backlog().add(self.touched.moves);
        if self.snapshot.version > self.began_at_seq {
            self.app.sweep_due.notify_one();
        }
        Ok(self.snapshot)
    }
}
