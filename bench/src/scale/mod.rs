//! The preview and the console's pages, on installations with 10,000 rules.

mod pages;
mod previews;
mod seed;

use std::{path::Path, time::Instant};

use anyhow::{Result, ensure};
use reqwest::{Client, Method, RequestBuilder};
use serde_json::{Value, json};

use crate::{browser, process::Process, report::median, rolecall::Installation};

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
    seed::sign_everyone_in(&small, 10_000).await?;
    seed::sign_everyone_in(&large, 100_000).await?;
    previews::measure(&small, &large).await?;
    let admin = Admin::of(&large).await?;
    seed::lengthen_log(&admin, 1_000_000).await?;
    pages::measure(&admin).await
}
