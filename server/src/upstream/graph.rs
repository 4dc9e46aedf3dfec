//! Looking up a person's groups in Microsoft Graph, when there are too many for Entra to put in the token.

use std::time::Duration;

use openidconnect::AccessToken;
use reqwest::StatusCode;
use serde_json::Value;
use url::Url;

use super::Upstream;
use crate::support::{Code, Refusal};

const WHAT: &str = "Microsoft Graph";
const FIRST_PAGE: &str = "/v1.0/me/transitiveMemberOf?$select=id&$top=999";
const GROUP_TYPE: &str = "#microsoft.graph.group";
const MAX_GROUPS: usize = 20_000;
const MAX_PAGES: usize = 400;
const MAX_RETRIES: usize = 3;
const MAX_WAIT: Duration = Duration::from_secs(10);
const MAX_TOTAL: Duration = Duration::from_secs(30);

fn failed(problem: &str) -> Refusal {
    Refusal::new(Code::GraphFailed, format!("{WHAT} {problem}."))
}

impl Upstream {
    /// The ids of all the person's groups, nested ones included. Anything short of the whole list is a failure.
    pub async fn graph_groups(&self, origin: &str, token: &AccessToken) -> Result<Vec<String>, Refusal> {
        let lookup = tokio::time::timeout(MAX_TOTAL, self.walk_pages(origin, token)).await;
        lookup.map_err(|_| failed("took longer than the limit of 30 s to list the groups"))?
    }

    async fn walk_pages(&self, origin: &str, token: &AccessToken) -> Result<Vec<String>, Refusal> {
        let mut url = Url::parse(&format!("{origin}{FIRST_PAGE}")).map_err(|_| failed("has no usable `graphUrl`"))?;
        let mut groups = Vec::new();
        for _ in 0..MAX_PAGES {
            let page = self.page(&url, token).await?;
            let objects = page["value"].as_array().ok_or_else(|| failed("sent a page without `value`"))?;
            for object in objects {
                match (object["@odata.type"].as_str(), object["id"].as_str()) {
                    (Some(GROUP_TYPE), Some(id)) => groups.push(id.to_owned()),
                    (Some(GROUP_TYPE) | None, _) => return Err(failed("sent an object without its `id` or type")),
                    _ => {}
                }
            }
            if groups.len() > MAX_GROUPS {
                return Err(Refusal::new(Code::OverLimit, "The person is in more than the limit of 20,000 groups."));
            }
            if page["@odata.nextLink"].is_null() {
                return Ok(groups);
            }
            // The access token goes with the request, so it must not be led to another host.
            let next = page["@odata.nextLink"].as_str().and_then(|link| Url::parse(link).ok());
            url = next
                .filter(|next| next.origin() == url.origin())
                .ok_or_else(|| failed("sent a next page on another origin"))?;
        }
        Err(failed(&format!("sent more than the limit of {MAX_PAGES} pages")))
    }

    async fn page(&self, url: &Url, token: &AccessToken) -> Result<Value, Refusal> {
        for _ in 0..=MAX_RETRIES {
            let reply = self.send(self.get(url).bearer_auth(token.secret()), WHAT, Code::GraphFailed).await?;
            if reply.status != StatusCode::TOO_MANY_REQUESTS {
                return reply.json_object(WHAT, Code::GraphFailed);
            }
            let seconds = reply.headers.get("retry-after").and_then(|value| value.to_str().ok()?.trim().parse().ok());
            match Duration::try_from_secs_f64(seconds.unwrap_or(1.0)) {
                Ok(wait) if wait <= MAX_WAIT => tokio::time::sleep(wait).await,
                _ => return Err(failed("answered 429 Too Many Requests, and asked for a wait of more than 10 s")),
            }
        }
        Err(failed("kept answering 429 Too Many Requests"))
    }
}
