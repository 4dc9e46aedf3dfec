//! The record of who held what, why, and from when until when.

use std::collections::HashMap;

use rolecall_engine::{Timestamp, Trace};

use super::{Batch, Conn, columns, insert_rows, sql};
use crate::{
    model::{Holding, User},
    support::{
        Result,
        clock::{Millis, NullableMillis},
        new_id,
    },
};

/// Each user's open rows, with their ids.
pub async fn open_of(conn: &mut Conn, user_ids: &[&str]) -> Result<HashMap<String, Vec<(String, Trace)>>> {
    let rows = sql!("SELECT user_id, id, trace FROM holdings WHERE held_until IS NULL AND user_id").in_list(user_ids);
    let mut open: HashMap<String, Vec<_>> = HashMap::new();
    for (user_id, id, trace) in rows.all::<(_, _, String)>(conn).await? {
        open.entry(user_id).or_default().push((id, serde_json::from_str(&trace)?));
    }
    Ok(open)
}

pub async fn close(conn: &mut Conn, ids: &[&str], at: Timestamp) -> Result<()> {
    for ids in ids.chunks(500) {
        sql!("UPDATE holdings SET held_until = $1 WHERE id", at).in_list(ids).queue(conn).await?;
    }
    Ok(())
}

/// Each trace comes with the time from which it has been held.
pub async fn open(conn: &mut Conn, user: &User, traces: &[(Trace, Timestamp)]) -> Result<()> {
    let mut rows = Vec::new();
    for (trace, since) in traces {
        rows.push(columns! {
            id: new_id(),
            user_id: user.id,
            user_name: user.label(),
            target_type: trace.target_type.as_str(),
            target_id: trace.target.id,
            trace: serde_json::to_string(trace)?,
            held_from: since,
            expires_at: trace.expires_at,
        });
    }
    insert_rows(conn, "holdings", rows, "").await
}

/// For the same reason under other names.
pub async fn rename(conn: &mut Conn, id: &str, trace: &Trace) -> Result<()> {
    sql!("UPDATE holdings SET trace = $2 WHERE id = $1", id, serde_json::to_string(trace)?).queue(conn).await
}

/// Every row that was open at some time from `from` until `to`, for the next `limit` users after `after` who had one.
/// The second test of `held_until` lets the index rule out a long history by itself.
pub async fn of_target(
    conn: &mut Conn,
    target_id: &str,
    (from, to): (Timestamp, Timestamp),
    after: &str,
    limit: usize,
) -> Result<Vec<Holding>> {
    let rows = sql!(
        "SELECT user_id, user_name, trace, held_from, held_until FROM holdings
         WHERE target_id = {target} AND held_from < {to} AND COALESCE(held_until, expires_at, {from} + 1) > {from}
         AND user_id IN (
             SELECT DISTINCT user_id FROM holdings
             WHERE target_id = {target} AND held_from < {to} AND COALESCE(held_until, expires_at, {from} + 1) > {from}
                 AND user_id > {after} AND (held_until IS NULL OR held_until > {from})
             ORDER BY user_id LIMIT {limit})
         ORDER BY user_id, id",
        target = target_id,
        from = from,
        after = after,
        limit = limit,
        to = to
    );
    (rows.all::<(String, String, String, Millis, NullableMillis)>(conn).await?.into_iter())
        .map(|(user_id, user_name, trace, since, until)| {
            let (since, until) = (since.into(), until.into());
            Ok(Holding { user_id, user_name, trace: serde_json::from_str(&trace)?, since, until })
        })
        .collect()
}

/// The ids of the roles that anyone has held since then. It reads the whole record.
pub async fn roles_held_since(conn: &mut Conn, since: Timestamp) -> Result<Vec<String>> {
    let rows = sql!(
        "SELECT DISTINCT target_id FROM holdings WHERE target_type = 'role' AND (held_until IS NULL OR held_until > $1)
         ORDER BY 1",
        since
    );
    rows.column(conn).await
}

pub fn ended(before: Timestamp) -> Batch {
    Batch::delete("holdings", "id", sql!("held_until < $1", before))
}
