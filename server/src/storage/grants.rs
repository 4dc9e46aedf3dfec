//! The grants that users hold.

use std::collections::{BTreeSet, HashMap};

use rolecall_engine::{Effect, Grant, Target, TargetType, Timestamp};
use sqlx::FromRow;

use super::{Conn, columns, insert_rows, sql, user_pages::Grants};
use crate::support::{Result, clock::NullableMillis};

#[derive(FromRow)]
struct GrantRow {
    user_id: String,
    target_type: String,
    target_id: String,
    org_id: Option<String>,
    effect: String,
    detail: String,
    expires_at: NullableMillis,
}

/// Each user's grants, sorted.
pub async fn of_users(conn: &mut Conn, user_ids: &[&str]) -> Result<HashMap<String, Vec<Grant>>> {
    let rows =
        sql!("SELECT user_id, target_type, target_id, org_id, effect, detail, expires_at FROM grants WHERE user_id");
    let mut grants: HashMap<String, Vec<Grant>> = HashMap::new();
    for row in rows.in_list(user_ids).all::<GrantRow>(conn).await? {
        let target = (row.target_type.as_str(), row.target_id);
        let grant = from_columns(target, row.org_id, &row.effect, &row.detail, row.expires_at.into())?;
        grants.entry(row.user_id).or_default().push(grant);
    }
    grants.values_mut().for_each(|grants| grants.sort());
    Ok(grants)
}

pub(super) fn from_columns(
    (kind, target_id): (&str, String),
    org: Option<String>,
    effect: &str,
    detail: &str,
    expires_at: Option<Timestamp>,
) -> Result<Grant> {
    let effect = if effect == "grant" { Effect::Grant } else { Effect::Deny };
    Ok(Grant { target: target((kind, target_id)), org, effect, source: serde_json::from_str(detail)?, expires_at })
}

/// Writes only the difference.
pub async fn replace(conn: &mut Conn, user_id: &str, before: &[Grant], after: &[Grant]) -> Result<()> {
    let (before, after) = (BTreeSet::from_iter(before), BTreeSet::from_iter(after));
    for grant in before.difference(&after) {
        let delete = sql!(
            "DELETE FROM grants WHERE user_id = {user_id} AND target_type = {target_type} AND target_id = {target_id}
                AND COALESCE(org_id, '') = {org_id} AND source = {source} AND COALESCE(rule_id, '') = {rule_id}",
            user_id = user_id,
            target_type = grant.target.kind.as_str(),
            target_id = grant.target.id,
            org_id = grant.org.as_deref().unwrap_or_default(),
            source = grant.source.kind(),
            rule_id = grant.source.rule_id().unwrap_or_default()
        );
        delete.queue(conn).await?;
    }
    let mut rows = Vec::new();
    for Grant { target, org, effect, source, expires_at } in after.difference(&before) {
        rows.push(columns! {
            user_id: user_id,
            target_type: target.kind.as_str(),
            target_id: target.id,
            org_id: org,
            effect: if *effect == Effect::Grant { "grant" } else { "deny" },
            source: source.kind(),
            rule_id: source.rule_id(),
            detail: serde_json::to_string(source)?,
            expires_at: expires_at,
        });
    }
    insert_rows(conn, "grants", rows, "").await
}

/// What admins have given, outside any organisation, to the users of a provider and to those whom it would take on
/// because they have one of its issuers.
pub async fn given_by_admins(conn: &mut Conn, provider_id: &str, issuers: &[String]) -> Result<Vec<Target>> {
    let rows = sql!(
        "SELECT DISTINCT target_type, target_id FROM grants JOIN users ON id = user_id
         WHERE source = 'admin' AND org_id IS NULL AND (provider_id = $1 OR issuer",
        provider_id
    );
    let rows = rows.in_list(issuers).then(")");
    Ok(rows.all::<(String, String)>(conn).await?.into_iter().map(target).collect())
}

/// What admins have given, outside any organisation, to those whom a strict provider now refuses.
pub async fn given_to_refused_users(conn: &mut Conn, provider_id: &str) -> Result<Vec<Target>> {
    let rows = sql!(
        "SELECT DISTINCT target_type, target_id FROM grants JOIN users ON id = user_id
         WHERE source = 'admin' AND org_id IS NULL AND provider_id = $1 AND NOT mapped",
        provider_id
    );
    Ok(rows.all::<(String, String)>(conn).await?.into_iter().map(target).collect())
}

/// The schema allows only these two kinds.
fn target((kind, id): (impl AsRef<str>, String)) -> Target {
    if kind.as_ref() == TargetType::Role.as_str() { Target::role(id) } else { Target::group(id) }
}

/// The ids of the roles, groups and organisations that admins' grants name.
pub async fn named_by_admins(conn: &mut Conn) -> Result<Vec<String>> {
    let rows = sql!(
        "SELECT target_id FROM grants WHERE source = 'admin'
         UNION SELECT org_id FROM grants WHERE source = 'admin' AND org_id IS NOT NULL"
    );
    rows.column(conn).await
}

/// The rules that now give a group to someone.
pub async fn rules_giving(conn: &mut Conn, target_id: &str) -> Result<Vec<String>> {
    sql!("SELECT DISTINCT rule_id FROM grants WHERE target_id = $1 AND rule_id IS NOT NULL", target_id)
        .column(conn)
        .await
}

/// Those who have not been evaluated under this version of the policy, and have a grant of one of these roles or groups,
/// or in one of these organisations.
pub async fn users_behind_with(conn: &mut Conn, ids: &[&str], which: Grants, version: i64) -> Result<Vec<String>> {
    let rows =
        sql!("SELECT DISTINCT user_id FROM grants JOIN users ON id = user_id WHERE policy_version < $1", version);
    let rows = if which == Grants::ByAdmins { rows.then(" AND source = 'admin'") } else { rows };
    rows.then(" AND (target_id").in_list(ids).then(" OR org_id").in_list(ids).then(")").column(conn).await
}

pub async fn delete_defaults(conn: &mut Conn, provider_id: &str, role_id: &str) -> Result<()> {
    let delete = sql!(
        "DELETE FROM grants WHERE source = 'default' AND target_id = $2
         AND user_id IN (SELECT id FROM users WHERE provider_id = $1)",
        provider_id,
        role_id
    );
    delete.queue(conn).await
}

/// Of the first `most` grants that these rules have made, or else admins: how many are by each rule and of each target.
/// An admin's have no rule.
pub async fn count_by_target(
    conn: &mut Conn,
    rule_ids: Option<&[&str]>,
    most: usize,
) -> Result<Vec<(Option<String>, Target, bool, i64)>> {
    let query = sql!(
        "SELECT rule_id, target_type, target_id, MAX(org_id), COUNT(*)
         FROM (SELECT rule_id, target_type, target_id, org_id FROM grants WHERE "
    );
    let query = match rule_ids {
        Some(ids) => query.then("rule_id").in_long_list(conn, ids),
        None => query.then("source = 'admin'"),
    };
    let query = query.with(" LIMIT ?) AS found GROUP BY 1, 2, 3, org_id IS NULL ORDER BY 1, 2, 3", most);
    let rows = query.all::<(Option<String>, String, String, Option<String>, i64)>(conn).await?;
    Ok(rows
        .into_iter()
        .map(|(rule_id, kind, id, org, count)| (rule_id, target((kind, id)), org.is_some(), count))
        .collect())
}
