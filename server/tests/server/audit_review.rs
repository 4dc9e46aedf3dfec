//! Reading the audit log: filters, exports, and who held a role on a date.

use rolecall_server::access;

use crate::harness::*;

#[tokio::test]
async fn events_are_filtered_by_type_person_actor_role_rule_and_date() {
    let app = TestApp::start().await;
    let rule = app.map("ops", "operator").await;
    let ada = app.sign_in(&person("ada", &["ops"])).await.id().await;
    app.advance(100);
    let midway = app.time(-50);
    app.sign_in(&person("bob", &[])).await;
    let first_sign_in = ["access.changed", "login.succeeded", "user.provisioned"];
    let cases: [(String, &[&str]); 9] = [
        ("type=mapping,provider.created".into(), &["mapping.created", "provider.created"]),
        (format!("type=login.succeeded&userId={ada}"), &["login.succeeded"]),
        ("person=BOB@".into(), &first_sign_in),
        (format!("actorId={ada}"), &first_sign_in),
        ("role=operator".into(), &["access.changed", "mapping.created", "role.created"]),
        (format!("ruleId={rule}"), &["access.changed", "mapping.created"]),
        (format!("from={midway}"), &first_sign_in),
        (format!("to={midway}&type=login"), &["login.succeeded"]),
        ("providerId=corp&type=user".into(), &["user.provisioned", "user.provisioned"]),
    ];

    for (filter, expected) in cases {
        assert_eq!(each(app.admin.list(&format!("audit?{filter}")).await, "/type"), expected, "{filter}");
    }
    app.admin.get("audit?type=nothing").await.blames(422, "type");
    app.admin.get("audit?from=yesterday").await.blames(422, "from");
    assert!(app.admin.get("audit?to=2030-01-31T17:00:00+02:00").await.text.contains("`+` written as `%2B`"));
}

#[tokio::test]
async fn the_exports_hold_every_matching_event_oldest_first() {
    let app = TestApp::start().await;
    let rules = (0..600).map(|number| serde_json::from_value(rule(&format!("team{number}"), "member")).unwrap());
    let draft = rolecall_server::mappings::Draft { create: rules.collect(), ..Default::default() };
    let actor = rolecall_server::Actor::command_line();
    rolecall_server::mappings::apply(app.app(), &actor, draft, Default::default()).await.unwrap();
    let oldest_first: Vec<Value> = app.events("mapping").await.into_iter().rev().collect();

    let lines = app.admin.get("audit/export.jsonl?type=mapping").await;
    let table = csv_rows(&app.admin.get("audit/export.csv?type=mapping").await);

    assert_eq!(oldest_first.len(), 600);
    assert_eq!(lines.text.lines().map(|line| line.parse().unwrap()).collect::<Vec<Value>>(), oldest_first);
    assert_eq!(each(&table, "/hash"), each(&oldest_first, "/hash"));
    assert_says(lines.header("content-disposition"), "attachment");
}

#[tokio::test]
async fn no_cell_of_a_csv_export_runs_as_a_formula() {
    let app = TestApp::start().await;
    for (number, name) in ["=1+1", "+1", "-1", "@SUM(1)", " =1", "a;=1", "\"=1\", b"].into_iter().enumerate() {
        app.sign_in(&with(&person(&format!("user{number}"), &[]), json!({"name": name}))).await;
    }

    for path in ["audit/export.csv?type=login", "roles/member/holders.csv"] {
        let names = each(csv_rows(&app.admin.get(path).await), "/user");
        assert_eq!((names.len(), names[0].as_str()), (7, "'=1+1 (user0@example.com)"));
        for part in names.iter().flat_map(|name| name.split(';')) {
            assert!(!part.trim_start().starts_with(['=', '+', '-', '@']), "{path}: {part}");
        }
    }
}

