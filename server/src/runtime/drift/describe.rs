//! A drift as an alert: in words, with the people and rules involved, and with its repair. It is worked out from the
//! rules as they are, so repairing them closes it, and undoing that opens it again.

use rolecall_engine::{
    Named, Rule, RuleSpec, Timestamp,
    drift::Watch,
    text::{count, list_some, thousands},
};
use schemars::JsonSchema;
use serde::Serialize;
use serde_json::{Value, json};

use crate::{
    model::PolicyKind,
    runtime::{
        Snapshot,
        alerts::{Alert, AlertKind},
        labels::Labels,
        seen_values::paths_reached,
    },
    storage::{
        self, Conn,
        claim_moves::Subject,
        drifts::{DriftRow, DriftState},
        seen_values::SeenRow,
    },
    support::Result,
};

const PEOPLE_NAMED: usize = 100;
const RULES_NAMED: usize = 100;

/// What an alert about a change at a provider has beside the others' fields.
#[derive(Debug, Clone, Default, Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct About {
    #[serde(skip_serializing_if = "Option::is_none")]
    pub claim_path: Option<String>,
    /// The value that is missing or renamed, or that a lifted deny had matched.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub value: Option<String>,
    /// A renamed value's old name.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub from: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub to: Option<String>,
    /// When the first of the people was hit.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub began_at: Option<Timestamp>,
    /// The first 100 of them.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub users: Vec<Named>,
    /// The first 100 of the rules involved, each named by its sentence.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub rules: Vec<Named>,
    /// Those that `draft` leaves to an admin: patterns, templates, and what `rolecall.toml` declares.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub manual_rules: Vec<Named>,
    /// Makes the rules work for both names. It is a body for `/oidc/preview` and `/oidc/mappings/apply`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub draft: Option<Value>,
    /// The message without labels, for a page that adds them itself.
    #[serde(skip)]
    pub wording: Option<String>,
}

pub(crate) struct Described {
    pub alert: Alert,
    pub row: DriftRow,
    /// It is neither over nor dismissed, and some rule still feels it.
    pub is_open: bool,
    /// Of all the rules involved, and not only of those that the alert names.
    pub rule_ids: Vec<String>,
    /// Each rule's id, with what makes it work for both names.
    pub repair: Vec<(String, RuleSpec)>,
    /// Each rule that takes both names, as it is without the one that the provider no longer sends.
    pub tidying: Vec<(String, RuleSpec)>,
}

pub(crate) fn watch_of<'s>(snapshot: &'s Snapshot, subject: &Subject, now: Timestamp) -> Option<Watch<'s>> {
    Watch::new(&snapshot.policy, snapshot.provider_policy(Some(&subject.provider_id))?, &subject.claim_path, now)
}

/// The items in users' stored claims that amount to the value.
pub(crate) async fn items_with(conn: &mut Conn, watch: &Watch<'_>, subject: &Subject) -> Result<Vec<SeenRow>> {
    let (text, mut items) = (watch.required_text(subject.value()), Vec::new());
    for (path, _) in paths_reached(conn, Some(&subject.provider_id), &watch.paths()).await? {
        items.extend(storage::seen_values::values(conn, &path, text.as_deref(), usize::MAX).await?);
    }
    items.retain(|item| watch.is_in_item(&item.value, &subject.value));
    Ok(items)
}

