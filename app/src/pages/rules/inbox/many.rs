//! Mapping or dismissing many values at once, with one preview.

use std::collections::BTreeSet;

use axum::response::Response;
use leptos::prelude::*;
use rolecall_engine::{
    TargetType,
    text::{count, name_key},
};
use rolecall_server::{
    Error, Result,
    explore::{ProviderValue, Thing},
    mappings::{self, Destination, Dismissal, UnmappedValue, ValueMapping},
};
use serde::{Deserialize, Serialize};

use super::{InboxQuery, ValueForm, adopt, found, show};
use crate::{
    pages::{
        changes::{Preview, PreviewFields, edit_list},
        rules::Options,
    },
    routes,
    shell::{Head, PageContext},
    ui::{Card, Choice, Done, Fields, Flag, List, Row, Rows, Text, form},
};

pub const NEW_GROUP: &str = "new group:";

#[derive(Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Action {
    /// Give each value its row's target, and each selected one without its own the common target.
    Preview,
    /// Likewise, but the selected ones each get a new group.
    MakeGroups,
    Dismiss,
}

form! {
    pub struct InboxForm {
        pub rows: Rows<ValueRow> = "values",
        /// By their keys.
        pub selected: List = "selected",
        /// Every value that fits the filters, on any page, in place of those that are ticked.
        pub all: Flag = "all",
        pub common_target: Text = "target",
        pub action: Choice<Action> = "action",
        /// The buttons in a row, with its key. They send the whole list, so that what is typed in other rows is kept.
        pub dismiss_one: Text = "dismiss",
        pub adopt_one: Text = "adopt",
        /// From the preview, with all that was chosen.
        back_to_list: Flag = "edit",
        preview: PreviewFields = "",
    }
}

form! {
    pub struct ValueRow {
        pub key: Text = "key",
        pub target: Text = "target",
    }
}

impl Row for ValueRow {
    fn is_blank(&self) -> bool {
        self.target.optional().is_none()
    }
}

pub fn provider_value(value: &UnmappedValue) -> ProviderValue {
    let UnmappedValue { provider_id, claim_path, value, .. } = value.clone();
    ProviderValue { provider_id, claim_path, value }
}

pub fn key(value: &UnmappedValue) -> String {
    Thing::Value(provider_value(value)).to_string()
}

/// What a target field offers. An organisation's own groups need the editor.
pub fn target_texts(options: &Options) -> impl Iterator<Item = String> {
    let groups =
        options.groups.iter().filter(|group| group.org.is_none()).map(|group| format!("group: {}", group.name));
    groups.chain(options.roles.iter().map(|role| format!("role: {}", role.name)))
}

/// One of [`target_texts`], a name that only one thing has, or [`NEW_GROUP`] and perhaps a name.
fn destination(field: &Text, options: &Options) -> Result<Destination> {
    let typed = field.trimmed();
    let after =
        |prefix: &str| typed.split_at_checked(prefix.len()).filter(|(start, _)| start.eq_ignore_ascii_case(prefix));
    if let Some((_, name)) = after(NEW_GROUP) {
        return Ok(Destination::NewGroup(Some(name.trim().to_owned()).filter(|name| !name.is_empty())));
    }
    let groups = options.groups.iter().filter(|it| it.org.is_none()).map(|it| (TargetType::Group, &it.id, &it.name));
    let all = groups.chain(options.roles.iter().map(|it| (TargetType::Role, &it.id, &it.name)));
    let wanted = [TargetType::Group, TargetType::Role]
        .map(|kind| name_key(after(&format!("{kind}:")).map_or(&*typed, |it| it.1)));
    let named = Vec::from_iter(all.filter(|(kind, _, name)| name_key(name) == wanted[*kind as usize]));
    match named.as_slice() {
        [(kind, id, _)] => Ok(Destination::Existing(*kind, (*id).clone())),
        [] => Err(field.invalid(&format!("names no group or role; to create it, write `{NEW_GROUP} {typed}`"))),
        _ => Err(field.invalid(&format!("names both a group and a role; write `group: {typed}` or `role: {typed}`"))),
    }
}

async fn selected(ctx: &PageContext, form: &InboxForm) -> Result<Vec<ProviderValue>> {
    if form.all.get() {
        let values = found(mappings::unmapped(&ctx.app, &ctx.actor).await?, &ctx.request.query());
        return Ok(values.iter().map(provider_value).collect());
    }
    form.selected.get().iter().map(|key| from_key(key)).collect()
}

fn from_key(key: &str) -> Result<ProviderValue> {
    match key.parse()? {
        Thing::Value(value) => Ok(value),
        _ => Err(Error::Malformed("The form names something that is not a claim’s value.".into())),
    }
}

