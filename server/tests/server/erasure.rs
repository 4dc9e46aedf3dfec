//! What is left of a user who has been deleted, outside the audit log.

use crate::harness::*;

#[tokio::test]
async fn their_values_and_name_leave_the_alerts_and_sqlites_files() {
    let app = TestApp::start().await;
    app.map("it", "admin").await;
    app.sign_in(&person("bob", &["it"])).await;
    let notes = "a-private-note ".repeat(2000);
    let ada = app.sign_in(&with(&person("ada", &["it", "a-private-group"]), json!({"notes": notes}))).await;
    let mentions = async || app.count("alerts WHERE message LIKE '%a-private-group%' OR message LIKE '%ada@%'").await;
    let url = app.database.url();
    let files =
        Vec::from_iter(url.strip_prefix("sqlite://").iter().flat_map(|it| [it.to_string(), format!("{it}-wal")]));
    // Reading a file in this process would drop SQLite's locks on it.
    let is_on_disk = || {
        let grep =
            |file: &String| std::process::Command::new("grep").args(["-qs", "a-private-", file]).status().unwrap();
        files.iter().any(|file| grep(file).success())
    };
    assert_eq!((mentions().await, is_on_disk()), (2, !files.is_empty()));

    app.admin.delete(&ada.user_path().await).await.expect(204);

    assert_eq!((mentions().await, is_on_disk()), (0, false));
    let left = each(app.admin.list("alerts").await, "/message").join(" ");
    assert!(left.contains("A deleted user gained") && left.contains("bob@"), "{left}");
}
