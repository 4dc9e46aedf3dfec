//! Stands in for people's browsers while the sample history is made, on a clock that it advances.

use std::cell::Cell;

use anyhow::Result;
use chrono::TimeDelta;
use reqwest::{Client, Method, header, redirect};
use rolecall_server::Rolecall;
use serde_json::Value;

use super::sample::{Person, Realm};

pub struct Browser<'a> {
    app: &'a Rolecall,
    client: Client,
    /// How far the clock has been advanced.
    elapsed: Cell<TimeDelta>,
}

impl<'a> Browser<'a> {
    pub fn new(app: &'a Rolecall) -> Result<Self> {
        let client = Client::builder().no_proxy().redirect(redirect::Policy::none()).user_agent("Demo").build()?;
        Ok(Self { app, client, elapsed: Cell::default() })
    }

    /// Lets the rest of this day of the history go by.
    pub fn end_day(&self, day: i64) {
        self.advance_clock(TimeDelta::days(day + 1) - self.elapsed.get());
    }

    pub fn advance_clock(&self, time: TimeDelta) {
        self.app.settings.clock.advance(time);
        self.elapsed.set(self.elapsed.get() + time);
    }

    /// One step of a flow: where it redirects to, and the cookie that it sets.
    async fn visit(&self, url: &str, cookie: &str) -> Result<(String, String)> {
        let response = self.client.get(url).header(header::COOKIE, cookie).send().await?;
        let text = |name| response.headers().get(name).and_then(|value| value.to_str().ok()).unwrap_or_default();
        Ok((
            text(header::LOCATION).to_owned(),
            text(header::SET_COOKIE).split(';').next().unwrap_or_default().to_owned(),
        ))
    }

    /// Returns the session's cookie, which is empty if the person was refused.
    pub async fn sign_in(&self, realm: &Realm, person: &Person) -> Result<String> {
        let (at_provider, login_cookie) =
            self.visit(&self.app.settings.url(&format!("/auth/login/{}", realm.id)), "").await?;
        let (callback, _) = self.visit(&format!("{at_provider}&person={}", person.login()), "").await?;
        Ok(self.visit(&callback, &login_cookie).await?.1)
    }

    /// `path` is under `/api/v1/admin`.
    pub async fn call(&self, cookie: &str, method: Method, path: &str, body: &Value) -> Result<Value> {
        let request = self.client.request(method, self.app.settings.url(&format!("/api/v1/admin{path}")));
        self.advance_clock(TimeDelta::seconds(95));
        let response = request.header(header::COOKIE, cookie).json(body).send().await?;
        Ok(response.error_for_status()?.json().await.unwrap_or_default())
    }
}
