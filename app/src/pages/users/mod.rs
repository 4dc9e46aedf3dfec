//! Users: the list, and each user's access, sessions and history.

mod actions;
mod applications;
mod detail;
mod invitations;
mod leavers;
mod relink;
mod sessions;

use axum::{
    Router,
    response::Response,
    routing::{get, post},
};
pub use detail::{identity, refresh as refresh_grant, why_shut_out};
pub use invitations::refresh as refresh_invitation;
pub use leavers::SUGGESTED_DAYS;
use leptos::prelude::*;
pub use relink::refresh as refresh_relink;
use rolecall_engine::{AUTHENTICATED, permission, text::count};
use rolecall_server::{
    Result, Rolecall,
    providers::{self, ProviderView},
    users::{self, Search, UserOrder, UserView},
};
pub use sessions::sessions;

use crate::{
    pages::providers::provider_choices,
    routes,
    shell::{Head, PageContext, Whereabouts},
    ui::{Choice, Empty, Fields, Sorting, Table, Text, Tone, badge, form, muted, names, pager, tabs, when},
};

form! {
    struct UsersQuery {
        search: Text = "q",
        provider: Text = "provider",
        sort: Choice<UserOrder> = "sort",
        after: Text = "after",
    }
}

form! {
    /// As the API names them.
    struct ExportQuery {
        search: Text = "q",
        provider: Text = "providerId",
    }
}

pub fn routes() -> Router<Rolecall> {
    Router::new()
        .route(routes::USERS, get(list))
        .route(routes::LEAVERS, get(leavers::list))
        .route(routes::LEAVERS_DISABLE, get(leavers::ask).post(leavers::disable))
        .route(routes::USER.pattern, get(detail::open).post(detail::grant))
        .route(routes::USER_RELINK.pattern, get(relink::open).post(relink::submit_form))
        .route(routes::USER_SESSION_END.pattern, post(actions::end_session))
        .route(routes::USER_ACTION.pattern, get(actions::ask).post(actions::perform))
}

/// It makes a rule, so it takes that permission.
pub fn invitation_route() -> Router<Rolecall> {
    Router::new().route(routes::INVITATIONS, get(invitations::open).post(invitations::invite))
}

fn status(user: &UserView) -> Option<AnyView> {
    match &user.refusal {
        _ if user.disabled => Some(badge(Tone::Bad, "Disabled")),
        Some(_) => Some(badge(Tone::Warning, "Cannot sign in")),
        None if user.suspended => Some(badge(Tone::Warning, "Suspended")),
        None => user.fresh_sign_in_required.then(|| badge(Tone::Warning, "Fresh sign-in required")),
    }
}

/// Leaves out the group that everyone is in, and adds those inside organisations.
fn groups_of(user: &UserView) -> Vec<String> {
    let inside = user
        .access
        .orgs
        .iter()
        .flat_map(|it| it.holdings.groups.iter().map(|name| format!("{name} in {}", it.org.name)));
    user.access.global.groups.iter().filter(|name| *name != AUTHENTICATED).cloned().chain(inside).collect()
}

const COLUMNS: &[&str] = &["User", "=Provider", "Roles", "Groups", "=Last confirmed"];

fn name(user: &UserView) -> AnyView {
    view! {
        <a class="name" href=Whereabouts::current().keeping_filters(&routes::USER.url(&user.id))>
            <bdi>{user.display_name().to_owned()}</bdi>
        </a>
        " "
        {status(user)}
        <p class="hint email">{user.email.clone().filter(|_| user.name.is_some())}</p>
    }
    .into_any()
}

/// The cells under [`COLUMNS`].
fn row(user: &UserView, name: AnyView, providers: &[ProviderView]) -> Vec<AnyView> {
    let provider = providers.iter().find(|it| user.provider_id.as_ref() == Some(&it.settings.id));
    vec![
        name,
        provider.map_or_else(|| muted("Deleted"), |provider| provider.settings.name.clone().into_any()),
        names("role", &user.access.global.roles, 3),
        names("group", &groups_of(user), 2),
        when(user.confirmed_at),
    ]
}

pub(super) fn table(users: &[UserView], providers: &[ProviderView], sorting: Sorting) -> AnyView {
    let rows = Vec::from_iter(users.iter().map(|user| row(user, name(user), providers)));
    view! { <Table class="steady" columns=COLUMNS rows sorting /> }.into_any()
}

fn section_tabs(current: &str) -> AnyView {
    let links = [
        ("Everyone", routes::USERS),
        ("Not confirmed lately", routes::LEAVERS),
        ("Not signed in yet", routes::INVITATIONS),
    ];
    tabs("Users", links.map(|(label, page)| (label.to_owned(), page.to_owned(), page == current)).into())
}

async fn list(ctx: PageContext) -> Result<Response> {
    let query: UsersQuery = ctx.request.query();
    let search = Search {
        q: query.search.optional(),
        provider_id: query.provider.optional(),
        after: query.after.optional(),
        sort: Some(query.sort.known().unwrap_or(UserOrder::Name)),
        limit: Some(50),
        ..Search::default()
    };
    let (page, providers) =
        (users::list(&ctx.app, &ctx.actor, &search).await?, providers::list(&ctx.app, &ctx.actor).await?);
    let total = match (&search.after, &page.next) {
        (None, None) => page.items.len(),
        _ => users::count(&ctx.app, &ctx.actor, &search).await?,
    };
    let export = ExportQuery::default().link(routes::USERS_CSV, |export| {
        export.search.set_optional(search.q.as_deref());
        export.provider.set_optional(search.provider_id.as_deref());
    });
    let body = move || {
        let columns = [("User", "name"), ("Last confirmed", "-confirmedAt")];
        let list = match (page.items.is_empty(), query.has_values()) {
            (true, false) => view! {
                <Empty title="Nobody has signed in yet">
                    "An account is created at a person’s first sign-in."
                </Empty>
            }
            .into_any(),
            (true, true) => {
                view! { <Empty title="Nobody fits">"Try a shorter part of a name, email or subject."</Empty> }
                    .into_any()
            }
            _ => table(
                &page.items,
                &providers,
                Sorting::new(routes::USERS, (&query.sort, "name"), &query.after, &columns),
            ),
        };
        let fields = (
            query.search.label("Search").placeholder("Name, email or subject").search(),
            query.provider.label("Provider").select(provider_choices(&providers)),
            query.sort.hidden(),
        );
        let first = query.after.is_filled().then(|| query.link(routes::USERS, |query| query.after.clear()));
        let next = page.next.as_deref().map(|cursor| query.link(routes::USERS, |query| query.after.set(cursor)));
        view! {
            {section_tabs(routes::USERS)}
            {query.filters(routes::USERS, "Filter", fields)}
            <div class="card">
                {list}
                {pager(
                    if total == 0 { String::new() } else { count(total, "user") },
                    [("First page", first), ("Next", next)],
                )}
            </div>
        }
        .into_any()
    };
    let head = Head::new("Users").lead("Everyone who has signed in, with what they hold now.").action(
        true,
        "Export CSV",
        export,
        "",
    );
    ctx.show(head.action(ctx.can(permission::MAPPINGS_WRITE), invitations::TITLE, routes::INVITATIONS, ""), body).await
}
