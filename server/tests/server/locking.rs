//! What sign-ins and rechecks do without the write lock, and that nothing is lost by it.

use std::time::Duration;

use futures_util::future::join_all;
use sqlx::{AssertSqlSafe, Connection, PgConnection, SqliteConnection};

use crate::harness::*;

/// Another process's write transaction.
enum Lock {
    Sqlite(SqliteConnection),
    Postgres(PgConnection),
}

impl Lock {
    async fn take(app: &TestApp) -> Self {
        let url = app.database.url();
        let (mut lock, begin) = match url.starts_with("sqlite") {
            true => (Self::Sqlite(SqliteConnection::connect(url).await.unwrap()), "BEGIN IMMEDIATE"),
            false => {
                (Self::Postgres(PgConnection::connect(url).await.unwrap()), "BEGIN; SELECT id FROM state FOR UPDATE")
            }
        };
        lock.run(begin).await;
        lock
    }

    async fn run(&mut self, statements: &str) {
        let statements = sqlx::raw_sql(AssertSqlSafe(statements.to_owned()));
        match self {
            Self::Sqlite(conn) => _ = statements.execute(conn).await.unwrap(),
            Self::Postgres(conn) => _ = statements.execute(conn).await.unwrap(),
        }
    }
}

/// Lets these sign-ins get as far as the lock while another process has it, which then makes `writes` and commits.
async fn sign_in_behind(app: &TestApp, people: &[Value], writes: &str) -> Vec<(Caller, Reply)> {
    let (mut attempts, mut gates) = (Vec::new(), Vec::new());
    for person in people {
        gates.push(app.corp.hold(USERINFO));
        let mut attempt = Box::pin(app.attempt(("corp", &app.corp), person));
        tokio::select! {
            () = app.corp.is_holding() => attempts.push(attempt),
            (_, reply) = &mut attempt => panic!("it did not get as far as the provider: {reply:?}"),
        }
    }
    let mut lock = Lock::take(app).await;
    drop(gates);
    tokio::time::sleep(Duration::from_millis(1500)).await;
    lock.run(&format!("{writes}; COMMIT")).await;
    join_all(attempts).await
}

#[tokio::test]
async fn starting_a_sign_in_stores_nothing_but_a_long_return_address() {
    let app = TestApp::start().await;
    for (length, stored) in [(1000, 0), (1100, 1)] {
        let (browser, return_to) = (app.browser(), format!("/{}", "a".repeat(length)));
        let before = app.count("tickets").await;
        let at_provider = browser.get(&format!("/auth/login/corp?return_to={return_to}")).await.redirect();
        assert_eq!(app.count("tickets").await - before, stored);
        assert!(at_provider.len() < 2048 && !at_provider.contains("aaaaaaaa"), "{at_provider}");

        let callback = app.corp.authorize(&at_provider, &person("ada", &[]));
        assert_eq!(browser.via(&app.another_node().await).get(&callback).await.redirect(), return_to);
    }
}

#[tokio::test]
async fn a_state_that_comes_back_twice_at_once_is_redeemed_once() {
    let app = TestApp::start().await;
    let (browser, other_node) = (app.browser(), app.another_node().await);
    let callback = app.corp.authorize(&browser.start("corp").await, &person("ada", &[]));
    let tabs = [browser.copy(), browser.copy(), browser.copy().via(&other_node), browser.copy().via(&other_node)];

    let replies = join_all(tabs.iter().map(|tab| tab.get(&callback))).await;

    assert_eq!(replies.iter().filter(|reply| reply.status == 303).count(), 1);
    assert_eq!((app.corp.calls(TOKEN), app.count("sessions").await), (1, 1));
}

