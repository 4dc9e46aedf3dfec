//! A running Rolecall, and its admin API.

use anyhow::{Result, ensure};
use reqwest::{Client, Method, RequestBuilder};
use serde_json::{Value, json};

use crate::{browser, process::Process, rolecall::Installation};

/// A running server, and an admin's token for it.
pub struct Admin {
    pub process: Process,
    pub origin: String,
    token: String,
    pub client: Client,
}

impl Admin {
    pub async fn of(installation: &Installation) -> Result<Self> {
        let token = installation.run("token create --name bench --role admin")?;
        let (process, origin) = installation.serve().await?;
        Ok(Self { process, origin, token, client: browser::client()? })
    }

    pub fn request(&self, method: Method, path: &str) -> RequestBuilder {
        self.client.request(method, format!("{}{path}", self.origin)).bearer_auth(&self.token)
    }

    pub async fn api(&self, method: Method, path: &str, body: Option<&Value>) -> Result<Value> {
        let mut request = self.request(method, &format!("/api/v1/admin/{path}"));
        if let Some(body) = body {
            request = request.json(body);
        }
        let response = request.send().await?;
        let (status, text) = (response.status(), response.text().await?);
        ensure!(status.is_success(), "{path} answered {status}: {text}");
        Ok(serde_json::from_str(&text).unwrap_or_default())
    }

    pub async fn first(&self, list: &str) -> Result<Value> {
        Ok(self.api(Method::GET, list, None).await?[0].take())
    }
}

pub fn canteen_for(group: &str) -> Value {
    json!({"claimPath": "groups", "claimValue": group, "targetType": "role", "targetId": "canteen"})
}
