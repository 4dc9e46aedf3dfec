//! Search, the access map and the access check.

use rolecall_server::{
    Actor,
    explore::{self, AccessCheck, AccessMap, Answer, Kind, ProviderValue, Thing},
};

use crate::harness::*;

/// `eng` leads through a group to `deployer`, which opens an application and is denied to `interns`.
struct Sample {
    app: TestApp,
    application: Thing,
    ada: String,
    ben: String,
    cleo: String,
}

impl Sample {
    async fn start() -> Self {
        let app = TestApp::start().await;
        app.role("deployer", &["deploy:*"]).await;
        app.create("groups", json!({"name": "Équipe plateforme", "roles": ["deployer"]})).await;
        app.rule(with(&rule("eng", "Équipe plateforme"), json!({"targetType": "group"}))).await;
        app.deny("interns", "deployer").await;
        app.role("seller", &[]).await;
        app.map("sales", "seller").await;
        let application = app.client(json!({"name": "Deploy board", "required_role": "deployer"})).await;
        let ada = app.sign_in(&person("ada", &["eng"])).await.id().await;
        let ben = app.sign_in(&person("ben", &["eng", "interns"])).await.id().await;
        let cleo = app.sign_in(&person("cleo", &["sales", "book-club"])).await.id().await;
        app.sweep().await;
        Self { app, application: Thing::Application(application.id), ada, ben, cleo }
    }

    async fn search(&self, typed: &str) -> Vec<(Kind, String)> {
        let found = explore::search(self.app.app(), &Actor::command_line(), typed, &Kind::ALL, 5).await.unwrap();
        found.into_iter().flat_map(|it| it.hits).map(|(_, hit)| (hit.thing.kind(), hit.name)).collect()
    }

    async fn map(&self, focus: Option<Thing>, limit: usize) -> AccessMap {
        explore::map(self.app.app(), &Actor::command_line(), focus.as_ref(), limit).await.unwrap()
    }

    async fn check(&self, user: &str, wanted: &Thing) -> AccessCheck {
        explore::check(self.app.app(), &Actor::command_line(), user, wanted).await.unwrap()
    }
}

fn value(value: &str) -> ProviderValue {
    ProviderValue { provider_id: "corp".into(), claim_path: "groups".into(), value: value.into() }
}

/// Without the provider's default role.
fn lines(map: &AccessMap) -> Vec<String> {
    let line = |edge: &explore::Edge| {
        let verb = match (edge.is_deny, edge.is_held_back) {
            (true, _) => "denies",
            (_, true) => "would give",
            _ => "gives",
        };
        let people = edge.people.map(|people| format!(" to {people}")).unwrap_or_default();
        format!("{} {verb} {}{people}", map.nodes[edge.from].name, map.nodes[edge.to].name)
    };
    let mut lines = Vec::from_iter(map.edges.iter().map(line).filter(|line| !line.contains("member")));
    lines.sort();
    lines
}

#[tokio::test]
async fn each_kind_of_thing_is_found_and_the_best_fit_comes_first() {
    let sample = Sample::start().await;

    for (typed, kind, name) in [
        ("ben sample", Kind::User, "Sample ben"),
        ("cleo@example.com", Kind::User, "Sample cleo"),
        ("deployer", Kind::Role, "deployer"),
        ("plateforme equipe", Kind::Group, "Équipe plateforme"),
        ("board deploy", Kind::Application, "Deploy board"),
        ("deploy:production", Kind::Permission, "deploy:production"),
        ("club book", Kind::Value, "book-club"),
    ] {
        assert_eq!(sample.search(typed).await.first(), Some(&(kind, name.to_owned())), "{typed}");
    }
    assert_eq!(sample.search("deployer interns").await[0].0, Kind::Rule);
    assert_eq!(sample.search("nothing like it").await, []);
}

#[tokio::test]
async fn the_map_counts_the_people_on_each_line_and_marks_denies() {
    let sample = Sample::start().await;
    let to_the_board = [
        "deployer gives Deploy board to 1",
        "eng gives Équipe plateforme to 2",
        "interns denies deployer to 1",
        "Équipe plateforme gives deployer to 2",
    ];

    let mut whole = lines(&sample.map(None, 50).await);
    whole.retain(|line| !to_the_board.contains(&line.as_str()));

    assert_eq!(whole, ["sales gives seller to 1"]);
    assert_eq!(lines(&sample.map(Some(sample.application.clone()), 50).await), to_the_board);
    assert_eq!(lines(&sample.map(Some(Thing::Permission("deploy:production".into())), 50).await), to_the_board);
    assert_eq!(lines(&sample.map(Some(Thing::Value(value("sales"))), 50).await), ["sales gives seller to 1"]);
}