#[tokio::test]
async fn a_sealed_state_is_refused_once_it_has_failed_or_expired_or_is_altered() {
    let app = TestApp::start().await;
    let begin = async || {
        let browser = app.browser();
        (app.corp.authorize(&browser.start("corp").await, &person("ada", &[])), browser)
    };
    let (callback, browser) = begin().await;
    app.refusal(&browser.get(&format!("{callback}&error=access_denied")).await, "access_denied").await;
    app.refusal(&browser.get(&callback).await, "unknown_state").await;

    let (callback, browser) = begin().await;
    app.refusal(&browser.get(&callback.replace("state=", "state=AAAA")).await, "unknown_state").await;
    app.advance(15 * 60 + 1);
    app.refusal(&browser.get(&callback).await, "unknown_state").await;
    assert_eq!(app.corp.calls(TOKEN), 0);
}

#[tokio::test]
async fn sign_ins_that_wait_together_commit_together_and_make_one_account_each() {
    let app = TestApp::start().await;
    app.map("ops", "operator").await;
    app.sign_in(&person("bob", &[])).await;
    let people = ["ada", "ada", "ada", "bob", "bob", "cy", "di", "ed"].map(|name| person(name, &["ops", "new-team"]));
    let before = app.times_locked().await;

    let attempts = sign_in_behind(&app, &people, "SELECT 1").await;

    assert!(app.times_locked().await - before <= 3.0);
    for (browser, _) in &attempts {
        assert_eq!(browser.roles().await, ["member", "operator"]);
    }
    assert_eq!((app.users().await.len(), app.events("user.provisioned").await.len()), (5, 5));
    assert_eq!(app.admin.list("roles/operator/holders").await.len(), 5);
    assert_eq!(app.events("access.changed").await.len(), 6);
    for event in app.events("login.succeeded").await {
        assert_eq!(event["actor"]["id"], event["userId"]);
    }
    assert_eq!(app.admin.list("oidc/unmapped").await[0]["users"], 5);
    assert_eq!(each(app.admin.list("alerts").await, "/type"), ["unmappedValue"]);
    assert_eq!(app.admin.get("audit/verify").await.json["intact"], true);
    app.assert_activity_is_counted().await;
}

#[tokio::test]
async fn a_sign_in_that_is_overtaken_on_its_way_to_the_lock_reads_again() {
    let app = TestApp::start().await;
    app.map("ops", "operator").await;
    for name in ["ada", "bob"] {
        app.sign_in(&person(name, &["ops"])).await;
    }
    let writes = "UPDATE users SET disabled = TRUE WHERE subject = 'ada';
        DELETE FROM grants WHERE user_id IN (SELECT id FROM users WHERE subject = 'bob');
        UPDATE users SET revision = 1 WHERE subject = 'bob'";

    let attempts = sign_in_behind(&app, &[person("ada", &["ops"]), person("bob", &["ops"])], writes).await;

    app.refusal(&attempts[0].1, "user_disabled").await;
    assert_eq!(attempts[1].0.roles().await, ["member", "operator"]);
}

#[tokio::test]
async fn sign_ins_that_all_have_to_read_again_do_not_keep_the_lock_between_them() {
    let app = TestApp::start().await;
    let people = Vec::from_iter((0..13).map(|nth| person(&format!("p{nth}"), &[])));
    for person in &people {
        app.sign_in(person).await;
    }
    let before = app.times_locked().await;

    let attempts = sign_in_behind(&app, &people, "UPDATE users SET revision = 1").await;

    assert!(attempts.iter().all(|(_, reply)| reply.status == 303));
    assert!(app.times_locked().await - before >= 4.0);
}

#[tokio::test]
async fn one_sign_in_that_cannot_be_written_fails_no_other() {
    let app = TestApp::start().await;
    let people = ["ada", "bob", "cy", "di"].map(|name| person(name, &[]));
    app.sign_in(&with(&person("eve", &[]), json!({"email": "di@example.com"}))).await;

    let attempts = sign_in_behind(&app, &people, "CREATE UNIQUE INDEX one_each ON users (email)").await;

    assert_eq!(Vec::from_iter(attempts.iter().map(|(_, reply)| reply.status)), [303, 303, 303, 500]);
    assert_eq!(app.admin.get("audit/verify").await.json["intact"], true);
}

