//! Applications: the list, and the keys that sign their tokens.

mod add;
mod app_values;
mod form;
mod keys;
mod recipe;
mod settings;

use axum::{Router, extract::Path, response::Response, routing::get};
use leptos::prelude::*;
use rolecall_engine::{permission, text::count};
use rolecall_server::{
    Result, Rolecall,
    applications::{self, ApplicationView},
    oauth,
};
pub use settings::refresh;

use super::{audit::audit_link, simulator::simulator_link};
use crate::{
    routes,
    shell::{Head, PageContext, Whereabouts},
    ui::{Card, Confirmation, Done, Empty, Form, Listing, Sorting, Table, Tone, badge, download, muted, names, tabs},
};

const PAGE_SIZE: usize = 100;

pub fn routes() -> Router<Rolecall> {
    Router::new()
        .route(routes::APPLICATIONS, get(list))
        .route(routes::APPLICATION_NEW, get(add::open).post(add::create))
        .route(routes::KEY_ROTATE, get(keys::ask_to_rotate).post(keys::rotate))
        .route(routes::KEY_DELETE.pattern, get(keys::ask_to_delete).post(keys::delete))
        .route(routes::APPLICATION.pattern, get(settings::open).post(settings::update))
        .route(routes::APP_VALUES.pattern, get(app_values::open).post(app_values::change))
        .route(routes::APP_VALUE_REMOVE.pattern, get(app_values::ask_to_remove).post(app_values::remove))
        .route(routes::APPLICATION_SECRET.pattern, get(settings::ask_to_replace_secret).post(settings::replace_secret))
        .route(routes::APPLICATION_DELETE.pattern, get(ask_to_delete).post(delete))
}

fn cells(ApplicationView { settings, client_id, .. }: &ApplicationView) -> Vec<String> {
    let [homepage, role] = [&settings.homepage_uri, &settings.required_role].map(|it| it.clone().unwrap_or_default());
    vec![settings.name.clone(), homepage, role, settings.visible_roles.join(", "), client_id.clone()]
}

async fn list(ctx: PageContext) -> Result<Response> {
    let (mut all, signing_keys) =
        (applications::list(&ctx.app, &ctx.actor).await?, oauth::keys::list(&ctx.app, &ctx.actor).await?);
    let (query, has_any) = (ctx.request.query::<Listing>(), !all.is_empty());
    let words = query.words();
    all.retain(|it| words.are_in(&cells(it).join(" ")));
    query.order(&mut all, "name", |it| (&it.settings.name, 0));
    if query.export.get() {
        let columns = ["Application", "Home page", "Required role", "Visible roles", "Client ID"];
        return download("applications.csv", &columns, all.iter().map(cells).collect());
    }
    let editable = ctx.can(permission::APPLICATIONS_WRITE);
    let head = Head::new("Applications").lead(
        "They sign people in through Rolecall, and get its groups and roles, whichever provider a person came from.",
    );
    let head = head.action(has_any, "Export CSV", query.export_link(routes::APPLICATIONS), "");
    let body = move || {
        let row = |ApplicationView { id, settings, warnings, .. }: &ApplicationView| {
            let warned = (!warnings.is_empty()).then(|| badge(Tone::Warning, count(warnings.len(), "warning")));
            let name = view! {
                <a class="name" href=Whereabouts::current().keeping_filters(&routes::APPLICATION.url(id))>
                    {settings.name.clone()}
                </a>
                " "
                {warned}
                <p class="hint">
                    {settings.homepage_uri.as_ref().or(settings.redirect_uris.first()).cloned()}
                </p>
            };
            vec![
                name.into_any(),
                if settings.required_role.is_some() {
                    names("role", &settings.required_role, 1)
                } else {
                    muted("Anyone")
                },
                if settings.visible_roles == ["*"] { muted("All") } else { names("role", &settings.visible_roles, 3) },
                if settings.backchannel_logout_uri.is_some() {
                    "Within seconds".into_any()
                } else {
                    muted("Only when it asks")
                },
            ]
        };
        let list = if !has_any {
            view! {
                <Empty title="No applications yet">
                    "Add one that speaks OpenID Connect. One that does not can sit behind a reverse proxy that asks Rolecall."
                </Empty>
            }.into_any()
        } else {
            let (shown, pager) = query.page_of(routes::APPLICATIONS, &all, (PAGE_SIZE, "application"));
            let sorting =
                Sorting::new(routes::APPLICATIONS, (&query.sort, "name"), &query.page, &[("Application", "name")]);
            let columns = &["Application", "Requires", "Visible roles", "Hears of a removal"];
            view! {
                <Table class="steady applications" columns rows=shown.iter().map(row).collect() sorting />
                {pager}
            }
            .into_any()
        };
        let filters =
            has_any.then(|| query.filters(routes::APPLICATIONS, "Search", query.field("Name, address or role")));
        let rotate = editable
            .then(|| {
                view! {
                    <a class="button small" href=routes::KEY_ROTATE>
                        "Rotate now"
                    </a>
                }
            })
            .into_any();
        let keys = keys::table(&signing_keys, editable);
        view! {
            {filters}
            <div class="card">{list}</div>
            <Card title="Signing keys" aside=rotate>
                {keys}
            </Card>
        }
        .into_any()
    };
    ctx.show(head.action(editable, "Add application", routes::APPLICATION_NEW, "primary"), body).await
}

/// The heading and tabs of one application's pages.
fn section(
    ctx: &PageContext,
    application: &ApplicationView,
    on_app_mappings: bool,
) -> (Head, impl FnOnce() -> AnyView + Send + use<>) {
    let id = application.id.as_str();
    let head = Head::new(&application.settings.name)
        .under("Applications", routes::APPLICATIONS)
        .action(true, "Try in simulator", simulator_link(|query| query.application_id.set(id)), "")
        .action(true, "History", audit_link(|query| query.application_id.set(id)), "")
        .action(ctx.can(permission::APPLICATIONS_WRITE), "Delete", routes::APPLICATION_DELETE.url(id), "danger");
    let links = vec![
        ("Settings and claims".to_owned(), routes::APPLICATION.url(id), !on_app_mappings),
        ("App mappings".to_owned(), routes::APP_VALUES.url(id), on_app_mappings),
    ];
    (head, || tabs("Application", links))
}

async fn deletion(ctx: &PageContext, id: &str) -> Result<Confirmation> {
    let application = applications::get(&ctx.app, &ctx.actor, id).await?;
    Ok(Confirmation {
        title: format!("Delete the application {}?", application.settings.name),
        consequence: "Nobody can sign in to it any more, its tokens stop working, and its app mappings go with it. This cannot be undone.".into(),
        button: "Delete application",
        back: routes::APPLICATION.url(id),
        permission: permission::APPLICATIONS_WRITE,
    })
}

async fn ask_to_delete(ctx: PageContext, Path(id): Path<String>) -> Result<Response> {
    deletion(&ctx, &id).await?.ask(&ctx, Form::default()).await
}

async fn delete(ctx: PageContext, Path(id): Path<String>, form: Form) -> Result<Response> {
    let confirmation = deletion(&ctx, &id).await?;
    confirmation
        .redirect_or_ask_again(
            &ctx,
            form,
            applications::delete(&ctx.app, &ctx.actor, &id).await,
            (Done::Deleted, routes::APPLICATIONS),
        )
        .await
}
