//! Random sign-ins and changes of every kind. After each, every way of asking about access gives the same answer.

use std::collections::{BTreeMap, BTreeSet};

use rolecall_engine::Holdings;
use rolecall_server::{Actor, users};

use crate::harness::*;

/// A type, an id and an organisation's id.
type Key = [String; 3];

/// One user, as the engine decides about them now.
#[derive(Debug, Clone, Default, PartialEq)]
struct State {
    /// With its name.
    held: BTreeMap<Key, String>,
    /// By organisation's id and name, with the organisation's name.
    permissions: BTreeMap<[String; 2], String>,
    is_admitted: bool,
}

fn key(trace: &Value) -> Key {
    [&trace["targetType"], &trace["target"]["id"], &trace["org"]["id"]].map(|it| it.as_str().unwrap_or_default().into())
}

fn label(trace: &Value) -> String {
    format!("{} {} in {}", trace["targetType"], trace["target"]["name"], trace["org"]["name"])
}

async fn states(app: &TestApp) -> BTreeMap<String, State> {
    let is_enabled = app.admin.get(CORP).await.json["enabled"] == true;
    let all = users::list(app.app(), &Actor::command_line(), &users::Search::default()).await.unwrap().items;
    let state = |user: &users::UserView| {
        let inside = user.access.orgs.iter().map(|it| (it.org.id.as_str(), json!(it.org.name), &it.holdings));
        let places = inside.chain([("", Value::Null, &user.access.global)]);
        let permissions = places.flat_map(|(id, org, Holdings { permissions, .. })| {
            permissions.iter().map(move |name| ([id.to_owned(), name.clone()], format!("{} in {org}", json!(name))))
        });
        State {
            held: user.access.held().map(|trace| (key(&json!(trace)), label(&json!(trace)))).collect(),
            permissions: permissions.collect(),
            is_admitted: is_enabled && !user.disabled && user.refusal.is_none(),
        }
    };
    all.iter().map(|user| (user.id.clone(), state(user))).collect()
}

/// What a user gains and loses, in words.
type Outcome = BTreeSet<String>;

fn what_happened(before: &State, after: Option<&State>) -> Outcome {
    let (gone, mut outcome) = (State::default(), Outcome::new());
    let stays = after.is_some();
    let after = after.unwrap_or(&gone);
    for (sign, these, others) in [("+", after, before), ("-", before, after)] {
        let held = these.held.iter().filter(|(key, _)| !others.held.contains_key(*key)).map(|(_, name)| name);
        let permissions = these.permissions.iter().filter(|(key, _)| !others.permissions.contains_key(*key));
        outcome.extend(held.chain(permissions.map(|(_, name)| name)).map(|name| format!("{sign} {name}")));
        if stays && these.is_admitted && !others.is_admitted {
            outcome.insert(format!("{sign} admitted"));
        }
    }
    outcome
}

fn what_was_shown(user: &Value) -> Outcome {
    let mut outcome = Outcome::new();
    for (sign, traces, permissions, flag) in
        [("+", "gained", "permissionsGained", "letIn"), ("-", "lost", "permissionsLost", "shutOut")]
    {
        outcome.extend(user[traces].as_array().unwrap().iter().map(|trace| format!("{sign} {}", label(trace))));
        let permissions = user[permissions].as_array().unwrap().iter();
        outcome.extend(permissions.map(|it| format!("{sign} {} in {}", it["name"], it["org"])));
        outcome.extend((user[flag] == true).then(|| format!("{sign} admitted")));
    }
    outcome
}

