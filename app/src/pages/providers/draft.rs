//! What the provider's form would save, and its impact.

use leptos::prelude::*;
use rolecall_server::{
    Result,
    changes::Draft,
    providers::{self, Preset, ProviderInput},
};

use super::{
    add,
    settings::{self, ProviderForm},
};
use crate::{
    islands::{LiveForm, Region},
    pages::changes::Preview,
    shell::PageContext,
    ui::{Callout, Tone},
};

/// A live update is not sent the secret, and nobody's access depends on it.
const STAND_IN_SECRET: &str = "only for the preview";

pub(super) fn to_save(form: &ProviderForm) -> Result<Draft<'static>> {
    draft(form, form.client_secret.optional())
}

fn draft(form: &ProviderForm, secret: Option<String>) -> Result<Draft<'static>> {
    let editing = form.preview.editing.optional();
    let preset = Preset::find(&form.preset.get()).unwrap_or_else(Preset::generic);
    let mut fields = match editing {
        Some(_) => settings::read(form, &settings::ALL)?,
        None => settings::read(form, &add::sections_shown(preset))?,
    };
    if editing.is_none() {
        fields.insert(form.preset.name().into(), preset.id.as_str().into());
    }
    fields.insert(form.client_secret.name().into(), secret.into());
    let input = ProviderInput::from_json(fields.into(), Some(&editing.clone().unwrap_or_else(|| form.id.trimmed())))?;
    Ok(providers::saving(editing.as_deref(), input))
}

pub(super) async fn preview(ctx: &PageContext, form: &ProviderForm) -> Result<Option<Preview>> {
    Preview::if_editable(ctx, &form.preview, draft(form, Some(STAND_IN_SECRET.into()))).await
}

pub(super) fn impact(form: &ProviderForm, preview: Option<Preview>) -> AnyView {
    let reminder = "Enter the client secret again: it is never sent back to your browser.";
    let reminder = form.client_secret.is_filled().then(|| view! { <Callout tone=Tone::Warning>{reminder}</Callout> });
    (preview.map(|preview| preview.section(&form.preview, LiveForm::Provider)), reminder).into_any()
}

pub async fn refresh(ctx: &PageContext, form: ProviderForm) -> Result<Vec<Region>> {
    let preview = preview(ctx, &form).await?;
    let mut regions = vec![Preview::region(ctx, || preview.map(|it| it.panel(&form.preview)).into_any())];
    if !form.preview.editing.is_filled() {
        regions.push(ctx.region("redirect-uri", || add::redirect_address(ctx, &form).into_any()));
    }
    Ok(regions)
}
