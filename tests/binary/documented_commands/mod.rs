//! The commands that the README and the contributing guide show have to work.

mod cargo;
mod markdown;

use std::{os::unix::fs::PermissionsExt, path::Path, process::Command};

use crate::process::Machine;

const ROOT: &str = env!("CARGO_MANIFEST_DIR");

/// An error says what is wrong with the command.
type Check = Result<(), String>;

fn require(holds: bool, problem: impl ToString) -> Check {
    if holds { Ok(()) } else { Err(problem.to_string()) }
}

/// Runs as much of a command as is cheap. A kind of command that has no check here is an error.
fn check(line: &str) -> Check {
    let line = line.replace("<this repository>", cargo::THIS_REPOSITORY);
    require(!line.contains(['|', ';', '&', '<', '>', '$']), "this test checks only simple commands")?;
    let words = markdown::words(&line);
    check_words(&Vec::from_iter(words.iter().map(String::as_str)))
}

fn check_words(words: &[&str]) -> Check {
    match words {
        [variable, command @ ..] if markdown::is_assignment(variable) => check_words(command),
        ["make", arguments @ ..] => check_make(arguments),
        ["cargo", "install", arguments @ ..] => cargo::check_install(arguments),
        ["cargo", subcommand, arguments @ ..] => cargo::check_build(subcommand, arguments),
        ["rolecall" | "target/debug/rolecall" | "target/release/rolecall", arguments @ ..] => check_rolecall(arguments),
        [script @ "scripts/with-postgres", command @ ..] => check_script(script).and_then(|()| check_words(command)),
        [script] if script.contains('/') => check_script(script),
        _ => Err("this test has no check for that kind of command; add one".into()),
    }
}

fn check_make(arguments: &[&str]) -> Check {
    let mut make = Command::new("make");
    make.args(["--dry-run", "--silent"]).args(arguments).current_dir(ROOT).env_remove("MAKEFLAGS");
    let output = make.output().unwrap();
    require(output.status.success(), String::from_utf8_lossy(&output.stderr))?;
    // To make, the name of any file or folder is a target with nothing to do.
    require(!output.stdout.is_empty(), "the target runs nothing")
}

/// The binary reads the log's format after parsing its arguments and before running the command, so a bad format
/// stops it in between.
fn check_rolecall(arguments: &[&str]) -> Check {
    let finished = Machine::bare().with("ROLECALL_LOG_FORMAT", "stop").try_run(&arguments.join(" "));
    let printed_help = finished.succeeded && arguments.iter().any(|flag| ["--help", "--version"].contains(flag));
    require(printed_help || finished.stderr.contains("ROLECALL_LOG_FORMAT must be"), &finished.stderr)
}

fn check_script(path: &str) -> Check {
    let file = Path::new(ROOT).join(path).metadata().map_err(|error| format!("{path}: {error}"))?;
    require(file.is_file() && file.permissions().mode() & 0o100 != 0, format!("{path} is not executable"))
}

#[test]
fn each_command_in_the_readme_and_the_contributing_guide_works() {
    let mut problems = Vec::new();
    for file in ["README.md", "CONTRIBUTING.md"] {
        let commands = markdown::commands(&std::fs::read_to_string(Path::new(ROOT).join(file)).unwrap());
        assert!(!commands.is_empty(), "no command was found in {file}");
        for command in commands {
            if let Err(problem) = check(&command) {
                problems.push(format!("{file}: `{command}`: {problem}"));
            }
        }
    }
    assert!(problems.is_empty(), "{}", problems.join("\n"));
}

#[test]
fn the_checks_tell_a_wrong_command_from_a_right_one() {
    for right in [
        "make demo ARGS=\"--listen 127.0.0.1:9000\"",
        "ROLECALL_LOG=info rolecall token create --name ci --role admin",
        "scripts/with-postgres cargo test --workspace --test binary upgrades",
        ".ci/run",
    ] {
        assert_eq!(check(right), Ok(()), "{right}");
    }
    for (wrong, problem) in [
        ("make dome", "No rule to make target"),
        ("make docs", "runs nothing"),
        ("rolecall server", "unrecognized subcommand"),
        ("rolecall serve --port 80", "unexpected argument"),
        ("rolecall token create --name ci", "--role"),
        ("cargo install --locked --git <this repository>", "multiple packages with binaries found"),
        ("cargo install --locked --git <this repository> rolecall-cli", "could not find"),
        ("cargo test --worksapce", "unexpected argument"),
        ("cargo test --package rolecall-ui", "no package"),
        ("scripts/with-postgres cargo test --test binaries", "no target"),
        ("scripts/missing", "scripts/missing"),
        ("docker build .", "no check for that kind"),
        ("make demo && make test", "only simple commands"),
    ] {
        let result = check(wrong);
        assert!(result.as_ref().is_err_and(|error| error.contains(problem)), "{wrong}: {result:?}");
    }
}
