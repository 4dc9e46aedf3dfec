//! Groups: the list, and each group with its members and the rules that fill it.

use std::collections::HashMap;

use axum::{Router, extract::Path, response::Response, routing::get};
use leptos::prelude::*;
use rolecall_engine::{TargetType, permission, text::thousands};
use rolecall_server::{
    Result, Rolecall,
    changes::Draft,
    explore::Thing,
    groups::{self, GroupInput, GroupView},
    mappings, overview, roles,
};

use super::{
    audit::audit_link,
    changes::{self, Preview, PreviewFields, Proposal},
    holders, map,
    roles::{RULES_SHOWN, rule_lines},
    rules::new_rule_link,
};
use crate::{
    islands::{LiveForm, Region},
    routes,
    shell::{Head, PageContext, Whereabouts},
    ui::{
        Card, Confirmation, Done, Empty, Fields, List, Listing, Sorting, Table, Text, Tone, badge, declared_badge,
        download, folded_rows, form, names, submit,
    },
};

const PAGE_SIZE: usize = 100;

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

pub(super) fn table(groups: &[GroupView], counts: &HashMap<String, i64>, sorting: Sorting) -> AnyView {
    let row = |group: &GroupView| {
        let name = view! {
            <a class="name" href=Whereabouts::current().keeping_filters(&routes::GROUP.url(&group.id))>
                <bdi>{group.name.clone()}</bdi>
            </a>
            " "
            {(group.system && group.org.is_none()).then(|| badge(Tone::Neutral, "System"))}
            " "
            {declared_badge(group.declared)}
            <p class="hint">{group.description.clone()}</p>
        };
        let members = thousands(counts.get(&group.id).map_or(0, |count| count.unsigned_abs()));
        vec![name.into_any(), names("role", &group.roles, 4), members.into_any()]
    };
    view! {
        <Table
            class="steady"
            columns=&["Group", "Roles", "#Members"]
            rows=groups.iter().map(row).collect()
            sorting
        />
    }
    .into_any()
}

/// An organisation's own groups are listed on its page.
async fn list(ctx: PageContext) -> Result<Response> {
    let (query, mut groups) = (ctx.request.query::<Listing>(), groups::list(&ctx.app, &ctx.actor).await?);
    let words = query.words();
    groups.retain(|it| {
        it.org.is_none() && words.are_in(&format!("{} {} {}", it.name, it.description, it.roles.join(" ")))
    });
    let counts = member_counts(&ctx, &groups).await?;
    let members = |group: &GroupView| counts.get(&group.id).copied().unwrap_or(0);
    query.order(&mut groups, "name", |group| (&group.name, members(group)));
    if query.export.get() {
        let row = |it: &GroupView| {
            vec![it.name.clone(), it.description.clone(), it.roles.join(", "), members(it).to_string()]
        };
        return download("groups.csv", &["Group", "Description", "Roles", "Members"], groups.iter().map(row).collect());
    }
    let head = Head::new("Groups").lead("A group holds users and carries roles.");
    let head = head.action(true, "Export CSV", query.export_link(routes::GROUPS), "");
    let body = move || {
        let (shown, pager) = query.page_of(routes::GROUPS, &groups, (PAGE_SIZE, "group"));
        let list = match shown {
            [] => view! { <Empty title="No group has those words">"Try fewer, or a shorter part of one."</Empty> }
                .into_any(),
            _ => (table(shown, &counts, query.sorting(routes::GROUPS, "name", ["Group", "Members"])), pager).into_any(),
        };
        view! {
            {query.filters(routes::GROUPS, "Search", query.field("Name, description or role"))}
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

/// For checkboxes. Those that open the console, or allow everything, come last.
pub(super) async fn role_names(ctx: &PageContext) -> Result<Vec<String>> {
    let mut roles = roles::list(&ctx.app, &ctx.actor).await?;
    roles.sort_by_key(|role| role.permissions.iter().any(|name| permission::is_privileged(name)));
    Ok(roles.into_iter().map(|role| role.name).collect())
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
    let map = map::card(ctx, &Thing::Group(group.id.clone())).await?;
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
            folded_rows("", rule_lines(&rules), (RULES_SHOWN, "rule"))
        };
        let aside = add_rule.map(|editor| view! { <a href=editor>"Add rule"</a> }).into_any();
        view! {
            {map()}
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
