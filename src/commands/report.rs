//! Results and errors, for a terminal or as JSON.

use std::{collections::BTreeSet, io::Write, path::Path, time::Duration};

use anyhow::Result;
use indicatif::{ProgressBar, ProgressStyle};
use rolecall_engine::{Holdings, Trace, text::count};
use rolecall_server::{
    Error,
    changes::Permission,
    mappings::Impact,
    policy::{self, TestResult},
    providers::Outcome,
    simulator::Simulation,
};
use serde_json::json;

pub fn write(bytes: impl AsRef<[u8]>) -> Result<()> {
    Ok(std::io::stdout().write_all(bytes.as_ref())?)
}

/// Escapes control characters: names and claims are untrusted, and could hold terminal escape sequences.
fn printable(line: &str) -> String {
    line.chars()
        .flat_map(
            |character| if character.is_control() { character.escape_default().collect() } else { vec![character] },
        )
        .collect()
}

pub fn lines(lines: impl IntoIterator<Item = String>) -> Result<()> {
    write(lines.into_iter().map(|line| printable(&line) + "\n").collect::<String>())
}

pub fn json(value: &impl serde::Serialize) -> Result<()> {
    write(serde_json::to_string_pretty(value)? + "\n")
}

/// Always on standard error; as JSON, on standard output too.
pub fn error(error: &anyhow::Error, as_json: bool) {
    // Some errors repeat their source's message, so only new ones are added.
    // The server's own say all that theirs do.
    let last = error.chain().position(|cause| cause.is::<Error>());
    let causes = error.chain().take(last.map_or(usize::MAX, |last| last + 1)).map(ToString::to_string);
    let message = causes
        .reduce(|all, cause| if all.contains(&cause) { all } else { format!("{all}: {cause}") })
        .unwrap_or_default();
    eprintln!("error: {}", printable(&message));
    let detail = match error.downcast_ref() {
        Some(Error::InFile { file, line, problem }) => json!({"message": problem, "file": file, "line": line}),
        _ => json!({"message": message}),
    };
    if as_json {
        _ = json(&json!({"error": detail}));
    }
}

/// How many of the people whom a change affects are named.
pub fn people_listed(as_json: bool) -> usize {
    if as_json { usize::MAX } else { 50 }
}

pub fn changes(report: &policy::Outcome, as_json: bool) -> Result<()> {
    if as_json { json(report) } else { lines(change_lines(report)?) }
}

pub fn changes_to_log(report: &policy::Outcome) -> Result<()> {
    if report.change_count() > 0 || !report.warnings.is_empty() {
        for line in change_lines(report)? {
            eprintln!("{}", printable(&line));
        }
    }
    Ok(())
}

fn change_lines(report: &policy::Outcome) -> Result<Vec<String>> {
    let mut out = Vec::new();
    for change in report.changes() {
        let change = change?;
        let sign = [("created", '+'), ("deleted", '-')]
            .into_iter()
            .find(|(action, _)| *action == change.action)
            .map_or('~', |(_, sign)| sign);
        out.push(format!("{sign} {} {}", change.kind, change.name));
        for (field, before) in change.before.as_object().into_iter().flatten().filter(|_| sign == '~') {
            if change.after[field] != *before && !matches!(field.as_str(), "roleIds" | "namedIds") {
                out.push(format!("    {field}: {before} -> {}", change.after[field]));
            }
        }
    }
    let total = count(report.change_count(), "change");
    match &report.impact {
        _ if report.change_count() == 0 => out.push("No changes.".into()),
        Some(impact) => out.extend(
            [String::new(), format!("{total} would be made; nothing has been saved.")]
                .into_iter()
                .chain(impact_lines(impact)),
        ),
        None => out.extend([String::new(), format!("{total} made.")]),
    }
    out.extend(report.warnings.iter().map(|warning| format!("warning: {warning}")));
    Ok(out)
}

