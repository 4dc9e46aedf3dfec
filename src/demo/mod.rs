//! `rolecall demo`: the product with a built-in provider and sample data.
//!
//! Anyone can be anyone at that provider, so the demo keeps to loopback and to a database of its own. Only this module
//! knows the provider's routes; `serve` has no way to mount them.

mod application;
mod chooser;
mod data_dir;
mod page;
mod provider;
mod sample;
mod seed;
mod webhook;

use std::{net::SocketAddr, sync::Arc};

use anyhow::{Context, Result, ensure};
use axum::Extension;
use chrono::TimeDelta;
use rolecall_app::Assets;
use rolecall_server::{Proxy, Rolecall, Settings};
use tokio::{net::TcpListener, task::JoinHandle};

use self::{
    application::{Registration, SampleApplication},
    data_dir::{DataDir, SavedState},
    provider::{Credentials, DemoProvider},
};
use crate::{
    assets,
    cli::DemoArgs,
    commands::serve,
    config::{Options, url_of},
    listener,
};

/// Of all the settings, only `listen` counts here.
pub async fn run(options: &Options, args: &DemoArgs) -> Result<()> {
    let assets = match &args.style_dir {
        Some(folder) => assets::Source::style_dir(folder)?,
        None => assets::Source::Embedded,
    };
    let data = match &args.data_dir {
        Some(folder) => DataDir::open(folder)?,
        None => DataDir::temporary()?,
    };
    let demo = match data.load()? {
        Some(saved) => resume(options, &data, &assets, &saved).await?,
        None => create(options, &data, &assets).await?,
    };
    println!(
        "The Rolecall demo is running. Sign in with Keycloak as Ada Sample, who is an admin.\n\n  {}\n",
        demo.app.settings.url("")
    );
    demo.server.await?
}

async fn create(options: &Options, data: &DataDir, assets: &assets::Source) -> Result<Running> {
    let wanted = require_loopback(options.listen()?)?;
    let listener = match listener::bind(wanted).await {
        Err(_) if !options.listen_is_given() => listener::bind(SocketAddr::new(wanted.ip(), 0)).await?,
        bound => bound?,
    };
    let address = listener.local_addr()?;
    // A run that was interrupted may have left part of the sample data.
    data.delete_database()?;
    let settings = settings(address, data)?;
    // The sample history is made by real requests, on a clock that starts in the past and is advanced.
    settings.clock.advance(-TimeDelta::days(seed::HISTORY_DAYS));

    let app = Rolecall::open(settings).await?;
    let state =
        SavedState { address, provider: Credentials::generate()?, application: Registration::create(&app).await? };
    webhook::register(&app).await?;
    let demo = Running::start(app, listener, assets, &state)?;
    seed::run(&demo.app, &demo.provider, &state.application.id).await.context("cannot set up the sample data")?;
    data.save(&state)?;
    Ok(demo)
}

async fn resume(options: &Options, data: &DataDir, assets: &assets::Source, state: &SavedState) -> Result<Running> {
    let (wanted, address, folder) = (options.listen()?, require_loopback(state.address)?, data.path().display());
    ensure!(
        !options.listen_is_given() || (wanted.ip() == address.ip() && [0, address.port()].contains(&wanted.port())),
        "the demo in {folder} was set up for {address}; delete that folder to listen on {wanted}"
    );
    let listener = TcpListener::bind(address).await.with_context(|| {
        format!("cannot listen on {address} (deleting {folder} lets the demo take another address)")
    })?;
    let app = Rolecall::open(settings(address, data)?).await;
    let app = app.with_context(|| format!("cannot open the demo in {folder} (deleting that folder starts afresh)"))?;
    Running::start(app, listener, assets, state)
}

fn require_loopback(address: SocketAddr) -> Result<SocketAddr> {
    ensure!(
        address.ip().is_loopback(),
        "the demo lets anyone in as an admin, so it listens on loopback only, not on {address}"
    );
    Ok(address)
}

fn settings(address: SocketAddr, data: &DataDir) -> Result<Settings> {
    let defaults = Settings::new(url_of(address), data.database_url(), data.secret_key()?);
    Ok(Settings { proxy: Proxy::Direct, allow_private_webhooks: true, ..defaults })
}

struct Running {
    app: Rolecall,
    provider: Arc<DemoProvider>,
    server: JoinHandle<Result<()>>,
}

impl Running {
    fn start(app: Rolecall, listener: TcpListener, source: &assets::Source, state: &SavedState) -> Result<Self> {
        let provider = DemoProvider::new(&app, &state.provider)?;
        let application = SampleApplication::new(&app, &state.application)?;
        let assets = Assets { extra_link: Some((application::TITLE, application::HOME)), ..source.description() };
        let pages = provider.routes().merge(application.routes()).layer(Extension(assets.clone()));
        let routes = pages.merge(webhook::routes()).merge(source.routes());
        let server =
            tokio::spawn(serve::until_stopped(app.clone(), (listener, listener::Timeouts::default()), assets, routes));
        Ok(Self { app, provider, server })
    }
}
