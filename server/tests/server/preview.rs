//! Knowing what a rule change will do: the impact preview, its warnings, and the safeguards on saving.

use std::collections::BTreeSet;

use rolecall_server::{
    Actor, Error,
    mappings::{self, Draft, Safeguards},
};

use crate::harness::*;

async fn preview(app: &TestApp, draft: Value) -> Value {
    app.admin.post("oidc/preview", draft).await.expect(200)
}

async fn warnings(app: &TestApp, changes: Value) -> Vec<String> {
    each(&preview(app, json!({"create": [with(&rule("ops", "operator"), changes)]})).await["warnings"], "/type")
}

async fn save(app: &TestApp, draft: &Value, previewed: &Value) -> rolecall_server::Result<()> {
    let safeguards = Safeguards { previewed: Some(text(&previewed["digest"])), ..Safeguards::default() };
    mappings::apply(app.app(), &Actor::command_line(), Draft::from_json(draft.clone())?, safeguards).await.map(drop)
}

#[tokio::test]
async fn the_preview_names_who_gains_and_who_loses_what() {
    let app = TestApp::start().await;
    let id = app.map("ops", "operator").await;
    for (subject, group) in [("ada", "ops"), ("bob", "sre"), ("cy", "sales"), ("di", "ops")] {
        app.sign_in(&person(subject, &[group])).await;
    }
    app.give(&app.sign_in(&person("di", &["ops"])).await, "operator").await;

    let impact = preview(&app, json!({"update": [with(&rule("sre", "operator"), json!({"id": id}))]})).await;

    assert_has(&impact, json!({"usersEvaluated": 4, "usersChanged": 2, "lockout": false}));
    assert_eq!(each(&impact["changes"], "/name"), ["Sample ada", "Sample bob"]);
    assert_eq!(each(&impact["changes"][0]["lost"], "/target/name"), ["operator"]);
    assert_eq!(each(&impact["changes"][1]["gained"], "/target/name"), ["operator"]);
}

/// Each user's id with each role and group that they hold.
async fn holdings(app: &TestApp) -> BTreeSet<(String, String)> {
    let held = |user: &Value| {
        let (id, names) = (text(&user["id"]), [strings(&user["roles"]), strings(&user["groups"])].concat());
        names.into_iter().map(move |name| (id.clone(), name))
    };
    app.users().await.iter().flat_map(held).collect()
}

#[tokio::test]
async fn saving_does_exactly_what_the_preview_showed() {
    for seed in 0..6 {
        let mut dice = Dice(seed);
        let sync = ["reconcile", "additive", "first_login"][seed as usize % 3];
        let app = TestApp::with_provider(json!({"sync": sync, "strict": seed >= 3})).await;
        app.rule(json!({"claimPath": "units", "match": "exists", "targetId": "member"})).await;
        let mut changed = 0;
        for round in 0..20 {
            app.attempt(("corp", &app.corp), &dice.person(&format!("user{}", round % 8))).await;
            let id = dice.pick(&each(app.admin.list("oidc/mappings").await, "/id"));
            let draft = match dice.below(4) {
                0 if round > 8 => json!({"create": [dice.rule()], "delete": [id]}),
                1 if round > 8 => json!({"update": [with(&dice.rule(), json!({"id": id}))]}),
                _ => json!({"create": [dice.rule()]}),
            };
            let (before, impact) = (holdings(&app).await, preview(&app, draft.clone()).await);
            let logged = app.events("access.changed").await.len();

            match save(&app, &draft, &impact).await {
                Err(Error::Duplicate(_)) => continue,
                saved => saved.unwrap(),
            }

            let (after, changes) = (holdings(&app).await, impact["changes"].as_array().unwrap());
            for (side, real) in [("gained", &after - &before), ("lost", &before - &after)] {
                let shown = changes.iter().flat_map(|user| {
                    each(&user[side], "/target/name").into_iter().map(|name| (text(&user["userId"]), name))
                });
                assert_eq!(shown.collect::<BTreeSet<_>>(), real, "seed {seed}: {side} by {draft}");
            }
            assert_eq!(app.events("access.changed").await.len() - logged, changes.len(), "seed {seed}: {draft}");
            changed += changes.len();
        }
        assert!(changed > 0, "seed {seed} tried nothing that had an effect");
    }
}

