//! Organisations: the list, and each one with its groups and the rules that grant inside it.

use axum::{Router, extract::Path, response::Response, routing::get};
use leptos::prelude::*;
use rolecall_engine::permission;
use rolecall_server::{
    Result, Rolecall, mappings,
    orgs::{self, OrgInput, OrgView},
};

use super::{
    groups::{member_counts, table},
    roles::rule_lines,
};
use crate::{
    routes,
    shell::{Head, Screen},
    ui::{Card, Confirmation, Done, Empty, Fields, Form, Table, Text, form, submit},
};

form! {
    struct OrgForm {
        name: Text = "name",
    }
}

pub fn routes() -> Router<Rolecall> {
    Router::new()
        .route(routes::ORGS, get(async |screen| list(screen, OrgForm::default()).await).post(create))
        .route(routes::ORG.pattern, get(open).post(rename))
        .route(routes::ORG_DELETE.pattern, get(ask_to_delete).post(delete))
}

fn fields(form: &OrgForm, button: &'static str) -> AnyView {
    (
        form.name.label("Name").hint("A rule that reads the organisation from a claim finds it by this name.").text(),
        submit(form, button),
    )
        .into_any()
}

async fn list(screen: Screen, form: OrgForm) -> Result<Response> {
    let (orgs, editable) = (orgs::list(&screen.app, &screen.actor).await?, screen.can(permission::ORGS_WRITE));
    let counts = member_counts(&screen, &Vec::from_iter(orgs.iter().flat_map(|org| org.groups.clone()))).await?;
    let lead = "An organisation scopes a grant: `admin` in one, `member` in another. Nothing inside one gives a console permission.";
    let head = Head::new("Organisations").lead(lead).answering(&form);
    let body = move || {
        let row = |org: &OrgView| {
            let name = view! { <a class="name" href=routes::ORG.url(&org.id)>{org.name.clone()}</a> }.into_any();
            [name]
                .into_iter()
                .chain(org.groups.iter().map(|group| counts.get(&group.id).copied().unwrap_or(0).into_any()))
                .collect()
        };
        let list = match orgs.is_empty() {
            true => view! { <Empty title="No organisations">"You need them only if people hold different roles for different customers or tenants."</Empty> }.into_any(),
            false => view! { <Table columns=&["Organisation", "#Owners", "#Admins", "#Members"] rows=orgs.iter().map(row).collect() /> }.into_any(),
        };
        let add = editable.then(|| form.post(routes::ORGS, fields(&form, "Add organisation")));
        view! { <div class="split"><div class="card">{list}</div> {add.map(|add| view! { <Card title="Add an organisation">{add}</Card> })}</div> }.into_any()
    };
    screen.show(head, body).await
}

async fn create(screen: Screen, form: OrgForm) -> Result<Response> {
    match orgs::create(&screen.app, &screen.actor, OrgInput { name: form.name.get() }).await {
        Ok(org) => Ok(Done::Saved.at(&routes::ORG.url(&org.id))),
        Err(error) => list(screen, form.failed(error)?).await,
    }
}

async fn open(screen: Screen, Path(id): Path<String>) -> Result<Response> {
    let org = orgs::get(&screen.app, &screen.actor, &id).await?;
    let form = OrgForm::default();
    form.name.set(&org.name);
    show(&screen, &id, form).await
}

async fn rename(screen: Screen, Path(id): Path<String>, form: OrgForm) -> Result<Response> {
    match orgs::update(&screen.app, &screen.actor, &id, OrgInput { name: form.name.get() }, form.lockout()).await {
        Ok(org) => Ok(Done::Applied.at(&routes::ORG.url(&org.id))),
        Err(error) => show(&screen, &id, form.failed(error)?).await,
    }
}

async fn show(screen: &Screen, id: &str, form: OrgForm) -> Result<Response> {
    let org = orgs::get(&screen.app, &screen.actor, id).await?;
    let editable = screen.can(permission::ORGS_WRITE) && !org.declared;
    let (form, page, counts) =
        (form.editable_if(editable), routes::ORG.url(&org.id), member_counts(screen, &org.groups).await?);
    let rules = mappings::inside(&screen.app, &screen.actor, &org.id).await?;
    let head = Head::new(&org.name)
        .declared(org.declared)
        .under("Organisations", routes::ORGS)
        .answering(&form)
        .action(editable, "Delete", routes::ORG_DELETE.url(&org.id), "danger");
    let body = move || {
        let (groups, settings) = (table(&org.groups, &counts), form.post(page, fields(&form, "Rename")));
        let rules = match rules.is_empty() {
            true => view! { <Empty title="No rule grants anything here">"Give a rule this organisation, or the path of a claim that names it."</Empty> }.into_any(),
            false => view! { <ul class="rows">{rule_lines(&rules)}</ul> }.into_any(),
        };
        view! {
            <div class="split"><Card title="Its groups">{groups}</Card> <Card title="Settings">{settings}</Card></div>
            <Card title="Rules that can apply here">{rules}</Card>
        }
        .into_any()
    };
    screen.show(head, body).await
}

async fn deletion(screen: &Screen, id: &str) -> Result<Confirmation> {
    let org = orgs::get(&screen.app, &screen.actor, id).await?;
    Ok(Confirmation {
        title: format!("Delete the organisation {}?", org.name),
        consequence: "Its three groups and every grant inside it go with it. This cannot be undone.".into(),
        button: "Delete organisation",
        back: routes::ORG.url(&org.id),
        permission: permission::ORGS_WRITE,
    })
}

async fn ask_to_delete(screen: Screen, Path(id): Path<String>) -> Result<Response> {
    deletion(&screen, &id).await?.ask(&screen, Form::default()).await
}

async fn delete(screen: Screen, Path(id): Path<String>, form: Form) -> Result<Response> {
    let confirmation = deletion(&screen, &id).await?;
    let outcome = orgs::delete(&screen.app, &screen.actor, &id, form.lockout()).await;
    confirmation.conclude(&screen, form, outcome, (Done::Deleted, routes::ORGS)).await
}
