//! A write transaction: the change, its audit events and the lockout guard commit together or not at all.

use std::sync::Arc;

use rolecall_engine::Timestamp;

use super::{RecentEdits, Rolecall, Snapshot, Subscriptions, Topic, any_admin, drift, outbox, snapshot};
use crate::{
    model::{ActorRef, ChainHead, Entry, Event},
    storage::{self, Conn, counters::Counters, state::State},
    support::{Error, Result},
};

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
    head: ChainHead,
    began_at_seq: i64,
    must_keep_an_admin: bool,
}

impl<'a> Change<'a> {
    pub(super) async fn begin(app: &'a Rolecall, actor: ActorRef) -> Result<Self> {
        let mut conn = app.db.begin_write().await?;
        let State { head, policy_version: version, has_webhooks, has_scim } = storage::state::read(&mut conn).await?;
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
            recent_edits: Default::default(),
            touched: Default::default(),
            began_at_seq: head.seq,
            head,
            must_keep_an_admin: false,
        })
    }

    /// Arms the lockout guard: if there is an admin now, the commit fails unless there still is one. Call it before any
    /// write.
    pub async fn guard(&mut self, lockout: Lockout) -> Result<()> {
        self.must_keep_an_admin =
            lockout == Lockout::Refuse && any_admin(&mut self.conn, &self.snapshot, self.now).await?;
        Ok(())
    }

    /// Whether an event of one of these kinds has been recorded since `seq`. Call it before any write.
    pub async fn any_event_since(&mut self, seq: i64, kinds: &[&str]) -> Result<bool> {
        Ok(seq != self.began_at_seq && storage::audit::any_after(&mut self.conn, kinds, seq).await?)
    }

    /// The `seq` of the last event.
    pub fn seq(&self) -> i64 {
        self.head.seq
    }

    /// Appends an event to the audit log and to the outbox of the webhooks that want it, and returns its `seq`.
    pub async fn record(&mut self, entry: Entry) -> Result<i64> {
        let (topics, name) = (entry.topics(), entry.name_without_account());
        let webhook_topic = Topic::of_event(entry.kind);
        let row = self.head.append(&self.app.keys, self.now, &self.actor, entry)?;
        storage::audit::insert(&mut self.conn, &row, topics).await?;
        if let Some(name) = name {
            storage::audit::index_name(&mut self.conn, &row, &name).await?;
        }
        self.counters.count_event(&row, 1);
        let seq = row.seq;
        if let Some(topic) = webhook_topic {
            outbox::publish(self, topic, || Event::from_row(row)).await?;
        }
        Ok(seq)
    }

    /// Call after writing a rule, role, group, organisation or provider, and recording that. It makes every user due
    /// for evaluation.
    pub async fn reload_policy(&mut self) -> Result<()> {
        if self.head.seq == self.began_at_seq || self.head.seq == self.snapshot.version {
            return Ok(());
        }
        let snapshot = Snapshot::load(&mut self.conn, &self.app.keys, self.head.seq, Some(&self.snapshot)).await?;
        self.snapshot = Arc::new(snapshot);
        Ok(())
    }

    pub async fn commit(mut self) -> Result<Arc<Snapshot>> {
        if self.must_keep_an_admin && !any_admin(&mut self.conn, &self.snapshot, self.now).await? {
            return Err(Error::Lockout);
        }
        if !self.touched.is_empty() {
            Box::pin(drift::settle(&mut self)).await?;
        }
        if self.head.seq != self.began_at_seq {
            storage::state::write(&mut self.conn, &self.head, self.snapshot.version).await?;
        }
        self.counters.write(&mut self.conn, self.now).await?;
        let committed = self.conn.commit().await;
        // Also after an error: the connection may have broken after the commit succeeded.
        self.app.invalidation.note_commit();
        committed?;
        self.app.snapshots.store_if_newer(&self.snapshot);
        if self.snapshot.version > self.began_at_seq {
            self.app.sweep_due.notify_one();
        }
        Ok(self.snapshot)
    }
}
