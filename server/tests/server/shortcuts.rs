//! What stands in for slow work gives the same answers as that work would.

use std::collections::BTreeSet;

use rolecall_engine::TargetType;
use rolecall_server::{Actor, access, audit, overview, users};

use crate::harness::*;

#[tokio::test]
async fn the_running_totals_agree_with_the_records() {
    let (app, operator, mut dice) = (TestApp::start().await, Actor::command_line(), Dice(7));
    for round in 0..30 {
        app.sign_in(&dice.person(&format!("user{}", round % 9))).await;
        app.admin.post("oidc/mappings", dice.rule()).await;
        let id = text(&dice.pick(&app.users().await)["id"]);
        match dice.below(6) {
            0 => users::delete(app.app(), &operator, &id, Default::default()).await.unwrap(),
            1 => _ = app.admin.put(&format!("users/{id}/roles/operator"), json!({})).await.expect(204),
            2 => {
                _ = app.admin.delete(&rule_path(&text(&dice.pick(&app.admin.list("oidc/mappings").await)["id"]))).await
            }
            _ => app.advance(400),
        }
    }

    for (kind, list) in [(TargetType::Role, "roles"), (TargetType::Group, "groups")] {
        for id in each(app.admin.list(list).await, "/id") {
            let holders = access::holders(app.app(), &operator, (kind, &id), Default::default(), None, None).await;
            let counted = overview::holder_counts(app.app(), &operator, &[&id]).await.unwrap();
            assert_eq!(counted.get(&id).map_or(0, |count| *count as usize), holders.unwrap().items.len(), "{id}");
        }
    }
    app.assert_activity_is_counted().await;
}

#[tokio::test]
async fn any_mix_of_audit_filters_finds_what_each_finds_alone_even_after_the_clock_was_set_back() {
    let (app, mut dice) = (TestApp::start().await, Dice(3));
    let (rule, mut times) = (app.map("eng", "developer").await, Vec::new());
    for round in 0..24 {
        app.sign_in(&dice.person(&format!("user{}", round % 5))).await;
        app.advance(dice.pick(&[-2000, 100, 700, 1500]));
        times.push(app.time(0));
    }
    let all = app.admin.list("audit?limit=1000").await;
    let found = async |query: &str| {
        let events = app.admin.list(&format!("audit?limit=1000&{query}")).await;
        BTreeSet::from_iter(events.iter().map(|event| event["seq"].as_i64().unwrap()))
    };
    let user = text(&app.users().await[1]["id"]);
    let mut filters = vec![
        ("type=access,login".to_owned(), None),
        ("role=developer".to_owned(), None),
        ("providerId=corp".to_owned(), None),
        ("person=user1".to_owned(), None),
        (format!("ruleId={rule}"), None),
        (format!("userId={user}"), None),
        (format!("actorId={user}"), None),
    ];
    filters.extend([
        (format!("from={}", times[8]), Some((&times[8], true))),
        (format!("to={}", times[16]), Some((&times[16], false))),
    ]);

    for (index, (one, bound)) in filters.iter().enumerate() {
        let alone = found(one).await;
        assert!(!alone.is_empty() && alone.len() < all.len(), "{one}");
        if let Some((time, is_from)) = bound {
            let parse = |time: &str| time.parse::<rolecall_engine::Timestamp>().unwrap();
            let within = all.iter().filter(|event| (parse(&text(&event["at"])) >= parse(time)) == *is_from);
            assert_eq!(alone, within.map(|event| event["seq"].as_i64().unwrap()).collect(), "{one}");
        }
        for (other, _) in &filters[..index] {
            assert_eq!(found(&format!("{one}&{other}")).await, &alone & &found(other).await, "{one}&{other}");
        }
    }
}

#[tokio::test]
async fn a_name_that_fits_many_users_finds_the_same_events_and_a_long_chart_says_that_it_stops() {
    let app = TestApp::start().await;
    app.sign_in(&person("ada", &[])).await;
    let among_few = app.admin.list("audit?person=ada").await;
    app.sql(
        "WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 6000)
         INSERT INTO audit_events SELECT 1000 + i, 0, 'login.refused', NULL, 'flood', '{}', '' FROM n;
         INSERT INTO users (id, issuer, subject, email_verified, search, disabled, mapped, is_admin, policy_version,
                            created_at, last_sign_in_at)
         SELECT 'u' || seq, 'other', 'u' || seq, FALSE, 'adam', FALSE, FALSE, FALSE, 0, 0, 0 FROM audit_events",
    )
    .await
    .unwrap();

    assert_eq!((among_few.len(), app.admin.list("audit?person=ada").await), (3, among_few));
    let filter = audit::Filter { actor_id: Some("flood".into()), ..Default::default() };
    let activity = audit::activity(app.app(), &Actor::command_line(), &filter).await.unwrap();
    assert_eq!((activity.is_complete, activity.counts.values().sum()), (false, audit::MOST_CHARTED as i64));
}

#[tokio::test]
async fn a_preview_heeds_a_deny_of_a_group_that_the_draft_would_make() {
    let app = TestApp::start().await;
    let squad = json!({"claimPath": "groups", "match": "regex", "targetType": "group", "targetTemplate": "squad-$1"});
    app.create("oidc/mappings", with(&squad, json!({"claimValue": "not-(.+)", "effect": "deny"}))).await;
    app.sign_in(&person("ada", &["team-blue"])).await;
    app.sign_in(&person("bob", &["team-blue", "not-blue"])).await;

    let draft = json!({"create": [with(&squad, json!({"claimValue": "team-(.+)", "autoCreate": true}))]});
    assert_eq!(each(&app.admin.post("oidc/preview", draft).await.expect(200)["changes"], "/subject"), ["ada"]);
}

#[tokio::test]
async fn a_preview_takes_in_users_with_large_claims_a_few_at_a_time_and_misses_none() {
    let app = TestApp::start().await;
    for (number, bytes) in [10, 700_000, 10, 20_000, 700_000, 10, 10, 10].into_iter().enumerate() {
        app.sign_in(&with(&person(&format!("user{number}"), &["ops"]), json!({"note": "é".repeat(bytes / 2)}))).await;
    }
    let impact = app.admin.post("oidc/preview", json!({"create": [rule("ops", "operator")]})).await.expect(200);
    assert_eq!(each(&impact["changes"], "/userId"), each(app.users().await, "/id"));
}

#[tokio::test]
async fn an_export_of_a_period_does_not_depend_on_the_running_totals() {
    let app = TestApp::start().await;
    app.sql("DELETE FROM audit_activity").await.unwrap();
    let exported = app.admin.get("audit/export.jsonl?from=2020-01-01T00:00:00Z").await.text;
    assert_eq!(exported.lines().count(), app.admin.list("audit").await.len());
}
