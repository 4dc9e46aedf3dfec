//! Joins the files of `style/` into the one style sheet. The build script includes this module too.

use std::{fs, io, path::Path};

/// In the order in which they are joined.
const FILES: [&str; 7] = ["tokens", "base", "layout", "forms", "blocks", "access", "map"];

pub fn read(folder: &Path) -> io::Result<String> {
    let read_one = |name: &str| {
        let path = folder.join(format!("{name}.css"));
        fs::read_to_string(&path)
            .map_err(|error| io::Error::new(error.kind(), format!("cannot read {}: {error}", path.display())))
    };
    FILES.into_iter().map(read_one).collect()
}
