//! The file that holds the secret key when none is given.

use std::{
    io::{ErrorKind, Write},
    path::Path,
};

use anyhow::{Context, Result, anyhow};
use rolecall_server::SecretKey;

use crate::{config::read_text, logging, new_file::NewFile};

pub fn read(path: &Path) -> Result<SecretKey> {
    read_text(path)?.parse().map_err(|problem| anyhow!("the key in {} {problem}", path.display()))
}

pub fn read_or_create(path: &Path) -> Result<SecretKey> {
    if !path.exists() {
        create(path).with_context(|| format!("cannot create the key file {}", path.display()))?;
    }
    read(path)
}

/// As [`read_or_create`], for a key that somebody has to look after.
pub fn read_or_announce_new(path: &Path) -> Result<SecretKey> {
    let (is_new, key) = (!path.exists(), read_or_create(path)?);
    if is_new {
        let place = std::path::absolute(path)?;
        logging::notice(format!(
            "Made a new secret key in {}. Back it up: the database opens only with it.",
            place.display()
        ));
    }
    Ok(key)
}

/// If two processes race, the first one's key is kept.
fn create(path: &Path) -> Result<()> {
    let new = NewFile::at(path)?;
    writeln!(new.file(), "{}", SecretKey::generate().to_hex().expose())?;
    match new.finish() {
        Err(error) if error.kind() != ErrorKind::AlreadyExists => Err(error.into()),
        _ => Ok(()),
    }
}
