//! Rules as CSV, in and out.

use crate::harness::*;

const IMPORT: &str = "oidc/mappings/import";
const HEADER: &str = "claimPath,claimValue,targetType,targetId";

async fn export(app: &TestApp) -> String {
    app.admin.get("oidc/mappings/export.csv").await.text
}

#[tokio::test]
async fn an_export_imports_into_another_instance_unchanged_and_has_no_live_formula() {
    let (app, other) = (TestApp::start().await, TestApp::start().await);
    for value in ["=1+1", "'=quoted", "CN=Ops, \"EU\";x", "-", "Équipe"] {
        app.rule(json!({"claimValue": value, "targetId": "developer", "description": "two\nlines"})).await;
    }
    let conditions = json!({"emailDomains": ["example.com"]});
    app.rule(json!({"claimValue": "x*", "match": "glob", "split": ", ", "targetId": "operator", "effect": "deny", "enabled": false, "conditions": conditions, "providerId": "corp"})).await;
    app.rule(json!({"claimPath": "@groups", "claimValue": "y", "targetId": "operator", "expiresAt": app.time(9000)}))
        .await;
    let file = export(&app).await;
    assert!(file.contains("\"'=1+1\"") && file.contains("\"'@groups\""), "{file}");

    for changes in [7, 0] {
        let report = other.admin.send("POST", IMPORT, file.clone()).await.expect(200);
        assert_eq!(report["changes"].as_array().unwrap().len(), changes);
    }
    assert_eq!(export(&other).await, file);
    assert_eq!(
        each(other.admin.list("oidc/mappings").await, "/claimValue"),
        each(app.admin.list("oidc/mappings").await, "/claimValue")
    );
}

#[tokio::test]
async fn a_file_as_a_spreadsheet_saves_it_gives_the_same_rules() {
    let app = TestApp::start().await;
    let clean = format!("{HEADER}\ngroups,Équipe,role,developer\n");
    let utf16 = |text: &str| Vec::from_iter(format!("\u{FEFF}{text}").encode_utf16().flat_map(u16::to_le_bytes));
    let western = Vec::from_iter(clean.chars().map(|letter| letter as u8));
    let files: [(&str, Vec<u8>); 6] = [
        ("", format!("\u{FEFF}{}", clean.replace('\n', "\r\n")).into()),
        ("", utf16(&clean.replace(',', "\t"))),
        ("", format!("sep=;\n{}", clean.replace(',', ";")).into()),
        ("", format!("Access rules,,,\n\n{}", clean.replace('\n', "\n,,,\n")).into()),
        ("", "Target,TARGET TYPE,Claim value,claim_path\rdeveloper,Role, Équipe ,groups".into()),
        ("&encoding=windows-1252", western.clone()),
    ];
    let tried =
        async |query: &str, file: Vec<u8>| app.admin.send("POST", &format!("{IMPORT}?dryRun=true{query}"), file).await;
    let expected = each(&tried("", clean.into()).await.expect(200)["changes"], "/name");
    assert_says(&expected[0], "Équipe");

    for (query, file) in files {
        assert_eq!(each(&tried(query, file).await.expect(200)["changes"], "/name"), expected);
    }
    assert_says(&tried("", western).await.expect(422)["detail"], "line 2");
    assert!(app.admin.list("oidc/mappings").await.is_empty());
}

#[tokio::test]
async fn a_bad_row_names_its_line_and_nothing_is_imported() {
    let app = TestApp::start().await;
    for (row, cause) in [
        ("groups,ops,role,nobody", "`nobody`"),
        ("groups,CN=Ops,DC=example,role,operator", "put it in quotes"),
        ("groups,\"ops,role,operator\ngroups,x,role,operator", "quote is not closed"),
        ("groups,ops,role,\"operator\ngroups,x", "quote is not closed"),
        ("groups,1.23E+11,role,operator", "rounded"),
        ("groups,ops,team,operator", "targetType"),
    ] {
        let file = format!("Title\r\n{HEADER}\r\ngroups,eng,role,developer\r\n\r\n{row}\r\n");
        let detail = app.admin.send("POST", IMPORT, file).await.expect(422)["detail"].clone();
        assert_says(&detail, "line 5");
        assert_says(&detail, cause);
    }
    assert_says(&app.admin.send("POST", IMPORT, format!("{HEADER},efect\n")).await.expect(422)["detail"], "`efect`");
    assert!(app.admin.list("oidc/mappings").await.is_empty() && app.events("mapping").await.is_empty());
}

