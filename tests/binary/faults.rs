//! The server is killed or told to stop, its database fails, and its provider does.

use std::{collections::BTreeSet, time::Duration};

use futures_util::future::join_all;

use crate::{
    cluster::Cluster,
    harness::*,
    process::{Machine, Server, shell},
};

async fn check(caller: &Caller) -> u16 {
    caller.get("/auth/check?role=operator").await.status
}

/// `None` unless the server acknowledged it.
async fn try_sign_in(app: &TestApp, address: &str, subject: &str) -> Option<Caller> {
    let browser = app.browser().at(address);
    let started = browser.try_send("GET", "/auth/login/corp", "").await.ok().filter(|reply| reply.status == 303)?;
    let callback = app.corp.authorize(&started.redirect(), &person(subject, &["ops"]));
    browser.try_send("GET", &callback, "").await.is_ok_and(|reply| reply.status == 303).then_some(browser)
}

async fn behind(admin: &Caller) -> usize {
    let metrics = admin.get("/metrics").await.text;
    metrics.lines().find_map(|line| line.strip_prefix("rolecall_users_behind ")).unwrap().parse().unwrap()
}

/// Each user has one account, and holds what the log last said that they hold. Returns how many there are.
async fn assert_grants_agree_with_the_log(machine: &Machine, admin: &Caller) -> usize {
    machine.run("audit verify");
    let log = machine.run("audit export --type access.changed,user.provisioned");
    let events = Vec::from_iter(log.lines().map(|line| serde_json::from_str::<Value>(line).unwrap()));
    let of_type = |kind: &'static str| events.iter().filter(move |event| event["type"] == kind);
    let users = admin.list("users?limit=1000").await;
    // An id is made before the lock is taken, so sign-ins that overlap can be logged in another order.
    let mut provisioned = each(Vec::from_iter(of_type("user.provisioned")), "/userId");
    provisioned.sort();
    assert_eq!(provisioned, each(&users, "/id"));
    for user in &users {
        let last = of_type("access.changed").rfind(|event| event["userId"] == user["id"]).unwrap();
        assert_eq!(last["after"]["roles"], user["roles"]);
    }
    users.len()
}

#[tokio::test(flavor = "multi_thread")]
async fn killed_amid_sign_ins_it_has_kept_each_that_it_acknowledged() {
    let app = TestApp::start().await;
    app.map("ops", "operator").await;
    let (machine, mut acknowledged) = (Machine::taking_over(&app).await, Vec::new());
    for round in 0..3 {
        let server = machine.start("serve");
        let address = server.address();
        acknowledged.push(try_sign_in(&app, &address, &format!("first{round}")).await.unwrap());
        let until_it_dies = async |lane: usize| {
            let mut browsers = Vec::new();
            while let Some(browser) = try_sign_in(&app, &address, &format!("{round}-{lane}-{}", browsers.len())).await {
                browsers.push(browser);
            }
            browsers
        };
        let enough = app.corp.calls(USERINFO) + 8 + 3 * round;
        let kill = async {
            eventually(async || app.corp.calls(USERINFO) >= enough).await;
            drop(server);
        };
        acknowledged.extend(tokio::join!(join_all((0..4).map(until_it_dies)), kill).0.into_iter().flatten());
    }

    let server = machine.start("serve");
    for browser in &acknowledged {
        assert_eq!(check(&browser.at(&server.address())).await, 202);
    }
    let users = assert_grants_agree_with_the_log(&machine, &app.admin.at(&server.address())).await;
    assert!(users >= acknowledged.len() && acknowledged.len() > 12);
}

#[tokio::test(flavor = "multi_thread")]
async fn killed_amid_a_sweep_it_goes_on_where_it_was() {
    const PEOPLE: usize = 900;
    let app = TestApp::start().await;
    app.sign_in(&person("ada", &["ops"])).await;
    // Copies of that user, who have yet to be evaluated.
    app.sql(&format!(
        "WITH RECURSIVE n(i) AS (SELECT 2 UNION ALL SELECT i + 1 FROM n WHERE i < {PEOPLE})
         INSERT INTO users (id, issuer, subject, provider_id, email_verified, search, disabled, mapped, is_admin,
                            policy_version, created_at, last_sign_in_at)
         SELECT 'u' || i, issuer, 'u' || i, provider_id, TRUE, '', FALSE, TRUE, FALSE, 0, 0, 0 FROM users, n;
         INSERT INTO user_claims SELECT id, claims, origin FROM users, user_claims WHERE id <> user_id"
    ))
    .await
    .unwrap();
    app.map("ops", "operator").await;
    let machine = Machine::taking_over(&app).await;
    let swept = || machine.run("audit export --type access.changed").lines().count();
    let at_first = swept();

    let server = machine.start("serve");
    eventually(async || behind(&app.admin.at(&server.address())).await < PEOPLE - at_first).await;
    drop(server);
    assert!((at_first..PEOPLE).contains(&swept()), "the kill came too late to show anything");

    let server = machine.start("serve");
    let admin = app.admin.at(&server.address());
    eventually(async || behind(&admin).await == 0).await;
    machine.run("audit verify");
    let holders = BTreeSet::from_iter(each(admin.list("roles/operator/holders?limit=1000").await, "/userId"));
    let mut logged = each(admin.list("audit?limit=1000&type=access.changed&role=operator").await, "/userId");
    logged.sort();
    assert_eq!((holders.len(), logged), (PEOPLE, Vec::from_iter(holders)));
}

