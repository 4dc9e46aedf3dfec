//! An admin of some areas cannot make anybody an admin of others, by any route.

use std::collections::{BTreeMap, BTreeSet};

use rolecall_engine::permission;

use crate::harness::*;

async fn delegate(app: &TestApp, areas: &[&str]) -> Caller {
    let permissions = Vec::from_iter(areas.iter().map(|area| format!("rolecall:{area}:write")));
    let permissions = Vec::from_iter(permissions.iter().map(String::as_str).chain(["rolecall:read"]));
    app.role("delegate", &permissions).await;
    app.script_with("delegate").await
}

/// Under `strict`, Eve has an admin's grant of `admin`, carries `team-x`, and is shut out.
async fn with_eve_shut_out() -> TestApp {
    let app = TestApp::with_provider(json!({"strict": true})).await;
    let way_in = app.map("staff", "developer").await;
    app.give(&app.sign_in(&person("eve", &["staff", "team-x"])).await, "admin").await;
    app.admin.delete(&format!("{}?force=true", rule_path(&way_in))).await.expect(204);
    app.refused(&person("eve", &["staff", "team-x"]), "nothing_granted").await;
    app
}

fn template(kind: &str) -> Value {
    json!({"claimValue": "team-(.+)", "match": "regex", "targetType": kind, "targetTemplate": "$1"})
}

#[tokio::test]
async fn relinking_cannot_free_an_identity_that_a_first_sign_in_would_make_an_admin() {
    let app = TestApp::with_provider(json!({"sync": "first_login"})).await;
    let (dee, bob) = (app.sign_in(&person("dee", &["it"])).await, app.sign_in(&person("bob", &[])).await);
    app.map("it", "admin").await;
    let helpdesk = delegate(&app, &["users"]).await;
    let refusal = helpdesk.post(&(dee.user_path().await + "/relink"), json!({"subject": "unused"})).await.expect(403);
    assert_says(&refusal["detail"], "Sample dee");
    helpdesk.post(&(bob.user_path().await + "/relink"), json!({"subject": "unused"})).await.expect(200);
}

#[tokio::test]
async fn nobody_is_mapped_afresh_into_an_admin_now_or_by_an_end_date() {
    let app = TestApp::with_provider(json!({"sync": "first_login", "strict": true})).await;
    let way_in = rule_path(&app.map("staff", "developer").await);
    app.sign_in(&person("dee", &["staff", "it"])).await;
    app.map("it", "admin").await;
    let editor = delegate(&app, &["mappings"]).await;
    editor.delete(&way_in).await.expect(403);
    editor.edit(&way_in, json!({"enabled": false})).await.expect(403);
    editor.edit(&way_in, json!({"expiresAt": app.time(86_400)})).await.expect(403);
    editor.post("oidc/mappings", with(&rule("staff", "developer"), json!({"effect": "deny"}))).await.expect(403);
    editor.edit(&way_in, json!({"description": "A sample note"})).await.expect(200);
}

#[tokio::test]
async fn the_inbox_cannot_let_in_someone_who_has_an_admins_grant() {
    let app = with_eve_shut_out().await;
    let (sender, mut actors) = tokio::sync::mpsc::unbounded_channel();
    let hold = move |actor: rolecall_server::Actor| async move { sender.send(actor).unwrap() };
    let node = app.node_with_pages(axum::Router::new().route("/hold", axum::routing::get(hold))).await;
    delegate(&app, &["mappings", "groups"]).await.via(&node).get("/hold").await;
    let actor = actors.recv().await.unwrap();
    let outcome = rolecall_server::mappings::map_to_new_group(app.app(), &actor, "corp", "groups", "team-x").await;
    assert!(matches!(outcome, Err(rolecall_server::Error::Forbidden(_))), "{outcome:?}");
    app.admin.get("groups/team-x").await.expect(404);
}

#[tokio::test]
async fn a_new_name_cannot_let_a_template_admit_someone_who_has_an_admins_grant() {
    for kind in ["group", "role"] {
        let (app, collection) = (with_eve_shut_out().await, format!("{kind}s"));
        app.rule(template(kind)).await;
        let maker = delegate(&app, &[&collection]).await;
        maker.post(&collection, json!({"name": "x"})).await.expect(403);
        maker.post(&collection, json!({"name": "y"})).await.expect(201);
        maker.edit(&format!("{collection}/y"), json!({"name": "X"})).await.expect(403);
    }
}

#[tokio::test]
async fn a_new_organisation_cannot_admit_someone_who_has_an_admins_grant() {
    let app = with_eve_shut_out().await;
    app.rule(json!({"claimValue": "staff", "targetId": "developer", "orgClaimPath": "groups"})).await;
    let maker = delegate(&app, &["orgs"]).await;
    maker.post("orgs", json!({"name": "team-x"})).await.expect(403);
    maker.post("orgs", json!({"name": "team-y"})).await.expect(201);
}