fn impact_lines(impact: &Impact) -> Vec<String> {
    let side = |verb: &str, traces: &[Trace]| {
        let name = |trace: &Trace| {
            format!(
                "{} {}{}",
                trace.target_type,
                trace.target.name,
                trace.org.as_ref().map(|org| format!(" in {}", org.name)).unwrap_or_default()
            )
        };
        (!traces.is_empty())
            .then(|| format!("{verb} {}", Vec::from_iter(traces.iter().map(name).collect::<BTreeSet<_>>()).join(", ")))
    };
    let permissions = |verb: &str, permissions: &[Permission]| {
        let name =
            |it: &Permission| it.org.as_ref().map_or_else(|| it.name.clone(), |org| format!("{} in {org}", it.name));
        (!permissions.is_empty()).then(|| format!("{verb} {}", Vec::from_iter(permissions.iter().map(name)).join(", ")))
    };
    let mut out =
        vec![format!("Access would change for {} of {}.", impact.users_changed, count(impact.users_evaluated, "user"))];
    for user in &impact.changes {
        let parts = [
            side("gains", &user.difference.gained),
            side("loses", &user.difference.lost),
            permissions("is permitted", &user.permissions_gained),
            permissions("is no longer permitted", &user.permissions_lost),
            user.shut_out.then(|| "is shut out".to_owned()),
            user.let_in.then(|| "is let in".to_owned()),
        ];
        out.push(format!(
            "  {}: {}",
            user.email.as_ref().unwrap_or(&user.subject),
            Vec::from_iter(parts.into_iter().flatten()).join("; ")
        ));
    }
    let unlisted = impact.users_changed - impact.changes.len();
    if unlisted > 0 {
        out.push(format!("  and {unlisted} more, whom --json lists"));
    }

    out
}

pub fn tests(results: &[TestResult], file: &Path, as_json: bool) -> Result<()> {
    let failed = results.iter().filter(|result| !result.differences.is_empty()).count();
    if as_json {
        return json(&json!({"passed": results.len() - failed, "failed": failed, "tests": results}));
    }
    let details = results.iter().flat_map(|TestResult { name, line, differences }| {
        let head = if differences.is_empty() {
            format!("ok    {name}")
        } else {
            format!("FAIL  {name} ({}, line {line})", file.display())
        };
        [head].into_iter().chain(differences.iter().map(|difference| format!("        {difference}")))
    });
    lines(details.chain([String::new(), format!("{} passed, {failed} failed", results.len() - failed)]))
}

/// Shows a spinner, on a terminal, while `work` runs.
pub async fn with_spinner<T>(what: &str, work: impl Future<Output = T>) -> T {
    let style = ProgressStyle::with_template("{spinner} {msg} ({elapsed})")
        .unwrap_or_else(|_| ProgressStyle::default_spinner());
    let spinner = ProgressBar::new_spinner().with_style(style).with_message(what.to_owned());
    spinner.enable_steady_tick(Duration::from_millis(120));
    let outcome = work.await;
    spinner.finish_and_clear();
    outcome
}

pub fn mark(outcome: Outcome) -> &'static str {
    match outcome {
        Outcome::Passed => "ok",
        Outcome::Warning => "note",
        Outcome::Failed => "FAIL",
        Outcome::Skipped => "-",
    }
}

pub fn simulation(simulation: &Simulation) -> Result<()> {
    let mut out: Vec<String> = simulation
        .stages
        .iter()
        .map(|stage| format!("{:5} {:10} {}", mark(stage.outcome), stage.name, stage.detail))
        .collect();
    out.push(String::new());
    for rule in simulation.rules.iter().filter(|rule| rule.applies) {
        out.push(format!("{:5} {}", if rule.verdict.matched { "match" } else { "-" }, rule.sentence));
        out.push(format!("      {}", rule.verdict.why));
    }
    out.extend(simulation.hints.iter().map(|hint| format!("hint: {hint}")));
    out.extend(simulation.unmapped.iter().map(|seen| format!("unmapped: `{}` in `{}`", seen.value, seen.claim_path)));
    let trust = if simulation.verified { "The token verified." } else { "Nothing was verified." };
    out.extend([String::new(), format!("{} {trust}", if simulation.admitted { "Admitted." } else { "Refused." })]);
    let held = |held: &Holdings| {
        let lists = [("Roles", &held.roles), ("Groups", &held.groups), ("Permissions", &held.permissions)];
        lists.map(|(title, names)| {
            format!(
                "{title}: {}",
                if names.is_empty() { "none".to_owned() } else { Vec::from_iter(names.iter().cloned()).join(", ") }
            )
        })
    };
    out.extend(held(&simulation.access.global));
    out.extend(
        simulation
            .access
            .orgs
            .iter()
            .flat_map(|it| held(&it.holdings).map(|line| format!("In {}: {line}", it.org.name))),
    );
    lines(out)
}
