//! The timeline without its routine.

use rolecall_server::{
    Actor,
    audit::{self, Period},
};

use crate::harness::*;

#[tokio::test]
async fn changes_and_refusals_lead_with_the_effects_of_a_change_under_it() {
    let app = TestApp::start().await;
    let mut people = Vec::new();
    for name in ["ada", "ben", "cleo", "dev", "eli"] {
        people.push(app.sign_in(&person(name, &["ops"])).await);
    }
    app.map("ops", "operator").await;
    app.sweep().await;
    app.sign_in(&person("ada", &["ops"])).await.send("POST", "/auth/logout", "").await;
    app.sign_in(&person("ben", &[])).await;
    app.refused(&with(&person("fay", &[]), json!({"email_verified": false})), "unverified_email").await;

    let actor = Actor::command_line();
    let page = async |before| audit::highlights(app.app(), &actor, Period::default(), before, Some(3)).await.unwrap();
    let first = page(None).await;
    let second = page(first.next.map(|seq| seq.parse().unwrap())).await;

    let kinds = first.items.iter().chain(&second.items[..1]).map(|it| (it.event.kind.as_str(), it.effect_count));
    assert_eq!(
        Vec::from_iter(kinds),
        [("login.refused", 0), ("access.changed", 0), ("mapping.created", 5), ("access.changed", 0)]
    );
    let change = &first.items[2];
    let effects = app.admin.list(&format!("audit?causedBy={}", change.event.seq)).await;
    assert_eq!(each(&effects, "/cause/gained/0/target/name"), ["operator"; 5]);
    assert_eq!(change.effects.len(), 3);
    assert!(change.effects.iter().all(|it| effects.iter().any(|listed| listed["seq"] == it.seq)));
}
