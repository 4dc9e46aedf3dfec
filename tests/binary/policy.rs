//! `policy`, `simulate` and `mappings`, and what `rolecall.toml` declares.

use std::fs;

use reqwest::Method;
use serde_json::{Value, json};

use crate::process::{Machine, Page};

const SAMPLE: &str = include_str!("../../docs/policy.toml");
const MORE: &str = r#"
[[orgs]]
name = "Acme"

[[groups]]
name = "admin"
org = "Acme"
roles = ["developer"]

[[mappings]]
claimPath = "teams"
match = "regex"
claimValue = '^team-(\w+)$'
targetType = "group"
targetTemplate = "t-$1"
autoCreate = true
description = "Quotes \" and\nlines"
expiresAt = 2999-01-31T17:00:00Z
conditions = { emailDomains = ["example.com"] }

[[mappings]]
claimPath = "groups"
claimValue = "acme-admins"
targetType = "group"
targetId = "admin"
org = "Acme"
providerId = "corp"
"#;

async fn machine_with(name: &str, content: &str) -> Machine {
    let machine = Machine::with_database().await;
    fs::write(machine.path(name), content).unwrap();
    machine.with("CORP_CLIENT_SECRET", "sample-secret").with("ROLECALL_CLIENT_SECRET_CORP", "sample-secret")
}

fn outcome(machine: &Machine, arguments: &str) -> (i32, String) {
    let output = machine.command(arguments).output().unwrap();
    (output.status.code().unwrap(), String::from_utf8(output.stdout).unwrap())
}

fn json_of(text: &str) -> Value {
    serde_json::from_str(text).unwrap()
}

#[test]
fn check_test_and_simulate_need_no_database_and_no_secret() {
    let machine = Machine::bare();
    let utf16 = format!("\u{FEFF}{}", SAMPLE.replace('\n', "\r\n"));
    fs::write(machine.path("p.toml"), Vec::from_iter(utf16.encode_utf16().flat_map(u16::to_le_bytes))).unwrap();
    fs::write(
        machine.path("c.json"),
        "\u{FEFF}{\"email\": \"a@example.com\", \"email_verified\": true, \"groups\": [\"eng\"]}",
    )
    .unwrap();

    assert!(machine.run("policy check p.toml").contains("2 mappings, 2 tests"));
    assert!(machine.run("policy test p.toml").ends_with("2 passed, 0 failed\n"));
    assert!(machine.run("simulate --policy p.toml c.json").contains("Roles: developer, member"));
    assert_eq!(json_of(&machine.run("simulate --policy p.toml c.json --json"))["verified"], false);
    assert!(machine.run("completions bash").contains("--dry-run"));
    assert_eq!(fs::read_dir(machine.path("")).unwrap().count(), 2, "no database or key was made");
}

#[test]
fn a_failing_test_shows_the_difference_and_a_fault_its_line() {
    let machine = Machine::bare();
    fs::write(machine.path("p.toml"), SAMPLE.replace("claimValue = \"contractors\"", "claimValue = \"temps\""))
        .unwrap();
    let (code, printed) = outcome(&machine, "policy test p.toml");
    assert_eq!(code, 1);
    assert!(
        printed.contains("FAIL  contractors cannot (p.toml, line 36)")
            && printed.contains("unexpected role `developer`"),
        "{printed}"
    );

    for (from, to, line) in [
        ("targetId = \"developer\"", "targetId = \"devloper\"", 29),
        ("effect", "efect", 27),
        ("\"eng\"\n", "eng\n", 20),
    ] {
        fs::write(machine.path("p.toml"), SAMPLE.replace(from, to)).unwrap();
        let (code, printed) = outcome(&machine, "policy check p.toml --json");
        let error = &json_of(&printed)["error"];
        assert_eq!((code, &error["file"], &error["line"]), (1, &json!("p.toml"), &json!(line)), "{printed}");
    }
    assert_eq!(outcome(&machine, "policy check absent.toml").0, 2);
}

