//! People's sign-ins to applications, and the keys that sign their tokens.

use rolecall_engine::Timestamp;
use sqlx::FromRow;

use super::{Conn, columns, insert_into, sql};
use crate::support::{
    Result,
    clock::{Millis, NullableMillis},
};

/// The columns are described in the schema.
#[derive(Debug, Clone, FromRow)]
pub struct AuthorizationRow {
    pub id: String,
    pub application_id: String,
    pub session_id: String,
    pub application_session_id: String,
    pub scope: String,
    #[sqlx(try_from = "NullableMillis")]
    pub authenticated_at: Option<Timestamp>,
    pub generation: i64,
    #[sqlx(try_from = "NullableMillis")]
    pub refreshed_at: Option<Timestamp>,
    pub epoch: i64,
}

pub async fn insert(conn: &mut Conn, row: &AuthorizationRow) -> Result<()> {
    let row = columns! {
        id: row.id,
        application_id: row.application_id,
        session_id: row.session_id,
        application_session_id: row.application_session_id,
        scope: row.scope,
        authenticated_at: row.authenticated_at,
        generation: row.generation,
        epoch: row.epoch,
    };
    insert_into("authorizations", row).queue(conn).await
}

pub async fn find(conn: &mut Conn, id: &str) -> Result<Option<AuthorizationRow>> {
    sql!("SELECT * FROM authorizations WHERE id = $1", id).optional(conn).await
}

/// From this generation to the next, unless another caller has been first.
pub async fn advance(conn: &mut Conn, id: &str, generation: i64, now: Timestamp) -> Result<()> {
    let update = sql!(
        "UPDATE authorizations SET generation = generation + 1, refreshed_at = $3 WHERE id = $1 AND generation = $2",
        id,
        generation,
        now
    );
    update.queue(conn).await
}

pub async fn delete(conn: &mut Conn, id: &str) -> Result<bool> {
    Ok(sql!("DELETE FROM authorizations WHERE id = $1", id).run(conn).await? == 1)
}

/// Moves them, and what their applications know, from one session to another, if both are the same user's.
pub async fn transfer_to_session(conn: &mut Conn, from_session: &str, to_session: &str) -> Result<()> {
    let update = sql!(
        "UPDATE authorizations SET session_id = $2 WHERE session_id = $1
            AND (SELECT user_id FROM sessions WHERE id = $1) = (SELECT user_id FROM sessions WHERE id = $2)",
        from_session,
        to_session
    );
    update.queue(conn).await?;
    let update = sql!(
        "UPDATE application_sessions SET session_id = $2, reviewed = -1
         WHERE session_id = $1 AND user_id = (SELECT user_id FROM sessions WHERE id = $2)",
        from_session,
        to_session
    );
    update.queue(conn).await
}

#[derive(Debug, Clone, FromRow)]
pub struct KeyRow {
    pub id: String,
    pub private_key: String,
    pub public_jwk: String,
    #[sqlx(try_from = "Millis")]
    pub signs_from: Timestamp,
}

/// In the order in which they sign.
pub async fn keys(conn: &mut Conn) -> Result<Vec<KeyRow>> {
    sql!("SELECT * FROM signing_keys ORDER BY signs_from, id").all(conn).await
}

pub async fn insert_key(conn: &mut Conn, key: &KeyRow) -> Result<()> {
    let row = columns! {
        id: key.id,
        private_key: key.private_key,
        public_jwk: key.public_jwk,
        signs_from: key.signs_from,
    };
    insert_into("signing_keys", row).queue(conn).await
}

pub async fn delete_key(conn: &mut Conn, id: &str) -> Result<()> {
    sql!("DELETE FROM signing_keys WHERE id = $1", id).queue(conn).await
}
