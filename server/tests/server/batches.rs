//! Bulk work commits its intent, and reaches people in batches. What it takes away holds before they have run.

use rolecall_server::access;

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

/// Without this table the intent commits and no batch can, as if the node had been killed in between.
async fn without_table<T>(app: &TestApp, table: &str, work: impl Future<Output = T>) -> T {
    app.sql(&format!("ALTER TABLE {table} RENAME TO hidden")).await.unwrap();
    let outcome = work.await;
    app.sql(&format!("ALTER TABLE hidden RENAME TO {table}")).await.unwrap();
    outcome
}

#[tokio::test]
async fn a_large_push_has_reached_everyone_when_it_is_answered_in_more_than_one_transaction() {
    let staff = Staff::start("replace").await;
    let (app, before) = (&staff.app, staff.app.metric("rolecall_lock_wait_seconds_count").await);

    staff.scim.group("eng", &[&staff.ids[0]]).await;

    assert!(app.metric("rolecall_lock_wait_seconds_count").await - before >= 2.0);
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

    without_table(app, "user_claims", staff.scim.call("DELETE", &ops, Value::Null, 204)).await;

    assert_eq!(app.metric("rolecall_users_awaiting_push").await, PEOPLE as f64);
    assert_eq!(staff.check().await, 401);
    assert_eq!(script.get("/auth/check").await.status, 401);
    while access::sweep_batch(app.app()).await.unwrap() > 0 {}
    assert_eq!((staff.holders("operator").await, app.metric("rolecall_users_awaiting_push").await), (0, 0.0));
    assert_eq!(app.events("access.changed").await.len() - events, PEOPLE);
}

/// Taken as one, the two pushes would end no membership, and the token's value would stay.
#[tokio::test]
async fn a_push_comes_after_an_earlier_one_that_has_not_reached_its_accounts() {
    let staff = Staff::start("merge").await;
    let ops = without_table(&staff.app, "user_claims", staff.group("ops")).await;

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
    without_table(app, "user_claims", staff.group("eng")).await;

    let of_ops = rules.iter().find(|rule| rule["claimValue"] == "ops").unwrap();
    app.admin.delete(&rule_path(&text(&of_ops["id"]))).await.expect(204);

    assert_eq!(staff.ann.roles().await, ["developer", "member"]);
}

#[tokio::test]
async fn an_admin_whom_a_push_is_about_to_remove_does_not_count_against_a_lockout() {
    let staff = Staff::start("merge").await;
    let (app, bob) = (&staff.app, staff.app.sign_in(&person("bob", &["ops"])).await);
    app.map("it", "admin").await;
    app.give(&bob, "admin").await;
    let it = staff.group("it").await;
    without_table(app, "user_claims", staff.scim.call("DELETE", &it, Value::Null, 204)).await;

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

#[tokio::test]
async fn a_deleted_provider_is_out_of_use_before_its_rows_have_gone_and_its_id_can_be_taken_again() {
    let staff = Staff::start("merge").await;
    let (app, scim) = (&staff.app, &staff.scim);
    assert_eq!(staff.check().await, 202);

    without_table(app, "scim_departed", app.admin.delete(&format!("{CORP}?force=true"))).await.expect(204);

    assert_eq!((app.count("providers").await, app.admin.list("oidc/providers").await.len()), (1, 0));
    assert_eq!(staff.check().await, 401);
    scim.call("GET", "Users", Value::Null, 401).await;

    app.register("corp", &app.corp, json!({})).await.expect(201);
    assert_eq!((app.count("scim_resources").await, app.count("sessions").await), (0, 0));
    assert_eq!(staff.check().await, 401);
    assert_eq!(app.sign_in(&person("ann", &["ops"])).await.roles().await, ["member", "operator"]);
    assert_eq!(app.users().await.len(), PEOPLE);
}

#[tokio::test]
async fn sessions_that_were_ended_together_do_not_come_back_while_their_rows_remain() {
    let app = TestApp::start().await;
    let ann = app.sign_in(&person("ann", &[])).await;
    let user = ann.user_path().await;
    let no_deletes = match app.database.url().starts_with("sqlite") {
        true => "CREATE TRIGGER kept BEFORE DELETE ON sessions BEGIN SELECT RAISE(ABORT, 'kept'); END",
        false => "CREATE TRIGGER kept BEFORE DELETE ON sessions FOR EACH ROW EXECUTE FUNCTION refuse_audit_change()",
    };
    app.sql(no_deletes).await.unwrap();

    for enabled in [false, true] {
        app.admin.edit(CORP, json!({"enabled": enabled})).await.expect(200);
        assert!(!ann.is_signed_in().await);
    }

    assert!(app.sign_in(&person("ann", &[])).await.is_signed_in().await);
    assert_eq!((app.count("sessions").await, app.admin.list(&format!("{user}/sessions")).await.len()), (2, 1));
    assert_says(&app.last_event("session.ended").await["cause"]["reason"], "ended 1 session");
}

#[tokio::test]
async fn the_clean_up_removes_more_rows_than_one_step_takes() {
    let app = TestApp::start().await;
    let tickets = "WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 900)
        INSERT INTO tickets SELECT 'sample', 'k' || i, '', CASE WHEN i <= 2 THEN 9000000000000 ELSE 1 END FROM n";
    app.sql(tickets).await.unwrap();

    access::clear_expired(app.app()).await.unwrap();

    assert_eq!(app.count("tickets").await, 2);
}
