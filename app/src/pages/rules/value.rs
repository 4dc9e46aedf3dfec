//! One value of a claim: what it leads to, and who carries it.

use axum::response::Response;
use leptos::prelude::*;
use rolecall_engine::{permission, text::count};
use rolecall_server::{
    Result,
    explore::{self, ProviderValue, Thing},
    providers,
};

use super::{labels::label_link, new_rule_link};
use crate::{
    pages::{
        map,
        roles::{RULES_SHOWN, rule_lines},
        users,
    },
    routes,
    shell::{Head, PageContext},
    ui::{Card, Empty, Facts, Fields, Sorting, Text, code_or_label, fact, folded_rows, form, pager},
};

form! {
    struct ValueQuery {
        provider_id: Text = "providerId",
        claim_path: Text = "claimPath",
        value: Text = "value",
        after: Text = "after",
    }
}

pub fn value_link(value: &ProviderValue) -> String {
    ValueQuery::default().link(routes::VALUE, |query| {
        query.provider_id.set(&value.provider_id);
        query.claim_path.set(&value.claim_path);
        query.value.set(&value.value);
    })
}

/// The editor, with a rule on this value.
pub(super) fn editor_link(value: &ProviderValue) -> String {
    new_rule_link(|rule| {
        rule.provider_id.set(&value.provider_id);
        rule.claim_path.set(&value.claim_path);
        rule.claim_value.set(&value.value);
    })
}

pub async fn page(ctx: PageContext) -> Result<Response> {
    let (PageContext { app, actor, request }, editable) = (&ctx, ctx.can(permission::MAPPINGS_WRITE));
    let query: ValueQuery = request.query();
    if !query.value.is_filled() {
        return super::inbox::page(ctx).await;
    }
    let value = ProviderValue {
        provider_id: query.provider_id.get(),
        claim_path: query.claim_path.get(),
        value: query.value.get(),
    };
    let (detail, providers) = (explore::value(app, actor, &value).await?, providers::list(app, actor).await?);
    let carriers = explore::carriers(app, actor, &value, query.after.optional().as_deref()).await?;
    let map = map::card(&ctx, &Thing::Value(value.clone())).await?;
    let labelling = label_link(&value.provider_id, &value.claim_path, &value.value, detail.label.as_deref());
    let head = Head::new(detail.label.as_ref().unwrap_or(&value.value))
        .under("Rules", routes::RULES)
        .lead("A value that a provider sends in people’s claims.")
        .action(editable, if detail.label.is_some() { "Edit label" } else { "Add label" }, labelling, "")
        .action(editable, "Add rule", editor_link(&value), "primary");
    let body = move || {
        let provider =
            providers.iter().find(|it| it.settings.id == value.provider_id).map(|it| it.settings.name.clone());
        let facts = (
            fact("Value", code_or_label(&value.value, None)),
            fact("Claim", code_or_label(&value.claim_path, None)),
            fact("Provider", provider),
            fact("Carried by", count(detail.users, "user")),
        );
        let rules = match detail.rules.as_slice() {
            [] => view! { <Empty title="No rule looks for it">"It gives nothing until one does."</Empty> }.into_any(),
            rules => folded_rows("", rule_lines(rules), (RULES_SHOWN, "rule")),
        };
        let people = match (carriers.users.as_slice(), &carriers.next) {
            ([], None) => view! { <Empty title="Nobody">"No further user’s stored claims have it."</Empty> }.into_any(),
            ([], Some(_)) => {
                view! { <Empty title="Nobody so far">"There are more users to look through."</Empty> }.into_any()
            }
            (found, _) => users::table(found, &providers, Sorting::default()),
        };
        let first = query.after.is_filled().then(|| value_link(&value));
        let next = carriers.next.as_deref().map(|cursor| query.after.link(routes::VALUE, cursor, &[]));
        let (map, pager) = (map(), pager(String::new(), [("First page", first), ("Next", next)]));
        view! {
            <div class="split even">
                <Card title="Details">
                    <Facts>{facts}</Facts>
                </Card>
                <Card title="Rules">{rules}</Card>
            </div>
            {map}
            <Card title="People who carry it">{people} {pager}</Card>
        }
        .into_any()
    };
    ctx.show(head, body).await
}
