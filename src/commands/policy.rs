//! `rolecall policy`, `mappings` and `simulate`: the commands that read people's files.

use std::{io::Read, path::Path};

use anyhow::{Context, Result, ensure};
use rolecall_engine::text::count;
use rolecall_server::{
    Actor, Error, Lockout, Rolecall, Secret, input,
    mappings::Draft,
    policy::{self, Document, Job, MAX_FILE_BYTES, Owner, Secrets},
    simulator::{self, Input, Request},
};
use serde_json::json;

use super::{
    Status,
    instance::{self, IfMissing},
    report,
};
use crate::{
    cli::{Io, MappingsCommand, PolicyCommand, PolicyFile},
    config::{Options, SETTING_KEYS, folder_of},
};

/// The file's name for errors, and its content.
fn read(path: &Path) -> Result<(String, Vec<u8>)> {
    let is_stdin = path == Path::new("-");
    let name = if is_stdin { "standard input".to_owned() } else { path.display().to_string() };
    let read_all = || {
        let source: Box<dyn Read> =
            if is_stdin { Box::new(std::io::stdin()) } else { Box::new(std::fs::File::open(path)?) };
        let mut bytes = Vec::new();
        source.take(MAX_FILE_BYTES as u64 + 1).read_to_end(&mut bytes).map(|_| bytes)
    };
    let bytes = read_all().with_context(|| format!("cannot read {name}"))?;
    ensure!(bytes.len() <= MAX_FILE_BYTES, "{name} is larger than the limit of 32 MiB");
    Ok((name, bytes))
}

/// The settings of `rolecall.toml` are ignored, so that it too can be checked and tested.
fn read_policy(path: &Path, io: &Io) -> Result<Document> {
    let (name, bytes) = read(path)?;
    let text = input::decode_file(&name, &bytes, io.encoding.as_deref())?;
    let document = Document::from_toml(&name, &text, SETTING_KEYS)?;
    // A failed export leaves an empty file. Applying it would delete all that earlier files have added.
    ensure!(!document.is_blank(), "{name} has no policy; for one with nothing in it, write `mappings = []`");
    Ok(document)
}

async fn in_memory(options: Options, path: &Path, io: &Io) -> Result<(Rolecall, Document)> {
    let document = read_policy(path, io)?;
    let options = options.with_file()?;
    Ok((
        policy::load_in_memory(options.settings_without_database(options.listen()?)?, document.clone()).await?,
        document,
    ))
}

pub async fn run(options: Options, command: PolicyCommand) -> Result<Status> {
    let (source, job) = match command {
        PolicyCommand::Export { json } => {
            return instance::with(options, IfMissing::Refuse, async |app, _| export(app, json).await).await;
        }
        PolicyCommand::Check(source) => return check(options, &source).await,
        PolicyCommand::Test(source) => return test(options, &source).await,
        PolicyCommand::Diff { source, prune } => {
            let people = report::people_listed(source.io.json);
            (source, Job { prune, dry_run: Some(people), ..Job::default() })
        }
        PolicyCommand::Apply { source, prune, force } => {
            (source, Job { prune, lockout: Lockout::forced_if(force), ..Job::default() })
        }
    };
    let mut document = read_policy(&source.file, &source.io)?;
    read_secrets(&mut document, &folder_of(&source.file))?;
    let job = Job { owner: Some(Owner::Apply), ..job };
    let if_missing = if job.dry_run.is_some() { IfMissing::TakeAsEmpty } else { IfMissing::Create };
    let run =
        async |app: &Rolecall, _: &Options| Ok(policy::run_lazily(app, &Actor::command_line(), &document, job).await?);
    let outcome = instance::with(options, if_missing, run).await?;
    report::changes(&outcome, source.io.json)?;
    Ok((outcome.impact.is_none() || outcome.change_count() == 0).into())
}

/// Applies what `rolecall.toml` declares. The operator wrote it, so the lockout guard does not apply.
pub async fn declare(app: &Rolecall, options: &Options) -> Result<()> {
    let operator = Actor::command_line();
    // A missing file is more likely a wrong folder or mount than a wish to delete the policy.
    let Some((mut document, folder)) = options.declared.clone() else {
        if policy::has_declarations(app, &operator).await? {
            eprintln!("warning: there is no rolecall.toml, so what it declared earlier stays in force, and read-only");
        }
        return Ok(());
    };
    read_secrets(&mut document, &folder)?;
    let job = Job { owner: Some(Owner::Config), lockout: Lockout::Force, ..Job::default() };
    let outcome = policy::run_lazily(app, &operator, &document, job)
        .await
        .context("cannot apply what the settings file declares")?;
    report::changes_to_log(&outcome)
}

