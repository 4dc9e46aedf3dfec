//! Noticing what a provider changes: the four alerts, from sign-ins, rechecks and pushes, and the repair of a rename.

use std::ops::Range;

use rolecall_server::{Actor, access::clear_expired, alerts};
use sqlx::{Connection, PgConnection, SqliteConnection};

use crate::harness::*;

const DAY: i64 = 86_400;
const KINDS: [&str; 4] = ["claimMissing", "valueRenamed", "valueMissing", "denyLifted"];

async fn open(app: &TestApp) -> Vec<Value> {
    let mut all = app.admin.list("alerts").await;
    all.retain(|alert| KINDS.iter().any(|kind| alert["type"] == *kind));
    all
}

async fn kinds(app: &TestApp) -> Vec<String> {
    each(open(app).await, "/type")
}

async fn only(app: &TestApp, kind: &str) -> Value {
    let mut all = open(app).await;
    assert_eq!(each(&all, "/type"), [kind]);
    all.remove(0)
}

fn path(alert: &Value) -> String {
    format!("alerts/{}", text(&alert["id"]))
}

/// With no groups, the token has no such claim.
fn someone(number: usize, groups: &[&str]) -> Value {
    let claims = person(&format!("p{number}"), groups);
    if groups.is_empty() { with(&claims, json!({"groups": null})) } else { claims }
}

async fn arrive(app: &TestApp, numbers: Range<usize>, groups: &[&str]) -> Vec<Caller> {
    let mut browsers = Vec::new();
    for number in numbers {
        browsers.push(app.sign_in(&someone(number, groups)).await);
    }
    browsers
}

#[tokio::test]
async fn a_missing_claim_is_one_alert_that_closes_when_the_claim_is_back() {
    let app = TestApp::with_provider(json!({"preset": "okta"})).await;
    let rules = [app.map("eng", "developer").await, app.map("ops", "operator").await];
    arrive(&app, 0..12, &["eng", "ops"]).await;
    arrive(&app, 0..4, &[]).await;
    assert!(open(&app).await.is_empty());
    arrive(&app, 4..12, &[]).await;

    let alert = only(&app, "claimMissing").await;
    let message = "Sample corp stopped sending `groups` for 12 people. 2 rules read it.";
    assert_has(&alert, json!({"providerId": "corp", "claimPath": "groups", "count": 12, "message": message}));
    assert_eq!((each(&alert["rules"], "/id"), each(&alert["users"], "/id").len()), (rules.into(), 12));
    let detail = app.admin.get(&path(&alert)).await.expect(200);
    assert_says(&detail["likelyCause"], "In Okta");
    assert_eq!(each(&detail["people"][0]["lost"], "/target/name"), ["developer", "operator"]);
    assert_has(&detail["totals"][0], json!({"name": "developer", "lost": 12, "gained": 0}));

    // Those who have not been back still lack their values, which is no reason for other alerts.
    arrive(&app, 0..4, &["eng", "ops"]).await;
    assert_eq!(only(&app, "claimMissing").await["count"], 8);
    arrive(&app, 4..6, &["eng", "ops"]).await;
    clear_expired(app.app()).await.unwrap();
    assert!(open(&app).await.is_empty());
    assert_eq!(app.admin.get(&path(&alert)).await.expect(200)["standing"], "recovered");

    arrive(&app, 0..5, &[]).await;
    assert_ne!(only(&app, "claimMissing").await["id"], alert["id"]);
}

