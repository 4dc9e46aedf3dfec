//! Managing applications and their app mappings through the API.

use crate::harness::*;

const APP_MAPPINGS: &str = "/api/v1/app-mappings";

async fn value(app: &TestApp, client: &Client, key: &str, value: &str) -> String {
    app.create(APP_MAPPINGS, json!({"application_id": client.id, "variable_name": key, "value": value})).await
}

/// `holder` is `users/{id}` or `groups/{id}`.
async fn assign(app: &TestApp, holder: &str, mapping_id: &str) -> Reply {
    app.admin.post(&format!("/api/v1/{holder}/app-mappings"), json!({"mapping_id": mapping_id})).await
}

async fn cloud(app: &TestApp) -> Client {
    let mappings = json!([{"claim": "role", "value": "${aws_role_arn}"}, {"claim": "all", "value": "${appRoles}"}]);
    app.client(json!({"claim_mappings": mappings})).await
}

#[tokio::test]
async fn the_secret_is_shown_once_and_replacing_it_voids_the_old_one() {
    let app = TestApp::start().await;
    let wiki = app.client(json!({})).await;

    let stored = app.admin.get(&wiki.path()).await.expect(200);
    assert_has(&stored, json!({"id": wiki.id, "client_id": wiki.client_id, "redirect_uris": [CALLBACK]}));
    assert!(!stored.to_string().replace("client_secret_basic", "").contains("secret"), "{stored}");
    assert_eq!(app.admin.list(APPLICATIONS).await, [stored]);

    let secret = text(&app.admin.post(&(wiki.path() + "/secret"), json!({})).await.expect(200)["client_secret"]);
    wiki.call("introspect", json!({"token": "none"})).await.oauth_error(401, "invalid_client");
    Client { secret, ..wiki }.introspect(&json!("none")).await;
}

#[tokio::test]
async fn a_put_changes_only_the_fields_that_it_has() {
    let app = TestApp::start().await;
    let settings = json!({"allowed_scopes": ["openid", "wiki"], "required_role": "member", "require_pkce": false});
    let wiki = app.client(settings).await;
    let before = app.admin.get(&wiki.path()).await.expect(200);
    let mappings = json!({"claim_mappings": [{"claim": "mail", "value": "${email}", "required_scope": "wiki"}]});

    let after = app.admin.put(&wiki.path(), mappings.clone()).await.expect(200);

    assert_eq!(after, with(&before, mappings.clone()));
    assert_has(&app.last_event("application.updated").await["after"], mappings);
    assert_eq!(app.admin.edit(&wiki.path(), json!({"client_id": "chosen"})).await.expect(200), after);
    assert_eq!(
        app.admin.put(&wiki.path(), json!({"required_role": null})).await.expect(200)["required_role"],
        Value::Null
    );
    wiki.introspect(&json!("the secret still works")).await;
}

#[tokio::test]
async fn a_bad_field_is_named_and_changes_nothing() {
    let app =
        TestApp::with_settings(|settings| settings.public_url = "https://auth.example.com".parse().unwrap()).await;
    let wiki = app.client(json!({"redirect_uris": [CALLBACK, "http://127.0.0.1:8000/callback"]})).await;
    let before = app.admin.list(APPLICATIONS).await;
    let addresses = [
        "/callback",
        "javascript:void(0)",
        "http://wiki.example.com/",
        "https://*.example.com/",
        "https://wiki.example.com/#part",
        "https://ada@wiki.example.com/",
        "https://wiki.example.com/\n",
    ];
    let others = [
        ("name", json!(" ")),
        ("redirect_uris", json!([])),
        ("redirect_uris", json!(CALLBACK)),
        ("post_logout_redirect_uris", json!(["javascript:void(0)"])),
        ("allowed_scopes", json!(["two words"])),
        ("required_role", json!("unheard-of")),
        ("redirectUris", json!([CALLBACK])),
    ];

    for (field, bad) in addresses.map(|address| ("redirect_uris", json!([address]))).into_iter().chain(others) {
        app.admin.post(APPLICATIONS, with(&before[0], json!({field: bad}))).await.blames(422, field);
        app.admin.put(&wiki.path(), json!({field: bad})).await.blames(422, field);
    }
    assert_eq!(app.admin.list(APPLICATIONS).await, before);
}

#[tokio::test]
async fn a_required_role_follows_a_rename_and_cannot_be_deleted() {
    let app = TestApp::start().await;
    let wiki = app.client(json!({"required_role": "operator"})).await;

    app.admin.edit("roles/operator", json!({"name": "on call"})).await.expect(200);

    assert_eq!(app.admin.get(&wiki.path()).await.expect(200)["required_role"], "on call");
    assert_says(app.admin.delete("roles/on%20call").await.expect(409), "Sample wiki");
}

#[tokio::test]
async fn deleting_an_application_ends_its_tokens_and_its_values() {
    let app = TestApp::start().await;
    let (wiki, ada) = (app.client(json!({})).await, app.sign_in(&person("ada", &[])).await);
    let tokens = wiki.tokens(&ada).await;
    assign(&app, &ada.user_path().await, &value(&app, &wiki, "tier", "gold").await).await.expect(201);

    app.admin.delete(&wiki.path()).await.expect(204);

    app.admin.get(&wiki.path()).await.expect(404);
    wiki.userinfo(&tokens).await.oauth_error(401, "invalid_token");
    wiki.refresh(&tokens).await.oauth_error(401, "invalid_client");
    assert!(app.admin.list(APP_MAPPINGS).await.is_empty());
}

