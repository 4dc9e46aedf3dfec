//! The demo, and the wall between it and `serve`.

use std::{fs, os::unix::fs::PermissionsExt, time::Duration};

use reqwest::Method;
use serde_json::json;

use crate::process::{Browser, Machine, Page, location};

#[tokio::test]
async fn each_shape_of_claims_is_mapped_through_a_code_flow() {
    let machine = Machine::bare();
    let demo = machine.start("demo");
    for (provider, login, roles) in [
        ("keycloak", "ada", json!(["admin", "developer", "member"])),
        ("keycloak", "dev", json!(["developer", "member"])),
        ("entra", "gus", json!(["billing-approver", "billing-viewer", "member"])),
        ("entra", "hana", json!(["billing-viewer", "member"])),
        ("okta", "ivo", json!(["member", "support-agent"])),
        ("cognito", "max", json!(["billing-viewer", "member"])),
    ] {
        assert_eq!(demo.demo_person(provider, login).await.json("/api/v1/me").await["roles"], roles, "{login}");
    }
    let org = &demo.demo_person("auth0", "kit").await.json("/api/v1/me").await["orgs"][0];
    assert_eq!((&org["name"], &org["groups"]), (&json!("Example Retail"), &json!(["admin"])));
    assert_eq!(demo.demo_person("keycloak", "fay").await.get("/api/v1/me").await.status(), 401);
}

#[tokio::test]
async fn the_demo_prints_one_address_ignores_the_configured_database_and_leaves_nothing_behind() {
    let machine = Machine::bare()
        .with("ROLECALL_DATABASE_URL", "sqlite://real.db")
        .with("ROLECALL_PUBLIC_URL", "https://real.example");
    let demo = machine.start("demo");
    assert!(demo.url.starts_with("http://127.0.0.1:"));
    let (stopped_cleanly, printed) = demo.stop();
    assert!(stopped_cleanly);
    assert_eq!(printed.matches("http").count(), 1, "{printed}");
    assert_eq!(fs::read_dir(machine.path("")).unwrap().count(), 0);
}

const KEPT_DEMO: &str = "demo --data-dir data";

/// Signs in to the sample application, and returns the claims that it shows.
async fn sample_application_claims(browser: &Browser) -> String {
    let mut response = browser.get("/demo/app/sign-in").await;
    for _ in ["authorize", "callback", "home"] {
        response = browser.get(&location(&response)).await;
    }
    Page::of(response).await.text("pre")
}

#[tokio::test]
async fn a_kept_demo_restarts_with_its_data_and_a_session_that_passes_rechecks() {
    let machine = Machine::bare();
    let first = machine.start(KEPT_DEMO);
    let (ada, url) = (first.demo_person("keycloak", "ada").await, first.url.clone());
    let edit = ada.request(Method::PUT, "/api/v1/admin/oidc/providers/keycloak").json(&json!({"recheckSeconds": 1}));
    assert_eq!(edit.send().await.unwrap().status(), 200);
    let sessions = format!("/api/v1/admin/users/{}/sessions", ada.json("/api/v1/me").await["id"].as_str().unwrap());
    let (rules, keys) = (ada.json("/api/v1/admin/oidc/mappings").await, ada.json("/demo/keycloak/keys").await);
    let before = ada.json(&sessions).await[0].take();
    assert!(first.stop().0);
    tokio::time::sleep(Duration::from_secs(1)).await;

    let second = machine.start(KEPT_DEMO);

    assert_eq!(second.url, url);
    let after = ada.json(&sessions).await[0].take();
    assert_eq!((&after["id"], &after["current"]), (&before["id"], &json!(true)));
    assert_ne!(after["checkedAt"], before["checkedAt"], "the provider has confirmed the session again");
    assert_eq!(after["failingSince"], json!(null));
    assert_eq!(ada.json("/demo/keycloak/keys").await, keys);
    assert_eq!(ada.json("/api/v1/admin/oidc/mappings").await, rules);
    assert!(sample_application_claims(&ada).await.contains("ada@example.com"));
    assert_eq!(second.demo_person("entra", "gus").await.get("/api/v1/me").await.status(), 200);
    for private in ["data/demo.db", "data/demo.key", "data/demo.json"] {
        assert_eq!(machine.path(private).metadata().unwrap().permissions().mode() & 0o777, 0o600, "{private}");
    }
}

#[tokio::test]
async fn a_kept_demo_whose_first_run_did_not_finish_starts_afresh() {
    let machine = Machine::bare();
    drop(machine.start(KEPT_DEMO));
    fs::remove_file(machine.path("data/demo.json")).unwrap();

    let demo = machine.start(KEPT_DEMO);

    let applications = demo.demo_person("keycloak", "ada").await.json("/api/v1/applications").await;
    assert_eq!(applications.as_array().unwrap().len(), 1);
}

#[test]
fn a_kept_demo_refuses_a_second_process_and_another_address() {
    let machine = Machine::bare();
    let demo = machine.start(KEPT_DEMO);
    assert!(machine.fail(KEPT_DEMO).contains("another demo is using data"));
    drop(demo);
    for other in ["127.0.0.1:1", "0.0.0.0:0"] {
        assert!(machine.fail(&format!("{KEPT_DEMO} --listen {other}")).contains("delete that folder"), "{other}");
    }
}

#[test]
fn the_demo_leaves_a_folder_with_other_files_alone() {
    let machine = Machine::bare().with("ROLECALL_DATABASE_URL", "sqlite://demo.db");
    machine.run("token create --name real --role admin");

    assert!(machine.fail("demo --data-dir .").contains("files that are not a demo's"));

    assert!(machine.run("token list").contains("real (admin)"));
}

#[test]
fn the_demo_refuses_any_address_but_loopback() {
    assert!(Machine::bare().fail("demo --listen 0.0.0.0:0").contains("loopback only"));
}

#[tokio::test]
async fn serve_has_none_of_the_demos_routes_or_providers() {
    let machine = Machine::with_database().await;
    let server = machine.start("serve");
    for path in [
        "/demo/keycloak/.well-known/openid-configuration",
        "/demo/keycloak/keys",
        "/auth/login/keycloak",
        "/v1.0/me/transitiveMemberOf",
    ] {
        assert_eq!(server.browser().get(path).await.status(), 404, "{path}");
    }
}