#[tokio::test]
async fn a_rename_is_repaired_for_both_names_and_tidied_once_the_old_one_is_gone() {
    let app = TestApp::start().await;
    app.map("finance", "developer").await;
    app.map("staff", "auditor").await;
    app.deny("finance", "auditor").await;
    let unless = json!({"claims": [{"claimPath": "groups", "claimValue": "finance", "negate": true}]});
    app.rule(json!({"claimValue": "staff", "targetId": "operator", "conditions": unless})).await;
    let pattern = app.rule(json!({"claimValue": "financ?", "match": "glob", "targetId": "member"})).await;
    let not_seen_again = arrive(&app, 0..7, &["staff", "finance"]).await.remove(6);
    let moved = arrive(&app, 0..6, &["staff", "money"]).await.remove(0);
    assert_eq!(moved.roles().await, ["auditor", "member", "operator"]);

    assert_eq!(each(app.admin.list("alerts").await, "/type").iter().filter(|it| *it == "unmappedValue").count(), 0);
    assert_eq!(kinds(&app).await, ["valueRenamed", "denyLifted"]);
    let alert = open(&app).await.remove(0);
    let message = "6 people lost `finance` and gained `money`. Update 3 rules? That leaves 1 to edit by hand.";
    assert_has(&alert, json!({"from": "finance", "to": "money", "message": message}));
    assert_eq!(each(&alert["manualRules"], "/id"), [pattern.as_str()]);

    assert_eq!(app.admin.post("oidc/preview", alert["draft"].clone()).await.expect(200)["usersChanged"], 6);
    app.admin.post("oidc/mappings/apply", alert["draft"].clone()).await.expect(200);
    for browser in [&moved, &not_seen_again] {
        assert_eq!(browser.roles().await, ["developer", "member"]);
    }
    assert_says(&only(&app, "valueRenamed").await["message"], "1 rule needs editing by hand");
    app.admin.post(&format!("{}/repair", path(&alert)), json!({})).await.expect(409);
    app.admin.delete(&rule_path(&pattern)).await.expect(204);
    assert!(open(&app).await.is_empty());

    // The rules travel whole through a spreadsheet's file.
    let exported = app.admin.get("oidc/mappings/export.csv").await.text;
    assert_eq!(app.admin.send("POST", "oidc/mappings/import", exported).await.expect(200)["changes"], json!([]));

    let leftovers = async || alerts::leftovers(app.app(), &Actor::command_line()).await.unwrap().len();
    assert_has(&app.admin.get(&path(&alert)).await.expect(200)["leftover"], json!({"rules": 3, "carriers": 1}));
    app.advance(40 * DAY);
    clear_expired(app.app()).await.unwrap();
    assert_eq!(leftovers().await, 0);
    let last = arrive(&app, 6..7, &["staff", "money"]).await.remove(0);
    assert_eq!(leftovers().await, 1);
    app.admin.post(&format!("{}/tidy", path(&alert)), json!({})).await.expect(204);
    assert!(!app.admin.get("oidc/mappings").await.text.contains("finance"));
    assert_eq!((last.roles().await, leftovers().await), (vec!["developer".into(), "member".into()], 0));
}

#[tokio::test]
async fn undoing_a_repair_opens_the_alert_again_and_only_a_rule_editor_can_repair() {
    let app = TestApp::start().await;
    app.map("admins", "admin").await;
    app.role("editor", &["rolecall:read", "rolecall:mappings:write"]).await;
    arrive(&app, 0..5, &["admins"]).await;
    arrive(&app, 0..5, &["root"]).await;
    let repair = format!("{}/repair", path(&only(&app, "valueRenamed").await));
    app.script_with("editor").await.post(&repair, json!({})).await.expect(403);
    app.admin.post(&repair, json!({})).await.expect(204);
    assert!(open(&app).await.is_empty());
    let seq = &app.last_event("mapping.updated").await["seq"];
    app.admin.post("policy/revert?force=true", json!({"seq": seq})).await.expect(200);
    only(&app, "valueRenamed").await;
}

#[tokio::test]
async fn rechecks_on_two_nodes_add_up_whatever_the_shape_of_the_claim() {
    for (rule, [before, after]) in [
        (json!({"claimPath": "@groups"}), [json!({"groups": ["app-eng"]}), json!({"groups": ["app-dev"]})]),
        (json!({"claimPath": "units", "split": ";"}), [json!({"units": "a;eng"}), json!({"units": "a;dev"})]),
        (
            json!({"claimPath": "realm.roles"}),
            [json!({"realm": {"roles": {"eng": 1}}}), json!({"realm": {"roles": {"dev": 1}}})],
        ),
    ] {
        let app = TestApp::with_provider(json!({"stripPrefix": "app-"})).await;
        app.rule(with(&rule, json!({"claimValue": "eng", "targetId": "developer"}))).await;
        let (other, mut browsers) = (app.another_node().await, Vec::new());
        for number in 0..5 {
            browsers.push(app.sign_in(&with(&someone(number, &[]), before.clone())).await);
            app.corp.knows(&with(&someone(number, &[]), after.clone()));
        }
        app.advance_past_recheck();
        for (number, browser) in browsers.iter().enumerate() {
            assert_eq!(browser.via(if number % 2 == 0 { &other } else { &app.node }).roles().await, ["member"]);
        }
        assert_has(&only(&app, "valueRenamed").await, json!({"from": "eng", "to": "dev", "count": 5}));
    }
}

