//! One user: what they hold and why, an admin's grants, sessions, history and stored claims.

use axum::{extract::Path, response::Response};
use leptos::prelude::*;
use rolecall_engine::{Gap, Trace, permission};
use rolecall_server::{
    Result,
    applications::used_by,
    audit::{self, Filter},
    changes::Draft,
    explore::Thing,
    users::{self, GrantInput, UserDetail, UserView},
};

use super::{applications::applications, sessions::sessions, status};
use crate::{
    islands::{LiveForm, Region},
    pages::{
        audit::{Timeline, audit_link},
        changes::{self, Preview, PreviewFields},
        check::check_form,
        map,
        rules::{Options, target_choices},
        simulator::simulator_link,
    },
    routes::{self, UserAction},
    shell::{Head, PageContext},
    ui::{
        Callout, Card, Done, Facts, Fields, Table, Target, Text, Time, Tone, badge, console_link, disclosure, fact,
        form, holdings, json_block, message, muted, prose, reason, submit, target_chip, trace_list, when,
    },
};

form! {
    /// Also the query that names a grant to take back.
    pub struct GrantForm {
        pub target: Target = "targetId",
        pub org: Text = "org",
        expires_at: Time = "expiresAt",
        preview: PreviewFields = "",
    }
}

pub async fn open(ctx: PageContext, Path(id): Path<String>) -> Result<Response> {
    show(&ctx, &id, GrantForm::default()).await
}

pub async fn grant(ctx: PageContext, Path(id): Path<String>, form: GrantForm) -> Result<Response> {
    form.preview.editing.set(&id);
    match form.preview.submit(&ctx, draft(&form)).await? {
        Some(_) => Ok(Done::Applied.at(&routes::USER.url(&id))),
        None => show(&ctx, &id, form).await,
    }
}

fn draft(form: &GrantForm) -> Result<Draft<'static>> {
    let (kind, target) = form.target.get()?;
    let input = GrantInput { org: form.org.optional(), expires_at: form.expires_at.get()? };
    Ok(users::granting(&form.preview.editing.get(), (kind, &target), input))
}

pub async fn refresh(ctx: &PageContext, form: GrantForm) -> Result<Vec<Region>> {
    changes::refresh(ctx, &form.preview, draft(&form)).await
}

async fn show(ctx: &PageContext, id: &str, form: GrantForm) -> Result<Response> {
    let PageContext { app, actor, .. } = ctx;
    let (detail, options, editable) =
        (users::get(app, actor, id).await?, Options::load(ctx).await?, ctx.can(permission::USERS_WRITE));
    let events = Filter { user_id: Some(id.to_owned()), limit: Some(60), ..Filter::default() };
    let history = Timeline::folded(audit::list(app, actor, &events).await?, 6, &options.providers);
    let map = map::card(ctx, &Thing::User(id.to_owned())).await?;
    let (form, uses) = (form.editable_if(editable), used_by(app, actor, id).await?);
    form.preview.editing.set(id);
    let preview = Preview::if_editable(ctx, &form.preview, draft(&form)).await?;
    let head = Head::new(detail.user.display_name()).under("Users", routes::USERS).status_of(&form);
    let head = head.action(
        detail.user.provider_id.is_some(),
        "Open in simulator",
        simulator_link(|query| query.user.set(id)),
        "",
    );
    let body = move || {
        let user = &detail.user;
        let warning = match detail.deactivated {
            true => Some(
                "The provider has deactivated this user through SCIM. They hold nothing until it activates them again."
                    .to_owned(),
            ),
            false => why_shut_out(user),
        };
        let provider = options.providers.iter().find(|it| Some(&it.settings.id) == user.provider_id.as_ref());
        let who = identity(user, provider.map(|it| it.settings.name.clone()));
        let (held, why) = (holdings(&user.access), trace_list(&detail.traces));
        let (grants, devices, events) =
            (admin_grants(&detail, &form, &options, preview), sessions(&detail, editable), history.view());
        let (used, map, check) = (applications(&uses), map(), check_form(&user.id));
        let all_events =
            view! { <a href=audit_link(|query| query.user_id.set(&user.id))>"Whole history"</a> }.into_any();
        let pushed = detail
            .pushed_claim
            .as_ref()
            .map(|name| prose(&format!(" `{name}` has the groups that the provider has pushed through SCIM.")));
        let claims = view! {
            <p class="hint">
                "Fetched " {when(detail.claims_fetched_at)} ". Only the latest claims are kept." {pushed}
            </p>
            {json_block(&detail.claims)}
            {doubts(&detail)}
        };
        let (state, controls) = (status(user).into_any(), editable.then(|| controls(user, detail.deactivated)));
        view! {
            {warning.map(|text| view! { <Callout tone=Tone::Warning>{message(&text)}</Callout> })}
            <div class="split even">
                <Card title="Holds now">{held}</Card>
                <Card title="Identity" aside=state>
                    {who}
                    {controls}
                </Card>
            </div>
            {map}
            <Card title="Why">{check} {why}</Card>
            <Card title="Given by admins">{grants}</Card>
            <Card title="Sessions">{devices}</Card>
            <Card title="Applications">{used}</Card>
            <Card title="History" aside=all_events>
                {events}
            </Card>
            <div class="card">{disclosure("Stored claims", false, claims)}</div>
        }
        .into_any()
    };
    ctx.show(head, body).await
}

