//! First sign-ins and unchanged rechecks a second, on one node and on two.

use std::{
    path::Path,
    sync::atomic::Ordering::Relaxed,
    time::{Duration, Instant},
};

use anyhow::{Result, ensure};
use futures_util::{StreamExt, TryStreamExt, stream};
use reqwest::header;
use sqlx::{Connection, PgConnection, SqliteConnection};
use url::Url;

use super::{create_database, relay};
use crate::{
    browser,
    company::Company,
    provider::Provider,
    report::{row, table, verdict},
    rolecall::Installation,
};

const COMPANY: Company = Company::with_rules(100);
const CLIENTS: usize = 24;
const WARM_UP: usize = 96;
const PEOPLE: usize = 1000;
const DISTANCE: Duration = Duration::from_millis(10);

struct Rates {
    sign_ins: f64,
    /// On one node; on two; and on two, with as many clients for each.
    rechecks: [f64; 3],
}

pub async fn measure(folder: &Path, postgres: &Url) -> Result<()> {
    let provider = Provider::start(COMPANY).await?;
    let [near, far] = [create_database(postgres, "near").await?, create_database(postgres, "far").await?];
    let far_off = relay::to(&far, DISTANCE).await?;
    let distant = rates(&folder.join("far"), &provider, Some([&far, &far_off])).await?;
    let local = rates(&folder.join("near"), &provider, Some([&near, &near])).await?;
    let sqlite = rates(&folder.join("sqlite"), &provider, None).await?;

    table("A second, with 24 clients", &["", "SQLite", "PostgreSQL", "PostgreSQL 10 ms away", "Target", ""]);

    let [sqlite, local, distant] = [sqlite, local, distant].map(|it| [&[it.sign_ins][..], &it.rechecks].concat());
    let lines = [
        ("First sign-ins", 25.0),
        ("Unchanged rechecks", 60.0),
        ("The same, on two nodes", 1.5 * distant[1]),
        ("The same, with 24 clients for each", 1.5 * distant[1]),
    ];
    for (nth, (name, target)) in lines.into_iter().enumerate() {
        let figures = [sqlite[nth], local[nth], distant[nth], target].map(|rate| format!("{rate:.0}"));
        row(&[&[name.to_owned()][..], &figures, &[verdict(distant[nth] >= target)]].concat());
    }
    Ok(())
}

/// `postgres` is the database's URL, and the one by which the nodes reach it.
async fn rates(folder: &Path, provider: &Provider, postgres: Option<[&Url; 2]>) -> Result<Rates> {
    let mut installation = Installation::at(folder, postgres.map(|[direct, _]| direct.to_string()).as_ref())?;
    installation.apply_policy(COMPANY, provider)?;
    installation.database_url = postgres.map(|[_, url]| url.to_string()).unwrap_or_default();
    let (nodes, client) = ([installation.serve().await?, installation.serve().await?], browser::client()?);
    let sign_in = async |people: std::ops::Range<usize>, origin: &str| {
        let start = format!("{origin}/auth/login/corp");
        let requests = stream::iter(people).map(|person| browser::sign_in(&client, &start, person));
        requests.buffer_unordered(CLIENTS).try_collect::<Vec<_>>().await
    };
    sign_in(0..WARM_UP, &nodes[0].1).await?;
    let began = Instant::now();
    let sessions = sign_in(WARM_UP..WARM_UP + PEOPLE, &nodes[0].1).await?;
    let sign_ins = PEOPLE as f64 / began.elapsed().as_secs_f64();

    // Each round asks for something else, so that no node remembers the check.
    let recheck = async |demand: &str, node_count: usize, clients: usize| {
        let make_due = sqlx::raw_sql("UPDATE sessions SET checked_at = 0");
        let file = format!("sqlite://{}", folder.join("rolecall.db").display());
        match postgres {
            Some([url, _]) => _ = make_due.execute(&mut PgConnection::connect(url.as_str()).await?).await?,
            None => _ = make_due.execute(&mut SqliteConnection::connect(&file).await?).await?,
        }
        let (before, began) = (provider.refreshes.load(Relaxed), Instant::now());
        let checks = stream::iter(sessions.iter().enumerate()).map(async |(nth, cookie)| {
            let request = client.get(format!("{}/auth/check?{demand}", nodes[nth % node_count].1));
            request.header(header::COOKIE, cookie).send().await?.error_for_status().map(drop)
        });
        checks.buffer_unordered(clients).try_collect::<()>().await?;
        ensure!(provider.refreshes.load(Relaxed) - before == PEOPLE, "not every session was rechecked once");
        Ok(PEOPLE as f64 / began.elapsed().as_secs_f64())
    };
    recheck("group=authenticated", 2, 2 * CLIENTS).await?;
    let rechecks = [
        recheck("role=wiki", 1, CLIENTS).await?,
        recheck("role=member", 2, CLIENTS).await?,
        recheck("role=wiki&role=member", 2, 2 * CLIENTS).await?,
    ];
    eprintln!("{sign_ins:.0} sign-ins and {rechecks:.0?} rechecks a second");
    Ok(Rates { sign_ins, rechecks })
}