#[tokio::test]
async fn apply_is_audited_and_idempotent_and_an_export_rebuilds_the_same_policy() {
    let machine = machine_with("p.toml", &format!("{SAMPLE}{MORE}")).await;
    let (code, printed) = outcome(&machine, "policy diff p.toml");
    assert!(code == 1 && printed.contains("+ role developer") && printed.contains("0 of 0 users"), "{printed}");
    assert!(machine.fail("audit export").contains("there is no database"));

    machine.run("policy apply p.toml");
    let log = machine.run("audit export");
    assert!(log.contains("provider.created") && !log.contains("sample-secret"));
    assert_eq!(machine.run("policy apply p.toml"), "No changes.\n");
    assert_eq!((outcome(&machine, "policy diff p.toml").0, machine.run("audit export")), (0, log));

    let exported = machine.run("policy export");
    assert!(exported.contains("team-") && !exported.contains("sample-secret"));
    let fresh = machine_with("p.toml", &exported).await;
    fresh.run("policy apply p.toml");
    assert_eq!(fresh.run("policy export"), exported);
}

#[tokio::test]
async fn apply_is_all_or_nothing_and_deletes_only_what_it_added_unless_told_to_prune() {
    let machine = machine_with("p.toml", SAMPLE).await;
    machine.run("policy apply p.toml");
    fs::write(machine.path("r.csv"), "claim;value;type;target\ngroups;by-hand;role;auditor\n").unwrap();
    assert!(machine.run("mappings import r.csv --dry-run").contains("nothing has been saved"));
    machine.run("mappings import r.csv");
    let before = machine.run("policy export");

    fs::write(
        machine.path("p.toml"),
        format!("{SAMPLE}{}", MORE.replace("providerId = \"corp\"", "providerId = \"none\"")),
    )
    .unwrap();
    assert!(machine.fail("policy apply p.toml").contains("p.toml, line "));
    assert_eq!(machine.run("policy export"), before);

    fs::write(machine.path("p.toml"), SAMPLE.replace("contractors", "temps")).unwrap();
    machine.run("policy apply p.toml");
    let present = || ["contractors", "temps", "by-hand"].map(|value| machine.run("mappings export").contains(value));
    assert_eq!(present(), [false, true, true]);
    machine.run("policy apply p.toml --prune");
    assert_eq!(present(), [false, true, false]);
}

#[tokio::test]
async fn what_the_settings_file_declares_is_read_only_and_goes_when_it_is_taken_out() {
    let from_file = SAMPLE.replace("clientSecretEnv = \"CORP_CLIENT_SECRET\"", "clientSecretFile = \"secret.txt\"");
    let machine = machine_with("rolecall.toml", &format!("session_idle_seconds = 600\n{from_file}")).await;
    fs::write(machine.path("secret.txt"), "sample-secret\n").unwrap();
    let (server, token) = (machine.start("serve"), machine.run("token create --name sample --role admin"));
    let admin = server.with_token(&token);
    let rule = admin.json("/api/v1/admin/oidc/mappings").await[0]["id"].as_str().unwrap().to_owned();

    for thing in [&format!("oidc/mappings/{rule}"), "oidc/providers/corp", "groups/engineering"] {
        let path = format!("/api/v1/admin/{thing}");
        assert_eq!(admin.json(&path).await["declared"], true);
        let refused = admin.request(Method::DELETE, &path).send().await.unwrap();
        assert!(refused.status() == 409 && refused.text().await.unwrap().contains("rolecall.toml"), "{thing}");
        let page = Page::of(admin.get(&format!("/admin/{}", thing.trim_start_matches("oidc/"))).await).await;
        assert!(page.text("main").contains("rolecall.toml") && page.count("main form .button.primary") == 0, "{thing}");
    }
    let own = json!({"claimPath": "groups", "claimValue": "ops", "targetType": "role", "targetId": "auditor"});
    assert_eq!(
        admin.request(Method::POST, "/api/v1/admin/oidc/mappings").json(&own).send().await.unwrap().status(),
        201
    );
    server.stop();

    fs::write(machine.path("rolecall.toml"), from_file.replace("contractors", "temps")).unwrap();
    let server = machine.start("serve");
    let rules = server.with_token(&token).json("/api/v1/admin/oidc/mappings").await;
    assert_eq!(
        Value::from_iter(rules.as_array().unwrap().iter().map(|rule| rule["claimValue"].clone())),
        json!(["eng", "ops", "temps"])
    );
}

