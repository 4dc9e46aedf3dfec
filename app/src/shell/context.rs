//! The extractors that give a page its request, and rendering the response.

use std::{
    convert::Infallible,
    sync::{Arc, Mutex},
};

use axum::{
    extract::{FromRequestParts, Request},
    http::{StatusCode, request::Parts},
    response::Response,
};
use chrono_tz::Tz;
use leptos::prelude::*;
use rolecall_engine::{Timestamp, permission};
use rolecall_server::{
    Actor, Error, Result, Rolecall, history,
    http::cookies,
    labels::{self, Labels},
};

use super::{Assets, Head, Whereabouts, layout};
use crate::{
    islands::{Region, ZONE_COOKIE},
    ui::{Fields, Form},
};

/// What components need to know about the viewer. It is in the Leptos context while they are built.
#[derive(Debug, Clone, Copy)]
pub struct Viewer {
    pub zone: Tz,
    pub now: Timestamp,
    /// Whether the viewer may open the console's pages.
    pub sees_console: bool,
    /// Whether they work in any area in which a change can be undone.
    pub undoes_changes: bool,
    pub overrides_guardrails: bool,
}

/// Enough to render a page, whether or not anyone is signed in.
#[derive(Clone)]
pub struct RequestContext {
    pub(super) parts: Parts,
    pub(super) assets: Option<Assets>,
    /// Empty for anyone who may not read the console.
    labels: Arc<Labels>,
    pub(super) public_url: url::Url,
    pub zone: Tz,
    pub now: Timestamp,
}

impl FromRequestParts<Rolecall> for RequestContext {
    type Rejection = Infallible;

    async fn from_request_parts(parts: &mut Parts, app: &Rolecall) -> Result<Self, Infallible> {
        let zone =
            cookies(&parts.headers).find(|(name, _)| name == ZONE_COOKIE).and_then(|(_, zone)| zone.parse().ok());
        Ok(Self {
            parts: parts.clone(),
            assets: parts.extensions.get().cloned(),
            labels: Arc::default(),
            public_url: app.settings.public_url.clone(),
            zone: zone.unwrap_or(Tz::UTC),
            now: app.now(),
        })
    }
}

impl RequestContext {
    pub fn path(&self) -> &str {
        self.parts.uri.path()
    }

    /// The query string, which is what a `GET` form submits.
    pub fn query<F: Fields>(&self) -> F {
        Form::parse(self.parts.uri.query().unwrap_or_default().as_bytes()).typed()
    }

    /// The list that the person came from, or else `list`.
    pub fn back_or(&self, list: &str) -> String {
        Whereabouts::of(&self.parts.uri).back.unwrap_or_else(|| list.to_owned())
    }

    fn viewer(&self, actor: Option<&Actor>) -> Viewer {
        let can = |permission| actor.is_some_and(|actor| actor.can(permission));
        Viewer {
            zone: self.zone,
            now: self.now,
            sees_console: can(permission::READ),
            undoes_changes: actor.is_some_and(history::is_open_to),
            overrides_guardrails: can(permission::GUARDRAILS_WRITE),
        }
    }

    /// All data is loaded before this, so the status is known and the page arrives whole, in order.
    pub async fn render(
        self,
        actor: Option<Actor>,
        head: Head,
        body: impl FnOnce() -> AnyView + Send + 'static,
    ) -> Response {
        let (request, status) = (Request::from_parts(self.parts.clone(), axum::body::Body::empty()), head.status);
        let viewer = (self.viewer(actor.as_ref()), Arc::clone(&self.labels));
        let page: Box<dyn FnOnce() -> AnyView + Send> =
            Box::new(move || layout::document(&self, actor.as_ref(), head, body));
        render_once(request, viewer, status, page).await
    }
}

async fn render_once(
    request: Request,
    (viewer, labels): (Viewer, Arc<Labels>),
    status: StatusCode,
    page: Box<dyn FnOnce() -> AnyView + Send>,
) -> Response {
    // Leptos takes an `Fn`, but calls it only once for a request.
    let page = Arc::new(Mutex::new(Some(page)));
    let page = move || page.lock().ok().and_then(|mut page| page.take()).map(|page| page());
    let whereabouts = Whereabouts::of(request.uri());
    let context = move || {
        provide_context(whereabouts.clone());
        provide_context(viewer);
        provide_context(Arc::clone(&labels));
    };
    let mut response = leptos_axum::render_app_async_with_context(context, page)(request).await;
    *response.status_mut() = status;
    response
}

/// A request from someone who is signed in.
#[derive(Clone)]
pub struct PageContext {
    pub app: Rolecall,
    pub actor: Actor,
    pub request: RequestContext,
}

impl FromRequestParts<Rolecall> for PageContext {
    type Rejection = Error;

    async fn from_request_parts(parts: &mut Parts, app: &Rolecall) -> Result<Self> {
        let actor = Actor::from_request_parts(parts, app).await?;
        let Ok(mut request) = RequestContext::from_request_parts(parts, app).await;
        if actor.can(permission::READ) {
            request.labels = labels::all(app, &actor).await?;
        }
        Ok(Self { app: app.clone(), actor, request })
    }
}

impl PageContext {
    /// Only for choosing what to show. The services decide what is allowed.
    pub fn can(&self, permission: &str) -> bool {
        self.actor.can(permission)
    }

    pub async fn show(&self, head: Head, body: impl FnOnce() -> AnyView + Send + 'static) -> Result<Response> {
        Ok(self.request.clone().render(Some(self.actor.clone()), head, body).await)
    }

    /// Renders a part of a page for the [`Live`](crate::islands::Live) island.
    pub fn region(&self, id: &str, content: impl FnOnce() -> AnyView) -> Region {
        let html = Owner::new().with(|| {
            provide_context(self.request.viewer(Some(&self.actor)));
            provide_context(Arc::clone(&self.request.labels));
            content().to_html()
        });
        Region { id: id.to_owned(), html }
    }
}