#[tokio::test]
async fn who_held_a_role_on_a_date_and_why_outlives_the_rule_and_the_user() {
    let app = TestApp::start().await;
    let rule = app.map("ops", "operator").await;
    let (ada, bob) = (app.sign_in(&person("ada", &["ops"])).await, app.sign_in(&person("bob", &[])).await);
    let ids = [ada.id().await, bob.id().await];
    app.advance(100);
    app.give(&bob, "operator").await;
    app.advance(100);
    app.admin.delete(&rule_path(&rule)).await.expect(204);
    app.admin.delete(&format!("users/{}", ids[1])).await.expect(204);
    let holders = async |ago: i64| app.admin.list(&format!("roles/operator/holders?at={}", app.time(-ago))).await;

    assert!(holders(1000).await.is_empty() && holders(0).await.is_empty());
    assert_eq!(each(holders(150).await, "/userId"), ids[..1]);
    let both = holders(50).await;
    assert_eq!(each(&both, "/userId"), ids);
    assert_has(&both[0]["reasons"][0]["source"], json!({"type": "rule", "ruleId": rule, "value": "ops"}));
    assert_has(&both[1]["reasons"][0]["source"], json!({"type": "admin", "by": "sample admin"}));
    let table = csv_rows(&app.admin.get(&format!("roles/operator/holders.csv?at={}", app.time(-50))).await);
    assert_eq!(each(table, "/source"), ["rule", "admin"]);
}

#[tokio::test]
async fn a_grant_is_held_until_its_end_date_however_late_the_sweep_comes() {
    let app = TestApp::start().await;
    let user = app.sign_in(&person("ada", &[])).await.user_path().await;
    app.admin.put(&format!("{user}/roles/operator"), json!({"expiresAt": app.time(100)})).await.expect(204);
    let [during, after] = [50, 500].map(|seconds| format!("roles/operator/holders?at={}", app.time(seconds)));
    assert!(app.admin.list(&after).await.is_empty());

    app.advance(1000);
    assert_eq!(access::sweep_batch(app.app()).await.unwrap(), 1);

    let reason = app.admin.list(&during).await[0]["reasons"][0].clone();
    assert_eq!(reason["until"], reason["expiresAt"]);
    assert!(app.admin.list(&after).await.is_empty());
}

#[tokio::test]
async fn a_review_over_a_period_lists_whoever_held_the_role_at_any_time_in_it() {
    let app = TestApp::start().await;
    app.map("ops", "operator").await;
    let id = app.sign_in(&person("ada", &["ops"])).await.id().await;
    app.advance(100);
    app.sign_in(&person("ada", &[])).await;
    let review = async |from: i64, to: i64| {
        app.admin.get(&format!("roles/operator/holders?from={}&to={}", app.time(from), app.time(to))).await
    };

    assert_eq!(each(review(-1000, 1000).await.expect(200), "/userId"), [id]);
    assert_eq!(review(-1000, -500).await.expect(200), json!([]));
    assert_eq!(review(1, 1000).await.expect(200), json!([]));
    review(1000, 1).await.blames(422, "to");
}

#[tokio::test]
async fn the_record_follows_on_across_a_rename_and_current_holdings_have_current_names() {
    let app = TestApp::start().await;
    app.role("viewer", &[]).await;
    app.map("finance", "viewer").await;
    let ada = app.sign_in(&person("ada", &["finance", "audit"])).await;
    app.admin.edit("roles/viewer", json!({"name": "payer"})).await.expect(200);
    assert_eq!(each(csv_rows(&app.admin.get("roles/payer/holders.csv").await), "/held"), ["payer"]);
    // A second reason for the same role writes no event.
    app.map("audit", "payer").await;
    for role in ["developer", "operator"] {
        app.give(&ada, role).await;
    }
    app.sign_in(&with(&person("ada", &["finance"]), json!({"name": "Sample Ada Renamed"}))).await;
    assert_says(&app.admin.list("roles/payer/holders").await[0]["userName"], "Renamed");
    app.sign_in(&person("ada", &[])).await;

    let events = app.events("access.changed").await;
    assert_eq!(events.len(), 4);
    for pair in events.windows(2) {
        assert_eq!(pair[0]["before"], pair[1]["after"]);
    }
    assert_eq!(each(&events[0]["cause"]["lost"], "/target/name"), ["payer"]);
}

