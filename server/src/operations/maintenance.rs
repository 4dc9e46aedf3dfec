//! What only the command line may do to the database as a whole: back it up, restore it, copy it, and change its key.

use std::path::Path;

use serde_json::json;
use tracing::instrument;

use super::recovery;
use crate::{
    audit,
    model::{ActorKind, Entry, EventType},
    runtime::{Actor, Rolecall},
    storage::{self, Db},
    support::{Error, Result, Secret, SecretKey, Settings, keyring::Keyring},
};

fn require_operator(actor: &Actor) -> Result<()> {
    match actor.who().kind {
        ActorKind::CommandLine => Ok(()),
        _ => Err(Error::Forbidden("Only the command line can do this.".into())),
    }
}

/// Writes the database as it is at one moment to `file`, which must be empty or absent. Writers are not held up.
#[instrument(name = "maintenance.back_up", level = "debug", skip_all)]
pub async fn back_up(app: &Rolecall, actor: &Actor, file: &Path) -> Result<()> {
    require_operator(actor)?;
    let reached = app.settings.progress.begin("Copying", app.db.sqlite_bytes().await?);
    let watch = async {
        loop {
            reached(std::fs::metadata(file).map_or(0, |copy| copy.len()));
            tokio::time::sleep(std::time::Duration::from_millis(100)).await;
        }
    };
    tokio::select! {
        copied = app.db.copy_to(file) => copied,
        never = watch => never,
    }
}

/// Makes a copy of a backup ready to take the database's place: checks its key and chain, and migrates it.
///
/// Its sessions and one-time links are ended, since some may have been revoked after the backup was made.
pub async fn prepare_restored(settings: Settings, actor: &Actor, allow_broken_chain: bool) -> Result<()> {
    require_operator(actor)?;
    Db::require_rolecall_sqlite(settings.database_url.expose()).await?;
    let app = Rolecall::open(settings).await?;
    let prepared = async {
        let problem = audit::verify(&app, actor).await?.problem;
        if let Some(problem) = problem.as_ref().filter(|_| !allow_broken_chain) {
            return Err(Error::Conflict(format!(
                "its audit chain is broken. {problem} --allow-broken-chain restores it all the same"
            )));
        }
        let mut change = app.begin(actor.who().clone()).await?;
        let ended = storage::sessions::delete_all(&mut change.conn).await?;
        recovery::revoke_links(&mut change).await?;
        change
            .record(
                Entry::new(EventType::DatabaseRestored)
                    .change((), json!({"sessionsEnded": ended, "chainProblem": problem}))?,
            )
            .await?;
        change.commit().await.map(drop)
    };
    let outcome = prepared.await;
    app.close().await;
    outcome.and(Db::checkpoint_sqlite(app.settings.database_url.expose()).await)
}

/// Whether the settings' database holds an installation. This makes and changes nothing, and needs no key.
pub async fn is_in_use(settings: &Settings) -> Result<bool> {
    Db::is_in_use(settings).await
}

/// An installation with nothing in it, in memory: what a dry run takes a missing database for.
pub async fn empty_installation(settings: Settings) -> Result<Rolecall> {
    Rolecall::in_memory(settings).await
}

#[derive(Debug)]
pub struct Copied {
    pub rows: usize,
    /// How many audit events the source has had since the moment that was copied.
    pub events_missed: i64,
    /// Tables of the source that are not Rolecall's.
    pub tables_left: Vec<String>,
    /// What is wrong with the audit chain, in the source as in the copy.
    pub chain_problem: Option<String>,
}

/// Copies the database, as it is at one moment, into one that holds no installation. The copy is read back and compared
/// before it is committed.
#[instrument(name = "maintenance.copy_to", level = "debug", skip_all)]
pub async fn copy_to(app: &Rolecall, actor: &Actor, database_url: Secret) -> Result<Copied> {
    require_operator(actor)?;
    let settings = Settings { database_url, ..app.settings.clone() };
    if Db::is_in_use(&settings).await? {
        return Err(not_empty());
    }
    let target = Db::open(&settings).await?;
    let copied = copy_rows(app, &target).await;
    target.close().await;
    let (rows, seq) = copied?;
    let copy = Rolecall::open(settings).await?;
    let verified = audit::verify(&copy, actor).await;
    copy.close().await;
    let mut conn = app.db.conn().await?;
    Ok(Copied {
        rows,
        events_missed: storage::state::read(&mut conn).await?.head.seq - seq,
        tables_left: storage::copy::other_tables(&mut conn).await?,
        chain_problem: verified?.problem,
    })
}

fn not_empty() -> Error {
    Error::Conflict("the other database holds an installation already; name an empty one".into())
}

/// Returns how many there were, and the `seq` of the last event among them.
async fn copy_rows(app: &Rolecall, target: &Db) -> Result<(usize, i64)> {
    let (mut source, mut target) = (app.db.begin_read().await?, target.begin_write().await?);
    if storage::state::data_key(&mut target).await?.is_some() {
        return Err(not_empty());
    }
    let seq = storage::state::read(&mut source).await?.head.seq;
    let tables = storage::copy::tables(&mut source).await?;
    let total = tables.iter().map(|table| table.rows).sum();
    storage::copy::make_room(&mut target).await?;
    let (reached, mut done, mut checksums) = (app.settings.progress.begin("Copying", total), 0, Vec::new());
    for table in &tables {
        checksums.push(table.copy(&mut source, &mut target, (&reached, done)).await?);
        done += table.rows;
    }
    drop(reached);
    source.commit().await?;
    let (reached, mut done) = (app.settings.progress.begin("Comparing", total), 0);
    for (table, expected) in tables.iter().zip(checksums) {
        if table.checksum(&mut target, (&reached, done)).await? != expected {
            return Err(Error::Conflict(format!(
                "the copy of the table `{}` differs, so nothing was kept",
                table.name
            )));
        }
        table.gather_statistics(&mut target).await?;
        done += table.rows;
    }
    target.commit().await.map(|()| (total, seq))
}

/// Folds a SQLite database's side files into it. An error if another process has it open.
pub async fn require_unused(database_url: &str) -> Result<()> {
    Db::checkpoint_sqlite(database_url).await
}

/// Nodes that are running go on working. From now on, only the new key opens the database.
#[instrument(name = "maintenance.replace_secret_key", level = "debug", skip_all)]
pub async fn replace_secret_key(app: &Rolecall, actor: &Actor, new: &SecretKey) -> Result<()> {
    require_operator(actor)?;
    let mut change = app.begin(actor.who().clone()).await?;
    let wrapped = storage::state::data_key(&mut change.conn).await?.unwrap_or_default();
    if Keyring::unwrap(new, &wrapped).is_some() {
        return Err(Error::Conflict("that key is the one in use already".into()));
    }
    storage::state::replace_data_key(&mut change.conn, &Keyring::rewrap(&app.settings.secret_key, new, &wrapped)?)
        .await?;
    change.record(Entry::new(EventType::SecretKeyReplaced)).await?;
    change.commit().await.map(drop)
}
