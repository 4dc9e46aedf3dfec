//! What the person who runs Rolecall relies on: opening the database, recovery links and API tokens.

use futures_util::future::join_all;
use rolecall_server::{Actor, Rolecall, SecretKey, Settings, audit, recovery, roles};

use crate::harness::*;

async fn recovery_link(app: &TestApp) -> String {
    recovery::issue(app.app(), &Actor::command_line()).await.unwrap().expose().into()
}

#[tokio::test]
async fn the_only_admin_leaves_the_admin_group_and_recovery_gets_back_in() {
    let app = TestApp::start().await;
    app.map("admins", "admin").await;
    app.sign_in(&person("ada", &["admins"])).await;
    assert!(recovery::has_admin(app.app(), &Actor::command_line()).await.unwrap());

    let ada = app.sign_in(&person("ada", &[])).await;
    assert_eq!(ada.roles().await, ["member"]);
    assert!(!recovery::has_admin(app.app(), &Actor::command_line()).await.unwrap());

    let rescuer = app.browser();
    assert_eq!(rescuer.get(&recovery_link(&app).await).await.redirect(), "/admin");
    rescuer.put(&format!("{}/roles/admin", ada.user_path().await), json!({})).await.expect(204);
    assert_eq!(ada.roles().await, ["admin", "member"]);
    assert_eq!(each(app.events("recovery").await, "/type"), ["recovery.used", "recovery.issued"]);
    assert_eq!(app.last_event("grant.created").await["actor"]["type"], "recovery");
}

#[tokio::test]
async fn a_recovery_link_works_once_and_a_preview_does_not_use_it_up() {
    let app = TestApp::start().await;
    let link = recovery_link(&app).await;
    assert_eq!(app.browser().send("HEAD", &link, "").await.status, 403);
    app.browser().header("sec-purpose", "prefetch").get(&link).await.expect(403);

    let browsers = [app.browser(), app.browser(), app.browser()];
    let mut replies = join_all(browsers.iter().map(|browser| browser.get(&link))).await;

    replies.sort_by_key(|reply| reply.status);
    replies[0].redirect();
    app.refusal(&replies[1], "recovery_link_spent").await;
}

#[tokio::test]
async fn a_recovery_link_and_its_session_are_short_lived() {
    let app = TestApp::start().await;
    let (rescuer, unused) = (app.browser(), recovery_link(&app).await);
    rescuer.get(&recovery_link(&app).await).await.redirect();

    app.advance(16 * 60);
    app.refusal(&app.browser().get(&unused).await, "recovery_link_spent").await;
    assert!(rescuer.is_signed_in().await);
    app.advance(3600);
    assert!(!rescuer.is_signed_in().await);
}

#[tokio::test]
async fn an_api_token_is_shown_once_and_works_until_it_is_revoked_or_expires() {
    let app = TestApp::start().await;
    let input = json!({"name": "reports", "roles": ["auditor"], "expiresAt": app.time(100)});
    let secret = text(&app.admin.post("tokens", input).await.expect(201)["token"]);
    let (expiring, revoked) = (app.browser().bearer(&secret), app.script_with("developer").await);
    assert_eq!(expiring.roles().await, ["auditor"]);
    let listed = app.admin.get("tokens").await;
    assert!(!listed.text.contains(&secret) && listed.json[1]["lastUsedAt"].is_string());

    app.admin.edit("roles/developer", json!({"permissions": ["code:read"]})).await.expect(200);
    assert_eq!(revoked.me().await["permissions"], json!(["code:read"]));
    app.admin.delete(&format!("tokens/{}", revoked.id().await)).await.expect(204);
    app.advance(101);

    assert!(!revoked.is_signed_in().await && !expiring.is_signed_in().await);
}

#[tokio::test]
async fn a_bad_bearer_token_does_not_fall_back_on_the_cookie() {
    let app = TestApp::start().await;
    let ada = app.sign_in(&person("ada", &[])).await;

    for token in ["rolecall_unknown", "other", ""] {
        let reply = ada.bearer(token).get("/api/v1/me").await;
        reply.expect(401);
        assert_eq!(reply.header("www-authenticate"), "Bearer");
    }
}

#[tokio::test]
async fn a_wrong_secret_key_is_noticed_at_start_up_and_harms_nothing() {
    let app = TestApp::start().await;
    let before = app.dump().await;

    let opened = Rolecall::open(Settings { secret_key: SecretKey::generate(), ..app.app().settings.clone() }).await;

    assert_says(opened.err().unwrap(), "ROLECALL_SECRET_KEY");
    assert_eq!(app.dump().await, before);
}

#[tokio::test]
async fn a_database_from_a_newer_version_is_refused() {
    let app = TestApp::start().await;
    let later_migration = "INSERT INTO _sqlx_migrations (version, description, success, checksum, execution_time)
                           SELECT 9999, 'later', success, checksum, 0 FROM _sqlx_migrations WHERE version = 1";
    app.sql(later_migration).await.unwrap();

    assert_says(Rolecall::open(app.app().settings.clone()).await.err().unwrap(), "newer version");
}

