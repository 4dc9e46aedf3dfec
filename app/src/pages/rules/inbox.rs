//! The review inbox: group values that people carry and no rule looks for.

use axum::response::{IntoResponse, Redirect, Response};
use leptos::prelude::*;
use rolecall_engine::{permission, text::count};
use rolecall_server::{
    Result,
    changes::{self, Impact},
    mappings::{self, Dismissal, UnmappedValue},
    providers::{self, ProviderView},
};

use super::{labels::label_link, list::section, new_rule_link};
use crate::{
    pages::changes::{PreviewFields, Proposal},
    routes,
    shell::PageContext,
    ui::{Confirmation, Done, Empty, Fields, Flag, Number, Table, Text, code_or_label, form, pager, when},
};

const PAGE_SIZE: usize = 50;

form! {
    struct InboxQuery {
        /// Lists the dismissed values in place of the open ones.
        dismissed: Flag = "dismissed",
        page: Number<usize> = "page",
    }
}

form! {
    /// The buttons in one value's row.
    pub struct ValueForm {
        provider_id: Text = "providerId",
        claim_path: Text = "claimPath",
        claim_value: Text = "claimValue",
        restore: Flag = "restore",
    }
}

pub async fn page(ctx: PageContext) -> Result<Response> {
    show(&ctx, ValueForm::default()).await
}

fn dismissal(form: &ValueForm) -> Dismissal {
    Dismissal {
        provider_id: form.provider_id.get(),
        claim_path: form.claim_path.get(),
        value: form.claim_value.get(),
        dismissed: !form.restore.get(),
    }
}

pub async fn dismiss(ctx: PageContext, form: ValueForm) -> Result<Response> {
    match mappings::dismiss(&ctx.app, &ctx.actor, &dismissal(&form)).await {
        Ok(()) => Ok(if form.restore.get() { Done::Saved } else { Done::Dismissed }.at(routes::INBOX)),
        Err(error) => show(&ctx, form.failed(error)?).await,
    }
}

/// A new group with the value's name and no roles, and the rule that fills it. If that gives its members the group and
/// nothing else, one click is enough.
pub async fn adopt(ctx: PageContext, form: ValueForm) -> Result<Response> {
    let (query, previewed) = (ctx.request.query::<ValueForm>(), form.typed::<PreviewFields>());
    let is_confirmed = query.claim_value.is_filled();
    let Dismissal { provider_id, claim_path, value, .. } = dismissal(if is_confirmed { &query } else { &form });
    let draft = mappings::adopting(&provider_id, &claim_path, &value);
    if !is_confirmed {
        match changes::dry_run(&ctx.app, &ctx.actor, &draft, &changes::Safeguards::default(), 0).await {
            Ok(impact) if only_fills_its_group(&impact) => previewed.previewed.set(&impact.digest),
            Ok(_) => return Ok(Redirect::to(&form.url(routes::INBOX_ADOPT)).into_response()),
            Err(error) => return show(&ctx, form.failed(error)?).await,
        }
        return match previewed.submit(&ctx, Ok(draft)).await? {
            Some(_) => Ok(Done::Applied.at(routes::INBOX)),
            None => show(&ctx, form).await,
        };
    }
    adoption(&value, draft).perform(&ctx, previewed).await
}

fn only_fills_its_group(impact: &Impact) -> bool {
    let is_blocked = impact.lockout || !impact.guardrails.is_empty();
    impact.totals.len() <= 1 && impact.permission_totals.is_empty() && impact.users_let_in == 0 && !is_blocked
}

pub async fn ask_to_adopt(ctx: PageContext) -> Result<Response> {
    let Dismissal { provider_id, claim_path, value, .. } = dismissal(&ctx.request.query());
    adoption(&value, mappings::adopting(&provider_id, &claim_path, &value)).ask(&ctx).await
}

fn adoption(value: &str, draft: changes::Draft<'static>) -> Proposal {
    let confirmation = Confirmation {
        title: format!("Make {value} a group?"),
        consequence: "The group has no roles, but it does more than gather its members. See the impact below.".into(),
        button: "Make it a group",
        back: routes::INBOX.into(),
        permission: permission::MAPPINGS_WRITE,
    };
    Proposal::new(confirmation, draft)
}

