//! Where the style sheet comes from: the binary, unless the demo is given a folder.

use std::fs;

use reqwest::Response;

use crate::process::{Browser, Machine, Page, location};

const EDIT: &str = ".sample-edit { color: teal }";

fn machine_with_styles() -> Machine {
    let machine = Machine::bare();
    fs::create_dir(machine.path("style")).unwrap();
    for file in fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/style")).unwrap().map(Result::unwrap) {
        fs::copy(file.path(), machine.path("style").join(file.file_name())).unwrap();
    }
    machine
}

async fn style_sheet_of(browser: &Browser, page: &str) -> Response {
    let address = Page::of(browser.get(page).await).await.attribute("link[rel=stylesheet]", "href").unwrap();
    browser.get(&address).await
}

#[tokio::test]
async fn an_edit_in_the_style_folder_shows_on_reload() {
    let machine = machine_with_styles();
    let (demo, server) = (machine.start("demo --style-dir style"), machine.start("serve"));
    let browser = demo.browser();
    let embedded = style_sheet_of(&server.browser(), "/sign-in").await;
    let from_disk = style_sheet_of(&browser, "/sign-in").await;
    assert_ne!(from_disk.url().path(), embedded.url().path(), "a cached copy of the embedded one is not used");
    assert_eq!(from_disk.text().await.unwrap(), embedded.text().await.unwrap());

    fs::write(machine.path("style/base.css"), EDIT).unwrap();

    let chooser = location(&browser.get("/auth/login/keycloak").await);
    for page in ["/sign-in", "/demo/app", &chooser] {
        let sheet = style_sheet_of(&browser, page).await;
        assert_eq!(sheet.headers()["cache-control"], "no-store");
        assert_eq!(sheet.headers()["content-type"], "text/css; charset=utf-8");
        assert!(sheet.text().await.unwrap().contains(EDIT), "{page}");
    }
    fs::remove_file(machine.path("style/base.css")).unwrap();
    assert_eq!(style_sheet_of(&browser, "/sign-in").await.status(), 500);
}

#[tokio::test]
async fn without_the_flag_a_style_folder_is_ignored() {
    let machine = machine_with_styles();
    fs::write(machine.path("style/base.css"), EDIT).unwrap();
    for subcommand in ["serve", "demo"] {
        let server = machine.start(subcommand);
        let sheet = style_sheet_of(&server.browser(), "/sign-in").await;
        assert_eq!(sheet.headers()["cache-control"], "public, max-age=31536000, immutable");
        assert!(!sheet.text().await.unwrap().contains(EDIT), "{subcommand}");
    }
    assert!(machine.fail("serve --style-dir style").contains("unexpected argument"));
}

#[test]
fn a_style_folder_without_the_files_is_refused_at_the_start() {
    assert!(Machine::bare().fail("demo --style-dir missing").contains("cannot read missing/tokens.css"));
}
