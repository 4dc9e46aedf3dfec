//! Where a picker's offers come from, and where its choice goes.

use leptos::prelude::*;
use serde::{Deserialize, Serialize};
use web_sys::{Element, Event, EventInit, HtmlInputElement, HtmlSelectElement};

use crate::islands::dom::{all_in, by_id, has_words, search_key};

#[derive(Debug, Clone, Serialize, Deserialize)]
pub enum Offers {
    /// The options of the `<select>` with this id. It is hidden, and still submits the choice.
    Select(String),
    /// The options of the input's `<datalist>`. The last offer is what was typed, after this prefix.
    List { new_prefix: String },
    /// What the server finds of these kinds. The choice goes into the hidden input with this id.
    Search { kinds: String, hidden_id: String },
    /// What the server finds of any kind. Picking one opens its page.
    Pages,
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Offer {
    pub text: String,
    pub detail: String,
    pub value: String,
}

#[derive(Clone)]
pub(super) struct Source {
    pub input: HtmlInputElement,
    offers: Offers,
    /// The `<select>` or the `<datalist>`.
    options: Option<Element>,
}

impl Source {
    /// Puts the input in place of what the browser would show by itself.
    pub fn attach(input: &HtmlInputElement, offers: Offers) -> Option<Self> {
        let options: Option<Element> = match &offers {
            Offers::Select(id) => Some(by_id(id)?),
            Offers::List { .. } => Some(by_id(&input.get_attribute("list")?)?),
            Offers::Search { .. } | Offers::Pages => None,
        };
        _ = input.remove_attribute("list");
        let source = Self { input: input.clone(), offers, options };
        if let Some(select) = source.select() {
            let had_focus = select.matches(":focus") == Ok(true);
            // The label, and the link from an error, go by the id.
            input.set_id(&select.id());
            _ = select.remove_attribute("id");
            select.set_hidden(true);
            input.set_hidden(false);
            source.show_selected();
            if had_focus {
                _ = input.focus();
            }
        }
        Some(source)
    }

    fn select(&self) -> Option<&HtmlSelectElement> {
        wasm_bindgen::JsCast::dyn_ref(self.options.as_ref()?)
    }

    pub fn is_select(&self) -> bool {
        self.select().is_some()
    }

    pub fn leads_to_pages(&self) -> bool {
        matches!(self.offers, Offers::Pages)
    }

    fn all(&self) -> Vec<Offer> {
        let offer = |option: Element| {
            let value = option.get_attribute("value").unwrap_or_default();
            let text = option.text_content().filter(|text| !text.is_empty()).unwrap_or_else(|| value.clone());
            Offer {
                text,
                detail: option.parent_element().and_then(|it| it.get_attribute("label")).unwrap_or_default(),
                value,
            }
        };
        self.options.iter().flat_map(|options| all_in(options, "option")).map(offer).collect()
    }

    /// `None` if the server has to be asked. The shortest come first, so that a name in full is the one that Enter picks.
    pub fn in_page(&self, typed: &str) -> Option<Vec<Offer>> {
        self.options.as_ref()?;
        let (mut offers, key) = (self.all(), search_key(typed.trim()));
        if key.is_empty() {
            return Some(offers);
        }
        offers.retain(|it| !it.value.is_empty() && has_words(&format!("{} {}", it.text, it.detail), &key));
        offers.sort_by_key(|it| it.text.len());
        if let Offers::List { new_prefix } = &self.offers {
            let name = typed.strip_prefix(new_prefix.as_str()).unwrap_or(typed).trim();
            let text = format!("{new_prefix} {name}");
            offers.push(Offer { value: text.clone(), text, detail: String::new() });
        }
        Some(offers)
    }

    pub async fn ask_server(&self, typed: String) -> Option<Vec<Offer>> {
        let kinds = if let Offers::Search { kinds, .. } = &self.offers { kinds.clone() } else { String::new() };
        suggest(kinds, typed).await.ok()
    }

    pub fn take(&self, offer: &Offer) {
        match &self.offers {
            Offers::Select(_) => self.choose(&offer.value),
            Offers::List { .. } => self.input.set_value(&offer.value),
            Offers::Search { hidden_id, .. } => {
                by_id::<HtmlInputElement>(hidden_id).inspect(|hidden| hidden.set_value(&offer.value));
                self.input.set_value(&offer.text);
            }
            Offers::Pages => _ = window().location().set_href(&offer.value),
        }
    }

    /// When the person leaves a select's input, it shows what is chosen. Emptying it chooses nothing, if that is on offer.
    pub fn settle(&self) {
        let Some(select) = self.select() else { return };
        let key = search_key(self.input.value().trim());
        let named = Vec::from_iter(self.all().into_iter().filter(|it| key == search_key(shown_for(it))));
        match named.as_slice() {
            [only] if only.value != select.value() => self.choose(&only.value),
            _ => self.show_selected(),
        }
    }

    fn choose(&self, value: &str) {
        let Some(select) = self.select() else { return };
        select.set_value(value);
        self.show_selected();
        let bubbling = EventInit::new();
        bubbling.set_bubbles(true);
        if let Ok(event) = Event::new_with_event_init_dict("input", &bubbling) {
            _ = select.dispatch_event(&event);
        }
    }

    fn show_selected(&self) {
        let (all, value) = (self.all(), self.select().map(HtmlSelectElement::value));
        self.input.set_value(all.iter().find(|it| Some(&it.value) == value.as_ref()).map_or("", shown_for));
        self.input.set_placeholder(all.iter().find(|it| it.value.is_empty()).map_or("", |it| &it.text));
    }
}

/// The option that stands for nothing is the input's placeholder.
fn shown_for(offer: &Offer) -> &str {
    if offer.value.is_empty() { "" } else { &offer.text }
}

/// `kinds` are separated by commas. Without any, the offers are of every kind, and their values are addresses.
#[server(prefix = "/live", endpoint = "suggest")]
async fn suggest(
    #[server(default)] kinds: String,
    #[server(default)] typed: String,
) -> Result<Vec<Offer>, ServerFnError> {
    let ctx = expect_context::<crate::shell::PageContext>();
    crate::pages::suggest(&ctx, &kinds, &typed).await.map_err(crate::islands::failure)
}
