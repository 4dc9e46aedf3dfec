//! `rolecall demo`: the product with a built-in provider and sample data.
//!
//! Anyone can be anyone at that provider, so the demo keeps to loopback and to a database of its own that is thrown
//! away. Only this module knows the provider's routes; `serve` has no way to mount them.

mod application;
mod chooser;
mod page;
mod provider;
mod sample;
mod seed;
mod webhook;

use std::net::SocketAddr;

use anyhow::{Context, Result, ensure};
use axum::Extension;
use chrono::TimeDelta;
use rolecall_app::Assets;
use rolecall_server::{Proxy, Rolecall, Secret, SecretKey, Settings};

use crate::{
    assets,
    cli::DemoArgs,
    commands::serve,
    config::{Options, url_of},
};

/// Of all the settings, only `listen` counts here.
pub async fn run(options: &Options, args: &DemoArgs) -> Result<()> {
    let address = options.listen()?;
    ensure!(
        address.ip().is_loopback(),
        "the demo lets anyone in as an admin, so it listens on loopback only, not on {address}"
    );
    let source = match &args.style_dir {
        Some(folder) => assets::Source::style_dir(folder)?,
        None => assets::Source::Embedded,
    };
    let listener = match serve::bind(address).await {
        Err(_) if !options.listen_is_given() => serve::bind(SocketAddr::new(address.ip(), 0)).await?,
        bound => bound?,
    };
    let folder = tempfile::Builder::new()
        .prefix("rolecall-demo-")
        .tempdir()
        .context("cannot make a folder for the demo's database")?;
    let database = Secret::new(format!("sqlite://{}", folder.path().join("demo.db").display()));
    let mut settings = Settings::new(url_of(listener.local_addr()?), database, SecretKey::generate());
    settings.proxy = Proxy::Direct;
    settings.allow_private_webhooks = true;
    // The sample history is made by real requests, on a clock that starts in the past and is advanced.
    settings.clock.advance(-TimeDelta::days(seed::HISTORY_DAYS));

    let app = Rolecall::open(settings).await?;
    let provider = provider::DemoProvider::new(&app)?;
    let application = application::SampleApplication::register(&app).await?;
    let routes = provider.routes().merge(application.routes()).merge(webhook::register(&app).await?);
    let assets = Assets { extra_link: Some((application::TITLE, application::HOME)), ..source.description() };
    let routes = routes.layer(Extension(assets.clone())).merge(source.routes());
    let server = tokio::spawn(serve::until_stopped(app.clone(), listener, assets, routes));
    seed::run(&app, &provider, &application.id).await.context("cannot set up the sample data")?;
    println!(
        "The Rolecall demo is running. Sign in with Keycloak as Ada Sample, who is an admin.\n\n  {}\n",
        app.settings.url("")
    );
    server.await?
}
