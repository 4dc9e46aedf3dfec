//! The file that holds the secret key when none is given.

use std::{
    io::{ErrorKind, Write},
    path::Path,
};

use anyhow::{Context, Result, anyhow};
use rolecall_server::SecretKey;

use crate::{config::read_text, new_file::NewFile};

pub fn read_or_create(path: &Path) -> Result<SecretKey> {
    if !path.exists() {
        create(path).with_context(|| format!("cannot create the key file {}", path.display()))?;
    }
    read_text(path)?.parse().map_err(|problem| anyhow!("the key in {} {problem}", path.display()))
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
