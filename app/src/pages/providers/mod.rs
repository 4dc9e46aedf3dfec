//! Providers: the list, and each provider with its set-up steps and settings.

mod add;
mod draft;
mod scim;
mod settings;

use axum::{
    Router,
    extract::Path,
    response::Response,
    routing::{get, post},
};
pub use draft::refresh;
use leptos::prelude::*;
use rolecall_engine::{SyncMode, permission, text::count};
use rolecall_server::{
    ActorKind, Result, Rolecall, alerts,
    mappings::{self, Search},
    overview,
    providers::{self, Check, ProviderView},
};
pub use scim::refresh as refresh_scim;
use settings::{ADMISSION, CLAIMS, CLIENT, CLIENT_TITLE, CONNECTION, PROTOCOL, ProviderForm, SWITCH, Setting, TENANTS};

use super::{
    audit::audit_link,
    changes::{PreviewFields, Proposal},
    groups::role_names,
    overview::provider_status,
    rules::{new_rule_link, rules_link},
};
use crate::{
    routes,
    shell::{Head, PageContext},
    ui::{
        Callout, Card, Choices, Confirmation, Done, Empty, Fields, Table, Tone, checks, copyable_field, declared_badge,
        disclosure, message, submit,
    },
};

/// The id of the form that edits a provider.
const SETTINGS: &str = "settings";

pub fn routes() -> Router<Rolecall> {
    Router::new()
        .route(routes::PROVIDERS, get(list))
        .route(routes::PROVIDER_NEW, get(add::open).post(add::create))
        .route(routes::PROVIDER.pattern, get(open).post(update))
        .route(routes::PROVIDER_TEST.pattern, post(test))
        .route(routes::SCIM.pattern, get(scim::open).post(scim::update))
        .route(routes::SCIM_TOKEN.pattern, get(scim::ask_for_token).post(scim::new_token))
        .route(routes::SCIM_DELETE.pattern, get(scim::ask_to_turn_off).post(scim::turn_off))
        .route(routes::PROVIDER_DELETE.pattern, get(ask_to_delete).post(delete))
}

async fn list(ctx: PageContext) -> Result<Response> {
    let PageContext { app, actor, .. } = &ctx;
    let (providers, health, alerts) = (
        providers::list(app, actor).await?,
        overview::load(app, actor).await?.providers,
        alerts::about_providers(app, actor).await?,
    );
    let head = Head::new("Providers").lead("Where people sign in. Several can be in use at once.");
    let body = move || {
        let row = |ProviderView { settings, declared, .. }: &ProviderView| {
            let health = health.iter().find(|health| health.id == settings.id);
            let sync = match settings.sync {
                SyncMode::Reconcile => "Follows the claims",
                SyncMode::Additive => "Only adds",
                SyncMode::FirstLogin => "First sign-in only",
            };
            let sync = format!("{sync}{}", if settings.strict { ", strict" } else { "" });
            let name = view! {
                <a class="name" href=routes::PROVIDER.url(&settings.id)>
                    {settings.name.clone()}
                </a>
                " "
                {declared_badge(*declared)}
                <p class="hint">{settings.issuer.clone()}</p>
            };
            vec![
                name.into_any(),
                settings.preset().name.clone().into_any(),
                sync.into_any(),
                health.map(|health| provider_status(health, &alerts)).into_any(),
                health.map(|health| health.users).into_any(),
            ]
        };
        let list = if providers.is_empty() {
            view! {
                <Empty title="No providers yet">
                    "Add one to let people sign in. You need its issuer, and a client’s ID and secret."
                </Empty>
            }
            .into_any()
        } else {
            view! {
                <Table
                    columns=&["Provider", "Preset", "Sync", "Status", "#Users"]
                    rows=providers.iter().map(row).collect()
                />
            }
            .into_any()
        };
        view! { <div class="card">{list}</div> }.into_any()
    };
    ctx.show(head.action(ctx.can(permission::PROVIDERS_WRITE), "Add provider", routes::PROVIDER_NEW, "primary"), body)
        .await
}

async fn stored_form(ctx: &PageContext, id: &str) -> Result<ProviderForm> {
    Ok(settings::fill(&serde_json::to_value(providers::get(&ctx.app, &ctx.actor, id).await?)?))
}

async fn open(ctx: PageContext, Path(id): Path<String>) -> Result<Response> {
    show(&ctx, &id, stored_form(&ctx, &id).await?, Vec::new()).await
}

