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

pub(super) fn to_save(form: &ProviderForm) -> Result<Draft<'static>> {
    Ok(providers::saving(form.preview.editing.optional().as_deref(), input(form)?))
}

fn input(form: &ProviderForm) -> Result<ProviderInput> {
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
    let typed = [(&form.client_key, "private key"), (&form.client_secret, "client secret")];
    let reminder = typed.into_iter().find(|(field, _)| field.is_filled()).map(|(_, name)| {
        view! {
            <Callout tone=Tone::Warning>
                {format!("Enter the {name} again: it is never sent back to your browser.")}
            </Callout>
        }
    });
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
