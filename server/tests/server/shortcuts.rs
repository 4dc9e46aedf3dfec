//! What stands in for slow work gives the same answers as that work would.

use std::collections::BTreeSet;

use rolecall_engine::TargetType;
use rolecall_server::{Actor, access, audit, mappings, overview, users};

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

/// A draft's rule and an imported one get different ids.
fn without_rule_ids(value: Value) -> Value {
    match value {
        Value::Array(items) => items.into_iter().map(without_rule_ids).collect(),
        Value::Object(members) => members
            .into_iter()
            .filter(|(name, _)| name != "ruleId")
            .map(|(name, it)| (name, without_rule_ids(it)))
            .collect(),
        other => other,
    }
}

/// The full comparison of a dry run evaluates every user under both policies, with their stored grants.
#[tokio::test]
async fn a_preview_that_generalises_over_users_has_the_digest_of_the_full_comparison() {
    let (app, operator, mut dice) = (TestApp::start().await, Actor::command_line(), Dice(11));
    app.create("groups", json!({"name": "builders", "roles": ["developer", "operator"]})).await;
    app.create("groups", json!({"name": "watchers", "roles": ["operator", "auditor"]})).await;
    app.create("orgs", json!({"name": "acme"})).await;
    for number in 0..30 {
        let person = app.sign_in(&dice.person(&format!("user{number}"))).await;
        match number % 10 {
            0 => app.give(&person, "operator").await,
            1 => _ = app.admin.put(&person.user_path().await, json!({"disabled": true})).await.expect(200),
            _ => {}
        }
    }
    let mut changed = 0;
    for _ in 0..60 {
        let (kind, target) = dice.pick(&[
            ("group", "builders"),
            ("group", "watchers"),
            ("group", "authenticated"),
            ("role", "developer"),
            ("role", "operator"),
            ("role", "member"),
        ]);
        let value = dice.pick(&["eng", "ops", "sales", "team-red", "team-blue", "other"]);
        let (effect, org) = (dice.pick(&["grant", "grant", "deny"]), dice.pick(&["", "", "acme"]));
        let file = format!(
            "claimPath,claimValue,targetType,targetId,effect,org\ngroups,{value},{kind},{target},{effect},{org}"
        );
        let full = app.admin.send("POST", "oidc/mappings/import?dryRun=true", file).await.expect(200)["impact"].take();

        let more = json!({"targetType": kind, "effect": effect, "org": Some(org).filter(|org| !org.is_empty())});
        let rule = with(&rule(value, target), more);
        let draft = mappings::Draft::from_json(json!({"create": [rule]})).unwrap();
        let quick = mappings::preview(app.app(), &operator, &draft, 0).await.unwrap();

        assert_has(&full, json!({"digest": quick.digest, "usersChanged": quick.users_changed, "totals": quick.totals}));
        let listed = mappings::preview(app.app(), &operator, &draft, 1000).await.unwrap().changes;
        assert_eq!(without_rule_ids(json!(listed)), without_rule_ids(full["changes"].clone()), "{rule}");
        changed += quick.users_changed;
        if dice.below(3) == 0 {
            app.admin.post("oidc/mappings", rule).await;
        }
    }
    assert!(changed > 100, "{changed}");
}