#[tokio::test(flavor = "multi_thread")]
async fn on_sigterm_it_takes_no_new_request_and_finishes_those_under_way() {
    let app = TestApp::start().await;
    let machine = Machine::taking_over(&app).await;
    let server = machine.start("serve");
    let (address, slow_provider) = (server.address(), app.corp.hold(TOKEN));

    let stop = async {
        app.corp.is_holding().await;
        shell(&format!("kill {}", server.pid()));
        eventually(async || app.browser().at(&address).try_send("GET", "/healthz", "").await.is_err()).await;
        drop(slow_provider);
    };
    let (ada, ()) = tokio::join!(try_sign_in(&app, &address, "ada"), stop);

    assert!(server.wait().0);
    assert!(ada.unwrap().at(&machine.start("serve").address()).is_signed_in().await);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_revocation_on_the_command_line_holds_within_a_second() {
    let app = TestApp::start().await;
    app.map("ops", "operator").await;
    let (ada, machine) = (app.sign_in(&person("ada", &["ops"])).await, Machine::taking_over(&app).await);
    let server = machine.start("serve");
    let ada = ada.at(&server.address());
    assert_eq!([check(&ada).await, check(&ada).await], [202, 202]);

    let deny = "claimPath,claimValue,targetType,targetId,effect\ngroups,ops,role,operator,deny";
    std::fs::write(machine.path("deny.csv"), deny).unwrap();
    machine.run("mappings import deny.csv");

    tokio::time::sleep(Duration::from_secs(1)).await;
    assert_eq!(check(&ada).await, 403);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_provider_that_hangs_or_sends_rubbish_lets_nobody_in_and_is_used_again_once_it_is_well() {
    let app = TestApp::with_settings(|settings| settings.provider_timeout = Duration::from_secs(2)).await;
    let ada = person("ada", &["ops"]);
    for (endpoint, code) in [
        (DISCOVERY, "provider_unavailable"),
        (KEYS, "provider_unavailable"),
        (TOKEN, "provider_unavailable"),
        (USERINFO, "userinfo_failed"),
    ] {
        for rubbish in ["", "<html>\0", "[]", "{\"sub\": "] {
            app.corp.fail(endpoint, Answer::new(200, rubbish));
            app.refused(&ada, code).await;
        }
        app.corp.mend();
        let _hanging = app.corp.hold(endpoint);
        assert_says(app.refused(&ada, code).await, "did not answer within the limit");
    }
    assert!(app.users().await.is_empty());

    assert!(app.sign_in(&ada).await.is_signed_in().await);
    assert!(app.admin.list("alerts").await.iter().all(|alert| alert["type"] != "providerFailing"));
}

/// A server with an operator who is signed in, on a database that the test may break.
struct Site {
    app: TestApp,
    machine: Machine,
    server: Server,
    ada: Caller,
    admin: Caller,
}

impl Site {
    async fn start(cluster: Option<&Cluster>) -> Self {
        let app = TestApp::with_settings(|settings| {
            cluster.inspect(|cluster| settings.database_url = rolecall_server::Secret::new(&cluster.url));
        })
        .await;
        app.map("ops", "operator").await;
        let (ada, machine) = (app.sign_in(&person("ada", &["ops"])).await, Machine::taking_over(&app).await);
        // So that a write past a limit on file size fails as it does on a full disk.
        let server = machine.serve_after("trap '' XFSZ; exec 2>/dev/null");
        let [ada, admin] = [&ada, &app.admin].map(|caller| caller.at(&server.address()));
        assert_eq!([check(&ada).await, check(&ada).await], [202, 202]);
        Self { app, machine, server, ada, admin }
    }

    async fn assert_refuses_writes(&self) {
        let (browser, grant) = (self.app.browser().at(&self.server.address()), rule("ops", "admin"));
        let sign_in = async {
            match browser.get("/auth/login/corp").await {
                started if started.status != 303 => started,
                started => browser.get(&self.app.corp.authorize(&started.redirect(), &person("bob", &[]))).await,
            }
        };
        let (sign_in, edit) = tokio::join!(sign_in, self.admin.post("oidc/mappings", grant));
        assert_says(&edit.expect(503)["detail"], "database is not available");
        assert_eq!(sign_in.status, 503);
        assert_says(sign_in.text, "database is not available");
    }

    async fn assert_recovers(&self) {
        eventually(async || try_sign_in(&self.app, &self.server.address(), "bob").await.is_some()).await;
        assert_eq!((check(&self.ada).await, self.ada.roles().await), (202, strings(&json!(["member", "operator"]))));
        assert_eq!(assert_grants_agree_with_the_log(&self.machine, &self.admin).await, 2);
    }
}

fn own_cluster() -> Option<Cluster> {
    std::env::var_os("ROLECALL_TEST_POSTGRES").map(|_| Cluster::start())
}

#[tokio::test(flavor = "multi_thread")]
async fn while_the_database_cannot_be_written_nothing_is_granted_and_afterwards_all_works() {
    let cluster = own_cluster();
    let site = Site::start(cluster.as_ref()).await;
    let set_writable = |writable: bool| match &cluster {
        Some(cluster) => {
            cluster.ctl(&format!("restart -c default_transaction_read_only={}", !writable));
            // Until then, a request can be given a connection from before the restart.
            std::thread::sleep(Duration::from_secs(1));
        }
        None => {
            shell(&format!("prlimit --pid {} --fsize={}:", site.server.pid(), if writable { "unlimited" } else { "0" }))
        }
    };

    set_writable(false);
    eventually(async || site.ada.get("/readyz").await.status == 503).await;
    site.assert_refuses_writes().await;
    assert_eq!(site.ada.roles().await, ["member", "operator"]);

    set_writable(true);
    eventually(async || site.ada.get("/readyz").await.status == 200).await;
    site.assert_recovers().await;
}

/// SQLite has no server to stop. Its like is another process that keeps the write lock.
#[tokio::test(flavor = "multi_thread")]
async fn while_the_database_is_away_requests_are_refused_and_afterwards_all_works() {
    let cluster = own_cluster();
    let site = Site::start(cluster.as_ref()).await;
    let assert_closed = async || {
        tokio::time::sleep(Duration::from_secs(1)).await;
        let (checked, ready) = tokio::join!(check(&site.ada), site.ada.get("/readyz"));
        assert_eq!([checked, ready.status, site.ada.get("/healthz").await.status], [503, 503, 200]);
    };

    if let Some(cluster) = &cluster {
        cluster.signal("STOP");
        let frozen = futures_util::FutureExt::catch_unwind(std::panic::AssertUnwindSafe(assert_closed())).await;
        cluster.signal("CONT");
        frozen.unwrap();
        site.assert_recovers().await;

        cluster.ctl("stop");
        tokio::join!(assert_closed(), site.assert_refuses_writes());
        cluster.ctl("start");
    } else {
        let mut other = <sqlx::SqliteConnection as sqlx::Connection>::connect(site.app.database.url()).await.unwrap();
        sqlx::raw_sql("BEGIN IMMEDIATE").execute(&mut other).await.unwrap();
        site.admin.post("oidc/mappings", rule("ops", "admin")).await.expect(503);
        assert_eq!(check(&site.ada).await, 202);
    }

    site.assert_recovers().await;
}

#[tokio::test(flavor = "multi_thread")]
async fn when_the_database_drops_every_connection_at_most_one_request_fails() {
    let cluster = Cluster::start();
    let site = Site::start(Some(&cluster)).await;
    let mut other = <sqlx::PgConnection as sqlx::Connection>::connect(&cluster.url).await.unwrap();
    join_all((0..8).map(|_| site.ada.roles())).await;

    let drop_all = "SELECT pg_terminate_backend(pid) FROM pg_stat_activity
        WHERE datname = current_database() AND pid <> pg_backend_pid()";
    sqlx::raw_sql(drop_all).execute(&mut other).await.unwrap();

    site.ada.get("/api/v1/me").await;
    for _ in 0..8 {
        assert_eq!(site.ada.roles().await, ["member", "operator"]);
    }
}
