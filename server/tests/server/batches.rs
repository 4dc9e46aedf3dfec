//! Bulk work commits its intent, and reaches people in batches. What it takes away holds before they have run.

use crate::harness::*;

/// More than a push reaches in its own transaction.
const PEOPLE: usize = 60;

struct Staff {
    app: TestApp,
    scim: Scim,
    ann: Caller,
    /// Ann's comes first.
    ids: Vec<String>,
}

impl Staff {
    /// Everyone's token has `ops`, which gives `operator`. Nobody is let in without a role.
    async fn start(mode: &str) -> Self {
        let app = TestApp::with_provider(json!({"acceptBearer": true, "strict": true})).await;
        app.map("ops", "operator").await;
        app.map("eng", "developer").await;
        let ann = app.sign_in(&person("ann", &["ops"])).await;
        let names = Vec::from_iter(["ann".to_owned()].into_iter().chain((1..PEOPLE).map(|nth| format!("p{nth}"))));
        for name in &names[1..] {
            app.browser().bearer(&app.corp.id_token(&person(name, &["ops"]))).me().await;
        }
        let (scim, mut ids) = (Scim::connect_in(&app, mode).await, Vec::new());
        for name in &names {
            ids.push(scim.user(name).await);
        }
        Self { app, scim, ann, ids }
    }

    async fn group(&self, name: &str) -> String {
        self.scim.group(name, &Vec::from_iter(self.ids.iter().map(String::as_str))).await
    }

    async fn holders(&self, role: &str) -> usize {
        self.app.admin.list(&format!("roles/{role}/holders?limit=1000")).await.len()
    }

    async fn check(&self) -> u16 {
        self.ann.get("/auth/check?role=operator").await.status
    }
}

#[tokio::test]
async fn a_large_push_has_reached_everyone_when_it_is_answered_in_more_than_one_transaction() {
    let staff = Staff::start("replace").await;
    let (app, before) = (&staff.app, staff.app.times_locked().await);

    staff.scim.group("eng", &[&staff.ids[0]]).await;

    assert!(app.times_locked().await - before >= 2.0);
    assert_eq!((staff.holders("operator").await, staff.holders("developer").await), (0, 1));
    let (event, push) = (app.last_event("access.changed").await, app.last_event("push.created").await);
    assert_eq!((&event["cause"]["eventSeq"], &event["actor"]), (&push["seq"], &push["actor"]));
}

#[tokio::test]
async fn a_removal_holds_from_the_commit_and_the_sweep_finishes_it() {
    let staff = Staff::start("merge").await;
    let (app, ops) = (&staff.app, staff.group("ops").await);
    let script = app.browser().bearer(&app.corp.id_token(&person("p1", &["ops"])));
    assert!(script.is_signed_in().await);
    assert_eq!([staff.check().await, staff.check().await], [202, 202]);
    let events = app.events("access.changed").await.len();

    app.without_table("user_claims", staff.scim.call("DELETE", &ops, Value::Null, 204)).await;

    assert_eq!(app.metric("rolecall_users_awaiting_push").await, PEOPLE as f64);
    assert_eq!(staff.check().await, 401);
    assert_eq!(script.get("/auth/check").await.status, 401);
    app.sweep().await;
    assert_eq!((staff.holders("operator").await, app.metric("rolecall_users_awaiting_push").await), (0, 0.0));
    assert_eq!(app.events("access.changed").await.len() - events, PEOPLE);
}

/// Taken as one, the two pushes would end no membership, and the token's value would stay.
#[tokio::test]
async fn a_push_comes_after_an_earlier_one_that_has_not_reached_its_accounts() {
    let staff = Staff::start("merge").await;
    let ops = staff.app.without_table("user_claims", staff.group("ops")).await;

    staff.scim.member(&ops, "remove", &staff.ids[0]).await;
    assert_eq!(staff.check().await, 401);
    assert_eq!(staff.app.metric("rolecall_users_awaiting_push").await, (PEOPLE - 1) as f64);

    staff.scim.call("DELETE", &ops, Value::Null, 204).await;
    assert_eq!(staff.holders("operator").await, 0);
}

#[tokio::test]
async fn a_change_of_policy_comes_after_a_push_that_has_not_reached_its_accounts() {
    let staff = Staff::start("merge").await;
    let (app, rules) = (&staff.app, staff.app.admin.list("oidc/mappings").await);
    app.without_table("user_claims", staff.group("eng")).await;

    let of_ops = rules.iter().find(|rule| rule["claimValue"] == "ops").unwrap();
    app.admin.delete(&rule_path(&text(&of_ops["id"]))).await.expect(204);

    assert_eq!(staff.ann.roles().await, ["developer", "member"]);
}

#[tokio::test]
async fn a_revocation_is_not_held_up_by_a_push_that_cannot_finish() {
    let staff = Staff::start("merge").await;
    staff.app.refuse_deletes_from("pending_pushes").await;
    staff.group("eng").await;

    staff.app.admin.edit(CORP, json!({"enabled": false})).await.expect(200);

    assert_eq!(staff.check().await, 401);
}

