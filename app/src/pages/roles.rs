//! Roles: the list, and each role with its holders and every way to get it.

use axum::{Router, extract::Path, response::Response, routing::get};
use leptos::prelude::*;
use rolecall_engine::{Effect, Named, TargetType, permission, text::thousands};
use rolecall_server::{
    Result, Rolecall,
    changes::Draft,
    explore::Thing,
    groups,
    mappings::{self, RuleView},
    overview, providers,
    roles::{self, RoleInput, RoleView},
    tokens,
};

use super::{
    audit::audit_link,
    changes::{self, Preview, PreviewFields, Proposal},
    check::check_link,
    holders, map,
    permissions::permission_chips,
    rules::rule_link,
};
use crate::{
    islands::{LiveForm, Region},
    routes,
    shell::{Head, PageContext, Whereabouts},
    ui::{
        Card, Confirmation, Done, Empty, Fields, Listing, Table, Text, Tone, badge, declared_badge, download,
        folded_rows, form, muted, submit, tabs, target_chip,
    },
};

const PAGE_SIZE: usize = 100;
pub(super) const RULES_SHOWN: usize = 8;

form! {
    pub struct RoleForm {
        name: Text = "name",
        description: Text = "description",
        permissions: Text = "permissions",
        preview: PreviewFields = "",
    }
}

pub fn routes() -> Router<Rolecall> {
    Router::new()
        .route(routes::ROLES, get(list))
        .route(routes::ROLE_NEW, get(async |ctx| blank(ctx, RoleForm::default()).await).post(create))
        .route(routes::ROLE.pattern, get(open).post(update))
        .route(routes::ROLE_DELETE.pattern, get(ask_to_delete).post(delete))
}

pub(super) fn section_tabs(current: &str) -> AnyView {
    let links = [("Roles", routes::ROLES), ("Permissions", routes::PERMISSIONS)];
    tabs(
        "Roles and permissions",
        links.map(|(label, page)| (label.to_owned(), page.to_owned(), page == current)).into(),
    )
}

async fn list(ctx: PageContext) -> Result<Response> {
    let (query, mut roles) = (ctx.request.query::<Listing>(), roles::list(&ctx.app, &ctx.actor).await?);
    let (words, permissions) = (query.words(), |role: &RoleView| Vec::from_iter(role.permissions.clone()).join(", "));
    roles.retain(|role| words.are_in(&format!("{} {} {}", role.name, role.description, permissions(role))));
    let ids = Vec::from_iter(roles.iter().map(|role| role.id.as_str()));
    let counts = overview::holder_counts(&ctx.app, &ctx.actor, &ids).await?;
    let holders = move |role: &RoleView| counts.get(&role.id).copied().unwrap_or(0);
    query.order(&mut roles, "name", |role| (&role.name, holders(role)));
    if query.export.get() {
        let row =
            |it: &RoleView| vec![it.name.clone(), it.description.clone(), permissions(it), holders(it).to_string()];
        return download(
            "roles.csv",
            &["Role", "Description", "Permissions", "Holders"],
            roles.iter().map(row).collect(),
        );
    }
    let head = Head::new("Roles").lead("A role is a name with permissions.");
    let head = head.action(true, "Export CSV", query.export_link(routes::ROLES), "");
    let body = move || {
        let row = |role: &RoleView| {
            let name = view! {
                <a class="name" href=Whereabouts::current().keeping_filters(&routes::ROLE.url(&role.id))>
                    {role.name.clone()}
                </a>
                " "
                {role.builtin.then(|| badge(Tone::Neutral, "Built in"))}
                " "
                {declared_badge(role.declared)}
                <p class="hint">{role.description.clone()}</p>
            };
            vec![
                name.into_any(),
                permission_chips(&role.permissions, 4),
                thousands(holders(role).unsigned_abs()).into_any(),
            ]
        };
        let (shown, pager) = query.page_of(routes::ROLES, &roles, (PAGE_SIZE, "role"));
        let (rows, sorting) =
            (shown.iter().map(row).collect(), query.sorting(routes::ROLES, "name", ["Role", "Holders"]));
        let list = match shown {
            [] => view! { <Empty title="No role has those words">"Try fewer, or a shorter part of one."</Empty> }
                .into_any(),
            _ => (view! { <Table class="steady" columns=&["Role", "Permissions", "#Holders"] rows sorting /> }, pager)
                .into_any(),
        };
        let filters = query.filters(routes::ROLES, "Search", query.field("Name, description or permission"));
        (section_tabs(routes::ROLES), filters, view! { <div class="card">{list}</div> }).into_any()
    };
    ctx.show(head.action(ctx.can(permission::ROLES_WRITE), "Add role", routes::ROLE_NEW, "primary"), body).await
}

