//! Rules, and which users each one matches.

use std::{
    collections::{BTreeSet, HashMap, HashSet},
    sync::Arc,
};

use rolecall_engine::Rule;

use super::{Conn, columns, insert_rows, sql};
use crate::support::{Error, Result, blocking_if};

pub async fn written_after(conn: &mut Conn, revision: i64) -> Result<Vec<Arc<Rule>>> {
    let rows = sql!("SELECT id, definition, generation, revision FROM rules WHERE revision > $1", revision);
    let rows = rows.all::<(String, String, i64, i64)>(conn).await?;
    let is_long = rows.len() > 100;
    let rules = rows.into_iter().map(|(id, definition, generation, revision)| {
        // Skipping a rule that no longer compiles could drop a deny, so it stops everything instead.
        let mut rule = Rule::compile(&id, serde_json::from_str(&definition)?)
            .map_err(|error| Error::Internal(format!("the stored rule {id} is not valid: {error}")))?;
        (rule.generation, rule.revision) = (generation, revision);
        Ok(Arc::new(rule))
    });
    blocking_if(is_long, || rules.collect())
}

pub async fn count(conn: &mut Conn) -> Result<usize> {
    sql!("SELECT COUNT(*) FROM rules").count(conn).await
}

pub async fn ids(conn: &mut Conn) -> Result<HashSet<String>> {
    Ok(sql!("SELECT id FROM rules").column(conn).await?.into_iter().collect())
}

pub async fn save(conn: &mut Conn, rules: &[Arc<Rule>]) -> Result<()> {
    let mut rows = Vec::new();
    for rule in rules {
        let definition = serde_json::to_string(rule.spec())?;
        rows.push(
            columns! { id: rule.id, definition: definition, generation: rule.generation, revision: rule.revision },
        );
    }
    let on_conflict = " ON CONFLICT (id) DO UPDATE
        SET definition = excluded.definition, generation = excluded.generation, revision = excluded.revision";
    insert_rows(conn, "rules", rows, on_conflict).await
}

pub async fn delete(conn: &mut Conn, ids: &[&str]) -> Result<()> {
    if ids.is_empty() {
        return Ok(());
    }
    sql!("DELETE FROM rule_usage WHERE rule_id").in_long_list(conn, ids).queue(conn).await?;
    sql!("DELETE FROM rules WHERE id").in_long_list(conn, ids).queue(conn).await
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
