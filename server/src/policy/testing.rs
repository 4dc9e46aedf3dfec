//! A policy file on its own: loaded into memory, and held against its `[[tests]]`.

use std::collections::BTreeSet;

use rolecall_engine::{AUTHENTICATED, TargetType, text::name_key};
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};
use tracing::instrument;

use super::{
    Document, Job, Secrets,
    document::{Entry, TESTS},
    run,
};
use crate::{
    mappings::Draft,
    model::{ObjectKind, Owner},
    runtime::{Actor, Rolecall},
    simulator::{self, Input, Request, Simulation},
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
    roles: Option<BTreeSet<String>>,
    groups: Option<BTreeSet<String>>,
    permissions: Option<BTreeSet<String>>,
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
    let mut results = Vec::new();
    for entry in document.section(TESTS) {
        results.push(run_test(app, entry).await.map_err(|error| document.locate_error(entry, error))?);
    }
    Ok(results)
}

async fn run_test(app: &Rolecall, entry: &Entry) -> Result<TestResult> {
    let mut test: Test = entry.parse(&[])?;
    if test.admitted.is_none() && [&test.roles, &test.groups, &test.permissions].iter().all(|list| list.is_none()) {
        return Err(Error::invalid(
            "roles",
            "or `groups`, `permissions` or `admitted` is needed: this test expects nothing",
        ));
    }
    let snapshot = app.snapshot().await?;
    let org = test
        .org
        .as_deref()
        .map(|name| snapshot.directory().org(name).ok_or_else(|| Error::unknown("org", ObjectKind::Org, name)));
    let org_id = org.transpose()?.map(|org| org.id.clone());
    if !test.claims.contains_key("email") {
        test.claims.insert("email".into(), "sample@example.com".into());
        for provider in snapshot.providers.values() {
            test.claims.entry(&provider.email_verified_claim).or_insert(true.into());
        }
    }
    let input = Input::Claims(test.claims.clone().into());
    let request = Request { provider_id: test.provider_id.clone(), input, draft: Draft::default(), application: None };
    let simulation = simulator::simulate(app, &Actor::command_line(), request).await?;
    let name = test.name.clone().unwrap_or_else(|| format!("the test on line {}", entry.line));
    Ok(TestResult { name, line: entry.line, differences: differences(&test, &simulation, org_id.as_deref()) })
}

fn differences(test: &Test, simulation: &Simulation, org_id: Option<&str>) -> Vec<String> {
    let mut found = match (&simulation.refusal, test.admitted.unwrap_or(true)) {
        (Some(refusal), true) => return vec![format!("refused: {}", refusal.detail)],
        (None, false) => vec!["admitted, but a refusal was expected".to_owned()],
        _ => Vec::new(),
    };
    let inside = org_id.map(|id| {
        simulation.access.orgs.iter().find(|it| it.org.id == id).map(|it| it.holdings.clone()).unwrap_or_default()
    });
    let held = inside.as_ref().unwrap_or(&simulation.access.global);
    for (target_type, expected, got) in [
        (Some(TargetType::Role), &test.roles, &held.roles),
        (Some(TargetType::Group), &test.groups, &held.groups),
        (None, &test.permissions, &held.permissions),
    ] {
        let Some(expected) = expected else { continue };
        let kind = target_type.map_or("permission", TargetType::as_str);
        let is_implied = |name: &str| target_type == Some(TargetType::Group) && name == AUTHENTICATED;
        let key = |name: &str| if target_type.is_some() { name_key(name) } else { name.to_owned() };
        let lacks = |list: &BTreeSet<String>, name: &str| !list.iter().any(|other| key(other) == key(name));
        for name in expected.iter().filter(|name| lacks(got, name)) {
            let why_not = simulation.rules.iter().find(|rule| {
                rule.applies && !rule.verdict.matched && rule.sentence.contains(&format!("{kind} `{name}`"))
            });
            found.push(format!(
                "missing the {kind} `{name}`{}",
                why_not.map(|rule| format!(": {}", rule.verdict.why)).unwrap_or_default()
            ));
        }
        for name in got.iter().filter(|name| lacks(expected, name) && !is_implied(name)) {
            let trace = simulation.traces.iter().find(|it| {
                it.trace.blocked.is_none() && (it.trace.target.name == *name || it.permissions.contains(name))
            });
            let why = trace.map(|it| it.rule.clone().unwrap_or_else(|| "it is given by default".to_owned()));
            found.push(format!("unexpected {kind} `{name}`{}", why.map(|why| format!(": {why}")).unwrap_or_default()));
        }
    }
    found
}
