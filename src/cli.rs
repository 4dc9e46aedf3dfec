//! The commands and their flags.

use std::path::{Path, PathBuf};

use chrono::{DateTime, Utc};
use clap::{Arg, Args, CommandFactory, FromArgMatches, Parser, Subcommand, ValueEnum};

use crate::{config::Options, variables};

/// Turns what an identity provider says about a person into the roles that you decided to give.
#[derive(Parser)]
#[command(
    name = "rolecall",
    version,
    after_help = "Settings come from flags, then ROLECALL_* variables, then rolecall.toml.\nROLECALL_X_FILE reads ROLECALL_X from a file."
)]
pub struct Cli {
    #[command(subcommand)]
    pub command: Command,
    #[command(flatten, next_help_heading = "Settings")]
    pub options: Options,
}

/// A variable that is set but empty, as container files often leave them, counts as not set.
pub fn parse() -> Cli {
    let is_empty = |arg: &Arg| arg.get_env().and_then(std::env::var_os).is_some_and(|value| value.is_empty());
    let mut command = Cli::command().mut_args(|arg| if is_empty(&arg) { arg.env(None) } else { arg });
    let mut matches = command.clone().get_matches();
    match variables::flags_from_files(&command, &matches) {
        Err(error) => command.error(clap::error::ErrorKind::InvalidValue, format!("{error:#}")).exit(),
        Ok(flags) if flags.is_empty() => {}
        Ok(flags) => {
            let mut arguments = Vec::from_iter(std::env::args_os());
            arguments.splice(1..1, flags.into_iter().map(Into::into));
            matches = command.get_matches_from(arguments);
        }
    }
    Cli::from_arg_matches(&matches).unwrap_or_else(|error| error.exit())
}

#[derive(Subcommand)]
pub enum Command {
    /// Run Rolecall
    Serve,
    /// Run it with a built-in provider and sample data, on loopback. Without --data-dir, nothing is kept
    Demo(DemoArgs),
    /// Print a one-time link that opens the console as an admin
    Recover {
        /// Instead, void every such link, and end every session that one has opened
        #[arg(long)]
        revoke: bool,
    },
    /// Explain what a policy file makes of some claims or a token, with no database
    Simulate {
        #[arg(long, value_name = "FILE")]
        policy: PathBuf,
        /// The id of the provider [default: the only one, or the one whose issuer the claims name]
        #[arg(long, value_name = "ID")]
        provider: Option<String>,
        /// A file with JSON claims or a token, or - for standard input
        claims: PathBuf,
        #[command(flatten)]
        io: Io,
    },
    /// Keep providers, roles, groups and rules in a TOML file
    #[command(subcommand)]
    Policy(PolicyCommand),
    /// Import and export rules as CSV
    #[command(subcommand)]
    Mappings(MappingsCommand),
    /// Check the database, the audit chain, the settings and each provider; exits with 1 if something fails
    Doctor,
    /// Copy a SQLite database to a new file, also while it is in use
    Backup { file: PathBuf },
    /// Put a backup in the place of the SQLite database, while no server runs
    Restore {
        file: PathBuf,
        /// Replace a database that exists. It is kept under another name
        #[arg(long)]
        force: bool,
        /// Go ahead even if the backup's audit chain does not verify
        #[arg(long)]
        allow_broken_chain: bool,
    },
    /// Copy the database into an empty one of either kind, and check the copy; exits with 1 if it is not complete
    CopyTo {
        /// sqlite://PATH or postgres://…. PGPASSWORD keeps a password off the command line
        url: String,
    },
    /// Create the database, or bring it up to date, and do nothing else
    Migrate,
    /// Make the database open with another secret key
    RotateKey {
        /// The file with the new key. If it does not exist, a key is made and put there
        file: PathBuf,
    },
    /// Print the script that completes commands and flags in a shell
    Completions { shell: clap_complete::Shell },
    /// Manage API tokens
    #[command(subcommand)]
    Token(TokenCommand),
    /// Check or export the audit log
    #[command(subcommand)]
    Audit(AuditCommand),
}

#[derive(Args)]
pub struct DemoArgs {
    /// Start with a made-up company of 600 people and half a year of history, in place of a few people
    #[arg(long)]
    pub company: bool,
    /// Keep the database and keys in this folder, so that the next run has the same data and sign-ins
    #[arg(long, value_name = "FOLDER")]
    pub data_dir: Option<PathBuf>,
    /// Read the style sheets from this folder at each request, in place of the built-in ones
    #[arg(long, value_name = "FOLDER")]
    pub style_dir: Option<PathBuf>,
}