/// The button submits the settings, which are tested as they stand. Without them, those that are saved are.
async fn test(ctx: PageContext, Path(id): Path<String>, form: ProviderForm) -> Result<Response> {
    if !form.issuer.is_sent() {
        let results = providers::test_connection(&ctx.app, &ctx.actor, &id).await?;
        return show(&ctx, &id, stored_form(&ctx, &id).await?, results).await;
    }
    form.preview.editing.set(&id);
    draft::recall_credentials(&ctx, &form);
    match async { providers::test_edits(&ctx.app, &ctx.actor, &id, &draft::input(&form)?).await }.await {
        Ok(results) => show(&ctx, &id, form, results).await,
        Err(error) => show(&ctx, &id, form.failed(error)?, Vec::new()).await,
    }
}

async fn update(ctx: PageContext, Path(id): Path<String>, form: ProviderForm) -> Result<Response> {
    form.preview.editing.set(&id);
    draft::recall_credentials(&ctx, &form);
    match draft::save(&ctx, &form).await? {
        Some((_, notice)) => Ok(notice.unwrap_or(Done::Applied).at(&routes::PROVIDER.url(&id))),
        None => show(&ctx, &id, form, Vec::new()).await,
    }
}

async fn show(ctx: &PageContext, id: &str, form: ProviderForm, results: Vec<Check>) -> Result<Response> {
    let PageContext { app, actor, .. } = ctx;
    let (provider, roles, can_test) =
        (providers::get(app, actor, id).await?, role_names(ctx).await?, ctx.can(permission::PROVIDERS_WRITE));
    let editable = can_test && !provider.declared;
    let rules =
        mappings::search(app, actor, &Search { provider: Some(id.to_owned()), ..Search::default() }).await?.matching;
    let (form, page, can_add_rules) =
        (form.editable_if(editable), routes::PROVIDER.url(id), ctx.can(permission::MAPPINGS_WRITE));
    form.preview.editing.set(id);
    draft::seal_credentials(ctx, &form)?;
    let (preview, is_recovery) = (draft::preview(ctx, &form).await?, actor.who().kind == ActorKind::Recovery);
    let head = Head::new(&provider.settings.name)
        .under("Providers", routes::PROVIDERS)
        .lead(format!("Preset: {}", provider.settings.preset().name))
        .declared(provider.declared)
        .status_of(&form);
    let head = head
        .action(true, "SCIM", routes::SCIM.url(id), "")
        .action(true, "History", audit_link(|query| query.provider_id.set(id)), "")
        .action(editable, "Delete", routes::PROVIDER_DELETE.url(id), "danger");
    let body = move || {
        let fields = |section: &[Setting]| settings::fields(&form, section, &roles, (&form.client_secret, "Unchanged"));
        let folded = |title: &'static str, sections: &[&[Setting]]| {
            let open = sections.iter().any(|section| settings::needs_attention(&form, section));
            disclosure(title, open, sections.iter().map(|section| fields(section)).collect_view())
        };
        let all = (
            fields(CONNECTION),
            fields(ADMISSION),
            fields(SWITCH),
            folded(CLIENT_TITLE, &[CLIENT]),
            folded("Claims", &[CLAIMS]),
            folded("Protocol and sessions", &[PROTOCOL, TENANTS]),
        );
        let settings =
            form.post_as(Some(SETTINGS), page, (all, draft::impact(&form, preview), submit(&form, "Save provider")));
        let is_unsaved = form.typed.is_filled()
            || (form.issuer.trimmed(), form.client_id.trimmed())
                != (provider.settings.issuer.clone(), provider.settings.client_id.clone());
        let viewer = Viewer { can_test, editable, can_add_rules, is_recovery, is_unsaved: is_unsaved && editable };
        let steps = steps(&provider, &results, rules, viewer);
        view! {
            <div class="split">
                <Card title="Set up">{steps}</Card>
                <Card title="Settings">{settings}</Card>
            </div>
        }
        .into_any()
    };
    ctx.show(head, body).await
}

struct Viewer {
    can_test: bool,
    editable: bool,
    can_add_rules: bool,
    /// They came by the admin link, whose session a real sign-in would end.
    is_recovery: bool,
    /// They have typed another issuer, client or secret than the stored one.
    is_unsaved: bool,
}

/// A test sign-in leaves the page, and uses what is stored.
fn test_sign_in(id: &str, Viewer { is_recovery, is_unsaved, .. }: &Viewer) -> AnyView {
    if *is_unsaved {
        return view! {
            <Callout tone=Tone::Warning>
                "What you typed is not saved yet, so a sign-in would not use it."
            </Callout>
            <div>
                <button class="button primary" form=SETTINGS>
                    "Save first"
                </button>
            </div>
        }
        .into_any();
    }
    view! {
        <div>
            <a class="button" class:primary=*is_recovery href=routes::AUTH_TEST.url(id)>
                "Test sign-in"
            </a>
        </div>
    }
    .into_any()
}

