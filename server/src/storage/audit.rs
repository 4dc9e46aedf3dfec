//! The audit log's rows.

use std::collections::{BTreeSet, HashMap};

use rolecall_engine::{Timestamp, text::name_key};

pub use super::audit_search::{Selection, activity, newest_first, newest_seqs, oldest_first, under_topics};
use super::{Conn, append_rows, columns, insert_into, sql};
use crate::{
    model::EventRow,
    support::{Result, clock::Millis},
};

pub async fn insert(conn: &mut Conn, row: &EventRow, topics: BTreeSet<String>) -> Result<()> {
    let event = columns! {
        seq: row.seq,
        at: row.at,
        type: row.kind,
        user_id: row.user_id,
        actor_id: row.actor_id,
        body: row.body,
        hash: row.hash,
    };
    append_rows(conn, "audit_events", vec![event]).await?;
    let topics = topics.into_iter().map(|topic| columns! { topic: topic, seq: row.seq }).collect();
    append_rows(conn, "audit_topics", topics).await
}

pub async fn index_name(conn: &mut Conn, row: &EventRow, name: &str) -> Result<()> {
    insert_into("audit_names", columns! { seq: row.seq, name: name_key(name), user_id: row.user_id }).queue(conn).await
}

pub async fn with_seqs(conn: &mut Conn, seqs: &[i64]) -> Result<Vec<EventRow>> {
    sql!("SELECT * FROM audit_events WHERE seq").in_list(seqs).all(conn).await
}

pub async fn find(conn: &mut Conn, seq: i64) -> Result<Option<EventRow>> {
    sql!("SELECT * FROM audit_events WHERE seq = $1", seq).optional(conn).await
}

/// For each topic, the number and time of the last event of one of these kinds after `after` and up to `last`. The join
/// is written so that it can start only from the events: a topic can have one for each user.
pub async fn latest_by_topic(
    conn: &mut Conn,
    kinds: &[&str],
    (after, last): (i64, i64),
) -> Result<HashMap<String, (i64, Timestamp)>> {
    let query = sql!(
        "SELECT topic, MAX(t.seq), MAX(e.at) FROM audit_events e CROSS JOIN audit_topics t
         WHERE t.seq = e.seq + 0 AND e.seq > $1 AND e.seq <= $2 AND type",
        after,
        last
    );
    let rows = query.in_list(kinds).then(" GROUP BY topic").all::<(String, i64, Millis)>(conn).await?;
    Ok(rows.into_iter().map(|(topic, seq, at)| (topic, (seq, at.into()))).collect())
}

/// The last event of the transaction that wrote this one. All of a transaction's events have one time.
pub async fn last_at_same_time(conn: &mut Conn, seq: i64, at: Timestamp) -> Result<i64> {
    let query = sql!(
        "SELECT COALESCE((SELECT seq - 1 FROM audit_events WHERE seq > $1 AND at + 0 <> $2 ORDER BY seq LIMIT 1),
             (SELECT MAX(seq) FROM audit_events))",
        seq,
        at
    );
    Ok(query.one::<(i64,)>(conn).await?.0)
}

pub async fn any_after(conn: &mut Conn, kinds: &[&str], after: i64) -> Result<bool> {
    let query = sql!("SELECT seq FROM audit_events WHERE seq > $1 AND type || ''", after);
    Ok(query.in_list(kinds).then(" LIMIT 1").optional::<(i64,)>(conn).await?.is_some())
}

/// The body of the latest event of each of the actors who most recently did something of these kinds.
pub async fn latest_by_actor(conn: &mut Conn, kinds: &[&str]) -> Result<Vec<EventRow>> {
    let query = sql!("SELECT * FROM audit_events WHERE seq IN (SELECT MAX(seq) FROM audit_events WHERE type");
    // With the limit outside, PostgreSQL may walk the log backwards until it has met that many.
    query.in_list(kinds).then(" GROUP BY actor_id ORDER BY 1 DESC LIMIT 100) ORDER BY seq DESC").all(conn).await
}

/// The database allows this only up to the floor.
pub async fn delete_through(conn: &mut Conn, seq: i64) -> Result<()> {
    for table in ["audit_topics", "audit_names", "audit_events"] {
        sql!("DELETE FROM ").then(table).with(" WHERE seq <= ?", seq).run(conn).await?;
    }
    Ok(())
}