#[tokio::test]
async fn the_preview_includes_those_whom_another_rule_puts_into_a_group_that_the_draft_makes() {
    let app = TestApp::start().await;
    let squads = json!({"claimPath": "groups", "match": "regex", "targetType": "group", "targetTemplate": "squad-$1"});
    let waiting = with(&squads, json!({"claimValue": "lead-(.+)"}));
    app.create("oidc/mappings", waiting).await;
    for (subject, group) in [("ada", "lead-Blue"), ("bob", "team-blue"), ("cy", "lead-red")] {
        app.sign_in(&person(subject, &[group])).await;
    }
    let draft = json!({"create": [with(&squads, json!({"claimValue": "team-(.+)", "autoCreate": true}))]});

    let (before, impact) = (holdings(&app).await, preview(&app, draft.clone()).await);
    let file =
        "claimPath,match,claimValue,targetType,targetTemplate,autoCreate\ngroups,regex,team-(.+),group,squad-$1,true";
    let dry_run = app.admin.send("POST", "oidc/mappings/import?dryRun=true", file).await.expect(200);

    assert_eq!(each(&impact["changes"], "/name"), ["Sample ada", "Sample bob"]);
    assert_has(&impact["totals"][0], json!({"name": "squad-blue", "gained": 2}));
    assert_eq!(dry_run["impact"]["digest"], impact["digest"]);
    save(&app, &draft, &impact).await.unwrap();
    assert_eq!((&holdings(&app).await - &before).len(), 2);
}

#[tokio::test]
async fn a_change_is_not_saved_once_its_preview_is_out_of_date() {
    let app = TestApp::start().await;
    let ada = app.sign_in(&person("ada", &["ops"])).await;
    let draft = json!({"create": [rule("ops", "operator")]});
    let outdated = preview(&app, draft.clone()).await;
    app.sign_in(&person("bob", &["ops"])).await;

    assert!(matches!(save(&app, &draft, &outdated).await, Err(Error::Unpreviewed)));
    assert_eq!(ada.roles().await, ["member"]);

    save(&app, &draft, &preview(&app, draft.clone()).await).await.unwrap();
    assert_eq!(ada.roles().await, ["member", "operator"]);
}

#[tokio::test]
async fn the_preview_warns_of_a_lockout_unless_the_draft_makes_another_admin() {
    let app = TestApp::start().await;
    let id = app.map("admins", "admin").await;
    app.sign_in(&person("ada", &["admins"])).await;
    app.sign_in(&person("bob", &["successors"])).await;

    let impact = preview(&app, json!({"delete": [id]})).await;
    assert_eq!((&impact["lockout"], &impact["warnings"][0]["type"]), (&json!(true), &json!("lockout")));

    let handover = json!({"delete": [id], "create": [rule("successors", "admin")]});
    let impact = preview(&app, handover.clone()).await;
    assert_eq!(impact["lockout"], false);
    save(&app, &handover, &impact).await.unwrap();
}

