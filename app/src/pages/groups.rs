//! Groups: the list, and each group with its members and the rules that fill it.

use std::collections::HashMap;

use axum::{Router, extract::Path, response::Response, routing::get};
use leptos::prelude::*;
use rolecall_engine::{
    TargetType, permission,
    text::{count, name_key},
};
use rolecall_server::{
    Result, Rolecall,
    changes::Draft,
    groups::{self, GroupInput, GroupView},
    mappings, overview, roles,
};

use super::{
    audit::audit_link,
    changes::{self, Preview, PreviewFields, Proposal},
    holders,
    roles::rule_lines,
    rules::new_rule_link,
};
use crate::{
    islands::{LiveForm, Region},
    routes,
    shell::{Head, PageContext},
    ui::{
        Card, Confirmation, Done, Empty, Fields, List, Number, Table, Text, Tone, badge, declared_badge, form, names,
        pager, submit,
    },
};

const PAGE_SIZE: usize = 100;

form! {
    struct GroupsQuery {
        search: Text = "q",
        page: Number<usize> = "page",
    }
}

form! {
    pub struct GroupForm {
        name: Text = "name",
        description: Text = "description",
        roles: List = "roles",
        preview: PreviewFields = "",
    }
}

pub fn routes() -> Router<Rolecall> {
    Router::new()
        .route(routes::GROUPS, get(list))
        .route(routes::GROUP_NEW, get(async |ctx| blank(ctx, GroupForm::default()).await).post(create))
        .route(routes::GROUP.pattern, get(open).post(update))
        .route(routes::GROUP_DELETE.pattern, get(ask_to_delete).post(delete))
}

pub(super) async fn member_counts(ctx: &PageContext, groups: &[GroupView]) -> Result<HashMap<String, i64>> {
    overview::holder_counts(&ctx.app, &ctx.actor, &Vec::from_iter(groups.iter().map(|group| group.id.as_str()))).await
}

pub(super) fn table(groups: &[GroupView], counts: &HashMap<String, i64>) -> AnyView {
    let row = |group: &GroupView| {
        let name = view! {
            <a class="name" href=routes::GROUP.url(&group.id)>
                <bdi>{group.name.clone()}</bdi>
            </a>
            " "
            {(group.system && group.org.is_none()).then(|| badge(Tone::Neutral, "System"))}
            " "
            {declared_badge(group.declared)}
            <p class="hint">{group.description.clone()}</p>
        };
        vec![name.into_any(), names("role", &group.roles, 6), counts.get(&group.id).copied().unwrap_or(0).into_any()]
    };
    view! { <Table columns=&["Group", "Roles", "#Members"] rows=groups.iter().map(row).collect() /> }.into_any()
}

/// An organisation's own groups are listed on its page.
async fn list(ctx: PageContext) -> Result<Response> {
    let (query, mut groups) = (ctx.request.query::<GroupsQuery>(), groups::list(&ctx.app, &ctx.actor).await?);
    let wanted = name_key(&query.search.get());
    groups.retain(|group| group.org.is_none() && name_key(&group.name).contains(&wanted));
    let (total, pages) = (groups.len(), groups.len().div_ceil(PAGE_SIZE).max(1));
    let page = query.page.get().unwrap_or(1).clamp(1, pages);
    let groups: Vec<GroupView> = groups.into_iter().skip((page - 1) * PAGE_SIZE).take(PAGE_SIZE).collect();
    let counts = member_counts(&ctx, &groups).await?;
    let head = Head::new("Groups").lead("A group holds users and carries roles.");
    let body = move || {
        let link =
            |page: usize| (1..=pages).contains(&page).then(|| query.link(routes::GROUPS, |query| query.page.set(page)));
        let list = match total {
            0 => view! { <Empty title="No group has such a name">"Try a shorter part of it."</Empty> }.into_any(),
            _ => (
                table(&groups, &counts),
                pager(count(total, "group"), [("Previous", link(page - 1)), ("Next", link(page + 1))]),
            )
                .into_any(),
        };
        view! {
            {query.filters(routes::GROUPS, "Search", query.search.label("Name").search())}
            <div class="card">{list}</div>
        }
        .into_any()
    };
    ctx.show(head.action(ctx.can(permission::GROUPS_WRITE), "Add group", routes::GROUP_NEW, "primary"), body).await
}

fn draft(form: &GroupForm) -> Result<Draft<'static>> {
    let input = GroupInput { name: form.name.get(), description: form.description.get(), roles: form.roles.get() };
    Ok(groups::saving(form.preview.editing.optional().as_deref(), input))
}

pub async fn refresh(ctx: &PageContext, form: GroupForm) -> Result<Vec<Region>> {
    changes::refresh(ctx, &form.preview, draft(&form)).await
}

pub(super) async fn role_names(ctx: &PageContext) -> Result<Vec<String>> {
    Ok(roles::list(&ctx.app, &ctx.actor).await?.into_iter().map(|role| role.name).collect())
}

