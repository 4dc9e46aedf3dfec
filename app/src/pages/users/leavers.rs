//! Those whom their provider has not confirmed for a long time, and disabling many of them at once.

use axum::response::Response;
use chrono::TimeDelta;
use leptos::prelude::*;
use rolecall_engine::{Timestamp, permission, text::count};
use rolecall_server::{
    Result, providers,
    users::{self, Leavers, Search, UserView},
};

use super::{COLUMNS, name, row, section_tabs};
use crate::{
    pages::{
        changes::{PreviewFields, Proposal},
        providers::provider_choices,
    },
    routes,
    shell::{Head, PageContext},
    ui::{Confirmation, Empty, Fields, Flag, List, Number, Table, Text, form, pager, selectable, selection_bar},
};

/// For this list, and for a new provider's `maxClaimAgeDays`.
pub const SUGGESTED_DAYS: u32 = 90;

form! {
    struct LeaversQuery {
        days: Number<u32> = "days",
        provider: Text = "provider",
        after: Text = "after",
        users: List = "user",
        /// Everyone who fits, on any page, in place of those who are ticked.
        all: Flag = "all",
    }
}

impl LeaversQuery {
    fn of(ctx: &PageContext) -> Self {
        let query: Self = ctx.request.query();
        if !query.days.is_filled() {
            query.days.set(SUGGESTED_DAYS);
        }
        query
    }

    fn cutoff(&self, now: Timestamp) -> Result<Timestamp> {
        match self.days.required()? {
            days @ 1..=3650 => Ok(now - TimeDelta::days(days.into())),
            _ => Err(self.days.invalid("must be from 1 to 3,650")),
        }
    }
}

pub async fn list(ctx: PageContext) -> Result<Response> {
    let (PageContext { app, actor, request }, query) = (&ctx, LeaversQuery::of(&ctx));
    let found = async {
        let search = Search {
            provider_id: query.provider.optional(),
            confirmed_before: Some(query.cutoff(request.now)?),
            disabled: Some(false),
            after: query.after.optional(),
            limit: Some(50),
            ..Search::default()
        };
        Ok((users::list(app, actor, &search).await?, users::count(app, actor, &search).await?))
    };
    let found = match found.await {
        Ok(found) => Some(found),
        Err(error) => query.keep_error(error).map(|()| None)?,
    };
    let (providers, editable) = (providers::list(app, actor).await?, ctx.can(permission::USERS_WRITE));
    let lead = "Those with no sign-in, recheck or push for a while. They may have left.";
    let head = Head::new("Users").lead(lead).status_of(&query);
    let body = move || {
        let fields = (
            query.days.label("Not confirmed for, in days").number(),
            query.provider.label("Provider").select(provider_choices(&providers)),
        );
        let list = found.map(|(page, total)| {
            if total == 0 {
                let about = "Everyone who is not disabled has been confirmed in that time.";
                return view! {
                    <div class="card">
                        <Empty title="Nobody">{about}</Empty>
                    </div>
                }
                .into_any();
            }
            let first_cell = |user: &UserView| match editable {
                true => selectable(&query.users, &user.id, user.display_name(), false, name(user)),
                false => name(user),
            };
            let rows = Vec::from_iter(page.items.iter().map(|user| row(user, first_cell(user), &providers)));
            let button = view! { <button class="button small danger">"Disable…"</button> };
            let carried = (query.days.hidden(), query.provider.hidden());
            let bar = editable.then(|| selection_bar(&query.all, (total, "user"), (carried, button).into_any()));
            let first = query.after.is_filled().then(|| query.link(routes::LEAVERS, |query| query.after.clear()));
            let next = page.next.as_deref().map(|cursor| query.link(routes::LEAVERS, |query| query.after.set(cursor)));
            view! {
                <form class="card" method="get" action=routes::LEAVERS_DISABLE>
                    {bar}
                    <Table class="steady" columns=COLUMNS rows />
                    {pager(count(total, "user"), [("First page", first), ("Next", next)])}
                </form>
            }
            .into_any()
        });
        (section_tabs(routes::LEAVERS), query.filters(routes::LEAVERS, "Filter", fields), list).into_any()
    };
    ctx.show(head, body).await
}

fn proposal(ctx: &PageContext) -> Result<Proposal> {
    let query = LeaversQuery::of(ctx);
    let user_ids = (!query.all.get()).then(|| query.users.get());
    let whom = user_ids.as_ref().map_or("everyone".to_owned(), |ids| count(ids.len(), "user"));
    let leavers =
        Leavers { confirmed_before: query.cutoff(ctx.request.now)?, provider_id: query.provider.optional(), user_ids };
    let confirmation = Confirmation {
        title: format!("Disable {whom} not confirmed for {}?", count(query.days.required()?, "day")),
        consequence: "They cannot sign in and hold nothing, not even what admins gave them, until you enable them again. API tokens that they made go on working.".into(),
        button: "Disable users",
        back: query.link(routes::LEAVERS, |it| it.keep_only(&[&it.days, &it.provider])),
        permission: permission::USERS_WRITE,
    };
    Ok(Proposal::new(confirmation, users::disabling_leavers(leavers)))
}

pub async fn ask(ctx: PageContext) -> Result<Response> {
    proposal(&ctx)?.ask(&ctx).await
}

pub async fn disable(ctx: PageContext, form: PreviewFields) -> Result<Response> {
    proposal(&ctx)?.perform(&ctx, form).await
}
