//! `rolecall audit`.

use std::{io::Write, pin::pin};

use anyhow::Result;
use futures_util::TryStreamExt;
use rolecall_server::{
    Actor, Rolecall,
    audit::{self, Filter, Format},
};

use super::Status;
use crate::cli::{AuditCommand, ExportFormat};

pub async fn run(app: &Rolecall, command: AuditCommand) -> Result<Status> {
    let operator = Actor::command_line();
    match command {
        AuditCommand::Verify => {
            let chain = audit::verify(app, &operator).await?;
            if let Some(problem) = chain.problem {
                eprintln!("The audit chain is broken. {problem}");
                return Ok(Status::CheckFailed);
            }
            println!("The audit chain is intact.\nEvents: {}\nLast hash: {}", chain.checked, chain.head_hash);
        }
        AuditCommand::Export { format, kind, from, to } => {
            let format = match format {
                ExportFormat::Csv => Format::Csv,
                ExportFormat::Jsonl => Format::Jsonl,
            };
            let mut chunks =
                pin!(audit::export(app, &operator, &Filter { kind, from, to, ..Filter::default() }, format).await?);
            while let Some(chunk) = chunks.try_next().await? {
                std::io::stdout().write_all(&chunk)?;
            }
        }
    }
    Ok(Status::Success)
}
