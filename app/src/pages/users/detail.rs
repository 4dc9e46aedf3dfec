//! One user: what they hold and why, an admin's grants, sessions, history and stored claims.

use axum::{extract::Path, response::Response};
use leptos::prelude::*;
use rolecall_engine::{Trace, permission};
use rolecall_server::{
    Result,
    audit::{self, Filter},
    changes::Draft,
    users::{self, GrantInput, SessionView, UserDetail, UserView},
};

use super::status;
use crate::{
    islands::{LiveForm, Region},
    pages::{
        audit::{audit_link, timeline},
        changes::{self, Preview, PreviewFields},
        rules::{Options, target_choices},
        simulator::simulator_link,
    },
    routes::{self, UserAction},
    shell::{Head, PageContext},
    ui::{
        Callout, Card, Done, Facts, Fields, Table, Target, Text, Time, Tone, badge, console_link, disclosure, fact,
        form, holdings, json_block, muted, prose, reason, submit, target_chip, trace_list, when,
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
    let history =
        audit::list(app, actor, &Filter { user_id: Some(id.to_owned()), limit: Some(8), ..Filter::default() }).await?;
    let form = form.editable_if(editable);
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
        let warning = match &user.refusal {
            _ if user.disabled => Some(
                "This user is disabled, and holds nothing. What follows applies again when they are enabled."
                    .to_owned(),
            ),
            refusal => refusal
                .as_ref()
                .map(|refusal| format!("This user cannot sign in. {} {}", refusal.detail, refusal.code.remedy())),
        };
        let (held, who, why) = (holdings(&user.access), identity(user), trace_list(&detail.traces));
        let (grants, devices, events) =
            (admin_grants(&detail, &form, &options, preview), sessions(&detail, editable), timeline(&history.items));
        let all_events =
            view! { <a href=audit_link(|query| query.user_id.set(&user.id))>"Whole history"</a> }.into_any();
        let pushed = detail
            .pushed_claim
            .as_ref()
            .map(|name| prose(&format!(" `{name}` holds the groups that the provider has pushed through SCIM.")));
        let claims = view! {
            <p class="hint">
                "Fetched " {when(detail.claims_fetched_at)} ". Only the latest claims are kept." {pushed}
            </p>
            {json_block(&detail.claims)}
        };
        let (state, controls) = (status(user).into_any(), editable.then(|| controls(user)));
        view! {
            {warning.map(|text| view! { <Callout tone=Tone::Warning>{prose(&text)}</Callout> })}
            <div class="split even">
                <Card title="Holds now">{held}</Card>
                <Card title="Identity" aside=state>
                    {who}
                    {controls}
                </Card>
            </div>
            <Card title="Why">{why}</Card>
            <Card title="Given by admins">{grants}</Card>
            <Card title="Sessions">{devices}</Card>
            <Card title="History" aside=all_events>
                {events}
            </Card>
            <div class="card">{disclosure("Stored claims", false, claims)}</div>
        }
        .into_any()
    };
    ctx.show(head, body).await
}

pub fn identity(user: &UserView) -> AnyView {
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
        fact("Issuer", console_link(provider, "", user.issuer.clone())),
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
    view! { <Facts>{facts}</Facts> }.into_any()
}

fn controls(user: &UserView) -> AnyView {
    let link = |href: String, label: &'static str, style: &str| {
        view! {
            <a class=format!("button small {style}") href=href>
                {label}
            </a>
        }
    };
    let action = |action, label, style| link(routes::USER_ACTION.url(&user.id, &action), label, style);
    let switch = if user.disabled {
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

/// The browser and system out of a `User-Agent` header, which is all that helps to tell sessions apart.
fn device(user_agent: &str) -> String {
    const BROWSERS: [(&str, &str); 4] =
        [("Edg", "Edge"), ("Firefox", "Firefox"), ("Chrome", "Chrome"), ("Safari", "Safari")];
    const SYSTEMS: [(&str, &str); 5] = [
        ("Android", "Android"),
        ("like Mac OS X", "iOS"),
        ("Mac OS X", "macOS"),
        ("Windows", "Windows"),
        ("Linux", "Linux"),
    ];
    let find = |known: &[(&str, &'static str)]| {
        known.iter().find(|(mark, _)| user_agent.contains(mark)).map(|(_, name)| *name)
    };
    match (find(&BROWSERS), find(&SYSTEMS)) {
        (Some(browser), Some(system)) => format!("{browser} on {system}"),
        _ => user_agent.split(' ').next().filter(|product| !product.is_empty()).unwrap_or("Unknown").to_owned(),
    }
}

pub fn sessions(detail: &UserDetail, editable: bool) -> AnyView {
    if detail.sessions.is_empty() {
        return view! { <p class="hint">"Not signed in anywhere."</p> }.into_any();
    }
    let row = |session: &SessionView| {
        let end = editable.then(|| {
            let action = routes::USER_SESSION_END.url(&detail.user.id, &session.id);
            view! {
                <form method="post" action=action>
                    <button class="button small quiet">"End"</button>
                </form>
            }
        });
        let confirmed = match session.failing_since {
            Some(since) => view! { <span class="badge bad">"Failing since " {when(since)}</span> }.into_any(),
            None => session.checked_at.map_or_else(|| badge(Tone::Warning, "Not possible: no refresh token"), when),
        };
        let name = view! {
            <span title=session.user_agent.clone()>{device(&session.user_agent)}</span>
            " "
            {session.current.then(|| badge(Tone::Info, "This one"))}
        };
        vec![name.into_any(), when(session.created_at), when(session.last_seen_at), confirmed, end.into_any()]
    };
    view! {
        <Table
            columns=&["Device", "Started", "Last active", "Last recheck", "_Actions"]
            rows=detail.sessions.iter().map(row).collect()
        />
    }
    .into_any()
}
