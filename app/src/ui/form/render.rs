//! What goes around the fields: the `<form>` element, its error banner and its main button.

use leptos::prelude::*;

use super::Form;
use crate::{
    shell::Whereabouts,
    ui::{self, Callout, Tone},
};

impl Form {
    /// Build it after the fields, so that it can point at the one that shows the error.
    pub fn banner(&self) -> AnyView {
        let (failure, notice) = {
            let state = self.state();
            (state.failure.clone(), state.notice)
        };
        let Some(failure) = failure else {
            return notice.map(|notice| alert(Tone::Info, notice.into_any())).into_any();
        };
        let message = match failure.shown_at {
            Some((name, label)) => view! {
                "That did not work: check "
                <a href=format!("#{name}")>{label}</a>
                "."
            }
            .into_any(),
            None => ui::message(&failure.problem.detail),
        };
        alert(Tone::Bad, message)
    }

    /// The form itself, around its fields. The server checks them, so that there is one wording of each error.
    pub fn post(&self, action: impl Into<String>, fields: impl IntoAny) -> AnyView {
        self.post_as(None, action, fields)
    }

    /// With an id, for buttons outside it to name.
    pub fn post_as(&self, id: Option<&'static str>, action: impl Into<String>, fields: impl IntoAny) -> AnyView {
        let (fields, action) = (fields.into_any(), Whereabouts::current().action(&action.into()));
        view! {
            <form id=id class="stack" method="post" action=action novalidate>
                {self.banner()}
                {fields}
            </form>
        }
        .into_any()
    }

    /// Like [`Self::post`], for a form with a file in it.
    pub fn upload(&self, action: &'static str, fields: impl IntoAny) -> AnyView {
        let fields = fields.into_any();
        view! {
            <form class="stack" method="post" action=action enctype="multipart/form-data" novalidate>
                {self.banner()}
                {fields}
            </form>
        }
        .into_any()
    }

    /// A row of filters, which are kept in the query string.
    pub fn filters(&self, action: &'static str, button: &'static str, fields: impl IntoAny) -> AnyView {
        let fields = fields.into_any();
        view! {
            {self.banner()}
            <form class="filters" method="get" action=action role="search" aria-label="Filters">
                {fields}
                <div class="actions">
                    <button class="button">{button}</button>
                    {self
                        .has_values()
                        .then(|| {
                            view! {
                                <a class="button quiet" href=action>
                                    "Clear"
                                </a>
                            }
                        })}
                </div>
            </form>
        }
        .into_any()
    }
}

fn alert(tone: Tone, message: AnyView) -> AnyView {
    view! {
        <div role="alert">
            <Callout tone>{message}</Callout>
        </div>
    }
    .into_any()
}

/// The form's main button, or a note for someone who may only look.
pub fn submit(form: &Form, label: &'static str) -> AnyView {
    if form.is_read_only() {
        return view! { <p class="hint">"You can see this, but not change it."</p> }.into_any();
    }
    view! {
        <div class="actions">
            <button class="button primary">{label}</button>
        </div>
    }
    .into_any()
}
