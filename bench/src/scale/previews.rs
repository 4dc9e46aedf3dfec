//! The preview of each kind of change, at two sizes.

use anyhow::{Context, Result};
use reqwest::Method;
use serde_json::{Value, json};

use super::{Admin, canteen_for, time};
use crate::{
    report::{row, table, verdict},
    rolecall::Installation,
};

/// The targets, in milliseconds, for a change that reaches 1% of the users and for any other.
const NARROW: f64 = 250.0;
const WIDE: f64 = 2000.0;
/// As the console asks.
const DRY_RUN: &str = "dryRun=true&limit=100";

/// Its name, its target and its request: a method, a path under `/api/v1/admin` and a body.
type Change = (&'static str, f64, (Method, String, Value));

fn with(mut object: Value, field: &str, value: Value) -> Value {
    object[field] = value;
    object
}

async fn changes(admin: &Admin) -> Result<Vec<Change>> {
    let get = async |path: &str| admin.api(Method::GET, path, None).await;
    let dry_run = |method, path: &str, body| (method, format!("{path}?{DRY_RUN}"), body);
    let new_rule = |rule| dry_run(Method::POST, "oidc/mappings", rule);
    let (provider, group) = (get("oidc/providers/corp").await?, get("groups/group-7").await?);
    let setting = |field, value| dry_run(Method::PUT, "oidc/providers/corp", with(provider.clone(), field, value));
    // Nothing is pushed, but the preview of its settings reads every account all the same.
    admin.api(Method::POST, "oidc/providers/corp/scim/token", None).await?;
    let user = admin.first("users?limit=1").await?;
    let grant = format!("users/{}/roles/canteen", user["id"].as_str().context("no user")?);
    let pattern = with(canteen_for("department-0000[0-9]"), "match", "regex".into());
    let template = json!({"claimPath": "groups", "match": "regex", "claimValue": "department-(.+)",
        "targetType": "group", "targetTemplate": "dept-$1", "autoCreate": true});
    let (csv, import) =
        ("claimPath,claimValue,targetType,targetId\ngroups,department-00007,role,canteen\n", "oidc/mappings/import");
    let rules = get("oidc/mappings?limit=1000").await?;
    let rule_ids = Vec::from_iter(rules.as_array().into_iter().flatten().take(1000).map(|rule| &rule["id"]));
    let everyone = json!({"create": [canteen_for("staff")]});
    Ok(vec![
        ("A new rule for one department", NARROW, new_rule(canteen_for("department-00007"))),
        ("The same, as a CSV import", NARROW, (Method::POST, format!("{import}?dryRun=true"), csv.into())),
        ("A group's roles", NARROW, dry_run(Method::PUT, "groups/group-7", with(group, "roles", json!(["canteen"])))),
        (
            "Deleting a group with its rules",
            NARROW,
            (Method::DELETE, format!("groups/group-7?deleteRules=true&{DRY_RUN}"), Value::Null),
        ),
        ("An admin's grant", NARROW, dry_run(Method::PUT, &grant, Value::Null)),
        ("A new regex rule", WIDE, new_rule(pattern)),
        (
            "A role's permissions",
            WIDE,
            dry_run(Method::PUT, "roles/role-7", json!({"name": "role-7", "permissions": ["a:b"]})),
        ),
        ("A new rule for everyone", WIDE, new_rule(canteen_for("staff"))),
        ("The same, listing all", WIDE, (Method::POST, "oidc/preview".into(), everyone)),
        ("A template that makes groups for everyone", WIDE, new_rule(template)),
        ("Default roles", WIDE, setting("defaultRoles", json!(["canteen"]))),
        ("`strict`", WIDE, setting("strict", true.into())),
        ("`sync`", WIDE, setting("sync", "additive".into())),
        ("SCIM's link claim", WIDE, dry_run(Method::PUT, "oidc/providers/corp/scim", json!({"linkClaim": "oid"}))),
        ("Deleting the provider", WIDE, dry_run(Method::DELETE, "oidc/providers/corp", Value::Null)),
        (
            "Deleting 1,000 rules at once",
            WIDE,
            dry_run(Method::POST, "oidc/mappings/apply", json!({"delete": rule_ids})),
        ),
    ])
}

pub async fn measure(small: &Installation, large: &Installation) -> Result<()> {
    table("Previews", &["Change", "Users changed", "10,000 users", "100,000 users", "Target", ""]);
    let (in_small, in_large) = (changes(&Admin::of(small).await?).await?, changes(&Admin::of(large).await?).await?);
    for ((.., in_small), (name, target, in_large)) in in_small.iter().zip(&in_large) {
        let (small_ms, small_mib, _) = preview(small, in_small).await?;
        let (ms, mib, changed) = preview(large, in_large).await?;
        row(&[
            (*name).to_owned(),
            changed.to_string(),
            format!("{small_ms:.0} ms, {small_mib:.0} MiB"),
            format!("{ms:.0} ms, {mib:.0} MiB"),
            format!("{target} ms"),
            verdict(ms < *target),
        ]);
    }
    Ok(())
}

/// The time, the peak memory of a server that has done nothing else, and how many users would change.
async fn preview(
    installation: &Installation,
    (method, path, body): &(Method, String, Value),
) -> Result<(f64, f64, u64)> {
    let admin = Admin::of(installation).await?;
    let request = || {
        let request = admin.request(method.clone(), &format!("/api/v1/admin/{path}"));
        match body {
            Value::Null => request,
            Value::String(csv) => request.header("content-type", "text/csv").body(csv.clone()),
            body => request.json(body),
        }
    };
    let (ms, body) = time(async || Ok(request().send().await?.error_for_status()?.bytes().await?)).await?;
    let answer: Value = serde_json::from_slice(&body)?;
    let changed = answer.get("impact").unwrap_or(&answer)["usersChanged"].as_u64().context("no impact")?;
    Ok((ms, admin.process.peak_memory_mib()?, changed))
}
