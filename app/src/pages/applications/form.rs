//! The form of an application's settings and claim mappings.

use leptos::prelude::*;
use rolecall_engine::{ClaimMapping, VARIABLES};
use rolecall_server::{
    Result,
    applications::{ApplicationSettings, TokenEndpointAuth},
};
use serde::Serialize;
use serde_json::{Value, json};

use crate::ui::{Choice, Choices, Flag, Number, Row, Rows, Text, form, prose};

form! {
    pub struct ApplicationForm {
        /// The application's id, for the live island.
        pub application: Text = "application",
        /// Only while one is being added.
        pub recipe: Text = "recipe",
        pub name: Text = "name",
        pub homepage_uri: Text = "homepage_uri",
        redirect_uris: Text = "redirect_uris",
        post_logout_redirect_uris: Text = "post_logout_redirect_uris",
        pub allowed_scopes: Text = "allowed_scopes",
        pub required_role: Text = "required_role",
        require_pkce: Flag = "require_pkce",
        auth_method: Choice<TokenEndpointAuth> = "token_endpoint_auth_method",
        token_lifetime_seconds: Number<u32> = "token_lifetime_seconds",
        backchannel_logout_uri: Text = "backchannel_logout_uri",
        visible_roles: Text = "visible_roles",
        visible_groups: Text = "visible_groups",
        pub claim_mappings: Rows<ClaimMappingRow> = "claim_mappings",
        /// Submits the form only to get another row.
        pub intent: Choice<Intent> = "intent",
    }
}

form! {
    pub struct ClaimMappingRow {
        claim: Text = "claim",
        value: Text = "value",
        required_scope: Text = "required_scope",
    }
}

impl Row for ClaimMappingRow {
    fn is_blank(&self) -> bool {
        self.claim.optional().is_none() && self.value.optional().is_none()
    }
}

#[derive(Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Intent {
    Add,
}

/// What is typed is text, unless it is a JSON list, object, boolean or text in quotes. A number stays text, since ids
/// are often all digits; through the API, a value can be any JSON.
fn parse_value(text: &str) -> Value {
    serde_json::from_str(text)
        .ok()
        .filter(|value: &Value| !value.is_number() && !value.is_null())
        .unwrap_or_else(|| text.into())
}

fn format_value(value: &Value) -> String {
    value
        .as_str()
        .filter(|text| parse_value(text) == *value && *text == text.trim() && !text.contains('\n'))
        .map_or_else(|| value.to_string(), str::to_owned)
}

/// A row that has not been touched keeps its `stored` value, even one that could not be typed.
pub fn claim_mappings(form: &ApplicationForm, stored: &[ClaimMapping]) -> Vec<ClaimMapping> {
    let mapping = |row: ClaimMappingRow| {
        let (claim, text) = (row.claim.trimmed(), row.value.trimmed());
        let untouched = stored.iter().find(|old| old.claim == claim && format_value(&old.value) == text);
        let value = untouched.map_or_else(|| parse_value(&text), |old| old.value.clone());
        ClaimMapping { claim, value, required_scope: row.required_scope.optional() }
    };
    form.claim_mappings.filled().into_iter().map(mapping).collect()
}

pub fn to_json(form: &ApplicationForm, stored: &[ClaimMapping]) -> Result<Value> {
    Ok(json!({
        "name": form.name.get(),
        "homepage_uri": form.homepage_uri.optional(),
        "redirect_uris": form.redirect_uris.lines(),
        "post_logout_redirect_uris": form.post_logout_redirect_uris.lines(),
        "allowed_scopes": form.allowed_scopes.get(),
        "required_role": form.required_role.optional(),
        "require_pkce": form.require_pkce.get(),
        "token_endpoint_auth_method": form.auth_method.get()?.unwrap_or_default(),
        "token_lifetime_seconds": form.token_lifetime_seconds.required()?,
        "backchannel_logout_uri": form.backchannel_logout_uri.optional(),
        "visible_roles": form.visible_roles.lines(),
        "visible_groups": form.visible_groups.lines(),
        "claim_mappings": claim_mappings(form, stored),
    }))
}

