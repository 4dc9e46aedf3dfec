//! Open alerts. One that is closed is deleted; the audit log keeps what happened.

use rolecall_engine::Timestamp;
use sqlx::FromRow;

use super::{Conn, sql};
use crate::{
    model::User,
    support::{Result, clock::Millis},
};

/// There is one open alert at most for each class and topic.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum AlertClass {
    /// The topic is the `seq` of the event that caused it.
    Elevated,
    /// The topic is a provider's id.
    Unmapped,
    /// The topic is a provider's id.
    Failing,
    /// The topic is the guardrail's id.
    Guardrail,
}

impl AlertClass {
    fn as_str(self) -> &'static str {
        match self {
            Self::Elevated => "elevated",
            Self::Unmapped => "unmapped",
            Self::Failing => "failing",
            Self::Guardrail => "guardrail",
        }
    }
}

impl TryFrom<String> for AlertClass {
    type Error = String;

    fn try_from(name: String) -> Result<Self, String> {
        let known = [Self::Elevated, Self::Unmapped, Self::Failing, Self::Guardrail]
            .into_iter()
            .find(|class| class.as_str() == name);
        known.ok_or_else(|| format!("`{name}` is not a kind of alert"))
    }
}

#[derive(Debug, Clone, FromRow)]
pub struct AlertRow {
    pub id: String,
    #[sqlx(rename = "kind", try_from = "String")]
    pub class: AlertClass,
    pub topic: String,
    pub message: String,
    pub event_seq: Option<i64>,
    pub count: i64,
    #[sqlx(try_from = "Millis")]
    pub raised_at: Timestamp,
}

/// A repeat brings the open alert up to date and adds to its count. Returns the alert as it then is.
pub async fn raise(conn: &mut Conn, alert: &AlertRow) -> Result<AlertRow> {
    let upsert = sql!(
        "INSERT INTO alerts (id, kind, topic, message, event_seq, count, raised_at)
         VALUES ({id}, {kind}, {topic}, {message}, {event_seq}, {count}, {raised_at})
         ON CONFLICT (kind, topic) DO UPDATE
         SET message = {message}, event_seq = {event_seq}, count = alerts.count + {count}, raised_at = {raised_at}
         RETURNING *",
        id = alert.id,
        kind = alert.class.as_str(),
        topic = alert.topic,
        message = alert.message,
        event_seq = alert.event_seq,
        count = alert.count,
        raised_at = alert.raised_at
    );
    upsert.one(conn).await
}

pub async fn all(conn: &mut Conn) -> Result<Vec<AlertRow>> {
    sql!("SELECT * FROM alerts ORDER BY raised_at DESC, id DESC").all(conn).await
}

pub async fn close(conn: &mut Conn, class: AlertClass, topic: &str) -> Result<()> {
    sql!("DELETE FROM alerts WHERE kind = $1 AND topic = $2", class.as_str(), topic).queue(conn).await
}

/// Takes out of the open alerts what they say of a user who is being deleted. One about unmapped values is worded from
/// the inbox when it is shown, so the value that it stores is not needed.
pub async fn forget_user(conn: &mut Conn, user: &User) -> Result<()> {
    for statement in [
        sql!("UPDATE alerts SET message = 'see the inbox' WHERE kind = 'unmapped'"),
        sql!(
            "UPDATE alerts SET message = 'A deleted user' || substr(message, length($1) + 1)
             WHERE kind = 'elevated' AND substr(message, 1, length($1) + 8) = $1 || ' gained '",
            user.label()
        ),
        sql!(
            "UPDATE alerts SET message = 'A guardrail is broken by the access of a deleted user.'
             WHERE kind = 'guardrail' AND $1 = (SELECT user_id FROM audit_events WHERE seq = event_seq)",
            user.id
        ),
        sql!(
            "DELETE FROM drifts WHERE lifts_deny AND id IN (SELECT drift_id FROM lifted_denies WHERE user_id = $1)
             AND id NOT IN (SELECT drift_id FROM lifted_denies WHERE user_id <> $1)",
            user.id
        ),
    ] {
        statement.queue(conn).await?;
    }
    Ok(())
}
