//! Webhooks: the list, and each one with its deliveries and settings.

use axum::{
    Router,
    extract::Path,
    response::Response,
    routing::{get, post},
};
use leptos::prelude::*;
use rolecall_engine::{permission, text::count};
use rolecall_server::{
    Result, Rolecall, Secret, input,
    webhooks::{self, Delivery, DeliveryFilter, DeliveryStatus, Topic, WebhookInput, WebhookView},
};
use serde_json::json;

use crate::{
    routes,
    shell::{Head, PageContext},
    ui::{
        Card, Confirmation, Done, Empty, Fields, Flag, Form, List, Table, Text, Tone, badge, disclosure, form,
        json_block, muted, names, pager, prose, shown_once, submit, when,
    },
};

const PER_PAGE: usize = 10;

form! {
    struct WebhookForm {
        name: Text = "name",
        url: Text = "url",
        events: List = "events",
        enabled: Flag = "enabled",
    }
}

form! {
    struct DeliveriesQuery {
        before: Text = "before",
    }
}

form! {
    struct ResendForm {
        delivery: Text = "delivery",
    }
}

pub fn routes() -> Router<Rolecall> {
    Router::new()
        .route(routes::WEBHOOKS, get(async |ctx| list(ctx, blank_form()).await).post(create))
        .route(routes::WEBHOOK.pattern, get(open).post(update))
        .route(routes::WEBHOOK_TEST.pattern, post(send_test))
        .route(routes::WEBHOOK_RESEND.pattern, post(resend))
        .route(routes::WEBHOOK_SECRET.pattern, get(ask_to_replace_secret).post(replace_secret))
        .route(routes::WEBHOOK_DELETE.pattern, get(ask_to_delete).post(delete))
}

fn blank_form() -> WebhookForm {
    let form = WebhookForm::default();
    form.events.set(Topic::ALL.map(Topic::name).into());
    form
}

fn filled_form(hook: &WebhookView) -> WebhookForm {
    let form = WebhookForm::default();
    form.name.set(&hook.name);
    form.events.set(hook.events.iter().map(|topic| topic.name()).collect());
    form.enabled.set(hook.enabled);
    form
}

fn read_form(form: &WebhookForm, enabled: bool) -> Result<WebhookInput> {
    let (name, url, events) = (form.name.get(), form.url.optional(), form.events.get());
    input::from_json(json!({"name": name, "url": url, "events": events, "enabled": enabled}), &[])
}

fn fields(form: &WebhookForm, example: &str, hint: &str) -> AnyView {
    let name = form.name.label("Name").placeholder("Security alerts").text();
    let url = form.url.label("Address").placeholder(example).hint(hint).text();
    (name, url, form.events.label("Events").checkboxes(Topic::ALL.map(Topic::name).into())).into_any()
}

fn status(hook: &WebhookView) -> AnyView {
    match (hook.enabled, hook.failed, hook.waiting) {
        (false, ..) => badge(Tone::Neutral, "Off"),
        (_, 1.., _) => badge(Tone::Bad, format!("{} failed", hook.failed)),
        (_, _, 1..) => badge(Tone::Warning, format!("{} waiting", hook.waiting)),
        _ => badge(Tone::Good, "Up to date"),
    }
}

