//! Labels: typed in, imported or pushed; shown and searched; and never matched.

use rolecall_server::{Actor, mappings};

use crate::harness::*;

const FINANCE: &str = "0b3f6a52-0000-4000-8000-000000000001";
const LEGAL: &str = "0b3f6a52-0000-4000-8000-000000000002";
const IMPORT: &str = "oidc/labels/import?providerId=corp";

async fn label(app: &TestApp, value: &str, label: Value) -> Reply {
    app.admin
        .put("oidc/labels", json!({"providerId": "corp", "claimPath": "groups", "value": value, "label": label}))
        .await
}

async fn labels(app: &TestApp) -> Vec<String> {
    each(app.admin.list("oidc/labels").await, "/label")
}

#[tokio::test]
async fn a_label_is_searched_and_shown_on_every_node_and_no_rule_matches_it() {
    let app = TestApp::start().await;
    let (other, operator) = (app.another_node().await, Actor::command_line());
    let rule = app.map(FINANCE, "developer").await;
    app.map("Legal", "operator").await;
    let ada = app.sign_in(&person("ada", &[FINANCE, LEGAL])).await;
    assert!(app.admin.via(&other).list("oidc/labels").await.is_empty());
    label(&app, &FINANCE.to_uppercase(), json!(" Finance\n managers ")).await.expect(204);
    label(&app, LEGAL, json!("Legal")).await.expect(204);
    label(&app, "unseen", json!("Finance clerks")).await.expect(204);
    assert_eq!(ada.roles().await, ["developer", "member"]);

    assert_eq!(each(app.admin.via(&other).list("oidc/labels?q=MANAG").await, "/label"), ["Finance managers"]);
    let search = mappings::Search { q: "finance managers".into(), ..Default::default() };
    assert_eq!(mappings::search_ids(&other.app, &operator, &search).await.unwrap(), [rule]);
    let offered = mappings::suggest_values(&other.app, &operator, None, ("@groups", "fina"), 6).await.unwrap();
    let offered = Vec::from_iter(offered.iter().map(|it| (it.text.as_str(), it.label.as_deref().unwrap(), it.users)));
    assert_eq!(offered, [(FINANCE, "Finance managers", 1), ("unseen", "Finance clerks", 0)]);
    assert_has(&app.admin.list("oidc/unmapped").await[0], json!({"value": LEGAL, "label": "Legal"}));
    assert_says(app.admin.get("roles/developer/holders.csv").await.text, ",\"Finance managers\"");
    mappings::map_to_new_group(app.app(), &operator, "corp", "groups", LEGAL).await.unwrap();
    assert_eq!(ada.me().await["groups"], json!(["Legal", "authenticated"]));

    label(&app, LEGAL, Value::Null).await.expect(204);
    assert_eq!(labels(&app).await, ["Finance clerks", "Finance managers"]);
    assert_eq!(app.last_event("label.deleted").await["before"]["label"], "Legal");
    label(&app, "", json!("x")).await.blames(422, "value");
    label(&app, LEGAL, json!("x".repeat(257))).await.blames(422, "label");
    let without_label = json!({"providerId": "corp", "claimPath": "groups", "value": FINANCE});
    app.admin.put("oidc/labels", without_label).await.blames(422, "label");
    app.admin.delete(&format!("{CORP}?force=true")).await.expect(204);
    assert!(labels(&app).await.is_empty());
}

#[tokio::test]
async fn entras_list_of_groups_is_read_as_it_downloads_and_as_people_save_it() {
    let app = TestApp::start().await;
    let download = format!(
        "\u{FEFF}id,displayName,groupType,membershipType,mail,source\r\n\
         {FINANCE},\"Finance, Zürich\",Security,Assigned,,Cloud\r\n{LEGAL},Legal,Microsoft 365,Dynamic,legal@example.com,Cloud\r\n"
    );
    let powershell =
        format!("#TYPE Group\n\"DisplayName\",\"Id\"\n\"Finance, Zürich\",\"{FINANCE}\"\n\"Legal\",\"{LEGAL}\"");
    let sorted = format!("{FINANCE};Finance, Zürich\nObject Id;Display name\n\n{LEGAL};Legal\n{LEGAL};Legal\n");
    let utf16 = Vec::from_iter(download.encode_utf16().flat_map(u16::to_le_bytes));
    assert_eq!(app.admin.send("POST", IMPORT, download).await.expect(200)["added"], 2);
    for file in [powershell.into_bytes(), sorted.into_bytes(), utf16] {
        assert_has(&app.admin.send("POST", IMPORT, file).await.expect(200), json!({"added": 0, "unchanged": 2}));
    }
    assert_eq!(app.events("label.imported").await.len(), 1);

    for (file, problem) in [
        ("name,mail\nA,a@example.com".to_owned(), "no header row"),
        ("id,displayName\n".to_owned(), "no rows"),
        ("id,displayName\nnew,New\n,Nameless".to_owned(), "line 3: `id` must be"),
        ("id,displayName\nnew,New\nnew,Other".to_owned(), "another name on line 2"),
        ("id,displayName\nnew,\"New\nnext,Next".to_owned(), "a quote is not closed"),
        ("id,displayName\nnew,New, and more".to_owned(), "more cells than headings"),
    ] {
        assert_says(&app.admin.send("POST", IMPORT, file).await.expect(422)["detail"], problem);
    }
    assert_eq!(labels(&app).await, ["Finance, Zürich", "Legal"]);
}

#[tokio::test]
async fn a_pushed_group_labels_its_id_and_nothing_replaces_what_an_admin_typed() {
    let app = TestApp::start().await;
    let scim = Scim::connect(&app).await;
    label(&app, "id-of-ops", json!("Typed")).await.expect(204);
    scim.group("ops", &[]).await;
    let eng = scim.group("eng", &[]).await;
    assert_eq!(labels(&app).await, ["eng", "Typed"]);
    scim.patch(&eng, json!([{"op": "replace", "path": "displayName", "value": "Engineering"}])).await;
    scim.call("DELETE", &eng, Value::Null, 204).await;
    assert_eq!(
        app.admin.send("POST", IMPORT, "id,displayName\nid-of-ops,From a file").await.expect(200)["keptAsTyped"],
        1
    );
    assert_eq!(labels(&app).await, ["Engineering", "Typed"]);
}

#[tokio::test]
async fn one_providers_label_never_passes_for_anothers() {
    let app = TestApp::start().await;
    label(&app, "admins", json!("Book club")).await.expect(204);
    let (other, operator) = (app.add_provider("other", json!({})).await, Actor::command_line());
    app.map("admins", "developer").await;
    app.sign_in_at(("other", &other), &person("ada", &["admins"])).await;
    assert!(!app.admin.get("roles/developer/holders.csv").await.text.contains("Book club"));
    let labels = rolecall_server::labels::all(app.app(), &operator).await.unwrap();
    let read = [Some("corp"), Some("other"), None].map(|provider| labels.of(provider, "groups", "admins"));
    assert_eq!(read, [Some("Book club".into()), None, Some("Book club at corp".into())]);
}
