//! Who is let in: the simulator gives the reason that a sign-in does, however many apply.

use crate::harness::*;

/// Each reason for a refusal is added to those before it, and takes precedence over them.
#[tokio::test]
async fn the_simulator_and_a_sign_in_refuse_for_the_same_reason() {
    let app = TestApp::start().await;
    let mut ada = person("ada", &[]);
    let (id, made) =
        (app.sign_in(&ada).await.id().await, app.admin.post(&format!("{CORP}/scim/token"), json!({})).await);
    let scim = app.browser().bearer(&text(&made.expect(200)["token"]));
    let assert_refused = async |person: &Value, code: &str, also_as_stored: bool| {
        app.refused(person, code).await;
        let inputs = [json!({"claims": person}), json!({"token": app.corp.id_token(person)}), json!({"userId": id})];
        for input in &inputs[..if also_as_stored { 3 } else { 2 }] {
            let result = app.admin.post("oidc/simulate", input.clone()).await.expect(200);
            assert_eq!((&result["refusal"]["code"], &result["roles"]), (&json!(code), &json!([])), "{input}");
        }
    };

    app.admin.put(CORP, json!({"strict": true})).await.expect(200);
    assert_refused(&ada, "nothing_granted", true).await;

    ada["email_verified"] = false.into();
    assert_refused(&ada, "unverified_email", false).await;

    app.admin.put(&format!("users/{id}"), json!({"disabled": true})).await.expect(200);
    assert_refused(&ada, "user_disabled", true).await;

    let pushed = json!({"userName": "ada@example.com", "externalId": "ada", "active": false});
    scim.post("/scim/v2/corp/Users", pushed).await;
    assert_refused(&ada, "user_deactivated", true).await;

    ada["hasgroups"] = true.into();
    ada.as_object_mut().unwrap().remove("groups");
    assert_refused(&ada, "groups_unknown", false).await;

    app.admin.put(CORP, json!({"enabled": false})).await.expect(200);
    assert_refused(&ada, "provider_disabled", true).await;
}

#[tokio::test]
async fn the_rules_of_a_disabled_provider_can_still_be_tried() {
    let app = TestApp::with_provider(json!({"enabled": false})).await;
    app.map("ops", "operator").await;

    let result = app.admin.post("oidc/simulate", json!({"claims": person("ada", &["ops"])})).await.expect(200);

    assert_has(&result, json!({"admitted": false, "roles": ["member", "operator"]}));
    assert_eq!((&result["refusal"]["code"], &result["hints"]), (&json!("provider_disabled"), &json!([])));

    app.admin.put(CORP, json!({"strict": true})).await.expect(200);
    let result = app.admin.post("oidc/simulate", json!({"claims": person("bob", &["sales"])})).await.expect(200);
    assert_says(&result["hints"], "would still be refused. The provider is `strict`");
}
