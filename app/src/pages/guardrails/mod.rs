//! Guardrails: the list that shows which hold, and each one's form.

mod fields;

use axum::{Router, extract::Path, response::Response, routing::get};
use fields::GuardrailForm;
use leptos::prelude::*;
use rolecall_engine::{
    permission,
    text::{count, list_some},
};
use rolecall_server::{
    Result, Rolecall,
    changes::{self, Safeguards},
    guardrails::{self, GuardrailKind, GuardrailSpec, GuardrailView},
};

use super::rules::Options;
use crate::{
    routes,
    shell::{Head, PageContext},
    ui::{
        Callout, Card, Confirmation, Done, Empty, Fields, Form, Table, Tone, badge, declared_badge, muted, person,
        prose, submit, tabs,
    },
};

const KINDS: [(GuardrailKind, &str); 3] = [
    (GuardrailKind::AtMost, "At most so many holders"),
    (GuardrailKind::NeverBoth, "Never both roles"),
    (GuardrailKind::Expect, "Expected result"),
];

pub fn routes() -> Router<Rolecall> {
    Router::new()
        .route(routes::GUARDRAILS, get(list))
        .route(routes::GUARDRAIL_NEW, get(blank).post(save))
        .route(routes::GUARDRAIL.pattern, get(open).post(save))
        .route(routes::GUARDRAIL_DELETE.pattern, get(ask_to_delete).post(delete))
}

/// What has to stay true, in words.
fn statement(spec: &GuardrailSpec) -> String {
    let inside = spec.org.as_ref().map(|org| format!(" in `{org}`")).unwrap_or_default();
    match (spec.kind, spec.roles.as_deref()) {
        (GuardrailKind::NeverBoth, Some([one, other])) => format!("Nobody holds both `{one}` and `{other}`."),
        (GuardrailKind::AtMost, _) => {
            let (most, role) = (spec.count.unwrap_or_default(), spec.role.as_deref().unwrap_or_default());
            format!("At most {} may hold `{role}`{inside}.", count(most, "user"))
        }
        (_, roles) => {
            let outcome = match roles {
                _ if spec.admitted == Some(false) => "is refused".to_owned(),
                Some([]) => format!("gives no roles{inside}"),
                Some(roles) => format!("gives exactly {}{inside}", list_some(roles)),
                None => "is let in, with what is expected".to_owned(),
            };
            format!(
                "A sign-in through `{}` with its claims {outcome}.",
                spec.provider_id.as_deref().unwrap_or_default()
            )
        }
    }
}

fn status(guardrail: &GuardrailView) -> AnyView {
    if guardrail.holds { badge(Tone::Good, "Holds") } else { badge(Tone::Bad, "Broken") }
}

fn problems(guardrail: &GuardrailView) -> AnyView {
    let line = |problem: &String| view! { <p class="fault">"Now: " {prose(problem)} "."</p> };
    guardrail.problems.iter().map(line).collect_view().into_any()
}

async fn list(ctx: PageContext) -> Result<Response> {
    let mut all = guardrails::list(&ctx.app, &ctx.actor).await?;
    all.sort_by_key(|guardrail| guardrail.holds);
    let head = Head::new("Guardrails")
        .lead(
            "What has to stay true. A change that would break one is refused, and a sign-in that does raises an alert.",
        )
        .action(ctx.can(permission::GUARDRAILS_WRITE), "Add guardrail", routes::GUARDRAIL_NEW, "primary");
    let body = move || {
        let row = |guardrail: &GuardrailView| {
            let name = view! {
                <a class="name" href=routes::GUARDRAIL.url(&guardrail.id)>
                    <bdi>{guardrail.spec.name.clone()}</bdi>
                </a>
                " "
                {declared_badge(guardrail.declared)}
                <p class="hint">{prose(&statement(&guardrail.spec))}</p>
                {problems(guardrail)}
            };
            vec![name.into_any(), guardrail.users.map_or_else(|| muted("–"), IntoAny::into_any), status(guardrail)]
        };
        let list = if all.is_empty() {
            let advice = "Cap the number of admins, keep two roles apart, or save a result in the simulator as one.";
            view! { <Empty title="No guardrails yet">{advice}</Empty> }.into_any()
        } else {
            view! { <Table columns=&["Guardrail", "#Holders", "Status"] rows=all.iter().map(row).collect() /> }
                .into_any()
        };
        view! { <div class="card">{list}</div> }.into_any()
    };
    ctx.show(head, body).await
}

async fn blank(ctx: PageContext) -> Result<Response> {
    let form: GuardrailForm = ctx.request.query();
    form.keep_only(&[&form.kind]);
    form.kind.set(form.kind.known().unwrap_or(KINDS[0].0));
    show(&ctx, None, form).await
}

/// The form for a new one, filled in.
pub async fn start_from(ctx: &PageContext, spec: &GuardrailSpec) -> Result<Response> {
    show(ctx, None, GuardrailForm::from_spec(spec)).await
}