/// Why the user holds nothing, or less than their claims would give.
pub fn why_shut_out(user: &UserView) -> Option<String> {
    match &user.refusal {
        _ if user.disabled => {
            Some("This user is disabled, and holds nothing. What follows applies again when they are enabled.".into())
        }
        Some(refusal) => Some(format!("This user cannot sign in. {} {}", refusal.detail, refusal.code.remedy())),
        None => user.suspended.then(|| {
            "The provider has not confirmed this user for too long, so grants from rules and defaults are suspended. Their next sign-in brings them back.".into()
        }),
    }
}

pub fn identity(user: &UserView, provider_name: Option<String>) -> AnyView {
    let verified =
        if user.email_verified { badge(Tone::Good, "Verified") } else { badge(Tone::Warning, "Not verified") };
    let email = user.email.clone().map_or_else(
        || muted("None"),
        |email| {
            view! {
                <bdi>{email}</bdi>
                " "
                {verified}
            }
            .into_any()
        },
    );
    let provider = user.provider_id.as_ref().map(|id| routes::PROVIDER.url(id)).unwrap_or_default();
    let facts = (
        fact("Email", email),
        provider_name.map(|name| fact("Provider", console_link(provider, "", name))),
        fact("Issuer", user.issuer.clone()),
        fact("Subject", view! { <code>{user.subject.clone()}</code> }),
        fact(
            "Sign-ins",
            view! {
                "First "
                {when(user.created_at)}
                ", last "
                {when(user.last_sign_in_at)}
            },
        ),
    );
    let confirmed = fact("Confirmed", when(user.confirmed_at));
    view! { <Facts>{facts} {confirmed}</Facts> }.into_any()
}

fn doubts(detail: &UserDetail) -> AnyView {
    let unconfirmed = (!detail.unconfirmed_claims.as_map().is_empty()).then(|| {
        view! {
            <h3>"Unconfirmed"</h3>
            <p class="hint">
                "The provider has not withdrawn these. They give nothing, and a deny on one holds."
            </p>
            {json_block(&detail.unconfirmed_claims)}
        }
    });
    let gap = |gap: &Gap| {
        let words = match gap {
            Gap::AbsentClaims => {
                "A source of claims could not be asked, so a deny on any claim that is absent here holds.".into()
            }
            Gap::FewerScopes => {
                "The provider did not confirm all of its `scopes`, so a deny on any claim that is absent \
                here holds. Allow them all for Rolecall’s client, or ask for fewer."
                    .into()
            }
            Gap::GroupNames => {
                "Graph gave the groups’ ids and not their names, so a deny on a group’s name holds.".into()
            }
            Gap::MoreValues(claim) => format!("`{claim}` may have more values than are here, so a deny on it holds."),
        };
        view! { <Callout tone=Tone::Warning>{message(&words)}</Callout> }
    };
    (unconfirmed, detail.gaps.iter().map(gap).collect_view()).into_any()
}

fn controls(user: &UserView, is_deactivated: bool) -> AnyView {
    let link = |href: String, label: &'static str, style: &str| {
        view! {
            <a class=format!("button small {style}") href=href>
                {label}
            </a>
        }
    };
    let action = |action, label, style| link(routes::USER_ACTION.url(&user.id, &action), label, style);
    let switch = if is_deactivated {
        action(UserAction::Disable, "Keep disabled", "danger")
    } else if user.disabled {
        action(UserAction::Enable, "Enable", "")
    } else {
        action(UserAction::Disable, "Disable", "danger")
    };
    let links = [
        action(UserAction::SignOut, "End sessions", ""),
        action(UserAction::Reauthenticate, "Force fresh sign-in", ""),
        link(routes::USER_RELINK.url(&user.id), "Relink", ""),
        switch,
        action(UserAction::Delete, "Delete", "danger"),
    ];
    view! { <div class="actions">{links}</div> }.into_any()
}

fn admin_grants(detail: &UserDetail, form: &GrantForm, options: &Options, preview: Option<Preview>) -> AnyView {
    let row = |trace: &Trace| {
        let revoke =
            GrantForm::default().link(&routes::USER_ACTION.url(&detail.user.id, &UserAction::Revoke), |grant| {
                grant.target.set(trace.target_type, &trace.target.id);
                grant.org.set_optional(trace.org.as_ref().map(|org| org.id.as_str()));
            });
        let revoke = (!form.is_read_only()).then(|| {
            view! {
                <a class="button small quiet" href=revoke>
                    "Take back"
                </a>
            }
        });
        vec![target_chip(trace.target_type, &trace.target, trace.org.as_ref()), reason(trace), revoke.into_any()]
    };
    let given =
        detail.traces.iter().map(|it| &it.trace).filter(|trace| trace.source.is_admin() && trace.via_group.is_none());
    let rows: Vec<_> = given.map(row).collect();
    let list = if rows.is_empty() {
        view! {
            <p class="hint">
                "Nothing. What an admin gives here stays, whatever the provider says at later sign-ins."
            </p>
        }
        .into_any()
    } else {
        view! { <Table columns=&["Grant", "Source", "_Actions"] rows /> }.into_any()
    };
    let add = preview.map(|preview| {
        let fields = view! {
            <div class="fields">
                {form.target.label("Role or group").select(target_choices(options))}
                {(!options.orgs.is_empty())
                    .then(|| form.org.label("Inside an organisation").select(options.org_choices("No")))}
                {form.expires_at.label("Until").hint("Optional.").time()}
            </div>
            {preview.section(&form.preview, LiveForm::Grant)}
            {submit(form, "Give")}
        };
        form.post(routes::USER.url(&detail.user.id), fields)
    });
    (list, add).into_any()
}
