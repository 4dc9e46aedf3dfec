//! API tokens, of which only the hash is stored.

use rolecall_engine::Timestamp;
use sqlx::FromRow;

use super::{Conn, columns, insert_into, sql};
use crate::support::{
    Result,
    clock::{Millis, NullableMillis},
};

#[derive(Debug, Clone, FromRow)]
pub struct TokenRow {
    pub id: String,
    pub name: String,
    /// A JSON list of role ids.
    pub roles: String,
    /// An actor, as JSON.
    pub created_by: String,
    #[sqlx(try_from = "Millis")]
    pub created_at: Timestamp,
    #[sqlx(try_from = "NullableMillis")]
    pub expires_at: Option<Timestamp>,
    #[sqlx(try_from = "NullableMillis")]
    pub last_used_at: Option<Timestamp>,
}

impl TokenRow {
    pub fn role_ids(&self) -> Result<Vec<String>> {
        Ok(serde_json::from_str(&self.roles)?)
    }
}

pub async fn insert(conn: &mut Conn, token: &TokenRow, hash: &str) -> Result<()> {
    let row = columns! {
        id: token.id,
        name: token.name,
        token_hash: hash,
        roles: token.roles,
        created_by: token.created_by,
        created_at: token.created_at,
        expires_at: token.expires_at,
    };
    insert_into("api_tokens", row).queue(conn).await
}

pub async fn all(conn: &mut Conn) -> Result<Vec<TokenRow>> {
    sql!("SELECT * FROM api_tokens ORDER BY id").all(conn).await
}

pub async fn find(conn: &mut Conn, id: &str) -> Result<Option<TokenRow>> {
    sql!("SELECT * FROM api_tokens WHERE id = $1", id).optional(conn).await
}

pub async fn by_hash(conn: &mut Conn, hash: &str) -> Result<Option<TokenRow>> {
    sql!("SELECT * FROM api_tokens WHERE token_hash = $1", hash).optional(conn).await
}

pub async fn touch(conn: &mut Conn, id: &str, now: Timestamp) -> Result<()> {
    sql!("UPDATE api_tokens SET last_used_at = $2 WHERE id = $1", id, now).queue(conn).await
}

pub async fn delete(conn: &mut Conn, id: &str) -> Result<()> {
    sql!("DELETE FROM api_tokens WHERE id = $1", id).queue(conn).await
}