fn draft(form: &RoleForm) -> Result<Draft<'static>> {
    let input =
        RoleInput { name: form.name.get(), description: form.description.get(), permissions: form.permissions.words() };
    Ok(roles::saving(form.preview.editing.optional().as_deref(), input))
}

pub async fn refresh(ctx: &PageContext, form: RoleForm) -> Result<Vec<Region>> {
    changes::refresh(ctx, &form.preview, draft(&form)).await
}

fn fields(form: &RoleForm, preview: Option<Preview>, button: &'static str) -> AnyView {
    let impact = preview.map(|preview| preview.section(&form.preview, LiveForm::Role));
    let areas: Vec<&str> =
        permission::CONSOLE.iter().filter_map(|name| name.strip_suffix(":write")?.rsplit(':').next()).collect();
    let hint = format!(
        "One on each line; `billing:*` and `*` are wildcards. For this console: `{}`, and `rolecall:AREA:write` for {}.",
        permission::READ,
        areas.join(", ")
    );
    let permissions = form.permissions.label("Permissions").placeholder("billing:read").hint(&hint).code().area(5);
    (
        form.name.label("Name").text(),
        form.description.label("Description").text(),
        permissions,
        impact,
        submit(form, button),
    )
        .into_any()
}

async fn blank(ctx: PageContext, form: RoleForm) -> Result<Response> {
    let form = form.editable_if(ctx.can(permission::ROLES_WRITE));
    let preview = Preview::if_editable(&ctx, &form.preview, draft(&form)).await?;
    let head = Head::new("Add role").under("Roles", routes::ROLES).status_of(&form);
    ctx.show(head, move || {
        view! { <div class="card narrow">{form.post(routes::ROLE_NEW, fields(&form, preview, "Add role"))}</div> }
            .into_any()
    })
    .await
}

async fn create(ctx: PageContext, form: RoleForm) -> Result<Response> {
    form.preview.editing.clear();
    match form.preview.submit(&ctx, draft(&form)).await? {
        Some(saved) => Ok(Done::Saved.at(&routes::ROLE.url(saved.id()))),
        None => blank(ctx, form).await,
    }
}

async fn open(ctx: PageContext, Path(id): Path<String>) -> Result<Response> {
    let role = roles::get(&ctx.app, &ctx.actor, &id).await?;
    let form = RoleForm::default();
    form.name.set(&role.name);
    form.description.set(&role.description);
    form.permissions.set(&Vec::from_iter(role.permissions).join("\n"));
    show(&ctx, &id, form).await
}

async fn update(ctx: PageContext, Path(id): Path<String>, form: RoleForm) -> Result<Response> {
    form.preview.editing.set(&id);
    match form.preview.submit(&ctx, draft(&form)).await? {
        Some(saved) => Ok(Done::Applied.at(&routes::ROLE.url(saved.id()))),
        None => show(&ctx, &id, form).await,
    }
}

async fn show(ctx: &PageContext, id: &str, form: RoleForm) -> Result<Response> {
    let role = roles::get(&ctx.app, &ctx.actor, id).await?;
    let editable = ctx.can(permission::ROLES_WRITE) && !role.declared;
    let (form, page) = (form.editable_if(editable), routes::ROLE.url(&role.id));
    form.preview.editing.set(&role.id);
    let preview = Preview::if_editable(ctx, &form.preview, draft(&form)).await?;
    let (sources, holders) = (sources(ctx, &role).await?, holders::current(ctx, TargetType::Role, &role.id).await?);
    let thing = Thing::Role(role.id.clone());
    let map = map::card(ctx, &thing).await?;
    let head = Head::new(&role.name).declared(role.declared).under("Roles", routes::ROLES).status_of(&form);
    let head = head.action(true, "Check a person", check_link(&thing), "").action(
        true,
        "History",
        audit_link(|query| query.role.set(&role.id)),
        "",
    );
    let head = head.action(editable && !role.builtin, "Delete", routes::ROLE_DELETE.url(&role.id), "danger");
    let body = move || {
        let (settings, sources) = (form.post(page, fields(&form, preview, "Save role")), sources());
        view! {
            {map()}
            <div class="split">
                <Card title="Ways to get it">{sources}</Card>
                <Card title="Settings">{settings}</Card>
            </div>
            {holders("Holders".into())}
        }
        .into_any()
    };
    ctx.show(head, body).await
}

