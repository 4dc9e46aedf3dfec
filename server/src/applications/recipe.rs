//! Recipes: for a well-known application, its settings here and what to paste there. After the application is made, its
//! recipe only chooses the advice that is shown.

use std::sync::LazyLock;

use serde::Deserialize;
use serde_json::{Map, Value};

use super::input::check_logout_address;
use crate::support::{Error, Result, Settings};

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Recipe {
    pub id: String,
    pub name: String,
    pub about: String,
    /// `None` for one that has no address.
    pub address_example: Option<String>,
    /// The application's own, against which this was written.
    pub docs: String,
    /// How the application reads roles.
    pub roles: String,
    /// How soon it notices a removal.
    pub removal: String,
    pub notes: Vec<String>,
    pub settings: Map<String, Value>,
    pub paste: Vec<Snippet>,
}

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Snippet {
    pub place: String,
    pub language: String,
    pub text: String,
}

/// What goes into a recipe's blanks.
pub struct Blanks<'a> {
    pub issuer: &'a str,
    pub address: &'a str,
    pub client_id: &'a str,
    pub client_secret: &'a str,
}

static RECIPES: LazyLock<Vec<Recipe>> = LazyLock::new(|| {
    #[derive(Deserialize)]
    struct File {
        recipe: Vec<Recipe>,
    }
    toml::from_str::<File>(include_str!("recipes.toml")).expect("recipes.toml fits `Recipe`").recipe
});

impl Recipe {
    pub fn all() -> &'static [Self] {
        &RECIPES
    }

    pub fn find(id: &str) -> Option<&'static Self> {
        RECIPES.iter().find(|recipe| recipe.id == id)
    }

    pub(super) fn require(id: &str) -> Result<&'static Self> {
        let known = || Vec::from_iter(RECIPES.iter().map(|recipe| format!("`{}`", recipe.id))).join(", ");
        Self::find(id).ok_or_else(|| Error::invalid("recipe", format!("must be one of {}", known())))
    }

    /// Its settings for an application at this address. A logout address that Rolecall may not call is left out.
    pub(super) fn defaults(&self, address: &str, instance: &Settings) -> Result<Map<String, Value>> {
        if self.address_example.is_some() && address.is_empty() {
            return Err(Error::invalid("homepage_uri", "is missing"));
        }
        check_address(address)?;
        let text = serde_json::to_string(&self.settings)?.replace("<ADDRESS>", address.trim_end_matches('/'));
        let mut settings: Map<String, Value> = serde_json::from_str(&text)?;
        settings.insert("name".into(), self.name.as_str().into());
        settings.retain(|field, value| {
            field != "backchannel_logout_uri"
                || value.as_str().is_some_and(|it| check_logout_address(it, instance).is_ok())
        });
        Ok(settings)
    }
}

/// It is put into shell commands and configuration files, and paths are appended to it.
pub(super) fn check_address(address: &str) -> Result<()> {
    match address.chars().all(|c| c.is_ascii_alphanumeric() || "-._~:/%[]".contains(c)) {
        true => Ok(()),
        false => Err(Error::invalid(
            "homepage_uri",
            "must be a plain address for a recipe, without a query or special characters",
        )),
    }
}

impl Blanks<'_> {
    pub fn fill(&self, text: &str) -> String {
        let address = self.address.trim_end_matches('/');
        text.replace("<ISSUER>", self.issuer)
            .replace("<CLIENT_ID>", self.client_id)
            .replace("<CLIENT_SECRET>", self.client_secret)
            .replace("<ENCODED_ADDRESS>", &String::from_iter(url::form_urlencoded::byte_serialize(address.as_bytes())))
            .replace("<ADDRESS>", address)
    }
}
