//! An application's app values, which the page calls app mappings, and the groups and users that have each.

use axum::{extract::Path, response::Response};
use leptos::prelude::*;
use rolecall_engine::{Named, permission};
use rolecall_server::{
    Error, Result,
    applications::{self, AppValueInput, Assigned, Holder},
    groups,
    users::{self, Search},
};

use super::section;
use crate::{
    routes,
    shell::PageContext,
    ui::{Card, Choices, Confirmation, Done, Empty, Fields, Form, Table, Text, form, muted, prose, short_name, submit},
};

form! {
    /// The page's two forms, which post to the same address.
    pub struct AppValueForms {
        add: AddForm = "",
        assign: AssignForm = "",
    }
}

form! {
    struct AddForm {
        variable_name: Text = "variable_name",
        value: Text = "value",
    }
}

form! {
    struct AssignForm {
        value_id: Text = "mapping_id",
        group: Text = "group",
        user: Text = "user",
    }
}

form! {
    struct RemovalQuery {
        /// The holder to take the value back from. Without one, the value is deleted.
        from: Text = "from",
    }
}

pub async fn open(ctx: PageContext, Path(id): Path<String>) -> Result<Response> {
    show(&ctx, &id, AppValueForms::default()).await
}

pub async fn change(ctx: PageContext, Path(id): Path<String>, form: AppValueForms) -> Result<Response> {
    let outcome = if form.assign.value_id.is_filled() {
        assign(&ctx, &form.assign).await
    } else {
        let input = AppValueInput {
            application_id: id.clone(),
            variable_name: form.add.variable_name.get(),
            value: form.add.value.get(),
        };
        applications::create_value(&ctx.app, &ctx.actor, input).await.map(drop)
    };
    match outcome {
        Ok(()) => Ok(Done::Saved.at(&routes::APP_VALUES.url(&id))),
        Err(error) => show(&ctx, &id, form.failed(error)?).await,
    }
}

async fn assign(ctx: &PageContext, form: &AssignForm) -> Result<()> {
    let (holder, id) = match (form.group.optional(), form.user.optional()) {
        (Some(group), None) => (Holder::Group, group),
        (None, Some(_)) => (Holder::User, find_user(ctx, &form.user).await?),
        _ => return Err(form.group.invalid("or a user is needed, and only one of them")),
    };
    applications::assign(&ctx.app, &ctx.actor, (holder, &id), &form.value_id.get()).await.map(drop)
}

/// By id, or by a whole verified email that only one user has. Anyone could claim a name or an unverified address.
async fn find_user(ctx: &PageContext, field: &Text) -> Result<String> {
    let text = &field.trimmed();
    if let Ok(found) = users::get(&ctx.app, &ctx.actor, text).await {
        return Ok(found.user.id);
    }
    let mut found =
        users::list(&ctx.app, &ctx.actor, &Search { q: Some(text.to_owned()), limit: Some(1000), ..Search::default() })
            .await?
            .items;
    found.retain(|user| {
        user.email_verified && user.email.as_deref().is_some_and(|email| email.eq_ignore_ascii_case(text))
    });
    match found.as_slice() {
        [only] => Ok(only.id.clone()),
        [] => Err(field.invalid("is neither a user's id nor their verified email")),
        _ => Err(field.invalid("is the email of several users; give the id from the address of the user's page")),
    }
}

async fn show(ctx: &PageContext, id: &str, form: AppValueForms) -> Result<Response> {
    let PageContext { app, actor, .. } = ctx;
    let (application, app_values, groups) = (
        applications::get(app, actor, id).await?,
        applications::overview(app, actor, id).await?,
        groups::list(app, actor).await?,
    );
    let ((head, tabs), page, editable) =
        (section(ctx, &application, true), routes::APP_VALUES.url(id), ctx.can(permission::APPLICATIONS_WRITE));
    let head = head.status_of(&form);
    let body = move || {
        let list = if app_values.is_empty() {
            let about = prose(
                "An app mapping is a value of this application’s own, such as a cloud role under the key `aws_role_arn`. A claim mapped to `${aws_role_arn}` then carries each person’s.",
            );
            view! { <Empty title="No app mappings">{about}</Empty> }.into_any()
        } else {
            view! {
                <Table
                    columns=&["Key", "Value", "Assigned to", "_Actions"]
                    rows=app_values.iter().map(|it| row(it, &application.id, editable)).collect()
                />
            }
            .into_any()
        };
        let (adding, assigning) = if form.assign.value_id.is_filled() {
            (AddForm::default(), form.assign)
        } else {
            (form.add, AssignForm::default())
        };
        let add = (
            adding.variable_name.label("Key").placeholder("aws_role_arn").code().text(),
            adding.value.label("Value").code().text(),
        );
        let add = adding.post(page.clone(), (add, submit(&adding, "Add value")));
        let assign = (!app_values.is_empty()).then(|| {
            let choices = Choices::of(app_values.iter().map(|Assigned { mapping, .. }| {
                (mapping.id.clone(), format!("{} = {}", mapping.variable_name, mapping.value))
            }));
            let label = |group: &groups::GroupView| {
                group.org.as_ref().map_or(group.name.clone(), |org| format!("{} in {org}", group.name))
            };
            let groups =
                Choices::of([("", "None")]).group("", groups.iter().map(|group| (group.id.clone(), label(group))));
            let holder = view! {
                <div class="fields">
                    {assigning.group.label("To a group").select(groups)}
                    {assigning.user.label("Or a user").placeholder("Email or id").text()}
                </div>
            };
            let assign = assigning.post(
                page.clone(),
                (assigning.value_id.label("App mapping").select(choices), holder, submit(&assigning, "Assign")),
            );
            view! { <Card title="Assign a value">{assign}</Card> }
        });
        let forms = editable.then(|| {
            view! {
                <div class="split even">
                    <Card title="Add a value">{add}</Card>
                    {assign}
                </div>
            }
        });
        view! {
            {tabs()}
            <div class="card">{list}</div>
            {forms}
        }
        .into_any()
    };
    ctx.show(head, body).await
}