#[tokio::test]
async fn the_preview_warns_of_rules_that_are_probably_not_what_was_meant() {
    let app = TestApp::start().await;
    app.map("sales", "operator").await;
    for (number, spelling) in ["Support", "support", "support", "support", "support"].into_iter().enumerate() {
        let two_ways = json!({"a.b": "x", "a": {"b": "x"}});
        app.sign_in(&with(&person(&format!("user{number}"), &["ops", "sales", "engineering", spelling]), two_ways))
            .await;
    }
    let cases: [(Value, &[&str]); 9] = [
        (json!({}), &[]),
        (json!({"claimValue": "unheard-of"}), &["matchesNobody"]),
        (json!({"claimValue": "SALES"}), &["duplicate"]),
        (json!({"claimValue": "enginering"}), &["matchesNobody", "nearMiss"]),
        (json!({"claimPath": "a.b", "claimValue": "x"}), &["matchesNobody", "ambiguousPath"]),
        (json!({"claimPath": "name", "claimValue": "Sample user1"}), &["userEditableClaim"]),
        (json!({"claimValue": "support"}), &["caseVariants"]),
        (json!({"targetId": "admin", "providerId": "corp"}), &["manyElevated"]),
        (json!({"targetId": "auditor"}), &["manyElevated", "everyProvider"]),
    ];

    for (changes, expected) in cases {
        assert_eq!(warnings(&app, changes.clone()).await, expected, "{changes}");
    }
    app.admin.edit(CORP, json!({"sync": "additive"})).await.expect(200);
    assert_eq!(warnings(&app, json!({})).await, ["notAppliedAtOnce"]);
}

#[tokio::test]
async fn the_preview_warns_of_a_group_name_on_entra_and_an_email_domain_on_google() {
    let app = TestApp::with_provider(json!({"preset": "entra"})).await;
    app.add_provider("google", json!({"preset": "google"})).await;

    assert_eq!(warnings(&app, json!({})).await, ["groupNameOnEntra"]);
    assert!(warnings(&app, json!({"claimValue": "00000000-0000-4000-8000-000000000101"})).await.is_empty());
    let by_domain = json!({"providerId": "google", "conditions": {"emailDomains": ["example.com"]}});
    assert_eq!(warnings(&app, by_domain).await, ["emailDomainOnGoogle"]);
}

#[tokio::test]
async fn a_fault_in_a_draft_is_named_by_its_place() {
    let app = TestApp::start().await;
    let blames = async |draft: Value, field: &str| app.admin.post("oidc/preview", draft).await.blames(422, field);

    blames(json!({"create": [rule("a", "member"), rule("b", "nobody")]}), "create[1].targetId").await;
    blames(json!({"update": [rule("a", "member")]}), "update[0].id").await;
    blames(json!({"remove": []}), "remove").await;
}

#[tokio::test]
async fn two_admins_who_edit_one_rule_get_a_conflict() {
    let app = TestApp::start().await;
    let path = rule_path(&app.map("ops", "operator").await);
    let first_tag = app.admin.get(&path).await.header("etag").to_owned();
    app.map("unrelated", "developer").await;
    let as_first_read = app.admin.header("if-match", &first_tag);

    let saved = as_first_read.put(&path, rule("sre", "operator")).await;
    saved.expect(200);
    as_first_read.put(&path, rule("noc", "operator")).await.expect(412);
    as_first_read.delete(&path).await.expect(412);
    app.admin.header("if-match", "other").delete(&path).await.expect(412);

    assert_eq!(app.admin.get(&path).await.expect(200)["claimValue"], "sre");
    app.admin.header("if-match", "*").put(&path, rule("sre", "operator")).await.expect(200);
    app.admin.header("if-match", saved.header("etag")).delete(&path).await.expect(204);
}

#[tokio::test]
async fn a_creation_an_edit_and_a_deletion_are_each_reverted_from_their_event() {
    let (app, actor) = (TestApp::start().await, Actor::command_line());
    let ada = app.sign_in(&person("ada", &["ops"])).await;
    let revert = async |kind: &str| {
        let seq = app.last_event(kind).await["seq"].as_i64().unwrap();
        let draft = mappings::undo(app.app(), &actor, seq).await?;
        mappings::apply(app.app(), &actor, draft, Safeguards { reverts: Some(seq), ..Safeguards::default() }).await?;
        assert_eq!(app.last_event("mapping").await["cause"]["eventSeq"], seq);
        Ok::<_, Error>(ada.roles().await)
    };
    let path = rule_path(&app.map("ops", "operator").await);
    app.admin.put(&path, rule("ops", "developer")).await.expect(200);

    assert_eq!(revert("mapping.updated").await.unwrap(), ["member", "operator"]);
    assert_eq!(revert("mapping.created").await.unwrap(), ["member"]);
    assert!(matches!(revert("mapping.created").await, Err(Error::Conflict(_))));
    assert_eq!(revert("mapping.deleted").await.unwrap(), ["member", "operator"]);
    assert!(matches!(revert("login.succeeded").await, Err(Error::Conflict(_))));
}

