//! The single row that holds the data key, the ends of the audit chain and the policy's version.

use super::{Conn, columns, insert_into, sql};
use crate::{
    model::{ChainHead, Floor},
    support::Result,
};

pub async fn data_key(conn: &mut Conn) -> Result<Option<String>> {
    Ok(sql!("SELECT data_key FROM state").column(conn).await?.pop())
}

pub async fn create(conn: &mut Conn, data_key: &str, head: &ChainHead) -> Result<()> {
    let row = columns! {
        id: 1_i64,
        data_key: data_key,
        audit_seq: head.seq,
        audit_hash: head.hash,
        audit_seal: head.seal,
        policy_version: 0_i64,
    };
    insert_into("state", row).then(" ON CONFLICT DO NOTHING").queue(conn).await
}

pub async fn policy_version(conn: &mut Conn) -> Result<i64> {
    Ok(sql!("SELECT policy_version FROM state").one::<(i64,)>(conn).await?.0)
}

pub struct State {
    pub head: ChainHead,
    pub policy_version: i64,
    /// Most installations have neither, and then a change need not look.
    pub has_webhooks: bool,
    pub has_scim: bool,
}

pub async fn read(conn: &mut Conn) -> Result<State> {
    let row = sql!(
        "SELECT audit_seq, audit_hash, audit_seal, policy_version,
                EXISTS (SELECT 1 FROM webhooks), EXISTS (SELECT 1 FROM scim_connections) FROM state"
    );
    let (seq, hash, seal, policy_version, has_webhooks, has_scim) = row.one(conn).await?;
    Ok(State { head: ChainHead { seq, hash, seal }, policy_version, has_webhooks, has_scim })
}

pub async fn write(conn: &mut Conn, head: &ChainHead, policy_version: i64) -> Result<()> {
    let update = sql!(
        "UPDATE state SET audit_seq = {seq}, audit_hash = {hash}, audit_seal = {seal},
             policy_version = {policy_version}",
        seq = head.seq,
        hash = head.hash,
        seal = head.seal,
        policy_version = policy_version
    );
    update.queue(conn).await
}

pub async fn replace_data_key(conn: &mut Conn, wrapped: &str) -> Result<()> {
    sql!("UPDATE state SET data_key = $1", wrapped).queue(conn).await
}

pub async fn floor(conn: &mut Conn) -> Result<Floor> {
    let (seq, hash, seal) = sql!("SELECT floor_seq, floor_hash, floor_seal FROM state").one(conn).await?;
    Ok(Floor { seq, hash, seal })
}

pub async fn raise_floor(conn: &mut Conn, floor: &Floor) -> Result<()> {
    let update =
        sql!("UPDATE state SET floor_seq = $1, floor_hash = $2, floor_seal = $3", floor.seq, floor.hash, floor.seal);
    update.queue(conn).await
}