#[tokio::test]
async fn a_key_gives_no_claim_then_one_value_then_an_array_as_values_are_assigned() {
    let app = TestApp::start().await;
    let (cloud, other) = (cloud(&app).await, app.client(json!({})).await);
    let group = format!("groups/{}", app.create("groups", json!({"name": "engineers"})).await);
    app.rule(json!({"claimValue": "eng", "targetType": "group", "targetId": "engineers"})).await;
    let (ada, bob) = (app.sign_in(&person("ada", &["eng"])).await, app.sign_in(&person("bob", &[])).await);
    let (user, claims) = (ada.user_path().await, async |who| cloud.claims(&cloud.tokens(who).await).await);
    let reader = value(&app, &cloud, "aws_role_arn", "arn:sample:reader").await;
    assign(&app, &user, &value(&app, &other, "aws_role_arn", "arn:sample:elsewhere").await).await.expect(201);
    assert_eq!(claims(&ada).await.get("role"), None);

    assign(&app, &group, &reader).await.expect(201);
    assign(&app, &user, &reader).await.expect(201);
    assert_has(&claims(&ada).await, json!({"role": "arn:sample:reader", "all": ["arn:sample:reader"]}));

    assign(&app, &user, &value(&app, &cloud, "aws_role_arn", "arn:sample:writer").await).await.expect(201);
    assign(&app, &group, &value(&app, &cloud, "tier", "gold").await).await.expect(201);
    let both = ["arn:sample:reader", "arn:sample:writer"];
    assert_has(&claims(&ada).await, json!({"role": both, "all": [both[0], both[1], "gold"]}));
    assert_has(&claims(&bob).await, json!({"role": null, "all": []}));

    app.corp.knows(&person("ada", &[]));
    let refreshed = cloud.refresh(&cloud.tokens(&ada).await).await.expect(200);
    assert_eq!(cloud.claims(&refreshed).await["all"], json!(both));
}

#[tokio::test]
async fn a_group_that_is_denied_or_held_only_inside_an_organisation_gives_no_value() {
    let app = TestApp::start().await;
    let cloud = cloud(&app).await;
    app.create("orgs", json!({"name": "North"})).await;
    app.create("groups", json!({"name": "engineers"})).await;
    let to_group = json!({"targetType": "group", "targetId": "engineers"});
    app.rule(with(&to_group, json!({"claimValue": "eng"}))).await;
    app.rule(with(&to_group, json!({"claimValue": "north", "org": "North"}))).await;
    app.rule(with(&to_group, json!({"claimValue": "away", "effect": "deny"}))).await;
    assign(&app, "groups/engineers", &value(&app, &cloud, "tier", "gold").await).await.expect(201);
    assign(&app, "groups/authenticated", &value(&app, &cloud, "tier", "basic").await).await.expect(201);

    for groups in [&["eng", "away"][..], &["north"]] {
        let tokens = cloud.tokens(&app.sign_in(&person("ada", groups)).await).await;
        assert_eq!(cloud.claims(&tokens).await["all"], json!(["basic"]), "{groups:?}");
    }
}

#[tokio::test]
async fn app_mappings_are_read_taken_back_and_deleted() {
    let app = TestApp::start().await;
    let (cloud, ada) = (cloud(&app).await, app.sign_in(&person("ada", &[])).await);
    let (id, tokens) = (value(&app, &cloud, "tier", "gold").await, cloud.tokens(&ada).await);
    value(&app, &app.client(json!({})).await, "tier", "gold").await;
    let mapping = json!({"id": id, "application_id": cloud.id, "variable_name": "tier", "value": "gold"});
    assert_eq!(app.admin.get(&format!("{APP_MAPPINGS}/{id}")).await.expect(200), mapping);
    assert_eq!(json!(app.admin.list(&format!("{APP_MAPPINGS}?application_id={}", cloud.id)).await), json!([mapping]));

    for holder in [ada.user_path().await, "groups/authenticated".into()] {
        let list = format!("/api/v1/{holder}/app-mappings");
        assign(&app, &holder, "none").await.blames(422, "mapping_id");
        assign(&app, &holder, &id).await.expect(201);
        assign(&app, &holder, &id).await.expect(409);
        assert_eq!(json!(app.admin.list(&list).await), json!([mapping]));
        app.admin.delete(&format!("{list}/{id}")).await.expect(204);
        app.admin.delete(&format!("{list}/{id}")).await.expect(404);
        assert_eq!(cloud.userinfo(&tokens).await.expect(200)["all"], json!([]));
    }
    assign(&app, &ada.user_path().await, &id).await.expect(201);
    app.admin.delete(&format!("{APP_MAPPINGS}/{id}")).await.expect(204);
    assert_eq!(cloud.userinfo(&tokens).await.expect(200)["all"], json!([]));
    assert_eq!(app.events("app_mapping.assigned").await.len(), 3);
}

#[tokio::test]
async fn an_app_mapping_needs_an_application_a_free_key_and_a_new_value() {
    let app = TestApp::start().await;
    let usual = json!({"application_id": cloud(&app).await.id, "variable_name": "tier", "value": "gold"});
    app.create(APP_MAPPINGS, usual.clone()).await;

    app.admin.post(APP_MAPPINGS, usual.clone()).await.expect(409);
    for (field, bad) in [
        ("application_id", "none"),
        ("variable_name", "roles"),
        ("variable_name", "a b"),
        ("value", ""),
        ("value", "a\nb"),
    ] {
        app.admin.post(APP_MAPPINGS, with(&usual, json!({field: bad}))).await.blames(422, field);
    }
}
