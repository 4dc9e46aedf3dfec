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

#[tokio::test]
async fn a_preview_that_generalises_over_users_has_the_digest_of_the_full_comparison() {
    compare_previews(11, false).await;
}

#[tokio::test]
async fn a_preview_that_generalises_knows_whom_a_strict_provider_would_shut_out() {
    assert!(compare_previews(12, true).await > 0);
}

/// The full comparison of a dry run evaluates every user under both policies, with their stored grants. Returns how
/// often someone would be shut out.
async fn compare_previews(seed: u64, strict: bool) -> usize {
    let (app, operator, mut dice) = (TestApp::start().await, Actor::command_line(), Dice(seed));
    app.create("groups", json!({"name": "squad-red", "roles": ["developer"]})).await;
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
    if strict {
        app.map("eng", "developer").await;
        app.map("ops", "operator").await;
        app.admin.edit(CORP, json!({"strict": true})).await.expect(200);
    }
    let (mut changed, mut shut_out) = (0, 0);
    for round in 0..80 {
        let (kind, target) = dice.pick(&[
            ("group", "builders"),
            ("group", "watchers"),
            ("group", "authenticated"),
            ("role", "developer"),
            ("role", "operator"),
            ("role", "member"),
            ("group", "squad-red"),
            ("group", "squad-$1"),
            ("group", "Squad-$1"),
            ("group", "crew-$1"),
        ]);
        let value = dice.pick(&["eng", "ops", "sales", "team-red", "team-blue", "other"]);
        let (effect, org) = (dice.pick(&["grant", "grant", "deny"]), dice.pick(&["", "", "acme"]));
        // At first, while few rules grant anything, a deny can take someone's last grant.
        let is_early = strict && round < 30;
        let (effect, org) = if is_early { ("deny", "") } else { (effect, org) };
        let mut rule = json!({"claimPath": "groups", "claimValue": value, "targetType": kind, "effect": effect});
        if target.contains('$') {
            let pattern = dice.pick(&["team-(.+)", "team-(blue)", "(eng|ops)", "(sales)"]);
            rule = with(&rule, json!({"match": "regex", "claimValue": pattern, "targetTemplate": target}));
            rule["autoCreate"] = (effect == "grant").into();
        } else {
            rule["targetId"] = target.into();
        }
        if !org.is_empty() {
            rule["org"] = org.into();
        }
        let (columns, cells): (Vec<&str>, Vec<String>) = (rule.as_object().unwrap().iter())
            .map(|(name, value)| (name.as_str(), value.as_str().map_or(value.to_string(), str::to_owned)))
            .unzip();
        let file = format!("{}\n{}", columns.join(","), cells.join(","));
        let full = app.admin.send("POST", "oidc/mappings/import?dryRun=true", file).await.expect(200)["impact"].take();

        let draft = mappings::Draft::from_json(json!({"create": [rule]})).unwrap();
        let quick = mappings::preview(app.app(), &operator, &draft, 0).await.unwrap();

        assert_has(&full, json!({"digest": quick.digest, "usersChanged": quick.users_changed, "totals": quick.totals}));
        let listed = mappings::preview(app.app(), &operator, &draft, 1000).await.unwrap().changes;
        assert_eq!(without_rule_ids(json!(listed)), without_rule_ids(full["changes"].clone()), "{rule}");
        changed += quick.users_changed;
        shut_out += listed.iter().filter(|user| user.shut_out).count();
        if !is_early && dice.below(3) == 0 {
            app.admin.post("oidc/mappings", rule).await;
        }
    }
    assert!(changed > 100, "{changed}");
    shut_out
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