#[tokio::test]
async fn a_dry_run_shows_who_is_affected_and_an_import_gives_no_more_than_its_sender_has() {
    let app = TestApp::start().await;
    let ann = app.sign_in(&person("ann", &["eng"])).await;
    let file = format!("{HEADER}\ngroups,eng,role,admin\n");

    let report = app.admin.send("POST", &format!("{IMPORT}?dryRun=true"), file.clone()).await.expect(200);
    assert_eq!(each(&report["impact"]["changes"], "/email"), ["ann@example.com"]);
    app.role("editor", &["rolecall:read", "rolecall:mappings:write"]).await;
    app.script_with("editor").await.send("POST", IMPORT, file.clone()).await.expect(403);
    assert_eq!(ann.roles().await, ["member"]);

    app.admin.send("POST", IMPORT, file).await.expect(200);
    assert_eq!(ann.roles().await, ["admin", "member"]);
}

#[tokio::test]
async fn an_import_leaves_a_rule_disabled_unless_it_says_otherwise() {
    let app = TestApp::start().await;
    let kept = json!({"enabled": false, "description": "Off for now"});
    let path = rule_path(&app.rule(with(&rule("eng", "developer"), kept.clone())).await);

    app.admin.send("POST", IMPORT, format!("{HEADER}\ngroups,eng,role,developer")).await.expect(200);
    assert_has(&app.admin.get(&path).await.expect(200), kept);
    app.admin.send("POST", IMPORT, format!("{HEADER},enabled\ngroups,eng,role,developer,yes")).await.expect(200);
    assert_has(&app.admin.get(&path).await.expect(200), json!({"enabled": true, "description": "Off for now"}));
}

#[tokio::test]
async fn an_end_date_that_is_filled_into_an_export_goes_on_the_rule_that_is_there() {
    let app = TestApp::start().await;
    let id = app.map("ops", "operator").await;
    let file = export(&app).await;
    for (date, stored) in [("2099-01-31", json!("2099-01-31T00:00:00Z")), ("2098-01-31", json!("2098-01-31T00:00:00Z"))]
    {
        let edited = file.replace("\"true\",\"\"", &format!("\"true\",\"{date}\""));
        assert_eq!(each(&app.admin.send("POST", IMPORT, edited).await.expect(200)["changes"], "/action"), ["updated"]);
        let rules = app.admin.list("oidc/mappings").await;
        assert_eq!((each(&rules, "/id"), &rules[0]["expiresAt"]), (vec![id.clone()], &stored));
    }
    let narrowed = format!("{HEADER},providerId\ngroups,ops,role,operator,corp\n");
    assert_says(&app.admin.send("POST", IMPORT, narrowed).await.expect(200)["warnings"], "line 2");
}

#[tokio::test]
async fn rows_that_sorting_has_put_above_the_header_are_read() {
    let app = TestApp::start().await;
    let above = String::from_iter((0..30).map(|number| format!("acl,v{number},role,operator,deny\n")));
    let file = format!(
        "Sample rules, by IT, in May\nOwner:,IT,Do not edit,,\n{above}{HEADER},effect\ngroups,ops,role,operator,\n"
    );
    app.admin.send("POST", IMPORT, file).await.expect(200);
    assert_eq!(app.admin.list("oidc/mappings").await.len(), 31);
    let misspelt = format!("acl,v,rol,operator,deny\n{HEADER},effect\n");
    assert_says(&app.admin.send("POST", IMPORT, misspelt).await.expect(422)["detail"], "line 1: `targetType`");
    for row in ["deny,groups,x,,r,", "deny,groups,x,rol,r", "deny,groups,x,app role,r,", "deny,groups,x,“role”,r"] {
        let file = format!("{row}\neffect,{HEADER},description\n");
        assert_says(&app.admin.send("POST", IMPORT, file).await.expect(422)["detail"], "line 1");
    }
}

