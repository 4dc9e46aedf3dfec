//! The audit log as a file, streamed in batches so that its size does not matter.

use futures_util::{Stream, StreamExt, stream};
use serde::Deserialize;
use serde_json::Value;
use tracing::instrument;

use super::Filter;
use crate::{
    model::Event,
    runtime::{Actor, Rolecall},
    storage,
    support::{Result, spreadsheet},
};

const BATCH: usize = 500;
const COLUMNS: [&str; 16] = [
    "seq",
    "at",
    "type",
    "actorType",
    "actorId",
    "actor",
    "userId",
    "user",
    "issuer",
    "targetType",
    "targetId",
    "target",
    "before",
    "after",
    "cause",
    "hash",
];

#[derive(Debug, Clone, Copy, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Format {
    Csv,
    Jsonl,
}

/// The events that match and exist now, oldest first.
#[instrument(name = "audit.export", level = "debug", skip_all)]
pub async fn export(
    app: &Rolecall,
    actor: &Actor,
    filter: &Filter,
    format: Format,
) -> Result<impl Stream<Item = Result<Vec<u8>>> + Send + use<>> {
    let selection = filter.selection(app.read_as(actor).await?.directory())?;
    let mut conn = app.db.conn().await?;
    let (floor, last) = (storage::state::floor(&mut conn).await?.seq, storage::state::read(&mut conn).await?.head.seq);
    let job = (app.clone(), selection, app.settings.progress.begin("Exporting events", last - floor));
    let batches = stream::try_unfold((job, 0), move |(job, after)| async move {
        let (app, selection, reached) = &job;
        let rows = storage::audit::oldest_first(&mut app.db.conn().await?, selection, (after, last), BATCH).await?;
        let Some(after) = rows.last().map(|row| row.seq) else { return Ok(None) };
        reached((after - floor).unsigned_abs());
        let events = rows.into_iter().map(Event::from_row).collect::<Result<Vec<_>>>()?;
        Ok(Some((encode(&events, format)?, (job, after))))
    });
    let header = match format {
        Format::Csv => Some(spreadsheet::header(&COLUMNS)),
        Format::Jsonl => None,
    };
    Ok(stream::iter(header).chain(batches))
}

fn encode(events: &[Event], format: Format) -> Result<Vec<u8>> {
    match format {
        Format::Csv => spreadsheet::report_rows(events.iter().map(cells).collect::<Result<Vec<_>>>()?),
        Format::Jsonl => {
            let lines = events.iter().map(|event| Ok(serde_json::to_string(event)? + "\n"));
            lines.collect::<Result<String>>().map(String::into_bytes)
        }
    }
}

fn cells(event: &Event) -> Result<Vec<String>> {
    const POINTERS: [&str; COLUMNS.len()] = [
        "/seq",
        "/at",
        "/type",
        "/actor/type",
        "/actor/id",
        "/actor/name",
        "/userId",
        "/userName",
        "/issuer",
        "/target/type",
        "/target/id",
        "/target/name",
        "/before",
        "/after",
        "/cause",
        "/hash",
    ];
    let json = serde_json::to_value(event)?;
    let cell = |pointer: &&str| match json.pointer(pointer) {
        None | Some(Value::Null) => String::new(),
        Some(Value::String(text)) => text.clone(),
        Some(other) => other.to_string(),
    };
    Ok(POINTERS.iter().map(cell).collect())
}
