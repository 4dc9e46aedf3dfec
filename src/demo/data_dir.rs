//! The folder with the demo's database and keys: a temporary one, or one that is kept between runs.

use std::{
    fs::{self, File, TryLockError},
    io::ErrorKind,
    net::SocketAddr,
    path::{Path, PathBuf},
};

use anyhow::{Context, Result, bail, ensure};
use rolecall_server::{Secret, SecretKey};
use serde::{Deserialize, Serialize};
use tempfile::TempDir;

use super::{application::Registration, provider::Credentials};
use crate::{config::sqlite_url, key_file, new_file::NewFile};

/// Marks the folder as a demo's, and is locked while that runs.
const LOCK_FILE: &str = "demo.lock";
const STATE_FILE: &str = "demo.json";
const DATABASE_FILE: &str = "demo.db";
const KEY_FILE: &str = "demo.key";

/// What the next run needs beside the database. It is saved once the sample data is complete.
#[derive(Serialize, Deserialize)]
pub struct SavedState {
    /// The stored issuers and redirect URIs contain it, so it cannot change.
    pub address: SocketAddr,
    #[serde(default)]
    pub is_company: bool,
    pub provider: Credentials,
    pub application: Registration,
}

pub struct DataDir {
    path: PathBuf,
    _lock: File,
    _temporary: Option<TempDir>,
}

impl DataDir {
    /// Deleted when it is dropped.
    pub fn temporary() -> Result<Self> {
        let folder = tempfile::Builder::new().prefix("rolecall-demo-").tempdir();
        let folder = folder.context("cannot make a folder for the demo's database")?;
        let opened = Self::open(folder.path())?;
        Ok(Self { _temporary: Some(folder), ..opened })
    }

    /// The folder has to be new, empty or an earlier demo's, so that the demo never opens a real database.
    pub fn open(path: &Path) -> Result<Self> {
        let name = path.display();
        fs::create_dir_all(path).with_context(|| format!("cannot create {name}"))?;
        ensure!(
            path.join(LOCK_FILE).exists() || fs::read_dir(path)?.next().is_none(),
            "{name} has files that are not a demo's; name a new or empty folder"
        );
        let lock = File::create(path.join(LOCK_FILE)).with_context(|| format!("cannot write in {name}"))?;
        match lock.try_lock() {
            Ok(()) => Ok(Self { path: path.to_owned(), _lock: lock, _temporary: None }),
            Err(TryLockError::WouldBlock) => bail!("another demo is using {name}"),
            Err(TryLockError::Error(error)) => Err(error).with_context(|| format!("cannot lock {name}")),
        }
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    pub fn database_url(&self) -> Secret {
        sqlite_url(&self.path.join(DATABASE_FILE))
    }

    pub fn secret_key(&self) -> Result<SecretKey> {
        key_file::read_or_create(&self.path.join(KEY_FILE))
    }

    /// `None` if no run has finished making the sample data.
    pub fn load(&self) -> Result<Option<SavedState>> {
        let file = self.path.join(STATE_FILE);
        if !file.exists() {
            return Ok(None);
        }
        let read = || anyhow::Ok(serde_json::from_slice(&fs::read(&file)?)?);
        read().map(Some).with_context(|| format!("cannot read {}; delete its folder to start afresh", file.display()))
    }

    pub fn save(&self, state: &SavedState) -> Result<()> {
        let file = NewFile::at(&self.path.join(STATE_FILE))?;
        serde_json::to_writer_pretty(file.file(), state)?;
        Ok(file.finish()?)
    }

    pub fn delete_database(&self) -> Result<()> {
        for suffix in ["", "-wal", "-shm"] {
            let file = self.path.join(format!("{DATABASE_FILE}{suffix}"));
            if let Err(error) = fs::remove_file(&file)
                && error.kind() != ErrorKind::NotFound
            {
                return Err(error).with_context(|| format!("cannot delete {}", file.display()));
            }
        }
        Ok(())
    }
}