#[tokio::test]
async fn only_a_file_that_has_the_column_takes_an_end_date_away() {
    let app = TestApp::start().await;
    let rule =
        rule_path(&app.rule(json!({"claimValue": "ops", "targetId": "operator", "expiresAt": app.time(9000)})).await);
    let report = app.admin.send("POST", IMPORT, format!("{HEADER}\ngroups,ops,role,operator\n")).await.expect(200);
    assert_eq!(report["changes"], json!([]));
    assert_says(&report["warnings"], "keeps its end date");
    app.admin.send("POST", IMPORT, format!("{HEADER},expiresAt\ngroups,ops,role,operator,\n")).await.expect(200);
    assert_eq!(app.admin.get(&rule).await.expect(200)["expiresAt"], Value::Null);
}

#[tokio::test]
async fn a_cell_is_read_as_its_writer_meant_it() {
    for (cell, meant) in [
        (" \"AWS: A,B\"", "AWS: A,B"),
        ("  \"say \"\"hi\"\", \"\"x\"\"\" ", "say \"hi\", \"x\""),
        ("\t\"AWS: A,B\"\u{A0}", "AWS: A,B"),
        ("\u{A0}\"AB\"", "AB"),
        ("=\"00420\"", "00420"),
        ("\"=\"\"00421\"\"\"", "00421"),
        ("'00422", "00422"),
        ("“backend”", "backend"),
        ("„backend“", "backend"),
        ("‘backend’", "backend"),
        ("'t Hooft", "'t Hooft"),
        ("O’Brien’s", "O’Brien’s"),
    ] {
        let app = TestApp::start().await;
        app.admin.send("POST", IMPORT, format!("{HEADER}\ngroups,{cell}, role, operator\n")).await.expect(200);
        assert_eq!(each(app.admin.list("oidc/mappings").await, "/claimValue"), [meant]);
    }
    let app = TestApp::start().await;
    for (cell, cause) in [("“A,B”", "curly"), ("#REF!", "spreadsheet")] {
        let refusal = app.admin.send("POST", IMPORT, format!("{HEADER}\ngroups,{cell},role,operator\n")).await;
        assert_says(&refusal.expect(422)["detail"], "line 2");
        assert_says(&refusal.json["detail"], cause);
    }
    for value in ["'00422", "“backend”", "=\"7\"", "#REF!"] {
        app.map(value, "operator").await;
    }
    assert_eq!(app.admin.send("POST", IMPORT, export(&app).await).await.expect(200)["changes"], json!([]));
    let added_to = export(&app).await + "\"groups\",\"“added”\",\"role\",\"operator\"\n";
    assert_eq!(
        app.admin.send("POST", IMPORT, added_to).await.expect(200)["changes"][0]["after"]["claimValue"],
        "added"
    );
}

#[test]
fn a_backslash_in_toml_is_named_and_old_line_ends_are_read() {
    use rolecall_server::{input::decode_file, policy::Document};
    let read =
        |text: &str| Document::from_toml("policy.toml", &decode_file("policy.toml", text.as_bytes(), None)?, &[]);
    for value in [r"CORP\finance", r"CORP\team", r"CORP\new", r"CORP\ops", r"CORP\users"] {
        let error = read(&format!("[[mappings]]\nclaimPath = 'groups'\nclaimValue = \"{value}\"\n")).unwrap_err();
        assert_says(&error, "line 3");
        assert_says(&error, "backslash");
    }
    read("[[mappings]]\nclaimValue = \"CORP\\\\finance\"\nsplit = \"\\t\"\ndescription = \"two\\nlines\"\n").unwrap();
    assert_eq!(read("[[roles]]\rname = 'a'\r\r[[roles]]\rname = 'b'\r").unwrap().counts()[1], ("roles", 2));
}
