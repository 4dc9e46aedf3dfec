//! Today's code reads the release's rows as the release did, and goes on from them.

use rolecall_engine::text::search_key;
use rolecall_server::{Actor, Rolecall, access, audit, overview};
use serde_json::{Value, json};

use super::{
    assert_contains,
    release::{self, FACTS, Upgraded, fact, read_json},
};
use crate::harness::{SESSION_COOKIE, TestDatabase, each, person, strings, text, with};

#[tokio::test]
async fn the_api_and_scim_give_the_answers_that_the_release_gave() {
    let app = Upgraded::start().await;
    let pusher = app.browser().bearer(&fact("scimToken"));
    for (caller, file) in [(&app.admin, "api-answers.json"), (&pusher, "scim-answers.json")] {
        for (path, expected) in read_json(file).as_object().unwrap() {
            assert_contains(&caller.get(path).await.expect(200), expected, path);
        }
    }
}

#[tokio::test]
async fn each_event_reads_as_it_was_stored_and_the_filters_find_the_same_ones() {
    let (app, database) = (Upgraded::start().await, TestDatabase::create().await);
    let stored = "SELECT at || ' ' || type || ' ' || body FROM audit_events ORDER BY seq DESC";
    let stored = release::load(database.url()).await.texts(stored).await;
    let events = app.admin.list("audit?limit=1000").await;
    assert_eq!(events.len(), stored.len());
    for (event, row) in events.iter().zip(stored) {
        let [at, kind, body] = row.splitn(3, ' ').collect::<Vec<_>>()[..] else { panic!("{row}") };
        let time: chrono::DateTime<chrono::Utc> = text(&event["at"]).parse().unwrap();
        assert_eq!((time.timestamp_millis(), event["type"].as_str()), (at.parse().unwrap(), Some(kind)));
        assert_contains(event, &serde_json::from_str(body).unwrap(), &format!("event {}", event["seq"]));
    }
    for (filter, expected) in read_json("audit-filters.json").as_object().unwrap() {
        let found = app.admin.list(&format!("audit?limit=1000&{filter}")).await;
        assert_eq!(&Value::from_iter(found.iter().map(|event| event["seq"].clone())), expected, "{filter}");
    }
}

#[tokio::test]
async fn each_change_of_access_is_among_the_highlights_or_under_its_cause() {
    let app = Upgraded::start().await;
    let (actor, mut shown, mut before) = (Actor::command_line(), 0, None);
    loop {
        let page = audit::highlights(app.app(), &actor, Default::default(), before, None).await.unwrap();
        let is_change = |it: &&audit::Highlight| it.event.kind.as_str() == "access.changed";
        shown += page.items.iter().filter(is_change).count();
        shown += page.items.iter().map(|it| it.effect_count).sum::<usize>();
        let Some(next) = page.next else { break };
        before = Some(next.parse().unwrap());
    }
    assert!(shown > 0);
    assert_eq!(shown, app.admin.list("audit?limit=1000&type=access.changed").await.len());
}

#[tokio::test]
async fn the_users_are_sorted_by_name_once_the_clean_up_has_run() {
    let app = Upgraded::start().await;

    access::clear_expired(app.app()).await.unwrap();

    let name = |user: &Value| ["name", "email", "subject"].iter().find_map(|it| user[it].as_str()).map(search_key);
    let mut expected = Vec::from_iter(app.admin.list("users").await.iter().map(name));
    expected.sort();
    assert_eq!(Vec::from_iter(app.admin.list("users?sort=name").await.iter().map(name)), expected);
}

#[tokio::test]
async fn the_console_shows_each_object_and_event() {
    let app = Upgraded::start().await;
    let mut pages = Vec::from(
        ["/admin", "/admin/audit", "/admin/map", "/admin/tokens", "/admin/mappings/unmapped"].map(String::from),
    );
    for (list, section) in [
        ("users", "users"),
        ("roles", "roles"),
        ("groups", "groups"),
        ("orgs", "orgs"),
        ("oidc/providers", "providers"),
        ("oidc/mappings", "mappings"),
        ("webhooks", "webhooks"),
        ("/api/v1/applications", "applications"),
    ] {
        pages.push(format!("/admin/{section}"));
        pages.extend(each(app.admin.list(list).await, "/id").iter().map(|id| format!("/admin/{section}/{id}")));
    }
    let events = app.admin.list("audit?limit=1000").await;
    pages.extend(events.iter().map(|event| format!("/admin/audit/{}", event["seq"])));
    for page in pages {
        assert_eq!(app.admin.get(&page).await.status, 200, "{page}");
    }
}

async fn assert_consistent(app: &Upgraded) {
    assert_eq!(app.admin.get("audit/verify").await.expect(200)["intact"], true);
    app.assert_activity_is_counted().await;
    for kind in ["roles", "groups"] {
        for id in each(app.admin.list(kind).await, "/id") {
            let counts = overview::holder_counts(app.app(), &Actor::command_line(), &[&id]).await.unwrap();
            let holders = app.admin.list(&format!("{kind}/{id}/holders")).await;
            assert_eq!(counts.get(&id).copied().unwrap_or_default(), holders.len() as i64, "{kind}/{id}");
        }
    }
}

