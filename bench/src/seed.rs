//! Filling an installation through its own API, so that every row is as the product writes it.

use std::{fs, time::Duration};

use anyhow::{Context, Result, ensure};
use futures_util::{StreamExt, TryStreamExt, stream};
use reqwest::Method;

use crate::{
    admin::{Admin, canteen_for},
    company::Company,
    provider::Provider,
    rolecall::Installation,
};

pub const COMPANY: Company = Company::with_rules(10_000);

pub async fn sign_everyone_in(installation: &Installation, users: usize) -> Result<()> {
    let done = installation.folder.join("filled");
    if done.exists() {
        return Ok(());
    }
    let is_new = fs::read_dir(&installation.folder)?.next().is_none();
    ensure!(is_new, "{} is half filled; delete it", installation.folder.display());
    eprintln!("Signing {users} people in");
    let provider = Provider::start(COMPANY).await?;
    installation.apply_policy(COMPANY, &provider)?;
    let admin = Admin::of(installation).await?;
    let sign_ins = stream::iter(0..users).map(async |person| {
        let request = admin.client.get(format!("{}/api/v1/me", admin.origin));
        request.bearer_auth(provider.bearer_token(person)?).send().await?.error_for_status()?.bytes().await?;
        anyhow::Ok(())
    });
    sign_ins.buffer_unordered(16).try_collect::<()>().await?;
    let first = admin.first("users?limit=1").await?;
    admin.api(Method::PUT, &format!("users/{}/roles/admin", first["id"].as_str().context("no user")?), None).await?;

    Ok(fs::write(done, "")?)
}

/// A rule about everyone comes and goes until there are enough events.
pub async fn lengthen_log(admin: &Admin, events: u64) -> Result<()> {
    while let Some(so_far) = admin.first("audit?limit=1").await?["seq"].as_u64().filter(|seq| *seq < events) {
        eprintln!("{so_far} events so far");
        let rule = admin.api(Method::POST, "oidc/mappings", Some(&canteen_for("staff"))).await?;
        wait_for_sweep(admin).await?;
        admin.api(Method::DELETE, &format!("oidc/mappings/{}", rule["id"].as_str().context("no rule")?), None).await?;
        wait_for_sweep(admin).await?;
    }
    Ok(())
}

pub async fn wait_for_sweep(admin: &Admin) -> Result<()> {
    wait_for_none(admin, "behind").await
}

/// `state` is `behind` or `awaiting_push`.
pub async fn wait_for_none(admin: &Admin, state: &str) -> Result<()> {
    for _ in 0..1800 {
        let metrics = admin.request(Method::GET, "/metrics").send().await?.text().await?;
        if metrics.contains(&format!("rolecall_users_{state} 0\n")) {
            return Ok(());
        }
        tokio::time::sleep(Duration::from_secs(1)).await;
    }
    anyhow::bail!("users are still {state} after half an hour")
}