#[tokio::test]
async fn the_review_dates_a_change_from_when_it_was_made_before_and_after_the_sweep() {
    let app = TestApp::with_settings(|settings| settings.sweep_batch = 2).await;
    let (ops, eng) = (app.map("ops", "operator").await, app.map("eng", "developer").await);
    for number in 0..9 {
        app.sign_in(&person(&format!("user-{number}"), &["ops", "eng"])).await;
    }
    let mut moments = vec![app.time(5)];
    for change in [Some(&ops), Some(&eng), None] {
        app.advance(10);
        match change {
            Some(rule) => drop(app.admin.delete(&rule_path(rule)).await.expect(204)),
            None => drop(app.map("ops", "auditor").await),
        }
        moments.push(app.time(5));
    }
    app.advance(60);
    for is_swept in [false, true] {
        for (role, expected) in [("operator", [9, 0, 0, 0]), ("developer", [9, 9, 0, 0]), ("auditor", [0, 0, 0, 9])] {
            for (at, expected) in moments.iter().zip(expected) {
                let mut next = Some(format!("roles/{role}/holders?limit=4&at={}", encode(at)));
                let mut holders = 0;
                while let Some(page) = next {
                    let reply = app.admin.get(&page).await;
                    holders += reply.expect(200).as_array().unwrap().len();
                    next = reply.next_page();
                }
                assert_eq!(holders, expected, "{role} at {at}; swept: {is_swept}");
            }
        }
        app.sweep().await;
    }
    let (last, made) = (app.last_event("access.changed").await, app.last_event("mapping.created").await);
    assert_eq!(last["cause"]["effectiveAt"], made["at"]);
}

#[tokio::test]
async fn what_was_held_between_two_changes_is_recorded_though_the_sweep_came_after_both() {
    let app = TestApp::with_settings(|settings| settings.sweep_batch = 1).await;
    for number in 0..8 {
        app.sign_in(&person(&format!("user-{number}"), &["ops"])).await;
    }
    let mut moments = Vec::new();
    let mut note = |holders: usize| {
        moments.push((app.time(5), holders));
        app.advance(10);
    };
    let rule = rule_path(&app.map("ops", "operator").await);
    note(8);
    app.admin.edit("roles/operator", json!({"description": "Runs things"})).await.expect(200);
    note(8);
    app.admin.delete(&rule).await.expect(204);
    note(0);
    app.admin.post("policy/revert", json!({"seq": app.last_event("mapping.deleted").await["seq"]})).await.expect(200);
    note(8);
    app.admin.delete("roles/operator?deleteRules=true").await.expect(204);
    note(0);
    app.admin.post("policy/revert", json!({"seq": app.last_event("role.deleted").await["seq"]})).await.expect(200);
    note(8);

    // This node has seen none of those versions of the policy.
    let other = app.another_node().await;
    for is_swept in [false, true] {
        for (at, expected) in &moments {
            let holders = app.admin.list(&format!("roles/operator/holders?at={}", encode(at))).await;
            assert_eq!(holders.len(), *expected, "at {at}; swept: {is_swept}");
        }
        while access::sweep_batch(&other.app).await.unwrap() > 0 {}
    }
    let events = app.admin.list("audit?type=access.changed&limit=100").await;
    assert_eq!(events.len(), 8 * 6, "a first sign-in and five changes each");
}

#[tokio::test]
async fn a_default_role_that_is_taken_away_and_added_again_was_held_until_it_was_taken_away() {
    let app = TestApp::build(json!({"sync": "additive"}), |settings| settings.sweep_batch = 1).await;
    for number in 0..6 {
        app.sign_in(&person(&format!("user-{number}"), &[])).await;
    }
    app.role("unrelated", &[]).await;
    let at = encode(&app.time(5));
    app.advance(10);
    for roles in [json!([]), json!(["member"])] {
        app.admin.put(CORP, json!({"defaultRoles": roles})).await.expect(200);
    }
    for is_swept in [false, true] {
        assert_eq!(app.admin.list(&format!("roles/member/holders?at={at}")).await.len(), 6, "swept: {is_swept}");
        assert!(app.admin.list("roles/member/holders").await.is_empty());
        app.sweep().await;
    }
}
