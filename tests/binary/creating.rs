//! Which commands make a database or a key, and that they say so.

use std::fs;

use crate::process::Machine;

fn files(machine: &Machine) -> Vec<String> {
    let names = fs::read_dir(machine.path("")).unwrap().map(|entry| entry.unwrap().file_name().into_string().unwrap());
    names.filter(|name| !name.starts_with("sample")).collect()
}

#[tokio::test]
async fn a_command_that_reads_or_revokes_makes_nothing_and_a_dry_run_takes_it_as_empty() {
    let machine = Machine::with_database().await;
    fs::write(machine.path("sample.toml"), "[[roles]]\nname = 'clerk'").unwrap();
    fs::write(machine.path("sample.csv"), "claimPath,claimValue,targetType,targetId\ngroups,it,role,auditor").unwrap();
    for (command, listed) in
        [("policy diff sample.toml", "+ role clerk"), ("mappings import sample.csv --dry-run", "+ rule")]
    {
        let finished = machine.try_run(command);
        assert!(finished.stdout.contains(listed) && finished.stderr.contains("taken as empty"), "{}", finished.stderr);
    }
    for command in [
        "audit verify",
        "audit export",
        "recover --revoke",
        "token list",
        "token revoke old",
        "policy export",
        "mappings export",
        "doctor",
        "backup copy.db",
        "rotate-key new.key",
        "copy-to sqlite://copy.db",
    ] {
        assert!(machine.fail(command).contains("there is no database at"), "{command}");
    }
    assert_eq!(files(&machine), [""; 0]);
}

#[tokio::test]
async fn one_that_makes_a_database_and_a_key_says_where_and_only_then() {
    for command in ["migrate", "recover", "policy apply sample.toml", "token create --name a --role admin"] {
        let machine = Machine::with_database().await.with("ROLECALL_SECRET_KEY_FILE", "own.key");
        fs::write(machine.path("sample.toml"), "mappings = []").unwrap();

        let said = machine.try_run(command).stderr;

        assert!(said.contains(&format!("Made a new secret key in {}", machine.path("own.key").display())), "{said}");
        assert!(said.contains("Created a new database at"), "{said}");
        assert_eq!(machine.try_run("migrate").stderr, "The database is up to date.\n");
    }
}

#[tokio::test]
async fn no_key_is_made_for_a_database_that_has_one() {
    let machine = Machine::with_database().await;
    machine.run("migrate --secret-key-file sample.key");

    for command in ["serve --listen 127.0.0.1:0", "recover", "audit verify"] {
        let said = machine.fail(&format!("{command} --secret-key-file mistyped.key"));
        assert!(said.contains("the secret key is missing") && said.contains("mistyped.key"), "{said}");
    }
    assert_eq!(files(&machine), [""; 0]);
}

#[test]
fn the_data_folder_holds_what_no_setting_puts_elsewhere() {
    let machine = Machine::bare().with("ROLECALL_DATA_FOLDER", "data");
    machine.run("migrate");
    machine.run("migrate --database-url sqlite://other.db");
    assert!(
        ["data/rolecall.db", "data/rolecall.key", "other.db", "other.key"].iter().all(|it| machine.path(it).exists())
    );
}
