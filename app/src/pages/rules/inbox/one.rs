//! What the buttons in one value's row do: dismiss it, or make it a group.

use axum::response::{IntoResponse, Redirect, Response};
use rolecall_engine::permission;
use rolecall_server::{
    Result,
    changes::{self, Impact},
    explore::ProviderValue,
    mappings::{self, Dismissal},
};

use super::show;
use crate::{
    pages::changes::{PreviewFields, Proposal},
    routes,
    shell::PageContext,
    ui::{Confirmation, Done, Fields, Flag, Text, form},
};

form! {
    /// The buttons in one value's row.
    pub struct ValueForm {
        pub provider_id: Text = "providerId",
        pub claim_path: Text = "claimPath",
        pub claim_value: Text = "claimValue",
        pub restore: Flag = "restore",
    }
}

impl ValueForm {
    pub fn of(value: &ProviderValue) -> Self {
        let form = Self::default();
        form.provider_id.set(&value.provider_id);
        form.claim_path.set(&value.claim_path);
        form.claim_value.set(&value.value);
        form
    }
}

fn dismissal(form: &ValueForm) -> Dismissal {
    Dismissal {
        provider_id: form.provider_id.get(),
        claim_path: form.claim_path.get(),
        value: form.claim_value.get(),
        dismissed: !form.restore.get(),
    }
}

pub async fn dismiss(ctx: PageContext, form: ValueForm) -> Result<Response> {
    match mappings::dismiss(&ctx.app, &ctx.actor, &dismissal(&form)).await {
        Ok(()) => Ok(if form.restore.get() { Done::Saved } else { Done::Dismissed }.at(routes::INBOX)),
        Err(error) => show(&ctx, form.failed(error)?.typed()).await,
    }
}

/// A new group with the value's name and no roles, and the rule that fills it. If that gives its members the group and
/// nothing else, one click is enough.
pub async fn adopt(ctx: PageContext, form: ValueForm) -> Result<Response> {
    let (query, previewed) = (ctx.request.query::<ValueForm>(), form.typed::<PreviewFields>());
    let is_confirmed = query.claim_value.is_filled();
    let Dismissal { provider_id, claim_path, value, .. } = dismissal(if is_confirmed { &query } else { &form });
    let draft = mappings::adopting(&provider_id, &claim_path, &value);
    if !is_confirmed {
        match changes::dry_run(&ctx.app, &ctx.actor, &draft, &changes::Safeguards::default(), 0).await {
            Ok(impact) if only_fills_its_group(&impact) => previewed.previewed.set(&impact.digest),
            Ok(_) => return Ok(Redirect::to(&form.url(routes::INBOX_ADOPT)).into_response()),
            Err(error) => return show(&ctx, form.failed(error)?.typed()).await,
        }
        return match previewed.submit(&ctx, Ok(draft)).await? {
            Some(_) => Ok(Done::Applied.at(routes::INBOX)),
            None => show(&ctx, form.typed()).await,
        };
    }
    adoption(&value, draft).perform(&ctx, previewed).await
}

fn only_fills_its_group(impact: &Impact) -> bool {
    let is_blocked = impact.lockout || !impact.guardrails.is_empty();
    impact.totals.len() <= 1 && impact.permission_totals.is_empty() && impact.users_let_in == 0 && !is_blocked
}

pub async fn ask_to_adopt(ctx: PageContext) -> Result<Response> {
    let Dismissal { provider_id, claim_path, value, .. } = dismissal(&ctx.request.query());
    adoption(&value, mappings::adopting(&provider_id, &claim_path, &value)).ask(&ctx).await
}

fn adoption(value: &str, draft: changes::Draft<'static>) -> Proposal {
    let confirmation = Confirmation {
        title: format!("Make {value} a group?"),
        consequence: "The group has no roles, but it does more than gather its members. See the impact below.".into(),
        button: "Make it a group",
        back: routes::INBOX.into(),
        permission: permission::MAPPINGS_WRITE,
    };
    Proposal::new(confirmation, draft)
}
