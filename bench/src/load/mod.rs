//! What one installation carries: sign-ins and rechecks, waits during bulk work, and memory.

mod memory;
mod relay;
mod throughput;
mod waits;

use std::path::Path;

use anyhow::Result;
use clap::ValueEnum;
use sqlx::{AssertSqlSafe, Connection, PgConnection};
use url::Url;

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
pub enum Part {
    Throughput,
    Waits,
    Memory,
}

pub async fn run(folder: &Path, postgres: &Url, only: Option<Part>) -> Result<()> {
    std::fs::create_dir_all(folder)?;
    let (scratch, is_wanted) = (tempfile::tempdir_in(folder)?, |part| only.is_none_or(|only| only == part));
    if is_wanted(Part::Throughput) {
        throughput::measure(scratch.path(), postgres).await?;
    }
    if is_wanted(Part::Memory) {
        memory::measure(scratch.path()).await?;
    }
    if is_wanted(Part::Waits) {
        waits::measure(&folder.join("bulk"), scratch.path(), postgres).await?;
    }
    Ok(())
}

/// Returns its URL.
async fn create_database(server: &Url, name: &str) -> Result<Url> {
    let (mut conn, name) = (PgConnection::connect(server.as_str()).await?, format!("{name}_{}", std::process::id()));
    sqlx::raw_sql(AssertSqlSafe(format!("CREATE DATABASE {name}"))).execute(&mut conn).await?;
    let mut url = server.clone();
    url.set_path(&name);
    Ok(url)
}
