//! What each application knows of each of a person's sessions.

use std::collections::BTreeSet;

use rolecall_engine::{Fact, Timestamp};

use super::{Batch, Conn, Query, columns, sql, upsert};
use crate::support::Result;

/// The columns are described in the schema.
#[derive(Debug, Clone)]
pub struct ApplicationSession {
    pub id: String,
    pub has_sid: bool,
    pub is_retired: bool,
    pub application_id: String,
    pub user_id: String,
    pub session_id: String,
    pub told: BTreeSet<Fact>,
}

impl ApplicationSession {
    pub fn sid(&self) -> Option<String> {
        self.has_sid.then(|| self.id.clone())
    }
}

fn select() -> Query {
    sql!("SELECT id, has_sid, is_retired, application_id, user_id, session_id, told FROM application_sessions")
}

async fn load(conn: &mut Conn, query: Query) -> Result<Vec<ApplicationSession>> {
    let parse = |(id, has_sid, is_retired, application_id, user_id, session_id, told): (_, _, _, _, _, _, String)| {
        Ok(ApplicationSession {
            id,
            has_sid,
            is_retired,
            application_id,
            user_id,
            session_id,
            told: serde_json::from_str(&told)?,
        })
    };
    query.all(conn).await?.into_iter().map(parse).collect()
}

pub async fn find(conn: &mut Conn, id: &str) -> Result<Option<ApplicationSession>> {
    Ok(load(conn, select().with(" WHERE id = ?", id)).await?.pop())
}

pub async fn of_user(conn: &mut Conn, user_id: &str) -> Result<Vec<ApplicationSession>> {
    load(conn, select().with(" WHERE user_id = ? ORDER BY id", user_id)).await
}

/// It is then due: what the application has just been told may already be out of date.
pub async fn save(conn: &mut Conn, session: &ApplicationSession) -> Result<()> {
    let fixed = columns! {
        id: session.id,
        has_sid: session.has_sid,
        application_id: session.application_id,
        user_id: session.user_id,
        session_id: session.session_id,
    };
    let updated =
        columns! { is_retired: session.is_retired, told: serde_json::to_string(&session.told)?, reviewed: -1_i64 };
    upsert("application_sessions", "id", fixed, updated).queue(conn).await
}

/// Makes all of an application's due, in one write.
pub async fn make_due(conn: &mut Conn, application_id: &str) -> Result<()> {
    sql!("UPDATE applications SET revision = revision + 1 WHERE id = $1", application_id).queue(conn).await
}

/// Makes those due whose session has been lapsed since then, and whose application still believes anything.
pub fn lapsed_since(time: Timestamp) -> Batch {
    let lapsed = sql!(
        "(user_id, session_id) IN (SELECT user_id, id FROM sessions WHERE lapsed_at <= $1) AND reviewed >= 0 AND told <> '[]'",
        time
    );
    Batch::update("application_sessions", "id", "reviewed = -1", lapsed)
}

/// The ids of the applications that have any that are due.
pub async fn applications_due(conn: &mut Conn) -> Result<Vec<String>> {
    let ids = sql!(
        "SELECT id FROM applications a WHERE NOT is_deleted
         AND revision > (SELECT MIN(reviewed) FROM application_sessions WHERE application_id = a.id)"
    );
    ids.column(conn).await
}

pub async fn due(conn: &mut Conn, application_id: &str, limit: usize) -> Result<Vec<ApplicationSession>> {
    let rows = (select().with(" WHERE application_id = ?", application_id))
        .with(" AND reviewed < (SELECT revision FROM applications WHERE id = ?)", application_id);
    load(conn, rows.with(" ORDER BY reviewed LIMIT ?", limit)).await
}

pub async fn mark_reviewed(conn: &mut Conn, application_id: &str, ids: &[String]) -> Result<()> {
    let update = sql!(
        "UPDATE application_sessions SET reviewed = (SELECT revision FROM applications WHERE id = $1) WHERE id",
        application_id
    );
    update.in_list(ids).queue(conn).await
}

pub async fn delete(conn: &mut Conn, id: &str) -> Result<()> {
    sql!("DELETE FROM application_sessions WHERE id = $1", id).queue(conn).await
}
