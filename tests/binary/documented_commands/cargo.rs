//! Checking cargo commands with cargo itself, without a build or the network.

use std::{fs, path::Path, process::Command};

use serde_json::Value;

use super::{Check, ROOT, require};

/// Stands for the repository's URL.
pub const THIS_REPOSITORY: &str = "THIS_REPOSITORY";

fn cargo() -> Command {
    let mut cargo = Command::new(env!("CARGO"));
    cargo.current_dir(ROOT).env("CARGO_TERM_COLOR", "never");
    cargo
}

/// Commits the working tree to a new repository in `folder`, and returns its URL.
fn snapshot_repository(folder: &Path) -> String {
    let git = |arguments: &[&str]| {
        let mut git = Command::new("git");
        git.env_clear().env("PATH", std::env::var_os("PATH").unwrap()).env("GIT_CONFIG_NOSYSTEM", "1");
        git.args(["-c", "user.name=Sample", "-c", "user.email=sample@example.com"]);
        let output = git.args(arguments).current_dir(folder).output().unwrap();
        assert!(output.status.success(), "git {arguments:?}: {}", String::from_utf8_lossy(&output.stderr));
    };
    git(&["init"]);
    git(&["--work-tree", ROOT, "add", "--all"]);
    git(&["commit", "--message", "Snapshot"]);
    format!("file://{}", folder.display())
}

/// Cargo fetches the repository, selects a package, and refuses to overwrite its binary, all before it builds. So with
/// a file named `rolecall` in the way, that refusal shows that the command selects the right package.
pub fn check_install(arguments: &[&str]) -> Check {
    let scratch = tempfile::tempdir().unwrap();
    let [home, repository, no_crates] = ["home", "repository", "no-crates"].map(|name| scratch.path().join(name));
    for folder in [&home.join("bin"), &repository, &no_crates] {
        fs::create_dir_all(folder).unwrap();
    }
    fs::write(home.join("bin/rolecall"), "").unwrap();
    // `--offline` would refuse even a local repository. An empty folder in place of the registry has the same effect.
    let config = format!("source.crates-io.replace-with = 'none'\nsource.none.directory = '{}'", no_crates.display());
    fs::write(home.join("config.toml"), config).unwrap();
    let is_local = |pair: &[&str]| pair == ["--git", THIS_REPOSITORY] || pair[0] == "--path";
    require(arguments.windows(2).any(is_local), "this test checks only an install of this repository")?;
    let url = snapshot_repository(&repository);

    let mut install = cargo();
    install.arg("install").args(arguments.iter().map(|argument| argument.replace(THIS_REPOSITORY, &url)));
    let output = install.arg("--root").arg(&home).env("CARGO_HOME", &home).env_remove("CARGO_NET_OFFLINE").output();
    let error = String::from_utf8(output.unwrap().stderr).unwrap();
    require(error.contains("binary `rolecall` already exists"), &error)
}

/// The flags parse, and the packages and targets that they name exist.
pub fn check_build(subcommand: &str, arguments: &[&str]) -> Check {
    let is_known = ["build", "check", "clippy", "fmt", "run", "test"].contains(&subcommand);
    require(is_known, "this test has no check for that kind of command; add one")?;
    let flags = arguments.split(|argument| *argument == "--").next().unwrap();
    // Clippy has the flags of `check`, and would print its help without reading them.
    let parser = if subcommand == "clippy" { "check" } else { subcommand };
    let output = cargo().arg(parser).args(flags).arg("--help").output().unwrap();
    require(output.status.success(), String::from_utf8_lossy(&output.stderr))?;

    let metadata = cargo().args(["metadata", "--no-deps", "--offline", "--format-version=1"]).output().unwrap();
    let metadata: Value = serde_json::from_slice(&metadata.stdout).unwrap();
    let packages = metadata["packages"].as_array().unwrap();
    let has_target = |kind: &str, name: &str| {
        let mut targets = packages.iter().flat_map(|package| package["targets"].as_array().unwrap());
        targets.any(|target| target["kind"][0] == kind && target["name"] == name)
    };
    for pair in flags.windows(2) {
        match *pair {
            ["--package" | "-p", name] => {
                require(packages.iter().any(|package| package["name"] == name), format!("no package is named {name}"))?
            }
            [flag @ ("--test" | "--bin"), name] => {
                require(has_target(&flag[2..], name), format!("no target is named {name}"))?
            }
            _ => {}
        }
    }
    match arguments.get(flags.len() + 1..) {
        Some(program_arguments) if subcommand == "run" => super::check_rolecall(program_arguments),
        _ => Ok(()),
    }
}
