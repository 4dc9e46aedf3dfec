//! The log, on standard error: `ROLECALL_LOG` sets its level, and `ROLECALL_LOG_FORMAT` whether it is text or JSON.

use std::{
    fmt::Display,
    io::{IsTerminal, stderr},
};

use anyhow::{Result, bail};
use tracing::level_filters::LevelFilter;
use tracing_subscriber::{EnvFilter, filter::filter_fn, fmt::format::FmtSpan, prelude::*};

pub fn start(is_server: bool) -> Result<()> {
    // A cookie from a session that has ended is an everyday thing, which the session library would warn of.
    // So is a slow query in a command that reads everything.
    let usual = if is_server { "warn,tower_sessions=error" } else { "warn,sqlx::query=error" };
    let level = EnvFilter::try_from_env("ROLECALL_LOG").unwrap_or_else(|_| EnvFilter::new(usual));
    // At the finer levels, libraries print what passes through them, session ids and headers included.
    let hide_library_details = filter_fn(|entry| {
        let is_warning = entry.is_event() && *entry.level() <= tracing::Level::WARN;
        // These quote what they cannot use of a database's URL or of `.pgpass`, which may be the password.
        entry.target().starts_with("rolecall") || (is_warning && !entry.target().starts_with("sqlx_postgres::options"))
    });
    // From `debug` on, each service call and outbound request gets a line with its duration when its span closes.
    let is_detailed = level.max_level_hint().is_none_or(|finest| finest >= LevelFilter::DEBUG);
    // A request has its own line, and its span's would be at the level of an error.
    let writer = stderr.with_filter(|entry| entry.is_event() || *entry.level() >= tracing::Level::DEBUG);
    let span_events = if is_detailed { FmtSpan::CLOSE } else { FmtSpan::NONE };
    let layer = tracing_subscriber::fmt::layer().with_writer(writer).with_span_events(span_events);
    let layer = match std::env::var("ROLECALL_LOG_FORMAT").unwrap_or_default().as_str() {
        "" | "text" => layer.with_ansi(stderr().is_terminal()).boxed(),
        "json" => layer.json().flatten_event(true).with_span_list(is_detailed).boxed(),
        _ => bail!("ROLECALL_LOG_FORMAT must be `text` or `json`"),
    };
    Ok(tracing_subscriber::registry().with(layer).with(level).with(hide_library_details).try_init()?)
}

/// For the operator, on standard error. Where that is a JSON log, this is a line of it too.
pub fn notice(message: impl Display) {
    if std::env::var("ROLECALL_LOG_FORMAT").is_ok_and(|format| format == "json") {
        tracing::warn!("{message}");
    } else {
        eprintln!("{message}");
    }
}
