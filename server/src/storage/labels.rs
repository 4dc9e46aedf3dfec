//! Labels for claim values.

use rolecall_engine::text;

use super::{Conn, columns, insert_rows, sql};
use crate::{model::Label, support::Result};

pub async fn version(conn: &mut Conn) -> Result<i64> {
    Ok(sql!("SELECT labels_version FROM state").one::<(i64,)>(conn).await?.0)
}

/// Call with each change of labels. `seq` is that of its event.
pub async fn set_version(conn: &mut Conn, seq: i64) -> Result<()> {
    sql!("UPDATE state SET labels_version = $1", seq).queue(conn).await
}

pub async fn all(conn: &mut Conn) -> Result<Vec<Label>> {
    sql!("SELECT * FROM labels").all(conn).await
}

pub async fn find(conn: &mut Conn, like: &Label) -> Result<Option<Label>> {
    let (provider_id, claim_path, key) = (&like.provider_id, &like.claim_path, text::name_key(&like.value));
    sql!(
        "SELECT * FROM labels WHERE provider_id = $1 AND claim_path = $2 AND value_key = $3",
        provider_id,
        claim_path,
        key
    )
    .optional(conn)
    .await
}

/// No two may be for the same value.
pub async fn save(conn: &mut Conn, labels: &[Label]) -> Result<()> {
    let rows = labels.iter().map(|it| {
        columns! {
            provider_id: it.provider_id,
            claim_path: it.claim_path,
            value_key: text::name_key(&it.value),
            value: it.value,
            label: it.label,
            source: it.source.as_str(),
        }
    });
    let on_conflict = " ON CONFLICT (provider_id, claim_path, value_key) DO UPDATE SET label = excluded.label, source = excluded.source";
    insert_rows(conn, "labels", rows.collect(), on_conflict).await
}

pub async fn delete(conn: &mut Conn, like: &Label) -> Result<()> {
    let (provider_id, claim_path, key) = (&like.provider_id, &like.claim_path, text::name_key(&like.value));
    sql!(
        "DELETE FROM labels WHERE provider_id = $1 AND claim_path = $2 AND value_key = $3",
        provider_id,
        claim_path,
        key
    )
    .queue(conn)
    .await
}