#[tokio::test]
async fn joiners_movers_and_leavers_raise_nothing() {
    let app = TestApp::start().await;
    app.map("eng", "developer").await;
    arrive(&app, 0..22, &["eng"]).await;
    for number in 0..6 {
        arrive(&app, number..number + 1, if number % 2 == 0 { &["sales"] } else { &[] }).await;
        arrive(&app, 10 + 2 * number..12 + 2 * number, &["eng"]).await;
        arrive(&app, 30 + number..31 + number, &["new"]).await;
    }
    clear_expired(app.app()).await.unwrap();
    assert!(open(&app).await.is_empty());
}

#[tokio::test]
async fn a_team_that_joins_another_is_missing_and_stays_dismissed() {
    let app = TestApp::start().await;
    app.map("eng", "developer").await;
    arrive(&app, 0..7, &["eng"]).await;
    arrive(&app, 7..8, &["platform"]).await;
    arrive(&app, 0..5, &["platform"]).await;
    let alert = only(&app, "valueMissing").await;
    assert_has(
        &alert,
        json!({"value": "eng", "to": null, "message": "5 people lost `eng` in `groups`. 1 rule looks for it."}),
    );
    app.admin.delete(&path(&alert)).await.expect(204);
    app.admin.delete(&path(&alert)).await.expect(404);
    arrive(&app, 5..7, &["platform"]).await;
    assert!(open(&app).await.is_empty());
    assert_says(&app.last_event("alert.closed").await["target"]["name"], "lost `eng`");
}

#[tokio::test]
async fn an_alarm_is_withdrawn_when_most_turn_out_to_keep_the_claim() {
    let app = TestApp::start().await;
    app.map("temps", "developer").await;
    arrive(&app, 0..5, &["temps"]).await;
    arrive(&app, 5..10, &["staff"]).await;
    arrive(&app, 0..5, &[]).await;
    let alert = only(&app, "claimMissing").await;
    arrive(&app, 5..10, &["staff"]).await;
    clear_expired(app.app()).await.unwrap();
    only(&app, "valueMissing").await;
    assert_eq!(app.admin.get(&path(&alert)).await.expect(200)["standing"], "withdrawn");
}

/// Twelve pushed people who have signed in, and the group `eng` that they are in.
async fn pushed_team(app: &TestApp, mode: &str) -> (Scim, Vec<String>, String) {
    let (scim, mut ids) = (Scim::connect_in(app, mode).await, Vec::new());
    app.map("eng", "developer").await;
    for number in 0..12 {
        ids.push(scim.user(&format!("p{number}")).await);
    }
    let group = scim.group("eng", &Vec::from_iter(ids.iter().map(String::as_str))).await;
    arrive(app, 0..12, &[]).await;
    (scim, ids, group)
}

#[tokio::test]
async fn a_pushed_rename_is_noticed_also_when_the_group_is_made_again() {
    for (mode, how) in
        [("replace", "rename"), ("merge", "rename"), ("replace", "delete first"), ("merge", "create first")]
    {
        let app = TestApp::start().await;
        let (scim, ids, group) = pushed_team(&app, mode).await;
        let ids = Vec::from_iter(ids.iter().map(String::as_str));
        if how == "rename" {
            scim.patch(&group, json!([{"op": "replace", "path": "displayName", "value": "dev"}])).await;
        } else if how == "create first" {
            scim.group("dev", &ids).await;
            scim.call("DELETE", &group, Value::Null, 204).await;
        } else {
            scim.call("DELETE", &group, Value::Null, 204).await;
            only(&app, "valueMissing").await;
            scim.group("dev", &ids).await;
        }
        let alert = only(&app, "valueRenamed").await;
        assert_has(&alert, json!({"from": "eng", "to": "dev", "count": 12}));
        assert_says(&app.admin.get(&path(&alert)).await.expect(200)["likelyCause"], "pushed");
    }
}