async fn list(ctx: PageContext, form: WebhookForm) -> Result<Response> {
    let (hooks, editable) = (webhooks::list(&ctx.app, &ctx.actor).await?, ctx.can(permission::WEBHOOKS_WRITE));
    let head =
        Head::new("Webhooks").lead("Tell other systems when a user, a rule or an alert changes.").status_of(&form);
    let body = move || {
        let row = |hook: &WebhookView| {
            let events = Vec::from_iter(hook.events.iter().map(|topic| topic.name()));
            let name = view! {
                <a class="name" href=routes::WEBHOOK.url(&hook.id)>
                    <bdi>{hook.name.clone()}</bdi>
                </a>
                <p class="hint">{hook.origin.clone()}</p>
            };
            vec![
                name.into_any(),
                if events.len() == Topic::ALL.len() { "All".into_any() } else { names("", &events, 3) },
                status(hook),
            ]
        };
        let list = if hooks.is_empty() {
            view! {
                <Empty title="No webhooks">
                    "Each event is signed, and sent again until the receiver takes it."
                </Empty>
            }
            .into_any()
        } else {
            view! { <Table columns=&["Webhook", "Events", "Status"] rows=hooks.iter().map(row).collect() /> }.into_any()
        };
        let add = editable.then(|| {
            let hint = "Only its origin is shown afterwards, since the rest can be a credential.";
            let fields = fields(&form, "https://hooks.example.com/rolecall", hint);
            let add = form.post(routes::WEBHOOKS, (fields, submit(&form, "Add webhook")));
            view! {
                <div class="narrow">
                    <Card title="Add a webhook">{add}</Card>
                </div>
            }
        });
        view! {
            <div class="card">{list}</div>
            {add}
        }
        .into_any()
    };
    ctx.show(head, body).await
}

async fn create(ctx: PageContext, form: WebhookForm) -> Result<Response> {
    match async { webhooks::create(&ctx.app, &ctx.actor, read_form(&form, true)?).await }.await {
        Ok((hook, secret)) => show(&ctx, &hook.id, None, Some(secret)).await,
        Err(error) => list(ctx, form.failed(error)?).await,
    }
}

async fn open(ctx: PageContext, Path(id): Path<String>) -> Result<Response> {
    show(&ctx, &id, None, None).await
}

async fn update(ctx: PageContext, Path(id): Path<String>, form: WebhookForm) -> Result<Response> {
    match async { webhooks::update(&ctx.app, &ctx.actor, &id, read_form(&form, form.enabled.get())?).await }.await {
        Ok(_) => Ok(Done::Saved.at(&routes::WEBHOOK.url(&id))),
        Err(error) => show(&ctx, &id, Some(form.failed(error)?), None).await,
    }
}

fn delivery_row(delivery: &Delivery, resend_at: Option<String>) -> Vec<AnyView> {
    let mark = match (delivery.status, delivery.attempts) {
        (DeliveryStatus::Delivered, _) => badge(Tone::Good, "Delivered"),
        (DeliveryStatus::Failed, _) => badge(Tone::Bad, "Given up"),
        (DeliveryStatus::Waiting, 0) => badge(Tone::Neutral, "Queued"),
        (DeliveryStatus::Waiting, _) => badge(Tone::Warning, "Retrying"),
    };
    let result = delivery.last_result.as_ref().filter(|_| delivery.attempts > 0).map(|result| {
        let next = delivery.next_attempt_at.map(|at| (" Next: ", when(at)));
        view! {
            <p class="hint">
                {format!("{result}, after {}.", count(delivery.attempts as usize, "attempt"))} {next}
            </p>
        }
    });
    let resend = resend_at.map(|action| {
        let button = ResendForm::default().delivery.button(&delivery.id, "button small quiet", "Resend");
        view! {
            <form method="post" action=action>
                {button}
            </form>
        }
    });
    let data = &delivery.payload["data"];
    let about = [&data["userName"], &data["target"]["name"], &data["message"]].into_iter().find_map(|it| it.as_str());
    let about = about.map(|words| view! { <p class="hint">{prose(words)}</p> });
    vec![
        (disclosure(delivery.topic.clone(), false, json_block(&delivery.payload)), about).into_any(),
        when(delivery.created_at),
        (mark, result).into_any(),
        resend.into_any(),
    ]
}

