//! The `rolecall` binary: command line, configuration and wiring.

mod assets;
mod cli;
mod commands;
mod config;
mod demo;
mod key_file;
mod listener;
mod logging;
mod new_file;
mod styles;
mod variables;

use std::process::ExitCode;

use commands::Status;

#[tokio::main]
async fn main() -> ExitCode {
    let cli = cli::parse();
    let as_json = cli.command.wants_json();
    let outcome = async {
        logging::start(matches!(cli.command, cli::Command::Serve | cli::Command::Demo(_)))?;
        commands::run(cli).await
    };
    match outcome.await {
        Ok(Status::Success) => ExitCode::SUCCESS,
        Ok(Status::CheckFailed) => ExitCode::from(1),
        // The reader of the output, such as `head`, has closed the pipe.
        Err(error)
            if error
                .downcast_ref()
                .is_some_and(|error: &std::io::Error| error.kind() == std::io::ErrorKind::BrokenPipe) =>
        {
            ExitCode::SUCCESS
        }
        Err(error) => {
            commands::report::error(&error, as_json);
            ExitCode::from(2)
        }
    }
}
