//! The list of users as a spreadsheet.

use futures_util::{Stream, StreamExt, stream};
use rolecall_engine::Holdings;
use tracing::instrument;

use super::{Search, UserView, list};
use crate::{
    runtime::{Actor, Rolecall, Snapshot},
    support::{Result, spreadsheet},
};

const BATCH: usize = 500;
const COLUMNS: [&str; 10] = [
    "Name",
    "Email",
    "Provider",
    "Status",
    "Roles",
    "Groups",
    "First sign-in (UTC)",
    "Last sign-in (UTC)",
    "Last confirmed (UTC)",
    "User ID",
];

/// Everyone who fits, oldest first: in another order, someone whose row changes meanwhile could be missed.
#[instrument(name = "users.export", level = "debug", skip_all)]
pub async fn export(
    app: &Rolecall,
    actor: &Actor,
    search: &Search,
) -> Result<impl Stream<Item = Result<Vec<u8>>> + Send + use<>> {
    let first = Search { sort: None, after: None, limit: Some(BATCH), ..search.clone() };
    let job = (app.clone(), actor.clone(), app.read_as(actor).await?);
    let batches = stream::try_unfold((job, Some(first)), async |(job, search)| {
        let Some(search) = search else { return Ok(None) };
        let page = list(&job.0, &job.1, &search).await?;
        let rows = spreadsheet::report_rows(page.items.iter().map(|user| cells(user, &job.2)))?;
        Ok(Some((rows, (job, page.next.map(|after| Search { after: Some(after), ..search })))))
    });
    Ok(stream::iter([spreadsheet::header(&COLUMNS)]).chain(batches))
}

fn cells(user: &UserView, snapshot: &Snapshot) -> [String; COLUMNS.len()] {
    let held = |of: fn(&Holdings) -> Vec<&String>| {
        let inside = user.access.orgs.iter();
        let inside =
            inside.flat_map(|it| of(&it.holdings).into_iter().map(|name| format!("{name} in {}", it.org.name)));
        Vec::from_iter(of(&user.access.global).into_iter().cloned().chain(inside)).join(", ")
    };
    let status = match user.refusal {
        _ if user.disabled => "Disabled",
        Some(_) => "Cannot sign in",
        None if user.suspended => "Suspended",
        None => "Active",
    };
    let provider = user.provider_id.as_ref().and_then(|id| snapshot.providers.get(id));
    [
        user.display_name().to_owned(),
        user.email.clone().unwrap_or_default(),
        provider.map(|provider| provider.name.clone()).unwrap_or_default(),
        status.to_owned(),
        held(|it| it.roles.iter().collect()),
        held(|it| it.groups.iter().collect()),
        spreadsheet::time(user.created_at),
        spreadsheet::time(user.last_sign_in_at),
        spreadsheet::time(user.confirmed_at),
        user.id.clone(),
    ]
}
