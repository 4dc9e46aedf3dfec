//! Opening the database for a command. Nothing is created without a word, and no key for a database that has one.

use anyhow::{Result, bail};
use rolecall_server::{Rolecall, Settings, maintenance};

use super::progress;
use crate::{config::Options, logging};

/// What to do where there is no database yet.
#[derive(Clone, Copy)]
pub enum IfMissing {
    Create,
    /// For a command that only reads or revokes, and would report success on an empty one.
    Refuse,
    /// For a dry run.
    TakeAsEmpty,
}

pub async fn with<T>(
    options: Options,
    if_missing: IfMissing,
    work: impl AsyncFnOnce(&Rolecall, &Options) -> Result<T>,
) -> Result<T> {
    let options = options.with_file()?;
    let settings = Settings { progress: progress::BARS, ..options.settings_without_key(options.listen()?)? };
    let app = open(&options, settings, if_missing).await?;
    let outcome = work(&app, &options).await;
    app.close().await;
    outcome
}

/// It adds the key to the settings.
pub async fn open(options: &Options, settings: Settings, if_missing: IfMissing) -> Result<Rolecall> {
    if maintenance::is_in_use(&settings).await? {
        return Ok(Rolecall::open(Settings { secret_key: options.secret_key()?, ..settings }).await?);
    }
    let place = options.database_in_words();
    match if_missing {
        IfMissing::Refuse => bail!("there is no database at {place}"),
        IfMissing::TakeAsEmpty => {
            logging::notice(format!("warning: there is no database at {place}, so it is taken as empty"));
            Ok(maintenance::empty_installation(settings).await?)
        }
        IfMissing::Create => {
            let app = Rolecall::open(Settings { secret_key: options.secret_key_or_new()?, ..settings }).await?;
            logging::notice(format!("Created a new database at {place}."));
            Ok(app)
        }
    }
}
