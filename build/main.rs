//! Gathers the files that the binary serves: the style sheet, the icon, and the islands as WebAssembly.

#[path = "../src/styles.rs"]
mod styles;
mod wasm;

use std::{
    env, fs,
    hash::{DefaultHasher, Hash, Hasher},
    io::Write,
    path::{Path, PathBuf},
    process::Command,
};

use flate2::{Compression, write::GzEncoder};

type Result<T> = std::result::Result<T, Box<dyn std::error::Error>>;

fn main() -> Result<()> {
    println!("cargo::rerun-if-changed=style");
    println!("cargo::rerun-if-changed=public");
    pack_relocations();
    let out = PathBuf::from(env::var("OUT_DIR")?);
    let css = styles::read(Path::new("style"))?;
    let mut files = vec![("app.css", css.into_bytes()), ("icon.svg", fs::read("public/icon.svg")?)];
    files.extend(wasm::build(&out)?);

    let (mut table, mut version) = (String::new(), DefaultHasher::new());
    for (name, content) in &files {
        let mut gzip = GzEncoder::new(Vec::new(), Compression::best());
        gzip.write_all(content)?;
        fs::write(out.join(name), content)?;
        fs::write(out.join(format!("{name}.gz")), gzip.finish()?)?;
        table += &format!(
            "File {{ name: {name:?}, plain: include_bytes!({name:?}), gzip: include_bytes!(\"{name}.gz\") }},"
        );
        content.hash(&mut version);
    }
    fs::write(out.join("files.rs"), format!("&[{table}]"))?;
    println!("cargo::rustc-env=ASSETS_VERSION={:016x}", version.finish());
    Ok(())
}

/// Saves 2 MiB of the binary, and of the process's memory. glibc's loader supports packed relocations since 2.36.
fn pack_relocations() {
    let version =
        Command::new("getconf").arg("GNU_LIBC_VERSION").output().map(|output| output.stdout).unwrap_or_default();
    let minor = String::from_utf8_lossy(&version).trim().strip_prefix("glibc 2.").and_then(|minor| minor.parse().ok());
    if env::var("HOST") == env::var("TARGET") && minor.is_some_and(|minor: u32| minor >= 36) {
        println!("cargo::rustc-link-arg-bins=-Wl,-z,pack-relative-relocs");
    }
}
