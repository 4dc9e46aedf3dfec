//! Finding, sorting and exporting users.

use crate::harness::*;

async fn with_names(names: &[&str]) -> TestApp {
    let app = TestApp::start().await;
    for (number, name) in names.iter().enumerate() {
        app.sign_in(&with(&person(&format!("user{number}"), &["ops"]), json!({"name": name}))).await;
        app.advance(1);
    }
    app
}

async fn all_pages(app: &TestApp, query: &str) -> Vec<String> {
    let (mut names, mut next) = (Vec::new(), Some(format!("users?limit=2&{query}")));
    while let Some(page) = next {
        let reply = app.admin.get(&page).await;
        names.extend(each(reply.expect(200), "/name"));
        next = reply.next_page();
    }
    names
}

#[tokio::test]
async fn a_search_takes_words_in_any_order_and_ignores_accents() {
    let app = with_names(&["Ben Sample", "Zoë Müller-Sample", "100% Sample"]).await;

    for (typed, expected) in [
        ("sample ben", &["Ben Sample"][..]),
        ("Sample, Ben", &["Ben Sample"]),
        ("muller zoe", &["Zoë Müller-Sample"]),
        ("MÜLLER user1@", &["Zoë Müller-Sample"]),
        ("bén", &["Ben Sample"]),
        ("%", &["100% Sample"]),
        ("ben zoe", &[]),
    ] {
        assert_eq!(all_pages(&app, &format!("q={}", encode(typed))).await, expected, "{typed}");
    }
}

#[tokio::test]
async fn each_order_lists_everyone_once_across_pages() {
    let created = ["Zed", "Émile", "ada", "Eve", "Eve"];
    let app = with_names(&created).await;

    assert_eq!(all_pages(&app, "").await, created);
    assert_eq!(all_pages(&app, "sort=name").await, ["ada", "Émile", "Eve", "Eve", "Zed"]);
    assert_eq!(all_pages(&app, "sort=-name&q=user").await, ["Zed", "Eve", "Eve", "Émile", "ada"]);
    assert_eq!(all_pages(&app, "sort=confirmedAt").await, created);
    assert_eq!(all_pages(&app, "sort=-confirmedAt").await, ["Eve", "Eve", "ada", "Émile", "Zed"]);
    app.admin.get("users?sort=height").await.blames(422, "sort");
}

#[tokio::test]
async fn a_sorted_list_does_not_end_in_silence_at_a_user_who_has_been_deleted() {
    let app = with_names(&["Ada", "Ben", "Cleo"]).await;
    let first = app.admin.get("users?sort=name&limit=1").await;

    app.admin.delete(&format!("users/{}", text(&first.json[0]["id"]))).await.expect(204);

    app.admin.get(&first.next_page().unwrap()).await.blames(422, "after");
}

#[tokio::test]
async fn the_export_follows_the_filter_and_keeps_names_as_text() {
    let app = with_names(&["=1+1", "Zoë Sample"]).await;
    app.map("ops", "operator").await;

    let all = csv_rows(&app.admin.get("users/export.csv").await);
    let found = csv_rows(&app.admin.get("users/export.csv?q=zoe").await);

    assert_eq!(each(&all, "/Name"), ["'=1+1", "Zoë Sample"]);
    assert_eq!(found, all[1..]);
    assert_has(&found[0], json!({"Email": "user1@example.com", "Status": "Active", "Roles": "member, operator"}));
}
