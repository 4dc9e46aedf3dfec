//! Labels: the list, typing one in, and importing a provider's list of groups.

use std::sync::OnceLock;

use axum::{extract::Multipart, response::Response};
use leptos::prelude::*;
use rolecall_engine::{permission, text::count};
use rolecall_server::{
    Result,
    labels::{self, Import, Imported, Label, LabelInput, LabelSource, Search},
    mappings,
    providers::{self, ProviderView},
};

use super::{
    import::{ENCODINGS, read_upload},
    list::section_tabs,
    rules_link,
};
use crate::{
    pages::providers::provider_choices,
    routes,
    shell::{Head, PageContext, Whereabouts},
    ui::{
        Callout, Choices, Done, Empty, Fields, File, Listing, Table, Text, Tone, code_or_label, download, form, muted,
        submit,
    },
};

const PAGE_SIZE: usize = 50;

form! {
    struct LabelsQuery {
        listing: Listing = "",
        provider: Text = "provider",
    }
}

form! {
    pub struct LabelForm {
        provider_id: Text = "providerId",
        claim_path: Text = "claimPath",
        value: Text = "value",
        label: Text = "label",
        file: File = "file",
        encoding: Text = "encoding",
    }
}

pub fn label_link(provider_id: &str, claim_path: &str, value: &str, label: Option<&str>) -> String {
    LabelForm::default().link(routes::LABEL_EDIT, |form| {
        form.provider_id.set(provider_id);
        form.claim_path.set(claim_path);
        form.value.set(value);
        form.label.set_optional(label);
    })
}

pub async fn list(ctx: PageContext) -> Result<Response> {
    let (PageContext { app, actor, request }, editable) = (&ctx, ctx.can(permission::MAPPINGS_WRITE));
    let query: LabelsQuery = request.query();
    let search =
        Search { q: query.listing.search.optional(), provider_id: query.provider.optional(), claim_path: None };
    let (found, providers) = (labels::list(app, actor, &search).await?, providers::list(app, actor).await?);
    if query.listing.export.get() {
        let row = |it: Label| vec![it.label, it.value, it.claim_path, it.provider_id];
        return download(
            "labels.csv",
            &["displayName", "id", "Claim", "Provider"],
            found.into_iter().map(row).collect(),
        );
    }
    let tabs =
        section_tabs(&ctx, mappings::unmapped(app, actor).await?.iter().filter(|value| !value.dismissed).count());
    let head = Head::new("Rules")
        .lead("A label is shown and searched in place of a value such as a group’s object id. No rule matches a label.")
        .action(true, "Export CSV", query.listing.export_link(routes::LABELS), "")
        .action(editable, "Import", routes::LABEL_IMPORT, "")
        .action(editable, "Add label", routes::LABEL_EDIT, "primary");
    let body = move || {
        let (shown, pager) = query.listing.page_of(routes::LABELS, &found, (PAGE_SIZE, "label"));
        let rows = Vec::from_iter(shown.iter().map(|it| row(it, &providers, editable)));
        let list = match (rows.is_empty(), query.has_values()) {
            (true, true) => {
                view! { <Empty title="No label fits">"Try fewer words, or clear the filters."</Empty> }.into_any()
            }
            (true, false) => {
                let how = "Import the list of groups that Entra lets you download, or type one in. Groups that are pushed through SCIM bring their own.";
                view! { <Empty title="No labels yet">{how}</Empty> }.into_any()
            }
            (false, _) => view! {
                <Table
                    class="steady"
                    columns=&["Label", "Value", "=Claim", "=Provider", "=From", "_Actions"]
                    rows
                />
                {pager}
            }
            .into_any(),
        };
        let fields = (
            query.listing.field("Label or value"),
            query.provider.label("Provider").select(provider_choices(&providers)),
        );
        (tabs(), query.filters(routes::LABELS, "Filter", fields), view! { <div class="card">{list}</div> }).into_any()
    };
    ctx.show(head, body).await
}

fn row(label: &Label, providers: &[ProviderView], editable: bool) -> Vec<AnyView> {
    let Label { provider_id, claim_path, value, label, source } = label;
    let provider = providers.iter().find(|it| it.settings.id == *provider_id).map(|it| it.settings.name.clone());
    let source = match source {
        LabelSource::Typed => "An admin",
        LabelSource::File => "A file",
        LabelSource::Scim => "SCIM",
    };
    let link = |href: String, text: &'static str| {
        view! {
            <a class="button small quiet" href=href>
                {text}
            </a>
        }
    };
    let edit = editable.then(|| {
        link(Whereabouts::current().keeping_filters(&label_link(provider_id, claim_path, value, Some(label))), "Edit")
    });
    vec![
        view! { <bdi class="name">{label.clone()}</bdi> }.into_any(),
        code_or_label(value, None),
        claim_path.clone().into_any(),
        provider.into_any(),
        muted(source),
        (link(rules_link(|query| query.search.set(value)), "Rules"), edit).into_any(),
    ]
}

