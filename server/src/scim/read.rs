//! Answering a provider's questions about what it has pushed.

use rolecall_engine::text::name_key;
use serde_json::{Value, json};
use tracing::instrument;

use super::{
    Client, ScimError, ScimResult, as_list,
    filter::Filter,
    member,
    schema::{ENTERPRISE, Kind, Path},
};
use crate::{
    runtime::Rolecall,
    storage::{
        self, Conn,
        scim::{Key, ResourceRow},
    },
    support::{Error, Result},
};

pub(super) const MAX_RESULTS: usize = 1000;
const DEFAULT_RESULTS: usize = 100;
const SCAN_BATCH: usize = 500;

/// The parameters of a query, or the body of a `.search`.
#[derive(Debug, Clone, Default)]
pub(crate) struct Search {
    filter: Option<String>,
    skip: usize,
    count: usize,
    attributes: Vec<String>,
    excluded: Vec<String>,
}

impl Search {
    pub fn new(given: &Value) -> ScimResult<Self> {
        let number = |name: &str| match member(given, name) {
            Value::Null => Ok(None),
            value => (value.as_i64().or_else(|| value.as_str()?.parse().ok()))
                .map(|number| Some(usize::try_from(number).unwrap_or_default()))
                .ok_or_else(|| ScimError::value(format!("`{name}` must be a whole number."))),
        };
        let names = |name: &str| {
            let value = member(given, name);
            let lists = as_list(value).iter();
            let names = lists.filter_map(Value::as_str).flat_map(|list| list.split(','));
            names.filter(|name| !name.is_empty()).map(str::to_owned).collect()
        };
        let filter = match member(given, "filter") {
            Value::Null => None,
            filter => Some(
                filter.as_str().ok_or_else(|| ScimError::bad("invalidFilter", "`filter` must be text."))?.to_owned(),
            ),
        };
        Ok(Self {
            filter,
            skip: number("startIndex")?.unwrap_or(1).saturating_sub(1),
            count: number("count")?.unwrap_or(DEFAULT_RESULTS).min(MAX_RESULTS),
            attributes: names("attributes"),
            excluded: names("excludedAttributes"),
        })
    }

    /// The resource, with the attributes that were asked for.
    pub(super) async fn show(&self, conn: &mut Conn, client: &Client, kind: Kind, row: &ResourceRow) -> Result<Value> {
        let paths = |names: &[String]| Vec::from_iter(names.iter().filter_map(|name| kind.path(name)));
        let (wanted, excluded) = (paths(&self.attributes), paths(&self.excluded));
        let is_excluded = excluded.iter().any(|path| path.len() == 1 && path[0].name == relation(kind));
        let is_wanted = self.attributes.is_empty() || wanted.iter().any(|path| path[0].name == relation(kind));
        let mut resource = render(conn, client, kind, row, is_wanted && !is_excluded).await?;
        if !self.attributes.is_empty() {
            select(&mut resource, &wanted, 0, true);
        }
        select(&mut resource, &excluded, 0, false);
        let extension = resource.get(ENTERPRISE).map(|_| ENTERPRISE.to_owned());
        (resource["id"], resource["schemas"]) = (json!(row.id), [kind.urn()].into_iter().chain(extension).collect());
        Ok(resource)
    }
}

/// Keeps only what the paths lead to, or all but that.
fn select(node: &mut Value, paths: &[Path], depth: usize, keep: bool) {
    match node {
        Value::Array(items) => items.iter_mut().for_each(|item| select(item, paths, depth, keep)),
        Value::Object(parts) => parts.retain(|name, part| {
            let through = Vec::from_iter(paths.iter().filter(|path| path[depth].name == name).cloned());
            if through.is_empty() {
                !keep
            } else if through.iter().any(|path| path.len() == depth + 1) {
                keep
            } else {
                select(part, &through, depth + 1, keep);
                true
            }
        }),
        _ => {}
    }
}

/// The attribute that takes a query of its own.
fn relation(kind: Kind) -> &'static str {
    if kind == Kind::User { "groups" } else { "members" }
}

