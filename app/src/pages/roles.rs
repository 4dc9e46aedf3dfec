//! Roles: the list, and each role with its holders and every way to get it.

use axum::{Router, extract::Path, response::Response, routing::get};
use leptos::prelude::*;
use rolecall_engine::{Effect, Named, TargetType, permission};
use rolecall_server::{
    Result, Rolecall,
    changes::Draft,
    groups,
    mappings::{self, RuleView},
    overview, providers,
    roles::{self, RoleInput, RoleView},
    tokens,
};

use super::{
    audit::audit_link,
    changes::{self, Preview, PreviewFields, Proposal},
    holders,
    rules::rule_link,
};
use crate::{
    islands::{LiveForm, Region},
    routes,
    shell::{Head, PageContext},
    ui::{
        Card, Confirmation, Done, Fields, Table, Text, Tone, badge, declared_badge, form, muted, names, submit,
        target_chip,
    },
};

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

async fn list(ctx: PageContext) -> Result<Response> {
    let roles = roles::list(&ctx.app, &ctx.actor).await?;
    let counts =
        overview::holder_counts(&ctx.app, &ctx.actor, &Vec::from_iter(roles.iter().map(|role| role.id.as_str())))
            .await?;
    let head = Head::new("Roles").lead("A role is a name with permissions.");
    let body = move || {
        let row = |role: &RoleView| {
            let name = view! {
                <a class="name" href=routes::ROLE.url(&role.id)>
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
                names("permission", &role.permissions, 6),
                counts.get(&role.id).copied().unwrap_or(0).into_any(),
            ]
        };
        view! {
            <div class="card">
                <Table columns=&["Role", "Permissions", "#Holders"] rows=roles.iter().map(row).collect() />
            </div>
        }
        .into_any()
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
    let head = Head::new(&role.name).declared(role.declared).under("Roles", routes::ROLES).status_of(&form).action(
        true,
        "History",
        audit_link(|query| query.role.set(&role.id)),
        "",
    );
    let head = head.action(editable && !role.builtin, "Delete", routes::ROLE_DELETE.url(&role.id), "danger");
    let body = move || {
        let (settings, sources) = (form.post(page, fields(&form, preview, "Save role")), sources());
        view! {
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
        view! { <ul class="rows">{lines} <li>{muted("From an admin, on the user’s page.")}</li></ul> }.into_any()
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
