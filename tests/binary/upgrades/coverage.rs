//! The release's fixture leaves no part of its schema out, and that schema has not been edited since.

use super::{
    OldDatabase,
    release::{self, FACTS},
};
use crate::harness::{TestDatabase, strings};

#[tokio::test]
async fn each_column_of_each_table_has_a_value_in_the_fixture() {
    let database = TestDatabase::create().await;
    let mut old = release::load(database.url()).await;
    let columns = match old {
        OldDatabase::Sqlite(_) => {
            "SELECT t.name || '.' || c.name FROM sqlite_master t, pragma_table_info(t.name) c WHERE t.type = 'table'"
        }
        OldDatabase::Postgres(_) => {
            "SELECT table_name || '.' || column_name FROM information_schema.columns WHERE table_schema = 'public'"
        }
    };
    let columns = old.texts(columns).await;
    assert!(columns.contains(&"sessions.lease_until".to_owned()), "{columns:?}");

    let mut blank = Vec::new();
    for (table, column) in columns.iter().map(|name| name.split_once('.').unwrap()) {
        let filled = format!("SELECT 'yes' FROM {table} WHERE CAST({column} AS TEXT) NOT IN ('', '0', 'false')");
        if old.texts(&filled).await.is_empty() {
            blank.push(format!("{table}.{column}"));
        }
    }
    assert!(blank.is_empty(), "no row has more than NULL, zero, false or empty text in {blank:?}");
}

#[tokio::test]
async fn the_fixture_has_each_stored_kind() {
    let database = TestDatabase::create().await;
    let mut old = release::load(database.url()).await;
    for (table, column, kinds) in [
        ("tickets", "kind", "authorization code,bearer cutoff,logout token,pending sign-in,recovery link,test sign-in"),
        ("managed", "kind", "group,org,provider,role,rule"),
        ("managed", "owner", "apply,config"),
        ("alerts", "kind", "elevated,failing,unmapped"),
        ("grants", "source", "admin,default,rule"),
        ("grants", "effect", "deny,grant"),
        ("grants", "target_type", "group,role"),
        ("scim_resources", "kind", "Group,User"),
    ] {
        let stored = old.texts(&format!("SELECT DISTINCT {column} FROM {table} ORDER BY 1")).await;
        assert_eq!(stored.join(","), kinds, "{table}.{column}");
    }
}

/// A released database has these checksums, and does not open if a migration's file has another.
#[tokio::test]
async fn the_released_migrations_are_unchanged() {
    let database = TestDatabase::create().await;
    let mut old = release::load(database.url()).await;
    let (checksum, released) = match old {
        OldDatabase::Sqlite(_) => ("lower(hex(checksum))", &FACTS["sqliteMigrations"]),
        OldDatabase::Postgres(_) => ("encode(checksum, 'hex')", &FACTS["postgresMigrations"]),
    };
    let checksums = old.texts(&format!("SELECT {checksum} FROM _sqlx_migrations ORDER BY version")).await;
    assert_eq!(checksums, strings(released));
}