fn fields(form: &GroupForm, roles: Vec<String>, preview: Option<Preview>, button: &'static str) -> AnyView {
    let impact = preview.map(|preview| preview.section(&form.preview, LiveForm::Group));
    let roles = form.roles.label("Roles").hint("Every member holds these.").checkboxes(roles);
    (form.name.label("Name").text(), form.description.label("Description").text(), roles, impact, submit(form, button))
        .into_any()
}

async fn blank(ctx: PageContext, form: GroupForm) -> Result<Response> {
    let (form, roles) = (form.editable_if(ctx.can(permission::GROUPS_WRITE)), role_names(&ctx).await?);
    let preview = Preview::if_editable(&ctx, &form.preview, draft(&form)).await?;
    let head = Head::new("Add group").under("Groups", routes::GROUPS).status_of(&form);
    ctx.show(head, move || {
        view! {
            <div class="card narrow">
                {form.post(routes::GROUP_NEW, fields(&form, roles, preview, "Add group"))}
            </div>
        }
        .into_any()
    })
    .await
}

async fn create(ctx: PageContext, form: GroupForm) -> Result<Response> {
    form.preview.editing.clear();
    match form.preview.submit(&ctx, draft(&form)).await? {
        Some(saved) => Ok(Done::Saved.at(&routes::GROUP.url(saved.id()))),
        None => blank(ctx, form).await,
    }
}

async fn open(ctx: PageContext, Path(id): Path<String>) -> Result<Response> {
    let group = groups::get(&ctx.app, &ctx.actor, &id).await?;
    let form = GroupForm::default();
    form.name.set(&group.name);
    form.description.set(&group.description);
    form.roles.set(group.roles);
    show(&ctx, &id, form).await
}

async fn update(ctx: PageContext, Path(id): Path<String>, form: GroupForm) -> Result<Response> {
    form.preview.editing.set(&id);
    match form.preview.submit(&ctx, draft(&form)).await? {
        Some(saved) => Ok(Done::Applied.at(&routes::GROUP.url(saved.id()))),
        None => show(&ctx, &id, form).await,
    }
}

async fn show(ctx: &PageContext, id: &str, form: GroupForm) -> Result<Response> {
    let PageContext { app, actor, .. } = ctx;
    let group = groups::get(app, actor, id).await?;
    let editable = ctx.can(permission::GROUPS_WRITE) && !group.declared;
    let (form, page, roles) = (form.editable_if(editable), routes::GROUP.url(&group.id), role_names(ctx).await?);
    form.preview.editing.set(&group.id);
    let preview = Preview::if_editable(ctx, &form.preview, draft(&form)).await?;
    let mut rules = mappings::aimed_at(app, actor, &[&group.id]).await?;
    let templated = mappings::templated(app, actor).await?.into_iter();
    rules.extend(
        templated.filter(|rule| rule.spec.target_type == TargetType::Group && rule.spec.could_name(&group.name)),
    );
    let members = holders::current(ctx, TargetType::Group, &group.id).await?;
    let head = match &group.org {
        Some(org) => Head::new(format!("{} in {org}", group.name)).under("Organisations", routes::ORGS),
        None => Head::new(&group.name).under("Groups", routes::GROUPS),
    };
    let head = head.declared(group.declared).status_of(&form).action(
        true,
        "History",
        audit_link(|query| query.group.set(&group.id)),
        "",
    );
    let head = head.action(editable && !group.system, "Delete", routes::GROUP_DELETE.url(&group.id), "danger");
    let add_rule = ctx
        .can(permission::MAPPINGS_WRITE)
        .then(|| new_rule_link(|rule| rule.target.set(TargetType::Group, &group.id)));
    let body = move || {
        let settings = form.post(page, fields(&form, roles, preview, "Save group"));
        let rules = if rules.is_empty() {
            view! { <Empty title="No rule leads here">"Add one, or give the group to someone on their page."</Empty> }
                .into_any()
        } else {
            view! { <ul class="rows">{rule_lines(&rules)}</ul> }.into_any()
        };
        let aside = add_rule.map(|editor| view! { <a href=editor>"Add rule"</a> }).into_any();
        view! {
            <div class="split">
                <Card title="Rules" aside>
                    {rules}
                </Card>
                <Card title="Settings">{settings}</Card>
            </div>
            {members("Members".into())}
        }
        .into_any()
    };
    ctx.show(head, body).await
}

async fn deletion(ctx: &PageContext, id: &str) -> Result<Proposal> {
    let group = groups::get(&ctx.app, &ctx.actor, id).await?;
    let confirmation = Confirmation {
        title: format!("Delete the group {}?", group.name),
        consequence: "Its members lose it at once, with the roles that it carries. The audit timeline can bring it back, but not admins’ grants of it.".into(),
        button: "Delete group",
        back: routes::GROUP.url(&group.id),
        permission: permission::GROUPS_WRITE,
    };
    Ok(Proposal::deletion(confirmation, groups::deleting(&group.id, true), routes::GROUPS))
}

async fn ask_to_delete(ctx: PageContext, Path(id): Path<String>) -> Result<Response> {
    deletion(&ctx, &id).await?.ask(&ctx).await
}

async fn delete(ctx: PageContext, Path(id): Path<String>, form: PreviewFields) -> Result<Response> {
    deletion(&ctx, &id).await?.perform(&ctx, form).await
}
