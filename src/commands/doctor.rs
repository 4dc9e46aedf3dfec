//! `rolecall doctor`: all that can be checked of an installation from the command line.

use anyhow::Result;
use rolecall_engine::text::count;
use rolecall_server::{
    Actor, Rolecall, alerts, audit, is_loopback, overview,
    providers::{self, Outcome},
    webhooks,
};

use super::{Status, report};

pub async fn run(app: &Rolecall) -> Result<Status> {
    let operator = Actor::command_line();
    let mut findings = vec![(Outcome::Passed, "The database opens with the secret key.".to_owned())];
    let chain = audit::verify(app, &operator).await?;
    findings.push(match chain.problem {
        Some(problem) => (Outcome::Failed, format!("The audit chain is broken. {problem}")),
        None => (Outcome::Passed, format!("The audit chain is intact, with {}.", count(chain.checked, "event"))),
    });

    let (state, url) = (overview::load(app, &operator).await?, &app.settings.public_url);
    let failed: i64 = webhooks::list(app, &operator).await?.iter().map(|hook| hook.failed).sum();
    let warnings = [
        (is_loopback(url), format!("The public URL is {url}, so nobody can sign in from another machine.")),
        (
            !is_loopback(url) && !app.settings.is_https(),
            format!("The public URL {url} is not https, so cookies travel in the clear."),
        ),
        (state.providers.is_empty(), "There is no provider yet.".into()),
        (state.admins == 0, "No person is an admin; `rolecall recover` opens the console.".into()),
        (
            state.users_behind > 0,
            format!("A policy change has yet to reach {}; is a server running?", count(state.users_behind, "user")),
        ),
        (failed > 0, format!("Webhook deliveries that were given up: {failed}.")),
    ];
    findings
        .extend(warnings.into_iter().filter(|(applies, _)| *applies).map(|(_, message)| (Outcome::Warning, message)));
    findings.extend(alerts::list(app, &operator).await?.into_iter().map(|alert| (Outcome::Warning, alert.message)));

    for provider in state.providers.iter().filter(|provider| provider.enabled) {
        let checks =
            report::with_spinner(&provider.id, providers::test_connection(app, &operator, &provider.id)).await?;
        findings.extend(
            checks
                .into_iter()
                .map(|check| (check.outcome, format!("{}, {}: {}", provider.id, check.name, check.detail))),
        );
    }
    report::lines(findings.iter().map(|(outcome, message)| format!("{:5} {message}", report::mark(*outcome))))?;
    Ok(findings.iter().all(|(outcome, _)| *outcome != Outcome::Failed).into())
}
