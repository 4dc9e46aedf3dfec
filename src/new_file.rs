//! Creates a file atomically and durably, readable only by its owner.

use std::{
    fs::File,
    path::{Path, PathBuf},
};

use anyhow::{Context, Result};
use tempfile::NamedTempFile;

pub struct NewFile {
    temporary: NamedTempFile,
    folder: PathBuf,
    destination: PathBuf,
}

impl NewFile {
    pub fn at(path: &Path) -> Result<Self> {
        let folder = path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
        let temporary =
            std::fs::create_dir_all(folder).and_then(|()| NamedTempFile::with_prefix_in(".rolecall-", folder));
        let temporary = temporary.with_context(|| format!("cannot write in {}", folder.display()))?;
        Ok(Self { temporary, folder: folder.to_owned(), destination: path.to_owned() })
    }

    pub fn file(&self) -> &File {
        self.temporary.as_file()
    }

    /// The temporary path, until `finish` renames it.
    pub fn path(&self) -> &Path {
        self.temporary.path()
    }

    /// An error if the destination exists.
    pub fn finish(self) -> std::io::Result<()> {
        self.file().sync_all()?;
        self.temporary.persist_noclobber(&self.destination)?;
        if cfg!(unix) { File::open(&self.folder)?.sync_all() } else { Ok(()) }
    }
}
