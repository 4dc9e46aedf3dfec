//! Organisations: the list, and each one with its groups and the rules that grant inside it.

use axum::{Router, extract::Path, response::Response, routing::get};
use leptos::prelude::*;
use rolecall_engine::permission;
use rolecall_server::{
    Result, Rolecall,
    changes::Draft,
    mappings,
    orgs::{self, OrgInput, OrgView},
};

use super::{
    changes::{self, Preview, PreviewFields, Proposal},
    groups::{member_counts, table},
    roles::rule_lines,
};
use crate::{
    islands::{LiveForm, Region},
    routes,
    shell::{Head, PageContext, Whereabouts},
    ui::{Card, Confirmation, Done, Empty, Fields, Listing, Sorting, Table, Text, download, form, submit},
};

const PAGE_SIZE: usize = 100;
const COLUMNS: [&str; 4] = ["Organisation", "#Owners", "#Admins", "#Members"];

form! {
    pub struct OrgForm {
        name: Text = "name",
        preview: PreviewFields = "",
    }
}

pub fn routes() -> Router<Rolecall> {
    Router::new()
        .route(routes::ORGS, get(async |ctx| list(ctx, OrgForm::default()).await).post(create))
        .route(routes::ORG.pattern, get(open).post(rename))
        .route(routes::ORG_DELETE.pattern, get(ask_to_delete).post(delete))
}

fn draft(form: &OrgForm) -> Result<Draft<'static>> {
    Ok(orgs::saving(form.preview.editing.optional().as_deref(), OrgInput { name: form.name.get() }))
}

pub async fn refresh(ctx: &PageContext, form: OrgForm) -> Result<Vec<Region>> {
    changes::refresh(ctx, &form.preview, draft(&form)).await
}

fn fields(form: &OrgForm, preview: Option<Preview>, button: &'static str) -> AnyView {
    (
        form.name.label("Name").hint("A rule that reads the organisation from a claim finds it by this name.").text(),
        preview.map(|preview| preview.section(&form.preview, LiveForm::Org)),
        submit(form, button),
    )
        .into_any()
}

async fn list(ctx: PageContext, form: OrgForm) -> Result<Response> {
    let (mut orgs, editable) = (orgs::list(&ctx.app, &ctx.actor).await?, ctx.can(permission::ORGS_WRITE));
    let (query, has_any) = (ctx.request.query::<Listing>(), !orgs.is_empty());
    let words = query.words();
    orgs.retain(|org| words.are_in(&org.name));
    let counts = member_counts(&ctx, &Vec::from_iter(orgs.iter().flat_map(|org| org.groups.clone()))).await?;
    let members =
        move |org: &OrgView| Vec::from_iter(org.groups.iter().map(|it| counts.get(&it.id).copied().unwrap_or(0)));
    query.order(&mut orgs, "name", |org| (&org.name, members(org).last().copied().unwrap_or(0)));
    if query.export.get() {
        let row =
            |org: &OrgView| [org.name.clone()].into_iter().chain(members(org).iter().map(i64::to_string)).collect();
        return download(
            "organisations.csv",
            &COLUMNS.map(|name| name.trim_start_matches('#')),
            orgs.iter().map(row).collect(),
        );
    }
    let form = form.editable_if(editable);
    let preview = Preview::if_editable(&ctx, &form.preview, draft(&form)).await?;
    let lead = "An organisation scopes a grant: `admin` in one, `member` in another. Nothing inside one gives a console permission.";
    let head = Head::new("Organisations").lead(lead).status_of(&form);
    let head = head.action(has_any, "Export CSV", query.export_link(routes::ORGS), "");
    let body = move || {
        let row = |org: &OrgView| {
            let name = view! {
                <a class="name" href=Whereabouts::current().keeping_filters(&routes::ORG.url(&org.id))>
                    {org.name.clone()}
                </a>
            }
            .into_any();
            [name].into_iter().chain(members(org).into_iter().map(IntoAny::into_any)).collect()
        };
        let list = if !has_any {
            view! {
                <Empty title="No organisations">
                    "You need them only if people hold different roles for different customers or tenants."
                </Empty>
            }
            .into_any()
        } else {
            let (shown, pager) = query.page_of(routes::ORGS, &orgs, (PAGE_SIZE, "organisation"));
            let sorting = query.sorting(routes::ORGS, "name", ["Organisation", "Members"]);
            view! {
                <Table columns=&COLUMNS rows=shown.iter().map(row).collect() sorting />
                {pager}
            }
            .into_any()
        };
        let filters = has_any.then(|| query.filters(routes::ORGS, "Search", query.field("Name")));
        let add = editable.then(|| form.post(routes::ORGS, fields(&form, preview, "Add organisation")));
        view! {
            {filters}
            <div class="split">
                <div class="card">{list}</div>
                {add.map(|add| view! { <Card title="Add an organisation">{add}</Card> })}
            </div>
        }
        .into_any()
    };
    ctx.show(head, body).await
}

