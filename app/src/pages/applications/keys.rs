//! The keys that sign applications' tokens.

use axum::{extract::Path, response::Response};
use leptos::prelude::*;
use rolecall_engine::permission;
use rolecall_server::{
    Result,
    oauth::keys::{self, KeyState, KeyView},
};

use crate::{
    routes,
    shell::PageContext,
    ui::{Confirmation, Done, Form, Table, Tone, badge, muted, when},
};

pub fn table(keys: &[KeyView], editable: bool) -> AnyView {
    if keys.is_empty() {
        return view! {
            <p class="hint">
                "The first key is made when an application needs it. Keys then rotate every 90 days."
            </p>
        }
        .into_any();
    }
    let row = |key: &KeyView| {
        let state = match key.state {
            KeyState::Upcoming => badge(Tone::Info, "Next"),
            KeyState::Signing => badge(Tone::Good, "Signing"),
            KeyState::Retired => badge(Tone::Neutral, "Retired"),
        };
        let delete = (editable && key.state != KeyState::Signing).then(|| {
            view! {
                <a class="button small quiet" href=routes::KEY_DELETE.url(&key.id)>
                    "Delete"
                </a>
            }
        });
        let until = key.published_until.map_or_else(|| muted("A week after it is replaced"), when);
        vec![view! { <code>{key.id.clone()}</code> }.into_any(), state, when(key.signs_from), until, delete.into_any()]
    };
    view! {
        <Table
            columns=&["Key", "State", "Signs from", "Published until", "_Actions"]
            rows=keys.iter().rev().map(row).collect()
        />
    }
    .into_any()
}

fn confirmation(title: &str, consequence: &str, button: &'static str) -> Confirmation {
    Confirmation {
        title: title.into(),
        consequence: consequence.into(),
        button,
        back: routes::APPLICATIONS.into(),
        permission: permission::APPLICATIONS_WRITE,
    }
}

fn rotation() -> Confirmation {
    let consequence = "A new key signs from now on. The old one stays published for a week, so its tokens still verify. An application that has cached the keys has to fetch them again.";
    confirmation("Rotate the signing key?", consequence, "Rotate")
}

fn deletion() -> Confirmation {
    confirmation(
        "Delete this signing key?",
        "Whatever it signed stops verifying. Do this if the key may have leaked.",
        "Delete key",
    )
}

pub async fn ask_to_rotate(ctx: PageContext) -> Result<Response> {
    rotation().ask(&ctx, Form::default()).await
}

pub async fn rotate(ctx: PageContext, form: Form) -> Result<Response> {
    rotation()
        .redirect_or_ask_again(
            &ctx,
            form,
            keys::rotate(&ctx.app, &ctx.actor).await.map(drop),
            (Done::Saved, routes::APPLICATIONS),
        )
        .await
}

pub async fn ask_to_delete(ctx: PageContext) -> Result<Response> {
    deletion().ask(&ctx, Form::default()).await
}

pub async fn delete(ctx: PageContext, Path(id): Path<String>, form: Form) -> Result<Response> {
    deletion()
        .redirect_or_ask_again(
            &ctx,
            form,
            keys::delete(&ctx.app, &ctx.actor, &id).await,
            (Done::Deleted, routes::APPLICATIONS),
        )
        .await
}
