//! Backups, the secret key, `doctor`, the log, and being killed.

use std::{fs, process::Command, time::Duration};

use reqwest::Method;
use serde_json::{Value, json};
use sqlx::{Connection, SqliteConnection};

use crate::{
    process::{Machine, Page, Server, shell},
    upgrades::Fixture,
};

#[tokio::test]
async fn a_backup_of_a_live_database_restores_whole_on_another_machine() {
    let fixture = Fixture::schema_6().await;
    let (machine, _server) = (&fixture.machine, fixture.machine.start("serve"));
    let other = Machine::with_database().await.with("ROLECALL_SECRET_KEY", machine.variable("ROLECALL_SECRET_KEY"));
    let ([from, to], file) = ([machine, &other].map(|it| it.variable("ROLECALL_DATABASE_URL")), other.path("backup"));

    if from.starts_with("sqlite") {
        machine.run(&format!("backup {}", file.display()));
        other.run("restore backup");
    } else {
        assert!(machine.fail("backup file").contains("pg_dump"));
        assert!(
            Command::new("pg_dump").args(["--format=custom", from, "--file"]).arg(&file).status().unwrap().success()
        );
        assert!(
            Command::new("pg_restore")
                .args(["--single-transaction", "--dbname", to])
                .arg(&file)
                .status()
                .unwrap()
                .success()
        );
    }

    fixture.assert_whole_on(&other).await;
}

#[tokio::test]
async fn restore_refuses_a_running_server_a_wrong_key_and_a_file_that_is_no_backup() {
    let machine = Machine::bare();
    assert!(machine.fail("backup saved").contains("there is no database"));
    let server = machine.start("serve");
    machine.run("backup saved");
    machine.run("token create --name later --role admin");
    assert!(machine.fail("backup saved").contains("exists already"));
    assert!(machine.fail("restore saved").contains("--force"));
    assert!(machine.fail("restore saved --force").contains("stop the server"));
    server.stop();

    let saved = fs::read(machine.path("saved")).unwrap();
    for content in [&b""[..], b"some text", &saved[..saved.len() / 2]] {
        fs::write(machine.path("other"), content).unwrap();
        assert!(machine.fail("restore other --force").contains("damaged, or not a database"));
    }
    assert!(machine.fail(&format!("restore saved --force --secret-key {}", "0".repeat(64))).contains("secret key"));
    assert!(machine.run("token list").contains("later"));

    fs::write(machine.path("rolecall.db"), "damaged beyond use".repeat(500)).unwrap();
    let said = machine.try_run("restore saved --force").stderr;
    assert!(said.contains("rolecall.db.replaced-"), "{said}");
    assert!(!machine.run("token list").contains("later"));
    assert!(machine.run("audit export").contains("database.restored"));
}

#[tokio::test]
async fn after_a_rotation_only_the_new_key_opens_the_database_and_a_running_server_goes_on() {
    let fixture = Fixture::schema_6().await;
    let server = fixture.machine.start("serve");

    fixture.machine.run("rotate-key new.key");

    assert_eq!(server.with_token(fixture.token()).json("/api/v1/admin/audit/verify").await["intact"], true);
    assert!(fixture.machine.fail("token list").contains("secret key"));
    let new_key = fs::read_to_string(fixture.machine.path("new.key")).unwrap();
    let other = Machine::bare().with("ROLECALL_DATABASE_URL", fixture.machine.variable("ROLECALL_DATABASE_URL"));
    fixture.assert_whole_on(&other.with("ROLECALL_SECRET_KEY", new_key.trim())).await;
}

#[tokio::test]
async fn doctor_passes_a_sound_installation_and_fails_for_a_provider_that_does_not_answer() {
    let machine = Machine::with_database().await;
    let server = machine.start("serve");
    assert!(machine.run("doctor").contains("note  No person is an admin"));

    let provider = format!(
        "[[providers]]\nid='corp'\nname='Sample'\nissuer='{}/nothing'\nclientId='a'\nclientSecret='b'",
        server.url
    );
    fs::write(machine.path("p.toml"), provider).unwrap();
    machine.run("policy apply p.toml");

    let finished = machine.try_run("doctor");
    assert!(!finished.succeeded && finished.stdout.contains("FAIL  corp"), "{}", finished.stdout);
}

#[tokio::test]
async fn the_json_log_has_each_requests_id_and_no_secret_at_any_level() {
    let machine = Machine::bare().with("ROLECALL_LOG", "trace").with("ROLECALL_LOG_FORMAT", "json");
    let mut server = machine.start_logging_to("serve", fs::File::create(machine.path("log")).unwrap().into());
    let (link, browser) = (server.next_address(), server.browser());
    let entered = browser.get(&link).await;
    browser.get("/admin").await;
    server.stop();

    let log = fs::read_to_string(machine.path("log")).unwrap();
    let lines = Vec::from_iter(log.lines().map(|line| serde_json::from_str::<Value>(line).unwrap()));
    let own =
        lines.iter().find(|line| line["span"]["id"] == entered.headers()["x-request-id"].to_str().unwrap()).unwrap();
    assert_eq!((&own["span"]["route"], &own["status"]), (&json!("/auth/recover"), &json!(303)));
    let cookie = entered.cookies().find(|cookie| cookie.name() == "rolecall_session").unwrap();
    assert!(!log.contains(link.rsplit('=').next().unwrap()) && !log.contains(cookie.value()), "{log}");
}