#[tokio::test]
async fn several_instances_open_one_new_database_at_once_and_share_one_audit_chain() {
    let database = TestDatabase::create().await;
    let (settings, actor) = (settings(&listen().await.1, &database), Actor::command_line());

    let instances = join_all((0..6).map(async |number| {
        let instance = Rolecall::open(settings.clone()).await.unwrap();
        let role = roles::RoleInput { name: format!("sample {number}"), ..Default::default() };
        roles::create(&instance, &actor, role).await.unwrap();
        instance
    }))
    .await;

    for instance in &instances {
        let verification = audit::verify(instance, &actor).await.unwrap();
        assert_eq!((verification.intact, verification.checked), (true, 6));
        assert_eq!(roles::list(instance, &actor).await.unwrap().len(), 3 + 6);
    }
}

#[tokio::test]
async fn without_its_database_the_server_is_alive_not_ready_and_lets_nobody_in() {
    let app = TestApp::start().await;
    let ada = app.sign_in(&person("ada", &[])).await;

    app.app().close().await;

    app.browser().get("/healthz").await.expect(200);
    app.browser().get("/readyz").await.expect(503);
    ada.get("/api/v1/me").await.expect(503);
    app.admin.get("roles").await.expect(503);
}

#[tokio::test]
async fn a_query_that_is_at_fault_is_a_500_that_gives_the_requests_id() {
    let app = TestApp::start().await;
    let ada = app.sign_in(&person("ada", &[])).await;
    let made = app.admin.post("oidc/providers/corp/scim/token", json!({})).await.expect(200);
    let scim = app.browser().bearer(&text(&made["token"]));
    let assert_is_a_bug = |reply: Reply| {
        assert_eq!(reply.status, 500, "{reply:?}");
        assert_says(&reply.json["detail"], reply.header("x-request-id"));
        assert!(!reply.text.contains("not available") && !reply.text.contains("hidden"), "{reply:?}");
    };

    // A missing table.
    app.sql("ALTER TABLE alerts RENAME TO hidden").await.unwrap();
    let reply = app.admin.get("alerts").await;
    assert_eq!(reply.json["requestId"], reply.header("x-request-id"));
    assert_is_a_bug(reply);

    // A broken constraint.
    app.sql("CREATE UNIQUE INDEX hidden_index ON api_tokens (name)").await.unwrap();
    assert_is_a_bug(app.admin.post("tokens", json!({"name": "sample admin", "roles": ["member"]})).await);

    // A missing column, met by the session store, by a proxy check and by SCIM.
    app.sql("ALTER TABLE sessions RENAME COLUMN cookie_hash TO hidden").await.unwrap();
    assert_is_a_bug(ada.get("/api/v1/me").await);
    assert_is_a_bug(ada.get("/auth/check").await);
    app.sql("ALTER TABLE scim_resources RENAME COLUMN kind TO hidden").await.unwrap();
    assert_is_a_bug(scim.get("/scim/v2/corp/Users").await);

    // A node that cannot poll is out of service, but not because the database is.
    app.sql("ALTER TABLE changed_users RENAME TO hidden_changes").await.unwrap();
    tokio::time::sleep(std::time::Duration::from_secs(1)).await;
    let reply = ada.get("/auth/check").await;
    assert_says(&reply.expect(503)["detail"], reply.header("x-request-id"));
}

#[tokio::test]
async fn an_error_in_a_statement_is_told_from_an_outage() {
    let app = TestApp::start().await;
    let is_outage = |error: sqlx::Error| rolecall_server::Error::from(error).is_database_outage();
    for faulty in ["SELEC 1", "SELECT missing FROM state", "INSERT INTO orgs (id) VALUES (NULL)"] {
        assert!(!is_outage(app.sql(faulty).await.unwrap_err()), "{faulty}");
    }

    let read_only = match app.sqlite_file() {
        Some(_) => "PRAGMA query_only = ON; DELETE FROM orgs",
        None => "BEGIN READ ONLY; DELETE FROM orgs",
    };
    assert!(is_outage(app.sql(read_only).await.unwrap_err()));

    if app.sqlite_file().is_none() {
        let mut conn = <sqlx::PgConnection as sqlx::Connection>::connect(app.database.url()).await.unwrap();
        let too_few_arguments = sqlx::query("SELECT $1::text, $2::text").bind("one").execute(&mut conn).await;
        assert!(!is_outage(too_few_arguments.unwrap_err()));
        assert!(is_outage(app.sql("SELECT pg_terminate_backend(pg_backend_pid())").await.unwrap_err()));
    }
}

#[tokio::test]
async fn more_requests_at_once_than_there_are_connections_all_finish() {
    let app = TestApp::with_settings(|settings| settings.sweep_batch = 1).await;
    let mut people = Vec::new();
    for number in 0..12 {
        people.push(app.sign_in(&person(&format!("user{number}"), &["ops"])).await);
    }
    app.map("ops", "operator").await;
    app.advance(301);

    let reads = join_all(people.iter().chain(&people).map(Caller::roles));
    let writes = join_all((0..12).map(async |number| app.map(&format!("team{number}"), "developer").await));
    let previews =
        join_all((0..12).map(|_| app.admin.post("oidc/preview", json!({"create": [rule("ops", "auditor")]}))));
    let (reads, _, previews) = tokio::join!(reads, writes, previews);

    assert!(reads.iter().all(|roles| roles == &["member", "operator"]));
    assert!(previews.iter().all(|preview| preview.expect(200)["usersChanged"] == 12));
}