#[tokio::test]
async fn pushed_movers_and_leavers_and_an_admins_own_change_raise_nothing() {
    let app = TestApp::start().await;
    let (scim, ids, group) = pushed_team(&app, "replace").await;
    scim.group("new", &Vec::from_iter(ids[..5].iter().map(String::as_str))).await;
    for id in &ids[..5] {
        scim.member(&group, "remove", id).await;
    }
    assert!(open(&app).await.is_empty());
    app.advance(5 * DAY);
    app.admin.put(SCIM, json!({"groupValue": "externalId"})).await.expect(200);
    app.admin.put(SCIM, json!({"groupValue": "displayName"})).await.expect(200);
    for id in &ids[5..] {
        scim.call("DELETE", &format!("Users/{id}"), Value::Null, 204).await;
    }
    assert!(open(&app).await.is_empty());
}

#[tokio::test]
async fn one_person_is_enough_for_a_lifted_deny_if_they_gain_by_it() {
    let app = TestApp::start().await;
    app.map("eng", "developer").await;
    let deny = app.deny("interns", "developer").await;
    app.deny("interns", "operator").await;
    arrive(&app, 0..3, &["eng", "interns"]).await;
    arrive(&app, 3..4, &["interns"]).await;
    arrive(&app, 3..4, &["other"]).await;
    assert!(open(&app).await.is_empty());

    arrive(&app, 0..1, &["eng"]).await;
    let alert = only(&app, "denyLifted").await;
    assert_eq!(
        alert["message"],
        "Sample p0 (p0@example.com) gained `developer`, because a deny on `interns` in `groups` stopped matching."
    );
    assert_eq!(
        (each(&alert["rules"], "/id"), &alert["eventSeq"]),
        (vec![deny], &app.last_event("access.changed").await["seq"])
    );
    arrive(&app, 1..2, &["eng"]).await;
    assert_has(&only(&app, "denyLifted").await, json!({"id": alert["id"], "count": 2}));
    arrive(&app, 0..2, &["eng", "interns"]).await;
    assert!(open(&app).await.is_empty());

    // Dismissing one person's does not silence the next.
    arrive(&app, 0..1, &["eng"]).await;
    app.admin.delete(&path(&only(&app, "denyLifted").await)).await.expect(204);
    arrive(&app, 2..3, &["eng"]).await;
    assert_eq!(only(&app, "denyLifted").await["count"], 1);
}

#[tokio::test]
async fn a_push_can_lift_a_deny_and_an_admin_who_deletes_one_raises_nothing() {
    let app = TestApp::start().await;
    let (scim, ids, _) = pushed_team(&app, "replace").await;
    let (deny, interns) = (app.deny("interns", "developer").await, scim.group("interns", &[&ids[0], &ids[1]]).await);
    scim.member(&interns, "remove", &ids[0]).await;
    assert_eq!(only(&app, "denyLifted").await["count"], 1);
    app.admin.delete(&rule_path(&deny)).await.expect(204);
    scim.member(&interns, "remove", &ids[1]).await;
    assert!(open(&app).await.is_empty());
}

async fn stored_rows(url: &str) -> i64 {
    let query = "SELECT (SELECT COUNT(*) FROM claim_moves) + (SELECT COUNT(*) FROM drifts)";
    match url.starts_with("sqlite") {
        true => sqlx::query_scalar(query).fetch_one(&mut SqliteConnection::connect(url).await.unwrap()).await.unwrap(),
        false => sqlx::query_scalar(query).fetch_one(&mut PgConnection::connect(url).await.unwrap()).await.unwrap(),
    }
}