async fn create(ctx: PageContext, form: OrgForm) -> Result<Response> {
    form.preview.editing.clear();
    match form.preview.submit(&ctx, draft(&form)).await? {
        Some(saved) => Ok(Done::Saved.at(&routes::ORG.url(saved.id()))),
        None => list(ctx, form).await,
    }
}

async fn open(ctx: PageContext, Path(id): Path<String>) -> Result<Response> {
    let org = orgs::get(&ctx.app, &ctx.actor, &id).await?;
    let form = OrgForm::default();
    form.name.set(&org.name);
    show(&ctx, &id, form).await
}

async fn rename(ctx: PageContext, Path(id): Path<String>, form: OrgForm) -> Result<Response> {
    form.preview.editing.set(&id);
    match form.preview.submit(&ctx, draft(&form)).await? {
        Some(saved) => Ok(Done::Applied.at(&routes::ORG.url(saved.id()))),
        None => show(&ctx, &id, form).await,
    }
}

async fn show(ctx: &PageContext, id: &str, form: OrgForm) -> Result<Response> {
    let org = orgs::get(&ctx.app, &ctx.actor, id).await?;
    let editable = ctx.can(permission::ORGS_WRITE) && !org.declared;
    let (form, page, counts) =
        (form.editable_if(editable), routes::ORG.url(&org.id), member_counts(ctx, &org.groups).await?);
    form.preview.editing.set(&org.id);
    let preview = Preview::if_editable(ctx, &form.preview, draft(&form)).await?;
    let rules = mappings::inside(&ctx.app, &ctx.actor, &org.id).await?;
    let head = Head::new(&org.name)
        .declared(org.declared)
        .under("Organisations", routes::ORGS)
        .status_of(&form)
        .action(editable, "Delete", routes::ORG_DELETE.url(&org.id), "danger");
    let body = move || {
        let (groups, settings) =
            (table(&org.groups, &counts, Sorting::default()), form.post(page, fields(&form, preview, "Rename")));
        let rules = if rules.is_empty() {
            view! {
                <Empty title="No rule grants anything here">
                    "Give a rule this organisation, or the path of a claim that names it."
                </Empty>
            }
            .into_any()
        } else {
            view! { <ul class="rows">{rule_lines(&rules)}</ul> }.into_any()
        };
        view! {
            <div class="split">
                <Card title="Its groups">{groups}</Card>
                <Card title="Settings">{settings}</Card>
            </div>
            <Card title="Rules that can apply here">{rules}</Card>
        }
        .into_any()
    };
    ctx.show(head, body).await
}

async fn deletion(ctx: &PageContext, id: &str) -> Result<Proposal> {
    let org = orgs::get(&ctx.app, &ctx.actor, id).await?;
    let confirmation = Confirmation {
        title: format!("Delete the organisation {}?", org.name),
        consequence: "Its three groups and every grant inside it go with it. The audit timeline can bring it back, but not admins’ grants in it.".into(),
        button: "Delete organisation",
        back: routes::ORG.url(&org.id),
        permission: permission::ORGS_WRITE,
    };
    Ok(Proposal::deletion(confirmation, orgs::deleting(&org.id, true), routes::ORGS))
}

async fn ask_to_delete(ctx: PageContext, Path(id): Path<String>) -> Result<Response> {
    deletion(&ctx, &id).await?.ask(&ctx).await
}

async fn delete(ctx: PageContext, Path(id): Path<String>, form: PreviewFields) -> Result<Response> {
    deletion(&ctx, &id).await?.perform(&ctx, form).await
}