/// A line for each rule, saying if it denies or is not in force.
pub(super) fn rule_lines<'a>(rules: impl IntoIterator<Item = &'a RuleView>) -> Vec<AnyView> {
    let now = expect_context::<crate::shell::Viewer>().now;
    let line = |rule: &RuleView| {
        let note = match rule.spec.effect {
            _ if !rule.spec.is_active(now) => Some(badge(Tone::Neutral, "Not in force")),
            Effect::Deny => Some(badge(Tone::Bad, "Deny")),
            Effect::Grant => None,
        };
        view! { <li>{rule_link(rule)} " " {note}</li> }.into_any()
    };
    rules.into_iter().map(line).collect()
}

async fn sources(
    PageContext { app, actor, .. }: &PageContext,
    role: &RoleView,
) -> Result<impl FnOnce() -> AnyView + Send + use<>> {
    let mut granting_groups = groups::list(app, actor).await?;
    granting_groups.retain(|group| group.roles.contains(&role.name));
    let targets: Vec<&str> = granting_groups.iter().map(|group| group.id.as_str()).chain([role.id.as_str()]).collect();
    let (rules, mut templated) =
        (mappings::aimed_at(app, actor, &targets).await?, mappings::templated(app, actor).await?);
    let has_console_permission = role.permissions.iter().any(|name| permission::is_console(name));
    templated.retain(|rule| {
        let in_org = rule.spec.org.is_some() || rule.spec.takes_org_from_claims();
        let mut names =
            granting_groups.iter().map(|group| &group.name).filter(|_| rule.spec.target_type == TargetType::Group);
        let could_name = names.any(|name| rule.spec.could_name(name))
            || (rule.spec.target_type == TargetType::Role && rule.spec.could_name(&role.name));
        could_name && (in_org || !has_console_permission)
    });
    let mut defaults = providers::list(app, actor).await?;
    defaults.retain(|provider| provider.settings.default_roles.contains(&role.name));
    let mut api_tokens = tokens::list(app, actor).await?;
    api_tokens.retain(|token| token.roles.contains(&role.name));
    Ok(move || {
        let mut lines = rule_lines(rules.iter().chain(&templated));
        lines.extend(granting_groups.into_iter().map(|group| {
            let org = group.org.map(|name| Named { id: String::new(), name });
            view! {
                <li>
                    "Being in the "
                    {target_chip(
                        TargetType::Group,
                        &Named {
                            id: group.id,
                            name: group.name,
                        },
                        org.as_ref(),
                    )}
                </li>
            }
            .into_any()
        }));
        lines.extend(defaults.into_iter().map(|it| {
            view! {
                <li>
                    "By default, signing in through "
                    <a class="name" href=routes::PROVIDER.url(&it.settings.id)>
                        {it.settings.name}
                    </a>
                </li>
            }
            .into_any()
        }));
        lines.extend(api_tokens.into_iter().map(|token| {
            view! {
                <li>
                    "Holding the API token " <a class="name" href=routes::TOKENS>
                        {token.name}
                    </a>
                </li>
            }
            .into_any()
        }));
        let by_admins = view! { <p>{muted("An admin can also give it, on the user’s page.")}</p> };
        (folded_rows("", lines, (RULES_SHOWN, "way")), by_admins).into_any()
    })
}

async fn deletion(ctx: &PageContext, id: &str) -> Result<Proposal> {
    let role = roles::get(&ctx.app, &ctx.actor, id).await?;
    let confirmation = Confirmation {
        title: format!("Delete the role {}?", role.name),
        consequence: "Users, groups and API tokens lose it at once. The audit timeline can bring it back, but not admins’ grants of it.".into(),
        button: "Delete role",
        back: routes::ROLE.url(&role.id),
        permission: permission::ROLES_WRITE,
    };
    Ok(Proposal::deletion(confirmation, roles::deleting(&role.id, true), routes::ROLES))
}

async fn ask_to_delete(ctx: PageContext, Path(id): Path<String>) -> Result<Response> {
    deletion(&ctx, &id).await?.ask(&ctx).await
}

async fn delete(ctx: PageContext, Path(id): Path<String>, form: PreviewFields) -> Result<Response> {
    deletion(&ctx, &id).await?.perform(&ctx, form).await
}
