//! The preview and the console's pages, on installations with 10,000 rules.

mod pages;
mod seed;

use std::{path::Path, time::Instant};

use anyhow::{Result, ensure};
use reqwest::{Client, Method, RequestBuilder};
use serde_json::{Value, json};

use crate::{
    browser,
    process::Process,
    report::{median, row, table, verdict},
    rolecall::Installation,
};

const SAMPLES: usize = 5;

/// A running server, and an admin's token for it.
struct Admin {
    process: Process,
    origin: String,
    token: String,
    client: Client,
}

impl Admin {
    async fn of(installation: &Installation) -> Result<Self> {
        let token = installation.run("token create --name bench --role admin")?;
        let (process, origin) = installation.serve().await?;
        Ok(Self { process, origin, token, client: browser::client()? })
    }

    fn request(&self, method: Method, path: &str) -> RequestBuilder {
        self.client.request(method, format!("{}{path}", self.origin)).bearer_auth(&self.token)
    }

    async fn api(&self, method: Method, path: &str, body: Option<&Value>) -> Result<Value> {
        let mut request = self.request(method, &format!("/api/v1/admin/{path}"));
        if let Some(body) = body {
            request = request.json(body);
        }
        let response = request.send().await?;
        let (status, text) = (response.status(), response.text().await?);
        ensure!(status.is_success(), "{path} answered {status}: {text}");
        Ok(serde_json::from_str(&text).unwrap_or_default())
    }

    async fn first(&self, list: &str) -> Result<Value> {
        Ok(self.api(Method::GET, list, None).await?[0].take())
    }
}

fn canteen_for(group: &str) -> Value {
    json!({"claimPath": "groups", "claimValue": group, "targetType": "role", "targetId": "canteen"})
}

/// The median, in milliseconds, and the last result.
async fn time<T>(work: impl AsyncFn() -> Result<T>) -> Result<(f64, T)> {
    let mut samples = Vec::new();
    loop {
        let start = Instant::now();
        let result = work().await?;
        samples.push(start.elapsed().as_secs_f64() * 1000.0);
        if samples.len() == SAMPLES {
            return Ok((median(samples), result));
        }
    }
}

pub async fn run(folder: &Path, postgres: &[String]) -> Result<()> {
    let small = Installation::at(&folder.join("small"), postgres.first())?;
    let large = Installation::at(&folder.join("large"), postgres.get(1))?;
    seed::fill(&small, 10_000, 0).await?;
    seed::fill(&large, 100_000, 1_000_000).await?;

    let columns = ["Rule", "Users changed", "10,000 users", "100,000 users", "Under 1 s", "At most linear"];
    table("Previewing a new rule", &columns);
    let mut pattern = canteen_for("department-0000[0-9]");
    pattern["match"] = "regex".into();
    let template = json!({"claimPath": "groups", "match": "regex", "claimValue": "department-(.+)",
        "targetType": "group", "targetTemplate": "dept-$1", "autoCreate": true});
    for (name, rule, query) in [
        ("One department", canteen_for("department-00007"), ""),
        ("A regex", pattern, ""),
        ("A template that makes a group for everyone", template, "?limit=100"),
        ("Everyone, listing 100 as the console does", canteen_for("staff"), "?limit=100"),
        ("Everyone, listing all", canteen_for("staff"), ""),
    ] {
        let (small_ms, small_mib, _) = preview(&small, &rule, query).await?;
        let (ms, mib, changed) = preview(&large, &rule, query).await?;
        row(&[
            name.to_owned(),
            changed.to_string(),
            format!("{small_ms:.0} ms, {small_mib:.0} MiB"),
            format!("{ms:.0} ms, {mib:.0} MiB"),
            verdict(ms < 1000.0),
            verdict(ms <= 10.0 * small_ms && mib <= 10.0 * small_mib),
        ]);
    }
    pages::measure(&Admin::of(&large).await?).await
}

/// The time, the peak memory of a server that has done nothing else, and how many users would change.
async fn preview(installation: &Installation, rule: &Value, query: &str) -> Result<(f64, f64, Value)> {
    let (admin, draft) = (Admin::of(installation).await?, json!({"create": [rule]}));
    let request = || admin.request(Method::POST, &format!("/api/v1/admin/oidc/preview{query}")).json(&draft);
    let (ms, body) = time(async || Ok(request().send().await?.error_for_status()?.bytes().await?)).await?;
    Ok((ms, admin.process.peak_memory_mib()?, serde_json::from_slice::<Value>(&body)?["usersChanged"].take()))
}
