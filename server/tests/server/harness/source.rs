//! Reading the routes from the source, so that a table of them can be shown to be complete.

use std::{
    collections::BTreeSet,
    fs,
    path::{Path, PathBuf},
};

/// The first argument of each `.route(…)` in a file or under a folder. A constant is looked up in its own file, or in
/// the module that it names.
pub fn routes_in_source(path: &Path) -> BTreeSet<String> {
    if path.is_dir() {
        return fs::read_dir(path).unwrap().flat_map(|entry| routes_in_source(&entry.unwrap().path())).collect();
    }
    let route = |call: &str| {
        let argument = call.split(',').next().unwrap().trim().trim_end_matches(".pattern");
        let (file, name) = match argument.split_once("::") {
            Some((module, name)) => (nearest_module(path, module), name),
            None => (path.to_owned(), argument),
        };
        let source = fs::read_to_string(file).unwrap();
        let literal = source.split_once(&format!("const {name}: ")).map_or(argument, |(_, rest)| rest);
        literal.split('"').nth(1).unwrap_or_else(|| panic!("{argument} in {}", path.display())).to_owned()
    };
    fs::read_to_string(path).unwrap().split(".route(").skip(1).map(route).collect()
}

/// The file of the module of that name which is beside `from`, or else in the nearest folder above.
fn nearest_module(from: &Path, module: &str) -> PathBuf {
    let files = |folder: &Path| [folder.join(format!("{module}.rs")), folder.join(module).join("mod.rs")];
    let found = from.ancestors().skip(1).flat_map(files).find(|file| file.is_file());
    found.unwrap_or_else(|| panic!("no module {module} for {}", from.display()))
}