/// The provider and the claim, which both forms ask for.
fn place_fields(form: &LabelForm, providers: &[ProviderView]) -> AnyView {
    let likeliest = providers.iter().find(|it| it.settings.preset == "entra");
    if let Some(provider) = likeliest.filter(|_| !form.provider_id.is_filled()) {
        form.provider_id.set(&provider.settings.id);
    }
    if !form.claim_path.is_filled() && !form.has_failed() {
        form.claim_path.set("groups");
    }
    let providers = Choices::of(providers.iter().map(|it| (&*it.settings.id, &*it.settings.name)));
    let fields =
        (form.provider_id.label("Provider").select(providers), form.claim_path.label("Claim path").code().text());
    view! { <div class="fields">{fields}</div> }.into_any()
}

pub async fn edit(ctx: PageContext) -> Result<Response> {
    show_form(&ctx, ctx.request.query()).await
}

pub async fn save(ctx: PageContext, form: LabelForm) -> Result<Response> {
    let (provider_id, claim_path) = (form.provider_id.get(), form.claim_path.get());
    let input = LabelInput { provider_id, claim_path, value: form.value.get(), label: form.label.optional() };
    match labels::put(&ctx.app, &ctx.actor, input).await {
        Ok(()) => Ok(Done::Saved.at(&ctx.request.back_or(routes::LABELS))),
        Err(error) => show_form(&ctx, form.failed(error)?).await,
    }
}

async fn show_form(ctx: &PageContext, form: LabelForm) -> Result<Response> {
    let (form, providers) =
        (form.editable_if(ctx.can(permission::MAPPINGS_WRITE)), providers::list(&ctx.app, &ctx.actor).await?);
    let head = Head::new("Label a value").under("Labels", routes::LABELS).status_of(&form);
    let body = move || {
        let fields = (
            place_fields(&form, &providers),
            form.value.label("Claim value").code().text(),
            form.label.label("Label").hint("No import or push replaces it. Leave it empty to remove the label.").text(),
            submit(&form, "Save label"),
        );
        view! { <div class="card narrow">{form.post(routes::LABEL_EDIT, fields)}</div> }.into_any()
    };
    ctx.show(head, body).await
}

pub async fn choose_file(ctx: PageContext) -> Result<Response> {
    show_import(&ctx, LabelForm::default(), None).await
}

pub async fn import(ctx: PageContext, parts: Multipart) -> Result<Response> {
    let (form, file) = (LabelForm::default(), OnceLock::new());
    read_upload(&form, parts, |name, bytes| _ = file.set((name.to_owned(), bytes.to_vec()))).await?;
    let import = Import {
        provider_id: form.provider_id.get(),
        claim_path: Some(form.claim_path.get()),
        encoding: form.encoding.optional(),
    };
    let outcome = match file.get().filter(|(_, bytes)| !bytes.is_empty()) {
        Some((name, bytes)) => labels::import(&ctx.app, &ctx.actor, (name, bytes), &import).await,
        None => Err(form.file.invalid("has to be chosen, and not be empty")),
    };
    match outcome {
        Ok(imported) => show_import(&ctx, form, Some(imported)).await,
        Err(error) => show_import(&ctx, form.failed(error)?, None).await,
    }
}

async fn show_import(ctx: &PageContext, form: LabelForm, imported: Option<Imported>) -> Result<Response> {
    let (form, providers) =
        (form.editable_if(ctx.can(permission::MAPPINGS_WRITE)), providers::list(&ctx.app, &ctx.actor).await?);
    let head = Head::new("Import labels")
        .under("Labels", routes::LABELS)
        .lead("Labels change nobody’s access.")
        .status_of(&form);
    let body = move || {
        let report = imported.map(|Imported { added, changed, unchanged, kept_as_typed }| {
            let mut text =
                format!("Added {}, changed {changed} and left {unchanged} as they were. ", count(added, "label"));
            if kept_as_typed > 0 {
                text += &format!("Kept {} that an admin had typed. ", count(kept_as_typed, "label"));
            }
            view! {
                <div role="status" class="narrow">
                    <Callout tone=Tone::Good>{text} <a href=routes::LABELS>"See the labels"</a></Callout>
                </div>
            }
        });
        let hint = "In the Entra admin centre: Groups, All groups, Download groups. Any file with the columns `id` and `displayName` will do.";
        let fields = (
            place_fields(&form, &providers),
            form.file.label("CSV file").hint(hint).file(),
            form.encoding.label("Encoding").select(Choices::of(ENCODINGS)),
            submit(&form, "Import"),
        );
        (report, view! { <div class="card narrow">{form.upload(routes::LABEL_IMPORT, fields)}</div> }).into_any()
    };
    ctx.show(head, body).await
}
