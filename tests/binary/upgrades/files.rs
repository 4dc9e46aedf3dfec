//! The binary on the release's database at today's date, and with the files that the release exported.

use std::fs;

use super::release::{self, fact, read};
use crate::{harness::CLIENT_SECRET, process::Machine};

fn with_files(machine: Machine) -> Machine {
    for name in ["policy.toml", "rules.csv"] {
        fs::copy(release::path(name), machine.path(name)).unwrap();
    }
    let secrets = ["APPLIED", "CORP", "DECLARED", "PUSHING", "UNUSUAL"];
    let machine = machine.with("ROLECALL_ALLOW_HTTP_ISSUERS", "true").with("SAMPLE_CLIENT_SECRET", CLIENT_SECRET);
    secrets.iter().fold(machine, |machine, id| machine.with(&format!("ROLECALL_CLIENT_SECRET_{id}"), CLIENT_SECRET))
}

fn rows(file: &str) -> Vec<csv::StringRecord> {
    csv::ReaderBuilder::new().has_headers(false).from_reader(file.as_bytes()).records().map(Result::unwrap).collect()
}

/// Private webhooks are not allowed here, so the waiting delivery is not sent to its stored address.
async fn upgraded_machine() -> Machine {
    let machine = Machine::with_database().await.with("ROLECALL_SECRET_KEY", &fact("secretKey"));
    release::load(machine.variable("ROLECALL_DATABASE_URL")).await.close().await;
    with_files(machine)
}

#[tokio::test]
async fn the_releases_exports_are_still_what_its_database_holds() {
    let machine = upgraded_machine().await;
    assert_eq!(machine.run("policy export"), read("policy.toml"));
    let (mut exported, released) = (rows(&machine.run("mappings export")), rows(&read("rules.csv")));
    // A later release may add columns, at the end.
    for row in &mut exported {
        row.truncate(released[0].len());
    }
    assert_eq!(exported, released);
    // The comparison includes each provider's sealed secret.
    assert_eq!(machine.run("policy diff policy.toml").trim(), "No changes.");
    assert_eq!(machine.run("mappings import rules.csv").trim(), "No changes.");
    let other_secret = machine.with("ROLECALL_CLIENT_SECRET_UNUSUAL", "another").try_run("policy diff policy.toml");
    assert!(other_secret.stdout.contains("~ provider"), "{}", other_secret.stdout);
}

#[tokio::test]
async fn the_releases_exports_rebuild_the_policy_in_an_empty_database() {
    let machine = with_files(Machine::with_database().await);
    let policy = read("policy.toml");
    fs::write(machine.path("no-rules.toml"), policy.split_once("[[mappings]]").unwrap().0).unwrap();

    machine.run("policy apply no-rules.toml");
    machine.run("mappings import rules.csv");

    assert_eq!(machine.run("policy diff policy.toml").trim(), "No changes.");
    assert_eq!(machine.run("policy export"), policy);
}

#[tokio::test]
async fn each_kind_of_object_is_still_owned_by_the_file_that_made_it() {
    let machine = upgraded_machine().await;
    let count = |prefix: &str| machine.run("policy export").matches(&format!("\"{prefix}")).count();
    fs::copy(release::path("rolecall.toml"), machine.path("rolecall.toml")).unwrap();
    let server = machine.start("serve");
    let admin = server.with_token(&fact("apiToken"));
    assert_eq!(admin.json("/api/v1/admin/audit?type=policy").await.as_array().unwrap().len(), 1, "nothing is new");
    assert_eq!(admin.json("/api/v1/admin/audit/verify").await["intact"], true);
    drop(server);

    fs::write(machine.path("one-role.toml"), "[[roles]]\nname = 'applied-role'").unwrap();
    let diff = machine.try_run("policy diff one-role.toml").stdout;
    let mut deleted = Vec::from_iter(diff.lines().filter_map(|line| line.strip_prefix("- ")?.split(' ').next()));
    deleted.sort_unstable();
    assert_eq!(deleted, ["group", "org", "provider", "rule"], "{diff}");

    assert!(count("declared") > 0);
    fs::write(machine.path("rolecall.toml"), "mappings = []").unwrap();
    drop(machine.start("serve"));
    assert_eq!(count("declared"), 0);
}
