//! The SCIM routes, under `/scim/v2/{provider}`. They go by the provider's token, and answer in SCIM's format.

use std::collections::HashMap;

use axum::{
    Router,
    extract::{FromRequestParts, Path},
    http::{HeaderValue, StatusCode, header, request::Parts},
    response::{IntoResponse, Response},
    routing::{get, post},
};
use serde_json::{Value, json};

use super::{Body, Problem, caller::bearer};
use crate::{
    runtime::Rolecall,
    scim::{self, Client, Edit, Kind, ScimError, ScimResult, Search},
    support::{Error, Result},
};

pub(super) fn routes() -> Router<Rolecall> {
    let resources = Kind::ALL.into_iter().fold(Router::new(), |routes, kind| {
        let all = get(move |call: Call| call.list(kind)).post(move |call: Call, body| call.create(kind, body));
        let one = get(move |call: Call| call.read(kind))
            .put(move |call: Call, body| call.replace(kind, body))
            .patch(move |call: Call, body| call.patch(kind, body))
            .delete(move |call: Call| call.delete(kind));
        routes
            .route(&format!("/{}s", kind.name()), all)
            .route(&format!("/{}s/.search", kind.name()), post(move |call: Call, body| call.search(vec![kind], body)))
            .route(&format!("/{}s/{{id}}", kind.name()), one)
    });
    let discovery =
        ["ServiceProviderConfig", "ResourceTypes", "Schemas"].into_iter().fold(resources, |routes, endpoint| {
            let answer = get(move |call: Call| call.discover(endpoint));
            routes.route(&format!("/{endpoint}"), answer.clone()).route(&format!("/{endpoint}/{{id}}"), answer)
        });
    discovery
        .route("/.search", post(|call: Call, body| call.search(Kind::ALL.into(), body)))
        .fallback(async || nothing_here())
        .method_not_allowed_fallback(async || {
            failure(StatusCode::METHOD_NOT_ALLOWED, None, "This method is not allowed here.")
        })
}

fn answer(status: StatusCode, body: &Value) -> Response {
    (status, [(header::CONTENT_TYPE, "application/scim+json")], body.to_string()).into_response()
}

fn failure(status: StatusCode, scim_type: Option<&str>, detail: &str) -> Response {
    let mut body = json!({"schemas": ["urn:ietf:params:scim:api:messages:2.0:Error"], "status": status.as_str(), "detail": detail});
    if let Some(scim_type) = scim_type {
        body["scimType"] = scim_type.into();
    }
    let mut response = answer(status, &body);
    if status == StatusCode::UNAUTHORIZED {
        response.headers_mut().insert(header::WWW_AUTHENTICATE, HeaderValue::from_static("Bearer"));
    }
    response
}

fn nothing_here() -> ScimError {
    Error::NotFound("There is nothing at this address.".into()).into()
}

impl IntoResponse for ScimError {
    fn into_response(self) -> Response {
        let problem = Problem::from(&self.error);
        failure(problem.status_code(), self.scim_type, &problem.detail)
    }
}

/// A request from a provider that has shown its token.
struct Call {
    app: Rolecall,
    client: Client,
    id: Option<String>,
    query: Search,
}

impl FromRequestParts<Rolecall> for Call {
    type Rejection = ScimError;

    async fn from_request_parts(parts: &mut Parts, app: &Rolecall) -> ScimResult<Self> {
        let path = Path::<HashMap<String, String>>::from_request_parts(parts, app).await;
        let Path(mut path) = path.map_err(|_| nothing_here())?;
        let client =
            scim::authenticate(app, &path.remove("provider").unwrap_or_default(), bearer(&parts.headers)).await?;
        let pairs = url::form_urlencoded::parse(parts.uri.query().unwrap_or_default().as_bytes()).into_owned();
        Ok(Self { app: app.clone(), client, id: path.remove("id"), query: Search::new(&pairs.collect())? })
    }
}

impl Call {
    fn id(&self) -> &str {
        self.id.as_deref().unwrap_or_default()
    }

    async fn discover(self, endpoint: &str) -> ScimResult<Response> {
        let found = scim::discover(&self.client.base, endpoint, self.id.as_deref());
        Ok(answer(StatusCode::OK, &found.ok_or_else(nothing_here)?))
    }

    async fn list(self, kind: Kind) -> ScimResult<Response> {
        Ok(answer(StatusCode::OK, &scim::search(&self.app, &self.client, &[kind], &self.query).await?))
    }

    async fn search(self, kinds: Vec<Kind>, body: Result<Body>) -> ScimResult<Response> {
        let search = Search::new(&body?.value()?)?;
        Ok(answer(StatusCode::OK, &scim::search(&self.app, &self.client, &kinds, &search).await?))
    }

    async fn read(self, kind: Kind) -> ScimResult<Response> {
        Ok(answer(StatusCode::OK, &scim::get(&self.app, &self.client, kind, self.id(), &self.query).await?))
    }

    async fn save(&self, status: StatusCode, what: (Kind, Edit<'_>), body: Result<Body>) -> ScimResult<Response> {
        let body = body?.value()?;
        let (address, resource) = Box::pin(scim::save(&self.app, &self.client, what, &body, &self.query)).await?;
        Ok(([(header::LOCATION, address)], answer(status, &resource)).into_response())
    }

    async fn create(self, kind: Kind, body: Result<Body>) -> ScimResult<Response> {
        self.save(StatusCode::CREATED, (kind, Edit::Create), body).await
    }

    async fn replace(self, kind: Kind, body: Result<Body>) -> ScimResult<Response> {
        self.save(StatusCode::OK, (kind, Edit::Replace(self.id())), body).await
    }

    async fn patch(self, kind: Kind, body: Result<Body>) -> ScimResult<Response> {
        self.save(StatusCode::OK, (kind, Edit::Patch(self.id())), body).await
    }

    async fn delete(self, kind: Kind) -> ScimResult<StatusCode> {
        scim::delete(&self.app, &self.client, kind, self.id()).await.map(|()| StatusCode::NO_CONTENT)
    }
}