#[tokio::test]
async fn a_recheck_takes_the_lock_only_if_something_has_changed() {
    for has_scim in [false, true] {
        let app = TestApp::with_provider(json!({"maxClaimAgeDays": 1})).await;
        app.map("ops", "operator").await;
        let ada = app.sign_in(&person("ada", &["ops"])).await;
        if has_scim {
            let scim = Scim::connect_in(&app, "merge").await;
            scim.group("eng", &[&scim.user("ada").await]).await;
        }
        let path = ada.user_path().await;
        for (groups, roles, locks) in
            [(&["ops"][..], 2, 0.0), (&["ops", "unmapped"], 2, 1.0), (&[], 1, 1.0), (&[], 1, 0.0)]
        {
            app.corp.knows(&person("ada", groups));
            app.advance(7 * 3600);
            let (before, due_at) = (app.times_locked().await, app.time(0));
            assert_eq!(ada.roles().await.len(), roles);
            assert_eq!(app.times_locked().await - before, locks, "{groups:?}");
            assert!(text(&app.admin.get(&path).await.json["confirmedAt"]) >= due_at);
        }
        assert_eq!(
            app.metric(r#"rolecall_sign_ins_total{provider="corp",way="recheck",outcome="succeeded"}"#).await,
            4.0
        );
    }
}

#[tokio::test]
async fn an_unchanged_recheck_does_not_undo_what_happened_while_the_provider_was_asked() {
    let app = TestApp::start().await;
    app.map("ops", "operator").await;
    let ada = app.sign_in(&person("ada", &["ops"])).await;
    let scim = Scim::connect_in(&app, "merge").await;
    let id = scim.user("ada").await;
    let group = scim.group("ops", &[&id]).await;
    app.advance_past_recheck();

    let slow_provider = app.corp.hold(USERINFO);
    let remove = async {
        app.corp.is_holding().await;
        scim.member(&group, "remove", &id).await;
        drop(slow_provider);
    };
    assert_eq!(tokio::join!(ada.roles(), remove).0, ["member"]);

    app.advance_past_recheck();
    assert_eq!(ada.roles().await, ["member"]);
}

#[tokio::test]
async fn a_dry_run_is_answered_while_another_process_has_the_lock() {
    let app = TestApp::start().await;
    let file = "claimPath,claimValue,targetType,targetId\ngroups,ops,role,operator\n";
    app.sign_in(&person("ada", &["ops"])).await;
    let _lock = Lock::take(&app).await;

    let report = app.admin.send("POST", "oidc/mappings/import?dryRun=true", file).await.expect(200);

    assert_eq!(report["impact"]["usersChanged"], 1);
}

#[tokio::test]
async fn the_metrics_count_sign_ins_by_outcome_and_a_providers_failures() {
    let app = TestApp::with_provider(json!({"strict": true})).await;
    app.map("ops", "operator").await;
    app.sign_in(&person("ada", &["ops"])).await;
    app.refused(&person("bob", &[]), "nothing_granted").await;
    app.corp.fail(TOKEN, Answer::new(502, ""));
    for _ in 0..2 {
        app.refused(&person("ada", &["ops"]), "provider_unavailable").await;
    }

    for (outcome, count) in [("succeeded", 1.0), ("nothing_granted", 1.0), ("provider_unavailable", 2.0)] {
        let name = format!(r#"rolecall_sign_ins_total{{provider="corp",way="browser",outcome="{outcome}"}}"#);
        assert_eq!(app.metric(&name).await, count, "{outcome}");
    }
    assert_eq!(
        app.metric(r#"rolecall_provider_failures_total{provider="corp",code="provider_unavailable"}"#).await,
        2.0
    );
}
