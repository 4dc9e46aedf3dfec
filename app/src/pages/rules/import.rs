//! Importing rules from a CSV file: choose it, look at what it would change, then import.

use axum::{
    extract::{DefaultBodyLimit, Multipart},
    http::StatusCode,
    response::Response,
};
use base64::{Engine, prelude::BASE64_STANDARD};
use leptos::prelude::*;
use rolecall_engine::{permission, text::count};
use rolecall_server::{
    Error, Result,
    changes::Safeguards,
    policy::{self, Job, MAX_FILE_BYTES, Outcome},
};

use crate::{
    pages::changes::{PEOPLE_SHOWN, PreviewFields, edit_list, impact_view},
    routes,
    shell::{Head, PageContext},
    ui::{Card, Choices, Done, Fields, File, Form, Text, form, muted, submit},
};

pub(super) const ENCODINGS: [(&str, &str); 7] = [
    ("", "UTF-8 or UTF-16"),
    ("windows-1252", "Western European (Windows-1252)"),
    ("windows-1250", "Central European (Windows-1250)"),
    ("windows-1251", "Cyrillic (Windows-1251)"),
    ("shift_jis", "Japanese (Shift JIS)"),
    ("gbk", "Chinese (GBK)"),
    ("euc-kr", "Korean (EUC-KR)"),
];

form! {
    struct ImportForm {
        file: File = "file",
        file_name: Text = "fileName",
        /// The file as base64, whether it was just chosen or is coming back from the preview.
        content: Text = "content",
        encoding: Text = "encoding",
        preview: PreviewFields = "",
    }
}

/// The file comes back from the preview as base64, which is a third longer.
pub fn body_limit() -> DefaultBodyLimit {
    DefaultBodyLimit::max(MAX_FILE_BYTES / 2 * 3)
}

pub async fn open(ctx: PageContext) -> Result<Response> {
    choose(&ctx, ImportForm::default()).await
}

/// Fills the form from an upload. `on_file` gets the file's name and content.
pub(super) async fn read_upload(form: &Form, parts: Multipart, on_file: impl Fn(&str, &[u8])) -> Result<()> {
    form.read_multipart(parts, on_file).await.map_err(|error| match error.status() {
        StatusCode::PAYLOAD_TOO_LARGE => Error::TooLarge("The file is larger than the limit of 32 MiB.".into()),
        _ => Error::Malformed("The upload could not be read.".into()),
    })
}

pub async fn submit_file(ctx: PageContext, parts: Multipart) -> Result<Response> {
    let form = ImportForm::default();
    let keep_file = |name: &str, bytes: &[u8]| {
        form.file_name.set(name);
        form.content.set(&BASE64_STANDARD.encode(bytes));
    };
    read_upload(&form, parts, keep_file).await?;
    let run = async |form: &ImportForm, job: Job| {
        let bytes = BASE64_STANDARD.decode(form.content.get()).ok().filter(|bytes| !bytes.is_empty());
        let bytes = bytes.ok_or_else(|| form.file.invalid("has to be chosen, and not be empty"))?;
        let document = policy::read_csv(&form.file_name.get(), &bytes, form.encoding.optional().as_deref())?;
        policy::run_lazily(&ctx.app, &ctx.actor, &document, job).await
    };
    if form.preview.previewed.is_filled() {
        let Safeguards { previewed, lockout, .. } = form.preview.safeguards();
        match run(&form, Job { previewed, lockout, ..Job::default() }).await {
            Ok(_) => return Ok(Done::Applied.at(routes::RULES)),
            Err(error) => form.preview.refuse(&ctx, error)?,
        }
    }
    match run(&form, Job { dry_run: Some(PEOPLE_SHOWN), ..Job::default() }).await {
        Ok(outcome) => preview(&ctx, form, outcome).await,
        Err(error) => choose(&ctx, form.failed(error)?).await,
    }
}

async fn choose(ctx: &PageContext, form: ImportForm) -> Result<Response> {
    let form = form.editable_if(ctx.can(permission::MAPPINGS_WRITE));
    let head = Head::new("Import rules")
        .under("Rules", routes::RULES)
        .lead("You see what would change before anything does.")
        .status_of(&form);
    let body = move || {
        let hint = "Its columns are a rule’s fields: at least `claimPath`, `claimValue`, `targetType` and `targetId`. An export shows them all.";
        let fields = (
            form.file.label("CSV file").hint(hint).file(),
            form.encoding.label("Encoding").select(Choices::of(ENCODINGS)),
        );
        view! {
            <div class="card narrow">
                {form.upload(routes::RULE_IMPORT, (fields, submit(&form, "Preview")))}
            </div>
        }
        .into_any()
    };
    ctx.show(head, body).await
}

async fn preview(ctx: &PageContext, form: ImportForm, outcome: Outcome) -> Result<Response> {
    let (total, impact) = (outcome.change_count(), outcome.impact);
    let changes = impact.as_ref().map(|it| it.edits.clone()).unwrap_or_default();
    let head = Head::new(format!("Import {}", form.file_name.get()))
        .under("Choose another file", routes::RULE_IMPORT)
        .lead("Nothing has been saved yet.")
        .status_of(&form);
    let body = move || {
        let title = format!("{} to add or change", count(total, "rule"));
        let rules = match total {
            0 => muted("Every rule in the file exists already."),
            total => edit_list(&changes, total),
        };
        let (impact, button) = (
            impact.map(|impact| impact_view(&impact, &form.preview)),
            (!changes.is_empty()).then(|| submit(&form, "Import")),
        );
        let carried = (form.file_name.hidden(), form.encoding.hidden(), form.content.hidden());
        form.upload(
            routes::RULE_IMPORT,
            view! {
                {carried}
                <div class="split">
                    <Card title>{rules}</Card>
                    <Card title="Impact">{impact} {button}</Card>
                </div>
            },
        )
    };
    ctx.show(head, body).await
}