fn row(Assigned { mapping, holders }: &Assigned, application_id: &str, editable: bool) -> Vec<AnyView> {
    let remove = routes::APP_VALUE_REMOVE.url(application_id, &mapping.id);
    let chip = |(holder, Named { id, name }): &(Holder, Named)| {
        let (page, class) = match holder {
            Holder::User => (routes::USER.url(id), "chip"),
            Holder::Group => (routes::GROUP.url(id), "chip group"),
        };
        let removal = RemovalQuery::default().link(&remove, |query| query.from.set(id));
        let take_back = editable.then(|| {
            view! {
                <a class="button small quiet" href=removal aria-label=format!("Take back from {name}")>
                    "×"
                </a>
            }
        });
        view! {
            <span class="chips">
                <a class=class href=page title=name.clone()>
                    <bdi>{short_name(name)}</bdi>
                </a>
                {take_back}
            </span>
        }
    };
    vec![
        view! { <code>{mapping.variable_name.clone()}</code> }.into_any(),
        view! { <code>{mapping.value.clone()}</code> }.into_any(),
        if holders.is_empty() {
            muted("Nobody")
        } else {
            view! { <div class="chips">{holders.iter().map(chip).collect_view()}</div> }.into_any()
        },
        editable.then(|| view! { <a class="button small quiet" href=remove.clone()>"Delete"</a> }).into_any(),
    ]
}

async fn removal(ctx: &PageContext, id: &str, value_id: &str) -> Result<(Confirmation, Option<(Holder, Named)>)> {
    let not_found = || Error::NotFound("There is no such app mapping or assignment.".into());
    let app_values = applications::overview(&ctx.app, &ctx.actor, id).await?;
    let Assigned { mapping, holders } =
        app_values.into_iter().find(|it| it.mapping.id == value_id).ok_or_else(not_found)?;
    let query: RemovalQuery = ctx.request.query();
    let holder = query
        .from
        .optional()
        .map(|from| holders.into_iter().find(|(_, named)| named.id == from).ok_or_else(not_found))
        .transpose()?;
    let (title, who, button) = match &holder {
        Some((_, named)) => (
            format!("Take this value back from {}?", short_name(&named.name)),
            "Unless it also comes another way, their",
            "Take back",
        ),
        None => ("Delete this value?".to_owned(), "Everyone's", "Delete value"),
    };
    let consequence =
        format!("{who} next tokens no longer have `{}` under `{}`.", mapping.value, mapping.variable_name);
    Ok((
        Confirmation {
            title,
            consequence,
            button,
            back: routes::APP_VALUES.url(id),
            permission: permission::APPLICATIONS_WRITE,
        },
        holder,
    ))
}

pub async fn ask_to_remove(ctx: PageContext, Path((id, value_id)): Path<(String, String)>) -> Result<Response> {
    removal(&ctx, &id, &value_id).await?.0.ask(&ctx, Form::default()).await
}

pub async fn remove(ctx: PageContext, Path((id, value_id)): Path<(String, String)>, form: Form) -> Result<Response> {
    let (confirmation, holder) = removal(&ctx, &id, &value_id).await?;
    let outcome = match holder {
        Some((holder, named)) => applications::unassign(&ctx.app, &ctx.actor, (holder, &named.id), &value_id).await,
        None => applications::delete_value(&ctx.app, &ctx.actor, &value_id).await,
    };
    confirmation.redirect_or_ask_again(&ctx, form, outcome, (Done::Deleted, &routes::APP_VALUES.url(&id))).await
}
