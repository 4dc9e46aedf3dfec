//! One value of a claim: the rules that look for it, and the people who carry it.

use rolecall_engine::{ClaimPath, Rule, RuleSpec, TargetType, text};
use tracing::instrument;

use super::ProviderValue;
use crate::{
    directory::users::UserView,
    mappings::RuleView,
    runtime::{Actor, Rolecall, UserAccess, labels, seen_values::values_at},
    storage,
    support::Result,
};

const PAGE_SIZE: usize = 50;
/// No index leads from a value to its carriers, so one page reads the claims of at most so many users.
const USERS_READ: usize = 10_000;

#[derive(Debug, Clone)]
pub struct ValueDetail {
    pub label: Option<String>,
    /// How many users' stored claims have it.
    pub users: i64,
    pub rules: Vec<RuleView>,
}

#[instrument(name = "explore.value", level = "debug", skip_all)]
pub async fn value(app: &Rolecall, actor: &Actor, wanted: &ProviderValue) -> Result<ValueDetail> {
    let (snapshot, path, labels) = (app.read_as(actor).await?, wanted.path()?, labels::current(app).await?);
    let provider_id = Some(snapshot.provider(&wanted.provider_id)?.id.as_str());
    let seen =
        values_at(&mut app.db.conn().await?, &snapshot, provider_id, &path, Some(&wanted.value), usize::MAX).await?;
    let rules = snapshot.policy.rules().iter().filter(|rule| wanted.is_read_by(rule, &snapshot, &path));
    Ok(ValueDetail {
        label: labels.of(provider_id, &wanted.claim_path, &wanted.value),
        users: seen.iter().filter(|it| is_same(&it.text, &wanted.value)).map(|it| it.users).sum(),
        rules: rules.map(|rule| RuleView::new(&snapshot, rule)).collect(),
    })
}

fn is_same(one: &str, other: &str) -> bool {
    text::name_key(one) == text::name_key(other)
}

#[derive(Debug, Clone)]
pub struct Carriers {
    /// Oldest first. There can be none, though a later page has some.
    pub users: Vec<UserView>,
    /// The cursor for the users who have not been looked at.
    pub next: Option<String>,
}

#[instrument(name = "explore.carriers", level = "debug", skip_all)]
pub async fn carriers(app: &Rolecall, actor: &Actor, wanted: &ProviderValue, after: Option<&str>) -> Result<Carriers> {
    let (snapshot, path, after) = (app.read_as(actor).await?, wanted.path()?, after.unwrap_or_default());
    let (provider, mut conn) = (&snapshot.provider(&wanted.provider_id)?.policy, app.db.conn().await?);
    let rule = Rule::compile("", RuleSpec::new(&wanted.claim_path, &wanted.value, TargetType::Group, "any"))?;
    let text = rule.required_texts().and_then(|mut texts| texts.pop()).unwrap_or_default();
    let last = storage::user_search::id_ahead(&mut conn, after, USERS_READ).await?;
    let mut found = storage::user_search::with_text(&mut conn, &text, (after, last.as_deref()), PAGE_SIZE + 1).await?;
    let next = if found.len() > PAGE_SIZE { Some(found[PAGE_SIZE - 1].id.clone()) } else { last };
    found.truncate(PAGE_SIZE);
    found.retain(|user| user.provider_id.as_ref() == Some(&provider.id));

    let is_here = |exact: ClaimPath| path.under(provider).iter().any(|path| path.reaches(&exact));
    let carries = |user: &&UserAccess| {
        user.claims.catalogue().into_iter().any(|seen| {
            let value = if path.takes_prefix() { provider.clean(&seen.value) } else { seen.value };
            is_same(&value, &wanted.value) && seen.claim_path.parse().is_ok_and(is_here)
        })
    };
    let users = UserAccess::load_many(&mut conn, found).await?;
    Ok(Carriers {
        users: users.iter().filter(carries).map(|it| UserView::new(it, &snapshot, app.now())).collect(),
        next,
    })
}