#[tokio::test]
async fn an_unchanged_sign_in_stores_nothing_and_what_is_stored_goes_again() {
    let app = TestApp::start().await;
    let rule = app.map("eng", "developer").await;
    let stored = async || stored_rows(app.database.url()).await;
    arrive(&app, 0..6, &["eng", "a"]).await;
    arrive(&app, 0..6, &["a", "eng"]).await;
    assert_eq!(stored().await, 0);
    arrive(&app, 0..6, &["a", "b", "c"]).await;
    assert_eq!(stored().await, 6 * 3 + 1);
    app.admin.delete(&format!("users/{}", text(&app.users().await[0]["id"]))).await.expect(204);
    app.advance(5 * DAY);
    clear_expired(app.app()).await.unwrap();
    assert_eq!((stored().await, &only(&app, "valueMissing").await["count"]), (5 + 1, &json!(5)));

    app.admin.delete(&rule_path(&rule)).await.expect(204);
    app.advance(30 * DAY);
    for _ in 0..2 {
        clear_expired(app.app()).await.unwrap();
    }
    assert_eq!(stored().await, 0);
}

#[tokio::test]
async fn a_repair_says_where_it_could_give_more_than_was_lost() {
    let app = TestApp::start().await;
    app.add_provider("other", json!({})).await;
    app.map("eng", "developer").await;
    let deny = app.deny("interns", "developer").await;
    for prefix in ["", "corp-"] {
        arrive(&app, 0..5, &[&format!("{prefix}eng")]).await;
        arrive(&app, 5..6, &[&format!("{prefix}eng"), &format!("{prefix}interns")]).await;
    }
    app.advance(10 * DAY);
    clear_expired(app.app()).await.unwrap();
    let repair = format!("{}/repair?dryRun=true", path(&only(&app, "valueRenamed").await));
    let warnings =
        async || each(&app.admin.post(&repair, json!({})).await.expect(200)["warnings"], "/message").join(" ");
    assert_says(warnings().await, "Sample p5 (p5@example.com) also lost `interns` in `groups`");
    assert_says(warnings().await, "also count at your other providers");
    app.admin.edit(&rule_path(&deny), json!({"otherValues": ["corp-interns"]})).await.expect(200);
    assert!(!warnings().await.contains("also lost"));
}

#[tokio::test]
async fn a_withdrawn_rename_offers_no_repair() {
    let app = TestApp::start().await;
    app.map("finance", "developer").await;
    arrive(&app, 0..12, &["finance"]).await;
    arrive(&app, 0..5, &["marketing"]).await;
    let alert = path(&only(&app, "valueRenamed").await);
    arrive(&app, 5..12, &["finance"]).await;
    clear_expired(app.app()).await.unwrap();
    assert_has(&app.admin.get(&alert).await.expect(200), json!({"standing": "withdrawn", "draft": null}));
    app.admin.post(&format!("{alert}/repair"), json!({})).await.expect(409);
}

#[tokio::test]
async fn when_the_provider_goes_back_it_is_the_new_name_that_is_tidied_or_repaired() {
    for was_tidied in [false, true] {
        let app = TestApp::start().await;
        let rule = app.map("old", "developer").await;
        arrive(&app, 0..5, &["old"]).await;
        arrive(&app, 0..5, &["new"]).await;
        let alert = path(&only(&app, "valueRenamed").await);
        for step in ["repair", "tidy"].iter().take(1 + usize::from(was_tidied)) {
            app.admin.post(&format!("{alert}/{step}"), json!({})).await.expect(204);
        }
        arrive(&app, 0..5, &["old"]).await;
        if was_tidied {
            assert_has(&only(&app, "valueRenamed").await, json!({"from": "new", "to": "old"}));
        } else {
            app.admin.post(&format!("{alert}/tidy"), json!({})).await.expect(204);
            assert_has(
                &app.admin.get(&rule_path(&rule)).await.expect(200),
                json!({"claimValue": "old", "otherValues": null}),
            );
        }
    }
}

#[tokio::test]
async fn one_push_does_not_delay_a_claim_that_tokens_stop_carrying() {
    let app = TestApp::start().await;
    let (scim, ids, group) = pushed_team(&app, "merge").await;
    scim.member(&group, "remove", &ids[0]).await;
    app.map("staff", "operator").await;
    for number in 12..32 {
        scim.user(&format!("p{number}")).await;
    }
    arrive(&app, 12..32, &["staff"]).await;
    arrive(&app, 12..17, &[]).await;
    only(&app, "claimMissing").await;
}