#[tokio::test]
async fn the_chain_and_the_running_totals_go_on_through_changes_and_retention() {
    let app = Upgraded::start().await;
    assert_consistent(&app).await;

    app.sign_in(&person("bob", &["eng", "ops"])).await;
    app.admin.delete(&app.user("eve").await).await.expect(204);
    assert_consistent(&app).await;

    let first_seq = async || app.admin.get("audit/verify").await.expect(200)["firstSeq"].as_i64().unwrap();
    let (before, mut settings) = (first_seq().await, app.app().settings.clone());
    settings.audit_retention = Some(chrono::TimeDelta::days(1));
    let removed = audit::prune(&Rolecall::open(settings).await.unwrap()).await.unwrap();
    assert!(before > 1 && removed > 0);
    assert_eq!(first_seq().await, before + removed as i64);
    assert_consistent(&app).await;
}

#[tokio::test]
async fn evaluating_the_stored_claims_again_changes_nobodys_access() {
    let app = Upgraded::start().await;
    let (users, changes) = (app.users().await, app.events("access.changed").await);

    app.map("nobody-is-in-this", "member").await;
    access::sweep_batch(app.app()).await.unwrap();

    assert_eq!(overview::load(app.app(), &Actor::command_line()).await.unwrap().users_behind, 0);
    assert_eq!((app.users().await, app.events("access.changed").await), (users, changes));
}

#[tokio::test]
async fn each_stored_end_date_comes_at_its_time() {
    const HOUR: i64 = 3600;
    let app = Upgraded::start().await;
    let (bob, ann) = (app.user("bob").await, app.user("ann").await);
    let script = app.browser().bearer(&fact("datedApiToken"));
    let holds = async |user: &str, role: &str| {
        strings(&app.admin.get(user).await.expect(200)["roles"]).contains(&role.to_owned())
    };
    assert!(holds(&bob, "applied-role").await);
    assert_eq!(access::sweep_batch(app.app()).await.unwrap(), 0);

    app.advance(HOUR);
    assert_eq!(access::sweep_batch(app.app()).await.unwrap(), 1);
    assert!(!holds(&bob, "applied-role").await);
    assert!(holds(&ann, "auditor").await && script.is_signed_in().await);
    assert_eq!(app.browser().get(&fact("recoveryLink")).await.status, 403);
    assert!(!app.with_cookies(&fact("recoveryCookies")).is_signed_in().await);

    app.advance(9 * 24 * HOUR);
    assert!(!holds(&ann, "auditor").await && !script.is_signed_in().await);
    assert!(!app.ann_with(SESSION_COOKIE).is_signed_in().await);
}

#[tokio::test]
async fn a_push_reaches_the_linked_account_and_a_deleted_user_stays_out() {
    let app = Upgraded::start().await;
    let pusher = app.browser().bearer(&fact("scimToken"));
    let push_active = async |name: &str, active: bool| {
        let found = pusher.get(&format!("/scim/v2/pushing/Users?filter=userName eq \"{name}@example.com\"")).await;
        let patch = json!({
            "schemas": ["urn:ietf:params:scim:api:messages:2.0:PatchOp"],
            "Operations": [{"op": "replace", "path": "active", "value": active}],
        });
        let path = format!("/scim/v2/pushing/Users/{}", text(&found.expect(200)["Resources"][0]["id"]));
        assert!(pusher.send("PATCH", &path, patch.to_string()).await.status < 300);
        app.admin.get(&app.user(name).await).await.expect(200)["disabled"].clone()
    };
    assert_eq!(push_active("pat", false).await, true);
    assert_eq!(push_active("quin", true).await, false);

    for (oid, admitted) in [("oid-rae", false), ("oid-new", true)] {
        let claims = with(&person("rae", &[]), json!({"oid": oid}));
        let simulation = app.admin.post("oidc/simulate", json!({"providerId": "pushing", "claims": claims})).await;
        assert_eq!(simulation.expect(200)["admitted"], admitted, "{oid}");
    }
}

#[tokio::test]
async fn signing_in_again_with_the_same_claims_finds_the_same_account_and_access() {
    let app = Upgraded::start().await;
    let (before, changes) = (app.ann_with(SESSION_COOKIE).me().await, app.events("access.changed").await);
    assert_eq!(app.sign_in(&FACTS["annClaims"]).await.me().await, before);
    assert_eq!(app.events("access.changed").await, changes);
}

#[tokio::test]
async fn confirmations_labels_and_changes_of_access_are_made_from_what_the_release_stored() {
    let app = Upgraded::start().await;
    for user in app.users().await {
        let detail = app.admin.get(&format!("users/{}", text(&user["id"]))).await.expect(200);
        let [confirmed, fetched] = [&user["confirmedAt"], &detail["claimsFetchedAt"]].map(text);
        assert!(confirmed == fetched || (user["providerId"] == "pushing" && confirmed > fetched), "{detail}");
    }
    let labels = app.admin.list("oidc/labels").await;
    let pushed = json!({"providerId": "pushing", "claimPath": "groups", "value": "eng", "label": "Sample Engineers"});
    assert_contains(&labels[0], &pushed, "the label");
    for rule in each(app.admin.list("oidc/mappings").await, "/id") {
        assert_eq!(app.admin.get(&format!("oidc/mappings/{rule}/health")).await.expect(200)["neverMatched"], false);
    }
    let events = app.events("access.changed").await;
    let charted = overview::access_changes(app.app(), &Actor::command_line(), Default::default()).await.unwrap();
    for (side, name) in ["gained", "lost"].into_iter().enumerate() {
        let logged = events.iter().filter(|event| event["cause"].get(name).is_some()).count() as i64;
        assert!(logged > 0);
        assert_eq!(charted.iter().map(|(_, counts)| counts[side]).sum::<i64>(), logged, "{name}");
    }
}
