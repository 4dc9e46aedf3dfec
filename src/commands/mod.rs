//! What each command does.

mod audit;
mod doctor;
mod maintenance;
mod policy;
mod progress;
pub mod report;
pub mod serve;
mod token;

use anyhow::{Result, bail};
use clap::CommandFactory;
use rolecall_server::{Actor, Rolecall, Settings, recovery};

use crate::{
    cli::{Cli, Command},
    config::Options,
    demo,
};

/// The exit status of a command that ran without an error.
#[derive(Clone, Copy)]
pub enum Status {
    Success,
    /// A test failed, a file differs or is not valid, the chain is broken.
    CheckFailed,
}

impl From<bool> for Status {
    fn from(passed: bool) -> Self {
        if passed { Self::Success } else { Self::CheckFailed }
    }
}

pub async fn run(Cli { command, options }: Cli) -> Result<Status> {
    match command {
        Command::Demo(args) => demo::run(&options, &args).await?,
        Command::Serve => serve::run(&options.with_file()?).await?,
        Command::Recover { revoke: false } => with_instance(options, recover).await?,
        Command::Recover { revoke: true } => with_instance(options, revoke_recovery).await?,
        Command::Token(command) => with_instance(options, async |app| token::run(app, command).await).await?,
        Command::Audit(command) => return with_instance(options, async |app| audit::run(app, command).await).await,
        Command::Policy(command) => return policy::run(options, command).await,
        Command::Mappings(command) => with_instance(options, async |app| policy::mappings(app, command).await).await?,
        Command::Simulate { policy, provider, claims, io } => {
            policy::simulate(options, &policy, provider, &claims, &io).await?
        }
        Command::Doctor => return with_existing(options, async |app, _| doctor::run(app).await).await,
        Command::Backup { file } => {
            with_existing(options, async |app, options| maintenance::back_up(app, options, &file).await).await?
        }
        Command::RotateKey { file } => {
            with_existing(options, async |app, _| maintenance::rotate_key(app, &file).await).await?
        }
        Command::Restore { file, force, allow_broken_chain } => {
            maintenance::restore(&options.with_file()?, &file, force, allow_broken_chain).await?
        }
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Cli::command(), "rolecall", &mut script);
            report::write(script)?;
        }
    }
    Ok(Status::Success)
}

async fn with_instance<T>(options: Options, work: impl AsyncFnOnce(&Rolecall) -> Result<T>) -> Result<T> {
    open_for(&options.with_file()?, work).await
}

/// For a command that must not create a new, empty database.
async fn with_existing<T>(options: Options, work: impl AsyncFnOnce(&Rolecall, &Options) -> Result<T>) -> Result<T> {
    let options = options.with_file()?;
    if let Some(file) = options.database_file().filter(|file| !file.exists()) {
        bail!("there is no database at {}", file.display());
    }
    options.require_secret_key()?;
    open_for(&options, async |app| work(app, &options).await).await
}

async fn open_for<T>(options: &Options, work: impl AsyncFnOnce(&Rolecall) -> Result<T>) -> Result<T> {
    let app = Rolecall::open(Settings { progress: progress::BARS, ..options.settings(options.listen()?)? }).await?;
    let outcome = work(&app).await;
    app.close().await;
    outcome
}

async fn recover(app: &Rolecall) -> Result<()> {
    let link = recovery::issue(app, &Actor::command_line()).await?;
    eprintln!(
        "This link opens the console as an admin. It works once, within {} minutes.",
        recovery::LINK_LIFETIME.num_minutes()
    );
    println!("{}", link.expose());
    Ok(())
}

async fn revoke_recovery(app: &Rolecall) -> Result<()> {
    eprintln!("Every link is void. Sessions ended: {}.", recovery::revoke(app, &Actor::command_line()).await?);
    Ok(())
}
