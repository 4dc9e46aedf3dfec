//! A simulation in words: one line for each stage of the pipeline, and hints.

use std::collections::BTreeSet;

use rolecall_engine::{
    Access, Decision, SyncMode,
    text::{count, list_some},
};

use super::{Basis, Simulation, Subject};
use crate::{
    providers::{Check, Outcome},
    runtime::{Difference, admission::unknown_groups},
    support::Code,
};

pub(super) fn describe(subject: &Subject, decision: &Decision, simulation: &Simulation) -> Vec<Check> {
    let lookup_failed = |code| {
        matches!(
            code,
            Code::UserinfoFailed
                | Code::AccessTokenRejected
                | Code::GraphFailed
                | Code::GroupsUnknown
                | Code::CloudIdentityFailed
                | Code::BadAccessToken
        )
    };
    let mut stages = match &subject.failure {
        Some(refusal) if lookup_failed(refusal.code) => {
            vec![Check::new("Verify", Outcome::Passed, "The ID token verified."), Check::failed("Gather", refusal)]
        }
        Some(refusal) if subject.basis == Basis::TestSignIn => vec![Check::failed("Verify", refusal)],
        Some(refusal) => vec![Check::failed("Verify", refusal), gather(subject)],
        None => vec![verify(subject.basis), gather(subject)],
    };
    if subject.basis != Basis::TestSignIn || subject.failure.is_none() {
        stages.extend([
            normalise(subject, simulation),
            map(simulation),
            reconcile(subject, decision),
            enforce(subject, simulation),
        ]);
    }
    stages
}

fn verify(basis: Basis) -> Check {
    let (outcome, detail) = match basis {
        Basis::VerifiedToken => {
            (Outcome::Passed, "The signature, issuer, audience and times hold. Only a sign-in has a nonce to check.")
        }
        Basis::TestSignIn => (Outcome::Passed, "The provider's ID token passed every check of a real sign-in."),
        Basis::StoredClaims => (Outcome::Skipped, "These claims were verified when they were stored."),
        Basis::Claims | Basis::UnverifiedToken => {
            (Outcome::Skipped, "Plain claims have no signature, so nothing was verified.")
        }
    };
    Check::new("Verify", outcome, detail)
}

fn gather(subject: &Subject) -> Check {
    let lookups = subject.provider.lookups();
    let (outcome, detail) = match subject.basis {
        _ if subject.claims.has_group_overage() && subject.provider.graph_url.is_none() => {
            return Check::failed("Gather", &unknown_groups());
        }
        _ if subject.claims.has_group_overage() => (
            Outcome::Failed,
            "The groups are left out (an overage). A real sign-in looks them up in Graph; try a test sign-in.",
        ),
        Basis::TestSignIn | Basis::StoredClaims => {
            (Outcome::Passed, "The claims include all that was looked up at the provider.")
        }
        _ if lookups.is_empty() => (Outcome::Skipped, "Userinfo is off for this provider, so there is nothing to add."),
        _ => (Outcome::Skipped, &*format!("A real sign-in also adds the claims from {}.", lookups.join(" and "))),
    };
    Check::new("Gather", outcome, detail)
}

fn normalise(subject: &Subject, simulation: &Simulation) -> Check {
    let prefix =
        subject.provider.strip_prefix.as_ref().map(|prefix| format!(", with `{prefix}` removed from the start"));
    let email = match (subject.provider.policy.verified_email(&subject.claims), subject.claims.email()) {
        (Some(_), _) => "The email is verified.",
        (None, Some(_)) => "The email is not verified, so no rule sees it.",
        (None, None) => "There is no email.",
    };
    Check::new(
        "Normalise",
        Outcome::Passed,
        format!("{}{}. {email}", count(simulation.values.len(), "value"), prefix.unwrap_or_default()),
    )
}

fn map(simulation: &Simulation) -> Check {
    let matched = simulation.rules.iter().filter(|rule| rule.verdict.matched).count();
    let applying = count(simulation.rules.iter().filter(|rule| rule.applies).count(), "rule");
    let detail = format!("{matched} of {applying} matched; {} unmapped.", count(simulation.unmapped.len(), "value"));
    Check::new("Map", if matched == 0 { Outcome::Warning } else { Outcome::Passed }, detail)
}

fn reconcile(subject: &Subject, decision: &Decision) -> Check {
    if let Some(denial) = decision.denial {
        return Check::failed("Reconcile", &denial.into());
    }
    let mut detail = match (&subject.user, subject.provider.sync) {
        (None, _) => "A first sign-in: the account would get the default roles and what the rules give.",
        (Some(_), SyncMode::Reconcile) => {
            "An existing user: rule grants follow these claims, and an admin's grants stay."
        }
        (Some(_), SyncMode::Additive) => {
            "An existing user under `additive`: they keep what they have, and gain what the rules give."
        }
        (Some(_), SyncMode::FirstLogin) => "An existing user under `first_login`: only denies follow these claims.",
    }
    .to_owned();
    if !decision.groups_to_create().is_empty() {
        detail += &format!(" It would create {}.", list_some(&decision.groups_to_create()));
    }
    Check::new("Reconcile", Outcome::Passed, detail)
}

fn enforce(subject: &Subject, simulation: &Simulation) -> Check {
    let held = &simulation.access.global;
    let holds = format!(
        "{}, {} and {}",
        count(held.groups.len(), "group"),
        count(held.roles.len(), "role"),
        count(held.permissions.len(), "permission")
    );
    match &simulation.refusal {
        None => Check::new("Enforce", Outcome::Passed, format!("Admitted, with {holds}.")),
        Some(_) if subject.failure.is_some() && !held.groups.is_empty() => Check::new(
            "Enforce",
            Outcome::Failed,
            format!("Refused. Had the token verified, the result would be {holds}."),
        ),
        Some(refusal) => Check::new("Enforce", Outcome::Failed, format!("Refused. {}", refusal.detail)),
    }
}

pub(super) fn hints(subject: &Subject, simulation: &Simulation) -> Vec<String> {
    let mut hints: Vec<String> = simulation.rules.iter().filter_map(|rule| rule.verdict.hint.clone()).collect();
    hints.sort();
    hints.dedup();
    let provider = &subject.provider;
    let watched = &provider.policy.group_claim_paths;
    let mut paths: Vec<&str> = simulation.values.iter().map(|seen| seen.claim_path.as_str()).collect();
    paths.dedup();
    let carries_groups =
        paths.iter().filter_map(|path| path.parse().ok()).any(|exact| watched.iter().any(|path| path.reaches(&exact)));
    if !carries_groups && !watched.is_empty() && !paths.is_empty() && !subject.claims.has_group_overage() {
        let absent = list_some(&provider.group_claim_paths);
        hints.push(format!(
            "The claims have nothing at {absent}, where this provider's groups are expected. {}",
            provider.preset().advice
        ));
    }
    hints
}

pub(super) fn in_another_session(own: &Access, strongest: &Access) -> Option<String> {
    let more = Difference::between(own.held(), strongest.held()).gained;
    let names = Vec::from_iter(BTreeSet::from_iter(more.iter().map(|trace| &trace.target.name)));
    let hint =
        format!("Signing in another way, such as with MFA (`amr`, `acr`), could also give {}.", list_some(&names));
    (!names.is_empty()).then_some(hint)
}
