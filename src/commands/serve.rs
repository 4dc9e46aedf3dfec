//! `rolecall serve`.

use std::{net::SocketAddr, time::Duration};

use anyhow::{Context, Result};
use axum::{Router, serve::ListenerExt};
use rolecall_app::Assets;
use rolecall_server::{Actor, Rolecall, access, is_loopback, recovery, webhooks};
use tokio::{net::TcpListener, sync::oneshot};

use crate::{assets, config::Options};

/// How long requests get to finish. One client that stalls must not keep the server from stopping.
const SHUTDOWN_TIMEOUT: Duration = Duration::from_secs(25);

pub async fn run(options: &Options) -> Result<()> {
    let listener = bind(options.listen()?).await?;
    let listening = listener.local_addr()?;
    let app = Rolecall::open(options.settings(listening)?).await?;
    if !listening.ip().is_loopback() && is_loopback(&app.settings.public_url) {
        eprintln!(
            "warning: sign-ins from other machines will fail until ROLECALL_PUBLIC_URL is the address that they open"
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
    until_stopped(app, listener, assets.description(), assets.routes()).await
}

pub async fn bind(address: SocketAddr) -> Result<TcpListener> {
    TcpListener::bind(address)
        .await
        .with_context(|| format!("cannot listen on {address} (--listen sets another address)"))
}

/// Serves the site, with `extra` routes such as the assets', until a signal comes; then lets open requests finish.
pub async fn until_stopped(
    app: Rolecall,
    listener: TcpListener,
    assets: Assets,
    extra: Router<Rolecall>,
) -> Result<()> {
    let signal = stop_signal();
    let site = rolecall_app::router(&app, assets, extra);
    let background =
        [tokio::spawn(access::run_in_background(app.clone())), tokio::spawn(webhooks::run_in_background(app.clone()))];
    let listener = listener.tap_io(|connection| _ = connection.set_nodelay(true));
    let (stop, stopping) = oneshot::channel();
    let server = axum::serve(listener, site.into_make_service_with_connect_info::<SocketAddr>());
    let server = tokio::spawn(server.with_graceful_shutdown(async { _ = stopping.await }).into_future());
    signal.await;
    _ = stop.send(());
    let drain = async {
        server.await??;
        for task in &background {
            task.abort();
        }
        app.close().await;
        Ok(())
    };
    tokio::time::timeout(SHUTDOWN_TIMEOUT, drain).await.unwrap_or_else(|_| {
        eprintln!("warning: some requests had not finished after {} s, and were cut off", SHUTDOWN_TIMEOUT.as_secs());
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