#[tokio::test]
async fn killed_amid_rule_edits_it_has_kept_each_that_it_acknowledged() {
    let fixture = Fixture::schema_6().await;
    let mut acknowledged = Vec::new();
    for round in 0..4 {
        let server = fixture.machine.start("serve");
        let admin = server.with_token(fixture.token());
        let add = async |number: u64| {
            let pattern = format!("eng|{round}-{number}");
            let rule = json!({"claimPath": "groups", "match": "regex", "claimValue": pattern, "targetType": "role", "targetId": "auditor"});
            let sent = admin.request(Method::POST, "/api/v1/admin/oidc/mappings").json(&rule).send().await;
            sent.is_ok_and(|response| response.status() == 201).then_some(pattern)
        };
        acknowledged.push(add(0).await.unwrap());
        let kill = async {
            tokio::time::sleep(Duration::from_millis(15 + 40 * round)).await;
            drop(server);
        };
        acknowledged
            .extend(tokio::join!(futures_util::future::join_all((1..30).map(add)), kill).0.into_iter().flatten());
    }

    let server = fixture.machine.start("serve");
    let admin = server.with_token(fixture.token());
    let rules = admin.json("/api/v1/admin/oidc/mappings").await;
    let rules = rules.as_array().unwrap();
    assert!(acknowledged.iter().all(|pattern| rules.iter().any(|rule| rule["claimValue"] == *pattern)));
    assert_eq!(fixture.machine.run("audit export --type mapping.created").lines().count(), rules.len());
    fixture.machine.run("audit verify");
    for waited in 0.. {
        if admin.get("/metrics").await.text().await.unwrap().contains("rolecall_users_behind 0\n") {
            break;
        }
        assert!(waited < 300, "the sweep did not resume");
        tokio::time::sleep(Duration::from_millis(100)).await;
    }
    for user in admin.json("/api/v1/admin/users").await.as_array().unwrap() {
        let logged = admin
            .json(&format!("/api/v1/admin/audit?type=access.changed&userId={}", user["id"].as_str().unwrap()))
            .await;
        assert_eq!(logged[0]["after"]["roles"], user["roles"]);
    }
}

#[tokio::test]
async fn a_backup_with_a_broken_chain_is_restored_only_on_request_and_to_the_path_that_the_url_means() {
    let machine = Machine::bare().with("ROLECALL_SECRET_KEY", &"1".repeat(64));
    machine.run("token create --name sample --role admin");
    machine.run("backup saved");
    let mut conn = SqliteConnection::connect(&format!("sqlite://{}", machine.path("saved").display())).await.unwrap();
    sqlx::raw_sql("UPDATE state SET audit_hash = ''").execute(&mut conn).await.unwrap();
    conn.close().await.unwrap();
    let machine = machine.with("ROLECALL_DATABASE_URL", "sqlite://new%20folder/100%25.db");

    assert!(machine.fail("restore saved").contains("audit chain is broken"));
    machine.run("restore saved --allow-broken-chain");

    assert!(machine.run("token list").contains("sample"));
    assert!(machine.path("new folder/100%.db").exists());
}

#[tokio::test]
async fn a_long_command_draws_a_progress_bar_only_on_a_terminal() {
    let machine = Machine::with_database().await;
    machine.run("token create --name sample --role member");
    let line = format!("'{}' audit verify", env!("CARGO_BIN_EXE_rolecall"));

    let mut terminal = Command::new("script");
    terminal.args(["--quiet", "--return", "--command", &line, "/dev/null"]).current_dir(machine.path(""));
    terminal.env("TERM", "xterm").env("ROLECALL_DATABASE_URL", machine.variable("ROLECALL_DATABASE_URL"));
    let shown = String::from_utf8(terminal.output().unwrap().stdout).unwrap();

    assert!(shown.contains("Checking the audit chain ["), "{shown}");
    assert_eq!(machine.try_run("audit verify").stderr, "");
}

#[tokio::test]
async fn the_package_serves_its_pages_and_styles_with_its_sample_settings() {
    let machine = Machine::bare();
    let (script, binary) = (concat!(env!("CARGO_MANIFEST_DIR"), "/scripts/package"), env!("CARGO_BIN_EXE_rolecall"));
    shell(&format!("cd '{}' && tar -xzf $('{script}' '{binary}' .) --strip-components 1", machine.path("").display()));

    let server = Server::start(
        Command::new(machine.path("rolecall"))
            .args(["serve", "--listen", "127.0.0.1:0"])
            .current_dir(machine.path(""))
            .env_clear()
            // The sample's own is where a real installation on this machine would be.
            .env("ROLECALL_DATABASE_URL", format!("sqlite://{}", machine.path("rolecall.db").display())),
    );

    assert!(machine.path("rolecall.db").exists());
    assert_eq!(server.url, "https://rolecall.example.com");
    let sign_in = reqwest::get(format!("{}/sign-in", server.address())).await.unwrap();
    assert_eq!(sign_in.status(), 200);
    let page = Page::of(sign_in).await;
    let styles = page.attribute("link[rel=stylesheet]", "href").unwrap();
    assert_eq!(reqwest::get(format!("{}{styles}", server.address())).await.unwrap().status(), 200);
    assert!(machine.path("rolecall.service").exists());
}
