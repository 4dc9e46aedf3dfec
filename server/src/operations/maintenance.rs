//! What only the command line may do to the database as a whole: back it up, restore it, and change its key.

use std::path::Path;

use serde_json::json;
use tracing::instrument;

use super::recovery;
use crate::{
    audit,
    model::{ActorKind, Entry, EventType},
    runtime::{Actor, Rolecall},
    storage::{self, Db},
    support::{Error, Result, SecretKey, Settings, keyring::Keyring},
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
