//! Counters of holders and events, for figures that would take too long to count for each page.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use chrono::TimeDelta;
use rolecall_engine::Timestamp;

use super::{Batch, Conn, columns, insert_rows, sql};
use crate::{
    model::EventRow,
    support::{
        Result,
        clock::{Millis, from_seconds},
    },
};

/// Events are counted by the quarter of an hour, since the days of every time zone begin on one.
pub const QUARTER_HOUR: TimeDelta = TimeDelta::minutes(15);

pub fn quarter_of(time: Timestamp) -> Timestamp {
    from_seconds(time.timestamp() / QUARTER_HOUR.num_seconds() * QUARTER_HOUR.num_seconds())
}

/// What one transaction adds to the totals. It is written once, at the end.
#[derive(Default)]
pub struct Counters {
    holders: BTreeMap<String, i64>,
    /// By quarter and type: the count, and the first and last `seq`.
    events: BTreeMap<(Timestamp, String), (i64, i64, i64)>,
    /// By rule: how many users it has begun to match, and how many it has ceased to.
    matches: BTreeMap<String, [i64; 2]>,
    /// Changes of access with a gain, and with a loss.
    access: [i64; 2],
}

impl Counters {
    pub fn count_holder(&mut self, target_id: &str, step: i64) {
        *self.holders.entry(target_id.to_owned()).or_default() += step;
    }

    /// Takes the ids of the rules that one user matches.
    pub fn count_matches(&mut self, before: &BTreeSet<String>, after: &BTreeSet<String>) {
        for id in before.symmetric_difference(after) {
            self.matches.entry(id.clone()).or_default()[usize::from(before.contains(id))] += 1;
        }
    }

    pub fn count_access(&mut self, has_gain: bool, has_loss: bool) {
        self.access = [self.access[0] + i64::from(has_gain), self.access[1] + i64::from(has_loss)];
    }

    /// Call in the order of `seq`.
    pub fn count_event(&mut self, row: &EventRow, step: i64) {
        let quarter = (quarter_of(row.at), row.kind.clone());
        let (count, _, last) = self.events.entry(quarter).or_insert((0, row.seq, row.seq));
        (*count, *last) = (*count + step, row.seq);
    }

    pub async fn write(&self, conn: &mut Conn, now: Timestamp) -> Result<()> {
        super::rule_usage::record(conn, &self.matches, now).await?;
        if self.access != [0, 0] {
            let row = columns! { quarter: quarter_of(now), gains: self.access[0], losses: self.access[1] };
            let on_conflict = " ON CONFLICT (quarter) DO UPDATE
                SET gains = access_activity.gains + excluded.gains, losses = access_activity.losses + excluded.losses";
            insert_rows(conn, "access_activity", vec![row], on_conflict).await?;
        }
        let rows = self.holders.iter().map(|(id, step)| columns! { target_id: id, users: step }).collect();
        let on_conflict = " ON CONFLICT (target_id) DO UPDATE SET users = holder_counts.users + excluded.users";
        insert_rows(conn, "holder_counts", rows, on_conflict).await?;

        let rows = self.events.iter().map(|((at, kind), (step, first, last))| {
            columns! { quarter: at, type: kind, events: step, first_seq: first, last_seq: last }
        });

        let on_conflict = " ON CONFLICT (quarter, type) DO UPDATE SET events = audit_activity.events + excluded.events,
            last_seq = CASE WHEN excluded.events > 0 THEN excluded.last_seq ELSE audit_activity.last_seq END";
        insert_rows(conn, "audit_activity", rows.collect(), on_conflict).await?;
        if self.events.values().any(|(step, ..)| *step < 0) {
            sql!("DELETE FROM audit_activity WHERE events <= 0").queue(conn).await?;
        }
        Ok(())
    }
}

/// How many users now hold each of these roles and groups.
pub async fn holder_counts(conn: &mut Conn, target_ids: &[&str]) -> Result<HashMap<String, i64>> {
    let mut counts = HashMap::new();
    for ids in target_ids.chunks(500) {
        let rows = sql!("SELECT target_id, users FROM holder_counts WHERE users > 0 AND target_id");
        counts.extend(rows.in_list(ids).all::<(String, i64)>(conn).await?);
    }
    Ok(counts)
}

/// As [`holder_counts`], for every role and group.
pub async fn all_holder_counts(conn: &mut Conn) -> Result<HashMap<String, i64>> {
    Ok(sql!("SELECT target_id, users FROM holder_counts WHERE users > 0").all(conn).await?.into_iter().collect())
}

/// For each quarter of an hour: the changes of access with a gain, and with a loss.
pub async fn access_since(conn: &mut Conn, since: Timestamp) -> Result<Vec<(Timestamp, [i64; 2])>> {
    let rows = sql!("SELECT quarter, gains, losses FROM access_activity WHERE quarter >= $1 ORDER BY quarter", since);
    Ok(rows
        .all::<(Millis, _, _)>(conn)
        .await?
        .into_iter()
        .map(|(at, gains, losses)| (at.into(), [gains, losses]))
        .collect())
}

pub fn access_before(before: Timestamp) -> Batch {
    Batch::delete("access_activity", "quarter", sql!("quarter < $1", before))
}
