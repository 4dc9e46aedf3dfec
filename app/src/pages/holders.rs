//! Who holds a role, group or permission, and why.

use leptos::prelude::*;
use rolecall_engine::TargetType;
use rolecall_server::{
    Page, Result,
    access::{self, Holder, Holding, Period},
};

use super::review::review_link;
use crate::{
    shell::PageContext,
    ui::{Card, Empty, Table, Tone, badge, muted, person, reason, target_chip, when},
};

const SHOWN_ON_OWN_PAGE: usize = 25;
const REASONS_SHOWN: usize = 2;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Shows {
    /// Since when it is held.
    Now,
    /// Also until when.
    Period,
    /// As `Now`, with the role that each reason leads to.
    Roles,
}

/// Loads the current holders, for a role's or group's own page.
pub async fn current(
    ctx: &PageContext,
    kind: TargetType,
    id: &str,
) -> Result<impl FnOnce(String) -> AnyView + Send + use<>> {
    let holders =
        access::holders(&ctx.app, &ctx.actor, (kind, id), Period::default(), None, Some(SHOWN_ON_OWN_PAGE)).await?;
    let review = review_link(kind, id);
    Ok(move |title: String| {
        let label = if holders.next.is_some() { "See all" } else { "Review a past period" };
        let list =
            table(&holders, Shows::Now, "People appear here when a rule, a default role or an admin gives it to them.");
        view! {
            <Card title aside=view! { <a href=review>{label}</a> }.into_any()>
                {list}
            </Card>
        }
        .into_any()
    })
}

pub fn table(holders: &Page<Holder>, shows: Shows, if_empty: &'static str) -> AnyView {
    if holders.items.is_empty() {
        return view! { <Empty title="Nobody">{if_empty}</Empty> }.into_any();
    }
    let row = |holder: &Holder| {
        let how = |holding: &Holding| {
            let org = holding
                .trace
                .org
                .as_ref()
                .filter(|_| holding.trace.via_group.is_none())
                .map(|org| badge(Tone::Neutral, format!("in {}", org.name)));
            let role =
                (shows == Shows::Roles).then(|| ("→", target_chip(TargetType::Role, &holding.trace.target, None)));
            view! { <div class="chips">{reason(&holding.trace)} {role} {org}</div> }
        };
        let mut reasons = Vec::from_iter(holder.reasons.iter().map(how));
        let others = (reasons.len() > REASONS_SHOWN + 1).then(|| reasons.split_off(REASONS_SHOWN)).map(|others| {
            view! {
                <details class="more">
                    <summary>{format!("{} other ways", others.len())}</summary>
                    <div class="reasons">{others}</div>
                </details>
            }
        });
        let since = holder.reasons.iter().map(|holding| holding.since).min();
        let until = holder
            .reasons
            .iter()
            .map(|holding| holding.until)
            .collect::<Option<Vec<_>>>()
            .and_then(|ends| ends.into_iter().max());
        let handle = holder
            .user_name
            .strip_suffix(')')
            .and_then(|name| name.rsplit_once(" ("))
            .map(|(_, handle)| handle.to_owned());
        vec![
            view! { {person(Some(&holder.user_id), &holder.user_name)} <p class="hint">{handle}</p> }.into_any(),
            view! { <div class="reasons">{reasons} {others}</div> }.into_any(),
            holder.confirmed_at.map_or_else(|| muted("Deleted"), when),
            since.map(when).into_any(),
            until.map_or_else(|| muted("Still held"), when),
        ]
    };
    let columns: &[&str] = match shows {
        Shows::Period => &["User", "Why", "=Last confirmed", "=Since", "=Until"],
        Shows::Now | Shows::Roles => &["User", "Why", "=Last confirmed", "=Since"],
    };
    view! { <Table class="steady holders" columns rows=holders.items.iter().map(row).collect() /> }.into_any()
}
