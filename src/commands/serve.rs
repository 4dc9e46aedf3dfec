//! `rolecall serve`.

use std::{
    pin::pin,
    time::{Duration, Instant},
};

use anyhow::Result;
use axum::{Router, http::StatusCode, routing::get};
use rolecall_app::Assets;
use rolecall_server::{Actor, Error, Rolecall, Settings, access, is_loopback, recovery, webhooks};
use tokio::net::TcpListener;

use super::instance::{self, IfMissing};
use crate::{
    assets,
    config::Options,
    listener::{self, Timeouts},
    logging,
};

/// For this long, requests wait for the database to open. Then they are answered without it.
const USUAL_START: Duration = Duration::from_secs(2);
const CONNECT_AGAIN_AFTER: Duration = Duration::from_millis(500);
/// How long requests get to finish. One client that stalls must not keep the server from stopping.
const SHUTDOWN_TIMEOUT: Duration = Duration::from_secs(25);

pub async fn run(options: &Options) -> Result<()> {
    let listener = listener::bind(options.listen()?).await?;
    let listening = listener.local_addr()?;
    let Some(app) = open_when_up(options, options.settings_without_key(listening)?, &listener).await? else {
        return Ok(());
    };
    if !listening.ip().is_loopback() && is_loopback(&app.settings.public_url) {
        logging::notice(
            "warning: sign-ins from other machines will fail until ROLECALL_PUBLIC_URL is the address that they open",
        );
    }
    let operator = Actor::command_line();
    super::policy::declare(&app, options).await?;
    let link =
        if recovery::has_admin(&app, &operator).await? { None } else { Some(recovery::issue(&app, &operator).await?) };
    println!("Rolecall is listening on {listening}, and is reached at {}", app.settings.url(""));
    if let Some(link) = link {
        let minutes = recovery::LINK_LIFETIME.num_minutes();
        println!(
            "There is no admin yet. This link opens the console; it works once, within {minutes} minutes:\n\n  {}\n",
            link.expose()
        );
    }
    let assets = assets::Source::Embedded;
    until_stopped(app, (listener, options.timeouts()), assets.description(), assets.routes()).await
}

/// Waits for a database that is not up yet, or is being migrated. Meanwhile the node is alive, and not ready. `None` if it is told to stop.
async fn open_when_up(options: &Options, settings: Settings, listener: &TcpListener) -> Result<Option<Rolecall>> {
    let mut open = pin!(async {
        let (deadline, mut has_said) = (Instant::now() + options.database_wait(), false);
        loop {
            match instance::open(options, settings.clone(), IfMissing::Create).await {
                Err(error)
                    if error.downcast_ref().is_some_and(Error::is_database_not_up) && Instant::now() < deadline =>
                {
                    if !std::mem::replace(&mut has_said, true) {
                        let seconds = options.database_wait().as_secs();
                        logging::notice(format!("Waiting up to {seconds} s for the database: {error}"));
                    }
                    tokio::time::sleep(CONNECT_AGAIN_AFTER).await;
                }
                opened => return opened.map(Some),
            }
        }
    });
    if let Ok(opened) = tokio::time::timeout(USUAL_START, &mut open).await {
        return opened;
    }
    let until = async {
        tokio::select! {
            opened = open => opened,
            () = stop_signal() => Ok(None),
        }
    };
    let waiting = (StatusCode::SERVICE_UNAVAILABLE, "Rolecall is waiting for its database.");
    let site = Router::new().route("/healthz", get(async || "ok")).fallback(async move || waiting);
    let (opened, connections) = listener::serve(listener, site, options.timeouts(), until).await;
    tokio::spawn(connections.shutdown());
    opened
}

/// Serves the site, with `extra` routes such as the assets', until a signal comes; then lets open requests finish.
pub async fn until_stopped(
    app: Rolecall,
    (listener, timeouts): (TcpListener, Timeouts),
    assets: Assets,
    extra: Router<Rolecall>,
) -> Result<()> {
    let signal = stop_signal();
    let site = rolecall_app::router(&app, assets, extra);
    let background =
        [tokio::spawn(access::run_in_background(app.clone())), tokio::spawn(webhooks::run_in_background(app.clone()))];
    let ((), connections) = listener::serve(&listener, site, timeouts, signal).await;
    drop(listener);
    let drain = async {
        connections.shutdown().await;
        for task in &background {
            task.abort();
        }
        app.close().await;
        Ok(())
    };
    tokio::time::timeout(SHUTDOWN_TIMEOUT, drain).await.unwrap_or_else(|_| {
        logging::notice(format!(
            "warning: some requests had not finished after {} s, and were cut off",
            SHUTDOWN_TIMEOUT.as_secs()
        ));
        Ok(())
    })
}

/// The SIGTERM handler is installed by the call, before the future is polled.
fn stop_signal() -> impl Future<Output = ()> {
    #[cfg(unix)]
    let terminate = tokio::signal::unix::signal(tokio::signal::unix::SignalKind::terminate());
    async {
        #[cfg(unix)]
        if let Ok(mut terminate) = terminate {
            return tokio::select! {
                _ = terminate.recv() => {}
                _ = tokio::signal::ctrl_c() => {}
            };
        }
        _ = tokio::signal::ctrl_c().await;
    }
}
