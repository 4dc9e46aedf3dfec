//! `tower-sessions` over the `sessions` table.
//!
//! The stock store saves by upsert, which can bring back a session that was just ended. This one only reads: the
//! services make and delete rows, in the transactions that audit that.

use std::fmt;

use async_trait::async_trait;
use rolecall_engine::Timestamp;
use time::OffsetDateTime;
use tower_sessions::{
    SessionStore,
    session::{Id, Record},
    session_store::{Error, Result},
};

use crate::{
    runtime::Rolecall,
    storage,
    support::{self, secret::sha256},
};

pub(super) const COOKIE_NAME: &str = "rolecall_session";
/// The entry in a session's data that has the id of its row.
pub(super) const ROW_ID: &str = "row";
/// The entry through which a sign-in hands over the cookie that it has stored the hash of.
pub(super) const COOKIE: &str = "cookie";

#[derive(Clone)]
pub(super) struct Store(pub Rolecall);

impl fmt::Debug for Store {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Store")
    }
}

/// The library carries a store's errors as text, so the variant is what tells an outage from a bug.
fn store_error(error: support::Error) -> Error {
    if error.is_database_outage() { Error::Backend(error.to_string()) } else { Error::Decode(error.to_string()) }
}

pub(super) fn expiry(at: Timestamp) -> OffsetDateTime {
    OffsetDateTime::from_unix_timestamp(at.timestamp()).unwrap_or(OffsetDateTime::UNIX_EPOCH)
}

#[async_trait]
impl SessionStore for Store {
    async fn create(&self, record: &mut Record) -> Result<()> {
        let cookie = record.data.remove(COOKIE).and_then(|cookie| cookie.as_str()?.parse().ok());
        record.id = cookie.ok_or_else(|| Error::Backend("only a sign-in makes a session".into()))?;
        Ok(())
    }

    async fn save(&self, _: &Record) -> Result<()> {
        Ok(())
    }

    async fn load(&self, id: &Id) -> Result<Option<Record>> {
        let mut conn = self.0.db.conn().await.map_err(store_error)?;
        let row = storage::sessions::by_cookie(&mut conn, &sha256(&id.to_string())).await.map_err(store_error)?;
        Ok(row.map(|row| Record {
            id: *id,
            data: [(ROW_ID.to_owned(), row.id.into())].into(),
            expiry_date: expiry(row.expires_at),
        }))
    }

    async fn delete(&self, _: &Id) -> Result<()> {
        Ok(())
    }
}

impl From<tower_sessions::session::Error> for support::Error {
    fn from(error: tower_sessions::session::Error) -> Self {
        match error {
            tower_sessions::session::Error::Store(Error::Backend(cause)) => {
                Self::Database(sqlx::Error::Protocol(cause))
            }
            other => Self::Internal(other.to_string()),
        }
    }
}
