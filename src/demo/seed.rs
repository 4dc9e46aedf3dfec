//! The demo's sample data. Every part of it is made the real way: through the services, and by signing in.

use std::sync::atomic::Ordering;

use anyhow::{Context, Result};
use chrono::TimeDelta;
use reqwest::Method;
use rolecall_server::{
    Actor, Rolecall,
    applications::{self, AppValueInput, Holder},
    changes, groups, guardrails, input, labels,
    mappings::{self, Safeguards},
    orgs,
    providers::{self, ProviderInput},
    roles,
};
use serde_json::{Value, json};

use super::{
    browser::Browser,
    provider::{CLIENT_ID, DemoProvider},
    sample::{Person, REALMS, Realm},
};

pub const HISTORY_DAYS: i64 = 13;

/// Sets up the policy, then lets two weeks go by. The clock ends at the present.
pub async fn run(app: &Rolecall, provider: &DemoProvider, application_id: &str) -> Result<()> {
    let policy: Value = serde_json::from_str(include_str!("policy.json"))?;
    set_up(app, provider, &policy).await?;
    assign_values(app, application_id).await?;
    let browser = Browser::new(app)?;
    let people: Vec<(&Realm, &Person)> =
        REALMS.iter().flat_map(|realm| realm.people.iter().map(move |person| (realm, person))).collect();
    for day in 0..HISTORY_DAYS {
        provider.day.store(day, Ordering::Relaxed);
        // Everyone signs in on the first and the last day, and a changing few in between.
        let signs_in = |index: usize| {
            index == 0 || day == 0 || day == HISTORY_DAYS - 1 || (index as i64 * 7 + day * day) % 5 < 1 + day % 3
        };
        let mut admin_cookie = None;
        for (index, (realm, person)) in people.iter().enumerate().filter(|(index, _)| signs_in(*index)) {
            let pause = if index == 0 { TimeDelta::hours(21) } else { TimeDelta::seconds(190 + 47 * index as i64) };
            browser.advance_clock(pause);
            let cookie = browser.sign_in(realm, person).await?;
            admin_cookie.get_or_insert(cookie);
        }
        if day == HISTORY_DAYS - 1 {
            administer(app, &browser, &admin_cookie.unwrap_or_default(), &policy["laterRule"]).await?;
        }
        browser.end_day(day);
    }
    Ok(())
}

/// `policy` has lists of what the API takes, as in `policy.json`, and can have `requireVerifiedEmail` for all providers.
pub async fn set_up(app: &Rolecall, provider: &DemoProvider, policy: &Value) -> Result<()> {
    let operator = Actor::command_line();
    let listed = |name: &str| policy[name].as_array().cloned().unwrap_or_default();
    for role in listed("roles") {
        roles::create(app, &operator, input::from_json(role, &[])?).await?;
    }
    for group in listed("groups") {
        groups::create(app, &operator, input::from_json(group, &[])?).await?;
    }
    for org in listed("orgs") {
        orgs::create(app, &operator, input::from_json(org, &[])?).await?;
    }
    for realm in provider.realms {
        let (issuer, secret) = (provider.issuer(realm), provider.client_secret.expose());
        let mut fields = json!({"name": realm.name, "preset": realm.id, "issuer": issuer, "clientId": CLIENT_ID, "clientSecret": secret, "signOut": "local"});
        if policy["requireVerifiedEmail"] == true {
            fields["requireVerifiedEmail"] = json!(true);
        }
        if let Some(paths) = &realm.group_claim_paths {
            fields["groupClaimPaths"] = json!(paths);
        }
        if realm.people.iter().any(|person| !person.graph_groups.is_empty()) {
            fields["graphUrl"] = app.settings.url("").into();
        }
        providers::create(app, &operator, ProviderInput::from_json(fields, Some(&realm.id))?).await?;
    }
    let rules = mappings::Draft::from_json(json!({"create": policy["rules"]}))?;
    mappings::apply(app, &operator, rules, Safeguards::default()).await?;
    for label in listed("labels") {
        labels::put(app, &operator, input::from_json(label, &[])?).await?;
    }
    for guardrail in listed("guardrails") {
        let draft = guardrails::saving(None, input::from_json(guardrail, &[])?);
        changes::apply(app, &operator, &draft, Safeguards::default()).await?;
    }
    Ok(())
}

async fn assign_values(app: &Rolecall, application_id: &str) -> Result<()> {
    let operator = Actor::command_line();
    for (group, value) in [("engineering", "staging"), ("on-call", "production")] {
        let input = AppValueInput {
            application_id: application_id.into(),
            variable_name: "environment".into(),
            value: value.into(),
        };
        let app_value = applications::create_value(app, &operator, input).await?;
        applications::assign(app, &operator, (Holder::Group, group), &app_value.id).await?;
    }
    Ok(())
}

/// What the sample admin did most recently.
async fn administer(app: &Rolecall, browser: &Browser<'_>, cookie: &str, rule: &Value) -> Result<()> {
    let found = browser.call(cookie, Method::GET, "/users?q=ben", &Value::Null).await?;
    let user_id = found[0]["id"].as_str().context("the sample user is missing")?;
    let until = json!({"expiresAt": app.now() + TimeDelta::days(10)});
    browser.call(cookie, Method::PUT, &format!("/users/{user_id}/roles/auditor"), &until).await?;
    let mut first_try = rule.clone();
    first_try["claimValue"] = "contractors".into();
    let created = browser.call(cookie, Method::POST, "/oidc/mappings", &first_try).await?;
    let path = format!("/oidc/mappings/{}", created["id"].as_str().unwrap_or_default());
    browser.call(cookie, Method::PUT, &path, rule).await.map(drop)
}
