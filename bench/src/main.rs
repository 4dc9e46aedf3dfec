//! `make bench`: Rolecall and its peers, side by side on loopback. docs/performance.md has the method.

mod admin;
mod browser;
mod company;
mod load;
mod peers;
mod process;
mod provider;
mod report;
mod rolecall;
mod scale;
mod seed;
mod side_by_side;

use std::path::PathBuf;

use anyhow::{Result, bail};
use axum::{Router, http::StatusCode, routing::get, serve::ListenerExt};
use clap::{Parser, Subcommand};
use tokio::signal::unix::{SignalKind, signal};

#[derive(Parser)]
struct Cli {
    #[command(subcommand)]
    part: Part,
}

#[derive(Subcommand)]
enum Part {
    /// Sign-ins, proxy checks and memory, beside mod_auth_openidc and mozilla-django-oidc.
    Peers {
        /// The Python environment that has gunicorn.
        venv: PathBuf,
    },
    /// The preview and the console's pages, on a large installation.
    Scale {
        /// Where the databases are made, and found again by later runs.
        folder: PathBuf,
        /// The URLs of two PostgreSQL databases to use instead, for the small and the large installation.
        #[arg(long, num_args = 2)]
        postgres: Vec<String>,
        /// Leave the previews out.
        #[arg(long)]
        only_pages: bool,
    },
    /// Sign-ins and rechecks on a distant database, waits during bulk work, and the memory that large inputs take.
    Load {
        /// Where the large database is made, and found again by later runs.
        folder: PathBuf,
        /// The URL of a PostgreSQL server on this machine, on which it may create databases.
        #[arg(long, env = "ROLECALL_TEST_POSTGRES")]
        postgres: url::Url,
        /// Only one of the three.
        #[arg(long, value_enum)]
        only: Option<load::Part>,
    },
    /// Serves the empty handler.
    #[command(hide = true)]
    Empty { port: u16 },
}

#[tokio::main]
async fn main() -> Result<()> {
    // Returning drops the servers, which stops them. A signal alone would not reach them.
    let mut terminate = signal(SignalKind::terminate())?;
    tokio::select! {
        outcome = run(Cli::parse().part) => outcome,
        _ = terminate.recv() => Ok(()),
        _ = tokio::signal::ctrl_c() => bail!("interrupted"),
    }
}

async fn run(part: Part) -> Result<()> {
    match part {
        Part::Peers { venv } => side_by_side::run(&venv.canonicalize()?).await,
        Part::Scale { folder, postgres, only_pages } => {
            scale::run(&std::path::absolute(folder)?, &postgres, only_pages).await
        }
        Part::Load { folder, postgres, only } => load::run(&std::path::absolute(folder)?, &postgres, only).await,
        Part::Empty { port } => {
            let listener = tokio::net::TcpListener::bind(("127.0.0.1", port)).await?;
            let site = Router::new().route("/", get(async || StatusCode::ACCEPTED));
            let listener = listener.tap_io(|socket| _ = socket.set_nodelay(true));
            Ok(tokio::spawn(axum::serve(listener, site.into_make_service()).into_future()).await??)
        }
    }
}