#[tokio::test]
async fn a_new_name_cannot_admit_strangers_to_default_roles_that_the_delegate_lacks() {
    let app = TestApp::with_provider(json!({"strict": true, "defaultRoles": ["admin"]})).await;
    app.rule(template("group")).await;
    delegate(&app, &["groups"]).await.post("groups", json!({"name": "x"})).await.expect(403);
}

#[tokio::test]
async fn nor_can_taking_away_the_console_permission_that_keeps_a_template_from_its_target() {
    for (kind, area, method, path, body) in [
        ("role", "roles", "PUT", "roles/x", json!({"name": "x"})),
        ("group", "groups", "PUT", "groups/x", json!({"name": "x"})),
        ("group", "roles", "PUT", "roles/x", json!({"name": "x"})),
        ("group", "roles", "DELETE", "roles/x", Value::Null),
    ] {
        let app = TestApp::with_provider(json!({"strict": true, "defaultRoles": ["admin"]})).await;
        app.role("x", &["rolecall:read"]).await;
        app.create("groups", json!({"name": "x", "roles": ["x"]})).await;
        app.rule(template(kind)).await;
        Request::new(method, path, body).send(&delegate(&app, &[area]).await, "").await.expect(403);
    }
}

#[tokio::test]
async fn deleting_a_provider_cannot_lift_a_deny_of_an_admins_grant() {
    let app = TestApp::start().await;
    app.rule(json!({"claimValue": "contractors", "targetId": "admin", "effect": "deny"})).await;
    app.give(&app.sign_in(&person("eve", &["contractors"])).await, "admin").await;
    app.add_provider("other", json!({})).await;
    let keeper = delegate(&app, &["providers"]).await;
    keeper.delete(CORP).await.expect(403);
    assert!(app.admin.list("roles/admin/holders").await.is_empty());
    keeper.delete("oidc/providers/other").await.expect(204);
}

#[tokio::test]
async fn a_dry_run_is_refused_like_the_change_and_the_preview_says_so() {
    let app = TestApp::start().await;
    let editor = delegate(&app, &["mappings"]).await;
    editor.post("oidc/mappings?dryRun=true", rule("it", "admin")).await.expect(403);
    let impact = editor.post("oidc/preview", json!({"create": [rule("it", "admin")]})).await.expect(200);
    assert!(each(&impact["warnings"], "/type").contains(&"notAllowed".into()), "{impact}");
}

/// The console permissions that each person has on signing in now.
async fn sign_everybody_in(company: &Company) -> BTreeMap<String, BTreeSet<&'static str>> {
    let mut held = BTreeMap::new();
    // Twice, since one person's sign-in can make a group that admits another.
    for claims in company.people.iter().chain(&company.people) {
        let (browser, reply) = company.app.attempt(("corp", &company.app.corp), claims).await;
        let names = if reply.status == 303 { strings(&browser.me().await["permissions"]) } else { Vec::new() };
        let is_held = |wanted: &&str| names.iter().any(|name| permission::covers(name, wanted));
        held.insert(text(&claims["sub"]), permission::CONSOLE.into_iter().filter(is_held).collect());
    }
    held
}

#[tokio::test]
async fn a_delegate_who_acts_at_random_gives_nobody_a_console_permission_that_they_lack() {
    const AREAS: [&str; 6] = ["mappings", "roles", "groups", "orgs", "providers", "users"];
    let (mut done, mut refused) = (0, 0);
    for seed in seeds(12) {
        let mut dice = Dice(seed);
        let sync = ["reconcile", "additive", "first_login"][seed as usize % 3];
        let mut company = Company::start(&mut dice, json!({"sync": sync, "strict": seed % 2 == 0})).await;
        if seed % 4 < 2 {
            company.push_groups(&mut dice).await;
        }
        company.lay_traps(&mut dice).await;
        let areas = Vec::from_iter(AREAS.into_iter().filter(|_| dice.below(3) > 0));
        let actor = delegate(&company.app, &areas).await;
        let own = strings(&actor.me().await["permissions"]);
        let at_first = sign_everybody_in(&company).await;

        let mut log = Vec::new();
        for _ in 0..60 {
            let request = company.change(&mut dice).await;
            let reply = request.send(&actor, "force=true").await;
            assert!(reply.status < 500, "seed {seed}: {reply:?}");
            refused += usize::from(reply.text.contains("cannot give"));
            if reply.status < 300 {
                log.push(request);
            }
        }
        done += log.len();
        company.app.advance(2 * 86_400);
        for (subject, held) in sign_everybody_in(&company).await {
            let gained =
                Vec::from_iter(held.difference(&at_first[&subject]).filter(|it| !own.contains(&it.to_string())));
            assert!(gained.is_empty(), "seed {seed}: {subject} gained {gained:?} from {areas:?} through {log:#?}");
        }
    }
    assert!(done > 150 && refused > 20, "{done} changes were made, and {refused} refused");
}