async fn read(ctx: &PageContext, form: &InboxForm) -> Result<Vec<ValueMapping>> {
    let (options, mut chosen) = (Options::load(ctx).await?, Vec::new());
    for row in form.rows.filled() {
        chosen.push((from_key(&row.key.get())?, destination(&row.target, &options)?));
    }
    let own = BTreeSet::from_iter(chosen.iter().map(|(value, _)| value.clone()));
    let mut others = selected(ctx, form).await?;
    others.retain(|value| !own.contains(value));
    if !others.is_empty() {
        let common = match form.action.known() {
            Some(Action::MakeGroups) => Destination::NewGroup(None),
            _ if form.common_target.is_filled() => destination(&form.common_target, &options)?,
            _ => return Err(form.common_target.invalid("is empty; choose one, or untick the values that have none")),
        };
        chosen.extend(others.into_iter().map(|value| (value, common.clone())));
    }
    if chosen.is_empty() {
        return Err(Error::Conflict("Nothing is chosen. Give some values a group or role first.".into()));
    }
    let mapping = |(ProviderValue { provider_id, claim_path, value }, destination)| ValueMapping {
        provider_id,
        claim_path,
        value,
        destination,
    };
    Ok(chosen.into_iter().map(mapping).collect())
}

async fn dismiss(ctx: &PageContext, form: &InboxForm) -> Result<()> {
    let dismissal = |ProviderValue { provider_id, claim_path, value }| Dismissal {
        provider_id,
        claim_path,
        value,
        dismissed: true,
    };
    let values = match form.dismiss_one.optional() {
        Some(key) => vec![from_key(&key)?],
        None => selected(ctx, form).await?,
    };
    match Vec::from_iter(values.into_iter().map(dismissal)).as_slice() {
        [] => Err(Error::Conflict("No value is selected. Tick some first.".into())),
        values => mappings::dismiss_all(&ctx.app, &ctx.actor, values).await,
    }
}

/// The list's filters are in the query string.
pub async fn submit(ctx: PageContext, form: InboxForm) -> Result<Response> {
    let query: InboxQuery = ctx.request.query();
    let list = query.url(routes::INBOX);
    let is_dismissal = form.dismiss_one.is_filled() || form.action.known() == Some(Action::Dismiss);
    let has_choices = !form.rows.filled().is_empty();
    let values = match form.adopt_one.optional() {
        _ if form.back_to_list.get() => return show(&ctx, form).await,
        Some(key) if !has_choices => return adopt(ctx, ValueForm::of(&from_key(&key)?)).await,
        Some(_) => {
            form.notify("Its new group is filled in beside your other choices. None is saved until you preview them.");
            return show(&ctx, form).await;
        }
        None if is_dismissal => match dismiss(&ctx, &form).await {
            Ok(()) if has_choices => {
                form.all.clear();
                form.notify("Dismissed. What you chose for other values is still here, and not saved yet.");
                return show(&ctx, form).await;
            }
            Ok(()) => return Ok(Done::Dismissed.at(&list)),
            Err(error) => Err(error),
        },
        None => read(&ctx, &form).await,
    };
    let (total, draft) = match values {
        Ok(values) => (values.len(), mappings::mapping_values(values)),
        Err(error) => return show(&ctx, form.failed(error)?).await,
    };
    if form.preview.previewed.is_filled() {
        match form.preview.apply(&ctx, &draft).await {
            Ok(_) => return Ok(Done::Applied.at(&list)),
            Err(error) => form.preview.refuse(&ctx, error)?,
        }
    }
    let preview = Preview::of_draft(&ctx, &draft).await?;
    if let Err(error) = preview.outcome() {
        let error = Error::Conflict(error.to_string());
        return show(&ctx, form.failed(error)?).await;
    }
    let title = format!("Map {}", count(total, "value"));
    let head =
        Head::new(&title).under("Unmapped values", list).lead("Nothing has been saved yet. All are mapped, or none.");
    let head = head.status_of(&form);
    let body = move || {
        let edits = preview.outcome().ok().map(|impact| edit_list(&impact.edits, impact.edit_count));
        let (impact, save) = (
            preview.panel(&form.preview),
            preview.can_be_saved().then(|| view! { <button class="button primary">{title}</button> }),
        );
        let back = form.back_to_list.button("button", "Back to the list");
        let content = view! {
            {form.hidden_except(&[&form.preview.previewed, &form.preview.force])}
            <div class="split">
                <Card title="New rules and groups">{edits}</Card>
                <Card title="Impact">{impact} <div class="actions">{save} {back}</div></Card>
            </div>
        };
        form.post(query.url(routes::INBOX_MAP), content)
    };
    ctx.show(head, body).await
}
