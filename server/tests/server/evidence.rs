//! Who has a permission, and the access review as a file.

use crate::harness::*;

#[tokio::test]
async fn a_permissions_holders_count_wildcards_and_list_each_person_once_across_pages() {
    let app = TestApp::start().await;
    for (role, permission) in
        [("approver", "payments:approve"), ("treasurer", "payments:*"), ("root", "*"), ("clerk", "payments:read")]
    {
        app.role(role, &[permission]).await;
        app.rule(rule(role, role)).await;
    }
    app.deny("interns", "approver").await;
    let people: [&[&str]; 7] = [
        &["approver"],
        &["clerk"],
        &["approver", "treasurer"],
        &["approver", "interns"],
        &["root"],
        &["treasurer"],
        &["approver"],
    ];
    for (number, groups) in people.into_iter().enumerate() {
        app.sign_in(&person(&number.to_string(), groups)).await;
    }

    for limit in [1, 2, 100] {
        let (mut found, mut next) = (Vec::new(), Some(format!("permissions/payments:approve/holders?limit={limit}")));
        while let Some(page) = next {
            let reply = app.admin.get(&page).await;
            for holder in reply.expect(200).as_array().unwrap() {
                let roles = each(&holder["reasons"], "/target/name").join("+");
                found.push(format!("{} {roles}", &text(&holder["userName"])[7..8]));
            }
            next = reply.next_page();
        }
        assert_eq!(found, ["0 approver", "2 approver+treasurer", "4 root", "5 treasurer", "6 approver"], "{limit}");
    }
    let file = csv_rows(&app.admin.get("access-review.csv?permission=payments:approve").await);
    assert_eq!(each(&file, "/Role or group"), ["approver", "approver", "approver", "root", "treasurer", "treasurer"]);
    app.admin.get("permissions/not%20one/holders").await.blames(422, "permission");
}

#[tokio::test]
async fn a_role_inside_an_organisation_gives_nobody_a_console_permission() {
    let app = TestApp::start().await;
    app.create("orgs", json!({"name": "north"})).await;
    app.rule(with(&rule("north-admins", "admin"), json!({"org": "north"}))).await;
    let ada = app.sign_in(&person("ada", &["north-admins"])).await;

    assert_eq!(each(app.admin.list("roles/admin/holders").await, "/userId"), [ada.id().await]);
    assert!(app.admin.list("permissions/rolecall:read/holders").await.is_empty());
    assert!(csv_rows(&app.admin.get("access-review.csv?permission=rolecall:read").await).is_empty());
}

#[tokio::test]
async fn the_review_of_a_period_has_whoever_held_a_role_in_it_even_one_that_is_gone() {
    let app = TestApp::start().await;
    let rule = app.map("ops", "operator").await;
    app.sign_in(&person("early", &["ops"])).await;
    app.advance(100);
    app.sign_in(&person("early", &[])).await;
    app.advance(100);
    let (from, to) = (app.time(-50), app.time(50));
    app.sign_in(&person("during", &["ops"])).await;
    app.advance(100);
    app.sign_in(&person("late", &["ops"])).await;
    app.admin.delete(&rule_path(&rule)).await.expect(204);
    app.admin.delete("roles/operator").await.expect(204);
    app.sweep().await;

    let reply = app.admin.get(&format!("access-review.csv?from={from}&to={to}")).await;

    let rows = csv_rows(&reply);
    let held = rows.iter().map(|row| format!("{}: {}", text(&row["Role or group"]), text(&row["Person"])));
    assert_eq!(Vec::from_iter(held), ["member: Sample early", "member: Sample during", "operator: Sample during"]);
    assert_has(
        &rows[2],
        json!({
            "Email or subject": "during@example.com",
            "Why": "A rule: their claim groups has ops",
            "Still held": "No",
            "Rule ID": rule,
        }),
    );
    let time = |column: &str| chrono::NaiveDateTime::parse_from_str(&text(&rows[2][column]), "%Y-%m-%d %H:%M:%S");
    assert!((time("Held until (UTC)").unwrap() - time("Held from (UTC)").unwrap()).num_seconds() >= 100);
    assert_has(&rows[0], json!({"Still held": "Yes", "Held until (UTC)": ""}));
}

#[tokio::test]
async fn a_review_that_asks_for_two_things_is_refused() {
    let app = TestApp::start().await;
    app.admin.get("access-review.csv?role=admin&group=authenticated").await.blames(422, "role");
    app.admin.get(&format!("access-review.csv?permission=a:b&from={}", app.time(-5))).await.blames(422, "permission");
    app.admin.get("access-review.csv?role=nobody").await.expect(404);
}

#[tokio::test]
async fn no_cell_of_the_audit_export_is_too_long_for_a_spreadsheet() {
    let app = TestApp::start().await;
    let permissions = Vec::from_iter((0..400).map(|number| format!("{}:{number}", "p".repeat(100))));
    app.create("roles", json!({"name": "wide", "permissions": permissions})).await;

    let rows = csv_rows(&app.admin.get("audit/export.csv?type=role.created").await);
    let exact = app.admin.get("audit/export.jsonl?type=role.created").await.text;

    let longest = rows.last().unwrap().as_object().unwrap().values().map(text).max_by_key(String::len).unwrap();
    assert!((32_000..=32_767).contains(&longest.encode_utf16().count()), "{}", longest.len());
    assert!(longest.ends_with("[cut to fit a spreadsheet's cell]"));
    assert!(permissions.iter().all(|permission| exact.contains(permission)));
}
