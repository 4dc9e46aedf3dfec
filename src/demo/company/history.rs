//! Half a year at the company, made the real way: by signing in, and through the API.

use std::sync::atomic::Ordering;

use anyhow::{Context, Result};
use chrono::TimeDelta;
use reqwest::Method;
use rolecall_server::{
    Actor, Rolecall, access, applications,
    labels::{self, Import},
};
use serde_json::{Value, json};

use super::{
    catalogue::draw,
    policy::{self, SECOND_APPROVER},
};
use crate::demo::{
    browser::Browser,
    provider::DemoProvider,
    sample::{Person, Realm},
    seed::set_up,
};

/// Enough to take in the whole of the last quarter, on any day.
pub const HISTORY_DAYS: i64 = 190;
/// Most people first sign in within these.
const ROLLOUT_DAYS: usize = 5;
/// The charts show these, so more people sign in on them.
const RECENT_DAYS: i64 = 14;
/// The days before the end on which the admin adds each of [`policy::later_rules`].
const RULE_DAYS: [i64; 5] = [150, 100, 45, 9, 1];
/// The day before the end, and the person's position.
const LEAVERS: [(i64, usize); 4] = [(140, 201), (95, 302), (40, 403), (3, 504)];
const GRANTS: [(i64, usize, &str); 3] =
    [(120, 6, SECOND_APPROVER), (60, 16, "warehouse-editor"), (2, 11, "payments-user")];

/// Sets up the policy, then lets the days go by. The clock ends at the present.
pub async fn seed(app: &Rolecall, provider: &DemoProvider) -> Result<()> {
    let operator = Actor::command_line();
    set_up(app, provider, &policy::at_the_start()).await?;
    let import = Import { provider_id: "entra".into(), claim_path: None, encoding: None };
    labels::import(app, &operator, ("groups.csv", policy::labels_csv().as_bytes()), &import).await?;
    for application in policy::applications() {
        applications::create(app, &operator, application).await?;
    }
    let (browser, realms) = (Browser::new(app)?, provider.realms.iter());
    let people = Vec::from_iter(realms.flat_map(|realm| realm.people.iter().map(move |person| (realm, person))));
    let joins = Vec::from_iter(people.iter().enumerate().map(|(index, (_, person))| joins_on(index, person)));
    for day in 0..HISTORY_DAYS {
        provider.day.store(day, Ordering::Relaxed);
        browser.advance_clock(TimeDelta::hours(16));
        for (index, (realm, person)) in people.iter().enumerate() {
            if day == joins[index] || (day > joins[index] && comes_back(index, person, day)) {
                browser.advance_clock(TimeDelta::seconds(20 + draw("pause", index, 200) as i64));
                browser.sign_in(realm, person).await?;
            }
        }
        administer(app, &browser, &people, HISTORY_DAYS - day).await?;
        browser.end_day(day);
    }
    Ok(())
}

/// One in twelve is hired later on.
fn joins_on(index: usize, person: &Person) -> i64 {
    let has_a_part =
        !person.note.is_empty() || person.earlier.is_some() || index < 20 || LEAVERS.iter().any(|it| it.1 == index);
    let is_hired_later = !has_a_part && draw("hired", index, 12) == 0;
    if index == 0 {
        0
    } else {
        draw("joins", index, if is_hired_later { HISTORY_DAYS as usize } else { ROLLOUT_DAYS }) as i64
    }
}

/// Far fewer sign in than at a real company, so that the demo starts soon.
fn comes_back(index: usize, person: &Person, day: i64) -> bool {
    let days_between = if day >= HISTORY_DAYS - RECENT_DAYS { 29 } else { 293 };
    let has_moved = person.earlier.is_some() && day == person.changes_on_day;
    has_moved
        || (!person.note.is_empty() && day == HISTORY_DAYS - 1)
        || (index as i64 * 7 + day * day / 3 + day) % days_between == 0
}

/// What the admin does so many days before the end.
async fn administer(app: &Rolecall, browser: &Browser<'_>, people: &[(&Realm, &Person)], days_left: i64) -> Result<()> {
    let rule = RULE_DAYS.into_iter().zip(policy::later_rules()).find(|(day, _)| *day == days_left);
    let (leaver, grant) = (LEAVERS.iter().find(|it| it.0 == days_left), GRANTS.iter().find(|it| it.0 == days_left));
    if rule.is_none() && leaver.is_none() && grant.is_none() {
        return Ok(());
    }
    let cookie = browser.sign_in(people[0].0, people[0].1).await?;
    let user = async |index: usize| {
        let search = format!("/users?q={}", super::people::subject(people[index].1));
        let id = browser.call(&cookie, Method::GET, &search, &Value::Null).await?[0]["id"]
            .as_str()
            .map(|id| format!("/users/{id}"));
        id.context("a sample user is missing")
    };
    if let Some((_, rule)) = rule {
        browser.call(&cookie, Method::POST, "/oidc/mappings", &rule).await?;
    }
    if let Some((_, index)) = leaver {
        browser.call(&cookie, Method::PUT, &user(*index).await?, &json!({"disabled": true})).await?;
    }
    if let Some((_, index, role)) = grant {
        let until = json!({"expiresAt": app.now() + TimeDelta::days(30)});
        browser.call(&cookie, Method::PUT, &format!("{}/roles/{role}", user(*index).await?), &until).await?;
    }
    // Before the clock moves on, so that the effects are of this day.
    while access::sweep_batch(app).await? > 0 {}
    Ok(())
}
