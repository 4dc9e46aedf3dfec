//! Access, and why: from a claim's value through the rule and the group to the role and its permissions.

use std::collections::{BTreeMap, BTreeSet};

use leptos::prelude::*;
use rolecall_engine::{
    Access, Block, Holdings, Source, TargetType, Trace,
    text::{count, list_some},
};
use rolecall_server::users::Explained;

use super::{
    Facts, Tone, badge, chips, claim_value, console_link, fact, folded_rows, label_of, names, plain_text, prose,
    short_name, target_chip, when,
};
use crate::routes;

const NAMES_SHOWN: usize = 10;
const LINES_SHOWN: usize = 8;

/// Groups, roles and permissions, and the same for each organisation.
pub fn holdings(access: &Access) -> AnyView {
    let list = |holdings: &Holdings| {
        let (roles, groups) =
            (names("role", &holdings.roles, NAMES_SHOWN), names("group", &holdings.groups, NAMES_SHOWN));
        let permissions = names("permission", &holdings.permissions, NAMES_SHOWN);
        view! { <Facts>{fact("Roles", roles)} {fact("Groups", groups)} {fact("Permissions", permissions)}</Facts> }
    };
    let orgs = access.orgs.iter().map(|org| {
        view! {
            <h3>{format!("In {}", org.org.name)}</h3>
            {list(&org.holdings)}
        }
    });
    (list(&access.global), orgs.collect_view(), only_in_some_sessions(&access.traces)).into_any()
}

fn only_in_some_sessions(traces: &[Trace]) -> Option<AnyView> {
    let held = |depends: bool| {
        let held = traces.iter().filter(|it| it.blocked.is_none() && it.depends_on_sign_in == depends);
        BTreeSet::from_iter(held.map(|it| (&it.target, &it.org)))
    };
    let names = BTreeSet::from_iter(held(true).difference(&held(false)).map(|(target, _)| target.name.clone()));
    let text = format!("Only in some sessions, by how the person signs in: {}.", list_some(&Vec::from_iter(&names)));
    (!names.is_empty()).then(|| view! { <p class="hint">{prose(&text)}</p> }.into_any())
}

fn step(content: impl IntoAny) -> AnyView {
    view! { <span class="step">{content.into_any()}</span> }.into_any()
}

/// The first steps of a trail.
fn source_steps(source: &Source, rule_sentence: Option<&str>) -> Vec<AnyView> {
    let plain = |text: String| vec![step(view! { <span class="chip">{text}</span> })];
    match source {
        Source::Rule { rule_id, claim_path, value, unconfirmed, .. } => {
            let value = claim_value(value, label_of(None, claim_path, value));
            let claim = view! {
                <span class="chip claim">
                    <span class="kind">{format!("{claim_path} ")}</span>
                    {value}
                </span>
            };
            let rule = view! { <span title=rule_sentence.map(plain_text)>"rule"</span> };
            let page = if rule_id.starts_with("draft-") { String::new() } else { routes::RULE.url(rule_id) };
            let doubt = unconfirmed.then(|| {
                view! {
                    " "
                    {badge(Tone::Warning, "Not ruled out")}
                }
            });
            vec![step((claim, doubt)), step(console_link(page, "chip", rule))]
        }
        Source::Admin { by } => plain(format!("given by {}", short_name(by))),
        Source::Default => plain("provider’s default".into()),
        Source::Everyone => plain("everyone".into()),
    }
}

fn steps_before_target(trace: &Trace, rule_sentence: Option<&str>) -> Vec<AnyView> {
    let mut steps = source_steps(&trace.source, rule_sentence);
    if let Some(group) = &trace.via_group {
        steps.push(step(target_chip(TargetType::Group, group, trace.org.as_ref())));
    }
    steps
}

/// Until when, and in which sessions.
fn limits(trace: &Trace) -> AnyView {
    let end = trace.expires_at.map(|end| view! { <span class="badge warning">"until " {when(end)}</span> });
    (end, trace.depends_on_sign_in.then(|| badge(Tone::Info, "Depends on the sign-in"))).into_any()
}

/// How someone came by the trace's target, without the target itself.
pub fn reason(trace: &Trace) -> AnyView {
    view! { <span class="trail">{steps_before_target(trace, None)} {limits(trace)}</span> }.into_any()
}

/// A claim's value and its rule, or whatever else gave or denied something.
pub fn source_trail(source: &Source) -> AnyView {
    source_steps(source, None).into_any()
}

