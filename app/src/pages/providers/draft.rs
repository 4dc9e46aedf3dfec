//! What the provider's form would save, and its impact.

use leptos::prelude::*;
use rolecall_server::{
    Result,
    changes::{Applied, Draft},
    providers::{self, Preset, ProviderInput, TypedCredentials},
};

use super::{
    add,
    settings::{self, ProviderForm},
};
use crate::{
    islands::{LiveForm, Region},
    pages::changes::Preview,
    shell::PageContext,
    ui::Done,
};

/// Saves it, unless the provider calls itself by another issuer. `None` if it was not saved: the form then says why.
pub(super) async fn save(ctx: &PageContext, form: &ProviderForm) -> Result<Option<(Applied, Option<Done>)>> {
    let (id, mut is_confirmed) = (form.preview.editing.optional(), true);
    let draft = async {
        let input = input(form)?;
        is_confirmed = providers::confirm_issuer(&ctx.app, &ctx.actor, id.as_deref(), &input).await?;
        Ok::<Draft, _>(providers::saving(id.as_deref(), input))
    };
    let applied = form.preview.submit(ctx, draft.await).await?;
    Ok(applied.map(|applied| (applied, (!is_confirmed).then_some(Done::SavedUnconfirmed))))
}

/// Fills an empty secret or key with the one that was typed before the form was last shown.
pub(super) fn recall_credentials(ctx: &PageContext, form: &ProviderForm) {
    let typed = TypedCredentials::open(&ctx.app, &ctx.actor, &form.typed.get()).unwrap_or_default();
    let key = typed.key.filter(|_| form.client_auth.get() == "private_key_jwt");
    for (field, earlier) in [(&form.client_secret, typed.secret), (&form.client_key, key)] {
        field.set_optional(field.optional().or(earlier).as_deref());
    }
}

/// For a form that is about to be shown again.
pub(super) fn seal_credentials(ctx: &PageContext, form: &ProviderForm) -> Result<()> {
    let [secret, key] = [&form.client_secret, &form.client_key].map(|it| it.optional().filter(|_| !it.has_error()));
    let typed = (secret.is_some() || key.is_some()).then_some(TypedCredentials { secret, key });
    form.typed.set_optional(typed.map(|typed| typed.seal(&ctx.app, &ctx.actor)).transpose()?.as_deref());
    Ok(())
}

pub(super) fn input(form: &ProviderForm) -> Result<ProviderInput> {
    let editing = form.preview.editing.optional();
    let preset = Preset::find(&form.preset.get()).unwrap_or_else(Preset::generic);
    let mut fields = match editing {
        Some(_) => settings::read(form, &settings::ALL)?,
        None => settings::read(form, &add::sections_shown(preset))?,
    };
    if editing.is_none() {
        fields.insert(form.preset.name().into(), preset.id.as_str().into());
    }
    ProviderInput::from_json(fields.into(), Some(&editing.unwrap_or_else(|| form.id.trimmed())))
}

/// A live update is not sent the secret or the key, and nobody's access depends on them.
pub(super) async fn preview(ctx: &PageContext, form: &ProviderForm) -> Result<Option<Preview>> {
    let draft = |input: ProviderInput| {
        providers::saving(form.preview.editing.optional().as_deref(), input.assuming_credentials())
    };
    Preview::if_editable(ctx, &form.preview, input(form).map(draft)).await
}

pub(super) fn impact(form: &ProviderForm, preview: Option<Preview>) -> AnyView {
    (form.typed.hidden(), preview.map(|preview| preview.section(&form.preview, LiveForm::Provider))).into_any()
}

pub async fn refresh(ctx: &PageContext, form: ProviderForm) -> Result<Vec<Region>> {
    let preview = preview(ctx, &form).await?;
    let mut regions = vec![Preview::region(ctx, || preview.map(|it| it.panel(&form.preview)).into_any())];
    if !form.preview.editing.is_filled() {
        regions.push(ctx.region("redirect-uri", || add::redirect_address(ctx, &form).into_any()));
    }
    Ok(regions)
}
