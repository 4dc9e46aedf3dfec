//! The page that asks before something destructive is done. It posts to its own address.

use axum::response::Response;
use leptos::prelude::*;
use rolecall_server::Result;

use super::{Done, Fields, Form, prose};
use crate::shell::{Head, PageContext, Whereabouts};

/// The class of a confirmation's button.
pub const DANGER: &str = "button danger solid";

pub struct Confirmation {
    /// As a question.
    pub title: String,
    /// What will happen.
    pub consequence: String,
    pub button: &'static str,
    /// Where cancelling leads.
    pub back: String,
    pub permission: &'static str,
}

impl Confirmation {
    pub async fn ask(self, ctx: &PageContext, form: Form) -> Result<Response> {
        let button = ctx.can(self.permission).then(|| (self.button.to_owned(), DANGER));
        self.ask_with(ctx, form, button, || ().into_any()).await
    }

    /// `details` go between the consequence and the buttons. Without a `button`, it can only be cancelled.
    pub async fn ask_with(
        self,
        ctx: &PageContext,
        form: Form,
        button: Option<(String, &'static str)>,
        details: impl FnOnce() -> AnyView + Send + 'static,
    ) -> Result<Response> {
        let action = ctx.request.query::<Form>().url(ctx.request.path());
        let head = Head::new(self.title).status_of(&form);
        let body = move || {
            let content = view! {
                <p>{prose(&self.consequence)}</p>
                {details()}
                <div class="actions">
                    {button.map(|(label, class)| view! { <button class=class>{label}</button> })}
                    <a class="button" href=Whereabouts::current().onward(&self.back)>
                        "Cancel"
                    </a>
                </div>
            };
            view! { <div class="card narrow">{form.post(action, content)}</div> }.into_any()
        };
        ctx.show(head, body).await
    }

    /// Redirects to `next` if the action worked, and otherwise shows the confirmation again with the error.
    pub async fn redirect_or_ask_again(
        self,
        ctx: &PageContext,
        form: Form,
        outcome: Result<()>,
        (done, next): (Done, &str),
    ) -> Result<Response> {
        match outcome {
            Ok(()) => Ok(done.at(next)),
            Err(error) => self.ask(ctx, form.failed(error)?).await,
        }
    }
}
