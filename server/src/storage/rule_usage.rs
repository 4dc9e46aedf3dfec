//! How each rule has fared: whom it used to match, and what other rules do for the same people.

use std::collections::{BTreeMap, HashMap};

use chrono::TimeDelta;
use rolecall_engine::Timestamp;
use sqlx::FromRow;

use super::{Conn, columns, insert_rows, sql};
use crate::support::{
    Result,
    clock::{Millis, NullableMillis, from_seconds},
};

/// For how long a rule's highest count of users stands, while they go one by one.
pub const PEAK_LASTS: TimeDelta = TimeDelta::days(30);
/// The users of a rule that has had so many are counted once a minute at most, and not in each batch of a push or sweep.
const MANY_USERS: i64 = 1000;

#[derive(Debug, Clone, FromRow)]
pub struct UsageRow {
    pub rule_id: String,
    pub is_older: bool,
    #[sqlx(try_from = "NullableMillis")]
    pub first_matched_at: Option<Timestamp>,
    #[sqlx(try_from = "NullableMillis")]
    pub last_lost_at: Option<Timestamp>,
    pub peak: i64,
    #[sqlx(try_from = "Millis")]
    pub peak_at: Timestamp,
}

/// Call once `rule_matches` has been written. Takes how many users each rule has begun and ceased to match.
pub(super) async fn record(conn: &mut Conn, matches: &BTreeMap<String, [i64; 2]>, now: Timestamp) -> Result<()> {
    let begun = matches
        .iter()
        .filter(|(_, [begun, _])| *begun > 0)
        .map(|(id, _)| columns! { rule_id: id, first_matched_at: now });
    let on_conflict = " ON CONFLICT (rule_id) DO UPDATE SET first_matched_at = excluded.first_matched_at
        WHERE rule_usage.first_matched_at IS NULL";
    insert_rows(conn, "rule_usage", begun.collect(), on_conflict).await?;
    for (id, [begun, ceased]) in matches.iter().filter(|(_, [_, ceased])| *ceased > 0) {
        let peak = sql!(
            "UPDATE rule_usage SET peak = counted.users, peak_at = {now}
             FROM (SELECT COUNT(*) + {fewer} AS users FROM rule_matches WHERE rule_id = (
                 SELECT rule_id FROM rule_usage
                 WHERE rule_id = {id} AND (peak < {many} OR COALESCE(last_lost_at, 0) < {minute}))) AS counted
             WHERE rule_id = {id} AND (peak < {many} OR COALESCE(last_lost_at, 0) < {minute})
               AND (peak <= counted.users OR peak_at < {stale})",
            id = id,
            many = MANY_USERS,
            minute = from_seconds(now.timestamp() / 60 * 60),
            fewer = (ceased - begun).max(0),
            now = now,
            stale = now - PEAK_LASTS
        );
        peak.queue(conn).await?;
        sql!("UPDATE rule_usage SET last_lost_at = $2 WHERE rule_id = $1", id, now).queue(conn).await?;
    }
    Ok(())
}

pub async fn of_rules(conn: &mut Conn, rule_ids: &[&str]) -> Result<HashMap<String, UsageRow>> {
    let rows = sql!("SELECT * FROM rule_usage WHERE rule_id").in_list(rule_ids).all::<UsageRow>(conn).await?;
    Ok(rows.into_iter().map(|row| (row.rule_id.clone(), row)).collect())
}

/// The other rules that have a grant, or a deny, beside every single one of this rule's: for the same person and target,
/// for at least as long, and in every session.
pub async fn always_beside(conn: &mut Conn, rule_id: &str) -> Result<Vec<String>> {
    let rows = sql!(
        "SELECT DISTINCT o.rule_id
         FROM (SELECT user_id, target_id FROM grants WHERE rule_id = $1 LIMIT 1) AS sample CROSS JOIN grants o
         WHERE o.user_id = sample.user_id AND o.target_id = sample.target_id AND o.rule_id <> $1
           AND NOT EXISTS (SELECT 1 FROM grants a WHERE a.rule_id = $1 AND NOT EXISTS (
               SELECT 1 FROM grants b
               WHERE b.user_id = a.user_id AND b.target_id = a.target_id AND b.rule_id || '' = o.rule_id
                 AND (COALESCE(b.org_id, '') = COALESCE(a.org_id, '') OR (b.effect = 'deny' AND b.org_id IS NULL))
                 AND (b.expires_at IS NULL OR b.expires_at >= a.expires_at) AND b.detail NOT LIKE '%\"perSession\":%'))
         ORDER BY 1",
        rule_id
    );
    rows.column(conn).await
}