pub(crate) async fn describe(
    conn: &mut Conn,
    (snapshot, labels): (&Snapshot, &Labels),
    row: DriftRow,
    now: Timestamp,
) -> Result<Described> {
    let (subject, watch) = (&row.subject, watch_of(snapshot, &row.subject, now));
    let is_editable = |(rule, _): &(&Rule, RuleSpec)| !snapshot.is_declared(PolicyKind::Rule, &rule.id);
    let (mut edits, mut by_hand, mut tidying) = (Vec::new(), Vec::new(), Vec::new());
    let rules = match (&watch, &row.successor) {
        _ if row.lifts_deny => {
            let ids = row.lifted_rule_ids(conn).await?;
            ids.iter()
                .filter_map(|id| snapshot.policy.rule(id))
                .map(AsRef::as_ref)
                .filter(|it| it.spec().is_active(now))
                .collect()
        }
        // The provider has gone back, so it is the new name that nobody needs.
        (Some(watch), Some(to)) if row.state == DriftState::Recovered => {
            tidying.extend(watch.without_old(to, &subject.value).into_iter().filter(is_editable));
            Vec::new()
        }
        (_, Some(_)) if row.state == DriftState::Withdrawn => Vec::new(),
        (Some(watch), Some(to)) => {
            let (repair, declared): (_, Vec<_>);
            repair = watch.repair(&subject.value, to);
            (edits, declared) = repair.edits.into_iter().partition(is_editable);
            by_hand.extend(repair.by_hand.into_iter().chain(declared.into_iter().map(|(rule, _)| rule)));
            tidying.extend(watch.without_old(&subject.value, to).into_iter().filter(is_editable));
            edits.iter().map(|(rule, _)| *rule).chain(by_hand.iter().copied()).collect()
        }
        (Some(watch), None) => watch.rules(subject.value()),
        (None, _) => Vec::new(),
    };
    let still_hit = if row.state.is_going_on() { row.count_people(conn, true).await? } else { 0 };
    let is_open = row.state == DriftState::Open && still_hit > 0 && rules.iter().any(|rule| rule.spec().enabled);
    let people = if is_open { still_hit } else { row.count_people(conn, false).await? };
    let hit = row.people(conn, is_open, PEOPLE_NAMED).await?;
    let users = storage::users::with_ids(conn, &Vec::from_iter(hit.iter().map(|it| it.user_id.as_str()))).await?;

    let kind = match (subject.value(), &row.successor) {
        _ if row.lifts_deny => AlertKind::DenyLifted,
        (None, _) => AlertKind::ClaimMissing,
        (_, None) => AlertKind::ValueMissing,
        (_, Some(_)) => AlertKind::ValueRenamed,
    };
    let who = match users.as_slice() {
        [only] if people == 1 => only.label().replace('`', "'"),
        _ => format!("{} people", thousands(people as u64)),
    };
    let wording = wording(&row, (&who, is_open), &rules, (edits.len(), by_hand.len()), snapshot);
    let named = |rules: &[&Rule]| {
        let named = |rule: &&Rule| Named { id: rule.id.clone(), name: rule.spec().sentence(snapshot.directory()) };
        rules.iter().take(RULES_NAMED).map(named).collect()
    };
    let with_id = |(rule, spec): &(&Rule, RuleSpec)| {
        let mut fields = json!(spec);
        fields["id"] = rule.id.as_str().into();
        fields
    };
    let about = About {
        claim_path: Some(subject.claim_path.clone()),
        value: subject.value().map(str::to_owned),
        from: row.successor.as_ref().map(|_| subject.value.clone()),
        to: row.successor.clone(),
        began_at: Some(row.began_at),
        users: users.iter().map(|user| Named { id: user.id.clone(), name: user.label() }).collect(),
        rules: named(&rules),
        manual_rules: named(&by_hand),
        draft: row
            .successor
            .as_ref()
            .filter(|_| row.state.is_going_on())
            .map(|_| json!({"create": [], "update": Vec::from_iter(edits.iter().map(with_id)), "delete": []})),
        wording: Some(wording.clone()),
    };
    let alert = Alert {
        id: row.id.clone(),
        kind,
        message: labels.annotate(&subject.provider_id, &subject.claim_path, &wording),
        provider_id: Some(subject.provider_id.clone()),
        guardrail_id: None,
        event_seq: hit.iter().find_map(|it| it.event_seq),
        count: people as i64,
        raised_at: row.raised_at,
        about,
    };
    let [repair, tidying] =
        [edits, tidying].map(|edits| edits.into_iter().map(|(rule, spec)| (rule.id.clone(), spec)).collect());
    Ok(Described { alert, is_open, rule_ids: rules.iter().map(|rule| rule.id.clone()).collect(), repair, tidying, row })
}

fn wording(
    row: &DriftRow,
    (who, is_open): (&str, bool),
    rules: &[&Rule],
    (edits, by_hand): (usize, usize),
    snapshot: &Snapshot,
) -> String {
    let Subject { provider_id, claim_path, value } = &row.subject;
    let provider = snapshot.providers.get(provider_id).map_or(provider_id, |it| &it.name);
    let agree =
        |rules: usize, verb: &str| format!("{} {verb}{}", count(rules, "rule"), if rules == 1 { "s" } else { "" });
    let (what, next) = match (row.subject.value(), &row.successor) {
        _ if row.lifts_deny => {
            let mut targets = Vec::from_iter(rules.iter().map(|rule| rule.spec().target_name(snapshot.directory())));
            targets.sort_unstable();
            targets.dedup();
            let gained = if targets.is_empty() { "access".to_owned() } else { list_some(&targets) };
            let deny =
                if value.is_empty() { format!("`{claim_path}`") } else { format!("`{value}` in `{claim_path}`") };
            (format!("{who} gained {gained}, because a deny on {deny} stopped matching."), String::new())
        }
        (None, _) => (
            format!("{provider} stopped sending `{claim_path}` for {who}."),
            format!(" {} it.", agree(rules.len(), "read")),
        ),
        (_, None) => {
            (format!("{who} lost `{value}` in `{claim_path}`."), format!(" {} for it.", agree(rules.len(), "look")))
        }
        (_, Some(to)) => {
            let next = match (edits, by_hand) {
                (0, _) => format!(" {} editing by hand.", agree(by_hand, "need")),
                (_, 0) => format!(" Update {}?", count(edits, "rule")),
                _ => format!(" Update {}? That leaves {by_hand} to edit by hand.", count(edits, "rule")),
            };
            (format!("{who} lost `{value}` and gained `{to}`."), next)
        }
    };
    if is_open { what + &next } else { what }
}
