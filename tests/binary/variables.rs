//! `ROLECALL_X_FILE`, and variables that are no setting.

use std::fs;

use crate::process::Machine;

#[test]
fn a_setting_is_read_from_a_file_as_editors_save_it_and_ranks_as_its_variable() {
    let machine = Machine::bare().with("ROLECALL_DATABASE_URL_FILE", "url");
    fs::write(machine.path("rolecall.toml"), "database_url = 'sqlite://from-toml.db'").unwrap();
    let utf16 = Vec::from_iter("\u{FEFF}sqlite://c.db\r\n".encode_utf16().flat_map(u16::to_le_bytes));
    for (content, made) in
        [(&b"sqlite://a.db\n"[..], "a.db"), (b"\xEF\xBB\xBF sqlite://b.db\r\n\r\n", "b.db"), (&utf16, "c.db")]
    {
        fs::write(machine.path("url"), content).unwrap();
        machine.run("migrate");
        assert!(machine.path(made).exists(), "{made}");
    }
    machine.run("migrate --database-url sqlite://from-flag.db");
    assert!(machine.path("from-flag.db").exists() && !machine.path("from-toml.db").exists());
}

#[test]
fn a_file_that_is_missing_or_empty_or_beside_the_variable_is_an_error() {
    let machine = Machine::bare().with("ROLECALL_DATABASE_URL_FILE", "url");
    assert!(machine.fail("migrate").contains("ROLECALL_DATABASE_URL_FILE: cannot read url"));
    fs::write(machine.path("url"), "\n").unwrap();
    assert!(machine.fail("migrate").contains("names url, which is empty"));
    assert!(!machine.path("rolecall.db").exists());
    assert!(machine.with("ROLECALL_DATABASE_URL", "sqlite://a.db").fail("migrate").contains("both set"));
}

#[test]
fn a_providers_secret_is_read_from_the_file_that_its_variable_names() {
    let machine = Machine::bare().with("ROLECALL_CORP_SECRET_FILE", "secret");
    let policy = "[[providers]]\nid='corp'\nname='Sample'\nissuer='https://id.example.com'\nclientId='a'\n\
                  clientSecretEnv='ROLECALL_CORP_SECRET'";
    fs::write(machine.path("policy.toml"), policy).unwrap();
    fs::write(machine.path("secret"), "sample-secret\n").unwrap();

    let finished = machine.try_run("policy apply policy.toml");

    assert!(finished.succeeded && !finished.stderr.contains("warning"), "{}", finished.stderr);
}

#[test]
fn an_unknown_variable_draws_a_warning_without_its_value_and_those_of_kubernetes_draw_none() {
    let warnings = |variables: &[(&str, &str)]| {
        let machine = variables.iter().fold(Machine::bare(), |machine, (name, value)| machine.with(name, value));
        let finished = machine.try_run("completions bash");
        assert!(finished.succeeded);
        finished.stderr
    };
    assert_eq!(
        warnings(&[
            ("ROLECALL_DATABSE_URL", "postgres://a:hidden@b/c"),
            ("ROLECALL_PORT", "9000"),
            ("ROLECALL_SHAPE", "x")
        ]),
        "warning: ROLECALL_DATABSE_URL is not a setting, and is ignored; did you mean ROLECALL_DATABASE_URL?\n\
         warning: ROLECALL_PORT is not a setting, and is ignored; did you mean ROLECALL_LISTEN?\n\
         warning: ROLECALL_SHAPE is not a setting, and is ignored\n"
    );
    let quiet = [
        ("ROLECALL_PORT", "tcp://10.0.0.1:8080"),
        ("ROLECALL_PORT_8080_TCP_ADDR", "10.0.0.1"),
        ("ROLECALL_SERVICE_HOST", "10.0.0.1"),
        ("ROLECALL_DB_SERVICE_PORT", "5432"),
        ("ROLECALL_CLIENT_SECRET_CORP", "sample"),
        ("ROLECALL_LOG", "warn"),
    ];
    assert_eq!(warnings(&quiet), "");
}

#[test]
fn a_list_has_an_item_on_each_line_and_any_other_setting_one_line() {
    let machine = Machine::bare().with("ROLECALL_RETURN_HOSTS_FILE", "value");
    fs::write(machine.path("value"), "a.example.com,\r\n\r\nb.example.com, c.example.com\r\n").unwrap();
    machine.run("migrate");
    let said = machine.with("ROLECALL_DATABASE_URL_FILE", "value").fail("migrate");
    assert!(said.contains("value has several lines"), "{said}");
}

#[test]
fn a_secret_that_is_put_in_the_wrong_place_is_not_repeated() {
    let url = "postgres://a:hidden@127.0.0.1:1/b";
    for (variable, value, cause) in [
        ("ROLECALL_CONFIG_FILE", "secret", "name it in ROLECALL_CONFIG"),
        ("ROLECALL_DATABASE_CONNECTIONS_FILE", "secret", "a value that ROLECALL_DATABASE_CONNECTIONS can have"),
        ("ROLECALL_DATABASE_URL_FILE", url, "it has to name a file"),
        ("ROLECALL_DATABASE_URL", "postgres://a@127.0.0.1:1/b?pasword=hidden", "refused"),
        ("ROLECALL_DATABASE_URL", &format!("{url}?sslmode=verify-full&sslrootcert=no.pem"), "names no.pem"),
        ("ROLECALL_CA_FILE", "secret", "holds no PEM certificate"),
    ] {
        let machine = Machine::bare().with(variable, value);
        fs::write(machine.path("secret"), url).unwrap();
        let said = machine.fail("audit verify");
        assert!(said.contains(cause) && !said.contains("hidden"), "{said}");
    }
}

#[test]
fn a_variable_is_not_excused_by_a_longer_name_in_the_settings_file() {
    let machine = Machine::bare().with("ROLECALL_DATABASE", "x");
    fs::write(machine.path("rolecall.toml"), "# The database is in ROLECALL_DATABASE_URL.").unwrap();
    assert!(machine.try_run("migrate").stderr.contains("ROLECALL_DATABASE is not a setting"));
}