#[tokio::test]
async fn scim_is_turned_off_after_a_pending_push_has_reached_everyone_and_its_token_is_replaced_at_once() {
    let staff = Staff::start("merge").await;
    let app = &staff.app;
    app.refuse_deletes_from("pending_pushes").await;
    staff.group("eng").await;

    Scim::connect(app).await;
    staff.scim.call("GET", "Users", Value::Null, 401).await;

    app.allow_deletes_from("pending_pushes").await;
    app.admin.delete(SCIM).await.expect(204);
    assert_eq!(staff.holders("developer").await, PEOPLE);
}

#[tokio::test]
async fn a_change_to_an_account_is_judged_with_the_push_that_has_not_reached_it() {
    let staff = Staff::start("merge").await;
    let (app, ann) = (&staff.app, staff.ann.user_path().await);
    app.map("it", "admin").await;
    app.role("helpdesk", &["rolecall:read", "rolecall:users:write"]).await;
    app.admin.edit(&ann, json!({"disabled": true})).await.expect(200);
    app.without_table("user_claims", staff.group("it")).await;

    app.script_with("helpdesk").await.put(&ann, json!({"disabled": false})).await.expect(403);
}

#[tokio::test]
async fn someone_whom_a_push_takes_over_a_limit_is_signed_out_and_holds_up_no_removal() {
    let app = TestApp::start().await;
    app.map("eng", "developer").await;
    let full = Vec::from_iter((0..20_000).map(|nth| nth.to_string()));
    let ann = app.sign_in(&with(&person("ann", &[]), json!({"groups": full}))).await;
    let (bob, scim) = (app.sign_in(&person("bob", &[])).await, Scim::connect_in(&app, "merge").await);
    let ids = [scim.user("ann").await, scim.user("bob").await];

    let [eng, _] = [scim.group("eng", &[&ids[0], &ids[1]]).await, scim.group("all", &[&ids[0]]).await];
    assert!(!ann.is_signed_in().await);
    assert_says(&app.last_event("session.ended").await["cause"]["reason"], "20,000 values");
    assert_eq!(bob.roles().await, ["developer", "member"]);

    scim.call("DELETE", &eng, Value::Null, 204).await;
    assert_eq!(bob.roles().await, ["member"]);
    scim.set_active(&ids[0], json!(false)).await;
    assert_says(&app.last_event("user.disabled").await["userName"], "ann@");
}

#[tokio::test]
async fn an_undo_during_a_sweep_catches_the_holders_up_in_batches_before_it_is_saved() {
    let app = TestApp::build(json!({"acceptBearer": true, "sync": "additive"}), |it| it.sweep_batch = 1).await;
    app.map("ops", "operator").await;
    for nth in 0..PEOPLE {
        app.browser().bearer(&app.corp.id_token(&person(&format!("p{nth}"), &["ops"]))).me().await;
    }
    app.admin.delete("roles/operator?deleteRules=true").await.expect(204);
    let (seq, before) = (app.last_event("role.deleted").await["seq"].clone(), app.times_locked().await);

    app.admin.post("policy/revert", json!({"seq": seq})).await.expect(200);

    // Two batches or more, the undo itself, and the first step of its own sweep.
    assert!(app.times_locked().await - before >= 4.0);
}

#[tokio::test]
async fn an_admin_whom_a_push_is_about_to_remove_does_not_count_against_a_lockout() {
    let staff = Staff::start("merge").await;
    let (app, bob) = (&staff.app, staff.app.sign_in(&person("bob", &["ops"])).await);
    app.map("it", "admin").await;
    app.give(&bob, "admin").await;
    let it = staff.group("it").await;
    app.without_table("user_claims", staff.scim.call("DELETE", &it, Value::Null, 204)).await;

    let refused = app.admin.delete(&format!("{}/roles/admin", bob.user_path().await)).await;

    assert_says(&refused.expect(409)["detail"], "no person who is an admin");
}

#[tokio::test]
async fn a_change_of_settings_for_many_is_still_refused_if_it_leaves_no_admin() {
    let staff = Staff::start("merge").await;
    staff.scim.group("eng", &[&staff.ids[0]]).await;
    staff.app.rule(json!({"claimValue": "ops", "targetId": "admin"})).await;

    let refused = staff.app.admin.put(SCIM, json!({"groupMode": "replace"})).await;
    assert_says(&refused.expect(409)["detail"], "no person who is an admin");
    assert_eq!(staff.holders("admin").await, PEOPLE);

    staff.app.admin.put(&format!("{SCIM}?force=true"), json!({"groupMode": "replace"})).await.expect(200);
    assert_eq!(staff.holders("admin").await, 0);
    assert_eq!(staff.app.last_event("access.changed").await["actor"]["name"], "sample admin");
}
