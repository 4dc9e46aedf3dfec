//! What is valid in an application's settings, and yet keeps it from working.

use rolecall_engine::Visibility;

use super::Recipe;
use crate::{
    model::Application,
    runtime::Snapshot,
    storage::{self, Conn},
    support::{Result, Settings},
};

pub(super) async fn of(
    conn: &mut Conn,
    snapshot: &Snapshot,
    instance: &Settings,
    (application, visibility): (&Application, &Visibility),
) -> Result<Vec<String>> {
    let mut cautions = Vec::new();
    if application.secret_hash.is_empty() && !application.is_public() {
        cautions.push("It has no secret yet, so it gets no tokens. Replace the secret to make one.".into());
    }
    if !application.visible_roles.is_empty()
        && !snapshot.directory().roles().any(|role| visibility.shows_role(&role.name))
    {
        cautions.push(
            "No role fits its visible roles, so it is told of none. Create its roles, or change that list.".into(),
        );
    }
    if application.backchannel_logout_uri.is_some()
        && let Some(last) =
            storage::deliveries::last_logout_tried(conn, &application.id).await?.filter(|it| !it.delivered)
    {
        cautions.push(format!(
            "It did not take its latest back-channel logout. The result was: {}.",
            last.last_result.unwrap_or_default()
        ));
    }
    if let Some(recipe) = application.recipe.as_deref().and_then(Recipe::find) {
        cautions.extend(against_recipe(recipe, application, instance));
    }
    Ok(cautions)
}

fn against_recipe(recipe: &Recipe, application: &Application, instance: &Settings) -> Vec<String> {
    let mut cautions = Vec::new();
    let fresh = recipe.defaults(application.homepage_uri.as_deref().unwrap_or_default(), instance).unwrap_or_default();
    let expected = fresh.get("redirect_uris").and_then(|list| list[0].as_str());
    if let Some(address) = expected.filter(|address| !application.is_among(&application.redirect_uris, address)) {
        cautions.push(format!("By its home page, it will send `{address}`, which is not among its redirect addresses. If it has moved, change each of its addresses here."));
    }
    if recipe.settings.contains_key("backchannel_logout_uri") && application.backchannel_logout_uri.is_none() {
        cautions.push("It could be told of removals, but has no back-channel logout address. A private or `http` one needs the setting `allow_private_webhooks`.".into());
    }
    cautions
}