/// Previews the change and makes it. Returns how many users it changed, unless it was refused.
async fn change(app: &TestApp, request: &Request) -> Option<usize> {
    let (before, last_event) = (states(app).await, app.admin.list("audit?limit=1").await);
    let dry_run = request.send(&app.admin, "dryRun=true").await;
    assert_eq!(app.admin.list("audit?limit=1").await, last_event, "a dry run wrote something");
    if dry_run.status != 200 {
        assert!(dry_run.status < 500, "{dry_run:?}");
        assert_eq!(request.send(&app.admin, "force=true").await.status, dry_run.status, "{dry_run:?}");
        return None;
    }
    let impact = dry_run.json.get("impact").unwrap_or(&dry_run.json);
    let query = format!("previewed={}", text(&impact["digest"]));
    let mut saved = request.send(&app.admin, &query).await;
    let refusal = match (impact["guardrails"] != json!([]), impact["lockout"] == true) {
        (true, _) => json!("guardrail"),
        (false, true) => json!("lockout"),
        (false, false) => Value::Null,
    };
    assert_eq!(saved.json["code"], refusal, "{saved:?}");
    if !refusal.is_null() {
        assert_eq!(states(app).await, before, "a refused change did something");
        saved = request.send(&app.admin, &format!("{query}&force=true")).await;
    }
    assert!(saved.status < 300, "{saved:?}");
    app.sweep().await;

    let after = states(app).await;
    let happened = before.iter().map(|(id, state)| (id.clone(), what_happened(state, after.get(id))));
    let happened = BTreeMap::from_iter(happened.filter(|(_, outcome)| !outcome.is_empty()));
    let shown = impact["changes"].as_array().unwrap().iter().map(|user| (text(&user["userId"]), what_was_shown(user)));
    assert_eq!(BTreeMap::from_iter(shown), happened, "shown, and what happened");
    assert_eq!(impact["usersChanged"], happened.len());
    Some(happened.len())
}

/// The access in an answer, without the ids of groups, which the simulator cannot know for a new one.
fn access_in(answer: &Value) -> [&Value; 4] {
    ["roles", "groups", "permissions", "orgs"].map(|field| &answer[field])
}

async fn sign_in(app: &TestApp, claims: &Value) -> Option<Caller> {
    let foreseen = app.admin.post("oidc/simulate", json!({"claims": claims})).await.expect(200);
    let (browser, reply) = app.attempt(("corp", &app.corp), claims).await;
    assert_eq!(foreseen["admitted"], reply.status == 303, "{reply:?}");
    if reply.status != 303 {
        assert_eq!(foreseen["refusal"]["code"], reply.json["code"]);
        return None;
    }
    assert_eq!(access_in(&browser.me().await), access_in(&foreseen), "`/me`, and the simulator");
    Some(browser)
}

/// Returns whether the session is still alive.
async fn check_session(app: &TestApp, browser: &Caller, dice: &mut Dice) -> bool {
    let (check, me) = (browser.get("/auth/check").await, browser.get("/api/v1/me").await);
    assert_eq!(check.status == 202, me.status == 200, "{check:?} {me:?}");
    if me.status != 200 {
        return false;
    }
    let user = app.admin.get(&format!("users/{}", text(&me.json["id"]))).await.expect(200);
    assert_eq!(access_in(&me.json), access_in(&user), "`/me`, and the user's page");
    let role = dice.pick(&["developer", "operator", "member", "admin", "red"]);
    let passes = browser.get(&format!("/auth/check?role={role}")).await.status == 202;
    assert_eq!(passes, strings(&me.json["roles"]).contains(&role.into()), "the check of `{role}`");
    true
}

/// What each user holds by the audit log alone.
#[derive(Default)]
struct Replay {
    seq: i64,
    held: BTreeMap<String, BTreeSet<Key>>,
    summaries: BTreeMap<String, Value>,
}

impl Replay {
    async fn check(&mut self, app: &TestApp, dice: &mut Dice) {
        let events = app.admin.list("audit?type=access.changed&limit=40").await;
        for event in events.iter().rev().filter(|event| event["seq"].as_i64() > Some(self.seq)) {
            let (user, traces) = (text(&event["userId"]), |side: &str| event["cause"][side].as_array().cloned());
            let held = self.held.entry(user.clone()).or_default();
            held.retain(|it| traces("lost").iter().flatten().all(|trace| key(trace) != *it));
            held.extend(traces("gained").iter().flatten().map(key));
            if let Some(last) = self.summaries.insert(user, event["after"].clone()) {
                assert_eq!(event["before"], last, "event {} does not follow on", event["seq"]);
            }
        }
        self.seq = events[0]["seq"].as_i64().unwrap();
        self.held.retain(|_, held| !held.is_empty());
        let mut granted = BTreeMap::new();
        for (id, state) in states(app).await.into_iter().filter(|(_, state)| !state.held.is_empty()) {
            granted.insert(id, BTreeSet::from_iter(state.held.into_keys()));
        }
        assert_eq!(self.held, granted, "the replayed log, and the grants");

        let role = text(&dice.pick(&app.admin.list("roles").await)["id"]);
        let holding = granted.iter().filter(|(_, held)| held.iter().any(|[kind, id, _]| kind == "role" && *id == role));
        let holders = each(app.admin.list(&format!("roles/{role}/holders")).await, "/userId");
        assert_eq!(holders, Vec::from_iter(holding.map(|(id, _)| id.clone())), "the review, and the grants");
    }
}