pub fn to_form(settings: &ApplicationSettings) -> ApplicationForm {
    let form = ApplicationForm::default();
    form.name.set(&settings.name);
    form.homepage_uri.set_optional(settings.homepage_uri.as_deref());
    form.redirect_uris.set(&settings.redirect_uris.join("\n"));
    form.post_logout_redirect_uris.set(&settings.post_logout_redirect_uris.join("\n"));
    form.allowed_scopes.set(&settings.allowed_scopes.join(" "));
    form.required_role.set_optional(settings.required_role.as_deref());
    form.require_pkce.set(settings.require_pkce);
    form.auth_method.set(settings.token_endpoint_auth_method);
    form.token_lifetime_seconds.set(settings.token_lifetime_seconds);
    form.backchannel_logout_uri.set_optional(settings.backchannel_logout_uri.as_deref());
    form.visible_roles.set(&settings.visible_roles.join("\n"));
    form.visible_groups.set(&settings.visible_groups.join("\n"));
    for (index, mapping) in settings.claim_mappings.iter().enumerate() {
        let row = form.claim_mappings.row(index);
        row.claim.set(&mapping.claim);
        row.value.set(&format_value(&mapping.value));
        row.required_scope.set_optional(mapping.required_scope.as_deref());
    }
    form
}

pub fn required_role(form: &ApplicationForm, roles: &[String]) -> AnyView {
    let roles = roles.iter().map(|name| (name.as_str(), name.as_str()));
    form.required_role
        .label("Required role")
        .select(Choices::of([("", "None: anyone who can sign in")].into_iter().chain(roles)))
}

pub fn sign_in_fields(form: &ApplicationForm, roles: &[String]) -> AnyView {
    // The two ways of sending a secret are one choice, which keeps the one that is stored.
    let with_secret = form.auth_method.known().filter(|it| *it != TokenEndpointAuth::None).unwrap_or_default();
    let kinds = [
        (with_secret, "A server, with a secret"),
        (TokenEndpointAuth::None, "A browser, desktop or command-line app, with none"),
    ];
    let about_kind = if form.application.is_filled() { "Changing this revokes its tokens and its secret." } else { "" };
    let redirect = form.redirect_uris.label("Redirect addresses").placeholder("https://app.example.com/callback");
    let homepage =
        form.homepage_uri.label("Home page").hint("Optional. Those who may enter get a link to it on their own page.");
    let after_sign_out =
        form.post_logout_redirect_uris.label("Addresses after sign-out").hint("Optional. One on each line.");
    let pkce = form.require_pkce.label("Require PKCE").hint("Turn this off only for a server that cannot do it.");
    (
        form.name.label("Name").text(),
        homepage.code().text(),
        redirect.hint("One on each line, exactly as the application sends it.").code().area(2),
        after_sign_out.code().area(2),
        required_role(form, roles),
        form.auth_method.label("Kind of client").hint(about_kind).select(&kinds),
        pkce.checkbox(),
    )
        .into_any()
}

pub fn disclosure_fields(form: &ApplicationForm) -> AnyView {
    let scopes =
        form.allowed_scopes.label("Allowed scopes").hint("Separated by spaces. Others that it asks for are dropped.");
    let names = |field: &Text, label: &str| field.label(label).placeholder("None").code().area(2);
    view! {
        {scopes.code().text()}
        <div class="fields">
            {names(&form.visible_roles, "Visible roles")} {names(&form.visible_groups, "Visible groups")}
        </div>
        <p class="hint">
            {prose(
                "It is told of no others. One name on each line; `wiki-*` covers all that start so, and `*` all.",
            )}
        </p>
    }
    .into_any()
}

pub fn removal_fields(form: &ApplicationForm) -> AnyView {
    let logout = form.backchannel_logout_uri.label("Back-channel logout address");
    let lifetime = form.token_lifetime_seconds.label("Token lifetime in seconds");
    (
        logout
            .hint("Optional. It is told there when a session ends, or a person loses something that it was told of.")
            .code()
            .text(),
        lifetime.hint("From 60 to 86,400. It can believe a token for this long after a removal.").number(),
    )
        .into_any()
}

pub fn claim_mapping_rows(form: &ApplicationForm) -> AnyView {
    let row = |index: usize| {
        let row = form.claim_mappings.row(index);
        let input = |field: &Text, label: &str| field.label(&format!("{label} {}", index + 1)).code().text();
        view! {
            <div class="fields">
                {input(&row.claim, "Claim")} {input(&row.value, "Value")}
                {input(&row.required_scope, "Only with scope")}
            </div>
        }
    };
    let variables: Vec<String> = VARIABLES.iter().map(|name| format!("`${{{name}}}`")).collect();
    let about = format!(
        "Each goes into the ID token, the access token and userinfo. A value is sent as written, unless it is exactly one of {}, or `${{key}}` for an app mapping. Empty a row to remove it.",
        variables.join(" ")
    );
    let rows = form.claim_mappings.filled().len() + usize::from(!form.is_read_only());
    view! {
        <p class="hint">{prose(&about)}</p>
        {(0..rows).map(row).collect_view()}
    }
    .into_any()
}
