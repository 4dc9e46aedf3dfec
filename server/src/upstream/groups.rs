//! Looking up a person's groups with their own access token: in Microsoft Graph, when there are too many for Entra to
//! put in the token, and in Google's Cloud Identity. Anything short of the whole list is a failure.

use std::time::Duration;

use openidconnect::AccessToken;
use reqwest::StatusCode;
use serde_json::Value;
use url::Url;

use super::{Upstream, transport::text};
use crate::support::{Code, Refusal, Retry};

pub(super) const GOOGLE_SCOPE: &str = "https://www.googleapis.com/auth/cloud-identity.groups.readonly";
const MAX_GROUPS: usize = 20_000;
const MAX_PAGES: usize = 400;
const MAX_RETRIES: usize = 3;
const MAX_WAIT: Duration = Duration::from_secs(10);
const MAX_TOTAL: Duration = Duration::from_secs(30);

/// The groups on one page and the address of the next, or what is wrong with it.
type Page = Result<(Vec<String>, Option<Url>), &'static str>;

struct Api {
    name: &'static str,
    code: Code,
    read: fn(&Value, &Url) -> Page,
}

const GRAPH: Api = Api { name: "Microsoft Graph", code: Code::GraphFailed, read: read_graph };
const GOOGLE: Api = Api { name: "Cloud Identity", code: Code::CloudIdentityFailed, read: read_google };

fn read_graph(page: &Value, url: &Url) -> Page {
    const GROUP: &str = "#microsoft.graph.group";
    let mut groups = Vec::new();
    for object in page["value"].as_array().ok_or("sent a page without `value`")? {
        match (object["@odata.type"].as_str(), object["id"].as_str()) {
            (Some(GROUP), Some(id)) => groups.push(id.to_owned()),
            (Some(GROUP) | None, _) => return Err("sent an object without its `id` or type"),
            _ => {}
        }
    }
    let link = &page["@odata.nextLink"];
    if link.is_null() || link == "" {
        return Ok((groups, None));
    }
    // The access token goes with the request, so it must not be led to another host.
    let next = link.as_str().and_then(|link| Url::parse(link).ok()).filter(|next| next.origin() == url.origin());
    Ok((groups, Some(next.ok_or("sent a next page on another origin")?)))
}

/// Google leaves an empty list out, so `{}` is "no groups".
fn read_google(page: &Value, url: &Url) -> Page {
    let (listed, token) = (&page["memberships"], &page["nextPageToken"]);
    if !page["error"].is_null() || !(listed.is_null() || listed.is_array()) || !(token.is_null() || token.is_string()) {
        return Err("sent something other than a page of groups");
    }
    let addresses = listed.as_array().into_iter().flatten().map(|it| text(&it["groupKey"], "id").map(str::to_owned));
    let groups = addresses.collect::<Option<_>>().ok_or("sent a group without its address")?;
    let next = text(page, "nextPageToken").map(|token| {
        let (mut next, others) = (url.clone(), url.query_pairs().filter(|(name, _)| name != "pageToken"));
        next.query_pairs_mut().clear().extend_pairs(others).append_pair("pageToken", token);
        next
    });
    Ok((groups, next))
}

impl Api {
    fn failed(&self, problem: &str) -> Refusal {
        Refusal::new(self.code, format!("{} {problem}.", self.name))
    }
}

impl Upstream {
    /// The ids of all the person's groups, nested ones included.
    pub async fn graph_groups(&self, origin: &str, token: &AccessToken) -> Result<Vec<String>, Refusal> {
        self.look_up(&GRAPH, Url::parse(&format!("{origin}/v1.0/me/transitiveMemberOf?$select=id&$top=999")), token)
            .await
    }

    /// The addresses of the groups that the person is directly in, and may see.
    pub async fn google_groups(&self, origin: &str, email: &str, token: &AccessToken) -> Result<Vec<String>, Refusal> {
        let query = format!("member_key_id=='{}'", email.replace('\\', "\\\\").replace('\'', "\\'"));
        let address = format!("{origin}/v1/groups/-/memberships:searchDirectGroups");
        self.look_up(&GOOGLE, Url::parse_with_params(&address, [("query", &*query), ("pageSize", "1000")]), token).await
    }

    async fn look_up(
        &self,
        api: &Api,
        first: Result<Url, url::ParseError>,
        token: &AccessToken,
    ) -> Result<Vec<String>, Refusal> {
        let first = first.map_err(|_| api.failed("has no usable address"))?;
        let lookup = tokio::time::timeout(MAX_TOTAL, self.walk_pages(api, first, token)).await;
        lookup.map_err(|_| api.failed("took longer than the limit of 30 s to list the groups"))?
    }

    async fn walk_pages(&self, api: &Api, mut url: Url, token: &AccessToken) -> Result<Vec<String>, Refusal> {
        let mut groups = Vec::new();
        for _ in 0..MAX_PAGES {
            let (more, next) =
                (api.read)(&self.page(api, &url, token).await?, &url).map_err(|problem| api.failed(problem))?;
            groups.extend(more);
            if groups.len() > MAX_GROUPS {
                return Err(Refusal::new(Code::OverLimit, "The person is in more than the limit of 20,000 groups."));
            }
            let Some(next) = next else { return Ok(groups) };
            url = next;
        }
        Err(api.failed(&format!("sent more than the limit of {MAX_PAGES} pages")))
    }

    async fn page(&self, api: &Api, url: &Url, token: &AccessToken) -> Result<Value, Refusal> {
        for _ in 0..=MAX_RETRIES {
            let reply = self.send(self.get(url).bearer_auth(token.secret()), api.name, api.code).await?;
            // The second is a token from before the lookup was turned on.
            let needs_new_token = reply.status == StatusCode::UNAUTHORIZED
                || (reply.status == StatusCode::FORBIDDEN
                    && String::from_utf8_lossy(&reply.body).contains("ACCESS_TOKEN_SCOPE_INSUFFICIENT"));
            if needs_new_token {
                return Err(api.failed(&format!("answered {}", reply.status)).retry(Retry::AtProvider));
            } else if reply.status != StatusCode::TOO_MANY_REQUESTS {
                return reply.json_object(api.name, api.code);
            }
            let wait = reply.wait.unwrap_or(chrono::TimeDelta::seconds(1));
            let problem = "answered 429 Too Many Requests, and asked for a wait of more than 10 s";
            let short = wait.to_std().ok().filter(|wait| *wait <= MAX_WAIT);
            tokio::time::sleep(short.ok_or_else(|| api.failed(problem).retry(Retry::After(wait)))?).await;
        }
        Err(api.failed("kept answering 429 Too Many Requests"))
    }
}
