//! The server's peak memory, with inputs that are large or that compile to something large.

use std::path::Path;

use anyhow::{Result, ensure};
use reqwest::Method;
use serde_json::{Value, json};

use crate::{
    admin::Admin,
    browser,
    company::Company,
    provider::Provider,
    report::{row, table, verdict},
    rolecall::Installation,
};

const COMPANY: Company = Company::with_rules(100);

/// A file of rules for the role `canteen`, with `#` in `value` standing for each row's number.
pub fn rules(count: usize, kind: &str, value: &str) -> String {
    let rows =
        (0..count).map(|nth| format!("groups,\"{}\",{kind},role,canteen\n", value.replace('#', &nth.to_string())));
    ["claimPath,claimValue,match,targetType,targetId\n".to_owned()].into_iter().chain(rows).collect()
}

pub async fn import(admin: &Admin, file: String, query: &str) -> Result<Vec<u8>> {
    let request = admin.request(Method::POST, &format!("/api/v1/admin/oidc/mappings/import{query}"));
    Ok(request.body(file).send().await?.error_for_status()?.bytes().await?.into())
}

pub async fn measure(folder: &Path) -> Result<()> {
    let provider = Provider::start(COMPANY).await?;
    table("Peak memory, MiB", &["", "Measured", "Target", ""]);
    // These start as the people's groups do, so that each is tried.
    let words = r"list-(#)?\w{3,20}";
    let cases = [
        ("A dry run of 99,000 rows", 99_000, ["equals", "app-#"], "?dryRun=true", "list-one", Some(300.0)),
        (r"100 rules like `app7-\w{3,20}`", 100, ["regex", words], "", "list-one", Some(100.0)),
        ("The same, each tried on a value beyond ASCII", 100, ["regex", words], "", "list-grün", Some(100.0)),
        ("10,000 rules like `app7-[a-z]+`", 10_000, ["regex", "app#-[a-z]+"], "", "app7-one", None),
    ];
    for (nth, (name, count, [kind, value], query, simulated, target)) in cases.into_iter().enumerate() {
        let installation = Installation::at(&folder.join(format!("memory-{nth}")), None)?;
        installation.apply_policy(COMPANY, &provider)?;
        let admin = Admin::of(&installation).await?;
        let report: Value = serde_json::from_slice(&import(&admin, rules(count, kind, value), query).await?)?;
        ensure!(report["changes"].as_array().map(Vec::len) == Some(count), "not every row was read");
        for person in 0..20 {
            browser::sign_in(&admin.client, &format!("{}/auth/login/corp", admin.origin), person).await?;
        }
        let simulation = json!({"providerId": "corp", "claims": {"groups": [simulated]}});
        admin.api(Method::POST, "oidc/simulate", Some(&simulation)).await?;
        let peak = admin.process.peak_memory_mib()?;
        let [target, verdict] = target.map(|it: f64| [it.to_string(), verdict(peak <= it)]).unwrap_or_default();
        row(&[name.to_owned(), format!("{peak:.0}"), target, verdict]);
    }
    Ok(())
}
