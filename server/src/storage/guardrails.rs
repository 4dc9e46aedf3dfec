//! Guardrails.

use super::{Conn, columns, sql, upsert};
use crate::{model::Guardrail, support::Result};

pub async fn all(conn: &mut Conn) -> Result<Vec<Guardrail>> {
    let rows: Vec<String> = sql!("SELECT definition FROM guardrails").column(conn).await?;
    rows.iter().map(|definition| Ok(serde_json::from_str(definition)?)).collect()
}

pub async fn save(conn: &mut Conn, guardrail: &Guardrail) -> Result<()> {
    let updated = columns! { definition: serde_json::to_string(guardrail)? };
    upsert("guardrails", "id", columns! { id: guardrail.id }, updated).queue(conn).await
}

pub async fn delete(conn: &mut Conn, id: &str) -> Result<()> {
    sql!("DELETE FROM guardrails WHERE id = $1", id).queue(conn).await
}
