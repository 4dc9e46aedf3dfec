//! `ROLECALL_*` variables: those that name a file with a setting in it, and those that mean nothing.

use std::path::Path;

use anyhow::{Context, Result, bail};
use clap::{ArgMatches, CommandFactory, parser::ValueSource};

use crate::{cli::Cli, config::read_text, logging};

const PREFIX: &str = "ROLECALL_";
const OTHERS: [&str; 2] = ["ROLECALL_LOG", "ROLECALL_LOG_FORMAT"];
/// Providers' credentials, under the names that `policy export` gives them; and what the build and the tests read.
const OTHER_PREFIXES: [&str; 4] = ["ROLECALL_CLIENT_", "ROLECALL_BUILD_", "ROLECALL_TEST_", "ROLECALL_BIN"];

struct Setting {
    id: String,
    flag: String,
    variable: String,
}

fn settings() -> Vec<Setting> {
    let setting = |arg: &clap::Arg| {
        let (flag, variable) = (arg.get_long()?.to_owned(), arg.get_env()?.to_str()?.to_owned());
        Some(Setting { id: arg.get_id().to_string(), flag, variable })
    };
    Cli::command().get_arguments().filter_map(setting).collect()
}

/// A flag for each setting that only a `ROLECALL_X_FILE` gives.
pub fn flags_from_files(matches: &ArgMatches) -> Result<Vec<String>> {
    let (settings, mut flags) = (settings(), Vec::new());
    for Setting { id, flag, variable } in &settings {
        let of_file = format!("{variable}_FILE");
        let Some(file) = std::env::var_os(&of_file).filter(|file| !file.is_empty()) else { continue };
        match matches.value_source(id) {
            _ if settings.iter().any(|other| other.variable == of_file) => {}
            Some(ValueSource::CommandLine) => {}
            Some(_) => bail!("{variable} and {of_file} are both set; give only one"),
            // Falling back on the default could mean another database.
            None => match read_text(Path::new(&file)).context(of_file.clone())?.trim() {
                "" => bail!("{of_file} names {}, which is empty", file.display()),
                value => flags.push(format!("--{flag}={}", value.replace('\n', ","))),
            },
        }
    }
    Ok(flags)
}

/// Kubernetes tells each pod of the services beside it, such as `rolecall` and `rolecall-db`.
fn is_from_kubernetes(name: &str, value: &str) -> bool {
    let is_of_port = |(_, rest): (&str, &str)| rest.starts_with(|sign: char| sign.is_ascii_digit());
    name.contains("_SERVICE_")
        || (name.ends_with("_PORT") && value.contains("://"))
        || name.split_once("_PORT_").is_some_and(is_of_port)
}

/// A policy file may name any variable for a secret, so those that one of `files` mentions are not unknown.
pub fn warn_of_unknown<'a>(files: impl Iterator<Item = &'a Path>) {
    let known = Vec::from_iter(settings().into_iter().map(|it| it.variable).chain(OTHERS.map(str::to_owned)));
    let is_known = |name: &str| {
        let setting = name.strip_suffix("_FILE").filter(|it| !OTHERS.contains(it)).unwrap_or(name);
        known.iter().any(|it| it == name || it == setting) || OTHER_PREFIXES.iter().any(|it| name.starts_with(it))
    };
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
            unknown.retain(|name| !text.contains(name.trim_end_matches("_FILE")));
        }
    }
    for name in unknown {
        let distance = |it: &&String| strsim::damerau_levenshtein(it, &name.to_ascii_uppercase());
        let nearest = known.iter().min_by_key(distance).filter(|it| distance(it) <= 4).map(String::as_str);
        let meant = if name == "ROLECALL_PORT" { Some("ROLECALL_LISTEN") } else { nearest };
        let hint = meant.map(|it| format!("; did you mean {it}?")).unwrap_or_default();
        logging::notice(format!("warning: {} is not a setting, and is ignored{hint}", name.escape_debug()));
    }
}
