//! Taking connections, and closing those that stall, so that they cannot use up the process's files.

use std::{
    net::SocketAddr,
    pin::pin,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering::Relaxed},
    },
    time::Duration,
};

use anyhow::{Context, Result};
use axum::{Router, extract::ConnectInfo};
use hyper::{Request, body::Incoming, server::conn::http1, service::service_fn};
use hyper_util::{
    rt::{TokioIo, TokioTimer},
    server::graceful::{GracefulShutdown, Watcher},
};
use tokio::net::{TcpListener, TcpStream};
use tokio_io_timeout::TimeoutWriter;
use tower_http::timeout::TimeoutBody;
use tower_service::Service;

const MAX_FILES: u64 = 1 << 20;
const ACCEPT_AGAIN_AFTER: Duration = Duration::from_millis(250);

#[derive(Clone, Copy)]
pub struct Timeouts {
    pub first_headers: Duration,
    /// For a later request's headers, and for each piece of a body, either way. It is longer than the 60 s for which
    /// proxies commonly keep a connection, so that it is they who close it.
    pub idle: Duration,
}

impl Default for Timeouts {
    fn default() -> Self {
        Self { first_headers: Duration::from_secs(10), idle: Duration::from_secs(75) }
    }
}

/// Also raises the limit on open files, which is often 1,024, as far as the system allows.
pub async fn bind(address: SocketAddr) -> Result<TcpListener> {
    if let Err(error) = rlimit::increase_nofile_limit(MAX_FILES) {
        tracing::warn!(%error, "cannot raise the limit on open files");
    }
    TcpListener::bind(address)
        .await
        .with_context(|| format!("cannot listen on {address} (--listen sets another address)"))
}

/// Serves until `stop` is ready. Returns its result, and the connections, whose `shutdown` lets their requests finish.
pub async fn serve<T>(
    listener: &TcpListener,
    site: Router,
    timeouts: Timeouts,
    stop: impl Future<Output = T>,
) -> (T, GracefulShutdown) {
    let (connections, mut stop) = (GracefulShutdown::new(), pin!(stop));
    // This makes the handlers once, and not for each request.
    let site = site.with_state(());
    loop {
        tokio::select! {
            stopped = &mut stop => return (stopped, connections),
            accepted = listener.accept() => match accepted {
                Ok(peer) => _ = tokio::spawn(serve_connection(peer, site.clone(), timeouts, connections.watcher())),
                Err(error) if error.kind() == std::io::ErrorKind::ConnectionAborted => {}
                Err(error) => {
                    tracing::warn!(%error, "cannot take a connection");
                    tokio::time::sleep(ACCEPT_AGAIN_AFTER).await;
                }
            },
        }
    }
}

async fn serve_connection((stream, peer): (TcpStream, SocketAddr), site: Router, timeouts: Timeouts, watcher: Watcher) {
    _ = stream.set_nodelay(true);
    let mut stream = TimeoutWriter::new(stream);
    stream.set_timeout(Some(timeouts.idle));
    let has_asked = Arc::new(AtomicBool::new(false));
    let answer = service_fn({
        let has_asked = Arc::clone(&has_asked);
        move |mut request: Request<Incoming>| {
            has_asked.store(true, Relaxed);
            request.extensions_mut().insert(ConnectInfo(peer));
            site.clone().call(request.map(|body| TimeoutBody::new(timeouts.idle, body)))
        }
    });
    let mut builder = http1::Builder::new();
    builder.timer(TokioTimer::new()).header_read_timeout(timeouts.idle.max(timeouts.first_headers));
    let mut connection = pin!(watcher.watch(builder.serve_connection(TokioIo::new(Box::pin(stream)), answer)));
    if tokio::time::timeout(timeouts.first_headers, &mut connection).await.is_err() && has_asked.load(Relaxed) {
        _ = connection.await;
    }
}
