//! `ROLECALL_*` variables: those that name a file with a setting in it, and those that mean nothing.

use std::path::Path;

use anyhow::{Context, Result, bail, ensure};
use clap::{Arg, ArgMatches, Command, CommandFactory, parser::ValueSource};

use crate::{cli::Cli, config::read_text, logging};

const PREFIX: &str = "ROLECALL_";
const OTHERS: [&str; 2] = ["ROLECALL_LOG", "ROLECALL_LOG_FORMAT"];
/// Providers' credentials, under the names that `policy export` gives them; and what the build and the tests read.
const OTHER_PREFIXES: [&str; 4] = ["ROLECALL_CLIENT_", "ROLECALL_BUILD_", "ROLECALL_TEST_", "ROLECALL_BIN"];

/// Each setting, with its variable.
fn settings(command: &Command) -> impl Iterator<Item = (&Arg, &str)> {
    command.get_arguments().filter_map(|arg| Some((arg, arg.get_env()?.to_str()?)))
}

/// A flag for each setting that only a `ROLECALL_X_FILE` gives. `command` is what has given `matches`.
pub fn flags_from_files(command: &Command, matches: &ArgMatches) -> Result<Vec<String>> {
    let (all, mut flags) = (Cli::command(), Vec::new());
    for (setting, variable) in settings(&all) {
        let of_file = format!("{variable}_FILE");
        let Some(file) = std::env::var_os(&of_file).filter(|file| !file.is_empty()) else { continue };
        match matches.value_source(setting.get_id().as_str()) {
            _ if settings(&all).any(|(_, other)| other == of_file) => {}
            Some(ValueSource::CommandLine) => {}
            Some(_) => bail!("{variable} and {of_file} are both set; give only one"),
            None => flags.push(flag_from(command, (setting, variable), Path::new(&file)).context(of_file)?),
        }
    }
    Ok(flags)
}

/// No error quotes what the file holds: it may be a secret that was meant for another setting.
fn flag_from(command: &Command, (setting, variable): (&Arg, &str), file: &Path) -> Result<String> {
    ensure!(!file.to_string_lossy().contains("://"), "it has to name a file; the value itself goes in {variable}");
    let (text, name, is_list) = (read_text(file)?, file.display(), setting.get_value_delimiter().is_some());
    let items = text.split(|sign| matches!(sign, '\r' | '\n') || (is_list && sign == ',')).map(str::trim);
    let items = Vec::from_iter(items.filter(|item| !item.is_empty()));
    // Falling back on the default could mean another database.
    ensure!(!items.is_empty(), "it names {name}, which is empty");
    let is_path = setting.get_value_names().is_some_and(|names| names.iter().any(|it| it == "FILE"));
    ensure!(
        !is_path || Path::new(items[0]).exists(),
        "{name} does not hold the path of a file; to use {name} itself, name it in {variable}"
    );
    ensure!(is_list || items.len() == 1, "{name} has several lines, and has to hold only the value");
    let flag = format!("--{}={}", setting.get_long().unwrap_or_default(), items.join(","));
    let is_valid = command.clone().try_get_matches_from(["rolecall", &flag, "serve"]).is_ok();
    ensure!(is_valid, "{name} does not hold a value that {variable} can have");
    Ok(flag)
}

/// Kubernetes tells each pod of the services beside it, such as `rolecall` and `rolecall-db`.
fn is_from_kubernetes(name: &str, value: &str) -> bool {
    let is_of_port = |(_, rest): (&str, &str)| rest.starts_with(|sign: char| sign.is_ascii_digit());
    name.contains("_SERVICE_")
        || (name.ends_with("_PORT") && value.contains("://"))
        || name.split_once("_PORT_").is_some_and(is_of_port)
}

/// A policy file may name any variable for a secret, so those that one of `files` names are not unknown.
pub fn warn_of_unknown<'a>(files: impl Iterator<Item = &'a Path>) {
    let command = Cli::command();
    let with_files = settings(&command).flat_map(|(_, variable)| [variable.to_owned(), format!("{variable}_FILE")]);
    let known = Vec::from_iter(with_files.chain(OTHERS.map(str::to_owned)));
    let is_known =
        |name: &str| known.iter().any(|it| it == name) || OTHER_PREFIXES.iter().any(|it| name.starts_with(it));
    let all = std::env::vars_os().map(|(name, value)| [name, value].map(|it| it.to_string_lossy().into_owned()));
    let is_unknown = |[name, value]: &[String; 2]| {
        name.to_ascii_uppercase().starts_with(PREFIX) && !is_known(name) && !is_from_kubernetes(name, value)
    };
    let mut unknown = Vec::from_iter(all.filter(is_unknown).map(|[name, _]| name));
    unknown.sort();
    for file in files.filter(|file| file.is_file()) {
        if !unknown.is_empty()
            && let Ok(text) = read_text(file)
        {
            unknown
                .retain(|name| !text.split(['"', '\'']).any(|it| it == name || name.strip_suffix("_FILE") == Some(it)));
        }
    }
    for name in unknown {
        let distance = |it: &&String| strsim::damerau_levenshtein(it, &name.to_ascii_uppercase());
        let nearest = known.iter().min_by_key(distance).filter(|it| distance(it) <= 2).map(String::as_str);
        let meant = if name == "ROLECALL_PORT" { Some("ROLECALL_LISTEN") } else { nearest };
        let hint = meant.map(|it| format!("; did you mean {it}?")).unwrap_or_default();
        logging::notice(format!("warning: {} is not a setting, and is ignored{hint}", name.escape_debug()));
    }
}
