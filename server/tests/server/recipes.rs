//! Recipes: each makes an application that can sign someone in, and the manual's page is made from them.

use std::{fmt::Write, fs};

use rolecall_server::applications::{Blanks, Recipe};

use crate::harness::*;

const MANUAL: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../docs/recipes.md");
/// The rest of the page is written by hand.
const MARK: &str = "<!-- From here on, this page is made from server/src/applications/recipes.toml. -->\n";

fn section(recipe: &Recipe) -> Result<String, std::fmt::Error> {
    let blanks = Blanks {
        issuer: "https://rolecall.example.com",
        address: recipe.address_example.as_deref().unwrap_or_default(),
        client_id: "CLIENT_ID",
        client_secret: "CLIENT_SECRET",
    };
    let mut text = format!("\n## {}\n\n{}\n\n{}\n", recipe.name, recipe.roles, recipe.removal);
    for snippet in &recipe.paste {
        write!(text, "\n{}:\n\n```{}\n{}```\n", snippet.place, snippet.language, snippet.text)?;
    }
    write!(text, "\n| The recipe `{}` sets | To |\n| --- | --- |\n", recipe.id)?;
    for (field, value) in &recipe.settings {
        writeln!(text, "| `{field}` | `{}` |", value.to_string().replace(',', ", "))?;
    }
    writeln!(text)?;
    for note in &recipe.notes {
        writeln!(text, "- {note}")?;
    }
    writeln!(text, "- [Its own documentation]({})", recipe.docs)?;
    Ok(blanks.fill(&text))
}

#[test]
fn the_manual_has_the_recipes_that_the_console_has() {
    let committed = fs::read_to_string(MANUAL).unwrap();
    let sections = String::from_iter(Recipe::all().iter().map(|recipe| section(recipe).unwrap()));
    let page = format!("{}{MARK}{sections}", committed.split_once(MARK).unwrap().0);

    assert!(!sections.contains('<'), "a blank is misspelt");
    if std::env::var_os("UPDATE_RECIPES").is_some() {
        fs::write(MANUAL, &page).unwrap();
    }
    assert!(
        fs::read_to_string(MANUAL).unwrap() == page,
        "docs/recipes.md is out of date; run this test with UPDATE_RECIPES=1"
    );
}

/// Each request is as the application's documentation or source says that it sends it.
#[tokio::test]
async fn each_recipe_takes_its_applications_request_and_gives_it_only_its_own_roles() {
    let app = TestApp::start().await;
    let cases = [
        ("grafana", "https://x.example.com/login/generic_oauth", true, "grafana-admin"),
        ("argocd", "http://localhost:8085/auth/callback", true, "argocd-admin"),
        ("gitea", "https://x.example.com/user/oauth2/rolecall/callback", false, "gitea-user"),
        ("kubernetes", "http://localhost:18000", true, "k8s-admin"),
        ("oauth2-proxy", "https://x.example.com/oauth2/callback", true, "operator"),
        ("nextcloud", "https://x.example.com/index.php/apps/user_oidc/code", true, "nextcloud-staff"),
        ("minio", "https://x.example.com/oauth_callback", false, "minio-read"),
        ("spa", "https://x.example.com/callback", true, "operator"),
    ];
    assert_eq!(Vec::from_iter(Recipe::all().iter().map(|recipe| &*recipe.id)), cases.map(|case| case.0));
    app.map("staff", "operator").await;
    for (.., role) in cases.iter().filter(|case| case.3 != "operator") {
        app.role(role, &[]).await;
        app.map("staff", role).await;
    }
    let ada = app.sign_in(&person("ada", &["staff"])).await;

    for (recipe, redirect_uri, sends_pkce, role) in cases {
        let fields =
            json!({"recipe": recipe, "homepage_uri": "https://x.example.com/", "name": null, "redirect_uris": null});
        let client = app.client(fields).await;
        let [challenge, verifier] = [CHALLENGE, VERIFIER].map(|it| sends_pkce.then_some(it));
        let asked = json!({"redirect_uri": redirect_uri, "code_challenge": challenge, "scope": "openid email roles offline_access"});
        let code = json!(query(&ada.get(&client.request(asked)).await.redirect())["code"]);
        let tokens =
            client.redeem(&code, json!({"redirect_uri": redirect_uri, "code_verifier": verifier})).await.expect(200);

        let roles = strings(&client.claims(&tokens).await["roles"]);
        assert!(roles == [role] || (role == "operator" && roles.contains(&role.to_owned())), "{recipe}: {roles:?}");
        assert_eq!(app.admin.get(&client.path()).await.json["warnings"], json!([]));
    }
}

#[tokio::test]
async fn a_recipe_needs_a_plain_address_and_leaves_out_a_logout_address_that_may_not_be_called() {
    let app = TestApp::start().await;
    let add = async |recipe: &str, address: Value| {
        app.admin.post(APPLICATIONS, json!({"recipe": recipe, "homepage_uri": address})).await
    };

    add("unknown", Value::Null).await.blames(422, "recipe");
    for address in [
        json!(null),
        json!("git.example.com"),
        json!("https://git.example.com/$(id)"),
        json!("https://git.example.com/?a"),
        json!("javascript://a"),
    ] {
        add("gitea", address).await.blames(422, "homepage_uri");
    }
    let made = add("nextcloud", json!("http://cloud.internal")).await.expect(201);
    assert_eq!(made["backchannel_logout_uri"], Value::Null);
    assert_says(&made["warnings"], "allow_private_webhooks");
}

#[tokio::test]
async fn it_warns_until_the_recipes_roles_exist_and_when_only_the_home_page_has_moved() {
    let app = TestApp::start().await;
    let made = app
        .admin
        .post(APPLICATIONS, json!({"recipe": "grafana", "homepage_uri": "https://old.example.com"}))
        .await
        .expect(201);
    let path = format!("{APPLICATIONS}/{}", text(&made["id"]));
    assert_says(&made["warnings"], "No role fits");

    app.role("grafana-viewer", &[]).await;
    let moved = app.admin.put(&path, json!({"homepage_uri": "https://new.example.com"})).await.expect(200);

    let [warning] = &strings(&moved["warnings"])[..] else { panic!("{moved}") };
    assert_says(warning, "`https://new.example.com/login/generic_oauth`");
}

#[tokio::test]
async fn with_trust_email_tokens_say_that_the_address_is_verified() {
    for is_trusted in [false, true] {
        let app = TestApp::with_provider(json!({"requireVerifiedEmail": false, "trustEmail": is_trusted})).await;
        let (wiki, ada) = (app.client(json!({})).await, with(&person("ada", &[]), json!({"email_verified": null})));

        let claims = wiki.claims(&wiki.tokens(&app.sign_in(&ada).await).await).await;

        assert_has(&claims, json!({"email": "ada@example.com", "email_verified": is_trusted}));
    }
}