fn read_secrets(document: &mut Document, folder: &Path) -> Result<()> {
    for variable in document.resolve_secrets(Secrets::Read(folder))? {
        eprintln!(
            "warning: the variable {variable:?} is not set, so the secret that is stored, if there is one, is kept"
        );
    }
    Ok(())
}

async fn export(app: &Rolecall, as_json: bool) -> Result<Status> {
    let exported = policy::export(app, &Actor::command_line()).await?;
    if as_json { report::json(&exported) } else { report::write(policy::to_toml(&exported)?) }.map(|()| Status::Success)
}

async fn check(options: Options, PolicyFile { file, io }: &PolicyFile) -> Result<Status> {
    let checked = async {
        let (app, document) = in_memory(options, file, io).await?;
        policy::run_tests(&app, &document).await?;
        anyhow::Ok((rolecall_server::mappings::list(&app, &Actor::command_line()).await?, document))
    };
    let (rules, document) = match checked.await {
        Err(error) if matches!(error.downcast_ref(), Some(Error::InFile { .. })) => {
            report::error(&error, io.json);
            return Ok(Status::CheckFailed);
        }
        checked => checked?,
    };
    let warnings: Vec<String> = rules
        .iter()
        .flat_map(|rule| rule.warnings.iter().map(|warning| format!("{}: {}", rule.sentence, warning.message)))
        .collect();
    let counts = document.counts();
    if io.json {
        report::json(
            &json!({"valid": true, "counts": serde_json::Map::from_iter(counts.iter().map(|(name, count)| ((*name).to_owned(), json!(count)))), "warnings": warnings}),
        )?;
    } else {
        let counts: Vec<String> =
            counts.iter().map(|(name, number)| count(*number, name.trim_end_matches('s'))).collect();
        report::lines(
            warnings
                .iter()
                .map(|warning| format!("warning: {warning}"))
                .chain([format!("Valid: {}.", counts.join(", "))]),
        )?;
    }
    Ok(Status::Success)
}

async fn test(options: Options, PolicyFile { file, io }: &PolicyFile) -> Result<Status> {
    let (app, document) = in_memory(options, file, io).await?;
    let results = policy::run_tests(&app, &document).await?;
    ensure!(!results.is_empty(), "{} has no [[tests]]", file.display());
    report::tests(&results, file, io.json)?;
    Ok(results.iter().all(|result| result.differences.is_empty()).into())
}

pub async fn simulate(
    options: Options,
    policy: &Path,
    provider_id: Option<String>,
    claims: &Path,
    io: &Io,
) -> Result<()> {
    let ((app, _), (name, bytes)) = (in_memory(options, policy, io).await?, read(claims)?);
    let input =
        Input::Text { field: "claims", text: Secret::new(input::decode_file(&name, &bytes, io.encoding.as_deref())?) };
    let request = Request { provider_id, input, draft: Draft::default(), application: None };
    let simulation =
        simulator::simulate(&app, &Actor::command_line(), request).await.map_err(|error| match error.field() {
            Some(fault) if fault.field == "claims" => anyhow::anyhow!("{name} {}", fault.problem),
            Some(fault) => anyhow::anyhow!("--provider {}", fault.problem),
            None => error.into(),
        })?;
    if io.json { report::json(&simulation) } else { report::simulation(&simulation) }
}

pub async fn mappings(options: Options, command: MappingsCommand) -> Result<()> {
    let operator = Actor::command_line();
    let MappingsCommand::Import { file, dry_run, force, io } = command else {
        let export = async |app: &Rolecall, _: &Options| report::write(policy::export_csv(app, &operator).await?);
        return instance::with(options, IfMissing::Refuse, export).await;
    };
    let (name, bytes) = read(&file)?;
    let document = policy::read_csv(&name, &bytes, io.encoding.as_deref())?;
    let job = Job {
        dry_run: dry_run.then(|| report::people_listed(io.json)),
        lockout: Lockout::forced_if(force),
        ..Job::default()
    };
    let if_missing = if dry_run { IfMissing::TakeAsEmpty } else { IfMissing::Create };
    let run = async |app: &Rolecall, _: &Options| Ok(policy::run_lazily(app, &operator, &document, job).await?);
    report::changes(&instance::with(options, if_missing, run).await?, io.json)
}
