//! What users' claims have lately lost and gained. Disabled users are left out of every answer.

use std::collections::HashMap;

use rolecall_engine::{
    Timestamp,
    drift::{Presence, Shift},
};
use sqlx::FromRow;

use super::{Batch, Conn, Query, columns, insert_rows, sql, user_pages::claims_contain, users::containing};
use crate::support::{
    Result,
    clock::{Millis, NullableMillis},
};

/// A claim of one provider, or one value of it. The claim sorts before its values.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, FromRow)]
pub struct Subject {
    pub provider_id: String,
    pub claim_path: String,
    /// Empty for the claim as a whole.
    pub value: String,
}

impl Subject {
    pub fn value(&self) -> Option<&str> {
        Some(self.value.as_str()).filter(|value| !value.is_empty())
    }

    pub fn with_value(&self, value: &str) -> Self {
        Self { value: value.to_owned(), ..self.clone() }
    }

    /// Follows `FROM`, and makes its rows available as `m`, each beside its user as `u`.
    pub(super) fn rows(&self, query: Query) -> Query {
        (query.then("claim_moves m JOIN users u ON u.id = m.user_id WHERE NOT u.disabled"))
            .with(" AND m.provider_id = ?", &self.provider_id)
            .with(" AND m.claim_path = ?", &self.claim_path)
            .with(" AND m.value = ?", &self.value)
    }
}

/// Where and when a shift was seen.
pub struct Sighting<'a> {
    pub provider_id: &'a str,
    pub user_id: &'a str,
    pub at: Timestamp,
    pub is_pushed: bool,
    pub event_seq: Option<i64>,
}

pub async fn record(conn: &mut Conn, shift: &Shift, seen: &Sighting<'_>) -> Result<()> {
    let (with_claim, sole_value) = match &shift.presence {
        // A claim that a token leaves out is gone, however few values it had. Pushes have no other way to say "none".
        Presence::Lost { is_absent, sole_value } => {
            (true, sole_value.as_ref().filter(|_| seen.is_pushed || !is_absent))
        }
        Presence::Kept | Presence::Gained => (false, None),
    };
    let lost = shift.lost.iter().map(String::as_str).chain(with_claim.then_some("")).map(|value| {
        columns! {
            provider_id: seen.provider_id,
            claim_path: shift.claim_path,
            value: value,
            user_id: seen.user_id,
            lost_at: seen.at,
            is_pushed: seen.is_pushed,
            with_claim: with_claim && !value.is_empty(),
            sole_value: sole_value.filter(|_| value.is_empty()),
            event_seq: seen.event_seq,
        }
    });
    let on_conflict = " ON CONFLICT (provider_id, claim_path, value, user_id) DO UPDATE SET lost_at = excluded.lost_at,
        gained_at = NULL, is_pushed = excluded.is_pushed, with_claim = excluded.with_claim,
        sole_value = excluded.sole_value, event_seq = excluded.event_seq";
    insert_rows(conn, "claim_moves", lost.collect(), on_conflict).await?;
    let gained = shift.gained.iter().map(String::as_str).chain((shift.presence == Presence::Gained).then_some("")).map(
        |value| {
            columns! {
                provider_id: seen.provider_id,
                claim_path: shift.claim_path,
                value: value,
                user_id: seen.user_id,
                gained_at: seen.at,
            }
        },
    );
    let on_conflict =
        " ON CONFLICT (provider_id, claim_path, value, user_id) DO UPDATE SET gained_at = excluded.gained_at";
    insert_rows(conn, "claim_moves", gained.collect(), on_conflict).await
}

/// For each of these values that somebody has lost: how many losses and returns there have been. `claim` has the path.
pub async fn tallies(conn: &mut Conn, claim: &Subject, values: &[&str]) -> Result<HashMap<String, i64>> {
    let mut tallies = HashMap::new();
    for values in values.chunks(500) {
        let rows = sql!(
            "SELECT value, COUNT(*) + COUNT(gained_at) FROM claim_moves
             WHERE provider_id = $1 AND claim_path = $2 AND lost_at IS NOT NULL AND value",
            claim.provider_id,
            claim.claim_path
        );
        tallies.extend(rows.in_list(values).then(" GROUP BY value").all::<(String, i64)>(conn).await?);
    }
    Ok(tallies)
}

#[derive(FromRow)]
pub struct LossRow {
    pub user_id: String,
    #[sqlx(try_from = "Millis")]
    pub lost_at: Timestamp,
    #[sqlx(try_from = "NullableMillis")]
    pub gained_at: Option<Timestamp>,
    pub is_pushed: bool,
    pub with_claim: bool,
    pub sole_value: Option<String>,
}

pub async fn losses(conn: &mut Conn, subject: &Subject, since: Timestamp) -> Result<Vec<LossRow>> {
    subject.rows(sql!("SELECT m.* FROM ")).with(" AND lost_at >= ?", since).all(conn).await
}

/// What else those people have gained at the path: the user's id, the value, and when.
pub async fn gains_of_losers(
    conn: &mut Conn,
    subject: &Subject,
    since: Timestamp,
) -> Result<Vec<(String, String, Timestamp)>> {
    let rows = sql!(
        "SELECT g.user_id, g.value, g.gained_at FROM claim_moves m CROSS JOIN claim_moves g
         WHERE m.provider_id = {provider} AND m.claim_path = {path} AND m.value = {value} AND m.lost_at >= {since}
           AND g.user_id = m.user_id AND g.provider_id || '' = {provider} AND g.claim_path = {path}
           AND g.value NOT IN ('', {value}) AND g.gained_at IS NOT NULL",
        provider = subject.provider_id,
        path = subject.claim_path,
        value = subject.value,
        since = since
    );
    Ok(rows.all::<(_, _, Millis)>(conn).await?.into_iter().map(|(user, value, at)| (user, value, at.into())).collect())
}