/// How files are read and results are printed.
#[derive(Args)]
pub struct Io {
    /// Print the result, or the error, as JSON
    #[arg(long)]
    pub json: bool,
    /// The code page of a file that is not UTF-8 or UTF-16, such as windows-1252
    #[arg(long, value_name = "NAME")]
    pub encoding: Option<String>,
}

#[derive(Args)]
pub struct PolicyFile {
    /// The policy file, or - for standard input
    pub file: PathBuf,
    #[command(flatten)]
    pub io: Io,
}

#[derive(Subcommand)]
pub enum PolicyCommand {
    /// Write the database's policy to standard output, without secrets
    Export {
        /// As JSON in place of TOML
        #[arg(long)]
        json: bool,
    },
    /// Check a file on its own, with no database; exits with 1 if it is not valid
    Check(PolicyFile),
    /// Run a file's [[tests]], with no database; exits with 1 if one fails
    Test(PolicyFile),
    /// Show what applying a file would change, and for whom; exits with 1 if it would change anything
    Diff {
        #[command(flatten)]
        source: PolicyFile,
        /// Also delete what was made in the console or the API and is not in the file
        #[arg(long)]
        prune: bool,
    },
    /// Apply a file, all of it or none. What an earlier apply added and the file no longer has is deleted
    Apply {
        #[command(flatten)]
        source: PolicyFile,
        /// Also delete what was made in the console or the API and is not in the file
        #[arg(long)]
        prune: bool,
        /// Go ahead even if it leaves no admin, or cuts a provider's users off
        #[arg(long)]
        force: bool,
    },
}

#[derive(Subcommand)]
pub enum MappingsCommand {
    /// Add a file's rules, all of them or none. Those that exist already are kept
    Import {
        /// The CSV file, or - for standard input
        file: PathBuf,
        /// Show what would change, and for whom, and change nothing
        #[arg(long)]
        dry_run: bool,
        /// Go ahead even if it leaves no admin
        #[arg(long)]
        force: bool,
        #[command(flatten)]
        io: Io,
    },
    /// Write all rules to standard output
    Export,
}

impl Command {
    pub fn policy_file(&self) -> Option<&Path> {
        match self {
            Self::Simulate { policy, .. } => Some(policy),
            Self::Policy(
                PolicyCommand::Check(source)
                | PolicyCommand::Test(source)
                | PolicyCommand::Diff { source, .. }
                | PolicyCommand::Apply { source, .. },
            ) => Some(&source.file),
            _ => None,
        }
    }

    pub fn wants_json(&self) -> bool {
        match self {
            Self::Simulate { io, .. } | Self::Mappings(MappingsCommand::Import { io, .. }) => io.json,
            Self::Policy(PolicyCommand::Export { json }) => *json,
            Self::Policy(
                PolicyCommand::Check(source)
                | PolicyCommand::Test(source)
                | PolicyCommand::Diff { source, .. }
                | PolicyCommand::Apply { source, .. },
            ) => source.io.json,
            _ => false,
        }
    }
}

#[derive(Subcommand)]
pub enum TokenCommand {
    /// Print a new token, alone, on standard output
    Create {
        /// What the token is for
        #[arg(long)]
        name: String,
        /// A role that the token acts with; repeat it for several
        #[arg(long = "role", value_name = "ROLE", required = true)]
        roles: Vec<String>,
        /// When it stops working, such as 2030-01-31T17:00:00Z
        #[arg(long, value_name = "TIME", value_parser = time)]
        expires_at: Option<DateTime<Utc>>,
    },
    /// List the tokens
    List,
    /// Revoke a token
    Revoke {
        /// Its id or name
        token: String,
    },
}

#[derive(Subcommand)]
pub enum AuditCommand {
    /// Check the whole hash chain; exits with 1 if it is broken
    Verify,
    /// Write the events to standard output, oldest first
    Export {
        #[arg(long, value_enum, default_value = "jsonl")]
        format: ExportFormat,
        /// Only these types, such as `login.refused` or `mapping,role`
        #[arg(long = "type", value_name = "TYPE")]
        kind: Option<String>,
        /// Only from this time on, such as 2030-01-01T00:00:00Z
        #[arg(long, value_name = "TIME", value_parser = time)]
        from: Option<DateTime<Utc>>,
        /// Only before this time
        #[arg(long, value_name = "TIME", value_parser = time)]
        to: Option<DateTime<Utc>>,
    },
}

#[derive(Clone, Copy, ValueEnum)]
pub enum ExportFormat {
    Csv,
    Jsonl,
}

fn time(text: &str) -> Result<DateTime<Utc>, &'static str> {
    rolecall_server::input::parse_time(text)
        .ok_or("give a time such as 2030-01-31T17:00:00Z, or a date such as 2030-01-31")
}
