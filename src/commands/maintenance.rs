//! `rolecall backup`, `restore`, `copy-to` and `rotate-key`.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use rolecall_engine::text::{count, list_some};
use rolecall_server::{
    Actor, Rolecall, Secret, Settings,
    maintenance::{self, Copied},
};

use super::Status;
use crate::{
    config::{Options, sqlite_url},
    key_file,
    new_file::NewFile,
};

fn sqlite_file(options: &Options) -> Result<PathBuf> {
    options
        .database_file()
        .context("this is for SQLite; for PostgreSQL use pg_dump and pg_restore, as docs/operations.md shows")
}

pub async fn back_up(app: &Rolecall, options: &Options, file: &Path) -> Result<()> {
    sqlite_file(options)?;
    ensure!(!file.exists(), "{} exists already; name a new file", file.display());
    let copy = NewFile::at(file)?;
    maintenance::back_up(app, &Actor::command_line(), copy.path()).await?;
    copy.finish().with_context(|| format!("cannot write {}", file.display()))?;
    eprintln!("Wrote {}. It opens only with the present secret key, so keep that too.", file.display());
    Ok(())
}

pub async fn restore(options: &Options, file: &Path, force: bool, allow_broken_chain: bool) -> Result<()> {
    let database = sqlite_file(options).map(|file| file.canonicalize().unwrap_or(file))?;
    ensure!(
        force || !database.exists(),
        "{} exists; --force replaces it, and keeps it under another name",
        database.display()
    );
    let settings = Settings { secret_key: options.secret_key()?, ..options.settings_without_key(options.listen()?)? };
    let copy = NewFile::at(&database)?;
    let copied = std::fs::File::open(file).and_then(|mut backup| std::io::copy(&mut backup, &mut copy.file()));
    copied.with_context(|| format!("cannot copy {}", file.display()))?;
    let copy_settings =
        Settings { database_url: sqlite_url(copy.path()), progress: super::progress::BARS, ..settings.clone() };
    let prepared = maintenance::prepare_restored(copy_settings, &Actor::command_line(), allow_broken_chain).await;
    prepared.with_context(|| format!("cannot restore {}", file.display()))?;

    if database.exists() {
        maintenance::require_unused(settings.database_url.expose()).await?;
    }
    // WAL files that a crash or a damaged database left behind must not be applied to the restored one.
    let old_name = format!("{}.replaced-{}", database.display(), chrono::Utc::now().format("%Y%m%dT%H%M%S%3f"));
    for suffix in ["", "-wal", "-shm"] {
        let old = PathBuf::from(format!("{}{suffix}", database.display()));
        if old.exists() {
            std::fs::rename(&old, format!("{old_name}{suffix}"))?;
            eprintln!("{} is kept as {old_name}{suffix}.", old.display());
        }
    }
    copy.finish().with_context(|| format!("cannot write {}", database.display()))?;
    eprintln!("Restored. Everyone has to sign in again. Repeat any revocation that is newer than the backup.");
    Ok(())
}

pub async fn copy_to(app: &Rolecall, url: String) -> Result<Status> {
    let copied = maintenance::copy_to(app, &Actor::command_line(), Secret::new(url.trim())).await;
    let Copied { rows, events_missed, tables_left, chain_problem } = copied.context("cannot copy the database")?;
    eprintln!(
        "Copied and compared {}. Open the copy with the original's key, as `--secret-key-file` or ROLECALL_SECRET_KEY.",
        count(rows, "row")
    );
    if !tables_left.is_empty() {
        eprintln!("warning: these tables are not Rolecall's, and were left: {}", list_some(&tables_left));
    }
    if events_missed > 0 {
        eprintln!(
            "warning: the copy lacks {} since it began. To move, stop every node, and copy again into an empty database",
            count(events_missed, "audit event")
        );
    }
    if let Some(problem) = &chain_problem {
        eprintln!("warning: the audit chain is broken, in the copy as in the original. {problem}");
    }
    Ok((events_missed == 0 && chain_problem.is_none()).into())
}

/// The new key is on disk before the database needs it.
pub async fn rotate_key(app: &Rolecall, file: &Path) -> Result<()> {
    maintenance::replace_secret_key(app, &Actor::command_line(), &key_file::read_or_announce_new(file)?).await?;
    eprintln!(
        "The database now opens only with the key in {}. Give it to every node before its next start.",
        file.display()
    );
    eprintln!("Backups made until now need the old key.");
    Ok(())
}