#[tokio::test]
async fn the_preview_the_simulator_the_check_and_the_audit_log_agree_with_what_happens() {
    let (mut kinds, mut changed) = (BTreeSet::new(), 0);
    for seed in seeds(6) {
        let mut dice = Dice(1000 + seed);
        let sync = ["reconcile", "additive", "first_login"][seed as usize % 3];
        let mut company = Company::start(&mut dice, json!({"sync": sync, "strict": seed % 2 == 1})).await;
        if seed % 4 < 2 {
            company.push_groups(&mut dice).await;
        }
        let (app, mut replay, mut browsers) = (&company.app, Replay::default(), Vec::new());
        app.map("it", "admin").await;
        app.create("guardrails", json!({"name": "Apart", "kind": "neverBoth", "roles": ["admin", "operator"]})).await;
        for step in 0..45 {
            if dice.below(12) == 0 {
                app.advance(2000);
                app.sweep().await;
            }
            let request = company.change(&mut dice).await;
            // A failing test shows what it has printed.
            println!("seed {seed}, step {step}: {request:?}");
            if let Some(users) = change(app, &request).await.filter(|users| *users > 0) {
                changed += users;
                kinds.insert(request.path.split(['/', '?']).next().unwrap().to_owned());
            }
            for browser in std::mem::take(&mut browsers) {
                if check_session(app, &browser, &mut dice).await && dice.below(3) > 0 {
                    browsers.push(browser);
                }
            }
            // Reverting the provider's creation deletes it, and then nobody can sign in.
            if app.admin.get(CORP).await.status == 404 {
                break;
            }
            let subject = format!("user-{}", dice.below(7));
            let claims = Company::claims(&mut dice, &subject);
            println!("then {claims}");
            browsers.extend(sign_in(app, &claims).await);
            app.sweep().await;
            replay.check(app, &mut dice).await;
        }
    }
    assert!(changed > 150 && kinds.len() >= 5, "only {changed} users were changed, through {kinds:?}");
}

#[tokio::test]
async fn the_review_of_a_past_moment_does_not_depend_on_when_the_sweep_ran() {
    let mut compared = 0;
    for seed in seeds(6) {
        let mut dice = Dice(2000 + seed);
        let sync = ["reconcile", "additive", "first_login"][seed as usize % 3];
        let provider = json!({"sync": sync, "strict": seed % 2 == 1});
        let company = Company::start_with(&mut dice, provider, |settings| settings.sweep_batch = 1).await;
        for round in 0..4 {
            let mut moments = Vec::new();
            for step in 0..9 {
                let request = company.change(&mut dice).await;
                println!("seed {seed}, round {round}, step {step}: {request:?}");
                let app = &company.app;
                assert!(request.send(&app.admin, "force=true").await.status < 500);
                moments.push((app.time(0), states(app).await));
                app.advance(5);
            }
            let app = &company.app;
            for is_swept in [false, true] {
                let (present, roles) = (states(app).await, each(app.admin.list("roles").await, "/id"));
                for (step, (at, states)) in moments.iter().enumerate() {
                    let role = dice.pick(&roles);
                    let holds = |state: &State| state.held.keys().any(|[kind, id, _]| kind == "role" && *id == role);
                    let mut expected = Vec::from_iter(states.iter().filter(|it| holds(it.1)).map(|it| it.0.clone()));
                    let mut holders =
                        each(app.admin.list(&format!("roles/{role}/holders?at={}", encode(at))).await, "/userId");
                    for users in [&mut expected, &mut holders] {
                        users.retain(|id| present.contains_key(id));
                    }
                    assert_eq!(holders, expected, "`{role}` after step {step}; swept: {is_swept}");
                    compared += holders.len();
                }
                app.sweep().await;
            }
        }
    }
    assert!(compared > 100, "only {compared} holdings were compared");
}
