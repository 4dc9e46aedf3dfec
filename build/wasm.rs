//! Compiles the islands with whichever compiler can target WebAssembly, and writes their JavaScript glue.

use std::{
    env,
    ffi::OsString,
    fs,
    path::{Path, PathBuf},
    process::Command,
};

use crate::Result;

const TARGET: &str = "wasm32-unknown-unknown";
/// `required` makes a missing compiler an error, and `off` builds without the islands.
const MODE_VARIABLE: &str = "ROLECALL_BUILD_WASM";
/// Names the cargo profile. `make dev` sets it to `wasm-dev`; every other build gets the islands that are released.
const PROFILE_VARIABLE: &str = "ROLECALL_BUILD_WASM_PROFILE";
const DEFAULT_PROFILE: &str = "wasm";

struct Compiler {
    cargo: OsString,
    rustc: OsString,
    /// It has no library for the target, but the source to build one from.
    builds_std: bool,
}

/// The files to serve: none, with a warning, if no compiler is available.
pub fn build(out: &Path) -> Result<Vec<(&'static str, Vec<u8>)>> {
    for input in ["app/src/islands", "app/src/lib.rs", "app/Cargo.toml", "Cargo.lock"] {
        println!("cargo::rerun-if-changed={input}");
    }
    println!("cargo::rerun-if-env-changed={MODE_VARIABLE}");
    println!("cargo::rerun-if-env-changed={PROFILE_VARIABLE}");
    let mode = env::var(MODE_VARIABLE).unwrap_or_default();
    if mode == "off" {
        return Ok(Vec::new());
    }
    let Some(compiler) = find_compiler()? else {
        let advice =
            format!("no compiler here can target WebAssembly; `rustup target add {TARGET}` or `make build` gets one");
        if mode == "required" {
            return Err(advice.into());
        }
        println!("cargo::warning=The console will have plain forms, without its live parts: {advice}.");
        // Depending on a missing file makes cargo rerun this at the next build, when there may be a compiler.
        println!("cargo::rerun-if-changed={}", out.join("no-wasm-compiler").display());
        return Ok(Vec::new());
    };
    let mut bindgen = wasm_bindgen_cli_support::Bindgen::new();
    bindgen.input_path(compile(&compiler, out)?).out_name("islands").web(true)?;
    bindgen.remove_name_section(true).remove_producers_section(true).generate(out)?;
    ["islands.js", "islands_bg.wasm"].into_iter().map(|name| Ok((name, fs::read(out.join(name))?))).collect()
}

/// The compiler that is running this build, or else Debian's. scripts/setup looks in the same places.
fn find_compiler() -> Result<Option<Compiler>> {
    let own = Compiler { cargo: env::var("CARGO")?.into(), rustc: env::var("RUSTC")?.into(), builds_std: false };
    let debian = Compiler { cargo: "/usr/bin/cargo".into(), rustc: "/usr/bin/rustc".into(), builds_std: true };
    Ok([own, debian].into_iter().find(|compiler| {
        let Ok(output) = Command::new(&compiler.rustc).args(["--print", "sysroot"]).output() else { return false };
        let libraries = Path::new(String::from_utf8_lossy(&output.stdout).trim()).join("lib/rustlib");
        libraries.join(if compiler.builds_std { "src/rust/library/std" } else { TARGET }).is_dir()
            && Path::new(&compiler.cargo).exists()
    }))
}

fn compile(compiler: &Compiler, out: &Path) -> Result<PathBuf> {
    // `out` is <target>/<profile>/build/<package>/out. The outer cargo holds the lock on its own folders, and one
    // folder beside them lets check, test and release builds share this work.
    let folder = out.ancestors().nth(4).unwrap_or(out).join("islands");
    let profile = env::var(PROFILE_VARIABLE).ok().filter(|name| !name.is_empty());
    let profile = profile.as_deref().unwrap_or(DEFAULT_PROFILE);
    let mut cargo = Command::new(&compiler.cargo);
    cargo.args([
        "rustc",
        "--locked",
        "--package",
        "rolecall-app",
        "--lib",
        "--crate-type",
        "cdylib",
        "--features",
        "hydrate",
    ]);
    cargo.args(["--profile", profile, "--target", TARGET, "--target-dir"]).arg(&folder);
    // These are meant for the outer build, or for clippy.
    for name in ["RUSTFLAGS", "CARGO_ENCODED_RUSTFLAGS", "RUSTC_WORKSPACE_WRAPPER", "CLIPPY_ARGS", "LD_LIBRARY_PATH"] {
        cargo.env_remove(name);
    }
    cargo.env("RUSTC", &compiler.rustc).env("CARGO_BUILD_BUILD_DIR", &folder);
    if compiler.builds_std {
        cargo.env("RUSTC_BOOTSTRAP", "1").arg("-Zbuild-std=std,panic_abort");
    }
    if !cargo.stdout(std::io::stderr()).status()?.success() {
        return Err(format!("the islands did not compile; {MODE_VARIABLE}=off builds without them").into());
    }
    Ok(folder.join(TARGET).join(profile).join("rolecall_app.wasm"))
}
