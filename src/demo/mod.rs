//! `rolecall demo`: the product with a built-in provider and sample data.
//!
//! Anyone can be anyone at that provider, so the demo keeps to loopback and to a database of its own. Only this module
//! knows the provider's routes; `serve` has no way to mount them.

mod application;
mod browser;
mod chooser;
mod company;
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
        Some(saved) => {
            let folder = data.path().display();
            ensure!(
                saved.is_company || !args.company,
                "the demo in {folder} has the small sample; name another folder"
            );
            resume(options, &data, &assets, &saved).await?
        }
        None => create(options, &data, &assets, args.company).await?,
    };
    println!(
        "The Rolecall demo is running. Sign in with {} as Ada Sample, who is an admin.\n\n  {}\n",
        demo.provider.realms[0].name.trim_end_matches(" (demo)"),
        demo.app.settings.url("")
    );
    demo.server.await?
}

async fn create(options: &Options, data: &DataDir, assets: &assets::Source, is_company: bool) -> Result<Running> {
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
    settings.clock.advance(-TimeDelta::days(if is_company { company::HISTORY_DAYS } else { seed::HISTORY_DAYS }));

    let app = Rolecall::open(settings).await?;
    let (provider, application) = (Credentials::generate()?, Registration::create(&app).await?);
    let state = SavedState { address, is_company, provider, application };
    if !is_company {
        webhook::register(&app).await?;
    }
    let demo = Running::start(app, listener, assets, &state)?;
    let seeded = if is_company {
        eprintln!("Signing 600 made-up people in, over half a year. This takes a moment.");
        company::seed(&demo.app, &demo.provider).await
    } else {
        seed::run(&demo.app, &demo.provider, &state.application.id).await
    };
    seeded.context("cannot set up the sample data")?;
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
    let help_contact = Some("the sample service desk at help@example.com".into());
    Ok(Settings { proxy: Proxy::Direct, allow_private_webhooks: true, help_contact, ..defaults })
}

struct Running {
    app: Rolecall,
    provider: Arc<DemoProvider>,
    server: JoinHandle<Result<()>>,
}

impl Running {
    fn start(app: Rolecall, listener: TcpListener, source: &assets::Source, state: &SavedState) -> Result<Self> {
        let realms = if state.is_company { &*company::REALMS } else { &*sample::REALMS };
        let provider = DemoProvider::new(&app, &state.provider, realms)?;
        let application = SampleApplication::new(&app, &state.application)?;
        let assets = Assets { extra_link: Some((application::TITLE, application::HOME)), ..source.description() };
        let pages = provider.routes().merge(application.routes()).layer(Extension(assets.clone()));
        let routes = pages.merge(webhook::routes()).merge(source.routes());
        let server =
            tokio::spawn(serve::until_stopped(app.clone(), (listener, listener::Timeouts::default()), assets, routes));
        Ok(Self { app, provider, server })
    }
}
