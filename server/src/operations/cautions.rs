//! The ways in which repairing a rename could give more than was lost. A preview's totals look the same either way.

use rolecall_engine::{
    Effect, RuleSpec, Timestamp,
    text::{count, list_some},
};

use crate::{
    runtime::{
        Snapshot,
        drift::{Described, watch_of},
    },
    storage::{self, Conn, claim_moves::Subject},
    support::Result,
};

const LOSSES_READ: usize = 20_000;
const PEOPLE_READ: usize = 500;

pub(super) async fn cautions(
    conn: &mut Conn,
    snapshot: &Snapshot,
    described: &Described,
    now: Timestamp,
) -> Result<Vec<String>> {
    let (subject, mut cautions) = (&described.row.subject, Vec::new());
    let grants = Vec::from_iter(described.repair.iter().filter(|(_, spec)| spec.effect == Effect::Grant));
    if grants.is_empty() {
        return Ok(cautions);
    }
    let holds_back = |spec: &RuleSpec| spec.effect == Effect::Deny || spec.conditions.claims.iter().any(|it| it.negate);
    let by_hand = described.alert.about.manual_rules.iter().filter_map(|rule| snapshot.policy.rule(&rule.id));
    if let left @ 1.. = by_hand.filter(|rule| holds_back(rule.spec())).count() {
        let left = count(left, "rule");
        cautions.push(format!("The update leaves out {left} with a deny or an `unless` on the old name. Until you edit that, it holds back nobody who has the new one."));
    }
    let for_everyone = grants.iter().filter(|(_, spec)| spec.provider_id.is_none()).count();
    if for_everyone > 0 && snapshot.providers.len() > 1 {
        cautions.push(format!(
            "The new name will also count at your other providers, in {} for every provider.",
            count(for_everyone, "rule")
        ));
    }
    // Too few may have lost a denied value to raise an alert, and with the grant gone too, they gained nothing by it.
    for losses in storage::claim_moves::other_losses(conn, subject, LOSSES_READ)
        .await?
        .chunk_by(|a, b| (&a.1, &a.2) == (&b.1, &b.2))
    {
        let other = Subject {
            provider_id: subject.provider_id.clone(),
            claim_path: losses[0].1.clone(),
            value: losses[0].2.clone(),
        };
        let Some(watch) = watch_of(snapshot, &other, now) else { continue };
        if !watch.rules(other.value()).iter().any(|rule| holds_back(rule.spec())) {
            continue;
        }
        let mut ids = Vec::from_iter(losses.iter().take(PEOPLE_READ).map(|(id, ..)| id.as_str()));
        let claims = storage::users::claims_of(conn, &ids).await?;
        ids.retain(|id| claims.get(*id).is_some_and(|(claims, _)| watch.has_let_go(claims, &other.value)));
        let names = Vec::from_iter(
            storage::users::with_ids(conn, &ids).await?.iter().map(|user| user.label().replace('`', "'")),
        );
        if !names.is_empty() {
            let (who, Subject { claim_path, value, .. }) = (list_some(&names).replace('`', ""), other);
            cautions.push(format!("{who} also lost `{value}` in `{claim_path}`, so a deny or an `unless` no longer holds them back. If that was renamed too, edit its rules first."));
        }
    }
    Ok(cautions)
}
