//! The query of a write that can change access, and doing with its draft what that asks.

use axum::{
    Json,
    extract::{FromRequestParts, Request},
    http::{StatusCode, request::Parts},
    middleware::Next,
    response::{IntoResponse, Response},
};
use rolecall_engine::text;
use schemars::JsonSchema;
use serde::{Deserialize, de::DeserializeOwned};
use url::form_urlencoded::{self, Serializer};

use crate::{
    changes::{self, Applied, Draft, Safeguards},
    http::Params,
    runtime::{Actor, Lockout, Rolecall},
    support::{Error, Result, input},
};

const USERS_LISTED: usize = 1000;

#[derive(Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub(super) struct Options {
    /// Change nothing, and answer 200 with the impact.
    #[serde(default)]
    dry_run: bool,
    /// With `dryRun`: how many of the changed users to list; 1,000 by default.
    limit: Option<usize>,
    /// A dry run's `digest`. The answer is 409 if the impact is no longer that one.
    previewed: Option<String>,
    /// Go ahead after a 409 whose `code` is `lockout`, `drastic` or `guardrail`.
    #[serde(default)]
    force: bool,
}

#[derive(Deserialize)]
pub(super) struct NoMore {}

/// `T` has the route's other parameters.
pub(super) struct Submit<T = NoMore> {
    app: Rolecall,
    actor: Actor,
    /// How many users a dry run lists.
    dry_run: Option<usize>,
    pub safeguards: Safeguards,
    pub params: T,
}

impl<T: DeserializeOwned> FromRequestParts<Rolecall> for Submit<T> {
    type Rejection = Error;

    async fn from_request_parts(parts: &mut Parts, app: &Rolecall) -> Result<Self> {
        let actor = Actor::from_request_parts(parts, app).await?;
        let Params(Options { dry_run, limit, previewed, force }) = Params::from_request_parts(parts, app).await?;
        let others = form_urlencoded::parse(parts.uri.query().unwrap_or_default().as_bytes())
            .filter(|(name, _)| !["dryRun", "limit", "previewed", "force"].contains(&name.as_ref()));
        // Any other is ignored, but this one would have the write go ahead.
        if let Some((name, _)) = others.clone().find(|(name, _)| text::resembles("dryRun", name)) {
            return Err(Error::invalid(name.as_ref(), "is not a known field; did you mean `dryRun`?"));
        }
        let params = input::from_form(Serializer::new(String::new()).extend_pairs(others).finish().as_bytes())?;
        let safeguards = Safeguards { previewed, ..Lockout::forced_if(force).into() };
        Ok(Self {
            app: app.clone(),
            actor,
            dry_run: dry_run.then(|| limit.unwrap_or(USERS_LISTED)),
            safeguards,
            params,
        })
    }
}

impl<T> Submit<T> {
    /// `answer` is for a draft that has been saved.
    pub async fn run<R: IntoResponse, F: Future<Output = Result<R>>>(
        self,
        draft: Draft<'_>,
        answer: impl FnOnce(Applied) -> F,
    ) -> Result<Response> {
        Ok(match self.dry_run {
            Some(limit) => {
                Json(changes::dry_run(&self.app, &self.actor, &draft, &self.safeguards, limit).await?).into_response()
            }
            None => {
                answer(changes::apply(&self.app, &self.actor, &draft, self.safeguards).await?).await?.into_response()
            }
        })
    }

    /// As [`Self::run`], for an answer that takes no query.
    pub async fn answer<R: IntoResponse>(
        self,
        draft: Draft<'_>,
        answer: impl FnOnce(&Applied) -> Result<R>,
    ) -> Result<Response> {
        self.run(draft, |applied| std::future::ready(answer(&applied).map(R::into_response))).await
    }

    pub async fn no_content(self, draft: Draft<'_>) -> Result<Response> {
        self.answer(draft, |_| Ok(StatusCode::NO_CONTENT)).await
    }
}

/// For a write that has no dry run, which would otherwise ignore the parameter and go ahead.
pub(super) async fn refuse_dry_run(request: Request, next: Next) -> Result<Response> {
    let mut query = form_urlencoded::parse(request.uri().query().unwrap_or_default().as_bytes());
    if query.any(|(name, value)| name == "dryRun" && value != "false") {
        return Err(Error::invalid("dryRun", "is not offered here, since this changes nobody's roles or groups"));
    }
    Ok(next.run(request).await)
}