/// What else those who lost it have lost, at any path: the user's id, the path and the value.
pub async fn other_losses(conn: &mut Conn, subject: &Subject, limit: usize) -> Result<Vec<(String, String, String)>> {
    let rows = sql!(
        "SELECT o.user_id, o.claim_path, o.value FROM claim_moves m CROSS JOIN claim_moves o
         WHERE m.provider_id = {provider} AND m.claim_path = {path} AND m.value = {value} AND m.gained_at IS NULL
           AND o.user_id = m.user_id AND o.provider_id || '' = {provider} AND o.gained_at IS NULL AND o.value <> ''
           AND NOT (o.claim_path = {path} AND o.value = {value})
         ORDER BY 2, 3, 1 LIMIT {limit}",
        provider = subject.provider_id,
        path = subject.claim_path,
        value = subject.value,
        limit = limit
    );
    rows.all(conn).await
}

pub async fn count_gains(conn: &mut Conn, subject: &Subject) -> Result<usize> {
    subject.rows(sql!("SELECT COUNT(*) FROM ")).then(" AND gained_at IS NOT NULL").count(conn).await
}

/// Which carriers to look for.
#[derive(Clone, Copy)]
pub struct Seen {
    pub since: Timestamp,
    /// If set, this is when everyone whom the provider keeps up by pushing was seen.
    pub pushed_at: Option<Timestamp>,
    /// It takes reading them all, where any order can stop at the limit.
    pub latest_first: bool,
}

/// Who may still carry it: each id, with when they were seen. `text` is in the claims of every carrier.
pub async fn possible_carriers(
    conn: &mut Conn,
    (subject, text): (&Subject, Option<&str>),
    Seen { since, pushed_at, latest_first }: Seen,
    (offset, limit): (usize, usize),
) -> Result<Vec<(String, Timestamp)>> {
    let query = sql!("SELECT id, seen_at FROM (SELECT id, ");
    let query = match pushed_at {
        Some(at) => query.with(
            "CASE WHEN EXISTS (
                 SELECT 1 FROM scim_links l JOIN scim_resources r
                 ON r.provider_id = l.provider_id AND r.kind = 'User' AND r.external_id = l.external_id
                 WHERE l.user_id = users.id) THEN ? ELSE confirmed_at END",
            at,
        ),
        None => query.then("confirmed_at"),
    };
    let mut query = (query
        .with(" AS seen_at FROM users WHERE NOT disabled AND provider_id || '' = ?) AS u", &subject.provider_id))
    .with(" WHERE seen_at >= ?", since)
    .with(" AND NOT EXISTS (SELECT 1 FROM claim_moves WHERE user_id = u.id AND provider_id = ?", &subject.provider_id)
    .with(" AND claim_path = ?", &subject.claim_path)
    .with(" AND value = ? AND gained_at IS NULL)", &subject.value);
    if let Some(text) = text {
        query = query.then(" AND EXISTS (SELECT 1 FROM user_claims WHERE user_id = u.id AND ");
        query = query.with(claims_contain(conn), containing(text)).then(")");
    }
    let rows = query
        .then(if latest_first { " ORDER BY seen_at DESC, id" } else { " ORDER BY id" })
        .with(" LIMIT ?", limit)
        .with(" OFFSET ?", offset);
    Ok(rows.all::<(String, Millis)>(conn).await?.into_iter().map(|(id, at)| (id, at.into())).collect())
}

/// What at least `people` have lost since `since`, with a loss or a return since `active_since`.
pub async fn lately_lost(
    conn: &mut Conn,
    people: usize,
    [since, active_since]: [Timestamp; 2],
) -> Result<Vec<Subject>> {
    let rows = sql!(
        "SELECT provider_id, claim_path, value FROM claim_moves WHERE lost_at >= $1 GROUP BY 1, 2, 3
         HAVING COUNT(*) >= $2 AND MAX(COALESCE(gained_at, lost_at)) >= $3",
        since,
        people,
        active_since
    );
    rows.all(conn).await
}

/// Until a rename is done with, its people's other losses are needed too, for [`other_losses`].
pub fn unneeded(before: Timestamp) -> Batch {
    let condition = sql!(
        " COALESCE(gained_at, lost_at) < $1 AND NOT EXISTS (
             SELECT 1 FROM drifts d
             WHERE d.provider_id = claim_moves.provider_id AND d.claim_path = claim_moves.claim_path
               AND NOT lifts_deny AND claim_moves.value IN (d.value, d.successor))
         AND NOT (gained_at IS NULL AND EXISTS (
             SELECT 1 FROM claim_moves o JOIN drifts d
             ON d.provider_id = o.provider_id AND d.claim_path = o.claim_path AND d.value = o.value
             WHERE o.user_id = claim_moves.user_id AND d.successor IS NOT NULL AND d.state = 'open'))",
        before
    );
    Batch::delete("claim_moves", "provider_id, claim_path, value, user_id", condition)
}