#[tokio::test]
async fn a_missing_settings_file_deletes_nothing_and_what_it_names_cannot_be_renamed() {
    let machine = machine_with("p.toml", "[[roles]]\nname = 'kept'").await;
    machine.run("policy apply p.toml");
    fs::write(machine.path("rolecall.toml"), "[[groups]]\nname = 'staff'\nroles = ['kept']").unwrap();
    machine.start("serve").stop();
    fs::remove_file(machine.path("rolecall.toml")).unwrap();

    let server = machine.start("serve");

    let admin = server.with_token(&machine.run("token create --name sample --role admin"));
    assert_eq!(admin.json("/api/v1/admin/groups/staff").await["roles"], json!(["kept"]));
    for method in [Method::PUT, Method::DELETE] {
        let request = admin.request(method, "/api/v1/admin/roles/kept").json(&json!({"name": "other"}));
        assert_eq!(request.send().await.unwrap().status(), 409);
    }
}

#[tokio::test]
async fn what_a_file_gave_a_built_in_goes_when_it_is_taken_out() {
    let given = "[[groups]]\nname = 'authenticated'\nroles = ['auditor']\n[[roles]]\nname = 'member'\npermissions = ['wiki:edit']";
    let machine = machine_with("p.toml", given).await;
    machine.run("policy apply p.toml");
    fs::write(machine.path("p.toml"), "# nothing").unwrap();
    assert!(machine.fail("policy apply p.toml").contains("has no policy"));

    fs::write(machine.path("p.toml"), "mappings = []").unwrap();
    machine.run("policy apply p.toml");

    let exported = machine.run("policy export");
    assert!(!exported.contains("wiki:edit") && !exported.contains("roles = "), "{exported}");
}

#[tokio::test]
async fn a_client_key_and_its_certificate_come_from_files_and_the_key_is_never_exported() {
    let with_key =
        "clientAuth = \"private_key_jwt\"\nclientKeyFile = \"both.pem\"\nclientCertificateFile = \"both.pem\"";
    let policy = SAMPLE.replace("clientSecretEnv = \"CORP_CLIENT_SECRET\"", with_key);
    let machine = machine_with("p.toml", &policy).await;
    machine.run("policy test p.toml");
    assert!(machine.fail("policy apply p.toml").contains("`both.pem`, which cannot be read"));

    let key = rcgen::KeyPair::generate().unwrap();
    let certificate = rcgen::CertificateParams::default().self_signed(&key).unwrap().pem();
    fs::write(machine.path("both.pem"), "\n").unwrap();
    assert!(machine.fail("policy apply p.toml").contains("`both.pem`, which is empty"));
    fs::write(machine.path("both.pem"), key.serialize_pem() + &certificate).unwrap();
    machine.run("policy apply p.toml");

    let export = machine.run("policy export");
    assert!(export.contains("clientKeyEnv = \"ROLECALL_CLIENT_KEY_CORP\"") && export.contains("BEGIN CERTIFICATE"));
    assert!(!export.contains("PRIVATE KEY") && !export.contains("clientSecret"));
    fs::write(machine.path("export.toml"), export).unwrap();
    machine.run("policy diff export.toml");
    machine.with("ROLECALL_CLIENT_KEY_CORP", &key.serialize_pem().replace('\n', "\\n")).run("policy apply export.toml");
}
