//! The API's table of operations. The router and the OpenAPI document are both made from it, so a route cannot be
//! missing from the document, or need another permission than the document says.

use axum::{
    Router,
    handler::Handler,
    http::{Method, StatusCode},
    middleware,
    routing::{self, MethodRouter},
};
use rolecall_engine::permission;
use schemars::{JsonSchema, Schema, SchemaGenerator};

use super::submit;
use crate::{http::guarded, runtime::Rolecall};

pub(super) type SchemaOf = fn(&mut SchemaGenerator) -> Schema;

pub(super) enum Content {
    Json(SchemaOf),
    /// Of this media type.
    File(&'static str),
}

pub(super) struct Operation {
    pub method: Method,
    pub path: String,
    /// The `operationId`. Generated clients name their methods after it, so it never changes.
    pub id: &'static str,
    pub tag: &'static str,
    pub summary: String,
    /// `None`: anyone who is signed in.
    pub permission: Option<&'static str>,
    /// The members of these together make the query.
    pub query: Vec<SchemaOf>,
    /// It heeds `?dryRun=true`.
    pub has_dry_run: bool,
    /// Its dry run answers with the impact.
    pub is_change: bool,
    /// The members of these together make the body.
    pub body: Vec<Content>,
    /// Of the body's members, only these are required, whatever its type says.
    pub only_required: Option<&'static [&'static str]>,
    pub body_is_optional: bool,
    pub statuses: &'static [StatusCode],
    pub answer: Option<Content>,
    pub is_paged: bool,
    /// It answers with an `ETag`, or heeds `If-Match`.
    pub is_versioned: bool,
    handler: MethodRouter<Rolecall>,
}

impl Operation {
    /// The same, as `change` leaves it.
    fn set(&mut self, change: impl FnOnce(&mut Self)) -> &mut Self {
        change(self);
        self
    }

    pub fn needs(&mut self, permission: Option<&'static str>) -> &mut Self {
        self.set(|it| it.permission = permission)
    }

    pub fn query<T: JsonSchema>(&mut self) -> &mut Self {
        self.set(|it| it.query.push(T::json_schema))
    }

    /// Its handler takes a [`submit::Submit`].
    pub fn changes_access(&mut self) -> &mut Self {
        self.query::<submit::Options>().set(|it| (it.has_dry_run, it.is_change) = (true, true))
    }

    pub fn with_own_dry_run(&mut self) -> &mut Self {
        self.set(|it| it.has_dry_run = true)
    }

    pub fn takes<T: JsonSchema>(&mut self) -> &mut Self {
        self.set(|it| it.body.push(Content::Json(T::json_schema)))
    }

    pub fn may_take<T: JsonSchema>(&mut self) -> &mut Self {
        self.takes::<T>().set(|it| it.body_is_optional = true)
    }

    pub fn takes_file(&mut self, media_type: &'static str) -> &mut Self {
        self.set(|it| it.body.push(Content::File(media_type)))
    }

    pub fn requiring(&mut self, members: &'static [&'static str]) -> &mut Self {
        self.set(|it| it.only_required = Some(members))
    }

    pub fn versioned(&mut self) -> &mut Self {
        self.set(|it| it.is_versioned = true)
    }

    pub fn answers_with<T: JsonSchema>(&mut self, statuses: &'static [StatusCode]) -> &mut Self {
        self.set(|it| (it.statuses, it.answer) = (statuses, Some(Content::Json(SchemaGenerator::subschema_for::<T>))))
    }

    pub fn answers<T: JsonSchema>(&mut self) -> &mut Self {
        self.answers_with::<T>(&[StatusCode::OK])
    }

    pub fn creates<T: JsonSchema>(&mut self) -> &mut Self {
        self.answers_with::<T>(&[StatusCode::CREATED])
    }

    pub fn pages<T: JsonSchema>(&mut self) -> &mut Self {
        self.answers::<Vec<T>>().set(|it| it.is_paged = true)
    }

    pub fn downloads(&mut self, media_type: &'static str) -> &mut Self {
        self.set(|it| (it.statuses, it.answer) = (&[StatusCode::OK], Some(Content::File(media_type))))
    }
}

#[derive(Default)]
pub(super) struct Api {
    pub operations: Vec<Operation>,
    tag: &'static str,
    prefix: String,
    write_permission: &'static str,
}

macro_rules! methods {
    ($($name:ident $method:ident),*) => {
        $(pub fn $name<T: 'static>(
            &mut self,
            path: &str,
            handler: impl Handler<T, Rolecall>,
            id: &'static str,
            summary: impl Into<String>,
        ) -> &mut Operation {
            self.add(Method::$method, path, routing::$name(handler), id, summary.into())
        })*
    };
}

impl Api {
    /// What is added from here on is under this heading and path. Reading takes `rolecall:read`.
    pub fn section(&mut self, tag: &'static str, prefix: impl Into<String>, write_permission: &'static str) {
        (self.tag, self.prefix, self.write_permission) = (tag, prefix.into(), write_permission);
    }

    methods!(get GET, post POST, put PUT, delete DELETE);

    /// Unless it is told more, it takes nothing and answers 204.
    fn add(
        &mut self,
        method: Method,
        path: &str,
        handler: MethodRouter<Rolecall>,
        id: &'static str,
        summary: String,
    ) -> &mut Operation {
        let position = self.operations.len();
        self.operations.push(Operation {
            permission: Some(if method.is_safe() { permission::READ } else { self.write_permission }),
            method,
            path: format!("{}{path}", self.prefix),
            id,
            tag: self.tag,
            summary,
            query: Vec::new(),
            has_dry_run: false,
            is_change: false,
            body: Vec::new(),
            only_required: None,
            body_is_optional: false,
            statuses: &[StatusCode::NO_CONTENT],
            answer: None,
            is_paged: false,
            is_versioned: false,
            handler,
        });
        &mut self.operations[position]
    }

    pub fn into_router(self, app: &Rolecall) -> Router<Rolecall> {
        self.operations.into_iter().fold(
            Router::new(),
            |all, Operation { method, path, mut handler, permission, has_dry_run, .. }| {
                if !method.is_safe() && !has_dry_run && permission != Some(rolecall_engine::permission::READ) {
                    handler = handler.layer(middleware::from_fn(submit::refuse_dry_run));
                }
                let one = Router::new().route(&path, handler);
                all.merge(match permission {
                    Some(permission) => guarded(app, permission, one),
                    None => one,
                })
            },
        )
    }
}
