//! The review inbox: group values that people carry and no rule looks for.

mod many;
mod one;

use std::collections::HashMap;

use axum::response::Response;
use leptos::prelude::*;
pub use many::submit as map_many;
use many::{Action, InboxForm, NEW_GROUP, key, provider_value, target_texts};
use one::ValueForm;
pub use one::{adopt, ask_to_adopt, dismiss};
use rolecall_engine::{permission, text::count};
use rolecall_server::{
    Result,
    mappings::{self, UnmappedValue},
    providers::ProviderView,
    spreadsheet,
};

use super::{
    Options,
    labels::label_link,
    list::section_tabs,
    value::{editor_link, value_link},
};
use crate::{
    pages::providers::provider_choices,
    routes,
    shell::{Head, PageContext, Whereabouts},
    ui::{Empty, Fields, Flag, Listing, Table, Text, code_or_label, day, download, form, selectable, selection_bar},
};

const PAGE_SIZE: usize = 50;
const COMMONEST_FIRST: &str = "-count";
const TARGETS: &str = "targets";

form! {
    struct InboxQuery {
        /// Lists the dismissed values in place of the open ones.
        dismissed: Flag = "dismissed",
        provider: Text = "provider",
        listing: Listing = "",
    }
}

pub async fn page(ctx: PageContext) -> Result<Response> {
    show(&ctx, InboxForm::default()).await
}

/// Those that fit the filters, in their order.
fn found(mut values: Vec<UnmappedValue>, query: &InboxQuery) -> Vec<UnmappedValue> {
    let (words, provider, dismissed) = (query.listing.words(), query.provider.optional(), query.dismissed.get());
    values.retain(|it| {
        it.dismissed == dismissed
            && provider.as_ref().is_none_or(|id| *id == it.provider_id)
            && (words.is_empty() || words.are_in(&format!("{} {}", it.value, it.label.as_deref().unwrap_or_default())))
    });
    query.listing.order(&mut values, COMMONEST_FIRST, |it| (it.label.as_ref().unwrap_or(&it.value), it.users));
    values
}

fn export(values: Vec<UnmappedValue>) -> Result<Response> {
    let row = |it: UnmappedValue| {
        let first_seen = spreadsheet::time(it.first_seen_at);
        vec![it.value, it.label.unwrap_or_default(), it.claim_path, it.provider_id, it.users.to_string(), first_seen]
    };
    let columns = ["Value", "Label", "Claim", "Provider", "Users", "First seen (UTC)"];
    download("unmapped-values.csv", &columns, values.into_iter().map(row).collect())
}

async fn show(ctx: &PageContext, form: InboxForm) -> Result<Response> {
    let (query, all) = (ctx.request.query::<InboxQuery>(), mappings::unmapped(&ctx.app, &ctx.actor).await?);
    let dismissed = all.iter().filter(|value| value.dismissed).count();
    let (tabs, values, options) =
        (section_tabs(ctx, all.len() - dismissed), found(all, &query), Options::load(ctx).await?);
    if query.listing.export.get() {
        return export(values);
    }
    let (can_map, can_make_groups) = (ctx.can(permission::MAPPINGS_WRITE), ctx.can(permission::GROUPS_WRITE));
    let head = Head::new("Rules")
        .lead("People carry these values, and no rule looks for them. Choose what each should give.")
        .action(true, "Export CSV", query.listing.export_link(routes::INBOX), "")
        .status_of(&form);
    let body = move || {
        let (shown, pager) = query.listing.page_of(routes::INBOX, &values, (PAGE_SIZE, "value"));
        let list = List { form: &form, query: &query, providers: &options.providers, can_map, can_make_groups };
        let content = match shown {
            [] => (form.banner(), nothing(&query)).into_any(),
            _ => list.view(shown, values.len(), &options, pager),
        };
        let fields = (
            query.listing.field("Value or label"),
            query.provider.label("Provider").select(provider_choices(&options.providers)),
            query.dismissed.hidden(),
        );
        let other_view = match query.dismissed.get() {
            true => Some((routes::INBOX.to_owned(), "Back to the open values".to_owned())),
            false => (dismissed > 0).then(|| {
                let link = InboxQuery::default().link(routes::INBOX, |query| query.dismissed.set(true));
                (link, format!("Show {}", count(dismissed, "dismissed value")))
            }),
        };
        let other_view = other_view.map(|(address, label)| {
            view! {
                <p>
                    <a href=address>{label}</a>
                </p>
            }
        });
        (tabs(), query.filters(routes::INBOX, "Filter", fields), content, other_view).into_any()
    };
    ctx.show(head, body).await
}

fn nothing(query: &InboxQuery) -> AnyView {
    let (title, advice) = if query.listing.search.is_filled() || query.provider.is_filled() {
        ("No value fits", "Try fewer words, or clear the filters.")
    } else if query.dismissed.get() {
        ("No value is dismissed", "Those that you dismiss are listed here, and can be restored.")
    } else {
        (
            "Nothing to review",
            "When someone signs in with a group that no rule looks for, it shows up here. It grants nothing until you map it.",
        )
    };
    view! {
        <div class="card">
            <Empty title>{advice}</Empty>
        </div>
    }
    .into_any()
}

struct List<'a> {
    form: &'a InboxForm,
    query: &'a InboxQuery,
    providers: &'a [ProviderView],
    can_map: bool,
    can_make_groups: bool,
}

