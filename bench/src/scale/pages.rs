//! Each page of the console, and the filters and depths that cost the most.

use anyhow::{Context, Result, ensure};
use reqwest::Method;

use super::{Admin, time};
use crate::report::{row, table, verdict};

/// Under `/admin`.
const PAGES: &str = "
    / /mappings /mappings?page=150 /mappings?q=team-0999 /mappings?status=unused /mappings/unmapped /mappings/import
    /mappings/new /mappings/{rule} /guardrails /simulator /simulator?source=user&user={user}
    /audit /audit?before=500000 /audit?before=20000 /audit/500000 /audit?type=login /audit?type=mapping&before=900000
    /audit?type=login.refused /audit?role=member /audit?role=canteen&before=400000 /audit?role=canteen&type=login
    /audit?providerId=corp /audit?ruleId={rule} /audit?userId={user} /audit?actorId=system /audit?person=sample4242@
    /audit?person=sample /audit?person=nobody /audit?to=2020-01-01 /audit?from=2020-01-01
    /audit?everything=on /search?q=sample+99999 /search?q=team /search?q=nothing
    /map /map?show=all /map?show=table /map?focus=role:role-7 /map?focus=role:member /map?focus=user:{user}
    /check /check?userId={user}&for=role:role-7 /check?userId={user}&for=permission:app8:use
    /roles/permissions /roles/permissions?name=app7:use /mappings?sort=value
    /mappings/value?providerId=corp&claimPath=groups&value=team-00042
    /mappings/value?providerId=corp&claimPath=groups&value=staff
    /users?sort=-name /users?sort=-confirmedAt /users?q=sample
    /review /review?targetId=role:member /review?targetId=role:canteen
    /users /users?q=sample99999 /users/{user} /users/{user}/relink
    /groups /groups/group-7 /groups/authenticated /groups/new /roles /roles/member /roles/role-7 /roles/new /orgs
    /providers /providers/corp /providers/corp/scim /providers/new /applications /applications/new /webhooks /tokens /api";

pub async fn measure(admin: &Admin) -> Result<()> {
    let (user, rule) = (admin.first("users?limit=1").await?, admin.first("oidc/mappings").await?);
    let (user, rule) = (user["id"].as_str().context("no user")?, rule["id"].as_str().context("no rule")?);
    let events = &admin.first("audit?limit=1").await?["seq"];
    table(&format!("Pages, with 100,000 users, 10,000 rules and {events} events"), &["Page", "ms", "Under 100 ms"]);
    for page in PAGES.split_whitespace().map(|page| format!("/admin{}", page.trim_end_matches('/'))) {
        let address = page.replace("{user}", user).replace("{rule}", rule);
        let load = async || {
            let response = admin.request(Method::GET, &address).send().await?;
            ensure!(response.status() == 200, "{page} answered {}", response.status());
            Ok(response.bytes().await?)
        };
        let (ms, _) = time(load).await?;
        row(&[format!("`{page}`"), format!("{ms:.0}"), verdict(ms < 100.0)]);
    }
    Ok(())
}
