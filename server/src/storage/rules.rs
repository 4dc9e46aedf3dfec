//! Rules, and which users each one matches.

use std::{
    collections::{BTreeSet, HashMap, HashSet},
    sync::Arc,
};

use rolecall_engine::Rule;

use super::{Conn, columns, insert_rows, sql, upsert};
use crate::support::{Error, Result};

pub async fn written_after(conn: &mut Conn, revision: i64) -> Result<Vec<Arc<Rule>>> {
    let rows = sql!("SELECT id, definition, generation, revision FROM rules WHERE revision > $1", revision);
    (rows.all::<(String, String, i64, i64)>(conn).await?.into_iter())
        .map(|(id, definition, generation, revision)| {
            // Skipping a rule that no longer compiles could drop a deny, so it stops everything instead.
            let mut rule = Rule::compile(&id, serde_json::from_str(&definition)?)
                .map_err(|error| Error::Internal(format!("the stored rule {id} is not valid: {error}")))?;
            (rule.generation, rule.revision) = (generation, revision);
            Ok(Arc::new(rule))
        })
        .collect()
}

pub async fn count(conn: &mut Conn) -> Result<usize> {
    sql!("SELECT COUNT(*) FROM rules").count(conn).await
}

pub async fn ids(conn: &mut Conn) -> Result<HashSet<String>> {
    Ok(sql!("SELECT id FROM rules").column(conn).await?.into_iter().collect())
}

pub async fn save(conn: &mut Conn, rule: &Rule, revision: i64) -> Result<()> {
    let fixed = columns! { id: rule.id };
    let updated = columns! {
        definition: serde_json::to_string(rule.spec())?,
        generation: rule.generation,
        revision: revision,
    };
    upsert("rules", "id", fixed, updated).queue(conn).await
}

pub async fn delete(conn: &mut Conn, id: &str) -> Result<()> {
    sql!("DELETE FROM rule_usage WHERE rule_id = $1", id).queue(conn).await?;
    sql!("DELETE FROM rules WHERE id = $1", id).queue(conn).await
}

/// The ids of the rules that each of these users matches.
pub async fn matches_of(conn: &mut Conn, user_ids: &[&str]) -> Result<HashMap<String, BTreeSet<String>>> {
    let mut matches: HashMap<String, BTreeSet<String>> = HashMap::new();
    let rows = sql!("SELECT user_id, rule_id FROM rule_matches WHERE user_id").in_list(user_ids);
    for (user_id, rule_id) in rows.all::<(_, _)>(conn).await? {
        matches.entry(user_id).or_default().insert(rule_id);
    }
    Ok(matches)
}

pub async fn replace_matches(
    conn: &mut Conn,
    user_id: &str,
    before: &BTreeSet<String>,
    after: &BTreeSet<String>,
) -> Result<()> {
    for rule_id in before.difference(after) {
        sql!("DELETE FROM rule_matches WHERE user_id = $1 AND rule_id = $2", user_id, rule_id).queue(conn).await?;
    }
    let rows = after.difference(before).map(|rule_id| columns! { user_id: user_id, rule_id: rule_id }).collect();
    insert_rows(conn, "rule_matches", rows, "").await
}

/// How many users each of these rules matches.
pub async fn match_counts(conn: &mut Conn, rule_ids: &[&str]) -> Result<HashMap<String, i64>> {
    let rows =
        sql!("SELECT rule_id, COUNT(*) FROM rule_matches WHERE rule_id").in_list(rule_ids).then(" GROUP BY rule_id");
    Ok(rows.all(conn).await?.into_iter().collect())
}

pub async fn matching_anyone(conn: &mut Conn) -> Result<HashSet<String>> {
    let rows = sql!("SELECT id FROM rules WHERE EXISTS (SELECT 1 FROM rule_matches WHERE rule_id = rules.id)");
    Ok(rows.column(conn).await?.into_iter().collect())
}
