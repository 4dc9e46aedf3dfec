//! `rolecall copy-to`. In the run on PostgreSQL it goes from SQLite to PostgreSQL, and back.

use crate::{
    harness::*,
    process::Machine,
    upgrades::release::{self, fact},
};

#[tokio::test]
async fn all_that_the_release_stored_survives_a_copy_there_and_back() {
    let (machine, database) =
        (Machine::bare().with("ROLECALL_SECRET_KEY", &fact("secretKey")), TestDatabase::create().await);
    let [first, last] = ["first.db", "last.db"].map(|name| format!("sqlite://{}", machine.path(name).display()));
    release::load(&first).await.close().await;
    let contents = |url: &str| {
        ["audit export", "policy export", "token list", "audit verify"]
            .map(|it| machine.run(&format!("{it} --database-url {url}")))
    };
    let mut said = Vec::new();

    for (from, to) in [(first.as_str(), database.url()), (database.url(), &last)] {
        let finished = machine.try_run(&format!("copy-to {to} --database-url {from}"));
        assert!(finished.succeeded && !finished.stderr.contains("warning"), "{}", finished.stderr);
        assert_eq!(contents(to), contents(&first));
        said.push(finished.stderr);
    }

    assert_eq!(said[0], said[1]);
    let refused = machine.fail(&format!("copy-to {} --database-url {last}", database.url()));
    assert!(refused.contains("holds an installation already"), "{refused}");
}

#[tokio::test(flavor = "multi_thread")]
async fn people_stay_signed_in_on_the_copy_and_it_goes_on_from_there() {
    let app = TestApp::with_settings(|settings| {
        let beside = tempfile::Builder::new().prefix("rolecall_test_").tempdir_in(env!("CARGO_TARGET_TMPDIR")).unwrap();
        settings.database_url = rolecall_server::Secret::new(format!("sqlite://{}/old.db", beside.keep().display()));
    })
    .await;
    let rule = rule_path(&app.map("ops", "operator").await);
    let ada = app.sign_in(&with(&person("ada", &["ops"]), json!({"name": "Åda \"$1\" \\u0000 \u{0} 🙂"}))).await;
    let (before, machine) = (ada.me().await, Machine::taking_over(&app).await);

    machine.run(&format!("copy-to {}", app.database.url()));
    std::fs::remove_dir_all(std::path::Path::new(&machine.variable("ROLECALL_DATABASE_URL")[9..]).parent().unwrap())
        .unwrap();

    let machine = machine.with("ROLECALL_DATABASE_URL", app.database.url());
    let server = machine.start("serve");
    let [ada, admin] = [&ada, &app.admin].map(|caller| caller.at(&server.address()));
    assert_eq!(ada.me().await, before);
    admin.delete(&rule).await.expect(204);
    assert_eq!(ada.roles().await, ["member"]);
    machine.run("audit verify");
}

#[tokio::test]
async fn a_copy_that_differs_is_not_kept() {
    let (machine, app) = (Machine::bare(), TestApp::start().await);
    machine.run("token create --name a --role admin");
    let spoil = match app.database.url().starts_with("sqlite") {
        true => "CREATE TRIGGER spoil AFTER INSERT ON api_tokens BEGIN UPDATE api_tokens SET name = 'b'; END",
        false => {
            "CREATE FUNCTION spoil() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN NEW.name = 'b'; RETURN NEW; END $$;
             CREATE TRIGGER spoil BEFORE INSERT ON api_tokens FOR EACH ROW EXECUTE FUNCTION spoil()"
        }
    };
    let target = TestApp { database: TestDatabase::create().await, ..app };
    Machine::bare().run(&format!(
        "migrate --database-url {} --secret-key {}",
        target.database.url(),
        fact("secretKey")
    ));
    target.sql(&format!("DELETE FROM state; {spoil}")).await.unwrap();

    let said = machine.fail(&format!("copy-to {}", target.database.url()));

    assert!(said.contains("the table `api_tokens` differs"), "{said}");
    assert_eq!([target.count("state").await, target.count("roles").await], [0, 3]);
}
