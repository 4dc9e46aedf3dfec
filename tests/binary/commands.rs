//! `serve`, `recover`, `token` and `audit`.

use std::os::unix::fs::PermissionsExt;

use serde_json::{Value, json};
use sqlx::Connection;

use crate::process::{Machine, location};

#[tokio::test]
async fn serve_with_no_settings_starts_on_sqlite_and_prints_a_link_that_works_once() {
    let machine = Machine::bare();
    let mut server = machine.start("serve");
    let link = server.next_address();

    let admin = server.browser();
    assert_eq!(location(&admin.get(&link).await), "/admin");
    assert_eq!(admin.get("/admin/providers/new").await.status(), 200);
    let latecomer = server.browser();
    assert_eq!(latecomer.get(&link).await.status(), 403);
    assert_eq!(latecomer.get("/api/v1/me").await.status(), 401);

    for private in ["rolecall.db", "rolecall.key"] {
        assert_eq!(machine.path(private).metadata().unwrap().permissions().mode() & 0o777, 0o600, "{private}");
    }
    assert!(server.stop().0, "SIGTERM ends it cleanly");
}

#[tokio::test]
async fn a_token_made_beside_a_running_server_works_until_it_is_revoked() {
    let machine = Machine::with_database().await;
    let server = machine.start("serve");

    let printed = machine.run("token create --name pipeline --role auditor");
    assert_eq!(printed.split_whitespace().count(), 1, "the token stands alone");
    let script = server.with_token(&printed);
    assert_eq!(script.json("/api/v1/me").await["roles"], json!(["auditor"]));
    let list = machine.run("token list");
    assert!(list.contains("pipeline (auditor)") && !list.contains(printed.trim()), "{list}");

    machine.run("token revoke pipeline");
    assert_eq!(script.get("/api/v1/me").await.status(), 401);
}

#[tokio::test]
async fn a_token_for_a_role_that_does_not_exist_is_not_made() {
    let machine = Machine::with_database().await;
    let finished = machine.try_run("token create --name pipeline --role root");
    assert!(!finished.succeeded && finished.stdout.is_empty());
    assert!(finished.stderr.contains("the role `root`, which does not exist"), "{}", finished.stderr);
    assert_eq!(machine.run("token list").lines().count(), 1);
}

#[tokio::test]
async fn recover_opens_the_running_server_and_is_audited() {
    let machine = Machine::with_database().await;
    let server = machine.start("serve");

    let link = machine.run(&format!("recover --public-url {}", server.url));
    let admin = server.browser();
    assert_eq!(location(&admin.get(link.trim()).await), "/admin");

    let events = admin.json("/api/v1/admin/audit?type=recovery").await;
    assert_eq!(events[0]["type"], "recovery.used");
    assert_eq!((&events[1]["type"], &events[1]["actor"]["type"]), (&json!("recovery.issued"), &json!("commandLine")));
}

#[tokio::test]
async fn commands_that_race_on_a_new_database_agree_on_its_schema_and_key() {
    let machine = Machine::with_database().await;
    let start = |index| {
        machine
            .command(&format!("token create --name t{index} --role member"))
            .stdout(std::process::Stdio::null())
            .spawn()
    };
    for mut child in (0..4).map(start).collect::<Result<Vec<_>, _>>().unwrap() {
        assert!(child.wait().unwrap().success());
    }
    assert!(machine.run("audit verify").contains("Events: 4"));
}

#[tokio::test]
async fn the_audit_log_exports_as_json_lines_and_csv() {
    let machine = Machine::with_database().await;
    machine.run("token create --name =1+1 --role member");
    machine.run("recover");

    let events: Vec<Value> =
        machine.run("audit export").lines().map(|line| serde_json::from_str(line).unwrap()).collect();
    assert_eq!(Vec::from_iter(events.iter().map(|event| &event["type"])), ["token.created", "recovery.issued"]);
    let csv = machine.run("audit export --format csv --type token");
    assert_eq!(csv.lines().count(), 2);
    assert!(csv.contains(r#""'=1+1""#), "{csv}");
}

#[tokio::test]
async fn a_time_can_be_a_date_and_a_bad_one_is_shown_the_form() {
    let machine = Machine::with_database().await;
    machine.run("token create --name dated --role member --expires-at 2999-01-31");
    assert!(machine.run("token list").contains("2999-01-31T00:00Z"));
    assert_eq!(machine.run("audit export --from 2020-01-01 --to 2999-01-01T00:00:00+02:00").lines().count(), 1);
    assert_eq!(machine.run("audit export --to 2020-01-01"), "");
    assert!(machine.try_run("audit export --from 01/02/2020").stderr.contains("such as 2030-01-31"));
}

#[tokio::test]
async fn audit_verify_fails_on_an_altered_event() {
    let machine = Machine::with_database().await;
    for _ in 0..3 {
        machine.run("recover");
    }
    assert!(machine.run("audit verify").contains("intact"));

    let url = machine.variable("ROLECALL_DATABASE_URL");
    if url.starts_with("sqlite") {
        let alter = "DROP TRIGGER audit_events_no_update; UPDATE audit_events SET at = at + 1 WHERE seq = 2";
        sqlx::raw_sql(alter).execute(&mut sqlx::SqliteConnection::connect(url).await.unwrap()).await.unwrap();
    } else {
        let alter = "ALTER TABLE audit_events DISABLE TRIGGER USER; UPDATE audit_events SET at = at + 1 WHERE seq = 2";
        sqlx::raw_sql(alter).execute(&mut sqlx::PgConnection::connect(url).await.unwrap()).await.unwrap();
    }
    assert!(machine.fail("audit verify").contains("Event 2 has been altered"));
}