fn squads(changes: Value) -> Value {
    let rule = json!({"claimPath": "groups", "claimValue": "team-(.+)", "match": "regex", "targetType": "group"});
    with(&with(&rule, json!({"targetTemplate": "squad-$1"})), changes)
}

#[tokio::test]
async fn names_that_differ_in_case_are_previewed_as_the_one_group_that_is_made() {
    let app = TestApp::start().await;
    app.sign_in(&person("ada", &["team-ops"])).await;
    app.sign_in(&person("bob", &["team-OPS"])).await;
    let impact = preview(&app, json!({"create": [squads(json!({"autoCreate": true}))]})).await;
    assert_eq!(each(&impact["totals"], "/name"), ["squad-ops"]);
    assert_eq!(each(&impact["changes"], "/gained/0/target/name"), ["squad-ops", "squad-ops"]);
    app.rule(squads(json!({"autoCreate": true}))).await;
    assert_eq!(each(app.admin.list("groups").await, "/name"), ["authenticated", "squad-ops"]);
}

#[tokio::test]
async fn a_deny_creates_no_group() {
    for sync in ["reconcile", "additive", "first_login"] {
        let app = TestApp::with_provider(json!({"sync": sync})).await;
        app.sign_in(&person("ada", &["team-a"])).await;
        app.rule(squads(json!({"effect": "deny"}))).await;
        app.rule(squads(json!({"autoCreate": true}))).await;
        assert_eq!(each(app.admin.list("groups").await, "/name"), ["authenticated"], "{sync}");
    }
}

#[tokio::test]
async fn a_change_is_not_saved_once_its_impact_has_shrunk_to_nobody() {
    let app = TestApp::start().await;
    app.sign_in(&person("ada", &["ops"])).await;
    let draft = json!({"create": [rule("ops", "operator")]});
    let shown = preview(&app, draft.clone()).await;
    app.sign_in(&person("ada", &[])).await;
    assert!(matches!(save(&app, &draft, &shown).await, Err(rolecall_server::Error::Unpreviewed)));
}

#[tokio::test]
async fn a_policy_file_that_changes_an_issuer_is_shown_to_cut_everybody_off() {
    use rolecall_server::{Actor, policy};
    let app = TestApp::start().await;
    app.map("it", "admin").await;
    for name in ["ada", "bob", "cy"] {
        app.sign_in(&person(name, &["it"])).await;
    }
    let file =
        "[[providers]]\nid='corp'\nname='Sample'\nissuer='https://id.example.com'\nclientId='c'\nclientSecret='s'";
    let document = policy::Document::from_toml("policy.toml", file, &[]).unwrap();
    let job = policy::Job { dry_run: Some(10), ..Default::default() };
    let impact = policy::run(app.app(), &Actor::command_line(), &document, job).await.unwrap().impact.unwrap();
    assert_eq!((impact.users_changed, impact.users_evaluated, impact.lockout), (3, 3, true));
}

#[tokio::test]
async fn deleting_a_group_names_every_rule_that_uses_it() {
    let app = TestApp::start().await;
    app.create("groups", json!({"name": "crew"})).await;
    for value in ["ops", "eng"] {
        app.rule(json!({"claimValue": value, "targetType": "group", "targetId": "crew"})).await;
    }
    let refusal = app.admin.delete("groups/crew").await.expect(409);
    assert_says(&refusal["detail"], "`ops`");
    assert_says(&refusal["detail"], "`eng`");
}