#[tokio::test]
async fn a_persons_map_shows_what_a_deny_holds_back() {
    let sample = Sample::start().await;
    assert_eq!(
        lines(&sample.map(Some(Thing::User(sample.ben.clone())), 50).await),
        [
            "deployer would give Deploy board",
            "eng gives Équipe plateforme",
            "interns denies deployer",
            "Équipe plateforme would give deployer"
        ]
    );
}

#[tokio::test]
async fn a_map_that_does_not_fit_keeps_its_denies_and_counts_what_it_leaves_out() {
    let sample = Sample::start().await;

    let (small, whole) = (sample.map(None, 1).await, sample.map(None, 50).await);

    assert!(lines(&small).contains(&"interns denies deployer to 1".to_owned()), "{:?}", lines(&small));
    assert_eq!(small.nodes.len() + small.left_out.iter().sum::<usize>(), whole.nodes.len());
    assert_eq!((small.nodes.len(), whole.left_out), (4, [0; 4]));
}

#[tokio::test]
async fn the_check_tells_holding_from_being_denied_and_from_lacking_a_value() {
    let sample = Sample::start().await;
    let (role, permission) = (Thing::Role("deployer".into()), Thing::Permission("deploy:production".into()));

    for wanted in [&role, &permission, &sample.application] {
        let [ada, ben, cleo] = [&sample.ada, &sample.ben, &sample.cleo].map(|user| sample.check(user, wanted));
        let (ada, ben, cleo) = (ada.await, ben.await, cleo.await);
        assert_eq!([ada.answer, ben.answer, cleo.answer], [Answer::Yes, Answer::No, Answer::No], "{wanted}");
        assert_eq!((ada.held.len(), ada.ways.len()), (1, 0));
        assert_eq!((ben.held.len(), ben.held_back.len()), (0, 1));
        assert_eq!(cleo.ways[0].way.missing, ["`groups` does not have `eng`."]);
    }
}

#[tokio::test]
async fn the_check_says_no_for_a_disabled_user_whatever_they_hold() {
    let sample = Sample::start().await;
    let open = Thing::Application(sample.app.client(json!({"name": "Open to all"})).await.id);
    assert_eq!(sample.check(&sample.ada, &open).await.answer, Answer::Yes);

    sample.app.admin.put(&format!("users/{}", sample.ada), json!({"disabled": true})).await.expect(200);

    for wanted in [&open, &sample.application] {
        assert_eq!(sample.check(&sample.ada, wanted).await.answer, Answer::No);
    }
}

#[tokio::test]
async fn a_value_leads_to_its_rules_and_to_just_those_who_carry_it() {
    let (sample, actor) = (Sample::start().await, Actor::command_line());
    sample.app.sign_in(&with(&person("dev", &["engineers"]), json!({"department": "eng"}))).await;

    let detail = explore::value(sample.app.app(), &actor, &value("eng")).await.unwrap();
    let carriers = explore::carriers(sample.app.app(), &actor, &value("eng"), None).await.unwrap();

    assert_eq!((detail.users, detail.rules.len()), (2, 1));
    assert_eq!(Vec::from_iter(carriers.users.into_iter().map(|user| user.id)), [sample.ada, sample.ben]);
    assert_eq!(carriers.next, None);
}

#[tokio::test]
async fn what_is_held_inside_an_organisation_leads_neither_to_an_application_nor_to_the_console() {
    let sample = Sample::start().await;
    sample.app.create("orgs", json!({"name": "north"})).await;
    sample.app.rule(with(&rule("book-club", "deployer"), json!({"org": "north"}))).await;
    sample.app.sweep().await;

    let of_value = sample.map(Some(Thing::Value(value("book-club"))), 50).await;
    let of_application = lines(&sample.map(Some(sample.application.clone()), 50).await);
    let of_console = lines(&sample.map(Some(Thing::Permission("rolecall:read".into())), 50).await);
    let check = sample.check(&sample.cleo, &sample.application).await;

    assert_eq!(lines(&of_value), ["book-club gives deployer to 1"]);
    assert!(of_value.edges[0].is_in_org);
    assert_eq!(of_application[..2], ["deployer gives Deploy board", "eng gives Équipe plateforme to 2"]);
    assert_eq!(of_console, [""; 0]);
    assert_eq!((check.answer, check.held_in_orgs.len()), (Answer::No, 1));
}

#[tokio::test]
async fn a_permission_that_only_a_wildcard_covers_is_told_from_one_that_a_role_names() {
    let sample = Sample::start().await;
    for (name, is_unnamed) in [("deploy:prodcution", true), ("code:write", false), ("rolecall:users:write", false)] {
        assert_eq!(sample.check(&sample.ada, &Thing::Permission(name.into())).await.is_unnamed, is_unnamed, "{name}");
    }
}
