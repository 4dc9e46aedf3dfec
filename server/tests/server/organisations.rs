//! Organisations: grants that hold only inside one, and never reach the console.

use crate::harness::*;

async fn two_organisations() -> TestApp {
    let app = TestApp::start().await;
    for name in ["North", "South"] {
        app.create("orgs", json!({"name": name})).await;
    }
    app
}

#[tokio::test]
async fn a_person_is_admin_in_one_organisation_and_member_in_another_and_no_admin_of_the_console() {
    let app = two_organisations().await;
    app.rule(json!({"claimValue": "leads", "targetType": "group", "targetId": "admin", "org": "North"})).await;
    app.rule(json!({"claimValue": "leads", "targetId": "member", "org": "South"})).await;

    let ada = app.sign_in(&person("ada", &["leads"])).await;

    let me = ada.me().await;
    assert_has(&me, json!({"roles": ["member"], "permissions": []}));
    let north = json!({"name": "North", "groups": ["admin"], "roles": ["admin", "member"], "permissions": []});
    assert_has(&me["orgs"][0], north);
    assert_has(&me["orgs"][1], json!({"name": "South", "roles": ["member"]}));
    ada.get("users").await.expect(403);
}

#[tokio::test]
async fn an_organisation_comes_with_groups_that_cannot_be_deleted() {
    let app = two_organisations().await;

    let groups = app.admin.get("orgs/North").await.expect(200)["groups"].clone();

    assert_eq!(each(&groups, "/name"), ["owner", "admin", "member"]);
    app.admin.delete(&format!("groups/{}", text(&groups[0]["id"]))).await.expect(409);
}

#[tokio::test]
async fn a_claim_names_the_organisations_and_one_made_later_counts_at_once() {
    let app = two_organisations().await;
    let from_claim =
        json!({"claimValue": "staff", "targetType": "group", "targetId": "owner", "orgClaimPath": "orgs.name"});
    app.rule(from_claim).await;
    let claims = with(&person("ada", &["staff"]), json!({"orgs": [{"name": "north"}, {"name": "East"}]}));

    let ada = app.sign_in(&claims).await;
    assert_eq!(each(&ada.me().await["orgs"], "/name"), ["North"]);

    app.create("orgs", json!({"name": "East"})).await;
    assert_eq!(each(&ada.me().await["orgs"], "/name"), ["East", "North"]);
    app.admin.delete("orgs/North").await.expect(204);
    assert_eq!(each(&ada.me().await["orgs"], "/groups/0"), ["owner"]);
}

#[tokio::test]
async fn an_admins_grant_inside_an_organisation_stays_there_and_goes_with_it() {
    let app = two_organisations().await;
    let ada = app.sign_in(&person("ada", &[])).await;
    let grant = ada.user_path().await + "/roles/operator";

    app.admin.put(&grant, json!({"org": "North"})).await.expect(204);
    app.admin.put(&format!("{grant}?org=South"), json!({})).await.expect(204);
    app.admin.put(&grant, json!({"org": "West"})).await.blames(422, "org");
    let me = app.sign_in(&person("ada", &[])).await.me().await;
    assert_eq!(me["roles"], json!(["member"]));
    assert_eq!(each(&me["orgs"], "/permissions/0"), ["servers:restart"; 2]);

    app.admin.delete(&grant).await.expect(404);
    app.admin.delete(&format!("{grant}?org=South")).await.expect(204);
    app.admin.delete("orgs/North").await.expect(204);
    assert_eq!(ada.me().await["orgs"], json!([]));
    assert!(app.admin.list("roles/operator/holders").await.is_empty());
}

#[tokio::test]
async fn an_organisation_that_a_rule_names_cannot_be_deleted() {
    let app = two_organisations().await;
    app.rule(json!({"claimValue": "ops", "targetId": "operator", "org": "North"})).await;

    assert_says(app.admin.delete("orgs/North").await.expect(409), "ops");
}

#[tokio::test]
async fn a_template_names_the_organisation_and_one_made_later_counts_at_once() {
    let app = two_organisations().await;
    let rule = json!({"match": "regex", "claimValue": "(.+)-leads", "targetType": "group", "targetId": "admin", "orgTemplate": "$1"});
    app.rule(rule).await;

    let ada = app.sign_in(&person("ada", &["north-leads", "east-leads", "south-staff"])).await;
    assert_eq!(each(&ada.me().await["orgs"], "/name"), ["North"]);

    assert_eq!(app.admin.post("orgs?dryRun=true", json!({"name": "East"})).await.expect(200)["usersChanged"], 1);
    app.create("orgs", json!({"name": "East"})).await;
    assert_eq!(each(&ada.me().await["orgs"], "/groups/0"), ["admin", "admin"]);
    ada.get("users").await.expect(403);
}