fn last_step(id: &str, is_recovery: bool) -> AnyView {
    if is_recovery {
        let how = "Start with the test sign-in above. Its result offers “Make me an admin”, which then signs you in.";
        return view! { <p class="hint">{how}</p> }.into_any();
    }
    view! {
        <p class="hint">"This ends your present session."</p>
        <div>
            <a class="button" href=routes::AUTH_LOGIN.url(id)>
                "Sign in"
            </a>
        </div>
    }
    .into_any()
}

fn steps(provider: &ProviderView, results: &[Check], rules: usize, viewer: Viewer) -> AnyView {
    let Viewer { can_test, editable, can_add_rules, is_recovery, .. } = viewer;
    let (id, addresses) = (provider.settings.id.as_str(), provider.addresses.clone());
    let address = |id, label: &'static str, text| copyable_field(id, label, &label.to_lowercase(), text);
    view! {
        <ol class="steps">
            <li class="stack">
                <h3>"Register these at the provider"</h3>
                {address("redirect-uri", "Redirect address", addresses.redirect_uri)}
                {address("sign-out-uri", "Address after sign-out", addresses.post_logout_redirect_uri)}
                {address("logout-uri", "Back-channel logout address", addresses.backchannel_logout_uri)}
                <p class="hint">{message(&provider.settings.preset().advice)}</p>
            </li>
            <li class="stack">
                <h3>"Test the connection"</h3>
                <p class="hint">"Tries the settings as they stand in the form, and saves nothing."</p>
                {(!results.is_empty()).then(|| view! { <div role="status">{checks(results)}</div> })}
                {can_test
                    .then(|| {
                        view! {
                            // Enter presses a form's first button, wherever that is.
                            {editable
                                .then(|| {
                                    view! {
                                        <button
                                            class="default-button"
                                            form=SETTINGS
                                            tabindex="-1"
                                            aria-hidden="true"
                                        >
                                            "Save"
                                        </button>
                                    }
                                })}
                            <div>
                                <button
                                    class="button"
                                    form=SETTINGS
                                    formaction=routes::PROVIDER_TEST.url(id)
                                >
                                    "Test connection"
                                </button>
                            </div>
                        }
                    })}
            </li>
            <li class="stack">
                <h3>"See the real claims"</h3>
                <p class="hint">"Sign in at the provider and look at what it sends. No user is created."</p>
                {test_sign_in(id, &viewer)}
            </li>
            <li class="stack">
                <h3>"Map claims to groups and roles"</h3>
                <p class="hint">
                    "It is covered by "
                    <a href=rules_link(|query| query.provider.set(id))>{count(rules, "rule")}</a> "."
                </p>
                {can_add_rules
                    .then(|| {
                        view! {
                            <div>
                                <a class="button" href=new_rule_link(|rule| rule.provider_id.set(id))>
                                    "Add rule"
                                </a>
                            </div>
                        }
                    })}
            </li>
            <li class="stack">
                <h3>"Sign in for real"</h3>
                {last_step(id, is_recovery)}
            </li>
        </ol>
    }
    .into_any()
}

async fn deletion(ctx: &PageContext, id: &str) -> Result<Proposal> {
    let provider = providers::get(&ctx.app, &ctx.actor, id).await?.settings;
    let confirmation = Confirmation {
        title: format!("Delete the provider {}?", provider.name),
        consequence: "Its users are signed out and keep only what admins gave them. Rules that are only for this provider are deleted with it.".into(),
        button: "Delete provider",
        back: routes::PROVIDER.url(&provider.id),
        permission: permission::PROVIDERS_WRITE,
    };
    Ok(Proposal::deletion(confirmation, providers::deleting(&provider.id), routes::PROVIDERS))
}

async fn ask_to_delete(ctx: PageContext, Path(id): Path<String>) -> Result<Response> {
    deletion(&ctx, &id).await?.ask(&ctx).await
}

async fn delete(ctx: PageContext, Path(id): Path<String>, form: PreviewFields) -> Result<Response> {
    deletion(&ctx, &id).await?.perform(&ctx, form).await
}

/// The options of a filter.
pub fn provider_choices(providers: &[ProviderView]) -> Choices {
    Choices::of([("", "Any")].into_iter().chain(providers.iter().map(|it| (&*it.settings.id, &*it.settings.name))))
}