/// `new_secret` was created by this request, and is shown only now.
async fn show(ctx: &PageContext, id: &str, form: Option<WebhookForm>, new_secret: Option<Secret>) -> Result<Response> {
    let PageContext { app, actor, .. } = ctx;
    let filter =
        DeliveryFilter { before: ctx.request.query::<DeliveriesQuery>().before.optional(), limit: Some(PER_PAGE) };
    let (hook, deliveries) =
        (webhooks::get(app, actor, id).await?, webhooks::deliveries(app, actor, id, &filter).await?);
    let (editable, page) = (ctx.can(permission::WEBHOOKS_WRITE), routes::WEBHOOK.url(id));
    let form = form.unwrap_or_else(|| filled_form(&hook)).editable_if(editable);
    let head = (Head::new(&hook.name).under("Webhooks", routes::WEBHOOKS).lead(&hook.origin).status_of(&form))
        .action(editable, "Replace secret", routes::WEBHOOK_SECRET.url(id), "")
        .action(editable, "Delete", routes::WEBHOOK_DELETE.url(id), "danger");
    let body = move || {
        let rows =
            deliveries.items.iter().map(|it| delivery_row(it, editable.then(|| routes::WEBHOOK_RESEND.url(&hook.id))));
        let table = if deliveries.items.is_empty() {
            view! { <p>{muted("Nothing has been sent yet.")}</p> }.into_any()
        } else {
            view! { <Table columns=&["Event", "When", "Status", "_Actions"] rows=rows.collect() /> }.into_any()
        };
        let older = deliveries
            .next
            .as_deref()
            .map(|last| DeliveriesQuery::default().link(&page, |query| query.before.set(last)));
        let pager = pager(
            "Deliveries are kept for 30 days.".into(),
            [("Newest", filter.before.map(|_| page.clone())), ("Older", older)],
        );
        let test = editable.then(|| {
            view! {
                <form method="post" action=routes::WEBHOOK_TEST.url(&hook.id)>
                    <button class="button">"Send a test"</button>
                </form>
            }
        });
        let fields = fields(&form, "Unchanged", "Leave it empty to keep the address.");
        let switch = form
            .enabled
            .label("Enabled")
            .hint("While it is off, nothing is sent, and new events are not kept for it.")
            .checkbox();
        let settings = form.post(page, (fields, switch, submit(&form, "Save webhook")));
        view! {
            {new_secret.map(|secret| shown_once("new-secret", "signing secret", &secret))}
            <Card title="Deliveries">{test} {table} {pager}</Card>
            <div class="narrow">
                <Card title="Settings">{settings}</Card>
            </div>
        }
        .into_any()
    };
    ctx.show(head, body).await
}

async fn send_test(ctx: PageContext, Path(id): Path<String>) -> Result<Response> {
    webhooks::send_test(&ctx.app, &ctx.actor, &id).await.map(|()| Done::Queued.at(&routes::WEBHOOK.url(&id)))
}

async fn resend(ctx: PageContext, Path(id): Path<String>, form: ResendForm) -> Result<Response> {
    webhooks::resend(&ctx.app, &ctx.actor, &id, &form.delivery.get())
        .await
        .map(|()| Done::Queued.at(&routes::WEBHOOK.url(&id)))
}

async fn confirmation(ctx: &PageContext, id: &str, button: &'static str, consequence: &str) -> Result<Confirmation> {
    let hook = webhooks::get(&ctx.app, &ctx.actor, id).await?;
    let (title, consequence) = (format!("{button}: {}?", hook.name), consequence.into());
    Ok(Confirmation {
        title,
        consequence,
        button,
        back: routes::WEBHOOK.url(id),
        permission: permission::WEBHOOKS_WRITE,
    })
}

async fn ask_to_replace_secret(ctx: PageContext, Path(id): Path<String>) -> Result<Response> {
    let consequence = "The receiver will refuse deliveries until it has the new secret. They are retried meanwhile.";
    confirmation(&ctx, &id, "Replace secret", consequence).await?.ask(&ctx, Form::default()).await
}

async fn replace_secret(ctx: PageContext, Path(id): Path<String>) -> Result<Response> {
    show(&ctx, &id, None, Some(webhooks::replace_secret(&ctx.app, &ctx.actor, &id).await?)).await
}

async fn ask_to_delete(ctx: PageContext, Path(id): Path<String>) -> Result<Response> {
    let consequence = "Deliveries that are still waiting are not sent. This cannot be undone.";
    confirmation(&ctx, &id, "Delete webhook", consequence).await?.ask(&ctx, Form::default()).await
}

async fn delete(ctx: PageContext, Path(id): Path<String>) -> Result<Response> {
    webhooks::delete(&ctx.app, &ctx.actor, &id).await.map(|()| Done::Deleted.at(routes::WEBHOOKS))
}
