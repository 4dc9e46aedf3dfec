//! The longest that a sign-in or a proxy check waits during bulk work, with 100,000 users and 10,000 rules.

use std::{
    path::Path,
    sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed},
    time::{Duration, Instant},
};

use anyhow::{Context, Result};
use futures_util::{StreamExt, TryStreamExt, stream};
use reqwest::{Method, header};
use serde_json::{Value, json};
use url::Url;

use super::{create_database, memory};
use crate::{
    admin::{Admin, canteen_for},
    browser,
    provider::{CLIENT_ID, CLIENT_SECRET, Provider},
    report::{row, table, verdict},
    rolecall::Installation,
    seed::{self, COMPANY, wait_for_none, wait_for_sweep},
};

const USERS: usize = 100_000;
const MANY: usize = 10_000;
const BETWEEN_PROBES: Duration = Duration::from_millis(20);
/// A sweep can take several minutes, in which one batch is like another.
const SWEEP_WATCHED_FOR: Duration = Duration::from_secs(60);
const ALLOWED_MS: f64 = 250.0;

pub async fn measure(original: &Path, scratch: &Path, postgres: &Url) -> Result<()> {
    let original = Installation::at(original, None)?;
    seed::sign_everyone_in(&original, USERS).await?;
    let postgres = String::from(create_database(postgres, "bulk").await?);
    for (name, url) in [("SQLite", None), ("PostgreSQL", Some(&postgres))] {
        let (copy, began) = (Installation::at(&scratch.join(name), url)?, Instant::now());
        std::fs::copy(original.folder.join("rolecall.key"), copy.folder.join("rolecall.key"))?;
        match url {
            Some(url) => original.run(&format!("copy-to {url}"))?,
            None => original.run(&format!("backup {}", copy.folder.join("rolecall.db").display()))?,
        };
        let title = format!("Waits on {name}, to which the copy took {:.0} s", began.elapsed().as_secs_f64());
        table(&title, &["During", "Seconds watched", "Longest sign-in, ms", "Longest check, ms", ""]);
        run_on(&Admin::of(&copy).await?).await?;
    }
    Ok(())
}

/// People of another provider, so that they outlast the deletion.
struct Probes<'a> {
    admin: &'a Admin,
    cookie: String,
    turn: AtomicUsize,
    idle: Option<[f64; 2]>,
}

impl Probes<'_> {
    /// Each person comes twice, so every other one is a first sign-in.
    async fn sign_in(&self) -> Result<String> {
        let start = format!("{}/auth/login/other", self.admin.origin);
        browser::sign_in(&self.admin.client, &start, 1 + self.turn.fetch_add(1, Relaxed) / 2).await
    }

    async fn check(&self) -> Result<()> {
        let request = self.admin.client.get(format!("{}/auth/check?role=wiki", self.admin.origin));
        Ok(request.header(header::COOKIE, &self.cookie).send().await?.error_for_status().map(drop)?)
    }

    /// Until a push has reached everyone, and through the start of any sweep.
    async fn during<T>(&mut self, name: &str, work: impl Future<Output = Result<T>>) -> Result<T> {
        let (is_over, began) = (AtomicBool::new(false), Instant::now());
        let work = async {
            let outcome = work.await?;
            wait_for_none(self.admin, "awaiting_push").await?;
            tokio::time::timeout(SWEEP_WATCHED_FOR, wait_for_sweep(self.admin)).await.unwrap_or(Ok(()))?;
            is_over.store(true, Relaxed);
            Ok(outcome)
        };
        let (outcome, sign_in, check) =
            tokio::try_join!(work, longest(&is_over, || self.sign_in()), longest(&is_over, || self.check()))?;
        let is_met = self.idle.map(|idle| sign_in <= idle[0] + ALLOWED_MS && check <= idle[1] + ALLOWED_MS);
        let figures = [began.elapsed().as_secs_f64(), sign_in, check].map(|figure| format!("{figure:.0}"));
        row(&[&[name.to_owned()][..], &figures, &[is_met.map(verdict).unwrap_or_default()]].concat());
        self.idle.get_or_insert([sign_in, check]);
        Ok(outcome)
    }
}

/// In milliseconds.
async fn longest<T, F: Future<Output = Result<T>>>(is_over: &AtomicBool, probe: impl Fn() -> F) -> Result<f64> {
    let mut longest = Duration::ZERO;
    while !is_over.load(Relaxed) {
        let began = Instant::now();
        probe().await?;
        longest = longest.max(began.elapsed());
        tokio::time::sleep(BETWEEN_PROBES).await;
    }
    Ok(longest.as_secs_f64() * 1000.0)
}

async fn run_on(admin: &Admin) -> Result<()> {
    let other = Provider::start(COMPANY).await?;
    let settings = json!({
        "id": "other", "name": "Another sample", "issuer": other.issuer, "clientId": CLIENT_ID, "clientSecret": CLIENT_SECRET,
    });
    admin.api(Method::POST, "oidc/providers", Some(&settings)).await?;
    wait_for_sweep(admin).await?;
    let cookie = browser::sign_in(&admin.client, &format!("{}/auth/login/other", admin.origin), 0).await?;
    let mut probes = Probes { admin, cookie, turn: AtomicUsize::new(0), idle: None };
    probes
        .during("Nothing", async {
            tokio::time::sleep(Duration::from_secs(10)).await;
            Ok(())
        })
        .await?;

    let turn_on = admin.api(Method::POST, "oidc/providers/corp/scim/token", None);
    let made = probes.during("Turning SCIM on", turn_on).await?;
    let token = made["token"].as_str().context("no token")?;
    let push = async |kind: &str, resource: Value| {
        let request = admin.client.post(format!("{}/scim/v2/corp/{kind}", admin.origin)).bearer_auth(token);
        anyhow::Ok(request.json(&resource).send().await?.error_for_status()?.json::<Value>().await?["id"].take())
    };
    let users = stream::iter(0..MANY).map(async |nth| {
        let user = json!({"userName": format!("sample{nth}"), "externalId": format!("sample-{nth}")});
        anyhow::Ok(json!({"value": push("Users", user).await?}))
    });
    let members = probes.during("10,000 pushes of a user", users.buffer_unordered(4).try_collect::<Vec<_>>()).await?;
    let group = json!({"displayName": "team-00002", "members": members});
    probes.during("A push of 10,000 members", push("Groups", group)).await?;
    probes.during("Turning SCIM off", admin.api(Method::DELETE, "oidc/providers/corp/scim", None)).await?;

    probes
        .during("An import of 10,000 rows", memory::import(admin, memory::rules(MANY, "equals", "app-#"), ""))
        .await?;
    let for_everyone = canteen_for("staff");
    probes.during("A rule for everyone", admin.api(Method::POST, "oidc/mappings", Some(&for_everyone))).await?;
    let deletion = admin.api(Method::DELETE, "oidc/providers/corp?force=true", None);
    probes.during("Deleting their provider", deletion).await?;
    let revert = json!({"seq": admin.first("audit?type=provider.deleted").await?["seq"]});
    probes.during("Undoing that", admin.api(Method::POST, "policy/revert", Some(&revert))).await.map(drop)
}