impl List<'_> {
    fn is_open(&self) -> bool {
        self.can_map && !self.query.dismissed.get()
    }

    fn view(&self, shown: &[UnmappedValue], total: usize, options: &Options, pager: AnyView) -> AnyView {
        let form = self.form;
        // The list may have changed since the form was sent, so what was typed goes by its value, not by its row.
        let mut typed =
            HashMap::<_, _>::from_iter(form.rows.filled().iter().map(|row| (row.key.get(), row.target.get())));
        typed.extend(form.adopt_one.optional().map(|key| (key, NEW_GROUP.to_owned())));
        for (index, value) in shown.iter().enumerate() {
            form.rows.row(index).target.set_optional(typed.get(&key(value)).map(String::as_str));
        }
        let rows = Vec::from_iter(shown.iter().enumerate().map(|(index, value)| self.row(index, value)));
        let columns: &[&str] =
            if self.is_open() { &["Value", "#Users", "Map to", "_Actions"] } else { &["Value", "#Users", "_Actions"] };
        let sorting = self.query.listing.sorting(routes::INBOX, COMMONEST_FIRST, ["Value", "Users"]);
        let (bar, targets) =
            (self.is_open().then(|| self.bar(total)), target_texts(options).filter(|_| self.is_open()));
        let content = view! {
            <div class="card">{bar} <Table class="steady inbox" columns rows sorting /> {pager}</div>
            <datalist id=TARGETS>
                {targets.map(|text| view! { <option value=text></option> }).collect_view()}
            </datalist>
        };
        let restorable = shown.iter().enumerate().filter(|(_, value)| self.can_map && value.dismissed);
        let row_forms = restorable.map(|(index, value)| self.restore_form(index, value));
        (form.post(self.returning(&self.query.url(routes::INBOX_MAP)), content), row_forms.collect_view()).into_any()
    }

    fn bar(&self, total: usize) -> AnyView {
        let form = self.form;
        let common =
            form.common_target.label("Group or role for the selected values").placeholder("Map the selected to…");
        let actions = (
            common.in_row(TARGETS, NEW_GROUP),
            self.can_make_groups.then(|| form.action.button(Action::MakeGroups, "button small", "Make each a group")),
            form.action.button(Action::Dismiss, "button small", "Dismiss selected"),
        );
        // It comes first, so that Enter presses it.
        let preview = form.action.button(Action::Preview, "button primary", "Preview");
        view! {
            <div class="selection with-button">
                {preview} {selection_bar(&form.all, (total, "value"), actions.into_any())}
            </div>
        }
        .into_any()
    }

    /// The list's own address, also when a form has led here.
    fn returning(&self, href: &str) -> String {
        Whereabouts::at(self.query.url(routes::INBOX)).returning(href)
    }

    /// Forms cannot be nested, so a row's button names one that comes after the list's.
    fn restore_form(&self, index: usize, value: &UnmappedValue) -> AnyView {
        let form = ValueForm::default();
        view! {
            <form id=format!("value-{index}") method="post" action=self.returning(routes::INBOX) hidden>
                {form.provider_id.hidden_with(&value.provider_id)}
                {form.claim_path.hidden_with(&value.claim_path)}
                {form.claim_value.hidden_with(&value.value)}
                {form.restore.hidden_with("on")}
            </form>
        }
        .into_any()
    }

    fn row(&self, index: usize, value: &UnmappedValue) -> Vec<AnyView> {
        let (name, row) = (value.label.as_ref().unwrap_or(&value.value), self.form.rows.row(index));
        let provider = self.providers.iter().find(|it| it.settings.id == value.provider_id).map(|it| &it.settings.name);
        let about = view! {
            {code_or_label(&value.value, value.label.clone())}
            <p class="hint">
                {format!("In {} at {}, since ", value.claim_path, provider.unwrap_or(&value.provider_id))}
                {day(value.first_seen_at)}
            </p>
        };
        let page = self.returning(&value_link(&provider_value(value)));
        let users = view! {
            <a href=page aria-label=format!("{} with {name}", count(value.users, "user"))>
                {value.users}
            </a>
        };
        if !self.is_open() {
            return vec![
                about.into_any(),
                users.into_any(),
                self.can_map.then(|| self.actions(index, value)).into_any(),
            ];
        }
        let target =
            row.target.label(&format!("Target for {name}")).placeholder("Group or role").in_row(TARGETS, NEW_GROUP);
        vec![
            selectable(&self.form.selected, &key(value), name, false, about.into_any()),
            users.into_any(),
            (row.key.hidden_with(&key(value)), target).into_any(),
            self.actions(index, value),
        ]
    }

    fn actions(&self, index: usize, value: &UnmappedValue) -> AnyView {
        if value.dismissed {
            return view! {
                <button class="button small quiet" form=format!("value-{index}")>
                    "Restore"
                </button>
            }
            .into_any();
        }
        let button = |field: &Text, label: &'static str| field.button(&key(value), "button small quiet", label);
        let link = |label: &'static str, href: String| {
            view! {
                <a class="button small quiet" href=self.returning(&href)>
                    {label}
                </a>
            }
        };
        let labelling = label_link(&value.provider_id, &value.claim_path, &value.value, value.label.as_deref());
        let can_adopt = self.can_make_groups && value.names_a_group();
        view! {
            <div class="actions">
                {can_adopt.then(|| button(&self.form.adopt_one, "Make it a group"))}
                {link("Editor…", editor_link(&provider_value(value)))} {link("Label…", labelling)}
                {button(&self.form.dismiss_one, "Dismiss")}
            </div>
        }
        .into_any()
    }
}