pub(super) async fn render(
    conn: &mut Conn,
    client: &Client,
    kind: Kind,
    row: &ResourceRow,
    related: bool,
) -> Result<Value> {
    let mut resource: Value = serde_json::from_str(&row.attributes)?;
    let address = |kind: &str, id: &str| format!("{}/{kind}s/{id}", client.base);
    resource["id"] = json!(row.id);
    resource["meta"] = json!({
        "resourceType": kind.name(),
        "created": row.created_at,
        "lastModified": row.updated_at,
        "location": address(kind.name(), &row.id),
    });
    let mut others = Vec::new();
    match kind {
        _ if !related => {}
        Kind::User => {
            for group in storage::scim::groups_of(conn, &row.id).await? {
                let attributes: Value = serde_json::from_str(&group.attributes)?;
                others.push(json!({"value": group.id, "display": attributes["displayName"]}));
            }
        }
        Kind::Group => {
            let members = storage::scim::members(conn, &row.id).await?.into_iter();
            others.extend(members.map(|(id, kind)| json!({"value": id, "$ref": address(&kind, &id), "type": kind})));
        }
    }
    // authentik adds members only to a group that shows a list of them.
    if !others.is_empty() || (related && kind == Kind::Group) {
        resource[relation(kind)] = others.into();
    }
    Ok(resource)
}

pub(super) async fn stored(conn: &mut Conn, client: &Client, kind: Kind, id: &str) -> Result<ResourceRow> {
    let row = kind.of(&client.provider_id).find(conn, Key::Id(id)).await?;
    row.ok_or_else(|| Error::not_found(kind.name().to_lowercase(), id))
}

#[instrument(name = "scim.get", level = "debug", skip_all)]
pub(crate) async fn get(app: &Rolecall, client: &Client, kind: Kind, id: &str, shape: &Search) -> ScimResult<Value> {
    let mut conn = app.db.begin_read().await?;
    let row = stored(&mut conn, client, kind, id).await?;
    Ok(shape.show(&mut conn, client, kind, &row).await?)
}

pub(super) fn list_response(total: usize, start: usize, resources: Vec<Value>) -> Value {
    json!({
        "schemas": ["urn:ietf:params:scim:api:messages:2.0:ListResponse"],
        "totalResults": total,
        "startIndex": start,
        "itemsPerPage": resources.len(),
        "Resources": resources,
    })
}

/// Over several kinds, a filter has to make sense for one of them.
#[instrument(name = "scim.search", level = "debug", skip_all)]
pub(crate) async fn search(app: &Rolecall, client: &Client, kinds: &[Kind], search: &Search) -> ScimResult<Value> {
    let parse =
        |&kind: &Kind| Ok((kind, search.filter.as_ref().map(|text| Filter::parse(kind, None, text)).transpose()?));
    let (fitting, faults): (Vec<ScimResult<_>>, Vec<_>) = kinds.iter().map(parse).partition(Result::is_ok);
    let (mut conn, mut total, mut resources) = (app.db.begin_read().await?, 0, Vec::new());
    for parsed in if fitting.is_empty() { faults } else { fitting } {
        let (kind, filter) = parsed?;
        let (skip, room) = (search.skip.saturating_sub(total), search.count - resources.len());
        let all = kind.of(&client.provider_id);
        let (matching, rows) = match filter {
            Some(filter) => scan(&mut conn, client, kind, &filter, skip..skip.saturating_add(room)).await?,
            None => (all.count(&mut conn).await?, all.page(&mut conn, Key::Any, ("", skip), room).await?),
        };
        total += matching;
        for row in rows {
            resources.push(search.show(&mut conn, client, kind, &row).await?);
        }
    }
    Ok(list_response(total, search.skip + 1, resources))
}

/// How many resources fit the filter, and those at the `wanted` positions. Providers look for one id or name, and for
/// that an index is used.
async fn scan(
    conn: &mut Conn,
    client: &Client,
    kind: Kind,
    filter: &Filter,
    wanted: std::ops::Range<usize>,
) -> Result<(usize, Vec<ResourceRow>)> {
    let equalities = filter.equalities();
    let equal = |name: &str| equalities.iter().find(|(other, _)| *other == name).and_then(|(_, value)| value.as_str());
    let name = equal(kind.name_attribute()).map(name_key);
    let key = equal("id").map(Key::Id).or(equal("externalId").map(Key::ExternalId)).or(name.as_deref().map(Key::Name));
    let (mut after, mut total, mut found) = (String::new(), 0, Vec::new());
    loop {
        let rows = kind.of(&client.provider_id).page(conn, key.unwrap_or(Key::Any), (&after, 0), SCAN_BATCH).await?;
        let Some(last) = rows.last() else { return Ok((total, found)) };
        after.clone_from(&last.id);
        for row in rows {
            if filter.holds(&render(conn, client, kind, &row, filter.mentions(relation(kind))).await?) {
                if wanted.contains(&total) {
                    found.push(row);
                }
                total += 1;
            }
        }
    }
}