async fn show(ctx: &PageContext, form: ValueForm) -> Result<Response> {
    let PageContext { app, actor, request } = ctx;
    let (query, providers) = (request.query::<InboxQuery>(), providers::list(app, actor).await?);
    let (dismissed, open): (Vec<_>, Vec<_>) =
        mappings::unmapped(app, actor).await?.into_iter().partition(|value| value.dismissed);
    let (head, tabs) = section(ctx, open.len());
    let (can_map, can_make_groups) = (ctx.can(permission::MAPPINGS_WRITE), ctx.can(permission::GROUPS_WRITE));
    let head = head.status_of(&form);
    let body = move || {
        let (values, other_view) = if query.dismissed.get() {
            (&dismissed, Some((routes::INBOX.to_owned(), "Back to the open values".to_owned())))
        } else {
            (
                &open,
                (!dismissed.is_empty()).then(|| {
                    (
                        InboxQuery::default().link(routes::INBOX, |query| query.dismissed.set(true)),
                        format!("Show {}", count(dismissed.len(), "dismissed value")),
                    )
                }),
            )
        };
        let pages = values.len().div_ceil(PAGE_SIZE).max(1);
        let page = query.page.get().unwrap_or(1).clamp(1, pages);
        let link =
            |page: usize| (1..=pages).contains(&page).then(|| query.link(routes::INBOX, |query| query.page.set(page)));
        let shown = values.iter().skip((page - 1) * PAGE_SIZE).take(PAGE_SIZE);
        let rows: Vec<_> = shown.map(|value| row(value, &providers, can_map, can_make_groups)).collect();
        let list = if rows.is_empty() {
            let about = "When someone signs in with a group that no rule looks for, it shows up here. It grants nothing until you map it.";
            view! { <Empty title="Nothing to review">{about}</Empty> }.into_any()
        } else {
            let paging = pager(count(values.len(), "value"), [("Previous", link(page - 1)), ("Next", link(page + 1))]);
            view! {
                <Table columns=&["Value", "Claim", "Provider", "#Users", "First seen", "_Actions"] rows />
                {paging}
            }
            .into_any()
        };
        let other_view = other_view.map(|(address, label)| {
            view! {
                <p>
                    <a href=address>{label}</a>
                </p>
            }
        });
        view! {
            {tabs()}
            {form.banner()}
            <div class="card">{list}</div>
            {other_view}
        }
        .into_any()
    };
    ctx.show(head, body).await
}

fn row(value: &UnmappedValue, providers: &[ProviderView], can_map: bool, can_make_groups: bool) -> Vec<AnyView> {
    let form = ValueForm::default();
    let hidden = [
        form.provider_id.hidden_with(&value.provider_id),
        form.claim_path.hidden_with(&value.claim_path),
        form.claim_value.hidden_with(&value.value),
    ];
    let editor = new_rule_link(|rule| {
        rule.provider_id.set(&value.provider_id);
        rule.claim_path.set(&value.claim_path);
        rule.claim_value.set(&value.value);
    });
    let labelling = label_link(&value.provider_id, &value.claim_path, &value.value, value.label.as_deref());
    let buttons = if value.dismissed {
        form.restore.button("button small quiet", "Restore")
    } else {
        view! {
            <a class="button small" href=editor>
                "Map…"
            </a>
            {can_make_groups
                .then(|| {
                    view! {
                        <button
                            class="button small"
                            formaction=routes::INBOX_ADOPT
                            title="Creates a group of this name, with no roles, and the rule that fills it"
                        >
                            "Make it a group"
                        </button>
                    }
                })}
            <a class="button small quiet" href=labelling>
                "Label…"
            </a>
            <button class="button small quiet">"Dismiss"</button>
        }
        .into_any()
    };
    let provider = providers.iter().find(|it| it.settings.id == value.provider_id).map(|it| it.settings.name.clone());
    vec![
        code_or_label(&value.value, value.label.clone()),
        value.claim_path.clone().into_any(),
        provider.into_any(),
        value.users.into_any(),
        when(value.first_seen_at),
        can_map
            .then(|| view! { <form class="actions" method="post" action=routes::INBOX>{hidden} {buttons}</form> })
            .into_any(),
    ]
}