async fn open(ctx: PageContext, Path(id): Path<String>) -> Result<Response> {
    let guardrail = guardrails::get(&ctx.app, &ctx.actor, &id).await?;
    let form = GuardrailForm::from_spec(&guardrail.spec);
    show(&ctx, Some(guardrail), form).await
}

async fn save(ctx: PageContext, id: Option<Path<String>>, form: GuardrailForm) -> Result<Response> {
    let (PageContext { app, actor, .. }, id) = (&ctx, id.map(|Path(id)| id));
    let saved = async {
        changes::apply(app, actor, &guardrails::saving(id.as_deref(), form.to_spec()?), Safeguards::default()).await
    };
    let Err(error) = saved.await else { return Ok(Done::Saved.at(routes::GUARDRAILS)) };
    let stored = match &id {
        Some(id) => Some(guardrails::get(app, actor, id).await?),
        None => None,
    };
    show(&ctx, stored, form.failed(error)?).await
}

async fn show(ctx: &PageContext, stored: Option<GuardrailView>, form: GuardrailForm) -> Result<Response> {
    let declared = stored.as_ref().is_some_and(|it| it.declared);
    let editable = ctx.can(permission::GUARDRAILS_WRITE) && !declared;
    let (form, options) = (form.editable_if(editable), Options::load(ctx).await?);
    let head = match &stored {
        Some(it) => Head::new(&it.spec.name).action(editable, "Delete", routes::GUARDRAIL_DELETE.url(&it.id), "danger"),
        None => Head::new("Add guardrail"),
    };
    let head = head.under("Guardrails", routes::GUARDRAILS).declared(declared).status_of(&form);
    let body = move || match stored {
        Some(guardrail) => {
            let page = routes::GUARDRAIL.url(&guardrail.id);
            let settings = form.post(page, (form.fields(&options), submit(&form, "Save guardrail")));
            let (aside, state) = (status(&guardrail), state(&guardrail));
            view! {
                <div class="split">
                    <Card title="Today" aside>
                        {state}
                    </Card>
                    <Card title="Settings">{settings}</Card>
                </div>
            }
            .into_any()
        }
        None => {
            let tab = |(kind, label): (GuardrailKind, &str)| {
                let link = GuardrailForm::default().link(routes::GUARDRAIL_NEW, |query| query.kind.set(kind));
                (label.to_owned(), link, kind == form.kind())
            };
            let fields = (form.fields(&options), submit(&form, "Add guardrail"));
            view! {
                <div class="card narrow">
                    {tabs("Kind of guardrail", KINDS.map(tab).into())}
                    {form.post(routes::GUARDRAIL_NEW, fields)}
                </div>
            }
            .into_any()
        }
    };
    ctx.show(head, body).await
}

fn state(guardrail: &GuardrailView) -> AnyView {
    let holders = guardrail.users.filter(|users| *users > 0).map(|users| {
        let people = guardrail.examples.iter().map(|user| view! { <li>{person(Some(&user.id), &user.name)}</li> });
        let unlisted = users.saturating_sub(guardrail.examples.len());
        view! {
            <h3>{count(users, "holder")}</h3>
            <ul class="rows">
                {people.collect_view()}
                {(unlisted > 0).then(|| view! { <li>{muted(format!("and {unlisted} more"))}</li> })}
            </ul>
        }
    });
    let note = "While it is broken, only a change that makes it worse is refused.";
    view! {
        <p>{prose(&statement(&guardrail.spec))}</p>
        {problems(guardrail)}
        {(!guardrail.holds).then(|| view! { <Callout tone=Tone::Info>{note}</Callout> })}
        {holders}
    }
    .into_any()
}

async fn deletion(ctx: &PageContext, id: &str) -> Result<Confirmation> {
    let guardrail = guardrails::get(&ctx.app, &ctx.actor, id).await?;
    Ok(Confirmation {
        title: format!("Delete the guardrail {}?", guardrail.spec.name),
        consequence: "Changes are no longer checked against it. You can bring it back from the audit timeline.".into(),
        button: "Delete guardrail",
        back: routes::GUARDRAIL.url(&guardrail.id),
        permission: permission::GUARDRAILS_WRITE,
    })
}

async fn ask_to_delete(ctx: PageContext, Path(id): Path<String>) -> Result<Response> {
    deletion(&ctx, &id).await?.ask(&ctx, Form::default()).await
}

async fn delete(ctx: PageContext, Path(id): Path<String>, form: Form) -> Result<Response> {
    let confirmation = deletion(&ctx, &id).await?;
    let outcome = changes::apply(&ctx.app, &ctx.actor, &guardrails::deleting(&id), Safeguards::default()).await;
    confirmation.redirect_or_ask_again(&ctx, form, outcome.map(drop), (Done::Deleted, routes::GUARDRAILS)).await
}