/// One line for each role, with its other ways folded under it, and for each group that leads to no role. What is held
/// back comes first.
pub fn trace_list(traces: &[Explained]) -> AnyView {
    let groups_with_roles: BTreeSet<_> = traces
        .iter()
        .filter_map(|it| Some((&it.trace.via_group.as_ref()?.id, &it.trace.org, &it.trace.source)))
        .collect();
    let mut by_target: BTreeMap<_, Vec<&Explained>> = BTreeMap::new();
    for it @ Explained { trace, .. } in traces {
        if !groups_with_roles.contains(&(&trace.target.id, &trace.org, &trace.source)) {
            let is_common = matches!(trace.source, Source::Everyone) && trace.target_type == TargetType::Group;
            let order = (trace.target_type, trace.blocked.is_none(), is_common, trace.org.as_ref().map(|it| &it.name));
            by_target.entry((order, &trace.target.name, &trace.target.id)).or_default().push(it);
        }
    }
    let lines = |kind: TargetType| {
        Vec::from_iter(by_target.values().filter(|ways| ways[0].trace.target_type == kind).map(|ways| ways_line(ways)))
    };
    let (mut roles, mut groups) = (lines(TargetType::Role), lines(TargetType::Group));
    if roles.len() + groups.len() <= LINES_SHOWN {
        roles.append(&mut groups);
    }
    let groups = (!groups.is_empty()).then(|| folded_rows("traces", groups, (0, "other group")));
    (folded_rows("traces", roles, (LINES_SHOWN, "role")), groups).into_any()
}

/// `ways` all lead to one thing.
fn ways_line(ways: &[&Explained]) -> AnyView {
    let other = |it: &&Explained| view! { <div class="way">{way(it, false)}</div> };
    let others = (ways.len() > 1).then(|| {
        view! {
            <details class="more">
                <summary>{count(ways.len() - 1, "other way")}</summary>
                <div class="reasons">{ways[1..].iter().map(other).collect_view()}</div>
            </details>
        }
    });
    view! { <li class:blocked=ways[0].trace.blocked.is_some()>{way(ways[0], true)} {others}</li> }.into_any()
}

fn way(Explained { trace, permissions, rule }: &Explained, shows_permissions: bool) -> AnyView {
    let mut steps = steps_before_target(trace, rule.as_deref());
    steps.push(step(target_chip(trace.target_type, &trace.target, trace.org.as_ref())));
    if shows_permissions && !permissions.is_empty() && trace.blocked.is_none() {
        steps.push(step(names("permission", permissions, 3)));
    }
    let blocked = trace.blocked.as_ref().map(|block| match block {
        Block::Denied { by } => {
            view! { <span class="trail">{badge(Tone::Bad, "Not held: denied by")} {source_trail(by)}</span> }.into_any()
        }
        Block::Suspended => badge(Tone::Warning, "Suspended until the provider confirms them"),
        Block::TemplateReachesConsole => badge(Tone::Bad, "Not held: a template cannot give console permissions"),
    });
    (view! { <span class="trail">{steps} {limits(trace)}</span> }, blocked).into_any()
}

/// What would be gained and lost, roles first.
pub fn difference(gained: &[Trace], lost: &[Trace]) -> AnyView {
    difference_with_permissions((gained, &[]), (lost, &[]))
}

/// Roles and groups, and the names of permissions.
type Side<'a> = (&'a [Trace], &'a [String]);

pub fn difference_with_permissions(gained: Side, lost: Side) -> AnyView {
    sides([("Gains", gained), ("Loses", lost)])
}

/// What was gained and lost.
pub fn past_difference(gained: &[Trace], lost: &[Trace]) -> AnyView {
    sides([("Gained", (gained, &[])), ("Lost", (lost, &[]))])
}

fn sides([(gains, gained), (loses, lost)]: [(&'static str, Side); 2]) -> AnyView {
    const SHOWN: usize = 6;
    let side = |class: &'static str, word: &'static str, (traces, permissions): Side| {
        let held: BTreeSet<_> =
            traces.iter().map(|it| (it.target_type != TargetType::Role, &it.org, &it.target, it.target_type)).collect();
        let all = held.iter().map(|(_, org, target, kind)| target_chip(*kind, target, org.as_ref())).collect();
        let permissions = (!permissions.is_empty()).then(|| names("permission", permissions, 6));
        (!held.is_empty() || permissions.is_some()).then(|| {
            view! {
                <span class=class>
                    <span class="word">{word}</span>
                    {chips(all, SHOWN)}
                    {permissions}
                </span>
            }
        })
    };
    view! { <span class="difference">{side("gained", gains, gained)} {side("lost", loses, lost)}</span> }.into_any()
}
