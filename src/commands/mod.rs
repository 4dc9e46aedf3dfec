//! What each command does.

mod audit;
mod doctor;
mod instance;
mod maintenance;
mod policy;
mod progress;
pub mod report;
pub mod serve;
mod token;

use anyhow::Result;
use clap::CommandFactory;
use instance::IfMissing::{Create, Refuse};
use rolecall_server::{Actor, Rolecall, recovery};

use crate::{
    cli::{Cli, Command, TokenCommand},
    demo, variables,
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
    variables::warn_of_unknown([options.file().as_deref(), command.policy_file()].into_iter().flatten());
    match command {
        Command::Demo(args) => demo::run(&options, &args).await?,
        Command::Serve => serve::run(&options.with_file()?).await?,
        Command::Recover { revoke: false } => {
            instance::with(options, Create, async |app, _| recover(app).await).await?
        }
        Command::Recover { revoke: true } => {
            instance::with(options, Refuse, async |app, _| revoke_recovery(app).await).await?
        }
        Command::Token(command) => {
            let if_missing = if matches!(command, TokenCommand::Create { .. }) { Create } else { Refuse };
            instance::with(options, if_missing, async |app, _| token::run(app, command).await).await?
        }
        Command::Audit(command) => {
            return instance::with(options, Refuse, async |app, _| audit::run(app, command).await).await;
        }
        Command::Policy(command) => return policy::run(options, command).await,
        Command::Mappings(command) => policy::mappings(options, command).await?,
        Command::Simulate { policy, provider, claims, io } => {
            policy::simulate(options, &policy, provider, &claims, &io).await?
        }
        Command::Doctor => return instance::with(options, Refuse, async |app, _| doctor::run(app).await).await,
        Command::Backup { file } => {
            instance::with(options, Refuse, async |app, options| maintenance::back_up(app, options, &file).await)
                .await?
        }
        Command::CopyTo { url } => {
            return instance::with(options, Refuse, async |app, _| maintenance::copy_to(app, url).await).await;
        }
        Command::Migrate => {
            instance::with(options, Create, async |_, _| Ok(())).await?;
            eprintln!("The database is up to date.");
        }
        Command::RotateKey { file } => {
            instance::with(options, Refuse, async |app, _| maintenance::rotate_key(app, &file).await).await?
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
