//! As much of a browser as a sign-in takes.

use std::{collections::BTreeMap, time::Duration};

use anyhow::{Context, Result, bail};
use reqwest::{Client, header, redirect};

pub fn client() -> Result<Client> {
    Ok(Client::builder().no_proxy().redirect(redirect::Policy::none()).timeout(Duration::from_secs(300)).build()?)
}

/// Follows the redirects from `start` to the provider and back, and returns the `Cookie` header of the new session.
pub async fn sign_in(client: &Client, start: &str, person: usize) -> Result<String> {
    let (mut jar, mut address) = (BTreeMap::new(), start.to_owned());
    let cookies = |jar: &BTreeMap<String, String>| {
        Vec::from_iter(jar.iter().map(|(name, value)| format!("{name}={value}"))).join("; ")
    };
    for step in ["the start", "the provider", "the callback"] {
        let request = client.get(&address).header(header::ACCEPT, "text/html").header(header::COOKIE, cookies(&jar));
        let response = request.send().await?;
        for line in response.headers().get_all(header::SET_COOKIE) {
            let pair = line.to_str()?.split(';').next().and_then(|pair| pair.split_once('='));
            let (name, value) = pair.context("a cookie has no name")?;
            jar.insert(name.to_owned(), value.to_owned());
        }
        let Some(location) = response.headers().get(header::LOCATION) else {
            bail!("from {start}, {step} answered {}: {:.500}", response.status(), response.text().await?);
        };
        address = format!("{}&person={person}", location.to_str()?);
        response.bytes().await?;
    }
    jar.retain(|name, value| name.contains("session") && !value.is_empty());
    Ok(cookies(&jar))
}
