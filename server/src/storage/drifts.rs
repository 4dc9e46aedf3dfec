//! The changes at providers that have been noticed, and the people whom each has hit.

use rolecall_engine::{Timestamp, drift::LiftedDeny};
use sqlx::FromRow;

use super::{
    Conn, Query,
    claim_moves::{Sighting, Subject},
    columns, insert_rows, sql, upsert,
};
use crate::support::{
    Result,
    clock::{Millis, NullableMillis},
};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum DriftState {
    Open,
    /// By an admin. It is still followed, so that the same cause raises no other alert.
    Dismissed,
    Recovered,
    /// It turned out to be ordinary, or to be part of another.
    Withdrawn,
}

impl DriftState {
    fn as_str(self) -> &'static str {
        match self {
            Self::Open => "open",
            Self::Dismissed => "dismissed",
            Self::Recovered => "recovered",
            Self::Withdrawn => "withdrawn",
        }
    }

    pub fn is_going_on(self) -> bool {
        matches!(self, Self::Open | Self::Dismissed)
    }
}

impl TryFrom<String> for DriftState {
    type Error = String;

    fn try_from(name: String) -> Result<Self, String> {
        let known =
            [Self::Open, Self::Dismissed, Self::Recovered, Self::Withdrawn].into_iter().find(|it| it.as_str() == name);
        known.ok_or_else(|| format!("`{name}` is not a state of a drift"))
    }
}

#[derive(Debug, Clone, PartialEq, FromRow)]
pub struct DriftRow {
    pub id: String,
    #[sqlx(flatten)]
    pub subject: Subject,
    pub lifts_deny: bool,
    pub successor: Option<String>,
    #[sqlx(try_from = "String")]
    pub state: DriftState,
    #[sqlx(try_from = "Millis")]
    pub began_at: Timestamp,
    #[sqlx(try_from = "Millis")]
    pub raised_at: Timestamp,
    #[sqlx(try_from = "NullableMillis")]
    pub ended_at: Option<Timestamp>,
}

impl DriftRow {
    pub fn ended(&self, state: DriftState, now: Timestamp) -> Self {
        Self { state, ended_at: Some(now), ..self.clone() }
    }

    /// Follows `FROM`: the rows of those who are still hit by it as `m`, each beside its user as `u`. A lifted deny counts
    /// while its rule is there, and the person holds what they gained.
    fn rows(&self, query: Query, only_current: bool) -> Query {
        match (self.lifts_deny, only_current) {
            (false, false) => self.subject.rows(query).with(" AND lost_at >= ?", self.began_at),
            (false, true) => self.rows(query, false).then(" AND gained_at IS NULL"),
            (true, false) => {
                query.with("lifted_denies m JOIN users u ON u.id = m.user_id WHERE drift_id = ?", &self.id)
            }
            (true, true) => self.rows(query, false).then(
                " AND EXISTS (SELECT 1 FROM rules WHERE id = rule_id) AND EXISTS (
                      SELECT 1 FROM holdings h WHERE h.user_id = m.user_id AND h.target_id = m.target_id
                      AND held_until IS NULL AND held_from >= lifted_at)",
            ),
        }
    }

    /// With `only_current`, without those for whom it has been put right.
    pub async fn count_people(&self, conn: &mut Conn, only_current: bool) -> Result<usize> {
        self.rows(sql!("SELECT COUNT(DISTINCT m.user_id) FROM "), only_current).count(conn).await
    }

    /// The earliest first.
    pub async fn people(&self, conn: &mut Conn, only_current: bool, limit: usize) -> Result<Vec<HitRow>> {
        let at = if self.lifts_deny {
            "MAX(lifted_at) AS at, FALSE"
        } else {
            "MAX(lost_at) AS at, MAX(CASE WHEN is_pushed THEN 1 ELSE 0 END) = 1"
        };
        let query = sql!("SELECT m.user_id, MAX(event_seq) AS event_seq, ").then(at).then(" AS is_pushed FROM ");
        self.rows(query, only_current).with(" GROUP BY m.user_id ORDER BY at, m.user_id LIMIT ?", limit).all(conn).await
    }

    pub async fn lifted_rule_ids(&self, conn: &mut Conn) -> Result<Vec<String>> {
        sql!("SELECT DISTINCT rule_id FROM lifted_denies WHERE drift_id = $1 ORDER BY 1", self.id).column(conn).await
    }
}

#[derive(FromRow)]
pub struct HitRow {
    pub user_id: String,
    #[sqlx(try_from = "Millis")]
    pub at: Timestamp,
    pub event_seq: Option<i64>,
    pub is_pushed: bool,
}

/// Newest first.
pub async fn all(conn: &mut Conn) -> Result<Vec<DriftRow>> {
    sql!("SELECT * FROM drifts ORDER BY raised_at DESC, id DESC").all(conn).await
}

pub async fn find(conn: &mut Conn, id: &str) -> Result<Option<DriftRow>> {
    sql!("SELECT * FROM drifts WHERE id = $1", id).optional(conn).await
}

pub async fn save(conn: &mut Conn, drift: &DriftRow) -> Result<()> {
    let fixed = columns! {
        id: drift.id,
        provider_id: drift.subject.provider_id,
        claim_path: drift.subject.claim_path,
        value: drift.subject.value,
        lifts_deny: drift.lifts_deny,
        began_at: drift.began_at,
    };
    let updated = columns! {
        successor: drift.successor,
        state: drift.state.as_str(),
        raised_at: drift.raised_at,
        ended_at: drift.ended_at,
    };
    upsert("drifts", "id", fixed, updated).queue(conn).await
}

pub async fn delete(conn: &mut Conn, id: &str) -> Result<()> {
    sql!("DELETE FROM drifts WHERE id = $1", id).queue(conn).await
}

pub async fn add_lifted(conn: &mut Conn, drift_id: &str, lifted: &[LiftedDeny], seen: &Sighting<'_>) -> Result<()> {
    let rows = lifted.iter().map(|it| {
        columns! {
            drift_id: drift_id,
            user_id: seen.user_id,
            rule_id: it.rule_id,
            target_id: it.target_id,
            lifted_at: seen.at,
            event_seq: seen.event_seq,
        }
    });
    let on_conflict = " ON CONFLICT (drift_id, user_id, rule_id, target_id)
        DO UPDATE SET lifted_at = excluded.lifted_at, event_seq = excluded.event_seq";
    insert_rows(conn, "lifted_denies", rows.collect(), on_conflict).await
}
