//! A policy file on its own: loaded into memory, and held against its `[[tests]]`.

use rolecall_engine::Timestamp;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};
use tracing::instrument;

use super::{
    Document, Job, Secrets,
    document::{Entry, TESTS},
    run,
};
use crate::{
    changes::expectation::differences,
    guardrails,
    model::{GuardrailSpec, Owner},
    runtime::{Actor, Rolecall, Snapshot},
    support::{Error, Result, Settings},
};

#[derive(Deserialize)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
struct Test {
    name: Option<String>,
    #[serde(alias = "provider")]
    provider_id: Option<String>,
    claims: Map<String, Value>,
    admitted: Option<bool>,
    /// The lists are of what is held inside this organisation.
    org: Option<String>,
    roles: Option<Vec<String>>,
    groups: Option<Vec<String>>,
    permissions: Option<Vec<String>>,
}

#[derive(Debug, Clone, Serialize)]
pub struct TestResult {
    pub name: String,
    pub line: usize,
    /// In words, one for each thing that is not as expected. None: the test passed.
    pub differences: Vec<String>,
}

/// An instance that holds only this file's policy, in memory. The database that `settings` names is not opened.
pub async fn load_in_memory(settings: Settings, mut document: Document) -> Result<Rolecall> {
    let app = Rolecall::in_memory(settings).await?;
    document.resolve_secrets(Secrets::Pretend)?;
    match run(&app, &Actor::command_line(), &document, Job { owner: Some(Owner::Apply), ..Job::default() }).await {
        Err(Error::InFile { file, line, problem }) if problem.ends_with("does not exist") => Err(Error::InFile {
            file,
            line,
            problem: format!("{problem} in this file; only `diff` and `apply` look at the database"),
        }),
        outcome => outcome.map(|_| app),
    }
}

#[instrument(name = "policy.run_tests", level = "debug", skip_all)]
pub async fn run_tests(app: &Rolecall, document: &Document) -> Result<Vec<TestResult>> {
    results(&*app.snapshot().await?, document, app.now()).collect()
}

pub(super) fn results(
    snapshot: &Snapshot,
    document: &Document,
    now: Timestamp,
) -> impl Iterator<Item = Result<TestResult>> {
    let run = move |entry: &Entry| {
        let Test { name, provider_id, claims, admitted, org, roles, groups, permissions } = entry.parse(&[])?;
        let claims = Some(claims);
        let spec =
            GuardrailSpec { provider_id, claims, admitted, org, roles, groups, permissions, ..Default::default() };
        let differences = differences(snapshot, &guardrails::expectation(snapshot, &spec)?, now);
        let name = name.unwrap_or_else(|| format!("the test on line {}", entry.line));
        Ok(TestResult { name, line: entry.line, differences })
    };
    document.section(TESTS).iter().map(move |entry| run(entry).map_err(|error| document.locate_error(entry, error)))
}
