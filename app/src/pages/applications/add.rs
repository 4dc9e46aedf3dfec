//! Adding an application: from a recipe, or from scratch.

use axum::response::Response;
use leptos::prelude::*;
use rolecall_engine::permission;
use rolecall_server::{
    Result,
    applications::{self, ApplicationSettings, Recipe},
};
use serde_json::json;

use super::{
    form::{self, ApplicationForm},
    settings,
};
use crate::{
    pages::groups::role_names,
    routes,
    shell::{Head, PageContext},
    ui::{Facts, Fields, disclosure, fact, prose, submit},
};

const OTHER: &str = "other";

pub async fn open(ctx: PageContext) -> Result<Response> {
    let chosen = ctx.request.query::<ApplicationForm>().recipe.get();
    let name = match Recipe::find(&chosen) {
        Some(recipe) => &recipe.name,
        None if chosen == OTHER => "",
        None => return choose(&ctx).await,
    };
    let form = form::to_form(&ApplicationSettings::named(name));
    form.recipe.set(&chosen);
    show(&ctx, form).await
}

async fn choose(ctx: &PageContext) -> Result<Response> {
    let head = Head::new("Add application")
        .under("Applications", routes::APPLICATIONS)
        .lead("Choose yours. A recipe fills in the settings here, and shows what to paste there.");
    let body = || {
        let recipes = Recipe::all().iter().map(|recipe| (&*recipe.id, &*recipe.name, &*recipe.about));
        let tile = |(id, name, about): (&str, &'static str, &'static str)| {
            view! {
                <a
                    class="card"
                    href=ApplicationForm::default()
                        .link(routes::APPLICATION_NEW, |query| query.recipe.set(id))
                >
                    <span class="name">{name}</span>
                    <span class="hint">{about}</span>
                </a>
            }
        };
        let tiles = recipes.chain([(OTHER, "Other", "Anything that speaks OpenID Connect")]).map(tile);
        view! { <div class="tiles presets">{tiles.collect_view()}</div> }.into_any()
    };
    ctx.show(head, body).await
}

async fn show(ctx: &PageContext, form: ApplicationForm) -> Result<Response> {
    let (form, roles) = (form.editable_if(ctx.can(permission::APPLICATIONS_WRITE)), role_names(ctx).await?);
    let recipe = Recipe::find(&form.recipe.get());
    let title = recipe.map_or("Add application".to_owned(), |recipe| format!("Add application: {}", recipe.name));
    let head = Head::new(title).under("Recipes", routes::APPLICATION_NEW).status_of(&form);
    let body = move || {
        let fields = match recipe {
            Some(recipe) => recipe_fields(&form, recipe, &roles),
            None => {
                let (usual, more) = (
                    form::sign_in_fields(&form, &roles),
                    (form::disclosure_fields(&form), form::removal_fields(&form)),
                );
                (usual, disclosure("What it learns, and when", !form.status().is_success(), more)).into_any()
            }
        };
        let content = (form.recipe.hidden(), fields, submit(&form, "Add application"));
        view! { <div class="card narrow">{form.post(routes::APPLICATION_NEW, content)}</div> }.into_any()
    };
    ctx.show(head, body).await
}

fn recipe_fields(form: &ApplicationForm, recipe: &Recipe, roles: &[String]) -> AnyView {
    let address = |example: &String| {
        form.homepage_uri.label("Address").placeholder(example).hint("Where people open it.").code().text()
    };
    view! {
        {form.name.label("Name").text()}
        {recipe.address_example.as_ref().map(address)}
        {form::required_role(form, roles)}
        {about(recipe)}
    }
    .into_any()
}

pub fn about(recipe: &Recipe) -> AnyView {
    let facts = (fact("Roles", prose(&recipe.roles)), fact("Removals", prose(&recipe.removal)));
    view! { <Facts>{facts}</Facts> }.into_any()
}

pub async fn create(ctx: PageContext, form: ApplicationForm) -> Result<Response> {
    let fields = match Recipe::find(&form.recipe.get()) {
        Some(recipe) => Ok(json!({
            "recipe": recipe.id,
            "name": form.name.get(),
            "homepage_uri": form.homepage_uri.optional(),
            "required_role": form.required_role.optional(),
        })),
        None => form::to_json(&form, &[]),
    };
    match async { applications::create(&ctx.app, &ctx.actor, fields?).await }.await {
        Ok((application, secret)) => settings::show_with_secret(&ctx, application, secret).await,
        Err(error) => show(&ctx, form.failed(error)?).await,
    }
}
